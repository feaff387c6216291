"""The framework's own engine, processes and instruments, announced as any plugin's are."""

from typing import Any

from .hooks import hookimpl
from .live import barriers
from .live.instruments import asians, continuous_asians, lookbacks, payoffs, two_windows
from .live.processes import black_scholes, heston, jumps, markov
from .pricing.auto import AutoEngine


@hookimpl
def lookback_engines() -> list[Any]:
    return [AutoEngine]


@hookimpl
def lookback_processes() -> list[Any]:
    return [
        black_scholes.BlackScholesProcess,
        jumps.Merton76Process,
        jumps.KouProcess,
        jumps.HyperExponentialProcess,
        jumps.CGMYProcess,
        jumps.NIGProcess,
        jumps.VarianceGammaProcess,
        markov.CEVProcess,
        markov.CEVMertonProcess,
        markov.CEVKouProcess,
        markov.RegimeSwitchingProcess,
        heston.HestonProcess,
        heston.BatesProcess,
    ]


@hookimpl
def lookback_instruments() -> list[Any]:
    return [
        lookbacks.ContinuousFloatingLookbackOption,
        lookbacks.ContinuousFixedLookbackOption,
        lookbacks.ContinuousPartialFloatingLookbackOption,
        lookbacks.ContinuousPartialFixedLookbackOption,
        lookbacks.DiscreteFloatingLookbackOption,
        lookbacks.DiscreteFixedLookbackOption,
        asians.DiscreteAveragingAsianOption,
        continuous_asians.ContinuousAveragingAsianOption,
        two_windows.TwoWindowOption,
        barriers.BarrierLookbackOption,
        payoffs.PayoffLookbackOption,
        payoffs.TwoAssetLookbackOption,
    ]
