"""The bounds of `enclosure` again, in exact arithmetic.

The tables, and their grids, are the binary fractions that their doubles hold. A sector's numbers are the decimals
that they print as, as in the polynomial system.
"""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from polymodels.polynomial import rational
from polymodels.turbine.model import Array, TableModel
from polymodels.turbine.sectors.enclosure import (
    SPANS,
    Axis,
    Misses,
    along_axes,
    axes_of,
    bounds_cover,
    fitted_accelerations,
    off_the_lines,
    to_bernstein,
)
from polymodels.turbine.sectors.sector import FORCED, Sector
from polymodels.turbine.wind import WindBand

TABLE_BITS = 40  # each load is rounded down to this many, and one unit is added to the error
decimals = np.vectorize(rational, [object])
binary = np.vectorize(lambda value: fmpq(*float(value).as_integer_ratio()), [object])


def encloses_exactly(model: TableModel, sector: Sector, band: WindBand) -> bool:
    arrays: dict[str, Any] = {name: decimals(value) for name, value in vars(sector).items() if name != "section"}
    exact = Sector(sector.section, **arrays)
    return bounds_cover(exact, _misses(model, exact, _axes(model, sector, band)))


def _axes(model: TableModel, sector: Sector, band: WindBand) -> list[Axis]:
    grids, axes = (model.pitch_grid, model.speed_grid, model.wind_grid), []
    for grid, rough, (low, high), (first, last) in zip(
        grids, axes_of(model, sector.section, band), sector.section.box(band).values(), SPANS, strict=True
    ):
        nodes = slice(max(rough.nodes.start - 1, 0), rough.nodes.stop + 1)  # a rounded end may fall a cell short
        near = binary(grid[nodes]).tolist()
        corners = [low, *(node for node in near if low < node < high), high]
        weights = np.full((len(corners), len(near)), fmpq(0))
        for row, corner in zip(weights, corners, strict=True):
            k = min(max(sum(node <= corner for node in near) - 1, 0), len(near) - 2)
            row[k + 1] = min(max((corner - near[k]) / (near[k + 1] - near[k]), 0), 1)  # past its grid it is constant
            row[k] = 1 - row[k + 1]
        axes.append(Axis(nodes, weights, first + (np.array(corners) - low) * (last - first) / (high - low)))
    return axes


def _whole(matrix: Array) -> tuple[Any, Any]:
    """Integers and their one denominator, which multiply far faster than fractions."""
    return fmpq_mat(matrix.tolist()).numer_denom()


def _misses(model: TableModel, sector: Sector, axes: list[Axis]) -> Misses:
    pitch, speed, wind = axes
    to_modes = np.array(fmpq_mat(sector.shapes.tolist()).inv().tolist())
    fit = np.tensordot(to_modes, fitted_accelerations(sector), 1)
    powers = [axis.scaled[:, None] ** np.arange(n).astype(object) for axis, n in zip(axes, fit.shape[1:], strict=True)]

    values = model.loads[speed.nodes, wind.nodes, pitch.nodes]
    exponents = np.frexp(np.abs(values).max(axis=(0, 1, 2)))[1] - TABLE_BITS
    units = to_modes @ binary(model.gain[FORCED, :]) * binary(np.ldexp(1.0, exponents))  # by mode and load
    floors = np.floor(np.ldexp(values, -exponents)).astype(np.int64).transpose(2, 3, 0, 1)
    (rows, row_scale), (columns, column_scale) = _whole(speed.weights), _whole(wind.weights.T)
    tables = [rows * fmpz_mat(table.tolist()) * columns for node in floors for table in node]
    (left, left_scale), (right, right_scale) = _whole(powers[1]), _whole(powers[2].T)

    def at_corners(mode: int, corner: int) -> Any:
        """The most of |table - fit| over the corners at one pitch."""
        middle, scale = _whole(np.tensordot(powers[0][corner], fit[mode], 1))
        shares = np.outer(pitch.weights[corner], units[mode]).ravel() / (row_scale * column_scale)
        factors, denominator = _whole(np.r_[shares, fmpq(-1, scale * left_scale * right_scale)][None])
        terms = zip(factors.entries(), [*tables, left * middle * right], strict=True)
        first, *others = (factor * matrix for factor, matrix in terms if factor)
        return fmpq(max(map(abs, sum(others, first).entries())), denominator)

    loads = np.array([max(at_corners(mode, c) for c in range(len(pitch.scaled))) for mode in range(len(fit))])
    loads += np.abs(units).sum(axis=1)
    for k, axis in enumerate(axes, 1):
        if (count := fit.shape[k]) > 2:
            bend = np.moveaxis(np.moveaxis(fit, k, -1)[..., 2:] * [j * (j - 1) for j in range(2, count)], -1, k)
            greatest = np.abs(along_axes(bend, list(map(_to_bernstein, bend.shape[1:], SPANS)))).max(axis=(1, 2, 3))
            loads += max(b - a for a, b in pairwise(axis.scaled)) ** 2 / 8 * greatest
    lines = (binary(model.linear[pitch.nodes][:, FORCED]), binary(model.outputs[pitch.nodes]))
    return Misses(loads, *off_the_lines(sector, to_modes, pitch, *lines))


def _to_bernstein(count: int, span: tuple[int, int]) -> Array:
    return np.asarray(
        to_bernstein(count, *span).astype(object) * [fmpq(1, math.comb(count - 1, j)) for j in range(count)]
    )
