"""How well a local volatility reprices its smile: in figures, in words and in a picture."""

from __future__ import annotations

import datetime
import os
from collections.abc import Sequence
from typing import Any, NamedTuple, final

import numpy as np

from ...errors import SmileFitWarning
from ...numerics import Array
from ...plotting import new_figure
from ...text_tables import Facts
from ..surfaces import TabulatedVolatility
from .checking import Errors
from .quotes import on_day
from .volatility import FittedVolatility

# A miss in volatility beyond which the user is warned.
WARNING_LIMIT = 1e-3
# Arbitrage that is reported, in volatility: clear of a surface's own rounding.
_LEAST_ARBITRAGE = 2e-4
_MONTH = 30 / 365
_DATES_DRAWN = 4


class Section(NamedTuple):
    """Black volatilities by strike on one date: the surface's, and the model's."""

    day: float
    date: str
    strikes: Array
    quoted: Array
    modelled: Array


@final
class SmileFit(Facts, dict[str, Any]):
    """`result.details["smile_fit"]`: how the model reprices the surface up to a contract's expiry.

    max_error, rms_error: in Black volatility, at the contract's strike and within two standard
        deviations: three where a grid has quotes, and one where it is extrapolated. Strikes beyond
        about one, and dates within a month, count in proportion to their smaller vega.
    date, strike: where the largest error is.
    arbitrage: the worst that the quotes hold, in words, or None.
    fitted: False if the local volatility was taken as it is.

    Where the surface is itself a fit to a chain or to scattered quotes, the errors are against
    those, and count from the bid or the ask. A chain with spreads adds:

    quotes, inside: how many were fitted, and the share that the model has between bid and ask.
    """

    def __init__(
        self,
        errors: Sequence[Errors],
        arbitrage: Sequence[dict[str, Errors]],
        function: TabulatedVolatility,
        fitted: FittedVolatility,
        start: datetime.date,
    ) -> None:
        self._errors, self._function, self._fitted, self._start = errors, function, fitted, start
        self._least_years = min(errors[-1].quotes.years, _MONTH)
        size, date, strike = self._worst(errors)
        checked = [e.in_volatility(self._least_years)[e.quotes.checked] for e in errors]
        super().__init__(
            max_error=size,
            rms_error=float(np.sqrt(np.mean(np.square(np.concatenate(checked))))),
            date=date,
            strike=strike,
            arbitrage=self._in_words(arbitrage),
            fitted=function is fitted,
        )
        if self.spreads():
            inside = np.concatenate([error.beyond_the_spread == 0 for error in errors])
            self.update(quotes=len(inside), inside=float(inside.mean()))

    def _facts(self) -> dict[str, Any]:
        return {**self, **{name: f"{self[name]:.2g}" for name in ("max_error", "rms_error")}}

    def spreads(self) -> dict[str, tuple[Array, Array]]:
        """By date, the bids and the asks at the strikes of its `sections`, if there are any."""
        shown = ((e.quotes.day, e.listed[e.quotes.checked]) for e in self._errors if e.listed)
        found = {self._iso(day): (own.bids, own.asks) for day, own in shown}
        return found if any((asks > bids).any() for bids, asks in found.values()) else {}

    def _in_words(self, arbitrage: Sequence[dict[str, Errors]]) -> str | None:
        for kind in ("butterfly", "calendar"):
            if dates := [found[kind] for found in arbitrage if kind in found]:
                size, date, strike = self._worst(dates)
                if size > _LEAST_ARBITRAGE:
                    return f"{kind} arbitrage of {size:.4f} on {date} at strike {strike:.6g}"
        return None

    def _worst(self, errors: Sequence[Errors]) -> tuple[float, str, float]:
        sizes = [np.abs(error.in_volatility(self._least_years)) for error in errors]
        at = int(np.argmax([size.max() for size in sizes]))
        quotes = errors[at].quotes
        return (
            float(sizes[at].max()),
            self._iso(quotes.day),
            float(quotes.strikes[sizes[at].argmax()]) - quotes.paid,
        )

    def _iso(self, day: float) -> str:
        return (self._start + datetime.timedelta(round(day))).isoformat()

    def _miss(self) -> str:
        what = "quotes" if self._errors[0].listed else "surface"
        inside = ""
        if "inside" in self:
            inside = f"is within {self['inside']:.0%} of {self['quotes']:,} bids and asks, and "
        return (
            f"{inside}misses the {what} by up to {self['max_error']:.5f} in volatility, on "
            f"{self['date']} at strike {self['strike']:.6g}"
        )

    @property
    def note(self) -> str:
        how = "fitted to it" if self["fitted"] else "taken as it is"
        return (
            f"the smile is priced as a local volatility {how}, which {self._miss()}; the error "
            "estimate leaves that out"
        )

    @property
    def warnings(self) -> tuple[Warning, ...]:
        """A chain's quotes are noisy, so it is their mean miss that counts."""
        listed = self._errors[0].listed
        if listed and self["max_error" if listed.is_firm else "rms_error"] <= WARNING_LIMIT:
            return ()
        if self["arbitrage"]:
            quotes = f"the volatility surface holds {self['arbitrage']}"
            return (SmileFitWarning(f"{quotes}; the local volatility {self._miss()}"),)
        if self["max_error"] > WARNING_LIMIT:
            return (SmileFitWarning(f"the local volatility {self._miss()}"),)
        return ()

    def sections(self) -> list[Section]:
        """The surface and the model on a few dates, the last of which is the last that counts."""
        days = np.array([error.quotes.day for error in self._errors])
        wanted = days[-1] * np.linspace(0.3, 1, _DATES_DRAWN) ** 2
        found = []
        for index in np.unique(np.abs(days - wanted[:, None]).argmin(axis=1)):
            quotes, errors = self._errors[index].quotes, self._errors[index].prices
            shown = quotes.checked
            strikes, quoted = quotes.strikes[shown] - quotes.paid, quotes.volatilities[shown]
            if listed := self._errors[index].listed:
                quoted = listed.mids[shown]
            missed = errors[shown] / (quotes.vegas[shown] * np.sqrt(quotes.years))
            found.append(
                Section(quotes.day, self._iso(quotes.day), strikes, quoted, quoted + missed)
            )
        return found

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Draw the quotes with the model's Black volatilities, and the local volatility, on a few
        dates. Return the figure, saved to `path` if that is given."""
        figure = new_figure()
        spreads = self.spreads()
        black, local = figure.subplots(1, 2, sharex=True)
        for day, date, strikes, quoted, modelled in self.sections():
            (line,) = black.plot(strikes, 100 * modelled, label=date)
            black.plot(strikes, 100 * quoted, ".", color=line.get_color(), markersize=5)
            if spreads:
                black.vlines(strikes, *(100 * each for each in spreads[date]), line.get_color())
            prices = np.linspace(strikes[0], strikes[-1], 200)
            eve = on_day(self._fitted.times, day) - 1e-4
            local.plot(prices, 100 * self._function(eve, prices), color=line.get_color())
        drawn = "bids to asks," if spreads else "quotes (dots)"
        black.set(xlabel="strike", ylabel="%", title=f"Black volatility: {drawn} and model")
        local.set(xlabel="price", title="Local volatility")
        black.legend()
        for axes in (black, local):
            axes.grid(alpha=0.3)
        if path is not None:
            figure.savefig(path)
        return figure
