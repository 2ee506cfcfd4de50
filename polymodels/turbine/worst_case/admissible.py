"""Winds that meet a band's assumptions.

A wind here is a (2, samples) array: the filtered wind v and the rotor wind U, each minus the band's center.
U is linear between samples, and v is the filter's exact response. The admissible ones form a convex set.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodels.turbine.compiling import cached_njit
from polymodels.turbine.model import Array
from polymodels.turbine.wind import WindBand

_ROUNDING_MARGIN = 1 - 1e-9
# The rest decide how strong a wind is found, never whether it is admissible.
_MAX_ITERATIONS = 30
_PRICE_TOLERANCE = 3e-3
_LEAST_PRICE = 1e-4  # For a gradient of unit size; it stands for a budget that is not used up.


class Budget(NamedTuple):
    start: float
    time_constant: float
    energy: float
    power: float
    excursion: float
    dt: float


def budget_of(band: WindBand, dt: float) -> Budget:
    start = band.half_width + band.estimate_error
    return Budget(*map(float, (start, band.time_constant, band.energy, band.power, band.excursion, dt)))


@cached_njit()
def _filter(wind: Array, budget: Budget, energies: Array) -> None:
    """Fill in v from its first value, and each step's integral of (U - v)^2."""
    lag, h = budget.time_constant, budget.dt
    gain = -math.expm1(-h / lag)
    for k in range(wind.shape[1] - 1):
        settled = (wind[1, k + 1] - wind[1, k]) * (lag / h)
        fading = wind[1, k] - wind[0, k] - settled
        wind[0, k + 1] = wind[1, k + 1] - settled - fading * (1 - gain)
        energy = h * settled**2 + lag * gain * fading * (2 * settled + fading * (1 - gain / 2))
        energies[k] = max(energy, 0.0)


@cached_njit()
def _overspend(wind: Array, budget: Budget, energies: Array) -> float:
    """An upper bound on the share of the budget that is spent, at any time, between samples too."""
    spent = worst = 0.0
    for k in range(len(energies)):
        before, after = wind[1, k] - wind[0, k], wind[1, k + 1] - wind[0, k + 1]
        # U - v is monotone in a step, so the running integral rises at most this far above its chord.
        bulge = budget.dt / 4 * max(before**2 - (after**2 if before * after > 0 else 0.0), 0.0)
        allowed = budget.energy + budget.power * budget.dt * k
        worst = max(worst, (spent + bulge) / allowed)
        spent += energies[k]
        worst = max(worst, (spent + bulge) / (allowed + budget.power * budget.dt))
    return worst


@cached_njit()
def shrunk_to_budget(wind: Array, budget: Budget) -> Array:
    """The wind with this U and first v, drawn towards that v as far as the budget requires."""
    wind, energies = wind.copy(), np.empty(wind.shape[1] - 1)
    _filter(wind, budget, energies)
    scale = 1 / math.sqrt(max(1.0, _overspend(wind, budget, energies)))
    return _ROUNDING_MARGIN * (scale * wind + (1 - scale) * wind[0, 0])


@cached_njit(error_model="numpy")
def strongest_wind(gradient: Array, budget: Budget) -> Array:
    """The admissible wind that about maximises `gradient @ U`; it is admissible however well that went.

    Energy has a price at each time. The best wind at given prices and the prices that would spend the budget
    on that wind are found in turn.
    """
    n = len(gradient)
    wind = np.zeros((2, n))
    size = math.sqrt(np.sum(gradient**2) / budget.dt)
    if n < 2 or not 0 < size < np.inf:
        return wind
    pull, prices, energies = gradient / size, np.ones(n - 1), np.empty(n - 1)
    best, best_value = wind.copy(), 0.0
    for iteration in range(_MAX_ITERATIONS):
        switched = _respond(pull, budget, prices, wind, iteration > 0)
        _filter(wind, budget, energies)
        if iteration:
            scale = 1 / math.sqrt(max(1.0, _overspend(wind, budget, energies)))
            value = 0.0
            for k in range(n):
                value += pull[k] * (scale * wind[1, k] + (1 - scale) * wind[0, 0])
            if value > best_value:
                best, best_value = wind.copy(), value
        if _reprice(prices, energies, budget) < _PRICE_TOLERANCE and iteration and not switched:
            break
        if not iteration:
            wind[:] = 0
    return shrunk_to_budget(best, budget)


