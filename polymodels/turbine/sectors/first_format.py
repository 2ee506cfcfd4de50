"""The polynomial model that certificates of format 1 hold. It is rebuilt and confirmed here, and no longer made.

Its tube bounds every state, and its fits are written out in the dynamics. They are in scaled variables: `pitch`,
`speed` and `wind` (the effective wind) each span [-1, 1].
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from polymodels.polynomial import Polynomial, monomial_product, monomials, rational
from polymodels.system import Location, Region, System
from polymodels.turbine.allowance import reduced_limit
from polymodels.turbine.model import OUTPUTS, STATES, Array, TableModel
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.boxes import Box
from polymodels.turbine.sectors.enclosure import covering
from polymodels.turbine.sectors.sector import FORCED
from polymodels.turbine.sectors.system import (
    ENVELOPE_STATES,
    ERRORS,
    FILTERED,
    PITCH,
    WIND,
    chained,
    sector_name,
    sides_of,
)
from polymodels.turbine.wind import WindBand

TERMS = tuple(monomial_product(m, t) for m in monomials(["speed", "wind"], 4) for t in monomials(["pitch"], 1))
# An error's bound is a nonnegative combination of the squares of these: a * speed + b * wind + c.
RIDGES = ((0, 0, 1), *((a, b, c) for a, b in ((1, 0), (0, 1), (1, 1), (1, -1)) for c in (-0.5, 0, 0.5)))


@dataclass(frozen=True)
class Sector:
    """accelerations = (linear[0] + linear[1] pitch) x + shapes @ (loads . TERMS + errors * e),
    where e^2 <= profiles . RIDGES^2; and
    outputs = (outputs[0] + outputs[1] pitch) x, to within `slack`."""

    section: Box
    linear: Array
    shapes: Array
    loads: Array
    errors: Array
    profiles: Array
    outputs: Array
    slack: Array

    @staticmethod
    def from_json(data: dict[str, Any]) -> Sector:
        arrays = {name: np.array(value, dtype=float) for name, value in data.items() if name != "section"}
        return Sector(Box(**data["section"]), **arrays)


def wind_half_width(section: Box, band: WindBand) -> float:
    """The effective wind is the wind less the tower's rate."""
    return band.excursion + section.bounds["tower_rate"]


class _Nodes:
    """The corners of every table cell that meets a sector."""

    def __init__(self, model: TableModel, section: Box, band: WindBand) -> None:
        (start, stop), (first, last, half) = section.pitch, section.speed
        wind = wind_half_width(section, band)
        self.pitches = covering(model.pitch_grid, start + 1e-8, stop - 1e-8, "pitch")
        speeds = covering(model.speed_grid, min(first, last) - half, max(first, last) + half, "speed")
        winds = covering(model.wind_grid, band.center - wind, band.center + wind, "wind")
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
        self.design = _terms_at(**self.point)
        # The most that each term can change between a node and any point of a cell around it.
        moves = (self.steps[0] + abs(self.shear) * self.steps[2], *self.steps[1:])
        farthest = (np.abs(values) + move for values, move in zip(self.point.values(), moves, strict=True))
        self.drift = _terms_at(*farthest) - np.abs(self.design)

    def sag(self, coefficients: Array) -> Array:
        """How far the fit can be from its own trilinear interpolant in the cells around each node:
        the sum over the axes of h^2 / 8 times the largest second derivative."""
        fit = load_polynomial(coefficients)

        def along_pitch(p: Polynomial) -> Polynomial:
            return p.derivative("pitch") - p.derivative("speed") * self.shear

        bends = [*(fit.derivative(x).derivative(x) for x in ("speed", "wind")), along_pitch(along_pitch(fit))]
        total = np.zeros(len(self.design))
        for step, bend in zip(self.steps, bends, strict=True):
            weights = np.array([float(bend.terms.get(monomial, 0)) for monomial in TERMS])
            total += step**2 / 8 * (np.abs(self.design @ weights) + self.drift @ np.abs(weights))
        return total


def _terms_at(speed: Array, wind: Array, pitch: Array) -> Array:
    powers = {x: np.vander(v, 5, increasing=True).T for x, v in (("speed", speed), ("wind", wind), ("pitch", pitch))}
    return np.column_stack([math.prod((powers[x][p] for x, p in m), start=np.ones(len(speed))) for m in TERMS])


def load_polynomial(coefficients: Array) -> Polynomial:
    return Polynomial.sum(Polynomial.monomial(m) * c for m, c in zip(TERMS, coefficients.tolist(), strict=True))


def _ridges(nodes: _Nodes) -> tuple[Array, Array]:
    """Each of RIDGES at each node: its value, and its value less the most that it can sag in a cell."""
    values = np.column_stack([a * nodes.point["speed"] + b * nodes.point["wind"] + c for a, b, c in RIDGES]) ** 2
    speed_step, wind_step, pitch_step = nodes.steps
    sags = [(a**2 * (speed_step**2 + (nodes.shear * pitch_step) ** 2) + (b * wind_step) ** 2) / 4 for a, b, _ in RIDGES]
    return values, values - sags


