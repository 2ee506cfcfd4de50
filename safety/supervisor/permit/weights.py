"""How much to charge for each input's square, so that a barrier's bound over the horizon is least.

The search is on a stand-in: each sector's middle, and inputs that are held for a few steps. There Riccati's recursion
gives the bound, which is convex in the weights. At the best ones, the worst inputs just use up what they may.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import expm

from polymodels.turbine.model import Array
from safety.supervisor.permit.forms import greatest_over, positive_part, root_of, transposed
from safety.supervisor.permit.task import Task

STEPS, ROUNDS = 4, 12
LEAST_SLOPE = 1e-4  # every input that has an effect gets some weight, or rounding could undo the proof


def input_weights(task: Task, form: Array, starts: Array) -> Array:
    """By sector and input, for a form at the horizon and the second moments of the points at the sample."""
    size, step, sizes = task.size, task.horizon / STEPS, task.input_sizes(starts)
    rates = task.rates.mean(axis=0)
    moves = expm(step * np.pad(rates, [(0, 0), (0, rates.shape[-1] - size), (0, 0)]))[:, :size]
    least = LEAST_SLOPE * np.linalg.norm(rates[..., size:], axis=1) / sizes
    weights = least + 2 * _ample(task, form, starts, sizes)
    cost, used = _tried(task, moves, form, starts, weights)
    boldness = np.full(len(cost), 0.5)  # which would be exact if the form had no curvature
    for _ in range(ROUNDS):
        changed = np.maximum(weights * used.clip(0.05, 20) ** boldness[:, None], least)
        new_cost, new_used = _tried(task, moves, form, starts, changed)
        better = new_cost < cost
        weights[better], cost[better], used[better] = changed[better], new_cost[better], new_used[better]
        boldness = np.where(better, np.minimum(1.2 * boldness, 0.5), boldness / 3)
    return np.asarray(weights)


def _ample(task: Task, form: Array, starts: Array, sizes: Array) -> Array:
    """An input of size a that the form feels as 2 g u is best charged |g| / a.

    More is needed for the form's curvature H, over the horizon: h H <= diag(h sqrt(H_jj) / a_j sum of sqrt(H_kk) a_k).
    """
    gains, root = task.rates[0, :, :, task.size :], root_of(starts)
    felt = np.linalg.norm(transposed(gains) @ form @ root, axis=-1)
    curved = np.sqrt((gains * (positive_part(form, root) @ gains)).sum(axis=1).clip(0))
    return np.asarray((felt + task.horizon * curved * (curved * sizes).sum(axis=1, keepdims=True)) / sizes)


def _tried(task: Task, moves: Array, form: Array, starts: Array, weights: Array) -> tuple[Array, Array]:
    """The bound's mean, which may be infinite, and the share of each input's allowance that the worst inputs use."""
    size, (gains, multipliers) = task.size, task.multipliers(weights)
    supply, bounded, worst = task.horizon / STEPS * task.supply(gains, multipliers), np.full(len(form), True), []
    for _ in range(STEPS):
        joint = transposed(moves) @ form @ moves + supply
        bounded &= np.linalg.eigvalsh(joint[:, size:, size:])[:, -1] < 0
        joint[~bounded] = -np.eye(joint.shape[-1])
        inputs = -np.linalg.solve(joint[:, size:, size:], joint[:, size:, :size])
        worst.append(np.concatenate([np.broadcast_to(np.eye(size), form.shape), inputs], axis=1))
        form = greatest_over(joint, size)
    cost = np.where(bounded, (form * starts).sum(axis=(1, 2)) + gains * task.energy, np.inf)

    moments, mean = starts, np.zeros_like(supply)
    for choice in reversed(worst):
        mean += (joint := choice @ moments @ transposed(choice)) / STEPS
        moments = moves @ joint @ transposed(moves)
    squares = np.diagonal(mean, axis1=1, axis2=2)[:, size:]
    spare = np.einsum("sjvw,svw->sj", task.bounds, mean)
    allowed = np.c_[np.full(len(cost), task.energy / task.horizon + task.power + 1e-6), spare + squares[:, 1:]]
    return cost, np.where(bounded[:, None], squares / allowed, np.inf)
