"""Makes a turbine's `[estimator]` table: a calibration, and an error bound from runs that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.turbine.estimator.batch import estimate_states
from polymodels.turbine.estimator.bound import model_fingerprint, settings_of
from polymodels.turbine.estimator.build import estimator_tables
from polymodels.turbine.estimator.calibration import fit_corrections, fit_moments
from polymodels.turbine.estimator.enclosing import error_ellipsoids
from polymodels.turbine.estimator.records import Record, record_of_log, record_of_run
from polymodels.turbine.estimator.sensors import NOISE_SAMPLE_TIME
from polymodels.turbine.estimator.simulated import FAULTS, simulated_runs
from polymodels.turbine.estimator.tables import MOST_WIND, OUT_FILTERED_WIND, OUT_WIND, EstimatorTables
from polymodels.turbine.estimator_settings import ESTIMATED, ErrorRange, EstimatorSettings
from polymodels.turbine.model import Array, TableModel
from polymodels.turbine.parameters import Turbine

# Neighbours overlap by more than a band's width, and a band takes the first that holds it whole.
WIND_RANGES = ((0, 9.5), (8.5, 13.5), (6.5, 11.5), (10.5, 15.5), (12.5, 19.5), (16.5, MOST_WIND), (0, MOST_WIND))
MARGIN = 1.05  # on the ellipsoid that just holds every sample
LEAST_FIELDS, LEAST_FITTED_SECONDS, MOST_FOLDS = 3, 1200.0, 10  # for a calibration
LEAST_RANGE_SECONDS = 300.0  # of logs, for a range of wind to rest on them
# Of a simulated sample in the calibration, against a logged one. Faults are short, and with less weight the NREL
# 5-MW's simulated runaways alone would set the bound on the wind.
SIMULATION_WEIGHT, SIMULATED_FAULT_WEIGHT = 0.2, 1.5
FITTED_SEED, JUDGED_SEED = 7100, 7200
JUDGED_STEPS = (0.01, NOISE_SAMPLE_TIME)  # s
# The model has no uneven wind, no late wake and no higher modes, so its closed loop flatters the estimator. Without
# logs, the bound reaches this many times the closed loop's root mean square along each of ESTIMATED. It then holds
# 99.9% of OpenFAST's samples for the NREL 5-MW, imported from its deck with no calibration.
WIDENING = (28.0, 18.0, 10.0, 80.0, 45.0, 9.0, 12.0, 12.0, 20.0, 1.0, 10.0)


class Errors(NamedTuple):
    """For each sample, the estimated filtered wind, and true less estimated ESTIMATED."""

    wind: Array
    values: Array

    def within(self, low: float, high: float) -> Array:
        return self.values[(low <= self.wind) & (self.wind <= high)]


def errors_of(tables: EstimatorTables, records: Sequence[Record]) -> Errors:
    parts = [Errors(np.empty(0), np.empty((0, len(ESTIMATED))))]
    for record in records:
        estimate = estimate_states(tables, record.time, record.readings)[record.settled]
        parts.append(Errors(estimate[:, OUT_FILTERED_WIND], record.truth[record.settled] - estimate[:, :OUT_WIND]))
    return _joined(parts)


def with_error_bound(turbine: Turbine) -> Turbine:
    """The turbine itself if it states a bound for its model, and otherwise with one from simulation alone."""
    if settings_of(turbine).errors:
        return turbine
    return turbine.model_copy(update={"estimator": fit_estimator(TableModel(turbine), [])})


def estimator_from_logs(model: TableModel, logs: Sequence[Log]) -> tuple[EstimatorSettings, list[str]]:
    """From those logs of normal operation that will serve, each taken as a wind field, and why the others will not."""
    records, refusals = [], []
    for log in logs:
        try:
            records.append(record_of_log(model, log, str(log.path)))
        except InputError as error:
            refusals.append(str(error).partition(". Name other channels")[0])
    return fit_estimator(model, records), refusals


def fit_estimator(model: TableModel, records: Sequence[Record]) -> EstimatorSettings:
    """Records too few to calibrate on still size the bound. Without any, it rests on the closed loop, widened."""
    fields = list(dict.fromkeys(record.field for record in records))
    seconds = sum(record.time[-1] - record.time[0] for record in records)
    if len(fields) >= LEAST_FIELDS and seconds >= LEAST_FITTED_SECONDS:
        settings, parts = calibrate_estimator(model, records), []
        for fold in range(min(len(fields), MOST_FOLDS)):
            left_out = fields[fold::MOST_FOLDS]
            without = calibrate_estimator(model, [each for each in records if each.field not in left_out])
            parts.append(errors_of(estimator_tables(model, without), [r for r in records if r.field in left_out]))
        logged, judge = _joined(parts), "each judged by a calibration that left its wind field out"
    else:
        settings = EstimatorSettings() if records else settings_of(model.turbine)
        logged, judge = errors_of(estimator_tables(model, settings), records), "too few to calibrate the estimator on"
    judged = [each for step in JUDGED_STEPS for each in simulated_records(model, settings, JUDGED_SEED, step)]
    simulated = errors_of(estimator_tables(model, settings), judged)
    ranges, unlogged = _ranges(logged, simulated)
    evidence = (
        "Sized on SIMULATION ALONE: the model's closed loop, in normal operation and in faults, widened as far as the "
        "NREL 5-MW's must be to hold its errors in OpenFAST. No log of this turbine supports it."
    )
    if records:
        evidence = (
            f"Sized on {len(records)} logs with sensor noise added ({judge}; {len(logged.wind)} samples, in winds of "
            f"{logged.wind.min():.0f} to {logged.wind.max():.0f} m/s), and on the model's closed loop in normal "
            f"operation and in faults. It holds each of those samples with {MARGIN - 1:.0%} to spare."
        )
        if unlogged:
            evidence += f" The logs are too short at {', '.join(unlogged)} m/s, where it rests on widened simulation."
    return settings.model_copy(
        update={"model_fingerprint": model_fingerprint(model.turbine), "evidence": evidence, "errors": ranges}
    )


def calibrate_estimator(model: TableModel, records: Sequence[Record]) -> EstimatorSettings:
    """The closed loop joins the fit, so that the corrections fade where the rotor does behave like the model."""
    settings = EstimatorSettings(moments=fit_moments(model, records))
    simulated = [
        replace(each, weight=SIMULATED_FAULT_WEIGHT if each.name.startswith(tuple(FAULTS)) else SIMULATION_WEIGHT)
        for each in simulated_records(model, settings, FITTED_SEED)
    ]
    return settings.model_copy(update={"corrections": fit_corrections(model, settings, [*records, *simulated])})


def simulated_records(
    model: TableModel, settings: EstimatorSettings, seed: int, step: float = NOISE_SAMPLE_TIME
) -> list[Record]:
    runs = simulated_runs(model, seed)
    return [record_of_run(model, run, name, settings.moments, step) for name, run in runs.items()]


def _ranges(logged: Errors, simulated: Errors) -> tuple[tuple[ErrorRange, ...], list[str]]:
    """The bound in each of WIND_RANGES, and the names of those that too little was logged in."""
    held, unlogged = [], []
    axes = np.diag(WIDENING * np.sqrt(np.square(simulated.values).mean(axis=0)))
    for low, high in WIND_RANGES[:-1]:
        parts = [logged.within(low, high), simulated.within(low, high)]
        if len(parts[0]) * NOISE_SAMPLE_TIME < LEAST_RANGE_SECONDS:
            parts += [axes, -axes]
            unlogged.append(f"{low:g} to {high:g}")
        held.append(np.vstack(parts))
    held.append(np.vstack([logged.values, simulated.values, *held]))
    ranges = (
        ErrorRange(low=low, high=high, ellipsoids=error_ellipsoids(errors, MARGIN))
        for (low, high), errors in zip(WIND_RANGES, held, strict=True)
    )
    return tuple(ranges), unlogged


def _joined(parts: Sequence[Errors]) -> Errors:
    return Errors(*map(np.concatenate, zip(*parts, strict=True)))
