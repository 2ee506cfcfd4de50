"""One step of the estimator. It is compiled for Python and translated for the exports, so it keeps to their subset.

Nothing feeds back from the tables to the Kalman filter, so a poor wind cannot upset the measured motion.
"""

from __future__ import annotations

from polymodels.turbine.estimator.tables import (
    AERO_EDGE,
    AERO_FLAP,
    AERO_FLAP_LOAD,
    AERO_LOADS,
    AERO_THRUST,
    AERO_TORQUE,
    AZIMUTH_CELLS,
    CUE_ACCELERATION,
    CUE_FAST_WAKE,
    CUE_FEATHERING,
    CUE_FLAP_LAG,
    CUE_FLAP_RATE,
    CUE_LASTING_MISMATCH,
    CUE_MISMATCH,
    CUE_ONE,
    CUE_OVERSPEED,
    CUE_PITCH_LEAD,
    CUE_SLOW_WAKE,
    CUE_SPREAD,
    CUE_SURPLUS,
    CUE_TILT,
    CUE_TOWER_RATE,
    CUE_UNLOADED,
    CUE_WIND_LEAD,
    CUE_YAW,
    CUES,
    CUES_SMOOTHED,
    FED_ACCELERATION,
    FED_FLAP,
    FED_GENERATOR_SPEED,
    FED_PITCH,
    FED_ROTOR_SPEED,
    FED_SHAFT,
    FED_TORQUE,
    FIX_FLAP,
    FIX_FLAP_RATE,
    FIX_TOWER,
    FIX_WIND,
    FIXES,
    IN_ACCELERATION,
    IN_AZIMUTH,
    IN_GENERATOR_SPEED,
    IN_IN_PLANE,
    IN_OUT_OF_PLANE,
    IN_PITCH,
    IN_ROTOR_SPEED,
    IN_TORQUE,
    KF_COLUMNS,
    KF_EDGE,
    KF_EDGE_LOAD,
    KF_EDGE_RATE,
    KF_ENTRIES,
    KF_FLAP,
    KF_FLAP_LOAD,
    KF_FLAP_RATE,
    KF_PITCH,
    KF_SPEED,
    KF_STATES,
    KF_TORQUE,
    KF_TORSION,
    KF_TORSION_RATE,
    LEAST_WIND,
    LONGEST_STEP,
    MEMO_ACCELERATION,
    MEMO_AGE,
    MEMO_ATTACHED,
    MEMO_BIAS,
    MEMO_COSINE,
    MEMO_FAST_WAKE,
    MEMO_FILTERED_WIND,
    MEMO_FREE_WIND,
    MEMO_HELD_BACK,
    MEMO_LOST,
    MEMO_PITCH,
    MEMO_SINE,
    MEMO_SIZE,
    MEMO_SLOW_WAKE,
    MEMO_STATIC_TOWER,
    MEMO_STEP,
    MEMO_TORQUE,
    MEMO_TORSION_GAIN,
    MEMO_WIND,
    MOST_WIND,
    OUT_EDGE,
    OUT_EDGE_RATE,
    OUT_FILTERED_WIND,
    OUT_FLAP,
    OUT_FLAP_RATE,
    OUT_PITCH,
    OUT_SIZE,
    OUT_SPEED,
    OUT_TORSION,
    OUT_TORSION_RATE,
    OUT_TOWER,
    OUT_TOWER_RATE,
    OUT_WIND,
    PITCH_CELLS,
    RATIO_CELLS,
    STEP_CELLS,
    TURN_COLUMNS,
    EstimatorTables,
    EstimatorWork,
    Reals,
)

