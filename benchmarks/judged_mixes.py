"""Take seeded mixes of terms through every door, before a judge that shares no code with them.

The mixes, the doors and the judge are those of the tests. A fault is a price that is further from
the judge's, or from the same trade's at another door, than their two margins; or an error.
"""

import argparse
import statistics
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from doors import DOORS, Hearing, hear
from mixes import MODELS, mix


def _heard(options: argparse.Namespace, seed: int) -> tuple[Hearing, float, str]:
    """The hearing, the judge's margin as a share of the spot, and the mix in words."""
    trade, market, terms = mix(seed, {name: MODELS[name] for name in options.models})
    with threadpool_limits(1):
        hearing = hear(trade, market, tolerance=options.tolerance, effort=options.effort)
    margin = hearing.verdict.margin / (1.0 if trade.relative else market.spot)
    return hearing, margin, f"{trade.kind} under {market.model} with {', '.join(terms)}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--tolerance", type=float, default=1e-4)
    parser.add_argument("--effort", type=float, default=0.5, help="seconds for one price")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    options = parser.parse_args()

    seeds, margins = range(options.first, options.first + options.count), []
    priced, warned, faults = Counter(), Counter(), Counter()
    with ProcessPoolExecutor(options.workers) as executor:
        for seed, (hearing, margin, words) in zip(
            seeds, executor.map(partial(_heard, options), seeds)
        ):
            margins.append(margin)
            priced.update(hearing.prices.keys())
            warned.update(door for door, price in hearing.prices.items() if price.warned)
            faults.update({fault.split(":")[0] for fault in hearing.faults})
            for fault in hearing.faults[:2]:
                print(f"seed {seed}, {words}: {fault[:300]}", flush=True)
    print("\n| Door | Prices | Warned | Faults |\n|---|---|---|---|")
    for door in DOORS:
        print(f"| {door} | {priced[door]:,} | {warned[door]} | {faults[door]} |")
    deciles = statistics.quantiles(margins, n=10)
    print(f"\nThe judge's margin: {deciles[4]:.0e} of the spot at the median, ", end="")
    print(f"and {deciles[8]:.0e} at the ninth decile.")
    return int(bool(faults))


if __name__ == "__main__":
    raise SystemExit(main())
