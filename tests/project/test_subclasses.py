"""What a plugin's class has of its own stays its own, whatever members our classes have gained."""

import copy
import inspect
import pickle
from dataclasses import dataclass, field, make_dataclass, replace
from unittest import mock

import numpy as np
import pytest
import QuantLib as ql
from support import BASE_CLASSES, TODAY, european, flat, market, quote

import lbframework as lb
from lbframework import models
from lbframework.contracts import FinalPrice, Leg
from lbframework.introspection import OUR_PACKAGES
from lbframework.later_members import later_members
from lbframework.numerics.sampling import bridge_extrema

PLAIN = models.BlackScholes(spot=100.0, rate=0.05, dividend=0.02, sigma=0.25)
PUT = {"option_type": "put", "expiry": 1.0}
LOOKBACK = lb.Lookback(kind="floating", extremum=110.0, **PUT)
ASIAN = lb.Asian(kind="asian", strike=100.0, fixings=(0.5, 1.0), **PUT)
# Nothing that we could call, iterate, or take for a number or for false.
OWN = ValueError("the plugin's own")
GREEKS = ["delta", "theta", "rho"]


def gained(cls):
    """With the private ones, and those that only instances have."""
    listed = later_members(cls)
    public = set(BASE_CLASSES[cls][1]) - {"tolerance"}  # every engine had one
    assert public <= listed
    return sorted(listed)


@dataclass(frozen=True, kw_only=True)
class Forward(lb.Contract):
    features = frozenset({"own"})


class ForwardEngine(lb.PricingEngine):
    name, coverage = "forward", (lb.Coverage(models.Model, "own"),)

    def solve(self, contract, model, request):
        value = model.discount(contract.expiry) * model.forward(contract.expiry)
        return lb.Result(value=value, error_estimate=0.0)


@dataclass(frozen=True, kw_only=True)
class Sigma(models.Model):
    name = "mine"
    sigma: float = 0.25

    def volatility(self, expiry):
        return self.sigma

    def with_volatility_shift(self, size):
        return replace(self, sigma=self.sigma + size)


class Normal(Sigma, models.LevyModel):
    def exponent(self, z):
        return self.sigma**2 * z * z / 2

    def strip(self):
        return -50.0, 50.0


class Flat(Sigma, models.Lognormal):
    def variance(self, t):
        return self.sigma**2 * t


class Local(Sigma, models.Diffusion):
    def local_variance(self, start, end, prices):
        return self.sigma**2 * 100 / prices


class Sampled(Sigma, models.PathSampler):
    def sample(self, times, draws, sides):
        drift = self.carry(times[1:]) - self.sigma**2 * times[1:] / 2
        returns = np.cumsum(self.sigma * draws.brownian(times), axis=0) + drift[:, None]
        extrema = bridge_extrema(returns, self.sigma**2 * np.diff(times)[:, None], draws, sides)
        return models.Paths(returns=returns, extrema=extrema)


def with_own(base, names, how):
    """A frozen subclass that has all the `names`, and the arguments that give it them."""
    options = {"bases": (base,), "frozen": True, "kw_only": True}
    if how == "constant":
        return make_dataclass("Mine", [], namespace=dict.fromkeys(names, OWN), **options), {}
    if how == "mixin":
        options["bases"] += (type("Mixin", (), dict.fromkeys(names, OWN)),)
        return make_dataclass("Mine", [], **options), {}
    if how == "default":
        fields = [(name, object, field(default=OWN)) for name in names]
        return make_dataclass("Mine", fields, **options), {}
    return make_dataclass("Mine", names, **options), dict.fromkeys(names, OWN)


def assert_keeps(thing, names):
    assert [name for name in names if getattr(thing, name) is not OWN] == []


HOW = pytest.mark.parametrize("how", ["field", "default", "constant", "mixin"])
CONTRACTS = {
    lb.Contract: Forward(expiry=1.0),
    lb.Lookback: LOOKBACK,
    lb.Asian: ASIAN,
    lb.PayoffLookback: lb.PayoffLookback(function=np.subtract, extremum=110.0, expiry=1.0),
}


