"""Refine a few physical parameters of a turbine so that its shutdowns follow logged ones."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import least_squares

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.turbine.fitting.logged_ramp import logged_ramp
from polymodels.turbine.model import OUTPUTS, Array, TableModel
from polymodels.turbine.parameters import Turbine, override
from polymodels.turbine.simulate import shutdown_from_log

# The error that counts as one unit, as a share of the output's size. That is the geometric mean of its largest
# magnitudes in the run and in all runs: a limit cares for the absolute error, and a gentle run must still count.
ERROR_SCALES = np.array([0.015, 0.05, 0.07, 0.08, 0.12])
SETTLED_SECONDS = 5.0
_RINGING_SECONDS = 1.2
_STEADY_PITCH_SCALE = np.radians(2.0)
# Weights in the fit, beside errors in units of ERROR_SCALES. They are choices, with no derivation on record.
_HISTORY_WEIGHT = 0.6
_STEADY_WEIGHT = 7.0
# The prior gains weight with the root of the number of runs, up to a cap, as their errors are far from independent.
_PRIOR_WEIGHT, _LARGEST_PRIOR_WEIGHT = 0.15, 0.5
_SHORTFALL_WEIGHT = 1.5  # on an extreme that the model does not reach, which is the unsafe side
_LEAST_SPEED_WEIGHT = 0.3  # no limit bounds it
# An extreme's error beyond this share of the run's own largest magnitude counts again, in units of the next.
_OUTLIER, _OUTLIER_SCALE = 0.10, 0.015
_OUTLIER_OUTPUTS = [OUTPUTS.index("tower"), OUTPUTS.index("flap")]
_ROTOR_SPEED = OUTPUTS.index("rotor_speed")
_TORSION = OUTPUTS.index("torsion")
_SETTING_RANGE = 4.0  # in spreads
_SHIFTED = ("_deg", "_gain")  # the endings of keys that may be zero or negative


@dataclass(frozen=True)
class Knob:
    """Keys that move together. `spread` is how far they plausibly do: a logarithm, or for _SHIFTED keys a step."""

    table: str
    keys: tuple[str, ...]
    spread: float
    usual: float = 0.0  # where a key that is zero starts from
    fades_by_deg: float | None = None  # for a list over `pitch_deg`: the knob acts fully at 0, and not from here on


# The edge mode's stiffness stays as it is: fitting it would move the drivetrain's resonance.
KNOBS = (
    Knob("aerodynamics", ("pitch_offset_deg",), 0.5),
    Knob("aerodynamics", ("lag_s",), 0.5, usual=0.1),
    Knob("aerodynamics", ("torque_lag_s",), 0.5, usual=0.1),
    Knob("aerodynamics", ("wake_lag_s",), 0.7, usual=3.0),
    Knob("aerodynamics", ("wake_torque_gain",), 0.08),
    Knob("aerodynamics", ("wake_flap_gain",), 0.4),
    Knob("aerodynamics", ("thrust_factor",), 0.05),
    Knob("aerodynamics", ("torque_factor",), 0.05),
    Knob("aerodynamics", ("flap_factor",), 0.1),
    Knob("aerodynamics", ("edge_factor",), 0.2),
    Knob("rotor", ("twist_deg",), 2.0),
    Knob("rotor", ("cone_deg",), 1.0),
    Knob("tower", ("stiffness",), 0.05),
    Knob("tower", ("damping",), 0.4),
    Knob("tower", ("wind_load",), 0.5),
    Knob("flap_damping", ("on_flap", "on_tower"), 0.4),
    Knob("flap_damping", ("on_flap", "on_tower"), 0.4, fades_by_deg=30.0),
    Knob("edge_mode", ("damping",), 2.0),
)


def calibrate(turbine: Turbine, logs: Sequence[Log], triggers: Sequence[float], evaluations: int = 8) -> Turbine:
    """The turbine with KNOBS fitted to logs of shutdowns that start at the trigger times, each at its own rates."""
    return adjusted(turbine, fit_knobs(turbine, logs, triggers, evaluations))


def fit_knobs(
    turbine: Turbine, logs: Sequence[Log], triggers: Sequence[float], evaluations: int = 8, start: Array | None = None
) -> Array:
    """The setting of each of KNOBS, in spreads from the turbine's own value.

    Least squares on the histories, the extremes, the drivetrain's ring-down and the steady state before the
    trigger. A prior holds back whatever the logs say little about; `start` does not move it.
    """
    if not logs or len(logs) != len(triggers):
        raise InputError("calibration needs at least one shutdown log, and a trigger time for each")
    runs = [(log, at, logged_ramp(turbine.pitch, log, at)) for log, at in zip(logs, triggers, strict=True)]
    first = TableModel(turbine, coarse=True)
    largest = np.max([_magnitudes(histories(first.with_ramp(ramp), log, at)[2]) for log, at, ramp in runs], axis=0)
    prior_weight = min(_PRIOR_WEIGHT * np.sqrt(len(runs)), _LARGEST_PRIOR_WEIGHT)

    def residuals(settings: Array) -> Array:
        model = TableModel(adjusted(turbine, settings), coarse=True)
        models = {ramp: model.with_ramp(ramp) for ramp in {ramp for _, _, ramp in runs}}
        misfits = np.concatenate([_misfit(models[ramp], log, at, largest) for log, at, ramp in runs])
        return np.r_[misfits, prior_weight * settings]

    start = np.zeros(len(KNOBS)) if start is None else start
    bounds = (-_SETTING_RANGE, _SETTING_RANGE)
    return np.asarray(least_squares(residuals, start, bounds=bounds, ftol=3e-3, max_nfev=evaluations).x)


def adjusted(turbine: Turbine, settings: Array) -> Turbine:
    """The turbine with each of KNOBS at its setting."""
    changes: dict[str, dict[str, Any]] = {knob.table: {} for knob in KNOBS}
    for knob, setting in zip(KNOBS, settings, strict=True):
        table, step = getattr(turbine, knob.table), knob.spread * setting
        if knob.fades_by_deg:
            step = step * np.interp(table.pitch_deg, [0, knob.fades_by_deg], [1, 0])
        for key in knob.keys:
            value = np.asarray(changes[knob.table].get(key, getattr(table, key) or knob.usual))
            changes[knob.table][key] = (value + step if key.endswith(_SHIFTED) else value * np.exp(step)).tolist()
    return override(turbine, changes)


def extremes(model: TableModel, log: Log, at: float) -> tuple[Array, Array]:
    """The model's and the log's, at the log's own rates: rows for minimum and maximum, over OUTPUTS."""
    _, simulated, logged = histories(model.with_ramp(logged_ramp(model.turbine.pitch, log, at)), log, at)
    return _extremes(simulated), _extremes(logged)


