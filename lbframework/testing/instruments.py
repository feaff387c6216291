"""Checks for an instrument and its contract."""

from __future__ import annotations

import inspect
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, ClassVar

import numpy as np
import pytest
import QuantLib as ql

from ..contracts import Contract, Statistic
from ..errors import InputError
from ..introspection import defining_class
from ..live.instruments.row import Row
from ..live.registry import available_instruments
from ..live.validation import cross_validate
from ..pricing.greeks import bumped_greeks, natural_scales
from ..pricing.registry import make_engine
from ..results import GREEKS
from .cases import BLACK_SCHOLES, MARKET
from .engines import margin
from .statistics import PATHS, values_over_its_life


def _process(spot: Any = BLACK_SCHOLES.spot) -> Any:
    """`BLACK_SCHOLES` as a live process that moves with the evaluation date."""
    calendar, days = ql.NullCalendar(), ql.Actual360()
    dividend, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(0, calendar, MARKET[name], days))
        for name in ("dividend", "rate")
    )
    volatility = ql.BlackConstantVol(0, calendar, BLACK_SCHOLES.sigma, days)
    quote = ql.QuoteHandle(spot if isinstance(spot, ql.Quote) else ql.SimpleQuote(spot))
    return ql.BlackScholesMertonProcess(
        quote, dividend, rate, ql.BlackVolTermStructureHandle(volatility)
    )


