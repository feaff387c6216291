"""Each engine's six Greeks against another engine's, to 1e-4 of their natural scale."""

from dataclasses import replace

import numpy as np
import pytest
from greeks import CASES, EXACT, worst_gap

import lbframework as lb
from lbframework.testing.cases import BLACK_SCHOLES, MODELS

# The slower grid methods are tried on a sample.
SAMPLED = {
    "ctmc": ("floating call", "early end", "fixing today, on the extremum"),
    "numeraire_pde": ("discrete fixed put", "average strike", "american", "asian fixing today"),
    "finite_difference": ("floating call",),
}


PAIRS = [
    (name, case)
    for name in EXACT
    for case in CASES
    if not lb.make_engine(name).refusal(CASES[case], BLACK_SCHOLES)
]
PAIRS += [(name, case) for name, cases in SAMPLED.items() for case in cases]
if np.finfo(np.longdouble).eps < 1e-18:  # its bumps need extended precision
    PAIRS += [("wiener_hopf", "floating call")]


@pytest.mark.parametrize("name, case", PAIRS)
def test_under_black_scholes(name, case):
    assert worst_gap(name, CASES[case], BLACK_SCHOLES, 1e-6 if name in EXACT else 1e-5)[0] < 1e-4


@pytest.mark.parametrize(
    "name, case",
    [("contour", "floating put"), ("quadrature", "asian"), ("quadrature", "between fixings")],
)
@pytest.mark.parametrize("model", MODELS[:2], ids=lambda model: model.name)
def test_with_jumps(name, case, model):
    assert worst_gap(name, CASES[case], model)[0] < 1e-4


@pytest.mark.parametrize("extremum", [100.0, 103.0])
def test_the_correction_has_no_jump_at_the_extremum(extremum):
    fixings = tuple(np.arange(1, 127) / 252)
    contract = replace(CASES["floating put"], extremum=extremum, fixings=fixings)
    assert worst_gap("continuity_correction", contract, BLACK_SCHOLES)[0] < 0.01
