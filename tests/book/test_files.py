"""Files as people save them give the clean file's prices, or a message that settles it."""

import datetime
import json
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import lbframework as lb
from lbframework.book.files import rows

pytestmark = pytest.mark.filterwarnings("ignore::lbframework.BookNotice")

HEADER = ["id", "kind", "type", "valuation_date", "expiry", "spot", "rate", "sigma", "fixing_times"]
ROWS = [
    ["Zürich", "floating", "put", "2027-01-04", "2027-04-03", "1234.5", "0.05", "0.3", ""],
    ["b", "floating", "call", "2027-01-04", "0.5", "100", "-0.01", "0.25", "0.25 0.5"],
]
CLEAN = "\n".join(",".join(row) for row in [HEADER, *ROWS]) + "\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = lb.price_book([dict(zip(HEADER, row)) for row in ROWS])["npv"]


def priced(tmp_path, content, name="book.csv", **options):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return lb.price_book(lb.read_book(path, **options) if options else path)


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "semicolons": EUROPEAN,
    "european thousands": EUROPEAN.replace("1234,5", "1.234,5"),
    "spaced thousands": EUROPEAN.replace("1234,5", "1\u00a0234,5"),
    "thousands": CLEAN.replace("1234.5", '"1,234.50"'),
    "tabs": CLEAN.replace(",", "\t"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "title and blanks": "Book, desk 4\n\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "case and spaces": CLEAN.replace("kind", " KIND ")
    .replace("valuation_date", "Valuation Date")
    .replace("put", " Put "),
    "percent": CLEAN.replace("0.3,", "30%,").replace("0.05", "5 %"),
    **{
        date: CLEAN.replace("2027-04-03", f'"{date}"')
        for date in ("3 Apr 2027", "April 3, 2027", "03-APR-27", "46480", "2027-04-03 00:00:00")
    },
    "json": json.dumps([dict(zip(HEADER, row)) for row in ROWS]),
    "json lines": "\n".join(json.dumps(dict(zip(HEADER, row))) for row in ROWS),
    "pandas json": pd.DataFrame(ROWS, columns=HEADER).to_json(),
    "synonyms": CLEAN.replace("expiry", "Maturity").replace("fixing_times", "Observation Dates"),
    "initials": CLEAN.replace("put", "P").replace("call", "C"),
    "currency sign": CLEAN.replace("1234.5", '"$1,234.50"'),
    "time zone": CLEAN.replace("2027-04-03", "2027-04-03T00:00:00+01:00"),
    "list with commas": CLEAN.replace("0.25 0.5", '"0.25, 0.5"'),
    "totals": CLEAN + "Total,,,,,1334.5,,,\n",
    "second header": "".join(
        ",".join(r) + "\n" for r in (HEADER, ROWS[0], HEADER[::-1], ROWS[1][::-1])
    ),
    "json columns": json.dumps(dict(zip(HEADER, map(list, zip(*ROWS))))),
}


@pytest.mark.parametrize("content", VARIANTS.values(), ids=VARIANTS)
def test_variants_give_the_clean_result(tmp_path, content):
    book = priced(tmp_path, content)
    np.testing.assert_array_equal(book["npv"], EXPECTED)
    assert list(book["id"]) == ["Zürich", "b"]


@pytest.mark.parametrize(
    "old, new, column, flag, option",
    [
        ("2027-04-03", "03/04/2027", "expiry", "--date-order", {"date_order": "dmy"}),
        ("1234.5", '"1,234"', "spot", "--decimal", {"decimal": "."}),
        ("0.3,", "30,", "sigma", "--percent", {"as_written": True}),
    ],
)
def test_ambiguity_names_row_column_and_option(tmp_path, old, new, column, flag, option):
    book = priced(tmp_path, CLEAN.replace(old, new))
    assert np.isnan(book["npv"][0]) and book["npv"][1] == EXPECTED[1]
    assert f"row 2, column {column}" in book["message"][0] and flag in book["message"][0]
    assert np.isfinite(priced(tmp_path, CLEAN.replace(old, new), **option)["npv"]).all()


