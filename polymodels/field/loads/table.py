"""Each channel's mean, minimum, maximum and deviation, from one table or from a file for each."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from polymodels.errors import InputError
from polymodels.field.loads.distribution import ROLES, USUAL_RECORD, Channel, Scada
from polymodels.field.loads.mixtures import Statistics
from polymodels.field.screening.screen import Screen
from polymodels.tables.formats import Paths, table_files
from polymodels.tables.names import ALIASES, KINDS, key
from polymodels.tables.records import Records, read_records
from polymodels.tables.units import is_stated, ratio

WORDS = {
    "mean": "avg|averages?|means?",
    "min": "mins?|minimum|minima",
    "max": "maxs?|maximum|maxima",
    "std": "stds?|sd|stddev|stdev|standarddeviation|deviations?",
}
# For exports that state no unit, by the column's key.
_UNITS = {"ws": "m/s", "p": "kW", "rm": "Nm", "cm": "Nm", "rs": "rpm", "ds": "rpm", "ba": "deg"}
_UNITS |= {"uwind80m": "m/s", "activepower": "kW", "lssdwtq": "kNm"}
_TORQUE_SIDES = {"rm": "generator", "cm": "generator", "gentq": "generator", "lssdwtq": "rotor", "rottorq": "rotor"}


def stem(column: str) -> str:
    """The column's key without the word that marks it as a mean."""
    return re.sub(f"(?<=.)({WORDS['mean']})$", "", key(column))


def sibling(records: Records, column: str, statistic: str) -> str | None:
    """The column with another statistic of the same signal, as Ws_std is to Ws_avg."""
    pattern = re.compile(f"{re.escape(stem(column))}({WORDS[statistic]})")
    found = [name for name in records.names if pattern.fullmatch(key(name))]
    if len(found) > 1:
        raise InputError(f"{records.path}: {' and '.join(found)} could each be the {statistic} of {column}")
    return found[0] if found else None


def torque_side(scada: Scada) -> str | None:
    """The side of the gearbox, for the torque channels of well-known exports."""
    return _TORQUE_SIDES.get(stem(scada.channels["torque"].column)) if "torque" in scada.channels else None


def files_by_statistic(paths: Sequence[Path]) -> dict[str, Paths]:
    """Files hold the means, or everything, unless words in their names tell of different statistics."""
    files, named = table_files(paths), []
    for path in files:
        words = re.split(r"[^a-z]+", re.sub(r"\d[-_ ]?mins?(?![a-z])", "", path.stem.lower()))
        named.append([each for each, pattern in WORDS.items() if any(re.fullmatch(pattern, word) for word in words)])
    if len({each for found in named for each in found}) <= 1 and (all(named) or not any(named)):
        return {"mean": paths}
    for path, found in zip(files, named, strict=True):
        if len(found) != 1:
            raise InputError(
                f"{path}: cannot tell which statistic it holds; give the file of means alone, "
                "and the others with --minima, --maxima and --deviations"
            )
    return {
        each: own
        for each in WORDS
        if (own := [path for path, found in zip(files, named, strict=True) if each in found])
    }


def read_scada(
    files: Mapping[str, Paths],
    *,
    columns: Mapping[str, str] | None = None,
    channels: Sequence[str] = (),
    units: Mapping[str, str] | None = None,
    rated: Mapping[str, float] | None = None,
    turbine: str | None = None,
    record_seconds: float | None = None,
    day_first: bool | None = None,
) -> Scada:
    """`files` is keyed by mean, min, max and std. The ROLES found are read, and any further `channels`."""
    columns, units = columns or {}, units or {}
    if len(files) > 1 and (missing := [each for each in ("mean", "min", "max") if each not in files]):
        raise InputError(f"separate files need the mean, min and max; there is none for {' or '.join(missing)}")
    if record_seconds is not None and not 1 <= record_seconds <= 86400:
        raise InputError("a record must last from 1 to 86400 s")
    tables = {each: read_records(path, day_first, ROLES, columns.get("time")) for each, path in files.items()}
    means = tables["mean"]
    rows = _rows(means, turbine, columns.get("turbine"))
    for table in tables.values():
        _require_same_records(means, table, columns.get("turbine"))
    wanted = {role: name for role in ROLES if (name := means.get(role, columns.get(role)) or _mean_of(means, role))}
    for each in channels:
        name = wanted.get(each) or means.find([f"{each}_avg", f"{each}_mean", each], option="--channel NAME")
        if name not in wanted.values():
            wanted[name] = name
    stated = {label: units.get(label) or _unit(means, label, name) for label, name in wanted.items()}
    screen = Screen(means, wanted, columns, stated)
    found = {}
    for label, name in wanted.items():
        if (values := _statistics(tables, screen, label, rows)) is None:
            if label in columns or label in channels or label not in ROLES:
                raise InputError(f"{means.path}: {name} has no minimum and maximum beside it")
        elif values.usable.any() or label not in ROLES:
            found[label] = Channel(name, stated[label], values)
    if not found:
        raise InputError(
            f"{means.path}: no known channel has a mean, minimum and maximum. Name one with --channel; "
            "it needs columns such as P_avg, P_min and P_max, or --minima and --maxima"
        )
    if unknown := [label for label in (*units, *(rated or {})) if label not in found]:
        raise InputError(f"{means.path}: there is no channel {unknown[0]!r}; the channels are {', '.join(found)}")
    screen.note_curtailment("they stay in the curves, but set no rated level and no normal operation")
    seconds = _record_seconds(screen, record_seconds)
    notes = list(dict.fromkeys([*(note for table in tables.values() for note in table.notes), *screen.notes]))
    return Scada(str(means.path), found, seconds, rated or {}, screen.curtailed[rows], screen, notes)