START_SECONDS = 1.0  # until then the wind is still being found, and the slow filters just follow their inputs
WIND_SECONDS = 0.05  # the time constant of the search for the wind
FASTEST_WIND_CHANGE = 40.0  # m/s^2
# Below this frequency, in rad/s, the tower's deflection comes from thrust, and above it from the accelerometer. In
# OpenFAST's runs of the NREL 5-MW the two then add about as much error as each other.
TOWER_CROSSOVER = 0.4
TOWER_START = 8.0  # the crossover is at least this over the estimator's age, so that the start is forgotten sooner
BIAS_SHARE = 0.25  # the accelerometer's bias is found this much more slowly
FAST_WAKE, SLOW_WAKE = 0.5, 2.0  # time constants, in times that the wind takes to pass `est_wake_length`
LASTING_SECONDS = 2.5  # a mismatch that lasts says less of the turbulence, and more of the wake and the tables
LARGEST_MISMATCH = 1.5  # m/s; turbulence stays within this, and beyond it the tables have lost the rotor
LOST_SECONDS = 1.5  # after so long beyond it, the search starts again
LEAST_FLOW = 4.0  # m/s; momentum theory would divide by zero in still air
LEAST_COSINE = 0.5  # near feather, the out-of-plane moment says little of the flap mode
TURNS_PER_RADIAN, HALF_ROOT_3 = 0.15915494309189535, 0.8660254037844386


def feed_filter(t: EstimatorTables, w: EstimatorWork, signals: Reals) -> None:
    out_of_plane = signals[IN_OUT_OF_PLANE] + signals[IN_OUT_OF_PLANE + 1] + signals[IN_OUT_OF_PLANE + 2]
    in_plane = signals[IN_IN_PLANE] + signals[IN_IN_PLANE + 1] + signals[IN_IN_PLANE + 2]
    w.est_column[FED_PITCH] = signals[IN_PITCH]
    w.est_column[FED_ROTOR_SPEED] = signals[IN_ROTOR_SPEED]
    w.est_column[FED_GENERATOR_SPEED] = signals[IN_GENERATOR_SPEED]
    w.est_column[FED_SHAFT] = t.est_shaft_per_moment * in_plane
    w.est_column[FED_FLAP] = t.est_flap_per_moment * out_of_plane
    w.est_column[FED_TORQUE] = 0.5 * t.est_gear_ratio * (signals[IN_TORQUE] + w.est_memory[MEMO_TORQUE])
    w.est_memory[MEMO_TORQUE] = signals[IN_TORQUE]
    w.est_column[FED_ACCELERATION] = signals[IN_ACCELERATION] - w.est_memory[MEMO_BIAS]


def advance_filter(t: EstimatorTables, w: EstimatorWork, elapsed: float) -> None:
    """The Kalman filter of pitch, drivetrain and blades. It takes the loads as unknown, so it holds at any of them."""
    if abs(elapsed - w.est_memory[MEMO_STEP]) > 0.0001 * elapsed:
        w.est_memory[MEMO_STEP] = elapsed
        position = min(max(elapsed / LONGEST_STEP, 0.0), 1.0) * float(STEP_CELLS)
        cell = min(int(position), STEP_CELLS - 1)
        across = position - float(cell)
        for i in range(KF_ENTRIES):
            here = t.est_filter[cell * KF_ENTRIES + i]
            w.est_blend[i] = here + across * (t.est_filter[(cell + 1) * KF_ENTRIES + i] - here)
    for i in range(KF_STATES):
        w.est_next[i] = 0.0
    for k in range(KF_COLUMNS):
        value = w.est_column[k]
        for i in range(KF_STATES):
            w.est_next[i] += w.est_blend[k * KF_STATES + i] * value
    for i in range(KF_STATES):
        w.est_column[i] = w.est_next[i]


