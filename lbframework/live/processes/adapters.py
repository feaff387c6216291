"""Accepting QuantLib's own processes."""

from typing import Any, NoReturn

import QuantLib as ql

from ...errors import UnsupportedError
from ...pricing import engine
from .base import StochasticProcess
from .black_scholes import BlackScholesProcess
from .heston import BatesProcess, HestonProcess, PiecewiseHestonProcess


def _refuse(process: Any) -> NoReturn:
    name = type(process).__name__
    if name in ("Merton76Process", "VarianceGammaProcess", "HestonSLVProcess"):
        raise UnsupportedError(
            f"ql.{name} hides its parameters from Python; lb.{name} takes the same arguments"
        )
    raise UnsupportedError(f"no engine prices under ql.{name}")


engine.as_process.register(StochasticProcess, lambda process: process)
engine.as_process.register(ql.GeneralizedBlackScholesProcess, BlackScholesProcess)
engine.as_process.register(ql.HestonProcess, HestonProcess)
engine.as_process.register(ql.HestonModel, HestonProcess)
engine.as_process.register(ql.BatesProcess, BatesProcess)
engine.as_process.register(ql.BatesModel, BatesProcess)
engine.as_process.register(ql.PiecewiseTimeDependentHestonModel, PiecewiseHestonProcess)
engine.as_process.register(ql.StochasticProcess, _refuse)


def as_process(process: Any) -> StochasticProcess:
    """Return `process` if it is one of ours, or ours around it if it is QuantLib's."""
    return engine.as_process(process)
