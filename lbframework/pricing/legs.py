"""Pricing a contract as the sum of its legs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ..contracts import Contract, Leg
from ..models import Model
from ..results import Result


def units(legs: Sequence[Leg], model: Model) -> list[Contract]:
    """Each leg's contract, on a notional that gives it an equal share of the tolerance."""
    sizes = (len(legs) * abs(leg.weight) * _deferral(leg, model) for leg in legs)
    return [replace(c, notional=c.notional * size) for (c, *_), size in zip(legs, sizes)]


def _deferral(leg: Leg, model: Model) -> float:
    paid = leg.contract.expiry if leg.paid is None else leg.paid
    return model.discount(paid) / model.discount(leg.contract.expiry)


def total(legs: Sequence[Leg], results: Sequence[Result]) -> Result:
    """The sum of the `results` for `units`, which it keeps as its grid."""
    parts = [r.scaled(math.copysign(1 / len(legs), leg.weight)) for leg, r in zip(legs, results)]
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
    price: Callable[[Contract, Model], Result], contract: Contract, model: Model
) -> Result:
    result = total(contract.legs, [price(unit, model) for unit in units(contract.legs, model)])
    return result.but(value=0.0) if contract.never_negative and result.value < 0 else result


def add_greeks(
    add: Callable[..., Result], contract: Contract, model: Model, result: Result, names: list[str]
) -> Result:
    pairs = zip(units(contract.legs, model), result.grid or ())
    summed = total(contract.legs, [add(unit, model, own, names) for unit, own in pairs])
    return result.but(greeks=summed.greeks, grid=summed.grid)
