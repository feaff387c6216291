"""Attach an engine to a QuantLib option, cross-validate it, then price a daily lookback."""

import QuantLib as ql

import lbframework as lb

today = ql.Date(4, 1, 2027)
ql.Settings.instance().evaluationDate = today
days, calendar = ql.Actual365Fixed(), ql.TARGET()
expiry = calendar.advance(today, 1, ql.Years)
put, exercise = ql.FloatingTypePayoff(ql.Option.Put), ql.EuropeanExercise(expiry)
spot = ql.SimpleQuote(100.0)

# QuantLib code as you have it today.
dividends = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, days))
flat = ql.BlackScholesMertonProcess(
    ql.QuoteHandle(spot),
    dividends,
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.04, days)),
    ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, calendar, 0.25, days)),
)
option = ql.ContinuousFloatingLookbackOption(105.0, put, exercise)

twin = lb.attach(option, lb.make_engine("auto", flat))
print(f"Continuous put: {option.NPV():.6f}, delta {twin.delta():.4f}, by {twin.result.engine}\n")
print(lb.cross_validate(option, flat))

# Daily fixings on a business calendar, seasoned, on curves.
pillars = [today + ql.Period(months, ql.Months) for months in (0, 3, 6, 18)]
curved = ql.BlackScholesMertonProcess(
    ql.QuoteHandle(spot),
    dividends,
    ql.YieldTermStructureHandle(ql.ZeroCurve(pillars, [0.02, 0.025, 0.035, 0.04], days)),
    ql.BlackVolTermStructureHandle(
        ql.BlackVarianceCurve(today, pillars[1:], [0.32, 0.28, 0.25], days)
    ),
)
fixings = calendar.businessDayList(today + 1, expiry)
daily = lb.DiscreteFloatingLookbackOption(105.0, fixings, put, exercise)
daily.setPricingEngine(lb.make_engine("auto", curved, tolerance=1e-8))
print(f"\nPut on {len(fixings)} business days: {daily.NPV():.6f} +/- {daily.errorEstimate():.0e}")
for name, greek in daily.greeks().items():
    print(f"  {name:<13}{greek:10.4f}")
