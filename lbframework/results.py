"""A price with its evidence."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, final

from .text_tables import Facts

GREEKS = ("delta", "gamma", "vega", "theta", "rho", "dividend_rho")
STANDARD_ERRORS = 4.0
"""How many count as a bound. A sound simulation strays further once in 16,000 runs."""

G = TypeVar("G")
_LOST = "_lost_its_grid"


@final
@dataclass(frozen=True, kw_only=True)
class Result(Facts, Generic[G]):
    """What an engine returns.

    value: the price.
    error_estimate: absolute; it covers the true error unless `statistical`. None if unknown.
    statistical: the estimate is one standard error.
    greeks: those of `GREEKS` known so far, in QuantLib's units.
    engine: the name of the engine that did the work.
    notes: how the price was obtained, where a reader might assume otherwise.
    warnings: what `calculate` warned of: a missed tolerance, a flattened market.
    grid: the engine's own record of the discretisation it settled on. It is not pickled.
    details: further output by name, such as an exercise boundary.
    """

    value: float
    error_estimate: float | None = None
    statistical: bool = False
    greeks: Mapping[str, float] = field(default_factory=dict)
    engine: str = ""
    notes: tuple[str, ...] = ()
    warnings: tuple[Warning, ...] = field(default=(), compare=False)
    grid: G | None = field(default=None, repr=False, compare=False)
    details: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __copy__(self) -> Result[G]:
        return self.but()

    def __deepcopy__(self, memo: dict[int, Any]) -> Result[G]:
        return self.but(**copy.deepcopy(vars(self), memo))

    def __getstate__(self) -> dict[str, Any]:
        """A grid's classes are its engine's own business, and may be gone in the next release."""
        return vars(self) if self.grid is None else vars(self) | {"grid": None, _LOST: True}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).update(self.__getstate__())  # earlier releases stored the grid

    def _facts(self) -> dict[str, Any]:
        error = None if self.error_estimate is None else f"{self.error_estimate:.1e}"
        warned = dict.fromkeys(map(str, self.warnings))
        return {
            "value": float(self.value),
            "standard error" if self.statistical else "error estimate": error,
            **self.greeks,
            "engine": self.engine,
            "warnings": "; ".join(warned),
            "notes": "; ".join(note for note in self.notes if note not in warned),
        }

    @property
    def error_bound(self) -> float | None:
        """The error estimate as a bound: for a simulation, `STANDARD_ERRORS` of them."""
        if self.error_estimate is None:
            return None
        return self.error_estimate * (STANDARD_ERRORS if self.statistical else 1.0)

    def but(self, **changes: Any) -> Result[G]:
        """`dataclasses.replace` at a fifth of its cost, which matters to a closed form."""
        other = object.__new__(Result)
        other.__dict__.update(self.__dict__, **changes)
        return other

    def scaled(self, factor: float) -> Result[G]:
        """The result for `factor` units."""
        if factor == 1:
            return self
        return self.but(
            value=self.value * factor,
            error_estimate=self.error_estimate and self.error_estimate * abs(factor),
            greeks={name: greek * factor for name, greek in self.greeks.items()},
        )


def lost_its_grid(result: Result) -> bool:
    """Whether it has been through a pickle, and must be priced again before it is bumped."""
    return _LOST in vars(result)


@final
class RetiredGrid:
    """Stands in for a class that a result pickled by an earlier release names for its grid."""

    def __new__(cls, *fields: Any) -> RetiredGrid:
        return super().__new__(cls)
