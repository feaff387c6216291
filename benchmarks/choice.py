"""Whether `auto` is within 2x of the fastest engine that meets 1e-5: choice.py [COUNT]"""

import sys
import time

from random_cases import draw

import lbframework as lb


def seconds(engine, contract, model):
    """The best of three runs, or infinity if the tolerance is missed."""
    times = []
    for _ in range(3):
        start = time.perf_counter()
        if engine.evaluate(contract, model).warnings:
            return float("inf")
        times.append(time.perf_counter() - start)
        if times[0] > 0.3:
            break
    return min(times)


ratios = []
auto = lb.make_engine("auto", tolerance=1e-5)
for seed in range(0, 2 * int(sys.argv[1] if len(sys.argv) > 1 else 100), 2):
    contract, model, _ = draw(seed)
    engines = [
        engine for engine in auto.candidates(contract, model) if engine.name != "monte_carlo"
    ]
    if len(engines) > 1:
        best, name = min((seconds(engine, contract, model), engine.name) for engine in engines[:3])
        ratios.append(seconds(auto, contract, model) / best)
        if ratios[-1] > 2:
            print(
                f"seed {seed}: {ratios[-1]:.1f}x {name}, which takes {1e3 * best:.2f} ms; "
                f"auto tries {engines[0].name}"
            )
print(
    f"{sum(ratio <= 2 for ratio in ratios)} of {len(ratios)} contracts with a choice are within 2x"
)
