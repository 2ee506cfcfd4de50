"""Finds a sensor that is missing, frozen or implausible. The functions are part of the kernel.

A simulator's channel may rightly be constant, so an unchanged reading alone proves nothing. A sensor is frozen if the
others say that it should have moved, or if it was lively and is suddenly still.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from safety.supervisor.standard.codes import (
    ACCELEROMETER,
    AZIMUTH_SENSOR,
    GENERATOR_SENSOR,
    IN_PLANE_GAUGES,
    OUT_OF_PLANE_GAUGES,
    PITCH_SENSOR,
    ROTOR_SENSOR,
    RUN,
    SENSOR_FROZEN,
    SENSOR_IMPLAUSIBLE,
    SENSOR_MISSING,
    SENSORS,
    TORQUE_SENSOR,
    TORQUES_DISAGREE,
)
from safety.supervisor.tables import LARGEST, Integers, Reals

if TYPE_CHECKING:
    from polymodels.turbine.parameters import Turbine

FULL_TURN = math.tau
# A slow sensor may hold its reading for the first of these times, and a coarse one for the second, as its signal turns.
SUDDEN_SECONDS, OWING_SECONDS = 0.25, 2.0
# A lively sensor moves at most samples. Pitch and torque can run into a stop, so of their moves only those count that
# turn back: two in three for white noise, and few for a signal. A coarse sensor repeats itself now and then, as does
# a smooth signal before it comes to rest; each repeat costs a tenth, which keeps both from counting as lively.
LIVELY_SHARE, LIVELY_GAIN, COST_OF_A_REPEAT, SUDDEN_REPEATS = 0.4, 1 / 64, 0.1, 16.0
SUSPECT_REPEATS, SUSPECT_SHARE = 3.0, 0.2  # enough to be named for a trip that is due anyway
# The low-pass filters before a comparison. A blade's goes by angle, and leaves 1/25 of its swing in a turn.
SPEED_LAG, TORQUE_LAG, ACCELERATION_LAG, BLADE_LAG_ANGLE = 0.5, 1.0, 10.0, 25.0
OVERSPEED_LAG = 10.0  # s; at fine pitch, overspeed for this long counts like a change of speed


class CheckTables(NamedTuple):
    least_reading: Reals  # by sensor
    most_reading: Reals
    most_owed: Reals  # a still sensor is frozen once it owes more movement than this
    most_mismatch: Reals
    commanded: Integers  # 1 for pitch and torque, which may rest at a stop
    per_gear_ratio: float
    torque_ratio: float  # the gear ratio
    geared_inertia: float  # the generator's, on the low-speed side
    moment_per_acceleration: float  # a blade's share of the thrust that would give the tower top this acceleration
    turning_speed: float  # a slower rotor need move no sensor
    regulating_pitch: float  # above this, and near rated speed, a controller answers every change of speed
    regulated_speed: float  # and at any pitch, it answers a speed above this
    pitch_jump: float  # between samples, pitch moves by at most pitch_jump + fastest_pitch * elapsed
    fastest_pitch: float


class CheckWork(NamedTuple):
    """Each is by sensor."""

    held: Reals  # the last reading
    moved: Reals  # since then
    last_move: Reals  # the last that was not zero
    liveliness: Reals  # the recent share of samples at which it moved
    repeats: Reals  # of the present reading
    still_for: Reals
    expected: Reals  # what the other sensors say of its move, in their own unit
    owed: Reals  # the sum of that while it is still
    smoothed: Reals
    mismatch: Reals  # its smoothed distance from what the others say


CHECK_SIZES = dict.fromkeys(CheckWork._fields, SENSORS)


def check_tables(turbine: Turbine, resonant_acceleration: float) -> dict[str, Any]:
    """Levels in proportion to the turbine. `resonant_acceleration` is the tower's, swinging to its limit.

    In OpenFAST's runs of the NREL 5-MW, faults and shutdowns included, sound sensors reach a third of them at most.
    Only pitch goes further, where it has run away to its stop.
    """
    speed, torque, ratio = turbine.control.rated_speed, turbine.control.rated_torque, turbine.drivetrain.gear_ratio
    levels = [  # least and most reading, most owed, most mismatch
        (math.radians(-20), math.radians(120), 0.03 * speed, LARGEST),
        (-speed, 3 * speed, 0.015 * speed, 0.05 * speed),
        (-speed * ratio, 3 * speed * ratio, 0.015 * speed, 0.05 * speed),
        (-4 * torque / ratio, 4 * torque / ratio, 0.2 * torque, 0.4 * torque),
        (-4 * resonant_acceleration, 4 * resonant_acceleration, 0.1 * torque, 0.15 * resonant_acceleration),
        (-1e9, 1e9, 0.5, 0.4 * speed),
        *[(-15 * torque, 15 * torque, 0.2 * torque, 0.3 * torque)] * 3,
        *[(-15 * torque, 15 * torque, 2.0, 0.3 * torque)] * 3,
    ]
    least, most, owed, mismatch = np.transpose(levels)
    tables = CheckTables(
        least_reading=least,
        most_reading=most,
        most_owed=owed,
        most_mismatch=mismatch,
        commanded=np.isin(range(SENSORS), (PITCH_SENSOR, TORQUE_SENSOR)).astype(np.int32),
        per_gear_ratio=1 / ratio,
        torque_ratio=ratio,
        geared_inertia=turbine.drivetrain.generator_inertia * ratio**2,
        moment_per_acceleration=turbine.tower.mass / 3 * (2 / 3 * turbine.rotor.radius),
        turning_speed=0.2 * speed,
        regulating_pitch=math.radians(min(turbine.control.min_pitch_deg) + 2),
        regulated_speed=1.01 * speed,
        pitch_jump=math.radians(2),
        fastest_pitch=3 * max(turbine.operating_pitch_rate, *turbine.pitch.rates),
    )
    return tables._asdict()


def unusable_reading(t: CheckTables, w: CheckWork, signals: Reals) -> int:
    """The code of a reading that is no number, or beyond anything that its sensor can read."""
    code = RUN
    for i in range(SENSORS):
        if not (t.least_reading[i] <= signals[i] and signals[i] <= t.most_reading[i]):
            code = SENSOR_MISSING + i
            if abs(signals[i]) <= LARGEST:
                code = SENSOR_IMPLAUSIBLE + i
            break
    return code


def start_checks(t: CheckTables, w: CheckWork, signals: Reals) -> None:
    for i in range(SENSORS):
        w.held[i] = signals[i]
        w.liveliness[i] = 0.0
        w.repeats[i] = 0.0
        w.still_for[i] = 0.0
        w.owed[i] = 0.0
        w.smoothed[i] = 0.0
        w.mismatch[i] = 0.0
    w.smoothed[ROTOR_SENSOR] = signals[ROTOR_SENSOR]
    w.smoothed[GENERATOR_SENSOR] = signals[GENERATOR_SENSOR] * t.per_gear_ratio
    w.smoothed[AZIMUTH_SENSOR] = signals[ROTOR_SENSOR]


def compare_speeds(t: CheckTables, w: CheckWork, signals: Reals, elapsed: float) -> float:
    """Three sensors tell the rotor's speed. Their median is returned, and each is compared with it."""
    turned = w.moved[AZIMUTH_SENSOR]
    if turned > 0.5 * FULL_TURN:
        turned -= FULL_TURN
    if turned < -0.5 * FULL_TURN:
        turned += FULL_TURN
    geared = signals[GENERATOR_SENSOR] * t.per_gear_ratio
    w.smoothed[ROTOR_SENSOR] += (signals[ROTOR_SENSOR] - w.smoothed[ROTOR_SENSOR]) * elapsed * (1.0 / SPEED_LAG)
    w.smoothed[GENERATOR_SENSOR] += (geared - w.smoothed[GENERATOR_SENSOR]) * elapsed * (1.0 / SPEED_LAG)
    w.smoothed[AZIMUTH_SENSOR] += (turned - w.smoothed[AZIMUTH_SENSOR] * elapsed) * (1.0 / SPEED_LAG)
    slower = min(w.smoothed[ROTOR_SENSOR], w.smoothed[GENERATOR_SENSOR])
    faster = max(w.smoothed[ROTOR_SENSOR], w.smoothed[GENERATOR_SENSOR])
    median = min(max(w.smoothed[AZIMUTH_SENSOR], slower), faster)
    w.mismatch[ROTOR_SENSOR] = w.smoothed[ROTOR_SENSOR] - median
    w.mismatch[GENERATOR_SENSOR] = w.smoothed[GENERATOR_SENSOR] - median
    w.mismatch[AZIMUTH_SENSOR] = w.smoothed[AZIMUTH_SENSOR] - median
    return median


