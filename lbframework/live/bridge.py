"""Making a native QuantLib option return a plugin's price.

Python cannot implement `ql.PricingEngine`. But adding c to both rates multiplies a native engine's
value by exp(-c T), and a `ql.DerivedQuote` can compute c lazily in Python. So the option gets its
usual native engine, on a private market where c turns the native value into the plugin's.
"""

from __future__ import annotations

import math
import warnings
from typing import Any

import QuantLib as ql

from .instrument import LookbackInstrument
from .native import (
    TWIN,
    borrowed,
    price_scale,
    private_engine,
    private_price,
    private_years,
    twin_of,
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
    "errorEstimate",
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
    twin = twin_of(option, **terms)
    twin.setPricingEngine(engine)
    if twin is option:
        return twin
    valuation, years = twin._valuation, private_years(option)
    market = (price_scale(twin), 0.1, 0.4)
    # QuantLib drops an Asian's fixings as they pass, which changes its private value too.
    replica = twin.terms.native() if isinstance(option, ql.DiscreteAveragingAsianOption) else None
    if replica is None:
        with borrowed(option):
            native_value = private_price(option, *market)
    stranded: list[bool] = []

    def spread(_: float) -> float:
        price = max(valuation.for_quantlib(), _ALMOST_ZERO)
        if replica is None:
            return math.log(native_value / price) / years
        try:
            return math.log(private_price(replica, *market) / price) / years
        except RuntimeError:
            stranded.append(True)
            if not valuation.quiet:
                warnings.warn(_STRANDED, RuntimeWarning, stacklevel=2)
            raise

    extra = ql.QuoteHandle(ql.DerivedQuote(valuation.changes, spread))
    ql.Instrument.setPricingEngine(option, private_engine(option, *market, extra))

    def npv() -> float:
        """The option's own NPV, with the real cause in place of a failed Python call."""
        valuation.quiet = True
        stranded.clear()
        try:
            value = ql.Instrument.NPV(option)
        except RuntimeError:
            cause, valuation.failure = valuation.failure, None
            if stranded:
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

    # The native engine's own Greeks would be those of the private market.
    overrides = {name: getattr(twin, name) for name in _FROM_THE_TWIN}
    overrides |= {"NPV": npv, "setPricingEngine": detach, TWIN: twin}
    vars(option).update(overrides)
    return twin
