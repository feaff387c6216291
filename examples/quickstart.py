"""Attach an engine to a QuantLib option, cross-validate it, then price on a smile."""

import math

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

# The real job: a seasoned lookback with daily fixings, on an index's smile and a rate curve.
pillars = [today + ql.Period(months, ql.Months) for months in (1, 3, 6, 12, 18)]
strikes = [40, 50, 60, 70, 80, 90, 95, 100, 105, 110, 120, 140, 170, 220]


def quote(strike, years):
    """An invented skew, steep at first and flatter with time."""
    k = 4 * math.log(strike / 100) / math.sqrt(years + 0.05)
    return 0.22 * math.sqrt((1 - 0.65 * k + math.sqrt((k - 0.65) ** 2 + 0.58)) / 2)


matrix = ql.Matrix([[quote(k, days.yearFraction(today, d)) for d in pillars] for k in strikes])
surface = ql.BlackVarianceSurface(today, calendar, pillars, strikes, matrix, days)
surface.setInterpolation("bicubic")
zero_rates = [0.020, 0.021, 0.024, 0.028, 0.031, 0.032]
index = ql.BlackScholesMertonProcess(
    ql.QuoteHandle(spot),
    dividends,
    ql.YieldTermStructureHandle(ql.ZeroCurve([today, *pillars], zero_rates, days)),
    ql.BlackVolTermStructureHandle(surface),
)
fixings = calendar.businessDayList(today + 1, expiry)
daily = lb.DiscreteFloatingLookbackOption(105.0, fixings, put, exercise)
daily.setPricingEngine(lb.make_engine("auto", index, tolerance=1e-5))
print(f"\nPut on {len(fixings)} business days: {daily.NPV():.4f} +/- {daily.errorEstimate():.0e}")
for name, greek in daily.greeks().items():
    print(f"  {name:<13}{greek:10.4f}")
print(*daily.result.notes, sep="\n")
