"""Frozen models, and the capabilities that engines ask of them."""

from .added_jumps import AddedJumps, KouJumps, MertonJumps
from .base import FiniteJumps, Model
from .bates import Bates
from .black_scholes import BlackScholes
from .cev_jumps import CEVKou, CEVMerton
from .diffusions import CEV, Diffusion, LocalVolatilityModel
from .dividends import WithDividends
from .ex_dates import Dividends
from .heston import Heston
from .jump_diffusions import HyperExponential, JumpDiffusion, Kou, Merton
from .levy import JumpMeasure, LevyModel
from .local_volatility import LocalVolatility
from .lognormal import Lognormal
from .modulated import ModulatedVolatility, VolatilityChain
from .piecewise_heston import PiecewiseHeston
from .pure_jumps import CGMY, NIG, PureJump, VarianceGamma
from .regimes import Regimes, RegimeSwitching
from .sampling import Paths, PathSampler
from .stochastic_volatility import StochasticVolatility
from .two_assets import LognormalPair

__all__ = [
    "CEV",
    "CGMY",
    "NIG",
    "AddedJumps",
    "Bates",
    "BlackScholes",
    "CEVKou",
    "CEVMerton",
    "Diffusion",
    "Dividends",
    "FiniteJumps",
    "Heston",
    "HyperExponential",
    "JumpDiffusion",
    "JumpMeasure",
    "Kou",
    "KouJumps",
    "LevyModel",
    "LocalVolatility",
    "LocalVolatilityModel",
    "Lognormal",
    "LognormalPair",
    "Merton",
    "MertonJumps",
    "Model",
    "ModulatedVolatility",
    "PathSampler",
    "Paths",
    "PiecewiseHeston",
    "PureJump",
    "RegimeSwitching",
    "Regimes",
    "StochasticVolatility",
    "VarianceGamma",
    "VolatilityChain",
    "WithDividends",
]
