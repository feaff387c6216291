"""QuantLib's Black-Scholes processes: curves, or a smile read as local volatility."""

from __future__ import annotations

import math
from typing import Any, final

from ..models import BlackScholes, LocalVolatilityModel, Model
from ..models.surfaces import Surface
from .market import Timeline, watch
from .processes import StochasticProcess
from .surfaces import sample_surface


@final
class BlackScholesProcess(StochasticProcess):
    """Wraps any of QuantLib's Black-Scholes processes; engines do this for you."""

    model = BlackScholes

    def __init__(self, process: Any) -> None:
        super().__init__(
            process.stateVariable(),
            process.dividendYield(),
            process.riskFreeRate(),
            sigma=process.blackVolatility(),
        )
        self.native = process
        self.observables = [process]
        self._external: bool | None = None
        self._sampled: dict[Timeline, Surface] = {}
        self._observer = self._local_observer = None

    def _forget(self) -> None:
        self._sampled.clear()

    def _probe_again(self) -> None:
        self._external = None

    def freeze(self, timeline: Timeline, daily: bool = True) -> Model:
        assert self._volatility
        if not (self._volatility.has_smile(timeline) or self._has_own_surface(timeline)):
            return super().freeze(timeline, daily)
        market = self._market(timeline, daily=True)
        if timeline not in self._sampled:
            self._observer = self._observer or watch(self._forget, self.observables)
            at_spot = BlackScholes(
                **market, sigma=self._volatility.read(timeline, True, market["spot"])
            )
            local, black = self.native.localVolatility(), self._volatility.handle
            surface = sample_surface("the local volatility", local, timeline, at_spot, black=black)
            self._sampled = {timeline: surface}
        return LocalVolatilityModel(**market, function=self._sampled[timeline])

    def _has_own_surface(self, timeline: Timeline) -> bool:
        """Whether the process was built with a local volatility beside its Black volatility.

        The bindings do not say. It shows as a local volatility that the Black curve does not imply.
        """
        if self._external is None and timeline.span:
            try:
                local = self.native.localVolatility()
                black = self.native.blackVolatility()
                spot = self.native.x0()
                end = black.timeFromReference(timeline.end)
                mismatch = 0.0
                for t, strike in ((0.137 * end, 0.9 * spot), (0.731 * end, 1.13 * spot)):
                    # QuantLib differences the variance over a day for curves, and over less for
                    # surfaces.
                    implied = [
                        black.blackForwardVol(t, t + dt, strike, True) for dt in (1 / 365, 1e-4)
                    ]
                    found = abs(local.localVol(t, strike, True))
                    mismatch += min(abs(found - sigma) for sigma in implied)
            except RuntimeError:
                return False  # reading the market proper will name the fault
            self._local_observer = self._local_observer or watch(self._probe_again, [local])
            self._external = None if math.isnan(mismatch) else mismatch > 1e-4
        return bool(self._external and timeline.span)
