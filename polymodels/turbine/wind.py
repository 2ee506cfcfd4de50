"""What the wind is assumed to do during one shutdown, and how often measured wind complies."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from polymodels.errors import InputError

if TYPE_CHECKING:
    from polymodels.logs import Log
    from polymodels.turbine.parameters import Turbine

BOUNDS = ("estimate_error", "gust_energy", "ripple_energy", "excursion")
AVERAGING_TIME = 1.0  # s: in measured wind, the filtered part is the centred mean over this long

Positive = Annotated[float, Field(gt=0, le=1e6, strict=True)]


@dataclass(frozen=True)
class WindBand:
    """The assumptions on the rotor wind U, from the trigger to feather, for one band.

    The estimate is within `half_width` of `center`. U has a filtered part v that starts within
    `estimate_error` of the estimate and obeys v' = -(v - center) / time_constant + w. The integral of
    w^2 is at most `gust_energy`, that of (U - v)^2 at most `ripple_energy`, and U stays within
    `excursion` of `center`.
    """

    center: float
    half_width: float
    estimate_error: float
    time_constant: float
    gust_energy: float
    ripple_energy: float
    excursion: float


class WindSettings(BaseModel):
    """The `[wind]` table of a turbine file. Each of `BOUNDS` has one value for each of `speeds`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    half_width: Positive = 1.25
    estimate_time_constant: Positive = 0.25
    time_constant: Positive = 30.0
    speeds: tuple[Positive, ...] = Field(min_length=1, max_length=1000)
    estimate_error: tuple[Positive, ...]
    gust_energy: tuple[Positive, ...]
    ripple_energy: tuple[Positive, ...]
    excursion: tuple[Positive, ...]

    @model_validator(mode="after")
    def _check_table(self) -> Self:
        if any(high <= low for low, high in pairwise(self.speeds)):
            raise ValueError("speeds must increase")
        for name in BOUNDS:
            if (count := len(getattr(self, name))) != len(self.speeds):
                raise ValueError(f"{name} has {count} values for {len(self.speeds)} speeds")
        for speed, error, excursion in zip(self.speeds, self.estimate_error, self.excursion, strict=True):
            if excursion < self.half_width + error:
                raise ValueError(f"excursion at {speed:g} m/s is less than half_width + estimate_error")
        return self

    def at(self, center: float) -> WindBand:
        """The band centred on this wind speed."""
        if not self.speeds[0] <= center <= self.speeds[-1]:
            raise InputError(
                f"wind speed {center:g} m/s is outside the turbine's wind table, "
                f"{self.speeds[0]:g} to {self.speeds[-1]:g} m/s"
            )
        bounds = {name: significant(np.interp(center, self.speeds, getattr(self, name))) for name in BOUNDS}
        return WindBand(float(center), self.half_width, time_constant=self.time_constant, **bounds)


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")


def estimate_wind(time: np.ndarray, wind: np.ndarray, settings: WindSettings) -> np.ndarray:
    """The causal estimate that selects the band: a first-order lag that starts at the first sample."""
    gains = -np.expm1(-np.diff(time) / settings.estimate_time_constant)
    estimate = [float(wind[0])]
    for gain, sample in zip(gains.tolist(), wind[1:].tolist(), strict=True):
        estimate.append(estimate[-1] + gain * (sample - estimate[-1]))
    return np.array(estimate)


def wind_fingerprint(turbine: Turbine) -> str:
    """Identifies everything, other than the logs, that a window share depends on."""
    ramp = f"{turbine.pitch.rate:.9g} {turbine.pitch.feather:.9g}"
    return hashlib.sha256((turbine.wind.model_dump_json() + ramp).encode()).hexdigest()[:16]


class Windows:
    """The shutdown-length windows of one log: one from each sample, as long as its pitch needs to feather."""

    def __init__(self, log: Log, turbine: Turbine) -> None:
        self._settings = turbine.wind
        self._time, self._wind = time, wind = log.time, log["wind"]
        half = AVERAGING_TIME / 2
        area = _running_integral(time, (wind[1:] + wind[:-1]) / 2)
        self._filtered = (np.interp(time + half, time, area) - np.interp(time - half, time, area)) / (
            2 * half
        )
        ends = np.searchsorted(time, time + (turbine.pitch.feather - log["pitch"]) / turbine.pitch.rate)
        whole = (time >= time[0] + AVERAGING_TIME) & (ends < np.searchsorted(time, time[-1] - half))
        self._starts = np.flatnonzero(whole & (ends > np.arange(len(time))))
        self._ends = ends[self._starts]
        self._estimate = estimate_wind(time, wind, turbine.wind)[self._starts]
        spans = np.column_stack([self._starts, self._ends + 1]).ravel()
        self._lowest = np.minimum.reduceat(wind, spans)[::2]
        self._highest = np.maximum.reduceat(wind, spans)[::2]

    def demands(self, center: float) -> np.ndarray:
        """For each window that starts in the band, the least value of each of `BOUNDS` that admits it."""
        inside = np.abs(self._estimate - center) <= self._settings.half_width
        starts, ends = self._starts[inside], self._ends[inside]
        time, filtered = self._time, self._filtered
        offset = (filtered[1:] + filtered[:-1]) / 2 - center
        drive = np.diff(filtered) / np.diff(time) + offset / self._settings.time_constant
        squared_ripple = (self._wind - filtered) ** 2
        gust = _running_integral(time, drive**2)
        ripple = _running_integral(time, (squared_ripple[1:] + squared_ripple[:-1]) / 2)
        return np.column_stack(
            [
                np.abs(filtered[starts] - self._estimate[inside]),
                gust[ends] - gust[starts],
                ripple[ends] - ripple[starts],
                np.maximum(self._highest[inside] - center, center - self._lowest[inside]),
            ]
        )


def _running_integral(time: np.ndarray, step_means: np.ndarray) -> np.ndarray:
    return np.concatenate([[0.0], np.cumsum(step_means * np.diff(time))])


def admitted(windows: Sequence[Windows], band: WindBand) -> np.ndarray:
    """For each window that starts in the band, whether it meets all the assumptions together."""
    demands = np.vstack([each.demands(band.center) for each in windows])
    return np.asarray((demands <= [getattr(band, name) for name in BOUNDS]).all(axis=1))


def window_share(logs: Sequence[Log], turbine: Turbine, center: float) -> float | None:
    """The share of the logs' windows in this band that meet the assumptions; None if there are none."""
    met = admitted([Windows(log, turbine) for log in logs], turbine.wind.at(center))
    return float(met.mean()) if len(met) else None
