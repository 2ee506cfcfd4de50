"""From a cell's text to its number, whatever the decimal mark and a spreadsheet's dressing."""

import re
import unicodedata
from typing import Protocol

import numpy as np

from polymodels.errors import InputError
from polymodels.tables.dates import is_date
from polymodels.tables.missing import MISSING_TEXTS, SHEET_ERROR

ONE_GROUP = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 2.050 and 2,050: a fraction, or a whole number
_FRACTION = re.compile(r"[+-]?\d*([.,])\d+([eE][+-]?\d+)?")
_GROUPS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+")
_GROUPED_FRACTIONS = {",": re.compile(r"[+-]?\d{1,3}(,\d{3})+\.\d+"), ".": re.compile(r"[+-]?\d{1,3}(\.\d{3})+,\d+")}
_SPACED = re.compile(r"[+-]?\d{1,3}([ '\u2019]\d{3})+([.,]\d+)?")
_NEGATIVE = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")
_FORTRAN = re.compile(r"[+-]?\d*\.\d*[dD][+-]\d+")
_TRUTH = {"true": "1", "false": "0"}
_MARK_NAMES = {".": "point", ",": "comma"}


def is_number(cell: str) -> bool:
    return not np.isnan(_number(cell))


def is_value(cell: str) -> bool:
    """A number or a date, as opposed to a name."""
    return is_number(cell) or is_date(cell)


def is_placeholder(cell: str) -> bool:
    """Stands where a value is missing, or was too wide for a spreadsheet to show."""
    return cell in MISSING_TEXTS or cell.startswith("##") or bool(SHEET_ERROR.fullmatch(cell))


def is_comment(text: str, cells: list[str]) -> bool:
    """A spreadsheet's error values start with # too, in every language, and so does a cell too narrow to show."""
    if not text.startswith("#"):
        return False
    first = cells[0].strip()
    return not (SHEET_ERROR.fullmatch(first) or (first.startswith("##") and any(map(is_number, cells[1:2]))))


def lost_thousands(values: np.ndarray) -> float | None:
    """A value such as 2.051 among ones such as 850.5 that stop short of 1000: a program read its point as decimal."""
    sizes = np.abs(values[np.isfinite(values)])
    if not 500 < sizes[sizes < 9999].max(initial=0) < 1000:
        return None
    fine = sizes[np.abs(sizes - sizes.round(1)) > 1e-4]
    third = fine[np.abs(fine - fine.round(2)) > 1e-4]
    if len(third) and fine.min() >= 1 and fine.max() < 30 and (np.abs(fine - fine.round(3)) < 1e-5).all():
        return float(third[0])
    return None


def decimal_mark(cell: str) -> str | None:
    """The cell's point or comma, if it cannot be one that groups thousands."""
    match = _FRACTION.fullmatch(cell)
    return match[1] if match and not ONE_GROUP.fullmatch(cell) else None


class Layout(Protocol):
    """What a column needs to know of its table."""

    @property
    def label(self) -> str: ...
    @property
    def names(self) -> tuple[str, ...]: ...
    @property
    def separator(self) -> str | None: ...
    @property
    def decimal_marks(self) -> frozenset[str]: ...
    @property
    def notes(self) -> list[str]: ...


class NumberColumn:
    """Converts one column, chunk by chunk, and holds it to one decimal mark."""

    def __init__(self, table: Layout, column: int) -> None:
        self._table, self._name = table, table.names[column]
        self._first_with: dict[str, str] = {}
        self.has_decimals = False  # some cell's mark cannot group thousands
        self._groups = ""  # the mark in a cell such as 1.234.567
        self._padded = self._hundreds = self._whole = False  # cells such as 2.050, 850 and 7

    def convert(self, cells: list[str], lines: np.ndarray) -> np.ndarray:
        """The cells as numbers, NaN where a cell holds none."""
        try:
            values = np.array(cells, dtype=float)
        except ValueError:
            values, cells = np.array([_number(cell) for cell in cells]), list(cells)
            for row in np.flatnonzero(np.isnan(values)):
                cells[row] = self._undressed(cells[row])
                values[row] = _number(cells[row])
        text = "".join(cells)
        for mark in ".,":
            if mark in text and mark not in self._first_with:
                marked = (k for k, cell in enumerate(cells) if mark in cell and is_number(cell))
                if (first := next(marked, None)) is not None:
                    self._first_with[mark] = f"{cells[first].strip()!r} on line {lines[first]}"
        if len(self._first_with) == 2:
            raise self._ambiguous(f"mixes {' and '.join(self._first_with.values())}")
        self._weigh_marks(cells, values)
        return values

    @property
    def thousands_mark(self) -> str | None:
        """The column's point or comma, if the cells so far make sense only as whole numbers in groups."""
        if self.has_decimals or not self._first_with:
            return None
        (mark,) = self._first_with
        # No program writes 850 without decimals, and then pads 2.05 to 2.050.
        foreign = bool(self._table.decimal_marks) and mark not in self._table.decimal_marks
        return mark if self._groups == mark or (self._hundreds and (self._padded or foreign)) else None

    def finish(self) -> None:
        """Call after the last chunk. Refuses or notes a mark that was read as decimal, and may group thousands."""
        if self.has_decimals or not self._first_with:
            return
        ((mark, example),) = self._first_with.items()
        doubt = f"the {_MARK_NAMES[mark]} in {example} may mark decimals or thousands"
        if self.thousands_mark or (mark == "," and self._table.separator != ";"):
            raise self._ambiguous(doubt)
        note = f"{self._name}: {doubt}, and is read as decimal"
        if (self._whole or mark not in self._table.decimal_marks) and note not in self._table.notes:
            self._table.notes.append(note)

    def _weigh_marks(self, cells: list[str], values: np.ndarray) -> None:
        for cell, value in zip(cells, values, strict=True):
            if self.has_decimals:
                return
            if "." in cell or "," in cell:
                self.has_decimals = bool(np.isfinite(value)) and not ONE_GROUP.fullmatch(cell.strip())
                self._padded |= cell.rstrip().endswith("0")
            elif 0 < value < 999:
                self._whole, self._hundreds = True, self._hundreds or value >= 100

    def _undressed(self, cell: str) -> str:
        """Without a spreadsheet's dressing, where that has one reading: 1,234.5, 1 234, (1.5), 1.5- and TRUE."""
        text = unicodedata.normalize("NFKC", cell).strip()
        if match := _NEGATIVE.fullmatch(text):
            text = f"-{match[1] or match[2]}"
        if match := _GROUPS.fullmatch(text):
            self._groups = match[1]
            return text.replace(match[1], "")
        for mark, grouped in _GROUPED_FRACTIONS.items():
            if grouped.fullmatch(text):
                return text.replace(mark, "")
        if _FORTRAN.fullmatch(text):
            return text.lower().replace("d", "e")
        return re.sub("[ '\u2019]", "", text) if _SPACED.fullmatch(text) else _TRUTH.get(text.lower(), text)

    def _ambiguous(self, cause: str) -> InputError:
        remedy = "save it with decimal points and no thousands separators"
        return InputError(f"{self._table.label}: column {self._name}: {cause}; {remedy}")


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        return np.nan