@cached_njit(error_model="numpy")
def _respond(pull: Array, budget: Budget, prices: Array, wind: Array, clipped: bool) -> bool:
    """Improve U and the first v at these prices; say whether other samples are now at the excursion.

    This is a Riccati sweep that holds U around each sample. Samples that were at the excursion are expected
    to stay there. The value of the future is `slope * v - curvature * v^2 / 2`.
    """
    n, h, lag = len(pull), budget.dt, budget.time_constant
    limit = budget.excursion if clipped else np.inf
    whole, half = -math.expm1(-h / lag), -math.expm1(-h / lag / 2)
    offsets, feedback = np.empty(n), np.empty(n)
    slope = curvature = 0.0
    for k in range(n - 1, -1, -1):
        gain = whole if 0 < k < n - 1 else half
        keep = 1 - gain
        cost = (prices[max(k - 1, 0)] + prices[min(k, n - 2)]) / 2 * lag * gain * (1 - gain / 2)
        force, cross = pull[k] + slope * gain, cost - curvature * keep * gain
        inverse = 1 / (cost + curvature * gain**2)
        offsets[k], feedback[k] = force * inverse, cross * inverse
        slope, curvature = slope * keep, cost + curvature * keep**2
        if abs(wind[1, k]) >= limit:
            slope += cross * wind[1, k]
        else:
            slope += cross * offsets[k]
            curvature -= cross * feedback[k]
    filtered = wind[0, 0] = min(max(slope / max(curvature, 1e-12), -budget.start), budget.start)
    switched = False
    for k in range(n):
        value = min(max(offsets[k] + feedback[k] * filtered, -limit), limit)
        switched |= (abs(value) >= limit) != (abs(wind[1, k]) >= limit)
        wind[1, k] = value
        filtered += (whole if k else half) * (value - filtered)
    return switched


@cached_njit(error_model="numpy")
def _reprice(prices: Array, energies: Array, budget: Budget) -> float:
    """Set the prices that spend the budget if U - v varies inversely with them; return the relative change.

    Budget can be saved but not borrowed, so prices never rise with time: adjacent violators are pooled.
    """
    n = len(prices)
    demand, supply, ends = np.empty(n), np.empty(n), np.empty(n, np.int64)
    top = -1
    for k in range(n):
        wanted = energies[k] * prices[k] ** 2
        given = budget.power * budget.dt + (0.0 if k else budget.energy)
        while top >= 0 and wanted * supply[top] >= demand[top] * given:
            wanted, given, top = wanted + demand[top], given + supply[top], top - 1
        top += 1
        demand[top], supply[top], ends[top] = wanted, given, k + 1
    first, change, total = 0, 0.0, 0.0
    for pool in range(top + 1):
        price = max(math.sqrt(demand[pool] / supply[pool]), _LEAST_PRICE)
        for k in range(first, ends[pool]):
            change += abs(price - prices[k])
            total += price
            prices[k] = price
        first = ends[pool]
    return change / total


def random_pull(rng: np.random.Generator, samples: int, dt: float, resonances: Array) -> Array:
    """A gradient for `strongest_wind` that makes it noise, a resonant sinusoid or a ramp."""
    time = dt * np.arange(samples)
    kind = rng.integers(4)
    if kind == 0:
        return rng.normal(size=samples)
    if kind == 1:
        # Differencing removes the slow part, which would otherwise take the whole budget.
        return np.diff(rng.normal(size=samples - 1), prepend=0, append=0)
    end = rng.uniform(0.1, 1) * time[-1]
    if kind == 2:
        frequency = rng.choice(resonances) * rng.uniform(0.9, 1.1)
        return np.sin(frequency * time + rng.uniform(0, math.tau)) * (time <= end)
    return rng.choice([-1.0, 1.0]) * np.exp(-np.abs(time - end) / rng.uniform(0.3, 3))
