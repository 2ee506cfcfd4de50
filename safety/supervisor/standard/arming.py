"""When the permit's refusal is a trip. The functions are part of the kernel.

Once a turbine is past idling, a clock runs that nothing stops but idling again. When it runs out, a refusal trips.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from safety.supervisor.standard.codes import (
    ACCELEROMETER,
    OVERSPEED,
    ROTOR_SENSOR,
    RUN,
    TORQUE_SENSOR,
    TORQUES_DISAGREE,
    VIBRATION,
)
from safety.supervisor.tables import Reals

if TYPE_CHECKING:
    from polymodels.turbine.parameters import Turbine

# A start-up swings the tower in and out of the certified states, so acceptance must outlast a swing.
ACCEPTED_SECONDS = 5.0
START_UP_SECONDS = 45.0  # from the end of idling; OpenFAST's start-up at 14 m/s takes about 21
# A lull is calm: for this long, the wind has been no more than this above the bands' low end. A gust's trough is not.
CALM_SECONDS, CALM_WIND = 5.0, 1.5
IDLE_SPEED_SHARE = 0.2  # of the way from the least speed to rated
IDLE_TORQUE_SHARE = 0.15  # of rated; the NREL 5-MW passes both at about 4.5 m/s
# That start-up reaches 1.17 rated speeds, and half the acceleration of a tower that swings to its limit.
OVERSPEED_SHARE, VIBRATION_SHARE = 1.2, 0.6


class ArmingTables(NamedTuple):
    settling_time: float  # of the estimator
    idle_speed: float  # a turbine idles while it is under both of these
    idle_torque: float  # on the high-speed side
    lull_wind: float  # where the lowest band begins
    overspeed: float  # the two plain trips
    vibration: float
    refusals: int  # how many causes the permit has


class ArmingWork(NamedTuple):
    """Each is one number."""

    armed: Reals  # 0 or 1
    idle: Reals  # 0 or 1
    settling_left: Reals
    grace_left: Reals  # until a refusal trips, armed or not
    accepted_for: Reals
    gusty_for: Reals  # until the wind counts as calm


ARMING_SIZES = dict.fromkeys(ArmingWork._fields, 1)


def arming_tables(
    turbine: Turbine, resonant_acceleration: float, settling_time: float, lull_wind: float, refusals: int
) -> dict[str, Any]:
    control = turbine.control
    tables = ArmingTables(
        settling_time=settling_time,
        idle_speed=control.min_speed + IDLE_SPEED_SHARE * (control.rated_speed - control.min_speed),
        idle_torque=IDLE_TORQUE_SHARE * control.rated_torque / turbine.drivetrain.gear_ratio,
        lull_wind=lull_wind,
        overspeed=min(OVERSPEED_SHARE * control.rated_speed, turbine.limits.rotor_speed),
        vibration=VIBRATION_SHARE * resonant_acceleration,
        refusals=refusals,
    )
    return tables._asdict()


def start_arming(t: ArmingTables, w: ArmingWork) -> None:
    """Switched on in production, there is no grace beyond the estimator's settling."""
    w.armed[0] = 0.0
    w.accepted_for[0] = 0.0
    w.settling_left[0] = t.settling_time
    w.grace_left[0] = 0.0


def run_clocks(t: ArmingTables, w: ArmingWork, signals: Reals, elapsed: float) -> None:
    w.settling_left[0] = max(w.settling_left[0] - elapsed, 0.0)
    w.grace_left[0] = max(w.grace_left[0] - elapsed, 0.0)
    w.idle[0] = 0.0
    if signals[ROTOR_SENSOR] < t.idle_speed and signals[TORQUE_SENSOR] < t.idle_torque:
        w.idle[0] = 1.0
        w.grace_left[0] = START_UP_SECONDS


def plain_trip(t: ArmingTables, w: ArmingWork, signals: Reals) -> int:
    """What stands in for the permit while not armed. It needs no estimate, and nothing is proved of it."""
    code = RUN
    if abs(signals[ACCELEROMETER]) > t.vibration:
        code = VIBRATION
    if signals[ROTOR_SENSOR] > t.overspeed:
        code = OVERSPEED
    return code


def heed(t: ArmingTables, w: ArmingWork, refusal: int, wind: float, elapsed: float) -> int:
    """Arm, disarm or trip on the permit's answer about a settled estimate."""
    code = RUN
    w.gusty_for[0] = max(w.gusty_for[0] - elapsed, 0.0)
    if wind > t.lull_wind + CALM_WIND:
        w.gusty_for[0] = CALM_SECONDS
    if refusal == RUN:
        w.accepted_for[0] += elapsed
        if w.accepted_for[0] >= ACCEPTED_SECONDS or w.grace_left[0] == 0.0:
            w.armed[0] = 1.0
    else:
        w.accepted_for[0] = 0.0
        if w.idle[0] == 1.0 and wind < t.lull_wind and w.gusty_for[0] == 0.0:
            w.armed[0] = 0.0
        if w.armed[0] == 1.0:
            code = TORQUES_DISAGREE + refusal
        elif w.grace_left[0] == 0.0:
            code = TORQUES_DISAGREE + t.refusals + refusal
    return code


ARMING_FUNCTIONS = (start_arming, run_clocks, plain_trip, heed)