def test_a_column_of_percentages(tmp_path):
    content = CLEAN.replace("0.3,", "30,").replace("0.25,", "25,")
    np.testing.assert_array_equal(priced(tmp_path, content, percent=["sigma"])["npv"], EXPECTED)


def test_a_repeated_column(tmp_path):
    content = CLEAN.replace("id,", "Spot,")
    with pytest.raises(lb.InputError, match=r"'spot'.*--repeated"):
        priced(tmp_path, content)
    np.testing.assert_array_equal(priced(tmp_path, content, repeated="last")["npv"], EXPECTED)


def test_an_unquoted_comma_does_not_shift_cells(tmp_path):
    assert "more cells" in priced(tmp_path, CLEAN.replace(",100,", ",1,000,"))["message"][1]


def test_workbook(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    sheet = workbook.create_sheet("Trades")
    today, expiry = datetime.datetime(2027, 1, 4), datetime.date(2027, 4, 3)
    first = ["a", "floating", "put", today, expiry, 1234.5, 0.05, 0.3]
    for row in (["Book"], [], HEADER, first, ROWS[1], [*first, "=0.1*2"]):
        sheet.append(row)
    workbook.save(tmp_path / "book.xlsx")
    book = lb.price_book(tmp_path / "book.xlsx")
    np.testing.assert_allclose(book["npv"], [*EXPECTED, np.nan], rtol=1e-13)
    assert "row 6" in book["message"][2] and "formula" in book["message"][2]


@pytest.mark.parametrize(
    "content",
    ["", "a,b\n1,2\n", b"PK\x03\x04junk", b"\x81\x00\xff" * 9, "[{", CLEAN.replace("Zürich", '"Z')],
)
def test_an_unusable_file(tmp_path, content):
    with pytest.raises(lb.InputError, match=r"book\.csv"):
        priced(tmp_path, content)


def test_the_size_limit(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(rows.MAX_BYTES + 1)
    with pytest.raises(lb.InputError, match="limit"):
        lb.read_book(tmp_path / "huge.csv")


SHORT = "kind,type,expiry,rate,sigma,spot,extremum,quantity\n"
SOUND = "floating,put,1,0.04,0.25,100,105,1\n"


@pytest.mark.parametrize(
    "content, message",
    [
        ((SHORT + "floating,put,1,4%,25%,100,105,1.500").replace(",", ";"), "--decimal"),
        (
            SHORT + 'floating,put,1,0.04,0.25,"100,5",,\nfloating,put,1,0.04,0.25,"1,500",,',
            "--decimal",
        ),
        (SHORT.replace("quantity", "fixing_times") + 'floating,put,2,0.04,0.25,100,,"1,2"', "two"),
        (SHORT + SOUND + "floating,put,1,0.04,0.25,4,820,,\n", "more cells"),
        (SHORT + SOUND + "floating,put,1,0.04,0.25,10", "cut short"),
    ],
)
def test_a_last_row_that_must_not_be_guessed_at(tmp_path, content, message):
    book = priced(tmp_path, content)
    assert np.isnan(book["npv"][-1]) and message in book["message"][-1]


def test_spare_delimiters_and_a_note_over_two_lines(tmp_path):
    expected = priced(tmp_path, SHORT + SOUND)["npv"][0]
    assert priced(tmp_path, SHORT + SOUND.replace("\n", ",\n") * 2)["npv"][1] == expected
    noted = "note," + SHORT + '"one, two, three,\nfour, five",' + SOUND
    assert priced(tmp_path, noted)["npv"][0] == expected


def test_a_cell_formatted_as_a_percentage_is_not_divided_again(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(SHORT.strip().split(","))
    for sigma in (0.25, 25):
        workbook.active.append(["floating", "put", 1, 0.04, sigma, 100])
    workbook.active["E2"].number_format = "0%"
    workbook.save(tmp_path / "book.xlsx")
    first, second = lb.price_book(lb.read_book(tmp_path / "book.xlsx", percent=["sigma"]))["npv"]
    assert first == second


def test_a_column_is_judged_as_a_whole(tmp_path):
    book = priced(tmp_path, SHORT + SOUND.replace("0.04", "1.8") + SOUND.replace("0.04", "0.8"))
    assert all("--percent rate" in message for message in book["message"])


def test_what_a_file_leaves_out_is_noticed(tmp_path):
    with pytest.warns(lb.BookNotice, match="quantity is empty in 1 row"):
        priced(tmp_path, SHORT + SOUND + SOUND.replace(",1\n", ",\n"))
    with pytest.warns(lb.BookNotice, match="'dividend', beside the list"):
        priced(tmp_path, json.dumps({"dividend": 0.1, "rows": [dict(zip(HEADER, ROWS[0]))]}))


def test_parquet(tmp_path):
    pd.DataFrame(ROWS, columns=HEADER).set_index("id").to_parquet(tmp_path / "book.parquet")
    book = lb.price_book(tmp_path / "book.parquet")
    assert list(book["npv"]) == list(EXPECTED) and list(book["id"]) == ["Zürich", "b"]


def test_an_open_document(tmp_path):
    def line(row):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{''.join(map(cell.format, row))}</table:table-row>"

    with zipfile.ZipFile(tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="a">{"".join(map(line, [HEADER, *ROWS]))}</table:table>'
        archive.writestr("content.xml", f"<office:spreadsheet>{table}</office:spreadsheet>")
    np.testing.assert_array_equal(lb.price_book(tmp_path / "book.ods")["npv"], EXPECTED)


def sheet_of(tmp_path, change, **options):
    """The first of `ROWS`, twice, with its dates as bare serial numbers."""
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", options) as workbook:
        sheet, shift = workbook.add_worksheet(), 1462 * bool(options)
        row = ["a", "floating", "put", 46391 - shift, 46480 - shift, 1234.5, 0.05, 0.3]
        for line, cells in enumerate([HEADER, row, row], 1):
            sheet.write_row(line, 0, cells)
        change(workbook, sheet)
    return lb.price_book(tmp_path / "book.xlsx")


def test_what_a_workbook_hides(tmp_path):
    def merge(workbook, sheet):
        sheet.merge_range(0, 7, 1, 7, "sigma")

    def date(workbook, sheet):
        sheet.write(2, 3, datetime.date(2027, 1, 4), workbook.add_format({"num_format": 14}))

    def percent_sign(workbook, sheet):
        sheet.write(2, 7, 30, workbook.add_format({"num_format": '0.0" %"'}))

    for book in (sheet_of(tmp_path, merge), sheet_of(tmp_path, date, date_1904=True)):
        np.testing.assert_allclose(book["npv"], EXPECTED[0])
    assert "--percent" in sheet_of(tmp_path, percent_sign)["message"][0]
    uncalculated = sheet_of(tmp_path, lambda _, sheet: sheet.write_formula(2, 6, "=0.1/2"))
    assert "never calculated" in uncalculated["message"][0]
    with pytest.warns(lb.BookNotice, match="hidden"):
        sheet_of(tmp_path, lambda _, sheet: sheet.set_row(3, None, None, {"hidden": True}))
    with pytest.raises(lb.InputError, match="limit"):
        sheet_of(tmp_path, lambda _, sheet: sheet.write(1_000_000, 16_000, 1))


def test_a_long_number_is_refused_unread(tmp_path):
    book = priced(tmp_path, SHORT + SOUND.replace("100", "1 " * 500_000) + SOUND)
    assert "limit" in book["message"][0] and book["npv"][1] > 0
