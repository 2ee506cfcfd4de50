"""Wind assumptions that are as tight as logs of normal operation allow."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.wind import BOUNDS, Windows, WindSettings, significant

if TYPE_CHECKING:
    from polymodels.logs import Log
    from polymodels.turbine.parameters import Turbine

SPEEDS = tuple(float(speed) for speed in range(4, 33, 2))
POOLED_SHARE = 0.985
LEAST_SHARE = 0.993
_TREND_QUANTILE = 0.98  # Higher ones rest on a single gust per band.
_TREND_WINDOWS = 1000
_BUMP_WIDTH = 3.0  # m/s
_POWERS = np.array([2 if name.endswith("energy") else 1 for name in BOUNDS])


def fit_wind(logs: Sequence[Log], turbine: Turbine, speeds: Sequence[float] = SPEEDS) -> WindSettings:
    """The turbine's wind settings, with a new table over `speeds`.

    Each bound, as an amplitude, is a straight line in wind speed, as IEC turbulence is. The lines are
    scaled to admit `POOLED_SHARE` of all windows, then raised around any band under `LEAST_SHARE`.
    """
    windows = [Windows(log, turbine) for log in logs]
    centers = np.arange(speeds[0], speeds[-1] + 0.125, 0.25)
    found = {center: np.vstack([each.demands(center) for each in windows]) for center in centers}
    demands = {center: rows ** (1 / _POWERS) for center, rows in found.items() if len(rows)}
    knots = np.array(speeds, dtype=float)
    table = _trend(demands, knots)
    ratios = np.vstack([rows / _bounds_at(center, knots, table) for center, rows in demands.items()])
    table *= _pooled_scale(ratios)
    for center, rows in demands.items():
        bump = 0.005 * np.exp(-0.5 * ((knots - center) / _BUMP_WIDTH) ** 2)
        bump[np.abs(knots - center).argmin()] = 0.005
        while (over := rows > _bounds_at(center, knots, table)).any(axis=1).mean() > 1 - LEAST_SHARE:
            table[:, over.sum(axis=0).argmax()] *= 1 + bump
    columns = {
        name: [significant(value) for value in column]
        for name, column in zip(BOUNDS, (table**_POWERS).T, strict=True)
    }
    start = 1.01 * (turbine.wind.half_width + np.array(columns["estimate_error"]))
    columns["excursion"] = [significant(value) for value in np.maximum(columns["excursion"], start)]
    return WindSettings.model_validate(turbine.wind.model_dump() | columns | {"speeds": knots.tolist()})


def _bounds_at(center: float, knots: np.ndarray, table: np.ndarray) -> np.ndarray:
    return np.array([np.interp(center, knots, column) for column in table.T])


def _trend(demands: dict[float, np.ndarray], knots: np.ndarray) -> np.ndarray:
    centers = [center for center, rows in demands.items() if len(rows) >= _TREND_WINDOWS]
    if len(centers) < 2:
        raise InputError(
            f"the logs are too short: a wind band needs {_TREND_WINDOWS} shutdown-length windows"
        )
    levels = np.array([np.quantile(demands[center], _TREND_QUANTILE, axis=0) for center in centers])
    levels = np.maximum(levels, 1e-3)
    slope, offset = np.polyfit(centers, levels, 1)
    return np.maximum(np.outer(knots, slope) + offset, 0.75 * levels.min(axis=0))


def _pooled_scale(ratios: np.ndarray) -> np.ndarray:
    """A factor for each bound, such that each alone rejects equally many windows."""
    for tail in np.linspace(1 - POOLED_SHARE, 0, 41):
        scale = np.quantile(ratios, 1 - tail, axis=0)
        if (ratios <= scale).all(axis=1).mean() >= POOLED_SHARE:
            break
    return np.maximum(scale, 1.0)
