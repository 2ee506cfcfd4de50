"""What the search for one barrier's quadratics is given, in floating point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from polymodels.turbine.model import Array
from polymodels.turbine.sectors.running import rounded
from safety.checking.permit_problem import WIDTH

STRICT_SHARE = 0.999  # only this much of a multiplier is counted on, which keeps each matrix away from singular


@dataclass(frozen=True)
class Task:
    """Forms are over 1 and the variables that the barrier needs, and then any inputs. See `permit_problem.Cell`."""

    name: str
    barrier: Array  # by Bernstein coefficient across, and sector
    rates: Array  # by end of the sector, and sector
    bounds: Array  # by sector and bounded input
    errors: Array  # each is >= 0 at the estimator's error; the last bounds every variable
    usual: Array  # by knot: 1 and the variables in normal operation, from 1 and standard normal ones
    horizon: float
    energy: float
    power: float

    @property
    def size(self) -> int:
        return self.barrier.shape[-1]

    @property
    def bends(self) -> Array:
        """By sector and bounded input, how its bound grows with the squared gust."""
        return self.bounds[:, :, self.size, self.size]

    def input_sizes(self, moments: Array) -> Array:
        """By sector, the root mean square that each input can have over the horizon, at points with these moments."""
        gust = max(self.energy / self.horizon + self.power, 1e-6)
        squares = np.einsum("sjvw,svw->sj", self.bounds[..., : self.size, : self.size], moments) + self.bends * gust
        return np.asarray(np.sqrt(np.c_[np.full(len(squares), gust), squares]))

    def multipliers(self, weights: Array) -> tuple[Array, Array]:
        """The gain on the wind's energy, and the other inputs' multipliers, that charge each square with its weight."""
        gains = weights[:, 0] + (weights[:, 1:] * self.bends).sum(axis=1) / STRICT_SHARE
        return rounded(gains, 6), rounded(weights[:, 1:], 6)

    def supply(self, gains: Array, multipliers: Array) -> Array:
        """By sector, the form that the multipliers add to dW/dt."""
        supply, inputs = np.einsum("sj,sjvw->svw", multipliers, self.bounds), range(self.size, self.bounds.shape[-1])
        supply[:, 0, 0] += gains * self.power
        supply[:, self.size, self.size] -= gains
        own = supply[:, inputs, inputs]
        supply[:, inputs, inputs] = np.where(own == 0, -1, STRICT_SHARE * own)  # one with no weight has no effect
        return np.asarray(supply)


def needed_size(size: int, rates: Array, bounds: Array) -> int:
    """The least count of first variables, from `size` on, that the others neither drive nor bound the inputs of."""
    while size < WIDTH:
        driving = np.abs(rates[..., :size, :]).sum(axis=(0, 1, 2)) > 0
        if not (driving[size:WIDTH].any() or bounds[:, driving[WIDTH + 1 :], size:WIDTH].any()):
            break
        size += 1
    return size
