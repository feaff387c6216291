"""Greeks by bumps, for engines whose method does not supply them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from .. import curves
from ..contracts import Contract
from ..models import Model
from ..results import GREEKS

Pricer = Callable[[Contract, Model], float]


def natural_scales(contract: Contract, model: Model) -> dict[str, float]:
    """Each Greek's size for an option near the money, against which errors are judged."""
    expiry = contract.expiry
    spread, rho = model.spot * model.volatility(expiry) * math.sqrt(expiry), model.spot * expiry
    return dict(
        zip(GREEKS, (1.0, 1 / spread, spread / model.vega_scale(expiry), spread / expiry, rho, rho))
    )


def bumped_greeks(
    price: Pricer,
    contract: Contract,
    model: Model,
    names: Collection[str],
    step: float,
    known: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Differentiate `price`, which takes observed contracts.

    `step` is the spot's bump as a fraction of the distance over which the price bends. Every other
    parameter moves by a tenth of that fraction of its own natural scale. `known` holds the
    "value" and any Greeks found before, from which others may follow.
    """
    decided = contract.decided(model.spot)
    if decided is None:
        return dict.fromkeys(names, 0.0)
    contract, observed = decided, decided.observed(model.spot)
    horizon = min((t for t in observed.events if t > 0), default=0.0)
    horizon = min((horizon, *model.dated_dividends.times[:1]))
    greeks: dict[str, float] = {}
    if "delta" in names or "gamma" in names:
        greeks["delta"], greeks["gamma"] = _in_spot(price, contract, model, horizon, step)
    if not horizon:
        return dict.fromkeys(names, 0.0) | greeks
    expiry, small = contract.expiry, step / 10

    def slope(bump: Callable[[float], Model], size: float) -> float:
        size = 2.0 ** round(math.log2(size))  # contracts then share a smile's refitted bumps
        return (price(observed, bump(size)) - price(observed, bump(-size))) / (2 * size)

    def onward(value: Callable[[float], float], size: float) -> float:
        return (4 * value(size) - value(2 * size) - 3 * value(0.0)) / (2 * size)

    if "vega" in names:
        size = small * model.vega_scale(expiry) / max(1.0, model.volatility(expiry) ** 2 * expiry)
        if size:
            greeks["vega"] = slope(model.with_volatility_shift, size)
        else:
            greeks["vega"] = onward(lambda h: price(observed, model.with_volatility_shift(h)), 1e-4)
    spread = model.volatility(expiry) * math.sqrt(expiry)
    size = small * min(max(spread, 1e-4), 1.0) / expiry
    known = known or {}
    for name, shifted, other in (
        ("rho", model.with_rate_shift, "dividend_rho"),
        ("dividend_rho", model.with_dividend_shift, "rho"),
    ):
        if name not in names:
            continue
        partner = greeks.get(other, known.get(other))
        if partner is not None and "value" in known and contract.pays_only_at_expiry:
            greeks[name] = -expiry * known["value"] - partner
        else:
            greeks[name] = slope(shifted, size)
    if "theta" in names:
        drift = abs(model.carry(expiry))
        size = small * horizon * min(1.0, max(spread / drift, 0.01) if drift else 1.0)
        size = min(size, model.knots.min(initial=math.inf) / 2)
        greeks["theta"] = onward(lambda h: price(observed.advanced(h), model.advanced(h)), size)
    return greeks


def _in_spot(
    price: Pricer, contract: Contract, model: Model, horizon: float, step: float
) -> tuple[float, float]:
    """Delta and gamma, from a stencil in ln S that stays clear of every kink."""
    spot = model.spot
    observed = contract.observed(spot)
    moving = contract.fixes_today(spot)
    room = {1: math.inf, -1: math.inf}
    width = 1e-4
    if horizon:
        width = model.volatility(horizon) * math.sqrt(horizon)
    if contract.watching and horizon and (carry := model.between_dividends.carry(horizon)):
        width = min(width, width**2 / abs(carry))  # the layer against the drift
    for kink in contract.kinks(spot):
        if kink.only_if_fixing and not moving:
            continue
        distance = abs(math.log(kink.price / spot))
        if kink.barrier:
            width, distance = min(width, max(distance, width / 20)), distance / 2
        room[kink.side] = min(room[kink.side], distance)
    if max(room.values()) < 1e-7:  # it is on both of its records, which can only move with it
        moving, room = True, dict.fromkeys(room, math.inf)
    h = step * min(max(width, 1e-4), 1.0)
    points: Any
    if min(room.values()) >= 2 * h:
        points = np.arange(-2, 3) if step < 0.1 else np.arange(-1, 2)
    else:
        direction = max(room, key=lambda side: room[side])
        points = direction * np.arange(6 if step < 0.1 else 3)
        h = min(h, room[direction] / 6)
    values = []
    for point in points:
        moved = spot * math.exp(point * h)
        values.append(
            price(contract.observed(moved) if moving else observed, model.with_spot(moved))
        )
    _, first, second = np.linalg.solve(np.vander(points, increasing=True), values)[:3]
    first, second = first / h, 2 * second / h**2
    return float(first / spot), float((second - first) / spot**2)


def theta_by_the_equation(
    model: Model, variance: float, value: float, delta: float, gamma: float
) -> float:
    """Theta of an option that is held, under a diffusion with this `variance` rate at the spot."""
    instant, spot = min(1e-7, model.knots.min(initial=1.0) / 2), model.spot
    rate, carry = curves.integral(model.rate, instant) / instant, model.carry(instant) / instant
    return float(rate * value - carry * spot * delta - variance * spot**2 * gamma / 2)
