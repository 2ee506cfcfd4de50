"""Reads a certificate's claims into a supervisor."""

from __future__ import annotations

import hashlib
import json
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.polynomial import Polynomial, rational
from polymodels.system import Interval, Location, System, bounds_as_faces
from safety.certificate import Certificate, Claim
from safety.supervisor.cells import Condition, Variables, build_cell, enclosing_box, rounded_down, rounded_up
from safety.supervisor.runtime import ASSUMPTION_BROKEN, FIXED_CAUSES, OUTSIDE_DOMAIN, Observer, Region, Supervisor
from safety.supervisor.timing import DEFAULT_TIMING, Timing

LOCATION_INPUT = "location index"  # no variable's name has a space
UNITS = {
    **dict.fromkeys(("speed", "rotor_speed", "generator_speed", "torsion_rate"), "rad/s"),
    **dict.fromkeys(("torsion", "pitch"), "rad"),
    **dict.fromkeys(("tower", "flap", "lead_lag", "flap_mode", "edge_mode"), "m"),
    **dict.fromkeys(("tower_rate", "flap_rate", "lead_lag_rate", "flap_mode_rate", "edge_mode_rate"), "m/s"),
    "wind_estimate": "m/s",
}
# Per node of the pitch grid, relative to sum |entry| |signal|. Placing the pitch on the grid is wrong by at most
# 2^-50 of the grid's length, and an entry changes by at most twice its size a node; the rest is a dozen roundings.
OBSERVER_ROUNDING = 2.0**-47


def certificate_hash(certificate: Certificate) -> str:
    """The SHA-256 of the certificate's file, as Featherline writes it."""
    return hashlib.sha256((json.dumps(certificate, separators=(",", ":")) + "\n").encode()).hexdigest()


def build_supervisor(
    certificate: Certificate, timing: Timing = DEFAULT_TIMING, sha256: str | None = None
) -> Supervisor:
    """The supervisor of a certificate that the caller has already checked."""
    claims = certificate["claims"]
    systems = [System.from_json(claim["problem"]) for claim in claims]
    names = dict.fromkeys(str(barrier["name"]) for claim in claims for barrier in claim["barriers"])
    codes = {name: code for code, name in enumerate(names, len(FIXED_CAUSES))}
    conditions = [
        {at.name: _conditions(claim, system, at, codes) for at in system.locations}
        for claim, system in zip(claims, systems, strict=True)
    ]
    parts = _turbine(certificate, systems, conditions) if "turbine" in certificate else _general(systems, conditions)
    scope = "all-time" if all(system.scope == "all-time" for system in systems) else "in-domain"
    lag = claims[0]["wind"]["time_constant"] if "turbine" in certificate else None
    parts |= dict(timing=timing, wind_time_constant=lag, certificate_sha256=sha256 or certificate_hash(certificate))
    return Supervisor(scope=scope, causes=(*FIXED_CAUSES, *names), **parts)


def _conditions(claim: Claim, system: System, at: Location, codes: dict[str, int]) -> list[Condition]:
    faces = [*at.domain.values(), *bounds_as_faces(system.parameters).values()]
    assumed = [g for g in at.assume.values() if not g.variables & system.disturbances.keys()]
    return [
        *((OUTSIDE_DOMAIN, -g) for g in faces),
        *((ASSUMPTION_BROKEN, -g) for g in assumed),
        *((codes[str(b["name"])], Polynomial.from_json(b["value"][at.name])) for b in claim["barriers"]),
    ]