def look_up_loads(t: EstimatorTables, w: EstimatorWork) -> None:
    """The steady loads at the present speed, pitch and wind, and their slopes in wind."""
    position = min(max((w.est_column[KF_PITCH] - t.est_first_pitch) * t.est_cells_per_radian, 0.0), float(PITCH_CELLS))
    column = min(int(position), PITCH_CELLS - 1)
    across = position - float(column)
    for i in range(TURN_COLUMNS):
        here = t.est_turn[TURN_COLUMNS * column + i]
        w.est_memory[MEMO_COSINE + i] = here + across * (t.est_turn[TURN_COLUMNS * (column + 1) + i] - here)
    flow = w.est_memory[MEMO_WIND] + t.est_flow_per_speed * max(w.est_column[KF_SPEED], 0.0)
    ratio = w.est_memory[MEMO_WIND] / flow
    row = min(int(ratio * float(RATIO_CELLS)), RATIO_CELLS - 1)
    up = ratio * float(RATIO_CELLS) - float(row)
    first = (row * (PITCH_CELLS + 1) + column) * AERO_LOADS
    second = first + (PITCH_CELLS + 1) * AERO_LOADS
    for i in range(AERO_LOADS):
        low = (1.0 - across) * t.est_aero[first + i] + across * t.est_aero[first + AERO_LOADS + i]
        high = (1.0 - across) * t.est_aero[second + i] + across * t.est_aero[second + AERO_LOADS + i]
        entry = low + up * (high - low)
        w.est_load[i] = entry * flow * flow
        w.est_slope[i] = (2.0 * entry + (high - low) * float(RATIO_CELLS) * (1.0 - ratio)) * flow
    w.est_load[AERO_FLAP_LOAD] += t.est_flap_offset


def restart_search(t: EstimatorTables, w: EstimatorWork) -> None:
    """A stalled blade can carry much the same loads in quite another wind, so the search starts from attached flow."""
    w.est_memory[MEMO_WIND] = min(max(w.est_memory[MEMO_ATTACHED] * w.est_column[KF_SPEED], LEAST_WIND), MOST_WIND)
    w.est_memory[MEMO_LOST] = 0.0


def find_wind(t: EstimatorTables, w: EstimatorWork, elapsed: float) -> None:
    """A Gauss-Newton step towards the wind at which the tables give the filter's torque and flap load."""
    surplus = w.est_column[KF_TORQUE] - w.est_column[FED_TORQUE]
    w.est_memory[MEMO_HELD_BACK] = t.est_flap_inertia * w.est_memory[MEMO_COSINE] * w.est_memory[MEMO_SINE] * surplus
    flap_miss = w.est_column[KF_FLAP_LOAD] + w.est_memory[MEMO_HELD_BACK] - w.est_load[AERO_FLAP_LOAD]
    flap_slope = w.est_slope[AERO_FLAP_LOAD]
    torque_miss = t.est_torque_as_flap * (w.est_column[KF_TORQUE] - w.est_load[AERO_TORQUE])
    torque_slope = t.est_torque_as_flap * w.est_slope[AERO_TORQUE]
    inverse = 1.0 / (flap_slope * flap_slope + torque_slope * torque_slope + t.est_least_slope * t.est_least_slope)
    mismatch = (flap_miss * torque_slope - torque_miss * flap_slope) * inverse
    w.est_cue[CUE_MISMATCH] = min(max(mismatch, -LARGEST_MISMATCH), LARGEST_MISMATCH)
    change = (flap_miss * flap_slope + torque_miss * torque_slope) * inverse * elapsed / (WIND_SECONDS + elapsed)
    change = min(max(change, -FASTEST_WIND_CHANGE * elapsed), FASTEST_WIND_CHANGE * elapsed)
    wind = min(max(w.est_memory[MEMO_WIND] + change, LEAST_WIND), MOST_WIND)
    for i in range(AERO_LOADS):
        w.est_load[i] += w.est_slope[i] * (wind - w.est_memory[MEMO_WIND])
    w.est_memory[MEMO_WIND] = wind
    w.est_memory[MEMO_LOST] += elapsed
    if abs(mismatch) < LARGEST_MISMATCH:
        w.est_memory[MEMO_LOST] = 0.0


