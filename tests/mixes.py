"""Seeded trades with two to five terms at once, whose dates are so few that they coincide."""

import math
from dataclasses import dataclass, replace

import numpy as np
from judge import Market, Trade, lattice

KINDS = {
    "floating": 0.24,
    "fixed": 0.22,
    "asian": 0.2,
    "average_strike": 0.12,
    "two_window": 0.18,
    "ladder": 0.04,
}
MODELS = {
    "black_scholes": 0.5,
    "merton": 0.08,
    "kou": 0.05,
    "variance_gamma": 0.03,
    "nig": 0.04,
    "cev": 0.05,
    "cev_merton": 0.02,
    "local_volatility": 0.08,
    "regime_switching": 0.04,
    "heston": 0.08,
    "bates": 0.03,
}
PAST_DAYS = (-35, -7)


@dataclass(frozen=True)
class Skew:
    """A local volatility between 0.7 and 1.3 times `sigma`."""

    spot: float
    sigma: float

    def __call__(self, t, prices):
        return self.sigma * (0.7 + 0.6 / (1 + (prices / self.spot) ** 3))


def mix(seed, models=MODELS):
    """A trade, its market, and the names of the terms that were mixed."""
    draw = _Draw(seed, models)
    names, wanted = [], draw.random.integers(2, 6)
    for name in draw.random.permutation(list(TERMS)).tolist():
        if len(names) < wanted and TERMS[name](draw):
            names.append(name)
    for name, (share, term) in LAST_TERMS.items():
        if draw.random.random() < share and term(draw):
            names.append(name)
    return draw.trade, draw.market, names


class _Draw:
    """A plain trade and market. Each of `TERMS` adds itself if it can, and says whether it did."""

    def __init__(self, seed, models):
        self.random = random = np.random.default_rng([seed, 22])
        expiry = self.one_of((61, 182, 365, 730))
        self.pool = sorted({0, expiry, *random.integers(1, expiry, 3).tolist()})
        self.sigma = random.uniform(0.12, 0.4)
        self.spread = self.sigma * math.sqrt(expiry / 365)
        self.market = self._market(self.weighted(models), self.one_of((1.25, 100.0, 4800.0)))
        self.on_dates_only = self.market.model in ("variance_gamma", "nig")
        self.trade = self._trade(self.weighted(KINDS), expiry)

    def one_of(self, choices):
        return choices[self.random.integers(len(choices))]

    def weighted(self, shares):
        chances = np.array(list(shares.values()))
        return str(self.random.choice(list(shares), p=chances / chances.sum()))

    def days(self, pool=None):
        pool = self.pool if pool is None else pool
        count = self.random.integers(1, len(pool) + 1)
        return tuple(sorted(self.random.choice(pool, count, replace=False).tolist()))

    def price(self, low=-0.7, high=0.7):
        """So many standard deviations from the spot."""
        return self.market.spot * math.exp(self.spread * self.random.uniform(low, high))

    def add(self, **terms):
        self.trade = replace(self.trade, **terms)
        return True

    def add_to_market(self, **terms):
        self.market = replace(self.market, **terms)
        return True

    def _market(self, model, spot):
        uniform, sigma, given = self.random.uniform, self.sigma, {}
        if model in ("merton", "bates", "cev_merton"):
            given = {"jump_intensity": uniform(0.2, 2), "jump_std": uniform(0.04, 0.15)}
            given["jump_mean"] = uniform(-0.15, 0.05)
        if model in ("heston", "bates"):
            given |= {"heston_v0": sigma**2, "heston_theta": sigma**2 * uniform(0.7, 1.4)}
            given |= {"heston_kappa": uniform(0.5, 3), "heston_xi": sigma * uniform(0.5, 2)}
            given["heston_rho"], sigma = uniform(-0.8, 0.4), None
        elif model == "kou":
            given = {"jump_intensity": uniform(0.2, 2), "p_up": uniform(0.2, 0.6)}
            given |= {"mean_up": uniform(0.03, 0.1), "mean_down": uniform(0.05, 0.15)}
        elif model == "variance_gamma":
            given = {"vg_nu": uniform(0.05, 0.3), "vg_theta": uniform(-0.2, 0.05)}
        elif model == "nig":
            alpha = uniform(8, 25)
            given = {"nig_alpha": alpha, "nig_beta": alpha * uniform(-0.4, 0.1)}
            given["nig_delta"], sigma = alpha * sigma**2, None
        elif model.startswith("cev"):
            given["cev_beta"] = uniform(-0.8, -0.1)
            sigma /= spot ** given["cev_beta"]
        elif model == "local_volatility":
            given, sigma = {"function": Skew(spot, sigma)}, None
        elif model == "regime_switching":
            a, b = uniform(0.3, 3, 2).tolist()
            given = {"sigmas": (0.7 * sigma, 1.3 * sigma), "generator": (-a, a, b, -b)}
            given["regime"], sigma = self.one_of((0, 1)), None
        rates = {"rate": uniform(-0.01, 0.07), "dividend": self.one_of((0.0, uniform(0, 0.05)))}
        return Market(spot=spot, **rates, sigma=sigma, model=model, parameters=given)

    def _trade(self, kind, expiry):
        call = kind == "ladder" or self.one_of((True, False))
        trade = Trade(kind=kind, call=call, expiry=expiry, fixings=self.days())
        if kind == "two_window":
            turn = self.random.integers(len(self.pool) - 1)
            late = self.pool[turn + self.one_of((0, 0, 1)) :]
            overlapping = self.random.random() < 0.1
            return replace(
                trade,
                in_days=self.days(self.pool[: turn + 1]),
                fixings=self.days(self.pool if overlapping else late),
                in_statistic=self.one_of(("min", "max", "mean")),
                out_statistic=self.one_of(("min", "max", "mean")),
                relative=self.one_of((True, False)),
            )
        if kind in ("fixed", "asian", "ladder"):
            trade = replace(trade, strike=self.price())
        if kind == "ladder":
            trade = replace(trade, rung=trade.strike * math.exp(self.spread / 2))
        if not self.on_dates_only and self.random.random() < 0.3:
            trade = replace(trade, fixings=None, window=(0, expiry))
        return trade


