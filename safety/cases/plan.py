"""Which events are run in which winds. The cases are read as in DTU's design load basis (report E-0074)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING

from polymodels.errors import InputError

if TYPE_CHECKING:
    from polymodels.turbine.model import TableModel
    from safety.supervisor.runtime import Region

CASES = GRID_LOSS, RUNAWAY, GUST, STOP = ("2.1", "2.2", "2.3", "5.1")
GUST_MOMENTS = (2.45, 4.0, 5.25)  # s into the gust: its first dip, its steepest rise and its top
SLOW_RUNAWAY = math.radians(0.5)  # per second; the fast one is at the pitch drive's top rate
WIND_STEP, AROUND_RATED = 2.0, 2.0  # m/s
MAX_SEEDS, MAX_WINDS = 100, 100


@dataclass(frozen=True)
class Event:
    """One row of the table."""

    case: str
    wind: float
    runaway: float = 0.0  # rad/s
    moment: float = 0.0  # s into the gust

    @property
    def description(self) -> str:
        return {
            GRID_LOSS: "grid loss",
            RUNAWAY: f"pitch runaway at {math.degrees(self.runaway):.3g} deg/s",
            GUST: f"grid loss {self.moment:g} s into the gust",
            STOP: "emergency stop",
        }[self.case]

    @property
    def label(self) -> str:
        return f"{self.case} at {self.wind:g} m/s, {self.description}"


@dataclass(frozen=True)
class Plan:
    """`winds` replaces each case's own. Without `rated_wind`, it is found on the model."""

    cases: tuple[str, ...] = CASES
    winds: tuple[float, ...] = ()
    seeds: int = 6
    cut_in: float = 4.0
    rated_wind: float | None = None
    cut_out: float = 25.0

    def __post_init__(self) -> None:
        if not self.cases or any(case not in CASES for case in self.cases):
            raise InputError(f"--case: choose from {', '.join(CASES)}, not {list(self.cases)!r:.60}")
        if type(self.seeds) is not int or not 1 <= self.seeds <= MAX_SEEDS:
            raise InputError(f"--seeds must be a whole number from 1 to {MAX_SEEDS}, not {self.seeds!r}")
        if len(self.winds) > MAX_WINDS:
            raise InputError(f"--wind: more than the limit of {MAX_WINDS} winds")
        speeds = [("cut-in", self.cut_in), ("cut-out", self.cut_out), *(("wind", each) for each in self.winds)]
        if self.rated_wind is not None:
            speeds.append(("rated-wind", self.rated_wind))
        for option, speed in speeds:
            if not isinstance(speed, Real) or not 0 < speed < 100:
                raise InputError(f"--{option} must be a wind speed above 0 and below 100 m/s, not {speed!r}")


DEFAULT_PLAN = Plan()


def rated_wind(model: TableModel) -> float:
    """The least steady wind, in tenths of a m/s, in which the rotor can give its rated torque at fine pitch.

    A schedule of least pitch that shaves the peak of thrust delays rated power, but is not counted.
    """
    from polymodels.turbine.model import STEADY_WIND_RANGE

    low, high = (round(10 * end) for end in STEADY_WIND_RANGE)
    control = model.turbine.control
    fine = math.radians(min(control.min_pitch_deg))
    for tenths in range(low, high):
        if model.running.loads_at(control.rated_speed, tenths / 10, fine)[0] >= control.rated_torque:
            return tenths / 10
    raise InputError(f"{model.turbine.name}: the rotor never reaches control.rated_torque; give --rated-wind")


def events_of(plan: Plan, model: TableModel, bands: Sequence[Region]) -> tuple[list[Event], list[str]]:
    """The rows, and a note on each case that the bands do not cover in full."""
    rated = plan.rated_wind or rated_wind(model)
    if not plan.cut_in < rated < plan.cut_out:
        raise InputError(
            f"--cut-in {plan.cut_in:g}, the rated wind {rated:g} and --cut-out {plan.cut_out:g} m/s must rise"
        )
    if outside := [wind for wind in plan.winds if not _within(bands, wind)]:
        ranges = ", ".join(f"{band.low:g} to {band.high:g}" for band in bands)
        raise InputError(f"--wind {outside[0]:g} is not inside the certificate's bands: {ranges} m/s")
    events, notes = [], []
    for case in (case for case in CASES if case in plan.cases):
        wanted = sorted(set(map(float, plan.winds))) or _own_winds(case, plan, rated)
        winds = [wind for wind in wanted if _within(bands, wind)]
        if missed := [f"{wind:g}" for wind in wanted if wind not in winds]:
            notes.append(f"case {case} is not run at {', '.join(missed)} m/s, outside the certificate's bands")
        if not winds:
            centers = [round((band.low + band.high) / 2, 6) for band in bands]
            winds = [min(centers, key=lambda center: min(abs(center - wind) for wind in wanted))]
            notes[-1] += f"; {winds[0]:g} m/s stands in"
        rates = (SLOW_RUNAWAY, model.turbine.operating_pitch_rate) if case == RUNAWAY else (0.0,)
        moments = GUST_MOMENTS if case == GUST else (0.0,)
        events += [Event(case, wind, rate, moment) for wind in winds for rate in rates for moment in moments]
    return events, notes


def _within(bands: Sequence[Region], wind: float) -> bool:
    return any(band.low < wind < band.high for band in bands)


def _own_winds(case: str, plan: Plan, rated: float) -> list[float]:
    steps = [plan.cut_in + WIND_STEP * k for k in range(math.ceil((plan.cut_out - plan.cut_in) / WIND_STEP))]
    if case == GRID_LOSS:
        winds = [*steps, rated]
    elif case == RUNAWAY:
        winds = [rated, *(wind for wind in steps if wind > rated)]
    else:
        winds = [rated - AROUND_RATED, rated, rated + AROUND_RATED]
    return sorted({round(wind, 6) for wind in (*winds, plan.cut_out) if plan.cut_in <= wind <= plan.cut_out})
