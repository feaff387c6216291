"""A judge's trade and market as a frozen contract and model, built without QuantLib."""

from dataclasses import dataclass

import numpy as np
from judge.sheets import YEAR

import lbframework as lb
from lbframework.contracts import Average, Extremum, Fixings


@dataclass(frozen=True)
class Ladder:
    strike: float
    rung: float

    def __call__(self, spot, maximum):
        return np.maximum(spot - self.strike, (self.rung - self.strike) * (maximum >= self.rung))


def times(days):
    """Of those from today on."""
    return None if days is None else tuple(day / YEAR for day in days if day >= 0)


def past_of(statistic, days, market, weights=None, geometric=False):
    """The extremum of the past fixings or None; or for a mean, its `past_sum` and `past_count`."""
    prices = [market.closes[day] for day in days or () if day < 0]
    if statistic != "mean":
        return (max if statistic == "max" else min)(prices, default=None)
    if not prices:
        return {}
    weights = (weights or [1] * len(prices))[: len(prices)]
    scaled = np.average(np.log(prices) if geometric else prices, weights=weights)
    mean = float(np.exp(scaled) if geometric else scaled)
    return {"past_sum": mean * sum(weights), "past_count": sum(weights)}


def weights_ahead(trade):
    return trade.weights and tuple(w for w, day in zip(trade.weights, trade.fixings) if day >= 0)


def _window(statistic, days, market):
    fixings, past = Fixings(times(days)), past_of(statistic, days, market)
    if statistic == "mean":
        return Average(monitoring=fixings, **past)
    return Extremum(side=1 if statistic == "max" else -1, monitoring=fixings, record=past)


def contract(trade, market):
    expiry, fixings = trade.expiry / YEAR, times(trade.fixings)
    past = past_of(trade.statistic, trade.fixings, market, trade.weights, trade.geometric)
    if trade.kind == "ladder":
        return lb.PayoffLookback(
            function=Ladder(trade.strike, trade.rung),
            breakpoints=(trade.strike, trade.rung),
            expiry=expiry,
            fixings=fixings,
            extremum=past or trade.record,
        )
    terms = {"expiry": expiry, "option_type": "call" if trade.call else "put", "cap": trade.cap}
    terms |= {"multiplier": trade.multiplier, "payment": trade.payment and trade.payment / YEAR}
    if trade.kind == "two_window":
        return lb.TwoWindow(
            **terms,
            in_window=_window(trade.in_statistic, trade.in_days, market),
            out_window=_window(trade.out_statistic, trade.fixings, market),
            relative=trade.relative,
        )
    terms |= {"kind": trade.kind, "strike": trade.strike, "fixings": fixings}
    if trade.exercise == "american":
        terms["exercise"] = lb.EarlyExercise(start=trade.exercise_days[0] / YEAR)
    elif trade.exercise:
        terms["exercise"] = lb.EarlyExercise(times=times(trade.exercise_days))
    if trade.barrier and trade.was_touched(market.closes):
        if trade.barrier_type.endswith("out"):  # as good as a knock-in that has no date left
            dead = {"barrier_type": "up_in", "level": 1.0, "times": ()}
            terms["barrier"] = lb.Barrier(**dead, rebate=trade.rebate)
    elif trade.barrier:
        terms["barrier"] = lb.Barrier(
            barrier_type=trade.barrier_type,
            level=trade.barrier,
            end=(trade.barrier_end or 0) / YEAR,
            times=times(trade.barrier_days),
            rebate=trade.rebate,
        )
    start, end = (day / YEAR for day in trade.window or (0, trade.expiry))
    if trade.statistic != "mean":
        return lb.Lookback(
            **terms, extremum=past or trade.record, window_start=start, window_end=end
        )
    if trade.fixings:
        return lb.Asian(**terms, **past, weights=weights_ahead(trade), geometric=trade.geometric)
    return lb.ContinuousAsian(
        **terms,
        geometric=trade.geometric,
        window_start=max(start, 0.0),
        past_time=max(-start, 0.0),
        past_average=trade.record,
    )


def _curve(pieces):
    if not isinstance(pieces, tuple):
        return pieces
    days, levels = zip(*pieces)
    return lb.Curve(times=times(days), levels=levels)


def model(trade, market):
    fields = {"spot": market.spot, "rate": _curve(market.rate), "dividend": market.dividend}
    fields |= market.parameters | ({} if market.sigma is None else {"sigma": _curve(market.sigma)})
    if market.quanto:  # the yield that gives its forwards, day by day
        days = range(trade.expiry + 1)
        yields = YEAR * np.diff([market.interest(day) - market.growth(day) for day in days])
        flat = np.ptp(yields) < 1e-10
        fields["dividend"] = float(yields[0]) if flat else _curve(tuple(zip(days[1:], yields)))
    if market.model == "local_volatility":
        made = lb.models.LocalVolatilityModel(**fields)
    else:
        made = lb.available_processes()[market.model].model(**fields)
    due = [(day / YEAR, *sizes) for day, *sizes in market.dividends if day > 0]
    return (
        lb.models.WithDividends(base=made, dividends=lb.models.Dividends.of(due)) if due else made
    )
