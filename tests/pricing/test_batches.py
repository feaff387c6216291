"""Rows, scenarios and bumps that are solved together, against each of them alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
import QuantLib as ql
from support import PUT, european, frozen, market

import lbframework as lb
from lbframework.pricing.greeks import natural_scales
from lbframework.results import GREEKS

KOU = lb.models.Kou(
    spot=100.0, rate=0.05, sigma=0.16, jump_intensity=2.0, p_up=0.3, mean_up=0.06, mean_down=0.12
)


def random_rows(count, seed=0):
    """Of every kind that has columns, out to where the columns must hand a row on."""
    random, rows = np.random.default_rng(seed), []
    for _ in range(count):
        kind, option_type = (
            random.choice(["floating", "fixed", "asian"]),
            random.choice(["call", "put"]),
        )
        sigma, expiry = np.exp(random.uniform(np.log([0.02, 0.02]), np.log([1.0, 4.0])))
        near = 100 * np.exp(sigma * math.sqrt(expiry) * random.uniform(-1.5, 1.5, 2))
        row = {"kind": kind, "type": option_type, "spot": 100.0, "sigma": sigma, "expiry": expiry}
        row |= {"rate": random.uniform(-0.02, 0.08), "dividend": random.uniform(0, 0.05)}
        row |= {"fixing_count": random.choice([1, 2, 13]), "quantity": -2}
        row |= {} if kind == "floating" else {"strike": near[0]}
        if random.random() < 0.7:
            row |= (
                {"past_count": 3, "past_sum": 3 * near[1]}
                if kind == "asian"
                else {"extremum": near[1]}
            )
        rows.append(row)
    return rows


def test_columns_against_another_method():
    rows = random_rows(120)
    book, other = (
        lb.price_book(rows, greeks=True),
        lb.make_engine("spectral_element", tolerance=1e-8),
    )
    assert not any(book["message"])
    for i, row in enumerate(rows):
        exact = other.evaluate_batch([frozen(row)], GREEKS)[0].scaled(-2)
        assert abs(book["npv"][i] - exact.value) <= book["error_estimate"][i] + exact.error_estimate
        for name, scale in natural_scales(*frozen(row)).items():
            assert abs(book[name][i] - exact.greeks[name]) < 2e-4 * scale, (name, row)


def test_a_price_does_not_depend_on_its_neighbours():
    rows = random_rows(600, seed=1)
    whole, some = lb.price_book(rows), lb.price_book(rows[::7])
    errors = whole["error_estimate"][::7] + some["error_estimate"]
    assert (np.abs(whole["npv"][::7] - some["npv"]) <= errors).all()


@pytest.mark.parametrize("jumps", [False, True])
@pytest.mark.parametrize("kind", ["floating", "fixed", "asian"])
def test_a_batch_on_curves_with_its_greeks(kind, jumps):
    fixings, pairs = tuple(np.sqrt(np.arange(1, 31) / 30)), []
    for n, spot in enumerate((90.0, 100.0, 108.0)):
        terms = {"kind": kind, "option_type": "call", "expiry": 1.0, "fixings": fixings}
        terms |= {} if kind == "floating" else {"strike": 95.0 + 5 * n}
        if kind == "asian":
            contract = lb.Asian(
                **terms, weights=range(1, 31), past_count=9, past_sum=850.0 + 60 * n
            )
        else:
            contract = lb.Lookback(**terms, extremum=97.0)
        sigma = lb.Curve(times=(0.3, 1.0), levels=(0.35, 0.15 + 0.1 * n))
        model = KOU if jumps else lb.models.BlackScholes(spot=1.0, rate=0.02 * n, sigma=sigma)
        pairs.append((contract, model.with_spot(spot)))
    other = lb.make_engine("spectral_element")
    for pair, result in zip(pairs, lb.make_engine("auto").evaluate_batch(pairs, GREEKS)):
        exact = other.calculate(*pair, greeks=("delta", "gamma") if jumps else True)
        assert result.engine == "quadrature"
        assert abs(result.value - exact.value) <= result.error_estimate + exact.error_estimate
        for name, greek in exact.greeks.items():
            assert abs(result.greeks[name] - greek) < 1e-4 * natural_scales(*pair)[name], name


class Batched(lb.PricingEngine):
    name, coverage = "batched", (lb.Coverage(lb.models.Lognormal, "floating discrete"),)

    def solve(self, contract, model, request):
        raise AssertionError("nothing should come alone")

    def batch_key(self, contract, model):
        return "all"

    def solve_batch(self, problems):
        self.sizes = [*getattr(self, "sizes", ()), len(problems)]
        return [lb.Result(value=p.model.spot * p.model.sigma, error_estimate=0.0) for p in problems]


def test_an_outside_engine_gets_rows_bumps_and_scenarios_as_batches():
    row = {
        "kind": "floating",
        "type": "put",
        "spot": 100,
        "rate": 0,
        "expiry": 1,
        "fixing_count": 4,
    }
    engine = Batched()
    book = lb.price_book(row | {"sigma": [0.1, 0.2, 0.3]}, engine, greeks=True)
    lb.price_scenarios([row | {"sigma": 0.2}], [-0.1, 0, 0.1], [0, 0.05], engine)
    assert engine.sizes == [3, 3 * 12, 6]
    np.testing.assert_allclose(
        [book["delta"], book["vega"]], [[0.1, 0.2, 0.3], [100] * 3], rtol=1e-6
    )


def test_a_tick_gives_what_a_fresh_instrument_does():
    spot, sigma = ql.SimpleQuote(100.0), ql.SimpleQuote(0.25)
    process = market(spot, sigma=sigma)

    def fresh():
        option = lb.ContinuousFloatingLookbackOption(101.0, PUT, european(90))
        option.setPricingEngine(lb.make_engine("auto", process))
        return option

    option = fresh()
    ticks = [
        (spot, 100.5),
        (spot, 101.5),
        (sigma, 0.3),
        (spot, 101.0),
        (spot, 120.0),
        (spot, 119.0),
    ]
    for step, (quote, level) in enumerate(ticks * 2):
        option.NPV()
        quote.setValue(level)
        assert option.NPV() == pytest.approx(fresh().NPV(), rel=1e-13)
        if step >= len(ticks):
            assert option.greeks() == pytest.approx(fresh().greeks(), rel=1e-12)
    spot.setValue(-1.0)
    with pytest.raises(lb.InputError, match="spot"):
        option.NPV()


def test_with_little_effort_auto_warns_and_its_estimate_holds():
    barrier = lb.Barrier(barrier_type="down_out", level=75.0, end=0.5)
    put = lb.Lookback(kind="floating", option_type="put", expiry=0.5, barrier=barrier)
    model = replace(KOU, rate=lb.Curve(times=(0.2, 1.0), levels=(0.02, 0.05)))
    exact = lb.make_engine("auto", effort=math.inf).calculate(put, model)
    with pytest.warns(lb.AccuracyWarning):
        hasty = lb.make_engine("auto", effort=0.05).calculate(put, model)
    assert abs(hasty.value - exact.value) <= hasty.error_bound


def test_greeks_under_a_model_that_cannot_be_hashed():
    @dataclass(frozen=True, kw_only=True)
    class Listed(lb.models.LevyModel):
        name = "listed"
        variances: list

        def exponent(self, z):
            return sum(self.variances) * z * z / 2

        def strip(self):
            return -50.0, 50.0

    put = lb.Lookback(kind="floating", option_type="put", expiry=1.0, fixings=(0.5, 1.0))
    models = (
        Listed(spot=100.0, rate=0.03, variances=[0.01, 0.03]),
        lb.models.BlackScholes(spot=100.0, rate=0.03, sigma=0.2),
    )
    ours, exact = (lb.make_engine("auto").calculate(put, model, greeks=True) for model in models)
    assert ours.greeks == pytest.approx(exact.greeks, abs=1e-3)
