"""A judge's trade and market as live QuantLib objects."""

import itertools
import math

import QuantLib as ql
from judge.sheets import YEAR, accrued

import lbframework as lb

from .frozen import Ladder

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual365Fixed()
_BARRIERS = {
    "up_in": ql.Barrier.UpIn,
    "up_out": ql.Barrier.UpOut,
    "down_in": ql.Barrier.DownIn,
    "down_out": ql.Barrier.DownOut,
}
_PROCESSES = {
    "kou": lb.KouProcess,
    "cev": lb.CEVProcess,
    "cev_merton": lb.CEVMertonProcess,
    "local_volatility": lb.LocalVolatilityProcess,
    "regime_switching": lb.RegimeSwitchingProcess,
    "variance_gamma": lb.VarianceGammaProcess,
    "nig": lb.NIGProcess,
}
_INDEX_NUMBERS = itertools.count()


def dates(days):
    return None if days is None else [TODAY + day for day in days]


def _yields(curve):
    if not isinstance(curve, tuple):
        return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, curve, DAYS))
    days = [0, *(day for day, _ in curve)]
    discounts = [math.exp(-accrued(curve, day)) for day in days]
    return ql.YieldTermStructureHandle(ql.DiscountCurve(dates(days), discounts, DAYS))


def black_volatilities(curve):
    """By day."""
    return {day: math.sqrt(accrued(curve, day, 2) * YEAR / day) for day, _ in curve}


def _volatility(curve):
    if not isinstance(curve, tuple):
        return ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.TARGET(), curve, DAYS))
    quotes = black_volatilities(curve)
    structure = ql.BlackVarianceCurve(TODAY, dates(quotes), list(quotes.values()), DAYS)
    return ql.BlackVolTermStructureHandle(structure)


def process(market):
    spot, given = ql.QuoteHandle(ql.SimpleQuote(market.spot)), dict(market.parameters)
    dividends, rates = _yields(market.dividend), _yields(market.rate)
    jumps = [given.get(f"jump_{name}") for name in ("intensity", "mean", "std")]
    heston = [given.get(f"heston_{name}") for name in ("v0", "kappa", "theta", "xi", "rho")]
    if market.model == "black_scholes":
        made = ql.BlackScholesMertonProcess(spot, dividends, rates, _volatility(market.sigma))
    elif market.model == "merton":
        made = lb.Merton76Process(spot, dividends, rates, _volatility(market.sigma), *jumps)
    elif market.model == "heston":
        made = ql.HestonProcess(rates, dividends, spot, *heston)
    elif market.model == "bates":
        made = ql.BatesProcess(rates, dividends, spot, *heston, *jumps)
    else:
        given |= {} if market.sigma is None else {"sigma": market.sigma}
        short = {k.split("_")[1] if k[:3] in ("cev", "nig", "vg_") else k: given[k] for k in given}
        made = _PROCESSES[market.model](spot, dividends, rates, **short)
    if market.dividends:
        days, amounts, fractions = zip(*market.dividends)
        made = lb.DividendProcess(made, dates(days), amounts, fractions)
    if market.quanto:
        foreign, exchange, correlation = market.quanto
        made = lb.QuantoProcess(made, _yields(foreign), _volatility(exchange), correlation)
    return made


def _index(market):
    if not market.closes:
        return None
    name = f"mix {next(_INDEX_NUMBERS)}"
    try:
        index = ql.EquityIndex(name, ql.NullCalendar(), ql.EURCurrency())
    except TypeError:  # an older QuantLib wants no currency
        index = ql.EquityIndex(name, ql.NullCalendar())
    index.addFixings(dates(market.closes), list(market.closes.values()))
    return index


def _payoff(trade):
    sign = ql.Option.Call if trade.call else ql.Option.Put
    return (
        ql.PlainVanillaPayoff(sign, trade.strike) if trade.strike else ql.FloatingTypePayoff(sign)
    )


def _exercise(trade):
    if trade.exercise == "american":
        return ql.AmericanExercise(*dates([*trade.exercise_days, trade.expiry]))
    if trade.exercise == "bermudan":
        return ql.BermudanExercise(dates([*trade.exercise_days, trade.expiry]))
    return ql.EuropeanExercise(TODAY + trade.expiry)


