"""`calibrate`, on surfaces that the pricing engines and QuantLib made."""

import math
import runpy
import warnings
from dataclasses import dataclass

import numpy as np
import pytest
import QuantLib as ql
from support import DAYS, ROOT, TODAY, dividend_schedule, european, flat, market, quote

import lbframework as lb
from lbframework import models
from lbframework.models.fitting.search import best_fit
from lbframework.models.fitting.vanillas import Vanillas
from lbframework.testing.cases import MARKET, MODELS

EXPIRY = TODAY + 360


def smile_of(model):
    """Black volatilities from one-fixing lookbacks, which share no code with the fit's prices."""
    engine, smile = lb.make_engine("auto", tolerance=1e-7), []
    for years in (0.1, 0.4, 1.0):
        moneyness = np.exp(np.linspace(-2, 1.5, 6) * 0.2 * math.sqrt(years))
        forward, volatilities = model.forward(years), []
        for strike in forward * moneyness:
            terms = {"expiry": years, "strike": strike, "fixings": (years,)}
            price = engine.evaluate(lb.Lookback(kind="fixed", option_type="call", **terms), model)
            deviation = ql.blackFormulaImpliedStdDev(
                ql.Option.Call, strike, forward, price.value, model.discount(years), 0, 0.2, 1e-12
            )
            volatilities.append(deviation / math.sqrt(years))
        smile.append(Vanillas(years, moneyness, np.array(volatilities)))
    return smile


@dataclass(frozen=True, kw_only=True)
class Meixner(models.LevyModel):
    """A stranger's model, which states no ranges."""

    name = "meixner"

    a: float
    b: float
    d: float

    def exponent(self, z):
        return 2 * self.d * np.log(math.cos(self.b / 2) / np.cos((self.a * z + self.b) / 2))

    def strip(self):
        return (-math.pi - self.b) / self.a, (math.pi - self.b) / self.a


OTHERS = [
    Meixner(**MARKET, a=0.4, b=-1.5, d=0.35),
    models.Merton(**MARKET, sigma=0.15, jump_intensity=0.8, jump_mean=-0.1, jump_std=0.15),
    models.CGMY(**MARKET, cgmy_c=0.3, cgmy_g=5.0, cgmy_m=12.0, cgmy_y=0.9),
    models.VarianceGamma(**MARKET, sigma=0.2, vg_nu=0.1, vg_theta=-0.2),
]


@pytest.mark.parametrize("model", [*MODELS, *OTHERS], ids=lambda model: model.name)
def test_a_model_recovers_its_own_smile(model):
    smile = smile_of(model)
    fitted = type(model)(**MARKET, **best_fit(type(model), MARKET, smile).parameters)
    assert max(np.abs(date.errors(fitted)).max() for date in smile) < 2e-4


def heston_smile(spot):
    curves = flat(0.05), flat(0.02)
    model = ql.HestonModel(ql.HestonProcess(*curves, quote(100.0), 0.04, 1.5, 0.05, 0.9, -0.7))
    surface = ql.BlackVolTermStructureHandle(ql.HestonBlackVolSurface(ql.HestonModelHandle(model)))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), *curves[::-1], surface)


def test_heston_comes_back_as_quantlibs_process():
    fit = lb.calibrate("heston", heston_smile(ql.SimpleQuote(100.0)), EXPIRY)
    assert fit.rms_error <= fit.max_error < 2e-4 and isinstance(fit.process, ql.HestonProcess)
    assert fit.parameters["heston_xi"] == pytest.approx(0.9, rel=1e-3)


def test_a_poor_fit_warns_repeats_and_is_live():
    spot = ql.SimpleQuote(100.0)
    with pytest.warns(lb.SmileFitWarning, match="the nig model misses the surface by up to 0.0"):
        fit, again = (lb.calibrate("nig", heston_smile(spot), EXPIRY) for _ in range(2))
    assert fit.parameters == again.parameters
    option = lb.ContinuousFloatingLookbackOption(
        110.0, ql.FloatingTypePayoff(ql.Option.Put), european(360)
    )
    option.setPricingEngine(lb.make_engine("auto", fit.process, tolerance=1e-4))
    before = option.NPV()
    spot.setValue(80.0)
    assert option.NPV() > before + 5


