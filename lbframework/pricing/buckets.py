"""Vega and rho, split by expiry and strike."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, final

import numpy as np

from .. import curves
from ..contracts import Contract
from ..errors import UnsupportedError
from ..models import Model
from ..models.directions import has_black_volatility
from ..models.nodes import Moves, Nodes, hats
from ..models.quanto import quanto_of
from ..numerics import Array
from ..plotting import new_figure
from ..text_tables import amounts, html_table, table_lines
from .engine import PricingEngine
from .sensitivities import sensitivities


@final
@dataclass(frozen=True, kw_only=True, eq=False)
class Buckets:
    """What `buckets` returns: arrays in QuantLib's units, with a row for each of the `expiries`.

    `vega` has a column for each of the `strikes`, or is a single one if there are none. `rho` and
    `dividend_rho` are by expiry. Each adds up to its Greek.
    """

    expiries: tuple[datetime.date, ...]
    strikes: tuple[float, ...] | None
    rho: Array
    dividend_rho: Array
    _vega: Array | str = field(repr=False)

    @property
    def vega(self) -> Array:
        """An error under a model that has no Black volatility."""
        if isinstance(self._vega, str):
            raise UnsupportedError(self._vega)
        return self._vega

    def _table(self) -> tuple[list[str], list[list[str]]]:
        header, columns = ["expiry"], [[day.isoformat() for day in self.expiries]]
        if not isinstance(self._vega, str):
            header += [f"vega {k:g}" for k in self.strikes] if self.strikes else ["vega"]
            columns += np.reshape(amounts(self._vega), (len(self.expiries), -1)).T.tolist()
        columns += [amounts(self.rho), amounts(self.dividend_rho)]
        return [*header, "rho", "dividend_rho"], [list(row) for row in zip(*columns)]

    def __repr__(self) -> str:
        header, rows = self._table()
        return "\n".join(table_lines(header, lambda: rows))

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw vega, as a heat map if it has strikes, and the two rhos. Returns the figure."""
        figure, places = new_figure(), np.arange(len(self.expiries))
        has_vega = not isinstance(self._vega, str)
        ratios = [2, 1] if has_vega else [1]
        *left, right = figure.subplots(
            1, len(ratios), sharey=True, squeeze=False, width_ratios=ratios
        )[0]
        for axes in left:
            self._draw_vega(axes, places)
        right.barh(places - 0.2, self.rho, 0.4, label="rho", color="#0072b2")
        right.barh(places + 0.2, self.dividend_rho, 0.4, label="dividend rho", color="#e69f00")
        right.set(title="Rho", ylim=(len(places) - 0.5, -0.5))
        right.set_yticks(places, [day.isoformat() for day in self.expiries])
        right.legend()
        if path is not None:
            figure.savefig(path)
        return figure

    def _draw_vega(self, axes: Any, places: Array) -> None:
        axes.set_title("Vega")
        if not self.strikes:
            axes.barh(places, self.vega, color="#0072b2")
            return
        most = np.abs(self.vega).max() or 1.0
        image = axes.imshow(self.vega, cmap="RdBu", vmin=-most, vmax=most, aspect="auto")
        axes.set_xticks(range(len(self.strikes)), [f"{k:g}" for k in self.strikes], rotation=90)
        axes.set_xlabel("strike")
        axes.figure.colorbar(image, ax=axes)


@lru_cache(maxsize=8)
def _moves(nodes: Nodes, volatilities: bool, yields: bool) -> Moves:
    """One for each node of the `volatilities`, the rates and the `yields`, in that order."""
    count, size = len(nodes.times), nodes.volatilities.size
    unit = np.eye(size + 2 * count)[size * (not volatilities) : size + count * (1 + yields)]
    return Moves(nodes, unit[:, :size], unit[:, size:-count], unit[:, -count:])


def bucketed(
    engine: PricingEngine, contract: Contract, model: Model, value: float, nodes: Nodes
) -> tuple[dict[str, Array], Sequence[Warning]]:
    """For a contract of this `value`: each Greek's buckets, and any warnings. There is no vega
    without a Black volatility."""
    # If it pays only at expiry, the two rhos add up to what discounting alone does.
    has_a_lag = curves.opening(model.rate) or curves.opening(model.dividend)
    is_linked = contract.pays_only_at_expiry and not (
        contract.legs or quanto_of(model) or has_a_lag
    )
    is_black, count = has_black_volatility(model), len(nodes.times)
    slopes, warnings = sensitivities(
        engine, contract, model, _moves(nodes, is_black, not is_linked)
    )
    vega, rho, dividend_rho = np.split(
        slopes, np.array([0, count]) + is_black * nodes.volatilities.size
    )
    if is_linked:
        discounting = -contract.expiry * value * hats(nodes.times, np.array([contract.expiry]))[0]
        dividend_rho = discounting - rho
    found = {"rho": rho, "dividend_rho": dividend_rho}
    return found | ({"vega": vega.reshape(count, -1)} if is_black else {}), warnings
