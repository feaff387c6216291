"""Checks for a process and its model."""

from __future__ import annotations

import math
import pickle
from collections.abc import Collection
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
import pytest
import QuantLib as ql

from ..curves import Curve
from ..errors import InputError
from ..introspection import overrides
from ..live.instruments.lookbacks import ContinuousFloatingLookbackOption
from ..live.validation import cross_validate
from ..models import (
    Dividends,
    LevyModel,
    LocalVolatility,
    Lognormal,
    Model,
    Paths,
    PathSampler,
    StochasticVolatility,
    WithDividends,
)
from ..numerics import Array
from ..numerics.sampling import Draws
from ..pricing.registry import default_engines, make_engine
from ..results import STANDARD_ERRORS
from .cases import CONTRACTS
from .engines import margin

_PATHS = 20_000
# A sampler that averages this rate misses the forward by 10% halfway.
_STEEP = Curve(times=(0.25, 0.5), levels=(0.45, -0.35))
# What a scheme's own bias may do to a mean, as a share of it.
_BIAS = 0.03
# In standard errors, the correlation beyond which the paths of two seeds share some numbers.
_ALIKE = 6.0


def _sampler(model: Model) -> PathSampler:
    if not isinstance(model, PathSampler):
        pytest.skip("no path sampler")
    return cast(PathSampler, model)


def _grid(model: Model, least: int) -> Array:
    """Half a year, in an even number of steps that suits the sampler."""
    steps = max(_sampler(model).sampling_steps(0.5), least)
    return np.linspace(0, 0.5, 2 * math.ceil(steps / 2) + 1)


def _sampled(
    model: Model, times: Array, sides: Collection[int], seed: int = 1, count: int = _PATHS
) -> Paths:
    return _sampler(model).sample(times, _draws(seed, count), sides)


def _draws(seed: int, count: int) -> Draws:
    return Draws(count, np.random.SeedSequence(seed), np.empty((0, count)), record=False)


def _noise(one: Array, other: Array) -> float:
    """How far apart the means of two samples of one law may be."""
    error = math.sqrt((one.var() + other.var()) / _PATHS)
    return STANDARD_ERRORS * error + _BIAS * abs(float(other.mean()))


def _volatilities(model: Model) -> dict[str, float]:
    """Whatever vega could fairly be said to shift: a volatility, or the root of a variance."""
    numbers = {name: x for name, x in vars(model).items() if isinstance(x, float) and x > 0}
    found = {f"root of {name}": math.sqrt(x) for name, x in numbers.items()}
    found |= {name: x for name, x in numbers.items() if "sigma" in name or "vol" in name}
    return found | {"scale": model.vega_scale(0.5), "overall": model.volatility(0.5)}


