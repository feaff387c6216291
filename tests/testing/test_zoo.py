"""The conformance kit catches each wrong engine, model and contract, and passes the sound ones."""

import inspect

import pytest
import zoo
from support import TODAY

import lbframework as lb
from lbframework.testing import EngineChecks, InstrumentChecks, ProcessChecks
from lbframework.testing.instruments import _process


class Parametrised:
    """Stands in for pytest's `metafunc`, to learn the cases that the kit would run."""

    def __init__(self, checks, function):
        self.function, self.fixturenames = function, inspect.signature(function).parameters
        checks.pytest_generate_tests(self)

    def parametrize(self, name, cases, ids):
        self.cases = cases


def check_engine(engine, name):
    checks = type("Checks", (EngineChecks,), {"engine": engine})()
    for case in Parametrised(checks, getattr(checks, name)).cases:
        getattr(checks, name)(case)


def check_model(cls, name):
    class Process(lb.StochasticProcess):
        model = cls

        def __init__(self, *market):
            super().__init__(*market)

    checks = type("Checks", (ProcessChecks,), {"process": Process})()
    option, process, _ = checks._live()
    check, more = getattr(checks, name), {"name": "discrete fixed put", "side": -1}
    check(
        option.snapshot(process)[1], *map(more.get, list(inspect.signature(check).parameters)[1:])
    )


def check_instrument(cls, name):
    checks = type("Checks", (InstrumentChecks,), {"instrument": cls, "row": lambda _: zoo.ROW})()
    fixtures = {"today": TODAY, "contract": cls(TODAY).snapshot(_process())[0]}
    check = getattr(checks, name)
    check(*(fixtures[fixture] for fixture in inspect.signature(check).parameters))


KINDS = (
    (check_engine, zoo.ENGINES, zoo.SoundEngine),
    (check_model, zoo.MODELS, zoo.SoundModel),
    (check_instrument, zoo.INSTRUMENTS, zoo.SOUND_INSTRUMENT),
)


@pytest.mark.parametrize(
    "run, wrong, check",
    [
        pytest.param(run, wrong, check, id=wrong.__name__)
        for run, animals, _ in KINDS
        for wrong, check in animals.items()
    ],
)
def test_the_kit_catches(run, wrong, check):
    with pytest.raises((AssertionError, AttributeError)):
        run(wrong, check)


@pytest.mark.parametrize(
    "run, sound, check",
    [
        pytest.param(run, sound, check, id=check)
        for run, animals, sound in KINDS
        for check in sorted(set(animals.values()))
    ],
)
def test_the_kit_passes_what_is_sound(run, sound, check):
    run(sound, check)


def test_the_kit_passes_a_sound_statistic():
    check_instrument(zoo.counting(zoo.DaysAbove), "test_its_statistics_age_as_their_paths_say")
