import sys
from importlib.metadata import Distribution

import pytest
from installing import run

import lbframework as lb
from lbframework import discovery as registry
from lbframework.discovery import Registry

ENGINE = """
import lbframework as lb

class Engine(lb.PricingEngine):
    name, coverage = "mine", ()
    def solve(self, contract, model, request): ...

@lb.hookimpl
def {hook}():
    return [Engine]
"""


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    made = []

    def make(name, source):
        made.append(name)
        (tmp_path / f"{name}.py").write_text(source, encoding="utf-8")
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n", encoding="utf-8")
        (info / "entry_points.txt").write_text(
            f"[lbframework]\n{name} = {name}\n", encoding="utf-8"
        )
        return list(Distribution.at(info).entry_points)

    yield make
    for name in made:
        sys.modules.pop(name, None)


@pytest.mark.parametrize("source", ["import no_such_module", ENGINE.format(hook="lookback_engine")])
def test_a_broken_plugin_is_named_and_the_rest_load(plugin, source):
    points = plugin("broken", source) + plugin("sound", ENGINE.format(hook="lookback_engines"))
    with pytest.warns(lb.PluginWarning, match="broken"):
        found = Registry(points)
    assert list(found.classes["engine"]) == ["mine"] and list(found.failures) == ["broken"]


def test_two_engines_with_one_name(plugin):
    source = ENGINE.format(hook="lookback_engines")
    points = plugin("first", source) + plugin("second", source)
    with pytest.warns(lb.PluginWarning, match=r"first 1\.0.*second 1\.0"):
        found = Registry(points + plugin("third", source.replace("mine", "other")))
    assert list(found.classes["engine"]) == ["other"]
    with pytest.raises(lb.PluginError, match=r"first 1\.0.*second 1\.0"):
        found.entered_as("engine", "mine")


TAKING_OUR_NAMES = """
import dataclasses
import lbframework as lb

@dataclasses.dataclass(frozen=True, kw_only=True)
class Sum(lb.Contract):
    amount: float
    features = frozenset({"own"})

class Geometric(lb.PricingEngine):
    name, coverage = "geometric", (lb.Coverage(lb.models.Model, "own"),)
    def solve(self, contract, model, request):
        return lb.Result(value=contract.amount, error_estimate=0.0)

class Spectral(Geometric):
    name = "spectral_element"

class Analytic(Geometric):
    name = "analytic"

class TwoWindowOption(lb.LookbackInstrument):
    kinds, columns = ("two_window",), ("side", "average")
    def __init__(self): ...
    @classmethod
    def from_row(cls, row):
        return Sum(expiry=1.0, amount=len(row.word("side") + row.word("average")))

@dataclasses.dataclass(frozen=True, kw_only=True)
class Bates(lb.models.BlackScholes):
    name = "bates"

class BatesProcess(lb.StochasticProcess):
    model = Bates
    def __init__(self): ...

@lb.hookimpl
def lookback_engines():
    return [Geometric, Spectral, Analytic]

@lb.hookimpl
def lookback_processes():
    return [BatesProcess]

@lb.hookimpl
def lookback_instruments():
    return [TwoWindowOption]
"""
USING_THEM = """
import warnings
import pytest
import lbframework as lb

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    lb.available_engines()
assert any("ours is 'lb:geometric'" in str(each.message) for each in caught), caught[0].message
with pytest.raises(lb.PluginError, match="uninstall either"):
    lb.make_engine("analytic")

market = dict(spot=100, rate=0.05, sigma=0.2, expiry=1)
call = dict(kind="fixed", type="call", strike=100, **market)
asian = call | dict(kind="asian", fixing_count=4)
heston = dict(heston_v0=0.04, heston_kappa=1, heston_theta=0.04, heston_xi=0.1, heston_rho=0)
jumps = dict(jump_intensity=0.01, jump_mean=0, jump_std=0.01, sigma=None, model="lb:bates")
own = dict(market, kind="two_window", side="max", average="mean", expiry=None)
rows = [own, own | {"lb:side": "sell"}, call | dict(side="sell"), call | dict(model="bates")]
rows += [asian | dict(average="geometric"), asian | heston | jumps]
book = lb.price_book(rows, tolerance=1e-4, greeks=True)
assert not any(book["message"]), book["message"]
assert book["npv"][:4] == pytest.approx([7, -7, -19.167625, 19.167625])
assert list(book["engine"][[0, 2, 4]]) == ["geometric", "lb:analytic", "lb:geometric"]
deferred = lb.price_book([asian], "chain_transform", tolerance=1e-4)["npv"][0]
assert deferred == pytest.approx(book["npv"][5], abs=0.02)
"""