def _cap(draw):
    unit = 1.0 if draw.trade.relative else draw.market.spot
    cap = unit * draw.spread * draw.random.uniform(0.2, 1.5)
    return draw.trade.kind != "ladder" and draw.add(cap=cap)


def _payment(draw):
    trade = draw.trade
    payment = trade.expiry + draw.one_of((2, 90))
    return trade.kind != "ladder" and not trade.exercise and draw.add(payment=payment)


def _multiplier(draw):
    return draw.trade.strike is None and draw.add(multiplier=draw.price() / draw.market.spot)


def _barrier(draw):
    if draw.trade.kind in ("two_window", "ladder") or draw.trade.exercise:
        return False
    direction = draw.one_of(("up", "down"))
    draw.add(
        barrier_type=f"{direction}_{draw.one_of(('in', 'out'))}",
        barrier=draw.price(-0.05, 1.3) if direction == "up" else draw.price(-1.3, 0.05),
        rebate=draw.one_of((0.0, 0.03 * draw.market.spot)),
    )
    if draw.on_dates_only or draw.random.random() < 0.6:
        return draw.add(barrier_days=draw.days())
    return draw.add(barrier_end=draw.one_of([*draw.pool[1:], draw.trade.expiry]))


def _exercise(draw):
    trade = draw.trade
    if trade.kind in ("two_window", "ladder") or trade.barrier or trade.payment:
        return False
    if draw.market.model not in lattice.MODELS or (trade.window and trade.statistic == "mean"):
        return False
    if draw.random.random() < 0.4:
        return draw.add(exercise="bermudan", exercise_days=draw.days(draw.pool[:-1]))
    return draw.add(exercise="american", exercise_days=(draw.one_of([0, *draw.pool[:-1]]),))


def _seasoned(draw):
    trade = draw.trade
    if trade.window and trade.statistic == "mean":
        return not trade.window[0] and draw.add(window=(-35, trade.expiry), record=draw.price())
    if trade.window:
        return draw.add(record=draw.price())
    draw.add_to_market(closes={day: draw.price() for day in PAST_DAYS})
    if trade.kind == "two_window":
        return draw.add(in_days=PAST_DAYS + trade.in_days)
    weights = trade.weights and (1.5, 0.5, *trade.weights)
    return draw.add(fixings=PAST_DAYS + trade.fixings, weights=weights)


