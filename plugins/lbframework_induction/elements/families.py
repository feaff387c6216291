"""Contracts on one market that share their passes.

A family has one kind of statistic, and each member's dates are the first of the longest's. One walk
forwards then prices them all, and a few more give all their Greeks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, final

import numpy as np

from lbframework import Asian, Lookback, Problem, Result
from lbframework.models import Model
from lbframework.models.sharing import continues
from lbframework.numerics import Array
from lbframework.numerics.refinement import refine
from lbframework.pricing.method import seconds_for

from .aims import LAST_LEVEL, UNSEEN, USUAL_SECONDS, first_digits, objection, rung, unseen
from .dynamics import Diffusion
from .forward import Transposed
from .marching import Pass, diffusion_of, read_variances
from .resolution import Resolution
from .shared_columns import Columns, Frequencies, Levels

Option = Lookback | Asian

# A shared pass takes about as long as so many of one contract. No smaller family is worth it.
_LEAST_MEMBERS = 4
# Each pass after the third takes so many times as long, and needs as many more members.
_GROWTH = 3
# The shortest life in a family, as a share of the longest. Levels grow with its logarithm, but
# frequencies with its power -3/2.
_SHORTEST_LOOKBACK, _SHORTEST_AVERAGE = 1 / 16, 0.55
# Beyond so many, the members' strikes and records are too far apart for sharing to gain.
_MOST_COLUMNS = 300
# Greeks take so many digits fewer than the prices, down to the least.
_SAVED_ON_GREEKS, _DIGITS_FOR_GREEKS = 2.0, 4.6
# Vega's bump as a share of the volatility, and rho's of a deviation over the life.
_BUMP = 1e-5
# In years. Dates this close are the same.
_SAME = 1e-12


def family_key(contract: Option) -> Hashable | None:
    """What contracts on one market share if they may be of one family."""
    if contract.barrier or contract.cap is not None or contract.fixings == ():
        return None
    if isinstance(contract, Lookback):
        terms, is_plain = (contract.side, contract.window_start), contract.linear
    else:
        terms = 0, 0.0
        is_plain = not (contract.floating or contract.geometric or contract.weights)
    return (terms, tuple(round(t, 10) for t in (contract.fixings or ())[:2])) if is_plain else None


def _end(contract: Option) -> float:
    return contract.window[1] if isinstance(contract, Lookback) else contract.fixings[-1]


def _is_within(longest: Problem, problem: Problem) -> bool:
    own, dates = problem.contract.fixings or (), longest.contract.fixings or ()
    if own != dates[: len(own)] and not (
        len(own) <= len(dates) and np.allclose(own, dates[: len(own)], rtol=0.0, atol=_SAME)
    ):
        return False
    return continues(longest.model, problem.model, _end(problem.contract))


def _grouped(
    problems: Sequence[Problem], belongs: Callable[[Problem, Problem], bool]
) -> list[list[int]]:
    """Places of problems at one spot, the longest first. Each `belongs` with the first."""
    by_spot: dict[float, list[list[int]]] = {}
    for place in sorted(range(len(problems)), key=lambda i: -_end(problems[i].contract)):
        groups = by_spot.setdefault(problems[place].model.spot, [])
        group = next((g for g in groups if belongs(problems[g[0]], problems[place])), None)
        if group is None:
            groups.append(group := [])
        group.append(place)
    return [group for groups in by_spot.values() for group in groups]


def shared_results(problems: Sequence[Problem]) -> Iterator[tuple[int, Result[Member]]]:
    """The places and results of those problems that a family prices within their tolerance."""

    def belongs(longest: Problem, problem: Problem) -> bool:
        share = _SHORTEST_AVERAGE if isinstance(problem.contract, Asian) else _SHORTEST_LOOKBACK
        is_long = _end(problem.contract) >= share * _end(longest.contract)
        return is_long and _is_within(longest, problem)

    if len(problems) < _LEAST_MEMBERS or family_key(problems[0].contract) is None:
        return
    for places in _grouped(problems, belongs):
        if len(places) >= _LEAST_MEMBERS:
            results = Family([problems[place] for place in places]).results()
            yield from ((place, result) for place, result in zip(places, results) if result)


def bumped_values(problems: Sequence[Problem]) -> list[float]:
    """The prices of members under bumped models, each on its own family's columns."""

    def shift(problem: Problem) -> float:
        member: Any = problem.request.grid
        return float(member.end - _end(problem.contract))

    def belongs(longest: Problem, problem: Problem) -> bool:
        grids: Any = longest.request.grid, problem.request.grid
        is_alike = grids[0].family is grids[1].family
        is_alike &= abs(shift(longest) - shift(problem)) < _SAME
        return is_alike and continues(longest.model, problem.model, _end(problem.contract))

    values = np.empty(len(problems))
    for places in _grouped(problems, belongs):
        group = [problems[place] for place in places]
        members: list[Any] = [problem.request.grid for problem in group]
        contracts = [(p.contract, member.place) for p, member in zip(group, members)]
        family, model = members[0].family, group[0].model
        values[places] = family.values(family.settled, model, contracts, 0, shift(group[0]))[0]
    return list(values.tolist())


