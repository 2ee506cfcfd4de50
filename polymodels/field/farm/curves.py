"""Turbine and farm power curves from the records that are free of wakes, flags and outliers."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.field.farm.binned_curve import Curve, Shift, abnormal, find_shift, fit_curve
from polymodels.field.farm.layout import Layout
from polymodels.field.farm.table import Farm, row_means
from polymodels.field.farm.true_north import choose_north, northing_note
from polymodels.field.farm.wake_sectors import (
    NEIGHBOURS,
    Dip,
    Sector,
    inside,
    layout_sectors,
    merged,
    ratio_dips,
    reference_dips,
)
from polymodels.field.screening import columns
from polymodels.field.screening.ranges import top_power
from polymodels.field.screening.screen import removed_counts

# A record counts under the first reason that applies.
REASONS = (
    *("kept", "missing", "sentinel", "out_of_range", "frozen", "flagged", "curtailed"),
    *("stopped", "waked", "no_reference", "outlying"),
)
KEPT, MISSING, FLAGGED, CURTAILED, STOPPED, WAKED, NO_REFERENCE, OUTLYING = map(
    REASONS.index, ("kept", "missing", "flagged", "curtailed", "stopped", "waked", "no_reference", "outlying")
)
LEAST_RUNNING = 0.8  # of the farm's rated power, for a stamp to count in its curve
LEAST_SHIFT = 0.005  # of the energy, which an anemometer's drift of 0.02 m/s already makes
YEAR = 365.25 * 86400


@dataclass(frozen=True)
class CurveSettings:
    wake_distance: float = 20.0  # rotor diameters
    direction_offset: float = 0.0  # degrees added to the logged direction
    exclude: Sequence[Sector] = ()
    density: float | None = None  # kg/m^3 to normalise the wind to
    split: np.datetime64 | None = None  # default: the middle stamp

    def __post_init__(self) -> None:
        if not (0 <= self.wake_distance < np.inf and abs(self.direction_offset) <= 360):
            raise InputError("--wake-distance must be zero or more, and --direction-offset within 360 degrees")
        if self.density is not None and not 0.5 <= self.density <= 2:
            raise InputError(f"--density: {self.density:g} is no air density in kg/m^3")
        if any(start == end or not (0 <= start <= 360 and 0 <= end <= 360) for start, end in self.exclude):
            raise InputError("--exclude: write FROM:TO, two different directions from 0 to 360")


@dataclass(frozen=True)
class Performance:
    """A curve and its shift. `shifted` holds the chance of any false alarm in one analysis to 5%."""

    curve: Curve
    shift: Shift | None
    shifted: bool = False

    def to_json(self) -> dict[str, Any]:
        curve = {name: np.asarray(values).tolist() for name, values in asdict(self.curve).items()}
        return {"curve": curve, "shift": self.shift and {**asdict(self.shift), "detected": self.shifted}}


@dataclass(frozen=True)
class PowerCurves:
    """`reasons` holds an index into REASONS for each stamp and turbine."""

    farm: Farm
    reference: np.ndarray
    direction: np.ndarray | None
    reasons: np.ndarray
    rated: np.ndarray  # as far as the records show it
    running_power: np.ndarray  # each turbine's mean, wakes included
    wake_sectors: dict[str, list[Sector]]
    layout_sectors: dict[str, list[Sector]]
    reference_sectors: list[Sector]
    dips: dict[str, list[Dip]]
    turbines: dict[str, Performance]
    totals: dict[str, Performance]  # "with_wakes" and "without_wakes"
    split: np.datetime64 | None
    notes: list[str]

    def counts(self, name: str) -> dict[str, int]:
        """What became of each of a turbine's rows."""
        k = self.farm.names.index(name)
        counts = np.bincount(self.reasons[self.farm.present[:, k], k], minlength=len(REASONS)).tolist()
        return {**dict(zip(REASONS, counts, strict=True)), "bad_stamp": self.farm.rows[k] - sum(counts)}

    def trip_loss(self, rate: float, downtime: float, wind: float | None = None) -> dict[str, float]:
        """The farm's yearly loss in J, if each turbine trips `rate` times a year and stands `downtime` seconds.

        Trips come at any time, or at the given wind speed.
        """
        if not (rate >= 0 and downtime >= 0 and rate * downtime <= YEAR):
            raise InputError("--trip-rate and --downtime must not be negative, nor come to more than a year")
        power = mean = float(np.nansum(self.running_power))
        if wind is not None:
            power = float(self.totals["with_wakes"].curve.at(np.array(wind)))
            if np.isnan(power):
                raise InputError(f"--trip-wind: the farm's curve does not reach {wind:g} m/s")
        return {
            "energy_per_year": rate * downtime * power,
            "fraction": rate * downtime * power / (YEAR * mean) if mean > 0 else np.nan,
            "energy_per_year_at_top_power": rate * downtime * float(np.nansum(self.rated)),
        }

    def to_json(self) -> dict[str, Any]:
        names = self.farm.names
        turbines = {
            name: {
                "top_power": float(self.rated[k]),
                "records": self.counts(name),
                "layout_sectors": self.layout_sectors[name],
                "ratio_dips": [{**asdict(dip), "neighbour": names[dip.neighbour]} for dip in self.dips[name]],
                **self.turbines[name].to_json(),
            }
            for k, name in enumerate(names)
        }
        return {
            "wake_sectors": self.wake_sectors,
            "reference": self.farm.reference_name,
            "reference_sectors": self.reference_sectors,
            "split": None if self.split is None else f"{self.split}Z",
            "turbines": turbines,
            "farm": {name: total.to_json() for name, total in self.totals.items()},
            "removed": removed_counts(self.farm.screens),
            "notes": self.notes,
        }


