"""A smile's fit as SVG, for a page that needs no other file."""

from __future__ import annotations

import math

import numpy as np

from ..models.smiles.report import SmileFit
from ..numerics import Array

_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 520, 300, 46, 14, 10, 40
# From Okabe and Ito's palette, which readers with any colour vision can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")


def _ticks(low: float, high: float) -> Array:
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(size * power for size in (1, 2, 5, 10) if (high - low) / (size * power) < 7)
    return step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)


def _range(values: Array) -> tuple[float, float]:
    margin = 0.04 * (np.ptp(values) or 1.0)
    return values.min() - margin, values.max() + margin


def smile_picture(fit: SmileFit) -> str:
    """The surface's volatilities as dots and the model's as lines, on a few dates."""
    sections, spreads = fit.sections(), fit.spreads()
    across = _range(np.concatenate([section.strikes for section in sections]))
    up = _range(100 * np.concatenate([(s.quoted, s.modelled) for s in sections], axis=None))
    right, floor = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def x(strikes: Array) -> Array:
        return np.interp(strikes, across, (_LEFT, right)).round(1)

    def y(percent: Array) -> Array:
        return np.interp(percent, up, (floor, _TOP)).round(1)

    parts = []
    for tick in _ticks(*across):
        parts.append(f'<path class="grid" d="M{x(tick)} {_TOP}V{floor}"/>')
        parts.append(f'<text x="{x(tick)}" y="{floor + 16}" text-anchor="middle">{tick:,g}</text>')
    for tick in _ticks(*up):
        parts.append(f'<path class="grid" d="M{_LEFT} {y(tick)}H{right}"/>')
        parts.append(f'<text x="{_LEFT - 6}" y="{y(tick) + 4}" text-anchor="end">{tick:g}%</text>')
    parts.append(f'<text x="{_WIDTH / 2}" y="{_HEIGHT - 4}" text-anchor="middle">strike</text>')
    for place, (section, colour) in enumerate(zip(sections, _COLOURS)):
        line = " ".join(f"{a},{b}" for a, b in zip(x(section.strikes), y(100 * section.modelled)))
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}"/>')
        parts += [
            f'<circle cx="{a}" cy="{b}" r="2" fill="{colour}"/>'
            for a, b in zip(x(section.strikes), y(100 * section.quoted))
        ]
        if spreads:
            bids, asks = (y(100 * each) for each in spreads[section.date])
            bars = "".join(f"M{a} {b}V{c}" for a, b, c in zip(x(section.strikes), bids, asks))
            parts.append(f'<path d="{bars}" stroke="{colour}"/>')
        where = f'x="{right - 4}" y="{_TOP + 16 * (place + 1)}" text-anchor="end"'
        parts.append(f'<text {where} style="fill:{colour}">{section.date}</text>')
    label = "Black volatility by strike: the surface and the model"
    return (
        f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
        f"{''.join(parts)}</svg>"
    )
