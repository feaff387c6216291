"""Programs written against a release keep working, and what they pickled opens.

`released/names.txt` has a line for each name: its module, its parameters and its members.
`released/members.txt` has one for each base class: its first members, and those it gained later.
"""

import importlib
import inspect
import lzma
import pickle
import pickletools

import pytest
from support import BASE_CLASSES, ROOT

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


@pytest.mark.parametrize("cls", BASE_CLASSES, ids=lambda cls: cls.__name__)
def test_a_base_class_gains_no_public_member(cls):
    """A plugin may already use the name. Make a new hook a class to opt into."""
    annotated = {name for base in cls.__mro__ for name in inspect.get_annotations(base)}
    ours = [vars(base) for base in cls.__mro__ if base.__module__.startswith("lbframework")]
    members = {name for name in annotated.union(*ours) if not name.startswith("_")}
    assert members <= set().union(*BASE_CLASSES[cls])


@pytest.mark.filterwarnings("ignore::lbframework.AccuracyWarning")
@pytest.mark.parametrize("version", [1, 2])
def test_stored_engines_results_and_books(version):
    stored = pickle.loads(lzma.decompress((FOLDER / f"stored-{version}.pickle.xz").read_bytes()))
    for engine, contract, model, result in stored["cases"]:
        now = engine.evaluate(contract, model)
        assert result.grid is None
        assert abs(now.value - result.value) <= now.error_bound + result.error_bound
    prices = lb.price_book(stored["book"], tolerance=1e-3)["npv"]
    assert prices == pytest.approx(stored["priced"]["npv"], rel=0.01)


@pytest.mark.parametrize("terms", [{}, {"payment": 1.5}, {"cap": 10.0}])
def test_a_pickled_result_holds_no_grid_and_still_gets_its_greeks(terms):
    model = lb.models.CEV(spot=100.0, rate=0.03, sigma=2.0, cev_beta=-0.5)
    call = lb.Lookback(kind="fixed", option_type="call", strike=100.0, expiry=1.0, **terms)
    engine = lb.make_engine("spectral_element", tolerance=1e-4)
    result = engine.evaluate(call, model)
    stored = pickle.dumps(result)
    assert not any("lbframework_" in str(word) for _, word, _ in pickletools.genops(stored))
    fresh, opened = (
        engine.add_greeks(call, model, each, ["delta", "vega"])
        for each in (result, pickle.loads(stored))
    )
    assert opened == fresh


def test_a_class_that_moved_is_found_where_old_pickles_look():
    assert pickle.loads(b"clbframework.models.base\nLognormal\n.") is lb.models.Lognormal
