"""Each engine's six Greeks against high-accuracy bumps of another engine, or of itself.

python benchmarks/greeks.py [ENGINE ...] prints each engine's worst gap, over the natural scale.
"""

import sys
from dataclasses import replace
from functools import cache
from typing import Any

import lbframework as lb
from lbframework.pricing.greeks import bumped_greeks, natural_scales
from lbframework.results import GREEKS
from lbframework.testing.cases import BLACK_SCHOLES, CONTRACTS, MODELS

TODAY_FIXES = (0.0, 0.2, 0.4, 0.6)
CASES = {
    **CONTRACTS,
    "fixing today, on the extremum": replace(
        CONTRACTS["floating put"], expiry=0.6, fixings=TODAY_FIXES, extremum=100.0
    ),
    "fixing today, beyond it": replace(
        CONTRACTS["fixed call"], expiry=0.6, fixings=TODAY_FIXES, strike=90.0, extremum=95.0
    ),
    "asian fixing today": replace(CONTRACTS["asian"], expiry=0.6, fixings=TODAY_FIXES),
}
EXACT = (
    "analytic",
    "quadrature",
    "duality",
    "integral",
    "contour",
    "geometric",
    "exercise_premium",
)
UNDER_EVERY_MODEL = ("floating put", "asian", "between fixings", "fixing today, on the extremum")


def _own_greeks(name: str, contract: Any, model: Any, tolerance: float | None) -> Any:
    engine = lb.make_engine(name, tolerance=tolerance)
    return engine.add_greeks(contract, model, engine.evaluate(contract, model), GREEKS).greeks


@cache
def _bumped(name: str, contract: Any, model: Any) -> Any:
    engine = lb.make_engine(name, tolerance=1e-9)
    return bumped_greeks(lambda c, m: engine.evaluate(c, m).value, contract, model, GREEKS, 0.03)


def worst_gap(name: str, contract: Any, model: Any, tolerance: float | None = None) -> Any:
    """The largest gap and the Greek that has it."""
    auto: Any = lb.make_engine("auto", tolerance=1e-10)
    able = [engine.name for engine in auto.candidates(contract, model)]
    exact = sorted((e for e in able if e in EXACT), key=lambda e: e == name)
    if exact:
        expected = _bumped(exact[0], contract, model)
    else:
        rival = next((e for e in able if e not in (name, "monte_carlo")), name)
        expected = _own_greeks(
            rival,
            contract,
            model,
            1e-8 if rival == "trinomial" else (tolerance or 1e-6) / (1 + 4 * (rival == name)),
        )
    greeks, scales = _own_greeks(name, contract, model, tolerance), natural_scales(contract, model)
    return max((abs(greeks[k] - expected[k]) / scales[k], k) for k in GREEKS)


def main() -> None:
    pairs = [(case, BLACK_SCHOLES) for case in CASES]
    pairs += [(case, model) for model in MODELS for case in UNDER_EVERY_MODEL]
    print("| Engine | Cases | Within 1e-4 | Worst gap | Where |\n" + "|---" * 5 + "|")
    for name in sys.argv[1:] or [name for name in lb.available_engines() if name != "auto"]:
        engine = lb.make_engine(name)
        gaps = [
            (*worst_gap(name, CASES[case], model), case, model.name)
            for case, model in pairs
            if not engine.refusal(CASES[case], model)
        ]
        gap, *where = max(gaps)
        within = sum(found[0] < 1e-4 for found in gaps)
        print(f"| `{name}` | {len(gaps)} | {within} | {gap:.0e} | {', '.join(where)} |", flush=True)


if __name__ == "__main__":
    main()
