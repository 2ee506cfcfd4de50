"""A supervisor over time: the latch, and the wind estimate's filter."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from polymodels.errors import InputError
from safety.supervisor.runtime import RUN, Supervisor

if TYPE_CHECKING:
    from safety.supervisor.load import AnySupervisor


def filter_gains(elapsed: float, time_constant: float) -> tuple[float, float]:
    """Weights of (last wind - estimate) and (wind - last wind) in one step of `estimate_wind`."""
    step = elapsed / time_constant
    gain = -math.expm1(-step)
    return gain, 1 - gain / step


class Monitor:
    """Takes one sample at a time, and keeps the first cause of a trip until `reset`."""

    def __new__(cls, supervisor: AnySupervisor | None = None) -> Any:
        if supervisor is None or isinstance(supervisor, Supervisor):  # copy and pickle give none
            return super().__new__(cls)
        from safety.supervisor.standard.monitor import StandardMonitor

        return StandardMonitor(supervisor)

    def __init__(self, supervisor: Supervisor) -> None:
        self.supervisor = supervisor
        self.code = RUN
        self.wind_estimate = self._wind = math.nan

    @property
    def tripped(self) -> bool:
        return self.code != RUN

    @property
    def cause(self) -> str:
        return self.supervisor.causes[self.code]

    def reset(self) -> None:
        """Release the latch. The filter runs on, since the wind does."""
        self.code = RUN

    def step(self, signals: Mapping[str, float] | Sequence[float], elapsed: float | None = None) -> int:
        """The latched code. Give the inputs in order, or by name; by name, raw `wind` may replace `wind_estimate`.

        `elapsed` is the filter's time since the last step, by default the sample time.
        """
        lag = self.supervisor.wind_time_constant
        if lag and isinstance(signals, Mapping) and "wind" in signals and "wind_estimate" not in signals:
            signals = {**signals, "wind_estimate": self._filter(float(signals["wind"]), elapsed, lag)}
        if not self.tripped:
            codes = self.supervisor.evaluate(signals)
            if codes.size != 1:
                raise InputError("a monitor takes one sample at a time")
            self.code = int(codes.item())
        return self.code

    def _filter(self, wind: float, elapsed: float | None, lag: float) -> float:
        """It starts at the first wind, and again after one that is not finite."""
        if math.isfinite(self.wind_estimate):
            elapsed = self.supervisor.timing.sample_time if elapsed is None else elapsed
            if not 0 < elapsed < math.inf:
                raise InputError("filtering raw wind needs a sample time, or an elapsed time, above zero")
            gain, ramp = filter_gains(elapsed, lag)
            self.wind_estimate += gain * (self._wind - self.wind_estimate) + ramp * (wind - self._wind)
        else:
            self.wind_estimate = wind
        self._wind = wind
        return self.wind_estimate
