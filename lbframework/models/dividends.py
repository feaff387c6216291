"""Dividends on dates, as a part that any model can be given."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, final

import numpy as np

from .. import curves
from ..curves import Term
from ..errors import InputError
from ..numerics import Array
from ..numerics.meshes import distinct
from ..numerics.sampling import Draws
from .base import Model
from .ex_dates import Dividends
from .sampling import Drops, Paths
from .surfaces import cut_at

# The share of the spot below which a forward is taken to have been paid away.
_LEAST_FORWARD = 1e-12


@final
@dataclass(frozen=True, kw_only=True)
class WithDividends(Model):
    """`base` between the ex-dates of `dividends`. Its own dividend yield still applies.

    It has none of the capabilities of `base`, so an engine sees it only if it declares the part
    "dividends". Such an engine reads `between_dividends` and `dated_dividends`.
    """

    base: Model
    dividends: Dividends
    spot: float = field(init=False, repr=False)
    rate: Term = field(init=False, repr=False)
    dividend: Term = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if self.base.dated_dividends or len(self.base.spots) > 1:
            raise InputError("dividends need a model of one asset, that has no dividends yet")
        for name in ("spot", "rate", "dividend", "name"):
            object.__setattr__(self, name, getattr(self.base, name))

    @property
    def between_dividends(self) -> Model:
        return self.base

    @property
    def dated_dividends(self) -> Dividends:
        return self.dividends

    @property
    def parts(self) -> frozenset[str]:
        return self.base.parts | {"dividends"}

    @cached_property
    def _retained(self) -> Array:
        """The share of the forward that is left after each dividend, but for the floor at 0."""
        shares = [1.0]
        for time, amount, fraction in self.dividends:
            shares.append(shares[-1] * (1 - fraction) - amount / self.base.forward(time))
        return np.log(np.maximum(shares, _LEAST_FORWARD))

    def carry(self, t: Any) -> Any:
        """It leaves out that a price below a cash dividend cannot pay all of it."""
        paid = self.dividends.count_by(t)
        return self.base.carry(t) + self._retained[paid]

    def as_yield(self, dates: Collection[float]) -> Model | None:
        if self.dividends.has_cash or not self.base.is_homogeneous:
            return None
        if (aligned := self.dividends.aligned(dates)) != self.dividends:
            return replace(self, dividends=aligned).as_yield(dates)
        # Each is spread over the period that holds it. The first instant is kept clear, for theta.
        edges = np.union1d(list(dates), [0.0, self.dividends.times[-1]])
        edges = np.union1d(edges, [min(edges[1], self.dividends.times[0]) / 2])
        end = self.base.knots.max(initial=edges[-1]) + 1
        times = cut_at(distinct(np.append(edges, end)), distinct(self.base.knots))[0][1:]
        paid = np.interp(times, edges, self.base.carry(edges) - self.carry(edges))
        totals = curves.integral(self.dividend, times) + paid
        return replace(self.base, dividend=curves.from_integrals(times, totals))

    def sample(self, times: Array, draws: Draws, sides: Collection[int]) -> Paths:
        """Paths of `base` with the drops put in. `times` must hold every ex-date."""
        sampler: Any = self.base
        drops = Drops(self.dividends, self.spot, times)
        if self.base.is_homogeneous:
            paths = sampler.sample(times, draws, sides)
            for step in drops.steps:
                drops.after(step, paths.returns[step])
        else:
            paths = sampler.sample_with_drops(times, draws, sides, drops)
        return drops.applied(paths)

    # The rest is that of `base`.

    def volatility(self, expiry: float) -> float:
        return self.base.volatility(expiry)

    def overshoot(self, expiry: float) -> float:
        return self.base.overshoot(expiry)

    def vega_scale(self, expiry: float) -> float:
        return self.base.vega_scale(expiry)

    def with_volatility_shift(self, size: float) -> WithDividends:
        return replace(self, base=self.base.with_volatility_shift(size))

    def with_spot(self, spot: float) -> WithDividends:
        return replace(self, base=self.base.with_spot(spot))

    def with_rate_shift(self, size: float) -> WithDividends:
        return replace(self, base=self.base.with_rate_shift(size))

    def with_dividend_shift(self, size: float) -> WithDividends:
        return replace(self, base=self.base.with_dividend_shift(size))

    def advanced(self, dt: float) -> WithDividends:
        return replace(self, base=self.base.advanced(dt), dividends=self.dividends.advanced(dt))

    def flattened(self, expiry: float, strike: float) -> Model:
        return replace(self, base=self.base.flattened(expiry, strike))

    @property
    def moves_with_spot(self) -> bool:
        return self.base.moves_with_spot

    @property
    def is_constant(self) -> bool:
        return self.base.is_constant

    @property
    def knots(self) -> Array:
        return np.union1d(self.base.knots, self.dividends.times)

    @property
    def notes(self) -> tuple[str, ...]:
        return self.base.notes

    @property
    def warnings(self) -> tuple[Warning, ...]:
        return self.base.warnings

    @property
    def details(self) -> Mapping[str, Any]:
        return self.base.details


def with_dividends(model: Model, dividends: Dividends, expiry: float) -> Model:
    """`model`, with those of the `dividends` that go ex by `expiry`."""
    due = dividends.until(expiry)
    return WithDividends(base=model, dividends=due) if due else model
