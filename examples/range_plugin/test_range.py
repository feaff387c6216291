import pytest
import QuantLib as ql
from lbframework_range import CorridorEngine, RangeOption

import lbframework as lb
from lbframework.testing import EngineChecks, InstrumentChecks

CALL = ql.PlainVanillaPayoff(ql.Option.Call, 30.0)
MARKET = {"kind": "range", "type": "call", "spot": 100, "rate": 0.05, "sigma": 0.3, "expiry": 1}
HALF_YEAR = {"dividend": 0.02, "sigma": 0.25, "expiry": 0.5}

# Converged to 1e-7 by code independent of this project.
PRICES = [
    ({"strike": 40}, 11.17014193),
    ({"strike": 35, "maximum": 112, "minimum": 91, **HALF_YEAR}, 2.96825574),
    ({"strike": 40, "maximum": 105, "minimum": 97, "type": "put", "sigma": 0.2}, 8.36917888),
    ({"strike": 30, "fixing_count": 12}, 10.00578220),
    ({"strike": 25, "maximum": 110, "minimum": 95, "fixing_count": 26, **HALF_YEAR}, 5.34965421),
    ({"strike": 10, "maximum": 98, "minimum": 85, "fixing_times": "0.2 0.5 0.6 0.9"}, 26.86148201),
]


@pytest.mark.parametrize("terms, price", PRICES)
def test_a_book_of_ranges(terms, price):
    book = lb.price_book([MARKET | terms], tolerance=1e-9)
    assert book["engine"][0] == "corridor"
    assert book["npv"][0] == pytest.approx(price, abs=2e-7)


class TestContinuous(InstrumentChecks):
    def instrument(self, today):
        return RangeOption(100.2, 91.0, CALL, ql.EuropeanExercise(today + 180))

    def row(self):
        terms = {"kind": "range", "type": "call", "strike": 30, "expiry": 0.5}
        return terms | {"maximum": 100.2, "minimum": 91}


class TestMonthly(InstrumentChecks):
    def instrument(self, today):
        dates = [today + 30 * month for month in range(1, 7)]
        return RangeOption(None, None, CALL, ql.EuropeanExercise(dates[-1]), dates)

    def row(self):
        return {"kind": "range", "type": "call", "strike": 30, "expiry": 0.5, "fixing_count": 6}


class TestCorridor(EngineChecks):
    engine = CorridorEngine

    @classmethod
    def cases(cls):
        model = lb.models.BlackScholes(spot=100.0, rate=0.05, dividend=0.02, sigma=0.25)
        rows = (lb.Row(MARKET | terms) for terms, _ in PRICES)
        return {f"row {i}": (RangeOption.from_row(row), model) for i, row in enumerate(rows)}
