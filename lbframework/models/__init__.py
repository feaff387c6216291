"""Frozen models, and the capabilities that engines ask of them."""

from .base import LocalVolatility, Lognormal, Model, Paths, PathSampler
from .black_scholes import BlackScholes
from .diffusions import CEV, Diffusion, LocalVolatilityModel
from .heston import Heston, StochasticVolatility
from .jump_diffusions import HyperExponential, JumpDiffusion, Kou, Merton
from .levy import JumpMeasure, LevyModel
from .pure_jumps import CGMY, NIG, PureJump, VarianceGamma
from .regimes import Regimes, RegimeSwitching
from .two_assets import LognormalPair

__all__ = [
    "CEV",
    "CGMY",
    "NIG",
    "BlackScholes",
    "Diffusion",
    "Heston",
    "HyperExponential",
    "JumpDiffusion",
    "JumpMeasure",
    "Kou",
    "LevyModel",
    "LocalVolatility",
    "LocalVolatilityModel",
    "Lognormal",
    "LognormalPair",
    "Merton",
    "Model",
    "PathSampler",
    "Paths",
    "PureJump",
    "RegimeSwitching",
    "Regimes",
    "StochasticVolatility",
    "VarianceGamma",
]
