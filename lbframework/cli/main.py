"""Arguments, exit codes, and turning a user's mistake into one line."""

from __future__ import annotations

import argparse
import os
import re
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..book.files.writing import WRITERS
from ..errors import LookbackError
from ..models.smiles.model import STICKY
from . import commands, desk, shifts
from .resources import Interrupted, say

_EXIT = (
    "Exit status: 0 if all is well; 1 if some rows were not priced, or engines disagree (the rest "
    "is still written); 2 if the file or the call is unusable."
)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lbframework",
        description="Price and validate books of lookback and Asian options.",
        epilog=_EXIT,
    )
    parser.add_argument(
        "--version", action="version", version=f"lbframework {version('lbframework')}"
    )
    choices = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Any) -> argparse.ArgumentParser:
        sub = choices.add_parser(
            run.__name__, help=run.__doc__, description=run.__doc__, epilog=_EXIT
        )
        sub.set_defaults(run=run, by=[], buckets=False, sticky=None, previous_market=None)
        return sub

    price = command(commands.price)
    price.add_argument(
        "--greeks", action="store_true", help="add delta, gamma, vega, theta, rho and dividend_rho"
    )
    risk, report, explain = command(desk.risk), command(desk.report), command(desk.explain)
    risk.add_argument(
        "--buckets", action="store_true", help="vega and rho by expiry, in place of the ladders"
    )
    for name, kind, meaning in (("market", Path, "PATH"), ("date", str, "DATE")):
        described = f"the {name} from which the change is explained"
        explain.add_argument(
            f"--previous-{name}", type=kind, metavar=meaning, required=True, help=described
        )
    for sub in (price, risk, explain):
        sub.add_argument("--format", choices=WRITERS, help="default: table, or by --output's name")
    for sub in (price, risk, report):
        described = "what Greeks and scenarios hold still on a smile (default: local_volatility)"
        sub.add_argument("--sticky", choices=STICKY, help=described)
    for sub in (risk, report):
        _add_totals(sub)
    for sub in (price, risk, report, explain):
        sub.add_argument(
            "--output",
            type=Path,
            metavar="FILE",
            required=sub is report,
            help="replaced only when it is complete",
        )
        _add_pricing(sub)
        _add_book(sub)

    validate = command(commands.validate)
    validate.add_argument(
        "--tolerance", type=float, default=1e-5, help="asked of each engine (default: 1e-5)"
    )
    validate.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw error against time for each engine"
    )
    _add_book(validate)

    command(commands.engines)
    command(commands.columns)
    return parser


def _add_pricing(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--engine", default="auto", help="see 'lbframework engines' (default: auto)"
    )
    parser.add_argument("--tolerance", type=float, help="absolute error over spot (default: 1e-6)")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="price in N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="price on an existing Dask cluster")


def _add_totals(parser: argparse.ArgumentParser) -> None:
    for (name, default), meaning in zip(shifts.DEFAULTS.items(), ("relative", "absolute")):
        described = f"{meaning}, as decimals or percentages (default: {default})".replace("%", "%%")
        parser.add_argument(f"--{name}-shifts", metavar="LIST", help=described)
    parser.add_argument(
        "--by",
        action="extend",
        type=lambda names: names.split(","),
        metavar="COLUMNS",
        help="total by these columns of the book, in place of the underlying",
    )


def _mapping(text: str) -> list[tuple[str, str]]:
    """THEIRS=OURS, or several with commas between. A label of theirs may hold a comma."""
    if not re.fullmatch(r".+=[^=,]+", text):
        raise argparse.ArgumentTypeError(f"write THEIRS=OURS, as in Nominal=quantity, not {text!r}")
    return re.findall(r"(.+?)=([^=,]+)(?:,|$)", text)


def _add_book(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "book",
        type=Path,
        metavar="BOOK",
        help="a trade a row: CSV, TSV, JSON, JSON Lines, Parquet, xlsx, xls or ods; - for stdin",
    )
    parser.add_argument(
        "--market", type=Path, metavar="PATH", help="a folder or workbook, for rows' underlyings"
    )
    parser.add_argument(
        "--valuation-date", metavar="DATE", help="as in 2027-01-04, for rows that have none"
    )
    several: dict[str, Any] = {"action": "extend", "default": []}
    parser.add_argument(
        "--map", **several, type=_mapping, metavar="THEIRS=OURS", help="rename a column"
    )
    several |= {"type": lambda names: names.split(","), "metavar": "COLUMNS"}
    parser.add_argument("--keep", **several, help="columns to pass through to the prices")
    group = parser.add_argument_group(
        "settling what is ambiguous",
        "An option leaves alone a file that is clear without it. To aim one at a table, "
        "put that table's name first, as in --decimal book:, or --percent rates:rate.",
    )
    for name, choices, meaning in (
        ("--decimal", "MARK", "the decimal mark, . or ,"),
        ("--date-order", "ORDER", "how to read 03/04/2027: dmy or mdy"),
        ("--repeated", "WHICH", "which of two columns of one name to use: first or last"),
        ("--encoding", "NAME", "default: by byte-order mark, else UTF-8, else Windows-1252"),
    ):
        group.add_argument(name, action="append", metavar=choices, help=meaning)
    group.add_argument(
        "--percent",
        **several,
        help="columns whose bare numbers are percentages, as in sigma,rate",
    )
    group.add_argument(
        "--as-written", action="store_true", help="take a volatility of 30 to be 3000%%"
    )
    several["metavar"] = "TABLES"
    group.add_argument("--as-written-in", **several, help="the same, in these tables alone")
    group.add_argument("--sheet", help="the sheet of a workbook")


@contextmanager
def _ending_gently() -> Iterator[None]:
    """SIGTERM and SIGHUP act as Ctrl-C does. After one, all are ignored while rows are saved."""

    def interrupt(number: int, frame: Any) -> None:
        for each in before:
            signal.signal(each, signal.SIG_IGN)
        raise Interrupted(128 + number)

    numbers = [signal.SIGINT, signal.SIGTERM]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # by nohup
        numbers.append(signal.SIGHUP)
    ours = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, interrupt) for number in numbers if ours}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def main(arguments: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if arguments is None else arguments)
    for place in range(1, len(words)):  # argparse would take -5%,5% for an option
        if words[place - 1].endswith("-shifts"):
            words[place] = " " + words[place]
    options = _parser().parse_args(words)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    with warnings.catch_warnings(), _ending_gently():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            status = int(options.run(options))
            if sys.stdout:
                sys.stdout.flush()
            return status
        except BrokenPipeError:  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (LookbackError, OSError) as error:
            say(f"error: {error}")
            return 2
        except KeyboardInterrupt as cause:
            ending = cause if isinstance(cause, Interrupted) else Interrupted()
            say(f"interrupted; {ending.kept}")
            return ending.status
