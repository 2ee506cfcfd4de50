"""Faults in closed loop: unprotected, with a plain overspeed trip, and with the supervisor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.closed_loop import NORMAL_SECONDS, TIME_STEP, Fault, Run, run_closed_loop
from polymodels.turbine.controller import tower_frequency
from polymodels.turbine.model import Array, TableModel
from polymodels.turbine.turbulence import turbulent_wind
from polymodels.turbine.wind import estimate_wind
from safety.supervisor import Supervisor
from safety.supervisor.load import AnySupervisor
from safety.supervisor.timing import IDEAL, STANDARD
from safety.supervisor.trials.protection import (
    Trace,
    Trip,
    assumptions_held,
    first_trip,
    follow,
    ideal_readings,
    sample_times,
    spare_steps,
    watch,
)

EVENT_TIME, FAULT_SECONDS = 30.0, 90.0
GUST_AMPLITUDE = 3.0  # m/s
_BAND_FILL = 0.98  # the estimate stays just short of the bands' ends, where the supervisor trips
_ESTIMATOR_ROOM = 0.5  # m/s more for standard sensors, whose estimate is off by up to 0.4 m/s in such a wind


@dataclass(frozen=True)
class Situation:
    name: str
    fault: Fault
    gusts: bool = False
    seconds: float = FAULT_SECONDS


NORMAL = Situation("normal operation", Fault(), seconds=NORMAL_SECONDS)
GUST_TRAIN = Situation("gust train", Fault(EVENT_TIME), gusts=True)
SITUATIONS = (
    NORMAL,
    Situation("pitch runaway", Fault(EVENT_TIME, runaway=math.radians(0.5))),
    GUST_TRAIN,
    Situation("generator loss", Fault(EVENT_TIME, outage=1.5)),
    Situation("runaway and generator loss", Fault(EVENT_TIME, runaway=math.radians(4), outage=math.inf)),
)


@dataclass(frozen=True)
class Outcome:
    """One situation under one protection, to feather if it trips. `peaks` are shares of the limits."""

    situation: str
    protection: str
    trip_time: float | None
    cause: str | None
    peaks: dict[str, float]
    broken: list[str]
    wind_assumptions_held: bool | None  # during the shutdown
    left_tables: bool
    bounds: dict[str, float]  # like `peaks`, with the allowances added


@dataclass(frozen=True)
class Comparison:
    turbine: str
    wind: float
    seed: int
    turbulence_scale: float
    overspeed: float
    timing: dict[str, Any]
    event_time: float
    outcomes: list[Outcome]
    sensors: str = IDEAL
    armed_time: float | None = None  # with standard sensors; None if it was not armed when the faults began
    notes: list[str] = field(default_factory=list)

    @property
    def protected(self) -> bool:
        """Whether the supervisor kept every limit, and did not trip without a fault."""
        return not any(
            each.broken or each.left_tables or (each.trip_time is not None and each.trip_time < self._onset(each))
            for each in self.outcomes
            if each.protection == "supervisor"
        )

    def _onset(self, outcome: Outcome) -> float:
        return math.inf if outcome.situation == NORMAL.name else self.event_time

    def to_json(self) -> dict[str, Any]:
        return {"format": "featherline-closed-loop", "version": 1, "protected": self.protected, **asdict(self)}


def compare(
    model: TableModel,
    supervisor: AnySupervisor,
    mean: float,
    seed: int,
    overspeed: float,
    situations: Sequence[Situation] = SITUATIONS,
) -> tuple[Comparison, list[Trace]]:
    """Every situation in the same turbulence. `overspeed` is the plain trip's level, in rated speeds."""
    turbine = model.turbine
    spare = spare_steps(model, supervisor)
    wind = turbulent_wind(model, mean, round(NORMAL_SECONDS / TIME_STEP) + spare, TIME_STEP, seed)
    time = TIME_STEP * np.arange(len(wind))
    scale = _turbulence_scale(supervisor, estimate_wind(time, wind, turbine.wind), mean)
    wind = mean + scale * (wind - mean)
    gusts = GUST_AMPLITUDE * np.sin(tower_frequency(model) * np.maximum(time - EVENT_TIME, 0))
    outcomes, traces = [], []
    for situation in situations:
        felt = (wind + situation.gusts * gusts)[: round(situation.seconds / TIME_STEP) + spare]
        run = run_closed_loop(model, felt, situation.fault)
        for protection, trip in _trips(model, supervisor, run, situation.seconds, overspeed, seed).items():
            start = None if trip is None else trip.time + supervisor.timing.trigger_delay
            trace, left_tables = follow(model, run, situation.seconds, start)
            held = None
            if start is not None and not left_tables:
                held = assumptions_held(model, supervisor, run, start, trace.time[-1])
            at, cause = trip or (None, None)
            found = trace.peaks, trace.broken, held, left_tables, trace.bounds
            outcomes.append(Outcome(situation.name, protection, at, cause, *found))
            traces.append(trace)
    timing = supervisor.timing.to_json()
    armed = _armed_time(model, supervisor, run, seed)  # the runs are alike up to the faults
    settings = turbine.name, mean, seed, scale, overspeed, timing, EVENT_TIME
    return Comparison(*settings, outcomes, supervisor.sensors, armed), traces


def _armed_time(model: TableModel, supervisor: AnySupervisor, run: Run, seed: int) -> float | None:
    if isinstance(supervisor, Supervisor):
        return None
    times, history = watch(model, supervisor, run, EVENT_TIME, seed)
    return float(times[np.flatnonzero(~history.armed)[-1] + 1]) if history.armed[-1] else None


def _turbulence_scale(supervisor: AnySupervisor, estimate: Array, mean: float) -> float:
    """At most 1, and small enough that the estimate stays in the certified bands: leaving them is a trip."""
    low = high = mean
    for _ in supervisor.regions:
        touching = [each for each in supervisor.regions if each.low <= high and each.high >= low]
        low, high = min([low, *(each.low for each in touching)]), max([high, *(each.high for each in touching)])
    if not low < mean < high:
        bands = ", ".join(f"{each.low:g} to {each.high:g}" for each in supervisor.regions)
        raise InputError(f"--wind {mean:g} is not inside the certificate's bands: {bands} m/s")
    above, below = high - mean, mean - low
    if supervisor.sensors == STANDARD:
        above, below = (max(room - _ESTIMATOR_ROOM, room / 2) for room in (above, below))
    needed = max((estimate.max() - mean) / above, (mean - estimate.min()) / below)
    return min(1.0, float(_BAND_FILL / needed))


def _trips(
    model: TableModel, supervisor: AnySupervisor, run: Run, seconds: float, overspeed: float, seed: int
) -> dict[str, Trip | None]:
    """Each protection's first trip. Nothing acts before it, so one unprotected run serves them all."""
    samples = sample_times(supervisor, 0, seconds)
    speed = ideal_readings(model, run, samples)["rotor_speed"]
    fast = np.flatnonzero(speed > overspeed * model.turbine.control.rated_speed)
    return {
        "none": None,
        "overspeed": Trip(float(samples[fast[0]]), "overspeed") if len(fast) else None,
        "supervisor": first_trip(model, supervisor, run, seconds, seed=seed),
    }
