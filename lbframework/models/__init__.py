"""Frozen models, and the capabilities that engines ask of them."""

from .base import FiniteJumps, Model
from .black_scholes import BlackScholes
from .diffusions import CEV, Diffusion, LocalVolatilityModel
from .heston import Heston
from .jump_diffusions import HyperExponential, JumpDiffusion, Kou, Merton
from .levy import JumpMeasure, LevyModel
from .local_volatility import LocalVolatility
from .lognormal import Lognormal
from .modulated import ModulatedVolatility, VolatilityChain
from .pure_jumps import CGMY, NIG, PureJump, VarianceGamma
from .regimes import Regimes, RegimeSwitching
from .sampling import Paths, PathSampler
from .stochastic_volatility import StochasticVolatility
from .two_assets import LognormalPair

__all__ = [
    "CEV",
    "CGMY",
    "NIG",
    "BlackScholes",
    "Diffusion",
    "FiniteJumps",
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
    "ModulatedVolatility",
    "PathSampler",
    "Paths",
    "PureJump",
    "RegimeSwitching",
    "Regimes",
    "StochasticVolatility",
    "VarianceGamma",
    "VolatilityChain",
]
