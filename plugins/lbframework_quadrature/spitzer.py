"""Spitzer's identity, for new contracts on equal spacing.

With X_k the walk and W_n its maximum (or minimum) over 0 <= k <= n,

    sum_n E[exp(W_n)] t**n = exp(sum_k E[exp(X_k+)] t**k / k),

so n vanilla expectations and the exponential of a power series give the price.
"""

import math

import numpy as np
from scipy import fft

from lbframework.numerics import Array
from lbframework.numerics.black_scholes import black
from lbframework.numerics.transform import Contour

from .walk import Walk


def vanilla_terms(walk: Walk, side: int, line: Contour | None) -> Array:
    """E[exp(X_k+)] (or of the negative part) for each k; in closed form without a `line`."""
    model, times = walk.model, walk.times[1:]
    if line is None:
        deviations = np.sqrt(model.variance(times))
        return 1 + side * black(side, np.exp(model.carry(times)), 1.0, deviations)
    step, terms = next(walk.transforms(line.points)), []
    law = np.ones((1, len(step)), dtype=complex)
    size = max((1 << 16) // len(step), 1)
    for start in range(0, len(times), size):
        law = law[-1] * np.cumprod(np.broadcast_to(step, (len(times[start:][:size]), len(step))), 0)
        terms.append(1 + side * line.option(law, side, 0.0))
    return np.concatenate(terms)


def mean_extremum(terms: Array) -> float:
    """E[exp(W_n)] from the n `vanilla_terms`: one Taylor coefficient, by Cauchy's integral."""
    n = len(terms)
    size = fft.next_fast_len(8 * n + 8, real=True)
    # On this circle aliasing is below 1e-16, and rounding grows a hundredfold.
    log_radius = (-37 / size) - max(math.log(terms[-1]), 0.0) / n
    k = np.arange(1, n + 1)
    series = fft.rfft(np.append(0.0, terms / k * np.exp(log_radius * k)), size)
    return float(fft.irfft(np.exp(series), size)[n] * math.exp(-log_radius * n))
