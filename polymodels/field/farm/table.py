"""A farm's SCADA, status and reference wind, screened and on one grid of stamps and turbines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from polymodels.errors import InputError
from polymodels.field.farm.flags import KNOWN_FLAGS, flagged_rows, parse_rule
from polymodels.field.farm.true_north import North, farm_norths, mast_norths
from polymodels.field.screening.angles import mean_direction
from polymodels.field.screening.clock import clock_offsets, nearest, turbine_clocks
from polymodels.field.screening.columns import OUT_OF_RANGE, SENTINEL, SOUND, listed
from polymodels.field.screening.curtailment import curtailed
from polymodels.field.screening.grid import MAX_CELLS, MAX_TURBINES, UNDATED_STEP, Grid, stamp_seconds
from polymodels.field.screening.impossible import calm_while_producing
from polymodels.field.screening.ranges import wind_doubt
from polymodels.field.screening.screen import Screen
from polymodels.tables.dates import usual_step
from polymodels.tables.formats import Paths
from polymodels.tables.names import key
from polymodels.tables.records import Records, read_records

_MEASURED = ("power", "wind_speed", "wind_direction", "density")
QUANTITIES = (
    *("time", "turbine", *_MEASURED, "nacelle_direction", "power_setpoint"),
    *("reference_speed", "reference_direction"),
)


@dataclass(frozen=True)
class Screened:
    """What screening found of each record, and its values as they were logged."""

    faults: np.ndarray  # the screening's reason against its power, or else against its wind
    curtailed: np.ndarray
    power: np.ndarray
    wind: np.ndarray


@dataclass
class Farm:
    """Powers in W, speeds in m/s and directions in degrees; NaN where there is no value."""

    names: list[str]
    seconds: np.ndarray  # since 1970; ten minutes a row where the file has no dates
    dated: bool
    present: np.ndarray
    power: np.ndarray
    flagged: np.ndarray
    rows: list[int]  # in the file, for each turbine
    wind: np.ndarray | None = None  # at each nacelle
    direction: np.ndarray | None = None  # one for the farm, as are the two below
    reference: np.ndarray | None = None
    density: np.ndarray | None = None
    reference_name: str = "the free-stream nacelle winds"
    notes: list[str] = field(default_factory=list)
    step: float = UNDATED_STEP
    norths: list[North] = field(default_factory=list)  # where sensors disagree; `direction` is the first
    screened: Screened | None = None
    screens: list[Screen] = field(default_factory=list)


def read_farm(
    path: Paths,
    *,
    reference: Paths | None = None,
    status: Paths | None = None,
    flags: Sequence[str] = (),
    columns: Mapping[str, str] | None = None,
    day_first: bool | None = None,
    power_unit: str | None = None,
) -> Farm:
    """Read SCADA with a row for each turbine and stamp, and join a mast's file and a status table on time.

    `flags` say which records are bad: `NAME` (not zero), or a comparison such as `NAME<600` or `NAME!=OK`.
    """
    given = dict(columns or {})
    wanted = [*QUANTITIES, *given.values(), *KNOWN_FLAGS, *(parse_rule(flag)[0] for flag in flags)]
    scada = read_records(path, day_first, wanted, given.get("time"))
    has_reference = reference is not None or "reference_speed" in given
    screen = Screen(scada, _columns(scada, given, has_reference), given, {"power": power_unit or ""})
    farm, grid = _on_grid(screen)
    if reference is not None:
        _join_mast(farm, read_records(reference, day_first, _MEASURED), given)
    else:
        _add_own_reference(farm, grid, scada, given)
    farm.screened = _screened(farm, screen, grid)
    tables = [each.table for each in farm.screens]
    if status is not None:
        tables.append(read_records(status, day_first, wanted))
        _join_status(farm, tables[-1], flags, given)
    else:
        farm.flagged = flagged_rows(scada, flags, farm.notes)[grid.rows] & farm.present
    notes = [note for table in tables for note in table.notes] + [note for each in farm.screens for note in each.notes]
    farm.notes = list(dict.fromkeys([*notes, *farm.notes]))
    return farm


def row_means(values: np.ndarray) -> np.ndarray:
    """The mean of what is known in each row."""
    counts = np.isfinite(values).sum(axis=1)
    return np.nansum(values, axis=1) / np.where(counts, counts, np.nan)


def _columns(scada: Records, given: Mapping[str, str], has_reference: bool) -> dict[str, str]:
    for quantity in ("power",) if has_reference else ("power", "wind_speed"):
        scada.find(quantity, given.get(quantity))
    columns = {quantity: name for quantity in _MEASURED if (name := scada.get(quantity, given.get(quantity)))}
    if "wind_direction" not in columns and (name := scada.get("nacelle_direction", given.get("nacelle_direction"))):
        columns["nacelle_direction"] = name
    return columns


def _on_grid(screen: Screen) -> tuple[Farm, Grid]:
    scada, names = screen.table, list(screen.turbines)
    if scada.time is None and len(names) > 1:
        raise InputError(f"{scada.path}: several turbines but no dates to match them on; give --column time=NAME")
    if 2 * sum(map(len, screen.turbines.values())) <= len(scada):
        raise InputError(f"{scada.path}: half or more of the stamps are repeated or blank; give --column turbine=NAME")
    if (grid := screen.grid) is None:
        raise InputError(
            f"{scada.path}: {len(scada):,} rows for {len(names):,} turbines; "
            f"the limits are {MAX_TURBINES:,} turbines and {MAX_CELLS:,} pairs of turbine and stamp"
        )
    power, sizes = grid.spread(1e3 * screen.values("power")), [len(rows) for rows in screen.groups.values()]
    farm = Farm(names, grid.seconds, scada.time is not None, grid.rows >= 0, power, np.zeros(power.shape, bool), sizes)
    farm.step, farm.screens = screen.step, [screen]
    if not screen.units["power"]:
        farm.notes.append(f"{screen.columns['power']} states no unit and is taken as kW; see --power-unit")
    if not farm.dated:
        farm.notes.append("there are no dates, so rows are taken to be ten minutes apart")
    if "wind_speed" in screen:
        farm.wind = grid.spread(screen.values("wind_speed"))
        if len(names) == 1:
            farm.reference_name = screen.columns["wind_speed"]
    _doubt_clocks(farm)
    if "density" in screen:
        farm.density = row_means(grid.spread(screen.values("density")))
    if "wind_direction" in screen:
        _set_north(farm, farm_norths(screen, grid, "wind_direction", screen.wind_direction()))
    elif "nacelle_direction" in screen:
        _set_north(farm, farm_norths(screen, grid, "nacelle_direction", screen.values("nacelle_direction")))
        farm.notes.append(
            f"the turbines log no wind direction, so the nacelle's ({screen.columns['nacelle_direction']}) stands in"
        )
    return farm, grid


def _doubt_clocks(farm: Farm) -> None:
    farm.notes += turbine_clocks(farm.seconds, farm.power if farm.wind is None else farm.wind, farm.names, farm.step)
    shared = farm.present[farm.present.sum(axis=1) > 1].sum(axis=0)
    alone = [name for name, few in zip(farm.names, shared < 0.1 * farm.present.sum(axis=0), strict=True) if few]
    if alone and len(farm.names) > 1:
        farm.notes.append(f"{listed(alone)}: hardly any stamp is another turbine's too, so no dip can show a wake")


def _set_north(farm: Farm, norths: list[North]) -> None:
    farm.direction, farm.norths = norths[0].direction, norths if norths[0].finding else []


def _screened(farm: Farm, screen: Screen, grid: Grid) -> Screened:
    faults, held = screen.reasons["power"], screen.curtailed.copy()
    if "wind_speed" in screen:
        faults = np.where(faults == SOUND, screen.reasons["wind_speed"], faults)
        wind = grid.spread(screen.logged("wind_speed"))
    else:
        assert farm.reference is not None
        wind = np.broadcast_to(farm.reference[:, None], farm.power.shape)
        for rows, power in zip(grid.rows.T, farm.power.T, strict=True):
            held[rows[curtailed(power, farm.reference, farm.step)]] = True
    screen.note_curtailment("they are left out of the curves", held)
    faults = np.where(faults >= SENTINEL, faults, np.int8(SOUND))
    return Screened(
        grid.spread(faults, SOUND), grid.spread(held, False), grid.spread(1e3 * screen.logged("power")), wind
    )


def _add_own_reference(farm: Farm, grid: Grid, scada: Records, given: Mapping[str, str]) -> None:
    """A mast whose columns stand in the SCADA file."""
    named = {"wind_speed": given.get("reference_speed"), "wind_direction": given.get("reference_direction")}
    if not (columns := {quantity: scada.find(quantity, name) for quantity, name in named.items() if name}):
        return
    farm.screens.append(screen := Screen(scada, columns, given))
    if "wind_speed" in columns:
        farm.reference, farm.reference_name = row_means(grid.spread(screen.values("wind_speed"))), columns["wind_speed"]
    if "wind_direction" in columns:
        direction = mean_direction(grid.spread(screen.wind_direction()))
        _set_north(farm, mast_norths(farm.seconds, direction, columns["wind_direction"], farm.direction, farm.norths))


def _clock(farm: Farm, table: Records, rows: np.ndarray) -> np.ndarray:
    """The stamps of a table's rows, which are to be joined to the farm's."""
    if table.time is None or not farm.dated:
        raise InputError(f"{table.path}: it is joined on time, so both it and the SCADA file need dates")
    seconds = stamp_seconds(table, rows)
    if len(farm.seconds) > 1 and (step := usual_step(seconds)) and step < 0.9 * farm.step:
        raise InputError(f"{table.path}: a row every {step:g} s; average it to the SCADA file's {farm.step:g} s")
    return seconds


def _join_mast(farm: Farm, mast: Records, given: Mapping[str, str]) -> None:
    own = mast.in_order()
    seconds, name = _clock(farm, mast, own), mast.path.name
    columns = {"wind_speed": mast.find("wind_speed", given.get("reference_speed"), "--column reference_speed=NAME")}
    if direction := mast.get("wind_direction", given.get("reference_direction")):
        columns["wind_direction"] = direction
    if farm.density is None and (density := mast.get("density")):
        columns["density"] = density
    farm.screens.append(screen := Screen(mast, columns, label=name))
    wind = screen.values("wind_speed")
    seen = row_means(np.where(farm.power > 0, farm.power, np.nan) if farm.wind is None else farm.wind)
    ahead, notes, unrelated = clock_offsets(farm.seconds, seen, seconds, wind[own], farm.step)
    index = nearest(farm.seconds + ahead, seconds, farm.step)
    if (index < 0).all():
        raise InputError(f"{mast.path}: no stamp in common with the SCADA file")
    if apart := np.abs(seconds[index] - farm.seconds - ahead)[index >= 0].max():
        notes.append(f"its stamps are up to {apart:g} s from the turbines', and are joined to the nearest")
    if (step := usual_step(seconds)) and step > 1.5 * farm.step:
        notes.append(
            f"it has a row every {step:g} s; if those are means, they blur the curve of {farm.step:g} s records"
        )
    rows = np.append(own, -1)[index]
    if not unrelated:
        notes += _judge_by_power(screen, rows, row_means(farm.power))
    farm.notes += [f"{name}: {note}" for note in notes]
    farm.reference = np.append(screen.values("wind_speed"), np.nan)[rows]
    farm.reference_name = f"{columns['wind_speed']} of {name}"
    if direction:
        joined = np.append(screen.wind_direction(), np.nan)[rows] % 360
        _set_north(farm, mast_norths(farm.seconds, joined, name, farm.direction, farm.norths))
    if "density" in columns:
        farm.density = np.append(screen.values("density"), np.nan)[rows]


def _judge_by_power(mast: Screen, rows: np.ndarray, power: np.ndarray) -> list[str]:
    """The farm is the mast's witness. `rows` are the mast's at the farm's stamps, or -1."""
    wind = np.append(mast.values("wind_speed"), np.nan)[rows]
    calm = np.isin(np.arange(len(mast.table)), rows[calm_while_producing(wind, power)])
    mast.remove("wind_speed", calm, OUT_OF_RANGE, "a calm in which the turbines produce")
    doubt = wind_doubt(mast.columns["wind_speed"], wind, power, mast.option("wind_speed"))
    return [doubt] if doubt and not mast.doubts_units else []


def _join_status(farm: Farm, status: Records, flags: Sequence[str], given: Mapping[str, str]) -> None:
    if not (flags or status.get(list(KNOWN_FLAGS))):
        status.find(["flag"], option="--flag RULE, such as --flag 'State!=OK'")
    bad = flagged_rows(status, flags, farm.notes)
    column = status.get([given["turbine"]]) if "turbine" in given else None
    groups = {key(name): rows for name, rows in status.turbines(column).items()}
    matched = 0
    for k, name in enumerate(farm.names):
        own = groups.get(key(name), groups.get("turbine"))  # a table that names no turbine holds for all
        if own is not None:
            own = status.in_order(own)
            rows = np.append(own, -1)[nearest(farm.seconds, _clock(farm, status, own), farm.step)]
            known = (rows >= 0) & farm.present[:, k]
            farm.flagged[:, k] = known & bad[rows]
            matched += int(known.sum())
    if not matched:
        raise InputError(f"{status.path}: no turbine and stamp in common with the SCADA file")
    if unknown := int(farm.present.sum()) - matched:
        farm.notes.append(f"{unknown:,} records have no row in {status.path.name}, and count as not flagged")
