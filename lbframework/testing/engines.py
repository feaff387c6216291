"""Checks for an engine."""

from __future__ import annotations

import math
import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, cast

import pytest

from ..contracts import Asian, Contract, Lookback, PathOption
from ..errors import AccuracyWarning, UnsupportedError
from ..live.reference import quantlib_entry
from ..models import BlackScholes, LevyModel, Model
from ..pricing.bounds import is_out_of_bounds
from ..pricing.engine import PricingEngine
from ..pricing.greeks import bumped_greeks, natural_scales
from ..pricing.method import Request
from ..pricing.registry import default_engines
from ..results import GREEKS, Result
from .cases import (
    BLACK_SCHOLES,
    CONTRACTS,
    LONG_DATED,
    MARKETS,
    MODELS,
    REFERENCES,
    neighbours,
    with_further_terms,
)
from .minimal import MINIMAL_MODELS

Case = tuple[Any, Any]
_UNDER_EVERY_MODEL = ("floating put", "fixed put", "discrete fixed call", "asian")
_ON_BOTH_SIDES = (*_UNDER_EVERY_MODEL, "discrete floating call")
# The share of the tolerance by which an estimate may fall short over eight years. Those cases look
# for wrong prices, and must not fail a plugin that passed version 0.1 and is far within tolerance.
_LONG_DATED_GRACE = 0.01
# In tolerances. On the easiest of contracts, no warning excuses a price that is further off.
_FURTHEST_OFF = 10.0


def margin(result: Result, tolerance: float) -> float:
    """How far from the truth a result claims to be at most."""
    if result.error_bound is None:
        return tolerance * 100
    return result.error_bound + 1e-10


def _plain(contract: Contract) -> bool:
    terms = {"floating", "fixed", "continuous", "discrete"}
    return isinstance(contract, Lookback) and contract.features <= terms


def _has_ladder(contract: Contract) -> bool:
    return contract in (CONTRACTS[k] for k in ("fixed put", "discrete fixed call", "asian"))


def _is_typical(contract: Contract, model: Model) -> bool:
    return model is BLACK_SCHOLES and contract in (CONTRACTS[name] for name in _ON_BOTH_SIDES)


def _selects(test: Callable[[Any, Any], bool]) -> Callable[[Any], Any]:
    def mark(check: Any) -> Any:
        check.selects = test
        return check

    return mark


def _basic(contract: Contract, model: Model) -> bool:
    return isinstance(model, BlackScholes) and model.is_constant and _plain(contract)


