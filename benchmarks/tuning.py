"""What each fitted constant does: python benchmarks/tuning.py [NAME ...]

Each is tried coarser, as it stands and finer, on the contracts that it was set by, at a tolerance
of 1e-5. A constant stands well if no error exceeds its estimate, and neither neighbour is much
faster. Constants that are times are measured costs, and are not here.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
from desk_workloads import HESTON, SMILE, asian, put
from induction_workloads import (
    AMERICAN_ASIAN,
    AMERICAN_CALL,
    BERMUDAN,
    BLACK_SCHOLES,
    CGMY,
    NOTE,
    PAYING,
    VARIANCE_GAMMA,
    down_and_out,
)

import lbframework as lb
from lbframework_induction.differences import planning as differences
from lbframework_induction.elements import averages, clock, lookbacks, resolution
from lbframework_induction.fourier import planning as fourier
from lbframework_induction.fourier import stretching
from lbframework_monte_carlo import engine as simulation

TOLERANCE, FINENESS = 1e-5, (0.7, 1.0, 1.4)
BERMUDAN_ASIAN = replace(asian(12), exercise=BERMUDAN.exercise)
AMERICAN_PUT = put(12, exercise=lb.EarlyExercise())


def steep_in_its_first_weeks(t: float, prices: Any) -> Any:
    z = np.log(prices / 100) / (0.1 * np.sqrt(t + 0.01))
    return 0.11 * np.exp(0.9 * (1 - np.tanh(z / 1.2 + 2.2)) + 0.4 * (1 + np.tanh(z - 2.5)))


STEEP = lb.models.LocalVolatilityModel(spot=100.0, rate=0.03, function=steep_in_its_first_weeks)


class Constant(NamedTuple):
    """It makes the method finer as it rises, or for a `sense` of -1 as it falls. Of a tuple, one
    `field` is tried."""

    module: Any
    name: str
    sense: int = 1
    field: str | None = None

    def at(self, fineness: float) -> Any:
        value, factor = getattr(self.module, self.name), fineness**self.sense
        if self.field is None:
            return value * factor
        return value._replace(**{self.field: getattr(value, self.field) * factor})


def grid(module: Any, name: str) -> list[Constant]:
    """A `Fineness` has a cell or a number of prices, and a number of levels."""
    prices = (1, "prices") if module is differences else (-1, "cell")
    return [Constant(module, name, *prices), Constant(module, name, 1, "levels")]


FOURIER, DIFFERENCES, ELEMENTS = "fourier_steps", "statistic_pde", "spectral_element"
STUDIES = (
    (
        FOURIER,
        grid(fourier, "MANY_DATES_EXTREMUM"),
        [AMERICAN_CALL, down_and_out(252)],
        [BLACK_SCHOLES],
    ),
    (FOURIER, grid(fourier, "MANY_DATES_MEAN"), [AMERICAN_ASIAN, asian(252)], [BLACK_SCHOLES]),
    (FOURIER, grid(fourier, "FEW_DATES_EXTREMUM"), [BERMUDAN, down_and_out(12)], [BLACK_SCHOLES]),
    (FOURIER, grid(fourier, "FEW_DATES_MEAN"), [BERMUDAN_ASIAN, asian(12)], [BLACK_SCHOLES]),
    (
        FOURIER,
        [*grid(fourier, "PEAKED_EXTREMUM"), Constant(fourier, "REACH")],
        [BERMUDAN, down_and_out(12)],
        [CGMY, VARIANCE_GAMMA],
    ),
    (FOURIER, grid(fourier, "PEAKED_MEAN"), [BERMUDAN_ASIAN, asian(12)], [CGMY]),
    (FOURIER, grid(fourier, "SMOOTH_MEAN"), [asian(252)], [VARIANCE_GAMMA]),
    (FOURIER, [Constant(fourier, "REACH_OF_A_VARIANCE")], [BERMUDAN, NOTE], [HESTON]),
    (
        FOURIER,
        [
            *grid(stretching, "STRETCHED"),
            Constant(stretching, "LAYER", -1),
            Constant(stretching, "BROAD", -1),
        ],
        [put(52)],
        [PAYING],
    ),
    (DIFFERENCES, grid(differences, "SMOOTH_EXTREMUM"), [put(12), put(None)], [SMILE]),
    (DIFFERENCES, grid(differences, "SMOOTH_MEAN"), [asian(12)], [SMILE]),
    (DIFFERENCES, grid(differences, "BOUNDED"), [AMERICAN_PUT, down_and_out(12)], [SMILE]),
    (DIFFERENCES, grid(differences, "BOUNDED_MEAN"), [BERMUDAN_ASIAN], [SMILE]),
    (
        ELEMENTS,
        [Constant(resolution, "DEGREES"), Constant(resolution, "LEVELS"), Constant(clock, "PAIRS")],
        [put(12), put(252), put(None)],
        [SMILE],
    ),
    (ELEMENTS, [Constant(lookbacks, "CLIMB", -1)], [put(52)], [STEEP]),
    (ELEMENTS, [Constant(averages, "CLIMB", -1), Constant(averages, "PEAK")], [asian(52)], [STEEP]),
    (
        ELEMENTS,
        [Constant(averages, "CELL", -1), Constant(resolution, "FREQUENCIES")],
        [asian(12), asian(252)],
        [SMILE],
    ),
)


@cache
def sharp_price(contract: Any, model: Any) -> float:
    return (
        lb.make_engine("auto", tolerance=TOLERANCE / 20, effort=30).evaluate(contract, model).value
    )


def trial(engine: str, pairs: list[tuple[Any, Any]]) -> str:
    """The time for all, the worst error over its estimate and over the tolerance, and warnings."""
    start = time.process_time()
    results = [lb.make_engine(engine, tolerance=TOLERANCE).evaluate(*pair) for pair in pairs]
    seconds = time.process_time() - start
    errors = np.abs([r.value - sharp_price(*pair) for r, pair in zip(results, pairs)])
    covered = errors / [result.error_estimate for result in results]
    met = errors / [TOLERANCE * contract.tolerance_unit(model.spot) for contract, model in pairs]
    warned = sum(bool(result.warnings) for result in results)
    return f"{1e3 * seconds:.0f} | {covered.max():.2f} | {met.max():.2f} | {warned}"


def grid_rows(wanted: set[str]) -> Iterator[str]:
    for engine, constants, contracts, models in STUDIES:
        pairs = [(contract, model) for contract in contracts for model in models]
        for constant in (each for each in constants if not wanted or each.name in wanted):
            trial(engine, pairs)  # it warms up, and finds the sharp prices
            name = ".".join(filter(None, (constant.name, constant.field)))
            for fineness in FINENESS:
                with patch.object(constant.module, constant.name, constant.at(fineness)):
                    yield f"| {name} | {fineness:g} | {trial(engine, pairs)} |"


def heston_biases() -> Iterator[str]:
    """What `HESTON_BIAS` would have to be for each contract, with one step to a fixing."""
    engine = lb.make_engine("monte_carlo", tolerance=2e-5)
    for xi, kappa, rho in ((0.9, 1.5, -0.7), (1.5, 1.0, -0.9), (0.5, 8.0, -0.5), (0.8, 2.0, 0.4)):
        model = replace(HESTON, heston_xi=xi, heston_kappa=kappa, heston_rho=rho)
        for contract in (put(52), asian(52)):
            exact, times = sharp_price(contract, model), np.append(0.0, contract.fixings)
            scale = model.spot * simulation.known_bias(contract, model, times)
            scale /= simulation.HESTON_BIAS
            with (
                patch.object(simulation, "HESTON_BIAS", 0.0),
                patch.object(type(model), "sampling_steps", lambda self, expiry: 52),
            ):
                result = engine.evaluate(contract, model)
            bias, noise = abs(result.value - exact) / scale, result.error_estimate / scale
            yield f"{contract.kind}, xi {xi}, kappa {kappa}, rho {rho}: {bias:.4f} ± {noise:.4f}"


def main() -> None:
    wanted = set(sys.argv[1:])
    print("| Constant | Fineness | ms | Error over estimate | Over tolerance | Warnings |")
    print("|---" * 6 + "|")
    for row in grid_rows(wanted):
        print(row, flush=True)
    if not wanted or "HESTON_BIAS" in wanted:
        print(f"\nHESTON_BIAS is {simulation.HESTON_BIAS}", *heston_biases(), sep="\n")


if __name__ == "__main__":
    main()
