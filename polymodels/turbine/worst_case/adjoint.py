"""One shutdown on the table model, and the exact gradient of its final state's weighted sum.

`forward` is the method of `integration`, laid out for `backward` to retrace: it keeps the loads' slopes at each
stage. It only steers the search; what the search reports as a violation is run again by `simulate`.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodels.turbine.compiling import cached_njit
from polymodels.turbine.integration import STAGE_OFFSETS, STAGE_WEIGHTS, tables_of
from polymodels.turbine.model import SPEED, TOWER_RATE, Array, TableModel


class Dynamics(NamedTuple):
    """x' = M(pitch) (x, loads), with the nonzero entries of M = [A G] listed at each pitch node."""

    grids: Array  # For speed, wind and pitch: the first node, and nodes per unit.
    loads: Array  # Pitch first, so that one run reads nearby memory.
    rows: np.ndarray
    columns: np.ndarray
    entries: Array
    stages: Array  # Each stage's last pitch, and its true rate.


def dynamics_of(model: TableModel, rate_factor: float = 1.0) -> Dynamics:
    gain = np.broadcast_to(model.gain, (len(model.linear), *model.gain.shape[-2:]))
    matrix = np.concatenate([model.linear, gain], axis=2)
    rows, columns = np.nonzero(matrix.any(axis=0))
    return Dynamics(
        tables_of(model).grids,
        np.ascontiguousarray(model.loads.transpose(2, 0, 1, 3)),
        rows.astype(np.uint32),
        columns.astype(np.uint32),
        np.ascontiguousarray(matrix[:, rows, columns]),
        np.column_stack([model.turbine.pitch.ends, rate_factor * np.array(model.turbine.pitch.rates)]),
    )


@cached_njit(inline="always")
def pitch_after(stages: Array, pitch: float, time: float) -> float:
    for stage in range(len(stages) - 1):
        spent = min(time, max(stages[stage, 0] - pitch, 0.0) / stages[stage, 1])
        pitch += stages[stage, 1] * spent
        time -= spent
    return pitch + stages[-1, 1] * time


@cached_njit()
def steps_in(duration: float, dt: float) -> int:
    return max(math.ceil(duration / dt - 1e-9), 0)


@cached_njit(inline="always")
def _locate(position: float, nodes: int) -> tuple[int, float, bool]:
    inside = 0 <= position <= nodes - 1
    if not inside:
        position = nodes - 1.0 if position > 0 else 0.0
    cell = min(int(position), nodes - 2)
    return cell, position - cell, inside


@cached_njit(fastmath={"contract"})
def forward(
    dynamics: Dynamics, x0: Array, pitch0: float, duration: float, wind: Array, dt: float
) -> tuple[Array, Array]:
    """The state after `duration` by Runge-Kutta, and the loads' slopes in speed and wind at each stage."""
    grids, loads, rows, columns, entries, stages = dynamics
    count = loads.shape[3]
    slopes = np.empty((steps_in(duration, dt), 4, 2, count))
    x, probe, rate, change = x0.copy(), np.zeros(9 + count), np.zeros(9), np.zeros(9)
    for step in range(len(slopes)):
        h = min(dt, duration - step * dt)
        for stage in range(4):
            t = STAGE_OFFSETS[stage] * h
            for n in range(9):
                probe[n] = x[n] + t * rate[n]
                rate[n] = 0.0
            effective = wind[step] + (wind[step + 1] - wind[step]) * t / dt - probe[TOWER_RATE]
            pitch = pitch_after(stages, pitch0, step * dt + t)
            i, u, speed_inside = _locate((probe[SPEED] - grids[0, 0]) * grids[0, 1], loads.shape[1])
            j, v, wind_inside = _locate((effective - grids[1, 0]) * grids[1, 1], loads.shape[2])
            k, w, _ = _locate((pitch - grids[2, 0]) * grids[2, 1], loads.shape[0])
            for n in range(count):
                corner = (1 - w) * loads[k, i, j, n] + w * loads[k + 1, i, j, n]
                by_speed = (1 - w) * loads[k, i + 1, j, n] + w * loads[k + 1, i + 1, j, n] - corner
                by_wind = (1 - w) * loads[k, i, j + 1, n] + w * loads[k + 1, i, j + 1, n] - corner
                opposite = (1 - w) * loads[k, i + 1, j + 1, n] + w * loads[k + 1, i + 1, j + 1, n]
                twist = opposite - corner - by_speed - by_wind
                probe[9 + n] = corner + u * by_speed + v * (by_wind + u * twist)
                slopes[step, stage, 0, n] = (by_speed + v * twist) * grids[0, 1] * speed_inside
                slopes[step, stage, 1, n] = (by_wind + u * twist) * grids[1, 1] * wind_inside
            for n in range(len(rows)):
                rate[rows[n]] += ((1 - w) * entries[k, n] + w * entries[k + 1, n]) * probe[columns[n]]
            for n in range(9):
                change[n] += STAGE_WEIGHTS[stage] * h * rate[n]
        for n in range(9):
            x[n] += change[n]
            change[n] = 0.0
    return x, slopes


@cached_njit(fastmath={"contract"})
def backward(
    dynamics: Dynamics, weights: Array, pitch0: float, duration: float, slopes: Array, dt: float
) -> tuple[Array, Array]:
    """The gradient of `weights` times `forward`'s state, in the start and in each wind sample it used."""
    grids, loads, rows, columns, entries, stages = dynamics
    count = loads.shape[3]
    by_state, by_wind = weights.copy(), np.zeros(len(slopes) + 1)
    by_probe, by_rate, change = np.zeros(9 + count), np.zeros(9), np.zeros(9)
    for step in range(len(slopes) - 1, -1, -1):
        h = min(dt, duration - step * dt)
        later = 0.0
        for stage in range(3, -1, -1):
            t = STAGE_OFFSETS[stage] * h
            for n in range(9):
                by_rate[n] = STAGE_WEIGHTS[stage] * h * by_state[n] + later * by_probe[n]
            for n in range(9 + count):
                by_probe[n] = 0.0
            pitch = pitch_after(stages, pitch0, step * dt + t)
            k, w, _ = _locate((pitch - grids[2, 0]) * grids[2, 1], loads.shape[0])
            for n in range(len(rows)):
                by_probe[columns[n]] += ((1 - w) * entries[k, n] + w * entries[k + 1, n]) * by_rate[rows[n]]
            by_effective = 0.0
            for n in range(count):
                by_probe[SPEED] += slopes[step, stage, 0, n] * by_probe[9 + n]
                by_effective += slopes[step, stage, 1, n] * by_probe[9 + n]
            by_probe[TOWER_RATE] -= by_effective
            by_wind[step] += by_effective * (1 - t / dt)
            by_wind[step + 1] += by_effective * t / dt
            for n in range(9):
                change[n] += by_probe[n]
            later = t
        for n in range(9):
            by_state[n] += change[n]
            change[n] = 0.0
    return by_state, by_wind
