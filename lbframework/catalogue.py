"""What prices what, from the engines' own declarations."""

from __future__ import annotations

from .contracts.features import FEATURES
from .live.registry import available_processes
from .models import LocalVolatilityModel, LognormalPair, Model, PiecewiseHeston
from .models.base import parts_of
from .pricing.coverage import Coverage
from .pricing.engine import PricingEngine
from .pricing.registry import available_engines


def _takes(line: Coverage, cls: type[Model]) -> bool:
    if not issubclass(cls, line.capability):
        return False
    parts: frozenset[str] = cls.parts if isinstance(cls.parts, frozenset) else parts_of(cls)
    capability: type = line.capability
    return not parts_of(capability) or parts <= parts_of(capability) | line.parts


def declarations(engine: type[PricingEngine]) -> list[tuple[list[str], list[str]]]:
    """Each set of features that an engine declares, with the known models that it covers."""
    # No book row can state the last three, so no process announces them.
    known: list[type[Model]] = [process.model for process in available_processes().values()]
    known += [PiecewiseHeston, LocalVolatilityModel, LognormalPair]
    lines: dict[frozenset[str], list[str]] = {}
    for line in engine.coverage:
        names = lines.setdefault(line.features, [])
        names += [m.name for m in known if _takes(line, m) and m.name not in names]
    order = {feature: place for place, feature in enumerate(FEATURES)}
    return [
        (names, sorted(features, key=lambda feature: (order.get(feature, len(order)), feature)))
        for features, names in lines.items()
    ]


def markdown_table() -> str:
    """The table in the manual's page on engines."""
    rows = ["| Engine | Models | Any mix of | Curves |", "|---|---|---|---|"]
    for name, engine in available_engines().items():
        curves = "flattened" if engine.needs_constants else "whole"
        rows += [
            f"| `{name}` | {', '.join(models)} | {', '.join(features)} | {curves} |"
            for models, features in declarations(engine)
        ]
    return "\n".join(rows)
