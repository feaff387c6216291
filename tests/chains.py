"""Invented option chains from a known smile, and markets around them."""

import datetime
import math

import numpy as np
import QuantLib as ql
from oracles import black

import lbframework as lb

TODAY, SPOT, RATE, YIELD = datetime.date(2027, 1, 4), 100.0, 0.04, 0.015
DAYS = (11, 25, 46, 74, 102, 165, 256, 347, 529)
PUT = {"underlying": "X", "kind": "floating", "type": "put", "expiry": "2027-12-17"}
PUT |= {"fixing_start": "2027-01-04", "fixing_frequency": "daily"}


def forward(day):
    return SPOT * math.exp((RATE - YIELD) * day / 365)


def smile(day, strike):
    """Gatheral's SVI with a rising level and a fading skew, which is no SSVI."""
    t, k = day / 365, math.log(strike / forward(day))
    scale = 0.17 * math.sqrt(t + 0.02)
    x, level = k / scale - 0.55, 0.2 - 0.03 * math.exp(-3 * t)
    shape = 0.35 + 0.42 * (-0.62 * x + math.sqrt(x * x + 0.7))
    return level * math.sqrt(shape / (0.35 + 0.42 * (0.62 * 0.55 + math.sqrt(0.55**2 + 0.7))))


def date(day):
    return TODAY + datetime.timedelta(day)


def quotes(seed=None, days=DAYS, step=0.15, volatility=smile, forward=forward):
    """Rows of an expiry, a strike, a type, a bid and an ask. With a `seed` they are noisy and
    ragged, one expiry is thin, and one in thirty is stale, crossed or empty."""
    random, rows = np.random.default_rng(seed), []
    noisy = seed is not None
    for day in days:
        root, discount = math.sqrt(day / 365), math.exp(-RATE * day / 365)
        places = np.arange(-4.5, 2.6, step)
        if noisy:
            ends = (
                (-0.2, 0.2)
                if day == days[-3]
                else (random.uniform(-4.5, -2), random.uniform(1.2, 2.6))
            )
            places = places[(places > ends[0]) & (places < ends[1])]
        for strike in np.unique((SPOT * np.exp(0.2 * root * places)).round(2)).tolist():
            for sign in (1, -1):
                price = discount * black(sign, forward(day), strike, volatility(day, strike) * root)
                half = 0.01 + 0.008 * price
                mid, fault = price + noisy * half * random.uniform(-0.8, 0.8), random.integers(90)
                bid, ask = max(mid - half, 0.0), mid + half
                if noisy and fault < 3:
                    bid, ask = ((1.3 * bid + 0.2, 1.3 * ask + 0.2), (ask, bid), (0.0, 0.0))[fault]
                if not noisy or random.random() < 0.85:
                    rows.append((date(day), strike, "call" if sign > 0 else "put", bid, ask))
    return rows


def as_text(header, rows):
    def cell(value):
        return f"{value:.6f}" if isinstance(value, float) else str(value)

    return "".join(f"{line}\n" for line in (header, *(",".join(map(cell, row)) for row in rows)))


def write(folder, **tables):
    """A market of X. A name such as `options__X` is a file in a table's folder."""
    usual = {
        "spots": f"underlying,spot,currency,calendar\nX,{SPOT},EUR,TARGET\n",
        "rates": f"currency,date,rate\nEUR,2Y,{RATE}\n",
    }
    for name, text in (usual | tables).items():
        if text is not None:
            file = folder / f"{name.replace('__', '/')}.csv"
            file.parent.mkdir(exist_ok=True, parents=True)
            file.write_text(text, encoding="utf-8")
    return folder


def with_chain(folder, rows, **tables):
    return write(folder, options__X=as_text("expiry,strike,type,bid,ask", rows), **tables)


def true_put():
    """`PUT` on the known smile itself, as a dense surface of QuantLib's."""
    today, days = ql.Date.from_date(TODAY), [*range(1, 30), *range(30, 420, 5)]
    strikes = (SPOT * np.exp(0.02 * np.sinh(np.linspace(-5, 4.6, 300)))).tolist()
    table = ql.Matrix([[smile(day, strike) for day in days] for strike in strikes])
    grid = [today + day for day in days], strikes, table, ql.Actual365Fixed()
    surface = ql.BlackVarianceSurface(today, ql.TARGET(), *grid)
    surface.enableExtrapolation()
    curves = (ql.FlatForward(today, rate, ql.Actual365Fixed()) for rate in (YIELD, RATE))
    process = ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        *map(ql.YieldTermStructureHandle, curves),
        ql.BlackVolTermStructureHandle(surface),
    )
    option = live_put()
    option.setPricingEngine(lb.make_engine("auto", process, tolerance=1e-5))
    return option


def live_put(**terms):
    today, end = ql.Date.from_date(TODAY), ql.Date(17, 12, 2027)
    dates, payoff = ql.TARGET().businessDayList(today, end), ql.FloatingTypePayoff(ql.Option.Put)
    return lb.DiscreteFloatingLookbackOption(None, dates, payoff, ql.EuropeanExercise(end), **terms)
