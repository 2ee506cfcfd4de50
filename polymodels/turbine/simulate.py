"""Emergency shutdowns on the table model, many at a time."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polymodels.errors import InputError
from polymodels.turbine.allowance import Range, keys_of, widened, widths_of
from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.compiling import cached_njit
from polymodels.turbine.integration import (
    PITCH_AXIS,
    ModelTables,
    grid_cell,
    on_line,
    runge_kutta_step,
    stage_times,
    substeps_in,
    tables_of,
)
from polymodels.turbine.model import MEASURED, OUTPUTS, STATES, Array, TableModel
from polymodels.turbine.parameters import Turbine

if TYPE_CHECKING:
    from polymodels.logs import Log

TIME_STEP = 0.02


@dataclass(frozen=True)
class Shutdowns:
    """A row per run. Once a run has feathered, its last state is repeated."""

    minimum: Array
    maximum: Array
    left_tables: NDArray[np.bool_]
    pitch: Array | None
    states: Array | None


class Peaks(dict[str, Range]):
    """Each output's least and greatest value. `bounds` widens them by the allowance; `blade_bounds` are one blade's."""

    def __init__(self, turbine: Turbine, peaks: dict[str, Range], notes: list[str]) -> None:
        super().__init__(peaks)
        self.notes = notes  # on the log, such as a stand-in channel
        self.bounds = {name: widened(turbine, keys_of(turbine, name)[0], peaks[name]) for name in OUTPUTS}
        self.blade_bounds = {
            key: widened(turbine, key, peaks[name]) for name, key in BLADES.items() if widths_of(turbine, key)
        }


class _Ramps(NamedTuple):
    """A row per run: the pitch at the trigger, and each stage's true rate and duration."""

    pitch0: Array
    rates: Array
    durations: Array


def steps_to_feather(model: TableModel, pitch0: ArrayLike, dt: float = TIME_STEP, rate_factors: ArrayLike = 1.0) -> int:
    """The steps that the longest of these shutdowns takes; the wind needs one sample more."""
    durations = (model.turbine.pitch.stage_durations(pitch0) / np.asarray(rate_factors, float)).sum(axis=-1)
    return max(math.ceil(np.max(durations) / dt - 1e-9), 0)


def shutdown(
    model: TableModel,
    x0: ArrayLike,
    pitch0: ArrayLike,
    wind: ArrayLike,
    dt: float = TIME_STEP,
    keep_states: bool = False,
    rate_factors: ArrayLike = 1.0,
) -> Shutdowns:
    """Run from states (N, 9) and pitches (N,) to feather, in winds (N, steps + 1), linear between samples.

    The true pitch rates are the nominal ones times `rate_factors`: one number, (N, 1), or (N, stages).
    One state, pitch, row of wind or row of factors serves all runs. Extremes are over OUTPUTS.
    """
    x0, pitch0, wind = np.atleast_2d(x0), np.atleast_1d(pitch0), np.atleast_2d(wind)
    if x0.shape[1:] != (len(STATES),) or pitch0.ndim != 1 or wind.ndim != 2 or not dt > 0:
        raise ValueError("expected states (N, 9), pitches (N,), winds (N, steps + 1) and a positive dt")
    if not all(np.isfinite(values).all() for values in (x0, pitch0, wind)):
        raise ValueError("states, pitches and winds must be finite")
    factors = np.atleast_2d(rate_factors)
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise ValueError("rate factors must be positive")
    (runs,) = np.broadcast_shapes(x0.shape[:1], pitch0.shape, wind.shape[:1], factors.shape[:1])
    samples, needed = wind.shape[1], steps_to_feather(model, pitch0, dt, factors) + 1 if runs else 0
    if samples < needed:
        raise ValueError(f"the wind has {samples} samples, but reaching feather takes {needed}")
    substeps = substeps_in(model, dt)

    ramp = model.turbine.pitch
    x0, pitch0, wind, rates, durations = (
        np.array(np.broadcast_to(a, (runs, *a.shape[1:])), float, order="C")
        for a in (x0, pitch0, wind, factors * ramp.rates, ramp.stage_durations(pitch0) / factors)
    )
    ramps = _Ramps(pitch0, rates, durations)
    states = np.empty((runs, samples if keep_states else 0, len(STATES)))
    extremes = np.empty((2, runs, len(OUTPUTS)))
    left_tables = np.zeros(runs, np.bool_)
    tables = (tables_of(model), model.outputs)
    _run_down(*tables, ramps, x0, wind, float(dt), substeps, states, extremes, left_tables)
    if not keep_states:
        return Shutdowns(extremes[0], extremes[1], left_tables, None, None)
    pitch = np.minimum(_pitches(ramps, samples, float(dt)), np.maximum(pitch0, ramp.feather)[:, None])
    return Shutdowns(extremes[0], extremes[1], left_tables, pitch, states)


