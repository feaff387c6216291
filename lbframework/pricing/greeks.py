"""Greeks by bumps, for engines whose method does not supply them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, final

import numpy as np

from .. import curves
from ..contracts import Contract
from ..introspection import overrides
from ..models import Model
from ..models.quanto import Quanto, movable, quanto_of
from ..numerics import Array
from ..results import GREEKS

Pair = tuple[Contract, Model]
Pricer = Callable[[Contract, Model], float]

# Today's fixing may take a plugin's payoff past a strike that it has not declared as a kink. This
# step keeps the spots at which that spoils delta to about a third of a per cent.
_BESIDE_UNKNOWN_KINKS = 0.015
# In years. A smile that is held still is fitted again for theta, and its first period is a day.
_WITHIN_A_DAY = 1 / 365 / 16


def natural_scales(contract: Contract, model: Model) -> dict[str, float]:
    """Each Greek's size for an option near the money, against which errors are judged."""
    expiry = contract.expiry
    spread, rho = model.spot * model.volatility(expiry) * math.sqrt(expiry), model.spot * expiry
    return dict(
        zip(GREEKS, (1.0, 1 / spread, spread / model.vega_scale(expiry), spread / expiry, rho, rho))
    )


def beyond_a_method(contract: Contract, model: Model) -> set[str]:
    """The Greeks that no method's own formula or grid can give, since more moves than it sees."""
    names, quanto = set(), quanto_of(model)
    if contract.fixes_today(model.spot) or model.moves_with_spot:
        names |= {"delta", "gamma"}
    is_sticky = model.moves_with_spot or _has(curves.is_held_by_date, model)
    if is_sticky or _has(curves.opening, model) or (quanto and not model.is_constant):
        names |= {"theta"}
    if isinstance(model.rate, curves.LaggedZero) or isinstance(model.dividend, curves.LaggedZero):
        names |= {"rho", "dividend_rho"}
    if quanto:
        names |= {"vega", "rho", *(("delta", "gamma") if quanto.drift_moves_with_spot else ())}
    return names


def _has(trait: Callable[[Any], Any], model: Model) -> bool:
    return any(map(trait, vars(model.between_dividends).values()))


