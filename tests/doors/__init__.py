"""Every way in which a judge's trade can reach an engine.

A door takes a trade, its market and the settings of `auto`, and returns a `Price`; or None if the
trade cannot be stated that way.
"""

import math
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import QuantLib as ql
from judge import Verdict, judge

import lbframework as lb
from lbframework.results import STANDARD_ERRORS

from . import frozen, live, rows

# The scenario door starts so far from the market, and shifts back to it.
SPOT_SHIFT, VOLATILITY_SHIFT = 0.04, 0.02


class Price(NamedTuple):
    value: float
    bound: float
    warned: bool
    engine: str = ""

    def agrees_with(self, other):
        """With another price, or a verdict."""
        return abs(self.value - other[0]) <= self.bound + other[1] + 1e-11 * abs(self.value)


def _of_result(result, units=1.0):
    warned = any(isinstance(warning, lb.AccuracyWarning) for warning in result.warnings)
    return Price(units * result.value, units * result.error_bound, warned, result.engine)


def _of_book(book, place=0, units=1.0):
    """A book does not say which estimates are standard errors, so that a scenario's all may be."""
    value, error = (units * book[name].ravel()[place] for name in ("npv", "error_estimate"))
    if math.isnan(value):
        raise lb.LookbackError(book["message"][place])
    engine = book["engine"][place] if "engine" in book else ""
    bound = error * (STANDARD_ERRORS if engine in ("", "monte_carlo") else 1)
    return Price(value, bound, "not met" in book["message"][place], engine)


def _live(trade, market, **settings):
    option, units = live.instrument(trade, market)
    if option is None:
        return None
    option.setPricingEngine(lb.make_engine("auto", live.process(market), **settings))
    return _of_result(option.result, units)


def _attached(trade, market, **settings):
    option, hidden = live.native(trade, market)
    if option is None:
        return None
    twin = lb.attach(option, lb.make_engine("auto", live.process(market), **settings), **hidden)
    return _of_result(twin.result)._replace(value=option.NPV())


def _frozen(trade, market, **settings):
    if trade.expiry < 0:
        return None
    pair = frozen.contract(trade, market), frozen.model(trade, market)
    return _of_result(lb.make_engine("auto", **settings).evaluate(*pair))


def _row(trade, market, **settings):
    row = rows.alone(trade, market)
    return row and _of_book(lb.price_book([row], **settings))


def _row_on_a_market(trade, market, **settings):
    with tempfile.TemporaryDirectory() as folder:
        row = rows.on_a_market(trade, market, Path(folder))
        return row and _of_book(lb.price_book([row], market=folder, **settings))


def _batch(trade, market, **settings):
    """Behind a neighbour that an engine may solve with it: on another strike, or another spot."""
    if trade.expiry < 0:
        return None
    pair = frozen.contract(trade, market), frozen.model(trade, market)
    neighbour = pair[0], pair[1].with_spot(1.03 * market.spot)
    if trade.kind in ("fixed", "asian") and trade.call:
        neighbour = replace(pair[0], strike=0.9 * trade.strike), pair[1]
    return _of_book(lb.price_book([neighbour, pair], **settings), place=1)


def _scenario(trade, market, **settings):
    """A spot that is being watched is on record before it moves, so that one stays where it is."""
    watched = trade.barrier_end or (trade.window and trade.window[0] <= 0)
    spot_shift = 0.0 if watched else SPOT_SHIFT
    start, shift = replace(market, spot=market.spot / (1 + spot_shift)), 0.0
    if market.model in ("black_scholes", "merton", "kou") and not isinstance(market.sigma, tuple):
        start, shift = replace(start, sigma=market.sigma - VOLATILITY_SHIFT), VOLATILITY_SHIFT
    option, units = live.instrument(trade, start)
    if option is None:
        return None
    book = lb.price_scenarios([(option, live.process(start))], [spot_shift], [shift], **settings)
    return _of_book(book, units=units)


DOORS = {
    "frozen": _frozen,
    "live": _live,
    "attached": _attached,
    "row": _row,
    "row on a market": _row_on_a_market,
    "batch": _batch,
    "scenario": _scenario,
}


class Hearing(NamedTuple):
    """The `prices` by door, the judge's `verdict`, and the `faults` in words."""

    prices: dict
    verdict: Verdict
    faults: list


def hear(trade, market, **settings):
    """Take a trade through every door. Each price must agree with the judge and with the first.

    A hasty judge misjudges its own margin on rare payoffs, so a careful one has the last word.
    """
    ql.Settings.instance().evaluationDate = live.TODAY
    prices, faults = {}, []
    for name, door in DOORS.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                if price := door(trade, market, **settings):
                    prices[name] = price
        except Exception as error:
            faults.append(f"{name}: {type(error).__name__}: {error}")
    verdict = judge(trade, market)
    if not all(price.agrees_with(verdict) for price in prices.values()):
        verdict = judge(trade, market, care=2 if trade.exercise else 4)
    for name, price in prices.items():
        for other in (verdict, next(iter(prices.values()))):
            if not price.agrees_with(other):
                faults.append(f"{name}: {price} against {other}")
    return Hearing(prices, verdict, faults)
