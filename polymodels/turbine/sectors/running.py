"""The running turbine near one sector of pitch, as linear dynamics with bounded errors.

It serves for the moment between a sample and the trigger, when the generator may still brake and pitch may move
either way. The bounds are confirmed against the tables in exact arithmetic, and hold between the nodes too.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq_mat

from polymodels.polynomial import rational
from polymodels.turbine.band_tables import significant
from polymodels.turbine.model import LOADS, STATES, Array, TableModel
from polymodels.turbine.sectors.enclosure import covering
from polymodels.turbine.sectors.exact_enclosure import TABLE_BITS, binary, decimals
from polymodels.turbine.sectors.sector import FORCED, MODES, Section
from polymodels.turbine.wind import WindBand

# The rest decide only how tight the bounds are.
# Each mode's error is taken apart from those before it. The fore-aft barriers then meet only the first three.
ERROR_ORDER = tuple(map(MODES.index, ("flap", "speed", "tower", "drivetrain", "edge")))
STRUCTURE_SHARE = 1 / 16  # of a squared error's bound, for what pitch changes in the structure
BENDS = np.r_[0, np.geomspace(0.1, 30, 7)]  # tried: how much a squared error's bound grows at the usual distance
SPARE = 1.002  # covers rounding to 4 digits

rounded = np.vectorize(significant, [float])


@dataclass(frozen=True, eq=False)
class RunningFit:
    """With x the states, T the generator's torque and d = (speed, effective wind, pitch) - origin:

    accelerations = linear x + braking T + affine (1, d) + shapes (errors e),
    e_j^2 <= 1 + bends_j . (d_1^2, d_2^2) + weights_j . x^2.
    """

    origin: Array
    linear: Array
    braking: Array
    affine: Array
    shapes: Array
    errors: Array
    bends: Array
    weights: Array

    def __post_init__(self) -> None:
        modes, states = len(MODES), len(STATES)
        expected = [(3,), (modes, states), (modes,), (modes, 4), (modes, modes), (modes,), (modes, 2), (modes, states)]
        if [each.shape for each in vars(self).values()] != expected:
            raise ValueError("a running fit is misshapen")

    def exact(self) -> RunningFit:
        """Its numbers are the decimals that they print as."""
        return RunningFit(*map(decimals, vars(self).values()))

    def to_json(self) -> dict[str, Any]:
        return {name: value.tolist() for name, value in vars(self).items()}

    @staticmethod
    def from_json(data: dict[str, Any]) -> RunningFit:
        if data.keys() != {each.name for each in fields(RunningFit)}:
            raise ValueError("a running fit has an unknown key, or lacks one")
        return RunningFit(**{name: np.array(value, dtype=float) for name, value in data.items()})


class Surroundings(NamedTuple):
    """Where a fit must hold: in a section of the tube, in the band's winds, and with this much freedom."""

    section: Section
    wind: WindBand
    swing: float  # how far pitch may be outside the section
    torque: float  # the generator's greatest

    def nodes(self, model: TableModel) -> tuple[slice, slice, slice]:
        """Of speed, effective wind and pitch: those of every cell of the tables that can be met."""
        (start, stop), speeds, winds = self.section.box(self.wind).values()
        ranges = {"speed": speeds, "wind": winds, "pitch": (start - rational(self.swing), stop + rational(self.swing))}
        speed, wind, pitch = (
            covering(grid, np.nextafter(float(low), -np.inf), np.nextafter(float(high), np.inf), name)
            for grid, (name, (low, high)) in zip(_grids(model), ranges.items(), strict=True)
        )
        return speed, wind, pitch


def _grids(model: TableModel) -> tuple[Array, Array, Array]:
    return model.speed_grid, model.wind_grid, model.pitch_grid


