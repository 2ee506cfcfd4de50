"""Values that lie within a sensor's range, and that the other sensor or the records around them show to be false."""

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter

from polymodels.field.screening.angles import wrapped
from polymodels.field.screening.frozen import CALM
from polymodels.field.screening.ranges import LEAST_RECORDS, top_power

PRODUCING = 0.2  # of top power, which no turbine makes in a calm
LIGHT = 4.0  # m/s; about where turbines start
ABOVE_THE_CURVE = 1.1  # times the curve's top; the scatter at rated power is a few percent
LEAST_IN_BIN, LEAST_REPEATS = 5, 5
# The least leap to a logger's own fill value. Hourly records leave a true calm by 1.5 m/s, or three knots.
LEAST_LEAP = {"wind_speed": 2.5, "wind_direction": 20.0, "nacelle_direction": 20.0}


def calm_while_producing(wind: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Only where the records show that this turbine does stand in a light wind."""
    producing, light = power > PRODUCING * top_power(power), (wind >= CALM) & (wind < LIGHT) & np.isfinite(power)
    return (wind < CALM) & producing & (light.sum() >= LEAST_IN_BIN and producing[light].mean() < 0.1)


def above_the_curve(power: np.ndarray, wind: np.ndarray) -> np.ndarray:
    """Powers over the curve's top are false if they come in weak winds too. Left in, they make rated look curtailed."""
    known = np.isfinite(power + wind)
    bins = pd.Series(power[known]).groupby(np.rint(wind[known]))
    curve = bins.quantile(0.75)[bins.size() >= LEAST_IN_BIN].cummax()
    if known.sum() < LEAST_RECORDS or not curve.max() > 0:
        return np.zeros(len(power), bool)
    high = known & (power > ABOVE_THE_CURVE * curve.max())
    weak = high & (np.interp(wind, curve.index, curve) < curve.max() / 2)
    if weak.sum() < max(3, high.sum() / 4):
        return np.zeros(len(power), bool)
    return power >= power[weak].min()


def fill_values(quantity: str, values: np.ndarray) -> np.ndarray:
    """Such as 0 or -1: a value to which the signal leaps, and far more often than it takes the values beside it."""
    known = values[np.isfinite(values)]
    if len(known) < LEAST_RECORDS:
        return np.zeros(len(values), bool)
    runs = known[np.r_[True, np.diff(known) != 0]]
    steps = np.abs(np.diff(runs) if quantity == "wind_speed" else wrapped(np.diff(runs)))
    leaps = np.minimum(np.r_[np.inf, steps], np.r_[steps, np.inf])
    distinct, counts = np.unique(runs, return_counts=True)
    beside = maximum_filter(counts, footprint=np.arange(-10, 11) != 0, mode="constant")
    frequent = distinct[(counts >= LEAST_REPEATS) & (counts > 3 * beside) & (beside > 0)]
    least = max(LEAST_LEAP[quantity], 2.5 * np.median(steps)) if len(frequent) else np.inf
    return np.isin(values, [value for value in frequent if np.median(leaps[runs == value]) > least])