def read_unevenness(t: EstimatorTables, w: EstimatorWork, signals: Reals) -> None:
    """How unevenly the wind loads the rotor, which the model leaves out. Blade 1 is up at azimuth 0."""
    turns = min(max(signals[IN_AZIMUTH] * TURNS_PER_RADIAN, -1.0e9), 1.0e9)
    turns -= float(int(turns))
    if turns < 0.0:
        turns += 1.0
    cell = min(int(turns * float(AZIMUTH_CELLS)), AZIMUTH_CELLS - 1)
    across = turns * float(AZIMUTH_CELLS) - float(cell)
    cosine = (1.0 - across) * t.est_circle[2 * cell] + across * t.est_circle[2 * cell + 2]
    sine = (1.0 - across) * t.est_circle[2 * cell + 1] + across * t.est_circle[2 * cell + 3]
    second = signals[IN_OUT_OF_PLANE + 1]
    third = signals[IN_OUT_OF_PLANE + 2]
    along = t.est_flap_per_moment * (signals[IN_OUT_OF_PLANE] - 0.5 * (second + third))
    athwart = t.est_flap_per_moment * HALF_ROOT_3 * (second - third)
    w.est_cue[CUE_TILT] = along * cosine - athwart * sine
    w.est_cue[CUE_YAW] = along * sine + athwart * cosine
    w.est_cue[CUE_SPREAD] = along * along + athwart * athwart


def follow_wind(t: EstimatorTables, w: EstimatorWork, elapsed: float) -> None:
    """The wind's own filter, by the trapezoidal rule, and the cues that rest on the past."""
    wind = w.est_memory[MEMO_WIND] + w.estimate[OUT_TOWER_RATE]
    flow = max(w.est_memory[MEMO_FILTERED_WIND], LEAST_FLOW)
    induced = t.est_wake_per_thrust * w.est_load[AERO_THRUST] / flow
    passed = elapsed * flow / t.est_wake_length
    gain = min(elapsed / (t.est_wind_lag + 0.5 * elapsed), 1.0)
    least = 1.0
    if w.est_memory[MEMO_AGE] > START_SECONDS:  # a young filter is the mean of what it has seen
        least = elapsed / (w.est_memory[MEMO_AGE] - START_SECONDS + elapsed)
    if w.est_memory[MEMO_AGE] <= START_SECONDS:
        gain = 1.0
    w.est_memory[MEMO_FILTERED_WIND] += gain * (
        0.5 * (wind + w.est_memory[MEMO_FREE_WIND]) - w.est_memory[MEMO_FILTERED_WIND]
    )
    w.est_memory[MEMO_FREE_WIND] = wind
    w.est_memory[MEMO_PITCH] += gain * (w.est_column[KF_PITCH] - w.est_memory[MEMO_PITCH])
    w.est_memory[MEMO_FAST_WAKE] += max(passed / (FAST_WAKE + passed), least) * (induced - w.est_memory[MEMO_FAST_WAKE])
    w.est_memory[MEMO_SLOW_WAKE] += max(passed / (SLOW_WAKE + passed), least) * (induced - w.est_memory[MEMO_SLOW_WAKE])

    w.est_cue[CUE_WIND_LEAD] = wind - w.est_memory[MEMO_FILTERED_WIND]
    w.est_cue[CUE_PITCH_LEAD] = w.est_column[KF_PITCH] - w.est_memory[MEMO_PITCH]
    for i in range(CUES_SMOOTHED):
        w.est_cue[CUES_SMOOTHED + i] += gain * (w.est_cue[i] - w.est_cue[CUES_SMOOTHED + i])
    w.est_cue[CUE_FAST_WAKE] += gain * (induced - w.est_memory[MEMO_FAST_WAKE] - w.est_cue[CUE_FAST_WAKE])
    w.est_cue[CUE_SLOW_WAKE] += gain * (induced - w.est_memory[MEMO_SLOW_WAKE] - w.est_cue[CUE_SLOW_WAKE])
    lasting = max(elapsed / LASTING_SECONDS, least)
    w.est_cue[CUE_LASTING_MISMATCH] += lasting * (
        w.est_cue[CUES_SMOOTHED + CUE_MISMATCH] - w.est_cue[CUE_LASTING_MISMATCH]
    )
    w.est_cue[CUE_TOWER_RATE] = w.estimate[OUT_TOWER_RATE]
    w.est_cue[CUE_ACCELERATION] = w.est_column[FED_ACCELERATION]
    w.est_cue[CUE_FLAP_LAG] = w.est_column[KF_FLAP] - w.est_load[AERO_FLAP_LOAD]
    w.est_cue[CUE_FLAP_RATE] = w.est_column[KF_FLAP_RATE]
    w.est_cue[CUE_SURPLUS] = t.est_torque_as_flap * (w.est_column[KF_TORQUE] - w.est_column[FED_TORQUE])
    w.est_cue[CUE_OVERSPEED] = max(w.est_column[KF_SPEED] - t.est_rated_speed, 0.0)
    w.est_cue[CUE_ONE] = 1.0
    # A blade that sheds its load does not mirror one that takes it up.
    flap = w.est_load[AERO_FLAP] / t.est_flap_stiffness + w.est_cue[CUE_FLAP_LAG]
    w.est_cue[CUE_FEATHERING] = max(w.est_cue[CUE_PITCH_LEAD], 0.0)
    w.est_cue[CUE_UNLOADED] = min(flap - t.est_light_flap, 0.0)


