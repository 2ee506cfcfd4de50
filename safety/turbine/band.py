"""One wind band's polynomial model, and the duties that its barriers share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from polymodels.ellipsoid import Ellipsoid
from polymodels.turbine.allowance import reduced_limit, signs_of
from polymodels.turbine.model import OUTPUTS, SPEED, STATES, TOWER_RATE, Array
from polymodels.turbine.operation import Normal
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.sector import FORCED, Sector
from polymodels.turbine.sectors.system import ENVELOPE_STATES, nominal_rate, sides_of
from polymodels.turbine.wind import WindBand
from safety.execution.cache import content_key

# The barriers that keep a run within the tube, and the faces of each.
RANGES = {"speed_range": ("speed.max", "speed.min"), "fore_aft_range": ("tower_rate.max", "tower_rate.min")}
# Each barrier's first degree in pitch: the least with which it seldom binds on the built-in turbine.
DEGREES = dict.fromkeys(OUTPUTS, 1) | dict.fromkeys(RANGES, 2) | {"torsion": 2, "lead_lag": 2, "tower": 3}
HIGHEST_DEGREE = 3
# The rotor forgets its speed, so one barrier for a long stop must grow exponentially along it. Each stretch of at
# least this many seconds gets its own; the IEA 15-MW's stop of 40 s is proved with these, and not with one.
SPEED_STRETCH = 9.0


@dataclass(frozen=True)
class Duty:
    """What one barrier rules out: both sides of a limit or of the tube, in these sectors."""

    subject: str  # a limit or a range
    sectors: range
    degree: int
    whole: bool = True  # whether these are all the sectors

    @property
    def name(self) -> str:
        """The barrier's. A trip is named after its first word."""
        return self.subject if self.whole else f"{self.subject} {self.sectors[0] + 1}-{self.sectors[-1] + 1}"

    @property
    def sides(self) -> tuple[str, ...]:
        return RANGES.get(self.subject) or tuple(sides_of(self.subject))

    def eased(self, pressure: Sequence[float]) -> list[Duty]:
        """Easier duties that do the same: with a higher degree, or else with half of the `pressure` each.

        An output swings towards its limit several times, and one quadratic fits badly between all those peaks.
        """
        if self.degree < HIGHEST_DEGREE:
            return [replace(self, degree=HIGHEST_DEGREE)]
        if len(self.sectors) < 2:
            return []
        middle = 1 + int(np.abs(np.cumsum(pressure)[:-1] - sum(pressure) / 2).argmin())
        return [replace(self, sectors=part, whole=False) for part in (self.sectors[:middle], self.sectors[middle:])]


@dataclass(frozen=True, eq=False)
class Band:
    turbine: Turbine
    wind: WindBand
    normal: Normal
    design_radius: float
    sizes: Array  # each state's usual magnitude in a shutdown
    sectors: Sequence[Sector]

    def ellipsoid(self, radius: float) -> Ellipsoid:
        return Ellipsoid.near(ENVELOPE_STATES, self.normal.mean, np.linalg.inv(self.normal.covariance) / radius**2)

    def duty(self, subject: str) -> Duty:
        return Duty(subject, range(len(self.sectors)), DEGREES[subject])

    def limits_of(self, subject: str) -> list[tuple[float, float]]:
        """Each side's limit and allowance, for a cache key. A range has none."""
        sides = [reduced_limit(self.turbine, subject, sign) for sign in signs_of(subject) if subject in OUTPUTS]
        return [(each.limit, each.allowance) for each in sides]

    def range_duties(self) -> list[Duty]:
        """Those that keep a run within the tube."""
        speed, fore_aft = map(self.duty, RANGES)
        elapsed = np.cumsum(self.stays)
        count = max(int(elapsed[-1] / SPEED_STRETCH), 1)
        edges = np.unique([0, *np.searchsorted(elapsed, elapsed[-1] * np.arange(1, count) / count), len(elapsed)])
        return [*(replace(speed, sectors=range(*ends), whole=count == 1) for ends in pairwise(edges)), fore_aft]

    @cached_property
    def stays(self) -> Array:
        """The seconds in each sector at the nominal pitch rate."""
        pitches = [each.section.pitch for each in self.sectors]
        return np.array([np.ptp(pitch) / nominal_rate(self.turbine, pitch) for pitch in pitches])

    def states_for(self, subject: str) -> list[int]:
        """The states that the subject depends on, those that the loads do, and all that drive them."""
        needed = np.isin(range(len(STATES)), (SPEED, TOWER_RATE))
        if subject in OUTPUTS:
            needed |= np.any([each.outputs[:, OUTPUTS.index(subject)] for each in self.sectors], axis=(0, 1))
        drives = np.eye(len(STATES), dtype=bool)
        drives[range(1, len(STATES), 2), range(2, len(STATES), 2)] = True
        drives[FORCED, :] |= np.any([each.linear for each in self.sectors], axis=(0, 1))
        return np.flatnonzero(needed @ np.linalg.matrix_power(drives, len(STATES))).tolist()

    @cached_property
    def starting(self) -> range:
        """The sectors that the design ellipsoid meets, with a little to spare for rounding."""
        reach = (1 + 1e-6) * self.design_radius * math.sqrt(self.normal.covariance[-1, -1])
        return range(sum(each.section.pitch[0] <= self.normal.mean[-1] + reach for each in self.sectors))

    @cached_property
    def key(self) -> str:
        """Identifies the model, which the limits have no part in."""
        sections = [vars(each.section) for each in self.sectors]
        return content_key(without_limits(self.turbine), self.wind.center, self.design_radius, sections)


def without_limits(turbine: Turbine) -> dict[str, Any]:
    return turbine.model_dump(mode="json", exclude={"limits", "allowance", "name"})
