"""Polynomial fits to the table model in one sector, with error bounds that hold between the nodes too.

Fits are in scaled variables: `pitch`, `speed` and `wind` (the effective wind) each span [-1, 1].
The five accelerations are fitted mode by mode, so that the error in one mode does not drive another.
"""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.polynomial import Polynomial, monomial_product, monomials
from polymodels.turbine.model import OUTPUTS, STATES, Array, TableModel
from polymodels.turbine.tube import Section
from polymodels.turbine.wind import WindBand, significant

FORCED = (0, 2, 4, 6, 8)  # the rows of STATES that are accelerations
MODES = ("speed", "tower", "flap", "drivetrain", "edge")
TERMS = tuple(
    monomial_product(m, t) for t in monomials(["pitch"], 1) for m in monomials(["speed", "wind"], 3)
)
_BLOCKS = (slice(1, 3), slice(3, 5))  # of FORCED: fore and aft, then in the rotor plane
_HEADROOM = 1.01  # lets another machine's rounding confirm a bound
_LAWSON_STEPS = 25
_rounded = np.vectorize(significant)


@dataclass(frozen=True)
class Sector:
    """accelerations = (linear[0] + linear[1] pitch) x + shapes @ (loads . TERMS + errors * e), |e| <= 1;
    outputs = (outputs[0] + outputs[1] pitch) x, to within `slack`."""

    section: Section
    linear: Array
    shapes: Array
    loads: Array
    errors: Array
    outputs: Array
    slack: Array

    def to_json(self) -> dict[str, Any]:
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in asdict(self).items()}

    @staticmethod
    def from_json(data: dict[str, Any]) -> Sector:
        arrays = {name: np.array(value, dtype=float) for name, value in data.items() if name != "section"}
        return Sector(Section(**data["section"]), **arrays)


def wind_half_width(section: Section, band: WindBand) -> float:
    """The effective wind is the wind less the tower's rate, whose range is centred on zero."""
    return band.excursion + section.ranges["tower_rate"][1]


class _Nodes:
    """The corners of every table cell that meets a sector."""

    def __init__(self, model: TableModel, section: Section, band: WindBand) -> None:
        (start, stop), (first, last, half) = section.pitch, section.speed
        wind = wind_half_width(section, band)
        self.pitches = _covering(model.pitch_grid, start + 1e-8, stop - 1e-8, "pitch")
        speeds = _covering(model.speed_grid, min(first, last) - half, max(first, last) + half, "speed")
        winds = _covering(model.wind_grid, band.center - wind, band.center + wind, "wind")
        self.clock = (2 * model.pitch_grid[self.pitches] - start - stop) / (stop - start)
        self.shear = (last - first) / 2 / half
        scaled_speed = (model.speed_grid[speeds] - (first + last) / 2) / half
        scaled_wind = (model.wind_grid[winds] - band.center) / wind
        speed, wind_, pitch = np.meshgrid(scaled_speed, scaled_wind, self.clock, indexing="ij")
        speed = speed - self.shear * pitch
        self.steps = [float(axis[1] - axis[0]) for axis in (scaled_speed, scaled_wind, self.clock)]
        near = np.abs(speed) <= 1 + 1e-9 + self.steps[0] + abs(self.shear) * self.steps[2]
        self.point = {"speed": speed[near], "wind": wind_[near], "pitch": pitch[near]}
        self.accelerations = model.loads[speeds, winds, self.pitches][near] @ model.gain[FORCED, :].T
        self.design = np.column_stack([Polynomial.monomial(m)(self.point) + 0 * speed[near] for m in TERMS])

    def sag(self, coefficients: Array) -> float:
        """How far the fit can be from its own trilinear interpolant: sum of h^2/8 * max |second derivative|."""
        fit = load_polynomial(coefficients)

        def along_pitch(p: Polynomial) -> Polynomial:
            return p.derivative("pitch") - p.derivative("speed") * self.shear

        bends = [*(fit.derivative(x).derivative(x) for x in ("speed", "wind")), along_pitch(along_pitch(fit))]
        corner = {name: float(np.abs(values).max()) for name, values in self.point.items()}
        sizes = [Polynomial({m: abs(c) for m, c in bend.terms.items()})(corner) for bend in bends]
        return float(sum(step**2 / 8 * size for step, size in zip(self.steps, sizes, strict=True)))


