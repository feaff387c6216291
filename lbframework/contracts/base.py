"""The base class of every contract."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, TypeVar

from .. import checks
from ..errors import InputError, UnsupportedError
from ..introspection import defining_class
from ..models import Model
from ..subclasses import Extensible
from .events import Event, in_order, with_ex_dates
from .statistics import Kink, Statistic

C = TypeVar("C", bound="Contract")


class Leg(NamedTuple):
    """So many of a simpler `contract`, which may be negative. It may be `paid` after its expiry."""

    contract: Contract
    weight: float = 1.0
    paid: float | None = None


@dataclass(frozen=True, kw_only=True)
class Contract(Extensible, ABC):
    """Something an engine can price, paid `expiry` years from now on `notional` units.

    A subclass names its `features`. If its fields include each `Statistic` that it depends on, and
    it says what it `pays`, everything else follows, and simulation prices it.
    """

    expiry: float
    notional: float = 1.0

    def __post_init__(self) -> None:
        if checks.non_negative("expiry", self.expiry) > checks.MAX_YEARS:
            raise InputError(
                f"expiry is {self.expiry:g} years away; the limit is {checks.MAX_YEARS:g} years"
            )
        checks.positive("notional", self.notional)
        if defining_class(type(self), "statistics") is Contract:
            for name, statistic in self._statistic_fields().items():
                if (last := max(statistic.events, default=0.0)) > self.expiry:
                    raise InputError(
                        f"{name} is observed at {last:g}, after expiry at {self.expiry:g}"
                    )

    @property
    @abstractmethod
    def features(self) -> frozenset[str]:
        """Name every term that an engine must understand; see `Coverage`."""

    # What it depends on, and what it pays.

    def _statistic_fields(self) -> dict[str, Statistic]:
        return {name: term for name, term in vars(self).items() if isinstance(term, Statistic)}

    @property
    def statistics(self) -> tuple[Statistic, ...]:
        """What the payoff depends on: by default, the fields that are statistics, in order."""
        return tuple(self._statistic_fields().values())

    def pays(self, *statistics: Any) -> Any:
        """The payment at expiry for one unit, from a number or an array for each statistic."""
        raise UnsupportedError(f"{type(self).__name__} does not say what it pays")

    @property
    def pays_only_at_expiry(self) -> bool:
        """If so, raising both rates alike only discounts it, and rho gives dividend rho."""
        return self.describes_itself

    @property
    def describes_itself(self) -> bool:
        """Whether `statistics` and `pays` are the whole contract.

        They are not if it can be exercised early, or a subclass has added a term since `pays`.
        """
        payer, namer = (defining_class(type(self), name) for name in ("pays", "features"))
        whole = payer is not Contract and issubclass(payer, namer)
        return whole and "early_exercise" not in self.features

    # When things happen.

    @property
    def events(self) -> tuple[float, ...]:
        """Times at which something is observed, opens, closes or is paid, in no order."""
        return (self.expiry, *(t for statistic in self.statistics for t in statistic.events))

    @property
    def schedule(self) -> tuple[Event, ...]:
        """The `events` after today in order, for a method to walk along."""
        return in_order(self.events, (t for each in self.statistics for t in each.fixings))

    def schedule_under(self, model: Model) -> tuple[Event, ...]:
        """The `schedule`, with the model's dividends among the events."""
        return with_ex_dates(self.schedule, model.dated_dividends)

    @property
    def sees_only_its_events(self) -> bool:
        """Whether the path between the `events` does not matter."""
        return self.describes_itself and not any(each.watched_sides for each in self.statistics)

    def observed(self: C, spot: float) -> C:
        """The contract once today's spot is on record wherever it counts."""
        seen: dict[str, Any] = {k: s.observed(spot) for k, s in self._statistic_fields().items()}
        return replace(self, **seen) if seen else self

    def advanced(self: C, dt: float) -> C:
        """The contract `dt` years later, for `dt` short of its next event."""
        later: dict[str, Any] = {k: s.advanced(dt) for k, s in self._statistic_fields().items()}
        return replace(self, expiry=self.expiry - dt, **later)

    # What today's spot does to it. One that lists no statistics is asked through `observed`.

    @property
    def watching(self) -> bool:
        """Whether the price is being watched continuously now."""
        if not self.statistics:
            return "continuous" in self.features
        return any(each.watched_sides and each.events[0] == 0 for each in self.statistics)

    def fixes_today(self, spot: float) -> bool:
        """Whether the spot enters the payoff as today's fixing, which then moves with it."""
        if self.statistics:
            return any(statistic.fixes_today(spot) for statistic in self.statistics)
        nearby = (self.observed(spot * (1 + side * 1e-9)) for side in (1, -1))
        return not self.watching and all(other != self.observed(spot) for other in nearby)

    def kinks(self, spot: float) -> tuple[Kink, ...]:
        """The spots that a finite difference around `spot` must not cross."""
        if self.statistics:
            return tuple(kink for statistic in self.statistics for kink in statistic.kinks(spot))
        found = (self._first_record(spot, side) for side in (1, -1) if self.watching)
        return tuple(filter(None, found))

    def _first_record(self, spot: float, side: int) -> Kink | None:
        """The nearest spot on one side that would set a record, by bisection in its logarithm."""
        observed, inside, outside = self.observed(spot), 0.0, 1.0
        if observed.observed(spot * math.exp(side * outside)) == observed:
            return None
        for _ in range(40):
            middle = (inside + outside) / 2
            same = observed.observed(spot * math.exp(side * middle)) == observed
            inside, outside = (middle, outside) if same else (inside, middle)
        return Kink(spot * math.exp(side * inside), side)

    def decided(self: C, spot: float) -> C | None:
        """The contract with what today's spot decides for good; None if that knocks it out."""
        return self

    # When no numerical method is needed. The contract has been `observed`.

    def simplified(self, model: Model) -> Contract:
        """The same payments, in the form that engines expect."""
        return self

    @property
    def legs(self) -> tuple[Leg, ...]:
        """Simpler contracts that add up to this one, for an engine that does not cover it whole."""
        return ()

    def known_value(self, model: Model) -> float | None:
        """The price of one unit, if it needs no numerical method."""
        values = [each.final_value(model.spots, self.expiry) for each in self.statistics]
        if None in values or not self.describes_itself:
            return None
        return model.discount(self.expiry) * float(self.pays(*values))

    # What else the framework asks.

    never_negative: ClassVar[bool] = False
    """If set, a price below 0 is put down to rounding."""

    @property
    def smile_strike(self) -> float | None:
        """Where an engine that needs one volatility reads a smile; None for at the spot."""
        return None

    @property
    def ladder(self) -> Hashable:
        """A key that contracts share if an engine's `solve_many` may take them together."""
        return self

    def tolerance_unit(self, spot: float) -> float:
        """What a tolerance is a share of: the spot, unless the payoff is a pure number."""
        return spot

    def payoff_jump(self, spot: float) -> float | None:
        """Roughly how much the payoff jumps between two close paths; None if it is continuous."""
        return None

    def notes(self, spot: float) -> tuple[str, ...]:
        """What a result should say of it."""
        return ()