def weigh_cues(t: EstimatorTables, w: EstimatorWork) -> None:
    """The calibration: what to add to the filtered wind, the tower's deflection, the flap mode and its rate."""
    position = (w.est_memory[MEMO_FILTERED_WIND] - t.est_first_node) * t.est_nodes_per_wind
    position = min(max(position, 0.0), float(t.est_nodes - 1))
    node = min(int(position), t.est_nodes - 2)
    across = position - float(node)
    for i in range(FIXES):
        w.est_fix[i] = 0.0
    for k in range(CUES):
        high = across * w.est_cue[k]
        low = w.est_cue[k] - high
        first = (node * CUES + k) * FIXES
        for i in range(FIXES):
            w.est_fix[i] += t.est_weights[first + i] * low + t.est_weights[first + CUES * FIXES + i] * high
    for i in range(FIXES):
        w.est_fix[i] = min(max(w.est_fix[i], -t.est_largest_fix[i]), t.est_largest_fix[i])


def follow_tower(t: EstimatorTables, w: EstimatorWork, elapsed: float) -> None:
    """Integrate the acceleration, and pull the result towards the deflection that balances the forces."""
    acceleration = w.est_column[FED_ACCELERATION]
    before = w.est_memory[MEMO_ACCELERATION]
    w.est_memory[MEMO_ACCELERATION] = acceleration
    w.estimate[OUT_TOWER] += elapsed * (w.estimate[OUT_TOWER_RATE] + elapsed * (2.0 * before + acceleration) / 6.0)
    w.estimate[OUT_TOWER_RATE] += 0.5 * elapsed * (before + acceleration)
    w.est_memory[MEMO_STATIC_TOWER] = (
        t.est_tower_per_thrust * w.est_load[AERO_THRUST]
        + t.est_tower_weight
        + t.est_tower_drag * w.est_memory[MEMO_WIND] * w.est_memory[MEMO_WIND]
        + t.est_tower_per_flap * (w.est_cue[CUE_FLAP_LAG] + w.est_memory[MEMO_HELD_BACK])
        - t.est_tower_inertia * acceleration
    )
    miss = elapsed * (w.est_memory[MEMO_STATIC_TOWER] + w.est_fix[FIX_TOWER] - w.estimate[OUT_TOWER])
    # The error's poles are about those of (s^2 + 1.4 c s + c^2) (s + b), for the crossover c.
    crossover = max(TOWER_CROSSOVER, TOWER_START / (w.est_memory[MEMO_AGE] + 2.0 * START_SECONDS))
    slow = BIAS_SHARE * TOWER_CROSSOVER
    w.estimate[OUT_TOWER] += (1.4 * crossover + slow) * miss
    w.estimate[OUT_TOWER_RATE] += (crossover + 1.4 * slow) * crossover * miss
    if w.est_memory[MEMO_AGE] > 3.0 * START_SECONDS:
        w.est_memory[MEMO_BIAS] -= crossover * crossover * slow * miss


