"""Simulating a Lévy model from its exponent, against transforms and the models' own samplers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pytest
from scipy.stats import norminvgauss
from support import assert_simulated

import lbframework as lb
from lbframework import models
from lbframework.numerics.increments import Increments

MARKET = {"spot": 100.0, "rate": lb.Curve(times=(0.4, 1.0), levels=(0.01, 0.08)), "dividend": 0.02}
CGMY = models.CGMY(**MARKET, cgmy_c=0.5, cgmy_g=3.0, cgmy_m=20.0, cgmy_y=0.95)
MERTON = models.Merton(**MARKET, sigma=0.2, jump_intensity=1.0, jump_mean=-0.2, jump_std=0.05)
PUT = lb.Lookback(kind="floating", option_type="put", expiry=1.0, extremum=104.0)
QUARTERLY = replace(PUT, option_type="call", extremum=97.0, fixings=(0.25, 0.5, 1.0))


@dataclass(frozen=True, kw_only=True)
class Bare(models.LevyModel):
    name = "bare"

    twin: Any

    def exponent(self, z):
        return self.twin.exponent(z)

    def variance(self, t):
        return self.twin.variance(t)

    def strip(self):
        return self.twin.strip()


@pytest.mark.parametrize("length", [1.0, 2.0**-8, 2.0**-16])
def test_the_quantiles_are_those_of_a_known_law(length):
    alpha, beta, delta = 9.0, -4.0, 0.4

    def exponent(z):
        return delta * (np.sqrt(alpha**2 - beta**2) - np.sqrt(alpha**2 - (beta + z) ** 2))

    chances, scale = np.array([0.01, 0.2, 0.5, 0.9, 0.999]), delta * length
    table = Increments(exponent, 2.0**-16, 1.0, (10.0, 5.0))
    drawn = table.drawn(np.full(5, length), chances, np.full(5, 0.5))
    assert norminvgauss.cdf(drawn / scale, alpha * scale, beta * scale) == pytest.approx(
        chances, abs=5e-5
    )


@pytest.mark.parametrize("twin", [CGMY, MERTON], ids=lambda model: model.name)
@pytest.mark.parametrize("contract", [PUT, QUARTERLY], ids=["continuous", "quarterly"])
def test_a_price_is_that_of_the_transforms(twin, contract):
    exact = lb.make_engine("auto", tolerance=2e-5).calculate(contract, twin).value
    assert_simulated(contract, Bare(**MARKET, twin=twin), exact, paths=2**16)


def test_vega_without_a_sigma_and_a_short_life():
    bare = Bare(**MARKET, twin=replace(MERTON, sigma=0.0)).with_volatility_shift(0.1)
    short = replace(QUARTERLY, expiry=0.02, fixings=(0.02,))
    exact = lb.make_engine("quadrature", tolerance=1e-5).calculate(short, bare)
    assert_simulated(short, bare, exact.value)


def test_a_variance_that_changes_within_a_step():
    class Late(Bare):
        def variance(self, t):
            return 0.09 * t**3

    late = Late(**MARKET, twin=replace(MERTON, jump_intensity=0.0))
    times = np.linspace(0.0, 1.0, 41)
    levels = tuple(np.sqrt(np.diff(late.variance(times)) * 40))
    steps = models.BlackScholes(**MARKET, sigma=lb.Curve(times=tuple(times[1:]), levels=levels))
    assert_simulated(PUT, late, lb.make_engine("auto", tolerance=1e-4).calculate(PUT, steps).value)


def test_cash_dividends_and_a_barrier():
    cash = models.Dividends(times=(0.3,), amounts=(4.0,))
    contract = replace(QUARTERLY, barrier=lb.Barrier(barrier_type="up_out", level=125.0, end=1.0))
    exact = lb.make_engine("auto", tolerance=1e-4).calculate(
        contract, models.WithDividends(base=MERTON, dividends=cash)
    )
    bare = models.WithDividends(base=Bare(**MARKET, twin=MERTON), dividends=cash)
    assert_simulated(contract, bare, exact.value, paths=2**16)


def test_a_law_that_cannot_be_recovered_is_refused():
    on_a_lattice = Bare(**MARKET, twin=replace(MERTON, sigma=0.0, jump_std=0.0))
    with pytest.raises(lb.UnsupportedError, match="cannot be simulated from its exponent"):
        lb.make_engine("monte_carlo").calculate(PUT, on_a_lattice)
