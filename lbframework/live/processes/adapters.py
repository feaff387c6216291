"""Accepting QuantLib's own processes."""

from typing import Any

import QuantLib as ql

from ...errors import InputError, UnsupportedError
from .base import StochasticProcess
from .black_scholes import BlackScholesProcess
from .markov import HestonProcess


def as_process(process: Any) -> StochasticProcess:
    """Return `process` if it is one of ours, or ours around it if it is QuantLib's."""
    if isinstance(process, StochasticProcess):
        return process
    if isinstance(process, ql.GeneralizedBlackScholesProcess):
        return BlackScholesProcess(process)
    if isinstance(process, ql.HestonProcess | ql.HestonModel):
        return HestonProcess(process)
    name = type(process).__name__
    if name in ("Merton76Process", "VarianceGammaProcess", "HestonSLVProcess"):
        raise UnsupportedError(
            f"ql.{name} hides its parameters from Python; lb.{name} takes the same arguments"
        )
    if isinstance(process, ql.StochasticProcess):
        raise UnsupportedError(f"no engine prices under ql.{name}")
    raise InputError(f"process must be a QuantLib or an lbframework process, not {process!r}")
