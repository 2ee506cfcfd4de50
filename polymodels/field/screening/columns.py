"""A table's measured columns, by quantity and turbine, with the reason against each value that is removed."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from polymodels.errors import InputError
from polymodels.field.screening import ranges
from polymodels.field.screening.frozen import DRIVETRAIN
from polymodels.field.screening.grid import UNDATED_STEP, Grid, stamp_grid
from polymodels.field.screening.ranges import UNITS
from polymodels.tables.dates import usual_step
from polymodels.tables.missing import FILL_VALUE, sentinels
from polymodels.tables.names import KINDS
from polymodels.tables.records import Records

# A value counts under the first reason that applies.
REASONS = ("sound", "missing", "sentinel", "out_of_range", "frozen", "averaged_across_north")
SOUND, MISSING, SENTINEL, OUT_OF_RANGE, FROZEN, AVERAGED = range(len(REASONS))
# The quantities by which one is judged, where the table has them.
_WITNESSES = {
    "power": ("wind_speed", "power_setpoint"),
    "wind_speed": ("power",),
    "wind_direction": ("nacelle_direction", "power"),
    "nacelle_direction": ("power", "wind_direction"),
    **dict.fromkeys(DRIVETRAIN, ("power",)),
}
_OF_A_MAST = {"wind_speed": "reference_speed", "wind_direction": "reference_direction"}


class MeasuredColumns:
    """`columns` are by quantity, and `units` replace those that the table states.

    `given` are the user's names of columns. `label` tells a mast's table from the command's main one.
    """

    def __init__(
        self, table: Records, columns: Mapping[str, str], given: Mapping[str, str], units: Mapping[str, str], label: str
    ) -> None:
        self.table, self.columns, self._asked, self._label = table, dict(columns), list(columns), label
        self.groups = table.turbines(given.get("turbine"))
        self.turbines = {name: table.in_order(rows) for name, rows in self.groups.items()}
        self._written = {quantity: table.written(name) for quantity, name in columns.items()}
        self._add_witnesses(given)
        self.units = {q: units.get(q) or table.unit(name, KINDS.get(q)) for q, name in self.columns.items()}
        self.reasons = {quantity: self._implausible(quantity) for quantity in self.columns}

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.columns

    def option(self, quantity: str) -> str:
        """The option that names this column."""
        return f"--column {_OF_A_MAST.get(quantity, quantity) if self._label else quantity}={self.columns[quantity]}"

    def logged(self, quantity: str) -> np.ndarray:
        """In the standard unit, with nothing removed. A unit that is not known is refused."""
        name, standard = self.columns[quantity], UNITS[quantity]
        remedy = f"{self.option(quantity)}:{standard}"
        unit = self.units[quantity] or standard
        factor = KINDS[quantity].factor(unit, f"{self.table.path}: {name}", standard, remedy)
        return factor * np.clip(self._written[quantity], -FILL_VALUE, FILL_VALUE)

    def values(self, quantity: str) -> np.ndarray:
        """In the standard unit, with NaN for what is removed."""
        return np.where(self.reasons[quantity] == SOUND, self.logged(quantity), np.nan)

    def in_own_unit(self, quantity: str) -> np.ndarray:
        return np.where(self.reasons[quantity] == SOUND, self._written[quantity], np.nan)

    @cached_property
    def step(self) -> float:
        """The seconds between a turbine's records."""
        try:
            seconds = self.table.seconds
        except InputError:  # a clock in no known unit
            seconds = None
        if seconds is None:
            return UNDATED_STEP
        clocks = [np.r_[seconds[rows], np.nan] for rows in self.turbines.values()]
        return usual_step(np.concatenate(clocks)) or UNDATED_STEP

    @cached_property
    def grid(self) -> Grid | None:
        return stamp_grid(self.table, list(self.turbines.values()), self.step)

    def removed(self, labelled: bool = True) -> dict[str, dict[str, np.ndarray]]:
        """For each column that was asked for and has any, the rows that are removed for each reason."""
        found = {}
        for quantity in self._asked:
            reasons = self.reasons[quantity]
            present = np.flatnonzero(np.bincount(reasons)[SENTINEL:]) + SENTINEL
            if len(present):
                name = self.columns[quantity] + (f" of {self._label}" if labelled and self._label else "")
                found[name] = {REASONS[k]: np.flatnonzero(reasons == k) for k in present}
        return found

    def _add_witnesses(self, given: Mapping[str, str]) -> None:
        for quantity in dict.fromkeys(each for asked in self._asked for each in _WITNESSES.get(asked, ())):
            try:
                if quantity not in self and (name := self.table.get(quantity, given.get(quantity))):
                    self._written[quantity], self.columns[quantity] = self.table.written(name), name
            except InputError:  # a column that nobody asked for stops nothing
                if quantity in given:
                    raise

    def _usable(self, quantity: str) -> bool:
        return self._size(quantity) is not None

    def _size(self, quantity: str) -> float | None:
        """Its column's unit in the standard one, if it is there and that unit is known."""
        if quantity not in self or quantity not in UNITS:
            return None
        size, standard = (
            KINDS[quantity].size(unit) for unit in (self.units[quantity] or UNITS[quantity], UNITS[quantity])
        )
        return size / standard if size and standard else None

    def _sound(self, quantity: str) -> np.ndarray | None:
        return self.values(quantity) if self._usable(quantity) else None

    def _implausible(self, quantity: str) -> np.ndarray:
        written = self._written[quantity]
        reasons = np.where(np.isnan(written), MISSING, np.where(sentinels(written), SENTINEL, SOUND)).astype(np.int8)
        if self._usable(quantity) or quantity in ranges.SIZED_BY_TURBINE:
            values = np.where(reasons == SOUND, self.logged(quantity) if self._usable(quantity) else written, np.nan)
            for rows in self.turbines.values():
                reasons[rows[ranges.out_of_range(quantity, values[rows])]] = OUT_OF_RANGE
        return reasons

    def _whose(self, mask: np.ndarray) -> str:
        if len(self.turbines) == 1:
            return ""
        return f" of {listed([name for name, rows in self.groups.items() if mask[rows].any()])}"


def listed(names: Sequence[str]) -> str:
    return ", ".join(names) if len(names) <= 5 else f"{len(names)} turbines"
