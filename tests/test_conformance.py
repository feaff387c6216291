"""Every bundled engine and process passes the kit, and the kit catches faulty engines."""

from dataclasses import replace

import pytest
import QuantLib as ql
from support import flat_volatility, skew

import lbframework as lb
from lbframework.models import Lognormal
from lbframework.testing import EngineChecks, ProcessChecks

TOLERANCES = {
    "monte_carlo": 4e-4,
    "continuity_correction": 1e-2,
    "wiener_hopf": 1e-4,
    "ctmc": 1e-4,
    "chain_transform": 1e-4,
    "auto": 4e-4,
    "finite_difference": 1e-4,
}

for name in lb.available_engines():
    engine = lb.make_engine(name, tolerance=TOLERANCES.get(name, 1e-5))
    globals()[f"Test_{name}"] = type(f"Test_{name}", (EngineChecks,), {"engine": engine})

PROCESSES = {
    "black_scholes": lambda *market: ql.BlackScholesMertonProcess(*market, flat_volatility(0.25)),
    "merton": lambda *market: lb.Merton76Process(*market, flat_volatility(0.15), 0.8, -0.1, 0.15),
    "kou": lambda *market: lb.KouProcess(*market, 0.16, 2.0, 0.3, 0.06, 0.12),
    "hyper_exponential": lambda *market: lb.HyperExponentialProcess(
        *market, 0.1, 3.0, [0.2, 0.5, 0.3], [0.08, -0.03, -0.15]
    ),
    "cgmy": lambda *market: lb.KoBoLProcess(*market, 0.05, 5.0, -10.0, 1.5),
    "cev": lambda *market: lb.CEVProcess(*market, 2.5, -0.5),
    "local_volatility": lambda *market: lb.LocalVolatilityProcess(*market, skew),
    "regime_switching": lambda *market: lb.RegimeSwitchingProcess(
        *market, [0.1, 0.2, 0.5], [[-2, 1, 1], [1, -1, 0], [0, 6, -6]], 1
    ),
    "heston": lambda s, q, r: ql.HestonProcess(r, q, s, 0.04, 1.0, 0.06, 0.8, -0.8),
    "nig": lambda *market: lb.NIGProcess(*market, 15.0, -5.0, 0.5),
    "variance_gamma": lambda *market: lb.VarianceGammaProcess(*market, 0.2, 0.2, -0.14),
}

for name, build in PROCESSES.items():
    members = {"process": staticmethod(build)}
    globals()[f"Test_{name}"] = type(f"Test_{name}", (ProcessChecks,), members)


def test_every_bundled_process_is_checked():
    assert set(lb.available_processes()) <= set(PROCESSES)


class Sound(lb.PricingEngine):
    name = "suspect"
    coverage = (lb.Coverage(Lognormal, "floating fixed continuous"),)

    def solve(self, contract, model, request):
        return lb.make_engine("analytic").solve(contract, model, request)


class IgnoresTheExtremum(Sound):
    def solve(self, contract, model, request):
        return super().solve(replace(contract, extremum=model.spot), model, request)


class ForgetsToDiscount(Sound):
    def solve(self, contract, model, request):
        return super().solve(contract, model, request).scaled(1 / model.discount(contract.expiry))


class UnderstatesItsError(Sound):
    def solve(self, contract, model, request):
        value = super().solve(contract, model, request).value
        return lb.Result(value=value + 3e-7 * model.spot, error_estimate=1e-8 * model.spot)


def failed_checks(engine):
    checks, failed = type("Checks", (EngineChecks,), {"engine": engine})(), set()
    for name in dir(checks):
        check = getattr(checks, name)
        if (
            name.startswith("test_")
            and "case" in check.__code__.co_varnames[: check.__code__.co_argcount]
        ):
            for case in checks.cases().values():
                if checks.handles(*case) and getattr(check, "selects", lambda *_: True)(*case):
                    try:
                        check(case)
                    except AssertionError:
                        failed.add(name)
    return failed


def test_the_kit_passes_a_sound_engine():
    assert not failed_checks(Sound)


@pytest.mark.parametrize(
    "engine, check",
    [
        (IgnoresTheExtremum, "test_grows_with_the_extremum_and_with_volatility"),
        (ForgetsToDiscount, "test_fixed_floating_parity"),
        (UnderstatesItsError, "test_agrees_with_quantlib"),
    ],
)
def test_the_kit_catches(engine, check):
    assert {check, "test_agrees_with_another_engine"} <= failed_checks(engine)
