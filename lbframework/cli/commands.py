"""The subcommands. Each returns the exit status, and its docstring is its help."""

from __future__ import annotations

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import IO, Any

import numpy as np

from .. import checks
from ..book.files.reading import read_book
from ..book.files.writing import WRITERS, printable, replacing
from ..book.pricing import price_rows
from ..book.schema import read_row
from ..book.table import Table
from ..book.work import LocalProcesses
from ..catalogue import declarations
from ..discovery import installed
from ..errors import InputError, LookbackError
from ..live.validation import cross_validate
from ..plotting import new_figure
from ..pricing.registry import available_engines, default_engines, make_engine
from ..pricing.report import Report, plot_reports
from .progress import progress_bar

_MOST_MESSAGES = 20


def say(message: str) -> None:
    print(f"lbframework: {message}", file=sys.stderr)


def _book(options: Namespace) -> Table:
    names = ("decimal", "date_order", "percent", "as_written", "repeated", "sheet", "encoding")
    book = read_book(options.book, **{name: getattr(options, name) for name in names})
    if not book.length:
        raise InputError(f"{options.book} has no rows")
    return book


@contextlib.contextmanager
def _output(path: Path, book: Path, binary: bool = False) -> Iterator[IO[Any]]:
    """Opened before the work, so that a place that cannot be written is known at once."""
    if path.exists() and path.samefile(book):
        raise InputError(f"{path} is the book itself; write to another file")
    try:
        with replacing(path, binary) as file:
            yield file
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror or cause}") from None


@contextlib.contextmanager
def _executor(options: Namespace) -> Iterator[Executor | None]:
    if options.scheduler:
        try:
            from distributed import Client

            client = Client(options.scheduler, timeout=10)
        except ImportError:
            raise InputError("--scheduler needs Dask, which the dask extra installs") from None
        except (OSError, ValueError, TypeError) as cause:
            raise InputError(f"cannot reach a scheduler at {options.scheduler}: {cause}") from None
        with client:
            if not client.nthreads():
                say(f"waiting for a worker to join {options.scheduler}")
            yield client.get_executor(pure=False)
    elif options.workers is not None and checks.whole("--workers", options.workers, 1, 1024) > 1:
        with LocalProcesses(options.workers) as executor:
            yield executor
    else:
        yield None


def _located(book: Table, index: int, message: str) -> str:
    assert book.lines is not None
    place = f"row {book.lines[index]}"
    return printable(message if message.startswith(place) else f"{place}: {message}")


def price(options: Namespace) -> int:
    """Price every row of a book."""
    engine, book = make_engine(options.engine, tolerance=options.tolerance), _book(options)
    suffix = options.output.suffix.lower() if options.output else ".txt"
    if suffix in (".xlsx", ".xls"):
        raise InputError(f"cannot write {suffix}; write .csv, which spreadsheets open")
    write = WRITERS[options.format or {".json": "json", ".txt": "table"}.get(suffix, "csv")]
    target = (
        _output(options.output, options.book)
        if options.output
        else contextlib.nullcontext(sys.stdout)
    )
    with target as file:
        with _executor(options) as executor, progress_bar(book.length) as progress:
            prices, missed = price_rows(book, engine, options.greeks, executor, progress)
        write(prices, file)
    failed = np.flatnonzero(np.isnan(prices["npv"]))
    for index in failed[:_MOST_MESSAGES]:
        say(_located(book, index, prices["message"][index]))
    if failed.size:
        say(f"{failed.size:,} of {book.length:,} rows were not priced")
    if missed:
        say(f"{missed:,} of {book.length:,} rows missed the tolerance; see their message")
    return int(bool(failed.size))


def validate(options: Namespace) -> int:
    """Price each row with every engine that applies, and compare."""
    make_engine("auto", tolerance=options.tolerance)
    book = _book(options)
    if options.plot:
        kind = options.plot.suffix.lower().lstrip(".")
        checks.one_of("the ending of --plot", kind, new_figure().canvas.get_supported_filetypes())
    reports: list[Report] = []
    with (
        _output(options.plot, options.book, binary=True)
        if options.plot
        else contextlib.nullcontext() as picture
    ):
        for index, cells in enumerate(book.rows(np.arange(book.length))):
            print(_located(book, index, str(cells.get("id", ""))).rstrip(": "))
            try:
                reports.append(cross_validate(*read_row(cells)[:2], tolerance=options.tolerance))
                print(reports[-1], end="\n\n", flush=True)
            except LookbackError as error:
                print(f"NOT PRICED: {printable(error)}\n")
        if picture:
            try:
                plot_reports(reports).savefig(picture, format=kind)
            except (RuntimeError, ValueError) as cause:  # some formats need outside programs
                raise InputError(f"cannot draw {options.plot}: {cause}") from None
    wrong = sum(not report.agree for report in reports)
    alone = sum(report.agree and report.witnesses < 2 for report in reports)
    unpriced = book.length - len(reports)
    print(
        f"{len(reports) - wrong - alone} rows agree, {wrong} disagree, {alone} have only one "
        f"engine, {unpriced} could not be priced"
    )
    return int(bool(wrong or unpriced))


def engines(options: Namespace) -> int:
    """List the installed engines, what each can price, and any plugin that failed to load."""
    registry = installed()
    default_engines()  # an engine may fail only when it is built
    for name, cls in available_engines().items():
        summary = " ".join((cls.__doc__ or "").split("\n\n")[0].split())
        print(f"{name} ({registry.origins['engine', name]})\n  {summary}")
        for models, features in declarations(cls):
            print(f"  - {', '.join(models)}: {', '.join(features)}")
        print()
    for failure in registry.failures.values():
        print(failure)
    return 0
