"""Winds that meet a band's assumptions.

A wind here is a (2, samples) array, linear between samples: the filtered part v and the rotor wind U,
each minus the band's center. The admissible ones form a convex set.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from polymodels.turbine.model import Array
from polymodels.turbine.wind import WindBand

_ROUNDING_MARGIN = 1 - 1e-9
_MAX_ITERATIONS = 40
_ENERGY_TOLERANCE = 2e-3


class Budget(NamedTuple):
    start: float
    time_constant: float
    gust_energy: float
    ripple_energy: float
    excursion: float
    dt: float


def budget_of(band: WindBand, dt: float) -> Budget:
    start = band.half_width + band.estimate_error
    bounds = (start, band.time_constant, band.gust_energy, band.ripple_energy, band.excursion, dt)
    return Budget(*map(float, bounds))


@njit(cache=True, inline="always")
def _step_energy(budget: Budget) -> tuple[float, float, float]:
    """(p, q, s): as v goes from a to b in one step, the integral of w^2 is p a^2 + 2 q a b + s b^2."""
    h, decay = budget.dt, 1 / budget.time_constant
    mass = h * decay**2 / 3
    return 1 / h - decay + mass, mass / 2 - 1 / h, 1 / h + decay + mass


@njit(cache=True)
def _energies(wind: Array, budget: Budget) -> tuple[float, float]:
    """The gust energy, and the ripple energy by the trapezoid rule, which never underestimates it."""
    p, q, s = _step_energy(budget)
    gust = ripple = 0.0
    for k in range(wind.shape[1] - 1):
        a, b = wind[0, k], wind[0, k + 1]
        gust += p * a * a + 2 * q * a * b + s * b * b
        ripple += ((wind[1, k] - a) ** 2 + (wind[1, k + 1] - b) ** 2) * budget.dt / 2
    return max(gust, 0.0), ripple


@njit(cache=True)
def shrunk_to_budget(wind: Array, budget: Budget) -> Array:
    """The wind, scaled down as far as the two energies require."""
    gust, ripple = _energies(wind, budget)
    excess = max(1.0, gust / budget.gust_energy, ripple / budget.ripple_energy)
    return wind * (_ROUNDING_MARGIN / math.sqrt(excess))


@njit(cache=True, error_model="numpy")
def strongest_wind(gradient: Array, budget: Budget, prices: Array) -> Array:
    """The admissible wind that about maximises `gradient @ U`; it is admissible however well that went.

    Given a price on each energy, U is v plus a multiple of the gradient, clipped to the excursion, and v
    solves a tridiagonal system. The prices move until both budgets are spent. They are updated in place, to
    start the next call; pass zeros at first.
    """
    n, h = len(gradient), budget.dt
    wind = np.zeros((2, n))
    size = math.sqrt(np.sum(gradient**2) / h)
    if n < 2 or not 0 < size < np.inf:
        return wind
    p, q, s = _step_energy(budget)
    pull = gradient / size
    widths = np.full(n, h)
    widths[0] = widths[-1] = h / 2
    density = pull / widths
    if prices[0] <= 0:
        prices[0], prices[1] = 0.5 / math.sqrt(budget.gust_energy), 1 / math.sqrt(budget.ripple_energy)
    inverse_pivot, load = np.zeros(n + 1), np.zeros(n + 1)
    for iteration in range(_MAX_ITERATIONS):
        gust_price, ripple_price = prices[0], prices[1]
        coupling = gust_price * q
        for k in range(n - 1, -1, -1):
            pivot = gust_price * ((p if k < n - 1 else 0.0) + (s if k else 0.0))
            force = pull[k]
            if abs(wind[1, k]) >= budget.excursion:
                pivot += ripple_price * widths[k]
                force = ripple_price * widths[k] * wind[1, k]
            load[k] = force - coupling * inverse_pivot[k + 1] * load[k + 1]
            inverse_pivot[k] = 1 / max(pivot - coupling**2 * inverse_pivot[k + 1], 1e-12)
        filtered = min(max(load[0] * inverse_pivot[0], -budget.start), budget.start)
        for k in range(n):
            if k:
                filtered = (load[k] - coupling * filtered) * inverse_pivot[k]
            wind[0, k] = filtered
            wind[1, k] = min(max(filtered + density[k] / ripple_price, -budget.excursion), budget.excursion)
        gust, ripple = _energies(wind, budget)
        gust, ripple = math.sqrt(gust / budget.gust_energy), math.sqrt(ripple / budget.ripple_energy)
        if max(abs(gust - 1), abs(ripple - 1)) < _ENERGY_TOLERANCE and iteration:
            break
        prices[0] = max(gust_price * min(max(gust, 0.5), 2.0), 1e-6)
        prices[1] = max(ripple_price * min(max(ripple, 0.5), 2.0), 1e-6)
    return shrunk_to_budget(wind, budget)


def random_pull(rng: np.random.Generator, samples: int, dt: float, resonances: Array) -> Array:
    """A gradient for `strongest_wind` that makes it noise, a resonant sinusoid or a ramp."""
    time = dt * np.arange(samples)
    kind = rng.integers(4)
    if kind == 0:
        return rng.normal(size=samples)
    if kind == 1:
        # Differencing removes the slow part, which would otherwise take the whole gust budget.
        return np.diff(rng.normal(size=samples - 1), prepend=0, append=0)
    end = rng.uniform(0.1, 1) * time[-1]
    if kind == 2:
        frequency = rng.choice(resonances) * rng.uniform(0.9, 1.1)
        return np.sin(frequency * time + rng.uniform(0, math.tau)) * (time <= end)
    return rng.choice([-1.0, 1.0]) * np.exp(-np.abs(time - end) / rng.uniform(0.3, 3))
