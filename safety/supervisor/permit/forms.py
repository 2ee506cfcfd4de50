"""Quadratic forms z' M z with z = (1, variables), in floating point. Leading axes are batches.

Two forms have no least common upper bound. Each function here gives the one whose mean is least over the points that
matter, which it knows by a `root` R of their second moment: the mean of z' M z is the trace of R' M R.
"""

from __future__ import annotations

import numpy as np

from polymodels.turbine.model import Array

BISECTIONS = 30
FARTHEST = 12.0  # standard deviations; a boundary beyond them does not matter


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def root_of(moments: Array) -> Array:
    return np.asarray(np.linalg.cholesky(moments), float)


def mean_of(forms: Array, root: Array) -> Array:
    return np.asarray(((forms @ root) * root).sum(axis=(-1, -2)))


def positive_part(forms: Array, root: Array) -> Array:
    """A form that is at least this one and at least 0."""
    values, vectors = np.linalg.eigh(transposed(root) @ forms @ root)
    back = np.linalg.solve(transposed(root), vectors)
    return np.asarray(back * np.maximum(values, 0)[..., None, :] @ transposed(back))


def above_both(first: Array, second: Array, root: Array) -> Array:
    return first + positive_part(second - first, root)


def line_above(coefficients: Array, root: Array) -> Array:
    """The two ends of a line that is nowhere below a polynomial, whose Bernstein coefficients are on the first axis."""
    ends, lift = coefficients[[0, -1]], np.zeros_like(coefficients[0])
    for k, share in enumerate(np.linspace(0, 1, len(coefficients))[1:-1], 1):
        lift = above_both(lift, coefficients[k] - (1 - share) * ends[0] - share * ends[1], root)
    return np.asarray(ends + lift)


def greatest_over(forms: Array, kept: int) -> Array:
    """The maximum over all variables but the first `kept`, in which the forms must be negative definite."""
    cross = forms[..., kept:, :kept]
    return np.asarray(forms[..., :kept, :kept] - transposed(cross) @ np.linalg.solve(forms[..., kept:, kept:], cross))


def nearest_approach(forms: Array, usual: Array) -> Array:
    """The root for those of the usual points at which a form is about 0.

    The points are `usual` (1, w), with w standard normal. Weighting them by exp(b form) leaves them normal, and b is
    raised until the form's mean is 0. What is least on average there gives the least Chernoff bound on a needless trip.
    """
    whitened = transposed(usual) @ forms @ usual
    values, vectors = np.linalg.eigh(whitened[..., 1:, 1:])
    slopes = (whitened[..., :1, 1:] @ vectors)[..., 0, :]

    def tilted(b: Array) -> tuple[Array, Array]:
        variances = 1 / np.maximum(1 - 2 * b[..., None] * values, FARTHEST**-4)
        return 2 * b[..., None] * slopes * variances, variances

    size = np.abs(whitened).max(axis=(-1, -2))
    low, high = 1e-4 / size, 1e6 / size
    for _ in range(BISECTIONS):
        means, variances = tilted(middle := np.sqrt(low * high))
        squares = means**2 + variances
        value = whitened[..., 0, 0] + (values * squares + 2 * slopes * means).sum(axis=-1)
        beyond = (value > 0) | (squares.sum(axis=-1) > FARTHEST**2)
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    means, variances = tilted(low)
    moved = np.zeros_like(whitened)
    moved[..., 0, 0], moved[..., 1:, :1] = 1, vectors @ means[..., None]
    moved[..., 1:, 1:] = vectors * np.sqrt(variances)[..., None, :]
    return np.asarray(usual @ moved)
