"""Every numerical setting, as a function of the digits that a pass aims at.

The rules were set so that each source of error alone is near the aim on an index smile. They only
decide the cost: the error estimate comes from comparing passes, in which all of them change.
`benchmarks/tuning.py` shows what each does to the errors and the time.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import final

from lbframework.numerics.exponential import RationalExponential, pade, uniform

# A normal tail beyond z is worth 2 n(z) / z**2, which is so many digits less than exp(-z**2 / 2).
_DIGITS_IN_A_TAIL = 1.3
# Degrees for each digit: the least, and a constant plus a multiple of the root of the sharpness.
DEGREES, _SHARP_DEGREES, _LEAST_DEGREE = 1.3, (0.5, 0.48), 3
# Levels for each digit after the first few, in a panel of the widest that counts, in deviations.
LEVELS, _FREE_DIGITS, _WIDEST_PANEL = 2.2, 1.1, 4.0
# The share of those that a thin panel still needs.
_THIN_PANEL = 0.4
# The highest frequency of an average, over its width: a constant, and a multiple of the digits.
_LEAST_FREQUENCY, FREQUENCIES = 1.5, 1.2
# Padé's rules with 1 and 2 poles are of these orders, in so many times a step's share.
_PADE = ((1, 3, 7), (2, 7, 3))
# A price shows about one part in this many of a rule's error at a jump.
_SHOWN_AT_A_JUMP = 13
# Beyond so many digits, rules take a pole more; the most before that.
_MANY_DIGITS, _MOST_POLES = 10, 5


@final
@dataclass(frozen=True)
class Resolution:
    """Aims at an error of 10**-`digits` times the price's standard deviation.

    If passes converge more slowly than they aim to, the model has finer features than the rules
    assume. A `boost` then multiplies the elements, the levels and the frequencies.
    """

    digits: float
    boost: float = 1.0
    more_levels: float = 1.0
    """A further factor on the levels alone. Each is an edge, so the degree falls as it grows."""

    @property
    def aim(self) -> float:
        return 10.0**-self.digits

    @property
    def deviations(self) -> float:
        """How far the mesh and the levels reach."""
        return math.sqrt(2 * math.log(10) * max(self.digits - _DIGITS_IN_A_TAIL, 1.0))

    def degree(self, sharpness: float = 1.0) -> int:
        """Of elements that are `sharpness` times as wide as the layer which a fixing leaves. A
        polynomial resolves an element's ends like its degree squared."""
        constant, multiple = _SHARP_DEGREES
        per_digit = max(constant + multiple * math.sqrt(sharpness), DEGREES)
        return max(round(self.digits * per_digit / self.more_levels ** (1 / 3)), _LEAST_DEGREE)

    def levels(self, deviations: float) -> int:
        """Gauss nodes for a panel of levels that is so many standard deviations wide."""
        digits = self.digits + math.log10(min(deviations, 1.0))  # a thin panel holds little
        share = _THIN_PANEL + (1 - _THIN_PANEL) * min(deviations / _WIDEST_PANEL, 1.0)
        return max(
            round(LEVELS * (digits - _FREE_DIGITS) * self.boost * self.more_levels * share), 2
        )

    def highest_frequency(self, width: float) -> float:
        """For an average whose law has detail of this `width`."""
        return (_LEAST_FREQUENCY + FREQUENCIES * self.digits) * self.boost / width

    @property
    def fade_order(self) -> float:
        """The power of the frequency by which those near the highest fade."""
        return 2 * self.digits + 2

    def rule(self, share: float, smooth: bool) -> RationalExponential:
        """The cheapest rule for steps that each have this `share` of the whole variance."""
        for poles, order, multiple in _PADE if smooth else ():
            if (multiple * share) ** order < self.aim:
                return pade(poles)
        for poles in range(2, _MOST_POLES + 1):
            if uniform(poles).error_at_a_jump * math.sqrt(share) < _SHOWN_AT_A_JUMP * self.aim:
                break
        return uniform(poles + (self.digits > _MANY_DIGITS))
