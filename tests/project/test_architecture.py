"""Dependencies point inward, and importing the framework stays light."""

import ast
import graphlib
import inspect
import sys

import pytest
from installing import run
from support import ROOT

import lbframework as lb
import lbframework.testing

PLUGINS = sorted(
    path.name for path in (ROOT / "plugins").glob("lbframework_*") if "." not in path.name
)
FORWARDING = {"lbframework_spectral", "lbframework_statistic"}
FROZEN = ("contracts", "curves.py", "results.py", "models", "numerics", "pricing")
# From the ground floor up. A module imports from its own floor and those below.
FLOORS = (
    "errors introspection later_members subclasses _command _moved checks hooks discovery plotting "
    "text_tables",
    "numerics",
    "curves results exercise_regions",
    "models",
    "contracts",
    "pricing",
    "live",
    "book testing builtin catalogue",
    "cli __main__",
)


def imports(path):
    """Every module that the files under `path` import, by absolute name."""
    for file in path.rglob("*.py") if path.is_dir() else [path]:
        package = file.relative_to(
            ROOT / "plugins" if "plugins" in file.relative_to(ROOT).parts else ROOT
        ).parts[:-1]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else ()
                yield from (
                    ".".join(filter(None, (*base, node.module, a.name))) for a in node.names
                )


def test_the_framework_imports_no_plugin():
    assert not [name for name in imports(ROOT / "lbframework") if name.startswith("lbframework_")]


@pytest.mark.parametrize("plugin", sorted(set(PLUGINS) - FORWARDING))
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


def modules():
    """Each source file by its module's name."""
    found = {}
    for top, folder in ((ROOT, "lbframework"), *((ROOT / "plugins", p) for p in PLUGINS)):
        for file in (top / folder).rglob("*.py"):
            name = ".".join(file.relative_to(top).with_suffix("").parts)
            found[name.removesuffix(".__init__")] = file
    return found


def dependencies():
    """The modules of ours that each imports, inside functions too."""
    known = modules()
    return {
        module: {name if name in known else name.rpartition(".")[0] for name in imports(file)}
        & known.keys() - {module}
        for module, file in known.items()
    }


def test_no_import_goes_round():
    assert len(list(graphlib.TopologicalSorter(dependencies()).static_order())) == len(modules())


def test_no_import_goes_upward():
    floors = {name: floor for floor, names in enumerate(FLOORS) for name in names.split()}
    floor = {m: floors[m.split(".")[1]] for m in modules() if m.startswith("lbframework.")}
    assert not [
        (module, other)
        for module, others in dependencies().items()
        for other in others
        if floor.get(other, -1) > floor.get(module, len(FLOORS))
    ]


@pytest.mark.parametrize("package", [lb, lb.models, lb.contracts, lbframework.testing])
def test_every_public_name_has_a_docstring(package):
    bare = []
    for name in package.__all__:
        thing = getattr(package, name)
        if inspect.isclass(thing):
            generated = (vars(thing).get("__doc__") or f"{name}(").startswith(f"{name}(")
            bare += [name] * generated
            bare += [
                f"{name}.{member}"
                for member, value in vars(thing).items()
                if (inspect.isfunction(value) or isinstance(value, property | classmethod))
                and not member.startswith(("_", "test_", "pytest_"))
                and not inspect.getdoc(getattr(thing, member))
            ]
        elif inspect.isfunction(thing) and not thing.__doc__:
            bare.append(name)
    assert not bare
