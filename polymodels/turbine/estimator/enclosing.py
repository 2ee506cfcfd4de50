"""Ellipsoids around the estimator's errors, tight in the variables on which the barriers depend most."""

from collections.abc import Mapping

import numpy as np

from polymodels.turbine.band_tables import significant
from polymodels.turbine.estimator.bound import share_of_bound
from polymodels.turbine.estimator_settings import ESTIMATED, ErrorEllipsoid
from polymodels.turbine.model import Array

# What a standard deviation of each error costs, against the filtered wind's. These follow the gradients and curvatures
# of the NREL 5-MW's barriers: the fore-aft ones near rated wind, and torsion and lead-lag in strong wind. They shape
# an ellipsoid, and do not decide what it holds.
FORE_AFT_COSTS = {
    "speed": 0.1,
    "tower": 0.35,
    "tower_rate": 0.2,
    "flap_mode": 0.15,
    "flap_mode_rate": 0.2,
    "pitch": 0.1,
    "filtered_wind": 1.0,
}
WHOLE_COSTS = dict.fromkeys(ESTIMATED, 0.1) | {
    "flap_mode": 0.3,
    "flap_mode_rate": 0.2,
    "torsion": 0.6,
    "torsion_rate": 0.3,
    "edge_mode": 0.2,
    "filtered_wind": 1.0,
}
PITCH_COSTS = {"pitch": 1.0}
# The shape follows the errors' covariance too, by this much, or it would cling to the few that touch it.
_BULK = 4.0
_OUTERMOST, _ROUNDS, _DIGITS = 2000, 150, 4


def error_ellipsoids(errors: Array, margin: float) -> tuple[ErrorEllipsoid, ...]:
    """One for the fore-aft barriers, one for all variables, and an interval for pitch."""
    return tuple(enclosing(errors, costs, margin) for costs in (FORE_AFT_COSTS, WHOLE_COSTS, PITCH_COSTS))


def enclosing(errors: Array, costs: Mapping[str, float], margin: float) -> ErrorEllipsoid:
    """About the least sum of squared, weighted half-extents that holds every row, times `margin`.

    For weighted points, the least trace is that of P proportional to sqrt(S), where S is their covariance under the
    worst distribution on them. That is found by raising the weight of each point by how far out it lies.
    """
    points = errors[:, [ESTIMATED.index(name) for name in costs]]
    unit = np.maximum(points.std(axis=0), 1e-12) / np.array(list(costs.values()))
    scaled = points / unit
    bulk = np.atleast_2d(np.cov(scaled.T)) + 1e-9 * np.eye(len(costs))
    center, shape, outer = scaled.mean(axis=0), bulk, scaled[:0]
    count = min(_OUTERMOST, len(points))
    for _ in range(2):  # the first shape shows which further points are far out
        outer = np.vstack([outer, scaled[np.argpartition(_squares(scaled - center, shape), -count)[-count:]]])
        weights = np.full(len(outer), 1 / len(outer))
        for _ in range(_ROUNDS):
            center = weights @ outer
            values, vectors = np.linalg.eigh((outer - center).T * weights @ (outer - center) + _BULK * bulk)
            shape = vectors * np.sqrt(values) @ vectors.T
            weights *= _squares(outer - center, shape) + 1e-300
            weights /= weights.sum()
    shorten = np.vectorize(lambda value: significant(value, _DIGITS))
    factor, middle = unit[:, None] * np.linalg.cholesky(shape), shorten(unit * center).tolist()
    draft = ErrorEllipsoid(variables=tuple(costs), center=middle, factor=factor.tolist())
    size = margin * max(float(share_of_bound(draft, errors).max()), 1e-3)
    return ErrorEllipsoid(variables=tuple(costs), center=middle, factor=shorten(size * factor).tolist())


def _squares(offsets: Array, shape: Array) -> Array:
    return np.asarray((offsets @ np.linalg.inv(shape) * offsets).sum(axis=1))