def extreme_errors(model: TableModel, log: Log, at: float) -> Array:
    """Model minus log, over the log's largest magnitude: rows for minimum and maximum, over OUTPUTS."""
    simulated, logged = extremes(model, log, at)
    return (simulated - logged) / _magnitudes(logged)


def histories(model: TableModel, log: Log, at: float) -> tuple[Array, Array, Array]:
    """Times from the trigger to feather, with the model's and the log's OUTPUTS at them."""
    time, run = shutdown_from_log(model, log, at)
    assert run.states is not None and run.pitch is not None
    logged = np.column_stack([np.interp(time, log.time, model.logged(log, name)) for name in OUTPUTS])
    return time, model.output(run.states[0], run.pitch[0]), logged


def _misfit(model: TableModel, log: Log, at: float, largest: Array) -> Array:
    time, simulated, logged = histories(model, log, at)
    magnitudes = _magnitudes(logged)
    scales = ERROR_SCALES * np.sqrt(magnitudes * largest)
    errors = _extremes(simulated) - _extremes(logged)
    weights = np.where(errors * [[1], [-1]] > 0, _SHORTFALL_WEIGHT, 1.0)
    weights[0, _ROTOR_SPEED] = _LEAST_SPEED_WEIGHT
    outliers = (np.abs(errors / magnitudes)[:, _OUTLIER_OUTPUTS] - _OUTLIER).clip(0) / _OUTLIER_SCALE
    # The ringing drifts out of phase as the blades turn, so compare its size and not its waveform.
    window = max(round(_RINGING_SECONDS / (time[1] - time[0])), 1)
    ringing = []
    for outputs in (simulated, logged):
        trend = uniform_filter1d(outputs[:, _TORSION], window)
        ringing.append(np.sqrt(uniform_filter1d((outputs[:, _TORSION] - trend) ** 2, window).clip(0)))
        outputs[:, _TORSION] = trend
    history = np.c_[(simulated - logged) / scales, 3 * (ringing[0] - ringing[1]) / scales[_TORSION]]
    history *= _HISTORY_WEIGHT / np.sqrt(len(time))
    steady = _STEADY_WEIGHT * _steady_misfit(model, log, at) / np.r_[scales, _STEADY_PITCH_SCALE]
    return np.r_[history.ravel(), (weights * errors / scales).ravel(), outliers.ravel(), steady]


def _steady_misfit(model: TableModel, log: Log, at: float) -> Array:
    """The model's steady outputs and pitch minus the log's before the trigger; zero unless the wind was steady."""
    before = (log.time >= at - SETTLED_SECONDS) & (log.time <= at)
    wind = log["wind"][before]
    if log.time[0] > at - SETTLED_SECONDS or wind.std() > 0.01 * wind.mean():
        return np.zeros(len(OUTPUTS) + 1)
    x, pitch, _ = model.steady_state(float(wind.mean()))
    logged = [model.logged(log, name)[before].mean() for name in (*OUTPUTS, "pitch")]
    return np.asarray(np.r_[model.output(x, pitch), pitch] - logged)


def _extremes(outputs: Array) -> Array:
    return np.array([outputs.min(axis=0), outputs.max(axis=0)])


def _magnitudes(logged: Array) -> Array:
    return np.maximum(np.abs(logged).max(axis=0), 1e-9)
