"""Frozen models, and the capabilities that engines ask of them."""

from .base import LocalVolatility, Lognormal, Model, Paths, PathSampler
from .black_scholes import BlackScholes
from .levy import LevyModel
from .two_assets import LognormalPair

__all__ = [
    "BlackScholes",
    "LevyModel",
    "LocalVolatility",
    "Lognormal",
    "LognormalPair",
    "Model",
    "PathSampler",
    "Paths",
]
