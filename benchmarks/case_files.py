"""Contracts and models as lines of JSON, so that a failure outlives the generator that drew it."""

import json
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import random_cases
import random_terms

import lbframework as lb

_HOMES = (lb, lb.models, lb.contracts, random_cases, random_terms)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        given = (
            f
            for f in fields(value)
            if f.init and (f.default is MISSING or getattr(value, f.name) != f.default)
        )
        return {"class": type(value).__name__} | {
            f.name: _plain(getattr(value, f.name)) for f in given
        }
    if callable(value):
        return {"function": value.__name__}
    if isinstance(value, tuple) and len(value) > 8 and np.ptp(np.diff(value)) < 1e-12:
        return {"evenly": [value[0], value[-1], len(value)]}
    return list(value) if isinstance(value, tuple) else value


def _built(plain: dict[str, Any]) -> Any:
    if "evenly" in plain:
        return tuple(np.linspace(*plain["evenly"]))
    name = plain.pop("class", None)
    if not (name or "function" in plain):
        return plain
    found = next(
        getattr(h, name or plain["function"])
        for h in _HOMES
        if hasattr(h, name or plain["function"])
    )
    return found(**plain) if name else found


def keep(path: Path, **case: Any) -> None:
    """Add a line with these names and values."""
    with open(path, "a", encoding="utf-8") as file:
        print(json.dumps({name: _plain(value) for name, value in case.items()}), file=file)


def kept(path: Path) -> list[dict[str, Any]]:
    lines = path.read_text(encoding="utf-8").splitlines()
    return [json.loads(line, object_hook=_built) for line in lines]