@final
@dataclass(frozen=True)
class Member:
    """A result's grid: the contract's `place` in its `family`, and the time of its `end`."""

    family: Family
    place: int
    end: float

    @property
    def greeks(self) -> dict[str, float]:
        return {name: float(each[self.place]) for name, each in self.family.greeks.items()}


@final
class Family:
    """Of `problems` that `_grouped` has put together."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        self._problems, self._model = problems, problems[0].model
        self._contracts: list[Any] = [problem.contract for problem in problems]
        self._members = [(contract, place) for place, contract in enumerate(self._contracts)]
        self._ends = np.array([_end(contract) for contract in self._contracts])
        self._dates = np.array(self._contracts[0].fixings or np.unique(self._ends))
        self._lengths = np.searchsorted(self._dates, self._ends - _SAME) + 1
        self._dynamics = Diffusion(diffusion_of(self._model), float(self._ends[0]))
        self.clock = self._dynamics.clock()
        self._shared, self.settled = cache(self._laid_out), Resolution(_DIGITS_FOR_GREEKS)

    def results(self) -> list[Result[Member] | None]:
        """None for a member that is better priced alone."""
        model, clock, problems = self._model, self.clock, self._problems
        variances = clock.total * clock.share(self._ends)
        if any(map(objection, variances, model.between_dividends.carry(self._ends))):
            return [None] * len(problems)
        tolerances = np.array([problem.request.tolerance for problem in problems])
        discounts = np.array([model.discount(contract.expiry) for contract in self._contracts])
        sizes = discounts * model.spot * math.sqrt(clock.total)
        first = first_digits(float((sizes / tolerances).max()))
        dividends = model.dated_dividends.until(self._dynamics.horizon)
        self._scales = self._dynamics.scales(clock, first).paying(dividends, model.spot)
        seconds = seconds_for(problems[0].request, USUAL_SECONDS)
        passes = cache(lambda level: self.values(rung(first, level), model, self._members))

        found: list[Result[Member] | None] = [None] * len(problems)
        for level in range(2, LAST_LEVEL + 1):
            run, left = self._shared(rung(first, level))[1], found.count(None)
            is_wide = len(run.problem.weights) > _MOST_COLUMNS
            if left < _LEAST_MEMBERS * _GROWTH ** (level - 2) or is_wide or run.seconds > seconds:
                break
            refined = refine(
                passes,
                -1.0,  # each member stops when it has met its own
                level,
                errors=self._dynamics.errors(clock, self._scales),
                left_out=lambda level: passes(level)[-1],
            )
            self.settled = run.resolution
            errors = refined.error + unseen(sizes, run.resolution, tolerances, model.spot)
            for i in np.flatnonzero(refined.error <= (1 - UNSEEN) * tolerances).tolist():
                found[i] = found[i] or Result(
                    value=float(refined.values[0, i]),
                    error_estimate=float(errors[i]),
                    grid=Member(self, i, float(self._ends[i])),
                )
        return found

    def _laid_out(self, resolution: Resolution) -> tuple[Columns, Pass]:
        settings = self._model, self._scales, self.clock, resolution
        columns: Columns
        if isinstance(self._contracts[0], Lookback):
            columns = Levels(self._contracts, self._dates, *settings)
        else:
            columns = Frequencies(self._contracts, *settings)
        return columns, Pass.of(columns.problem, resolution, self.clock, self._scales.drift)

    @cached_property
    def greeks(self) -> dict[str, Array]:
        """Every member's, once any member's are asked for."""
        model, horizon = self._model, self._dynamics.horizon
        digits = max(self.settled.digits - _SAVED_ON_GREEKS, _DIGITS_FOR_GREEKS)
        resolution = replace(self.settled, digits=digits)

        def slope(bumped: Callable[[float], Model], size: float) -> Array:
            return (self.values(resolution, bumped(size), self._members)[0] - unmoved) / size

        # A smile is fitted again for a bump, and the same is done for none.
        unmoved = self.values(resolution, model.with_volatility_shift(0.0), self._members)[0]
        _, slopes, bends, _ = self.values(resolution, model, self._members, derivatives=2)
        return {
            "delta": slopes / model.spot,
            "gamma": (bends - slopes) / model.spot**2,
            "vega": slope(model.with_volatility_shift, _BUMP * model.vega_scale(horizon)),
            "rho": slope(model.with_rate_shift, _BUMP * self._scales.spread / horizon),
        }

    def values(
        self,
        resolution: Resolution,
        model: Model,
        contracts: Sequence[tuple[Option, int]],
        derivatives: int = 0,
        elapsed: float = 0.0,
    ) -> Array:
        """For contracts that stand for the members at these places: a row of prices, rows of their
        `derivatives` in ln S, and a row of the errors that no two passes differ in."""
        columns, run = self._shared(resolution)
        lengths = [int(self._lengths[place]) for _, place in contracts]
        sums, forwards = self._walked(run, model, max(lengths), derivatives, elapsed)
        found = np.zeros((derivatives + 2, len(contracts)))
        for own, (contract, _), length in zip(found.T, contracts, lengths):
            reading = columns.reading(contract, model.spot, length)
            own[:-1] = sums[length - 1] @ reading.weights + reading.forwards @ forwards[:length]
            own[0] += reading.constant
            own[-1] = 0.0 if reading.probe is None else abs(sums[length - 1, 0] @ reading.probe)
            own *= model.discount(contract.expiry)
        return found

    def _walked(
        self, run: Pass, model: Model, length: int, derivatives: int, elapsed: float
    ) -> tuple[Array, Array]:
        """On each of the first dates: the sums of the columns, and the forward."""
        dates, base = self._dates[:length], diffusion_of(model)
        steps = int(np.searchsorted(run.times, dates[-1]))
        # For theta, the first steps give up the time that has `elapsed`.
        giving = run.times[max(int(np.searchsorted(run.times, 2 * elapsed)), 1)]
        times = run.times - elapsed * np.minimum(run.times / giving, 1.0)
        run = replace(run, problem=replace(run.problem, spot=model.spot))
        now = replace(run, times=times[: steps + 1], pairs=run.pairs[run.pairs < steps])
        market = now.market(read_variances(base, [now])[0], base)
        shares = np.diff(self.clock.share(run.times[: steps + 1]))
        walk = Transposed(run, *market, shares)

        prices, wanted = model.spot * np.exp(run.problem.elements.points), set(dates.tolist())
        sums, forwards = [], []
        for time, masses in walk.masses(run.problem.weights, derivatives):
            if time in wanted:
                sums.append([each.sum(axis=0) for each in masses])
                forwards.append([prices @ each[:, -1] for each in masses])
        if model.dated_dividends.has_cash:  # a low price cannot pay all of it
            return np.array(sums), np.array(forwards)
        exact = model.spot * np.exp(model.carry(dates - elapsed))
        return np.array(sums), np.outer(exact, np.ones(derivatives + 1))
