"""The matrix inequalities of `safety.turbine.structure`, with the time in the place of the filtered wind.

In each sector the wind is a + b time + off_line w, for a free input w. With s the time scaled to its starting range:

    flow    -dB/dt             >=  z' Q(t) z + the sum of tau_j (e_j's bound - e_j^2) + nu (1 - w^2)
    start   q - share - B      >=  mu (1 - s^2)
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from polymodels.turbine.model import SPEED, STATES, Array
from polymodels.turbine.sectors.gust_system import GustSection
from polymodels.turbine.sectors.sector import Sector
from safety.gust.model import GustBand
from safety.turbine.band import Duty
from safety.turbine.structure import FIRST_STATE, SHARE, STRICT, Structure, square
from solvers.chain import Inequalities, Product

TIME_SCALE = 2.0  # s, about the widest window of time in the gust; it only conditions the program


class SharedDuty(Duty):
    """Its subject is several limits and ranges, joined by "+"."""

    @property
    def sides(self) -> tuple[str, ...]:
        return tuple(side for each in self.subject.split("+") for side in Duty(each, self.sectors, self.degree).sides)


class GustStructure(Structure):
    FURTHER_SCALARS = 1
    band: GustBand

    @property
    def nu(self) -> int:
        return self.layout.starts[-1] + self.layout.scalars - 1

    @cached_property
    def fading(self) -> NDArray[np.int64]:
        """The gust has no budget of energy, so there is no gain."""
        return np.zeros((len(self.sectors), 0), np.int64)

    @cached_property
    def scaling(self) -> Array:
        sizes, centers = np.r_[self.band.sizes, TIME_SCALE], np.zeros(len(STATES) + 1)
        sizes[SPEED] /= 2
        centers[[SPEED, -1]] = self.band.normal.mean[SPEED], self.band.times[1] + TIME_SCALE
        return self.scaled_by(sizes, centers)

    def _wind(self, sector: Sector, one: Array, time: Array, free: Array) -> tuple[Array, Array]:
        assert isinstance(sector.section, GustSection)
        level, slope = sector.section.line
        return level * one + slope * time + sector.section.off_line * free, one

    def _wind_bound(self, one: Array, free: Array) -> tuple[NDArray[np.intp], Array]:
        return np.array([self.nu]), np.tile(square(free) - square(one), (len(self.sectors), 1, 1, 1))

    def _starts(self) -> list[Inequalities]:
        """In (1, u, s), where the states are the centre plus a factor times u, and q = |u|^2."""
        band, rows = self.band, np.eye(len(STATES) + 2)
        one, u, s = rows[0], rows[FIRST_STATE:-1], rows[-1]
        factor = band.design_radius * np.linalg.cholesky(band.normal.covariance[:-1, :-1])
        states = np.outer(band.normal.mean[:-1], one) + factor @ u
        time = np.mean(band.times) * one + np.ptp(band.times) / 2 * s
        left = self.scaling @ np.vstack([one, states[self.states], time])
        stages, count = len(self.starting), self.degree + 1
        right = np.tile(-np.eye(count)[..., None, None] * left, (stages, 1, 1, 1, 1))
        start = Inequalities(
            0,
            np.tile(u.T @ u - STRICT * rows, (stages, count, 1, 1)),
            (Product(0, np.tile(left, (stages, 1, 1)), right),),
            np.array([self.mu, self.layout.width + SHARE]),
            np.tile([square(s) - square(one), -square(one)], (stages, count, 1, 1, 1)),
        )
        return [start]