@HOW
@pytest.mark.parametrize("base", CONTRACTS, ids=lambda cls: cls.__name__)
def test_contracts(base, how):
    plain, names = CONTRACTS[base], gained(base)
    engine = ForwardEngine() if base is lb.Contract else lb.make_engine("auto", tolerance=1e-4)
    cls, own = with_own(type(plain), names, how)
    mine = cls(**{k: v for k, v in vars(plain).items() if k not in names}, **own)
    assert engine.calculate(mine, PLAIN, GREEKS) == engine.calculate(plain, PLAIN, GREEKS)
    assert_keeps(mine.observed(120.0).advanced(0.1), names)


@HOW
@pytest.mark.parametrize(
    "base, capability, engine",
    [
        (Normal, models.LevyModel, lb.make_engine("contour", tolerance=1e-4)),
        (Flat, models.Lognormal, lb.make_engine("analytic")),
        (Local, models.Diffusion, lb.make_engine("spectral_element", tolerance=1e-3)),
        (Sampled, models.PathSampler, lb.make_engine("monte_carlo", paths=1024)),
    ],
)
def test_models(base, capability, engine, how):
    cls, own = with_own(base, names := gained(capability), how)
    plain, mine = base(spot=100.0, rate=0.05), cls(spot=100.0, rate=0.05, **own)
    assert engine.calculate(LOOKBACK, mine, GREEKS) == engine.calculate(LOOKBACK, plain, GREEKS)
    assert_keeps(mine.with_volatility_shift(0.01), names)


def test_every_later_member_is_listed():
    for cls, (first, _) in BASE_CLASSES.items():
        assert not first or gained(cls)


def keeping(base, names):
    class Mine(base):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            for name in names:
                setattr(self, name, OWN)

    return Mine


class PutTerms(lb.Terms):
    def freeze(self, timeline):
        return replace(LOOKBACK, expiry=timeline.time(self.expiry))


class NormalProcess(lb.StochasticProcess):
    model = Normal

    def __init__(self):
        super().__init__(quote(100.0), flat(0.02), flat(0.05), sigma=0.25)


@pytest.mark.parametrize(
    "base", [lb.Terms, lb.LookbackInstrument, lb.StochasticProcess, lb.PricingEngine]
)
def test_live_objects(base):
    def priced(names):
        classes = PutTerms, lb.LookbackInstrument, NormalProcess, lb.available_engines()["contour"]
        terms, option, process, engine = (
            keeping(cls, names if issubclass(cls, base) else ()) for cls in classes
        )
        things = [terms(european(360)), process()]
        things += option(things[0]), engine(things[1])
        things[2].setPricingEngine(things[3])
        found = things[2].NPV(), things[2].greeks()
        assert_keeps(next(each for each in things if isinstance(each, base)), names)
        return found

    assert priced(gained(base)) == priced(())


@dataclass(frozen=True, kw_only=True)
class Capped(lb.Lookback):
    cap: float

    @property
    def features(self):
        return super().features | {"capped"}


def test_a_field_that_may_have_been_meant_as_ours_gets_a_warning():
    @dataclass(frozen=True, kw_only=True)
    class WithADefault(lb.Lookback):
        cap: float = 10.0

    with pytest.warns(lb.PluginWarning, match="our engines do not see"):
        WithADefault(kind="fixed", strike=100.0, **PUT)


def test_styles_of_the_last_release():
    @dataclass(frozen=True, kw_only=True, slots=True)
    class Slotted(lb.Asian):
        label: str = ""

    class Hinted(lb.Asian):
        cap: float

    @dataclass(frozen=True, kw_only=True)
    class Changing(Flat):
        depends_on_time: bool = True
        PARTS = ("mine",)

    class Settling(PutTerms):
        def freeze(self, timeline):
            self.cap = 10.0
            return replace(super().freeze(timeline), **self.settlement(timeline))

    capped, engine = replace(ASIAN, cap=3.0), lb.make_engine("auto")
    for cls in (Slotted, Hinted):
        assert engine.calculate(cls(**vars(capped)), PLAIN) == engine.calculate(capped, PLAIN)
    model = Changing(spot=100.0, rate=0.0)
    assert not model.is_constant and "mine" in model.parts
    assert option_of(Settling).snapshot(market())[0].cap == 10
    with mock.patch.object(mine := ForwardEngine(), "batch_key", return_value=1):
        assert mine.batch_of(Forward(expiry=1.0), PLAIN)[-1] == 1
    assert copy.deepcopy(lb.Result(value=1.0, grid=[2])).grid == [2]


