"""Worst-case shutdowns on the table model. What the search finds is real; it proves nothing about the rest.

The starts of radius r are the states and pitches within Mahalanobis distance r of normal operation, with
pitch at least `lowest_pitch`. The wind is any that meets the band's assumptions.
A limit is broken, and a share of it is counted, with the model allowance added to the peak.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter

import numpy as np
from scipy.optimize import brentq

from polymodels.turbine.allowance import ReducedLimit, limit_shares, reduced_limit, signs_of
from polymodels.turbine.model import OUTPUTS, STATES, Array, TableModel
from polymodels.turbine.operation import Normal, lowest_pitch
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.simulate import Shutdowns, shutdown
from polymodels.turbine.wind import WindBand
from polymodels.turbine.worst_case.admissible import random_pull, strongest_wind
from polymodels.turbine.worst_case.ascent import Ascent, Attempt, Weights

__all__ = ["Violation", "WorstShutdown", "boundary_trials", "lowest_pitch", "radius_upper", "reach", "worst_shutdowns"]

MAX_RADIUS = 30.0
# The search's effort. These figures have no derivation on record: less of it finds less, and makes no proof wrong.
_FIRST_RADIUS = 10.0
_RADIUS_TOLERANCE = 2e-3
_START_PITCHES = 7
_REACH_PITCHES = 19  # The start pitch sets the phase of the fast modes at a given later pitch.
_DURATIONS = 24
_SCREEN, _REFINE, _POLISH = 1, 3, 20  # Iterations of a climb.
_BATCH = 1000
_value = attrgetter("value")


@dataclass(frozen=True, eq=False)
class Violation:
    """An admissible shutdown that breaks `limit`, reaching `peak`.

    `wind` is linear between samples; `filtered` is the filter's exact response to it, at the samples.
    """

    radius: float
    limit: str
    x0: Array
    pitch0: float
    dt: float
    wind: Array
    filtered: Array
    peak: float
    rate_factor: float = 1.0  # the true pitch rates over the nominal ones
    sign: int = 1  # the side of the limit

    def key_in(self, turbine: Turbine) -> str:
        """The turbine file's key for the limit that is broken."""
        return reduced_limit(turbine, self.limit, self.sign).key


@dataclass(frozen=True, eq=False)
class WorstShutdown:
    """A row per sample. `share` is the targeted output's peak over its limit; infinite if the run left the tables."""

    share: float
    time: Array
    wind: Array
    pitch: Array
    states: Array


@dataclass(frozen=True)
class Side:
    """One side of one limit."""

    output: int
    sign: int
    reduced: ReducedLimit
    weights: Weights


def radius_upper(turbine: Turbine, model: TableModel, normal: Normal, band: WindBand) -> Violation | None:
    """The violation of least radius that is found, up to `MAX_RADIUS` and within the tables."""
    best: Violation | None = None
    ascents = ascents_of(turbine, model, normal, band)
    for survey_radius in (_FIRST_RADIUS, MAX_RADIUS):
        # The second survey looks for other kinds of worst case at the radius that the first one reached.
        survey_radius = best.radius if best else survey_radius
        for ascent in ascents:
            for side, attempt in survey(ascent, sides_of(turbine, model), survey_radius):
                ceiling = best.radius - _RADIUS_TOLERANCE if best else MAX_RADIUS
                if ceiling > 0:
                    best = _least_violation(ascent, model, side, attempt, ceiling) or best
    return best


def reach(
    turbine: Turbine,
    model: TableModel,
    normal: Normal,
    band: WindBand,
    radius: float,
    pitches: Sequence[float] | Array,
    states: Sequence[int] = range(len(STATES)),
) -> tuple[Array, Array]:
    """The least and greatest value found for each state at each pitch; NaN below the lowest start, or if not asked."""
    ascents = ascents_of(turbine, model, normal, band)
    extremes = np.full((2, len(pitches), len(STATES)), np.nan)
    low, high = ascents[0].pitch_range(radius)
    for row, pitch in enumerate(pitches):
        if min(pitch + 1e-12, high) < low:
            continue
        for end, sign in enumerate((-1, 1)):
            for state in states:
                weights = sign * np.eye(len(STATES))[state]
                furthest = max(_furthest(ascent, weights, radius, max(float(pitch), low)) for ascent in ascents)
                extremes[end, row, state] = sign * furthest
    return extremes[0], extremes[1]


