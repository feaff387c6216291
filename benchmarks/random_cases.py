"""Seeded random contracts and models, from ordinary to the edges of real use."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import QuantLib as ql
from desk_markets import DAYS, PILLARS, process_on

import lbframework as lb
from lbframework import models

MODELS = {
    "black_scholes": 0.33,
    "curves": 0.08,
    "merton": 0.07,
    "kou": 0.07,
    "hyper_exponential": 0.03,
    "cgmy": 0.08,
    "nig": 0.07,
    "variance_gamma": 0.07,
    "cev": 0.07,
    "local_volatility": 0.02,
    "regime_switching": 0.05,
    "heston": 0.02,
    "calibrated_heston": 0.03,
    "fitted_smile": 0.03,
    "bates": 0.02,
    "piecewise_heston": 0.02,
    "cev_merton": 0.01,
    "cev_kou": 0.01,
}


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


def draw(seed: int, names: dict[str, float] = MODELS) -> tuple[lb.Contract, models.Model, bool]:
    """A contract, a model, and whether the pair is ordinary. Odd seeds go to the edges."""
    random, edge = np.random.default_rng(seed), seed % 2 == 1

    def wide() -> bool:
        return edge and random.random() < 0.5

    expiry = _log_uniform(random, *((1 / 365, 30) if wide() else (0.1, 3)))
    sigma = _log_uniform(random, *((0.005, 2) if wide() else (0.1, 0.6)))
    rate = random.uniform(*((-0.03, 0.12) if wide() else (0.0, 0.07)))
    market = {"spot": _log_uniform(random, 1e-4, 1e6), "rate": rate}
    market["dividend"] = rate if random.random() < 0.15 else random.uniform(0, 0.05)
    weights = np.array(list(names.values()))
    name = str(random.choice(list(names), p=weights / weights.sum()))
    model = model_named(random, name, market, sigma, expiry, wide())

    def distance() -> float:
        """In log price: a hair, far away, or about a standard deviation."""
        spread = min(sigma * math.sqrt(expiry), 1.0)
        if wide():
            return float(
                random.choice([_log_uniform(random, 1e-9, 1e-3), random.uniform(0.3, 1.5)])
            )
        return spread * random.uniform(0.02, 1.2)

    return _contract(random, model, expiry, distance, wide), model, not edge


def model_named(
    random: np.random.Generator,
    name: str,
    market: dict[str, Any],
    sigma: float,
    expiry: float,
    heavy: bool,
) -> models.Model:
    uniform, size = random.uniform, sigma * random.uniform(0.2, 0.8)
    size = min(2 * size, 0.6) if heavy else min(size, 0.25)  # of a typical jump
    intensity = _log_uniform(random, 0.1, 5)
    if name == "black_scholes":
        return models.BlackScholes(**market, sigma=sigma)
    if name == "curves":
        times = tuple(np.sort(uniform(0, expiry, 4)))
        market["rate"] = lb.Curve(
            times=times, levels=tuple(market["rate"] + uniform(-0.02, 0.02, 4))
        )
        return models.BlackScholes(
            **market, sigma=lb.Curve(times=times, levels=tuple(sigma * uniform(0.6, 1.4, 4)))
        )
    jumpy = market | {"sigma": sigma, "jump_intensity": intensity}
    if name == "merton":
        return models.Merton(
            **jumpy, jump_mean=size * uniform(-1, 0.5), jump_std=size * uniform(0.2, 1)
        )
    if name == "kou":
        return models.Kou(
            **jumpy, p_up=uniform(0.1, 0.7), mean_up=size * uniform(0.3, 1), mean_down=size
        )
    if name == "hyper_exponential":
        return models.HyperExponential(
            **jumpy, jump_probabilities=(0.3, 0.5, 0.2), jump_means=(size / 2, -size / 3, -size)
        )
    if name == "cgmy":
        y = float(random.choice([0.0, 1.0, *uniform(0.1, 1.8, 4)]))
        g = 1 / size
        m = uniform(1, 2) / size
        c = sigma**2 / math.gamma(2 - y) / (g ** (y - 2) + m ** (y - 2))
        return models.CGMY(**market, cgmy_c=c, cgmy_g=g, cgmy_m=m, cgmy_y=y)
    if name == "nig":
        alpha = 1.5 / size
        return models.NIG(
            **market,
            nig_alpha=alpha,
            nig_beta=alpha * uniform(-0.5, 0.1),
            nig_delta=sigma**2 * alpha,
        )
    if name == "variance_gamma":
        return models.VarianceGamma(
            **market,
            sigma=sigma,
            vg_nu=min(2 * (size / sigma) ** 2, 0.6),
            vg_theta=sigma * uniform(-0.8, 0.1),
        )
    added: dict[str, Any] = {}
    if name in ("bates", "cev_merton"):
        added = {"jump_mean": size * uniform(-1, 0.5), "jump_std": size * uniform(0.2, 1)}
    elif name == "cev_kou":
        added = {"p_up": uniform(0.1, 0.7), "mean_up": size * uniform(0.3, 1), "mean_down": size}
    added |= {"jump_intensity": intensity} if added else {}
    if name.startswith("cev"):
        beta = -uniform(0, 2 if heavy else 1)
        cls = {"cev": models.CEV, "cev_merton": models.CEVMerton, "cev_kou": models.CEVKou}[name]
        return cls(**market, **added, sigma=sigma / market["spot"] ** beta, cev_beta=beta)
    if name == "fitted_smile" and expiry <= 5:
        return _fitted_smile(random, market, min(max(sigma, 0.08), 0.6), expiry)
    if name == "calibrated_heston":  # Feller's condition fails, as it does on index smiles
        level = min(max(sigma, 0.1), 0.4) ** 2
        return models.Heston(
            **market,
            heston_v0=level * uniform(0.4, 1.6),
            heston_kappa=uniform(0.5, 4),
            heston_theta=level * uniform(0.8, 1.8),
            heston_xi=uniform(0.5, 1.5),
            heston_rho=uniform(-0.85, -0.5),
        )
    if name in ("local_volatility", "fitted_smile"):
        return models.LocalVolatilityModel(**market, function=_Skew(market["spot"], sigma, expiry))
    if name == "regime_switching":
        a, b = uniform(0.2, 4, 2)
        return models.RegimeSwitching(
            **market,
            sigmas=(0.7 * sigma, 1.3 * sigma),
            generator=(-a, a, b, -b),
            regime=int(random.integers(2)),
        )
    count = 3 if name == "piecewise_heston" else 1
    drawn = {
        "heston_kappa": uniform(0.5, 4, count),
        "heston_theta": sigma**2 * uniform(0.6, 1.5, count),
        "heston_xi": sigma * uniform(0.5, 4 if heavy else 2, count),
        "heston_rho": uniform(-0.9, 0.2, count),
    }
    if count > 1:
        times = tuple(np.sort(uniform(0, expiry, count)))
        pieces = {key: lb.Curve(times=times, levels=tuple(values)) for key, values in drawn.items()}
        return models.PiecewiseHeston(**market, heston_v0=sigma**2, **pieces)
    constants = {key: float(values[0]) for key, values in drawn.items()}
    return (models.Bates if added else models.Heston)(
        **market, **added, heston_v0=sigma**2, **constants
    )


def _fitted_smile(
    random: np.random.Generator, market: dict[str, Any], sigma: float, expiry: float
) -> models.Model:
    """Gatheral and Jacquier's SSVI on a bilinear grid, as the framework fits it."""
    today, spot = ql.Date(4, 1, 2027), market["spot"]
    ql.Settings.instance().evaluationDate = today
    rho, eta = random.uniform(-0.75, 0.1), random.uniform(0.3, 0.9)
    years, strikes = np.array(PILLARS) / 365, spot * np.exp(sigma * np.linspace(-7, 6, 53))
    forwards = spot * np.exp((market["rate"] - market["dividend"]) * years)
    k = eta / np.sqrt(sigma**2 * years + 0.015) * np.log(strikes[:, None] / forwards)
    quotes = sigma * np.sqrt((1 + rho * k + np.sqrt((k + rho) ** 2 + 1 - rho**2)) / 2)
    dates, matrix = [today + day for day in PILLARS], ql.Matrix(quotes.tolist())
    surface = ql.BlackVarianceSurface(today, ql.TARGET(), dates, strikes.tolist(), matrix, DAYS)
    surface.enableExtrapolation()
    native = process_on(surface, ql.SimpleQuote(spot), market["rate"], market["dividend"])
    process, last = lb.SmileProcess(native), today + math.ceil(365 * expiry)
    return process.freeze(process.timeline(today.serialNumber(), [last.serialNumber()]))


