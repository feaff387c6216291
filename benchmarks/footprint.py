"""What importing costs beyond the dependencies, and the memory of two large books."""

import statistics
import subprocess
import sys
from pathlib import Path

IMPORT = """
import time, QuantLib, numpy, scipy.fft, scipy.special
start = time.perf_counter()
import lbframework
print(time.perf_counter() - start)
"""
MILLION = """
import resource, numpy, lbframework
draw = numpy.random.default_rng(1).uniform
columns = {"kind": "floating", "type": "put", "rate": 0.05, "spot": draw(80, 120, 10**6)}
columns |= {name: draw(0.1, 0.5, 10**6) for name in ("sigma", "expiry")}
lbframework.price_book(columns | {"extremum": 1.1 * columns["spot"]})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
SMILES = f"""
import pathlib, resource, sys, tempfile, lbframework
sys.path.insert(0, {str(Path(__file__).parent)!r})
from book_workloads import TODAY, daily_puts, write_market
names = [f"index {{n}}" for n in range(100)]
with tempfile.TemporaryDirectory() as folder:
    write_market(pathlib.Path(folder), names)
    market = dict(market=folder, valuation_date=TODAY.ISO())
    lbframework.price_book(daily_puts(names, 10_000), tolerance=1e-5, greeks=True, **market)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def measure(script: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", script]))


print(f"import: {statistics.median(measure(IMPORT) for _ in range(7)):.3f} s")
print(f"a million closed forms: {measure(MILLION):.0f} MB at the peak")
print(f"10,000 daily puts on 100 smiles, with Greeks: {measure(SMILES):.0f} MB at the peak")
