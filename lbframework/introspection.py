"""Asking who wrote a class, or one of its members."""

from functools import cache

_BUNDLED = (
    "american analytic averages chain_transform ctmc duality integral monte_carlo numeraire "
    "quadrature spectral statistic wiener_hopf"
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
