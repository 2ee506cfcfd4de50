"""A table of text, streamed in chunks of bounded size or read whole."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from polymodels.errors import InputError
from polymodels.tables.cells import NumberColumn, decimal_mark, is_number, is_value
from polymodels.tables.missing import MISSING_TEXTS, sentinels
from polymodels.tables.rows import RowFilter
from polymodels.tables.source import Block, Column
from polymodels.tables.text import line_batches, split_cells

CHUNK_CELLS = 500_000
_GARBLED_NUMBER = re.compile(r"[^\w#]{0,2}\d")


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows: their line numbers, and the text of each requested column."""

    lines: np.ndarray
    cells: list[list[str]]


@dataclass(frozen=True)
class Table:
    """The layout of a text table, and a `Source`. Only a workbook's sheet holds its lines."""

    path: Path
    encoding: str
    separator: str | None
    names: tuple[str, ...]
    units: tuple[str, ...]
    header_lines: int
    first_rows: Sequence[list[str]] = field(default=(), compare=False, repr=False)
    notes: list[str] = field(default_factory=list, compare=False)
    sheet: str = ""
    held_lines: list[str] | None = field(default=None, compare=False, repr=False)
    counts: str = "line"

    @property
    def label(self) -> str:
        return f"{self.path}, sheet {self.sheet}" if self.sheet else str(self.path)

    @cached_property
    def decimal_marks(self) -> frozenset[str]:
        """The marks that the first rows show to be decimal."""
        return frozenset(mark for cells in self.first_rows for cell in cells if (mark := decimal_mark(cell)))

    def first_cells(self, column: int) -> list[str]:
        return [cells[column] for cells in self.first_rows if column < len(cells)]

    def chunks(self, columns: Sequence[int]) -> Iterator[Chunk]:
        """The given columns of every row of data."""
        for lines, texts in self._rows():
            yield from self._chunks(lines, texts, columns)

    def numbers(self, columns: Sequence[int]) -> Iterator[Block]:
        """Line numbers, and the given columns as a row for each; NaN where a cell holds no number."""
        readers = [NumberColumn(self, column) for column in columns]
        for lines, texts in self._rows():
            block = self._plain_numbers(texts, columns)
            if block is None:
                for chunk in self._chunks(lines, texts, columns):
                    values = [r.convert(cells, chunk.lines) for r, cells in zip(readers, chunk.cells, strict=True)]
                    yield chunk.lines, np.column_stack(values)
                continue
            # Each reader sees a fraction, and all of its cells if that leaves the meaning of the point open.
            for reader, column, fractions in zip(readers, columns, (block != np.rint(block)).T, strict=True):
                row = fractions.argmax()
                reader.convert([cell := texts[row].split(self.separator)[column]], lines[row:])
                if "." in cell and not reader.has_decimals:
                    reader.convert([text.split(self.separator)[column] for text in texts], lines)
            yield lines, block
        for reader in readers:
            reader.finish()

    def read(self, columns: Sequence[int], as_text: Sequence[int] = ()) -> tuple[np.ndarray, dict[int, Column]]:
        """Each row's line number, and whole columns."""
        import pandas as pd

        batches: dict[int, list[Column]] = {column: [] for column in columns}
        places = []
        for lines, texts in self._rows():
            where = f"{self.label}: lines {lines[0]} to {lines[-1]}"
            try:
                frame = pd.read_csv(
                    io.BytesIO("\n".join(texts).encode()),
                    sep=self.separator or r"\s+",
                    header=None,
                    names=range(len(self.names)),
                    index_col=False,
                    usecols=list(columns) or [0],
                    dtype=dict.fromkeys(as_text, object),
                    decimal=self._decimal,
                    na_values={column: [""] if column in as_text else MISSING_TEXTS for column in columns},
                    keep_default_na=False,
                    skipinitialspace=True,
                    low_memory=False,
                )
            except (ValueError, OverflowError) as error:
                raise InputError(f"{where}: {error}") from None
            if len(frame) != len(lines):
                raise InputError(f"{where}: a quotation mark is not closed")
            places.append(lines.astype(np.int32))
            for column in columns:
                if (cells := frame[column]).dtype.kind in "fiub":
                    batches[column].append(cells.to_numpy(float, copy=True))
                else:
                    codes, distinct = pd.factorize(cells)
                    batches[column].append(pd.Categorical.from_codes(codes, pd.Index(map(str, distinct), object)))
        if not places:
            raise InputError(f"{self.label}: no rows below the column names")
        whole: dict[int, Column] = {}
        for column in columns:
            parts = batches.pop(column)
            numeric = [isinstance(part, np.ndarray) for part in parts]
            if all(numeric):
                whole[column] = np.concatenate(parts)
            elif not any(numeric):
                whole[column] = pd.api.types.union_categoricals(parts)
        if mixed := [column for column in columns if column not in whole]:
            whole |= self.read(mixed, mixed)[1]
        return np.concatenate(places), whole

    def as_numbers(self, column: int, cells: Column, places: np.ndarray) -> np.ndarray:
        """A column from `read` as floats, with whole numbers in groups of thousands put right."""
        if isinstance(cells, np.ndarray):
            if not self._may_group_thousands(column, cells):
                return cells
            return self.as_numbers(column, self.read([column], [column])[1][column], places)
        name, texts, reader = self.names[column], cells.categories.tolist(), NumberColumn(self, column)
        first_lines = np.zeros(len(texts) + 1, dtype=int)
        first_lines[cells.codes[::-1]] = places[::-1]
        values = reader.convert(texts, first_lines)
        if mark := reader.thousands_mark:
            example = next(text.strip() for text in texts if mark in text)
            note = f"{name} holds whole numbers in groups of thousands: {example} is {example.replace(mark, '')}"
            self.notes.extend([] if note in self.notes else [note])
            texts, reader = [text.replace(mark, "") for text in texts], NumberColumn(self, column)
            values = reader.convert(texts, first_lines)
        for text, value, line in zip(texts, values, first_lines, strict=False):
            if np.isnan(value) and _GARBLED_NUMBER.match(text.strip()):
                raise InputError(
                    f"{self.label}: {self.counts} {line}, column {name}: {text[:40]!r} is not a plain number"
                )
            if self._decimal == "," and "." in text and is_number(text):
                raise InputError(
                    f"{self.label}: {self.counts} {line}, column {name}: {text!r} has a point among decimal commas"
                )
        reader.finish()
        return np.append(values, np.nan)[cells.codes]

    @property
    def _decimal(self) -> str:
        return "," if (self.decimal_marks, self.separator) == ({","}, ";") else "."

    def _may_group_thousands(self, column: int, values: np.ndarray) -> bool:
        """Whether only the column's text can tell that its marks are decimal."""
        top = self.first_cells(column)
        if any(map(decimal_mark, top)):
            return False
        sizes = np.abs(values[np.isfinite(values) & (values != 0) & ~sentinels(values)])
        marked = (sizes != np.rint(sizes)).any() or any(self._decimal in cell for cell in top)
        return bool(marked and ((sizes >= 1) & (sizes < 1000)).all() and (np.abs(sizes - sizes.round(3)) < 1e-9).all())

    def _rows(self) -> Iterator[tuple[np.ndarray, list[str]]]:
        anchor = next((k for k in range(len(self.names)) if any(map(is_value, self.first_cells(k)[:5]))), None)
        batches = (
            line_batches(self.path, self.encoding, self.header_lines)
            if self.held_lines is None
            else [(self.header_lines + 1, self.held_lines[self.header_lines :])]
        )
        return RowFilter(self.label, self.separator, self.names, anchor, self.notes).rows(batches)

    def _plain_numbers(self, texts: list[str], columns: Sequence[int]) -> np.ndarray | None:
        """Ten times faster than cell by cell, for rows with no quotes, words or decimal commas."""
        if any('"' in text for text in texts):
            return None
        try:
            block = np.loadtxt(texts, delimiter=self.separator, usecols=columns, comments=None, ndmin=2)
        except ValueError:
            return None
        return block if len(block) == len(texts) else None

    def _chunks(self, lines: np.ndarray, texts: list[str], columns: Sequence[int]) -> Iterator[Chunk]:
        size = max(1, CHUNK_CELLS // max(1, len(columns)))
        for start in range(0, len(texts), size):
            split = (split_cells(text, self.separator) for text in texts[start : start + size])
            rows = [[cells[column] for column in columns] for cells in split]
            yield Chunk(lines[start : start + size], [list(cells) for cells in zip(*rows, strict=True)])
