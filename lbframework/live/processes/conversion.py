"""From a frozen model's Greeks to those of the live process."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import final


@final
@dataclass(frozen=True)
class Conversion:
    """Each Greek that `mixes` names is a weighted sum of the model's. The rest are the model's."""

    mixes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def needed_for(self, names: Iterable[str]) -> set[str]:
        return {source for name in names for source in self.mixes.get(name, [name])}

    def unit(self, name: str) -> float:
        """What a shift of 1 in the live market amounts to in the model."""
        return self.mixes.get(name, {}).get(name, 1.0)

    def __call__(self, greeks: Mapping[str, float]) -> dict[str, float]:
        converted = {name: greek for name, greek in greeks.items() if name not in self.mixes}
        for name, mix in self.mixes.items():
            if mix.keys() <= greeks.keys():
                converted[name] = sum(weight * greeks[source] for source, weight in mix.items())
        return converted
