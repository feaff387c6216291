import numpy as np
import pytest
from support import REFERENCE, assert_reference, frozen, rows

import lbframework as lb
from lbframework.models import BlackScholes

ENGINE, EXACT = (lb.make_engine(name, tolerance=1e-9) for name in ("duality", "quadrature"))


@rows(lambda row: row["id"].startswith(("al_", "partial_", "an_t3", "an_t4")))
def test_reference_prices(row):
    assert_reference(ENGINE, row, 1e-9)


def random_pair(random, plain=False):
    count, expiry = int(np.exp(random.uniform(0.7, 5.5))), random.uniform(0.1, 3)
    times = (np.arange(count) + random.choice([1, random.uniform(0.01, 3)])) * expiry / count
    terms = {"kind": "fixed", "strike": random.uniform(80, 120)}
    if random.random() < 0.6:
        terms = {"kind": "floating", "multiplier": 1.0 if plain else random.choice([0.9, 1.0, 1.1])}
    contract = lb.Lookback(
        option_type=random.choice(["call", "put"]),
        expiry=times[-1] + (0 if plain else random.choice([0, 0.003, 0.3])),
        fixings=times,
        extremum=random.choice([None, 100.0, 100.5, random.uniform(80, 125)]),
        **terms,
    )
    rate, dividend = random.uniform(-0.02, 0.1, 2)
    return contract, BlackScholes(
        spot=100.0, rate=rate, dividend=dividend, sigma=random.uniform(0.03, 0.9)
    )


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_quadrature_between_fixings(seed):
    pair = random_pair(np.random.default_rng(seed))
    assert ENGINE.calculate(*pair).value == pytest.approx(EXACT.calculate(*pair).value, abs=2e-7)


def test_uneven_fixings_are_refused():
    with pytest.raises(lb.UnsupportedError, match=r"equal spacing.*quadrature"):
        ENGINE.calculate(*frozen("irregular_fixed_call"))


@pytest.mark.parametrize("step, printed", [(0.01, 14.2972), (0.005, 14.2626)])
def test_the_papers_own_rule(step, printed):
    result = lb.make_engine("duality", step=step).calculate(*frozen("al_t3_m160"))
    assert result.value == pytest.approx(printed, abs=4e-4)  # the paper cuts its range at 4 sd
    assert result.error_estimate >= abs(result.value - 14.261039546803)


@pytest.mark.parametrize(
    "row, order, printed",
    [
        ("al_t3_m5", 1, 9.15),
        ("al_t3_m5", 2, 10.182),
        ("al_t3_m80", 2, 13.834),
        ("al_t4_m20", 1, 14.6688),
    ],
)
def test_printed_corrections(row, order, printed):
    with pytest.warns(lb.AccuracyWarning):
        result = lb.make_engine("continuity_correction", order=order).calculate(*frozen(row))
    assert result.value == pytest.approx(printed, abs=1e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_the_corrections_estimate_covers_its_error(order):
    random = np.random.default_rng(order)
    engine = lb.make_engine("continuity_correction", order=order)
    for _ in range(150):
        pair = random_pair(random, plain=True)
        result = engine.evaluate(*pair)
        assert abs(result.value - EXACT.evaluate(*pair).value) <= result.error_estimate


@pytest.mark.filterwarnings("ignore::lbframework.BookNotice")
def test_the_combination_and_auto():
    combined = lb.make_engine("duality", combined=True, tolerance=1e-3)
    assert not combined.calculate(*frozen("al_t4_m80")).notes
    assert combined.calculate(*frozen("al_t4_m160")).value == pytest.approx(16.059089, abs=1e-3)
    row = [{k: v for k, v in REFERENCE["al_t4_m160"].items() if k != "value"}]
    chosen = [lb.price_book(row, tolerance=tolerance)["engine"][0] for tolerance in (1e-3, 1e-6)]
    assert chosen == ["continuity_correction", "quadrature"]
