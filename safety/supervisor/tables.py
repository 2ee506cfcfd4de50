"""The numbers that define a supervisor. Matrices are flat; a cell is one location of one claim."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Integers = NDArray[np.int32]

RUN, INVALID_INPUT, NO_BAND, OUTSIDE_DOMAIN, ASSUMPTION_BROKEN = range(5)
FIXED_CAUSES = ("run", "invalid input", "wind out of every band", "outside the domain", "an assumption is broken")
# A turbine's point is its nine states, pitch, the filtered wind, and the constant 1.
SPEED, TOWER_RATE, SIGNALS, PITCH, WIND, ONE, POINT = 0, 2, 9, 9, 10, 11, 12
LOADS, LOAD_TERMS, GENERATORS, ELLIPSES, SLICES = 4, 10, 14, 7, 10
LARGEST = 1.0e308


class Tables(NamedTuple):
    inputs: int
    turbine: int  # 1 if the inputs are a turbine's signals
    ahead: int  # 1 if there is a look-ahead
    traced: int  # 1 to record each barrier's bound

    bands: int  # claims, in one or two passes; one applies while the last input is in its range
    band_low: Reals
    band_high: Reals
    band_cells: Integers  # claim k has cells band_cells[k] up to band_cells[k + 1]
    cell_checks: Integers  # and likewise a cell's checks
    check_code: Integers
    axis_code: Integers  # by variable, the answer when it is outside the domain
    low: Reals  # by cell and variable
    high: Reals
    center: Reals

    # States from signals, by a sparse matrix that is interpolated over pitch.
    signal_range: Reals  # a signal of greater magnitude is outside every domain
    signal_code: Integers
    signal_limit: Reals  # the turbine's limit on the signal, or LARGEST
    limit_code: Integers
    first_pitch: float
    nodes_per_radian: float
    last_node: int
    entries: int
    entry_state: Integers
    entry_signal: Integers
    observer: Reals  # by node and entry

    # Without look-ahead, a check is a + b w + c w^2 in scaled variables, with w within `spread` of the last.
    monomials: int
    scale: Reals
    spread: Reals
    cell_products: Integers
    product_monomial: Integers  # monomial 0 is 1; each further one is an earlier monomial times a variable
    product_variable: Integers
    check_terms: Integers  # where a, b and c of each check begin
    term_monomial: Integers
    term_coefficient: Reals
    relative_guard: Reals
    absolute_guard: Reals

    # With look-ahead. Points are measured from the cell's centre; matrices are stored by columns.
    pitch_reach: float  # how far pitch can be from its reading
    entry_error: Reals  # a state's error is the sum of entry_error + entry_drift * |signal|
    entry_drift: Reals
    speed_shear: Reals  # `low` and `high` bound speed - speed_shear * pitch
    load_fit: Reals  # by cell, term and load
    flow: Reals  # the nominal derivative, from the point and then the loads
    half_chord: Reals  # half the nominal motion, from that derivative
    chord_shift: Reals  # moves the chord to the middle of the nominal path's bow
    chord_sag: Reals  # how far the path is from the moved chord, from the derivative's magnitudes
    error_growth: Reals  # how far sensor error carries
    generators: Reals  # by cell, variable and generator; each pair spans an ellipse
    first_speed: Reals  # a cell's speeds are cut into slices, since the loads are far from linear in some
    slices_per_speed: Reals
    weight: Reals  # by slice, the size of each ellipse
    remainder: Reals  # by slice, a box around what the generators leave out
    hull: Reals  # by slice, a box around the generators and the remainder
    form: Reals  # by check, a quadratic form that is at least the barrier in its sector
    axis_norm: Reals  # in a norm whose square is at least the form: each axis's length
    fixed_norm: Reals  # and by slice, the greatest length of generators, remainder and pitch motion together


class Work(NamedTuple):
    """Scratch space for one step."""

    point: Reals
    error: Reals
    local: Reals
    monomial: Reals
    sums: Reals
    sizes: Reals
    load: Reals
    rate: Reals
    half: Reals
    probe: Reals
    box: Reals
    gradient: Reals
    along: Reals
    bound: Reals


def work_sizes(tables: Mapping[str, Any], causes: int) -> dict[str, int]:
    sizes = dict.fromkeys(Work._fields, max(tables["inputs"], POINT))
    return sizes | dict(
        monomial=tables.get("monomials", LOAD_TERMS), sums=3, sizes=3, load=LOADS, along=GENERATORS, bound=causes
    )


def kind_of(name: str) -> str:
    """One of int, float, Integers and Reals."""
    return str(Tables.__annotations__[name].__forward_arg__)


def as_arrays(tables: Mapping[str, Any]) -> Tables:
    """What a supervisor does not use is empty or zero."""

    def convert(name: str) -> Any:
        kind = kind_of(name)
        if kind in ("int", "float"):
            return (int if kind == "int" else float)(tables.get(name, 0))
        return np.array(tables.get(name, ()), np.int32 if kind == "Integers" else np.float64)

    return Tables(*map(convert, Tables._fields))