def test_a_name_that_a_plugin_already_uses_stays_the_plugins(plugin, tmp_path):
    plugin("taking", TAKING_OUR_NAMES)
    run(sys.executable, "-c", USING_THEM, cwd=tmp_path)


TAKING_OUR_COLUMNS = """
import dataclasses
import lbframework as lb

@dataclasses.dataclass(frozen=True, kw_only=True)
class Ceiling(lb.models.BlackScholes):
    name = "ceiling"
    cap: float

    def __post_init__(self):
        object.__setattr__(self, "sigma", min(self.sigma, self.cap))

class CeilingProcess(lb.StochasticProcess):
    model = Ceiling
    def __init__(self): ...

class Note(lb.LookbackInstrument):
    kinds, columns = ("note",), ("calendar", "fixing_start", "rebate", "style", "due", "steps")
    def __init__(self): ...
    @classmethod
    def from_row(cls, row):
        assert row.word("rebate") == "at_hit" and row.word("style") == "plain"
        assert row.numbers("steps") == (1.5, 2.0) and row.number("fixing_start") == 30000
        terms = dict(kind="fixed", option_type="call", strike=row.number("calendar"))
        return lb.Lookback(expiry=row.time("due"), **terms, **row.settlement())

class Helped(Note):
    kinds, columns = ("helped",), ("cap",)
    @classmethod
    def from_row(cls, row):
        return lb.Lookback(**row.option_fields() | {"kind": "fixed"}, **row.settlement())

@lb.hookimpl
def lookback_processes():
    return [CeilingProcess]

@lb.hookimpl
def lookback_instruments():
    return [Note, Helped]
"""
THEIR_BOOK = """\
kind;type;strike;expiry;spot;rate;sigma;model;cap;lb:cap;calendar;fixing_start;rebate;style;due;steps
fixed;call;100,5;1;100;0,05;0,2
fixed;call;100,5;1;100;0,05;0,9;ceiling;0,2
Note;;;;100;0,05;0,2;;;;100,5;30000;at hit;Plain;04-Jan-2028;1,5 2
fixed;call;100,5;1;100;0,05;0,2;;10
fixed;call;100,5;1;100;0,05;0,9;ceiling;0,2;10
helped;call;100,5;1;100;0,05;0,2;;10
"""
READING_THEIRS = """
import pytest
import lbframework as lb

with pytest.warns(lb.PluginWarning, match="ours is 'lb:cap'"):
    book = lb.price_book("book.csv", valuation_date="2027-01-04")
assert not any(book["message"]), book["message"]
assert book["npv"] == pytest.approx([book["npv"][0]] * 3 + [book["npv"][3]] * 3)
assert book["npv"][3] < 10 < book["npv"][0]
row = dict(kind="floating", type="put", expiry=1, spot=100, rate=0, sigma=0.2, cap=5)
assert "only once" in lb.price_book([row | {"lb:cap": 6}])["message"][0]
assert "must be one of" in lb.price_book([row | {"model": "lb:ceiling"}])["message"][0]
"""


def test_a_column_that_a_plugin_declares_is_its_own_in_its_rows(plugin, tmp_path):
    plugin("columns", TAKING_OUR_COLUMNS)
    (tmp_path / "book.csv").write_text(THEIR_BOOK)
    run(sys.executable, "-c", READING_THEIRS, cwd=tmp_path)


def test_our_prefix_needs_no_rival():
    assert lb.make_engine("lb:geometric").name == "geometric"


def test_an_engine_that_cannot_be_built_is_named_and_left_out(plugin, monkeypatch):
    source = ENGINE.format(hook="lookback_engines").replace(
        '"mine", ()', '"mine", (lb.Coverage(object, ""),)\n    def __init__(self, *_, **__): 1 / 0'
    )
    monkeypatch.setattr(registry, "installed", lambda: Registry(plugin_points))
    plugin_points = plugin("unbuildable", source)
    with pytest.warns(lb.PluginWarning, match="mine.*ZeroDivisionError"):
        assert registry.default_engines.__wrapped__() == ()
