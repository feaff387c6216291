"""What a command works with: its book, its workers and its output."""

from __future__ import annotations

import contextlib
import itertools
import logging
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from .. import checks
from ..book.executors import PATIENCE, LocalProcesses
from ..book.files.options import Options
from ..book.files.reading import book_from
from ..book.files.writing import replacing
from ..book.market_files import table_name
from ..book.market_tables import TABLES
from ..book.sources import Source
from ..book.table import is_blank, objects
from ..errors import InputError
from ..text_tables import printable


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or a signal to end. `kept` says what became of the finished rows."""

    def __init__(self, status: int = 130, kept: str = "no file was changed") -> None:
        super().__init__()
        self.status, self.kept = status, kept


def say(message: str) -> None:
    with contextlib.suppress(OSError):  # the terminal may have been closed
        print(f"lbframework: {printable(message)}", file=sys.stderr)


def source_of(options: Namespace) -> Source:
    return sources_of(options, [(options.market, options.valuation_date)])[0]


def sources_of(options: Namespace, days: Sequence[tuple[Path | None, Any]]) -> list[Source]:
    """The book, which is read once, on each of some markets with its valuation date."""
    names = ("decimal", "date_order", "percent", "repeated", "encoding")
    given = {name: getattr(options, name) for name in names}
    settled = Options(as_written=options.as_written or options.as_written_in, **given)
    book = book_from(options.book, settled.beside(options.market), dict(options.map), options.sheet)
    if not book.length:
        raise InputError(f"{options.book} has no rows")
    shared = {"keep": [*options.keep, *options.by], "options": settled, "sticky": options.sticky}
    if len(days) > 1 and not is_blank(book.columns.get("valuation_date", objects([None]))).all():
        raise InputError("the book's valuation_date would hold on both days; leave that column out")
    return [Source(book, market=market, valuation_date=date, **shared) for market, date in days]


def located(source: Source, index: int, message: str) -> str:
    """A row's message, with the row's number in its file."""
    assert source.table is not None and source.table.lines is not None
    place = f"row {source.table.lines[index]}"
    return printable(message if message.startswith(place) else f"{place}: {message}")


@contextlib.contextmanager
def opened(path: Path | None, options: Namespace, binary: bool = False) -> Iterator[IO[Any]]:
    """Opened before the work, so that a place that cannot be written is known at once."""
    if path is None:
        if sys.stdout is None:
            raise InputError("the standard output is closed; give --output")
        yield sys.stdout
        return
    markets = [options.market, options.previous_market]
    inputs = [options.book, *markets]
    for market in (each for each in markets if each and each.is_dir()):
        tables = [each for each in market.iterdir() if table_name(each) in TABLES]
        inputs += [
            file for each in tables for file in (each.iterdir() if each.is_dir() else [each])
        ]
    if path.exists() and any(each and each.exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is the book itself, or its market; write to another file")
    try:
        with replacing(path, binary) as file:
            yield file
    except OSError as cause:
        raise InputError(f"cannot write {path}: {cause.strerror or cause}") from None


@contextlib.contextmanager
def keeping(
    path: Path | None,
    binary: bool,
    finished: Callable[[], int],
    rows: int,
    write: Callable[[IO[Any]], None],
) -> Iterator[None]:
    """On an interruption, `write` the `finished` of the `rows` to a new file beside `path`."""
    try:
        yield
    except KeyboardInterrupt as cause:
        if not (count := finished()):
            raise
        if path is None:
            write(sys.stdout)
        else:
            path = _beside(path) if path.is_file() or not path.exists() else path
            with replacing(path, binary) as file:
                write(file)
        kept = f"the finished rows ({count:,}) are in {path or 'the standard output'}"
        kept += f"; {rows - count:,} of {rows:,} are missing"
        raise Interrupted(getattr(cause, "status", 130), kept) from None


def _beside(path: Path) -> Path:
    """A name that is free: the rows of an earlier interruption are kept too."""
    tags = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    names = (path.with_name(f"{path.stem}.partial{tag}{path.suffix}") for tag in tags)
    return next(name for name in names if not name.exists())


@contextlib.contextmanager
def executor_of(options: Namespace) -> Iterator[Any]:
    if options.scheduler:
        with _cluster(options.scheduler) as client:
            yield client
    elif options.workers is not None and checks.whole("--workers", options.workers, 1, 1024) > 1:
        with LocalProcesses(options.workers) as executor:
            yield executor
    else:
        yield None


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client

        client = Client(address, timeout=10)
    except ImportError:
        raise InputError("--scheduler needs Dask, which the dask extra installs") from None
    except (OSError, ValueError, TypeError) as cause:
        raise InputError(f"cannot reach a scheduler at {address}: {cause}") from None
    # What the cluster loses is said in the rows' messages, and needs no tracebacks beside them.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        if not client.nthreads():
            say(f"waiting up to {PATIENCE:g} s for a worker to join {address}")
        yield client
    finally:
        with contextlib.suppress(Exception):  # a lost scheduler cannot be told
            client.close(timeout=2)
