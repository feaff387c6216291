"""Fast methods for early exercise of a floating lookback under Black-Scholes."""

from lbframework import hookimpl

from .engines import ExercisePremiumEngine, TrinomialEngine

__all__ = ["ExercisePremiumEngine", "TrinomialEngine"]


@hookimpl
def lookback_engines() -> list[type]:
    return [ExercisePremiumEngine, TrinomialEngine]
