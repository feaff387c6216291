"""Sums over an even grid that integrate across a jump or a kink, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from lbframework.numerics.interpolation import cardinal_shares, lagrange
from lbframework.numerics.obstacle import sharp_maximum, smoothed_maximum

CELL = 0.2
X = CELL * np.arange(-45, 46)
MASSES = CELL * norm.pdf(X)
PLACES = np.linspace(0.3, 0.5, 9)


def test_shares_integrate_up_to_any_place():
    shares = cardinal_shares((PLACES - X[0]) / CELL, len(X))
    assert shares @ MASSES == pytest.approx(norm.cdf(PLACES), abs=1e-7)


def calls(maximum):
    """The errors of E[(X - place)+]."""
    true = norm.pdf(PLACES) - PLACES * norm.sf(PLACES)
    return maximum(X - PLACES[:, None], 0.0) @ MASSES - true


def test_a_sharp_maximum_has_no_error_of_second_order():
    assert np.abs(calls(sharp_maximum)).max() < 1e-6 < 1e-3 < np.abs(calls(np.maximum)).max()


def test_a_smoothed_maximum_has_the_same_error_wherever_it_kinks():
    errors = calls(smoothed_maximum) / norm.pdf(PLACES)
    assert np.ptp(errors) < np.ptp(calls(np.maximum) / norm.pdf(PLACES)) / 20


def test_stencils_keep_to_one_side_of_a_kink():
    positions = np.linspace(7.1, 12.9, 30)
    nodes, weights = lagrange(positions, 21, 6, kink=10)
    assert (weights * np.abs(nodes - 10) ** 3).sum(1) == pytest.approx(np.abs(positions - 10) ** 3)