def _partial_window(draw):
    trade, day = draw.trade, draw.one_of(draw.pool[1:-1])
    if not trade.window or trade.window[0] or trade.kind == "ladder":
        return False
    if trade.statistic == "mean" or draw.random.random() < 0.5:
        return draw.add(window=(day, trade.expiry))
    return draw.add(window=(0, day))


def _geometric(draw):
    return draw.trade.kind in ("asian", "average_strike") and draw.add(geometric=True)


def _weights(draw):
    trade = draw.trade
    if trade.kind not in ("asian", "average_strike") or not trade.fixings:
        return False
    return draw.add(weights=tuple(draw.random.uniform(0.3, 3, len(trade.fixings)).tolist()))


def _dividends(draw):
    cash, share = draw.one_of(((1, 0), (1, 0), (0, 1), (1, 1)))
    days, spot = draw.days()[:3], draw.market.spot
    sizes = draw.random.uniform(0.005, 0.04, len(days)).tolist()
    return draw.add_to_market(
        dividends=tuple((day, cash * spot * size, share * size) for day, size in zip(days, sizes))
    )


def _curves(draw):
    def curve(level, spread):
        days = *draw.days(draw.pool[1:-1]), draw.trade.expiry + 100
        return tuple((day, level + spread * draw.random.uniform(-1, 1)) for day in days)

    market = draw.market
    if market.model in ("black_scholes", "merton"):
        draw.add_to_market(sigma=curve(market.sigma, 0.3 * market.sigma))
    return draw.add_to_market(rate=curve(market.rate, 0.02))


def _quanto(draw):
    uniform = draw.random.uniform
    quanto = uniform(0, 0.05), uniform(0.08, 0.2), uniform(-0.8, 0.8)
    return draw.market.model in ("black_scholes", "merton", "kou") and draw.add_to_market(
        quanto=quanto
    )


TERMS = {
    "cap": _cap,
    "payment": _payment,
    "multiplier": _multiplier,
    "barrier": _barrier,
    "exercise": _exercise,
    "seasoned": _seasoned,
    "partial window": _partial_window,
    "geometric": _geometric,
    "weights": _weights,
    "dividends": _dividends,
    "curves": _curves,
    "quanto": _quanto,
}


def _past_barrier_dates(draw):
    trade = draw.trade
    if not (trade.barrier_days and draw.market.closes):
        return False
    return draw.add(barrier_days=PAST_DAYS[1:] + trade.barrier_days)


def _awaiting_payment(draw):
    """Move the whole trade into the past."""
    trade = draw.trade
    if trade.window or trade.exercise or trade.kind == "ladder":
        return False

    def past(days):
        return days and tuple(day - trade.expiry - 3 for day in days)

    draw.add_to_market(closes={day: draw.price() for day in past((*PAST_DAYS, *draw.pool))})
    lists = {name: past(getattr(trade, name)) for name in ("fixings", "in_days", "barrier_days")}
    end = trade.barrier_end and trade.barrier_end - trade.expiry - 3
    return draw.add(**lists, barrier_end=end, expiry=-3, payment=draw.one_of((2, 30)))


def _barrier_with_exercise(draw):
    """Far enough from the spot for the judge's lattice, and untouched so far."""
    trade, side = draw.trade, draw.one_of((1, -1))
    if not trade.exercise or trade.barrier or draw.market.closes:
        return False
    draw.add(
        barrier_type=f"{'up' if side > 0 else 'down'}_{draw.one_of(('in', 'out'))}",
        barrier=draw.price(*sorted((0.4 * side, 1.3 * side))),
        rebate=draw.one_of((0.0, 0.03 * draw.market.spot)),
    )
    if draw.random.random() < 0.5:
        return draw.add(barrier_days=draw.days(draw.pool[1:]))
    return draw.add(barrier_end=draw.one_of([*draw.pool[1:], trade.expiry]))


# These come after the others, each in its share of the trades.
LAST_TERMS = {
    "past barrier dates": (0.5, _past_barrier_dates),
    "fixed": (0.08, _awaiting_payment),
    "barrier with exercise": (0.35, _barrier_with_exercise),
}
