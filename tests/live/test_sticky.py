"""Delta, gamma and theta explain a day on which what is sticky did stay."""

import numpy as np
import pytest
import QuantLib as ql
from desk_markets import DAYS, PILLARS, STRIKES, index_quotes, process_on
from support import PUT, TODAY

import lbframework as lb

MONTHLY = [TODAY + 30 * n for n in range(1, 7)]
EXERCISE = ql.EuropeanExercise(MONTHLY[-1])


def surface(today, stretch=1.0):
    dates, table = [TODAY + days for days in PILLARS], ql.Matrix(index_quotes().tolist())
    strikes = (stretch * np.array(STRIKES)).tolist()
    return ql.BlackVarianceSurface(today, ql.TARGET(), dates, strikes, table, DAYS)


def curve(today, stretch=1.0):
    """It has a quote for each fixing, and the same forward volatility between all but the first."""
    sigmas = np.sqrt((0.16 + 0.04 * np.arange(7)) / np.arange(1, 8))
    return ql.BlackVarianceCurve(today, [*MONTHLY, TODAY + 210], sigmas.tolist(), DAYS)


def priced(volatility, sticky, days=0, spot=100.0):
    ql.Settings.instance().evaluationDate = TODAY + days
    stretch = spot / 100 if sticky == "moneyness" else 1.0
    process = process_on(volatility(TODAY + days, stretch), ql.SimpleQuote(spot))
    option = lb.DiscreteFloatingLookbackOption(104.0, MONTHLY, PUT, EXERCISE)
    option.setPricingEngine(lb.make_engine("auto", lb.SmileProcess(process, sticky=sticky)))
    return option


@pytest.mark.parametrize("volatility", [surface, curve])
@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_a_day(volatility, sticky):
    option = priced(volatility, sticky)
    value, greeks = option.NPV(), option.greeks()
    moved = priced(volatility, sticky, spot=101.0).NPV() - value
    assert moved == pytest.approx(greeks["delta"] + greeks["gamma"] / 2, rel=0.02)
    one, two = (priced(volatility, sticky, days).NPV() - value for days in (1, 2))
    assert 2 * one - two / 2 == pytest.approx(greeks["theta"] / 365, rel=0.04)


def test_by_default_a_curve_keeps_its_forward_volatilities():
    thetas = [priced(curve, sticky).theta() for sticky in ("local_volatility", "strike")]
    assert thetas[0] < 1.5 * thetas[1] < 0
