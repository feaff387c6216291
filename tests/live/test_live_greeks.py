"""Each Greek of each wrapper is what moving the live market and repricing gives."""

import math

import numpy as np
import pytest
import QuantLib as ql
from support import PUT, TODAY, european

import lbframework as lb

DAYS = ql.Actual365Fixed()
CALL = ql.PlainVanillaPayoff(ql.Option.Call, 102.0)
QUARTERS = [TODAY + 45 * n for n in range(1, 5)]
# Each Greek's quote, and the step by which it is moved.
STEPS = {
    "delta": ("spot", 0.3),
    "vega": ("volatility", 2e-3),
    "rho": ("rate", 2e-3),
    "dividendRho": ("dividend", 2e-3),
    "qrho": ("foreign", 2e-3),
    "qvega": ("exchange", 5e-3),
    "qlambda": ("correlation", 0.05),
}


class Desk:
    """A market in which every number is a quote. Day `counters` and `lags` go by a curve's name."""

    def __init__(self, counters=None, **lags):
        levels = {"spot": 100.0, "volatility": 0.0, "rate": 0.04, "dividend": 0.015}
        levels |= {"foreign": 0.01, "exchange": 0.15, "correlation": -0.6}
        self.quotes = {name: ql.SimpleQuote(level) for name, level in levels.items()}
        self.lags, self.counters, self._rebuilds = lags, counters or {}, []

    def handle(self, name):
        return ql.QuoteHandle(self.quotes[name])

    def curve(self, name):
        lag, days = self.lags.get(name, 0), self.counters.get(name, DAYS)
        flat = ql.FlatForward(lag, ql.NullCalendar(), self.handle(name), days)
        return ql.YieldTermStructureHandle(flat)

    def plus(self, level):
        return ql.QuoteHandle(
            ql.DerivedQuote(self.handle("volatility"), lambda shift: level + shift)
        )

    def constant(self, quote, name):
        lag, days = self.lags.get(name, 0), self.counters.get(name, DAYS)
        flat = ql.BlackConstantVol(lag, ql.NullCalendar(), quote, days)
        return ql.BlackVolTermStructureHandle(flat)

    @property
    def market(self):
        return self.handle("spot"), self.curve("dividend"), self.curve("rate")

    def flat(self):
        return ql.BlackScholesMertonProcess(*self.market, self.constant(self.plus(0.25), "sigma"))

    def smile(self, sticky="strike"):
        handle, days = ql.RelinkableBlackVolTermStructureHandle(), (30, 90, 180, 400)

        def rebuild():
            shift, spot = (self.quotes[name].value() for name in ("volatility", "spot"))
            shares = np.geomspace(0.3, 2.5, 25)
            strikes = (shares * (spot if sticky == "moneyness" else 100.0)).tolist()
            quotes = [[shift + 0.24 - 0.1 * math.tanh(math.log(k)) for _ in days] for k in shares]
            dates = [TODAY + day for day in days]
            surface = ql.BlackVarianceSurface(
                TODAY, ql.NullCalendar(), dates, strikes, ql.Matrix(quotes), DAYS
            )
            surface.setInterpolation("bicubic")
            handle.linkTo(surface)

        rebuild()
        self._rebuilds.append(rebuild)
        return lb.SmileProcess(ql.BlackScholesMertonProcess(*self.market, handle), sticky=sticky)

    def cev(self):
        return lb.CEVProcess(*self.market, self.plus(2.5), -0.5)

    def kou(self):
        return lb.KouProcess(*self.market, self.plus(0.2), 1.0, 0.3, 0.05, 0.1)

    def quanto(self, process):
        exchange = self.constant(self.handle("exchange"), "exchange")
        return lb.QuantoProcess(
            process, self.curve("foreign"), exchange, self.handle("correlation")
        )

    def paying(self, process, **reading):
        return lb.DividendProcess(process, [TODAY + 20, TODAY + 110], [3.0, 3.0], **reading)

    def repriced(self, option, name, step):
        quote, prices = self.quotes[name], []
        level = quote.value()
        for move in (-step, step, 0.0):
            quote.setValue(level + move)
            for rebuild in self._rebuilds:
                rebuild()
            prices.append(option.NPV())
        return prices


