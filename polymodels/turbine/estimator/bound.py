"""The bound on the estimator's error that a turbine file states. It is assumed, and never proved."""

import hashlib

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.estimator_settings import ESTIMATED, ErrorRange, EstimatorSettings
from polymodels.turbine.estimator_settings import ErrorEllipsoid as ErrorEllipsoid
from polymodels.turbine.model import Array
from polymodels.turbine.parameters import LAGS, Turbine

_RUNNING_MODEL = ("rotor", "drivetrain", "tower", "flap_mode", "edge_mode", "flap_damping", "coefficients")
# A bound is evidence about one estimator only. Raise this with any change to its step or to its filters' constants.
_REVISION = 2


def model_fingerprint(turbine: Turbine) -> str:
    """Identifies the estimator, and all that it takes from the other tables: not limits, nor the shutdown."""
    parts = [getattr(turbine, table).model_dump_json() for table in _RUNNING_MODEL]
    parts += [turbine.aerodynamics.model_dump_json(exclude=set(LAGS))]
    parts += [repr((turbine.control.rated_speed, turbine.control.rated_torque, turbine.wind.time_constant))]
    return hashlib.sha256("".join([*parts, str(_REVISION)]).encode()).hexdigest()[:16]


def settings_of(turbine: Turbine) -> EstimatorSettings:
    """The `[estimator]` table, or the defaults if there is none or it was made for another model."""
    given = turbine.estimator
    if given is None or (given.model_fingerprint and given.model_fingerprint != model_fingerprint(turbine)):
        return EstimatorSettings()
    return given


def error_bound(turbine: Turbine, low: float, high: float) -> tuple[ErrorEllipsoid, ...]:
    """The ellipsoids that all hold the error while the estimated filtered wind is from `low` to `high`."""
    ranges = settings_of(turbine).errors
    if not ranges:
        stale = turbine.estimator is not None and turbine.estimator.errors
        cause = "was sized for another model, as its model_fingerprint shows" if stale else "is missing"
        raise InputError(f"{turbine.name}: estimator.errors, the bound on the estimator's error, {cause}")
    for each in ranges:
        if each.low <= max(low, 0) and high <= each.high:
            return each.ellipsoids
    raise InputError(f"{turbine.name}: no range of estimator.errors holds the winds from {low:g} to {high:g} m/s")


def share_of_bound(ellipsoid: ErrorEllipsoid, errors: Array) -> Array:
    """For each row of true less estimated ESTIMATED, the length of u. It is at most 1 inside."""
    offsets = errors[:, [ESTIMATED.index(name) for name in ellipsoid.variables]] - ellipsoid.center
    return np.asarray(np.linalg.norm(offsets @ np.linalg.inv(ellipsoid.factor).T, axis=1))


def worst_share(ranges: tuple[ErrorRange, ...], estimated_wind: Array, errors: Array) -> Array:
    """For each sample, the greatest `share_of_bound` in any range that holds its wind."""
    worst = np.zeros(len(errors))
    for each in ranges:
        held = (each.low <= estimated_wind) & (estimated_wind <= each.high)
        for ellipsoid in each.ellipsoids:
            worst[held] = np.maximum(worst[held], share_of_bound(ellipsoid, errors[held]))
    return worst