def option_of(terms):
    return keeping(lb.LookbackInstrument, ())(terms(european(360)))


def test_deferring_happens_inside_an_overridden_solve():
    class Deferring(ForwardEngine):
        coverage = (lb.Coverage(models.Lognormal, "asian discrete"),)

        def defers_to(self, contract, model):
            return "quadrature"

    class Doubling(Deferring):
        def solve(self, contract, model, request):
            return super().solve(contract, model, request).scaled(2.0)

    plain, doubled = (cls(tolerance=1e-4).calculate(ASIAN, PLAIN) for cls in (Deferring, Doubling))
    assert doubled.value == pytest.approx(2 * plain.value)


def test_an_own_field_is_required_compared_and_pickled():
    terms = {"kind": "fixed", "strike": 100.0, **PUT}
    with pytest.raises(TypeError, match="cap"):
        Capped(**terms)
    mine = Capped(**terms, cap=-1.0)
    assert pickle.loads(pickle.dumps(mine)) == mine != replace(mine, cap=2.0)
    assert "cap" in inspect.signature(Capped).parameters


def test_overrides_and_inherited_fields_are_still_ours():
    @dataclass(frozen=True, kw_only=True)
    class Stock(Forward):
        statistics = (FinalPrice(),)

        def pays(self, final):
            return final

    class Twice(Forward):
        @property
        def legs(self):
            return (Leg(Forward(expiry=self.expiry), 2.0),)

    @dataclass(frozen=True, kw_only=True)
    class Labelled(lb.Asian):
        label: str = ""

    class Steady(Local):
        depends_on_time = False

    forward, auto = ForwardEngine().calculate(Forward(expiry=1.0), PLAIN), lb.make_engine("auto")
    simulated = lb.make_engine("monte_carlo").evaluate(Stock(expiry=1.0), PLAIN)
    assert simulated.value == pytest.approx(forward.value, abs=0.01)
    assert Twice(expiry=1.0).legs[0].weight == 2 and Steady(spot=1.0, rate=0.0).is_constant
    capped = replace(ASIAN, cap=3.0)
    assert auto.calculate(Labelled(**vars(capped)), PLAIN) == auto.calculate(capped, PLAIN)


def test_a_method_of_another_shape_is_no_override():
    class Noted(Forward):
        def notes(self):
            return "the plugin's own"

        def legs(self):
            return 2

    mine = Noted(expiry=1.0)
    assert ForwardEngine().calculate(mine, PLAIN).notes == () and mine.legs() == 2


def with_a_margin(name):
    class WithMargin(lb.available_engines()[name]):
        def solve(self, contract, model, request):
            result = super().solve(contract, model, request)
            return replace(result, value=1.1 * result.value)

    return WithMargin


@pytest.mark.parametrize(
    "name, terms",
    [
        ("analytic", {}),
        ("quadrature", {"fixing_count": 4}),
        ("numeraire_pde", {"fixing_count": 4}),
        ("chain_transform", {"kind": "asian", "fixing_count": 4}),
    ],
)
def test_no_shortcut_passes_an_overridden_solve(name, terms):
    book = {"kind": "fixed", "type": "call", "strike": [105, 110, 115], "expiry": 1, **terms}
    book |= {"spot": 100, "rate": 0.05, "sigma": 0.25}
    mine, plain = (
        lb.price_book(book, cls(tolerance=1e-4), greeks=True)
        for cls in (with_a_margin(name), lb.available_engines()[name])
    )
    for column in ("npv", "delta", "vega"):
        assert mine[column] == pytest.approx(1.1 * plain[column], rel=5e-3)


def test_a_tick_does_not_pass_an_overridden_solve():
    process, prices = market(), []
    spot = ql.SimpleQuote(100.0)
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(spot), flat(0.02), flat(0.05), process.blackVolatility()
    )
    for cls in (with_a_margin("analytic"), lb.available_engines()["analytic"]):
        put = ql.FloatingTypePayoff(ql.Option.Put)
        option = lb.ContinuousFloatingLookbackOption(110.0, put, ql.EuropeanExercise(TODAY + 360))
        option.setPricingEngine(cls(process))
        for level in (100.0, 100.1, 100.2):
            spot.setValue(level)
            option.NPV()
        prices.append(option.NPV())
    assert prices[0] == pytest.approx(1.1 * prices[1])


