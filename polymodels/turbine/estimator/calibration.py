"""Fits the estimator to runs whose true state is known, by linear least squares."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import lfilter

from polymodels.turbine.band_tables import significant
from polymodels.turbine.estimator import loads
from polymodels.turbine.estimator import tables as at
from polymodels.turbine.estimator.batch import trace_estimator
from polymodels.turbine.estimator.build import estimator_tables, rated_wind
from polymodels.turbine.estimator.records import Record
from polymodels.turbine.estimator.sensors import drivetrain_rows
from polymodels.turbine.estimator_settings import CORRECTED, ESTIMATED, Corrections, EstimatorSettings, Moments
from polymodels.turbine.model import Array, TableModel

NODES, FIRST_NODE, NODE_STEP = 5, 0.55, 0.3  # in rated winds
# Penalties on a weight and on its change from node to node, as shares of the data's own weight, with each cue scaled
# to unit size. Chosen by the errors in left-out runs of the NREL 5-MW.
RIDGE, SMOOTHING = 1e-5, 1e-2
ARM_PULL = 1e-3  # likewise, towards the default `Moments`
TOWER_SECONDS = 1.0  # faster misses of the tower do not matter, since the accelerometer takes over
HEADROOM = (
    1.5  # a correction may be this many times the largest that was fitted, and no more: far off, it means nothing
)
_SHARES = (0.05, 1.5)  # beyond these, logs and model are not of one turbine; the errors will show it
_DIGITS = 4
_THINNING = 3  # neighbouring samples say much the same


def fit_moments(model: TableModel, records: Sequence[Record]) -> Moments:
    """The arms at which the model's loads, in the true wind, best give the root moments.

    There is no free constant: one fitted in strong wind would swamp the loads of light wind.
    """
    turbine, default = model.turbine, Moments()
    truth = np.vstack([each.truth[each.settled] for each in records])
    in_plane = np.concatenate([each.readings[each.settled, at.IN_IN_PLANE :].sum(axis=1) for each in records])
    shaft = truth[:, : at.OUT_PITCH] @ drivetrain_rows(model)[0, -1]
    share = np.clip(in_plane @ shaft / (shaft @ shaft), *_SHARES)

    # The true wind is known through its filter, so the rest passes the same one.
    lagged = np.vstack(
        [_smoothed(r.readings, r.step / (turbine.wind.time_constant + r.step))[r.settled] for r in records]
    )
    speed, pitch = lagged[:, at.IN_ROTOR_SPEED], lagged[:, at.IN_PITCH]
    air = loads.aerodynamic_loads(model, speed, truth[:, at.OUT_FILTERED_WIND], pitch)
    terms = np.column_stack([*loads.moment_terms(turbine, air, pitch), speed**2])
    resting, spinning = loads.body_moment(turbine, default)
    start = np.array([default.thrust_arm, default.mode_arm, 0])
    miss = lagged[:, at.IN_OUT_OF_PLANE : at.IN_IN_PLANE].sum(axis=1) - terms @ start - resting - spinning * speed**2
    gram = terms.T @ terms
    fitted = start + np.linalg.solve(gram + ARM_PULL * np.diag(np.diag(gram)), terms.T @ miss)
    values = [share, *np.clip(fitted[:2], *_SHARES), fitted[2]]
    return Moments(
        **{key: significant(value, _DIGITS) for key, value in zip(Moments.model_fields, values, strict=True)}
    )


def fit_corrections(model: TableModel, settings: EstimatorSettings, records: Sequence[Record]) -> Corrections:
    """The weights on the cues that best take up what the uncorrected estimator misses."""
    tables = estimator_tables(model, settings)._replace(est_largest_fix=np.zeros(at.FIXES))
    first, step = (significant(share * rated_wind(model)) for share in (FIRST_NODE, NODE_STEP))
    quick, slow, squares = [], [], np.zeros(at.CUES)
    for record in records:
        estimate, cues, static_tower = trace_estimator(tables, record.time, record.readings)
        position = np.clip((estimate[:, at.OUT_FILTERED_WIND] - first) / step, 0, NODES - 1)
        hats = np.maximum(1 - np.abs(position[:, None] - np.arange(NODES)), 0)
        misses = record.truth - estimate[:, : at.OUT_WIND]
        misses[:, at.OUT_TOWER] = record.truth[:, at.OUT_TOWER] - static_tower
        terms = (hats[:, :, None] * cues[:, None, :]).reshape(len(cues), -1)
        rows = np.c_[terms, misses[:, [ESTIMATED.index(name) for name in CORRECTED]]][record.settled]
        rows *= np.sqrt(record.weight)
        quick.append(rows[::_THINNING].copy())
        slow.append(_smoothed(rows, record.step / TOWER_SECONDS)[::_THINNING].copy())
        squares += np.square(cues[record.settled][::_THINNING]).sum(axis=0)
    change = np.diff(np.eye(NODES), axis=0)
    penalty = np.kron(RIDGE * np.eye(NODES) + SMOOTHING * change.T @ change, np.diag(squares + 1e-9))

    def solved(rows: Array) -> Array:
        terms, misses = rows[:, : -at.FIXES], rows[:, -at.FIXES :]
        return np.asarray(np.linalg.solve(terms.T @ terms + penalty, terms.T @ misses), float)

    weights = solved(rows := np.vstack(quick))
    weights[:, at.FIX_TOWER] = solved(np.vstack(slow))[:, at.FIX_TOWER]
    shorten = np.vectorize(significant)
    largest = shorten(HEADROOM * np.abs(rows[:, : -at.FIXES] @ weights).max(axis=0)).tolist()
    by_name = dict(zip(CORRECTED, shorten(weights.T, _DIGITS).reshape(at.FIXES, NODES, -1).tolist(), strict=True))
    return Corrections(first_wind=first, wind_step=step, largest=largest, **by_name)


def _smoothed(columns: Array, gain: float) -> Array:
    return np.asarray(lfilter([gain], [1, gain - 1], columns, axis=0, zi=(1 - gain) * columns[:1])[0])