def bumped_greeks(
    price: Pricer,
    contract: Contract,
    model: Model,
    names: Collection[str],
    step: float,
    known: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Differentiate `price`, which takes observed contracts, as `Bumps` describes."""
    bumps = Bumps(contract, model, names, step, known or {})
    return bumps.greeks([price(*pair) for pair in bumps.pairs])


@final
class Bumps:
    """The observed contracts and models whose prices give the named Greeks, as `pairs`.

    `step` is the spot's bump as a fraction of the distance over which the price bends. Every other
    parameter moves by a tenth of that fraction of its own natural scale. `known` holds the
    "value" and any Greeks found before, from which others may follow.
    """

    def __init__(
        self,
        contract: Contract,
        model: Model,
        names: Collection[str],
        step: float,
        known: Mapping[str, float],
    ) -> None:
        self.pairs: list[Pair] = []
        # Each Greek is a constant, plus weights times the prices from some place on.
        self._sums = dict.fromkeys(names, (0.0, 0, np.empty(0)))
        if not names or (decided := contract.decided(model.spot)) is None:
            return
        observed = decided.observed(model.spot)
        horizon = min((t for t in observed.events if t > 0), default=0.0)
        horizon = min((horizon, *model.dated_dividends.times[:1]))
        if "delta" in names or "gamma" in names:
            pairs, delta, gamma = _in_spot(decided, model, horizon, step)
            self._add(pairs, delta=delta, gamma=gamma)
        if horizon:
            self._in_parameters(observed, model, horizon, step / 10, known)

    def greeks(self, prices: Sequence[float]) -> dict[str, float]:
        """From the prices of the `pairs`."""
        return {
            name: constant + float(weights @ np.array(prices[start : start + len(weights)]))
            for name, (constant, start, weights) in self._sums.items()
        }

    def _add(self, pairs: list[Pair], **weights: Array) -> None:
        self._sums |= {name: (0.0, len(self.pairs), each) for name, each in weights.items()}
        self.pairs += pairs

    def _in_parameters(
        self,
        contract: Contract,
        model: Model,
        horizon: float,
        small: float,
        known: Mapping[str, float],
    ) -> None:
        def central(name: str, bump: Callable[[float], Model], size: float) -> None:
            size = 2.0 ** round(math.log2(size))  # contracts then share a smile's refitted bumps
            pairs = [(contract, bump(size)), (contract, bump(-size))]
            self._add(pairs, **{name: np.array([0.5, -0.5]) / size})

        def onward(name: str, moved: Callable[[float], Pair], size: float) -> None:
            pairs = [moved(n * size) for n in range(3)]
            self._add(pairs, **{name: np.array([-1.5, 2.0, -0.5]) / size})

        expiry, names, market = contract.expiry, set(self._sums), movable(model)
        spread = model.volatility(expiry) * math.sqrt(expiry)
        if "vega" in names:
            if size := small * model.vega_scale(expiry) / max(1.0, spread**2):
                central("vega", market.with_volatility_shift, size)
            else:
                onward("vega", lambda h: (contract, market.with_volatility_shift(h)), 1e-4)
        # If it pays only at expiry, the two rhos add up to what discounting alone does.
        linked = "value" in known and contract.pays_only_at_expiry
        linked = linked and market is model and not _has(curves.opening, model)
        total = -expiry * known.get("value", 0.0)
        size = small * min(max(spread, 1e-4), 1.0) / expiry
        for name, shifted, other in (
            ("rho", market.with_rate_shift, "dividend_rho"),
            ("dividend_rho", market.with_dividend_shift, "rho"),
        ):
            if name not in names:
                continue
            if linked and other in known:
                self._sums[name] = total - known[other], 0, np.empty(0)
            elif linked and other == "rho" and other in names:
                self._sums[name] = total, self._sums[other][1], -self._sums[other][2]
            else:
                central(name, shifted, size)
        if isinstance(market, Quanto):
            # Each moves the drift by no more than a bump of the rates does.
            exchange = math.sqrt(curves.integral(market.exchange, expiry, 2) / expiry)
            if "qrho" in names:
                central("qrho", market.with_foreign_shift, size)
            if "qlambda" in names:
                central("qlambda", market.with_correlation_shift, small)
            if "qvega" in names:
                size = small * max(exchange, 0.01)
                onward("qvega", lambda h: (contract, market.with_exchange_shift(h)), size)
        if "theta" in names:
            drift = abs(model.carry(expiry))
            size = small * horizon * min(1.0, max(spread / drift, 0.01) if drift else 1.0)
            size = min(size, model.knots.min(initial=math.inf) / 2)
            if model.moves_with_spot:
                size = _shared(min(size, _WITHIN_A_DAY))
            onward("theta", lambda h: (contract.advanced(h), market.advanced(h)), size)


def _shared(size: float) -> float:
    """The power of 2 below a bump, so that contracts share the smile that is fitted for it."""
    return float(2.0 ** math.floor(math.log2(size)))


def _in_spot(
    contract: Contract, model: Model, horizon: float, step: float
) -> tuple[list[Pair], Array, Array]:
    """A stencil in ln S that stays clear of every kink, with its weights for delta and gamma."""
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
    if moving and overrides(type(contract), "pays"):
        step = min(step, _BESIDE_UNKNOWN_KINKS)
    h = step * min(max(width, 1e-4), 1.0)
    points: Any
    if min(room.values()) >= 2 * h:
        points = np.arange(-2, 3) if step < 0.1 else np.arange(-1, 2)
    else:
        direction = max(room, key=lambda side: room[side])
        points = direction * np.arange(6 if step < 0.1 else 3)
        h = min(h, room[direction] / 6)
    if model.moves_with_spot:
        h = _shared(h)
    spots = (spot * np.exp(points * h)).tolist()
    market = movable(model)
    pairs = [(contract.observed(s) if moving else observed, market.with_spot(s)) for s in spots]
    _, first, second = np.linalg.inv(np.vander(points, increasing=True))[:3]
    first, second = first / h, 2 * second / h**2
    return pairs, first / spot, (second - first) / spot**2


def theta_by_the_equation(
    model: Model, variance: float, value: float, delta: float, gamma: float
) -> float:
    """Theta of an option that is held, under a diffusion with this `variance` rate at the spot."""
    instant, spot = min(1e-7, model.knots.min(initial=1.0) / 2), model.spot
    rate, carry = curves.integral(model.rate, instant) / instant, model.carry(instant) / instant
    return float(rate * value - carry * spot * delta - variance * spot**2 * gamma / 2)