def power_curves(farm: Farm, layout: Layout | None = None, settings: CurveSettings | None = None) -> PowerCurves:
    """Find the wakes, sort the records, and fit and compare the curves."""
    settings, notes, names = settings or CurveSettings(), list(farm.notes), farm.names
    if farm.direction is None and (layout or settings.exclude):
        raise InputError("sectors need a wind direction; give --column wind_direction=NAME")
    if farm.direction is None:
        notes.append("there is no wind direction, so no wake could be sought; give --column wind_direction=NAME")
    elif layout is None:
        notes.append("there is no layout, so only dips in power can show a wake")
    rated = np.array([top_power(power[~bad]) for power, bad in zip(farm.power.T, farm.flagged.T, strict=True)])
    if np.isnan(rated).all():
        raise InputError(". ".join(["no turbine has a record with power that is not flagged", *notes]))
    reasons = _sort_records(farm, rated)
    # Again without the outliers, of which there may be more than the percentile allows for.
    rated = np.fmin(
        rated, [top_power(power[own != OUTLYING]) for power, own in zip(farm.power.T, reasons.T, strict=True)]
    )
    load = np.where(reasons == KEPT, farm.power / rated, np.nan)

    places = [layout.index(name) for name in names] if layout else []
    direction = farm.direction
    if farm.norths:
        direction, note = choose_north(farm.norths, settings.direction_offset, load, layout, places)
        notes.append(note)
    direction = None if direction is None else (direction + settings.direction_offset) % 360
    drawn = {
        n: layout_sectors(layout, places[k], settings.wake_distance) if layout else [] for k, n in enumerate(names)
    }
    dips: dict[str, list[Dip]] = {name: [] for name in names}
    sectors: dict[str, list[Sector]] = {name: [] for name in names}
    if direction is not None:
        for k, name in enumerate(names):
            distance = layout.seen_from(places[k])[0][places] if layout else abs(np.arange(len(names)) - k)
            if neighbours := np.argsort(distance, kind="stable")[1 : NEIGHBOURS + 1].tolist():
                dips[name] = ratio_dips(load, direction, k, neighbours)
            sectors[name] = merged([*drawn[name], *(dip.sector for dip in dips[name]), *settings.exclude])
            if sectors[name]:
                _mark(reasons[:, k], np.isnan(direction), MISSING)
                _mark(reasons[:, k], inside(direction, sectors[name]), WAKED, (KEPT, OUTLYING))
        if layout:
            notes += northing_note(load, direction, layout, places, list(dips.values()))

    reference = _reference(farm, reasons, settings)
    disturbed = _reference_sectors(
        farm, np.where(reasons == KEPT, load, np.nan), direction, layout, settings.wake_distance
    )
    if disturbed and direction is not None:
        reference = np.where(inside(direction, disturbed) | np.isnan(direction), np.nan, reference)
        notes.append(f"the reference is not used in winds from {', '.join(f'{a:g}-{b:g}' for a, b in disturbed)} deg")
    _mark(reasons, np.isnan(reference)[:, None], NO_REFERENCE)
    if not (reasons == KEPT).any():
        counts = np.bincount(reasons[farm.present], minlength=len(REASONS))
        causes = ", ".join(f"{count:,} {reason}" for reason, count in zip(REASONS, counts, strict=True) if count)
        raise InputError(". ".join([f"no record is left for a curve: {causes}", *notes]))
    if bare := [name for k, name in enumerate(names) if not (reasons[:, k] == KEPT).any()]:
        notes.append(f"no record is left for {', '.join(bare)}; if wakes are the cause, see --wake-distance")

    split = _split(farm, settings.split)
    free = np.where(reasons == KEPT, farm.power, np.nan)
    found = [_performance(farm.seconds, reference, power, split) for power in free.T]
    # Each turbine's own curve fills its gaps, so that the total does not depend on which turbines are free.
    expected = np.column_stack([each.curve.at(reference) for each in found])
    totals = {
        "with_wakes": _total(load * rated, rated, LEAST_RUNNING),
        "without_wakes": _total(expected, rated, 0) + _total(free - expected, rated, 0),
    }
    found += [_performance(farm.seconds, reference, power, split) for power in totals.values()]
    found = _with_alarms(found, len(names))
    return PowerCurves(
        farm=farm,
        reference=reference,
        direction=direction,
        reasons=reasons,
        rated=rated,
        running_power=row_means(load.T) * rated,
        wake_sectors=sectors,
        layout_sectors=drawn,
        reference_sectors=disturbed,
        dips=dips,
        turbines=dict(zip(names, found, strict=False)),
        totals=dict(zip(totals, found[len(names) :], strict=True)),
        split=np.datetime64(split, "s") if farm.dated else None,
        notes=notes,
    )