WRAPPERS = {
    "quanto": lambda desk: desk.quanto(desk.flat()),
    "quanto on CEV": lambda desk: desk.quanto(desk.cev()),
    "quanto on jumps": lambda desk: desk.quanto(desk.kou()),
    "quanto on a smile": lambda desk: desk.quanto(desk.smile()),
    "quanto on a moving smile": lambda desk: desk.quanto(desk.smile("moneyness")),
    "cash": lambda desk: desk.paying(desk.flat()),
    "cash on Black's volatility": lambda desk: desk.paying(desk.flat(), volatility="black"),
    "cash on a smile": lambda desk: desk.paying(desk.smile()),
    "cash on a moving smile": lambda desk: desk.paying(desk.smile("moneyness")),
    "cash on a smile of the spot": lambda desk: desk.paying(desk.smile(), volatility="spot"),
    "cash on a quanto on a smile": lambda desk: desk.paying(desk.quanto(desk.smile())),
}
OPTIONS = {
    "continuous": lambda: lb.ContinuousFloatingLookbackOption(106.0, PUT, european(180)),
    "paid later": lambda: lb.DiscreteAveragingAsianOption(
        ql.Average.Arithmetic, QUARTERS, CALL, european(180), paymentDate=TODAY + 300
    ),
    "american": lambda: lb.DiscreteFixedLookbackOption(
        104.0, QUARTERS[1::2], CALL, ql.AmericanExercise(TODAY, TODAY + 180)
    ),
    "undated average": lambda: lb.ContinuousAveragingAsianOption(
        ql.Average.Arithmetic, CALL, european(180)
    ),
}


def gaps(desk, process, option, tolerance=1e-6):
    """Each Greek's distance from repricing, over its size."""
    option.setPricingEngine(lb.make_engine("auto", process, tolerance=tolerance))
    found = {}
    for greek, (name, step) in STEPS.items():
        try:
            given = getattr(option, greek)()
        except lb.UnsupportedError:  # it is no quanto
            continue
        down, up, middle = desk.repriced(option, name, step)
        found[greek] = given, (up - down) / (2 * step), 0.2 if greek == "delta" else 0.1
        if greek == "delta":
            found["gamma"] = option.gamma(), (up - 2 * middle + down) / step**2, 0.01
    return {k: abs(ours - true) / max(abs(true), least) for k, (ours, true, least) in found.items()}


def overnight(option):
    """Theta from the next two days' prices, to second order."""
    prices = []
    for day in (2, 1, 0):
        ql.Settings.instance().evaluationDate = TODAY + day
        prices.append(option.NPV())
    return 365 * float(np.dot([-0.5, 2.0, -1.5], prices))


