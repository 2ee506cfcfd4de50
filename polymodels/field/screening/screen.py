"""Runs every test on a table's columns, turbine by turbine, and keeps the account."""

from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from polymodels.field.screening import curtailment, frozen, impossible, ranges, vanes
from polymodels.field.screening.angles import wrapped
from polymodels.field.screening.changes import DAY
from polymodels.field.screening.clock import other_step
from polymodels.field.screening.columns import AVERAGED, FROZEN, OUT_OF_RANGE, SENTINEL, SOUND, MeasuredColumns, listed
from polymodels.field.screening.north import Northing, find_north, unrelated
from polymodels.field.screening.ranges import DIRECTIONS, UNITS
from polymodels.tables.missing import sentinels
from polymodels.tables.records import Records
from polymodels.tables.units import ratio, unit_key


class Screen(MeasuredColumns):
    """A table's columns after screening. `notes` says what was removed or is doubted.

    Curtailed records are true, so they are only marked, and a common north is applied only by `direction`:
    each command says what it does about these two.
    """

    def __init__(
        self,
        table: Records,
        columns: Mapping[str, str],
        given: Mapping[str, str] | None = None,
        units: Mapping[str, str] | None = None,
        label: str = "",
    ) -> None:
        super().__init__(table, columns, given or {}, units or {}, label)
        self.notes: list[str] = []
        self.doubts_units = False
        self.vane_zero: float | None = None  # of a "wind direction" that proved to be relative to the nacelle
        self._find_vane()
        self._find_frozen()
        self._find_frozen_with_witnesses()
        self._find_impossible()
        self._find_plain_means()
        self._doubt_units()
        self._doubt_step()
        self._note_removed()
        self.notes = [f"{label}: {note}" if label else note for note in self.notes]

    def remove(self, quantity: str, wrong: np.ndarray, reason: int, why: str) -> None:
        """Further values, which something outside their column shows to be false."""
        if (new := wrong & (self.reasons[quantity] == SOUND)).any():
            self.reasons[quantity][new] = reason
            note = f"{self.columns[quantity]}: {new.sum():,} records are removed for {why}"
            self.notes.append(f"{self._label}: {note}" if self._label else note)

    def extremes(self, quantity: str, written: np.ndarray, factor: float) -> np.ndarray:
        """The minima or maxima of a column of means, times `factor`. NaN where one is false, which is counted."""
        self.remove(quantity, filled := sentinels(written), SENTINEL, "a sentinel in an extreme")
        values, size = np.where(filled, np.nan, factor * written), self._size(quantity)
        if size is None and quantity not in ranges.SIZED_BY_TURBINE:
            return values
        wrong, means, size = np.zeros(len(values), bool), self.in_own_unit(quantity), size or 1.0
        for rows in self.turbines.values():
            wrong[rows] = ranges.impossible_extremes(quantity, size * values[rows], size * means[rows])
        self.remove(quantity, wrong, OUT_OF_RANGE, "an extreme out of range")
        return np.where(wrong, np.nan, values)

    def wind_direction(self) -> np.ndarray:
        """From each turbine's own north. The nacelle's stands in where plain means spoil it."""
        wind = self.values("wind_direction")
        if not self._usable("nacelle_direction"):
            return wind
        nacelle = self.values("nacelle_direction")
        if self.vane_zero is not None:
            return (nacelle + wind - self.vane_zero) % 360
        return np.where(self.reasons["wind_direction"] == AVERAGED, nacelle, wind)

    def misalignment(self) -> np.ndarray | None:
        """The vane's angle, or else the wind's direction less the nacelle's."""
        if "misalignment" in self:
            return self.values("misalignment")
        if "wind_direction" not in self or not self._usable("nacelle_direction"):
            return None
        zero = self.values("nacelle_direction") if self.vane_zero is None else self.vane_zero
        return wrapped(self.values("wind_direction") - zero)

    def northings(self, quantity: str, directions: np.ndarray) -> list[Northing]:
        """The ways to give these directions one north. A turbine that stands still need not face the wind."""
        if len(self.turbines) < 2 or self.table.time is None or self.grid is None:
            return []
        if "power" in self:
            directions = np.where(self.in_own_unit("power") <= 0, np.nan, directions)
        directions, names = self.grid.spread(directions), list(self.turbines)
        northings = find_north(self.grid.seconds, directions, names)
        if strays := [names[k] for k in unrelated(northings[0].corrected(directions) if northings else directions)]:
            self.notes.append(
                f"{self.columns[quantity]} of {listed(strays)} does not follow the rest of the farm at any offset in "
                "north; check its sign, its unit and its clock"
            )
        return northings

    def direction(self, quantity: str) -> np.ndarray:
        """The wind's or the nacelle's, from the north that most turbines share. Adds its notes."""
        directions = self.wind_direction() if quantity == "wind_direction" else self.values(quantity)
        if not (northings := self.northings(quantity, directions)):
            return directions
        finding = f"{self.columns[quantity]}: {'; '.join(northings[0].findings)}"
        if len(northings) > 1 or (grid := self.grid) is None:
            self.notes.append(f"{finding}. Which has true north cannot be told, so none is corrected")
            return directions
        self.notes.append(f"{finding}. That offset in north is corrected")
        directions[grid.rows[grid.rows >= 0]] = northings[0].corrected(grid.spread(directions))[grid.rows >= 0]
        return directions

    @cached_property
    def curtailed(self) -> np.ndarray:
        found = np.zeros(len(self.table), bool)
        if "power" in self:
            power, wind = self.in_own_unit("power"), self._sound("wind_speed")
            wind = np.full(len(power), np.nan) if wind is None else wind
            setpoint = self.in_own_unit("power_setpoint") if "power_setpoint" in self else None
            for rows in self.turbines.values():
                limit = None if setpoint is None else setpoint[rows] * self._setpoint_size(power[rows])
                found[rows] = curtailment.curtailed(power[rows], wind[rows], self.step, limit)
        return found

    def note_curtailment(self, fate: str, curtailed: np.ndarray | None = None) -> None:
        """Name the plateaus, and the `fate` of their records."""
        curtailed = self.curtailed if curtailed is None else curtailed
        if curtailed.any():
            rounded = (float(f"{level:.3g}") for level in curtailment.levels(self._written["power"][curtailed]))
            levels = " and ".join(f"{level:.10g}" for level in rounded)
            where = f"on a plateau at {levels} {self.units['power'] or UNITS['power']}" if levels else "at many levels"
            self.notes.append(f"{curtailed.sum():,} records{self._whose(curtailed)} are curtailed, {where}; {fate}")

    def _setpoint_size(self, power: np.ndarray) -> float:
        unit = self.units["power_setpoint"]
        if share := {"%": 0.01, "pu": 1.0}.get(unit_key(unit)):
            return share * ranges.top_power(power)
        return ratio(unit, self.units["power"] or UNITS["power"]) or 1.0

    def _find_vane(self) -> None:
        if (wind := self._sound("wind_direction")) is None:
            return
        name = self.columns["wind_direction"]
        if (nacelle := self._sound("nacelle_direction")) is None:
            if vanes.looks_relative(wind):
                self.notes.append(f"{name} stays near zero, so it may be relative to the nacelle, and not from north")
            return
        self.vane_zero = vanes.vane_zero(wind, nacelle)
        if self.vane_zero is not None:
            self.notes.append(
                f"{name} stays near {self.vane_zero:g} deg wherever {self.columns['nacelle_direction']} points, so it "
                "is taken as relative to the nacelle, and the wind's direction as their sum"
            )

    def _find_frozen(self) -> None:
        power = self.in_own_unit("power") if "power" in self else None
        for quantity in frozen.SHORTEST:
            if quantity == "power" or (values := self._sound(quantity)) is None:
                continue
            constant = np.zeros(len(values), bool)
            for rows in self.turbines.values():
                own, known = values[rows], rows[np.isfinite(values[rows])]
                stuck = frozen.frozen_sensor(quantity, own, self.step, None if power is None else power[rows])
                self.reasons[quantity][rows[stuck]] = FROZEN
                constant[known] = len(known) * self.step >= DAY and not np.ptp(values[known])
            varying = np.isfinite(values) & ~constant
            if varying.any() and quantity != "nacelle_direction":  # other turbines show that the wind did change
                self.reasons[quantity][constant] = FROZEN
            elif constant.any() and quantity in self._asked:
                self.notes.append(f"{self.columns[quantity]}{self._whose(constant)} never changes, and may be frozen")
        if power is not None and (wind := self._sound("wind_speed")) is not None:
            for rows in self.turbines.values():
                stuck = frozen.frozen_power(
                    power[rows], self.step, wind[rows], self.reasons["wind_speed"][rows] == FROZEN
                )
                self.reasons["power"][rows[stuck]] = FROZEN

    def _find_frozen_with_witnesses(self) -> None:
        power = self.in_own_unit("power") if "power" in self else None
        nacelle, wind = self._sound("nacelle_direction"), self._sound("wind_direction")
        drivetrain = {quantity: self.in_own_unit(quantity) for quantity in frozen.DRIVETRAIN if quantity in self}
        for rows in self.turbines.values():
            stuck = {}
            if power is not None:
                stuck = {q: frozen.frozen_drivetrain(v[rows], self.step, power[rows]) for q, v in drivetrain.items()}
                if nacelle is not None and wind is not None and self.vane_zero is None:
                    found = frozen.frozen_nacelle(nacelle[rows], self.step, wind[rows], power[rows])
                    stuck["nacelle_direction"] = found
            if "wind_speed" in self and (stopped := self.reasons["wind_speed"][rows] == FROZEN).any():
                for quantity in self._asked:
                    own = np.where(self.reasons[quantity][rows] == SOUND, self._written[quantity][rows], np.nan)
                    stuck[quantity] = stuck.get(quantity, False) | frozen.frozen_with(own, stopped)
            for quantity, found in stuck.items():
                self.reasons[quantity][rows[found]] = FROZEN

    def _find_impossible(self) -> None:
        for quantity in impossible.LEAST_LEAP:
            if (values := self._sound(quantity)) is not None:
                for rows in self.turbines.values():
                    self.reasons[quantity][rows[impossible.fill_values(quantity, values[rows])]] = SENTINEL
        if "power" in self and (wind := self._sound("wind_speed")) is not None:
            power = self.in_own_unit("power")
            for rows in self.turbines.values():
                too_high = impossible.above_the_curve(power[rows], wind[rows])
                too_calm = impossible.calm_while_producing(wind[rows], np.where(too_high, np.nan, power[rows]))
                self.reasons["power"][rows[too_high]] = self.reasons["wind_speed"][rows[too_calm]] = OUT_OF_RANGE

    def _find_plain_means(self) -> None:
        nacelle, power = self._sound("nacelle_direction"), self.in_own_unit("power") if "power" in self else None
        for quantity in DIRECTIONS:
            relative = quantity == "wind_direction" and self.vane_zero is not None
            if relative or (values := self._sound(quantity)) is None:
                continue
            for rows in self.turbines.values():
                spoilt = vanes.spikes_near_north(values[rows])
                if quantity == "wind_direction" and nacelle is not None:
                    facing = nacelle[rows] if power is None else np.where(power[rows] <= 0, np.nan, nacelle[rows])
                    spoilt |= vanes.astray_near_north(values[rows], facing)
                self.reasons[quantity][rows[spoilt]] = AVERAGED
            if quantity in self._asked and ((self.reasons[quantity] == AVERAGED).any() or vanes.avoids_north(values)):
                self.notes.append(
                    f"{self.columns[quantity]}: the logger seems to have averaged across north arithmetically, so that "
                    "355 and 5 deg give 180. Northerly winds are then logged as others; export vector means"
                )

    def _doubt_units(self) -> None:
        doubts: dict[str, list[str]] = {}
        for quantity in filter(self._usable, self._asked):
            if quantity == "wind_direction" and self.vane_zero is not None:
                continue
            name, reasons, remedy = self.columns[quantity], self.reasons[quantity], self.option(quantity)
            # A wrong unit puts a wind or a density out of range, so those values are evidence here.
            evidence = (reasons == SOUND) | ((reasons == OUT_OF_RANGE) & (quantity in ("wind_speed", "density")))
            values = np.where(evidence, self.logged(quantity), np.nan)
            power = self.in_own_unit("power") if quantity == "wind_speed" and "power" in self else None
            for turbine, rows in self.turbines.items():
                doubt = ranges.unit_doubt(quantity, name, values[rows], len(rows) * self.step / DAY, remedy)
                if not doubt and power is not None:
                    doubt = ranges.wind_doubt(name, values[rows], power[rows], remedy)
                if doubt:
                    doubts.setdefault(doubt, []).append(turbine)
        self.doubts_units = bool(doubts)
        for doubt, turbines in doubts.items():
            self.notes.append(doubt if len(turbines) == len(self.turbines) else f"{listed(turbines)}: {doubt}")

    def _doubt_step(self) -> None:
        if self.table.time is None or (seconds := self.table.seconds) is None:
            return
        for rows in self.turbines.values():
            if other := other_step(seconds[rows], self.step):
                where = self.table.place(int(rows[other[0]]))
                self.notes.append(
                    f"records are {self.step:g} s apart, but {other[1]:g} s from {where}; "
                    "all count alike, so give each period on its own"
                )
                return

    def _note_removed(self) -> None:
        for name, reasons in self.removed(labelled=False).items():
            for reason, rows in reasons.items():
                mask = np.zeros(len(self.table), bool)
                mask[rows] = True
                count = f"{len(rows):,} values{self._whose(mask)} are" if len(rows) > 1 else "1 value is"
                where = self.table.place(int(rows[0])).removeprefix(f"{self.table.path}: ")
                self.notes.append(f"{name}: {count} removed as {reason.replace('_', ' ')}, first on {where}")


def removed_counts(screens: Iterable[Screen]) -> dict[str, dict[str, int]]:
    """How many values of each column are removed for each reason."""
    counts: dict[str, dict[str, int]] = {}
    for screen in screens:
        for name, reasons in screen.removed().items():
            own = counts.setdefault(name, {})
            own |= {reason: own.get(reason, 0) + len(rows) for reason, rows in reasons.items()}
    return counts
