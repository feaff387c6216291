import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores

import pytest
import QuantLib as ql
from hypothesis import settings
from saved import Saved
from support import TODAY

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def today():
    settings = ql.Settings.instance()
    settings.evaluationDate = TODAY
    yield
    settings.includeReferenceDateEvents = False


@pytest.fixture
def saved(tmp_path):
    return Saved(tmp_path)
