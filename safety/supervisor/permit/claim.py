"""Writes one band's permit as a claim, in exact numbers, with a proof of each obligation. Then the checker decides."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq

from polymodels.polynomial import format_number, rational
from polymodels.turbine.model import Array, TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.sectors.enclosure import bernstein_matrix
from polymodels.turbine.sectors.exact_enclosure import decimals
from polymodels.turbine.sectors.running import RunningFit, fit_running
from safety.checking.permit_binding import COEFFICIENT_BITS
from safety.checking.permit_problem import (
    ACROSS,
    BOUNDED_INPUTS,
    ENERGY,
    START,
    TRUE,
    WIDTH,
    Bases,
    Cell,
    Leeway,
    Setting,
    floats,
    permit_problem,
)
from safety.proofs.certificate import Claim, polynomial_in
from safety.supervisor.permit.bounds import STRICT, Bound, NoBound, find_bound
from safety.supervisor.permit.forms import transposed
from safety.supervisor.permit.task import Task, needed_size
from safety.turbine.claim import Proof, constant, on_box

TIME = "time"
ACROSS_BOX, TIME_BOX = [f"assume:{ACROSS}.min", f"assume:{ACROSS}.max"], ["clock:min", "clock:max"]
AT_START = ["clock:min", "clock:start"]
AHEAD_BITS = 34  # rounding W to these moves its rate by far less than STRICT
# The rest decide only how often the supervisor trips needlessly.
SHORT_BITS, LEAST_FRACTION_BITS = 15, 7  # coefficients take two bytes, unless that would make them coarse
PITCH_ROOM = math.radians(2)  # above the envelope; the sectors beyond are left out, and trip
# Of the half-width. An even wind has 0.6, but a span's next band takes the edges; tuned on OpenFAST's runs.
WIND_SPREAD = 0.25
SPEED_SPREAD = 2.0  # standard deviations, within which the running fit is closest


class BandPermit:
    """The search for one band's permit, and its claim."""

    def __init__(self, envelope: Claim, model: TableModel, leeway: Leeway) -> None:
        self.model, wind = model, envelope["wind"]
        self.normal = normal_operation(model.turbine, model, wind["center"])
        spans = envelope["envelope"]["radius"] * np.sqrt(np.diag(self.normal.covariance))
        scale = 2.0 ** -np.log2(np.r_[2 * wind["half_width"] + 1, spans[:-1]]).round()
        center = (16 * scale * np.r_[wind["center"], self.normal.mean[:-1]]).round() / (16 * scale)
        self.setting = setting = Setting(envelope, model.turbine, leeway, center.tolist(), scale.tolist())
        highest = self.normal.mean[-1] + spans[-1] + float(setting.reach) + PITCH_ROOM
        least, most = model.pitch_grid[[0, -1]] + float(leeway.swing) * np.array([1, -1])
        count = np.count_nonzero((setting.knots[:-1] < highest) & (setting.knots[1:] < most))
        if not count or setting.knots[0] <= least:
            raise NoBound("pitch could leave the aerodynamic tables before the trigger")
        self.knots = setting.knots[: count + 1]

    def usual_at(self, pitch: Array) -> tuple[Array, Array]:
        """Normal operation at these pitches: the variables' means, and a factor of their covariance."""
        normal, wind = self.normal, self.setting.wind
        lean = normal.covariance[:-1, -1] / normal.covariance[-1, -1]
        factor = np.zeros((WIDTH - 1, WIDTH - 1))
        factor[0, 0] = WIND_SPREAD * wind.half_width + 1e-3
        factor[1:, 1:] = np.linalg.cholesky(normal.covariance[:-1, :-1] - np.outer(lean, normal.covariance[-1, :-1]))
        states = normal.mean[:-1] + np.outer(pitch - normal.mean[-1], lean)
        return np.c_[np.full(len(pitch), wind.center), states], factor

    @cached_property
    def fits(self) -> list[RunningFit]:
        setting, wind = self.setting, self.setting.wind
        means, factor = self.usual_at((self.knots[:-1] + self.knots[1:]) / 2)
        gust = min(math.sqrt(wind.energy / float(setting.leeway.horizon) + wind.power), wind.excursion)
        spreads = SPEED_SPREAD * factor[1, 1], math.hypot(gust, wind.half_width, 0.1)
        return [
            fit_running(self.model, setting.surroundings(k), np.clip(speed, min(at.slowest), max(at.fastest)), spreads)
            for k, (speed, at) in enumerate(zip(means[:, 1], setting.sections, strict=False))
        ]

    @cached_property
    def cells(self) -> list[Cell]:
        return [self.setting.cell(k, fit) for k, fit in enumerate(self.fits)]

    @cached_property
    def tasks(self) -> dict[str, Task]:
        setting, wind = self.setting, self.setting.wind
        rates = np.array([floats(cell.rates).cumsum(axis=0) for cell in self.cells]).swapaxes(0, 1)
        bounds = np.array([floats(cell.bounds) for cell in self.cells])
        means, factor = self.usual_at(self.knots)
        usual = np.zeros((len(means), WIDTH, WIDTH))
        usual[:, :, 0] = np.c_[np.ones(len(means)), (means - setting.center) * setting.scale]
        usual[:, 1:, 1:] = factor * np.array(setting.scale)[:, None]
        barriers = {
            name: [floats(cell.barriers[name]) for cell in self.cells if name in cell.barriers]
            for name in self.cells[0].barriers
        }
        sizes = {name: needed_size(max(f.shape[-1] for f in forms), rates, bounds) for name, forms in barriers.items()}
        errors = [floats(setting.error_form(size)) for size in sorted(set(sizes.values()))]
        tasks = {}
        for name, size in sizes.items():
            count, kept = len(barriers[name]), np.r_[:size, WIDTH : bounds.shape[-1]]
            tasks[name] = Task(
                name,
                _in_bernstein(barriers[name], size),
                rates[:, :count, :size][..., kept],
                bounds[:count, :, kept][..., kept],
                np.array([np.pad(each, (0, size - len(each))) for each in errors if len(each) <= size]),
                usual[: count + 1, :size, :size],
                float(setting.leeway.horizon),
                wind.energy,
                wind.power,
            )
        return tasks

    @cached_property
    def bounds(self) -> dict[str, Bound]:
        return {name: find_bound(task) for name, task in self.tasks.items()}

    def claim(self, band: int) -> Claim:
        """`band` is the number of the envelope's claim in the certificate."""
        bases, setting = Bases(), self.setting
        tests = {name: _in_integers(bound.test) for name, bound in self.bounds.items()}
        problem = permit_problem(setting, self.cells, tests, bases)
        barriers = [self._barrier(name, bases) for name in self.bounds]
        proofs = {key: proof for k in range(len(self.cells)) for key, proof in self._proofs(k, bases).items()}
        return {
            "band": band,
            "center": list(setting.center),
            "scale": list(setting.scale),
            "tests": tests,
            "fits": [fit.to_json() for fit in self.fits],
            "problem": problem,
            "clock": TIME,
            "bases": bases.to_json(),
            "barriers": barriers,
            "frames": [],
            "proofs": proofs,
        }

    def _barrier(self, name: str, bases: Bases) -> dict[str, Any]:
        bound, horizon = self.bounds[name], self.setting.leeway.horizon
        degree, names = len(bound.ahead) - 1, [cell.name for cell in self.cells[: len(bound.gains)]]
        whole = np.ldexp(bound.ahead + transposed(bound.ahead), AHEAD_BITS - 1).round()
        whole = np.vectorize(int, [object])(whole)
        whole[:, 1] -= whole[:, 0]
        # The coefficient of t^k is comb(n, k) times the k-th difference of the Bernstein coefficients, over h^k.
        by_power = [
            np.diff(whole, k, axis=0)[0] * (math.comb(degree, k) / horizon**k / 2**AHEAD_BITS)
            for k in range(degree + 1)
        ]
        forms = np.moveaxis(np.array(by_power), 2, 0)
        return {
            "name": name,
            "value": {at: bases.packed(each, TRUE, [TIME, ACROSS]) for at, each in zip(names, forms, strict=True)},
            "rate": {at: {} for at in names},
            "gain": {ENERGY: {at: format_number(rational(gain)) for at, gain in zip(names, bound.gains, strict=True)}},
            "jump": [],
            "margin": format_number(rational(STRICT) / 2),
        }

    def _proofs(self, k: int, bases: Bases) -> dict[str, Proof]:
        cell, proofs = self.cells[k], {}
        for place, name in enumerate(cell.barriers, max(len(task.errors) for task in self.tasks.values())):
            bound, times = self.bounds[name], {f"set:{place}": constant(fmpq(1))}
            for number, (first, last) in enumerate(decimals(bound.error_multipliers[..., k])):
                times[f"set:{number}"] = {"1": format_number(first), ACROSS: format_number(last - first)}
            proofs[f"start/{name}/{cell.name}/{START}"] = on_box(ACROSS_BOX, AT_START, times=times)
            used = zip(BOUNDED_INPUTS, bound.input_multipliers[k], strict=True)
            times = {f"assume:{each}": constant(rational(multiplier)) for each, multiplier in used if multiplier}
            proofs[f"flow/{name}/{cell.name}"] = on_box(ACROSS_BOX, TIME_BOX, times=times)
            above = on_box(ACROSS_BOX, TIME_BOX, times={"set:0": constant(fmpq(1))})
            proofs[f"unsafe/{cell.name}/above {name}"] = above | {"barrier": name}
        for face in cell.faces:  # W is above the barrier, so the envelope's own proof of this face serves again
            envelope = self.setting.envelope
            known = envelope["proofs"][f"exit/{cell.name}/{face}"]
            if known.get("barrier") is None or known.get("multipliers", {}).keys() != {"set:0"}:
                raise NoBound(f"the band's proof for its face {face} is not of the kind that `envelope` writes")
            multiplier = self.setting.forms(polynomial_in(envelope, known["multipliers"]["set:0"]), k)
            beyond = on_box(ACROSS_BOX, TIME_BOX, times={"set:0": bases.packed(multiplier, TRUE, [ACROSS])})
            proofs[f"unsafe/{cell.name}/beyond {face}"] = beyond | {"barrier": known["barrier"]}
        return proofs


def _in_bernstein(by_sector: list[Array], size: int) -> Array:
    """Forms by sector and by the power of `across`, as Bernstein coefficients of one degree and size."""
    degree = max(1, *(len(each) - 1 for each in by_sector))
    padded = np.zeros((degree + 1, len(by_sector), size, size))
    for k, each in enumerate(by_sector):
        padded[: len(each), k, : each.shape[1], : each.shape[1]] = each
    return np.tensordot(bernstein_matrix(degree + 1, (0, 1)), padded, 1)


def _in_integers(forms: Array) -> dict[str, Any]:
    """Each term moves by at most half a unit, so the form by less than is added to its diagonal."""
    size = forms.shape[-1]
    i, j = np.tril_indices(size)
    terms = (forms + transposed(forms))[:, i, j] / np.where(i == j, 2, 1)
    whole_bits = math.frexp(1.001 * np.abs(terms).max())[1]
    exponent = min(max(SHORT_BITS - whole_bits, LEAST_FRACTION_BITS), COEFFICIENT_BITS - whole_bits)
    whole = np.ldexp(terms, exponent).round().astype(np.int64) + (i == j) * (size // 4 + 1)
    return {"exponent": exponent, "knots": whole.tolist()}