class InstrumentChecks:
    """Subclass this in a test module and implement `instrument`, and `row` if it is for books.

    The market has a spot of 100 and counts 360 days to the year.
    """

    tolerance: ClassVar[float] = 1e-4

    def instrument(self, today: Any) -> Any:
        """Build the instrument, with typical terms and no date in the next two days."""
        raise NotImplementedError("an InstrumentChecks subclass must implement instrument()")

    def row(self) -> Mapping[str, Any] | None:
        """The same terms as a book's row, with times in years and without the market."""
        return None

    @pytest.fixture
    def today(self) -> Iterator[Any]:
        """The evaluation date, which is put back afterwards."""
        settings = ql.Settings.instance()
        today = settings.evaluationDate
        yield today
        settings.evaluationDate = today

    @pytest.fixture
    def contract(self, today: Any) -> Contract:
        """The frozen contract of `instrument`."""
        return self.instrument(today).snapshot(_process())[0]

    def test_freezes_its_terms(self, contract: Contract) -> None:
        assert pickle.loads(pickle.dumps(contract)) == contract and isinstance(hash(contract), int)
        assert all(0 <= time <= contract.expiry for time in contract.events)
        observed = contract.observed(100.0)
        assert observed.observed(100.0) == observed, "seeing today's spot twice changes it"

    def test_names_its_own_terms(self, contract: Contract) -> None:
        namer: Any = defining_class(type(contract), "features")
        added = {field.name for field in fields(contract)} - {f.name for f in fields(namer)}
        assert not added, f"engines would ignore {sorted(added)}: add a word to `features`"

    def test_pays_takes_its_statistics_in_order(self, contract: Contract) -> None:
        names = [name for name, term in vars(contract).items() if isinstance(term, Statistic)]
        taken = list(inspect.signature(contract.pays).parameters)
        misplaced = [name for name, given in zip(taken, names) if name in names and name != given]
        assert not misplaced, f"`pays` is given {names}, in the order of the fields"

    def test_its_statistics_age_as_their_paths_say(self, contract: Contract) -> None:
        """One that overrides `observed` says that it can be seasoned."""
        for statistic in contract.statistics:
            ages = defining_class(type(statistic), "observed") is not Statistic
            if statistic.assets > 1:
                continue
            if statistic.events and not ages:
                final = statistic.advanced(contract.expiry).final_value((100.0,), 0.0)
                assert final in (None, 100.0), f"{statistic!r} ends with nothing `observed`"
                continue
            # With both ends of a step's range, the order in which they came is anyone's guess.
            for name in ["falling", "rising"] if len(statistic.watched_sides) > 1 else PATHS:
                first, *later = values_over_its_life(statistic, contract.expiry, PATHS[name])
                assert later == pytest.approx([first] * len(later), rel=1e-9), (
                    f"`along`, `observed` and `final_value` of {statistic!r} disagree"
                )

    def test_some_engine_prices_it_and_all_agree(self, contract: Contract) -> None:
        assert make_engine("auto").refusal(contract, BLACK_SCHOLES) is None
        report = cross_validate(contract, BLACK_SCHOLES, tolerance=self.tolerance)
        assert report.agree, str(report)

    def test_time_passes_as_the_calendar_does(self, contract: Contract, today: Any) -> None:
        option = self.instrument(today)
        ql.Settings.instance().evaluationDate = today + 1
        try:
            tomorrow = option.snapshot(_process())[0]
        except InputError:
            pytest.skip("tomorrow it needs today's prices")
        expected, found = (
            sorted({round(t, 9) for t in terms.observed(100.0).events})
            for terms in (tomorrow, contract.observed(100.0).advanced(1 / 360))
        )
        assert found == expected, "`advanced` is wrong, and so is theta"

    def test_declares_its_kinks(self, contract: Contract) -> None:
        observed, kinks = contract.observed(100.0), contract.kinks(100.0)
        if contract.fixes_today(100.0):
            return
        for spot in 100.0 * np.exp(np.linspace(-0.3, 0.3, 61)):
            if contract.observed(spot) != observed:
                passed = any(kink.side * (spot - kink.price) >= 0 for kink in kinks)
                assert passed, f"a spot of {spot:.1f} changes it, yet no kink lies on the way"

    def test_its_greeks_do_not_depend_on_the_bump(self, contract: Contract) -> None:
        model, engine = BLACK_SCHOLES, make_engine("auto", tolerance=1e-8)
        if make_engine("auto", tolerance=1e-3).evaluate(contract, model).statistical:
            pytest.skip("only simulation prices it")
        greeks = engine.add_greeks(contract, model, engine.evaluate(contract, model), GREEKS).greeks
        narrow = bumped_greeks(
            lambda c, m: engine.evaluate(c, m).value, contract, model, GREEKS, 0.015
        )
        for name, scale in natural_scales(contract, model).items():
            assert abs(greeks[name] - narrow[name]) <= 2e-3 * scale, name

    def test_follows_the_market_and_expires(self, contract: Contract, today: Any) -> None:
        option, spot = self.instrument(today), ql.SimpleQuote(100.0)
        engine = make_engine("auto", _process(spot), tolerance=10 * self.tolerance)
        option.setPricingEngine(engine)
        for price in (100.0, 103.0):
            spot.setValue(price)
            frozen = engine.evaluate(contract, replace(BLACK_SCHOLES, spot=price))
            assert abs(option.NPV() - frozen.value) <= 2 * margin(frozen, engine.tolerance)
        ql.Settings.instance().evaluationDate = ql.Date(option.terms.last_day + 1)
        assert option.isExpired() and option.NPV() == 0

    def test_a_row_states_the_same_contract(self, contract: Contract, today: Any) -> None:
        cells, cls = self.row(), type(self.instrument(today))
        if cells is None:
            assert "from_row" not in vars(cls), "it reads books: implement row()"
            return
        row = Row(cells)
        readers = (cls, *available_instruments().values())
        assert any(row.word("kind") in reader.kinds for reader in readers), "add it to `kinds`"
        stated = cls.from_row(row)
        assert not row.unread, f"from_row ignores {sorted(row.unread)}"
        engine = make_engine("auto", tolerance=10 * self.tolerance)
        one, other = (engine.evaluate(terms, BLACK_SCHOLES) for terms in (stated, contract))
        assert abs(one.value - other.value) <= 2 * margin(one, engine.tolerance), (
            f"at 360 days to the year the instrument is {contract!r}, but the row is {stated!r}"
        )
