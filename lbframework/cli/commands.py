"""The subcommands. Each returns the exit status, and its docstring is its help."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterable
from typing import IO, Any

import numpy as np

from .. import checks
from ..book.columns import MEANINGS, book_vocabulary, plugin_columns
from ..book.files.writing import WRITERS, format_for
from ..book.pricing import Pricing
from ..book.risk import INTERRUPTED, Trade, totals_of, trades_of, unfinished
from ..book.scenarios import Shifts
from ..book.schema import Position
from ..book.sources import Source
from ..catalogue import declarations
from ..discovery import installed
from ..errors import AccuracyWarning, InputError, LookbackError
from ..live.validation import cross_validate
from ..plotting import new_figure
from ..pricing.registry import available_engines, default_engines, make_engine
from ..pricing.report import Report, plot_reports
from ..text_tables import printable, wrapped
from .ladders import as_columns, write_ladders
from .page import write_page
from .progress import progress_bar
from .resources import executor_of, keeping, located, opened, say, source_of

_MOST_MESSAGES = 20


def _show(text: str, indent: str = "", first: str | None = None) -> None:
    print("\n".join(wrapped(text, indent, first)))


def _notify(source: Source, totalled: bool = False) -> None:
    if notices := source.notices(totalled):
        say(f"notice: {'; '.join(notices)}")


def _verdict(source: Source, failures: Iterable[tuple[int, str]], missed: int) -> int:
    """Say what went wrong; a cause that many rows share is said once."""
    counts: Counter[str] = Counter()
    first: dict[str, int] = {}
    for index, message in failures:
        counts[message] += 1
        first.setdefault(message, index)
    for message, index in list(first.items())[:_MOST_MESSAGES]:
        more = f" (and {counts[message] - 1:,} more rows)" * (counts[message] > 1)
        say(located(source, index, message) + more)
    if counts:
        say(f"{counts.total():,} of {source.length:,} rows were not priced")
    if missed:
        say(f"{missed:,} of {source.length:,} rows missed the tolerance; see their message")
    return int(bool(counts))


def price(options: Namespace) -> int:
    """Price every row of a book."""
    engine, source = make_engine(options.engine, tolerance=options.tolerance), source_of(options)
    kind = format_for(options.output, options.format, source.length)
    pricing, binary = Pricing(source, engine, options.greeks), kind == "xlsx"

    def write(file: IO[Any]) -> None:
        done = {name: cells[pricing.finished] for name, cells in prices.items()}
        if missing := source.length - len(done["id"]):
            ending = f"interrupted: {missing:,} of the book's {source.length:,} rows are missing"
            done["message"][-1] = "; ".join(filter(None, (done["message"][-1], ending)))
        WRITERS[kind](done, file)

    prices = pricing.output
    with (
        keeping(options.output, binary, lambda: int(pricing.finished.sum()), source.length, write),
        opened(options.output, options, binary) as file,
    ):
        with executor_of(options) as executor, progress_bar(source.length) as progress:
            pricing.run(executor, progress)
        WRITERS[kind](prices, file)
    _notify(source)
    failed = np.flatnonzero(np.isnan(prices["npv"]))
    if options.output and (
        noted := np.count_nonzero(prices["message"]) - len(failed) - pricing.missed
    ):
        say(f"{noted:,} of {source.length:,} rows were priced with a remark; see their message")
    return _verdict(source, zip(failed.tolist(), prices["message"][failed]), pricing.missed)


def risk(options: Namespace) -> int:
    """Total a book by underlying, with Greeks and spot and volatility ladders."""
    kind = format_for(options.output, options.format, 0)

    def write(source: Source, trades: list[Trade], shifts: Shifts, file: IO[Any]) -> None:
        if kind == "table":
            write_ladders(trades, totals_of(trades, shifts), shifts, file)
        else:
            WRITERS[kind](as_columns(totals_of(trades, shifts), shifts), file)

    return _assess(options, write, binary=kind == "xlsx")


def report(options: Namespace) -> int:
    """Write one page with a book's totals, trades, scenarios and smile fits."""
    if options.output.suffix.lower() not in (".html", ".htm", ""):
        raise InputError(f"cannot write {options.output}: a report's name ends in .html")

    def write(source: Source, trades: list[Trade], shifts: Shifts, file: IO[Any]) -> None:
        done = sum(trade.message != INTERRUPTED for trade in trades)
        facts = {
            "Market": options.market and options.market.resolve().name,
            "Valuation date": options.valuation_date,
            "Tolerance": f"{make_engine(options.engine, tolerance=options.tolerance).tolerance:g}"
            " of spot",
            "Trades": f"{done:,}" + f" of {source.length:,}" * (done < source.length),
        }
        write_page(options.book.name, facts, source.notices(True), trades, shifts, file)

    return _assess(options, write, opinions=True)