class EngineChecks:
    """Subclass this in a test module and set `engine`: an engine, or an engine class."""

    engine: ClassVar[Any]
    _known: ClassVar[dict[Case, Result]]

    def __init_subclass__(cls) -> None:
        cls._known = {}
        if isinstance(getattr(cls, "engine", None), type):
            cls.engine = cls.engine()

    @classmethod
    def cases(cls) -> dict[str, Case]:
        """Every pair that the kit tries. Override this to add your own."""
        cases = {name: (contract, BLACK_SCHOLES) for name, contract in CONTRACTS.items()}
        others = {
            f"{name}, {m.name}": (CONTRACTS[name], m) for m in MODELS for name in _UNDER_EVERY_MODEL
        }
        markets = {
            f"{name}, {market}": (CONTRACTS[name], model)
            for market, model in MARKETS.items()
            for name in _ON_BOTH_SIDES
        }
        long_dated = {f"{name}, 8 years": (c, BLACK_SCHOLES) for name, c in LONG_DATED.items()}
        return cases | others | markets | long_dated

    def pytest_generate_tests(self, metafunc: Any) -> None:
        if "case" in metafunc.fixturenames:
            selects = getattr(metafunc.function, "selects", lambda *_: True)
            chosen = {k: v for k, v in self.cases().items() if self.handles(*v) and selects(*v)}
            metafunc.parametrize("case", list(chosen.values()), ids=list(chosen))
        if "minimal" in metafunc.fixturenames:
            pairs = {
                f"{name}, {capability}": (CONTRACTS[name], model)
                for capability, model in MINIMAL_MODELS.items()
                for name in ("floating put", "discrete fixed call", "asian")
                if self.handles(CONTRACTS[name], model)
            }
            metafunc.parametrize("minimal", list(pairs.values()), ids=list(pairs))
        if "declared" in metafunc.fixturenames:
            declared = self._declared()
            metafunc.parametrize("declared", list(declared.values()), ids=list(declared))
        if "each_kind" in metafunc.fixturenames:
            kinds = self._one_of_each_kind()
            metafunc.parametrize("each_kind", list(kinds.values()), ids=list(kinds))
        if "reference" in metafunc.fixturenames:
            known = {k: v for k, v in REFERENCES.items() if self.handles(*v[:2])}
            metafunc.parametrize("reference", list(known.values()), ids=list(known))

    def _declared(self) -> dict[str, Case]:
        """For each further term that the engine declares, the first pair that it covers with a
        fixed strike, and the first with a floating one."""
        found: dict[str, Case] = {}
        for model in (BLACK_SCHOLES, *MODELS):
            for name in ("discrete fixed call", "fixed call", "floating put", "asian"):
                option = cast(PathOption, CONTRACTS[name])
                for term, case in with_further_terms(option, model).items():
                    if self.engine.line_for(*case) and self.handles(*case):
                        found.setdefault(f"{term}, {option.KINDS[option.floating]}", case)
        return found

    def _one_of_each_kind(self) -> dict[str, Case]:
        """A pair for each class of contract and each of its kinds, under the first model."""
        found: dict[tuple[type, Any], tuple[str, Case]] = {}
        for name, case in self.cases().items():
            if self.handles(*case):
                found.setdefault((type(case[0]), getattr(case[0], "kind", None)), (name, case))
        return dict(found.values())

    def handles(self, contract: Contract, model: Model) -> bool:
        """Whether the engine prices the pair as it stands."""
        refused = self.engine.refusal(contract, model) is not None
        return not (refused or self.engine.flattens(contract, model))

    def price(self, contract: Contract, model: Model) -> tuple[float, float]:
        """The engine's price and its margin."""
        if (contract, model) not in self._known:
            if not self.handles(contract, model):
                pytest.skip("the engine does not cover a contract that this check needs")
            self._known[contract, model] = self.engine.evaluate(contract, model)
        result = self._known[contract, model]
        assert not is_out_of_bounds(result), result.warnings
        grace = _LONG_DATED_GRACE * (contract in LONG_DATED.values()) * model.spot
        return result.value, margin(result, self.engine.tolerance) + grace * self.engine.tolerance

    def _rival(self, contract: Contract, model: Model, tolerance: float) -> PricingEngine:
        others = [e for e in default_engines(tolerance) if e.name != self.engine.name]
        others = [engine for engine in others if engine.is_witness(contract, model)]
        others = [engine for engine in others if not engine.flattens(contract, model)]
        others = [e for e in others if e.name != self.engine.defers_to(contract, model)]
        if not others:
            pytest.skip("no other installed engine prices this")
        # One that gets there by legs, or by a yield, cannot say what the pair as it stands costs.
        whole = [engine for engine in others if engine.line_for(contract, model)]
        rival = min(whole, key=lambda engine: engine.cost(contract, model), default=others[0])
        return type(rival)() if rival.keeps_own_tolerance() else rival

    def test_covers_something(self) -> None:
        assert any(self.handles(*case) for case in self.cases().values()), "add cases of your own"

    def test_reference_prices(self, reference: tuple[Contract, Model, float, float]) -> None:
        contract, model, truth, accuracy = reference
        value, error = self.price(contract, model)
        assert abs(value - truth) <= error + accuracy, "the estimate does not cover the error"

    @_selects(lambda contract, model: _basic(contract, model) and contract.fixings is None)
    def test_agrees_with_quantlib(self, case: Case) -> None:
        if not case[1].carry(1.0):
            pytest.skip("QuantLib's formulas divide by the carry")
        native = quantlib_entry(None, None, *case)
        value, error = self.price(*case)
        assert native and abs(value - native[0].value) <= error, (
            "the estimate does not cover the error"
        )

    def test_agrees_with_another_engine(self, case: Case) -> None:
        value, error = self.price(*case)
        tightest = 1e-9 if isinstance(case[1], LevyModel) else self.engine.tolerance
        other = self._rival(*case, min(max(error / 1000, tightest), 1e-4)).evaluate(*case)
        assert abs(value - other.value) <= error + margin(other, 0.0), (
            f"disagrees with {other.engine}"
        )

    def test_needs_no_more_than_it_declares(self, minimal: Case) -> None:
        contract, model = minimal
        value, error = self.price(contract, model)
        twins, more = self.price(contract, model.twin)
        assert abs(value - twins) <= error + more

    @_selects(lambda contract, model: model is BLACK_SCHOLES and _has_ladder(contract))
    def test_prices_a_ladder_as_it_does_each_strike(self, case: Case) -> None:
        contract, model = case
        ladder = [replace(contract, strike=contract.strike * k) for k in (1.15, 0.8, 1.0, 0.93)]
        for rung, result in zip(ladder, self.engine.evaluate_many(ladder, model), strict=True):
            value, error = self.price(rung, model)
            assert abs(result.value - value) <= error + margin(result, self.engine.tolerance)

    @_selects(_is_typical)
    def test_prices_a_batch_as_it_does_each_member(self, case: Case) -> None:
        contract, model = case
        if self.engine.batch_key(contract.observed(model.spot), model) is None:
            pytest.skip("the engine has no batches")
        batch = [pair for pair in (*neighbours(*case), case) if self.handles(*pair)]
        for member, result in zip(batch, self.engine.evaluate_batch(batch), strict=True):
            value, error = self._without_batches(*member)
            error += margin(result, member[0].notional * self.engine.tolerance)
            assert abs(result.value - value) <= error, f"a batch misprices {member}"

    def _without_batches(self, contract: Contract, model: Model) -> tuple[float, float]:
        """By `solve` itself, which even a batch of one would pass by."""
        terms = contract.observed(model.spot)
        request: Request = Request(tolerance=self.engine.tolerance * model.spot / terms.notional)
        result = self.engine.solve(terms, model, request).scaled(terms.notional)
        return result.value, margin(result, terms.notional * self.engine.tolerance)

    def test_follows_the_spot_as_it_solves(self, case: Case) -> None:
        contract, model = case
        self.price(*case)
        quick = self.engine.following_the_spot(contract, model, self._known[case])
        if quick is None:
            return pytest.skip("the engine has no `in_spot`")
        for spot in (0.98 * model.spot, 1.02 * model.spot):
            (value, error), result = self.price(contract, model.with_spot(spot)), quick(spot)
            assert abs(result.value - value) <= error + margin(result, self.engine.tolerance)

    def test_prices_one_unit(self, each_kind: Case) -> None:
        contract, model = each_kind
        value, error = self.price(contract, model)
        doubled, more = self.price(replace(contract, notional=2 * contract.notional), model)
        assert abs(doubled - 2 * value) <= 2 * error + more, "`solve` must leave the notional out"

    def test_honours_the_terms_that_it_declares(self, declared: Case) -> None:
        value, error = self.price(*declared)
        other = self._rival(*declared, 1e-4).evaluate(*declared)
        assert abs(value - other.value) <= error + margin(other, 0.0), f"{other.engine} disagrees"

    @_selects(lambda contract, model: contract.expiry <= 1)
    def test_hides_no_bias_behind_its_estimate(self, case: Case) -> None:
        value, error = self.price(*case)
        allowed = _FURTHEST_OFF * self.engine.tolerance * case[1].spot
        if self.engine.refines and error > allowed:
            other = self._rival(*case, min(self.engine.tolerance, 1e-4)).evaluate(*case)
            assert abs(value - other.value) <= allowed + margin(other, 0.0), (
                "it is far from its tolerance: mend it, or declare a looser `default_tolerance`"
            )

    def test_meets_the_tolerance_or_warns(self, case: Case) -> None:
        self.price(*case)
        result = self._known[case]
        assert result.engine and math.isfinite(result.value)
        if self.engine.refines and not any(isinstance(w, AccuracyWarning) for w in result.warnings):
            assert 0 <= (result.error_estimate or 0.0) <= self.engine.tolerance * case[1].spot

    @_selects(lambda contract, model: _basic(contract, model) and not contract.floating)
    def test_fixed_floating_parity(self, case: Case) -> None:
        fixed, model = case
        opposite = "put" if fixed.option_type == "call" else "call"
        floating = replace(
            fixed, kind="floating", option_type=opposite, strike=None, extremum=fixed.level
        )
        (one, error), (other, more) = self.price(fixed, model), self.price(floating, model)
        forward = model.discount(fixed.expiry) * (model.forward(fixed.expiry) - fixed.strike)
        assert abs(one - other - fixed.side * forward) <= error + more

    @_selects(_basic)
    def test_scales_with_spot(self, case: Case) -> None:
        contract, model = case
        prices = {k: 8 * v for k in ("strike", "extremum") if (v := getattr(contract, k))}
        value, error = self.price(contract, model)
        scaled, more = self.price(replace(contract, **prices), replace(model, spot=8 * model.spot))
        assert abs(scaled - 8 * value) <= 8 * error + more

    @_selects(lambda contract, model: isinstance(contract, PathOption))
    def test_no_arbitrage_bounds(self, case: Case) -> None:
        contract, model = case
        value, error = self.price(contract, model)
        discount, forward = model.discount(contract.expiry), model.forward(contract.expiry)
        assert value >= 0
        if isinstance(contract, Lookback) and not contract.barrier and contract.extremum:
            # Jensen's inequality, for a payoff that is convex and grows with the extremum.
            assert value + error >= discount * contract.payoff(forward, contract.extremum)
        if contract.side < 0 and not contract.exercise:
            assert value - error <= discount * contract.payoff(forward, 0.0)
        if isinstance(contract, Asian) and not contract.past_count:
            assert value - error <= model.spot * max(discount, 1.0)

    @_selects(lambda c, m: _basic(c, m) and c.extremum is not None and c.expiry <= 1)
    def test_grows_with_the_extremum_and_with_volatility(self, case: Case) -> None:
        contract, model = case
        value, error = self.price(contract, model)
        further, more = self.price(
            replace(contract, extremum=contract.extremum * 1.4**contract.side), model
        )
        assert further - more > value + error, "a further extremum must be worth more"
        wilder, more = self.price(contract, model.with_volatility_shift(0.2))
        assert wilder + more > value - error

    @_selects(lambda contract, model: _basic(contract, model) and contract.extremum is not None)
    def test_discrete_is_below_continuous(self, case: Case) -> None:
        contract, model = case
        value, error = self.price(contract, model)
        fixings = None if contract.fixings else (contract.expiry / 2, contract.expiry)
        twin = replace(contract, fixings=fixings)
        other = self._rival(twin, model, 1e-6).evaluate(twin, model)
        gap = other.value - value if contract.fixings else value - other.value
        assert gap > -error - margin(other, 0.0)

    @_selects(_is_typical)
    def test_greeks_match_bumps(self, case: Case) -> None:
        contract, model = case
        error = self.price(contract, model)[1]
        greeks = self.engine.add_greeks(contract, model, self._known[case], GREEKS).greeks
        rival = self._rival(contract, model, 1e-8)
        expected = bumped_greeks(
            lambda c, m: rival.evaluate(c, m).value, contract, model, GREEKS, 0.04
        )
        scales = natural_scales(contract, model)
        slack = 1e-4 + 200 * error * scales["gamma"] + 0.05 * (rival.bump > PricingEngine.bump)
        for name, scale in scales.items():
            assert abs(greeks[name] - expected[name]) <= slack * scale, name

    def test_repeats_and_pickles(self) -> None:
        case = next(case for case in self.cases().values() if self.handles(*case))
        engine, contract, model = pickle.loads(pickle.dumps((self.engine, *case)))
        result = pickle.loads(pickle.dumps(engine.evaluate(contract, model)))
        assert result.value == self.price(*case)[0] == self.engine.evaluate(*case).value

    def test_refuses_what_it_does_not_declare(self) -> None:
        for contract, model in self.cases().values():
            declared = self.engine.line_for(contract, model) is not None
            if self.engine.refusal(contract, model) or (self.engine.coverage and not declared):
                with pytest.raises(UnsupportedError):
                    self.engine.calculate(contract, model)
