"""Simulates one row: each seed in closed loop up to its trigger, then a shutdown for each set of pitch rates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from polymodels.turbine.closed_loop import NORMAL_SECONDS, TIME_STEP, Fault, Run, run_closed_loop
from polymodels.turbine.gust import OperatingGust
from polymodels.turbine.model import OUTPUTS, Array, TableModel
from polymodels.turbine.pitch_ramp import PitchRamp
from polymodels.turbine.turbulence import turbulent_wind
from polymodels.turbine.wind import estimate_wind
from safety.cases.plan import GRID_LOSS, GUST, RUNAWAY, STOP, Event
from safety.cases.table import Governing, Row
from safety.gust.model import RampStart
from safety.supervisor.load import AnySupervisor
from safety.supervisor.trials.protection import assumptions_held, first_trip, follow, spare_steps, states_at

ONSET = 30.0  # s into a run, the fault or the gust begins
WATCHED = 5.0  # s before that, the supervisor's trips count; on standard sensors it settles from the run's start
RUNAWAY_SECONDS = 90.0
GRID_LOSS_DELAY = 0.2  # s from a loss of the grid to the ramp, unless the supervisor is sooner
BY_GRID_LOSS = "grid loss"
MOST_MIXED_STAGES = 3


@dataclass(frozen=True)
class Triggered:
    """An unprotected run, and when and why its ramp starts."""

    seed: int | None
    run: Run
    seconds: float
    start: float | None
    trigger: str | None

    @property
    def since_onset(self) -> float | None:
        return None if self.start is None else round(self.start - ONSET, 9)


def rate_factors(ramp: PitchRamp) -> list[tuple[float, ...]]:
    """The nominal rates, and each mix of the tolerance's ends. With many stages, a mix repeats along them."""
    stages, ends = len(ramp.rates), (1 - ramp.rate_tolerance, 1 + ramp.rate_tolerance)
    mixes = ((mix * stages)[:stages] for mix in product(ends, repeat=min(stages, MOST_MIXED_STAGES)))
    return list(dict.fromkeys([(1.0,) * stages, *mixes]))


def _triggered(model: TableModel, supervisor: AnySupervisor, event: Event, seed: int | None) -> Triggered:
    onset, delay = ONSET + event.moment, supervisor.timing.trigger_delay
    if event.case in (GRID_LOSS, GUST):
        fault, seconds = Fault(onset, outage=math.inf), onset + GRID_LOSS_DELAY
        triggers = [(seconds, BY_GRID_LOSS)]
    elif event.case == STOP:
        fault, seconds, triggers = Fault(), onset, [(onset + delay, "emergency stop")]
    else:
        assert event.case == RUNAWAY
        fault, seconds, triggers = Fault(onset, runaway=event.runaway), onset + RUNAWAY_SECONDS, []
    samples = math.ceil(seconds / TIME_STEP) + spare_steps(model, supervisor)
    if seed is None:
        gust = OperatingGust.at(event.wind, 2 * model.turbine.rotor.radius)
        wind = gust.wind(TIME_STEP * np.arange(samples) - ONSET)
    else:
        wind = _turbulence(model, supervisor, event.wind, seed, samples)
    run = run_closed_loop(model, wind, fault)
    if trip := first_trip(model, supervisor, run, seconds, since=ONSET - WATCHED, seed=seed or 0):
        triggers.append((trip.time + delay, f"supervisor: {trip.cause}"))
    return Triggered(seed, run, seconds, *min(triggers, default=(None, None)))


def _turbulence(model: TableModel, supervisor: AnySupervisor, mean: float, seed: int, samples: int) -> Array:
    """The first stretch of the seed's wind in which the estimate is within the bands while the supervisor watches.

    Outside them the supervisor trips, and the fault would never be tried. The turbulence itself is not scaled.
    """
    choices, onset, watched = (round(seconds / TIME_STEP) for seconds in (NORMAL_SECONDS, ONSET, WATCHED))
    wind = turbulent_wind(model, mean, 2 * choices, TIME_STEP, seed)
    estimate = estimate_wind(TIME_STEP * np.arange(len(wind), dtype=float), wind, model.turbine.wind)
    inside = np.any([(band.low < estimate) & (estimate < band.high) for band in supervisor.regions], axis=0)
    strayed = np.cumsum(~inside)
    first = int(np.argmin(strayed[onset:][:choices] - strayed[onset - watched - 1 :][:choices]))
    return wind.take(first + np.arange(samples), mode="wrap")


def turbulent_row(model: TableModel, supervisor: AnySupervisor, event: Event, seeds: int) -> Row:
    return _row(model, supervisor, event, (_triggered(model, supervisor, event, seed) for seed in range(seeds)))


def gust_rows(model: TableModel, supervisor: AnySupervisor, event: Event) -> list[tuple[Row, RampStart]]:
    """The row, with its ramp's start. If the supervisor is sooner than the grid loss, the row without it follows."""
    supervised, rows = _triggered(model, supervisor, event, None), []
    alone = replace(supervised, start=supervised.seconds, trigger=BY_GRID_LOSS)
    for found in [supervised] if supervised.trigger == BY_GRID_LOSS else [supervised, alone]:
        assert found.start is not None and found.since_onset is not None
        pitch = float(np.interp(found.start, found.run.time, found.run.pitch))
        state = tuple(states_at(found.run, np.array([found.start]))[0].tolist())
        rows.append((_row(model, supervisor, event, [found]), RampStart(event.wind, found.since_onset, pitch, state)))
    return rows


def _row(model: TableModel, supervisor: AnySupervisor, event: Event, triggered: Iterable[Triggered]) -> Row:
    runs: list[tuple[dict[str, float], Governing]] = []
    left_tables, early_trips, admitted = False, 0, []
    bounds, broken = dict.fromkeys(OUTPUTS, 0.0), set()
    for found in triggered:
        early_trips += found.since_onset is not None and found.since_onset < supervisor.timing.trigger_delay - 1e-9
        for factors in rate_factors(model.turbine.pitch)[: 1 if found.start is None else None]:
            trace, left = follow(model, found.run, found.seconds, found.start, factors)
            runs.append((trace.peaks, Governing(found.seed, factors, found.trigger, found.since_onset)))
            bounds = {name: max(bound, trace.bounds[name]) for name, bound in bounds.items()}
            broken |= set(trace.broken)
            left_tables |= left
            if found.start is not None and not left:
                admitted.append(assumptions_held(model, supervisor, found.run, found.start, trace.time[-1]))
    worst = {name: max(runs, key=lambda run: run[0][name]) for name in OUTPUTS}
    peaks = {name: worst[name][0][name] for name in OUTPUTS}
    return Row(
        case=event.case,
        event=event.description,
        wind=event.wind,
        peaks=peaks,
        bounds=bounds,
        proved=False,
        basis=f"Simulated only. The wind kept to the envelope's assumptions in {sum(admitted)} of {len(admitted)} "
        "shutdowns.",
        governing={name: worst[name][1] for name in OUTPUTS},
        runs=len(runs),
        broken=[name for name in OUTPUTS if name in broken],
        left_tables=left_tables,
        early_trips=early_trips,
    )