def _mark(reasons: np.ndarray, where: np.ndarray, reason: int, among: tuple[int, ...] = (KEPT,)) -> None:
    reasons[where & np.isin(reasons, among)] = reason


def _sort_records(farm: Farm, rated: np.ndarray) -> np.ndarray:
    """All reasons but wakes. A turbine is judged by its own anemometer where it has one, since that shares its wake."""
    reasons = np.where(np.isnan(farm.power), MISSING, np.where(farm.flagged, FLAGGED, KEPT)).astype(np.int8)
    if farm.screened:
        _mark(reasons, farm.screened.curtailed, CURTAILED)
    for k, own in enumerate(reasons.T):
        if np.isnan(rated[k]):
            own[own == KEPT] = STOPPED
        pending = own == KEPT
        for wind in (None if farm.wind is None else farm.wind[:, k], farm.reference):
            if wind is not None:
                rows = np.flatnonzero(pending & np.isfinite(wind))
                stopped, outlying = abnormal(wind[rows], farm.power[rows, k], rated[k])
                own[rows[stopped]], own[rows[outlying]], pending[rows] = STOPPED, OUTLYING, False
        own[pending] = MISSING
    if farm.screened:
        for fault in (columns.SENTINEL, columns.OUT_OF_RANGE, columns.FROZEN):
            _mark(reasons, farm.screened.faults == fault, REASONS.index(columns.REASONS[fault]), (MISSING,))
    return reasons


def _reference_sectors(
    farm: Farm, free_load: np.ndarray, direction: np.ndarray | None, layout: Layout | None, reach: float
) -> list[Sector]:
    """Where a mast does not show the wind that the free turbines see."""
    if farm.reference is None or direction is None:
        return []
    less, more = reference_dips(farm.reference, row_means(free_load), direction)
    masts = [layout_sectors(layout, int(k), reach) for k in np.flatnonzero(layout.diameter == 0)] if layout else []
    return merged([*less, *more, *(sector for mast in masts for sector in mast)])


def _reference(farm: Farm, reasons: np.ndarray, settings: CurveSettings) -> np.ndarray:
    wind = farm.reference
    if wind is None:
        assert farm.wind is not None
        wind = row_means(np.where(reasons == KEPT, farm.wind, np.nan))
    if settings.density is None:
        return wind
    if farm.density is None:
        raise InputError("--density needs the measured air density; give --column density=NAME")
    return wind * np.cbrt(np.where((farm.density > 0.5) & (farm.density < 2), farm.density, np.nan) / settings.density)


def _split(farm: Farm, given: np.datetime64 | None) -> int:
    if given is None:
        return int(farm.seconds[len(farm.seconds) // 2])
    split = int(given.astype("datetime64[s]").astype(np.int64))
    if not (farm.dated and farm.seconds[0] < split <= farm.seconds[-1]):
        raise InputError(f"--split: the records do not have dates on both sides of {np.datetime64(split, 's')}")
    return split


def _total(power: np.ndarray, rated: np.ndarray, least: float) -> np.ndarray:
    """The sum over the turbines that have a value, scaled up to the whole farm by rated power."""
    share = np.isfinite(power) @ np.nan_to_num(rated) / np.nansum(rated)
    return np.nansum(power, axis=1) / np.where(share > least, share, np.nan)


def _performance(seconds: np.ndarray, wind: np.ndarray, power: np.ndarray, split: int) -> Performance:
    known = np.isfinite(wind + power)
    series = seconds[known], wind[known], power[known]
    return Performance(fit_curve(*series), find_shift(*series, split))


def _with_alarms(found: list[Performance], turbines: int) -> list[Performance]:
    """Bonferroni's rule over all the curves. One turbine's totals are its own curve again."""
    tests = 1 if turbines == 1 else sum(each.shift is not None for each in found)

    def shifted(shift: Shift | None) -> bool:
        return bool(shift and shift.p_value * tests < 0.05 and abs(shift.change) >= LEAST_SHIFT)

    return [replace(each, shifted=shifted(each.shift)) for each in found]
