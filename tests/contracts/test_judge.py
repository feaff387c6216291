"""The judge is right and stands alone, and every door agrees with it on a sample of mixes."""

import ast
from dataclasses import replace

import pytest
from doors import hear
from judge import Market, Trade, judge, roll_back, simulate
from mixes import mix
from support import ROOT

MARKET = Market(spot=100.0, rate=0.1, sigma=0.3)
CALL = Trade(kind="asian", call=True, expiry=73, strike=100.0, fixings=(73,))


def test_the_judge_imports_nothing_of_the_product():
    for file in (ROOT / "tests" / "judge").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            if isinstance(node, ast.ImportFrom) and not node.level:
                names = [node.module]
            allowed = {"numpy", "scipy", "math", "itertools", "dataclasses", "typing"}
            assert {name.split(".")[0] for name in names} <= allowed, file


@pytest.mark.parametrize(
    "trade, market, known, sharpness",
    [
        (CALL, MARKET, 6.344113, 0.01),  # Black and Scholes
        (  # Merton's continuous barrier
            replace(CALL, barrier_type="down_out", barrier=95.0, barrier_end=73),
            MARKET,
            4.397503,
            0.05,
        ),
        (  # Goldman, Sosin and Gatto
            Trade(kind="floating", call=False, expiry=182.5, window=(0, 182.5), record=110.0),
            MARKET,
            16.846773,
            0.05,
        ),
        (  # a converged American put, as a lookback whose maximum is final
            Trade(
                kind="floating",
                call=False,
                expiry=365,
                fixings=(-1,),
                exercise="american",
                exercise_days=(0,),
            ),
            Market(spot=36.0, rate=0.06, sigma=0.2, closes={-1: 40.0}),
            4.4867,
            0.01,
        ),
    ],
)
def test_the_judge_gives_known_prices(trade, market, known, sharpness):
    value, margin = judge(trade, market)
    assert abs(value - known) <= margin < sharpness


@pytest.mark.parametrize("seed", range(6))
def test_the_lattice_agrees_with_the_simulator(seed):
    trade, market, _ = next(
        drawn
        for drawn in (mix(1000 * seed + n) for n in range(1000))
        if drawn[0].exercise and not drawn[0].cap
    )
    european = replace(trade, exercise=None, exercise_days=())
    (one, margin), (other, more) = roll_back(european, market), simulate(european, market)
    assert abs(one - other) <= margin + more


@pytest.mark.parametrize("seed", range(40))
def test_every_door_agrees_with_the_judge(seed):
    hearing = hear(*mix(seed)[:2], tolerance=1e-3, effort=0.3)
    assert hearing.prices.keys() & {"frozen", "live"} and not hearing.faults
