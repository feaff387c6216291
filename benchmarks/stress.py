"""Try to break the promise that a price is within its tolerance, or comes with a warning.

Each random contract goes to `auto` at a tolerance of 1e-4, 1e-5 or 1e-6, and three in ten also to
another engine that applies. Each price is judged by a different method, asked for a hundredth of
the tolerance. Grid methods are slow at tight tolerances, so as judges they go no further than
--finest, and by name they are tried at ten times that. The judge's own estimate widens the test; a
simulation is allowed four standard errors, and is run
again with more paths if it disagrees. --keep adds each fault to a file of explicit contracts,
such as the one that the tests run.

Then --mixes of terms go through every door, before the tests' judge, which shares no code with any
engine.
"""

import argparse
import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from case_files import keep
from judged_mixes import run_mixes
from random_cases import MODELS, draw
from random_terms import SHARES, with_further_terms
from threadpoolctl import threadpool_limits

import lbframework as lb

FAULTS = ("crash", "silent miss", "uncovered")
# In seconds. It keeps a run from spending most of its time on a few slow judges.
_JUDGES_EFFORT = 1.5
GRID_METHODS = (
    "ctmc",
    "chain_transform",
    "finite_difference",
    "fourier_steps",
    "numeraire_pde",
    "statistic_pde",
    "wiener_hopf",
)


@dataclass(frozen=True)
class Trial:
    """`verdict` is one of `FAULTS`, "covered", "unjudged" or "refused"."""

    label: str
    contract: Any
    model: Any
    asked: str
    tolerance: float
    ordinary: bool
    verdict: str
    engine: str = ""
    warned: bool = False
    sharp: bool = False
    """The judge was within the tolerance, so that a miss would show."""
    seconds: float = 0.0
    detail: str = ""


def _margin(result: lb.Result) -> float:
    return result.error_bound or 0.0


def _least(contract: Any, result: lb.Result) -> float:
    """No engine knows that a user's payoff function is never negative."""
    return 0.0 if contract.never_negative else -_margin(result)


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


@lru_cache(maxsize=16)
def price(
    contract: Any, model: Any, name: str, tolerance: float, budget: bool
) -> tuple[Any, float]:
    """A result or an exception, and the seconds taken. On a `budget` a simulation is short."""
    engine = lb.make_engine(name, tolerance=tolerance)
    if budget and (name == "monte_carlo" or _able(contract, model, tolerance) == ["monte_carlo"]):
        steps = len(contract.events) + 20
        paths = int(np.clip(1e6 / steps / model.between_dividends.sampling_cost(0.0), 1024, 16384))
        engine = lb.make_engine("monte_carlo", tolerance=tolerance, paths=paths)
    elif name != "auto":
        engine = engine._with_effort(_JUDGES_EFFORT)
    start = time.perf_counter()
    try:
        return engine.evaluate(contract, model), time.perf_counter() - start
    except Exception as error:
        return error, 0.0


def _able(contract: Any, model: Any, tolerance: float) -> list[str]:
    auto: Any = lb.make_engine("auto", tolerance=tolerance)
    return [engine.name for engine in auto.candidates(contract, model)]


def judged(
    label: str,
    contract: Any,
    model: Any,
    name: str,
    tolerance: float,
    finest: float = 1e-5,
    ordinary: bool = False,
    by_itself: bool = False,
) -> Trial:
    """Price by the engine `name`, and judge by another method or `by_itself` at a finer tolerance.

    Only an `ordinary` contract that `auto` must simulate is given the time that a user's would be.
    """
    trial = partial(Trial, label, contract, model, name, tolerance, ordinary)
    result, seconds = price(contract, model, name, tolerance, not (ordinary and name == "auto"))
    if isinstance(result, lb.UnsupportedError):
        return trial("refused")
    if isinstance(result, Exception) or not _least(contract, result) <= result.value < math.inf:
        return trial("crash", name, detail=repr(result)[:300])
    if faults := [w for w in result.warnings if isinstance(w, lb.PluginWarning)]:
        return trial("crash", name, detail=str(faults[0])[:300])
    warned = any(isinstance(warning, lb.AccuracyWarning) for warning in result.warnings)
    passed_over = result.engine, "continuity_correction"
    others = [e for e in _able(contract, model, tolerance) if e not in passed_over]
    judge = None
    for rival in [result.engine] if by_itself else others:
        finer = max(tolerance / 100, finest * (rival in GRID_METHODS))
        outcome = price(contract, model, rival, finer, True)[0]
        if not isinstance(outcome, lb.UnsupportedError):
            judge = outcome
            break
    absolute = tolerance * contract.tolerance_unit(model.spot)
    if _verdict(result, judge, absolute, warned) != "covered" and getattr(judge, "statistical", 0):
        # A short simulation misjudges its own error on rare payoffs, so a long one decides.
        paths = 32 * judge.details.get("paths", 16384)
        judge = lb.make_engine("monte_carlo", paths=paths, seed=1).evaluate(contract, model)
    return trial(
        _verdict(result, judge, absolute, warned),
        result.engine,
        warned,
        isinstance(judge, lb.Result) and _margin(judge) <= absolute,
        seconds,
        f"at {tolerance:g} {_describe(result, model.spot)}, {_describe(judge, model.spot)}",
    )


