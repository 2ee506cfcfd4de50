"""From an unprotected run to the supervisor's first trip, and from there through the shutdown."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polymodels.turbine.allowance import keys_of, limit_shares, widened
from polymodels.turbine.closed_loop import TIME_STEP, Run, measured_signals
from polymodels.turbine.estimator.sensors import sensor_readings, with_noise
from polymodels.turbine.model import OUTPUTS, Array, TableModel
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.simulate import shutdown, steps_to_feather
from polymodels.turbine.wind import estimate_wind, spent_energy
from safety.supervisor import Supervisor
from safety.supervisor.load import AnySupervisor

if TYPE_CHECKING:
    from safety.supervisor.standard.runtime import History, StandardSupervisor


class Trip(NamedTuple):
    time: float
    cause: str


@dataclass(frozen=True)
class Trace:
    """`shares` has a column for each of OUTPUTS."""

    time: Array
    wind: Array
    pitch: Array
    shares: Array
    bounds: dict[str, float]  # like `peaks`, with the model allowance added, and the worst blade if it has a limit
    broken: list[str]

    @property
    def peaks(self) -> dict[str, float]:
        return dict(zip(OUTPUTS, np.abs(self.shares).max(axis=0).tolist(), strict=True))


def spare_steps(model: TableModel, supervisor: AnySupervisor) -> int:
    """How much longer a run's wind must last, for the slowest shutdown that is triggered at its very end."""
    slowest = 1 - model.turbine.pitch.rate_tolerance
    longest = steps_to_feather(model, model.pitch_grid[0], TIME_STEP, slowest) + 2
    return longest + math.ceil(supervisor.timing.trigger_delay / TIME_STEP)


def sample_times(supervisor: AnySupervisor, since: float, until: float) -> Array:
    step = supervisor.timing.sample_time or TIME_STEP
    return (step * np.arange(math.ceil(since / step), math.ceil(until / step), dtype=float)).round(9)


def states_at(run: Run, times: Array) -> Array:
    return np.column_stack([np.interp(times, run.time, column) for column in run.states.T])


def ideal_readings(model: TableModel, run: Run, times: Array) -> dict[str, Array]:
    """The supervisor's inputs, from perfect sensors."""
    signals = measured_signals(model, states_at(run, times), np.interp(times, run.time, run.pitch))
    estimate = estimate_wind(run.time, run.wind, model.turbine.wind)
    return signals | {"wind_estimate": np.interp(times, run.time, estimate)}


def watch(
    model: TableModel, supervisor: StandardSupervisor, run: Run, until: float, seed: int
) -> tuple[Array, History]:
    """The times of the samples from the run's start, and what the supervisor makes of their noisy readings."""
    times = sample_times(supervisor, 0, until)
    pitch, torque, wind = (np.interp(times, run.time, each) for each in (run.pitch, run.torque, run.wind))
    readings = sensor_readings(model, times, states_at(run, times), pitch, torque, wind)
    return times, supervisor.run(with_noise(readings, supervisor.timing.sample_time, np.random.default_rng(seed)))


def first_trip(
    model: TableModel, supervisor: AnySupervisor, run: Run, until: float, since: float = 0.0, seed: int = 0
) -> Trip | None:
    """The first sample between these times that the supervisor refuses. `seed` chooses standard sensors' noise."""
    if isinstance(supervisor, Supervisor):
        samples = sample_times(supervisor, since, until)
        codes = supervisor.evaluate(ideal_readings(model, run, samples))
    else:
        samples, history = watch(model, supervisor, run, until, seed)
        codes = np.where(samples >= since, history.codes, 0)
    refused = np.flatnonzero(codes)
    return Trip(float(samples[refused[0]]), supervisor.causes[codes[refused[0]]]) if len(refused) else None


def follow(
    model: TableModel, run: Run, seconds: float, start: float | None, rate_factors: ArrayLike = 1.0
) -> tuple[Trace, bool]:
    """The run until `start`, then its shutdown; and whether either left the model's tables.

    The true pitch rates are the nominal ones times `rate_factors`: one number, or one for each stage.
    """
    before = run.time < (seconds if start is None else start)
    left_tables = not run.inside[before].all()
    before[1:] &= np.logical_and.accumulate(run.inside)[:-1]  # beyond the tables the model means nothing
    time, states, pitch = run.time[before], run.states[before], run.pitch[before]
    if start is not None and not left_tables:
        pitch0 = np.interp(start, run.time, run.pitch)
        after = start + TIME_STEP * np.arange(steps_to_feather(model, pitch0, TIME_STEP, rate_factors) + 1)
        x0, wind = states_at(run, after[:1]), np.interp(after, run.time, run.wind)
        stop = shutdown(model, x0, pitch0, wind, TIME_STEP, keep_states=True, rate_factors=rate_factors)
        assert stop.states is not None and stop.pitch is not None
        time, states, pitch = np.r_[time, after], np.r_[states, stop.states[0]], np.r_[pitch, stop.pitch[0]]
        left_tables = bool(stop.left_tables[0])
    felt = np.interp(time, run.time, run.wind)
    return _trace(model.turbine, time, felt, pitch, model.output(states, pitch)), left_tables


def _trace(turbine: Turbine, time: Array, wind: Array, pitch: Array, outputs: Array) -> Trace:
    """The plant is the model, so it needs no allowance. But a single blade is known only by its allowance."""
    shares = outputs / [getattr(turbine.limits, name) for name in OUTPUTS]
    least, most = outputs.min(axis=0), outputs.max(axis=0)
    bounds = dict(zip(OUTPUTS, limit_shares(turbine, least, most).tolist(), strict=True))
    broken = []
    for k, name in enumerate(OUTPUTS):
        reached = [np.abs(shares[:, k]).max()]
        for key in keys_of(turbine, name)[1:]:  # the worst blade's, if it has a limit
            reached.append(np.abs(widened(turbine, key, (least[k], most[k]))).max() / getattr(turbine.limits, key))
        if max(reached) >= 1:
            broken.append(name)
    return Trace(time, wind, pitch, shares, bounds, broken)


def assumptions_held(model: TableModel, supervisor: AnySupervisor, run: Run, start: float, end: float) -> bool:
    """Whether the wind of this shutdown meets the assumptions of a band that its start is in."""
    settings = model.turbine.wind
    during = (run.time >= start - TIME_STEP / 2) & (run.time <= end + TIME_STEP)
    time, wind = run.time[during], run.wind[during]
    estimate = estimate_wind(run.time, run.wind, settings)[during]
    spent = spent_energy(time, wind, estimate, settings.time_constant)
    bands = [settings.at(round((each.low + each.high) / 2, 6)) for each in supervisor.regions]
    return any(
        abs(estimate[0] - band.center) <= band.half_width + band.estimate_error
        and (spent <= band.energy + band.power * (time - time[0])).all()
        and np.abs(wind - band.center).max() <= band.excursion
        for band in bands
    )
