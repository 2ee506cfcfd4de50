"""Tables one below the other, with their columns matched by name and brought to one unit."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from polymodels.errors import InputError
from polymodels.tables.cells import lost_thousands
from polymodels.tables.missing import sentinels
from polymodels.tables.names import key, tidy
from polymodels.tables.source import Column, Source
from polymodels.tables.units import is_stated, ratio

MAX_COLUMNS = 5000


class Stack:
    """A column that one of the tables lacks is blank in its rows. Call `load` first; others are read on first use."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        self.own_notes: list[str] = []
        numbered: dict[tuple[str, int], int] = {}
        names: list[str] = []
        units: list[str] = []
        self._own: list[dict[int, int]] = []  # for each table, its column for each of the stack's
        for source in sources:
            seen, own = Counter[str](), {}
            for index, (name, unit) in enumerate(zip(source.names, source.units, strict=True)):
                seen[key(name)] += 1
                column = numbered.setdefault((key(name), seen[key(name)]), len(names))
                if column == len(names):
                    names.append(name)
                    units.append(unit)
                units[column], own[column] = units[column] or unit, index
            self._own.append(own)
        if len(names) > MAX_COLUMNS:
            raise InputError(f"{sources[0].label}: more than {MAX_COLUMNS} columns")
        self.names, self.units, self.keys = tuple(names), tuple(units), [key(name) for name in names]
        self._places: list[np.ndarray] = []
        self._cells: list[dict[int, Column]] = []

    def load(self, columns: Sequence[int], as_text: Sequence[int]) -> np.ndarray:
        """Read these columns in one pass over each table. Gives each row's place in its file."""
        for source, own in zip(self.sources, self._own, strict=True):
            wanted, texts = (sorted({own[k] for k in each if k in own}) for each in (columns, as_text))
            places, cells = source.read(wanted, texts)
            self._places.append(places)
            self._cells.append(cells)
        return np.concatenate(self._places)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys([*(note for source in self.sources for note in source.notes), *self.own_notes]))

    @property
    def titles(self) -> list[str]:
        """Each table's file name without its suffix, or its sheet's name."""
        return [getattr(source, "sheet", "") or source.path.stem for source in self.sources]

    @property
    def file_rows(self) -> list[np.ndarray]:
        ends = np.cumsum([len(places) for places in self._places])
        return np.split(np.arange(ends[-1]), ends[:-1])

    def place(self, row: int) -> str:
        for source, places in zip(self.sources, self._places, strict=True):
            if row < len(places):
                return f"{source.label}: {source.counts} {places[row]}"
            row -= len(places)
        raise IndexError(row)

    def numbers(self, column: int) -> np.ndarray:
        parts = []
        for table, (source, own, places) in enumerate(zip(self.sources, self._own, self._places, strict=True)):
            if column in own:
                values = source.as_numbers(own[column], self._column(table, column), places)
                parts.append(self._in_common_unit(values, source, own[column], column))
            else:
                parts.append(np.full(len(places), np.nan))
        values = np.concatenate(parts)
        values[np.isinf(values)] = np.nan
        if example := lost_thousands(values):
            self.own_notes.append(
                f"{self.names[column]}: only its small values have three decimals, so {example:.3f} may mean "
                f"{1e3 * example:.0f}; it is read as written"
            )
        return values

    def labels(self, column: int) -> tuple[np.ndarray, list[str]]:
        seen: dict[str, int] = {}
        codes = []
        for table, (source, own) in enumerate(zip(self.sources, self._own, strict=True)):
            cells = self._column(table, column)
            if isinstance(cells, np.ndarray) and column in own:
                cells = source.read([own[column]], [own[column]])[1][own[column]]
            part = pd.Categorical(cells)
            texts = [tidy(str(text)) for text in part.categories.tolist()] + [""] * bool((part.codes < 0).any())
            codes.append(np.array([seen.setdefault(text, len(seen)) for text in texts], dtype=np.int32)[part.codes])
        return np.concatenate(codes), list(seen)

    def some_texts(self, column: int) -> list[str]:
        """A few of the column's cells, without a further pass over the file."""
        table = next(k for k, own in enumerate(self._own) if column in own)
        cells = self._cells[table].get(self._own[table][column])
        if cells is None:
            return self.sources[table].first_cells(self._own[table][column])[:5]
        return [] if isinstance(cells, np.ndarray) else cells.categories[:5].tolist()

    def same(self, one: int, other: int) -> bool:
        pairs = ([self._column(table, column) for column in (one, other)] for table in range(len(self.sources)))
        return all(pd.Series(a).astype(object).equals(pd.Series(b).astype(object)) for a, b in pairs)

    def _column(self, table: int, column: int) -> Column:
        if (own := self._own[table].get(column)) is None:
            return np.full(len(self._places[table]), np.nan)
        if own not in self._cells[table]:
            self._cells[table] |= self.sources[table].read([own])[1]
        return self._cells[table][own]

    def _in_common_unit(self, values: np.ndarray, source: Source, own: int, column: int) -> np.ndarray:
        unit, common, name = source.units[own], self.units[column], self.names[column]
        if (factor := ratio(unit, common)) == 1:
            return values
        if not is_stated(unit):
            self.own_notes.append(f"{source.label} states no unit for {name}, which is taken as {common} like the rest")
            return values
        if factor is None:
            raise InputError(f"{source.label}: {name} has the unit {unit!r}, but {common!r} in another file")
        return np.where(sentinels(values), values, factor * values)
