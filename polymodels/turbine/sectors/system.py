"""The shutdown as an ordinary hybrid system: each sector of pitch is a location.

The nonlinear parts of the loads are defined quantities. In them the dynamics are linear, which lets a proof treat
the structure and the aerodynamics apart.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from polymodels.ellipsoid import Ellipsoid
from polymodels.polynomial import Polynomial, rational
from polymodels.system import EnergyBound, Interval, Location, Region, System, Transition
from polymodels.turbine.allowance import reduced_limit, signs_of
from polymodels.turbine.model import OUTPUTS, STATES, Array
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.sector import FORCED, MODES, NONLINEAR, Ends, Sector
from polymodels.turbine.wind import WindBand

ENVELOPE_STATES = (*STATES, "pitch")
ERRORS = tuple(f"{mode}_error" for mode in MODES)
SCALED = ("clock", "scaled_speed", "scaled_wind")
LOAD_PARTS = tuple(f"nonlinear_{number}" for number in range(1, NONLINEAR + 1))
RATE_FACTOR = "pitch_rate_factor"  # the true rate over the nominal one; it may vary at will
PITCH, WIND, FILTERED = map(Polynomial.variable, ("pitch", "wind", "filtered_wind"))
_SPEED, _TOWER_RATE = map(Polynomial.variable, ("speed", "tower_rate"))


def sector_name(pitch: Ends) -> str:
    return "pitch {:.6g} to {:.6g} deg".format(*(round(math.degrees(edge), 6) for edge in pitch))


def nominal_rate(turbine: Turbine, pitch: Ends) -> float:
    """A sector lies within one stage."""
    return turbine.pitch.rate_at(sum(pitch) / 2)


def sides_of(output: str) -> dict[str, int]:
    """The unsafe sets of one limit, each with its sign."""
    return {f"{output}.{'high' if sign > 0 else 'low'}": sign for sign in signs_of(output)}


def _weighted(weights: Array, names: Iterable[str], power: int = 1) -> Polynomial:
    return Polynomial({((x, power),): rational(w) for x, w in zip(names, weights.tolist(), strict=True) if w})


def _in_scaled(coefficients: Array) -> Polynomial:
    used = np.argwhere(coefficients).tolist()
    monomials = (tuple((name, p) for name, p in zip(SCALED, powers, strict=True) if p) for powers in used)
    return Polynomial(dict(zip(monomials, map(rational, coefficients[coefficients != 0].tolist()), strict=True)))


def _definitions(sector: Sector, band: WindBand) -> dict[str, Polynomial]:
    (start, stop), (slowest, fastest), (calmest, strongest) = sector.section.box(band).values()
    scaled = (
        (PITCH - start) / (stop - start),
        (_SPEED * 2 - slowest - fastest) / (fastest - slowest),
        ((WIND - _TOWER_RATE) * 2 - calmest - strongest) / (strongest - calmest),
    )
    return dict(zip((*SCALED, *LOAD_PARTS), (*scaled, *map(_in_scaled, sector.nonlinear)), strict=True))


def _dynamics(turbine: Turbine, band: WindBand, sector: Sector) -> dict[str, Polynomial]:
    dynamics = {name: Polynomial.variable(f"{name}_rate") for name in STATES[1::2]}
    for k, row in enumerate(FORCED):
        level, slope = (
            _weighted(np.r_[linear[k], affine[k, 1:]], (*STATES, *SCALED[1:])) + float(affine[k, 0])
            for linear, affine in zip(sector.linear, sector.affine, strict=True)
        )
        errors = (
            Polynomial.variable(name) * shape * size
            for name, shape, size in zip(ERRORS, sector.shapes[k].tolist(), sector.errors.tolist(), strict=True)
        )
        parts = [level, Polynomial.variable("clock") * slope, _weighted(sector.mix[k], LOAD_PARTS), *errors]
        dynamics[STATES[row]] = Polynomial.sum(parts)
    factor = Polynomial.variable(RATE_FACTOR) if turbine.pitch.rate_tolerance else Polynomial.of(1)
    dynamics["pitch"] = factor * nominal_rate(turbine, sector.section.pitch)
    dynamics["filtered_wind"] = (WIND - FILTERED) / band.time_constant
    return dynamics


def unsafe_sets(turbine: Turbine, sector: Sector) -> dict[str, Region]:
    """Each holds every state of the sector at which the table model's output is past that side's reduced limit."""
    start, stop = map(rational, sector.section.pitch)
    unsafe: dict[str, Region] = {}
    for k, name in enumerate(OUTPUTS):
        level, slope = (_weighted(row, STATES) for row in sector.outputs[:, k])
        output = level + (PITCH - start) / (stop - start) * slope
        slack = _weighted(sector.slack_weights[k], STATES, 2) + float(sector.slack[k])
        for side, sign in sides_of(name).items():
            unsafe[side] = (output * sign + slack - rational(reduced_limit(turbine, name, sign).exact),)
    return unsafe


def _location(turbine: Turbine, band: WindBand, sector: Sector, last: bool) -> Location:
    section, define = sector.section, _definitions(sector, band)
    slowest, fastest, rate = (
        define["clock"] * (rational(stop) - rational(start)) + start
        for start, stop in (section.slowest, section.fastest, section.tower_rate)
    )
    domain = {
        "pitch.min": PITCH - section.pitch[0],
        "pitch.max": -PITCH + section.pitch[1],
        "speed.min": _SPEED - slowest,
        "speed.max": fastest - _SPEED,
        "tower_rate.min": _TOWER_RATE + rate,
        "tower_rate.max": rate - _TOWER_RATE,
    }
    fit_errors = {
        name: _weighted(weights, STATES, 2) + 1 - Polynomial.variable(name) ** 2
        for name, weights in zip(ERRORS, sector.error_weights, strict=True)
    }
    return Location(
        sector_name(section.pitch),
        _dynamics(turbine, band, sector),
        domain,
        fit_errors,
        unsafe=unsafe_sets(turbine, sector),
        end=("pitch.max",) if last else (),
        define=define,
    )


def chained(turbine: Turbine, band: WindBand, locations: Sequence[Location]) -> System:
    """A run passes from each sector to the next, in a wind that keeps to the band's assumptions."""
    transitions = tuple(
        Transition(here.name, there.name, (-here.domain["pitch.max"], here.domain["pitch.max"]))
        for here, there in pairwise(locations)
    )
    center, excursion = rational(band.center), rational(band.excursion)
    disturbances: dict[str, Interval] = {"wind": (center - excursion, center + excursion)}
    if tolerance := rational(turbine.pitch.rate_tolerance):
        disturbances[RATE_FACTOR] = (1 - tolerance, 1 + tolerance)
    return System(
        (*ENVELOPE_STATES, "filtered_wind"),
        tuple(locations),
        transitions,
        disturbances=disturbances | dict.fromkeys(ERRORS, (None, None)),
        energy={"turbulence": EnergyBound(WIND - FILTERED, rational(band.energy), rational(band.power))},
        name=f"{turbine.name}: emergency shutdown at {band.center:g} m/s",
    )


def shutdown_system(turbine: Turbine, band: WindBand, sectors: Sequence[Sector]) -> System:
    """The model from the trigger to feather, with no initial set yet."""
    locations = [_location(turbine, band, each, each is sectors[-1]) for each in sectors]
    return replace(chained(turbine, band, locations), quantities=(*SCALED, *LOAD_PARTS))


def wind_at_trigger(band: WindBand) -> Region:
    spread = rational(band.half_width) + rational(band.estimate_error)
    return (-((FILTERED - band.center) ** 2) + spread**2,)


def starting_in(system: System, ellipsoid: Ellipsoid, wind: Region) -> System:
    """Runs start anywhere in the ellipsoid, each in the sector of its pitch, with the filtered wind in `wind`."""
    initial, inside = {}, -ellipsoid.form() + 1
    for location in system.locations:
        if ellipsoid.meets("pitch", *location.bounds("pitch")):
            pitch = (location.domain["pitch.min"], location.domain["pitch.max"])
            initial[location.name] = {"envelope": (inside, *pitch, *wind)}
    return system.starting_from(initial)