def boundary_trials(
    turbine: Turbine, model: TableModel, normal: Normal, band: WindBand, radius: float, count: int, seed: int
) -> Array:
    """Each output's extreme as a share of its limit, for shutdowns from the ellipsoid's boundary.

    The first are the worst cases of the search, about a third are variations on those, and the rest are
    random. Each stage's pitch rate is at an end of its tolerance half the time, and anywhere within it otherwise.
    A run that leaves the tables shows nothing, so its shares are infinite.
    """
    ascents, rng = ascents_of(turbine, model, normal, band), np.random.default_rng(seed)
    found = [(each, attempt) for each in ascents for _, attempt in survey(each, sides_of(turbine, model), radius)]
    if not found:
        raise ValueError(f"no start of radius {radius:g} has an allowed pitch")
    slowest, worst = ascents[0], [attempt for _, attempt in found]
    samples = slowest.samples_from(slowest.pitch_range(radius)[0])
    factors = np.ones((count, len(turbine.pitch.rates)))
    if tolerance := turbine.pitch.rate_tolerance:
        factors += tolerance * rng.uniform(-2, 2, factors.shape).clip(-1, 1)
        factors[: len(found)] = [[each.rate_factor] for each, _ in found[:count]]
    shares = np.empty((count, len(OUTPUTS)))
    for first in range(0, count, _BATCH):
        batch = slice(first, min(first + _BATCH, count))
        trials = [
            worst[n] if n < len(worst) else _random_attempt(slowest, rng, radius, worst) for n in range(count)[batch]
        ]
        x0 = [slowest.start(radius, trial.pitch0, _unit(trial.direction)) for trial in trials]
        wind = [slowest.center + slowest.whole_wind(trial, samples)[1] for trial in trials]
        runs = shutdown(model, x0, [trial.pitch0 for trial in trials], wind, slowest.dt, rate_factors=factors[batch])
        shares[batch] = _shares(turbine, runs)
    return shares


def worst_shutdowns(
    turbine: Turbine, model: TableModel, normal: Normal, band: WindBand, radius: float
) -> dict[str, WorstShutdown]:
    """For each limit, the shutdown from the ellipsoid's boundary that was found to come nearest to it."""
    found = []
    for ascent in ascents_of(turbine, model, normal, band):
        for side, attempt in survey(ascent, sides_of(turbine, model), radius):
            x0 = ascent.start(radius, attempt.pitch0, _unit(attempt.direction))
            wind = ascent.center + ascent.whole_wind(attempt, ascent.samples_from(attempt.pitch0))[1]
            run = shutdown(model, x0, attempt.pitch0, wind, ascent.dt, True, ascent.rate_factor)
            assert run.pitch is not None and run.states is not None
            share = float(_shares(turbine, run)[0, side.output])
            time = ascent.dt * np.arange(len(wind), dtype=float)
            found.append((OUTPUTS[side.output], WorstShutdown(share, time, wind, run.pitch[0], run.states[0])))
    return dict(sorted(found, key=lambda pair: pair[1].share))  # the worse side comes later, and stays


def ascents_of(turbine: Turbine, model: TableModel, normal: Normal, band: WindBand) -> list[Ascent]:
    """One search for each end of the pitch rates' tolerance, the slower first."""
    tolerance = turbine.pitch.rate_tolerance
    return [Ascent(turbine, model, normal, band, factor) for factor in sorted({1 - tolerance, 1 + tolerance})]


def _shares(turbine: Turbine, runs: Shutdowns) -> Array:
    return np.where(runs.left_tables[:, None], np.inf, limit_shares(turbine, runs.minimum, runs.maximum))


def _unit(direction: Array) -> Array:
    length = np.linalg.norm(direction)
    return direction / length if length else np.eye(len(direction))[0]


def sides_of(turbine: Turbine, model: TableModel) -> list[Side]:
    def weights(output: int, sign: int) -> Weights:
        table, grid = sign * model.outputs[:, output], model.pitch_grid

        def at(pitch: float) -> Array:
            position = (pitch - grid[0]) / (grid[1] - grid[0])
            cell = min(int(position), len(grid) - 2)
            return table[cell] + (position - cell) * (table[cell + 1] - table[cell])

        return at

    return [
        Side(output, sign, reduced_limit(turbine, name, sign), weights(output, sign))
        for output, name in enumerate(OUTPUTS)
        for sign in signs_of(name)
    ]


def _polished(ascent: Ascent, weights: Weights, radius: float, attempt: Attempt) -> Attempt:
    """Loads are not monotone in the wind, so a calm and a gusty beginning can end on different summits."""
    climbs = (
        ascent.climb(weights, radius, attempt.pitch0, attempt.duration, _POLISH, lean) for lean in (-1.0, 0.0, 1.0)
    )
    return max(climbs, key=_value)


def _furthest(ascent: Ascent, weights: Array, radius: float, pitch: float) -> float:
    """The greatest weighted sum of the states that is found as the pitch passes `pitch`."""
    low, high = ascent.pitch_range(radius)
    high = min(high, pitch)

    def climb(pitch0: float, iterations: int) -> Attempt:
        return ascent.climb(lambda _: weights, radius, pitch0, ascent.time_to(pitch, pitch0), iterations, 0.0)

    starts, step = np.linspace(low, high, _REACH_PITCHES, retstep=True)
    best = max((climb(pitch0, _SCREEN) for pitch0 in starts), key=_value)
    for _ in range(2):
        step /= 2
        nearby = [pitch0 for pitch0 in (best.pitch0 - step, best.pitch0 + step) if low < pitch0 < high]
        best = max([best, *(climb(pitch0, _SCREEN) for pitch0 in nearby)], key=_value)
    return _polished(ascent, lambda _: weights, radius, best).value


