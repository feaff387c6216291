"""JSON and JSON Lines, in the layouts that people and pandas write."""

from __future__ import annotations

import json
from typing import Any

import numpy as np

from ... import checks
from ...errors import InputError
from ...live.instruments.cells import normal_word
from ..table import from_columns, objects
from ..vocabulary import Vocabulary
from .rows import Sheet

# A longer integer stays text: an id keeps its digits, and a number gets its row's message.
_MOST_DIGITS = 18


def from_json(text: str, vocabulary: Vocabulary) -> Sheet:
    documents = _documents(text.strip())
    book = documents[0] if len(documents) == 1 else documents
    notices: list[str] = []
    if isinstance(book, dict):
        book, notices = _unwrapped(book, vocabulary)
    if isinstance(book, dict):
        table = from_columns(book, vocabulary)
        named = table.columns | table.others
        columns = [np.resize(column, table.length) for column in named.values()]
        return Sheet(list(named), columns, np.arange(1, table.length + 1), notices=[*table.notices])
    if not isinstance(book, list) or not all(isinstance(row, dict) for row in book):
        raise InputError("the JSON must be a list of rows, each an object, or an object of columns")
    spelt = {normal_word(key): key for row in book[::-1] for key in row}
    rows = [{normal_word(key): cell for key, cell in row.items()} for row in book]
    names = list(dict.fromkeys(key for row in rows for key in row))
    columns = [objects(row.get(name) for row in rows) for name in names]
    return Sheet(
        [spelt[name] for name in names], columns, np.arange(1, len(book) + 1), notices=notices
    )


def _documents(text: str) -> list[Any]:
    """One document, or one on each line."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [normal_word(key) for key, _ in pairs]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise InputError(f"column {twice!r} appears twice in one object; remove either")
        return dict(pairs)

    decoder = json.JSONDecoder(
        object_pairs_hook=unique,
        parse_constant=str,
        parse_int=lambda digits: int(digits) if len(digits) <= _MOST_DIGITS else digits,
    )
    documents, position = [], 0
    try:
        while position < len(text):
            document, position = decoder.raw_decode(text, position)
            documents.append(document)
            while position < len(text) and text[position].isspace():
                position += 1
    except RecursionError:
        raise InputError(
            f"the JSON is nested too deep; the limit is {checks.MAX_NESTING}"
        ) from None
    except ValueError as cause:
        raise InputError(f"the JSON is malformed: {cause}") from None
    return documents


def _unwrapped(book: dict[str, Any], vocabulary: Vocabulary) -> tuple[Any, list[str]]:
    """The rows or the columns within an object, and a notice of what stood beside them."""
    values = list(book.values())
    if book.keys() >= {"columns", "data"} and all(isinstance(r, list) for r in book["data"]):
        return [dict(zip(book["columns"], row)) for row in book["data"]], []
    if values and all(isinstance(value, dict) for value in values):
        if vocabulary.score(book) < vocabulary.least_known:  # rows under their ids
            return [
                {"id": key} | row if "id" in vocabulary.known else row for key, row in book.items()
            ], []
        index = dict.fromkeys(key for column in values for key in column)
        return [{name: column.get(key) for name, column in book.items()} for key in index], []
    lists = [k for k, v in book.items() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(lists) != 1:
        return book, []
    beside = ", ".join(checks.brief(key) for key in book if key != lists[0])
    return book[lists[0]], [f"not used: {beside}, beside the list of rows"] if beside else []