def _covering(grid: Array, low: float, high: float, name: str) -> slice:
    if not grid[0] <= low < high <= grid[-1]:
        raise InputError(
            f"shutdowns in this band take the {name} from {low:.3g} to {high:.3g}, beyond the aerodynamic "
            f"tables ({grid[0]:.3g} to {grid[-1]:.3g}); lower proof.design_radius or the wind's excursion"
        )
    return slice(np.searchsorted(grid, low, side="right") - 1, np.searchsorted(grid, high) + 1)


def load_polynomial(coefficients: Array) -> Polynomial:
    return Polynomial.sum(
        Polynomial.monomial(m) * c for m, c in zip(TERMS, coefficients.tolist(), strict=True)
    )


def _minimax(design: Array, values: Array) -> Array:
    """Lawson's iteration: least squares, reweighted by the errors."""
    weights = np.ones(len(values))
    ridge = 1e-12 * np.eye(design.shape[1])
    for _ in range(_LAWSON_STEPS):
        weighted = design.T * (weights / weights.sum())
        coefficients = np.linalg.solve(weighted @ design + ridge, weighted @ values)
        errors = np.abs(design @ coefficients - values)
        weights *= errors / max(errors.max(), 1e-300) + 1e-3
    return np.asarray(coefficients)


def _line(clock: Array, table: Array) -> Array:
    """Each entry of a table over pitch as a + b * pitch, centred between its extreme errors."""
    slope = (table[-1] - table[0]) / (clock[-1] - clock[0])
    rest = table - clock[:, None, None] * slope
    return np.asarray(_rounded(np.stack([(rest.max(axis=0) + rest.min(axis=0)) / 2, slope]), 7))


def _mode_shapes(linear: Array) -> Array:
    shapes = np.eye(len(FORCED))
    for block in _BLOCKS:
        stiffness = -linear[block, :][:, [row - 1 for row in FORCED[block]]]
        values, vectors = np.linalg.eig(stiffness)
        shapes[block, block] = vectors[:, np.argsort(values.real)].real
    return np.asarray(_rounded(shapes, 4))


def fit_sector(model: TableModel, section: Section, band: WindBand) -> Sector:
    nodes = _Nodes(model, section, band)
    linear = _line(nodes.clock, model.linear[nodes.pitches][:, FORCED])
    shapes = _mode_shapes(linear[0])
    modal = np.linalg.solve(shapes, nodes.accelerations.T)
    loads = _rounded(np.array([_minimax(nodes.design, values) for values in modal]), 6)
    outputs = _line(nodes.clock, model.outputs[nodes.pitches])
    sector = Sector(section, linear, shapes, loads, np.zeros(len(MODES)), outputs, np.zeros(len(OUTPUTS)))
    errors, slack = (_rounded(_HEADROOM * bound, 3) for bound in _bounds(model, sector, nodes))
    return replace(sector, errors=errors, slack=slack)


def _bounds(model: TableModel, sector: Sector, nodes: _Nodes) -> tuple[Array, Array]:
    """The tables are linear between nodes along each axis, so what bounds the error at the nodes,
    plus the fit's own sag, bounds it everywhere in the sector."""
    first, last, half = sector.section.speed
    sizes = [max(abs(first), abs(last)) + half]
    sizes += [abs(middle) + spread for middle, spread in map(sector.section.ranges.__getitem__, STATES[1:])]
    clock = nodes.clock[:, None, None]
    to_modes = np.linalg.inv(sector.shapes)
    missed = model.linear[nodes.pitches][:, FORCED] - sector.linear[0] - clock * sector.linear[1]
    errors = np.abs(to_modes @ nodes.accelerations.T - sector.loads @ nodes.design.T).max(axis=1)
    errors += [nodes.sag(coefficients) for coefficients in sector.loads]
    errors += (np.abs(to_modes @ missed) @ sizes).max(axis=0)
    missed = model.outputs[nodes.pitches] - sector.outputs[0] - clock * sector.outputs[1]
    return errors, (np.abs(missed) @ sizes).max(axis=0)


def encloses_tables(model: TableModel, sector: Sector, band: WindBand) -> bool:
    """Whether the sector's stated error bounds really cover this table model."""
    if sector.section.ranges["tower_rate"][0] != 0 or not math.isfinite(np.linalg.cond(sector.shapes)):
        return False
    errors, slack = _bounds(model, sector, _Nodes(model, sector.section, band))
    return bool((errors <= sector.errors).all() and (slack <= sector.slack).all())
