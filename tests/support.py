"""Markets and reference prices that the tests share.

`reference_prices.csv` holds converged prices from code independent of this project, each checked
by a second method. Its `source` column credits the paper whose table a row comes from, and
`printed` is that paper's best figure. `more_prices.csv` is of the same kind; its rows `cas-02`,
`03`, `05` and `06` are from Linetsky, Spectral Expansions for Asian (Average Price) Options.
"""

import csv
import math
from operator import attrgetter
from pathlib import Path

import pytest
import QuantLib as ql

import lbframework as lb
from lbframework.book.schema import known_columns, read_row

ROOT = Path(__file__).parent.parent
TODAY = ql.Date(4, 1, 2027)
DAYS = ql.Actual360()
PUT, CALL = ql.FloatingTypePayoff(ql.Option.Put), ql.FloatingTypePayoff(ql.Option.Call)


def _read(name):
    with open(ROOT / "tests" / name, encoding="utf-8") as file:
        return {row["id"]: {k: v for k, v in row.items() if v} for row in csv.DictReader(file)}


REFERENCE, MORE = _read("reference_prices.csv"), _read("more_prices.csv")


def frozen(row):
    """The contract and the model of a reference row, given by id or as a dict."""
    row = (REFERENCE | MORE)[row] if isinstance(row, str) else row
    return read_row({k: v for k, v in row.items() if k in known_columns()})[:2]


def rows(where):
    """Parametrise a test over the reference rows for which `where(row)` holds."""
    chosen = [row for row in REFERENCE.values() if where(row)]
    assert chosen
    return pytest.mark.parametrize("row", chosen, ids=[row["id"] for row in chosen])


def more_rows(*prefixes):
    """Parametrise a test over the rows of `more_prices.csv` whose id starts so."""
    ids = [name for name in MORE if name.startswith(prefixes)]
    assert ids
    return pytest.mark.parametrize("row", [MORE[name] for name in ids], ids=ids)


def assert_simulated(contract, model, value, paths=16384):
    result = lb.make_engine("monte_carlo", paths=paths).calculate(contract, model)
    assert abs(result.value - value) <= result.error_bound


def discrete(row):
    return "fixing_count" in row or "fixing_times" in row


def european_lookback(row):
    return row["kind"] in ("floating", "fixed") and "exercise" not in row


def assert_reference(engine, row, tolerance):
    """The price is within `tolerance` of spot, and the estimate covers its error."""
    result = engine.calculate(*frozen(row))
    error, accuracy = abs(result.value - float(row["value"])), float(row["accuracy"])
    assert error <= max(tolerance * float(row["spot"]), accuracy)
    assert error <= result.error_estimate + accuracy


def european(days):
    return ql.EuropeanExercise(TODAY + days)


def quote(value):
    return ql.QuoteHandle(value if isinstance(value, ql.Quote) else ql.SimpleQuote(value))


def flat(rate, days=DAYS):
    return ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), quote(rate), days))


def flat_volatility(sigma, days=DAYS):
    volatility = ql.BlackConstantVol(0, ql.NullCalendar(), quote(sigma), days)
    return ql.BlackVolTermStructureHandle(volatility)


def market(spot=100.0, rate=0.05, dividend=0.02, sigma=0.25):
    return ql.BlackScholesMertonProcess(
        quote(spot), flat(dividend), flat(rate), flat_volatility(sigma)
    )


def curved_market():
    """Forward rates of 2, 7 and 4% and volatilities of 35, 20 and 28% to days 90, 216 and 360."""
    days, interest, variance = [0, 90, 216, 360], [0.0], [0.0]
    for start, end, rate, sigma in zip(days, days[1:], (0.02, 0.07, 0.04), (0.35, 0.2, 0.28)):
        interest.append(interest[-1] + rate * (end - start) / 360)
        variance.append(variance[-1] + sigma**2 * (end - start) / 360)
    dates = [TODAY + day for day in days]
    rates = ql.DiscountCurve(dates, [math.exp(-total) for total in interest], DAYS)
    sigmas = [math.sqrt(total * 360 / day) for total, day in zip(variance[1:], days[1:])]
    volatility = ql.BlackVolTermStructureHandle(
        ql.BlackVarianceCurve(TODAY, dates[1:], sigmas, DAYS)
    )
    return ql.BlackScholesMertonProcess(
        quote(100.0), flat(0.01), ql.YieldTermStructureHandle(rates), volatility
    )


def weekdays(days=360):
    return [TODAY + n for n in range(1, days + 1) if ql.WeekendsOnly().isBusinessDay(TODAY + n)]


def skew(t, prices):
    """A local volatility that falls with the price and rises with time."""
    return (0.15 + 0.2 / (1 + (prices / 100) ** 2)) * (1 + 0.3 * t)


def needs(name):
    """Skip the rest of a test if this QuantLib is too old to have `name`."""
    try:
        attrgetter(name)(ql)
    except AttributeError:
        pytest.skip(f"QuantLib {ql.__version__} has no {name}")


def price_index(name):
    """An index of closing prices. Newer versions of QuantLib want its currency."""
    try:
        return ql.EquityIndex(name, ql.NullCalendar(), ql.EURCurrency())
    except TypeError:
        return ql.EquityIndex(name, ql.NullCalendar())


def dividend_schedule(dates, amounts):
    return ql.DividendSchedule([ql.FixedDividend(a, date) for date, a in zip(dates, amounts)])


def piecewise_heston(*curves_and_spot):
    def steps(*levels):
        parameter = ql.PiecewiseConstantParameter([0.2, 0.6], ql.NoConstraint())
        for i, level in enumerate(levels):
            parameter.setParam(i, level)
        return parameter

    theta, kappa = steps(0.02, 0.09, 0.04), steps(1.0, 3.0, 0.5)
    sigma, rho = steps(1.0, 0.2, 0.7), steps(-0.8, 0.3, -0.5)
    grid = ql.TimeGrid([0.2, 0.6, 3.0])
    return ql.PiecewiseTimeDependentHestonModel(
        *curves_and_spot, 0.04, theta, kappa, sigma, rho, grid
    )


def _base_classes():
    lines = (ROOT / "tests" / "released" / "members.txt").read_text(encoding="utf-8").splitlines()
    for (name,), first, later in ([part.split() for part in line.split("|")] for line in lines):
        module = next(each for each in (lb, lb.models, lb.contracts) if hasattr(each, name))
        yield getattr(module, name), (first, later)


BASE_CLASSES = dict(_base_classes())
"""Each class that plugins derive from, with its first members and those that it gained later."""
