"""Fit every model to one smile, and see what each says about one lookback.

The models are fitted to the same vanillas, yet a lookback depends on the path. The spread of their
prices is the model risk. Pass a file name to draw it.
"""

import math
import sys
import warnings

import QuantLib as ql

import lbframework as lb

MODELS = [
    "black_scholes",
    "cev",
    "regime_switching",
    "merton",
    "kou",
    "hyper_exponential",
    "variance_gamma",
    "nig",
    "cgmy",
    "heston",
    "bates",
]

today = ql.Date(4, 1, 2027)
ql.Settings.instance().evaluationDate = today
days, expiry = ql.Actual365Fixed(), today + 365


def black_volatility(years: float, strike: float) -> float:
    """An index's skew, in the form of Gatheral and Jacquier's SSVI."""
    variance = 0.04 * years
    k = math.log(strike / 100) / math.sqrt(variance * (1 + variance))
    return 0.2 * math.sqrt((1 - 0.6 * k + math.sqrt((k - 0.6) ** 2 + 0.64)) / 2)


dates = [today + n for n in (14, 30, 60, 91, 182, 273, 365, 547)]
strikes = [100 * math.exp(k / 40) for k in range(-50, 31)]
quotes = [[black_volatility((date - today) / 365, k) for date in dates] for k in strikes]
surface = ql.BlackVarianceSurface(today, ql.TARGET(), dates, strikes, ql.Matrix(quotes), days)
smile = ql.BlackScholesMertonProcess(
    ql.QuoteHandle(ql.SimpleQuote(100.0)),
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.01, days)),
    ql.YieldTermStructureHandle(ql.FlatForward(today, 0.03, days)),
    ql.BlackVolTermStructureHandle(surface),
)
weekly = [expiry - 7 * n for n in range(52)]
put = lb.DiscreteFloatingLookbackOption(
    100.0, weekly, ql.FloatingTypePayoff(ql.Option.Put), ql.EuropeanExercise(expiry)
)


def price(process: object) -> float:
    put.setPricingEngine(lb.make_engine("auto", process, tolerance=1e-4))
    return put.NPV()


warnings.simplefilter("ignore", lb.SmileFitWarning)  # the table shows each misfit
rows = {"local_volatility": (price(smile), put.result.details["smile_fit"]["rms_error"])}
for name in MODELS:
    fit = lb.calibrate(name, smile, expiry)
    rows[name] = price(fit.process), fit.rms_error

print(f"{'model':<18} {'price':>7}  misfit in volatility, rms")
for name, (value, misfit) in sorted(rows.items(), key=lambda row: row[1][1]):
    print(f"{name:<18} {value:7.3f}  {misfit:.2%}")
values = [value for value, _ in rows.values()]
print(f"the prices span {min(values):.2f} to {max(values):.2f}")

if sys.argv[1:]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    ordered = sorted(rows.items(), key=lambda row: -row[1][1])
    axes.plot([value for _, (value, _) in ordered], range(len(rows)), "o")
    axes.set_yticks(range(len(rows)), [f"{name} ({misfit:.2%})" for name, (_, misfit) in ordered])
    axes.set(xlabel="price", ylabel="model (rms misfit in volatility)")
    axes.set_title("One weekly floating put, under models fitted to one smile")
    axes.grid(alpha=0.3)
    figure.savefig(sys.argv[1])
