"""Buckets, and the commands of a desk."""

import contextlib
import io
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql
from desk_markets import DAYS, index_volatility, process_on
from timing import Call, Line, race
from workloads import TODAY, against_yardstick, workload, yardstick

import lbframework as lb
from lbframework.cli.main import main

EXAMPLES = Path(__file__).parent.parent / "examples"
STRIKES = (50, 60, 70, 80, 85, 90, 95, 100, 105, 110, 115, 120, 130, 150)
PILLARS = (37, 100, 191, 365)
BUMP = 1e-4


@workload("G1")
def every_bucket() -> Iterator[Line]:
    """The error is that of the four largest, as a share of the largest."""
    dates = [TODAY + days for days in PILLARS]
    quotes = np.array([[index_volatility(days / 365, k) for k in STRIKES] for days in PILLARS])

    def put(quotes: Any, tolerance: float) -> Any:
        table = ql.Matrix(quotes.T.tolist())
        surface = ql.BlackVarianceSurface(TODAY, ql.TARGET(), dates, STRIKES, table, DAYS)
        surface.enableExtrapolation()
        fixings = ql.TARGET().businessDayList(TODAY + 1, dates[-1])
        payoff, exercise = ql.FloatingTypePayoff(ql.Option.Put), ql.EuropeanExercise(dates[-1])
        option = lb.DiscreteFloatingLookbackOption(105.0, fixings, payoff, exercise)
        option.setPricingEngine(lb.make_engine("auto", process_on(surface), tolerance=tolerance))
        return option

    def vegas(nudge: float) -> Any:
        return lb.buckets(put(quotes * nudge, 1e-5), dates, STRIKES).vega.ravel()

    largest = np.argsort(-np.abs(vegas(1.0)))[:4]
    bumps = BUMP * np.eye(quotes.size)[largest].reshape(-1, *quotes.shape)
    moved = [put(quotes + bump, 1e-7).NPV() - put(quotes - bump, 1e-7).NPV() for bump in bumps]
    exact = np.array(moved) / (2 * BUMP)

    def error(nudge: float) -> float:
        return float(np.abs(vegas(nudge)[largest] - exact).max() / np.abs(exact).max())

    yield against_yardstick("fit, daily put, 56 vega buckets and the rhos", error, 1 / 70, 1e-2)


def command(*words: str) -> Call:
    """On the example book. It reads and fits the market on every call."""
    book = [str(EXAMPLES / "trades.csv"), "--market", str(EXAMPLES / "market")]

    def call(_: float) -> float:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            return math.inf if main([*words, *book, "--valuation-date", TODAY.ISO()]) else 0.0

    return call


@workload("R1")
def risk_and_report() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        report = command("report", "--output", f"{folder}/report.html")
        *ours, greeks = race(command("risk"), report, command("price", "--greeks"), rounds=3)
    yield Line("`risk` on the example book", ours[0], "`price --greeks`", greeks, 1 / 3, 1e-6)
    yield Line("`report` on the example book", ours[1], "U", *race(yardstick), 1 / 400, 1e-6)
