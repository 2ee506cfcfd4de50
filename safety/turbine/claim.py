"""Writes a band's barriers as a claim, in exact numbers, with a proof of each obligation. Then the checker decides."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any

import numpy as np

from polymodels.polynomial import Polynomial, Rational, format_number, monomial_product, monomial_text, rational
from polymodels.system import Location, System
from polymodels.turbine.model import STATES, TableModel
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.sector import Ends
from polymodels.turbine.sectors.system import (
    ENVELOPE_STATES,
    ERRORS,
    LOAD_PARTS,
    RATE_FACTOR,
    SCALED,
    shutdown_system,
    starting_in,
    wind_at_trigger,
)
from safety import checker
from safety.checking.turbine_binding import check_binding
from safety.proofs.certificate import Claim
from safety.turbine.band import Band
from safety.turbine.barrier import UNIT, Found
from safety.turbine.structure import FADE_STEPS, FLOW_SECONDS, MARGIN, SHARE, START_PARTS, Structure

Proof = dict[str, Any]
PITCH_BOX, GUARD = ["domain:pitch.min", "domain:pitch.max"], ["set:0", "set:1"]
# The facts of a starting set, in the order of `starting_in`.
IN_ELLIPSOID, STARTING_PITCH, STARTING_WIND = "set:0", ["set:1", "set:2"], "set:3"
MOST_HALVINGS = 5


class NotProved(Exception):
    """The message says why."""


def certify(band: Band, barriers: Sequence[Found], radius: float) -> Claim:
    """The claim for the ellipsoid of this radius, once the checker has accepted it."""
    return accepted(Writer(band, radius).claim(barriers), band.turbine, check_binding)


def accepted(claim: Claim, turbine: Turbine, bind: Callable[[Claim, Turbine, TableModel], None]) -> Claim:
    try:
        checker.check_claim(claim)
        bind(claim, turbine, TableModel(turbine))
    except checker.Invalid as failure:
        raise NotProved(f"the checker rejected the solver's answer at {failure}") from None
    return claim


def on_box(
    *box: list[str], times: dict[str, Any] | None = None, expand: Sequence[str] = (), splits: str = "."
) -> Proof:
    return {"box": list(box), "multipliers": times or {}, "expand": list(expand), "splits": splits}


def constant(value: Rational) -> dict[str, str]:
    return {"1": format_number(value)}


def _halved(times: int) -> str:
    return f"0{2 * _halved(times - 1)}" if times else "."


@lru_cache(maxsize=512)
def _in_pitch(pitch: Ends, degree: int) -> tuple[np.ndarray, int]:
    """From Bernstein coefficients across a sector to those of the powers of pitch, as integers over a denominator."""
    start, stop = map(rational, pitch)
    clock = (Polynomial.variable("pitch") - start) / (stop - start)
    basis = [clock**k * (1 - clock) ** (degree - k) * math.comb(degree, k) for k in range(degree + 1)]
    powers = [(("pitch", k),) if k else () for k in range(degree + 1)]
    entries = [[rational(each.terms.get(power, 0)) for each in basis] for power in powers]
    denominator = math.lcm(*(int(entry.q) for row in entries for entry in row))
    return np.array([[int(entry * denominator) for entry in row] for row in entries], object), denominator


def _terms(forms: np.ndarray) -> np.ndarray:
    """The coefficients of quadratic forms, from their symmetric matrices."""
    i, j = np.triu_indices(forms.shape[-1])
    return np.asarray(forms[..., i, j] * np.where(i == j, 1, 2))


class Writer:
    STRUCTURE, LAST_STATE = Structure, "filtered_wind"

    def __init__(self, band: Band, radius: float) -> None:
        self.band, self.radius, self.ellipsoid = band, radius, band.ellipsoid(radius)
        self.system = self._system()
        self.rate_box = [[f"assume:{RATE_FACTOR}.{end}" for end in ("min", "max")]] * (
            RATE_FACTOR in self.system.disturbances
        )
        self.bases: dict[tuple[tuple[str, ...], str, int], int] = {}
        self.lemmas: dict[str, list[Any]] = {at.name: [] for at in self.system.locations}
        self.proofs: dict[str, Proof] = {}

    def _system(self) -> System:
        plain = shutdown_system(self.band.turbine, self.band.wind, self.band.sectors)
        return starting_in(plain, self.ellipsoid, wind_at_trigger(self.band.wind))

    def _subject(self) -> dict[str, Any]:
        """What the claim is about, in the turbine's terms."""
        return {"envelope": self.ellipsoid.to_json() | {"radius": self.radius}, "wind": asdict(self.band.wind)}

    def claim(self, barriers: Sequence[Found]) -> Claim:
        for number, location in enumerate(self.system.locations):
            self._prove_without_barriers(number, location)
        written = [self._barrier(found) for found in barriers]
        return {
            **self._subject(),
            "sectors": [sector.to_json() for sector in self.band.sectors],
            "problem": self.system.to_json(),
            "bases": [self._basis(*key) for key in self.bases],
            "lemmas": self.lemmas,
            "barriers": written,
            "frames": [],
            "proofs": self.proofs,
        }

    @staticmethod
    def _basis(names: tuple[str, ...], clock: str, degree: int) -> list[str]:
        """Each term of a quadratic form in (1, names), times each power of the clock."""
        factors = [(), *(((name, 1),) for name in names)]
        quadratic = [monomial_product(a, b) for i, a in enumerate(factors) for b in factors[i:]]
        return [
            monomial_text(monomial_product(m, ((clock, k),) * (k > 0))) for k in range(degree + 1) for m in quadratic
        ]

    def _packed(self, names: Sequence[str], clock: str, by_power: np.ndarray, denominator: int) -> list[Any]:
        numerators = by_power.ravel().tolist()
        common = math.gcd(denominator, *numerators)
        basis = self.bases.setdefault((tuple(names), clock, len(by_power) - 1), len(self.bases))
        return [basis, denominator // common, [each // common for each in numerators]]

    def _across(self, pitch: Ends, names: Sequence[str], coefficients: np.ndarray, denominator: int) -> list[Any]:
        """A polynomial in pitch and the names, from its Bernstein coefficients across a sector."""
        matrix, scale = _in_pitch(pitch, len(coefficients) - 1)
        return self._packed(names, "pitch", matrix @ coefficients, denominator * scale)

    def _prove_without_barriers(self, number: int, location: Location) -> None:
        at, section = location.name, self.band.sectors[number].section
        _, (slowest, fastest), (calmest, strongest) = section.box(self.band.wind).values()
        per_speed, per_wind = constant(2 / (fastest - slowest)), constant(2 / (strongest - calmest))
        # Each scaled variable keeps to its span, since the faces that it comes from keep to theirs.
        for side, other, sign in (("min", "max", 1), ("max", "min", -1)):
            gusts = {f"assume:wind.{side}": per_wind, f"domain:tower_rate.{other}": per_wind}
            reasons: tuple[Proof, ...] = ({}, {f"domain:speed.{side}": per_speed}, gusts)
            for name, times in zip(SCALED, reasons, strict=True):
                lemma = Polynomial.variable(name) * sign + int((name, side) != ("clock", "min"))
                self.lemmas[at].append([f"{name}.{side}", lemma.to_json()])
                self.proofs[f"lemma/{at}/{name}.{side}"] = on_box(PITCH_BOX, times=times, expand=[name])
        self.proofs[f"exit/{at}/pitch.min"] = on_box(*self.rate_box) | {"inward": {}}
        for face, g in location.domain.items():
            by_clock = face.startswith("pitch")
            if number:  # the tube's faces are continuous
                same = {} if by_clock else {f"domain:{face}": constant(rational(1))}
                self.proofs[f"land/{number - 1}/{face}"] = on_box(GUARD, times=same)
            if location.initial:
                inside = on_box(STARTING_PITCH) if by_clock else self._starts_within(g, section.pitch)
                self.proofs[f"inside/{at}/envelope/{face}"] = inside

    def _starts_within(self, face: Polynomial, pitch: Ends) -> Proof:
        """face >= m (1 - q) all across the sector, where the ellipsoid is q <= 1.

        At z deviations of pitch, over the radius, the least of face - m (1 - q) is face(mean) - m (1 - z^2) - s^2 / 4m,
        with s the face's range over a whole slice. Bernstein coefficients on a width h lose up to m M[pitch] h^2 / 4.
        """
        center, covariance = self.ellipsoid.center, np.linalg.inv(self.ellipsoid.matrix)
        slopes = np.array([float(face.slope(name)) for name in ENVELOPE_STATES])
        lean = slopes @ covariance[-1] / math.sqrt(covariance[-1, -1])
        spread = math.sqrt(slopes @ covariance @ slopes - lean**2)
        z = (np.linspace(*pitch, 33) - center[-1]) / math.sqrt(covariance[-1, -1])
        m = spread * np.geomspace(0.1, 30, 40)
        least = float(face.constant) + slopes @ center + lean * z - np.outer(m, 1 - z**2) - spread**2 / (4 * m[:, None])
        for halvings in range(MOST_HALVINGS + 1):
            slack = least.min(axis=1) - m * self.ellipsoid.matrix[-1, -1] * (np.ptp(pitch) / 2**halvings) ** 2 / 4
            if slack.max() > 0.01 * spread:
                break
        times = {IN_ELLIPSOID: constant(rational(f"{m[slack.argmax()]:.4g}"))}
        return on_box(STARTING_PITCH, times=times, splits=_halved(halvings))

    def _barrier(self, found: Found) -> dict[str, Any]:
        assert found.numbers is not None
        structure, name, numbers = self.STRUCTURE(self.band, found.duty), found.duty.name, found.numbers
        scale = max(entry.as_integer_ratio()[1] for entry in structure.scaling.ravel().tolist())
        scaling = np.array([[int(entry * scale) for entry in row] for row in structure.scaling.tolist()], object)
        values = _terms(scaling.T @ np.array(numbers.matrices, object) @ scaling)
        names, degree = [*(STATES[k] for k in structure.states), self.LAST_STATE], structure.degree
        levels = structure.fading.astype(object) @ np.array(
            numbers.scalars[0][-structure.layout.shared : SHARE], object
        )
        value, level = {}, {}
        for k, (sector, location) in enumerate(zip(structure.sectors, self.system.locations, strict=False)):
            own = FADE_STEPS * values[k * degree : (k + 1) * degree + 1]
            own[:, 0] -= (levels[0] - levels[k]) * scale**2  # the barrier falls with its level
            value[location.name] = self._across(sector.section.pitch, names, own, FADE_STEPS * UNIT * scale**2)
            level[location.name] = rational(levels[k]) / (FADE_STEPS * UNIT)
            self._prove_supply(structure, k, np.array(numbers.rates[k], object), numbers.splits[k])
            self._prove_barrier(structure, k, np.array(numbers.scalars[k], object))
        return {
            "name": name,
            "value": value,
            "rate": {at: {} for at in value},
            "gain": {
                key: {at: format_number(level[at] / each.bound) for at in value}
                for key, each in self.system.energy.items()
            },
            "jump": ["1"] * len(self.system.transitions),
            "margin": format_number(rational(MARGIN)),
        }

    def _prove_supply(self, structure: Structure, k: int, ends: np.ndarray, splits: str) -> None:
        at, name, loads = self.system.locations[k].name, structure.duty.name, LOAD_PARTS[: structure.loads]
        by_power = _terms(np.array([ends[0], ends[1] - ends[0]]))
        self.lemmas[at].append([f"supply.{name}", self._packed((*SCALED[1:], *loads), "clock", by_power, UNIT)])
        box = ([f"lemma:{each}.min", f"lemma:{each}.max"] for each in SCALED)
        self.proofs[f"lemma/{at}/supply.{name}"] = on_box(*box, expand=LOAD_PARTS, splits=splits)

    def _prove_barrier(self, structure: Structure, k: int, scalars: np.ndarray) -> None:
        """The multipliers of `structure`, rescaled to the system's own polynomials."""
        duty, location, band = structure.duty, self.system.locations[k], self.band
        at, name, first = location.name, duty.name, structure.layout.starts[-1]
        per_second = 1 / rational(FLOW_SECONDS)
        times = {f"lemma:supply.{name}": constant(per_second)}
        for mode, tau in zip(structure.modes, scalars[structure.tau - first], strict=True):
            times[f"assume:{ERRORS[mode]}"] = constant(per_second * tau / UNIT)
        self.proofs[f"flow/{name}/{at}"] = on_box(PITCH_BOX, *self.rate_box, times=times, expand=SCALED)
        if k + 1 < len(structure.sectors):
            self.proofs[f"jump/{name}/{k}"] = on_box(GUARD)
        for side, places in zip(duty.sides, structure.lambdas, strict=True) if k in duty.sectors else ():
            size = rational(structure.side_scale(side))
            coefficients = scalars[places - first, None] * int(size.q)
            beyond = {"set:0": self._across(band.sectors[k].section.pitch, (), coefficients, UNIT * int(size.p))}
            key = f"{'exit' if side in location.domain else 'unsafe'}/{at}/{side}"
            self.proofs[key] = on_box(PITCH_BOX, times=beyond) | {"barrier": name}
        if location.initial:
            self.proofs[f"start/{name}/{at}/envelope"] = self._start(structure, k, scalars[structure.mu - first])

    def _start(self, structure: Structure, k: int, mu: int) -> Proof:
        band, steepness = self.band, rational(float(structure.steepness[k]))
        spread = rational(band.wind.half_width) + rational(band.wind.estimate_error)
        times = {
            IN_ELLIPSOID: constant(steepness * (rational(self.radius) / rational(band.design_radius)) ** 2),
            STARTING_WIND: constant(steepness * mu / UNIT / spread**2),
        }
        return on_box(STARTING_PITCH, times=times, splits=_halved(START_PARTS.bit_length() - 1))