@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
@pytest.mark.parametrize("option", ["continuous", "paid later"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_greeks_of_wrappers(wrapper, option):
    desk = Desk()
    found = gaps(desk, WRAPPERS[wrapper](desk), OPTIONS[option](), 1e-5)
    if wrapper == "cash on Black's volatility":  # its delta holds the local volatility still
        del found["delta"], found["gamma"]
    assert max(found.values()) < 5e-3, found


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("wrapper", ["quanto", "quanto on CEV", "cash"])
def test_theta_of_wrappers(wrapper, option):
    desk, option = Desk(), OPTIONS[option]()
    option.setPricingEngine(lb.make_engine("auto", WRAPPERS[wrapper](desk), tolerance=1e-5))
    assert option.theta() == pytest.approx(overnight(option), rel=5e-3)


@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize(
    "lags",
    ["rate dividend", "rate sigma", "sigma", "rate dividend sigma", "rate dividend foreign"],
)
def test_greeks_with_a_spot_lag(lags, option):
    desk, option = Desk(**dict.fromkeys(lags.split(), 2)), OPTIONS[option]()
    process = desk.quanto(desk.flat()) if "foreign" in lags else desk.flat()
    found = gaps(desk, process, option, 1e-5)
    assert max(found.values()) < 2e-3, found
    assert option.theta() == pytest.approx(overnight(option), rel=5e-3)


@pytest.mark.parametrize("wrapper", ["quanto", "quanto on CEV", "cash on a quanto on a smile"])
@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
def test_a_scenario_is_the_moved_market(wrapper):
    desk, dates = Desk(), [TODAY, *QUARTERS]
    process = WRAPPERS[wrapper](desk)
    option = lb.DiscreteFixedLookbackOption(104.0, dates, CALL, european(180))
    moved = lb.price_scenarios([(option, process)], [0.1], [0.05], tolerance=1e-5)["npv"].item()
    option.setPricingEngine(lb.make_engine("auto", process, tolerance=1e-5))
    desk.quotes["spot"].setValue(110.0)
    assert moved == pytest.approx(desk.repriced(option, "volatility", 0.05)[1], abs=5e-3)


def test_a_frozen_quanto_has_the_live_greeks():
    desk, option = Desk(), OPTIONS["continuous"]()
    process = desk.quanto(desk.cev())
    option.setPricingEngine(engine := lb.make_engine("auto", process, tolerance=1e-5))
    frozen = engine.calculate(*option.snapshot(process), greeks=True)
    assert frozen.greeks == pytest.approx(option.greeks())


@pytest.mark.parametrize("wrapper", ["quanto on a smile", "quanto on CEV", "cash on a smile"])
@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
def test_later_payment_only_discounts(wrapper):
    process, prices = WRAPPERS[wrapper](Desk()), []
    for paid in (None, TODAY + 390):
        option = lb.DiscreteFixedLookbackOption(
            None, QUARTERS, CALL, european(180), paymentDate=paid
        )
        option.setPricingEngine(lb.make_engine("auto", process))
        prices.append(option.NPV())
    assert prices[1] == pytest.approx(prices[0] * math.exp(-0.04 * 210 / 365), abs=2e-4)


@pytest.mark.parametrize("zero", ["rate", "dividend"])
@pytest.mark.parametrize("lags", ["rate dividend", "rate sigma"])
def test_a_rate_of_zero_keeps_its_lag(lags, zero):
    desk, dates = Desk(**dict.fromkeys(lags.split(), 2)), [TODAY + 7 * n for n in range(1, 5)]
    desk.quotes[zero].setValue(0.0)
    option = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, dates, CALL, european(28))
    found = gaps(desk, desk.flat(), option)
    assert max(found["rho"], found["dividendRho"]) < 2e-3, found


@pytest.mark.filterwarnings("ignore::lbframework.SmileFitWarning")
def test_a_smile_is_refitted_from_where_a_curve_opens():
    desk, dates = Desk(dividend=3), [TODAY + 14, TODAY + 28]
    option = lb.DiscreteAveragingAsianOption(ql.Average.Arithmetic, dates, CALL, european(28))
    assert gaps(desk, desk.smile(), option)["dividendRho"] < 1e-3


def test_each_greek_is_in_its_own_curves_years():
    desk = Desk(dict.fromkeys(("foreign", "exchange", "sigma"), ql.Actual360()))
    option, process = OPTIONS["continuous"](), desk.quanto(desk.flat())
    found = gaps(desk, process, option)
    assert max(found.values()) < 2e-3, found
    moved = lb.price_scenarios([(option, process)], [0.0], [0.05])["npv"].item()
    assert moved == pytest.approx(desk.repriced(option, "volatility", 0.05)[1], abs=1e-3)
    option.greeks()
    assert {"qrho", "qvega", "qlambda"} <= set(option.result.greeks)


def test_a_quantos_drift_starts_again_tomorrow():
    desk, option, dates = Desk(), OPTIONS["continuous"](), [TODAY + 60, TODAY + 400]
    handle = ql.RelinkableBlackVolTermStructureHandle()

    def price(day):  # with the forward variances held still
        ql.Settings.instance().evaluationDate = TODAY + day
        first = 0.45**2 * (60 - day)
        quotes = [0.45, math.sqrt((first + 0.1**2 * 340) / (400 - day))]
        handle.linkTo(ql.BlackVarianceCurve(TODAY + day, dates, quotes, DAYS))
        return option.NPV()

    process = desk.quanto(ql.BlackScholesMertonProcess(*desk.market, handle))
    option.setPricingEngine(lb.make_engine("auto", process))
    moved = 365 * float(np.dot([-0.5, 2.0, -1.5], [price(day) for day in (2, 1, 0)]))
    assert option.theta() == pytest.approx(moved, rel=1e-3)


@pytest.mark.filterwarnings("ignore::lbframework.FlattenedMarketWarning")
def test_a_flattened_quanto_still_moves_its_drift():
    desk, option = Desk(), OPTIONS["continuous"]()
    option.setPricingEngine(lb.make_engine("analytic", desk.quanto(desk.smile())))
    down, up, _ = desk.repriced(option, "volatility", 2e-3)
    assert option.vega() == pytest.approx((up - down) / 4e-3, rel=2e-3)


@pytest.mark.parametrize("barrier", [None, 104.0])
def test_a_scenario_moves_todays_look_at_a_barrier(barrier):
    desk, dates = Desk(), [TODAY, *QUARTERS]
    desk.quotes["spot"].setValue(105.0)
    option = lb.DiscreteFixedLookbackOption(None, dates, CALL, european(180))
    if barrier:
        option = lb.BarrierLookbackOption(ql.Barrier.UpOut, barrier, option, barrierDates=dates[:2])
    moved = lb.price_scenarios([(option, desk.flat())], [-0.1], [0.0], tolerance=1e-5)["npv"].item()
    option.setPricingEngine(lb.make_engine("auto", desk.flat(), tolerance=1e-5))
    desk.quotes["spot"].setValue(94.5)
    assert moved == pytest.approx(option.NPV(), abs=2e-3)


def heston(desk):
    """Its vega shifts the root of today's variance."""
    process = ql.HestonProcess(*desk.market[::-1], 0.04, 1.5, 0.05, 0.6, -0.7)
    model = ql.HestonModel(process)

    def rebuild():
        variance = (0.2 + desk.quotes["volatility"].value()) ** 2
        model.setParams(ql.Array([0.05, 1.5, 0.6, -0.7, variance]))

    desk._rebuilds.append(rebuild)
    return model


def knocked_out(option, **watch):
    return lb.BarrierLookbackOption(ql.Barrier.DownOut, 85.0, option, **watch)


def dated_put(exercise):
    return lb.DiscreteFloatingLookbackOption(104.0, QUARTERS, PUT, exercise)


def drawdown(spot, maximum):
    return 100 * (maximum / spot - 1)


DYNAMICS = {
    "heston": heston,
    "cash under heston": lambda desk: desk.paying(heston(desk)),
    "cev": Desk.cev,
    "variance gamma": lambda desk: lb.VarianceGammaProcess(*desk.market, desk.plus(0.2), 0.1, -0.1),
}
FURTHER_TERMS = {
    "dated barrier": lambda: knocked_out(dated_put(european(180)), barrierDates=QUARTERS),
    "bermudan": lambda: dated_put(ql.BermudanExercise(QUARTERS)),
    "american with a barrier": lambda: knocked_out(
        dated_put(ql.AmericanExercise(TODAY, TODAY + 180)), barrierDates=QUARTERS
    ),
    "capped geometric": lambda: lb.DiscreteAveragingAsianOption(
        ql.Average.Geometric, QUARTERS, PUT, european(180), cap=6.0
    ),
    "note": lambda: lb.TwoWindowOption(
        QUARTERS[:2], "min", QUARTERS[2:], "mean", ql.Option.Call, european(180), cap=10.0
    ),
    "function": lambda: lb.PayoffLookbackOption(
        104.0, drawdown, european(180), fixingDates=QUARTERS
    ),
}


@pytest.mark.filterwarnings("ignore::lbframework.AccuracyWarning")
@pytest.mark.parametrize(
    "dynamics, option",
    [
        *(("cash under heston", name) for name in ("dated barrier", "bermudan", "function")),
        *(("heston", name) for name in ("capped geometric", "note")),
        *((model, name) for model in ("cev", "variance gamma") for name in FURTHER_TERMS),
    ],
)
def test_greeks_of_further_terms_under_further_models(dynamics, option):
    desk, option = Desk(), FURTHER_TERMS[option]()
    found = gaps(desk, DYNAMICS[dynamics](desk), option, 1e-5)
    found["theta"] = abs(option.theta() - overnight(option)) / max(abs(option.theta()), 1.0)
    assert max(found.values()) < 2e-2, found