class ProcessChecks:
    """Subclass this in a test module and implement `process`."""

    tolerance: ClassVar[float] = 1e-4

    def process(self, spot: Any, dividendTS: Any, riskFreeTS: Any) -> Any:
        """Build the process on these handles, with typical parameters for a spot of 100."""
        raise NotImplementedError("a ProcessChecks subclass must implement process()")

    def _live(self) -> tuple[Any, Any, Any]:
        def curve(rate: float) -> Any:
            flat = ql.FlatForward(0, ql.NullCalendar(), rate, ql.Actual360())
            return ql.YieldTermStructureHandle(flat)

        spot = ql.SimpleQuote(100.0)
        exercise = ql.EuropeanExercise(ql.Settings.instance().evaluationDate + 180)
        option = ContinuousFloatingLookbackOption(
            108.0, ql.FloatingTypePayoff(ql.Option.Put), exercise
        )
        return option, self.process(ql.QuoteHandle(spot), curve(0.02), curve(0.05)), spot

    @pytest.fixture
    def model(self) -> Model:
        """The frozen model of `process`."""
        option, process, _ = self._live()
        return option.snapshot(process)[1]

    def test_freezes_its_market(self, model: Model) -> None:
        assert model.forward(0.5) == pytest.approx(100 * math.exp(0.015), rel=1e-12)
        assert pickle.loads(pickle.dumps(model)) == model and isinstance(hash(model), int)
        assert model.with_volatility_shift(0.01).volatility(0.5) > model.volatility(0.5) > 0
        with pytest.raises(InputError, match="spot"):
            replace(model, spot=math.nan)

    def test_follows_its_quotes(self) -> None:
        option, process, spot = self._live()
        option.setPricingEngine(make_engine("auto", process, tolerance=10 * self.tolerance))
        before = option.NPV()
        spot.setValue(70.0)
        assert option.NPV() > before + 10

    def test_says_if_it_depends_on_time(self, model: Model) -> None:
        prices, periods = np.array([70.0, 100.0, 140.0]), [(t, t + 0.01) for t in (0, 0.2, 0.45, 3)]
        readings = []
        if isinstance(model, LocalVolatility):
            readings.append([model.local_variance(*period, prices) for period in periods])
        if isinstance(model, StochasticVolatility):
            readings.append([model.leverage_square(*period, prices) for period in periods])
        if isinstance(model, Lognormal | LevyModel):
            readings.append([model.variance(end) - model.variance(t) for t, end in periods])
        steady = all(np.allclose(reading, reading[0], rtol=1e-9, atol=0) for reading in readings)
        assert steady or not model.is_constant, "it changes with time, and says that it does not"

    def test_its_exponent_is_that_of_a_law(self, model: Model) -> None:
        if not isinstance(model, LevyModel):
            return pytest.skip("not a Lévy model")
        z = 0.5 + 1j * np.geomspace(1e-2, 1e6, 400)
        values = model.cumulant(z, 1.0)
        assert abs(model.cumulant(np.zeros(1, dtype=complex), 1.0)[0]) < 1e-10, (
            "exponent(0) is not 0"
        )
        assert (values.real <= model.cumulant(np.array([0.5 + 0j]), 1.0).real + 1e-10).all()
        assert np.allclose(model.cumulant(z.conj(), 1.0), values.conj())
        low, high = np.clip(model.strip(), -50, 50)
        moments = model.cumulant(np.linspace(0.99 * low, 0.99 * high, 400) + 0j, 1.0)
        slack = 1e-9 * (1 + np.abs(moments))
        real, convex = np.abs(moments.imag) <= slack, np.diff(moments.real, 2) >= -slack[1:-1]
        assert real.all() and convex.all(), "the strip reaches past the last finite moment"

    def test_its_vega_is_per_unit_of_volatility(self, model: Model) -> None:
        size = 1e-3
        before, after = _volatilities(model), _volatilities(model.with_volatility_shift(size))
        moves = [(after[name] - level) / size for name, level in before.items() if name in after]
        assert any(abs(move - 1) < 0.2 for move in moves), (
            "no volatility moves by the `size` of the shift: say what does in `vega_scale`"
        )

    def test_its_paths_are_a_martingale(self, model: Model) -> None:
        curves = replace(model, rate=_STEEP, dividend=0.0), replace(model, dividend=_STEEP)
        for market in (model, *curves):
            paths = _sampled(market, times := _grid(market, 8), {1})
            growth = np.exp(paths.returns - market.carry(times[1:])[:, None])
            for row in growth[len(growth) // 2 - 1], growth[-1]:
                assert abs(row.mean() - 1) < STANDARD_ERRORS * row.std() / math.sqrt(_PATHS)
            assert (paths.extrema[1] >= paths.returns - 1e-12).all()

    def test_its_paths_follow_a_curve_of_volatility(self, model: Model) -> None:
        if type(sigma := vars(model).get("sigma")) is not float:
            return pytest.skip("it has no `sigma`")
        curve: Any = {"sigma": Curve(times=(0.25, 0.5), levels=(sigma, 2 * sigma))}
        try:
            rising = _sampled(replace(model, **curve), times := _grid(model, 8), ())
        except (TypeError, InputError):
            return pytest.skip("its `sigma` is only a number")
        one, other = (
            np.abs(p.returns[len(times) // 2 - 1]) for p in (rising, _sampled(model, times, ()))
        )
        assert abs(one.mean() - other.mean()) < _noise(one, other), "later volatility came early"

    def test_its_steps_need_not_be_even(self, model: Model) -> None:
        even = _grid(model, 8)
        uneven = np.append([0.0, even[1] / 20], even[1:])
        one, other = (np.abs(_sampled(model, t, ()).returns[-1]) for t in (uneven, even))
        assert abs(one.mean() - other.mean()) < _noise(one, other), "use each step's own length"

    def test_its_paths_read_the_drops(self, model: Model) -> None:
        if model.is_homogeneous or not overrides(type(_sampler(model)), "sample_with_drops"):
            return pytest.skip("dividends are put in for it, or it takes none")
        times = _grid(model, 8)
        half = Dividends(times=(float(times[len(times) // 2]),), fractions=(0.5,))
        paths = WithDividends(base=model, dividends=half).sample(times, _draws(1, _PATHS), ())
        growth = np.exp(paths.returns[-1] - model.carry(times[-1]))
        assert abs(growth.mean() - 0.5) < _noise(growth, growth), (
            "call `drops.after` after each step, and leave the drops out of the returns"
        )

    def test_its_paths_come_from_the_draws(self, model: Model) -> None:
        times = _grid(model, 4)
        first, again, other = (_sampled(model, times, {1}, seed, 64) for seed in (1, 1, 2))
        assert (first.returns != other.returns).any(), "it ignores the seed"
        same = (first.returns == again.returns) & (first.extrema[1] == again.extrema[1])
        assert same.all(), "take every random number from `draws`, or Greeks are noise"
        sizes = [np.abs(_sampled(model, times, (), seed).returns).sum(axis=0) for seed in (1, 2)]
        ranks = [size.argsort().argsort() for size in sizes]
        assert np.corrcoef(ranks)[0, 1] < _ALIKE / math.sqrt(_PATHS), "it has a seed of its own"

    @pytest.mark.parametrize("side", [1, -1])
    def test_its_extrema_are_between_the_dates_too(self, model: Model, side: int) -> None:
        times = _grid(model, 4)
        grids = times, np.linspace(0, times[-1], 4 * len(times) - 3)
        coarse, fine = (_sampled(model, grid, {side}) for grid in grids)
        ends = side * np.vstack([np.zeros(_PATHS), coarse.returns])
        beyond = side * coarse.extrema[side] - np.maximum(ends[1:], ends[:-1])
        assert beyond.min() > -1e-12, "a step's extremum is short of one of its ends"
        assert beyond.max() > 1e-9, "it is taken only at the dates: see `bridge_extrema`"
        both = _sampled(model, times, {1, -1})
        ends = side * np.vstack([np.zeros(_PATHS), both.returns])
        beyond = side * both.extrema[side] - np.maximum(ends[1:], ends[:-1])
        assert beyond.max() > 1e-9, "with both sides, it is taken only at the dates"
        one, other = ((side * paths.extrema[side]).max(axis=0) for paths in (coarse, fine))
        assert abs(one.mean() - other.mean()) < _noise(one, other), "it depends on the steps"

    @pytest.mark.parametrize("name", ["floating put", "discrete fixed put"])
    def test_engines_agree(self, model: Model, name: str) -> None:
        report = cross_validate(CONTRACTS[name], model, tolerance=self.tolerance)
        assert report.agree, str(report)

    def test_discrete_is_below_continuous(self, model: Model) -> None:
        assert any(
            not engine.refusal(CONTRACTS["fixed call"], model) for engine in default_engines()
        )
        engine = make_engine("auto", tolerance=10 * self.tolerance)
        low, high = (
            engine.evaluate(CONTRACTS[k], model) for k in ("discrete fixed call", "fixed call")
        )
        assert low.value - margin(low, 0.0) < high.value + margin(high, 0.0)
