"""Look for wrong prices where they hide: at kinks and at exercise boundaries.

Each seed draws a market and a contract, and moves one term in small steps across a point at which
the price or a method's integrand kinks. One engine prices every step, and is judged twice: by
itself at a hundredth of the tolerance, and by another method.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from random_cases import model_named
from stress import GRID_METHODS, Trial, arguments, judged, run_all
from threadpoolctl import threadpool_limits

import lbframework as lb

MODELS = ("black_scholes",) * 4 + ("curves", "kou", "cgmy", "cev", "regime_switching")
# Distances from the kink, in log price. Each seed takes one of each size, on either side.
SIZES = (1e-7, 1e-4, 2e-3, 1e-2, 4e-2)
Sweep = Callable[[float], tuple[Any, Any]]


def _lookback(random: np.random.Generator, expiry: float, spread: float) -> lb.Lookback:
    kind, side = str(random.choice(["floating", "fixed"])), int(random.choice([1, -1]))
    count = int(random.choice([0, 0, 3, 12]))
    early = random.random() < 0.3
    end = expiry * (random.uniform(0.4, 0.95) if early else 1.0)
    return lb.Lookback(
        kind=kind,
        option_type="call" if (side > 0) == (kind == "fixed") else "put",
        expiry=expiry,
        strike=100 * math.exp(spread * random.uniform(-0.5, 0.5)) if kind == "fixed" else None,
        extremum=100 * math.exp(side * spread * random.uniform(0.05, 0.6)),
        fixings=tuple(end * np.arange(1, count + 1) / count) if count else None,
        window_end=None if count else end,
    )


def _boundary(contract: lb.Lookback, model: Any) -> float | None:
    result = lb.make_engine("numeraire_pde", tolerance=1e-5).evaluate(contract, model)
    ratio = result.details["exercise_boundary"][0, 1]
    return None if math.isnan(ratio) else 100 * ratio


def sweep(seed: int) -> tuple[str, Sweep]:
    """A name, and the contract and model at each distance from the kink."""
    random = np.random.default_rng([seed, 2])
    expiry, sigma = math.exp(random.uniform(-1.5, 1.3)), random.uniform(0.12, 0.45)
    market = {
        "spot": 100.0,
        "rate": random.uniform(-0.01, 0.1),
        "dividend": random.uniform(0, 0.06),
    }
    model = model_named(random, str(random.choice(MODELS)), market, sigma, expiry, False)
    spread = sigma * math.sqrt(expiry)
    base = _lookback(random, expiry, spread)
    floating = replace(
        base, kind="floating", strike=None, option_type=("call", "put")[base.side > 0]
    )
    side, record = base.side, base.extremum or 100.0
    where = side if random.random() < 0.8 else -side
    barrier = lb.Barrier(
        barrier_type=("down", "up")[where > 0] + str(random.choice(["_out", "_in"])),
        level=100 * math.exp(where * spread * random.uniform(0.65, 1.5)),
        end=expiry * float(random.choice([1, 1, random.uniform(0.3, 0.9)])),
    )
    multiplier = math.exp(spread * random.uniform(-0.5, 0.5))
    shifted = replace(floating, multiplier=multiplier, barrier=barrier)
    sweeps: dict[str, Sweep] = {
        "spot across the record": lambda d: (base, replace(model, spot=record * math.exp(d))),
        "multiplier across 1": lambda d: (replace(floating, multiplier=math.exp(d)), model),
        "multiplier across record over spot": lambda d: (
            replace(floating, multiplier=record / 100 * math.exp(d)),
            model,
        ),
        "barrier across the record": lambda d: (
            replace(
                base,
                barrier=replace(
                    barrier, level=100 * (record / 100) ** (side * where) * math.exp(d)
                ),
            ),
            model,
        ),
        "barrier towards the spot": lambda d: (
            replace(base, barrier=replace(barrier, level=100 * math.exp(where * (abs(d) + 1e-5)))),
            model,
        ),
        "record across multiplier times barrier": lambda d: (
            replace(shifted, extremum=multiplier * barrier.level * math.exp(d)),
            model,
        ),
        "barrier, with a multiplier": lambda d: (
            replace(shifted, barrier=replace(barrier, level=barrier.level * math.exp(5 * d))),
            model,
        ),
    }
    if seed % 4 == 0:
        count = len(base.fixings or ())
        fixings = tuple(expiry * np.arange(1, count + 1) / count) if count else None
        american = replace(floating, multiplier=multiplier, fixings=fixings, window_end=None)
        american = replace(american, exercise=lb.EarlyExercise())
        plain = lb.models.BlackScholes(**market, sigma=sigma)
        if edge := _boundary(american, plain):
            return "record across the exercise boundary", lambda d: (
                replace(american, extremum=edge * math.exp(d)),
                plain,
            )
    name = list(sweeps)[random.integers(len(sweeps))]
    return name, sweeps[name]


def trials(seed: int) -> list[Trial]:
    name, at = sweep(seed)
    random = np.random.default_rng([seed, 3])
    auto: Any = lb.make_engine("auto")
    engines = [engine.name for engine in auto.candidates(*at(0.01)) if engine.name != "monte_carlo"]
    engine = str(random.choice(engines or ["auto"]))
    slow = engine in GRID_METHODS and engine != "numeraire_pde"
    tolerance = float(random.choice([1e-4, 1e-5] if slow else [1e-5, 1e-6]))
    found = []
    with threadpool_limits(1):
        for size in SIZES:
            distance = size * random.uniform(0.5, 1.5) * random.choice([1, -1])
            case = f"seed {seed}, {name}, {distance:+.1e}:", *at(distance), engine, tolerance
            found += [
                judged(*case, 1e-6 if slow or not by_itself else 1e-8, by_itself=by_itself)
                for by_itself in (True, False)
            ]
    return found


if __name__ == "__main__":
    raise SystemExit(run_all(trials, arguments(__doc__, 400).parse_args()))
