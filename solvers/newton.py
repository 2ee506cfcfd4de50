"""The monomials that can stand in a sum of squares with a given support.

All of them lie in half the Newton polytope (Reznick), and none is a corner whose square is missing.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from polymodels.polynomial import Monomial, monomial_degree
from solvers.bases import Basis, TooLarge

MAX_CANDIDATES = 50_000
CUT_FROM = 1500  # candidates; with fewer, peeling them off one by one is faster than a linear program


def newton_basis(support: Collection[Monomial], limit: int) -> Basis:
    """Lowest degree first. Raises TooLarge where more than `limit` monomials are needed."""
    # A vertex of a sum of squares' polytope is itself a square, so the squares span all of it.
    roots = [{name: power // 2 for name, power in m} for m in support if not any(power % 2 for _, power in m)]
    if not roots:
        return ()
    names = sorted({name for root in roots for name in root})
    corners = np.array([[root.get(name, 0) for name in names] for root in roots], dtype=np.int32)
    points = _peeled(_within_degrees(corners), corners)
    if len(points) > limit:
        raise TooLarge(f"the squares would need {len(points)} monomials, above the limit of {limit}")
    basis = (tuple((name, power) for name, power in zip(names, row, strict=True) if power) for row in points.tolist())
    return tuple(sorted(basis, key=lambda m: (monomial_degree(m), m)))


def _within_degrees(corners: np.ndarray) -> np.ndarray:
    """The lattice points within the corners' range in each variable, and in each sum of the first few."""
    points = np.zeros((1, 0), dtype=corners.dtype)
    for column, sums in zip(corners.T, corners.cumsum(axis=1).T, strict=True):
        powers = np.arange(column.min(), column.max() + 1, dtype=corners.dtype)
        totals = points.sum(axis=1)[:, None] + powers
        old, new = np.nonzero((sums.min() <= totals) & (totals <= sums.max()))
        if len(old) > MAX_CANDIDATES:
            raise TooLarge(f"the squares would be chosen from over {MAX_CANDIDATES} monomials")
        points = np.column_stack([points[old], powers[new]])
    return points


def _peeled(points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Without the points that are neither corners nor midway between two others, until none is left."""
    base = 4 * int(corners.max(initial=0)) + 1  # wide enough for 2a - b to be told from any point

    def packed(rows: np.ndarray) -> list[int]:
        return [sum(power * base**place for place, power in enumerate(row) if power) for row in rows.tolist()]

    codes, fixed = packed(points), set(packed(corners))
    alive = {code: place for place, code in enumerate(codes)}
    partner: dict[int, int] = {}
    before, cutting = -1, True
    while before != len(alive):
        before = len(alive)
        for code in sorted(alive.keys() - fixed, reverse=True):
            known = partner.get(code)
            if code not in alive or (known is not None and known in alive and 2 * code - known in alive):
                continue
            other = next((each for each in alive if 2 * code - each in alive and each != code), None)
            if other is not None:
                partner[code] = other
                continue
            point = points[alive.pop(code)]
            if cutting and len(alive) > CUT_FROM:
                beyond = np.flatnonzero(_beyond_a_face(point, points, corners))
                cutting = len(beyond) > 0
                for place in beyond:
                    alive.pop(codes[place], None)
    return points[list(alive.values())]


def _beyond_a_face(point: np.ndarray, points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Which points a plane between this one and the corners cuts off."""
    from scipy.optimize import linprog

    # The largest n . (point - centre) with n . (corner - centre) <= 1 is at the face that the ray leaves by.
    centre = corners.mean(axis=0)
    answer = linprog(centre - point, corners - centre, np.ones(len(corners)), bounds=(-1e3, 1e3))
    normal = answer.x if answer.success else np.zeros(len(point))
    return np.asarray(points @ normal > (corners @ normal).max() + 1e-6)
