"""The parts of a supervisor that are about a turbine: its signals, wind bands and names of causes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.polynomial import rational
from polymodels.system import System
from polymodels.turbine.model import MEASURED, STATES, TableModel
from polymodels.turbine.parameters import parse_turbine
from polymodels.turbine.sectors.boxes import boxes_of
from polymodels.turbine.units import UNITS
from safety.proofs.certificate import Certificate, Claim
from safety.supervisor.cells import Cell, Variables, build_cell, cell_tables, conditions_in, rounded_down, rounded_up
from safety.supervisor.lookahead.bounds import VARIABLES, tables_ahead
from safety.supervisor.lookahead.reachable import HEADROOM, Freedom
from safety.supervisor.tables import FIXED_CAUSES, LARGEST, OUTSIDE_DOMAIN, PITCH, SIGNALS, Reals
from safety.supervisor.timing import TORQUE_OVER_RATED, Timing

INPUTS = (*MEASURED, "pitch", "wind_estimate")
LIMITS = ("rotor_speed", "torsion", "lead_lag", "flap", "tower")  # of several, the last is named
LARGEST_PITCH = 4.0
# Per node of the pitch grid, relative to sum |entry| |signal|. Placing the pitch on the grid is wrong by at most
# 2^-50 of the grid's length, and an entry changes by at most twice its size a node; the rest is a dozen roundings.
OBSERVER_ROUNDING = 2.0**-47


def _outside(name: str) -> str:
    return f"{name} outside the domain"


def turbine_parts(certificate: Certificate, timing: Timing) -> dict[str, Any]:
    claims = certificate["claims"]
    if any(set(claim["problem"]["states"]) != set(VARIABLES) or claim["problem"]["parameters"] for claim in claims):
        raise InputError("the certificate has a turbine, but its claims are not about a turbine's states")
    timing.require_inputs(INPUTS)
    model = TableModel(turbine := parse_turbine(certificate["turbine"], "the certificate's turbine"))
    if timing.pitch_rate is None:
        timing = replace(timing, pitch_rate=turbine.operating_pitch_rate)
    if timing.generator_torque is None:
        timing = replace(timing, generator_torque=TORQUE_OVER_RATED * turbine.control.rated_torque)

    # Where several barriers share a limit, each is named after it and then after its sectors.
    subjects = {str(b["name"]): str(b["name"]).partition(" ")[0] for claim in claims for b in claim["barriers"]}
    ranges = sorted({*subjects.values()} - set(LIMITS))
    causes = (*FIXED_CAUSES, *map(_outside, dict.fromkeys(("pitch", *STATES, *MEASURED))), *ranges, *LIMITS)
    codes = {name: code for code, name in enumerate(causes)}
    codes |= {name: codes[subject] for name, subject in subjects.items()}
    tables, rounding = _observer(model, claims, codes)
    tables |= _bands(claims) | {"turbine": 1, "ahead": int(not timing.is_instant)}
    tables["axis_code"] = [*(codes[_outside(name)] for name in VARIABLES[:-1]), OUTSIDE_DOMAIN]
    if timing.is_instant:
        tables |= cell_tables([_cells(claim, model, rounding, codes) for claim in claims])
    else:
        errors, state_error = _sensor_errors(tables, timing, rounding)
        pitch_error, wind_error = (timing.sensor_error.get(name, 0.0) for name in INPUTS[SIGNALS:])
        rate, torque = timing.pitch_rate or 0.0, timing.generator_torque or 0.0
        free = Freedom(timing.horizon, rate, torque, pitch_error, wind_error, state_error)
        tables |= errors | tables_ahead(claims, model, free, codes)
        tables |= _bands(claims * ((len(tables["band_cells"]) - 1) // len(claims)))  # once for each pass
    return dict(
        name=turbine.name,
        timing=timing,
        wind_time_constant=turbine.wind.time_constant,
        inputs=INPUTS,
        units=tuple(UNITS[name] for name in INPUTS),
        locations=(),
        causes=causes,
        examples=[_example(claim, model) for claim in claims],
        tables=tables,
    )


def _band_ends(claim: Claim) -> tuple[Any, Any]:
    center, half = (rational(claim["wind"][key]) for key in ("center", "half_width"))
    if half < 0 or claim["wind"]["estimate_error"] < 0:
        raise InputError("the certificate's wind band has a negative width or error")
    return center - half, center + half


def _bands(claims: Sequence[Claim]) -> dict[str, Any]:
    lows, highs = zip(*map(_band_ends, claims), strict=True)
    return {"band_low": list(map(rounded_up, lows)), "band_high": list(map(rounded_down, highs))}


def _cells(claim: Claim, model: TableModel, rounding: Reals, codes: Mapping[str, int]) -> list[Cell]:
    system, cells = System.from_json(claim["problem"]), []
    errors = dict(zip(STATES, rounding.tolist(), strict=True))
    variables = Variables(VARIABLES, errors, rational(claim["wind"]["estimate_error"]))
    for at, box in zip(system.locations, boxes_of(claim, model), strict=True):
        # The guard for rounding needs every state bounded.
        free = {x: (-rational(most), rational(most)) for x, most in box.bounds.items() if f"{x}.max" not in at.domain}
        cell = build_cell(
            conditions_in(claim, system, at, codes), free | {"filtered_wind": _band_ends(claim)}, variables
        )
        # Only the faces that slope are left as checks.
        sloping = (face for face, g in at.domain.items() if len(g.variables) > 1)
        named = (
            replace(c, code=codes[_outside(next(sloping).partition(".")[0])]) if c.code == OUTSIDE_DOMAIN else c
            for c in cell.checks
        )
        cells.append(replace(cell, checks=tuple(sorted(named, key=lambda check: -check.code))))
    return cells


def _observer(model: TableModel, claims: Sequence[Claim], codes: Mapping[str, int]) -> tuple[dict[str, Any], Reals]:
    """The observer's tables, and a bound on each state's rounding error while the signals keep to their range."""
    boxes = [box for claim in claims for box in boxes_of(claim, model)]
    speed = max(max(map(abs, each.speed[:2])) + each.speed[2] for each in boxes)
    extent = [speed, *(max(each.bounds[name] for each in boxes) for name in STATES[1:])]
    grid, matrices = model.pitch_grid, model.from_measured
    # At each node of pitch, |signals| <= |inverse observer| extent in every box. A signal beyond twice that trips.
    ranges = 2 * np.abs(np.linalg.inv(matrices)).max(axis=0) @ extent
    largest = np.abs(matrices).max(axis=0)
    rows, columns = np.nonzero(largest)
    tables = {
        "signal_range": [*ranges.tolist(), LARGEST_PITCH],
        "signal_code": [codes[_outside(name)] for name in INPUTS[:-1]],
        "signal_limit": [float(getattr(model.turbine.limits, n)) if n in LIMITS else LARGEST for n in MEASURED],
        "limit_code": [codes[name] if name in LIMITS else OUTSIDE_DOMAIN for name in MEASURED],
        "first_pitch": float(grid[0]),
        "nodes_per_radian": float((len(grid) - 1) / (grid[-1] - grid[0])),
        "last_node": len(grid) - 1,
        "entries": len(rows),
        "entry_state": rows.tolist(),
        "entry_signal": columns.tolist(),
        "observer": matrices[:, rows, columns].ravel().tolist(),
    }
    return tables, OBSERVER_ROUNDING * len(grid) * largest @ ranges


def _sensor_errors(tables: Mapping[str, Any], timing: Timing, rounding: Reals) -> tuple[dict[str, Any], Reals]:
    """What each entry of the observer adds to its state's error, and the most that each error can be."""
    entries = np.reshape(tables["observer"], (-1, tables["entries"]))
    states, signals = tables["entry_state"], tables["entry_signal"]
    bounds = HEADROOM * np.array([timing.sensor_error.get(name, 0.0) for name in INPUTS])
    # For an entry m(pitch) and a signal s, read as p~ and s~:
    # |m(pitch) s - m(p~) s~| <= max |m| |s - s~| + max |m'| |pitch - p~| |s~| <= error + drift |s~|
    error = np.abs(entries).max(axis=0) * bounds[signals] + rounding[states]
    drift = np.abs(np.diff(entries, axis=0)).max(axis=0) * tables["nodes_per_radian"] * bounds[PITCH]
    most = np.bincount(states, error + drift * np.take(tables["signal_range"], signals), SIGNALS)
    return {"entry_error": error.tolist(), "entry_drift": drift.tolist()}, np.asarray(most, float)


def _example(claim: Claim, model: TableModel) -> list[float]:
    *states, pitch = claim["envelope"]["center"]
    columns = model.state_from(dict(zip(MEASURED, np.eye(SIGNALS), strict=True)) | {"pitch": pitch})
    return [*np.linalg.solve(columns.T, states).tolist(), float(pitch), float(claim["wind"]["center"])]
