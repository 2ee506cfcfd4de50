"""Size the model allowance from logged shutdowns, each judged by a fit that left it out.

    allowance of a side = MARGIN * max(the most that a log went beyond the model there, the output's usual error)

The usual error is the calibration's unit, ERROR_SCALES times the largest logged magnitude. It keeps a side on which
these logs happen to be mild from having no allowance, and it grows as the logs get fewer.

A blade's allowance is also at least its scatter: the distance from the mean that all blades keep within for 19 in 20
samples of the roughest log. A shutdown may start at any of them.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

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

# With 1.25, 19 in 20 of the built-in turbine's runs just keep within an allowance sized without their wind field.
# The rest is a reserve, since the rule was chosen with those runs in view.
MARGIN = 1.35
ENOUGH_SHUTDOWNS = 20  # fewer cannot show 19 in 20
# With fewer, the usual error grows by (ENOUGH_SHUTDOWNS / their number) to this power. An import of the NREL 5-MW from
# three of its shutdowns then keeps 19 in 20 of the other 50 within its allowance.
FEW_EXPONENT = 0.2
_STEADY_WIND = 0.02  # a log whose wind varies by less, over its mean, shows nothing of turbulence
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
    blades = [np.array([np.interp(time, log.time, each) for each in _single_blades(log, name)]) for name in BLADES]
    columns = [*logged.T, *(each if each.size else np.array([np.nan]) for each in blades)]
    modelled = np.array([simulated.min(axis=0), simulated.max(axis=0)])[:, _MODELLED]
    return Extremes(modelled, np.array([[each.min(), each.max()] for each in columns]).T)


def _single_blades(log: Log, name: str) -> list[Array]:
    """The columns whose mean the log gives under this name; none if it has that mean alone."""
    weights = log.channels.signals([name])[name].direct
    blades = [Signal(((column, factor * len(weights)),)) for column, factor in weights]
    return log.read(blades) if len(blades) > 1 else []


def blade_scatter(logs: Sequence[Log]) -> Array:
    """For each of BLADES. NaN if no log has single blades in an unsteady wind, where they part several times as far."""
    scatter = np.full(len(BLADES), np.nan)
    for log in logs:
        for k, name in enumerate(BLADES):
            if (blades := _single_blades(log, name)) and log["wind"].std() > _STEADY_WIND * log["wind"].mean():
                furthest = np.abs(np.array(blades) - log[name]).max(axis=0)
                scatter[k] = np.fmax(scatter[k], np.quantile(furthest, 1 - 1 / ENOUGH_SHUTDOWNS))
    return scatter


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


def sized_widths(runs: Sequence[Extremes], shutdowns: int, scatter: Array) -> Array:
    """Rows for below and above, over COLUMNS; NaN where nothing is known. A shutdown may stand in `runs` twice."""
    largest = np.abs([run.logged[:, : len(OUTPUTS)] for run in runs]).max(axis=(0, 1))
    usual = (ERROR_SCALES * largest)[_MODELLED] * max(ENOUGH_SHUTDOWNS / shutdowns, 1) ** FEW_EXPONENT
    widths = MARGIN * np.maximum(np.fmax.reduce([run.excess for run in runs]), usual)
    return np.asarray(np.maximum(widths, np.r_[np.zeros(len(OUTPUTS)), scatter]))


def allowance_table(
    turbine: Turbine, shutdowns: Sequence[Shutdown], unseen: Sequence[Extremes], operation: Sequence[Log] = ()
) -> dict[str, list[float]]:
    """The widths of `[allowance]`. They hold for `unseen`, the shutdowns left out, and for this turbine's own fit."""
    model = TableModel(turbine)
    runs = [*unseen, *(compare(model, *each) for each in shutdowns)]
    scatter = blade_scatter([*(log for log, _ in shutdowns), *operation])
    keys = [*(keys_of(turbine, name)[0] for name in OUTPUTS), *BLADES.values()]
    return {
        key: [significant(width * unit_of(turbine, key)) for width in widths]
        for key, widths in zip(keys, sized_widths(runs, len(shutdowns), scatter).T, strict=True)
        if np.isfinite(widths).all()
    }


def described(turbine: Turbine, shutdowns: Sequence[Shutdown], groups: Sequence[Hashable]) -> str:
    """What an allowance from these shutdowns rests on."""
    winds = [np.interp(at, log.time, log["wind"]) for log, at in shutdowns]
    rates = [rate for log, at in shutdowns for rate in logged_ramp(turbine.pitch, log, at).rates_deg]
    text = f"at {_span(winds)} m/s and {_span(rates)} deg/s"
    if len(shutdowns) == 1:
        text = f"1 shutdown {text}, judged by the deck alone as well, since it could not be left out of the fit."
    else:
        text = f"{len(shutdowns)} shutdowns {text}, in {len(set(groups))} groups, each judged by a fit to the others."
    if len(shutdowns) < ENOUGH_SHUTDOWNS:
        text += f" Fewer than {ENOUGH_SHUTDOWNS} cannot show that it holds in 19 of 20; other events may exceed it."
    return text


def _span(values: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.2g}" for value in (min(values), max(values))))
