"""A judge's trade as a book's row: with its own numbers, or on a market's folder."""

import math

from .frozen import past_of, weights_ahead
from .live import TODAY, black_volatilities


def _iso(*days):
    return " ".join((TODAY + day).ISO() for day in days)


def _terms(trade, market):
    """All but the market and the past fixings' values; None if no row can state them."""
    if trade.kind == "ladder" or market.quanto or market.model == "local_volatility":
        return None
    row = {"kind": trade.kind, "type": "call" if trade.call else "put", "model": market.model}
    row |= {"valuation_date": _iso(0), "expiry": _iso(trade.expiry), **market.parameters}
    row |= {"strike": trade.strike, "cap": trade.cap, "multiplier": trade.multiplier}
    row["payment_time"] = trade.payment and _iso(trade.payment)
    if trade.kind == "two_window":
        row |= {"in_times": _iso(*trade.in_days), "in_statistic": trade.in_statistic}
        row |= {"out_times": _iso(*trade.fixings), "out_statistic": trade.out_statistic}
        row["relative"] = trade.relative
    elif trade.fixings:
        row |= {"fixing_times": _iso(*trade.fixings), "fixing_weights": trade.weights}
    elif trade.statistic == "mean":
        row |= {"monitoring": "continuous", "window_start": _iso(trade.window[0])}
        row["past_average"] = trade.record
    else:
        row |= {"window_start": _iso(trade.window[0]), "window_end": _iso(trade.window[1])}
        row["extremum"] = trade.record
    if trade.geometric:
        row["average"] = "geometric"
    if trade.exercise:
        column = "exercise_from" if trade.exercise == "american" else "exercise_times"
        row |= {"exercise": trade.exercise, column: _iso(*trade.exercise_days)}
    if trade.barrier:
        row |= {"barrier_type": trade.barrier_type, "barrier": trade.barrier}
        row |= {
            "rebate": trade.rebate,
            "barrier_end": trade.barrier_end and _iso(trade.barrier_end),
        }
        row["barrier_times"] = trade.barrier_days and _iso(*trade.barrier_days)
    return row


def alone(trade, market):
    row = _terms(trade, market)
    needs_closes = trade.expiry < 0 or (trade.barrier and trade.was_touched(market.closes))
    if row is None or needs_closes or isinstance(market.rate, tuple):
        return None
    row |= {name: getattr(market, name) for name in ("spot", "rate", "dividend", "sigma")}
    if market.dividends:
        days, amounts, fractions = zip(*market.dividends)
        row |= {"dividend_times": _iso(*days), "dividend_amounts": amounts}
        row["dividend_fractions"] = fractions
    if not market.closes:
        return row
    statistic, days = trade.in_statistic or trade.statistic, trade.in_days or trade.fixings
    past = past_of(statistic, days, market, trade.weights, trade.geometric)
    if statistic != "mean":
        return row | {"extremum": past}
    if trade.geometric:
        past["past_product"] = (past.pop("past_sum") / past["past_count"]) ** past["past_count"]
    return row | past | {"fixing_weights": weights_ahead(trade)}


def on_a_market(trade, market, folder):
    row, far = _terms(trade, market), trade.expiry + 100
    if row is None or (market.model != "black_scholes" and isinstance(market.sigma, tuple)):
        return None
    sigma = market.sigma if market.model == "black_scholes" else 0.2
    quotes = black_volatilities(sigma if isinstance(sigma, tuple) else ((far, sigma),))
    knots = [day for day, _ in market.rate] if isinstance(market.rate, tuple) else [far]
    tables = {
        "spots": ["underlying,spot,currency", f"X,{market.spot!r},EUR"],
        "rates": ["currency,date,discount"]
        + [f"EUR,{_iso(day)},{math.exp(-market.interest(day))!r}" for day in knots],
        "volatilities": ["underlying,expiry,volatility"]
        + [f"X,{_iso(day)},{quote!r}" for day, quote in quotes.items()],
        "dividends": ["underlying,date,amount,fraction,yield", f"X,{_iso(far)},,,{market.dividend}"]
        + [f"X,{_iso(day)},{cash!r},," for day, cash, _ in market.dividends if cash]
        + [f"X,{_iso(day)},,{share!r}," for day, _, share in market.dividends if share],
    }
    if market.closes:
        closes = [f"X,{_iso(day)},{close!r}" for day, close in market.closes.items()]
        tables["fixings"] = ["underlying,date,value", *closes]
    for name, lines in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    own = {} if market.model == "black_scholes" else {"sigma": market.sigma}
    return row | own | {"underlying": "X"}
