"""The numbers that define an estimator, and the layout of what it remembers. Matrices are flat."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]

SETTLING_SECONDS = 10.0  # the error bound is sized on samples from this long after the start
LONGEST_STEP = 0.1

# Places in STANDARD_SENSORS. The moments are those of blade 1; the other blades' follow.
IN_PITCH, IN_ROTOR_SPEED, IN_GENERATOR_SPEED, IN_TORQUE, IN_ACCELERATION, IN_AZIMUTH = range(6)
IN_OUT_OF_PLANE, IN_IN_PLANE = 6, 9

# `estimate` is the model's nine states, pitch, the filtered wind, and the wind.
OUT_SPEED, OUT_TOWER, OUT_TOWER_RATE, OUT_FLAP, OUT_FLAP_RATE = range(5)
OUT_TORSION, OUT_TORSION_RATE, OUT_EDGE, OUT_EDGE_RATE, OUT_PITCH, OUT_FILTERED_WIND, OUT_WIND, OUT_SIZE = range(5, 13)

# The Kalman filter's states, and then what it is fed. Its flap is the out-of-plane moment over a stiffness.
KF_SPEED, KF_TORSION, KF_TORSION_RATE, KF_EDGE, KF_EDGE_RATE, KF_FLAP, KF_FLAP_RATE = range(7)
KF_TORQUE, KF_EDGE_LOAD, KF_FLAP_LOAD, KF_PITCH, KF_PITCH_RATE, KF_STATES = range(7, 13)
FED_PITCH, FED_ROTOR_SPEED, FED_GENERATOR_SPEED, FED_SHAFT, FED_FLAP = range(12, 17)
FED_TORQUE, FED_ACCELERATION, KF_COLUMNS = range(17, 20)
KF_ENTRIES = KF_STATES * KF_COLUMNS
STEP_CELLS = 20  # from a step of 0 to LONGEST_STEP

# A load from the air and the cone is its table's entry times flow^2, where flow = wind + est_flow_per_speed * speed.
AERO_TORQUE, AERO_FLAP_LOAD, AERO_THRUST, AERO_FLAP, AERO_EDGE, AERO_LOADS = range(6)
RATIO_CELLS, PITCH_CELLS, AZIMUTH_CELLS = 48, 48, 48  # the ratio is wind / flow
LEAST_WIND, MOST_WIND = 0.5, 46.0

# What the calibration weighs. Each of the first CUES_SMOOTHED also comes through the wind's filter, that many later.
CUE_MISMATCH, CUE_TILT, CUE_YAW, CUE_SPREAD, CUE_WIND_LEAD, CUE_PITCH_LEAD, CUES_SMOOTHED = range(7)
CUE_FAST_WAKE, CUE_SLOW_WAKE, CUE_LASTING_MISMATCH, CUE_TOWER_RATE, CUE_ACCELERATION = range(12, 17)
CUE_FLAP_LAG, CUE_FLAP_RATE, CUE_SURPLUS, CUE_OVERSPEED, CUE_ONE, CUE_FEATHERING, CUE_UNLOADED, CUES = range(17, 25)
FIX_WIND, FIX_TOWER, FIX_FLAP, FIX_FLAP_RATE, FIXES = range(5)

# `est_memory`
MEMO_AGE, MEMO_STEP, MEMO_WIND, MEMO_FREE_WIND, MEMO_FILTERED_WIND, MEMO_PITCH, MEMO_FAST_WAKE = range(7)
MEMO_SLOW_WAKE, MEMO_ACCELERATION, MEMO_BIAS, MEMO_STATIC_TOWER, MEMO_COSINE, MEMO_SINE = range(7, 13)
MEMO_ATTACHED, MEMO_TORSION_GAIN, MEMO_LOST, MEMO_HELD_BACK, MEMO_TORQUE, MEMO_SIZE = range(13, 19)
TURN_COLUMNS = 4  # of `est_turn`; they are kept from MEMO_COSINE on


class EstimatorTables(NamedTuple):
    est_filter: Reals  # by step, column and state: the next states, from the last ones and what is fed
    est_aero: Reals  # by ratio, pitch and load
    # By pitch: the cosine and sine of pitch + twist, a wind per speed that is clear of stall, and the model's
    # torsion for each unit of the filter's.
    est_turn: Reals
    est_circle: Reals  # by azimuth, its cosine and sine
    est_first_pitch: float
    est_cells_per_radian: float
    est_flow_per_speed: float
    est_rated_speed: float
    est_wind_lag: float  # the time constant of the filtered wind

    est_gear_ratio: float
    est_shaft_per_moment: float
    est_flap_per_moment: float
    est_flap_offset: float  # the filter's flap with no load and no speed
    est_torque_as_flap: float  # a miss in torque counts like a miss in flap of this many times its size
    est_least_slope: float  # of flap in wind, below which the wind is moved with caution

    est_flap_stiffness: float
    est_flap_stiffening: float  # per speed^2
    est_flap_weight: float
    est_flap_inertia: float  # deflection per unit of the torque that speeds the rotor up
    est_edge_inertia: float
    est_reference_cosine: float

    est_tower_per_thrust: float
    est_tower_weight: float
    est_tower_drag: float  # per wind^2
    est_tower_inertia: float  # per unit of acceleration
    est_tower_per_flap: float
    est_wake_per_thrust: float
    est_wake_length: float  # m
    est_light_flap: float  # below this deflection, the blades near their negative stall

    est_nodes: int  # of the calibration, evenly spaced in the filtered wind
    est_first_node: float
    est_nodes_per_wind: float
    est_weights: Reals  # by node, cue and fix
    est_largest_fix: Reals


class EstimatorWork(NamedTuple):
    """All of it lasts from one step to the next."""

    estimate: Reals
    est_memory: Reals
    est_blend: Reals  # `est_filter` at the last step's length
    est_column: Reals  # the Kalman filter's states, and what it is fed
    est_next: Reals
    est_load: Reals
    est_slope: Reals  # of each load in wind
    est_cue: Reals
    est_fix: Reals


WORK_SIZES = {
    "estimate": OUT_SIZE,
    "est_memory": MEMO_SIZE,
    "est_blend": KF_ENTRIES,
    "est_column": KF_COLUMNS,
    "est_next": KF_STATES,
    "est_load": AERO_LOADS,
    "est_slope": AERO_LOADS,
    "est_cue": CUES,
    "est_fix": FIXES,
}
