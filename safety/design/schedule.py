"""The schedule that makes the smallest margin over normal operation largest, by a sequence of linear programs.

The unknowns are the stages' seconds per degree, in which the time to feather is linear. Each round estimates every
limit's radius in every band, with its slopes, and then takes the best step within a region of trust:

    maximise  least + OTHERS * (the mean of the bands' margins, each counted up to AMPLE) - HASTE * (time to feather)
    with      least <= each band's margin <= each of its limits' estimated radii, times that limit's WORTH
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np
from scipy.optimize import linprog

from polymodels.turbine.model import OUTPUTS, Array, TableModel
from polymodels.turbine.operation import lowest_pitch
from polymodels.turbine.parameters import Turbine, override
from polymodels.turbine.pitch_ramp import RATE_RANGE_DEG
from polymodels.turbine.wind import extended_wind
from polymodels.turbine.worst_case.margins import estimated_radii
from safety.results import Progress

STAGE_ENDS_DEG = (10.0, 20.0, 30.0, 45.0)  # loads have faded by the last
RATE_STEP = 0.05  # deg/s: the schedule is written in whole multiples
# The search's effort and taste, chosen on the built-in turbine. They decide how good a schedule is, and nothing else.
ROUNDS, FIRST_TRUST, LEAST_TRUST, NUDGE = 8, 0.3, 0.02, 0.05
OTHERS, AMPLE, HASTE = 1.6, 1.53, 1.0  # AMPLE is in smallest margins, and HASTE in radius for the longest time
# A proof keeps more of the rotor speed's radius than of a limit that rings; but overspeed widens the tube for all.
WORTH = np.array([1.08 if name == "rotor_speed" else 1.0 for name in OUTPUTS])
FIRST_SLOWING = 1.3  # over the top rate, where the search starts
NEAREST, FURTHEST = 2.0, 15.0  # a band is searched at its margin, but between these radii
OUT_OF_PLAY = 1.6  # a band with this many times the smallest margin is searched no more until the end


@dataclass(frozen=True)
class Drive:
    """What a schedule may ask for."""

    top_rate: float  # deg/s, which no true rate exceeds
    longest_time: float  # s from the least pitch to feather, at the slowest true rates
    tolerance: float


def with_schedule(turbine: Turbine, ends: Sequence[float], rates: Sequence[float], tolerance: float) -> Turbine:
    """The turbine with this shutdown, and with wind assumptions that cover its length. It runs as it did."""
    pitch = {"stage_end_deg": list(ends), "rate_deg_per_s": list(rates), "rate_tolerance": tolerance}
    running = {"pitch_rate_deg_per_s": round(math.degrees(turbine.operating_pitch_rate), 9)}
    changed = override(turbine, {"pitch": pitch, "control": running})
    return override(changed, {"wind": extended_wind(turbine, changed.pitch).model_dump()})


@lru_cache(maxsize=1)
def _models(turbines: tuple[Turbine, ...]) -> list[TableModel]:
    return list(map(TableModel, turbines))


def _estimate(turbines: tuple[Turbine, ...], center: float, radius: float) -> Array:
    return estimated_radii(_models(turbines), center, radius, WORTH)


@dataclass(frozen=True)
class _Point:
    slowness: Array  # seconds per degree, by stage
    radii: dict[float, Array]  # by band: each limit's estimate, and then its slopes in the logarithms of slowness

    @property
    def margins(self) -> dict[float, float]:
        return {center: float(rows[:, 0].min()) for center, rows in self.radii.items()}


class _Search:
    def __init__(self, turbine: Turbine, drive: Drive, executor: Executor) -> None:
        self.turbine, self.drive, self.executor = turbine, drive, executor
        least, feather = math.degrees(lowest_pitch(turbine)), turbine.pitch.feather_deg
        self.ends = [*(end for end in STAGE_ENDS_DEG if least + 2 < end < feather - 2), feather]
        # slowness . seconds is the share of the longest time that a schedule takes.
        self.seconds = np.diff([least, *self.ends]) / (1 - drive.tolerance) / drive.longest_time
        self.fastest = min(drive.top_rate / (1 + drive.tolerance), RATE_RANGE_DEG[1])
        self.start = np.full(len(self.ends), min(FIRST_SLOWING / self.fastest, 1 / self.seconds.sum()))

    def look(self, slowness: Array, radii: dict[float, float]) -> _Point:
        """`radii` are the bands to search, and where."""
        tried = slowness * np.exp(NUDGE * np.vstack([np.zeros(len(slowness)), np.eye(len(slowness))]))
        turbines = tuple(
            with_schedule(self.turbine, self.ends, (1 / each).tolist(), self.drive.tolerance) for each in tried
        )
        searched = {center: min(max(radius, NEAREST), FURTHEST) for center, radius in radii.items()}
        futures = {c: self.executor.submit(_estimate, turbines, c, radius) for c, radius in searched.items()}
        found = {center: future.result() for center, future in futures.items()}
        return _Point(slowness, {c: np.c_[r[:, 0], (r[:, 1:] - r[:, :1]) / NUDGE] for c, r in found.items() if len(r)})

    def merit(self, point: _Point, ample: float) -> float:
        margins = np.array(list(point.margins.values()))
        return float(margins.min() + OTHERS * margins.clip(None, ample).mean() - HASTE * self.seconds @ point.slowness)

    def step(self, point: _Point, ample: float, trust: float) -> Array:
        """The unknowns are each stage's relative change, each band's margin, and the least of them."""
        stages, bands = len(self.ends), np.eye(len(point.radii))
        rows = [
            np.c_[-each[:, 1:], np.tile(band, (len(each), 1)), np.zeros(len(each))]
            for band, each in zip(bands, point.radii.values(), strict=True)
        ]
        spent = self.seconds * point.slowness
        lowest = np.maximum(1 / (self.fastest * point.slowness) - 1, -trust)
        highest = np.minimum(1 / (2 * RATE_RANGE_DEG[0] * point.slowness) - 1, trust)
        answer = linprog(
            np.r_[HASTE * spent, np.full(len(bands), -OTHERS / len(bands)), -1],
            np.vstack(
                [
                    *rows,
                    np.c_[np.zeros((len(bands), stages)), -bands, np.ones(len(bands))],
                    np.r_[spent, 0 * bands[0], 0],
                ]
            ),
            np.r_[*(each[:, 0] for each in point.radii.values()), np.zeros(len(bands)), max(1 - spent.sum(), 0)],
            bounds=[*zip(lowest, np.maximum(highest, lowest), strict=True), *[(None, ample)] * (len(bands) + 1)],
        )
        return np.asarray(point.slowness * (1 + answer.x[:stages])) if answer.success else point.slowness

    def written(self, slowness: Array) -> Turbine:
        """Rates are rounded up, which keeps the time, but not past the top. Stages with one rate become one."""
        rates = np.minimum(np.ceil(1 / slowness / RATE_STEP - 1e-6) * RATE_STEP, math.floor(1e3 * self.fastest) / 1e3)
        stages = groupby(zip(self.ends, rates.round(6).tolist(), strict=True), key=lambda stage: stage[1])
        ends, merged = zip(*(list(same)[-1] for _, same in stages), strict=True)
        return with_schedule(self.turbine, ends, merged, self.drive.tolerance)


def best_schedule(
    turbine: Turbine, margins: dict[float, float], drive: Drive, executor: Executor, progress: Progress
) -> Turbine:
    """`margins` are the bands, with their radii under the present schedule."""
    search, trust = _Search(turbine, drive, executor), FIRST_TRUST
    best = search.look(search.start, margins)
    for number in range(1, ROUNDS + 1):
        least = min(best.margins.values())
        rates = ", ".join(f"{1 / each:.3g}" for each in best.slowness)
        progress(f"round {number}: the smallest margin is about {least:.2f}, at {rates} deg/s")
        ample, in_play = (
            AMPLE * max(least, 1),
            {c: m for c, m in best.margins.items() if m < OUT_OF_PLAY * max(least, 1)},
        )
        slowness = search.step(best, ample, trust)
        if trust < LEAST_TRUST or np.abs(slowness / best.slowness - 1).max() < LEAST_TRUST / 2:
            break
        trial = search.look(slowness, in_play)
        moved = np.r_[1, np.log(slowness / best.slowness)]
        resting = {c: np.c_[rows @ moved, rows[:, 1:]] for c, rows in best.radii.items() if c not in in_play}
        trial = _Point(slowness, trial.radii | resting)
        if search.merit(trial, ample) > search.merit(best, ample):
            best, trust = trial, 0.8 * trust
        else:
            trust /= 2.5
    return search.written(best.slowness)