def fit_running(model: TableModel, around: Surroundings, speed: float, spreads: tuple[float, float]) -> RunningFit:
    """The fit is closest at this speed and the band's centre, and within `spreads` of them in speed and wind."""
    nodes = around.nodes(model)
    origin = rounded([speed, around.wind.center, np.mean(around.section.pitch)], 4)
    axes = [grid[near] - at for grid, near, at in zip(_grids(model), nodes, origin, strict=True)]
    design = np.stack(np.broadcast_arrays(1.0, *np.ix_(*axes)), axis=-1)
    table = model.running.loads[nodes] @ model.gain[FORCED, :].T
    distances = (design[..., 1:3] / spreads) ** 2
    closeness = 1 / (1 + distances.sum(axis=-1, keepdims=True))
    solved = np.linalg.lstsq(*((each * closeness).reshape(closeness.size, -1) for each in (design, table)))[0]
    affine = rounded(solved.T, 6)
    missed = table - design @ affine.T
    shapes = _apart((missed * closeness).reshape(-1, len(MODES)))
    to_errors = np.linalg.inv(shapes).round(14)

    lines = (model.linear[nodes[2]][:, FORCED], model.generator_gain[nodes[2]][:, FORCED])
    linear, braking = (rounded((each.max(axis=0) + each.min(axis=0)) / 2, 7) for each in lines)
    by_state = np.abs(to_errors @ (lines[0] - linear)).max(axis=0)
    by_torque = np.abs((lines[1] - braking) @ to_errors.T).max(axis=0) * around.torque
    squares = (np.abs(missed @ to_errors.T).max(axis=2) + by_torque + 1e-6 * np.abs(table).max(axis=(0, 1, 2))) ** 2

    steps = np.array([np.diff(axis).max() for axis in axes[:2]])
    tried = np.array(list(product(BENDS, repeat=2)))
    growth = 1 + (distances[:, :, 0] - (steps / spreads) ** 2 / 4).reshape(-1, 2) @ tried.T
    levels = (squares.reshape(-1, 1, len(MODES)) / np.maximum(growth, 1e-9)[..., None]).max(axis=0)
    best = (levels * (1 + tried.sum(axis=1, keepdims=True))).argmin(axis=0)
    errors = rounded(SPARE**2 * np.sqrt(levels[best, range(len(MODES))] / (1 - STRUCTURE_SHARE)), 4)
    bends = rounded(tried[best] / np.square(spreads), 4)
    counts = np.count_nonzero(by_state, axis=1)[:, None]
    weights = rounded(SPARE * counts / STRUCTURE_SHARE * (by_state / errors[:, None]) ** 2, 4)
    return RunningFit(origin, linear, braking, affine, shapes, errors, bends, weights)


def _apart(missed: Array) -> Array:
    """Shapes, triangular in ERROR_ORDER, in which these misses are uncorrelated."""
    order = np.ix_(ERROR_ORDER, ERROR_ORDER)
    moments = (missed.T @ missed)[order]
    factor = np.linalg.cholesky(moments + np.diag(1e-4 * np.diag(moments) + 1e-30))
    shapes = np.empty_like(factor)
    shapes[order] = factor / np.diag(factor)
    return np.asarray(rounded(shapes, 4))


def encloses_running(model: TableModel, around: Surroundings, fit: RunningFit) -> bool:
    """Whether the fit's bounds cover the running model. The tables are the binary fractions that their doubles hold.

    An error is at most a + the sum of m_k |x_k|, where a is the loads' and the torque's part. With s the sum of
    m_k^2 / weights_k below 1, Cauchy-Schwarz bounds its square by a^2 / (1 - s) + weights . x^2.

    In a cell of the tables the loads' miss is a weighted mean of that at the corners, so a^2 is at most the same mean
    of the corners' a^2. And that mean of d^2 exceeds d^2 by at most a quarter of the squared side.
    """
    exact, nodes = fit.exact(), around.nodes(model)
    if not ((exact.errors > 0).all() and (exact.bends >= 0).all() and (exact.weights >= 0).all()):
        return False
    to_errors = np.array(fmpq_mat((exact.shapes * exact.errors).tolist()).inv().tolist())
    by_state = np.abs(to_errors @ (binary(model.linear[nodes[2]][:, FORCED]) - exact.linear)).max(axis=0)
    braking = binary(model.generator_gain[nodes[2]][:, FORCED]) - exact.braking
    by_torque = np.abs(braking @ to_errors.T).max(axis=0) * rational(around.torque)
    if ((by_state != 0) & (exact.weights == 0)).any():
        return False
    shares = 1 - (by_state * by_state / np.where(exact.weights > 0, exact.weights, 1)).sum(axis=1)

    values = model.running.loads[nodes]
    exponents = np.frexp(np.abs(values).max(axis=(0, 1, 2)))[1] - TABLE_BITS
    floors = np.floor(np.ldexp(values, -exponents)).astype(np.int64).astype(object)  # each is off by under one unit
    units = to_errors @ binary(model.gain[FORCED, :]) * binary(np.ldexp(1.0, exponents))
    axes = [binary(grid[near]) - at for grid, near, at in zip(_grids(model), nodes, exact.origin, strict=True)]
    for unit, affine, torque, share, bends in zip(
        units, to_errors @ exact.affine, by_torque, shares, exact.bends, strict=True
    ):
        terms = [unit, [affine[0], torque + np.abs(unit).sum()], *map(np.multiply, affine[1:], axes)]
        whole, scale = fmpq_mat([np.concatenate(terms).tolist()]).numer_denom()
        integers = np.array(list(map(int, whole.entries())), object)
        per_load, (level, added), *along = np.split(integers, np.cumsum([len(LOADS), 2, *map(len, axes[:2])]))
        missed = np.abs(floors @ per_load - (level + sum(np.ix_(*along)))).max(axis=2) + added
        growth = [bend * (d * d - np.diff(d).max() ** 2 / 4) for bend, d in zip(bends, axes[:2], strict=True)]
        by_speed, by_wind = ([int((g * share * scale**2).floor()) for g in each] for each in (1 + growth[0], growth[1]))
        if share <= 0 or (missed * missed > np.add.outer(np.array(by_speed, object), np.array(by_wind, object))).any():
            return False
    return True