def report_estimate(t: EstimatorTables, w: EstimatorWork) -> None:
    """A blade mode is its static deflection under the tables' load, plus what the filter saw beyond that."""
    cosine = w.est_memory[MEMO_COSINE]
    spin = w.est_column[KF_SPEED] * w.est_column[KF_SPEED]
    force = w.est_load[AERO_FLAP] + cosine * t.est_flap_weight
    static = force / (t.est_flap_stiffness + t.est_flap_stiffening * spin)
    into_mode = 1.0 / max(cosine, LEAST_COSINE)
    surplus = w.est_column[KF_TORQUE] - w.est_column[FED_TORQUE]
    edge_load = w.est_load[AERO_EDGE] + t.est_edge_inertia * (cosine - t.est_reference_cosine) * surplus
    w.estimate[OUT_SPEED] = w.est_column[KF_SPEED]
    w.estimate[OUT_FLAP] = static + into_mode * w.est_cue[CUE_FLAP_LAG] + w.est_fix[FIX_FLAP]
    w.estimate[OUT_FLAP_RATE] = into_mode * w.est_column[KF_FLAP_RATE] + w.est_fix[FIX_FLAP_RATE]
    w.estimate[OUT_TORSION] = w.est_memory[MEMO_TORSION_GAIN] * w.est_column[KF_TORSION]
    w.estimate[OUT_TORSION_RATE] = w.est_memory[MEMO_TORSION_GAIN] * w.est_column[KF_TORSION_RATE]
    w.estimate[OUT_EDGE] = edge_load + w.est_column[KF_EDGE] - w.est_column[KF_EDGE_LOAD]
    w.estimate[OUT_EDGE_RATE] = w.est_column[KF_EDGE_RATE]
    w.estimate[OUT_PITCH] = w.est_column[KF_PITCH]
    w.estimate[OUT_FILTERED_WIND] = w.est_memory[MEMO_FILTERED_WIND] + w.est_fix[FIX_WIND]
    w.estimate[OUT_WIND] = w.est_memory[MEMO_FREE_WIND] + w.est_fix[FIX_WIND]


def advance_estimate(t: EstimatorTables, w: EstimatorWork, signals: Reals, elapsed: float) -> None:
    """Take in a sample of finite signals, `elapsed` seconds after the last: above 0 and at most LONGEST_STEP."""
    w.est_memory[MEMO_AGE] += elapsed
    feed_filter(t, w, signals)
    advance_filter(t, w, elapsed)
    look_up_loads(t, w)
    find_wind(t, w, elapsed)
    read_unevenness(t, w, signals)
    follow_wind(t, w, elapsed)
    weigh_cues(t, w)
    follow_tower(t, w, elapsed)
    report_estimate(t, w)
    if w.est_memory[MEMO_LOST] > LOST_SECONDS:
        restart_search(t, w)


def start_estimate(t: EstimatorTables, w: EstimatorWork, signals: Reals) -> None:
    """Forget the past. The estimate means little until SETTLING_SECONDS later."""
    for i in range(OUT_SIZE):
        w.estimate[i] = 0.0
    for i in range(MEMO_SIZE):
        w.est_memory[i] = 0.0
    for i in range(KF_STATES):
        w.est_column[i] = 0.0
    for i in range(CUES):
        w.est_cue[i] = 0.0
    for i in range(FIXES):
        w.est_fix[i] = 0.0
    w.est_memory[MEMO_TORQUE] = signals[IN_TORQUE]
    feed_filter(t, w, signals)
    w.est_column[KF_SPEED] = signals[IN_ROTOR_SPEED]
    w.est_column[KF_PITCH] = signals[IN_PITCH]
    w.est_column[KF_TORQUE] = w.est_column[FED_SHAFT]
    w.est_column[KF_FLAP] = w.est_column[FED_FLAP]
    w.est_column[KF_FLAP_LOAD] = w.est_column[FED_FLAP]
    w.est_memory[MEMO_WIND] = LEAST_WIND
    look_up_loads(t, w)
    restart_search(t, w)
    report_estimate(t, w)


STEP_FUNCTIONS = (
    feed_filter,
    advance_filter,
    look_up_loads,
    restart_search,
    find_wind,
    read_unevenness,
    follow_wind,
    weigh_cues,
    follow_tower,
    report_estimate,
    advance_estimate,
    start_estimate,
)
