"""A model whose volatility is a table that was sampled from a surface."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .base import Model
from .dividends import WithDividends
from .surfaces import Surface


def sampled_coarsely(model: Model) -> Model | None:
    """The model with its table's `coarser` one; None if it has no such table."""
    if isinstance(model, WithDividends):
        base = sampled_coarsely(model.base)
        return base and replace(model, base=base)
    for name, value in vars(model).items():
        if type(value) is Surface and value.coarser:
            coarser: dict[str, Any] = {name: value.coarser}
            return replace(model, **coarser)
    return None
