"""Lookbacks with any payoff."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, final

import numpy as np

from .. import checks
from ..errors import InputError
from ..models import Model
from ..numerics import Array
from .base import Contract
from .extrema import Extremum, further
from .monitoring import Window
from .statistics import FinalPrice, Statistic


@final
@dataclass(frozen=True, kw_only=True)
class PayoffLookback(Contract):
    """Pays `function(S, M)`, or `function(S1, M1, S2)` on two assets.

    M is the continuous maximum (`side=1`) or minimum (`side=-1`) of the first asset.
    `breakpoints` are prices at which the function is known to kink or jump.
    """

    function: Callable[..., Any]
    side: int = 1
    extremum: float | None = None
    assets: int = 1
    breakpoints: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not callable(self.function):
            raise InputError(f"payoff must be a function of arrays, not {self.function!r}")
        checks.one_of("side", self.side, (1, -1))
        checks.one_of("assets", self.assets, (1, 2))
        if self.extremum is not None:
            checks.non_negative("extremum", self.extremum)
        points = tuple(checks.positive("breakpoints", point) for point in self.breakpoints)
        object.__setattr__(self, "breakpoints", points)

    @property
    def features(self) -> frozenset[str]:
        return frozenset(("payoff" if self.assets == 1 else "two_asset", "continuous"))

    def observed(self, spot: float) -> PayoffLookback:
        return replace(self, extremum=further(self.side, self.extremum, spot))

    def payoff(self, *prices: Any) -> Array:
        """Call the user's function on flat arrays of one length, and check what comes back."""
        arrays = np.broadcast_arrays(*prices)
        flat = [np.array(array, dtype=float).ravel() for array in arrays]
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self.function(*flat))
            if values.dtype.kind not in "biuf":
                raise TypeError(f"it returned {values.dtype} values, not real numbers")
        except Exception as cause:
            raise InputError(
                f"payoff failed on {len(flat)} arrays of prices: {type(cause).__name__}: {cause}"
            ) from cause
        if values.shape != flat[0].shape:
            raise InputError(
                f"payoff returned shape {values.shape} for arrays of shape {flat[0].shape}; "
                "it must return one value for each element"
            )
        if not np.isfinite(values).all():
            at = np.argmin(np.isfinite(values))
            where = ", ".join(f"{array.flat[at]:.6g}" for array in arrays)
            raise InputError(f"payoff({where}) is {values[at]}; it must be finite, never NaN")
        return values.astype(float, copy=False).reshape(arrays[0].shape)

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        extremum = Extremum(
            side=self.side, monitoring=Window(0.0, self.expiry), record=self.extremum
        )
        return (FinalPrice(), extremum, FinalPrice(1))[: self.assets + 1]

    def pays(self, *statistics: Any) -> Array:
        """The same as `payoff`."""
        return self.payoff(*statistics)

    def known_value(self, model: Model) -> float | None:
        if self.expiry or len(model.spots) < self.assets:
            return None
        return float(self.payoff(model.spot, self.extremum, *model.spots[1 : self.assets]))
