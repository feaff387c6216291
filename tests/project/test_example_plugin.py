"""The example plugins and the guide's plugin, installed as a stranger would install them."""

import re

from installing import copy_of, environment, run
from support import ROOT

USE = """
import QuantLib as ql, lbframework as lb
from support import PUT, TODAY, european, market
ql.Settings.instance().evaluationDate = TODAY
assert "site-packages" in lb.__file__
report = lb.cross_validate(ql.ContinuousFloatingLookbackOption(110.0, PUT, european(360)), market())
assert report["lattice"].agrees and report["quantlib"].agrees
row = dict(kind="floating", type="put", spot=100, extremum=110, rate=0.1, sigma=0.3, expiry=0.5)
book = lb.price_book([row], engine="lattice")
print(book["engine"][0], round(book["npv"][0], 3), lb.price_book([row])["engine"][0])
"""


def test_installed_plugins(tmp_path):
    guide = tmp_path / "guide"
    guide.mkdir()
    text = (ROOT / "docs" / "plugins.md").read_text(encoding="utf-8")
    for name, source in re.findall(r"```\w+\n# file: (\S+)\n(.*?)```", text, flags=re.S):
        (guide / name).write_text(source, encoding="utf-8")
    lattice = copy_of("examples/lattice_plugin", tmp_path / "lattice")
    ranges = copy_of("examples/range_plugin", tmp_path / "range")
    python = environment(tmp_path, copy_of(".", tmp_path / "project"), lattice, ranges, guide)
    assert run(python, "-c", USE, cwd=ROOT / "tests").split() == ["lattice", "16.847", "analytic"]
    assert " passed" in run(python, "-m", "pytest", "-q", lattice, ranges, guide, cwd=tmp_path)
