"""SCADA exports, mast files, layouts and status tables, read whole, from one file or several."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from polymodels.errors import InputError
from polymodels.tables import units
from polymodels.tables.dates import Dates, dates_from_numbers, has_logger_step, is_date, parse_dates, usual_step
from polymodels.tables.formats import Paths, as_paths, one_data_set
from polymodels.tables.missing import MISSING_TEXTS, sentinels
from polymodels.tables.names import ALIASES, key, quantity_of, split_unit, unit_in_name
from polymodels.tables.source import Source
from polymodels.tables.stack import Stack
from polymodels.tables.turbines import UNNAMED, rows_by_file, rows_by_label


def read_records(
    path: Paths, day_first: bool | None = None, columns: Iterable[str] | None = None, time: str | None = None
) -> Records:
    """Read a table, or several files or a folder as one.

    `columns` (names or quantities) are parsed now, and any other on first use. `time` names the column of
    stamps, where it is not the first that holds dates.
    """
    return Records(path, day_first, columns, time)


class Records:
    """A table's columns, with the rows in the files' order. `sources` are the files, if they are already open."""

    def __init__(
        self,
        path: Paths,
        day_first: bool | None,
        columns: Iterable[str] | None,
        time: str | None,
        sources: Sequence[Source] | None = None,
    ) -> None:
        self.path: Path = as_paths(path)[0]
        self._stack = Stack(sources or one_data_set(path))
        self._day_first, self._time_name = day_first, time
        self._told_units: dict[int, str] = {}
        self._groups: dict[str | None, dict[str, np.ndarray]] = {}
        bare, self.units = self._stack.names, self._stack.units
        # "Power (kW)" and "Power (%)" keep their units, to stay apart.
        self.names = tuple(
            f"{n} ({u})" if u and bare.count(n) > 1 else n for n, u in zip(bare, self.units, strict=True)
        )
        self._keys = [key(name) for name in self.names]
        wanted: Iterable[int] = range(len(bare))
        if columns is not None:
            wanted = sorted({k for each in (*columns, "turbine", time or "time") for k in self._candidates(each)})
        self.lines = self._stack.load(list(wanted), self._candidates("turbine"))

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def notes(self) -> list[str]:
        """What reading has had to guess or skip so far."""
        return self._stack.notes

    def place(self, row: int) -> str:
        """A row's file and line, for a message."""
        return self._stack.place(row)

    def get(self, quantity: str | Sequence[str], given: str | None = None) -> str | None:
        """As `find`, but None where no name was given and no known one is there."""
        if given is not None:
            name, _, unit = given.rpartition(":")
            if name and given not in self.names and self._matches(name):
                self._told_units[self._index(name)], given = unit.strip(), name
            return self.names[self._index(given)]
        for alias in ALIASES.get(quantity, [quantity]) if isinstance(quantity, str) else quantity:
            if self._matches(alias):
                return self.names[self._index(alias)]
        fitting = [name for name in self.names if quantity_of(name) == quantity]
        return fitting[0] if len(fitting) == 1 else None

    def find(self, quantity: str | Sequence[str], given: str | None = None, option: str | None = None) -> str:
        """The column `given` as NAME or NAME:UNIT, or else with a known name of the quantity, or one of these."""
        if (name := self.get(quantity, given)) is not None:
            return name
        label = quantity if isinstance(quantity, str) else quantity[0]
        raise InputError(
            f"{self.path}: cannot tell which column is {label}; give {option or f'--column {label}=NAME'}. "
            f"{self._listing()}"
        )

    def unit(self, name: str, kind: units.Kind | None = None) -> str:
        """The unit that was given or that the file states, or an empty string. One of `kind` may end the name."""
        column = self._index(name)
        unit = self._told_units.get(column, self.units[column])
        return unit if kind is None or units.is_stated(unit) else unit_in_name(self.names[column], kind)

    def factor(self, name: str, kind: units.Kind, to: str, remedy: str = "") -> float:
        """From the column's unit to `to`, which it is taken to be in if it states none."""
        return kind.factor(self.unit(name, kind) or to, f"{self.path}: {name}", to, remedy)

    def converted(self, name: str, kind: units.Kind, to: str) -> np.ndarray:
        """The column's numbers in the unit `to`."""
        return self.factor(name, kind, to) * self.numbers(name)

    def written(self, name: str) -> np.ndarray:
        """The column as floats, with its sentinels still in it."""
        return self._stack.numbers(self._index(name))

    def numbers(self, name: str) -> np.ndarray:
        """The column as floats, NaN where a value is missing."""
        values = self.written(name)
        return np.where(sentinels(values), np.nan, values)

    def codes(self, name: str) -> np.ndarray:
        """As `numbers`, for status codes and positions, among which 999 is as good as any other."""
        values = self.written(name)
        return np.where(sentinels(values) & (values < 0), np.nan, values)

    def texts(self, name: str) -> np.ndarray:
        """The column as written, with plain blanks and none around it: an array of `str` objects."""
        codes, distinct = self.labels(name)
        return np.array(distinct, dtype=object)[codes]

    def labels(self, name: str) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the column's different texts, and those texts in order of appearance."""
        return self._stack.labels(self._index(name))

    @property
    def time(self) -> np.ndarray | None:
        """Each row's instant as datetime64 in UTC (NaT where blank), or None where the table has no dates."""
        return None if self.dates is None else self.dates.time

    @cached_property
    def time_name(self) -> str | None:
        """The column of dates."""
        if self._time_name is not None:
            return self.find("time", self._time_name)
        known = [self._index(alias) for alias in ALIASES["time"] if self._matches(alias)]
        for column in (*known, *range(len(self.names))):
            if any(map(is_date, self._stack.some_texts(column))):
                return self.names[column]
        for column in known:
            name, plainly_dates = self.names[column], re.search("dat|stamp", self._keys[column])
            if (plainly_dates or not units.is_stated(self.unit(name))) and self._holds_numbers(name):
                time = dates_from_numbers(self.written(name))
                # A mere "time" may count seconds, unless it steps as a logger's dates do.
                if time is not None and (plainly_dates or has_logger_step(time)):
                    return name
        for column in known:
            texts = [text for text in self._stack.some_texts(column) if len(re.findall(r"\d+", text)) > 3]
            if texts:
                cause = f"{texts[0][:60]!r} is not understood as a date; write it as 2024-07-31 23:50"
                self._stack.own_notes.append(f"{self.names[column]}: {cause}")
        return None

    @cached_property
    def dates(self) -> Dates | None:
        """The instants, with the order of day and month and the UTC offsets that were found."""
        if (name := self.time_name) is None:
            return None
        if not any(map(is_date, self._stack.some_texts(self._index(name)))) and self._holds_numbers(name):
            time = dates_from_numbers(self.numbers(name))
            return None if time is None else Dates(time)
        codes, texts = self.labels(name)
        clock = self.get(["time", "time_of_day", "Uhrzeit", "Zeit"])
        # A workbook's day is an instant at midnight.
        days = [text.removesuffix(" 00:00:00") for text in texts]
        if clock and clock != name and not any(":" in day for day in days):
            codes, distinct = pd.factorize(np.array(days, dtype=object)[codes] + " " + self.texts(clock))
            texts = [text.strip() for text in distinct]
        present = [k for k, text in enumerate(texts) if text not in MISSING_TEXTS and not text.startswith("#")]
        if not present:
            return None
        parsed = parse_dates(
            [texts[k] for k in present],
            self._day_first,
            lambda k: f"{self.place(int((codes == present[k]).argmax()))}, column {name}",
        )
        time = np.full(len(texts), np.datetime64("NaT", "us"))
        time[present] = parsed.time
        return Dates(time[codes], parsed.day_first, parsed.offsets)

    @cached_property
    def seconds(self) -> np.ndarray | None:
        """Each row's time since the earliest date, or else on a clock that counts. None if there is neither."""
        if self.time is not None:
            return np.asarray((self.time - np.nanmin(self.time)) / np.timedelta64(1, "s"))
        name = self.get(["time", "t"], self._time_name)
        if name is None:
            return None
        remedy = f"--column time={name}:s"
        if not self.unit(name, units.TIME) and key(name) not in ("time", "t"):
            raise InputError(f"{self.path}: {name} has no unit; give {remedy} or so")
        return self.written(name) * self.factor(name, units.TIME, "s", remedy)

    def step(self, turbine: str | None = None) -> float | None:
        """The seconds from one of a turbine's dated records to the next, where none is missing."""
        if self.time is None or self.seconds is None:
            return None
        clocks = [np.r_[self.seconds[self.in_order(rows)], np.nan] for rows in self.turbines(turbine).values()]
        return usual_step(np.concatenate(clocks))

    def turbines(self, given: str | None = None) -> dict[str, np.ndarray]:
        """Each turbine's rows, in the files' order. A table that names none has one, called "turbine"."""
        if given not in self._groups:
            self._groups[given] = self._turbines(given)
        return dict(self._groups[given])

    def in_order(self, rows: np.ndarray | None = None) -> np.ndarray:
        """These rows (default: all) by time, without those that have no stamp or repeat an earlier row's."""
        rows = np.arange(len(self)) if rows is None else rows
        if self.time is None:
            return rows
        rows = rows[~np.isnat(self.time[rows])]
        return rows[np.unique(self.time[rows].view(np.int64), return_index=True)[1]]

    def stamp_counts(self, turbine: str | None = None) -> dict[str, int]:
        """How many stamps are missing, repeat one, or are earlier than the one before, within each turbine."""
        counts = {"missing": 0, "duplicate": 0, "unordered": 0}
        if self.time is not None:
            for rows in self.turbines(turbine).values():
                time = self.time[rows]
                time = time[~np.isnat(time)].view(np.int64)
                counts["missing"] += len(rows) - len(time)
                counts["duplicate"] += len(time) - len(np.unique(time))
                counts["unordered"] += int((np.diff(time) < 0).sum())
        return counts

    def _turbines(self, given: str | None) -> dict[str, np.ndarray]:
        if name := self.get("turbine", given):
            codes, names = self.labels(name)
            longest = max(map(len, self._stack.file_rows))
            row_number = given is None and key(name) in ("id", "name") and len(names) >= longest and self.time_name
            if not row_number:
                return rows_by_label(codes, names, self._stack.own_notes)
        if len(self._stack.sources) == 1:
            return {UNNAMED: np.arange(len(self))}
        clock = self.seconds if self.time is not None or self.get(["time", "t"]) else None
        return rows_by_file(self._stack.titles, self._stack.file_rows, clock, self._stack.own_notes)

    def _holds_numbers(self, name: str) -> bool:
        try:
            return bool(np.isfinite(self.written(name)).any())
        except InputError:
            return False

    def _candidates(self, wanted: str) -> list[int]:
        """The columns that a name or a quantity may turn out to mean."""
        aliased = [k for name in ALIASES.get(wanted, [wanted]) for k in self._matches(name)]
        return [*aliased, *(k for k, name in enumerate(self.names) if quantity_of(name) == wanted)]

    def _matches(self, name: str) -> list[int]:
        exact = [k for k, each in enumerate(self.names) if each == name]
        for wanted in (key(name), key(split_unit(name)[0])):
            exact = exact or [k for k, each in enumerate(self._keys) if wanted and each == wanted]
        return exact or [k for k, each in enumerate(self._stack.keys) if each and each == key(name)]

    def _index(self, name: str) -> int:
        found = self._matches(name)
        if not found:
            raise InputError(f"{self.path}: no column {name!r}. {self._listing()}")
        if not all(self._stack.same(found[0], other) for other in found[1:]):
            twins = " and ".join(f"{column + 1} ({self.names[column]})" for column in found)
            raise InputError(f"{self.path}: columns {twins} are all called {name}, and they differ")
        return found[0]

    def _listing(self) -> str:
        more = f" and {len(self.names) - 150} more" * (len(self.names) > 150)
        return f"The columns are {', '.join(self.names[:150])}{more}"
