"""Each engine's six Greeks against another engine's, to 1e-4 of their natural scale."""

from dataclasses import replace

import pytest

import lbframework as lb
from lbframework.greeks import bumped_greeks, natural_scales
from lbframework.results import GREEKS
from lbframework.testing.cases import BLACK_SCHOLES, CONTRACTS, MODELS

TODAY_FIXES = (0.0, 0.2, 0.4, 0.6)
CASES = {
    **CONTRACTS,
    "fixing today, on the extremum": replace(
        CONTRACTS["floating put"], expiry=0.6, fixings=TODAY_FIXES, extremum=100.0
    ),
    "fixing today, beyond it": replace(
        CONTRACTS["fixed call"], expiry=0.6, fixings=TODAY_FIXES, strike=90.0, extremum=95.0
    ),
    "asian fixing today": replace(CONTRACTS["asian"], expiry=0.6, fixings=TODAY_FIXES),
}
EXACT = ("analytic", "quadrature", "duality", "integral", "contour")
# The slower grid methods are tried on a sample.
SAMPLED = {
    "ctmc": ("floating call", "early end", "fixing today, on the extremum"),
    "numeraire_pde": ("discrete fixed put", "average strike", "american", "asian fixing today"),
    "finite_difference": ("floating call",),
}


def worst_gap(name, contract, model, tolerance=1e-6):
    """The largest difference from high-accuracy bumps of the best other engine, or of itself."""
    engine = lb.make_engine(name, tolerance=tolerance)
    greeks = engine.add_greeks(contract, model, engine.evaluate(contract, model), GREEKS).greeks
    rivals = [
        e
        for e in lb.make_engine("auto", tolerance=1e-10).candidates(contract, model)
        if e.name in EXACT
    ]
    rival = next((e for e in rivals if e.name != name), rivals[0] if rivals else None)
    if rival:
        expected = bumped_greeks(
            lambda c, m: rival.evaluate(c, m).value, contract, model, GREEKS, 0.03
        )
    else:
        finer = lb.make_engine(name, tolerance=tolerance / 10)
        expected = finer.add_greeks(contract, model, finer.evaluate(contract, model), GREEKS).greeks
    scales = natural_scales(contract, model)
    return max((abs(greeks[k] - expected[k]) / scales[k], k) for k in GREEKS)


PAIRS = [
    (name, case)
    for name in EXACT
    for case in CASES
    if not lb.make_engine(name).refusal(CASES[case], BLACK_SCHOLES)
]
PAIRS += [(name, case) for name, cases in SAMPLED.items() for case in cases]
STEHFEST = pytest.mark.xfail(reason="Gaver-Stehfest magnifies rounding: gamma is 2e-3 off")
PAIRS += [pytest.param("wiener_hopf", "floating call", marks=STEHFEST)]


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