def trials(
    seed: int,
    finest: float = 1e-5,
    models: dict[str, float] = MODELS,
    whole: bool = False,
    shares: dict[str, float] = SHARES,
) -> Iterator[Trial]:
    contract, model, ordinary = draw(seed, models)
    contract, model = with_further_terms(seed, contract, model, shares)
    random = np.random.default_rng([seed, 1])
    tolerance, second = float(random.choice([1e-4, 1e-5, 1e-6])), random.random() < 0.3
    able = _able(contract, model, tolerance)
    for name in ["auto", *([str(random.choice(able[1:]))] if able[1:] and second else [])]:
        if name in GRID_METHODS:
            tolerance = min(max(tolerance, 10 * finest), 1e-3)
        yield judged(f"seed {seed}", contract, model, name, tolerance, finest, ordinary and whole)


def _run(
    finest: float, whole: bool, models: dict[str, float], shares: dict[str, float], seed: int
) -> list[Trial]:
    with threadpool_limits(1):
        return list(trials(seed, finest, models, whole, shares))


def _worth_a_line(trial: Trial) -> bool:
    return trial.verdict in FAULTS or trial.seconds > 7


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
            f"{max(trial.seconds for trial in ours):.1f}",
        )
        print("| " + " | ".join(map(str, cells)) + " |")
    auto = [trial for trial in every if trial.asked == "auto"]
    print(f"\nauto refused {sum(t.verdict == 'refused' for t in auto)} of {len(auto)} contracts.")
    seconds = sorted(trial.seconds for trial in auto)
    print(f"Its slowest prices took {', '.join(f'{s:.1f}' for s in seconds[-8:])} s.")
    ordinary = [t for t in auto if t.ordinary and t.verdict != "refused"]
    for tolerance in sorted({trial.tolerance for trial in ordinary}):
        ours = [trial for trial in ordinary if trial.tolerance == tolerance]
        for name, some in (("ordinary", ours), ("plain", list(filter(_is_plain, ours)))):
            warned = Counter(trial.engine for trial in some if trial.warned)
            print(f"At {tolerance:g}: {warned.total()} of {len(some)} {name} warned {dict(warned)}")


def _is_plain(trial: Trial) -> bool:
    """A European call or put on an extremum or a mean, without a barrier, a cap or dividends."""
    further = {"payoff", "barrier", "early_exercise", "lb:barrier_dates", "lb:cap", "lb:two_window"}
    return further.isdisjoint(trial.contract.features) and not trial.model.dated_dividends


def run_all(run: Callable[[int], list[Trial]], options: argparse.Namespace) -> int:
    """Run the seeds that `options` name, print the faults and a summary, and keep the faults."""
    every: list[Trial] = []
    deadline = time.monotonic() + 60 * options.minutes
    with ProcessPoolExecutor(options.workers) as executor:
        for found in executor.map(run, range(options.first, options.first + options.count)):
            every += found
            for trial in filter(_worth_a_line, found):
                note = f"{trial.verdict}{', warned' * trial.warned}, {trial.seconds:.1f} s"
                print(f"{trial.label} {trial.asked}: {note}: {trial.detail}", flush=True)
                if options.keep and trial.verdict in FAULTS:
                    case = {"contract": trial.contract, "model": trial.model}
                    keep(options.keep, engine=trial.asked, tolerance=trial.tolerance, **case)
            if time.monotonic() > deadline:
                print(f"Out of time after {found[-1].label}.")
                executor.shutdown(cancel_futures=True)
                break
    _print_summary(every)
    return int(any(trial.verdict in ("crash", "silent miss") for trial in every))


def arguments(description: str, count: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--count", type=int, default=count)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--minutes", type=float, default=math.inf, help="stop early after these")
    parser.add_argument("--keep", type=Path, help="a file to which each fault's contract is added")
    return parser


def main() -> int:
    parser = arguments(__doc__, 5000)
    parser.add_argument("--finest", type=float, default=1e-5)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--terms", nargs="+", choices=SHARES, default=[], help="add to every case")
    parser.add_argument("--patient", action="store_true", help="let simulations run their course")
    parser.add_argument("--mixes", type=int, default=200, help="how many go before the judge")
    options = parser.parse_args()
    models, shares = (
        {n: MODELS[n] for n in options.models},
        SHARES | dict.fromkeys(options.terms, 1.0),
    )
    run, mixes = partial(_run, options.finest, options.patient, models, shares), options.mixes
    failed = options.count and run_all(run, options)
    if mixes:
        failed |= run_mixes(range(options.first, options.first + mixes), options.workers)
    return failed


if __name__ == "__main__":
    raise SystemExit(main())
