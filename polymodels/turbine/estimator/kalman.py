"""The steady-state Kalman filter of pitch, drivetrain and blades, for each length of step."""

from functools import lru_cache

import numpy as np
from scipy.linalg import expm, solve_discrete_are

from polymodels.turbine.estimator import loads
from polymodels.turbine.estimator import tables as at
from polymodels.turbine.estimator.sensors import NOISE, NOISE_SAMPLE_TIME, drivetrain_rows
from polymodels.turbine.estimator_settings import Moments
from polymodels.turbine.model import EDGE, EDGE_RATE, FLAP_RATE, LOADS, SPEED, TORSION, TORSION_RATE, Array, TableModel

# How far each unknown wanders in a second, by judgement. In OpenFAST's runs of the NREL 5-MW, half or twice as far
# in torque or flap changes the errors little.
TORQUE_WANDER = 0.3  # of rated torque
FLAP_WANDER, EDGE_WANDER = 0.015, 0.001  # of the radius, in static deflection
PITCH_RATE_WANDER = 0.08  # rad/s; the error from noise at 100 Hz then equals the lag as a runaway starts
# Of rated torque, as white noise. A step in torque falls anywhere between two samples, and rings a faster mode that the
# model damps away. From 0.1 to 0.3, the largest errors in torsion and its rate in those runs are about the least.
GENERATOR_DOUBT = 0.15
FLAP_DOUBT = 0.003  # of the radius: higher modes reach the root moment, and count as noise
EDGE_MEMORY = 1.0  # s; nothing measures the edges' static load, so the filter lets its guess fade

_IN_PLANE = [SPEED, TORSION, TORSION_RATE, EDGE, EDGE_RATE]  # the model's states that are the filter's first
_SENSORS = slice(at.FED_PITCH, at.FED_TORQUE)


@lru_cache(maxsize=1)
def filter_table(model: TableModel) -> Array:
    """By step, column and state. Each step predicts with the inputs held, and then corrects."""
    flow, sensing = _equations(model)
    wander, noise = _uncertainty(model, flow)
    states, steps = slice(at.KF_STATES), np.linspace(0, at.LONGEST_STEP, at.STEP_CELLS + 1)
    matrices = [np.eye(at.KF_STATES, at.KF_COLUMNS)]
    # The Riccati equation is solved in units of each state's own uncertainty, and of each sensor's noise.
    scale = np.sqrt(np.diag(_spread(flow[states, states], wander, at.LONGEST_STEP)))
    for step in steps[1:]:
        predict = expm(step * flow)[states]
        deviation = noise * np.sqrt(max(NOISE_SAMPLE_TIME / step, 1))
        seen = sensing * scale / deviation[:, None]
        spread = _spread(flow[states, states], wander, step) / np.outer(scale, scale)
        motion, unit = predict[:, states] * scale / scale[:, None], np.eye(len(noise))
        covariance = solve_discrete_are(motion.T, seen.T, spread, unit)
        gain = scale[:, None] * np.linalg.solve(seen @ covariance @ seen.T + unit, seen @ covariance).T / deviation
        matrix = predict - gain @ sensing @ predict
        matrix[:, _SENSORS] = gain
        matrices.append(matrix)
    return np.array(matrices).swapaxes(1, 2)


def _spread(flow: Array, wander: Array, step: float) -> Array:
    """The covariance that white noise, entering by the columns of `wander`, builds up in a step."""
    parts = 16
    whole, pushed = expm(flow * step / parts), expm(flow * step / parts / 2) @ wander
    total = np.zeros_like(flow)
    for _ in range(parts):
        total += pushed @ pushed.T * step / parts
        pushed = whole @ pushed
    return total


def _equations(model: TableModel) -> tuple[Array, Array]:
    """The derivative of each column, and what each sensor reads of the states; both at the reference pitch."""
    turbine = model.turbine
    node = int(np.argmin(np.abs(model.pitch_grid - np.radians(turbine.rotor.reference_pitch_deg))))
    cosine, _ = loads.blade_turn(turbine, model.pitch_grid[node])
    flow, first = np.zeros((at.KF_COLUMNS, at.KF_COLUMNS)), slice(len(_IN_PLANE))
    flow[first, first] = model.linear[node][np.ix_(_IN_PLANE, _IN_PLANE)]
    by_edge_load = model.gain[_IN_PLANE, LOADS.index("edge_load")]
    flow[first, at.KF_EDGE_LOAD] = by_edge_load
    flow[first, at.KF_TORQUE] = (
        model.gain[_IN_PLANE, LOADS.index("torque")] + by_edge_load * model.edge_per_torque[node]
    )
    flow[first, at.FED_TORQUE] = model.generator_gain[node, _IN_PLANE]
    flow[at.KF_EDGE_LOAD, at.KF_EDGE_LOAD] = -1 / EDGE_MEMORY

    mode, air = turbine.flap_mode, turbine.flap_damping
    square = loads.rated_flap_stiffness(turbine) / mode.mass
    damping = mode.damping + np.interp(turbine.rotor.reference_pitch_deg, air.pitch_deg, air.on_flap)
    flow[at.KF_FLAP, at.KF_FLAP_RATE] = flow[at.KF_PITCH, at.KF_PITCH_RATE] = 1
    flow[at.KF_FLAP_RATE, [at.KF_FLAP, at.KF_FLAP_LOAD]] = -square, square
    flow[at.KF_FLAP_RATE, at.KF_FLAP_RATE] = -damping / mode.mass
    flow[at.KF_FLAP_RATE, at.FED_ACCELERATION] = -mode.translation_mass * cosine**2 / mode.mass

    sensing, shaft = np.zeros((at.KF_COLUMNS, at.KF_STATES)), slice(at.FED_ROTOR_SPEED, at.FED_SHAFT + 1)
    rows = drivetrain_rows(model)[node]
    sensing[shaft, first], sensing[shaft, at.KF_FLAP_RATE] = rows[:, _IN_PLANE], rows[:, FLAP_RATE] / cosine
    sensing[at.FED_PITCH, at.KF_PITCH] = sensing[at.FED_FLAP, at.KF_FLAP] = 1
    return flow, sensing[_SENSORS]


def _uncertainty(model: TableModel, flow: Array) -> tuple[Array, Array]:
    """How white noise of unit strength drives the states, and each sensor's noise."""
    turbine = model.turbine
    torque, radius = turbine.control.rated_torque, turbine.rotor.radius
    wander = np.zeros((at.KF_STATES, 5))
    wander[[at.KF_TORQUE, at.KF_FLAP_LOAD, at.KF_EDGE_LOAD, at.KF_PITCH_RATE], range(4)] = (
        TORQUE_WANDER * torque,
        FLAP_WANDER * radius,
        EDGE_WANDER * radius,
        PITCH_RATE_WANDER,
    )
    doubt = np.hypot(GENERATOR_DOUBT * torque, NOISE["generator_torque"] * turbine.drivetrain.gear_ratio)
    wander[:, 4] = flow[: at.KF_STATES, at.FED_TORQUE] * doubt * np.sqrt(NOISE_SAMPLE_TIME)
    moment = np.sqrt(3) * NOISE["in_plane_moment_1"]
    flap = np.hypot(moment / loads.moment_per_flap(turbine, Moments()), FLAP_DOUBT * radius)
    return wander, np.array([NOISE["pitch"], NOISE["rotor_speed"], NOISE["generator_speed"], moment, flap])
