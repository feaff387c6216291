"""Handing problems to their methods, together wherever a method gains from that."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from ..contracts import Contract
from ..errors import PluginError
from ..introspection import speaks_for_solve
from ..models import Model
from ..results import Result
from .method import Method, Problem


def _own_key(method: Method, terms: Contract, model: Model) -> Hashable:
    return method.batch_key(terms, model) if speaks_for_solve(type(method), "solve_batch") else None


def key_of(method: Method, terms: Contract, model: Model) -> Hashable:
    """The method's own key. Without one, contracts that differ only in strike stay together."""
    own = _own_key(method, terms, model)
    key = (method.name, False, model, terms.ladder) if own is None else (method.name, True, own)
    try:
        hash(key)
    except TypeError:  # a model need not be hashable
        return method.name, False, id(model), terms.ladder
    return key


def solved(problems: Sequence[tuple[Method, Problem]], bumped: bool = False) -> list[Result]:
    """Each problem's result by its method. `bumped` problems share no ladder of strikes."""
    if len(problems) == 1:
        return _together(problems[0][0], [problems[0][1]], False, bumped)
    groups: dict[Any, list[int]] = {}
    for place, (method, problem) in enumerate(problems):
        terms, model = problem.contract, problem.model
        alone = bumped and _own_key(method, terms, model) is None
        key: Any = (place, False) if alone else key_of(method, terms, model)
        key = (place, False) if bumped and not key[1] else key
        groups.setdefault((key, problem.request.grid is None), []).append(place)
    results: list[Any] = [None] * len(problems)
    for ((_, batched, *_), _), places in groups.items():
        group = [problems[place][1] for place in places]
        for place, result in zip(places, _together(problems[places[0]][0], group, batched, bumped)):
            results[place] = result
    return results


def _together(method: Method, group: list[Problem], batched: bool, bumped: bool) -> list[Result]:
    if batched:
        found = list(method.solve_batch(group))
    elif bumped or not speaks_for_solve(type(method), "solve_many"):
        found = [method.solve(each.contract, each.model, each.request) for each in group]
    else:
        found = list(
            method.solve_many([p.contract for p in group], group[0].model, group[0].request)
        )
    if len(found) != len(group) or not all(isinstance(result, Result) for result in found):
        raise PluginError(f"{method.name} returned {found!r}, not a Result for each contract")
    return found