def survey(ascent: Ascent, sides: list[Side], radius: float) -> list[tuple[Side, Attempt]]:
    """The worst attempt on each side of each limit, over start pitch and time; nearest to its limit first."""
    low, high = ascent.pitch_range(radius)
    if low > high:
        return []
    # The drivetrain peaks just after the trigger, so early times are tried more densely.
    fractions = np.linspace(0, 1, _DURATIONS) ** 2
    found = []
    for side in sides:
        screened = (
            ascent.climb(side.weights, radius, pitch0, duration, _SCREEN, 0.0)
            for pitch0 in np.unique(np.linspace(low, high, _START_PITCHES))
            for duration in fractions * ascent.time_to(ascent.feather, pitch0)
        )
        leaders = sorted(screened, key=_value)[-3:]
        found.append((side, max((_refined(ascent, side, radius, a) for a in leaders), key=_value)))
    return sorted(found, key=lambda pair: -float(pair[0].reduced.share(pair[1].value)))


def _refined(ascent: Ascent, side: Side, radius: float, attempt: Attempt) -> Attempt:
    """Pattern search over the start pitch and the time of the peak."""
    low, high = ascent.pitch_range(radius)

    def climb(pitch0: float, duration: float) -> Attempt:
        pitch0 = min(max(pitch0, low), high)
        duration = min(max(duration, 0.0), ascent.time_to(ascent.feather, pitch0))
        return ascent.climb(side.weights, radius, pitch0, duration, _REFINE, 0.0)

    best = climb(attempt.pitch0, attempt.duration)
    pitch_step, time_step = (high - low) / _START_PITCHES, 0.25
    while time_step > 0.01:
        moves = ((pitch_step, 0), (-pitch_step, 0), (0, time_step), (0, -time_step))
        leader = max((climb(best.pitch0 + p, best.duration + t) for p, t in moves), key=_value)
        if not leader.value > best.value + 1e-3 * abs(best.value):
            pitch_step, time_step = pitch_step / 2, time_step / 2
        best = max(best, leader, key=_value)
    return _polished(ascent, side.weights, radius, best)


def _least_violation(
    ascent: Ascent, model: TableModel, side: Side, attempt: Attempt, ceiling: float
) -> Violation | None:
    """Shrink the radius until this kind of attempt only just breaks its limit in the simulator."""
    violations = []

    def excess(radius: float) -> float:
        low, high = ascent.pitch_range(radius)
        if low > high:
            return -1.0
        best = _refined(ascent, side, radius, attempt)
        x0 = ascent.start(radius, best.pitch0, best.direction)
        filtered, wind = ascent.center + ascent.whole_wind(best, ascent.samples_from(best.pitch0))
        run = shutdown(model, x0, best.pitch0, wind, ascent.dt, rate_factors=ascent.rate_factor)
        peak = float((run.maximum if side.sign > 0 else run.minimum)[0, side.output])
        if side.sign * peak > side.reduced.value and not run.left_tables[0]:
            start = (radius, OUTPUTS[side.output], x0, best.pitch0)
            violations.append(Violation(*start, ascent.dt, wind, filtered, peak, ascent.rate_factor, side.sign))
        return float(side.reduced.share(side.sign * peak)) - 1

    if excess(ceiling) > 0 and excess(0.0) <= 0:
        brentq(excess, 0.0, ceiling, xtol=_RADIUS_TOLERANCE, disp=False)
    return min(violations, key=attrgetter("radius"), default=None)


def _random_attempt(ascent: Ascent, rng: np.random.Generator, radius: float, worst: list[Attempt]) -> Attempt:
    """A start and a wind that spends its budget: wholly random, or a worst case with noise on it."""
    low, high = ascent.pitch_range(radius)
    direction = _unit(rng.normal(size=len(STATES)))
    pitch0 = rng.uniform(low, high)
    pull = None
    if rng.random() < 1 / 3:
        origin, noise = worst[rng.integers(len(worst))], rng.random() ** 2
        pitch0 = origin.pitch0 + noise * (pitch0 - origin.pitch0)
        direction = origin.direction + noise * direction
        pull = origin.pull + noise * origin.pull.std() * rng.normal(size=len(origin.pull))
    samples = max(ascent.samples_from(pitch0), 2)
    if pull is None or not pull.any():
        pull = random_pull(rng, samples, ascent.dt, ascent.modes[ascent.modes > 0])
    wind = strongest_wind(pull, ascent.budget)
    return Attempt(math.nan, pitch0, ascent.dt * (len(pull) - 1), direction, wind, pull)
