"""Bates's model."""

from dataclasses import dataclass
from typing import final

from .added_jumps import MertonJumps
from .heston import Heston


@final
@dataclass(frozen=True, kw_only=True)
class Bates(MertonJumps, Heston):
    """`Heston` with `Merton`'s jumps in the price."""

    name = "bates"
    sample = Heston.sample  # its scheme adds any finite jumps
