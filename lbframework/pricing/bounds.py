"""Holding a result, whichever engine gave it, to the bounds that need no model."""

from __future__ import annotations

from ..contracts import Contract
from ..contracts.bounds import bounds
from ..errors import BoundsWarning
from ..models import Model
from ..results import Result

# As a share of a bound: what rounding in the forwards may do to it.
_ROUNDING = 1e-10


def held_to_bounds(result: Result, terms: Contract, model: Model, tolerance: float) -> Result:
    """One unit's result. Its estimate covers its distance from the bounds, and if that is more than
    both the estimate and the absolute `tolerance` allowed, it has a `BoundsWarning`."""
    value, (least, most) = result.value, bounds(terms, model)
    if least <= value <= most:
        return result
    nearest = least if value < least else most
    beyond, error = abs(value - nearest), result.error_estimate
    if beyond > max(result.error_bound or 0.0, tolerance) + _ROUNDING * abs(nearest):
        which = "less than the least" if value < least else "more than the most"
        breach = (
            f"tolerance not met: {result.engine} gave {value:.6g}, which is {which} that any model "
            f"allows, {nearest:.6g}"
        )
        notes, warnings = (*result.notes, breach), (*result.warnings, BoundsWarning(breach))
        result = result.but(notes=notes, warnings=warnings)
    if error is not None and beyond > (result.error_bound or 0.0):
        result = result.but(error_estimate=beyond)
    return result.but(value=0.0) if value < 0 and terms.never_negative else result


def is_out_of_bounds(result: Result) -> bool:
    return any(isinstance(warning, BoundsWarning) for warning in result.warnings)
