"""The problem that a band's permit must be proved for, written out exactly from the band's own claim.

The permit covers the band's first sectors, and each is a location of its own. Its parameters are the estimate and
`across`, which names a pitch p of the sector. The location says:

    start   every quadratic, interpolated at p, is at most 0 at the estimate, and the true states and filtered wind
            differ from the estimate by an error within the estimator's bound;
    motion  the running model up to the horizon, with the generator's torque anywhere in its range, the blades'
            pitch within `swing` of p, and the wind within its budget;
    unsafe  with p for pitch, the state is on or beyond a face of the sector, or one of its barriers is at least 0.

The running fit holds only within those faces. That is enough: the turbine follows it until it first meets a face, and
that moment is unsafe. Now let a shutdown start within the horizon, and take for p its pitch then. Pitch has been
within `swing` of p since the sample, and p is within `reach` of its estimate, where the kernel has tested every p.
So the shutdown starts from a certified state.

States are scaled as (state - center) * scale, with the doubles that the kernel uses.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat

from polymodels.polynomial import Polynomial, Rational, format_number, rational
from polymodels.turbine.estimator.bound import ErrorEllipsoid, error_bound
from polymodels.turbine.model import SPEED, STATES, TOWER_RATE, Array
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.exact_enclosure import binary, decimals
from polymodels.turbine.sectors.running import RunningFit, Surroundings
from polymodels.turbine.sectors.sector import FORCED, Section
from polymodels.turbine.sectors.system import ERRORS, sector_name
from polymodels.turbine.wind import WindBand
from safety.checker import require
from safety.proofs.certificate import Claim, barrier_values

# In this order each barrier needs only the first few. A form is a symmetric matrix over 1 and some of these.
VARIABLES = ("filtered_wind", *STATES)
TRUE, AT_ESTIMATE = (tuple(f"{kind}_{name}" for name in VARIABLES) for kind in ("scaled", "estimated"))
BOUNDED_INPUTS = ("torque_swing", "pitch_swing", *ERRORS)  # the first two are from -1 to 1
INPUTS = ("gust", *BOUNDED_INPUTS)  # the gust is U - v
ACROSS, ENERGY, START = "across", "turbulence", "accepted"
WIDTH = 1 + len(VARIABLES)
ERROR_BITS = 20  # an ellipsoid's matrix is rounded to these, outward
TIME_STEP, ANGLE_STEP = fmpq(1, 10**4), fmpq(1, 10**7)  # the horizon and pitch's ranges are rounded up to these

Exact = np.ndarray  # of rationals
_PLACE = {name: place for place, name in enumerate(VARIABLES, 1)}


def exact_zeros(*shape: int) -> Exact:
    return np.full(shape, fmpq(0), object)


def _identity(size: int) -> Exact:
    return exact_zeros(size, size) + np.eye(size, dtype=int).astype(object)


def _up_to(value: Rational, step: Rational) -> Rational:
    return max((value / step).ceil(), 1) * step


def _times(*matrices: Exact) -> Exact:
    return np.array(reduce(mul, (fmpq_mat(each.tolist()) for each in matrices)).tolist())


class Leeway(NamedTuple):
    """What may happen between a sample and the trigger, in SI units."""

    sample_time: float
    trigger_delay: float
    pitch_rate: float
    generator_torque: float

    @property
    def horizon(self) -> Rational:
        return _up_to(rational(self.sample_time) + rational(self.trigger_delay), TIME_STEP)

    @property
    def swing(self) -> Rational:
        return _up_to(rational(self.pitch_rate) * self.horizon, ANGLE_STEP)


class Bases:
    """Packs polynomials that are forms times powers of further variables, and lists the bases that they need."""

    def __init__(self) -> None:
        self._places: dict[tuple[Any, ...], int] = {}

    def packed(self, forms: Exact, names: Sequence[str], powers_of: Sequence[str] = ()) -> list[Any]:
        """`forms` has a leading axis for each of `powers_of`, and may leave out the last names."""
        i, j = np.tril_indices(forms.shape[-1])
        return self.of_terms(forms[..., i, j] * np.where(i == j, 1, 2).astype(object), names, powers_of)

    def of_terms(self, terms: Exact, names: Sequence[str], powers_of: Sequence[str]) -> list[Any]:
        """The last axis holds the first terms of a form, by the rows of its lower triangle."""
        numerators, denominator = fmpq_mat([terms.ravel().tolist()]).numer_denom()
        basis = self._places.setdefault((tuple(names), tuple(powers_of), terms.shape), len(self._places))
        return [basis, int(denominator), list(map(int, numerators.entries()))]

    def to_json(self) -> list[list[str]]:
        return [list(self._monomials(*key)) for key in self._places]

    @staticmethod
    def _monomials(names: Sequence[str], powers_of: Sequence[str], shape: tuple[int, ...]) -> Iterator[str]:
        factors = [[], *([name] for name in names)]
        quadratic = [a + b for i, a in enumerate(factors) for b in factors[: i + 1]]
        for *powers, term in np.ndindex(shape):
            further = [f"{name}^{power}" for name, power in zip(powers_of, powers, strict=True) if power]
            yield "*".join(quadratic[term] + further) or "1"


class Cell(NamedTuple):
    """One sector in the scaled variables. A leading axis is by the power of `across`."""

    name: str
    barriers: dict[str, Exact]  # forms over 1 and the true states
    faces: dict[str, Exact]  # likewise; each is >= 0 within the sector
    rates: Exact  # of 1 and the true states, from those and INPUTS
    bounds: Exact  # for each of BOUNDED_INPUTS a form over the same, which is >= 0


@dataclass(frozen=True)
class Setting:
    """All that a band's permit is about."""

    envelope: Claim  # the band's own claim, which must have been checked
    turbine: Turbine
    leeway: Leeway
    center: Sequence[float]
    scale: Sequence[float]

    @cached_property
    def wind(self) -> WindBand:
        return self.turbine.wind.at(self.envelope["wind"]["center"])

    @cached_property
    def sections(self) -> list[Section]:
        return [Section(**each["section"]) for each in self.envelope["sectors"]]

    @cached_property
    def knots(self) -> Array:
        return np.array([self.sections[0].pitch[0], *(each.pitch[1] for each in self.sections)])

    @cached_property
    def physical(self) -> Exact:
        """1 and VARIABLES, from 1 and the scaled ones."""
        rows = exact_zeros(WIDTH, WIDTH)
        rows[:, 0] = binary([1, *self.center])
        rows[range(1, WIDTH), range(1, WIDTH)] = 1 / binary(self.scale)
        return rows

    @property
    def accepted_winds(self) -> tuple[float, float]:
        """The band accepts only estimates of the filtered wind in this range."""
        return self.wind.center - self.wind.half_width, self.wind.center + self.wind.half_width

    @cached_property
    def ellipsoids(self) -> tuple[ErrorEllipsoid, ...]:
        """The estimator's error is assumed to be in all of them: center + F u, with |u| <= 1."""
        return error_bound(self.turbine, *self.accepted_winds)

    @cached_property
    def pitch_error(self) -> Rational:
        def extent(ellipsoid: ErrorEllipsoid) -> Rational:
            row = ellipsoid.variables.index("pitch")
            squared = sum(rational(each) ** 2 for each in ellipsoid.factor[row]) / ANGLE_STEP**2
            return abs(rational(ellipsoid.center[row])) + (math.isqrt(int(squared.ceil())) + 1) * ANGLE_STEP

        return min(extent(each) for each in self.ellipsoids if "pitch" in each.variables)

    @property
    def reach(self) -> Rational:
        """How far pitch at the trigger can be from its estimate at the sample."""
        return self.pitch_error + self.leeway.swing

    def error_form(self, size: int) -> Exact:
        """A form of this size that is >= 0 at the scaled error e, true less estimated.

        It is from the first ellipsoid that has all its variables, in which (e - center)' (F F')^-1 (e - center) <= 1.
        Rounding that matrix moves each of its n^2 entries by under a unit, and n units off its diagonal make up for it.
        """
        names, scale = VARIABLES[: size - 1], binary(self.scale[: size - 1])
        ellipsoid = next(each for each in self.ellipsoids if {*names} <= {*each.variables})
        rows, identity = [ellipsoid.variables.index(name) for name in names], _identity(size - 1)
        factor = fmpq_mat((decimals(ellipsoid.factor)[rows] * scale[:, None]).tolist())
        units = [each.floor() for each in ((factor * factor.transpose()).inv() * 2**ERROR_BITS).entries()]
        matrix = (np.array(units, object).reshape(identity.shape) - len(rows) * identity) / 2**ERROR_BITS
        offset = np.c_[-decimals(ellipsoid.center)[rows] * scale, identity]
        form = -_times(offset.T, matrix, offset)
        form[0, 0] += 1
        return form

    def surroundings(self, sector: int) -> Surroundings:
        return Surroundings(self.sections[sector], self.wind, float(self.leeway.swing), self.leeway.generator_torque)

    def forms(self, polynomial: Polynomial, sector: int) -> Exact:
        """A polynomial of the band's claim, by the power of `across`. It must be quadratic in all but pitch."""
        by_pitch = exact_zeros(polynomial.degree + 1, WIDTH, WIDTH)
        degree, size = 0, 1
        for monomial, coefficient in polynomial.terms.items():
            places = [_PLACE[name] for name, power in monomial if name != "pitch" for _ in range(power)]
            require(len(places) <= 2, "a barrier is more than quadratic in the states")
            power, (i, j) = dict(monomial).get("pitch", 0), (*places, 0, 0)[:2]
            by_pitch[power, i, j] = by_pitch[power, j, i] = coefficient if i == j else coefficient / 2
            degree, size = max(degree, power), max(size, i + 1, j + 1)
        start, stop = map(rational, self.sections[sector].pitch)
        powers = range(degree + 1)
        binomial = [[math.comb(n, k) * start ** max(n - k, 0) * (stop - start) ** k for n in powers] for k in powers]
        by_across = _times(np.array(binomial), by_pitch[: degree + 1, :size, :size].reshape(degree + 1, -1))
        physical = self.physical[:size, :size]
        return np.array([_times(physical.T, each.reshape(size, size), physical) for each in by_across])

    def cell(self, sector: int, fit: RunningFit) -> Cell:
        name = sector_name(self.sections[sector].pitch)
        domain = self.envelope["problem"]["locations"][name]["domain"]
        faces = {face: Polynomial.from_json(g) for face, g in domain.items() if not face.startswith("pitch.")}
        return Cell(
            name,
            {barrier: self.forms(value, sector) for barrier, value in barrier_values(self.envelope, name)},
            {face: self.forms(g, sector) for face, g in faces.items()},
            *self._motion(sector, fit.exact()),
        )

    def _motion(self, sector: int, fit: RunningFit) -> tuple[Exact, Exact]:
        rows = _identity(WIDTH + len(INPUTS))
        rows[:WIDTH, :WIDTH] = self.physical
        (one, filtered), states, (gust, torque, pitch), errors = np.split(rows, [2, WIDTH, WIDTH + 3])
        start, stop = map(rational, self.sections[sector].pitch)
        arguments = [states[SPEED], filtered + gust - states[TOWER_RATE], start * one + self.leeway.swing * pitch]
        offsets = np.array(arguments) - np.outer(fit.origin, one)
        braking = (one + torque) * rational(self.leeway.generator_torque) / 2

        rates = exact_zeros(2, WIDTH, len(rows))
        rates[0, 1] = gust / rational(self.wind.time_constant)
        rates[0, 3::2] = states[2::2]
        gains = np.c_[fit.linear, fit.braking, fit.affine, fit.shapes * fit.errors]
        rates[0, np.add(FORCED, 2)] = _times(gains, np.vstack([states, braking, one, offsets, errors]))
        rates[1, np.add(FORCED, 2)] = np.outer(fit.affine[:, -1] * (stop - start), one)
        rates[:, 1:] *= binary(self.scale)[:, None]

        # Each bound is 1 + weights . terms^2 - input^2.
        terms = np.vstack([one, offsets[:2], states, torque, pitch, errors])
        weights = exact_zeros(len(BOUNDED_INPUTS), len(terms))
        weights[:, 0], weights[2:, 1 : 3 + len(STATES)] = fmpq(1), np.c_[fit.bends, fit.weights]
        weights[range(len(weights)), range(-len(weights), 0)] = fmpq(-1)
        return rates, np.array([_times(terms.T, each[:, None] * terms) for each in weights])


