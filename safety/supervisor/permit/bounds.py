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
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polymodels.turbine.band_tables import significant
from polymodels.turbine.model import Array
from safety.checking.permit_problem import WIDTH
from safety.supervisor.permit.forms import (
    above_both,
    greatest_over,
    line_above,
    mean_of,
    nearest_approach,
    positive_part,
    transposed,
)

STRICT = 2e-6  # every matrix keeps this far from singular: a hundred times what rounding moves it
STRICT_SHARE = 0.999  # of a multiplier, is counted on for the same reason
# The rest were tuned on the built-in turbine, and decide only how much room is lost.
MOST_DEGREE = 10  # in time
SETTLING_ROUNDS, OVERSHOOT = 40, 1.1
CAUTIONS = (1.0, 2.0, 5.0, 20.0)  # factors on the inputs' multipliers, tried in turn; a long horizon needs more than 1
BROAD_SHARE, BROAD_RADIUS = 0.1, 2.5  # real operation is not normal, so points all around count too
CURVATURE_FACTOR = 1.5  # with 1, W can come near to escaping to infinity within the horizon
BLENDS = (0.0, 0.5, 0.75, 0.9, 0.96)  # tried: the weight of the bounds on fewer variables, which are tighter in those
_rounded = np.vectorize(significant, [float])


class NoBound(Exception):
    """The message says why."""


@dataclass(frozen=True)
class Task:
    """Forms are over 1 and the variables that the barrier needs, and then any inputs. See `permit_problem.Cell`."""

    name: str
    barrier: Array  # by Bernstein coefficient across, and sector
    rates: Array  # by end of the sector, and sector
    bounds: Array  # by sector and bounded input
    errors: Array  # each is >= 0 at the estimator's error; the last bounds every variable
    usual: Array  # by knot: 1 and the variables in normal operation, from 1 and standard normal ones
    horizon: float
    energy: float
    power: float

    @property
    def size(self) -> int:
        return self.barrier.shape[-1]


class Bound(NamedTuple):
    line: Array  # by end and sector
    ahead: Array  # by Bernstein coefficient in time, end and sector
    gains: Array  # by sector
    input_multipliers: Array  # by sector and bounded input
    error_multipliers: Array  # by error's bound, end and sector
    test: Array  # by knot


def needed_size(size: int, rates: Array, bounds: Array) -> int:
    """The least count of first variables, from `size` on, that the others neither drive nor bound the inputs of."""
    while size < WIDTH:
        driving = rates[..., :size, :].any(axis=(0, 1, 2))
        if not (driving[size:WIDTH].any() or bounds[:, driving[WIDTH + 1 :], size:WIDTH].any()):
            break
        size += 1
    return size


def find_bound(task: Task) -> Bound:
    ends = line_above(task.barrier, task.usual[1:])
    rough = _tuned(task, np.concatenate([ends[0], ends[1, -1:]]))
    return _tuned(task, rough.test)


def _tuned(task: Task, guide: Array) -> Bound:
    """For the points at which `guide`, a form for each knot, is nearest to normal operation."""
    broad = task.usual * np.r_[1, np.full(task.size - 1, BROAD_RADIUS)]
    near = nearest_approach(guide, task.usual)
    moments = (1 - BROAD_SHARE) * near @ transposed(near) + BROAD_SHARE * broad @ transposed(broad)
    at_knots, unit = np.linalg.cholesky(moments), STRICT * np.eye(task.size)
    # W is taken at true states, which the error and the inputs move far where normal operation is narrow.
    middle = (moments[:-1] + moments[1:]) / 2
    sizes = _input_sizes(task, np.linalg.cholesky(middle))
    moved, error = task.horizon * task.rates[0, :, :, task.size :] * sizes[:, None], _error_axes(task.errors[-1])[2]
    within = np.linalg.cholesky(middle + moved @ transposed(moved) + error @ error.T)

    line = line_above(task.barrier, within) + 2 * unit
    for caution in CAUTIONS:
        gains, multipliers = _input_multipliers(task, line.mean(axis=0), sizes, within, caution)
        if (ahead := _ahead(task, line, _supply(task, gains, multipliers), within)) is not None:
            break
    else:
        raise NoBound(f"no bound was found on how far the barrier {task.name} can rise in {task.horizon:g} s")
    ahead[..., 0, 0] += gains * task.energy
    error_multipliers, ends = with_error(task, ahead[0], np.array([at_knots[:-1], at_knots[1:]]))
    test = np.concatenate([ends[0, :1], above_both(ends[1, :-1], ends[0, 1:], at_knots[1:-1]), ends[1, -1:]])
    return Bound(line, ahead, gains, multipliers, error_multipliers, test + unit)


