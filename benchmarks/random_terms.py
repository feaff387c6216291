"""Further terms for a random contract and model: dividends, barriers, exercise, caps and more."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import lbframework as lb
from lbframework import models
from lbframework.contracts.settlement import CallOrPut
from lbframework.contracts.two_windows import STATISTIC_NAMES, window_statistic

SHARES = {"dividends": 0.1, "barrier": 0.06, "exercise": 0.05}
SHARES |= {"cap": 0.05, "payment": 0.03, "geometric": 0.15, "continuous": 0.08}
SHARES |= {"two_window": 0.06, "payoff": 0.02}
"""How often each is added."""


def with_further_terms(
    seed: int, contract: Any, model: Any, shares: dict[str, float] = SHARES
) -> tuple[lb.Contract, models.Model]:
    random = np.random.default_rng([seed, 2])
    chosen = {name for name, share in shares.items() if random.random() < share}
    edge = seed % 2 == 1
    spread = min(model.volatility(contract.expiry) * math.sqrt(contract.expiry), 1.0)
    if "two_window" in chosen:
        contract = _two_window(random, contract.expiry, model.spot, spread)
    elif "payoff" in chosen:
        contract = _payoff(random, contract, model.spot, spread)
    elif isinstance(contract, lb.Asian):
        contract = replace(contract, geometric="geometric" in chosen)
        if "continuous" in chosen:
            contract = _continuous(contract)
    if isinstance(contract, lb.Lookback | lb.Asian):
        if "exercise" in chosen:
            contract = replace(contract, exercise=_exercise(random, contract))
        if "barrier" in chosen:
            contract = replace(contract, barrier=_barrier(random, contract, model))
    if isinstance(contract, CallOrPut) and not getattr(contract, "exercise", None):
        if "cap" in chosen:
            unit = 1.0 if getattr(contract, "relative", False) else model.spot
            contract = replace(contract, cap=unit * spread * random.uniform(0.2, 2))
        if "payment" in chosen:
            contract = replace(contract, payment=contract.expiry + 5 / 365)
    if "dividends" in chosen:
        model = models.WithDividends(
            base=model, dividends=_dividends(random, contract, model, edge)
        )
    return contract, model


def _dates(random: np.random.Generator, contract: Any, most: int) -> tuple[float, ...]:
    """Some of the contract's fixings, or dates of their own."""
    count, fixings = random.integers(1, most + 1), getattr(contract, "fixings", None)
    if fixings and fixings[-1] > 0 and random.random() < 0.5:
        return tuple(np.unique(random.choice([t for t in fixings if t > 0], count)))
    return tuple(contract.expiry * np.unique(random.integers(1, 61, count)) / 60)


def _exercise(random: np.random.Generator, contract: Any) -> lb.EarlyExercise:
    if random.random() < 0.4:
        return lb.EarlyExercise(times=_dates(random, contract, 8))
    return lb.EarlyExercise(start=contract.expiry * float(random.choice([0, 0, random.random()])))


def _barrier(random: np.random.Generator, contract: Any, model: Any) -> lb.Barrier:
    spread = min(model.volatility(contract.expiry) * math.sqrt(contract.expiry), 1.0)
    side = int(random.choice([-1, 1]))
    return lb.Barrier(
        barrier_type=("down", "up")[side > 0] + ("_out", "_in")[random.integers(2)],
        level=model.spot * math.exp(side * spread * random.uniform(0.05, 1.5)),
        end=contract.expiry,
        times=_dates(random, contract, 12) if random.random() < 0.8 else None,
        rebate=model.spot * float(random.choice([0, 0.03])),
    )


def _dividends(random: np.random.Generator, contract: Any, model: Any, edge: bool) -> Any:
    times = _dates(random, contract, 4)
    sizes = random.uniform(0.002, 0.15 if edge else 0.03, len(times))
    if random.random() < 0.3:
        return models.Dividends(times=times, fractions=tuple(sizes))
    return models.Dividends(times=times, amounts=tuple(model.spot * sizes))


def _continuous(contract: lb.Asian) -> lb.ContinuousAsian:
    shared = ("kind", "option_type", "expiry", "strike", "multiplier", "geometric")
    past_time = contract.expiry * contract.past_count / 30
    terms = {name: getattr(contract, name) for name in shared}
    return lb.ContinuousAsian(**terms, past_average=contract.record, past_time=past_time)


def _two_window(random: np.random.Generator, expiry: float, spot: float, spread: float) -> Any:
    turn, opens = expiry * np.sort(random.uniform(0.03, 0.95, 2))
    early, late = (int(random.choice([1, 3, 5, 12, 20])) for _ in range(2))
    past = spot * np.exp(spread * random.uniform(-0.3, 0.3, random.choice([0, 0, 2])))
    first, second = random.choice(STATISTIC_NAMES, 2).tolist()
    return lb.TwoWindow(
        expiry=expiry,
        option_type=("call", "put")[random.integers(2)],
        in_window=window_statistic(first, np.linspace(0, turn, early + 1)[1:], past.tolist()),
        out_window=window_statistic(second, np.linspace(opens, expiry, late + 1)[1:]),
        multiplier=math.exp(spread * random.uniform(-0.6, 0.6)),
        relative=bool(random.integers(2)),
    )


@dataclass(frozen=True)
class Ladder:
    """An option struck at the first of the `rungs`, that locks in each other rung reached."""

    rungs: tuple[float, ...]

    def __call__(self, spot: Any, extremum: Any) -> Any:
        strike, *others = self.rungs
        side = math.copysign(1.0, others[0] - strike)
        locked = [side * (rung - strike) * (side * (extremum - rung) >= 0) for rung in others]
        return np.max([side * (spot - strike), *locked], axis=0)


def _payoff(random: np.random.Generator, contract: Any, spot: float, spread: float) -> Any:
    side = int(random.choice([-1, 1]))
    rungs = tuple((spot * np.exp(side * spread * np.sort(random.uniform(0, 1.5, 3)))).tolist())
    fixings = getattr(contract, "fixings", None)
    return lb.PayoffLookback(
        function=Ladder(rungs),
        side=side,
        expiry=contract.expiry,
        fixings=fixings[:260] if fixings else None,
        breakpoints=rungs if random.random() < 0.7 else (),
    )
