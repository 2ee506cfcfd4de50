"""One [envelope] table with everything that it leaves open filled in, and how its ellipsoids are measured."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from polymodels.ellipsoid import Ellipsoid
from polymodels.errors import InputError
from polymodels.geometry import natural_scales, working_box
from polymodels.problem import EnvelopeSettings, Objective, Problem
from polymodels.system import Location, Region
from safety.envelopes.centers import admissible, middle, stable_equilibrium
from safety.envelopes.samples import read_samples

REACH = 50  # in half-widths of the working box; it keeps an unbounded optimum finite


@dataclass(frozen=True, eq=False)
class Goal:
    objective: str
    location: str
    guess: Ellipsoid  # for `locked`, the ellipsoid of radius one
    free_center: bool
    others: tuple[Region, ...]  # a union: where the states outside the ellipsoid start
    horizon: Ellipsoid  # no envelope reaches beyond it
    decay: float  # the slowest, at the equilibrium; zero where there is none
    samples: np.ndarray | None = None

    def radius(self, ellipsoid: Ellipsoid) -> float:
        return math.sqrt(self.guess.matrix[0, 0] / ellipsoid.matrix[0, 0])

    def covered(self, ellipsoid: Ellipsoid) -> float:
        assert self.samples is not None
        return float(np.mean(levels(ellipsoid, self.samples) <= 1))

    def score(self, ellipsoid: Ellipsoid) -> float:
        """Greater is better. A gain of 0.01 is about 1% in length, or 1% of the samples."""
        if self.objective == "trace":
            return -math.log(np.trace(ellipsoid.matrix)) / 2
        size = log_volume(ellipsoid) / len(ellipsoid.states)
        return self.covered(ellipsoid) + 1e-7 * size if self.objective == "coverage" else size

    def is_capped(self, ellipsoid: Ellipsoid) -> bool:
        """Whether it is so long that the horizon, and not the system, is what ends it."""
        reach = np.abs(ellipsoid.center - self.horizon.center) + half_widths(ellipsoid)
        return bool((reach > 0.5 * half_widths(self.horizon) / math.sqrt(len(reach))).any())

    def measures(self, ellipsoid: Ellipsoid) -> dict[str, Any]:
        size = log_volume(ellipsoid)
        measures = {
            "objective": self.objective,
            "trace": float(np.trace(ellipsoid.matrix)),
            "volume": math.exp(size) if size < 700 else None,
            "capped": self.is_capped(ellipsoid),
        }
        if self.objective == "locked":
            measures["radius"] = self.radius(ellipsoid)
        if self.samples is not None:
            measures |= {"covered": self.covered(ellipsoid), "samples": len(self.samples)}
        return measures


def levels(ellipsoid: Ellipsoid, points: np.ndarray) -> np.ndarray:
    offsets = points - ellipsoid.center
    return np.asarray(((offsets @ ellipsoid.matrix) * offsets).sum(axis=1))


def half_widths(ellipsoid: Ellipsoid) -> np.ndarray:
    unit = 1 / np.sqrt(np.diag(ellipsoid.matrix))
    return np.asarray(unit * np.sqrt(np.diag(np.linalg.inv(ellipsoid.matrix * np.outer(unit, unit)))))


def log_volume(ellipsoid: Ellipsoid) -> float:
    half = len(ellipsoid.states) / 2
    return half * math.log(math.pi) - math.lgamma(half + 1) - float(np.linalg.slogdet(ellipsoid.matrix)[1]) / 2


def read_goal(problem: Problem, settings: EnvelopeSettings, objective: str | None) -> Goal:
    system, states = problem.system, settings.states
    objective = _objective(problem.origin, settings, objective)
    first = next((each for each in system.locations if each.initial), system.locations[0])
    location = first if settings.location is None else system.location(settings.location)
    box = working_box(system, location, natural_scales(system))
    nominal = middle(system, location, box)
    rest = stable_equilibrium(location, system.states, nominal, box)
    if rest is None and len(states) < len(system.states):
        rest = stable_equilibrium(location, states, nominal, box)
    point, decay = rest or (nominal, 0.0)
    center = np.array([point[x] for x in states])
    half = np.array([(box[x][1] - box[x][0]) / 2 for x in states])
    matrix = np.diag(half**-2)
    samples = None if settings.samples is None else read_samples(settings.samples, states)
    if samples is not None and objective == "locked":
        center = samples.mean(axis=0)
        matrix = _precision(samples, settings) if settings.shape is None else matrix
    if samples is not None and objective == "coverage":
        center = _typical(samples, location, point, states, half, center)
    if settings.shape is not None and objective == "locked":
        matrix = np.array([[float(entry) for entry in row] for row in settings.shape])
    if settings.center is not None:
        center = np.array([float(value) for value in settings.center])
    return Goal(
        objective,
        location.name,
        Ellipsoid.near(states, center, matrix),
        settings.center is None and objective in ("volume", "coverage"),
        _others(location, set(states), set(system.states) - set(states)),
        Ellipsoid.near(states, center, np.diag((REACH * half) ** -2)),
        decay,
        samples,
    )


def _objective(origin: str, settings: EnvelopeSettings, asked: str | None) -> str:
    objective = asked or settings.objective or "trace"
    if objective not in get_args(Objective):
        raise InputError(f"unknown objective {objective!r}; choose from {', '.join(get_args(Objective))}")
    if objective == "coverage" and settings.samples is None:
        raise InputError(f"{origin}: envelope: the objective 'coverage' needs samples")
    if objective == "locked" and settings.samples is None and settings.shape is None:
        raise InputError(f"{origin}: envelope: the objective 'locked' needs a shape, or samples to take it from")
    return objective


def _precision(samples: np.ndarray, settings: EnvelopeSettings) -> np.ndarray:
    """The inverse of the samples' covariance."""
    if len(samples) > samples.shape[1] and np.ptp(samples, axis=0).all():
        spread = samples.std(axis=0, ddof=1)
        correlation = np.atleast_2d(np.corrcoef(samples.T))
        if np.linalg.eigvalsh(correlation)[0] > 1e-8:
            return np.asarray(np.linalg.inv(correlation) / np.outer(spread, spread))
    raise InputError(f"{settings.samples}: the samples do not spread in every direction, so they give no shape")


def _typical(
    samples: np.ndarray,
    location: Location,
    point: dict[str, float],
    states: tuple[str, ...],
    half: np.ndarray,
    fallback: np.ndarray,
) -> np.ndarray:
    """The safe sample nearest to the median of the safe ones."""
    good = admissible(location, point | dict(zip(states, samples.T, strict=True)))
    safe = samples[np.broadcast_to(good, len(samples))]
    if not len(safe):
        return fallback
    return np.asarray(safe[np.argmin((((safe - np.median(safe, axis=0)) / half) ** 2).sum(axis=1))])


def _others(location: Location, spanned: set[str], left: set[str]) -> tuple[Region, ...]:
    if not left:
        return ((),)
    faces = tuple(g for g in location.domain.values() if g.variables & left)
    given = [tuple(g for g in region if not g.variables <= spanned) for region in location.initial.values()]
    return tuple(dict.fromkeys(tuple(dict.fromkeys((*region, *faces))) for region in given or [()]))