def _input_sizes(task: Task, root: Array) -> Array:
    """By sector, the root mean square that each input can have over the horizon."""
    size, gust = task.size, max(task.energy / task.horizon + task.power, 1e-6)
    squares = mean_of(task.bounds[:, :, :size, :size], root[:, None]) + task.bounds[:, :, size, size] * gust
    return np.asarray(np.sqrt(np.c_[np.full(len(squares), gust), squares]))


def _input_multipliers(task: Task, form: Array, sizes: Array, root: Array, caution: float) -> tuple[Array, Array]:
    """An input of size a that the form feels as 2 g u is best charged m (a^2 - u^2) with m = |g| / a.

    More is needed for the form's curvature H, over the horizon: h H <= diag(h sqrt(H_jj) / a_j sum of sqrt(H_kk) a_k).
    """
    size, h = task.size, task.horizon
    gains = task.rates[0, :, :, size:]
    bends = task.bounds[:, :, size, size]
    felt = np.linalg.norm(transposed(gains) @ form @ root, axis=-1) + 1e-4 * np.linalg.norm(gains, axis=1)
    curved = np.sqrt(np.einsum("sij,sik,skj->sj", gains, positive_part(form, root), gains).clip(0))
    each = caution * (felt + CURVATURE_FACTOR * h * curved * (curved * sizes).sum(axis=1, keepdims=True)) / sizes
    multipliers = _rounded(each[:, 1:], 4)
    # The errors' bounds grow with the gust, which its own multiplier must outweigh.
    return _rounded(each[:, 0] + 1.001 * (multipliers * bends).sum(axis=1), 4), multipliers


def _supply(task: Task, gains: Array, multipliers: Array) -> Array:
    """What the multipliers add to dW/dt."""
    supply, inputs = np.einsum("sj,sjvw->svw", multipliers, task.bounds), range(task.size, task.bounds.shape[-1])
    supply[:, 0, 0] += gains * task.power
    supply[:, task.size, task.size] -= gains
    own = supply[:, inputs, inputs]
    supply[:, inputs, inputs] = np.where(own == 0, -1, STRICT_SHARE * own)  # an input with no multiplier has no effect
    return np.asarray(supply)


def _ahead(task: Task, line: Array, supply: Array, root: Array) -> Array | None:
    """W's coefficients C_k, which are found from the horizon backwards. With F(W) the most that W can rise, they need

        k (C_k - C_k-1) + (n - k) (C_k+1 - C_k) >= h F(C_k),   C_k >= C_0 = the line.

    Each condition but the last gives the next coefficient. That one is met by raising C_n until it settles.
    """
    size, unit = task.size, STRICT * np.eye(task.size)
    fastest = np.abs(np.linalg.eigvals(task.rates[0, :, :, :size])).max()
    degree = min(max(math.ceil(1 + 2.5 * task.horizon * fastest), 2), MOST_DEGREE)

    def rise(ends: Array) -> Array:
        moving = np.zeros((3, *supply.shape))
        crossed = (ends[0] @ task.rates[1] + ends[1] @ task.rates[0]) / 2
        moving[:, :, :size] = ends[0] @ task.rates[0], crossed, ends[1] @ task.rates[1]
        return task.horizon * line_above(greatest_over(moving + transposed(moving) + supply, size), root) + unit

    found = [line]
    for k in range(degree):
        step = (rise(found[k]) - k * (found[k] - found[k - 1])) / (degree - k)
        found.append(above_both(line, found[k] + step, root))
    for _ in range(SETTLING_ROUNDS):
        short = rise(found[-1]) - degree * (found[-1] - found[-2])
        if not np.abs(short).max() < 1e6:
            break
        if np.linalg.eigvalsh(short).max() < STRICT / 2:
            return np.array(found[::-1])
        found[-1] = found[-1] + OVERSHOOT / degree * positive_part(short + unit, root)
    return None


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
    chosen = _rounded(np.take_along_axis(tried, costs.argmin(axis=0)[None], 0)[0], 4)
    added = transposed(slopes) @ (slopes / (STRICT_SHARE * chosen[..., None] - curvatures)[..., None])
    added[..., 0, 0] += chosen * level
    return chosen, shift.T @ forms @ shift + added
