"""Try to break the promise that a price is within its tolerance, or comes with a warning.

Each random contract goes to `auto`, and three in ten also to another engine that applies. Each
price is judged by a different method, asked for a hundredth of the tolerance. Grid methods are slow
at tight tolerances, so as judges they go no further than --finest, and are themselves tried at ten
times that. The judge's own estimate widens the test; a simulation is allowed four standard errors.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from random_cases import MODELS, draw
from threadpoolctl import threadpool_limits

import lbframework as lb

FAULTS = ("crash", "silent miss", "uncovered")
GRID_METHODS = ("ctmc", "finite_difference", "numeraire_pde", "wiener_hopf")


@dataclass(frozen=True)
class Trial:
    """`verdict` is one of `FAULTS`, "covered", "unjudged" or "refused"."""

    seed: int
    engine: str
    ordinary: bool
    verdict: str
    warned: bool = False
    sharp: bool = False
    """The judge was within the tolerance, so that a miss would show."""
    seconds: float = 0.0
    detail: str = ""


def _margin(result: lb.Result) -> float:
    return (result.error_estimate or 0.0) * (4 if result.statistical else 1)


def trials(seed: int, finest: float = 1e-5, models: dict[str, float] = MODELS) -> Iterator[Trial]:
    contract, model, ordinary = draw(seed, models)
    random = np.random.default_rng([seed, 1])
    tolerance = float(random.choice([1e-4, 1e-5, 1e-6]))
    second = random.random() < 0.3
    auto: Any = lb.make_engine("auto", tolerance=tolerance)
    able = [engine.name for engine in auto.candidates(contract, model)]
    if not able:
        yield Trial(seed, "auto", ordinary, "refused")
        return
    # Simulation gets a fixed budget, so that the run ends in reasonable time.
    steps = (len(getattr(contract, "fixings", None) or ()) + 20) * model.sampling_cost
    paths = int(np.clip(1e6 / steps, 1024, 16384))
    known: dict[tuple[str, float], tuple[Any, float]] = {}

    def price(name: str, tolerance: float) -> tuple[Any, float]:
        simulated = name == "monte_carlo" or (name == "auto" and able == ["monte_carlo"])
        key = ("monte_carlo", 0.0) if simulated else (name, tolerance)
        if key not in known:
            settings = (
                {"paths": paths, "tolerance": 1e-4} if simulated else {"tolerance": tolerance}
            )
            start = time.perf_counter()
            try:
                outcome: Any = lb.make_engine(key[0], **settings).evaluate(contract, model)
            except Exception as error:
                outcome = error
            known[key] = outcome, time.perf_counter() - start
        return known[key]

    for name in ["auto", *([str(random.choice(able[1:]))] if able[1:] and second else [])]:
        slow = (able[0] if name == "auto" else name) in GRID_METHODS
        tolerance = min(max(tolerance, 10 * finest), 1e-3) if slow else tolerance
        result, seconds = price(name, tolerance)
        if isinstance(result, Exception) or not 0 <= result.value < math.inf:
            yield Trial(seed, name, ordinary, "crash", detail=repr(result)[:300])
            continue
        warned = any(isinstance(warning, lb.AccuracyWarning) for warning in result.warnings)
        judges = [judge for judge in able if judge not in (result.engine, "continuity_correction")]
        judge = None
        if judges:
            judge = price(judges[0], max(tolerance / 100, finest * (judges[0] in GRID_METHODS)))[0]
        if not isinstance(judge, lb.Result):
            verdict = "unjudged" if judge is None else "crash"
            yield Trial(
                seed,
                name,
                ordinary,
                verdict,
                warned,
                False,
                seconds,
                f"{result.engine} {judges[:1]} {judge!r}"[:300],
            )
            continue
        error = abs(result.value - judge.value) - _margin(judge) - 1e-13 * result.value
        verdict = "covered" if error <= _margin(result) else "uncovered"
        if error > tolerance * model.spot and not warned and verdict == "uncovered":
            verdict = "silent miss"
        detail = (
            f"{result.engine} {result.value / model.spot:.9g} +/- "
            f"{_margin(result) / model.spot:.1e}, "
            f"{judge.engine} {judge.value / model.spot:.9g} +/- {_margin(judge) / model.spot:.1e}"
        )
        yield Trial(
            seed,
            name,
            ordinary,
            verdict,
            warned,
            _margin(judge) <= tolerance * model.spot,
            seconds,
            detail,
        )


def _run(finest: float, seed: int) -> list[Trial]:
    with threadpool_limits(1):
        return list(trials(seed, finest))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--finest", type=float, default=1e-5)
    options = parser.parse_args()
    every: list[Trial] = []
    with ProcessPoolExecutor(options.workers) as executor:
        for found in executor.map(
            partial(_run, options.finest), range(options.first, options.first + options.count)
        ):
            every += found
            for trial in found:
                if (
                    trial.verdict in FAULTS
                    or trial.seconds > 10
                    or (
                        trial.warned
                        and trial.ordinary
                        and trial.engine == "auto"
                        and trial.verdict != "unjudged"
                    )
                ):
                    note = f"{trial.verdict}{', warned' * trial.warned}, {trial.seconds:.1f} s"
                    print(f"seed {trial.seed} {trial.engine}: {note}: {trial.detail}", flush=True)
    print(
        "\n| Engine | Prices | Judged | Sharply | Uncovered | Silent misses | Crashes | "
        "Ordinary, warned | Slowest, s |"
    )
    print("|---" * 9 + "|")
    for name in sorted({trial.engine for trial in every}):
        ours = [trial for trial in every if trial.engine == name and trial.verdict != "refused"]
        counts, ordinary = (
            Counter(trial.verdict for trial in ours),
            [t.warned for t in ours if t.ordinary],
        )
        print(
            f"| `{name}` | {len(ours)} | "
            f"{len(ours) - counts['unjudged'] - counts['crash']} | {sum(t.sharp for t in ours)} "
            f"| {counts['uncovered']} | {counts['silent miss']} | {counts['crash']} "
            f"| {np.mean(ordinary or [0]):.1%} | {max(t.seconds for t in ours):.0f} |"
        )
    alone = [t for t in every if t.engine == "auto" and t.ordinary and t.verdict != "refused"]
    simulated = sum(t.warned and t.detail.startswith("monte_carlo") for t in alone)
    print(
        f"\nOf {len(alone)} ordinary contracts auto warned of "
        f"{sum(t.warned for t in alone)}; only simulation applies to {simulated} of those."
    )
    return int(any(trial.verdict in ("crash", "silent miss") for trial in every))


if __name__ == "__main__":
    raise SystemExit(main())
