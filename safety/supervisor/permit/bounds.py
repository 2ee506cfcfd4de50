"""Finds one barrier's quadratics, for all of a band's sectors at once. This only proposes; the checker decides.

In a sector, with the pitch p at the trigger as a parameter, three forms follow from the barrier B. Each is a line in p.

    line    L >= B
    ahead   W(t) >= L + gain * energy up to the horizon, and dW/dt <= gain (gust^2 - power) whatever the inputs do
    test    Q(estimate) >= W(0)(estimate + error) for every error within the bound

So Q <= 0 gives W(t) <= gain * energy, and so B < 0. Each input and the error get a multiplier, and are then maximised
out in closed form. Nothing is solved for but those multipliers, which are set for where normal operation comes nearest.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from polymodels.turbine.model import Array
from polymodels.turbine.sectors.running import rounded
from safety.supervisor.permit.forms import (
    above_both,
    greatest_over,
    line_above,
    mean_of,
    nearest_approach,
    positive_part,
    root_of,
    transposed,
)
from safety.supervisor.permit.task import STRICT_SHARE, Task
from safety.supervisor.permit.weights import input_weights

STRICT = 2e-6  # every matrix keeps this far from singular: a hundred times what rounding moves it
# The rest were tuned on the built-in turbine, and decide only how much room is lost.
MOST_DEGREE = 10  # in time
SETTLING_ROUNDS, OVERSHOOT, ESCAPED = 40, 1.1, 1e6
CAUTIONS = (1.05, 1.25, 1.6, 2.5, 6.0, 20.0)  # factors on the inputs' best weights
BROAD_SHARE, BROAD_RADIUS = 0.35, 3.5  # real operation is not Gaussian, so points all around count too
BLENDS = (0.0, 0.5, 0.75, 0.9, 0.96)  # tried: the weight of the bounds on fewer variables, which are tighter in those


class NoBound(Exception):
    """The message says why."""


class Bound(NamedTuple):
    ahead: Array  # by Bernstein coefficient in time, end and sector
    gains: Array  # by sector
    input_multipliers: Array  # by sector and bounded input
    error_multipliers: Array  # by error's bound, end and sector
    test: Array  # by knot


def find_bound(task: Task) -> Bound:
    # A first guess at the test, with no look-ahead, shows where normal operation comes nearest to it.
    at_knots = np.concatenate([task.barrier[0], task.barrier[-1, -1:]])
    guess = with_error(task, at_knots[None], root_of(_moments(task, at_knots)))[1][0]
    moments, unit = _moments(task, guess), STRICT * np.eye(task.size)
    # W is taken at true states, which the error and the inputs move far where normal operation is narrow.
    error = _error_axes(task.errors[-1])[2]
    starts = (moments[:-1] + moments[1:]) / 2 + error @ error.T
    moved = task.horizon * task.rates[0, :, :, task.size :] * task.input_sizes(starts)[:, None]
    within, roots = root_of(starts + moved @ transposed(moved)), root_of(moments)

    ahead, gains, multipliers = _best_ahead(task, line_above(task.barrier, within) + 2 * unit, starts, within)
    error_multipliers, ends = with_error(task, ahead[0], np.array([roots[:-1], roots[1:]]))
    test = np.concatenate([ends[0, :1], above_both(ends[1, :-1], ends[0, 1:], roots[1:-1]), ends[1, -1:]])
    return Bound(ahead, gains, multipliers, error_multipliers, test + unit)


def _moments(task: Task, forms: Array) -> Array:
    """By knot, the second moments of the points at which normal operation may be refused."""
    broad = task.usual * np.r_[1, np.full(task.size - 1, BROAD_RADIUS)]
    near = nearest_approach(forms, task.usual)
    return (1 - BROAD_SHARE) * near @ transposed(near) + BROAD_SHARE * broad @ transposed(broad)


def _best_ahead(task: Task, line: Array, starts: Array, root: Array) -> tuple[Array, Array, Array]:
    """W, the gains and the multipliers. At the best weights W can be too steep for its degree, so more are tried."""
    weights = input_weights(task, line.mean(axis=0), starts)
    best, chosen, least = np.zeros((_degree(task) + 1, *line.shape)), weights.copy(), np.full(len(weights), np.inf)
    for caution in CAUTIONS:
        gains, multipliers = task.multipliers(caution * weights)
        ahead, settled = _ahead(task, line, task.supply(gains, multipliers), root)
        ahead[..., 0, 0] += gains * task.energy
        cost = np.where(settled, (ahead[0] * starts).sum(axis=(0, 2, 3)), np.inf)
        better = cost < least
        if np.isfinite(least).all() and not better.any():
            break
        best[:, :, better], chosen[better], least[better] = ahead[:, :, better], caution * weights[better], cost[better]
    if np.isinf(least).any():
        raise NoBound(f"no bound was found on how far the barrier {task.name} can rise in {task.horizon:g} s")
    return best, *task.multipliers(chosen)


def _degree(task: Task) -> int:
    """W's degree in time. The recursion below is Taylor's series, and a form rings twice as fast as its states."""
    fastest = np.abs(np.linalg.eigvals(task.rates[0, :, :, : task.size])).max()
    return min(max(math.ceil(1 + 2.5 * task.horizon * fastest), 2), MOST_DEGREE)


def _ahead(task: Task, line: Array, supply: Array, root: Array) -> tuple[Array, NDArray[np.bool_]]:
    """W's coefficients C_k, which are found from the horizon backwards. With F(W) the most that W can rise, they need

        k (C_k - C_k-1) + (n - k) (C_k+1 - C_k) >= h F(C_k),   C_k >= C_0 = the line.

    Each condition but the last gives the next coefficient. For that one C_n is raised, and by sector it may not settle.
    """
    size, unit, degree = task.size, STRICT * np.eye(task.size), _degree(task)

    def rise(ends: Array) -> Array:
        moving = np.zeros((3, *supply.shape))
        crossed = (ends[0] @ task.rates[1] + ends[1] @ task.rates[0]) / 2
        moving[:, :, :size] = ends[0] @ task.rates[0], crossed, ends[1] @ task.rates[1]
        return task.horizon * line_above(greatest_over(moving + transposed(moving) + supply, size), root) + unit

    found = [line]
    for k in range(degree):
        step = (rise(found[k]) - k * (found[k] - found[k - 1])) / (degree - k)
        found.append(above_both(line, found[k] + step, root).clip(-ESCAPED, ESCAPED))
    for _ in range(SETTLING_ROUNDS):
        short = rise(found[-1]) - degree * (found[-1] - found[-2])
        settled = np.linalg.eigvalsh(short).max(axis=(0, 2)) < STRICT / 2
        escaped = np.abs(found).max(axis=(0, 1, 3, 4)) >= ESCAPED
        if (done := settled | escaped).all():
            break
        lift = OVERSHOOT / degree * positive_part(short + unit, root)
        found[-1] = (found[-1] + lift * ~done[:, None, None]).clip(-ESCAPED, ESCAPED)
    return np.array(found[::-1]), settled & ~escaped


def _error_axes(error: Array) -> tuple[float, Array, Array]:
    """An error's bound as level - |u|^2 >= 0, where z + error = shift z + F u. Gives level, shift and F."""
    center = -np.linalg.solve(error[1:, 1:], error[1:, 0])
    shift, factor = np.eye(len(error)), np.zeros((len(error), len(center)))
    shift[1:, 0], factor[1:] = center, np.linalg.cholesky(np.linalg.inv(-error[1:, 1:]))
    return float(error[0, 0] + error[0, 1:] @ center), shift, factor