def _general(systems: Sequence[System], conditions: Sequence[dict[str, list[Condition]]]) -> dict[str, Any]:
    def subject(system: System) -> object:
        locations = {at.name: (at.dynamics, at.unsafe) for at in system.locations}
        return set(system.states), set(system.parameters), locations, system.transitions

    first = systems[0]
    if any(subject(system) != subject(first) for system in systems):
        raise InputError("the certificate's claims differ in dynamics or unsafe sets, so no one supervisor serves them")
    locations = tuple(at.name for at in first.locations) if len(first.locations) > 1 else ()
    names = (*first.states, *first.parameters, *([LOCATION_INPUT] if locations else []))
    if not names:
        raise InputError("the certificate's problem has no state to supervise")

    def selected(at: str) -> dict[str, Interval]:
        return {LOCATION_INPUT: (rational(locations.index(at)),) * 2} if locations else {}

    regions = tuple(
        Region(
            -sys.float_info.max,
            sys.float_info.max,
            tuple(build_cell(at, each, selected(at), Variables(names)) for at, each in claim.items()),
        )
        for claim in conditions
    )
    units = tuple("from 0" if name == LOCATION_INPUT else "as in the problem" for name in names)
    return dict(
        name=str(first.name),
        inputs=names,
        units=units,
        variables=names,
        locations=locations,
        observer=None,
        regions=regions,
    )


def _turbine(
    certificate: Certificate, systems: Sequence[System], conditions: Sequence[dict[str, list[Condition]]]
) -> dict[str, Any]:
    from polymodels.turbine.model import MEASURED, STATES, TableModel
    from polymodels.turbine.parameters import parse_turbine

    names = (*STATES, "pitch", "filtered_wind")
    if any(set(system.states) != set(names) or system.parameters for system in systems):
        raise InputError("the certificate has a turbine, but its claims are not about a turbine's states")
    model = TableModel(parse_turbine(certificate["turbine"], "the certificate's turbine"))
    extent = np.max([_extent(each, STATES) for claim in conditions for each in claim.values()], axis=0)
    observer, errors = _observer(model.pitch_grid, model.from_measured, extent)
    regions = []
    for claim, cells in zip(certificate["claims"], conditions, strict=True):
        center, half, error = (rational(claim["wind"][key]) for key in ("center", "half_width", "estimate_error"))
        if min(half, error) < 0:
            raise InputError("the certificate's wind band has a negative width or error")
        variables = Variables(names, dict(zip(STATES, errors, strict=True)), error)
        band = {"filtered_wind": (center - half, center + half)}
        built = tuple(build_cell(at, each, band, variables) for at, each in cells.items())
        regions.append(Region(rounded_up(center - half), rounded_down(center + half), built))
    inputs = (*MEASURED, "pitch", "wind_estimate")
    return {
        "name": model.turbine.name,
        "inputs": inputs,
        "units": tuple(UNITS[name] for name in inputs),
        "variables": names,
        "locations": (),
        "observer": observer,
        "regions": tuple(regions),
    }


def _extent(conditions: Sequence[Condition], states: Sequence[str]) -> list[float]:
    """The largest magnitude of each state in the domain."""
    box = enclosing_box([g for code, g in conditions if code == OUTSIDE_DOMAIN], (*states, "pitch"))
    if any(end is None for ends in box.values() for end in ends):
        raise InputError("the certificate has a pitch sector with an unbounded domain")
    return [max(rounded_up(abs(end)) for end in box[name] if end is not None) for name in states]


def _observer(grid: np.ndarray, matrices: np.ndarray, extent: np.ndarray) -> tuple[Observer, list[float]]:
    """The observer, and a bound on each state's rounding error while the signals keep to its limits."""
    limits = 2 * np.abs(np.linalg.inv(matrices)).max(axis=0) @ extent
    largest = np.abs(matrices).max(axis=0)
    rows, columns = np.nonzero(largest)
    observer = Observer(
        float(grid[0]),
        float((len(grid) - 1) / (grid[-1] - grid[0])),
        tuple(zip(rows.tolist(), columns.tolist(), strict=True)),
        tuple(map(tuple, matrices[:, rows, columns].tolist())),
        tuple(limits.tolist()),
    )
    return observer, (OBSERVER_ROUNDING * len(grid) * largest @ limits).tolist()
