"""The walk's order of events, on columns and a propagator that only keep a log."""

import numpy as np

import lbframework as lb
from lbframework.contracts import Event
from lbframework.models.ex_dates import Dividend
from lbframework_induction.walk import Exercise, Knock, Stage, roll_back

STAGE = Stage(prices=np.array([80.0, 120.0]), levels=np.array([130.0]))
DIVIDEND = Dividend(0.5, 1.0, 0.0)
SCHEDULE = (
    Event(0.5, fixing=True, barrier=True, dividend=DIVIDEND),
    Event(1.0, fixing=True),
)


class Log:
    def __init__(self):
        self.calls = []

    def noted(self, call, values):
        self.calls.append(call)
        return values

    def stage(self, start):
        return STAGE

    def terminal(self, stage, time):
        return self.noted("payoff", np.array([7.0, 9.0]))

    def at_fixing(self, values, stage, time, walled):
        return self.noted("fixing", values)

    def back(self, layers, stage, period):
        return self.noted((period.start, period.end), layers)

    def drop(self, values, stage, dividend):
        return self.noted("dividend", values)

    def untouched(self, stage, barrier):
        return self.noted("look", stage.prices > barrier.level)


def knock(barrier_type):
    return Knock(lb.Barrier(barrier_type=barrier_type, level=90.0, times=(0.5,)), lambda time: 2.0)


def rights(exercise):
    put = lb.Lookback(
        kind="floating", option_type="put", expiry=1.0, fixings=(0.5, 1.0), exercise=exercise
    )
    return Exercise(put, lambda stage, time: stage, np.maximum)


def test_a_day_has_its_dividend_before_its_look_and_its_fixing():
    log = Log()
    roll_back(SCHEDULE, log, log, knock("down_out"))
    assert log.calls == ["payoff", (0.5, 1.0), "fixing", "look", "dividend", (0.0, 0.5)]


def test_a_knock_out_pays_its_rebate_and_a_knock_in_waits():
    (out,) = roll_back(SCHEDULE, Log(), Log(), knock("down_out"))
    plain, waiting = roll_back(SCHEDULE, Log(), Log(), knock("down_in"))
    assert (out.tolist(), plain.tolist(), waiting.tolist()) == ([2, 9], [7, 9], [7, 2])


def test_only_an_american_holder_can_forestall_a_knock_out():
    def values(exercise):
        return roll_back(SCHEDULE, Log(), Log(), knock("down_out"), rights(exercise))[0].tolist()

    assert values(lb.EarlyExercise()) == [50, 10]
    assert values(lb.EarlyExercise(times=(0.5,))) == [2, 10]
