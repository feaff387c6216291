"""The installed engines."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from .. import discovery
from ..contracts import Contract, Statistic
from ..errors import InputError, PluginError
from ..introspection import is_ours
from ..models import Model
from .engine import PricingEngine


def available_engines() -> Mapping[str, type[PricingEngine]]:
    """Map each installed engine's name to its class."""
    return MappingProxyType(dict(sorted(discovery.installed().classes["engine"].items())))


def default_engines(tolerance: float | None = None) -> tuple[PricingEngine, ...]:
    """Every engine that has a method of its own, with default settings, in order of name."""
    return discovery.default_engines(tolerance)


def make_engine(name: str, process: Any = None, **settings: Any) -> PricingEngine:
    """Build the engine called `name`; `settings` are `tolerance` and the engine's own."""
    cls = discovery.engine_class(name)
    try:
        return discovery.named(name, cls(process, **settings))
    except TypeError:
        accepted = list(inspect.signature(cls).parameters)[1:]
        if unknown := [setting for setting in settings if setting not in accepted]:
            raise InputError(
                f"{name} has no setting {unknown[0]!r}; it has {', '.join(accepted)}"
            ) from None
        raise


def blame(engine: PricingEngine, cause: Exception) -> PluginError:
    """An error that names the engine which failed and where it came from, and any plugin's code
    that the engine was running then."""
    origin = discovery.installed().origin_of(type(engine))
    frames = [frame for frame, _ in traceback.walk_tb(cause.__traceback__)]
    owners = [type(frame.f_locals.get("self")) for frame in frames]
    theirs = [c for c in owners if issubclass(c, Model | Contract | Statistic)]
    within = "".join(f" in {c.__name__}" for c in theirs[-1:] if not is_ours(c.__module__))
    error = PluginError(
        f"engine {engine.name!r} from {origin} failed{within}: {type(cause).__name__}: {cause}"
    )
    error.__cause__ = cause
    return error
