import csv
import errno
import io
import json
import os
import signal
import subprocess
import sys

import openpyxl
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
        (tmp_path / "book.csv").write_text(SMALL.format(sigma), encoding="utf-8")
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
    assert (tmp_path / "1.csv").read_text(encoding="utf-8") == (tmp_path / "2.csv").read_text(
        encoding="utf-8"
    )
    rows = list(csv.DictReader((tmp_path / "1.csv").read_text(encoding="utf-8").splitlines()))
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
        ["--output", "prices.html"],
        ["--output", "prices.xls"],
        ["--format", "xlsx"],
        ["--keep", "desk"],
        ["--map", "desk=quantity"],
        ["--valuation-date", "04/01/2027"],
        ["--market", "nowhere"],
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

    (tmp_path / "out.csv").write_text("old", encoding="utf-8")
    monkeypatch.setattr(os, "fsync", fail)
    assert main(["price", book(), "--output", str(tmp_path / "out.csv")]) == status
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == "old" and len(
        list(tmp_path.iterdir())
    ) == 2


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


def test_tables_fit_a_terminal(capsys):
    for arguments in (["engines"], ["columns"], ["price", BOOK, "--greeks", "--tolerance", "1e-4"]):
        assert main(arguments) == 0
        assert max(map(len, capsys.readouterr().out.splitlines())) <= 80


def test_standard_input_with_columns_kept_and_mapped(capsys, monkeypatch):
    text = (
        "Desk,Nominal,kind,type,spot,rate,sigma,expiry,Trader\nEQ,-2,floating,put,100,0,0.3,1,x\n"
    )
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert (
        main(["price", "-", "--map", "Nominal=quantity", "--keep", "Desk", "--format", "tsv"]) == 0
    )
    out, err = capsys.readouterr()
    (row,) = csv.DictReader(out.splitlines(), delimiter="\t")
    assert row["Desk"] == "EQ" and float(row["npv"]) < 0
    assert "'Trader'" in err and "Desk" not in err and err.count("\n") == 1


def test_in_a_workbook_ids_stay_text(tmp_path):
    ids = ["007", "1E5", "=1+1", "Société", "12345678901234567890"]
    lines = [SMALL.splitlines()[0], *(f"{label},floating,put,100,0.05,0.3,1" for label in ids)]
    (tmp_path / "book.csv").write_text("\n".join(lines), encoding="utf-8")
    assert main(["price", str(tmp_path / "book.csv"), "--output", str(tmp_path / "out.xlsx")]) == 0
    rows = list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_rows(min_row=2))
    assert [(row[0].value, row[0].data_type) for row in rows] == [(label, "s") for label in ids]
    assert rows[0][1].value == pytest.approx(lb.price_book(tmp_path / "book.csv")["npv"][0])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interruption_keeps_the_finished_rows(book, tmp_path, capsys, monkeypatch, number):
    def solve(self, contract, model, request):
        if model.sigma == 0.2:
            signal.raise_signal(number)
        return lb.Result(value=1.0, error_estimate=0.0)

    monkeypatch.setattr(lb.available_engines()["analytic"], "solve", solve)
    (tmp_path / "out.csv").write_text("old", encoding="utf-8")
    for name in ("out.partial.csv", "out.partial-2.csv"):
        assert main(["price", book(), "--output", str(tmp_path / "out.csv")]) == 128 + number
        (line,) = capsys.readouterr().err.splitlines()
        (row,) = csv.DictReader((tmp_path / name).read_text(encoding="utf-8").splitlines())
        assert name in line and row["npv"] == "1.0"
        assert "1 of 2 are missing" in line and "1 of the book's 2 rows" in row["message"]
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == "old"


def test_an_interrupted_total_counts_what_it_leaves_out(tmp_path, monkeypatch):
    def solve(self, contract, model, request):
        if model.rate > 0.1:
            signal.raise_signal(signal.SIGINT)
        return lb.Result(value=20.0, error_estimate=0.0)

    monkeypatch.setattr(lb.available_engines()["analytic"], "solve", solve)
    rows = "".join(f"X,floating,put,100,{rate},0.3,1\n" for rate in (0.05, 0.2, 0.06))
    (book := tmp_path / "b.csv").write_text(f"underlying,kind,type,spot,rate,sigma,expiry\n{rows}")
    assert main(["risk", str(book), "--engine=analytic", f"--output={tmp_path}/r.csv"]) == 130
    total = next(csv.DictReader((tmp_path / "r.partial.csv").read_text().splitlines()))
    assert (total["trades"], total["unpriced"]) == ("1", "2")


def test_output_may_stand_in_the_markets_folder(book, saved, monkeypatch):
    saved.write()
    monkeypatch.setattr(sys, "stdout", None)
    call = ["price", book(), "--market", str(saved.folder), "--output"]
    assert [main([*call, f"{saved.folder}/{n}.csv"]) for n in ("p", "p", "rates")] == [0, 0, 2]


def test_ctrl_c_during_the_commands_imports_is_quiet(tmp_path):
    (tmp_path / "QuantLib.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    ended = subprocess.run(
        [sys.executable, "-m", "lbframework", "engines"], cwd=tmp_path, capture_output=True
    )
    assert ended.returncode == -signal.SIGINT and not ended.stderr
