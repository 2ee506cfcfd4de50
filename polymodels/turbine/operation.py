"""Normal operation, band by band: where the turbine is when a shutdown is triggered."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from polymodels.errors import InputError
from polymodels.turbine.wind import wind_fingerprint

if TYPE_CHECKING:
    from polymodels.turbine.model import TableModel
    from polymodels.turbine.parameters import Turbine

OUTPUTS = ("rotor_speed", "tower", "flap", "lead_lag", "torsion")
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
_SIZE = len(LEAST_DEVIATIONS)


class OperationBand(BaseModel):
    """What the normal runs did while the wind estimate was in one band."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    center: float
    seconds: float = Field(ge=0)
    windows: int = Field(default=0, ge=0)
    wind_share: float = Field(default=0.0, ge=0, le=1)
    lowest: tuple[float, ...] = Field(min_length=len(OUTPUTS), max_length=len(OUTPUTS))
    highest: tuple[float, ...] = Field(min_length=len(OUTPUTS), max_length=len(OUTPUTS))
    # Over the model's states and pitch. Empty where the band has too few samples.
    mean: tuple[float, ...] = ()
    covariance: tuple[tuple[float, ...], ...] = ()

    @model_validator(mode="after")
    def _check_statistics(self) -> Self:
        if not self.mean and not self.covariance:
            return self
        if {len(self.mean), len(self.covariance), *map(len, self.covariance)} != {_SIZE}:
            raise ValueError(f"mean needs {_SIZE} values and covariance {_SIZE} rows of {_SIZE}")
        covariance = np.array(self.covariance)
        if (np.diag(covariance) < 0).any() or not np.allclose(covariance, covariance.T, rtol=1e-4, atol=0):
            raise ValueError("covariance must be symmetric, with no negative variance")
        return self


class Operation(BaseModel):
    """The `[operation]` table of a turbine file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    wind_fingerprint: str = ""
    bands: tuple[OperationBand, ...] = Field(default=(), max_length=1000)

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if any(high.center <= low.center for low, high in pairwise(self.bands)):
            raise ValueError("the bands' centers must increase")
        return self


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
    """The limits that normal operation in this band already breaks: name, value seen and limit."""
    mean = normal_operation(turbine, model, center).mean
    seen = [model.output(mean[:-1], mean[-1])]
    nearest = min(_operation(turbine).bands, key=lambda band: abs(band.center - center))
    if abs(nearest.center - center) <= turbine.wind.half_width:
        seen += [np.array(nearest.lowest), np.array(nearest.highest)]
    broken = []
    for name, values in zip(OUTPUTS, np.transpose(seen), strict=True):
        worst = float(values.max() if name == "rotor_speed" else max(values, key=abs))
        if abs(worst) >= (limit := getattr(turbine.limits, name)):
            broken.append((name, worst, limit))
    return broken
