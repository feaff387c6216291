"""Further terms for a random contract and model: dividends, dated barriers and early exercise."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

import lbframework as lb
from lbframework import models

EXERCISABLE = ("black_scholes", "merton", "kou", "hyper_exponential", "regime_switching")
EXERCISABLE += ("cev", "cev_merton", "cev_kou", "local_volatility")
SHARES = {"dividends": 0.1, "barrier": 0.06, "exercise": 0.05}
"""How often each is added."""


def with_further_terms(
    seed: int, contract: Any, model: Any, shares: dict[str, float] = SHARES
) -> tuple[lb.Contract, models.Model]:
    random = np.random.default_rng([seed, 2])
    chosen = {name for name, share in shares.items() if random.random() < share}
    edge = seed % 2 == 1
    if isinstance(contract, lb.Lookback | lb.Asian):
        if "exercise" in chosen and model.name in EXERCISABLE and not contract.barrier:
            contract = replace(contract, exercise=_exercise(random, contract))
        elif "barrier" in chosen and not contract.exercise:
            contract = replace(contract, barrier=_barrier(random, contract, model))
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
