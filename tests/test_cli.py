import csv
import errno
import json
import os

import pytest
from support import ROOT

import lbframework as lb
from lbframework.cli.main import main

BOOK = str(ROOT / "examples" / "book.csv")
SMALL = """id,kind,type,spot,rate,sigma,expiry
=cmd(),floating,put,100,0.05,0.3,1
-7,floating,put,100,0.05,{},1
"""


@pytest.fixture
def book(tmp_path):
    def write(sigma=0.2):
        (tmp_path / "book.csv").write_text(SMALL.format(sigma))
        return str(tmp_path / "book.csv")

    return write


def test_the_example_book_is_the_same_on_any_number_of_workers(tmp_path):
    for workers in "12":
        assert (
            main(
                ["price", BOOK, "--workers", workers, "--output", str(tmp_path / f"{workers}.csv")]
            )
            == 0
        )
    assert (tmp_path / "1.csv").read_text() == (tmp_path / "2.csv").read_text()
    rows = list(csv.DictReader((tmp_path / "1.csv").read_text().splitlines()))
    assert len(rows) == 10 and not any(row["message"] for row in rows)


def test_a_bad_row_is_exit_1_and_formulas_stay_text(book, capsys):
    assert main(["price", book(-0.2), "--format", "csv", "--greeks"]) == 1
    out, err = capsys.readouterr()
    first, second = csv.DictReader(out.splitlines())
    assert list(first) == list(lb.price_book([], greeks=True))
    assert (first["id"], second["id"], second["npv"]) == ("'=cmd()", "-7", "")
    assert float(first["npv"]) > 0 and "row 3: sigma" in err
    assert main(["price", book(-0.2), "--format", "json"]) == 1
    assert [row["npv"] is None for row in json.loads(capsys.readouterr().out)] == [False, True]


@pytest.mark.parametrize(
    "more",
    [
        ["--engine", "nope"],
        ["--tolerance", "0"],
        ["--workers", "0"],
        ["--output", "no/such/folder.csv"],
        ["--percent", "vol"],
    ],
)
def test_an_unusable_call_is_exit_2(book, more, capsys):
    assert main(["price", book(), *more]) == 2
    assert capsys.readouterr().err.count("\n") == 1


def test_the_book_is_never_overwritten(book):
    assert main(["price", book(), "--output", book()]) == main(["price", "missing.csv"]) == 2


@pytest.mark.parametrize(
    "fault, status", [(OSError(errno.ENOSPC, "No space left"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_failed_write_leaves_the_old_file_whole(book, tmp_path, monkeypatch, fault, status):
    def fail(_):
        raise fault

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", fail)
    assert main(["price", book(), "--output", str(tmp_path / "out.csv")]) == status
    assert (tmp_path / "out.csv").read_text() == "old" and len(list(tmp_path.iterdir())) == 2


def test_validate(book, tmp_path, capsys, monkeypatch):
    arguments = ["validate", book(), "--tolerance", "1e-4"]
    assert main([*arguments, "--plot", str(tmp_path / "errors.png")]) == 0
    assert "2 rows agree" in capsys.readouterr().out
    assert (tmp_path / "errors.png").read_bytes().startswith(b"\x89PNG")
    monkeypatch.setattr(
        lb.available_engines()["ctmc"],
        "solve",
        lambda *_: lb.Result(value=1.0, error_estimate=1e-4),
    )
    assert main(arguments) == 1 and "DISAGREEMENT: ctmc" in capsys.readouterr().out


def test_engines(capsys):
    assert main(["engines"]) == 0
    out = capsys.readouterr().out
    assert all(f"{name} (lbframework " in out for name in lb.available_engines())
