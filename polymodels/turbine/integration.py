"""The compiled Runge-Kutta step on the table model, under both shutdowns and the closed loop.

Numba renews a cached function only when its own file changes: after an edit here, delete the `__pycache__` folders.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.compiling import cached_njit
from polymodels.turbine.model import SPEED, TOWER_RATE, Array, TableModel

# The classical method: where in the step each stage is taken, and its weight.
STAGE_OFFSETS = (0.0, 0.5, 0.5, 1.0)
STAGE_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
SPEED_AXIS, WIND_AXIS, PITCH_AXIS = range(3)
# Steps are split until the fastest mode turns by at most this angle in one. The method then takes about
# 0.6^6 / 144 = 0.03% of that mode's amplitude in a step.
_MAX_PHASE_STEP = 0.6
_MAX_SUBSTEPS = 200

Stages = tuple[float, float, float, float]  # a value at each of STAGE_OFFSETS


class ModelTables(NamedTuple):
    """The arrays of a `TableModel`, in a form that compiled code takes."""

    grids: Array  # by axis: the first node, and nodes per unit
    loads: Array
    linear: Array
    gain: Array
    generator_gain: Array


def tables_of(model: TableModel) -> ModelTables:
    axes = (model.speed_grid, model.wind_grid, model.pitch_grid)
    grids = np.array([(axis[0], (len(axis) - 1) / (axis[-1] - axis[0])) for axis in axes])
    return ModelTables(grids, model.loads, model.linear, model.gain, model.generator_gain)


def mode_frequencies(model: TableModel) -> Array:
    """The magnitudes of A's eigenvalues in rad/s, at every eighth node of pitch."""
    return np.asarray(np.abs(np.linalg.eigvals(model.linear[::8])).ravel())


def substeps_in(model: TableModel, dt: float) -> int:
    """How many Runge-Kutta steps an interval of `dt` takes."""
    substeps = math.ceil(dt * float(mode_frequencies(model).max()) / _MAX_PHASE_STEP)
    if substeps > _MAX_SUBSTEPS:
        raise InputError(f"{model.turbine.name}: a mode is too fast to simulate; check masses and stiffnesses")
    return substeps


@cached_njit(inline="always")
def grid_cell(grids: Array, axis: int, nodes: int, value: float) -> tuple[int, float, bool]:
    """The value's cell, its position there from 0 to 1, and whether it is on the grid; if not, it is clamped."""
    position = (value - grids[axis, 0]) * grids[axis, 1]
    inside = -1e-9 <= position <= nodes - 1 + 1e-9
    if not inside:
        position = nodes - 1.0 if position > 0 else 0.0
    cell = min(int(position), nodes - 2)
    return cell, position - cell, inside


@cached_njit(inline="always")
def stage_times(substep: int, length: float) -> Stages:
    """When the stages of this substep are taken, if each substep has this length."""
    middle = (substep + 0.5) * length
    return substep * length, middle, middle, (substep + 1) * length


@cached_njit(inline="always")
def on_line(start: float, slope: float, times: Stages) -> Stages:
    return start + slope * times[0], start + slope * times[1], start + slope * times[2], start + slope * times[3]


@cached_njit(inline="always")
def runge_kutta_step(
    tables: ModelTables, x: Array, h: float, pitch: Stages, wind: Stages, torque: float, scratch: Array
) -> bool:
    """Advance `x` by `h` in place, and return whether every stage was inside the tables.

    x' = A(pitch) x + G loads(speed, wind - tower_rate, pitch) + generator_gain(pitch) torque. `scratch` is 3 by 9.
    """
    grids, loads, linear, gain, generator_gain = tables
    probe, rate, change = 0, 1, 2  # the rows of scratch
    inside = True
    for n in range(9):
        scratch[rate, n] = scratch[change, n] = 0.0
    for stage in range(4):
        for n in range(9):
            scratch[probe, n] = x[n] + STAGE_OFFSETS[stage] * h * scratch[rate, n]
        i, u, speed_inside = grid_cell(grids, SPEED_AXIS, loads.shape[0], scratch[probe, SPEED])
        j, v, wind_inside = grid_cell(grids, WIND_AXIS, loads.shape[1], wind[stage] - scratch[probe, TOWER_RATE])
        k, w, pitch_inside = grid_cell(grids, PITCH_AXIS, loads.shape[2], pitch[stage])
        inside &= speed_inside and wind_inside and pitch_inside
        for row in range(9):
            total = 0.0
            for column in range(9):
                total += ((1 - w) * linear[k, row, column] + w * linear[k + 1, row, column]) * scratch[probe, column]
            scratch[rate, row] = total
        for n in range(loads.shape[3]):
            load = 0.0
            for a in range(2):
                for b in range(2):
                    weight = (u if a else 1 - u) * (v if b else 1 - v)
                    load += weight * ((1 - w) * loads[i + a, j + b, k, n] + w * loads[i + a, j + b, k + 1, n])
            for row in range(9):
                scratch[rate, row] += gain[row, n] * load
        if torque:
            for n in range(9):
                scratch[rate, n] += torque * ((1 - w) * generator_gain[k, n] + w * generator_gain[k + 1, n])
        for n in range(9):
            scratch[change, n] += STAGE_WEIGHTS[stage] * h * scratch[rate, n]
    for n in range(9):
        x[n] += scratch[change, n]
    return inside