def compare_loads(t: CheckTables, w: CheckWork, signals: Reals, elapsed: float, speed: float) -> None:
    """Over time the blades carry alike, the tower top stays put, and the blades' torque reaches the generator."""
    out_of_plane = 0.0
    in_plane = 0.0
    for i in range(3):
        out_of_plane += signals[OUT_OF_PLANE_GAUGES + i]
        in_plane += signals[IN_PLANE_GAUGES + i]
    gain = abs(speed) * elapsed * (1.0 / BLADE_LAG_ANGLE)
    for i in range(OUT_OF_PLANE_GAUGES, IN_PLANE_GAUGES):
        w.mismatch[i] += gain * (signals[i] - out_of_plane * (1.0 / 3.0) - w.mismatch[i])
        w.mismatch[i + 3] += gain * (signals[i + 3] - in_plane * (1.0 / 3.0) - w.mismatch[i + 3])
    gain = elapsed * (1.0 / ACCELERATION_LAG)
    w.mismatch[ACCELEROMETER] += gain * (signals[ACCELEROMETER] - w.mismatch[ACCELEROMETER])
    # The sum of the in-plane moments = the generator's torque + its inertia * acceleration, but for a parking brake.
    impulse = (in_plane - t.torque_ratio * signals[TORQUE_SENSOR]) * elapsed
    impulse -= t.geared_inertia * w.moved[GENERATOR_SENSOR] * t.per_gear_ratio
    w.mismatch[TORQUE_SENSOR] += (impulse - w.mismatch[TORQUE_SENSOR] * elapsed) * (1.0 / TORQUE_LAG)
    if speed < t.turning_speed:
        w.mismatch[TORQUE_SENSOR] = 0.0


