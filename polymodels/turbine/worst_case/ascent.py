"""Local search for the start and the wind that drive one quantity furthest."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polymodels.turbine.compiling import cached_njit
from polymodels.turbine.integration import mode_frequencies
from polymodels.turbine.model import Array, TableModel
from polymodels.turbine.operation import Normal, lowest_pitch
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.wind import WindBand
from polymodels.turbine.worst_case.adjoint import Dynamics, backward, dynamics_of, forward, pitch_after, steps_in
from polymodels.turbine.worst_case.admissible import Budget, budget_of, shrunk_to_budget, strongest_wind

LONGEST_STEP = 0.05
_MAX_PHASE_STEP = 1.0  # rad of the fastest mode in one step; results that count are simulated more finely
_TOLERANCE = 1e-3

Weights = Callable[[float], Array]  # The quantity's weights on the states, at a pitch.


@dataclass(frozen=True)
class Attempt:
    """A shutdown from `pitch0` that brings the quantity to `value` after `duration`."""

    value: float
    pitch0: float
    duration: float
    direction: Array  # Of the start, in the ellipsoid's slice at pitch0.
    wind: Array
    pull: Array  # The value's gradient in the wind.


class Ascent:
    """The search in one band, with the pitch rates at `rate_factor` times the nominal ones.

    A start pitch fixes the clock, and leaves a convex set to search.
    """

    def __init__(
        self, turbine: Turbine, model: TableModel, normal: Normal, band: WindBand, rate_factor: float = 1.0
    ) -> None:
        self.modes = mode_frequencies(model)
        self.dt = min(LONGEST_STEP, _MAX_PHASE_STEP / float(self.modes.max()))
        self.budget = budget_of(band, self.dt)
        self.center = float(band.center)
        self.rate_factor, self.feather = rate_factor, turbine.pitch.feather
        self.mean_pitch, self.pitch_deviation = float(normal.mean[-1]), math.sqrt(normal.covariance[-1, -1])
        self._lowest = max(lowest_pitch(turbine), float(model.pitch_grid[0]))
        self._dynamics = dynamics_of(model, rate_factor)
        self._stages = self._dynamics.stages.tolist()
        self._mean = normal.mean[:-1]
        self._per_deviation = normal.covariance[:-1, -1] / self.pitch_deviation
        self._factor = np.linalg.cholesky(
            normal.covariance[:-1, :-1] - np.outer(self._per_deviation, self._per_deviation)
        )

    def pitch_range(self, radius: float) -> tuple[float, float]:
        """The start pitches; there are none if the first exceeds the second."""
        span = radius * self.pitch_deviation
        return max(self.mean_pitch - span, self._lowest), min(self.mean_pitch + span, self.feather)

    def time_to(self, pitch: float, pitch0: float) -> float:
        """The seconds that the blades take from `pitch0`."""
        seconds = 0.0
        for end, rate in self._stages:
            seconds += max(min(end, pitch) - pitch0, 0) / rate
            pitch0 = max(pitch0, end)
        return seconds

    def samples_from(self, pitch0: float) -> int:
        """How many samples of wind reach to feather."""
        return steps_in(self.time_to(self.feather, pitch0), self.dt) + 1

    def _slice(self, radius: float, pitch0: float) -> tuple[Array, Array]:
        deviations = (pitch0 - self.mean_pitch) / self.pitch_deviation
        left = math.sqrt(max(radius**2 - deviations**2, 0))
        return self._mean + deviations * self._per_deviation, left * self._factor

    def start(self, radius: float, pitch0: float, direction: Array) -> Array:
        """The state at this pitch; it is on the ellipsoid's boundary if `direction` has length one."""
        middle, axes = self._slice(radius, pitch0)
        return middle + axes @ direction

    def climb(
        self, weights: Weights, radius: float, pitch0: float, duration: float, iterations: int, lean: float
    ) -> Attempt:
        """Climb from a wind that starts at `lean`, from -1 to 1, times the highest admissible one."""
        middle, axes = self._slice(radius, pitch0)
        final = weights(pitch_after(self._dynamics.stages, pitch0, duration))
        value, *found = _climb(
            self._dynamics, self.budget, self.center, final, middle, axes, pitch0, duration, iterations, lean
        )
        return Attempt(value, pitch0, duration, *found)

    def whole_wind(self, attempt: Attempt, samples: int) -> Array:
        """The attempt's wind, continued admissibly to this many samples."""
        wind = np.empty((2, samples))
        used = min(attempt.wind.shape[1], samples)
        wind[:, :used] = attempt.wind[:, :used]
        # The tail holds U at v. Getting there costs a little energy, which the whole then gives back.
        wind[:, used:] = wind[0, used - 1]
        return shrunk_to_budget(wind, self.budget)


@cached_njit()
def _climb(
    dynamics: Dynamics,
    budget: Budget,
    center: float,
    weights: Array,
    middle: Array,
    axes: Array,
    pitch0: float,
    duration: float,
    iterations: int,
    lean: float,
) -> tuple[float, Array, Array, Array]:
    """Conditional gradient: move towards the admissible point that is best for the linearised run."""
    dt = budget.dt
    samples = steps_in(duration, dt) + 1
    direction, pull, wind = np.zeros(9), np.zeros(samples), np.zeros((2, samples))
    if lean:
        wind = abs(lean) * strongest_wind(np.full(samples, lean), budget)
    x, slopes = forward(dynamics, middle, pitch0, duration, center + wind[1], dt)
    first = value = np.sum(weights * x)
    for _ in range(iterations):
        by_state, pull = backward(dynamics, weights, pitch0, duration, slopes, dt)
        best_direction = (axes.T * by_state).sum(axis=1)
        best_direction /= max(math.sqrt(np.sum(best_direction**2)), 1e-300)
        best_wind = strongest_wind(pull, budget)
        gain = 0.0
        for step in (1.0, 0.3):
            new_direction = direction + step * (best_direction - direction)
            new_wind = wind + step * (best_wind - wind)
            x0 = middle + (axes * new_direction).sum(axis=1)
            x, slopes = forward(dynamics, x0, pitch0, duration, center + new_wind[1], dt)
            gain = np.sum(weights * x) - value
            if gain > 0:
                value, direction, wind = value + gain, new_direction, new_wind
                break
        if not gain > _TOLERANCE * (value - first):
            break
    return value, direction, wind, pull