def _unit(means: Records, label: str, name: str) -> str:
    return means.unit(name, KINDS.get(label)) or _UNITS.get(stem(name), "")


def _record_seconds(screen: Screen, given: float | None) -> float:
    """As given, or else the step between stamps, if a quarter of the records follow one another by it."""
    step, seconds = screen.step, screen.table.seconds if screen.table.time is not None else None
    steps = np.concatenate([[] if seconds is None else np.diff(seconds[rows]) for rows in screen.turbines.values()])
    regular = (np.abs(steps / step - 1) < 0.05).sum() >= max(3, len(steps) / 4) and 1 <= step <= 86400
    if given is None and regular and step != USUAL_RECORD:
        screen.notes.append(f"a record is taken to last {step:g} s, the step between stamps; see --record-seconds")
    elif given is not None and regular and given > 1.05 * step:
        screen.notes.append(f"stamps are {step:g} s apart, so records of {given:g} s overlap, and hours count twice")
    return given or (step if regular else USUAL_RECORD)


def _mean_of(means: Records, role: str) -> str | None:
    return means.get([f"{alias}_{word}" for alias in ALIASES[role] for word in ("avg", "mean")])


def _rows(means: Records, turbine: str | None, column: str | None) -> np.ndarray:
    groups = means.turbines(column)
    if turbine is not None and turbine not in groups:
        raise InputError(f"{means.path}: no turbine {turbine!r}; the turbines are {', '.join(list(groups)[:100])}")
    return np.concatenate([means.in_order(rows) for name, rows in groups.items() if turbine in (None, name)])


def _require_same_records(means: Records, other: Records, turbine: str | None) -> None:
    if other is means:
        return
    if len(other) != len(means):
        raise InputError(f"{other.path}: {len(other)} rows, but {means.path} has {len(means)}")
    differs = np.zeros(len(means), bool)
    if means.time is not None and other.time is not None:
        differs |= means.time.view(np.int64) != other.time.view(np.int64)
    if (name := means.get("turbine", turbine)) and other.get([name]):
        differs |= means.texts(name) != other.texts(name)
    if differs.any():
        raise InputError(f"{other.place(int(differs.argmax()))} is not the same record as in {means.path}")


def _statistics(tables: Mapping[str, Records], screen: Screen, label: str, rows: np.ndarray) -> Statistics | None:
    column, values = screen.columns[label], {"mean": screen.in_own_unit(label)[rows]}
    for statistic in ("min", "max", "std"):
        table = tables.get(statistic, tables["mean"])
        if name := sibling(table, column, statistic) or (table.get([column]) if statistic in tables else None):
            unit, usual = table.unit(name), tables["mean"].unit(column)
            factor = ratio(unit, usual) if is_stated(unit) and is_stated(usual) else 1.0
            if factor is None:
                raise InputError(f"{table.path}: {name} has the unit {unit!r}, but its mean has {usual!r}")
            if statistic == "std":
                values[statistic] = factor * table.numbers(name)[rows]
            else:
                values[statistic] = screen.extremes(label, table.written(name), factor)[rows]
    if "min" not in values or "max" not in values:
        return None
    return Statistics.of(values["mean"], values["min"], values["max"], values.get("std", np.nan))
