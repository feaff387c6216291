"""Sizing the coarsest grid: its range and step in the state's logarithm, and its time steps."""

from __future__ import annotations

import math

import numpy as np

from lbframework import Asian
from lbframework.models import FiniteJumps

from .marching import Plan, key_times
from .problems import Dynamics, Option

_MOST_NODES = 1500


def first_plan(contract: Option, model: Dynamics, tolerance: float, nodes: int | None) -> Plan:
    """With `nodes`, the grid is scaled to have about that many after two refinements."""
    expiry, periods = contract.expiry, np.diff(key_times(contract, model))
    tail, variance = min(tolerance, 1e-6) / 300, model.variance(expiry)
    swing = float(np.ptp(model.carry(np.linspace(0, expiry, 9))))
    inner, outer = _range(contract, model, periods.max(), tail)

    # The step resolves the law at expiry, the law of a typical period, and the drift.
    typical = max(np.median(periods) / expiry, 1 / len(periods) / 4)
    if contract.kind in Asian.KINDS:
        share = 2 * math.sqrt(typical)
    else:
        share = 0.6 * math.sqrt(min(typical, 9 * periods.min() / expiry))
    spans = np.full(len(periods), expiry)
    if contract.exercise and contract.exercise.times is None and contract.exercise.start < expiry:
        # The boundary makes its whole journey in the time that exercise is allowed, however short.
        allowed = np.cumsum(periods) - periods / 2 > contract.exercise.start
        spans[allowed] = expiry - contract.exercise.start
    step = math.sqrt(variance) * min(1 / 8, share, math.sqrt(spans.min() / expiry))
    if contract.exercise:  # the free boundary falls between nodes, and does not extrapolate
        step /= 1.5
    step = max(min(step, variance / (swing + 1e-300), 0.25), (inner + outer) / _MOST_NODES)
    scale = (inner + outer) / step / (nodes / 4) if nodes else 1.0
    step *= scale

    jumps = model.finite_jumps
    intensity = jumps.jump_intensity if jumps else 0.0
    drift = min(swing / math.sqrt(variance), 30.0)
    pace = (8 + 4 * bool(contract.exercise) + 4 * drift + variance) / scale
    steps = np.maximum(pace * np.sqrt(periods / spans), 3 * intensity * periods)
    return Plan(
        step=step,
        inner=math.ceil(inner / step),
        outer=max(math.ceil(outer / step), 6),
        time_steps=np.ceil(steps).clip(2).astype(int),
        jump_reach=_jump_reach(jumps, tail / (intensity * expiry)) if jumps else 0.0,
    )


def _range(contract: Option, model: Dynamics, longest: float, tail: float) -> tuple[float, float]:
    """How far the grid goes on the inner side of a ratio of 1, and on the outer side."""

    def reach(years: float) -> float:
        times = np.array([0.0, years])
        return max(model.reach(times, side, tail, float(side > 0)) for side in (1, -1))

    kink, whole = abs(math.log(contract.multiplier)), reach(contract.expiry)
    outer = whole + kink
    if contract.kind in Asian.KINDS:
        if contract.floating and contract.record:
            # Later fixings pull the mean towards the spot, across the payoff's kink perhaps.
            outer += abs(math.log(contract.record / model.spot))
        return outer, outer
    if contract.exercise and contract.record:
        # Exercise bends the price however deep in the money, so the grid must surround the record.
        outer += max(contract.side * math.log(contract.record / model.spot) - kink, 0.0)
    if contract.fixings is None:
        return 0.0, outer
    return max(reach(longest) + kink, 0.0 if model.is_constant else whole), outer


def _jump_reach(jumps: FiniteJumps, negligible: float) -> float:
    """The size beyond which a jump adds a `negligible` share of the spot."""
    sizes = np.geomspace(1e-3, 30, 100)
    felt = np.exp(sizes) * jumps.jump_excess(sizes, 1) + jumps.jump_excess(sizes, -1)
    return float(sizes[min(int(np.sum(felt > negligible)), 99)])
