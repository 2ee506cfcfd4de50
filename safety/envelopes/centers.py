"""Where to centre an ellipsoid when the file does not say."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import root

from polymodels.geometry import Extent, extent
from polymodels.system import Location, System

Point = dict[str, float]
_RANDOM_STARTS = 12


def middle(system: System, location: Location, box: Extent) -> Point:
    """The domain's centre; along an unbounded variable, that of the working box."""
    own = extent([*location.domain.values(), *system.assumptions(location).values()])
    bounded = {name: ends for name, ends in own.items() if math.isfinite(ends[1] - ends[0])}
    return {name: sum(bounded.get(name, ends)) / 2 for name, ends in box.items()}


def admissible(location: Location, point: Mapping[str, Any]) -> Any:
    """Whether the point, which may hold arrays, is in the domain and in no unsafe set."""
    good: Any = np.True_
    for face in location.domain.values():
        good = good & (face(point) >= 0)
    for region in location.unsafe.values():
        good = good & np.any(np.broadcast_arrays(False, *(g(point) < 0 for g in region)), axis=0)
    return good


def stable_equilibrium(
    location: Location, moving: Sequence[str], nominal: Point, box: Extent
) -> tuple[Point, float] | None:
    """A safe rest point of the moving states, the others held at `nominal`, and its slowest rate of decay."""
    origin = np.array([nominal[x] for x in moving])
    half = np.array([(box[x][1] - box[x][0]) / 2 for x in moving])
    field = [location.dynamics[x] for x in moving]
    slopes = [[f.derivative(x) for x in moving] for f in field]

    def at(z: np.ndarray) -> Point:
        return nominal | dict(zip(moving, origin + half * z, strict=True))

    def rates(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        point = at(z)
        jacobian = np.array([[slope(point) for slope in row] for row in slopes], float)
        return np.array([f(point) for f in field], float) / half, jacobian * half / half[:, None]

    starts = [0 * half, -origin / half, *np.random.default_rng(0).uniform(-1, 1, (_RANDOM_STARTS, len(moving)))]
    marginal = None
    with np.errstate(all="ignore"):
        for start in starts:
            z = root(rates, start, jac=True).x
            residual, jacobian = rates(z)
            size = np.abs(jacobian).max()
            if not (np.isfinite(size) and np.abs(residual).max() <= 1e-9 * size and admissible(location, at(z))):
                continue
            point = at(np.where(np.abs(origin / half + z) < 1e-9, -origin / half, z))
            point |= {x: 0.0 for x, h in zip(moving, half, strict=True) if abs(point[x]) < 1e-9 * h}
            decay = -float(np.linalg.eigvals(jacobian).real.max())
            if decay > 1e-9 * size:
                return point, decay
            if decay >= -1e-9 * size:
                marginal = marginal or (point, 0.0)
    return marginal
