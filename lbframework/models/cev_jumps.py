"""CEV with jumps."""

from dataclasses import dataclass
from typing import final

from .added_jumps import KouJumps, MertonJumps
from .diffusions import CEV


@final
@dataclass(frozen=True, kw_only=True)
class CEVMerton(MertonJumps, CEV):
    """`CEV` with `Merton`'s jumps."""

    name = "cev_merton"
    sample = CEV.sample


@final
@dataclass(frozen=True, kw_only=True)
class CEVKou(KouJumps, CEV):
    """`CEV` with `Kou`'s jumps."""

    name = "cev_kou"
    sample = CEV.sample
