"""A supervisor as plain data, and its evaluation. `c_source` does the same operations in the same order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polymodels.errors import InputError
from safety.supervisor.timing import Timing

Array = NDArray[np.float64]
Codes = NDArray[np.int32]
Terms = tuple[tuple[int, float], ...]  # (index of a monomial, coefficient)

RUN, INVALID_INPUT, NO_BAND, OUTSIDE_DOMAIN, ASSUMPTION_BROKEN = range(5)
FIXED_CAUSES = ("run", "invalid input", "wind out of every band", "outside the domain", "an assumption is broken")
CHUNK = 1 << 16


@dataclass(frozen=True)
class Check:
    """Passes if max(a + b w + c w^2) + relative * size + absolute <= 0.

    a, b, c are the `parts`; w is anywhere within the cell's `spread` of the last scaled variable; `size` is the
    same polynomial with every term made positive.
    """

    code: int
    parts: tuple[Terms, Terms, Terms]
    relative: float
    absolute: float

    def passes(self, monomials: list[Array], middle: Array, spread: float) -> NDArray[np.bool_]:
        values, sizes = np.zeros((2, 3, len(middle)))
        for value, size, terms in zip(values, sizes, self.parts, strict=True):
            for index, coefficient in terms:
                term = coefficient * monomials[index]
                value += term
                size += np.abs(term)
        a, b, c = values
        slope, reach = np.abs(b + 2 * c * middle), np.abs(middle) + spread
        peaked = slope < -2 * c * spread
        rise = np.where(peaked, slope * (slope / np.where(peaked, -4 * c, 1)), (slope + c * spread) * spread)
        size = sizes[0] + (sizes[1] + sizes[2] * reach) * reach
        return np.asarray(a + (b + c * middle) * middle + rise + (self.relative * size + self.absolute) <= 0)


@dataclass(frozen=True)
class Cell:
    """One location of one claim. It applies in the box [low, high], and scales by (variable - center) * scale."""

    name: str
    low: tuple[float, ...]
    high: tuple[float, ...]
    center: tuple[float, ...]
    scale: tuple[float, ...]
    spread: float
    products: tuple[tuple[int, int], ...]  # monomial 0 is 1; monomial k + 1 is (earlier monomial) * (variable)
    checks: tuple[Check, ...]

    def codes(self, points: Array) -> Codes:
        """The code of the first check that fails, for each column."""
        scaled = (points - np.array(self.center)[:, None]) * np.array(self.scale)[:, None]
        monomials = [np.ones(points.shape[1])]
        for earlier, variable in self.products:
            monomials.append(monomials[earlier] * scaled[variable])
        codes = np.zeros(points.shape[1], np.int32)
        for check in reversed(self.checks):
            codes[~check.passes(monomials, scaled[-1], self.spread)] = check.code
        return codes


@dataclass(frozen=True)
class Region:
    """One claim. It applies while the last input is in [low, high]."""

    low: float
    high: float
    cells: tuple[Cell, ...]


@dataclass(frozen=True)
class Observer:
    """States from measured signals, by a sparse matrix that is interpolated over pitch.

    The inputs are the signals, then pitch and the wind estimate, which pass through.
    """

    first_pitch: float
    nodes_per_radian: float
    entries: tuple[tuple[int, int], ...]  # (state, signal)
    table: tuple[tuple[float, ...], ...]  # for each node, the value of each entry
    limits: tuple[float, ...]  # a signal of larger magnitude is outside every domain

    def points(self, inputs: Array) -> Array:
        count, last, table = len(self.limits), len(self.table) - 1, np.array(self.table).T
        position = np.clip((inputs[count] - self.first_pitch) * self.nodes_per_radian, 0, last)
        node = np.minimum(position.astype(np.intp), last - 1)
        share, points = position - node, inputs.copy()
        points[:count] = 0
        for (state, signal), values in zip(self.entries, table, strict=True):
            points[state] += (values[node] + share * (values[node + 1] - values[node])) * inputs[signal]
        return points


@dataclass(frozen=True)
class Supervisor:
    """Answers 0 where some claim covers the state, and otherwise an index into `causes`."""

    name: str
    scope: str
    inputs: tuple[str, ...]
    units: tuple[str, ...]
    variables: tuple[str, ...]
    locations: tuple[str, ...]  # what the location input counts; empty if there is no such input
    causes: tuple[str, ...]
    observer: Observer | None
    regions: tuple[Region, ...]
    timing: Timing
    wind_time_constant: float | None
    certificate_sha256: str

    def evaluate(self, inputs: Mapping[str, ArrayLike] | ArrayLike) -> Codes:
        """The code of each sample. Give `inputs` by name, or in order on an array's last axis."""
        if isinstance(inputs, Mapping):
            if missing := [name for name in self.inputs if name not in inputs]:
                raise InputError(f"the supervisor's inputs lack {', '.join(missing)}")
            inputs = np.stack(np.broadcast_arrays(*(inputs[name] for name in self.inputs)), axis=-1)
        samples = np.asarray(inputs, float)
        if samples.shape[-1:] != (len(self.inputs),):
            raise InputError(f"the supervisor takes {len(self.inputs)} inputs: {', '.join(self.inputs)}")
        rows = samples.reshape(-1, len(self.inputs))
        codes = np.full(len(rows), INVALID_INPUT, np.int32)
        finite = np.flatnonzero(np.isfinite(rows).all(axis=1))
        with np.errstate(all="ignore"):  # a huge input may overflow, and then fails its comparison
            for start in range(0, len(finite), CHUNK):
                chosen = finite[start : start + CHUNK]
                codes[chosen] = self._codes(np.ascontiguousarray(rows[chosen].T))
        return codes.reshape(samples.shape[:-1])

    def _codes(self, inputs: Array) -> Codes:
        points, plausible = inputs, np.ones(inputs.shape[1], bool)
        if self.observer:
            points = self.observer.points(inputs)
            plausible &= (np.abs(inputs[:-2].T) <= self.observer.limits).all(axis=1)
        codes = np.full(inputs.shape[1], NO_BAND, np.int32)
        for region in self.regions:
            applies = (codes != RUN) & (region.low <= inputs[-1]) & (inputs[-1] <= region.high)
            codes[applies] = np.maximum(codes[applies], OUTSIDE_DOMAIN)
            candidates = np.flatnonzero(applies & plausible)
            rows = points[:, candidates].T
            for cell in region.cells:
                inside = candidates[((rows >= cell.low) & (rows <= cell.high)).all(axis=1)]
                inside = inside[codes[inside] != RUN]
                if len(inside):
                    found = cell.codes(points[:, inside])
                    codes[inside] = np.where(found == RUN, RUN, np.maximum(found, codes[inside]))
        return codes
