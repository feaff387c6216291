"""Try to break the promise that a price is within its tolerance, or comes with a warning.

Each random contract goes to `auto` at a tolerance of 1e-4, 1e-5 or 1e-6, and three in ten also to
another engine that applies. Each price is judged by a different method, asked for a hundredth of
the tolerance. Grid methods are slow at tight tolerances, so as judges they go no further than
--finest, and by name they are tried at ten times that. The judge's own estimate widens the test; a
simulation is allowed four standard errors.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from random_cases import MODELS, draw
from threadpoolctl import threadpool_limits

import lbframework as lb

FAULTS = ("crash", "silent miss", "uncovered")
GRID_METHODS = ("ctmc", "chain_transform", "finite_difference", "numeraire_pde", "wiener_hopf")


@dataclass(frozen=True)
class Trial:
    """`verdict` is one of `FAULTS`, "covered", "unjudged" or "refused"."""

    seed: int
    asked: str
    ordinary: bool
    verdict: str
    engine: str = ""
    warned: bool = False
    sharp: bool = False
    """The judge was within the tolerance, so that a miss would show."""
    seconds: float = 0.0
    detail: str = ""


def _margin(result: lb.Result) -> float:
    return (result.error_estimate or 0.0) * (4 if result.statistical else 1)


def _verdict(result: lb.Result, judge: Any, tolerance: float, warned: bool) -> str:
    if not isinstance(judge, lb.Result):
        return "unjudged" if judge is None else "crash"
    error = abs(result.value - judge.value) - _margin(judge) - 1e-13 * result.value
    if error <= _margin(result):
        return "covered"
    return "silent miss" if error > tolerance and not warned else "uncovered"


def _describe(outcome: Any, spot: float) -> str:
    if not isinstance(outcome, lb.Result):
        return repr(outcome)[:200]
    return f"{outcome.engine} {outcome.value / spot:.9g} +/- {_margin(outcome) / spot:.1e}"


def trials(
    seed: int, finest: float = 1e-5, models: dict[str, float] = MODELS, whole: bool = False
) -> Iterator[Trial]:
    contract, model, ordinary = draw(seed, models)
    random = np.random.default_rng([seed, 1])
    tolerance, second = float(random.choice([1e-4, 1e-5, 1e-6])), random.random() < 0.3
    auto: Any = lb.make_engine("auto", tolerance=tolerance)
    able = [engine.name for engine in auto.candidates(contract, model)]
    if not able:
        yield Trial(seed, "auto", ordinary, "refused")
        return
    # Simulation gets a fixed budget, but in a `whole` run auto's ordinary prices take their time.
    steps = len(getattr(contract, "fixings", None) or ()) + 20
    paths = int(np.clip(1e6 / steps / model.sampling_cost(0.0), 1024, 16384))

    @cache
    def price(name: str, tolerance: float) -> tuple[Any, float]:
        if name == "monte_carlo" or (able == ["monte_carlo"] and not (ordinary and whole)):
            engine = lb.make_engine("monte_carlo", tolerance=tolerance, paths=paths)
        else:
            engine = lb.make_engine(name, tolerance=tolerance)
        start = time.perf_counter()
        try:
            return engine.evaluate(contract, model), time.perf_counter() - start
        except Exception as error:
            return error, 0.0

    for name in ["auto", *([str(random.choice(able[1:]))] if able[1:] and second else [])]:
        if name in GRID_METHODS:
            tolerance = min(max(tolerance, 10 * finest), 1e-3)
        result, seconds = price(name, tolerance)
        if isinstance(result, Exception) or not 0 <= result.value < math.inf:
            yield Trial(seed, name, ordinary, "crash", name, detail=repr(result)[:300])
            continue
        warned = any(isinstance(warning, lb.AccuracyWarning) for warning in result.warnings)
        rival = next((e for e in able if e not in (result.engine, "continuity_correction")), None)
        judge = rival and price(rival, max(tolerance / 100, finest * (rival in GRID_METHODS)))[0]
        absolute = tolerance * model.spot
        yield Trial(
            seed,
            name,
            ordinary,
            _verdict(result, judge, absolute, warned),
            result.engine,
            warned,
            isinstance(judge, lb.Result) and _margin(judge) <= absolute,
            seconds,
            f"at {tolerance:g} {_describe(result, model.spot)}, {_describe(judge, model.spot)}",
        )


def _run(finest: float, models: dict[str, float], seed: int) -> list[Trial]:
    with threadpool_limits(1):
        return list(trials(seed, finest, models, whole=True))


def _worth_a_line(trial: Trial) -> bool:
    warned = trial.warned and trial.ordinary and trial.asked == "auto"
    return trial.verdict in FAULTS or trial.seconds > 15 or (warned and trial.verdict != "unjudged")


def _print_summary(every: list[Trial]) -> None:
    priced = [trial for trial in every if trial.verdict != "refused"]
    columns = ("Prices", "Judged", "Sharply", "Uncovered", "Silent misses", "Crashes", "Slowest, s")
    print("\n| Engine | " + " | ".join(columns) + " |\n" + "|---" * 8 + "|")
    for name in [*sorted({trial.engine for trial in priced}), None]:
        ours = [trial for trial in priced if name in (trial.engine, None)]
        counts = Counter(trial.verdict for trial in ours)
        cells = (
            f"`{name}`" if name else "All",
            len(ours),
            len(ours) - counts["unjudged"] - counts["crash"],
            sum(trial.sharp for trial in ours),
            *(counts[fault] for fault in reversed(FAULTS)),
            round(max(trial.seconds for trial in ours)),
        )
        print("| " + " | ".join(map(str, cells)) + " |")
    ordinary = [trial for trial in priced if trial.asked == "auto" and trial.ordinary]
    warned = Counter(trial.engine for trial in ordinary if trial.warned)
    print(f"\nauto refused {len(every) - len(priced)} contracts.")
    print(f"It warned of {warned.total()} of {len(ordinary)} ordinary ones: {dict(warned)}.")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--finest", type=float, default=1e-5)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = parser.parse_args()
    run = partial(_run, options.finest, {name: MODELS[name] for name in options.models})
    every: list[Trial] = []
    with ProcessPoolExecutor(options.workers) as executor:
        for found in executor.map(run, range(options.first, options.first + options.count)):
            every += found
            for trial in filter(_worth_a_line, found):
                note = f"{trial.verdict}{', warned' * trial.warned}, {trial.seconds:.1f} s"
                print(f"seed {trial.seed} {trial.asked}: {note}: {trial.detail}", flush=True)
    _print_summary(every)
    return int(any(trial.verdict in ("crash", "silent miss") for trial in every))


if __name__ == "__main__":
    raise SystemExit(main())
