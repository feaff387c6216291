"""An option on a geometric average G, struck at K, which may be a multiple of the final price.

With Y = ln(G / K), and while |Y| < R,

    |G - K| = tanh(R / 2) (G + K) - (2 / R) sqrt(G K) sum of cos(u Y) / (u**2 + 1/4),

over u = (k + 1/2) pi / R. That is the midpoint rule in Lewis's formula, with its aliasing taken
out. Each term is a product of powers of the fixings, and so two columns.
"""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from lbframework import Asian
from lbframework.models import Model
from lbframework.numerics import Array

from .averages import average_mesh, faded
from .clock import Clock
from .problems import Problem
from .resolution import Resolution
from .scales import Scales


def geometric_problems(
    contract: Asian, model: Model, scales: Scales, clock: Clock, resolution: Resolution
) -> list[Problem]:
    """Problems whose mean payoffs add up to the contract's, if its barrier knocks out."""
    times, spot = contract.linear_form[0], model.spot
    # The logarithms of G and of K are each a constant plus a weighted sum of ln(S / spot).
    weights = np.zeros((len(times), 2))
    weights[: len(contract.fixings), 0] = contract.fixing_weights / contract.count
    weights[-1, 1] = contract.floating
    past = contract.past_count / contract.count * math.log((contract.record or spot) / spot)
    constants = np.log([spot * math.exp(past), contract.strike or contract.multiplier * spot])

    exposures = np.cumsum((weights @ [1, -1])[::-1])[::-1]
    largest = float(np.abs(exposures).max()) + 1e-9
    exposed = math.sqrt(np.diff(clock.share(times), prepend=0.0) @ exposures**2) + 1e-9
    elements = average_mesh(contract, spot, exposed / largest, scales, clock, resolution)
    reach = abs(constants[0] - constants[1]) + largest * np.ptp(elements.edges)
    highest = resolution.highest_frequency(scales.spread * exposed)
    u = (np.arange(math.ceil(2 * highest * reach / math.pi)) + 0.5) * math.pi / reach
    u, rule, band = faded(u, 2 / reach / (u**2 + 1 / 4), highest, resolution)
    powers = np.hstack([np.eye(2), [0.5 + 1j * u, 0.5 - 1j * u]])

    def fixed(weight: Array, values: Array, transposed: bool = False) -> Array:
        exponents = weight @ (powers.conj() if transposed else powers)
        factors = np.exp(np.outer(elements.points, exponents))
        return (np.ascontiguousarray(values).view(complex) * factors).view(float)

    whole = math.tanh(reach / 2)
    signed = np.concatenate([[whole + contract.side, whole - contract.side], -rule]) / 2
    problem = Problem(
        elements=elements,
        spot=spot,
        schedule=contract.schedule_under(model),
        barrier=contract.barrier,
        payoffs=np.tile(np.exp(constants @ powers), (len(elements.points), 1)).view(float),
        fixings={time: partial(fixed, weight) for time, weight in zip(times.tolist(), weights)},
        weights=(signed + 0j).view(float),
        probe=np.outer(np.pad(band, (2, 0)) / 2, [1, 1j]).ravel(),
    )
    return [problem]
