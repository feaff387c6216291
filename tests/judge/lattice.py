"""Early exercise of a lookback or a discrete Asian, on an explicit trinomial lattice.

Values have a row for each level of the statistic so far, and a column for each price. The price
follows Black-Scholes on curves, Merton's model, or a bounded local volatility.
"""

import itertools
import math

import numpy as np
from scipy.special import ndtr

from .dynamics import mean_jump
from .sheets import YEAR, Verdict

MODELS = ("black_scholes", "merton", "local_volatility")
# Nodes to a standard deviation on the coarser lattice, and the deviations that it spans.
NODES, REACH = 8, 5.0


def roll_back(trade, market, care=1):
    """Kinks fall between nodes, so the error is of second order but too uneven to extrapolate."""
    coarse, fine = (Lattice(trade, market, n * NODES * care).value() for n in (1, 2))
    cell = _spread(trade, market) / (2 * NODES * care)
    # Exercise is due just where a cap or a barrier is reached, which is up to a cell off.
    if trade.cap or trade.barrier:
        return Verdict(fine, abs(fine - coarse) + fine * cell)
    return Verdict(fine, abs(fine - coarse) + market.spot * cell / (16 * NODES * care))


def _spread(trade, market):
    if market.model == "local_volatility":
        sigma = market.parameters["function"](0.0, np.array([market.spot]))[0]
        return sigma * math.sqrt(trade.expiry / YEAR)
    return math.sqrt(market.variance(trade.expiry))


