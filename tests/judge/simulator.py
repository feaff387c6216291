"""A European trade's value as its mean payoff over simulated paths."""

import itertools
import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from .dynamics import EXACT_ON_DATES, MODELS
from .sheets import Verdict

RUNS = 16
# Student's law with 15 degrees of freedom goes further once in 6,000 times.
STANDARD_ERRORS = 5
SOBOL_DIMENSIONS = 64
# An orthogonal matrix: the sum of all four quarters, the difference of the halves, and the rest.
QUARTERS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) / 2
# Paths in a run, and steps in a trade's life where the dates alone will not do.
PATHS_ON_DATES, PATHS_IN_STEPS, STEPS = 4096, 1024, 24
# A price of 0 has no logarithm.
TINY = 1e-300


class Draws:
    """Sobol points while their dimensions last, and then pseudo-random numbers."""

    def __init__(self, size, seed):
        self.size, self.random = RUNS * size, np.random.default_rng(seed)
        digits = (qmc.Sobol(SOBOL_DIMENSIONS, rng=self.random).random(size).T * 2**30).astype(int)
        shifts = self.random.integers(2**30, size=(SOBOL_DIMENSIONS, RUNS, 1))
        self._left = (((row ^ shift).ravel() + 0.5) / 2**30 for row, shift in zip(digits, shifts))

    def uniform(self):
        point = next(self._left, None)
        return self.random.random(self.size) if point is None else point

    def normals(self, count):
        """One, or a multiple of four. They are independent, but Sobol points set their sums."""
        if count == 1:
            return ndtri([self.uniform()])
        sums = QUARTERS @ ndtri([self.uniform() for _ in range(4)])
        rest = self.random.standard_normal((4, count // 4, self.size))
        rest += sums[:, None] / math.sqrt(count // 4) - rest.mean(axis=1, keepdims=True)
        return rest.reshape(count, -1)


def simulate(trade, market, care=1):
    """Where steps leave a bias, it is extrapolated away, and half of it counts in the margin."""
    if _needs_steps(trade, market):
        paths = PATHS_IN_STEPS * care**2
        coarse, fine = (_means(trade, market, paths, n * care) for n in (1, 2))
        means, bias = 2 * fine - coarse, abs(np.mean(fine - coarse)) / 2
    else:
        paths = PATHS_ON_DATES * care**2
        means, bias = _means(trade, market, paths, 0), 0.0
    noise = STANDARD_ERRORS * means.std(ddof=1) / math.sqrt(RUNS)
    unseen = (1.0 if trade.relative else market.spot) / (RUNS * paths)  # one odd path
    return Verdict(float(means.mean()), float(noise + bias + unseen))


def _needs_steps(trade, market):
    """A Brownian bridge is exact from date to date, for one of its extrema."""
    watched = {trade.statistic} if trade.window else set()
    if trade.barrier_end:
        watched.add(_towards(trade))
    if not watched:
        return market.model not in EXACT_ON_DATES
    bridged = market.model == "black_scholes" and not (
        market.quanto and isinstance(market.sigma, tuple)
    )
    return not (bridged and watched in ({"max"}, {"min"}))


def _towards(trade):
    return "max" if trade.barrier_type.startswith("up") else "min"


def _means(trade, market, paths, fineness):
    """The discounted mean payoff of each run: with `fineness` times `STEPS`, or on dates alone."""
    path = Path(trade, market, Draws(paths, seed=1), fineness)
    early = path.on_dates(trade.in_statistic, trade.in_days) if trade.in_days else None
    if trade.fixings is not None:
        statistic = path.on_dates(trade.statistic, trade.fixings, trade.weights, trade.geometric)
    elif trade.statistic == "mean":
        statistic = path.mean_over(*trade.window, trade.record, trade.geometric)
    else:
        statistic = path.furthest(trade.statistic, *trade.window)
    if trade.record and trade.statistic != "mean":
        statistic = (np.maximum if trade.statistic == "max" else np.minimum)(
            statistic, trade.record
        )

    payoff = trade.pays(path.on[trade.expiry], statistic, early)
    if trade.barrier_type:
        towards = _towards(trade)
        touched = np.full(payoff.shape, trade.was_touched(market.closes))
        if trade.barrier_days or trade.barrier_end > 0:
            if trade.barrier_days is None:
                seen = path.furthest(towards, 0, trade.barrier_end)
            else:
                seen = path.on_dates(towards, trade.barrier_days)
            touched |= seen >= trade.barrier if towards == "max" else seen <= trade.barrier
        payoff = np.where(touched == trade.barrier_type.endswith("in"), payoff, trade.rebate)
    discount = math.exp(-market.interest(trade.payment or trade.expiry))
    return discount * payoff.reshape(RUNS, -1).mean(axis=1)


class Path:
    """Prices `on` each day that matters, after any dividend, and what they did in between."""

    def __init__(self, trade, market, draws, fineness):
        price = np.full(draws.size, market.spot)
        self.on = {day: np.full(draws.size, close) for day, close in market.closes.items()}
        self.on[0], self._periods = price, {}
        state = {"price": price}
        for start, end in itertools.pairwise([0, *market.days_of(trade)]):
            count = fineness * 4 * math.ceil(STEPS / 4 * (end - start) / trade.expiry)
            days = np.linspace(start, end, max(count, 1) + 1)
            period = {"max": state["price"], "min": state["price"], "area": 0.0, "log_area": 0.0}
            moves = MODELS[market.model](market, days, draws, state)
            for (first, last), (move, variance, jump) in zip(itertools.pairwise(days), moves):
                before, move = state["price"], move + market.growth(last) - market.growth(first)
                state["price"] = before * np.exp(move + jump)
                if trade.window or trade.barrier_end:
                    chances = draws.random.random((2, draws.size)) if fineness else draws.uniform()
                    _follow(period, before, state["price"], move, variance, last - first, chances)
            self.on[end] = state["price"] = market.after_dividend(end, state["price"])
            self._periods[start, end] = period

    def _within(self, start, end, name):
        return [p[name] for (a, b), p in self._periods.items() if start <= a and b <= end]

    def on_dates(self, statistic, days, weights=None, geometric=False):
        prices = np.array([self.on[day] for day in days])
        if statistic != "mean":
            return prices.max(axis=0) if statistic == "max" else prices.min(axis=0)
        if geometric:
            return np.exp(np.average(np.log(prices + TINY), axis=0, weights=weights))
        return np.average(prices, axis=0, weights=weights)

    def furthest(self, statistic, start, end):
        seen = [self.on[max(start, 0)], self.on[end], *self._within(start, end, statistic)]
        return np.max(seen, axis=0) if statistic == "max" else np.min(seen, axis=0)

    def mean_over(self, start, end, so_far, geometric):
        area = sum(self._within(start, end, "log_area" if geometric else "area"))
        if start < 0:
            area = area - start * (math.log(so_far) if geometric else so_far)
        return np.exp(area / (end - start)) if geometric else area / (end - start)


def _follow(period, before, after, move, variance, days, chances):
    """Add one step to a period: a Brownian bridge's two extrema, and the trapezoid rule."""
    up, down = np.sqrt(move**2 - 2 * variance * np.log(chances * np.ones((2, 1))))
    period["max"] = np.max([period["max"], after, before * np.exp((move + up) / 2)], axis=0)
    period["min"] = np.min([period["min"], after, before * np.exp((move - down) / 2)], axis=0)
    period["area"] += days * (before + after) / 2
    period["log_area"] += days * (np.log(before + TINY) + np.log(after + TINY)) / 2
