"""Finding plugins, one at a time, so that a broken one costs only itself."""

from __future__ import annotations

import inspect
import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any, final

from . import checks
from .errors import InputError, PluginError, PluginWarning

HOOKS = ("lookback_engines", "lookback_processes", "lookback_instruments")


@final
class Registry:
    """What a set of entry points announces, by kind and name, and what failed to load."""

    def __init__(self, points: Iterable[Any]) -> None:
        self.classes: dict[str, dict[str, Any]] = defaultdict(dict)
        self.origins: dict[tuple[str, str], str] = {}
        self.failures: dict[str, str] = {}
        meanings: dict[tuple[str, str], object] = {}
        for point in sorted(points, key=lambda point: (point.name, point.value)):
            origin = f"{point.dist.name} {point.dist.version}" if point.dist else point.value
            try:
                announced = _announced_by(point.load())
            except (Exception, SystemExit) as cause:
                self.fail(point.name, origin, cause)
                continue
            for cls, (kind, name), meaning in announced:
                if meanings.setdefault((kind, name), meaning) is not meaning:
                    raise PluginError(
                        f"two plugins claim the {kind} {name!r}: one from "
                        f"{self.origins[kind, name]} and one from {origin}; uninstall either"
                    )
                self.classes[kind].setdefault(name, cls)
                self.origins.setdefault((kind, name), origin)

    def origin_of(self, cls: type) -> str:
        """The distribution that announced a class, or else the class's module."""
        found = (key for key in self.origins if self.classes[key[0]][key[1]] is cls)
        return next((self.origins[key] for key in found), cls.__module__)

    def fail(self, name: str, origin: str, cause: BaseException) -> None:
        """Record a plugin's failure, and warn of it once."""
        if name not in self.failures:
            self.failures[name] = (
                f"plugin {name!r} from {origin} failed to load: {type(cause).__name__}: {cause}"
            )
            warnings.warn(self.failures[name], PluginWarning, stacklevel=3)


def _announced_by(plugin: object) -> list[tuple[Any, tuple[str, str], object]]:
    """Each class that a plugin's hooks return, with each name that it claims."""
    import pluggy  # slow to import, like the hooks that need it

    from . import hooks

    manager = pluggy.PluginManager(hooks.GROUP)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    announced: list[Any] = []
    for hook in HOOKS:
        for cls in itertools.chain.from_iterable(getattr(manager.hook, hook)()):
            if not (isinstance(cls, type) and hasattr(cls, "plugin_claims")):
                raise TypeError(
                    f"{hook} returned {cls!r}, not an engine, process or instrument class"
                )
            check_complete(cls)
            announced += [(cls, *claim) for claim in cls.plugin_claims(hook).items()]
    return announced


def check_complete(cls: Any) -> None:
    if inspect.isabstract(cls):
        raise TypeError(f"{cls.__name__} lacks {', '.join(sorted(cls.__abstractmethods__))}")


@cache
def installed() -> Registry:
    from importlib.metadata import entry_points  # slow to import

    from .hooks import GROUP

    return Registry(entry_points(group=GROUP))


def engine_class(name: str) -> Any:
    """The class of the engine called `name`."""
    registry = installed()
    if isinstance(name, str) and name in registry.classes["engine"]:
        return registry.classes["engine"][name]
    failed = "".join(f"; {failure}" for failure in registry.failures.values())
    error = PluginError if isinstance(name, str) and name in registry.failures else InputError
    known = ", ".join(sorted(registry.classes["engine"]))
    raise error(f"no engine is named {name!r}; there are {known}{failed}")


@lru_cache(maxsize=32)
def default_engines(tolerance: float | None = None) -> tuple[Any, ...]:
    """Every engine that has a method of its own, with default settings, in order of name."""
    if tolerance is not None:
        checks.tolerance(tolerance)
    registry, engines = installed(), []
    for name, cls in sorted(registry.classes["engine"].items()):
        try:
            engines += [cls(None, tolerance=tolerance)] if cls.coverage else []
        except Exception as cause:
            registry.fail(name, registry.origins["engine", name], cause)
    return tuple(engines)
