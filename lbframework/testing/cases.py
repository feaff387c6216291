"""The contracts and models that the kit tries, and the prices that it knows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..contracts import (
    Asian,
    Barrier,
    ContinuousAsian,
    Contract,
    EarlyExercise,
    Lookback,
    PathOption,
    PayoffLookback,
)
from ..curves import Curve
from ..models import (
    CEV,
    NIG,
    BlackScholes,
    Dividends,
    Heston,
    Kou,
    Model,
    RegimeSwitching,
    WithDividends,
)

MARKET: dict[str, Any] = {"spot": 100.0, "rate": 0.05, "dividend": 0.02}
BLACK_SCHOLES = BlackScholes(**MARKET, sigma=0.25)
_KNOTS = (0.13, 0.3, 0.41, 0.5)
ON_CURVES = BlackScholes(
    spot=100.0,
    rate=Curve(times=_KNOTS, levels=(0.01, 0.03, 0.08, 0.12)),
    dividend=Curve(times=_KNOTS, levels=(0.06, 0.0, 0.03, 0.0)),
    sigma=Curve(times=_KNOTS, levels=(0.4, 0.3, 0.15, 0.2)),
)
MARKETS = {
    "curves": ON_CURVES,
    "negative rates": replace(BLACK_SCHOLES, rate=-0.02, dividend=0.01),
    "no carry": replace(BLACK_SCHOLES, dividend=BLACK_SCHOLES.rate),
}
"""Black-Scholes where a shortcut that suits the usual market goes wrong."""

MODELS: list[Model] = [
    Kou(**MARKET, sigma=0.16, jump_intensity=2.0, p_up=0.3, mean_up=0.06, mean_down=0.12),
    NIG(**MARKET, nig_alpha=15.0, nig_beta=-5.0, nig_delta=0.5),
    CEV(**MARKET, sigma=2.5, cev_beta=-0.5),
    RegimeSwitching(**MARKET, sigmas=(0.2, 0.4), generator=(-0.75, 0.75, 0.25, -0.25)),
    Heston(
        **MARKET,
        heston_v0=0.04,
        heston_kappa=2.0,
        heston_theta=0.04,
        heston_xi=0.3,
        heston_rho=-0.7,
    ),
]
"""One model of each family besides Black-Scholes."""


def _even(count: int, expiry: float) -> tuple[float, ...]:
    return tuple(expiry * np.arange(1, count + 1) / count)


def squared_drawdown(spot: Any, maximum: Any) -> Any:
    return (maximum - spot) ** 2 / spot


_PUT = Lookback(kind="floating", option_type="put", expiry=0.5, extremum=108.0)
_STANDARD = {
    "floating put": _PUT,
    "floating call": replace(_PUT, option_type="call", extremum=100.0),
    "fixed call": replace(_PUT, kind="fixed", option_type="call", strike=104.0, extremum=100.0),
    "fixed put": replace(_PUT, kind="fixed", strike=99.0, extremum=94.0),
}
_FIXINGS = _even(6, 0.5)

CONTRACTS: dict[str, Contract] = {
    **_STANDARD,
    **{f"discrete {name}": replace(terms, fixings=_FIXINGS) for name, terms in _STANDARD.items()},
    "multiplier": replace(_PUT, multiplier=1.05),
    "late start": replace(_STANDARD["fixed call"], window_start=0.2, extremum=None),
    "early end": replace(_PUT, window_end=0.3),
    "barrier": replace(_PUT, barrier=Barrier(barrier_type="up_out", level=130.0, end=0.5)),
    "discrete multiplier": replace(_PUT, multiplier=1.05, fixings=_FIXINGS),
    "discrete early end": replace(_PUT, fixings=_FIXINGS[:4]),
    "between fixings": replace(_PUT, fixings=(0.02, 0.14, 0.26, 0.38, 0.5), extremum=97.0),
    "uneven fixings": replace(_STANDARD["fixed put"], fixings=(0.1, 0.13, 0.4, 0.5), extremum=None),
    "american": replace(_PUT, fixings=_FIXINGS, exercise=EarlyExercise()),
    "continuous american": replace(_PUT, exercise=EarlyExercise()),
    "asian": Asian(kind="asian", option_type="call", expiry=0.5, strike=100.0, fixings=_FIXINGS),
    "average strike": Asian(
        kind="average_strike",
        option_type="put",
        expiry=0.5,
        fixings=_FIXINGS,
        past_sum=205.0,
        past_count=2,
    ),
    "geometric asian": Asian(
        kind="asian", option_type="put", expiry=0.5, strike=100.0, fixings=_FIXINGS, geometric=True
    ),
    "continuous asian": ContinuousAsian(kind="asian", option_type="call", expiry=0.5, strike=100.0),
    "payoff": PayoffLookback(function=squared_drawdown, expiry=0.5, extremum=108.0),
}

LONG_DATED: dict[str, Contract] = {
    "floating put": replace(_PUT, expiry=8.0),
    "fixed put": replace(_STANDARD["fixed put"], expiry=8.0),
    "discrete fixed call": replace(_STANDARD["fixed call"], expiry=8.0, fixings=_even(8, 8.0)),
    "discrete floating call": replace(
        _STANDARD["floating call"], expiry=8.0, fixings=_even(8, 8.0)
    ),
    "asian": Asian(
        kind="asian", option_type="call", expiry=8.0, strike=100.0, fixings=_even(8, 8.0)
    ),
}


def with_further_terms(contract: PathOption, model: Model) -> dict[str, tuple[Contract, Model]]:
    """The pair with each term that reaches an engine only if it declares it."""
    barrier = Barrier(barrier_type="down_out", level=90.0, end=contract.expiry)
    terms: dict[str, dict[str, Any]] = {
        "a cap": {"cap": 7.0},
        "later payment": {"payment": contract.expiry + 1},
        "a rebate": {"barrier": replace(barrier, rebate=3.0)},
        "a barrier on dates": {
            "barrier": Barrier(barrier_type="down_out", level=94.0, times=_FIXINGS[1::2])
        },
    }
    if isinstance(contract, Asian):
        terms["weights"] = {"weights": tuple(np.arange(1.0, len(contract.fixings) + 1))}
    dividends = {
        "cash dividends": Dividends(times=(0.2,), amounts=(4.0,)),
        "proportional dividends": Dividends(times=(0.2,), fractions=(0.04,)),
    }
    return {name: (replace(contract, **each), model) for name, each in terms.items()} | {
        name: (contract, WithDividends(base=model, dividends=each))
        for name, each in dividends.items()
    }


def neighbours(contract: PathOption, model: Model) -> list[tuple[Contract, Model]]:
    """The pair with one thing changed at a time."""
    times = contract.fixings
    changes: list[dict[str, Any]] = [
        {"expiry": 1.5 * contract.expiry, "fixings": times and tuple(1.5 * t for t in times)},
        {"multiplier": 1.04} if contract.strike is None else {"strike": 0.93 * contract.strike},
        {"notional": 3.0},
        {"option_type": "call" if contract.option_type == "put" else "put"},
    ]
    if times:
        changes += {"fixings": times[1::2]}, {"fixings": (times[0] / 2, *times[1:])}
    if isinstance(contract, Lookback) and contract.extremum:
        changes.append({"extremum": contract.extremum * 1.1**contract.side})
    if isinstance(contract, Lookback) and not times:
        changes += {"window_end": 0.6 * contract.expiry}, {"window_start": 0.4 * contract.expiry}
    kind = contract.KINDS[not contract.floating]
    other = {"kind": kind, "multiplier": 1.0, "strike": model.spot if contract.floating else None}
    changes += other, other | changes[3]
    if isinstance(contract, Asian):
        changes.append(
            {"past_sum": contract.past_sum + 90.0, "past_count": contract.past_count + 1}
        )
    moved = (
        model.with_volatility_shift(0.07),
        model.with_rate_shift(0.03),
        model.with_dividend_shift(0.03),
        model.with_spot(0.97 * model.spot),
    )
    others = [(replace(contract, **each), model) for each in changes]
    return [*others, *((contract, each) for each in moved)]


_TABLE_4 = BlackScholes(spot=100.0, rate=0.1, sigma=0.3)
_ANDREASEN = BlackScholes(spot=100.0, rate=0.05, sigma=0.2)
_TEN: dict[str, Any] = {"expiry": 1.0, "fixings": _even(10, 1.0)}

# Converged values of contracts from the papers' tables, by code independent of this project.
REFERENCES: dict[str, tuple[Contract, Model, float, float]] = {
    "Xu and Kwok": (replace(_PUT, extremum=110.0), _TABLE_4, 16.84677268, 1e-8),
    "squared drawdown": (
        PayoffLookback(function=squared_drawdown, expiry=0.5, extremum=110.0),
        _TABLE_4,
        5.195238067094,
        1e-10,
    ),
    "AitSahlia and Lai, Table 3": (
        replace(_PUT, extremum=100.0, fixings=_even(20, 0.5)),
        _TABLE_4,
        12.444627671424,
        1e-10,
    ),
    "AitSahlia and Lai, Table 4": (
        replace(_PUT, extremum=110.0, fixings=_even(20, 0.5)),
        _TABLE_4,
        14.805919826099,
        1e-10,
    ),
    "Andreasen, Table 1": (
        Asian(kind="asian", option_type="call", strike=100.0, **_TEN),
        _ANDREASEN,
        6.234515453347,
        2e-9,
    ),
    "Andreasen, Table 3": (
        Lookback(kind="fixed", option_type="call", strike=105.0, **_TEN),
        _ANDREASEN,
        11.746014511478,
        1e-10,
    ),
    "Andreasen, Table 4": (
        Lookback(kind="floating", option_type="put", multiplier=1.1, **_TEN),
        _ANDREASEN,
        4.440350514442,
        1e-10,
    ),
}
"""Each is a contract, a model, the price and its accuracy."""
