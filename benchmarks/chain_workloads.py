"""From an invented option chain to prices: workloads H1 and H2."""

import sys
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

from timing import Call, Line, race
from workloads import against_yardstick, workload

import lbframework as lb

sys.path.append(str(Path(__file__).parent.parent / "tests"))
import chains


@workload("H1")
def chain_to_prices() -> Iterator[Line]:
    """The error is the estimate, since the fitted model has no other price."""
    trades = [chains.PUT, chains.PUT | {"kind": "asian", "type": "call", "strike": 100}]
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", lb.BookNotice)
        folder = chains.with_chain(Path(name), chains.quotes(seed=1, step=0.05))

        def call(nudge: float) -> float:
            book = lb.price_book(trades, market=folder, valuation_date=chains.TODAY)
            return float(book["error_estimate"].max() / chains.SPOT)

        yield against_yardstick("chain: read, fit, daily put and Asian", call, 1 / 200, 1e-6)


@workload("H2")
def large_chain() -> Iterator[Line]:
    def reading(folder: Path, step: float) -> Call:
        chains.with_chain(folder, chains.quotes(days=range(100, 1100, 10), step=step))

        def call(nudge: float) -> float:
            lb.read_market(folder, chains.TODAY).process("X")
            return 0.0

        return call

    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings():
        warnings.simplefilter("ignore", lb.BookNotice)
        calls = (reading(Path(name, str(step)), step) for step in (0.0071, 0.071))
        large, small = race(*calls, rounds=1)
    yield Line("chain of 200,000 quotes: read and smooth", large, "20,000", small, 1 / 11, 1.0)
