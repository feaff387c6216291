"""Frozen models, and the capabilities that engines ask of them."""

from .base import LocalVolatility, Lognormal, Model, Paths, PathSampler
from .black_scholes import BlackScholes
from .jump_diffusions import HyperExponential, JumpDiffusion, Kou, Merton
from .levy import JumpMeasure, LevyModel
from .pure_jumps import CGMY, NIG, PureJump, VarianceGamma
from .two_assets import LognormalPair

__all__ = [
    "CGMY",
    "NIG",
    "BlackScholes",
    "HyperExponential",
    "JumpDiffusion",
    "JumpMeasure",
    "Kou",
    "LevyModel",
    "LocalVolatility",
    "Lognormal",
    "LognormalPair",
    "Merton",
    "Model",
    "PathSampler",
    "Paths",
    "PureJump",
    "VarianceGamma",
]
