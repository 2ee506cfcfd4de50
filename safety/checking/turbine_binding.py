"""Ties a turbine certificate's polynomial problems to the turbine that it names.

The exact checker proves each problem as it stands. Here each is rebuilt from the turbine's limits, wind
and ramp and from the stored fits, and the fits' error bounds are confirmed against the aerodynamic tables.
That last step is in floating point, or on request exact.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from polymodels.ellipsoid import Ellipsoid
from polymodels.errors import InputError
from polymodels.system import Region, System
from polymodels.turbine.model import TableModel
from polymodels.turbine.operation import Normal, lowest_pitch, normal_operation
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors import first_format
from polymodels.turbine.sectors.enclosure import encloses_tables
from polymodels.turbine.sectors.exact_enclosure import encloses_exactly
from polymodels.turbine.sectors.sector import Sector
from polymodels.turbine.sectors.system import (
    ENVELOPE_STATES,
    sector_name,
    shutdown_system,
    starting_in,
    wind_at_trigger,
)
from safety.checker import Invalid, require

_PITCH_TOLERANCE = 1e-9  # sector edges are stored to ten digits
# Beyond these, overflow or rounding could confirm an error bound that does not hold.
_LARGEST_NUMBER, _WORST_CONDITION = 1e12, 1e6
MAX_SECTORS = 1000


class _Form(NamedTuple):
    """How one format of certificate states the polynomial model."""

    read: Callable[..., Any]
    system: Callable[..., System]
    wind_at_trigger: Callable[..., Region]
    encloses: Callable[..., bool]


_BY_PARTS = _Form(Sector.from_json, shutdown_system, wind_at_trigger, encloses_tables)
_FIRST = _Form(
    first_format.Sector.from_json,
    first_format.shutdown_system,
    first_format.wind_at_trigger,
    first_format.encloses_tables,
)


def has_exact_fits(claim: dict[str, Any]) -> bool:
    """Whether its fits can be confirmed exactly. Those of format 1 cannot."""
    return "quantities" in claim["problem"]


def check_binding(claim: dict[str, Any], turbine: Turbine, model: TableModel, exactly: bool = False) -> None:
    """`exactly` confirms the fits' error bounds in exact arithmetic, where `has_exact_fits`."""
    with reporting_malformed():
        _check(claim, turbine, model, exactly)


@contextmanager
def reporting_malformed() -> Iterator[None]:
    try:
        yield
    except (InputError, LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise Invalid(f"the turbine's part of the claim is malformed ({error})") from None


def _well_scaled(sector: Sector | first_format.Sector) -> bool:
    ends = [list(each.values()) if isinstance(each, dict) else each for each in vars(sector.section).values()]
    arrays = [value for value in vars(sector).values() if isinstance(value, np.ndarray)]
    numbers = np.abs(np.concatenate([np.ravel(each) for each in (*ends, *arrays)]))
    return bool((numbers <= _LARGEST_NUMBER).all() and np.linalg.cond(sector.shapes) <= _WORST_CONDITION)


def chain_of_sectors(claim: dict[str, Any], read: Callable[..., Any], turbine: Turbine) -> list[Any]:
    """The claim's sectors, which must follow each other up to feather."""
    require(0 < len(claim["sectors"]) <= MAX_SECTORS, "there are no sectors, or too many")
    require(all(map(only_numbers, claim["sectors"])), "a sector holds something other than numbers")
    sectors = [read(each) for each in claim["sectors"]]
    require(all(map(_well_scaled, sectors)), "a fit is too badly scaled to be confirmed")
    edges = [sector.section.pitch for sector in sectors]
    require(len(set(map(sector_name, edges))) == len(sectors), "two sectors share a name")
    require(all(a[1] == b[0] for a, b in pairwise(edges)), "a pitch sector is missing")
    require(abs(edges[-1][1] - turbine.pitch.feather) <= _PITCH_TOLERANCE, "the sectors do not end at feather")
    for start, stop in edges:
        within = (start + _PITCH_TOLERANCE < end < stop - _PITCH_TOLERANCE for end in turbine.pitch.ends)
        require(not any(within), "a sector lies in two stages of the shutdown")
    return sectors


def require_rebuilt(claim: dict[str, Any], system: System) -> None:
    rebuilt = system.to_json() | {"name": claim["problem"]["name"]}
    require(rebuilt == claim["problem"], "the problem is not this turbine's: its limits or dynamics differ")


def is_shaped_like(ellipsoid: Ellipsoid, normal: Normal, radius: float) -> bool:
    """With covariance = L L', the ellipsoid of radius r has M = (L L')^-1 / r^2, so r^2 L' M L = I."""
    whitened = normal.factor.T @ ellipsoid.matrix @ normal.factor * radius**2
    shaped = np.allclose(whitened, np.eye(len(whitened)), atol=1e-5) and normal.distance(ellipsoid.center) < 1e-5
    return bool(radius > 0 and shaped)


def _check(claim: dict[str, Any], turbine: Turbine, model: TableModel, exactly: bool) -> None:
    band = turbine.wind.at(claim["wind"]["center"])
    require(asdict(band) == claim["wind"], "the wind assumptions are not the turbine's")
    form = _BY_PARTS if has_exact_fits(claim) else _FIRST
    sectors = chain_of_sectors(claim, form.read, turbine)
    first_pitch = sectors[0].section.pitch[0]
    ellipsoid = _ellipsoid(claim["envelope"], turbine, normal_operation(turbine, model, band.center), first_pitch)
    system = starting_in(form.system(turbine, band, sectors), ellipsoid, form.wind_at_trigger(band))
    require_rebuilt(claim, system)
    encloses = encloses_exactly if exactly and has_exact_fits(claim) else form.encloses
    for sector, location in zip(sectors, system.locations, strict=True):
        require(encloses(model, sector, band), f"{location.name}: the fit does not match the turbine")


def only_numbers(value: Any) -> bool:
    if isinstance(value, dict):
        return all(map(only_numbers, value.values()))
    nested = isinstance(value, list | tuple)
    return (
        {*map(type, value)} <= {int, float} or all(map(only_numbers, value)) if nested else type(value) in (int, float)
    )


def _ellipsoid(envelope: dict[str, Any], turbine: Turbine, normal: Normal, first_pitch: float) -> Ellipsoid:
    ellipsoid, radius = Ellipsoid.from_json(envelope), envelope["radius"]
    require(
        ellipsoid.states == ENVELOPE_STATES and is_shaped_like(ellipsoid, normal, radius),
        "the envelope is not normal operation at the stated radius",
    )
    # On the ellipsoid, pitch >= mean - radius * its standard deviation.
    least = max(normal.mean[-1] - radius * math.sqrt(normal.covariance[-1, -1]), lowest_pitch(turbine))
    require(first_pitch <= least + _PITCH_TOLERANCE, "the sectors do not reach the envelope's least pitch")
    return ellipsoid
