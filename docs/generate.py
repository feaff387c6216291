"""Rewrite the parts of the manual that come from the code: python docs/generate.py"""

import ast
import importlib
import inspect
import re
from pathlib import Path
from typing import Any

import lbframework as lb
from lbframework.book.columns import MEANINGS
from lbframework.catalogue import markdown_table

DOCS = Path(__file__).parent
# Each public name goes under the first heading whose test it passes.
SECTIONS = {
    "Functions": inspect.isfunction,
    "Instruments": lambda x: issubclass(x, lb.LookbackInstrument),
    "Processes": lambda x: issubclass(x, lb.StochasticProcess),
    "Frozen contracts and results": lambda x: issubclass(
        x, lb.Contract | lb.Barrier | lb.EarlyExercise | lb.Curve | lb.Result
    ),
    "Errors and warnings": lambda x: issubclass(x, Exception),
    "For plugins": lambda x: True,
}
# Their methods are listed. Those of their subclasses would only repeat them.
WITH_METHODS = (
    lb.LookbackInstrument,
    lb.PricingEngine,
    lb.Contract,
    lb.StochasticProcess,
    lb.Terms,
    lb.FixingDates,
    lb.Timeline,
    lb.Row,
)
# Members that are for the framework's own use.
UNLISTED = {
    lb.Timeline: ("expires_on", "to_expiry"),
    lb.FixingDates: ("by_time", "divided", "stored"),
    lb.Row: ("ours", "day", "days", "schedule", "timeline"),
}
# Plugins may rely on each name of the first packages, and on those of the other modules that the
# bundled plugins use.
PACKAGES = ("contracts", "models", "testing")
MODULES = """
    checks curves errors numerics numerics.adaptive numerics.averages numerics.banded
    numerics.black_scholes numerics.elements numerics.exponential numerics.extrema
    numerics.interpolation numerics.laplace numerics.meshes numerics.quadrature
    numerics.refinement numerics.sampling numerics.splines numerics.sums numerics.transform
"""


def call(name: str, function: Any) -> str:
    """A signature without its annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return name + re.sub(r"<object object at \w+>|<factory>", "...", str(inspect.Signature(bare)))


def prose(text: str) -> str:
    """A docstring as Markdown: its lines of `name: meaning` become a list."""
    return re.sub(r"(?m)^(\w+(?:, \w+)*): ", r"- `\1`: ", text.replace("**", r"\*\*"))


def summary(documented: Any) -> str:
    first = (inspect.getdoc(documented) or "").split("\n\n")[0]
    return " ".join(first.split()).replace("|", r"\|")


def methods(cls: type) -> list[str]:
    lines = []
    ours = [base for base in cls.__mro__ if base.__module__.startswith("lbframework")]
    for name, member in {k: v for base in ours[::-1] for k, v in vars(base).items()}.items():
        function = getattr(member, "__func__", member)
        listed = name[0] != "_" and name not in UNLISTED.get(cls, ())
        if listed and (inspect.isfunction(function) or hasattr(member, "__set_name__")):
            shown = call(name, function) if inspect.isfunction(function) else name
            lines.append(f"| `{shown}` | {summary(function)} |")
    return ["| Member | |", "|---|---|", *lines, ""]


def reference() -> str:
    left = {name: getattr(lb, name) for name in lb.__all__}
    left = {k: x for k, x in left.items() if inspect.isclass(x) or inspect.isfunction(x)}
    lines = []
    for heading, belongs in SECTIONS.items():
        lines += [f"## {heading}", ""]
        for name in [name for name, x in left.items() if belongs(x)]:
            x = left.pop(name)
            lines += [f"### `{name}`", ""]
            if not (inspect.isclass(x) and issubclass(x, Exception)):
                lines += [f"`{call('lb.' + name, x)}`", ""]
            lines += [
                prose(inspect.cleandoc(x.__doc__)),
                "",
                *(methods(x) if x in WITH_METHODS else ()),
            ]
    return "\n".join(lines).rstrip()


def used_by_plugins() -> dict[str, set[str]]:
    """The names that the bundled plugins take from each module of the framework."""
    used: dict[str, set[str]] = {}
    for file in (DOCS.parent / "plugins").rglob("*.py"):
        modules = {}
        if "_moved" in file.read_text("utf-8"):  # it only keeps an old import path
            continue
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and f"{node.module}.".startswith("lbframework."):
                for each in node.names:
                    if inspect.ismodule(getattr(importlib.import_module(node.module), each.name)):
                        modules[each.asname or each.name] = f"{node.module}.{each.name}"
                    else:
                        used.setdefault(node.module, set()).add(each.name)
            elif isinstance(node, ast.Attribute) and (at := ast.unparse(node.value)) in modules:
                used.setdefault(modules[at], set()).add(node.attr)
    return used


def toolkit() -> str:
    used, lines = used_by_plugins(), []
    used["lbframework"] -= set(lb.__all__)
    used["lbframework.numerics.sampling"].add("bridge_extrema")
    used["lbframework.checks"] |= {"finite", "positive", "non_negative"}
    for name in (*PACKAGES, *MODULES.split()):
        module = importlib.import_module(f"lbframework.{name}")
        names = used.pop(module.__name__, set()) | set(module.__all__ if name in PACKAGES else ())
        rows = [entry(each, getattr(module, each)) for each in sorted(names - set(lb.__all__))]
        lines += [f"## `{module.__name__}`", "", "| Name | |", "|---|---|", *rows, ""] * bool(rows)
    lines += ["## Not public", "", "The bundled plugins also use these. They may change or go.", ""]
    for name, names in sorted(used.items()):
        lines += [f"- `{name}`: " + ", ".join(f"`{each}`" for each in sorted(names))] * bool(names)
    return "\n".join(lines)


def entry(name: str, member: Any) -> str:
    if inspect.isclass(member) and member.__module__.startswith("lbframework"):
        return f"| `{name}` | {summary(member)} |"
    if inspect.isfunction(inspect.unwrap(member)):
        return f"| `{call(name, member)}` | {summary(member)} |"
    return (
        f"| `{name}` | `{member!r}` |"
        if isinstance(member, int | float | tuple)
        else f"| `{name}` | A type |"
    )


def columns() -> str:
    rows = (f"| `{name}` | {meaning} |" for name, meaning in MEANINGS.items())
    return "\n".join(["| Column | Meaning |", "|---|---|", *rows])


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    found = {}
    for page, mark, make in (
        ("api.md", "reference", reference),
        ("toolkit.md", "toolkit", toolkit),
        ("books.md", "columns", columns),
        ("engines.md", "engines", markdown_table),
    ):
        before, opening, rest = (DOCS / page).read_text("utf-8").partition(f"<!-- {mark} -->\n")
        found[DOCS / page] = f"{before}{opening}{make()}\n{rest[rest.index('<!-- end -->') :]}"
    return found


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
