"""The extremum of a walk, by Lindley's recursion on a `Contour`, under any law of the steps.

The maximum of a walk has the law of W, where W' = max(W + step, 0) runs through the steps
backwards. Under the stock numeraire ln(M / S) obeys the same recursion forwards. A law is held on
the contour's `points`, along the last axis, and a step is any function from one law to the next.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from . import Array
from .transform import Contour

Steps = Iterable[Callable[[Array], Array]]


def extremum_law(line: Contour, side: int, rows: Array, steps: Steps) -> Array:
    """The law of ln(extremum of the fixings to come / spot). `steps` run from the last one back."""
    law = rows * np.ones(len(line.points), dtype=complex)
    for i, step in enumerate(steps):
        law = step(line.reflect(law, side) if i else law)
    return law


def ratio_law(line: Contour, side: int, rows: Array, record: float | None, steps: Steps) -> Array:
    """The law of ln(M / S) at expiry, from today's `record` of it. `steps` run forwards to expiry.

    A fixing at expiry is left out: it changes nothing for a payoff that is 0 where M = S.
    """
    law = rows * line.point_mass(record or 0.0).astype(complex)
    for i, step in enumerate(steps):
        law = step(line.reflect(law, side) if i > (record is None) else law)
        if i == 0 and record is None:  # the first fixing becomes the extremum
            law = law[..., -1:] * np.ones_like(law)
    return law
