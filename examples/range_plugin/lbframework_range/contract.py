"""The frozen contract. This much is enough for simulation, and for Greeks from any engine."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import lbframework as lb
from lbframework import checks
from lbframework.contracts import Extremum, Monitoring


@dataclass(frozen=True, kw_only=True)
class Range(lb.Contract):
    """A call pays (M - m - strike)+, and a put (strike - M + m)+."""

    option_type: str
    strike: float
    maximum: Extremum
    minimum: Extremum

    never_negative = True

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("type", self.option_type, ("call", "put"))
        checks.non_negative("strike", self.strike)
        high, low = self.maximum.record, self.minimum.record
        if (high is None) != (low is None) or (high or 0.0) < (low or 0.0):
            raise lb.InputError(f"no path has the maximum {high} and the minimum {low}")

    @classmethod
    def watched(
        cls, monitoring: Monitoring, maximum: float | None, minimum: float | None, **terms: Any
    ) -> Range:
        """The contract whose extrema have these records and share one `monitoring`."""
        return cls(
            maximum=Extremum(side=1, monitoring=monitoring, record=maximum),
            minimum=Extremum(side=-1, monitoring=monitoring, record=minimum),
            **terms,
        )

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"range", self.maximum.monitoring.feature})

    def pays(self, *statistics: Any) -> Any:
        maximum, minimum = statistics
        sign = 1 if self.option_type == "call" else -1
        return np.maximum(sign * (maximum - minimum - self.strike), 0.0)
