"""The formulas of Xu and Kwok, each beside a method that shares nothing with it.

Xu and Kwok (2005), Integral Price Formulas for Lookback Options. The paper prints no figures, and
some of its formulas need the corrections that the manual lists.
"""

import numpy as np

import lbframework as lb
from lbframework_integral import RatioPayoff, fixed_from_floating

MODEL = lb.models.BlackScholes(spot=100.0, rate=0.1, sigma=0.3)
PAIR = lb.models.LognormalPair(
    spot=100.0, rate=0.1, sigma=0.3, second_spot=100.0, second_sigma=0.2, correlation=0.5
)
PUT = lb.Lookback(kind="floating", option_type="put", expiry=0.5, extremum=110.0)


def price(contract, engine, model=MODEL, tolerance=1e-9):
    return lb.make_engine(engine, tolerance=tolerance).calculate(contract, model).value


def paying(function, maximum=110.0):
    return lb.PayoffLookback(function=function, extremum=maximum, expiry=0.5)


def show(formula, value, method, other):
    print(f"{formula:<42}{value:12.8f} ({other:11.8f})  {method}")


closed = price(PUT, "analytic")
show(
    "(2.10) floating put, double integral",
    price(paying(lambda s, m: m - s), "integral"),
    "closed form",
    closed,
)
show(
    "(3.3) floating put, single integral",
    price(paying(RatioPayoff(lambda x: x - 1)), "integral"),
    "closed form",
    closed,
)

squared = paying(RatioPayoff(lambda x: (x - 1) ** 2))
show(
    "(3.3) (M - S)^2 / S",
    price(squared, "integral"),
    "Wiener-Hopf",
    price(squared, "contour", tolerance=1e-7),
)
drawdown = paying(lambda s, m: np.maximum(m - s - 10, 0), 100.0)
show(
    "(2.10) (M - S - 10)+",
    price(drawdown, "integral"),
    "Wiener-Hopf",
    price(drawdown, "contour", tolerance=1e-7),
)

call = lb.Lookback(kind="fixed", option_type="call", strike=110.0, expiry=0.5)
parity = fixed_from_floating(
    price(PUT, "integral"), "call", 110.0, MODEL.discount(0.5), MODEL.forward(0.5)
)
show("(3.9) fixed call, by parity", parity, "closed form", price(call, "analytic"))

spread = lb.PayoffLookback(function=lambda s, m, s2: np.maximum(m - s2, 0), assets=2, expiry=0.5)
show(
    "(2.19) (M1 - S2)+, on two assets",
    price(spread, "integral", PAIR, 1e-7),
    "simulation",
    price(spread, "monte_carlo", PAIR, 5e-5),
)
