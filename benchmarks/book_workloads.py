"""Books and scenarios: many rows at once."""

import csv
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from desk_markets import PILLARS, STRIKES, index_quotes
from desk_workloads import MARKET, SMILE, frozen_call, put
from timing import Call, Line, Timing, race
from workloads import TODAY, against_yardstick, workload

import lbframework as lb

PUT = {"kind": "floating", "type": "put", "extremum": 105.0}
ASIAN = {"kind": "asian", "type": "call", "strike": 100.0}


def book_call(rows: list[dict[str, Any]], checked: int = 12) -> Call:
    """Some rows are checked against another method, each priced alone."""
    some = slice(None, None, len(rows) // checked + 1)
    exact = np.array(
        [lb.price_book([row], "spectral_element", 1e-7)["npv"][0] for row in rows[some]]
    )

    def call(nudge: float) -> float:
        for row in rows[some]:  # a change to every row would take as long as the prices
            row["sigma"] *= nudge
        book = lb.price_book(rows)
        return math.inf if any(book["message"]) else np.abs(book["npv"][some] - exact).max() / 100

    return call


@workload("D4")
def discrete_book() -> Iterator[Line]:
    random, rows = np.random.default_rng(0), []
    for i in range(10_000):
        row = MARKET | {"sigma": random.uniform(0.15, 0.4), "expiry": random.uniform(0.25, 2)}
        row["fixing_count"] = int(random.choice([12, 52, 252]))
        if i % 2:
            rows.append(row | ASIAN | {"strike": random.uniform(90, 110)})
        else:
            rows.append(row | PUT | {"extremum": random.uniform(100, 115)})
    yield against_yardstick("10,000 puts and Asians", book_call(rows, 25), 1 / 150, 1e-6)


def scenario_lines(name: str, terms: dict[str, Any], most: float) -> Iterator[Line]:
    row = MARKET | terms | {"sigma": 0.25, "expiry": 1.0, "fixing_count": 252}
    spots, sigmas = np.linspace(-0.2, 0.2, 21), np.linspace(-0.1, 0.1, 11)
    rows = [row | {"spot": 100 * (1 + s), "sigma": 0.25 + v} for s in spots for v in sigmas]
    exact = lb.price_book(rows, tolerance=1e-9)["npv"]
    yield against_yardstick(f"21 by 11 scenarios as rows: {name}", book_call(rows), 1 / most, 1e-6)

    def shifted(nudge: float) -> float:
        moved = lb.price_scenarios([row | {"sigma": 0.25 * nudge}], spots, sigmas)
        return np.abs(moved["npv"].ravel() - exact).max() / 100

    yield against_yardstick("the same by price_scenarios", shifted, 1 / (2 * most), 1e-6)


@workload("D5")
def scenarios_of_a_put() -> Iterator[Line]:
    yield from scenario_lines("put", PUT, 0.75)


@workload("D6")
def scenarios_of_an_asian() -> Iterator[Line]:
    yield from scenario_lines("Asian", ASIAN, 5)


@workload("F1")
def closed_forms_with_dates() -> Iterator[Line]:
    days = np.random.default_rng(0).integers(30, 720, 100_000)
    columns = MARKET | PUT | {"valuation_date": TODAY.ISO()}
    exact = lb.price_book(columns | {"sigma": 0.25, "expiry": days / 365})["npv"]

    def call(expiries: Any) -> Call:
        def error(nudge: float) -> float:
            book = lb.price_book(columns | {"sigma": 0.25 * nudge, "expiry": expiries})
            return np.abs(book["npv"] - exact).max() / 100

        return error

    dates, years = race(call(np.datetime64(TODAY.ISO()) + days), call(days / 365))
    yield Line("100,000 closed forms with dates", dates, "with years", years, 1 / 2, 1e-10)


def write_market(folder: Path, names: list[str]) -> None:
    days = np.datetime64(TODAY.ISO()) + np.array(PILLARS)
    tables: dict[str, list[Any]] = {
        "spots": [("underlying", "spot", "currency", "calendar")],
        "rates": [("currency", "date", "rate"), ("EUR", days[-1], 0.02)],
        "volatilities": [("underlying", "expiry", "strike", "volatility")],
    }
    for place, name in enumerate(names):
        tables["spots"].append((name, 100, "EUR", "TARGET"))
        for (i, j), sigma in np.ndenumerate(
            index_quotes() * (0.85 + 0.03 * (place % 10) + place // 10 / 400)
        ):
            tables["volatilities"].append((name, days[j], STRIKES[i], sigma))
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)


def daily_puts(names: list[str], count: int) -> list[dict[str, Any]]:
    """Any expiry from three months to a year, and any record."""
    random = np.random.default_rng(0)
    days = np.datetime64(TODAY.ISO()) + 7 * random.integers(13, 53, count)
    rule = {"fixing_start": (TODAY + 1).ISO(), "fixing_frequency": "daily"}
    return [
        PUT
        | rule
        | {"underlying": names[i % len(names)], "extremum": random.uniform(100, 115)}
        | {"expiry": np.busday_offset(day, 2)}
        for i, day in enumerate(days)
    ]


@workload("F2")
def daily_trades_on_smiles() -> Iterator[Line]:
    names = [f"index {n}" for n in range(10)]
    rows = daily_puts(names, 1000)
    with tempfile.TemporaryDirectory() as folder:
        write_market(Path(folder), names)

        def call(count: int) -> Call:
            def error(_: float) -> float:
                market: dict[str, Any] = {"market": folder, "valuation_date": TODAY.ISO()}
                book = lb.price_book(rows[:count], tolerance=1e-5, greeks=True, **market)
                return math.inf if any(book["message"]) else book["error_estimate"].max() / 100

            return error

        tenth, whole = race(call(100), call(1000), rounds=1, warm=False)
    (alone,) = race(frozen_call(put(252), SMILE, 14.890385, 1e-5, True))
    each = Timing(whole.seconds / 1000, whole.error)
    yield Line(
        "one of 1,000 daily puts on 10 smiles, with Greeks", each, "A1 with Greeks", alone, 4, 1e-5
    )
    yield Line("1,000 such trades", whole, "100 trades", tenth, 1 / 11, 1e-5)


@workload("G9")
def daily_trades_on_one_smile() -> Iterator[Line]:
    """The market is read and fitted on every call. Some rows are checked alone, more finely."""
    rows = daily_puts(["index"], 100)
    with tempfile.TemporaryDirectory() as folder:
        write_market(Path(folder), ["index"])
        market: dict[str, Any] = {"market": folder, "valuation_date": TODAY.ISO()}
        exact = [lb.price_book([row], tolerance=3e-7, **market)["npv"][0] for row in rows[::10]]

        def error(_: float) -> float:
            book = lb.price_book(rows, tolerance=1e-5, greeks=True, **market)
            return math.inf if any(book["message"]) else abs(book["npv"][::10] - exact).max() / 100

        yield against_yardstick("100 daily puts on one smile, with Greeks", error, 1 / 200, 1e-5)
