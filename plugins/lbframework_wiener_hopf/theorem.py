"""Theorem 2.1 of Kudryavtsev, Efficient Pricing Lookback Options under Lévy Processes.

Let X = ln(S / S(0)), and let T_q be an exponential time of rate q. The extremum W of X up to T_q is
independent of X - W, and their transforms are the Wiener-Hopf factors of q / (q - kappa(z)): (2.6)
and (2.7). So the mean of a payoff g at T_q is two integrals in turn:

    (2.14)  over X - W, with the extremum held: the paper's operator for one factor;
    (2.13)  over W, on the paths that stay short of a barrier h: its operator for the other.

Divided by q, that is the Laplace transform of the price (2.12) in its expiry. The paper states it
for a minimum, and discounts within the transform; we take either `side`, and discount afterwards.
Its exponent psi(xi) is -kappa(i xi). `periods` applies the theorem to windows and early barriers.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import numpy as np

from lbframework import Lookback
from lbframework.numerics import Array

from .laws import Law, Line


def wiener_hopf_factors(line: Line, kappa: Array, q: Array) -> tuple[Law, Law]:
    """Equation (2.7): the laws of the maximum and of the minimum up to T_q, for each of `q`.

    `kappa` is the exponent at `line.z` and then at z = 1. Re(q - kappa) must be positive, so that
    no logarithm winds.
    """
    ratio = 1 - np.outer(1 / q, kappa)  # (q - kappa) / q
    log_whole = np.empty_like(ratio)  # minus its logarithm; numpy's own is ten times slower
    log_whole.real = -0.5 * np.log(ratio.real**2 + ratio.imag**2)
    log_whole.imag = -np.arctan2(ratio.imag, ratio.real)
    on_line, at_one = log_whole[:, :-1], log_whole[:, -1]
    # ln phi+ is the part of ln(q / (q - kappa)) that lives above zero, made to vanish at z = 0.
    log_minus = line.mass_above(on_line) + line.growth_below(on_line)
    phi_plus = cache(lambda: np.exp(line.excess(on_line)))
    plus = Law(line, 1.0, np.exp(at_one - log_minus), phi_plus)
    minus = Law(line, 1.0, np.exp(log_minus), lambda: 1 / (ratio[:, :-1] * phi_plus()))
    return plus, minus


def mean_payoff(
    contract: Lookback,
    scale: float,
    extremum: Law,
    rest: Law,
    m: float | None,
    h: float | None,
    open_now: bool,
) -> Any:
    """Equations (2.13) and (2.14): the mean payoff over `scale`, from the laws of the `extremum` W
    and of the `rest` X - W. The record is at m, and paths with W beyond h pay nothing."""
    side, multiplier = contract.side, contract.multiplier
    mass, growth = extremum.mass, extremum.growth
    if h is not None:  # the indicator in (2.13)
        alive = extremum.short_of(h, side)
        mass, growth = alive.mass, alive.growth * math.exp(h)
    # Split on whether the record holds.
    unbeaten, level, record, beaten = None, 0.0, 0.0, growth
    if m is not None and not (open_now and m == 0):
        level = m if h is None or side * (h - m) > 0 else h
        unbeaten = extremum.short_of(level, side)
        record, beaten = math.exp(m) * unbeaten.mass, growth - unbeaten.growth * math.exp(level)
    if contract.strike is not None:
        return side * (record + beaten - contract.strike / scale * mass)
    if contract.linear:  # (2.14) needs only the mean of exp(X - W)
        return side * (record + beaten - multiplier * growth * rest.growth)
    mean = beaten * rest.floating_payoff(side, multiplier)
    if unbeaten is None or m is None:
        return mean
    against_record = unbeaten.plus(rest).floating_payoff(side, multiplier * math.exp(level - m))
    return mean + math.exp(m) * against_record
