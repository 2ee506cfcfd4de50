"""A static nonlinear subsystem, and the supply rates that it keeps nonnegative.

Its signals z(t, s, u) are polynomials on the unit box. A supply rate is a quadratic form z' Q(t) z, with Q linear in
t and given by its two ends. That it is nonnegative at a point is linear in Q: a cut for the master.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from solvers import bernstein
from solvers.chain import Array, by_entry

# Tuned on the turbine's barriers: with these, the master's first answer is within about 1% of the best.
FIRST_CUTS = (13, 19)  # along s and u
CROWDING = 0.3  # of the cuts towards the box's faces, from 0 for even steps to 1 for Chebyshev's
NEW_CUTS, MOST_SPLITS = 8, 40
JOINT_PARTS = (1, 2, 2)


@dataclass(frozen=True, eq=False)
class Supplier:
    """`signals` holds their Bernstein coefficients, by stage, signal, t, s and u."""

    signals: Array

    @cached_property
    def _degrees(self) -> list[int]:
        """Of a supply rate, along each axis."""
        t, s, u = (2 * (count - 1) for count in self.signals.shape[2:])
        return [t + 1, s, u]

    def _on_grid(self, axes: list[Array]) -> Array:
        values = self.signals
        for axis in axes:
            values = np.moveaxis(values, 2, -1) @ bernstein.basis(values.shape[2] - 1, axis).T
        return np.moveaxis(values, 1, -1)

    def _slopes_on(self, axes: list[Array], weights: list[Array]) -> Array:
        """By stage: the slopes in Q of these combinations, along each axis, of a rate's values on the grid."""
        slopes = _slopes(self._on_grid(axes), axes[0][:, None, None])
        for matrix in weights:
            slopes = np.moveaxis(np.tensordot(slopes, matrix, (1, 1)), -1, 3)
        return slopes.reshape(len(slopes), -1, slopes.shape[-1])

    def first_cuts(self) -> Array:
        """Cuts on a grid, with a cushion: they ask it of a spline's control points, which lie below its dips."""
        axes, weights = [bernstein.nodes(self._degrees[0])], [bernstein.from_values(self._degrees[0])]
        for steps in (np.linspace(0, 1, count) for count in FIRST_CUTS):
            ends = steps[::2] + CROWDING * (bernstein.nodes(len(steps) // 2) - steps[::2])
            axes.append(np.interp(steps, steps[::2], ends))
            # A parabola through a, m and b has the control points a, 2 m - (a + b) / 2 and b.
            matrix = np.eye(len(steps))
            for k in range(1, len(steps), 2):
                matrix[k, k - 1 : k + 2] = -0.5, 2, -0.5
            weights.append(matrix)
        return self._slopes_on(axes, weights)

    def sufficient_cuts(self) -> Array:
        """Every Bernstein coefficient on a few parts of the box. A rate that meets them is nonnegative."""
        weights = [
            np.unique(bernstein.parts(degree, count).reshape(-1, degree + 1).round(12), axis=0)
            @ bernstein.from_values(degree)
            for degree, count in zip(self._degrees, JOINT_PARTS, strict=True)
        ]
        return self._slopes_on([bernstein.nodes(degree) for degree in self._degrees], weights)

    def minima(self, rates: Array, tolerance: float) -> list[bernstein.Minimum]:
        """Each stage's subproblem: how low its rate goes. `rates` holds both ends of Q, by stage."""
        axes = [bernstein.nodes(degree) for degree in self._degrees]
        z, t = self._on_grid(axes), axes[0][:, None, None]
        first, last = (((z @ rates[:, end, None, None]) * z).sum(axis=-1) for end in (0, 1))
        coefficients = reduce(
            lambda values, degree: np.moveaxis(values, 1, -1) @ bernstein.from_values(degree).T,
            self._degrees,
            (1 - t) * first + t * last,
        )
        return [bernstein.minimum(each, tolerance, MOST_SPLITS, NEW_CUTS) for each in coefficients]

    def cuts_at(self, points: Array) -> Array:
        """By stage, the cuts at that stage's points."""
        t, s, u = (
            bernstein.basis(count - 1, points[..., axis].ravel()).reshape(*points.shape[:2], -1)
            for axis, count in enumerate(self.signals.shape[2:])
        )
        return _slopes(np.einsum("nzabc,npa,npb,npc->npz", self.signals, t, s, u, optimize=True), points[..., 0])


def _slopes(z: Array, t: Array) -> Array:
    squares = by_entry(z[..., :, None] * z[..., None, :])
    return np.concatenate([(1 - t)[..., None] * squares, t[..., None] * squares], axis=-1)
