"""The conformance kit: pytest checks for an engine or a process, chosen by what it declares.

from . import EngineChecks

class TestMyEngine(EngineChecks):
    engine = MyEngine(tolerance=1e-5)
"""

import pytest

pytest.register_assert_rewrite("lbframework.testing.engines", "lbframework.testing.processes")

from .engines import EngineChecks  # noqa: E402
from .processes import ProcessChecks  # noqa: E402

__all__ = ["EngineChecks", "ProcessChecks"]
