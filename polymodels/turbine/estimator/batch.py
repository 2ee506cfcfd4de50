"""The estimator, compiled, over a whole run."""

from typing import NamedTuple

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.compiling import compiled
from polymodels.turbine.estimator.kernel import STEP_FUNCTIONS, advance_estimate, start_estimate
from polymodels.turbine.estimator.tables import (
    CUES,
    LONGEST_STEP,
    MEMO_STATIC_TOWER,
    OUT_SIZE,
    WORK_SIZES,
    EstimatorTables,
    EstimatorWork,
    Reals,
)


class Traced(NamedTuple):
    """A row for each sample: the estimate, and what a calibration needs."""

    estimate: Reals
    cues: Reals
    static_tower: Reals


def estimate_states(tables: EstimatorTables, time: Reals, readings: Reals) -> Reals:
    """For each row of STANDARD_SENSORS: the nine states, pitch, the filtered wind and the wind."""
    return trace_estimator(tables, time, readings).estimate


def trace_estimator(tables: EstimatorTables, time: Reals, readings: Reals) -> Traced:
    steps = np.diff(time, prepend=time[0])
    if not ((steps[1:] > 0) & (steps[1:] < 1.001 * LONGEST_STEP)).all():
        raise InputError(f"the estimator needs samples in order of time, at most {LONGEST_STEP:g} s apart")
    if readings.shape != (len(time), 12) or not np.isfinite(readings).all():
        raise InputError("the estimator needs a finite reading of each of the twelve standard sensors in every sample")
    work = EstimatorWork(**{name: np.zeros(size) for name, size in WORK_SIZES.items()})
    traced = Traced(np.empty((len(time), OUT_SIZE)), np.empty((len(time), CUES)), np.empty(len(time)))
    compiled(_run, STEP_FUNCTIONS)(tables, work, steps, np.array(readings, float, order="C"), traced)
    return traced


def _run(t: EstimatorTables, w: EstimatorWork, steps: Reals, readings: Reals, traced: Traced) -> None:
    for row in range(len(steps)):
        if row == 0:
            start_estimate(t, w, readings[row])
        else:
            advance_estimate(t, w, readings[row], steps[row])
        for i in range(OUT_SIZE):
            traced.estimate[row, i] = w.estimate[i]
        for i in range(CUES):
            traced.cues[row, i] = w.est_cue[i]
        traced.static_tower[row] = w.est_memory[MEMO_STATIC_TOWER]
