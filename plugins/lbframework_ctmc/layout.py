"""Section 2.3: a piecewise-uniform grid that has every passage level as a node."""

from __future__ import annotations

from dataclasses import dataclass
from typing import final

import numpy as np

from lbframework import Lookback
from lbframework.numerics import Array
from lbframework.numerics.meshes import Mesh

from .quadrature import Quadrature
from .scales import Scales


@final
@dataclass(frozen=True)
class Layout:
    """A contract's quadrature `rule` and the points that its grid must hold.

    `log_precision` is minus the logarithm of the tolerance. With `one_barrier` the grid is that of
    section 2.5: in log price, with one barrier at a price of 1 and a start x / y_i for each level.
    """

    contract: Lookback
    spot: float
    scales: Scales
    rule: Quadrature
    log_precision: float
    one_barrier: bool

    @property
    def levels(self) -> Array:
        """The passage levels y_i."""
        return self.scales.axis.price(self.rule.coordinates)

    @property
    def starts(self) -> Array:
        """With `one_barrier`: ln(x / y_i) for each level, and then the same for the record."""
        return np.log(self.spot / np.append(self.levels, self.rule.start))

    def mesh(self) -> Mesh:
        """A floating strike that is not linear also kinks at each level over the multiplier."""
        contract, scales = self.contract, self.scales
        shifts = np.unique([1.0] if contract.linear else [1.0, 1 / contract.multiplier])
        if self.one_barrier:
            required = np.append(self.starts, np.log(shifts))
            low, high = required.min() - scales.below / 2, required.max() + scales.above / 2
            low, high = min(low, -scales.below), max(high, scales.above)
            if contract.watching and contract.linear and contract.window[1] == contract.expiry:
                low, high = (low, 0.0) if contract.side > 0 else (0.0, high)
            return scales.mesh(required, 0.0, low, high)
        centre = scales.axis.coordinate(self.spot)
        shifted = np.outer(shifts, np.append(self.levels, self.rule.start))
        prices = np.append(shifted, [contract.barrier.level] if contract.barrier else [])
        required = np.append(scales.axis.coordinate(prices), centre)
        low = max(min(centre - scales.below, required.min() - scales.spread), 0.0)
        return scales.mesh(
            required, centre, low, max(centre + scales.above, required.max() + scales.spread)
        )
