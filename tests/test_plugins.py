import sys
from importlib.metadata import Distribution

import pytest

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
    with pytest.raises(lb.PluginError, match=r"first 1\.0.*second 1\.0"):
        Registry(plugin("first", source) + plugin("second", source))


def test_an_engine_that_cannot_be_built_is_named_and_left_out(plugin, monkeypatch):
    source = ENGINE.format(hook="lookback_engines").replace(
        '"mine", ()', '"mine", (lb.Coverage(object, ""),)\n    def __init__(self, *_, **__): 1 / 0'
    )
    monkeypatch.setattr(registry, "installed", lambda: Registry(plugin_points))
    plugin_points = plugin("unbuildable", source)
    with pytest.warns(lb.PluginWarning, match="mine.*ZeroDivisionError"):
        assert registry.default_engines.__wrapped__() == ()
