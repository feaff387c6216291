"""Each paper's script redoes that paper's figures, to the accuracy that they were printed with."""

import re
import runpy
import sys

import numpy as np
import pytest
from support import ROOT


@pytest.fixture
def output(capsys, monkeypatch, tmp_path):
    def run(script):
        monkeypatch.setattr(sys, "argv", [script, str(tmp_path)])
        runpy.run_path(str(ROOT / "examples" / script))
        return capsys.readouterr().out

    return run


def gaps(text):
    """For each line, how far each figure of ours is from the one in brackets after it."""
    found = (re.findall(r"(\d+\.\d+) \( *(\d+\.\d+)\)", line) for line in text.splitlines())
    return [[abs(float(a) - float(b)) for a, b in pairs] for pairs in found if pairs]


def test_aitsahlia_and_lai(output):
    tables = output("aitsahlia_lai_tables.py").split("Table")[1:]
    assert [len(gaps(table)) for table in tables] == [6, 4, 6, 6]
    assert max(row[-1] for table in tables[:3] for row in gaps(table)) < 1.5e-4
    assert max(row[0] for table in tables[2:] for row in gaps(table)) == 0
    # The seasoned put's printed figures lie up to 0.0017 below the converged ones.
    assert max(row[-1] for row in gaps(tables[3])) < 2e-3


def test_andreasen(output):
    lines = [line.split() for line in output("andreasen_tables.py").splitlines()]
    rows = np.array([line for line in lines if line and line[0][0].isdigit()], dtype=float)
    _, simulated, finest, ours, exact = rows.T
    assert len(rows) == 36 and np.abs(ours - exact).max() < 1e-4
    assert np.abs(ours - finest).max() < 0.015 and np.abs(ours - simulated).max() < 0.03


def test_kudryavtsev(output):
    rows = [row for row in gaps(output("kudryavtsev_tables.py")) if len(row) > 1]
    assert len(rows) == 9 and max(row[-1] for row in rows) < 5e-3
    assert all(row[-1] < row[0] / 4 for row in rows)


def test_xu_and_kwok(output):
    *exact, (simulated,) = gaps(output("xu_kwok_formulas.py"))
    assert len(exact) == 5 and np.max(exact) < 1e-6 and simulated < 4 * 5e-3


def test_zhang_and_li(output, tmp_path):
    lines = [line.split(": ") for line in output("zhang_li_figures.py").splitlines()[:-1]]
    errors = {name: np.array(figures.split(), dtype=float) for name, figures in lines}
    for name in ("Black-Scholes", "Regime switching", "CEV", "Kou", "CGMY"):
        plain, extrapolated = errors[f"{name}, original"], errors[f"{name}, extrapolation"]
        order = np.log2(plain[0] / plain[-1]) / (len(plain) - 1)
        assert order > (0.9 if name == "CGMY" else 1.8) and extrapolated[-1] < plain[-1] / 3, name
    assert len(list(tmp_path.glob("*.png"))) == 3
