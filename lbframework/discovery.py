"""Finding plugins, one at a time, so that a broken one costs only itself."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from importlib.metadata import EntryPoint, entry_points
from types import MappingProxyType
from typing import Any, final

import pluggy

from . import checks, hooks
from .errors import InputError, PluginError, PluginWarning
from .live.instruments.base import LookbackInstrument
from .live.processes.base import StochasticProcess
from .pricing.engine import PricingEngine

_KINDS: dict[str, tuple[str, type[Any]]] = {
    "engine": ("lookback_engines", PricingEngine),
    "process": ("lookback_processes", StochasticProcess),
    "instrument": ("lookback_instruments", LookbackInstrument),
}


@final
class Registry:
    """What a set of entry points announces, by kind and name, and what failed to load."""

    def __init__(self, points: Iterable[EntryPoint]) -> None:
        self.classes: dict[str, dict[str, Any]] = {kind: {} for kind in _KINDS}
        self.origins: dict[tuple[str, str], str] = {}
        self.failures: dict[str, str] = {}
        for point in sorted(points, key=lambda point: (point.name, point.value)):
            origin = f"{point.dist.name} {point.dist.version}" if point.dist else point.value
            try:
                announced = _announced_by(point.load())
            except (Exception, SystemExit) as cause:
                self.fail(point.name, origin, cause)
                continue
            for kind, name, cls in announced:
                if self.classes[kind].setdefault(name, cls) is not cls:
                    raise PluginError(
                        f"two {kind} plugins are named {name!r}: one from "
                        f"{self.origins[kind, name]} and one from {origin}; uninstall either"
                    )
                self.origins[kind, name] = origin

    def fail(self, name: str, origin: str, cause: BaseException) -> None:
        """Record a plugin's failure, and warn of it once."""
        if name not in self.failures:
            self.failures[name] = (
                f"plugin {name!r} from {origin} failed to load: {type(cause).__name__}: {cause}"
            )
            warnings.warn(self.failures[name], PluginWarning, stacklevel=3)


def _announced_by(plugin: object) -> list[tuple[str, str, Any]]:
    manager = pluggy.PluginManager(hooks.GROUP)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    announced = []
    for kind, (hook, base) in _KINDS.items():
        for classes in getattr(manager.hook, hook)():
            for cls in classes:
                if not (isinstance(cls, type) and issubclass(cls, base)) or inspect.isabstract(cls):
                    raise TypeError(f"{hook} returned {cls!r}, not a complete {base.__name__}")
                announced.append((kind, _name_of(cls), cls))
    return announced


def _name_of(cls: Any) -> str:
    if issubclass(cls, PricingEngine):
        iter(cls.coverage)
        return cls.name
    return cls.model.name if issubclass(cls, StochasticProcess) else cls.__name__


@cache
def installed() -> Registry:
    return Registry(entry_points(group=hooks.GROUP))


def available_engines() -> Mapping[str, type[PricingEngine]]:
    """Map each installed engine's name to its class."""
    return MappingProxyType(dict(sorted(installed().classes["engine"].items())))


def available_processes() -> Mapping[str, type[StochasticProcess]]:
    """Map each installed model's name to its process class."""
    return MappingProxyType(installed().classes["process"])


def available_instruments() -> Mapping[str, type[LookbackInstrument]]:
    """Map each installed instrument's class name to its class."""
    return MappingProxyType(installed().classes["instrument"])


def make_engine(name: str, process: Any = None, **settings: Any) -> PricingEngine:
    """Build the engine called `name`; `settings` are `tolerance` and the engine's own."""
    registry = installed()
    cls = registry.classes["engine"].get(name) if isinstance(name, str) else None
    if cls is None:
        failed = "".join(f"; {failure}" for failure in registry.failures.values())
        error = PluginError if isinstance(name, str) and name in registry.failures else InputError
        raise error(
            f"no engine is named {name!r}; there are {', '.join(available_engines())}{failed}"
        )
    try:
        return cls(process, **settings)
    except TypeError:
        accepted = list(inspect.signature(cls).parameters)[1:]
        if unknown := [setting for setting in settings if setting not in accepted]:
            raise InputError(
                f"{name} has no setting {unknown[0]!r}; it has {', '.join(accepted)}"
            ) from None
        raise


@lru_cache(maxsize=32)
def default_engines(tolerance: float | None = None) -> tuple[PricingEngine, ...]:
    """Every engine that has a method of its own, with default settings, in order of name."""
    if tolerance is not None:
        checks.tolerance(tolerance)
    registry, engines = installed(), []
    for name, cls in available_engines().items():
        try:
            engines += [cls(None, tolerance=tolerance)] if cls.coverage else []
        except Exception as cause:
            registry.fail(name, registry.origins["engine", name], cause)
    return tuple(engines)
