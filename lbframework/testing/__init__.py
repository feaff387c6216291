"""The conformance kit: pytest checks for an engine, a process or an instrument.

from lbframework.testing import EngineChecks

class TestMyEngine(EngineChecks):
    engine = MyEngine(tolerance=1e-5)
"""

import pytest

pytest.register_assert_rewrite(
    *(f"{__name__}.{m}" for m in ("engines", "instruments", "processes"))
)

from .engines import EngineChecks  # noqa: E402
from .instruments import InstrumentChecks  # noqa: E402
from .processes import ProcessChecks  # noqa: E402

__all__ = ["EngineChecks", "InstrumentChecks", "ProcessChecks"]