def test_an_engine_for_constants_reads_a_local_volatility_that_does_not_say():
    class Constant(ForwardEngine):
        coverage, needs_constants = (lb.Coverage(models.LocalVolatility, "own"),), True

    class WithAnEvent(Local):
        def local_variance(self, start, end, prices):
            return super().local_variance(start, end, prices) * (1 + (start <= 0.4 < end))

    steady, changing = (cls(spot=100.0, rate=0.05) for cls in (Local, WithAnEvent))
    assert Constant().calculate(Forward(expiry=1.0), steady).value == pytest.approx(100.0)
    assert "depends on time" in Constant().refusal(Forward(expiry=1.0), changing)


def test_a_sampler_speaks_for_the_capabilities_beside_it_but_for_no_added_jumps():
    class Both(Sampled, Flat):
        pass

    @dataclass(frozen=True, kw_only=True)
    class Jumping(models.MertonJumps, Sampled):
        pass

    engine, jumps = lb.make_engine("monte_carlo"), {"jump_mean": 0.0, "jump_std": 0.1}
    assert engine.refusal(LOOKBACK, Both(spot=100.0, rate=0.0)) is None
    assert "jumps" in engine.refusal(
        LOOKBACK, Jumping(spot=100.0, rate=0.0, jump_intensity=1.0, **jumps)
    )


def test_any_word_is_a_feature_and_a_refusal_points_to_a_slip():
    class Slip(ForwardEngine):
        coverage = (lb.Coverage(models.Lognormal, "asian discreet average_price"),)

    assert "is 'discreet' a slip?" in Slip().refusal(ASIAN, PLAIN)
    with pytest.raises(lb.InputError, match="did you mean 'lb:weights'"):
        lb.Coverage(models.Lognormal, "lb:weight")


def test_our_packages_are_those_that_we_ship():
    shipped = {cls.__module__.partition(".")[0] for cls in lb.available_engines().values()}
    assert shipped | {"lbframework_spectral", "lbframework_statistic"} >= OUR_PACKAGES


def test_an_attribute_called_settlement_is_no_call_of_ours():
    class Cash(PutTerms):
        def freeze(self, timeline):
            self.payment, self.settlement = 1000.0, "cash"
            return replace(super().freeze(timeline), notional=self.payment * len(self.settlement))

    option = option_of(Cash)
    assert option.snapshot(market())[0].notional == 4000 and not option.isExpired()


def test_a_name_that_a_contract_works_out_is_its_own():
    @dataclass(frozen=True, kw_only=True)
    class Reported(lb.Lookback):
        def __post_init__(self):
            super().__post_init__()
            object.__setattr__(self, "cap", 8.0)

    terms, engine = {"kind": "fixed", "strike": 100.0, **PUT}, lb.make_engine("auto")
    with pytest.warns(lb.PluginWarning, match="our engines do not see"):
        mine = Reported(**terms)
    assert mine.cap == 8
    assert engine.calculate(mine, PLAIN) == engine.calculate(lb.Lookback(**terms), PLAIN)


def test_a_hook_with_a_type_hint_is_still_a_hook():
    @dataclass(frozen=True, kw_only=True)
    class Defaultable(Flat):
        PARTS: frozenset = frozenset({"default"})

    assert "default" in lb.make_engine("analytic").refusal(LOOKBACK, Defaultable(spot=1, rate=0))


def test_no_price_passes_by_an_overridden_evaluate_many_or_add_greeks():
    class Reserving(ForwardEngine):
        def evaluate_many(self, contracts, model):
            return [r.but(value=r.value + 1) for r in super().evaluate_many(contracts, model)]

        def add_greeks(self, contract, model, result, names):
            return result.but(greeks=dict.fromkeys(names, 7.0))

    class OneByOne(ForwardEngine):
        def evaluate_many(self, contracts, model):
            return [self.evaluate(contract, model) for contract in contracts]

    pair = Forward(expiry=1.0), PLAIN
    plain, book = OneByOne().calculate(*pair).value, lb.price_book([pair], Reserving(), greeks=True)
    assert Reserving().calculate(*pair).value == book["npv"][0] == plain + 1
    assert book["vega"][0] == 7
