"""Values that no turbine gives, and whole columns that look as if their unit were wrong."""

import numpy as np

# The standard unit of each quantity, which is also taken where a file states none.
UNITS = {"power": "kW", "wind_speed": "m/s", "density": "kg/m^3"}
UNITS |= dict.fromkeys(("wind_direction", "nacelle_direction", "misalignment", "pitch"), "deg")
DIRECTIONS = ("wind_direction", "nacelle_direction")
RANGES = {
    "wind_speed": (0.0, 75.0),  # a little over the 50-year gust of IEC class I, which is 70 m/s
    "density": (0.5, 2.0),
    "misalignment": (-360.0, 360.0),
    "pitch": (-180.0, 360.0),
    **dict.fromkeys(DIRECTIONS, (-1440.0, 1440.0)),  # they may count up to four turns of the cable's twist
}
SIZED_BY_TURBINE = ("power", "torque", "rotor_speed", "generator_speed")
LEAST_RECORDS = 100  # fewer say little about a distribution
TURBINE_KW = (20.0, 30_000.0)  # from a farmyard's turbine to a little over the largest built
WINDIEST_MEAN = 14.0  # m/s; IEC class I is 10, and a usual site's mean in knots is 14 to 18
HALF_POWER_WIND = (4.5, 13.0)  # m/s; large turbines make half of their rated power at 7 to 10


def top_power(power: np.ndarray) -> float:
    """Nearly the greatest power, which one spike does not move."""
    return float(np.quantile(power[power > 0], 0.995)) if (power > 0).any() else np.nan


def out_of_range(quantity: str, values: np.ndarray) -> np.ndarray:
    """Which of one turbine's values, in order of time and in the standard unit, cannot be measurements."""
    if quantity in SIZED_BY_TURBINE:
        return _beyond_the_turbine(values, may_reverse=quantity == "torque")
    low, high = RANGES.get(quantity, (-np.inf, np.inf))
    wrong = (values < low) | (values > high)
    return wrong | _off_the_circle(np.where(wrong, np.nan, values)) if quantity in DIRECTIONS else wrong


def impossible_extremes(quantity: str, extremes: np.ndarray, means: np.ndarray) -> np.ndarray:
    """An emergency stop may double the shaft's torque, so only four times the greatest mean is impossible.

    Power and speed have no such peaks: twice the greatest mean is impossible too, above a gap in the extremes.
    """
    if quantity not in SIZED_BY_TURBINE:
        return out_of_range(quantity, extremes)
    greatest = np.nanmax(np.abs(means)) if (means > 0).sum() >= LEAST_RECORDS else np.inf
    apart = quantity != "torque" and _beyond_the_turbine(extremes, may_reverse=True)
    return (np.abs(extremes) > 4 * greatest) | (apart & (extremes > 2 * greatest))


def _beyond_the_turbine(values: np.ndarray, may_reverse: bool) -> np.ndarray:
    """A turbine passes through every level on its way up, so no true value lies above a gap of a factor of two."""
    positive = np.sort(values[values > 0])
    if len(positive) < LEAST_RECORDS:
        return np.zeros(len(values), bool)
    upper = positive[3 * len(positive) // 4 :]
    top = upper[np.r_[upper[1:] > 2 * upper[:-1], True].argmax()]
    if (values < -top).sum() > len(positive) / 4:  # production is logged as negative
        return np.zeros(len(values), bool)
    return (values > top) | (values < -top * (2 if may_reverse else 0.25))


def _off_the_circle(degrees: np.ndarray) -> np.ndarray:
    """A direction that counts the cable's twist leaves the circle by small steps. Garbage leaps there."""
    beyond = (degrees < -180) | (degrees > 360)
    known = np.isfinite(degrees)
    crossings = np.abs(np.diff(degrees[known]))[np.diff(beyond[known])]
    return beyond & bool(len(crossings) and np.median(crossings) > 45 and beyond.sum() < known.sum() / 4)


def unit_doubt(quantity: str, name: str, values: np.ndarray, days: float, remedy: str) -> str | None:
    """What is implausible in a column of one turbine's values in the standard unit, which span so many days.

    `remedy` is the option that names the column.
    """
    known = values[np.isfinite(values)]
    if quantity == "power" and (top := top_power(known)) > TURBINE_KW[1]:
        size = f"{top / 1e6:.1g} GW" if 1e6 <= top < 1e7 else f"{top / 1e3:,.0f} MW"
        return f"a top power of {size} is implausible for one turbine; if {name} is in W, give {remedy}:W"
    if len(known) < LEAST_RECORDS:
        return None
    if quantity == "power" and np.quantile(known, 0.25) < -np.nan_to_num(top):
        return (
            f"{name} is mostly below zero, which is implausible; if production is logged as negative, change its sign"
        )
    if quantity == "power" and top < TURBINE_KW[0] and np.median(known) > 0:
        return f"a top power of {top:.1g} kW is implausible for a large turbine; if {name} is in MW, give {remedy}:MW"
    if quantity == "wind_speed" and days >= 3 and (median := np.median(known)) > WINDIEST_MEAN:
        return f"a usual wind of {median:.0f} m/s is implausible; if {name} has another unit, give {remedy}:km/h or so"
    if quantity == "density" and not RANGES[quantity][0] <= (median := np.median(known)) <= RANGES[quantity][1]:
        return f"an air density of {median:.3g} kg/m^3 is implausible; give its unit, as in {remedy}:g/m^3"
    if quantity in DIRECTIONS and days >= 1 and known.min() > -3.15 and known.max() < 6.29 and np.ptp(known) > 1:
        return f"a direction that stays within 6.3 deg is implausible; if {name} is in radians, give {remedy}:rad"
    return None


def wind_doubt(name: str, wind: np.ndarray, power: np.ndarray, remedy: str) -> str | None:
    """The turbine itself is an anemometer: this finds knots and mph, which the wind's mean alone may not."""
    top = top_power(power)
    half = wind[(np.abs(power / top - 0.5) < 0.05) & np.isfinite(wind)]
    if len(half) < 20 or np.quantile(power[np.isfinite(power)], 0.1) > 0.4 * top:
        return None
    # The lower quartile, because curtailment puts half power in any higher wind.
    low, usual = np.quantile(half, [0.25, 0.5])
    if low > HALF_POWER_WIND[1] or (usual < HALF_POWER_WIND[0] and np.nanmax(wind) > 2 * usual):
        advice = f"if {name} has another unit, give {remedy}:kt or so"
        return f"half power in a wind of {usual:.0f} m/s is implausible; {advice}"
    return None
