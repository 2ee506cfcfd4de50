"""Runs in which both the sensors and the true state are known: a simulator's logs, and the model's closed loop."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.logs.channels import causal_rate
from polymodels.turbine.closed_loop import TIME_STEP, Run
from polymodels.turbine.estimator.sensors import NOISE_SAMPLE_TIME, logged_readings, sensor_readings, with_noise
from polymodels.turbine.estimator.tables import LONGEST_STEP, SETTLING_SECONDS
from polymodels.turbine.estimator_settings import Moments
from polymodels.turbine.model import MEASURED, TORSION, TORSION_RATE, Array, TableModel
from polymodels.turbine.wind import estimate_wind


@dataclass(frozen=True)
class Record:
    """Noisy `readings`, and the `truth` of each of ESTIMATED. Records of one `field` share their wind."""

    name: str
    field: str
    time: Array
    readings: Array
    truth: Array
    since: float = -math.inf  # earlier samples only feed the estimator
    weight: float = 1.0  # in a calibration

    @property
    def step(self) -> float:
        return float(self.time[-1] - self.time[0]) / (len(self.time) - 1)

    @property
    def settled(self) -> slice:
        return slice(int(np.searchsorted(self.time, max(self.time[0] + SETTLING_SECONDS, self.since))), None)


def record_of_log(model: TableModel, log: Log, field: str, until: float = math.inf) -> Record:
    """The log up to `until`, at about NOISE_SAMPLE_TIME, with noise added: it must have none of its own."""
    readings = logged_readings(log)
    log.load([name for name in (*MEASURED, "pitch", "wind") if name != "torsion"])
    states = model.state_from({name: model.logged(log, name) for name in (*MEASURED, "pitch")})
    if model.turbine.drivetrain.rigid:  # the two speeds do not differ, so they cannot give this
        states[:, TORSION_RATE] = causal_rate(log.time, states[:, TORSION])
    truth = np.column_stack([states, log["pitch"], estimate_wind(log.time, log["wind"], model.turbine.wind)])
    step = float(np.median(np.diff(log.time)))
    if step > 1.001 * LONGEST_STEP or min(until, log.time[-1]) - log.time[0] < 2 * SETTLING_SECONDS:
        raise InputError(
            f"{log.path}: the estimator needs {2 * SETTLING_SECONDS:g} s of samples at most {LONGEST_STEP:g} s apart"
        )
    kept = slice(0, np.searchsorted(log.time, until, "right"), max(int(1.001 * NOISE_SAMPLE_TIME / step), 1))
    noisy = _noisy(readings[kept], step * kept.step, log.path.stem)
    return Record(log.path.name, field, log.time[kept], noisy, truth[kept])


def record_of_run(
    model: TableModel, run: Run, name: str, moments: Moments | None = None, step: float = NOISE_SAMPLE_TIME
) -> Record:
    kept = slice(None, None, round(step / TIME_STEP))
    time, states, pitch = run.time[kept], run.states[kept], run.pitch[kept]
    readings = sensor_readings(model, time, states, pitch, run.torque[kept], run.wind[kept], moments)
    truth = np.column_stack([states, pitch, estimate_wind(run.time, run.wind, model.turbine.wind)[kept]])
    return Record(name, name, time, _noisy(readings, step, name), truth)


def _noisy(readings: Array, step: float, name: str) -> Array:
    return with_noise(readings, step, np.random.default_rng(zlib.crc32(name.encode())))
