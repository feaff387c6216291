"""Programs written against version 0.1 keep working, and what they pickled opens.

`released/names.txt` has a line for each name: its module, its parameters and its members.
"""

import importlib
import inspect
import pickle

import pytest
from support import ROOT

import lbframework as lb

FOLDER = ROOT / "tests" / "released"


def test_names_parameters_and_members():
    for line in (FOLDER / "names.txt").read_text(encoding="utf-8").splitlines():
        (module, name), parameters, members = (part.split() for part in line.split("|"))
        thing = getattr(importlib.import_module(module), name)
        assert all(hasattr(thing, member) for member in members), line
        if parameters:
            now = inspect.signature(thing).parameters
            placed = [p for p in now if p in parameters and now[p].kind != now[p].KEYWORD_ONLY]
            assert set(parameters) <= set(now) and placed == parameters[: len(placed)], line


@pytest.mark.parametrize("path", ["engine", "registry", "validation", "greeks", "auto"])
def test_modules_that_moved_still_import(path):
    assert importlib.import_module(f"lbframework.{path}").__name__.startswith("lbframework.")


def test_pickled_contracts_and_models_price_as_they_did():
    engine = lb.make_engine("auto", tolerance=1e-5)
    for contract, model, value in pickle.loads((FOLDER / "priced.pickle").read_bytes()):
        assert engine.evaluate(contract, model).value == pytest.approx(value, abs=1.1e-3)