def expect_moves(t: CheckTables, w: CheckWork, signals: Reals, elapsed: float, speed: float, armed: float) -> None:
    """For each sensor, a move of the others that it should follow."""
    w.expected[ROTOR_SENSOR] = w.moved[GENERATOR_SENSOR] * t.per_gear_ratio
    w.expected[GENERATOR_SENSOR] = w.moved[ROTOR_SENSOR]
    w.expected[TORQUE_SENSOR] = w.mismatch[TORQUE_SENSOR] - w.owed[TORQUE_SENSOR]
    w.expected[AZIMUTH_SENSOR] = speed * elapsed
    bending = w.moved[OUT_OF_PLANE_GAUGES] + w.moved[OUT_OF_PLANE_GAUGES + 1] + w.moved[OUT_OF_PLANE_GAUGES + 2]
    w.expected[ACCELEROMETER] = bending * (1.0 / 3.0)
    for i in range(3):
        w.expected[OUT_OF_PLANE_GAUGES + i] = bending + t.moment_per_acceleration * w.moved[ACCELEROMETER]
        w.expected[IN_PLANE_GAUGES + i] = speed * elapsed  # its weight swings with every turn
    # A start-up may hold the pitch anywhere, so nothing is expected of it until the supervisor is armed.
    w.expected[PITCH_SENSOR] = armed * max(speed - t.regulated_speed, 0.0) * elapsed * (1.0 / OVERSPEED_LAG)
    if signals[PITCH_SENSOR] > t.regulating_pitch and speed > 0.97 * t.regulated_speed:
        w.expected[PITCH_SENSOR] = armed * w.expected[ROTOR_SENSOR]


