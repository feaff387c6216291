"""Checks for a process and its model."""

from __future__ import annotations

import math
import pickle
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pytest
import QuantLib as ql

from ..errors import InputError
from ..live.instruments.lookbacks import ContinuousFloatingLookbackOption
from ..live.validation import cross_validate
from ..models import LevyModel, LocalVolatility, Lognormal, Model, PathSampler, StochasticVolatility
from ..numerics.sampling import Draws
from ..pricing.registry import default_engines, make_engine
from ..results import STANDARD_ERRORS
from .cases import CONTRACTS
from .engines import margin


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

    def test_its_paths_are_a_martingale(self, model: Model) -> None:
        if not isinstance(model, PathSampler):
            return pytest.skip("no path sampler")
        count, times = 20_000, np.linspace(0, 0.5, 9)
        draws = Draws(count, np.random.SeedSequence(1), np.empty((0, count)), record=False)
        paths = model.sample(times, draws, {1})
        growth = np.exp(paths.returns[-1] - model.carry(0.5))
        assert abs(growth.mean() - 1) < STANDARD_ERRORS * growth.std() / math.sqrt(count)
        assert (paths.extrema[1] >= paths.returns - 1e-12).all()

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
