"""Dependencies point inward, and importing the framework stays light."""

import ast
import sys

import pytest
from installing import run
from support import ROOT

PLUGINS = sorted(
    path.name for path in (ROOT / "plugins").glob("lbframework_*") if "." not in path.name
)
FROZEN = (
    "contracts.py",
    "curves.py",
    "results.py",
    "settled.py",
    "greeks.py",
    "models",
    "numerics",
)


def imports(path):
    """Every module that the files under `path` import, by absolute name."""
    for file in path.rglob("*.py") if path.is_dir() else [path]:
        package = file.relative_to(
            ROOT / "plugins" if "plugins" in file.relative_to(ROOT).parts else ROOT
        ).parts[:-1]
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else ()
                yield from (
                    ".".join(filter(None, (*base, node.module, a.name))) for a in node.names
                )


def test_the_framework_imports_no_plugin():
    assert not [name for name in imports(ROOT / "lbframework") if name.startswith("lbframework_")]


@pytest.mark.parametrize("plugin", PLUGINS)
def test_a_plugin_is_pure_numerics_on_public_names(plugin):
    for name in imports(ROOT / "plugins" / plugin):
        top = name.split(".")[0]
        assert top in (plugin, "lbframework", "numpy", "scipy", *sys.stdlib_module_names), name
        assert top != "lbframework" or ("._" not in name and ".live" not in name), name


@pytest.mark.parametrize("part", FROZEN)
def test_what_goes_to_workers_knows_nothing_of_quantlib(part):
    assert not [
        name
        for name in imports(ROOT / "lbframework" / part)
        if "QuantLib" in name or ".live" in name
    ]


def test_heavy_imports_wait_until_they_are_used(tmp_path):
    script = "import sys, lbframework; lbframework.available_engines(); print(*sys.modules)"
    heavy = {
        "scipy.stats",
        "scipy.sparse",
        "scipy.interpolate",
        "matplotlib",
        "pandas",
        "distributed",
        "openpyxl",
    }
    assert not heavy & set(run(sys.executable, "-c", script, cwd=tmp_path).split())
