"""Pricing a contract as the sum of its legs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..contracts import Contract, Leg
from ..models import Model
from ..results import Result
from .bounds import held_to_bounds


def _shares(contract: Contract, model: Model) -> list[tuple[Leg, float]]:
    """Each leg, with the factor on its notional that gives it an equal share of the tolerance."""
    legs, unit = contract.legs, contract.tolerance_unit(model.spot)
    return [(leg, len(legs) * leg.contract.tolerance_unit(model.spot) / unit) for leg in legs]


def _priced(leg: Leg, factor: float, model: Model) -> Contract:
    size = factor * abs(leg.weight) * deferral(leg, model)
    return replace(leg.contract, notional=leg.contract.notional * size)


def deferral(leg: Leg, model: Model) -> float:
    """The discount from its expiry to its payment."""
    paid = leg.contract.expiry if leg.paid is None else leg.paid
    return model.discount(paid) / model.discount(leg.contract.expiry)


def _total(shares: Sequence[tuple[Leg, float]], results: Sequence[Result]) -> Result:
    """The sum of the legs' `results`, which it keeps as its grid."""
    legs = [leg for leg, _ in shares]
    parts = [r.scaled(math.copysign(1 / f, leg.weight)) for (leg, f), r in zip(shares, results)]
    statistical = all(part.statistical for part in parts if part.error_estimate)
    statistical &= any(part.statistical for part in parts)
    errors = [part.error_estimate if statistical else part.error_bound for part in parts]
    names = set.intersection(*(set(part.greeks) for part in parts))
    greeks = {name: sum(part.greeks[name] for part in parts) for name in names}
    if "rho" in greeks:
        delays = [leg.paid - leg.contract.expiry if leg.paid else 0.0 for leg in legs]
        greeks["rho"] -= sum(delay * part.value for delay, part in zip(delays, parts))
    return Result(
        value=sum(part.value for part in parts),
        error_estimate=None if None in errors else sum(filter(None, errors)),
        statistical=statistical,
        greeks=greeks,
        engine=results[0].engine,
        notes=tuple(dict.fromkeys(note for part in parts for note in part.notes)),
        warnings=tuple({str(w): w for part in parts for w in part.warnings}.values()),
        grid=tuple(results),
        details={name: value for part in parts[::-1] for name, value in part.details.items()},
    )


def evaluate(
    price: Callable[[list[tuple[Contract, Model]]], Sequence[Result]],
    pairs: Sequence[tuple[Contract, Model]],
    tolerance: float,
) -> list[Result]:
    """The legs of all the `pairs` are priced in one call, so that they can share their work."""
    shares = [_shares(*pair) for pair in pairs]
    legs = [(_priced(*s, model), model) for own, (_, model) in zip(shares, pairs) for s in own]
    found, results = iter(price(legs)), []
    for own, (contract, model) in zip(shares, pairs):
        result = _total(own, [next(found) for _ in own])
        terms, units = contract.observed(model.spot), contract.notional
        allowed = tolerance * contract.tolerance_unit(model.spot) / units
        results.append(
            held_to_bounds(result.scaled(1 / units), terms, model, allowed).scaled(units)
        )
    return results


def add_greeks(
    add: Callable[..., Result], contract: Contract, model: Model, result: Result, names: list[str]
) -> Result:
    shares = _shares(contract, model)
    pairs = zip(shares, result.grid or ())
    summed = _total(shares, [add(_priced(*s, model), model, own, names) for s, own in pairs])
    return result.but(greeks=summed.greeks, grid=summed.grid)


def parts(contract: Contract, model: Model) -> list[tuple[Leg, Contract]]:
    """Each leg, with its contract in the size that it has in the whole, but for its sign."""
    return [(leg, _priced(leg, 1.0, model)) for leg in contract.legs]


def on_their_grids(
    reprice: Callable[..., list[float]],
    contract: Contract,
    model: Model,
    result: Result,
    others: Sequence[Model],
) -> list[float]:
    """The contract's price under each of `others`, whose rates are those of `model`."""
    totals = np.zeros(len(others))
    for (leg, factor), own in zip(_shares(contract, model), result.grid or ()):
        prices = reprice(_priced(leg, factor, model), model, own, others)
        totals += math.copysign(1 / factor, leg.weight) * np.array(prices)
    return totals.tolist()