def size_of(test: dict[str, Any]) -> int:
    """That of the forms whose terms a barrier's quadratics are."""
    return math.isqrt(2 * len(test["knots"][0]))


def quadratic_at(test: dict[str, Any], sector: int) -> Exact:
    """The terms of a barrier's quadratic in one sector, by the power of `across`: a line from knot to knot."""
    first, last = (np.array(test["knots"][k], object) for k in (sector, sector + 1))
    return np.asarray(np.array([first, last - first]) * fmpq(2) ** -test["exponent"])


def permit_problem(setting: Setting, cells: Sequence[Cell], tests: dict[str, Any], bases: Bases) -> dict[str, Any]:
    """`tests` holds each barrier's quadratics. A start's facts are the error's bounds by size, and then those."""
    errors = [_error_fact(setting.error_form(size), bases) for size in sorted(set(map(size_of, tests.values())))]
    everything = (*TRUE, *INPUTS)
    locations = {}
    for sector, cell in enumerate(cells):
        accepted = [bases.of_terms(-quadratic_at(tests[name], sector), AT_ESTIMATE, [ACROSS]) for name in cell.barriers]
        unsafe = {f"beyond {face}": -g for face, g in cell.faces.items()}
        unsafe |= {f"above {name}": value for name, value in cell.barriers.items()}
        locations[cell.name] = {
            "dynamics": {x: _linear(cell.rates[:, k], everything) for k, x in enumerate(TRUE, 1)},
            "domain": {},
            "assume": {x: _sparse(g, everything) for x, g in zip(BOUNDED_INPUTS, cell.bounds, strict=True)},
            "initial": {START: errors + accepted},
            "unsafe": {name: [bases.packed(forms, TRUE, [ACROSS])] for name, forms in unsafe.items()},
            "end": [],
        }
    budget = {"bound": setting.wind.energy, "power": setting.wind.power}
    return {
        "name": f"permit at {setting.wind.center:g} m/s",
        "leaving_domain": "unsafe",
        "horizon": format_number(setting.leeway.horizon),
        "states": list(TRUE),
        "parameters": {ACROSS: ["0", "1"]} | {name: [None, None] for name in AT_ESTIMATE},
        "disturbances": {name: [None, None] for name in INPUTS},
        "energy": {ENERGY: {"signal": {"gust": "1"}} | {key: format_number(rational(x)) for key, x in budget.items()}},
        "locations": locations,
        "transitions": [],
    }


def _error_fact(form: Exact, bases: Bases) -> list[Any]:
    count = len(form) - 1
    difference = exact_zeros(count + 1, 2 * count + 1)
    difference[0, 0], difference[1:, 1:] = 1, np.c_[_identity(count), -_identity(count)]
    return bases.packed(_times(difference.T, form, difference), (*TRUE[:count], *AT_ESTIMATE[:count]))


def _linear(by_power: Exact, names: Sequence[str]) -> dict[str, str]:
    factors = ("1", *names)
    places = zip(*np.nonzero(by_power), strict=True)
    return {_product(ACROSS if k else "1", factors[i]): format_number(by_power[k, i]) for k, i in places}


def _sparse(form: Exact, names: Sequence[str]) -> dict[str, str]:
    factors = ("1", *names)
    places = ((i, j) for i, j in zip(*np.nonzero(form), strict=True) if j <= i)
    return {_product(factors[i], factors[j]): format_number(form[i, j] * (1 if i == j else 2)) for i, j in places}


def _product(*factors: str) -> str:
    return "*".join(each for each in factors if each != "1") or "1"


def floats(exact: Exact) -> Array:
    return np.asarray(exact.astype(float))