def instrument(trade, market):
    """One of our instruments, or None; and how many of it make the trade."""
    # A continuous lookback has its factor on the extremum, and not on the final price.
    units = trade.multiplier if trade.window and trade.kind == "floating" else 1.0
    option = _without_barrier(trade, _index(market), units)
    if option is None or not trade.barrier:
        return option, units
    return lb.BarrierLookbackOption(
        _BARRIERS[trade.barrier_type],
        trade.barrier,
        option,
        trade.barrier_end and TODAY + trade.barrier_end,
        rebate=trade.rebate / units,
        barrierDates=dates(trade.barrier_days),
    ), units


def _without_barrier(trade, index, units):
    both, fixings = (_payoff(trade), _exercise(trade)), dates(trade.fixings)
    paid = {
        "cap": trade.cap and trade.cap / units,
        "paymentDate": trade.payment and TODAY + trade.payment,
    }
    if trade.kind == "ladder":
        function, kinks = Ladder(trade.strike, trade.rung), (trade.strike, trade.rung)
        return lb.PayoffLookbackOption(
            trade.record, function, both[1], breakpoints=kinks, fixingDates=fixings, index=index
        )
    if trade.kind == "two_window":
        windows = dates(trade.in_days), trade.in_statistic, fixings, trade.out_statistic
        terms = both[0].optionType(), both[1], trade.multiplier, trade.relative
        return lb.TwoWindowOption(*windows, *terms, index=index, **paid)
    if trade.statistic == "mean":
        average, paid["multiplier"] = int(trade.geometric), trade.multiplier
        if fixings:
            return lb.DiscreteAveragingAsianOption(
                average, fixings, *both, weights=trade.weights, index=index, **paid
            )
        return lb.ContinuousAveragingAsianOption(
            average, TODAY + trade.window[0], *both, currentAverage=trade.record, **paid
        )
    if fixings and trade.strike:
        return lb.DiscreteFixedLookbackOption(None, fixings, *both, index=index, **paid)
    if fixings:
        return lb.DiscreteFloatingLookbackOption(
            None, fixings, *both, trade.multiplier, index=index, **paid
        )
    return _continuous_lookback(trade, both, paid)


def _continuous_lookback(trade, both, paid):
    late, early = trade.window[0] > 0, trade.window[1] < trade.expiry
    start, end = dates(trade.window)
    if trade.strike and late:
        return lb.ContinuousPartialFixedLookbackOption(start, *both, minmax=trade.record, **paid)
    if trade.strike:
        return None if early else lb.ContinuousFixedLookbackOption(trade.record, *both, **paid)
    if not early and trade.multiplier == 1:
        return lb.ContinuousFloatingLookbackOption(
            trade.record, *both, lookbackPeriodStart=start if late else None, **paid
        )
    if late:
        return None
    return lb.ContinuousPartialFloatingLookbackOption(
        trade.record, 1 / trade.multiplier, end, *both, **paid
    )


def native(trade, market):
    """QuantLib's own option, or None; and the terms that it hides from `attach`."""
    further = trade.cap, trade.payment, trade.barrier, trade.weights, trade.exercise
    if any(further) or trade.multiplier != 1 or trade.kind in ("two_window", "ladder"):
        return None, {}
    payoff, exercise = _payoff(trade), _exercise(trade)
    if trade.statistic == "mean" and trade.fixings:
        past = [market.closes[day] for day in trade.fixings if day < 0]
        total = math.prod(past) if trade.geometric else sum(past)
        hidden = {"runningAccumulator": total, "pastFixings": len(past)}
        hidden["fixingDates"] = dates(trade.fixings[len(past) :])
        struck = ql.PlainVanillaPayoff(payoff.optionType(), trade.strike or market.spot)
        option = ql.DiscreteAveragingAsianOption(
            int(trade.geometric), *hidden.values(), struck, exercise
        )
        return option, hidden | {"averageStrike": trade.strike is None}
    if trade.window != (0, trade.expiry) or trade.kind == "average_strike":
        return None, {}
    if trade.kind == "asian":
        if not (trade.geometric or hasattr(ql, "ChoiAsianEngine")):  # an older one cannot be read
            return None, {}
        return ql.ContinuousAveragingAsianOption(int(trade.geometric), payoff, exercise), {}
    cls = ql.ContinuousFixedLookbackOption if trade.strike else ql.ContinuousFloatingLookbackOption
    return cls(trade.record or market.spot, payoff, exercise), {}
