"""Subcommands for a desk's risk. Each returns the exit status, and its docstring is its help."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import IO, Any

from ..book.explain import FIGURES, STICKY, Explained, explained
from ..book.files.writing import WRITERS, format_for
from ..book.risk import BLACK, INTERRUPTED, Trade, Wanted, trades_of, unfinished
from ..book.scenarios import Shifts
from ..book.sources import Source
from ..book.table import cells_of
from ..book.totals import Total, totals_of
from ..errors import AccuracyWarning, InputError
from ..live.markets.dates import iso
from ..pricing.registry import make_engine
from . import changes, ladders
from .page import write_page
from .progress import progress_bar
from .resources import executor_of, keeping, opened, say, source_of, sources_of
from .shifts import shifts_of
from .verdicts import notify, verdict

Writer = Callable[[Source, list[Trade], list[Total], IO[Any]], None]


def risk(options: Namespace) -> int:
    """Total a book by underlying, with Greeks and spot and volatility ladders, or with buckets."""
    kind, buckets = format_for(options.output, options.format, 0), options.buckets
    if buckets and (options.spot_shifts or options.volatility_shifts):
        raise InputError("--buckets takes the place of the ladders, so it has no shifts")
    taken = set(ladders.BUCKET_COLUMNS if buckets else ladders.COLUMNS)
    if kind != "table" and (clashes := taken.intersection(options.by) - {"underlying", "currency"}):
        raise InputError(f"cannot total by {min(clashes)!r}: the output has a column of that name")

    def write(_: Source, trades: list[Trade], totals: list[Total], file: IO[Any]) -> None:
        if kind == "table":
            ladders.write_ladders(trades, totals, buckets, file)
        else:
            WRITERS[kind](ladders.as_columns(totals, options.by, buckets), file)

    wanted = Wanted(Shifts((0.0,), (0.0,)) if buckets else shifts_of(options), buckets=buckets)
    return _assess(options, wanted, write, binary=kind == "xlsx")


def report(options: Namespace) -> int:
    """Write one page with a book's totals, vega buckets, trades, scenarios and smile fits."""
    if options.output.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(f"cannot write {options.output}: a report's name ends in .html")

    def write(source: Source, trades: list[Trade], totals: list[Total], file: IO[Any]) -> None:
        done = sum(trade.message != INTERRUPTED for trade in trades)
        days = sorted({trade.today for trade in trades if trade.today})
        tolerance = make_engine(options.engine, tolerance=options.tolerance).tolerance
        facts = {
            "Market": options.market and options.market.resolve().name,
            "Valuation date": " to ".join(map(iso, dict.fromkeys(days[:1] + days[-1:]))),
            "Tolerance": f"{tolerance:g} of spot",
            "Sticky": options.sticky,
            "Trades": f"{done:,}" + f" of {source.length:,}" * (done < source.length),
        }
        write_page(options.book.name, facts, source.notices(True), trades, totals, file)

    return _assess(options, Wanted(shifts_of(options), opinions=True, buckets=True), write)


def _assess(options: Namespace, wanted: Wanted, write: Writer, binary: bool = False) -> int:
    engine, source = make_engine(options.engine, tolerance=options.tolerance), source_of(options)
    by = {name: cells_of(source.kept[name]) for name in options.by}
    trades: dict[int, Trade] = {}
    totals: list[Total] = []

    def finish(file: IO[Any]) -> None:
        left = [index for index in range(source.length) if index not in trades]
        found = trades | dict(zip(left, unfinished(source, left)))
        every = [found[index] for index in sorted(found)]
        totals[:] = totals_of(every, wanted.shifts, by, by_underlying=options.buckets)
        write(source, every, totals, file)

    with (
        keeping(options.output, binary, trades.__len__, source.length, finish),
        opened(options.output, options, binary) as file,
    ):
        with executor_of(options) as executor, progress_bar(source.length) as progress:
            for index, trade in trades_of(source, wanted, engine, executor):
                trades[index] = trade
                progress(len(trades))
        finish(file)
    notify(source, totalled=True)
    return _verdict_on(source, trades, wanted)


def _verdict_on(source: Source, trades: dict[int, Trade], wanted: Wanted) -> int:
    if others := [trade for trade in trades.values() if trade.result and trade.shifted != BLACK]:
        models = " and ".join(sorted({trade.shifted for trade in others}))
        say(
            f"notice: the volatility of {ladders.trades_in_words(len(others))} under {models} is "
            "no Black volatility; its vega and its shifts are never added to another kind's"
        )
    if disputed := sum(trade.agrees is False for trade in trades.values()):
        say(f"a second engine disagrees on {disputed:,} of {source.length:,} rows")
    rows = sorted(trades.items())
    raised = [trade.result.warnings for trade in trades.values() if trade.result]
    missed = sum(any(isinstance(w, AccuracyWarning) for w in each) for each in raised)
    unpriced = [(i, trade.message) for i, trade in rows if not trade.result]
    partly = [(i, trade.message) for i, trade in rows if trade.result and not trade.is_whole]
    bare = [(i, t.message) for i, t in rows if t.scenarios is not None and not t.buckets]
    statuses = (
        verdict(source, unpriced, missed),
        verdict(source, partly, what="failed in some scenarios, whose totals are left blank"),
        verdict(source, bare * wanted.buckets, what="have no buckets"),
    )
    return max(*statuses, int(bool(disputed)))


def explain(options: Namespace) -> int:
    """Split each trade's change since a previous day into its causes."""
    if not (options.market and options.valuation_date):
        raise InputError("explain needs --market and --valuation-date")
    engine, options.sticky = make_engine(options.engine, tolerance=options.tolerance), STICKY
    days = (
        (options.previous_market, options.previous_date),
        (options.market, options.valuation_date),
    )
    previous, source = sources_of(options, days)
    if (before := previous.valuation_day) >= (after := source.valuation_day):
        raise InputError(f"--previous-date is {iso(before)}, and must be before {iso(after)}")
    if clashes := source.kept.keys() & set(changes.COLUMNS) - {"id", "underlying", "currency"}:
        raise InputError(f"cannot keep {min(clashes)!r}: the output has a column of that name")
    kind, rows = format_for(options.output, options.format, source.length), dict[int, Explained]()

    def totals() -> str:
        return "".join(f"{line}\n" for line in changes.total_lines([rows[i] for i in sorted(rows)]))

    def write(file: IO[Any]) -> None:
        WRITERS[kind](changes.as_columns(source, rows), file)
        if kind == "table" and totals():
            file.write(f"\n{totals()}")

    with (
        keeping(options.output, kind == "xlsx", rows.__len__, source.length, write),
        opened(options.output, options, kind == "xlsx") as file,
    ):
        with executor_of(options) as executor, progress_bar(source.length) as progress:
            for index, row in explained(previous, source, engine, executor):
                rows[index] = row
                progress(len(rows))
        write(file)
    if options.output and kind != "table":
        print(totals(), end="")
    notify(source, totalled=True)
    if earlier := [each for each in previous.notices(True) if each not in source.notices(True)]:
        say(f"notice: on the previous day, {'; '.join(earlier)}")
    failed = [
        (i, row.message) for i, row in sorted(rows.items()) if len(row.figures) < len(FIGURES)
    ]
    return verdict(source, failed, what="were not explained")
