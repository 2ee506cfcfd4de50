"""The statistics of normal operation, from logs."""

from collections.abc import Sequence

import numpy as np

from polymodels.errors import InputError
from polymodels.logs import Log
from polymodels.turbine.model import MEASURED, OUTPUTS, TableModel
from polymodels.turbine.operation import Operation, OperationBand
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sections import dump_tables
from polymodels.turbine.wind import (
    SETTLING_LAGS,
    Windows,
    WindSettings,
    admitted,
    estimate_wind,
    significant,
    wind_fingerprint,
)

WELL_SAMPLED_SECONDS = 150.0
_DIGITS = 6


def fit_operation(logs: Sequence[Log], turbine: Turbine, model: TableModel) -> Operation:
    """A band at each whole wind speed that the logs visit, with the share of the turbine's wind settings."""
    wind = turbine.wind
    estimate, seconds, points, outputs = map(
        np.concatenate, zip(*(_samples(log, wind, model) for log in logs), strict=True)
    )
    windows = [Windows(log, turbine) for log in logs]
    bands = []
    for center in np.arange(np.ceil(wind.speeds[0]), np.floor(wind.speeds[-1]) + 1).tolist():
        inside = np.abs(estimate - center) <= wind.half_width
        if not inside.any():
            continue
        met = admitted(windows, wind.at(center))
        weights = seconds[inside]
        band = {
            "center": center,
            "seconds": significant(weights.sum(), _DIGITS),
            "windows": len(met),
            "wind_share": np.floor(1e4 * met.sum() / max(len(met), 1)) / 1e4,
            "lowest": _rounded(outputs[inside].min(axis=0)),
            "highest": _rounded(outputs[inside].max(axis=0)),
        }
        if weights.sum() >= WELL_SAMPLED_SECONDS:
            covariance = np.cov(points[inside].T, aweights=weights)
            band["mean"] = _rounded(np.average(points[inside], axis=0, weights=weights))
            band["covariance"] = _rounded((covariance + covariance.T) / 2)
        bands.append(OperationBand.model_validate(band))
    if not any(band.mean for band in bands):
        best = max(bands, key=lambda band: band.seconds, default=None)
        most = f"the fullest, at {best.center:g} m/s, has {best.seconds:.0f} s" if best else "none has any"
        raise InputError(f"the logs are too short: a wind band needs {WELL_SAMPLED_SECONDS:g} s of samples, and {most}")
    return Operation(wind_fingerprint=wind_fingerprint(turbine), bands=tuple(bands))


def _samples(log: Log, wind: WindSettings, model: TableModel) -> list[np.ndarray]:
    """Wind estimate, duration, state with pitch, and outputs of each sample after the filters settle."""
    points = np.column_stack([model.state_from({n: model.logged(log, n) for n in (*MEASURED, "pitch")}), log["pitch"]])
    outputs = np.column_stack([model.logged(log, name) for name in OUTPUTS])
    columns = (estimate_wind(log.time, log["wind"], wind), np.gradient(log.time), points, outputs)
    return [column[log.time >= log.time[0] + SETTLING_LAGS * wind.time_constant] for column in columns]


def _rounded(values: np.ndarray) -> list:
    return np.vectorize(significant)(values, _DIGITS).tolist()


def dump_operation(wind: WindSettings, operation: Operation) -> str:
    """The `[wind]` and `[operation]` tables as TOML, with a row of numbers on each line."""
    tables = [("[wind]", wind.model_dump()), ("[operation]", operation.model_dump(exclude={"bands"}))]
    tables += [("[[operation.bands]]", band.model_dump(exclude_defaults=True)) for band in operation.bands]
    return dump_tables(tables)
