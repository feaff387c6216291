"""Bates's model."""

from dataclasses import dataclass
from typing import ClassVar, final

from .added_jumps import MertonJumps
from .base import Ranges
from .heston import Heston
from .jump_diffusions import Merton


@final
@dataclass(frozen=True, kw_only=True)
class Bates(MertonJumps, Heston):
    """`Heston` with `Merton`'s jumps in the price."""

    name = "bates"
    RANGES: ClassVar[Ranges] = {**Heston.RANGES, **Merton.JUMP_RANGES}
    sample = Heston.sample  # its scheme adds any finite jumps