class Lattice:
    def __init__(self, trade, market, nodes):
        self.trade, self.market, given = trade, market, market.parameters
        spread = _spread(trade, market)
        self.cell = spread / nodes
        if trade.barrier:  # a watched one lies on a node, and one with dates midway between two
            distance, half = (
                abs(math.log(trade.barrier / market.spot)),
                0.5 * bool(trade.barrier_days),
            )
            self.cell = distance / (max(round(distance / self.cell - half), 1) + half)
        reach = REACH * spread + abs(market.growth(trade.expiry)) + 5 * given.get("jump_std", 0.0)
        reach += sum(cash / market.spot + share for _, cash, share in market.dividends)
        self.middle = math.ceil(reach / self.cell)
        self.x = self.cell * np.arange(-self.middle, self.middle + 1)
        self.prices = market.spot * np.exp(self.x)
        self.weights = dict(zip(trade.fixings or (), trade.weights or itertools.repeat(1.0)))

        self.today = trade.record
        for day in (day for day in trade.fixings or () if day <= 0):
            self.today = self.seen(day, self.today, market.closes.get(day, market.spot))
        if trade.window and trade.window[0] <= 0:
            self.today = self.seen(0, self.today, market.spot)
        # While a path is watched it goes half a cell, on average, beyond the last node it reached.
        side = 1 if trade.statistic == "max" else -1
        self.watched = self.prices * math.exp(side * self.cell / 2)
        levels = self.watched if trade.window else self.prices
        self.levels = np.unique([*levels, *filter(None, (self.today, trade.strike))])[:, None]

    def has_record(self, day):
        """Whether there is a statistic to exercise on, just after `day`."""
        return self.today is not None or (self.trade.fixings or self.trade.window)[0] <= day

    def seen(self, day, level, price):
        """The statistic once `price` has been seen on `day`."""
        if level is None:
            return price
        if self.trade.statistic != "mean":
            return (np.maximum if self.trade.statistic == "max" else np.minimum)(level, price)
        share = self.weights[day] / sum(w for d, w in self.weights.items() if d <= day)
        if self.trade.geometric:
            return level ** (1 - share) * price**share
        return level * (1 - share) + price * share

    def reading(self, levels):
        """The function that reads each column of values at its own `levels`, linearly."""
        known = self.levels[:, 0]
        levels = np.broadcast_to(levels, (len(known), len(self.prices)))
        below = np.searchsorted(known[1:-1], levels)
        share = (levels - known[below]) / (known[below + 1] - known[below])
        places = below * len(self.prices) + np.arange(len(self.prices))
        return lambda v: (1 - share) * v.take(places) + share * v.take(places + len(self.prices))

    def value(self):
        trade, market = self.trade, self.market
        gain = trade.pays(self.prices, self.levels)
        american = trade.exercise == "american"

        def exercised(values, day):
            allowed = day >= trade.exercise_days[0] if american else day in trade.exercise_days
            return np.maximum(values, gain) if allowed and self.has_record(day) else values

        def rebate(day):
            return trade.rebate * math.exp(market.interest(day) - market.interest(trade.expiry))

        def looked_at(layers, day, start):
            """Behind a knock-in the last layer waits. Short of a knock-out, one may exercise."""
            if not knocks_in:
                dead = rebate(day) + 0 * gain
                edge = exercised(dead, start) if american else dead
                return [np.where(short > 1e-9, layers[0], np.where(short > -1e-9, edge, dead))]
            return [layers[0], np.where(short > 1e-9, layers[1], layers[0])]

        def each(function, layers):
            return [function(values) for values in layers]

        def held(layers, day):
            return [exercised(layers[0], day), *layers[1:]]

        knocks_in = bool(trade.barrier) and trade.barrier_type.endswith("in")
        if trade.barrier:
            side = 1 if trade.barrier_type.startswith("up") else -1
            short = side * (math.log(trade.barrier / market.spot) - self.x)
        layers = [gain, trade.rebate + 0 * gain] if knocks_in else [gain]
        for end, start in itertools.pairwise([*market.days_of(trade)[::-1], 0]):
            # Backwards through the day: exercise, the fixing, American exercise, the dividend.
            walled = end <= (trade.barrier_end or 0)
            layers = held(layers, end)
            if end in self.weights or (trade.window and trade.window[0] <= end <= trade.window[1]):
                earlier = self.levels if self.has_record(start) else None
                layers = each(self.reading(self.seen(end, earlier, self.prices)), layers)
            if walled or end in (trade.barrier_days or ()):
                layers = looked_at(layers, end, start)
            layers = held(layers, start) if american else layers
            after = market.after_dividend(end, self.prices)
            if after is not self.prices:
                layers = [
                    np.array([np.interp(after, self.prices, row) for row in v]) for v in layers
                ]
            watching = trade.window and trade.window[0] <= start and end <= trade.window[1]
            watch = self.reading(self.seen(end, self.levels, self.watched)) if watching else None
            for day, step in (*self.steps(start, end), (start, None)):
                layers = held(layers, start) if american and (step or watch) else layers
                layers = each(watch, layers) if watch else layers
                layers = looked_at(layers, day, start) if walled else layers
                layers = each(step, layers) if step else layers
        today = self.today or market.spot
        value = float(np.interp(today, self.levels[:, 0], layers[-1][:, self.middle]))
        if self.today and 0 in trade.exercise_days and not knocks_in:
            return max(value, float(trade.pays(market.spot, self.today)))
        return value

    def variances(self, start, end):
        if self.market.model != "local_volatility":
            return self.market.variance(end) - self.market.variance(start) + 0 * self.x
        sigma = self.market.parameters["function"]((start + end) / 2 / YEAR, self.prices)
        return sigma**2 * (end - start) / YEAR

    def steps(self, start, end):
        """From `end` back, each step as its last day and what takes values through it."""
        market, given, h = self.market, self.market.parameters, self.cell
        count = math.ceil(2 * self.variances(start, end).max() / h**2)
        jumps = given.get("jump_intensity", 0.0) * (end - start) / YEAR / count
        if jumps:
            edges = np.concatenate([[-np.inf], self.x[:-1] + h / 2, [np.inf]])
            cdf = ndtr((edges - self.x[:, None] - given["jump_mean"]) / given["jump_std"])
            landing = np.diff(cdf).T
        for last, first in itertools.pairwise(np.linspace(end, start, count + 1)):
            variance = self.variances(first, last)[1:-1]
            drift = market.growth(last) - market.growth(first) - variance / 2
            drift -= jumps * mean_jump(given) if jumps else 0.0
            moving = (variance + drift**2) / h**2
            up, down = (moving + drift / h) / 2, (moving - drift / h) / 2
            discount = math.exp(market.interest(first) - market.interest(last))

            def step(values, up=up, down=down, discount=discount):
                values = values + jumps * (values @ landing - values) if jumps else values
                moved = values.copy()
                moved[:, 1:-1] += up * np.diff(values[:, 1:]) - down * np.diff(values[:, :-1])
                return discount * moved

            yield last, step
