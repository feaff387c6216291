"""Engines, models and contracts, each wrong in one way, with the check that must catch it."""

from dataclasses import dataclass, replace

import numpy as np
import QuantLib as ql

import lbframework as lb
from lbframework.contracts import Extremum, FinalPrice, Statistic, Window
from lbframework.models import Diffusion, Dividends, LevyModel, Lognormal, Paths
from lbframework.models.sampling import Drops
from lbframework.numerics.sampling import Draws

ENGINES, MODELS, INSTRUMENTS = {}, {}, {}


def caught_by(zoo, check):
    def enter(cls):
        zoo[cls] = f"test_{check}"
        return cls

    return enter


class SoundEngine(lb.PricingEngine):
    name = "suspect"
    coverage = (lb.Coverage(Lognormal, "floating fixed continuous discrete"),)

    def solve(self, contract, model, request):
        inner = lb.make_engine("auto", tolerance=1e-9 if model.is_constant else 1e-7)
        return inner.evaluate(replace(contract, notional=1.0), model).but(grid=None, warnings=())


@caught_by(ENGINES, "grows_with_the_extremum_and_with_volatility")
class IgnoresTheExtremum(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(replace(contract, extremum=model.spot), model, request)


@caught_by(ENGINES, "fixed_floating_parity")
class ForgetsToDiscount(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(contract, model, request).scaled(1 / model.discount(contract.expiry))


@caught_by(ENGINES, "agrees_with_quantlib")
class UnderstatesItsError(SoundEngine):
    def solve(self, contract, model, request):
        value = super().solve(contract, model, request).value
        return lb.Result(value=value + 3e-7 * model.spot, error_estimate=1e-8 * model.spot)


@caught_by(ENGINES, "agrees_with_another_engine")
class FlattensCurves(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(contract, model.flattened(contract.expiry, model.spot), request)


@caught_by(ENGINES, "agrees_with_another_engine")
class FloorsTheRate(SoundEngine):
    def solve(self, contract, model, request):
        floored = replace(model, rate=0.0) if model.discount(contract.expiry) > 1 else model
        return super().solve(contract, floored, request)


@caught_by(ENGINES, "agrees_with_another_engine")
class DriftsOverTheYears(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(contract, model, request).scaled(1 + 1e-3 * (contract.expiry > 2))


@caught_by(ENGINES, "agrees_with_another_engine")
class SpacesFixingsEvenly(SoundEngine):
    def solve(self, contract, model, request):
        if contract.fixings:
            even = np.linspace(0, contract.fixings[-1], len(contract.fixings) + 1)[1:]
            contract = replace(contract, fixings=even)
        return super().solve(contract, model, request)


@caught_by(ENGINES, "prices_a_ladder_as_it_does_each_strike")
class SortsLadders(SoundEngine):
    def solve_many(self, contracts, model, request):
        return super().solve_many(sorted(contracts, key=lambda c: c.strike or 0), model, request)


@caught_by(ENGINES, "greeks_match_bumps")
class DoublesGammaOfMinima(SoundEngine):
    def own_greeks(self, contract, model, result):
        gamma = lb.make_engine("auto").calculate(contract, model, ["gamma"]).greeks["gamma"]
        return {"gamma": gamma * (2 if contract.side < 0 and contract.fixings else 1)}


@caught_by(ENGINES, "needs_no_more_than_it_declares")
class ReadsSigma(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(contract, replace(model, sigma=model.sigma), request)


@caught_by(ENGINES, "scales_with_spot")
class AssumesASpotOf100(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(contract, replace(model, spot=100.0), request)


@caught_by(ENGINES, "meets_the_tolerance_or_warns")
class GivesANegativeError(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(contract, model, request).but(error_estimate=-1.0)


@caught_by(ENGINES, "prices_a_batch_as_it_does_each_member")
class SharesTheFirstRecord(SoundEngine):
    shared = "extremum"

    def batch_key(self, contract, model):
        return contract.kind, contract.option_type, contract.fixings

    def solve_batch(self, problems):
        first = {self.shared: getattr(problems[0].contract, self.shared)}
        return [self.solve(replace(p.contract, **first), p.model, p.request) for p in problems]


@caught_by(ENGINES, "prices_a_batch_as_it_does_each_member")
class SharesTheFirstExpiry(SharesTheFirstRecord):
    shared = "expiry"


@caught_by(ENGINES, "prices_a_batch_as_it_does_each_member")
class SharesTheFirstMarket(SharesTheFirstRecord):
    def solve_batch(self, problems):
        return [self.solve(p.contract, problems[0].model, p.request) for p in problems]


@caught_by(ENGINES, "prices_a_batch_as_it_does_each_member")
class SharesTheFirstWindow(SharesTheFirstRecord):
    coverage = (lb.Coverage(Lognormal, "floating continuous early_end"),)
    shared = "window_end"


@caught_by(ENGINES, "follows_the_spot_as_it_solves")
class TicksOnlyDownwards(SoundEngine):
    def in_spot(self, contract, model):
        engine = lb.make_engine("auto", tolerance=1e-9)
        return lambda spot: (engine.evaluate(contract, model.with_spot(min(spot, 100))).value, 1e-6)


@caught_by(ENGINES, "follows_the_spot_as_it_solves")
class TicksAlongItsTangent(SoundEngine):
    def in_spot(self, contract, model):
        result = lb.make_engine("auto").calculate(contract, model, ["delta"])
        return lambda spot: (result.value + result.greeks["delta"] * (spot - model.spot), 1e-9)


@caught_by(ENGINES, "prices_one_unit")
class AppliesTheNotional(SoundEngine):
    def solve(self, contract, model, request):
        return super().solve(contract, model, request).scaled(contract.notional)


@caught_by(ENGINES, "honours_the_terms_that_it_declares")
class IgnoresItsCap(SoundEngine):
    coverage = (lb.Coverage(Lognormal, "fixed discrete lb:cap"),)

    def solve(self, contract, model, request):
        plain = replace(contract, cap=None, payment=None)
        return super().solve(plain, model.between_dividends, request)


@caught_by(ENGINES, "prices_one_unit")
class AppliesTheNotionalUnderJumps(AppliesTheNotional):
    coverage = (lb.Coverage(lb.models.Kou, "fixed discrete"),)


@caught_by(ENGINES, "honours_the_terms_that_it_declares")
class CapsOnlyFixedStrikes(SoundEngine):
    coverage = (lb.Coverage(Lognormal, "fixed floating continuous lb:cap"),)

    def solve(self, contract, model, request):
        cap = None if contract.floating else contract.cap
        return super().solve(replace(contract, cap=cap), model, request)


@caught_by(ENGINES, "honours_the_terms_that_it_declares")
class IgnoresLaterPayment(IgnoresItsCap):
    coverage = (lb.Coverage(Lognormal, "floating continuous lb:payment"),)


@caught_by(ENGINES, "honours_the_terms_that_it_declares")
class IgnoresDividends(IgnoresItsCap):
    coverage = (lb.Coverage(Lognormal, "asian discrete", parts="dividends"),)


@caught_by(ENGINES, "hides_no_bias_behind_its_estimate")
class HidesBehindItsEstimate(SoundEngine):
    def solve(self, contract, model, request):
        value = super().solve(contract, model, request).value
        return lb.Result(value=1.01 * value, error_estimate=5.0)


@dataclass(frozen=True, kw_only=True)
class SoundModel(Diffusion):
    name = "suspect"

    sigma: float = 0.2

    def local_variance(self, start, end, prices):
        return np.full(prices.shape, self.sigma**2 * (1 + start + end))

    def with_volatility_shift(self, size):
        return replace(self, sigma=self.sigma + size)

    def sample_with_drops(self, times, draws, sides, drops):
        return super().sample_with_drops(times, draws, sides, drops)


@caught_by(MODELS, "says_if_it_depends_on_time")
class DeniesThatTimePasses(SoundModel):
    depends_on_time = False


@caught_by(MODELS, "freezes_its_market")
class HasNoVega(SoundModel):
    def with_volatility_shift(self, size):
        return self


@caught_by(MODELS, "its_paths_are_a_martingale")
class ForgetsItosTerm(SoundModel):
    def sample(self, times, draws, sides):
        paths = super().sample(times, draws, sides)
        shift = self.sigma**2 * times[1:, None]
        extrema = {side: values + shift for side, values in paths.extrema.items()}
        return Paths(returns=paths.returns + shift, extrema=extrema)


@caught_by(MODELS, "its_paths_are_a_martingale")
class AveragesTheRate(SoundModel):
    def sample(self, times, draws, sides):
        return SoundModel.sample(self.flattened(times[-1], self.spot), times, draws, sides)


@caught_by(MODELS, "its_paths_are_a_martingale")
class AveragesTheYield(SoundModel):
    def sample(self, times, draws, sides):
        flat = replace(self, dividend=self.flattened(times[-1], self.spot).dividend)
        return SoundModel.sample(flat, times, draws, sides)


@caught_by(MODELS, "its_steps_need_not_be_even")
class TakesEveryStepForTheFirst(SoundModel):
    def sample(self, times, draws, sides):
        return super().sample(times[1] * np.arange(len(times)), draws, sides)


@caught_by(MODELS, "its_paths_read_the_drops")
class ForgetsTheDrops(SoundModel):
    def sample_with_drops(self, times, draws, sides, drops):
        return super().sample_with_drops(times, draws, sides, Drops(Dividends(), 1.0, times))


@caught_by(MODELS, "its_paths_come_from_the_draws")
class HasASeedOfItsOwn(SoundModel):
    def sample(self, times, draws, sides):
        paths, scales = super().sample(times, draws, sides), np.random.default_rng(0).random
        return replace(paths, returns=paths.returns * (0.5 + scales(draws.size)))


@caught_by(MODELS, "its_paths_follow_a_curve_of_volatility")
class AveragesTheVolatility(SoundModel):
    def sample(self, times, draws, sides):
        return SoundModel.sample(self.flattened(times[-1], self.spot), times, draws, sides)


@caught_by(MODELS, "its_extrema_are_between_the_dates_too")
class LooksOnlyAtTheDates(SoundModel):
    def sample(self, times, draws, sides):
        ends = super().sample(times, draws, ()).returns
        starts = np.vstack([0 * ends[0], ends[:-1]])
        return Paths(returns=ends, extrema={s: s * np.maximum(s * starts, s * ends) for s in sides})


@caught_by(MODELS, "its_paths_come_from_the_draws")
class DrawsItsOwnNumbers(SoundModel):
    def sample(self, times, draws, sides):
        own = Draws(draws.size, np.random.SeedSequence(), np.empty((0, draws.size)), False)
        return super().sample(times, own, sides)


@caught_by(MODELS, "its_vega_is_per_unit_of_volatility")
class ShiftsByPoints(SoundModel):
    def with_volatility_shift(self, size):
        return super().with_volatility_shift(size / 100)


@caught_by(MODELS, "its_vega_is_per_unit_of_volatility")
class ShiftsTheVariance(SoundModel):
    def with_volatility_shift(self, size):
        return replace(self, sigma=(self.sigma**2 + size) ** 0.5)


@caught_by(MODELS, "engines_agree")
class SamplesAnotherModel(SoundModel):
    def sample(self, times, draws, sides):
        other = SoundModel(spot=self.spot, rate=self.rate, dividend=self.dividend, sigma=0.22)
        return other.sample(times, draws, sides)


@caught_by(MODELS, "its_exponent_is_that_of_a_law")
@dataclass(frozen=True, kw_only=True)
class OverstatesItsStrip(LevyModel):
    name = "suspect"

    def exponent(self, z):
        return -5 * np.log(1 + 0.02 * z - 0.004 * z * z)

    def strip(self):
        return -30.0, 30.0


@dataclass(frozen=True, kw_only=True)
class SoundDrawdown(lb.Contract):
    peak: Extremum
    final: FinalPrice

    features = frozenset({"drawdown", "continuous"})

    def pays(self, peak, final):
        return peak - final


def instrument_of(build, read=None):
    """An instrument whose contract is `build(expiry)`."""

    class Terms(lb.Terms):
        def freeze(self, timeline):
            return build(timeline.time(self.expiry))

    class Option(lb.LookbackInstrument):
        kinds = ("drawdown",)

        def __init__(self, today):
            super().__init__(Terms(ql.EuropeanExercise(today + 180)))

        @classmethod
        def from_row(cls, row):
            return read(row) if read else build(row.expiry(), row.number("extremum"))

    return Option


def drawdown(cls):
    def build(expiry, record=105.0):
        peak = Extremum(side=1, monitoring=Window(0.0, expiry), record=record)
        return cls(expiry=expiry, peak=peak, final=FinalPrice())

    return build


ROW = {"kind": "drawdown", "expiry": 0.5, "extremum": 105.0}
SOUND_INSTRUMENT = instrument_of(drawdown(SoundDrawdown))


class HidesItsKink(SoundDrawdown):
    def kinks(self, spot):
        return ()


class StopsTheClock(SoundDrawdown):
    def advanced(self, dt):
        return self


class SwapsItsArguments(SoundDrawdown):
    def pays(self, final, peak):
        return peak - final


class ClaimsToBeALookback(SoundDrawdown):
    features = frozenset({"floating", "continuous"})


class CountsTodayAgainAndAgain(SoundDrawdown):
    def observed(self, spot):
        return replace(self, peak=replace(self.peak, record=self.peak.record + spot / 100))


@dataclass(frozen=True, kw_only=True)
class CappedInSilence(lb.Lookback):
    ceiling: float = 10.0


def capped(expiry, record=105.0):
    return CappedInSilence(kind="floating", option_type="put", expiry=expiry, extremum=record)


@dataclass(frozen=True)
class DaysAbove(Statistic):
    """How many fixings are above 100."""

    events: tuple = ()
    count: int = 0

    def along(self, simulation):
        return self.count + (simulation.prices(self.events) > 100).sum(axis=0)

    def observed(self, spot):
        if self.events[:1] != (0.0,):
            return self
        return replace(self, events=self.events[1:], count=self.count + (spot > 100))

    def advanced(self, dt):
        return replace(self, events=tuple(t - dt for t in self.events))

    def final_value(self, spots, expiry):
        return None if self.events else self.count


class ForgetsItsPast(DaysAbove):
    def along(self, simulation):
        return super().along(simulation) - self.count


class ObservesAnotherLevel(DaysAbove):
    def observed(self, spot):
        return super().observed(spot - 15)


class EndsAtZero(DaysAbove):
    def final_value(self, spots, expiry):
        return None if self.events else 0.0


def counting(cls):
    def build(expiry, record=None):
        days = cls((0.1, 0.2, 0.3, 0.4))
        return SoundDrawdown(expiry=expiry, peak=days, final=FinalPrice())

    return instrument_of(build)


def misread(row):
    return drawdown(SoundDrawdown)(row.expiry(), 1.1 * row.number("extremum"))


for name, option, check in (
    ("HidesItsKink", instrument_of(drawdown(HidesItsKink)), "declares_its_kinks"),
    ("StopsTheClock", instrument_of(drawdown(StopsTheClock)), "time_passes_as_the_calendar_does"),
    (
        "Unpriced",
        instrument_of(drawdown(ClaimsToBeALookback)),
        "some_engine_prices_it_and_all_agree",
    ),
    ("Recounts", instrument_of(drawdown(CountsTodayAgainAndAgain)), "freezes_its_terms"),
    ("Swaps", instrument_of(drawdown(SwapsItsArguments)), "pays_takes_its_statistics_in_order"),
    *(
        (cls.__name__, counting(cls), "its_statistics_age_as_their_paths_say")
        for cls in (ForgetsItsPast, ObservesAnotherLevel, EndsAtZero)
    ),
    ("CappedInSilence", instrument_of(capped), "names_its_own_terms"),
    (
        "MisreadsItsRow",
        instrument_of(drawdown(SoundDrawdown), misread),
        "a_row_states_the_same_contract",
    ),
):
    option.__name__ = name
    caught_by(INSTRUMENTS, check)(option)