@dataclass(frozen=True)
class _Skew:
    spot: float
    sigma: float
    expiry: float

    def __call__(self, t: float, prices: Any) -> Any:
        return (
            self.sigma
            * (0.6 + 0.8 / (1 + (prices / self.spot) ** 2))
            * (1.1 - 0.2 * t / self.expiry)
        )


def _fixings(random: np.random.Generator, expiry: float, wide: Any) -> Any:
    count = int(_log_uniform(random, 1, 10_000 if wide() and wide() else 260))
    count = min(count, math.ceil(365 * expiry))
    times, shape = expiry * (np.arange(1, count + 1) / count), random.random()
    if shape < 0.2:  # valued between fixings, and perhaps paid later
        times = times - expiry / count * random.uniform(0, 0.95)
    elif shape < 0.35 and count > 1:
        times = np.unique(np.append(random.choice(times, count // 2), expiry))
    elif shape < 0.45 and expiry / count > 2 / 365 and wide():  # two a day apart
        times = np.unique(np.append(times, times[count // 2] - 1 / 365))
    elif shape < 0.5:
        times = np.append(0.0, times)
    return times


def _drawdown_beyond_a_tenth(spot: Any, extremum: Any) -> Any:
    return np.maximum(np.abs(extremum - spot) - 0.1 * extremum, 0.0)


def _contract(
    random: np.random.Generator, model: Any, expiry: float, distance: Any, wide: Any
) -> lb.Contract:
    def price(side: float) -> float:
        return model.spot * math.exp(side * distance())

    def either() -> int:
        return int(random.choice([-1, 1]))

    kind = str(
        random.choice(
            ["floating", "fixed", "asian", "average_strike", "payoff"],
            p=[0.42, 0.32, 0.13, 0.1, 0.03],
        )
    )
    if kind == "payoff":
        side = either()
        return lb.PayoffLookback(
            function=_drawdown_beyond_a_tenth, expiry=expiry, side=side, extremum=price(side)
        )
    terms: dict[str, Any] = {
        "kind": kind,
        "option_type": ("call", "put")[random.integers(2)],
        "expiry": expiry,
    }
    floating = kind in ("floating", "average_strike")
    if not floating:
        terms["strike"] = price(either())
    elif random.random() < 0.3:
        terms["multiplier"] = price(either()) / model.spot
    if (
        floating
        and isinstance(model, models.BlackScholes | models.Merton)
        and random.random() < 0.2
    ):
        terms["exercise"] = lb.EarlyExercise(
            start=expiry * float(random.choice([0, random.random()]))
        )
    if kind in ("asian", "average_strike"):
        count = int(random.choice([0, random.integers(1, 50)]))
        return lb.Asian(
            **terms,
            fixings=_fixings(random, expiry, wide),
            past_count=count,
            past_sum=count * price(either()),
        )
    side = lb.Lookback(**terms).side
    if random.random() < 0.5:
        extremum = (None, model.spot, price(side), price(side), price(-side))[random.integers(5)]
        terms |= {"fixings": _fixings(random, expiry, wide), "extremum": extremum}
        barrier = random.random() < 0.04 and "exercise" not in terms
    else:
        terms["extremum"] = (None, model.spot, price(side), price(side))[random.integers(4)]
        shape = 1.0 if "exercise" in terms else random.random()
        if shape < 0.1:
            terms["window_start"] = expiry * random.uniform(0.05, 0.9)
        elif shape < 0.2:
            terms["window_end"] = expiry * random.uniform(0.1, 0.95)
        barrier = 0.2 <= shape < 0.4
    if barrier:
        where = side if random.random() < 0.9 else -side
        name = ("down", "up")[where > 0] + ("_out", "_in")[random.integers(2)]
        end = expiry * float(random.choice([1, random.uniform(0.1, 0.9)]))
        terms["barrier"] = lb.Barrier(barrier_type=name, level=price(where), end=end)
    return lb.Lookback(**terms)
