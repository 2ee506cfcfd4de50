"""Sensors that repeat one value for longer than chance and the turbine's own behaviour explain."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from polymodels.field.screening.angles import median_angle, wrapped
from polymodels.field.screening.ranges import top_power

LEAST_RUNS = 20  # from which to learn how often a sensor repeats itself
CALM = 1.0  # m/s; a cup at rest logs its calibration's offset, which is below this
LONGEST_CALM = 86400.0


class Shortest(NamedTuple):
    """The shortest run that may be called frozen."""

    records: int
    seconds: float


# Above the longest runs of sound sensors at La Haute Borne, Homer and in the PCWG's data: 5 records of wind speed
# outside calms, 9 of wind direction, and 8 hours of a nacelle's direction.
SHORTEST = {
    "wind_speed": Shortest(6, 600),
    "power": Shortest(6, 600),
    "wind_direction": Shortest(18, 600),
    "misalignment": Shortest(18, 600),
    "nacelle_direction": Shortest(18, 3 * 86400),
}
STUCK_NACELLE, STUCK_APART = Shortest(18, 6 * 3600), 45.0  # deg from the wind, at which no turbine goes on producing
WANDERING = 15.0  # deg about the wind's mean; twice the usual threshold at which a nacelle turns
DRIVETRAIN = ("rotor_speed", "generator_speed", "torque")
FLICKER, FLICKER_SPAN = Shortest(18, 3 * 3600), 0.3  # m/s, which moves power by 6% of rated at the most


def long_runs(values: np.ndarray, step: float, shortest: Shortest) -> np.ndarray:
    """For each value in an unusually long run of equal ones, that run's number; else -1. Blanks end no run.

    If a share p of the n runs outlast the median run m, chance makes one of length m (1 + k) about n p^k times.
    The limit is 1.5 times the k at which that is 0.01, since calm weather makes the tail heavier. So a coarse
    sensor, or one that is logged faster than it measures, is allowed longer runs.
    """
    known = np.flatnonzero(np.isfinite(values))
    numbers = np.full(len(values), -1)
    starts = np.flatnonzero(np.r_[True, np.diff(values[known]) != 0])
    if len(starts) < LEAST_RUNS:
        return numbers
    lengths = np.diff(np.r_[starts, len(known)])
    usual = np.median(lengths)
    share = max((lengths > usual).mean(), 1e-9)
    by_chance = 1 + 1.5 * np.log(100 * len(lengths)) / -np.log(share)
    long = lengths >= max(usual * max(by_chance, shortest.records), shortest.seconds / step)
    numbers[known] = np.repeat(np.where(long, np.arange(len(lengths)), -1), lengths)
    return numbers


def frozen_sensor(quantity: str, values: np.ndarray, step: float, power: np.ndarray | None) -> np.ndarray:
    """A calm and a parked nacelle repeat themselves too, but the turbine then makes nothing."""
    runs = long_runs(values, step, SHORTEST[quantity])
    frozen = runs >= 0
    flickering = _flickering(values, step, power) if quantity == "wind_speed" and power is not None else False
    if not frozen.any():
        return frozen | flickering
    lasting = _over_runs(runs, np.ones(len(runs)), "sum") * step > LONGEST_CALM
    running = lasting if power is None else _over_runs(runs, power > 0.05 * top_power(power), "mean") > 0.25
    if quantity == "wind_speed":
        return frozen & ((values > CALM) | running | lasting) | flickering
    return frozen & running if quantity == "nacelle_direction" else frozen


def frozen_power(power: np.ndarray, step: float, wind: np.ndarray, frozen_wind: np.ndarray) -> np.ndarray:
    """Control holds power constant too, but only in a wind that can give that power."""
    top = top_power(power)
    runs = np.where(power > 0.02 * top, long_runs(power, step, SHORTEST["power"]), -1)
    sound = (runs < 0) & np.isfinite(wind + power)
    if not (runs >= 0).any() or not sound.any():
        return np.zeros(len(power), bool)
    most = pd.Series(power[sound]).groupby(np.ceil(wind[sound])).max().cummax()
    impossible = power > np.interp(wind + 1, most.index, most, right=np.inf) + 0.05 * top
    whole_logger = (_over_runs(runs, frozen_wind, "mean") > 0.9) & (power < 0.95 * top)
    return (runs >= 0) & ((_over_runs(runs, impossible, "mean") > 0.1) | whole_logger)


def frozen_nacelle(nacelle: np.ndarray, step: float, wind: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Hours of one direction are frozen if the wind's direction leaves it, and the turbine produces all the same."""
    runs = long_runs(nacelle, step, STUCK_NACELLE)
    if not (runs >= 0).any():
        return runs >= 0
    apart = wrapped(wind - nacelle)
    astray = np.abs(wrapped(apart - median_angle(apart[runs < 0]))) > STUCK_APART
    steadiness = np.hypot(*(_over_runs(runs, part(np.radians(wind)), "mean") for part in (np.cos, np.sin)))
    wandering = steadiness < np.cos(np.radians(WANDERING))  # or else it may be a step in north
    return (runs >= 0) & wandering & (_over_runs(runs, astray & (power > 0.05 * top_power(power)), "mean") > 0.1)


def frozen_drivetrain(values: np.ndarray, step: float, power: np.ndarray) -> np.ndarray:
    """Control holds speed and torque constant too, but not at one value both while standing and under load."""
    runs = long_runs(values, step, SHORTEST["power"])
    if not (runs >= 0).any():
        return runs >= 0
    standing, loaded = (_over_runs(runs, each, "mean") > 0.05 for each in (power <= 0, power > 0.3 * top_power(power)))
    return (runs >= 0) & standing & loaded


def frozen_with(values: np.ndarray, frozen_wind: np.ndarray) -> np.ndarray:
    """What never moves while the wind is frozen stopped with it: the whole logger did."""
    runs = np.where(frozen_wind, np.cumsum(~frozen_wind), -1)
    still = _over_runs(runs, values, "max") == _over_runs(runs, values, "min")
    return frozen_wind & still & (_over_runs(runs, values, "count") >= SHORTEST["wind_speed"].records)


def _flickering(wind: np.ndarray, step: float, power: np.ndarray) -> np.ndarray:
    """A stuck anemometer may still show electrical noise. The turbine's power then tells that the wind did change."""
    size = max(FLICKER.records, round(FLICKER.seconds / step))
    winds = pd.Series(wind).rolling(size)
    span = (winds.max() - winds.min()).to_numpy()
    still = (span > 0) & (span <= FLICKER_SPAN)
    if not still.any() or np.nanquantile(span, 0.9) < 5 * FLICKER_SPAN:
        return np.zeros(len(wind), bool)
    covered = pd.Series(still[::-1]).rolling(size, min_periods=1).max().to_numpy()[::-1] > 0
    runs = np.where(covered, np.cumsum(~covered), -1)
    load = np.where(power > 0, power / top_power(power), np.nan)
    return covered & (_over_runs(runs, load, "std") > 0.05)


def _over_runs(runs: np.ndarray, values: np.ndarray, statistic: str) -> np.ndarray:
    return np.asarray(pd.Series(values, dtype=float).groupby(runs).transform(statistic))
