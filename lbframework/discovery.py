"""Finding plugins, one at a time, so that a broken one costs only itself."""

from __future__ import annotations

import inspect
import itertools
import warnings
from collections import defaultdict
from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any, NamedTuple, final

from . import checks
from .errors import InputError, PluginError, PluginWarning
from .introspection import is_ours
from .subclasses import share_names

HOOKS = ("lookback_engines", "lookback_processes", "lookback_instruments")
OURS = "lb:"
"""Before a name, it asks for what we ship under that name, whoever else has it."""
# A plugin of the first release was free to use any other name, so any other name is a plugin's.
_FIRST_NAMES = {
    "engine": "analytic auto chain_transform continuity_correction contour ctmc duality "
    "finite_difference integral monte_carlo numeraire_pde quadrature wiener_hopf",
    "model": "black_scholes cev cgmy heston hyper_exponential kou merton nig regime_switching "
    "variance_gamma",
    "book kind": "asian average_strike fixed floating",
    "instrument": "BarrierLookbackOption ContinuousFixedLookbackOption "
    "ContinuousFloatingLookbackOption ContinuousPartialFixedLookbackOption "
    "ContinuousPartialFloatingLookbackOption DiscreteAveragingAsianOption "
    "DiscreteFixedLookbackOption DiscreteFloatingLookbackOption PayoffLookbackOption "
    "TwoAssetLookbackOption",
}


class _Claim(NamedTuple):
    cls: Any
    origin: str


@final
class Registry:
    """What a set of entry points announces, by kind and name, and what failed to load."""

    def __init__(self, points: Iterable[Any]) -> None:
        self.classes: dict[str, dict[str, Any]] = defaultdict(dict)
        self.origins: dict[tuple[str, str], str] = {}
        self.failures: dict[str, str] = {}
        self.clashes: dict[tuple[str, str], str] = {}
        """Why a name that was claimed twice is nobody's."""
        claims: dict[tuple[str, str], dict[object, _Claim]] = defaultdict(dict)
        for point in sorted(points, key=lambda point: (point.name, point.value)):
            origin = f"{point.dist.name} {point.dist.version}" if point.dist else point.value
            try:
                announced = _announced_by(point.load())
            except (Exception, SystemExit) as cause:
                self.fail(point.name, origin, cause)
                continue
            for cls, key, meaning in announced:
                claims[key].setdefault(meaning, _Claim(cls, origin))
        for (kind, name), rivals in claims.items():
            self._settle(kind, name, list(rivals.values()))

    def _settle(self, kind: str, name: str, claims: list[_Claim]) -> None:
        """Give a name to its only claimant. One of ours that has a rival goes under `OURS`."""
        ours = [claim for claim in claims if is_ours(claim.cls.__module__)]
        if ours and len(claims) > 1:
            self._enter(kind, OURS + name, ours[0])
            if name not in _FIRST_NAMES[kind].split():
                claims.remove(ours[0])
                taken = f"the {kind} {name!r} is that of {claims[0].origin}"
                warnings.warn(f"{taken}; ours is {OURS + name!r}", PluginWarning, stacklevel=3)
        if len(claims) == 1:
            return self._enter(kind, name, claims[0])
        self.clashes[kind, name] = (
            f"two plugins claim the {kind} {name!r}: one from {claims[0].origin} and one from "
            f"{claims[1].origin}; uninstall either"
        )
        warnings.warn(self.clashes[kind, name], PluginWarning, stacklevel=3)

    def _enter(self, kind: str, name: str, claim: _Claim) -> None:
        self.classes[kind][name], self.origins[kind, name] = claim

    def entered_as(self, kind: str, name: Any) -> Any:
        """The key in `classes` that a user means by `name`; an error if two plugins claim it."""
        if not isinstance(name, str) or name in self.classes[kind]:
            return name
        if (kind, name) in self.clashes:
            raise PluginError(self.clashes[kind, name])
        plain = self.classes[kind].get(name.removeprefix(OURS))
        return name.removeprefix(OURS) if plain and is_ours(plain.__module__) else name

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
            share_names(cls)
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
    name = registry.entered_as("engine", name)
    if isinstance(name, str) and name in registry.classes["engine"]:
        return registry.classes["engine"][name]
    failed = "".join(f"; {failure}" for failure in registry.failures.values())
    error = PluginError if isinstance(name, str) and name in registry.failures else InputError
    known = ", ".join(sorted(registry.classes["engine"]))
    raise error(f"no engine is named {name!r}; there are {known}{failed}")


def named(name: str, engine: Any) -> Any:
    """The engine, which now signs its results with `OURS` if a plugin has its plain name."""
    if name.startswith(OURS) and name in installed().classes["engine"]:
        engine.name = name
    return engine


@lru_cache(maxsize=32)
def default_engines(tolerance: float | None = None) -> tuple[Any, ...]:
    """Every engine that has a method of its own, with default settings, in order of name."""
    if tolerance is not None:
        checks.tolerance(tolerance)
    registry, engines = installed(), []
    for name, cls in sorted(registry.classes["engine"].items()):
        try:
            engines += [named(name, cls(None, tolerance=tolerance))] if cls.coverage else []
        except Exception as cause:
            registry.fail(name, registry.origins["engine", name], cause)
    return tuple(engines)