def shutdown_from_log(model: TableModel, log: "Log", at: float) -> tuple[Array, Shutdowns]:
    """Times and the run from the log's state at `at`, in the log's wind; past its end the last wind holds."""
    first, last = log.time[0], log.time[-1]
    if not first <= at <= last:
        raise InputError(f"the trigger time {at:g} s is outside the log, which runs from {first:g} to {last:g} s")
    measured = {name: np.interp(at, log.time, model.logged(log, name)) for name in (*MEASURED, "pitch")}
    for name, value in measured.items():
        if not np.isfinite(value):
            raise InputError(f"the log has no {name} at {at:g} s")
    time = at + TIME_STEP * np.arange(steps_to_feather(model, np.clip(measured["pitch"], -np.pi, np.pi)) + 1)
    wind = np.interp(time, log.time, log["wind"])
    if not np.isfinite(wind).all():
        raise InputError(f"the log has no wind at {time[~np.isfinite(wind)][0]:g} s")
    if measured["pitch"] < model.pitch_grid[0]:
        raise InputError(f"the pitch at {at:g} s, {np.degrees(measured['pitch']):g} deg, is below the model's tables")
    return time, shutdown(model, model.state_from(measured), measured["pitch"], wind, keep_states=True)


def simulate_like(turbine: Turbine, log: "Log", at: float) -> Peaks:
    """Each output's least and greatest value in a shutdown from the log's state at time `at`."""
    _, run = shutdown_from_log(TableModel(turbine), log, at)
    if run.left_tables[0]:
        raise InputError(f"a shutdown at {at:g} s leaves the speeds and winds that the model of {turbine.name} covers")
    ranges = zip(run.minimum[0].tolist(), run.maximum[0].tolist(), strict=True)
    return Peaks(turbine, dict(zip(OUTPUTS, ranges, strict=True)), list(log.notes))


@cached_njit(inline="always")
def _pitch_at(ramps: _Ramps, run: int, time: float) -> float:
    """The last stage is not cut off, so that rounding cannot leave a run short of feather."""
    pitch, last = ramps.pitch0[run], ramps.rates.shape[1] - 1
    for stage in range(last):
        spent = min(time, ramps.durations[run, stage])
        pitch += ramps.rates[run, stage] * spent
        time -= spent
    return pitch + ramps.rates[run, last] * time


@cached_njit()
def _pitches(ramps: _Ramps, samples: int, dt: float) -> Array:
    pitches = np.empty((len(ramps.pitch0), samples))
    for run in range(len(pitches)):
        for sample in range(samples):
            pitches[run, sample] = _pitch_at(ramps, run, sample * dt)
    return pitches


@cached_njit(inline="always")
def _record(grids: Array, outputs: Array, x: Array, pitch: float, extremes: Array, run: int) -> None:
    k, w, _ = grid_cell(grids, PITCH_AXIS, outputs.shape[0], pitch)
    for row in range(outputs.shape[1]):
        value = 0.0
        for column in range(9):
            value += ((1 - w) * outputs[k, row, column] + w * outputs[k + 1, row, column]) * x[column]
        extremes[0, run, row] = min(extremes[0, run, row], value)
        extremes[1, run, row] = max(extremes[1, run, row], value)


@cached_njit()
def _run_down(
    tables: ModelTables,
    outputs: Array,
    ramps: _Ramps,
    x0: Array,
    wind: Array,
    dt: float,
    substeps: int,
    states: Array,
    extremes: Array,
    left_tables: NDArray[np.bool_],
) -> None:
    """The generator is off. The last step is shortened to end at feather."""
    grids, scratch = tables.grids, np.empty((3, 9))
    extremes[0], extremes[1] = np.inf, -np.inf
    for run in range(len(x0)):
        x = x0[run]
        duration = ramps.durations[run].sum()
        _record(grids, outputs, x, ramps.pitch0[run], extremes, run)
        for sample in range(wind.shape[1]):
            if states.shape[1]:
                for n in range(9):
                    states[run, sample, n] = x[n]
            h = min(dt, duration - sample * dt) / substeps
            if h <= 0 or sample == wind.shape[1] - 1:
                continue
            wind_rate = (wind[run, sample + 1] - wind[run, sample]) / dt
            for substep in range(substeps):
                times = stage_times(substep, h)
                first = _pitch_at(ramps, run, sample * dt + times[0])
                middle = _pitch_at(ramps, run, sample * dt + times[1])
                last = _pitch_at(ramps, run, sample * dt + times[3])
                pitches, winds = (first, middle, middle, last), on_line(wind[run, sample], wind_rate, times)
                if not runge_kutta_step(tables, x, h, pitches, winds, 0.0, scratch):
                    left_tables[run] = True
                _record(grids, outputs, x, last, extremes, run)