def _assess(
    options: Namespace,
    write: Callable[[Source, list[Trade], Shifts, IO[Any]], None],
    binary: bool = False,
    opinions: bool = False,
) -> int:
    shifts = Shifts.checked(options.spot_shifts, options.volatility_shifts)
    engine, source = make_engine(options.engine, tolerance=options.tolerance), source_of(options)
    trades: dict[int, Trade] = {}

    def finish(file: IO[Any]) -> None:
        left = [index for index in range(source.length) if index not in trades]
        every = trades | dict(zip(left, unfinished(source, left)))
        write(source, [every[index] for index in sorted(every)], shifts, file)

    with (
        keeping(options.output, binary, trades.__len__, source.length, finish),
        opened(options.output, options, binary) as file,
    ):
        with executor_of(options) as executor, progress_bar(source.length) as progress:
            for index, trade in trades_of(source, shifts, engine, executor, opinions):
                trades[index] = trade
                progress(len(trades))
        finish(file)
    _notify(source, totalled=True)
    failures = [(i, trade.message) for i, trade in sorted(trades.items()) if not trade.is_whole]
    raised = [trade.result.warnings for trade in trades.values() if trade.result]
    missed = sum(any(isinstance(w, AccuracyWarning) for w in each) for each in raised)
    disputed = sum(trade.agrees is False for trade in trades.values())
    if disputed:
        say(f"a second engine disagrees on {disputed:,} of {source.length:,} rows")
    return max(_verdict(source, failures, missed), int(bool(disputed)))


def validate(options: Namespace) -> int:
    """Price each row with every engine that applies, and compare."""
    make_engine("auto", tolerance=options.tolerance)
    source = source_of(options)
    if options.plot:
        kind = options.plot.suffix.lower().lstrip(".")
        checks.one_of("the ending of --plot", kind, new_figure().canvas.get_supported_filetypes())
    reports: list[Report] = []
    labels = source.ids if source.table and "id" in source.table.columns else [""] * source.length
    target = opened(options.plot, options, True) if options.plot else contextlib.nullcontext()
    with target as picture:
        for index, position in enumerate(source.positions(np.arange(source.length))):
            _show(located(source, index, str(labels[index] or "")).rstrip(": "))
            try:
                if not isinstance(position, Position):
                    raise InputError(position if isinstance(position, str) else "it has expired")
                reports.append(cross_validate(*position[:2], tolerance=options.tolerance))
                print(reports[-1], flush=True)
            except LookbackError as error:
                _show(f"NOT PRICED: {printable(error)}")
            print()
        if picture:
            try:
                plot_reports(reports).savefig(picture, format=kind)
            except (RuntimeError, ValueError) as cause:  # some formats need outside programs
                raise InputError(f"cannot draw {options.plot}: {cause}") from None
    _notify(source)
    wrong = sum(not report.agree for report in reports)
    alone = sum(report.agree and report.witnesses < 2 for report in reports)
    unpriced = source.length - len(reports)
    _show(
        f"{len(reports) - wrong - alone} rows agree, {wrong} disagree, {alone} have only one "
        f"engine, {unpriced} could not be priced"
    )
    return int(bool(wrong or unpriced))


def engines(options: Namespace) -> int:
    """List the engines, what each can price, and any plugin that failed to load."""
    registry = installed()
    default_engines()  # an engine may fail only when it is built
    for name, cls in available_engines().items():
        _show(f"{name} ({registry.origins['engine', name]})")
        _show(" ".join((cls.__doc__ or "").split("\n\n")[0].split()), "  ")
        for models, features in declarations(cls):
            _show(f"{', '.join(models)}: {', '.join(features)}", "    ", "  - ")
        print()
    for failure in (*registry.failures.values(), *registry.clashes.values()):
        _show(str(failure), "  ", "")
    return 0


def columns(options: Namespace) -> int:
    """List the columns of a book, and the other names that are read as them."""
    synonyms, indent = book_vocabulary().synonyms, " " * (max(map(len, MEANINGS)) + 2)
    for name, meaning in MEANINGS.items():
        others = f". Also read: {', '.join(synonyms[name].split())}" if name in synonyms else ""
        _show(meaning.replace("`", "") + others, indent, name.ljust(len(indent)))
    print("\nFurther columns, by model or kind")
    for name, further in plugin_columns().items():
        _show(", ".join(further), indent, f"{name} ".ljust(len(indent)))
    return 0
