"""Arguments, exit codes, and turning a user's mistake into one line."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from ..book.files.writing import WRITERS, printable
from ..errors import LookbackError
from . import commands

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
        sub.set_defaults(run=run)
        return sub

    price = command(commands.price)
    price.add_argument("--engine", default="auto", help="see 'lbframework engines' (default: auto)")
    price.add_argument("--tolerance", type=float, help="absolute error over spot (default: 1e-6)")
    price.add_argument(
        "--greeks", action="store_true", help="add delta, gamma, vega, theta, rho and dividend_rho"
    )
    price.add_argument(
        "--format", choices=WRITERS, help="default: table, or by the name of --output"
    )
    price.add_argument(
        "--output", type=Path, metavar="FILE", help="replaced only when it is complete"
    )
    where = price.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="price in N local processes")
    where.add_argument("--scheduler", metavar="ADDRESS", help="price on an existing Dask cluster")
    _add_book(price)

    validate = command(commands.validate)
    validate.add_argument(
        "--tolerance", type=float, default=1e-5, help="asked of each engine (default: 1e-5)"
    )
    validate.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw error against time for each engine"
    )
    _add_book(validate)

    command(commands.engines)
    return parser


def _add_book(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "book", type=Path, metavar="BOOK", help="a CSV, TSV, JSON or xlsx file, a contract a row"
    )
    group = parser.add_argument_group("settling what is ambiguous in the book")
    group.add_argument(
        "--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,"
    )
    group.add_argument("--date-order", choices=("dmy", "mdy"), help="how to read 03/04/2027")
    group.add_argument(
        "--percent",
        action="extend",
        type=lambda names: names.split(","),
        default=[],
        metavar="COLUMNS",
        help="columns whose bare numbers are percentages, as in sigma,rate",
    )
    group.add_argument(
        "--as-written", action="store_true", help="take a volatility of 30 to be 3000%%"
    )
    group.add_argument(
        "--repeated", choices=("first", "last"), help="which of two columns of one name to use"
    )
    group.add_argument("--sheet", help="the sheet of a workbook")
    group.add_argument(
        "--encoding", help="default: by byte-order mark, else UTF-8, else Windows-1252"
    )


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: commands.say(f"warning: {message}")
        try:
            status = int(options.run(options))
            sys.stdout.flush()
            return status
        except BrokenPipeError:  # the reader, such as head, has seen enough
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except (LookbackError, OSError) as error:
            commands.say(f"error: {printable(error)}")
            return 2
        except KeyboardInterrupt:
            commands.say("interrupted; no file was changed")
            return 130
