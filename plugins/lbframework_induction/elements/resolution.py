"""Every numerical setting, as a function of the digits that a pass aims at.

The rules were set so that each source of error alone is near the aim on an index smile. They only
decide the cost: the error estimate comes from comparing passes, in which all of them change.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

from lbframework.numerics.exponential import RationalExponential, pade, uniform


@final
@dataclass(frozen=True)
class Resolution:
    """Aims at an error of 10**-`digits` times the price's standard deviation.

    If passes converge more slowly than they aim to, the model has finer features than the rules
    assume. A `boost` then multiplies the elements, the levels and the frequencies.
    """

    digits: float
    boost: float = 1.0

    @property
    def aim(self) -> float:
        return 10.0**-self.digits

    @property
    def deviations(self) -> float:
        """How far the mesh and the levels reach. A normal tail beyond z is worth 2 n(z) / z**2."""
        return math.sqrt(2 * math.log(10) * max(self.digits - 1.3, 1.0))

    def degree(self, sharpness: float = 1.0) -> int:
        """Of elements that are `sharpness` times as wide as the layer which a fixing leaves. A
        polynomial resolves an element's ends like its degree squared."""
        return max(round(self.digits * max(0.5 + 0.48 * math.sqrt(sharpness), 1.3)), 3)

    def levels(self, deviations: float) -> int:
        """Gauss nodes for a panel of levels that is so many standard deviations wide."""
        digits = self.digits + math.log10(min(deviations, 1.0))  # a thin panel holds little
        count = 2.2 * (digits - 1.1) * self.boost * (0.4 + 0.15 * min(deviations, 4.0))
        return max(round(count), 2)

    def rule(self, share: float, smooth: bool) -> RationalExponential:
        """The cheapest rule for steps that each have this `share` of the whole variance."""
        if smooth and (7 * share) ** 3 < self.aim:  # Padé's rules are of third and seventh order
            return pade(1)
        if smooth and (3 * share) ** 7 < self.aim:
            return pade(2)
        for poles in range(2, 6):  # a price shows about an eighth of the error at a jump
            if uniform(poles).error_at_a_jump * math.sqrt(share) < 13 * self.aim:
                break
        return uniform(poles + (self.digits > 10))
