"""The buckets of a live instrument."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import QuantLib as ql

from .. import checks
from ..errors import InputError, UnsupportedError
from ..pricing.buckets import Buckets, bucketed
from ..pricing.engine import PricingEngine
from .instruments.base import LookbackInstrument
from .instruments.valuation import freeze_process, freeze_terms
from .markets.dates import iso, serial
from .markets.nodes import nodes_on
from .private_markets import TWIN

_MOST_NODES = 2000


def buckets(
    option: Any, expiries: Iterable[Any], strikes: Iterable[float] | None = None
) -> Buckets:
    """Split the vega and the rhos of an instrument that has one of our engines, set or attached.

    expiries: dates, or periods from today, in order.
    strikes: prices, in order. Without them a bucket moves the whole smile of its expiry.

    A vega bucket moves the Black volatility at one node, and spreads that change in total variance
    linearly to the next nodes. A rho bucket moves one zero rate, linearly to the next dates.
    """
    instrument = _instrument(option)
    engine, today = instrument.pricingEngine(), ql.Settings.instance().evaluationDate
    process = engine.process
    days = _days(expiries, today, process.origin(today.serialNumber()))
    prices = None if strikes is None else _strikes(strikes)
    checks.whole("the number of buckets", len(days) * len(prices or [0]), 1, _MOST_NODES)
    value, shape = instrument.NPV(), (len(days), len(prices or [0]))

    found: dict[str, Any] = {"vega": np.zeros(shape)}
    found |= {name: np.zeros(len(days)) for name in ("rho", "dividend_rho")}
    if not instrument.isExpired():
        if shape[1] > 1:  # a move at one strike makes a smile, even of a constant
            process = process.with_black_scholes(lambda own: own.as_a_smile())
        timeline, contract = freeze_terms(instrument.terms, process)
        model = freeze_process(instrument.terms, process, timeline, contract)
        times = timeline.times(np.array(days))
        if np.diff(times, prepend=0.0).min() <= 0:
            raise InputError("two of the expiries are one time on the curve's day counter")
        at = np.array(prices or [model.spot])
        nodes = nodes_on(process._volatility, timeline.today, days, times, at)
        found, raised = bucketed(engine, contract, model, value, nodes)
        found = process.conversion(timeline, model)(found)
        known = set(map(str, instrument.result.warnings))
        for warning in {str(w): w for w in raised if str(w) not in known}.values():
            warnings.warn(warning, stacklevel=2)

    vega: Any = f"the {process.model.name} model has no Black volatility, and so no vega buckets"
    if "vega" in found:
        vega = found["vega"] if prices else found["vega"][:, 0]
    return Buckets(
        expiries=tuple(ql.Date(day).to_date() for day in days),
        strikes=prices,
        rho=found["rho"],
        dividend_rho=found["dividend_rho"],
        _vega=vega,
    )


def _instrument(option: Any) -> LookbackInstrument:
    own = option if isinstance(option, LookbackInstrument) else getattr(option, TWIN, None)
    if own is None:
        raise InputError(
            "option must be one of our instruments, or a native one with an engine attached, "
            f"not {checks.brief(option)}"
        )
    if own.pricingEngine() is None:
        raise InputError("no pricing engine is set: call setPricingEngine first")
    if not isinstance(own.pricingEngine(), PricingEngine):
        raise UnsupportedError("buckets are not provided by QuantLib's engine; use lb.make_engine")
    return own


def _days(expiries: Iterable[Any], today: Any, origin: int) -> list[int]:
    if isinstance(expiries, str) or not isinstance(expiries, Iterable):
        raise InputError(f"expiries must be a list of dates or periods, not {expiries!r}")
    days = [serial("an expiry", today + e if isinstance(e, ql.Period) else e) for e in expiries]
    if not days:
        raise InputError("expiries is empty")
    for before, day in itertools.pairwise([origin, *days]):
        if day <= before:
            raise InputError(
                f"expiries must increase from today, but {iso(day)} is not after {iso(before)}"
            )
    return days


def _strikes(strikes: Iterable[float]) -> tuple[float, ...]:
    prices = tuple(checks.positive("a strike", each) for each in checks.numbers("strikes", strikes))
    if not prices:
        raise InputError("strikes is empty; leave it out for buckets by expiry alone")
    for before, strike in itertools.pairwise(prices):
        if strike <= before:
            raise InputError(f"strikes must increase, but {strike:g} follows {before:g}")
    return prices
