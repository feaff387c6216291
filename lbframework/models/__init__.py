"""Frozen models, and the capabilities that engines ask of them."""

from .base import LocalVolatility, Lognormal, Model, Paths, PathSampler
from .black_scholes import BlackScholes
from .levy import LevyModel

__all__ = [
    "BlackScholes",
    "LevyModel",
    "LocalVolatility",
    "Lognormal",
    "Model",
    "PathSampler",
    "Paths",
]
