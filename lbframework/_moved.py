"""Modules that were released under other names, by which they can still be imported."""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

_FILES = ("cells", "reading", "rows", "sheets", "workbooks", "writing")
# Each old module, and those among which its names now are.
_MOVED = {
    "auto": "pricing.auto",
    "engine": "pricing.engine pricing.method pricing.coverage contracts.features",
    "greeks": "pricing.greeks",
    "registry": "pricing.registry live.registry discovery",
    "report": "pricing.report",
    "validation": "live.validation",
    "book.row": "live.instruments.row live.instruments.cells",
    "files": "book.files",
    **{f"files.{name}": f"book.files.{name}" for name in _FILES},
    "live.adapters": "live.processes.adapters",
    "live.asians": "live.instruments.asians",
    "live.black_scholes": "live.processes.black_scholes",
    "live.instrument": "live.instruments.base",
    "live.jumps": "live.processes.jumps",
    "live.lookbacks": "live.instruments.lookbacks",
    "live.market": "live.markets.dates live.markets.observing",
    "live.markov": "live.processes.markov live.processes.heston",
    "live.payoffs": "live.instruments.payoffs live.processes.two_assets",
    "live.terms": "live.instruments.terms",
    "live.valuation": "live.instruments.valuation",
}
# Modules that still stand, and those to which some of their names went.
_LEFT = {"models.base": "models.lognormal models.local_volatility models.sampling"}


class _Finder:
    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package == __package__ and old in _MOVED:
            return ModuleSpec(name, cast(Any, self), is_package=old == "files")
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names: dict[str, Any] = {}
        for new in reversed(_MOVED[module.__name__.partition(".")[2]].split()):
            names |= vars(import_module(f".{new}", __package__))
        vars(module).update({name: value for name, value in names.items() if name[:2] != "__"})


class _Forwarder:
    """Finds the modules of a `package` in their new `homes`."""

    def __init__(self, package: str, homes: Mapping[str, str]) -> None:
        self._homes = {f"{package}.{module}": home for module, home in homes.items()}

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, cast(Any, self)) if name in self._homes else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        names = vars(import_module(self._homes[module.__name__]))
        vars(module).update({name: value for name, value in names.items() if name[:2] != "__"})
        # A result's grid was of these classes, and is no longer of use.
        retired = import_module(".results", __package__).RetiredGrid
        vars(module).update(Settled=retired, Plan=retired, WindowPlans=retired)


def forward(package: str, homes: Mapping[str, str]) -> None:
    sys.meta_path.append(_Forwarder(package, homes))


def install() -> None:
    sys.meta_path.append(_Finder())
    for old, homes in _LEFT.items():
        names = vars(import_module(f".{old}", __package__))
        for home in homes.split():
            module = import_module(f".{home}", __package__)
            own = (x for x in vars(module).values() if isinstance(x, type))
            names |= {cls.__name__: cls for cls in own if cls.__module__ == module.__name__}