def with_error(task: Task, forms: Array, root: Array) -> tuple[Array, Array]:
    """A multiplier for each error's bound, and forms that are at least these at every point plus error."""
    blends = np.zeros((len(BLENDS) if len(task.errors) > 1 else 1, len(task.errors)))
    blends[:, 0] = BLENDS[: len(blends)]
    blends[:, -1] += 1 - blends[:, 0]
    tried = (_with_blend(error, forms, root) for error in np.tensordot(blends, task.errors, 1))
    multipliers, raised = map(np.array, zip(*tried, strict=True))
    best = mean_of(raised, root).argmin(axis=0)
    chosen = (best, *np.indices(best.shape))
    return (np.moveaxis(blends[best], -1, 0) * multipliers[chosen]).round(12), raised[chosen]


def _with_blend(error: Array, forms: Array, root: Array) -> tuple[Array, Array]:
    """The best multiplier m, and the most of form(z + e) + m error(e) over all e.

    With F' form F = V diag(c) V' and g = V' F' form shift z, that is

        form(shift z) + m level + the sum of g_i^2 / (m - c_i).
    """
    level, shift, factor = _error_axes(error)
    curvatures, vectors = np.linalg.eigh(factor.T @ forms @ factor)
    slopes = transposed(vectors) @ factor.T @ forms @ shift
    squares, least = ((slopes @ root) ** 2).sum(axis=-1), 1.01 * curvatures.max(axis=-1).clip(0) + 1e-4
    tried = least + np.geomspace(1e-4, 1e3, 120)[:, None, None]
    costs = tried * level + (squares / (tried[..., None] - curvatures)).sum(axis=-1)
    chosen = rounded(np.take_along_axis(tried, costs.argmin(axis=0)[None], 0)[0], 4)
    added = transposed(slopes) @ (slopes / (STRICT_SHARE * chosen[..., None] - curvatures)[..., None])
    added[..., 0, 0] += chosen * level
    return chosen, shift.T @ forms @ shift + added
