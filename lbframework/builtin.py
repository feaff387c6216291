"""The framework's own engine, processes and instruments, announced as any plugin's are."""

from typing import Any

from .auto import AutoEngine
from .hooks import hookimpl
from .live import lookbacks, payoffs, processes


@hookimpl
def lookback_engines() -> list[Any]:
    return [AutoEngine]


@hookimpl
def lookback_processes() -> list[Any]:
    return [processes.BlackScholesProcess]


@hookimpl
def lookback_instruments() -> list[Any]:
    return [
        lookbacks.ContinuousFloatingLookbackOption,
        lookbacks.ContinuousFixedLookbackOption,
        lookbacks.ContinuousPartialFloatingLookbackOption,
        lookbacks.ContinuousPartialFixedLookbackOption,
        lookbacks.DiscreteFloatingLookbackOption,
        lookbacks.DiscreteFixedLookbackOption,
        payoffs.PayoffLookbackOption,
        payoffs.TwoAssetLookbackOption,
    ]
