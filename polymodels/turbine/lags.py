"""How the loads trail a shutdown's ramp. Pitch is a clock on the ramp, so each lag is a function of pitch."""

import numpy as np

from polymodels.turbine.bem import Array
from polymodels.turbine.parameters import COEFFICIENTS, Turbine
from polymodels.turbine.pitch_ramp import PitchRamp

# Two of the proof's sectors: a polynomial fit can follow a change of rate that is spread this far.
BLEND_DEG = 6.0
# As for `pitch_offset_deg`, since the coefficients are extrapolated by this much. 0.25 s reaches it at 20 deg/s.
LARGEST_LAG_DEG = 5.0
# About the pitch that takes a running rotor's thrust away. It only sets the scale of `wake_lag_s`.
_UNLOADING_DEG = 10.0
# Round figures for a running rotor: its thrust coefficient below rated wind, and power / (thrust * wind) above.
_THRUST_COEFFICIENT = _POWER_PER_THRUST_AND_WIND = 0.8
_LEAST_FLOW = 4.0  # m/s; momentum theory would divide by zero in still air


def blended_rate_deg(ramp: PitchRamp, pitch_deg: Array) -> Array:
    """The nominal rate, passing smoothly from one stage's to the next within BLEND_DEG around the stage's end."""
    rate = np.full_like(pitch_deg, ramp.rates_deg[0])
    for end, change in zip(ramp.ends_deg[:-1], np.diff(ramp.rates_deg), strict=True):
        across = np.clip((pitch_deg - end) / BLEND_DEG + 0.5, 0, 1)
        rate += change * across**2 * (3 - 2 * across)
    return rate


def pitch_lag_deg(turbine: Turbine, load: str, pitch_deg: Array) -> Array:
    """How far the pitch that this one of COEFFICIENTS feels is behind the blades'."""
    air = turbine.aerodynamics
    seconds = air.lag_s + (air.torque_lag_s if load == "torque" else 0.0)
    return np.minimum(seconds * blended_rate_deg(turbine.pitch, pitch_deg), LARGEST_LAG_DEG)


def add_late_wake(turbine: Turbine, loads: list[Array], wind: Array, pitch_deg: Array) -> None:
    """Move each of COEFFICIENTS' loads, over (speed, wind, pitch), by its slope in wind times the wake's wind.

    The two gains are empirical. They stand for unsteady lift, and for a wake that is not even over the rotor.
    """
    air = turbine.aerodynamics
    added = wake_wind(turbine, loads[COEFFICIENTS.index("thrust")], wind, pitch_deg)
    for name, load in zip(COEFFICIENTS, loads, strict=True):
        felt = 1 + air.wake_flap_gain if name == "flap" else 1
        load += added * np.gradient(load, wind[1] - wind[0], axis=1) * felt
    loads[COEFFICIENTS.index("torque")] *= 1 + air.wake_torque_gain * _late_share(turbine, pitch_deg)


def _late_share(turbine: Turbine, pitch_deg: Array) -> Array:
    """The share of the wake that is still that of normal operation: the larger, the faster the ramp."""
    lateness = turbine.aerodynamics.wake_lag_s * blended_rate_deg(turbine.pitch, pitch_deg) / _UNLOADING_DEG
    return lateness / (1 + lateness)


def wake_wind(turbine: Turbine, thrust: Array, wind: Array, pitch_deg: Array) -> Array:
    """The wind that a late wake adds, over (speed, wind, pitch) like `thrust`. It is negative as thrust falls.

    The coefficients assume the induced velocity thrust / (2 rho A wind) of a settled wake.
    """
    air, control = turbine.aerodynamics, turbine.control
    flow = np.hypot(wind, _LEAST_FLOW)[:, None]
    disc = air.air_density * np.pi * turbine.rotor.radius**2
    below_rated = _THRUST_COEFFICIENT * disc / 2 * wind[:, None] ** 2
    above_rated = control.rated_torque * control.rated_speed / (_POWER_PER_THRUST_AND_WIND * flow)
    # The lesser of the two, without a kink at rated wind.
    running_thrust = below_rated / np.cbrt(1 + (below_rated / above_rated) ** 3)
    added = (thrust - running_thrust) * (_late_share(turbine, pitch_deg) / (2 * disc * flow))
    # Momentum theory ends at an induced velocity of half the wind.
    return np.asarray(flow / 2 * np.tanh(added / (flow / 2)))
