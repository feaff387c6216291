"""A model moved a little along each of some `Moves` of its market."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import Any, final

import numpy as np

from .. import curves
from ..curves import Curve, Term
from ..numerics import Array
from ..numerics.meshes import distinct
from .base import Model
from .black_scholes import BlackScholes
from .nodes import Moves
from .quanto import quanto_of, with_asset
from .smiles.model import SmileModel
from .smiles.quotes import Bump
from .smiles.tangent import Tangent

# Between two nodes a move accrues as a parabola. In so many straight pieces it is under 1% off.
_PIECES = 6
# A contract with no more dates than these has the moves exactly on each.
_FEW_DATES = 24
# A move's natural scale changes the log of a local volatility by at most this. A bump is a small
# share of it, and a narrow bucket bends the local or forward volatility far more than the Black.
_MOST_BEND = 10.0


def has_black_volatility(model: Model) -> bool:
    """Whether what vega shifts is a Black volatility, and not some other parameter."""
    return isinstance(model.between_dividends, BlackScholes | SmileModel)


@final
class Directions:
    """For a contract with these `events`. All its moved models have the same knots, so that one
    grid serves them. Only a Black volatility is moved."""

    def __init__(self, model: Model, moves: Moves, events: Collection[float]) -> None:
        self._model, self._moves, self._quanto = model, moves, quanto_of(model)
        self._asset: Any = (self._quanto.asset if self._quanto else model).between_dividends
        self._horizon, self._events = max(events), [t for t in set(events) if t > 0]
        self._rate = self._accruing(model.rate, moves.rates)
        self._dividend = self._accruing(self._asset.dividend, moves.yields)
        self._sigma, self._tangent, of_volatility = None, None, np.zeros(len(moves))
        volatility = model.volatility(self._horizon)
        if isinstance(self._asset, SmileModel):
            self._tangent = self._tangent_of(self._asset)
            of_volatility = self._tangent.largest / _MOST_BEND
            times, strikes = self._asset.fitted.every_time, self._asset.fitted.daily.forwards
            changes = np.abs(moves.of_volatility(times, strikes)[times <= self._horizon])
            of_volatility = np.maximum(of_volatility, changes.max(axis=0) / volatility)
        elif isinstance(self._asset, BlackScholes) and moves.volatilities.any():
            times = self._knots(self._asset.sigma)
            variances = self._asset.variance(times)
            moving = times[curves.last_moving(variances)]
            changes = moves.of_volatility(moving, np.full(len(times), model.spot))
            years = curves.years_of_variance(self._asset.sigma, times)
            self._sigma = times, changes * np.sqrt(years)[:, None]
            of_volatility = np.abs(changes).max(axis=0) / max(volatility, 1e-2)
            bends = curves.largest_share(
                2 * np.sqrt(variances)[:, None] * self._sigma[1], variances
            )
            of_volatility = np.maximum(of_volatility, bends / _MOST_BEND)
        spread = min(max(volatility * math.sqrt(self._horizon), 1e-4), 1.0)
        accrued = [np.abs(each[1]).max(axis=0) for each in (self._rate, self._dividend) if each]
        self.speeds: Array = np.max([of_volatility, *(each / spread for each in accrued)], axis=0)
        """How much each move does: 1 for about the volatility, or a deviation of the forward."""

    def _knots(self, term: Term) -> Array:
        nodes = self._moves.nodes.times
        pieces = np.linspace(nodes[:-1], nodes[1:], _PIECES, endpoint=False).ravel()
        term = term.curve if isinstance(term, curves.LaggedZero) else term
        own = term.times if isinstance(term, Curve) else ()
        dates = self._events if len(self._events) <= _FEW_DATES else ()
        # A knot of the curve or a date stays as it is, and one of ours gives way to it.
        fixed = distinct(np.unique([*own, *dates, self._horizon]))
        ours = np.append(pieces, nodes[-1])
        ours = ours[np.abs(ours[:, None] - fixed).min(axis=1) > 1e-7]
        knots = np.union1d(fixed, ours)
        return knots[knots <= self._horizon * (1 + 1e-12)]

    def _accruing(self, term: Term, rates: Array) -> tuple[Array, Array] | None:
        if not rates.any():
            return None
        times = self._knots(term)
        return times, self._moves.accrued(rates, times, curves.opening(term))

    def _tangent_of(self, smile: SmileModel) -> Tangent:
        """A quanto's asset does not grow at the rate that is moved."""
        moves, times = self._moves, smile.fitted.every_time
        log_forwards = -moves.accrued(moves.yields, times, curves.opening(smile.dividend))
        if not self._quanto:
            log_forwards += moves.accrued(moves.rates, times, curves.opening(smile.rate))
        return Tangent(smile.fitted, moves, log_forwards, smile.years_ratio**0.5)

    def moved(self, move: int, size: float) -> Model:
        """After `size` times one of the moves."""

        def shifted(term: Term, accruing: tuple[Array, Array] | None) -> Term:
            if accruing is None:
                return term
            totals = curves.integral(term, accruing[0]) + size * accruing[1][:, move]
            return curves.on_knots(accruing[0], totals, 1, curves.opening(term))

        def changed(asset: Any) -> Model:
            fields = {"dividend": shifted(asset.dividend, self._dividend)}
            if not self._quanto:
                fields["rate"] = rate
            if self._sigma:
                times, changes = self._sigma
                roots = np.sqrt(asset.variance(times)) + size * changes[:, move]
                fields["sigma"] = curves.on_knots(times, roots**2, 2, curves.opening(asset.sigma))
            if self._tangent:
                final = asset.final
                at = np.full(len(final.strikes), asset.fitted.times[-1])
                changes = self._tangent.volatilities(at, final.strikes - final.paid)[:, move]
                after = self._tangent.moved(move, size)
                asset = asset.with_fit(after, Bump(volatility=size * changes))
            return replace(asset, **fields)

        rate = shifted(self._model.rate, self._rate)
        return with_asset(self._model, changed, rate=rate)
