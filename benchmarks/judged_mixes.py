"""Take seeded mixes of terms through every door, before a judge that shares no code with them.

The mixes, the doors and the judge are those of the tests. A fault is a price that is further from
the judge's, or from the same trade's at another door, than their two margins; or an error.
"""

import statistics
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

sys.path.append(str(Path(__file__).parent.parent / "tests"))

from doors import DOORS, Hearing, hear
from mixes import mix

_TOLERANCE = 1e-4
# Seconds for one price. Each mix is priced at seven doors.
_EFFORT = 0.5


def _heard(seed: int) -> tuple[Hearing, float, str]:
    """The hearing, the judge's margin as a share of the spot, and the mix in words."""
    trade, market, terms = mix(seed)
    with threadpool_limits(1):
        hearing = hear(trade, market, tolerance=_TOLERANCE, effort=_EFFORT)
    margin = hearing.verdict.margin / (1.0 if trade.relative else market.spot)
    return hearing, margin, f"{trade.kind} under {market.model} with {', '.join(terms)}"


def run_mixes(seeds: range, workers: int) -> int:
    """Print the faults and a summary; return 1 if there was a fault."""
    margins, priced, warned, faults = [], Counter(), Counter(), Counter()
    with ProcessPoolExecutor(workers) as executor:
        for seed, (hearing, margin, words) in zip(seeds, executor.map(_heard, seeds)):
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