@pytest.mark.parametrize(
    "model, expiry, message",
    [
        ("hesston", EXPIRY, "model must be one of"),
        ("heston", TODAY, "it must be after"),
        ("heston", 1.0, "expiry must be"),
        ("cev_kou", EXPIRY, "cannot be calibrated"),
    ],
)
def test_what_cannot_be_fitted_is_refused(model, expiry, message):
    with pytest.raises(lb.LookbackError, match=message):
        lb.calibrate(model, market(), expiry)


def test_the_example_shows_the_model_risk(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.argv", ["model_risk.py", str(tmp_path / "risk.png")])
    with warnings.catch_warnings():
        rows = runpy.run_path(str(ROOT / "examples" / "model_risk.py"))["rows"]
    assert "the prices span" in capsys.readouterr().out and (tmp_path / "risk.png").exists()
    assert rows["bates"][1] <= rows["heston"][1] < rows["black_scholes"][1] / 3


def test_cash_dividends_are_in_the_quotes_and_in_the_fitted_process():
    """The quotes are QuantLib's own prices under Heston with those dividends."""
    dates, amounts, strikes = [TODAY + 60, TODAY + 240], [2.5, 2.5], range(55, 160, 5)
    curves = flat(0.03), flat(0.0)
    heston = ql.HestonModel(ql.HestonProcess(*curves, quote(100.0), 0.05, 2.0, 0.06, 0.4, -0.5))
    engine = ql.FdHestonVanillaEngine(heston, dividend_schedule(dates, amounts), 60, 200, 30)
    days = [math.ceil(360 * (n / 7) ** 2) for n in range(2, 8)]

    def implied(day, strike):
        cash = sum(a * curves[0].discount(d) for d, a in zip(dates, amounts) if d <= TODAY + day)
        discount = curves[0].discount(TODAY + day)
        forward, root = (100 - cash) / discount, math.sqrt(day / 360)
        strike = min(max(strike, forward * math.exp(-0.75 * root)), forward * math.exp(0.5 * root))
        side = 1 if strike > forward else -1
        option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), european(day))
        option.setPricingEngine(engine)
        return ql.blackFormulaImpliedStdDev(side, strike, forward, option.NPV(), discount) / root

    table = ql.Matrix([[implied(day, strike) for day in days] for strike in strikes])
    expiries = [TODAY + day for day in days]
    surface = ql.BlackVarianceSurface(TODAY, ql.TARGET(), expiries, strikes, table, DAYS)
    surface.setInterpolation("bicubic")
    stock = ql.BlackScholesProcess(quote(100.0), curves[0], ql.BlackVolTermStructureHandle(surface))
    fit = lb.calibrate("heston", lb.DividendProcess(stock, dates, amounts), TODAY + 360)
    assert isinstance(fit.process, lb.DividendProcess) and fit.max_error < 5e-4
    assert list(fit.parameters.values()) == pytest.approx([0.05, 2.0, 0.06, 0.4, -0.5], rel=0.03)


def test_a_parameter_on_its_bound_is_named():
    days, strikes = [30, 60, 91, 120], range(60, 141, 5)
    table = [[0.2 + 0.12 * d / 365 - 0.3 * math.log(k / 100) for d in days] for k in strikes]
    expiries = [TODAY + day for day in days]
    surface = ql.BlackVarianceSurface(TODAY, ql.TARGET(), expiries, strikes, ql.Matrix(table), DAYS)
    stock = ql.BlackScholesProcess(quote(100), flat(0.02), ql.BlackVolTermStructureHandle(surface))
    with pytest.warns(lb.SmileFitWarning, match="heston_theta on its bound of 4"):
        lb.calibrate("heston", stock, TODAY + 120)
