import pytest

from lbframework import models


def test_fractions_of_one_day_compound_and_amounts_add():
    (both,) = models.Dividends.of([(0.5, 1.0, 0.1), (0.5, 2.0, 0.1)])
    assert both == pytest.approx((0.5, 3.0, 0.19))


def test_ex_dates_age_with_the_model():
    dividends = models.Dividends(times=(0.1, 0.5), amounts=(1.0, 2.0))
    stock = models.BlackScholes(spot=100.0, rate=0.03, sigma=0.2)
    (left,) = models.WithDividends(base=stock, dividends=dividends).advanced(0.2).dated_dividends
    assert left == pytest.approx((0.3, 2.0, 0.0))
