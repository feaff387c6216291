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
from ..numerics.adaptive import Budget
from ..numerics.joint import Scale, joint_mean
from .base import Contract
from .events import earlier
from .extrema import Extremum, further
from .features import PAYOFF_FIXINGS
from .monitoring import Fixings, Window
from .statistics import FinalPrice, Statistic

# Evaluations of the function in one `mean_payoff`: a second or two.
_EVALUATIONS = 1e7
# The quadrature cannot go below the noise of the density, as a share of the spot.
_FINEST = 3e-10


@final
@dataclass(frozen=True, kw_only=True)
class PayoffLookback(Contract):
    """Pays `function(S, M)`, or `function(S1, M1, S2)` on two assets.

    M is the maximum (`side=1`) or minimum (`side=-1`) of the first asset: over its `fixings`, or
    without them over all of its path.
    `breakpoints` are prices at which the function is known to kink or jump.
    """

    function: Callable[..., Any]
    side: int = 1
    extremum: float | None = None
    assets: int = 1
    breakpoints: tuple[float, ...] = ()
    fixings: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fixings is not None:
            object.__setattr__(
                self, "fixings", checks.schedule("fixings", self.fixings, self.expiry)
            )
            if not self.fixings and self.extremum is None:
                raise InputError("extremum is missing, and no fixing is to come")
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
        monitoring = ("continuous",) if self.fixings is None else ("discrete", PAYOFF_FIXINGS)
        return frozenset(("payoff" if self.assets == 1 else "two_asset", *monitoring))

    def observed(self, spot: float) -> PayoffLookback:
        if self.fixings is not None and self.fixings[:1] != (0.0,):
            return self
        left: dict[str, Any] = {"fixings": self.fixings[1:]} if self.fixings else {}
        return replace(self, extremum=further(self.side, self.extremum, spot), **left)

    def advanced(self, dt: float) -> PayoffLookback:
        if self.fixings is None:
            return replace(self, expiry=self.expiry - dt)
        fixings = tuple(earlier(t, dt) for t in self.fixings)
        return replace(self, expiry=self.expiry - dt, fixings=fixings)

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

    def mean_payoff(
        self, spot: float, scales: tuple[Scale, Scale], tails: Array, tolerance: float
    ) -> Array:
        """The mean payoff and the error of its quadrature, by `joint_mean`.

        The two variables are `side` times ln(extremum to come / spot) and ln(that / final price).
        """
        side, record = self.side, self.extremum
        further = np.maximum if side > 0 else np.minimum

        def payoff(rise: Array, fall: Array) -> Array:
            reached = spot * np.exp(side * rise)
            extremum: Any = reached if record is None else further(reached, record)
            return self.payoff(
                reached * np.exp(-side * fall), record if self.fixings == () else extremum
            )

        levels = side * np.log(np.array(self.breakpoints) / spot)
        breaks = np.append(levels, side * np.log(record / spot)) if record else levels
        known = breaks, lambda rise: rise[:, None] - levels
        return joint_mean(
            payoff, scales, tails, known, max(tolerance, _FINEST * spot), Budget(_EVALUATIONS)
        )

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        monitoring = Window(0.0, self.expiry) if self.fixings is None else Fixings(self.fixings)
        extremum = Extremum(side=self.side, monitoring=monitoring, record=self.extremum)
        return (FinalPrice(), extremum, FinalPrice(1))[: self.assets + 1]

    def pays(self, *statistics: Any) -> Array:
        """The same as `payoff`."""
        return self.payoff(*statistics)

    def known_value(self, model: Model) -> float | None:
        if self.expiry or len(model.spots) < self.assets:
            return None
        return float(self.payoff(model.spot, self.extremum, *model.spots[1 : self.assets]))
