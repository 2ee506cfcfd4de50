"""The lift and drag of each blade station, from AeroDyn's aerofoil files."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from polymodels.turbine.bem import Array
from polymodels.turbine.fitting.openfast.input_file import InputFile

_BY_REYNOLDS, _BY_CONTROL = 2, 3  # values of AFTabMod; with 1, only a file's first table counts
# They choose between tables by Reynolds number: round figures for a tip and the wind near rated, in m/s, and for air.
_TIP_SPEED, _WIND, _VISCOSITY = 80.0, 12.0, 1.5e-5
_WHOLE_CIRCLE_DEG = 175
_LARGEST_COEFFICIENT = 10
_LEAST_DRAG = -0.1  # extrapolated tables dip a little below zero; lift and moment go to -0.4 and beyond


@dataclass(frozen=True)
class Polar:
    angle_deg: Array
    lift: Array
    drag: Array


def station_polars(aerodyn: InputFile, stations: Mapping[str, Array], left_out: list[str]) -> list[Polar]:
    """One table for each station: of several, that for its Reynolds number at rated, or for flaps at rest."""
    paths = aerodyn.files("AFNames", aerodyn.count("NumAFfiles"))
    if not np.isin(stations["BlAFID"], np.arange(1, len(paths) + 1)).all():
        aerodyn.refuse("NumAFfiles", f"is {len(paths)}, so each BlAFID of the blade must be from 1 to {len(paths)}")
    columns = {name: aerodyn.count(f"InCol_{name}", 1, 100) - 1 for name in ("Alfa", "Cl", "Cd")}
    if len(set(columns.values())) < len(columns):
        aerodyn.refuse("InCol_Alfa", "must differ from InCol_Cl and InCol_Cd, and they from each other")
    mode = aerodyn.count("AFTabMod", 1, 3) if "AFTabMod" in aerodyn else 1
    speeds = np.hypot(_WIND, _TIP_SPEED * stations["BlSpn"] / stations["BlSpn"][-1])
    millions = speeds * stations["BlChord"] / _VISCOSITY / 1e6

    read = cache(_tables)
    files = [read(paths[int(number) - 1]) for number in stations["BlAFID"]]
    if mode != 1 and any(len(tables) > 1 for tables in files):
        taken = "nearest its Reynolds number at rated speed" if mode == _BY_REYNOLDS else "whose control is nearest 0"
        left_out.append(f"AFTabMod = {mode}: each station keeps one table, that {taken}")
    return [_polar(_chosen(tables, mode, at), columns) for tables, at in zip(files, millions, strict=True)]


def _tables(path: Path) -> list[InputFile]:
    file = InputFile.read(path, title_lines=0)
    count, tables = file.count("NumTabs"), file.parts("Re")
    if len(tables) < count:
        file.refuse("NumTabs", f"is {count}, but {len(tables)} tables follow, each from its Re; is the file cut short?")
    return tables[:count]


def _chosen(tables: list[InputFile], mode: int, reynolds_millions: float) -> InputFile:
    if mode == _BY_REYNOLDS and len(tables) > 1:
        return min(tables, key=lambda table: abs(np.log(table.positive("Re") / max(reynolds_millions, 1e-3))))
    if mode == _BY_CONTROL and len(tables) > 1:
        return min(tables, key=lambda table: abs(table.number("Ctrl" if "Ctrl" in table else "UserProp")))
    return tables[0]


def _polar(table: InputFile, columns: dict[str, int]) -> Polar:
    """A single row holds at every angle."""
    angle, lift, drag = table.rows("NumAlf", columns).values()
    whole = angle[0] <= -_WHOLE_CIRCLE_DEG and angle[-1] >= _WHOLE_CIRCLE_DEG and (np.diff(angle) >= 0).all()
    if len(angle) > 1 and not whole:
        table.refuse("NumAlf", "must count rows whose angles increase from -180 to 180 deg")
    if np.abs([lift, drag]).max() > _LARGEST_COEFFICIENT:
        table.refuse("NumAlf", f"heads a table with a lift or drag coefficient beyond {_LARGEST_COEFFICIENT}")
    if drag.min() < _LEAST_DRAG:
        table.refuse("NumAlf", f"heads a table with a drag of {drag.min():g}; is AeroDyn's InCol_Cd the right column?")
    return Polar(angle, lift, drag)
