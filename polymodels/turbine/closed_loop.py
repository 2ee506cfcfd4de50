"""The table model under its controller, with faults."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.turbine.compiling import cached_njit
from polymodels.turbine.controller import PITCH, TORQUE, Controller, control_step, design_controller
from polymodels.turbine.integration import ModelTables, on_line, runge_kutta_step, stage_times, substeps_in, tables_of
from polymodels.turbine.model import MEASURED, SPEED, STATES, Array, TableModel
from polymodels.turbine.turbulence import turbulent_wind

TIME_STEP = 0.01
SETTLING_SECONDS = 60.0
NORMAL_SECONDS = 600.0
_LOGGED_EVERY = 5


class Fault(NamedTuple):
    """From `start`, pitch runs towards zero at `runaway` rad/s, and the generator is out for `outage` seconds."""

    start: float = math.inf
    runaway: float = 0.0
    outage: float = 0.0


NO_FAULT = Fault()


@dataclass(frozen=True)
class Run:
    """A row for each step from time 0. `inside` is false where the tables were left, and the model means little."""

    time: Array
    wind: Array
    states: Array
    pitch: Array
    torque: Array
    inside: Array


def run_closed_loop(model: TableModel, wind: Array, fault: Fault = NO_FAULT) -> Run:
    """Run in a wind sampled at TIME_STEP, after settling in that wind's beginning played backwards."""
    lead = min(round(SETTLING_SECONDS / TIME_STEP), len(wind) - 1)
    played = np.r_[wind[lead:0:-1], wind]
    x, pitch, torque = model.steady_state(float(np.clip(played[0], 3, 34)))
    substeps = substeps_in(model, TIME_STEP)
    drivetrain = model.turbine.drivetrain
    signals = dict(zip(MEASURED, np.linalg.inv(model.from_measured[0]), strict=True))
    sensor = signals["rotor_speed"] if drivetrain.rigid else signals["generator_speed"] / drivetrain.gear_ratio
    memory = np.array([x[SPEED], played[0], pitch, pitch, torque])
    rows = np.empty((len(played), len(STATES) + 3))
    delayed = Fault(float(fault.start + lead * TIME_STEP), float(fault.runaway), float(fault.outage))
    tables, controller = tables_of(model.running), design_controller(model)
    _run_controlled(tables, sensor, controller, delayed, x, memory, played, substeps, rows)
    if not np.isfinite(rows).all():
        raise InputError(f"{model.turbine.name}: the closed loop diverges; check masses, stiffnesses and [control]")
    pitches, torques, inside = rows[lead:, len(STATES) :].T
    time = TIME_STEP * np.arange(len(wind), dtype=float)
    return Run(time, wind, rows[lead:, : len(STATES)], pitches, torques, inside > 0)


def measured_signals(model: TableModel, states: Array, pitch: Array) -> dict[str, Array]:
    """What perfect sensors read: MEASURED and "pitch". The inverse of `model.state_from`."""
    basis = np.eye(len(MEASURED))
    columns = [model.state_from(dict(zip(MEASURED, unit, strict=True)) | {"pitch": pitch}) for unit in basis]
    signals = np.linalg.solve(np.stack(columns, axis=-1), states[..., None])[..., 0]
    return dict(zip(MEASURED, signals.T, strict=True)) | {"pitch": pitch}


class SimulatedLog(Log):
    """A run, for whatever takes logs."""

    def __init__(self, model: TableModel, run: Run) -> None:
        kept = slice(None, None, _LOGGED_EVERY)
        self.path, self.time = Path(f"simulation at {run.wind.mean():.0f} m per s"), run.time[kept]
        self._signals = measured_signals(model, run.states[kept], run.pitch[kept]) | {"wind": run.wind[kept]}
        self._signals["shaft_torque"] = model.turbine.drivetrain.stiffness * self._signals["torsion"]

    def __getitem__(self, name: str) -> Array:
        return self._signals[name]


def normal_log(model: TableModel, mean: float, seed: int = 0) -> Log:
    """Ten minutes of normal operation in turbulence."""
    wind = turbulent_wind(model, mean, round(NORMAL_SECONDS / TIME_STEP), TIME_STEP, seed)
    return SimulatedLog(model, run_closed_loop(model, wind))


@cached_njit()
def _run_controlled(
    tables: ModelTables,
    sensor: Array,
    controller: Controller,
    fault: Fault,
    x: Array,
    memory: Array,
    wind: Array,
    substeps: int,
    rows: Array,
) -> None:
    """Within a step the torque holds, and pitch and wind are linear."""
    h, scratch = TIME_STEP / substeps, np.empty((3, 9))
    for step in range(len(wind)):
        pitch, speed = memory[PITCH], 0.0
        for n in range(9):
            rows[step, n] = x[n]
            speed += sensor[n] * x[n]
        control_step(controller, memory, speed, wind[step], TIME_STEP)
        since = (step + 0.5) * TIME_STEP - fault.start
        if since > 0 and fault.runaway > 0:
            memory[PITCH] = max(pitch - fault.runaway * TIME_STEP, min(pitch, 0.0))
        torque = 0.0 if 0 < since < fault.outage else memory[TORQUE]
        wind_change, inside = wind[min(step + 1, len(wind) - 1)] - wind[step], True
        for substep in range(substeps):
            progress = stage_times(substep, 1 / substeps)
            pitches, winds = on_line(pitch, memory[PITCH] - pitch, progress), on_line(wind[step], wind_change, progress)
            inside &= runge_kutta_step(tables, x, h, pitches, winds, torque, scratch)
        rows[step, 9], rows[step, 10], rows[step, 11] = pitch, torque, 1.0 if inside else 0.0