def frozen_sensor(t: CheckTables, w: CheckWork, signals: Reals, elapsed: float, speed: float) -> int:
    code = RUN
    for i in range(SENSORS):
        if w.moved[i] == 0.0:
            w.repeats[i] += 1.0
            w.still_for[i] += elapsed
            if speed > t.turning_speed:
                w.owed[i] += w.expected[i]
            elif t.commanded[i] == 0:  # a brake stops the rotor suddenly
                w.liveliness[i] = 0.0
            if i == TORQUE_SENSOR and signals[i] == 0.0:  # and a converter that is off reports exactly this
                w.liveliness[i] = 0.0
            sudden = w.liveliness[i] > LIVELY_SHARE and w.repeats[i] >= SUDDEN_REPEATS
            owing = abs(w.owed[i]) > t.most_owed[i]
            if (sudden and w.still_for[i] > SUDDEN_SECONDS) or (owing and w.still_for[i] > OWING_SECONDS):
                code = SENSOR_FROZEN + i
        else:
            w.liveliness[i] *= max(1.0 - LIVELY_GAIN - COST_OF_A_REPEAT * w.repeats[i], 0.0)
            if w.repeats[i] == 0.0 and (t.commanded[i] == 0 or w.moved[i] * w.last_move[i] < 0.0):
                w.liveliness[i] += LIVELY_GAIN
            w.last_move[i] = w.moved[i]
            w.repeats[i] = 0.0
            w.still_for[i] = 0.0
            w.owed[i] = 0.0
    return code


def faulty_sensor(t: CheckTables, w: CheckWork, signals: Reals, elapsed: float, armed: float, settling: float) -> int:
    """The code of a frozen sensor, or else of an implausible one. `armed` is 0 or 1.

    Sensors may disagree while `settling` time is left, since a simulation starts with a jolt.
    """
    for i in range(SENSORS):
        w.moved[i] = signals[i] - w.held[i]
        w.held[i] = signals[i]
    speed = compare_speeds(t, w, signals, elapsed)
    compare_loads(t, w, signals, elapsed, speed)
    expect_moves(t, w, signals, elapsed, speed, armed)
    code = frozen_sensor(t, w, signals, elapsed, speed)
    if code == RUN:
        for i in range(SENSORS):
            # The torque's comparison rests on other sensors, so it comes last.
            if abs(w.mismatch[i]) > t.most_mismatch[i] and settling == 0.0 and (i != TORQUE_SENSOR or code == RUN):
                code = SENSOR_IMPLAUSIBLE + i
        if code == SENSOR_IMPLAUSIBLE + TORQUE_SENSOR:
            code = TORQUES_DISAGREE
        if abs(w.moved[PITCH_SENSOR]) > t.pitch_jump + t.fastest_pitch * elapsed:
            code = SENSOR_IMPLAUSIBLE + PITCH_SENSOR
    return code


def blamed(t: CheckTables, w: CheckWork, cause: int) -> int:
    """A sensor that freezes can spoil the estimate before it is found. If one is on the way there, it is named.

    A cause that names a sensor keeps that sensor. Torque is the exception, as a frozen in-plane moment can condemn it.
    """
    code = cause
    of_a_sensor = cause >= SENSOR_FROZEN and cause < TORQUES_DISAGREE and cause != SENSOR_FROZEN + TORQUE_SENSOR
    for i in range(SENSORS):
        owing = t.commanded[i] == 0 and abs(w.owed[i]) > SUSPECT_SHARE * t.most_owed[i]
        dead = t.commanded[i] == 0 and w.held[i] == 0.0
        suspect = (dead or w.repeats[i] >= SUSPECT_REPEATS) and (owing or w.liveliness[i] > LIVELY_SHARE)
        if suspect and (not of_a_sensor or cause == SENSOR_IMPLAUSIBLE + i):
            code = SENSOR_FROZEN + i
    return code


CHECK_FUNCTIONS = (
    unusable_reading,
    start_checks,
    compare_speeds,
    compare_loads,
    expect_moves,
    frozen_sensor,
    faulty_sensor,
    blamed,
)
