"""Rewrite the parts of the manual that come from the code: python docs/generate.py"""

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


def call(name: str, function: Any) -> str:
    """A signature without its annotations."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return name + re.sub(r"<object object at \w+>|<factory>", "...", str(inspect.Signature(bare)))


def prose(text: str) -> str:
    """A docstring as Markdown: its lines of `name: meaning` become a list."""
    return re.sub(r"(?m)^(\w+(?:, \w+)*): ", r"- `\1`: ", text.replace("**", r"\*\*"))


def methods(cls: type) -> list[str]:
    lines = []
    ours = [base for base in cls.__mro__ if base.__module__.startswith("lbframework")]
    for name, member in {k: v for base in ours[::-1] for k, v in vars(base).items()}.items():
        function = getattr(member, "__func__", member)
        if name[0] != "_" and (inspect.isfunction(function) or hasattr(member, "__set_name__")):
            summary = " ".join((inspect.getdoc(function) or "").split("\n\n")[0].split())
            shown = call(name, function) if inspect.isfunction(function) else name
            lines.append(f"| `{shown}` | {summary} |")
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


def columns() -> str:
    rows = (f"| `{name}` | {meaning} |" for name, meaning in MEANINGS.items())
    return "\n".join(["| Column | Meaning |", "|---|---|", *rows])


def pages() -> dict[Path, str]:
    """Each page as it should be."""
    found = {}
    for page, mark, make in (
        ("api.md", "reference", reference),
        ("books.md", "columns", columns),
        ("engines.md", "engines", markdown_table),
    ):
        before, opening, rest = (DOCS / page).read_text("utf-8").partition(f"<!-- {mark} -->\n")
        found[DOCS / page] = f"{before}{opening}{make()}\n{rest[rest.index('<!-- end -->') :]}"
    return found


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