def _misses(model: TableModel, sector: Sector, nodes: _Nodes) -> tuple[Array, Array]:
    """Squared error bounds for each mode at each node, and a bound for each output.

    In a cell the tables are an average of their corners, and the fit is the same average of its own
    corner values give or take its sag. So the squared error is at most that average of these bounds.
    """
    first, last, half = sector.section.speed
    sizes = [max(abs(first), abs(last)) + half, *(sector.section.bounds[name] for name in STATES[1:])]
    clock = nodes.clock[:, None, None]
    to_modes = np.linalg.inv(sector.shapes)
    missed = model.linear[nodes.pitches][:, FORCED] - sector.linear[0] - clock * sector.linear[1]
    errors = np.abs(to_modes @ nodes.accelerations.T - sector.loads @ nodes.design.T)
    errors += (np.abs(to_modes @ missed) @ sizes).max(axis=0)[:, None] + [nodes.sag(fit) for fit in sector.loads]
    missed = model.outputs[nodes.pitches] - sector.outputs[0] - clock * sector.outputs[1]
    return errors**2, (np.abs(missed) @ sizes).max(axis=0)


def encloses_tables(model: TableModel, sector: Sector, band: WindBand) -> bool:
    """Whether the sector's stated error bounds really cover this table model."""
    if not math.isfinite(np.linalg.cond(sector.shapes)):
        return False
    nodes = _Nodes(model, sector.section, band)
    squared, slack = _misses(model, sector, nodes)
    allowed = sector.errors[:, None] ** 2 * (sector.profiles @ _ridges(nodes)[1].T)
    return bool((sector.profiles >= 0).all() and (squared <= allowed).all() and (slack <= sector.slack).all())


def scaled_variables(section: Box, band: WindBand) -> dict[str, Polynomial]:
    """Each state, and the effective wind, as a function that spans [-1, 1] over the sector."""
    start, stop = map(rational, section.pitch)
    first, last, half = map(rational, section.speed)
    scaled = {"pitch": (PITCH * 2 - start - stop) / (stop - start)}
    scaled["speed"] = (
        Polynomial.variable("speed") - (first + last) / 2 - scaled["pitch"] * ((last - first) / 2)
    ) / half
    scaled |= {name: Polynomial.variable(name) / section.bounds[name] for name in STATES[1:]}
    reach = rational(band.excursion) + rational(section.bounds["tower_rate"])
    scaled["wind"] = (WIND - Polynomial.variable("tower_rate") - band.center) / reach
    return scaled


def _scheduled(line: Array, clock: Polynomial) -> Polynomial:
    """(line[0] + line[1] * clock) . STATES."""
    terms = zip(STATES, *line.tolist(), strict=True)
    return Polynomial.sum((clock * slope + level) * Polynomial.variable(name) for name, level, slope in terms)


def _location(turbine: Turbine, band: WindBand, sector: Sector, last: bool) -> Location:
    scaled = scaled_variables(sector.section, band)
    modal = [
        load_polynomial(load).substitute(scaled) + Polynomial.variable(name) * error
        for load, name, error in zip(sector.loads, ERRORS, sector.errors.tolist(), strict=True)
    ]
    dynamics = {name: Polynomial.variable(f"{name}_rate") for name in STATES[1::2]}
    for k, row in enumerate(FORCED):
        loads = Polynomial.sum(load * share for load, share in zip(modal, sector.shapes[k].tolist(), strict=True))
        dynamics[STATES[row]] = _scheduled(sector.linear[:, k], scaled["pitch"]) + loads
    dynamics["pitch"] = Polynomial.of(turbine.pitch.rate)
    dynamics["filtered_wind"] = (WIND - FILTERED) / band.time_constant

    ridges = [(scaled["speed"] * a + scaled["wind"] * b + c) ** 2 for a, b, c in RIDGES]
    fit_errors = {
        name: Polynomial.sum(map(Polynomial.__mul__, ridges, profile)) - Polynomial.variable(name) ** 2
        for name, profile in zip(ERRORS, sector.profiles.tolist(), strict=True)
    }

    domain: dict[str, Polynomial] = {}
    for name in ENVELOPE_STATES:
        unit = scaled[name].slope(name)
        domain |= {f"{name}.min": (scaled[name] + 1) / unit, f"{name}.max": (-scaled[name] + 1) / unit}
    unsafe: dict[str, Region] = {}
    for k, name in enumerate(OUTPUTS):
        output = _scheduled(sector.outputs[:, k], scaled["pitch"])
        for side, sign in sides_of(name).items():
            threshold = rational(reduced_limit(turbine, name, sign).exact) - rational(float(sector.slack[k]))
            unsafe[side] = (output * sign - threshold,)
    return Location(
        sector_name(sector.section.pitch), dynamics, domain, fit_errors, unsafe=unsafe, end=("pitch.max",) * last
    )


def shutdown_system(turbine: Turbine, band: WindBand, sectors: Sequence[Sector]) -> System:
    return chained(turbine, band, [_location(turbine, band, each, each is sectors[-1]) for each in sectors])


def wind_at_trigger(band: WindBand) -> Region:
    spread = rational(band.half_width) + rational(band.estimate_error)
    return (FILTERED - band.center + spread, -FILTERED + band.center + spread)
