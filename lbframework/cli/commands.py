"""Subcommands that price and list. Each returns the exit status, and its docstring is its help."""

from __future__ import annotations

import contextlib
from argparse import Namespace
from typing import IO, Any

import numpy as np

from .. import checks
from ..book.columns import MEANINGS, book_vocabulary, plugin_columns
from ..book.files.writing import WRITERS, format_for
from ..book.pricing import Pricing
from ..book.schema import Position
from ..catalogue import declarations
from ..discovery import installed
from ..errors import InputError, LookbackError
from ..live.validation import cross_validate
from ..plotting import new_figure
from ..pricing.registry import available_engines, default_engines, make_engine
from ..pricing.report import Report, plot_reports
from ..text_tables import printable, wrapped
from .progress import progress_bar
from .resources import executor_of, keeping, located, opened, say, source_of
from .verdicts import notify, verdict


def _show(text: str, indent: str = "", first: str | None = None) -> None:
    print("\n".join(wrapped(text, indent, first)))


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
    notify(source)
    failed = np.flatnonzero(np.isnan(prices["npv"]))
    if options.output and (
        noted := np.count_nonzero(prices["message"]) - len(failed) - pricing.missed
    ):
        say(f"{noted:,} of {source.length:,} rows were priced with a remark; see their message")
    return verdict(source, zip(failed.tolist(), prices["message"][failed]), pricing.missed)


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
    notify(source)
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
