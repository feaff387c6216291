"""Making a native QuantLib option return a plugin's price.

Python cannot implement `ql.PricingEngine`. But adding c to both rates multiplies a native engine's
value by exp(-c T), and a `ql.DerivedQuote` can compute c lazily in Python. So the option gets its
usual native engine, on a private market where c turns the native value into the plugin's.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import QuantLib as ql

from ..errors import UnsupportedError
from .instruments.base import LookbackInstrument
from .instruments.valuation import check_engine
from .native import bridging_engine, price_scale, twin_of
from .private_markets import (
    BRIDGE,
    TWIN,
    borrowed,
    private_engine,
    private_price,
    private_years,
)

# No finite rate gives a price of 0. C++ sees this in its place, and Python sees 0.
_ALMOST_ZERO = 1e-200
_FROM_THE_TWIN = (
    "delta",
    "gamma",
    "vega",
    "theta",
    "thetaPerDay",
    "rho",
    "dividendRho",
    "qvega",
    "qrho",
    "qlambda",
    "impliedVolatility",
    "errorEstimate",
    "pricingEngine",
)
# Results that only the native engine has. They would be those of the private market.
_NOT_PROVIDED = (
    "strikeSensitivity",
    "deltaForward",
    "elasticity",
    "itmCashProbability",
    "timeGrid",
)
_STRANDED = (
    "no QuantLib engine runs on an Asian with no fixing left, so C++ cannot be given its price; "
    "put the twin in the composite in its place"
)


def attach(option: Any, engine: Any, **terms: Any) -> LookbackInstrument:
    """Make `option.NPV()` and its Greeks `engine`'s, and return a twin that has the result.

    Keywords give terms that the native option hides, by its constructor's names; they are checked
    by repricing it. Attach again to change engine, or call the option's own `setPricingEngine` to
    go back to a native one.
    """
    check_engine(engine)
    twin = twin_of(option, False, **terms)
    twin.setPricingEngine(engine)
    if twin is option:
        return twin
    native = bridging_engine(twin)
    valuation, years = twin._valuation, private_years(option, native)
    market = (price_scale(twin), 0.1, 0.4)
    # QuantLib drops an Asian's fixings as they pass, which changes its private value too.
    literal = getattr(twin.terms, "literal", None)
    replica = literal and literal.native()
    if replica is None:
        with borrowed(option, restore=False):
            native_value = private_price(option, *market, native)

    def spread(_: float) -> float:
        price = max(valuation.for_quantlib(), _ALMOST_ZERO)
        if replica is None:
            return math.log(native_value / price) / years
        try:
            return math.log(private_price(replica, *market) / price) / years
        except RuntimeError:
            if not valuation.quiet:
                warnings.warn(_STRANDED, RuntimeWarning, stacklevel=2)
            raise

    extra = ql.QuoteHandle(ql.DerivedQuote(valuation.changes, spread))
    bridge = private_engine(option, *market, extra, native)
    ql.Instrument.setPricingEngine(option, bridge)

    def npv() -> float:
        """The option's own NPV, with the real cause in place of a failed Python call."""
        valuation.quiet = True
        try:
            value = ql.Instrument.NPV(option)
        except RuntimeError:
            cause, valuation.failure = valuation.failure, None
            if replica is not None and cause is None:  # QuantLib lacks a fixing, past or to come
                return twin.NPV()
            if cause is None:
                raise
            raise cause from cause.__cause__
        finally:
            valuation.quiet = False
        return 0.0 if abs(value) < 2 * _ALMOST_ZERO else float(value)

    def detach(engine: Any) -> None:
        ql.Instrument.setPricingEngine(option, engine)
        for name in overrides:
            vars(option).pop(name, None)

    def on_both(name: str) -> Callable[[], None]:
        def call() -> None:
            getattr(twin, name)()
            getattr(ql.Instrument, name)(option)

        return call

    # The native engine's own Greeks would be those of the private market.
    overrides = {name: getattr(twin, name) for name in _FROM_THE_TWIN}
    overrides |= {name: _refusal(name) for name in _NOT_PROVIDED if hasattr(option, name)}
    overrides |= {name: on_both(name) for name in ("freeze", "unfreeze", "recalculate")}
    overrides |= {"NPV": npv, "setPricingEngine": detach, TWIN: twin, BRIDGE: bridge}
    vars(option).update(overrides)
    return twin


def _refusal(name: str) -> Callable[[], None]:
    def refuse() -> None:
        raise UnsupportedError(f"{name} not provided by lbframework's engines")

    return refuse
