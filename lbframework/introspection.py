"""Asking who wrote a class, or one of its members."""

import dis
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

_BUNDLED = (
    "american analytic averages chain_transform ctmc duality induction integral monte_carlo "
    "numeraire quadrature spectral statistic wiener_hopf"
)
OUR_PACKAGES = frozenset({"lbframework", *(f"lbframework_{name}" for name in _BUNDLED.split())})


def is_ours(module: str) -> bool:
    """Whether the module of this name is the framework's or a bundled plugin's."""
    return module.partition(".")[0] in OUR_PACKAGES


class Shared:
    """In a plugin's class, a name that may mean something of its own. It overrides nothing."""


@cache
def defining_class(cls: type, name: str) -> type:
    """The class from which `cls` gets its member `name`."""
    having = (base for base in cls.__mro__ if name in vars(base))
    return next(base for base in having if not isinstance(vars(base)[name], Shared))


@cache
def speaks_for_solve(cls: type, shortcut: str) -> bool:
    """Whether an engine's `shortcut` may be taken. It may not if a subclass has since overridden
    what it stands in for."""
    stood_for = ("solve", "solve_many") if shortcut == "solve_batch" else ("solve",)
    author = defining_class(cls, shortcut)
    known = {name: getattr(author, name, None) for name in stood_for}
    written = (name for name, f in known.items() if f and not hasattr(f, "__isabstractmethod__"))
    return all(getattr(cls, name) is known[name] for name in written)


@cache
def overrides(cls: type, name: str) -> bool:
    """Whether the member of this name is a plugin's."""
    return not is_ours(defining_class(cls, name).__module__)


def names_in(function: Callable[..., Any]) -> Iterator[tuple[str, bool]]:
    """Each attribute and global that a function's code names, and whether it sets it there."""
    codes = [inspect.unwrap(function).__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
        for use in dis.get_instructions(code):
            if use.opcode in dis.hasname:
                yield use.argval, use.opname.startswith("STORE")
