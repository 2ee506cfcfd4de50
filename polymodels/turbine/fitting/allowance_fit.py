"""Size the model allowance from logged shutdowns, each judged by a fit that left it out.

    allowance of a side = MARGIN * max(the most that a log went beyond the model there, the output's usual error)

The usual error is the calibration's unit, ERROR_SCALES times the largest logged magnitude. It keeps a side on which
these logs happen to be mild from having no allowance.
"""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from polymodels.logs import Log
from polymodels.logs.channels import Signal
from polymodels.turbine.allowance import keys_of, unit_of
from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.band_tables import significant
from polymodels.turbine.fitting.calibrate import ERROR_SCALES, adjusted, fit_knobs, histories
from polymodels.turbine.fitting.logged_ramp import logged_ramp
from polymodels.turbine.model import OUTPUTS, Array, TableModel
from polymodels.turbine.parameters import Turbine

# The least, in steps of 0.05, with which 19 in 20 of the built-in turbine's runs kept within an allowance that was
# sized without their wind field.
MARGIN = 1.35
ENOUGH_SHUTDOWNS = 20  # fewer cannot show 19 in 20
MOST_GROUPS = 6  # each costs a fit
EVALUATIONS_LEFT_OUT = 3  # such a fit starts from the fit to all, and needs few steps from there
COLUMNS = (*OUTPUTS, *BLADES.values())
_MODELLED = [OUTPUTS.index(name) for name in (*OUTPUTS, *BLADES)]  # the output that stands for each of COLUMNS

Shutdown = tuple[Log, float]


class Extremes(NamedTuple):
    """Of one shutdown: rows for minimum and maximum, over COLUMNS. A log with no single blades has NaN for them."""

    simulated: Array
    logged: Array

    @property
    def excess(self) -> Array:
        """How far the log went below and above the model."""
        return (self.simulated - self.logged) * np.array([[1], [-1]])


def compare(model: TableModel, log: Log, at: float) -> Extremes:
    time, simulated, logged = histories(model.with_ramp(logged_ramp(model.turbine.pitch, log, at)), log, at)
    columns = [*logged.T, *(_single_blades(log, name, time) for name in BLADES)]
    modelled = np.array([simulated.min(axis=0), simulated.max(axis=0)])[:, _MODELLED]
    return Extremes(modelled, np.array([[each.min(), each.max()] for each in columns]).T)


def _single_blades(log: Log, name: str, time: Array) -> Array:
    """The columns whose mean the log gives under this name."""
    weights = log.channels.signals([name])[name].direct
    if len(weights) < 2:
        return np.array([np.nan])
    blades = log.read([Signal(((column, factor * len(weights)),)) for column, factor in weights])
    return np.array([np.interp(time, log.time, blade) for blade in blades])


def groups_by_wind(shutdowns: Sequence[Shutdown]) -> list[int]:
    """Neighbours in mean wind share a group, so that runs in one wind field tend to be left out together."""
    winds = [round(float(np.nanmean(log["wind"])), 1) for log, _ in shutdowns]
    distinct = sorted(set(winds))
    if len(distinct) == 1:
        return [number % MOST_GROUPS for number in range(len(winds))]
    return [distinct.index(wind) * min(MOST_GROUPS, len(distinct)) // len(distinct) for wind in winds]


def left_out(
    derived: Turbine, settings: Array, shutdowns: Sequence[Shutdown], groups: Sequence[Hashable]
) -> list[Extremes]:
    """Each shutdown beside a fit to the other groups, or beside `derived` if there are none. `settings` fit all."""
    found: dict[int, Extremes] = {}
    for group in dict.fromkeys(groups):
        turbine = derived
        if others := [each for each, own in zip(shutdowns, groups, strict=True) if own != group]:
            logs, triggers = zip(*others, strict=True)
            turbine = adjusted(derived, fit_knobs(derived, logs, triggers, EVALUATIONS_LEFT_OUT, settings))
        model = TableModel(turbine)
        found |= {k: compare(model, *shutdowns[k]) for k, own in enumerate(groups) if own == group}
    return [found[k] for k in range(len(shutdowns))]


def sized_widths(runs: Sequence[Extremes]) -> Array:
    """Rows for below and above, over COLUMNS. NaN for blades that no log has."""
    largest = np.abs([run.logged[:, : len(OUTPUTS)] for run in runs]).max(axis=(0, 1))
    usual = (ERROR_SCALES * largest)[_MODELLED]
    return np.asarray(MARGIN * np.maximum(np.fmax.reduce([run.excess for run in runs]), usual))


def allowance_table(turbine: Turbine, runs: Sequence[Extremes], evidence: str) -> dict[str, Any]:
    """The keys of `[allowance]`."""
    keys = [*(keys_of(turbine, name)[0] for name in OUTPUTS), *BLADES.values()]
    return {"evidence": evidence} | {
        key: [significant(width * unit_of(turbine, key)) for width in widths]
        for key, widths in zip(keys, sized_widths(runs).T, strict=True)
        if np.isfinite(widths).all()
    }


def described(turbine: Turbine, shutdowns: Sequence[Shutdown], groups: Sequence[Hashable]) -> str:
    """What an allowance from these shutdowns rests on."""
    winds = [np.interp(at, log.time, log["wind"]) for log, at in shutdowns]
    rates = [rate for log, at in shutdowns for rate in logged_ramp(turbine.pitch, log, at).rates_deg]
    runs = f"{len(shutdowns)} shutdown{'s' * (len(shutdowns) > 1)} at {_span(winds)} m/s and {_span(rates)} deg/s"
    count = len(set(groups))
    judged = f"each judged by a fit that left its group out ({count} groups, by wind)"
    text = f"{runs}, {judged if count > 1 else 'judged by the deck alone too, as none could be left out of the fit'}."
    if len(shutdowns) < ENOUGH_SHUTDOWNS:
        text += f" Fewer than {ENOUGH_SHUTDOWNS} cannot show that it holds in 19 of 20; other events may exceed it."
    return text


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.2g}" for value in (min(values), max(values))))
