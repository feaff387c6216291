"""What an xlsx file says of its cells beyond their values: formats, formulas and hidden rows."""

from __future__ import annotations

import html
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import final

_CELL = re.compile(rb"<(?:\w+:)?c ([^>/]*)>(.*?)</(?:\w+:)?c>", re.S)
_PLACE = re.compile(rb'r="([A-Z]{1,3})(\d+)"')
_ROW_OR_CELL = re.compile(rb"<((?:\w+:)?)(row|c)\b([^>]*)>")
_UNPLACED = re.compile(rb'<(?:\w+:)?(?:row|c)\b(?![^>]*\br=")')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)")
_HIDDEN = re.compile(rb'<(?:\w+:)?row ([^>]*\bhidden="(?:1|true)"[^>]*)>')
_BUILT_IN_PERCENT = ("9", "10")
# Text in quotes, escaped or in brackets is shown as it is, and scales nothing.
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')


def _tags(xml: str, name: str) -> Iterator[dict[str, str]]:
    for attributes in re.findall(rf"<(?:\w+:)?{name}\b([^>]*)>", xml):
        yield {k: html.unescape(v) for k, v in re.findall(r'([\w:]+)="([^"]*)"', attributes)}


@final
@dataclass
class Marks:
    """Cells are by row and column from 0. `extent` is the size of the range that holds values."""

    extent: tuple[int, int] = (0, 0)
    percentages: list[tuple[int, int]] = field(default_factory=list)
    faults: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden: list[int] = field(default_factory=list)


@final
class XlsxMarks:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._workbook = self._text("xl/workbook.xml")

    def _text(self, name: str) -> str:
        return self._archive.read(name).decode("utf-8") if name in self._archive.namelist() else ""

    def _says(self, tag: str, attribute: str) -> bool:
        return any(t.get(attribute) in ("1", "true") for t in _tags(self._workbook, tag))

    @property
    def counts_from_1904(self) -> bool:
        return self._says("workbookPr", "date1904")

    @cached_property
    def _percent_styles(self) -> set[bytes]:
        styles = self._text("xl/styles.xml")
        formats = {t["numFmtId"]: t.get("formatCode", "") for t in _tags(styles, "numFmt")}
        scaled = {
            *_BUILT_IN_PERCENT,
            *(k for k, f in formats.items() if "%" in _LITERAL.sub("", f)),
        }
        cells = re.search(r"<(?:\w+:)?cellXfs.*?cellXfs>", styles, re.S)
        found = enumerate(_tags(cells[0] if cells else "", "xf"))
        return {b's="%d"' % place for place, tag in found if tag.get("numFmtId") in scaled}

    def _xml(self, title: str) -> bytes:
        sheet = next(tag for tag in _tags(self._workbook, "sheet") if tag["name"] == title)
        link = next(value for key, value in sheet.items() if key.endswith(":id"))
        links = _tags(self._text("xl/_rels/workbook.xml.rels"), "Relationship")
        target = next(tag["Target"] for tag in links if tag["Id"] == link)
        return self._archive.read(posixpath.normpath(posixpath.join("/xl", target))[1:])

    def of(self, title: str) -> Marks:
        xml, marks, percent = _with_references(self._xml(title)), Marks(), self._percent_styles
        places = set(_PLACE.findall(b" ".join(re.findall(rb"<(?:\w+:)?c ([^>/]*)>", xml))))
        letters = {column: _column(column) for column in {column for column, _ in places}}
        rows = max((int(row) for _, row in places), default=0)
        marks.extent = rows, max(letters.values(), default=-1) + 1
        marks.hidden = [
            int(n) for tag in _HIDDEN.findall(xml) for n in re.findall(rb'\br="(\d+)"', tag)
        ]
        if not (percent or _FORMULA.search(xml) or b't="e"' in xml):
            return marks
        formulas = {}
        for attributes, content in _CELL.findall(xml):
            if not (place := _PLACE.search(attributes)):
                continue
            at, stored = (int(place[2]) - 1, letters[place[1]]), _VALUE.search(content)
            if b't="e"' in attributes:
                marks.faults[at] = f"it holds the error {stored[1].decode() if stored else ''}"
            elif _FORMULA.search(content) and (stored or b't="str"' not in attributes):
                formulas[at] = stored and stored[1]
            if not percent.isdisjoint(attributes.split()):
                marks.percentages.append(at)
        # A writer that cannot calculate stores no value, or 0 for every formula.
        unrun = self._says("calcPr", "fullCalcOnLoad") and set(formulas.values()) <= {None, b"0"}
        for at, value in formulas.items():
            if unrun or value is None:
                marks.faults[at] = "its formula was never calculated; open the workbook and save it"
        return marks


def _with_references(xml: bytes) -> bytes:
    """A row or a cell may leave out its place, if it follows the one before."""
    if not _UNPLACED.search(xml):
        return xml
    row = column = 0

    def placed(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        given = re.search(rb'\br="([A-Z]*)(\d+)"', tag[3])
        if tag[2] == b"row":
            row, column = int(given[2]) if given else row + 1, -1
            place = b"%d" % row
        else:
            column = _column(given[1]) if given else column + 1
            place = _letters(column) + b"%d" % row
        return tag[0] if given else b'<%b%b r="%b"%b>' % (tag[1], tag[2], place, tag[3])

    return _ROW_OR_CELL.sub(placed, xml)


def _letters(column: int) -> bytes:
    return (_letters(column // 26 - 1) if column > 25 else b"") + bytes([65 + column % 26])


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1])) - 1
