"""Running another engine's method, for an engine that `defers_to` it."""

from __future__ import annotations

import copy
from functools import cache
from typing import Any

from .. import discovery
from ..contracts import Contract
from ..errors import PluginError
from ..introspection import defining_class, is_ours, speaks_for_solve
from ..models import Model
from ..results import Result
from .method import Method, Request


def solver_of(method: Method, terms: Contract, model: Model) -> Method:
    """The method itself, or the one that it defers to.

    If a subclass has overridden `solve`, that runs, and the deferring happens where it calls the
    `solve` that it inherited.
    """
    name = method.defers_to(terms, model)
    if name is None:
        return method
    if speaks_for_solve(type(method), "defers_to"):
        return _named(method, name)
    inside = copy.copy(method)
    inside.__class__ = _deferring_inside(type(method))
    return inside


def _named(method: Method, name: str) -> Method:
    engines = {other.name: other for other in discovery.default_engines(method.tolerance)}
    if is_ours(defining_class(type(method), "defers_to").__module__):  # a plugin may have the name
        name = discovery.OURS + name if discovery.OURS + name in engines else name
    if name not in engines:
        raise PluginError(f"{method.name} needs the {name} engine, which is not installed")
    return engines[name]


@cache
def _deferring_inside(cls: Any) -> Any:
    def solve(self: Any, contract: Contract, model: Model, request: Request) -> Result:
        if name := self.defers_to(contract, model):
            return _named(self, name).solve(contract, model, request)
        return super(between, self).solve(contract, model, request)

    author = defining_class(cls, "defers_to")
    between: Any = type(cls)("Deferring", (author,), {"solve": solve, "__module__": __name__})
    return type(cls)(cls.__name__, (cls, between), {"__module__": __name__})
