"""Cross-validation: every engine that applies, and QuantLib's where it has one."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from typing import Any

from ..contracts import Contract
from ..errors import InputError
from ..models import Model
from ..pricing.cross_validation import compare
from ..pricing.engine import PricingEngine
from ..pricing.report import Report
from .native import twin_of
from .reference import quantlib_entry


def cross_validate(
    instrument: Any,
    process: Any,
    *,
    tolerance: float | None = None,
    engines: Iterable[str | PricingEngine | type[PricingEngine]] | None = None,
    **terms: Any,
) -> Report:
    """Price one contract with every engine that applies, and compare the answers.

    Takes an instrument (ours or QuantLib's) and a process, or a frozen contract and model, and
    leaves them as they were. Keywords give a native option's hidden terms, as in `attach`.
    """
    twin = None
    if isinstance(instrument, Contract) and isinstance(process, Model):
        contract, model = instrument, process
    else:
        twin = twin_of(instrument, **terms)
        if twin.isExpired():
            raise InputError("the option has expired, and is worth 0 whatever the engine")
        contract, model = twin.snapshot(process)
    native = partial(quantlib_entry, twin, process, contract, model)
    return compare(contract, model, tolerance, engines, native)
