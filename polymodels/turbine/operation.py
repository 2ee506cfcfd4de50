"""Normal operation, band by band: where the turbine is when a shutdown is triggered."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.allowance import reduced_limit, signs_of
from polymodels.turbine.band_tables import OUTPUTS as OUTPUTS
from polymodels.turbine.band_tables import Operation as Operation
from polymodels.turbine.band_tables import OperationBand as OperationBand
from polymodels.turbine.wind import wind_fingerprint

if TYPE_CHECKING:
    from polymodels.turbine.model import TableModel
    from polymodels.turbine.parameters import Turbine

PITCH_UNDERSHOOT = math.radians(1)  # assumed: how far the pitch may dip below the controller's least
# Floors that keep the ellipsoid from being flat. They only widen it, and have no derivation on record.
LEAST_CORRELATION_EIGENVALUE = 0.01
LEAST_DEVIATIONS = {
    "speed": 0.01,
    "tower": 0.01,
    "tower_rate": 0.01,
    "flap_mode": 0.05,
    "flap_mode_rate": 0.05,
    "torsion": 2e-5,
    "torsion_rate": 1e-4,
    "edge_mode": 0.005,
    "edge_mode_rate": 0.01,
    "pitch": math.radians(0.5),
}


@dataclass(frozen=True, eq=False)
class Normal:
    """Mean and covariance over the model's states, then pitch."""

    mean: np.ndarray
    covariance: np.ndarray

    @property
    def factor(self) -> np.ndarray:
        """The ellipsoid of radius r is `mean + factor @ z` with |z| <= r."""
        return np.linalg.cholesky(self.covariance)

    def distance(self, points: np.ndarray) -> np.ndarray:
        """The Mahalanobis distance of a point, or of each row."""
        return np.linalg.norm(np.linalg.solve(self.factor, (points - self.mean).T), axis=0)


def lowest_pitch(turbine: Turbine) -> float:
    """The least pitch at which a shutdown may start."""
    return math.radians(min(turbine.control.min_pitch_deg)) - PITCH_UNDERSHOOT


def why_no_start(turbine: Turbine, normal: Normal, radius: float) -> str:
    """Empty if a shutdown can start within this radius. `check` refuses a claim whose mean is past feather."""
    pitch, reach = normal.mean[-1], radius * math.sqrt(normal.covariance[-1, -1])
    if pitch + reach < lowest_pitch(turbine) or pitch >= turbine.pitch.feather:
        return (
            f"normal operation's pitch is {math.degrees(pitch):.1f} deg, which does not lie "
            "between control.min_pitch_deg and pitch.feather_deg"
        )
    return ""


def normal_operation(turbine: Turbine, model: TableModel, center: float) -> Normal:
    """Normal operation in the band centred on this wind speed."""
    bands = [band for band in _operation(turbine).bands if band.mean]
    if not bands:
        raise InputError("the turbine's [operation] table has no band with a mean and covariance")
    centers = [band.center for band in bands]
    weights = np.array([np.interp(center, centers, unit) for unit in np.eye(len(bands))])
    mean = weights @ np.array([band.mean for band in bands])
    covariance = np.tensordot(weights, np.array([band.covariance for band in bands]), axes=1)
    nearest = min(max(center, centers[0]), centers[-1])
    if nearest != center:
        mean += _steady_point(model, center) - _steady_point(model, nearest)
    return Normal(mean, _conditioned(covariance))


def _operation(turbine: Turbine) -> Operation:
    return turbine.operation or Operation()


def _steady_point(model: TableModel, wind: float) -> np.ndarray:
    state, pitch, _ = model.steady_state(wind)
    return np.append(state, pitch)


def _conditioned(covariance: np.ndarray) -> np.ndarray:
    """Widen the covariance, never narrow it, until no direction is nearly flat."""
    variances = np.maximum(np.diag(covariance), np.square(list(LEAST_DEVIATIONS.values())))
    scale = np.sqrt(np.outer(variances, variances))
    correlation = covariance / scale
    np.fill_diagonal(correlation, 1.0)
    values, vectors = np.linalg.eigh(correlation)
    widened = (vectors * np.maximum(values, LEAST_CORRELATION_EIGENVALUE)) @ vectors.T * scale
    return (widened + widened.T) / 2


def recorded_share(turbine: Turbine, center: float) -> float | None:
    """The stored `window_share` of this band; None unless it was measured for these very settings."""
    operation = _operation(turbine)
    if operation.wind_fingerprint != wind_fingerprint(turbine):
        return None
    return next((b.wind_share for b in operation.bands if b.center == center and b.windows), None)


def broken_limits(turbine: Turbine, model: TableModel, center: float) -> list[tuple[str, float, float]]:
    """The reduced limits that normal operation in this band already breaks: output, value seen and reduced limit."""
    mean = normal_operation(turbine, model, center).mean
    seen = [model.output(mean[:-1], mean[-1])]
    nearest = min(_operation(turbine).bands, key=lambda band: abs(band.center - center))
    if abs(nearest.center - center) <= turbine.wind.half_width:
        seen += [np.array(nearest.lowest), np.array(nearest.highest)]
    broken = []
    for name, values in zip(OUTPUTS, np.transpose(seen), strict=True):
        sides = [(sign, float((sign * values).max()), reduced_limit(turbine, name, sign)) for sign in signs_of(name)]
        sign, peak, reduced = max(sides, key=lambda side: side[1] - side[2].value)
        if peak >= reduced.value:
            broken.append((name, sign * peak, reduced.value))
    return broken
