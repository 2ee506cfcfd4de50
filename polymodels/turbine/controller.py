"""The NREL 5-MW baseline controller, tuned for any table model by the same design rules."""

import math
from typing import NamedTuple

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.compiling import cached_njit
from polymodels.turbine.model import EDGE, EDGE_RATE, SPEED, TORSION, TORSION_RATE, Array, TableModel

# The filter, the loop's frequency and damping, and the torque law's figures follow the NREL 5-MW baseline controller.
FILTER_CORNER = 2 * math.pi * 0.25  # rad/s
LOOP_FREQUENCY, LOOP_DAMPING = 0.6, 0.7  # rad/s and ratio, of the speed loop
# A loop faster than these shares of their frequencies takes damping from the tower and the drivetrain.
LOOP_SHARE_OF_TOWER, LOOP_SHARE_OF_DRIVETRAIN = 0.3, 0.06
SCHEDULE_LAG = 5.0  # s, of the wind that sets the least pitch
TORQUE_RATE, GREATEST_TORQUE = 0.35, 1.1  # per second, and at most, in rated torques
SLIP, TRANSITION_END = 0.1, 0.99  # of region 2 1/2, in rated speeds
REGION_3_PITCH = math.radians(1)  # this far above the least pitch, the generator holds rated power
_START_UP = (0.95, 1.05)  # region 1 1/2, in least speeds
_DESIGN_WINDS = np.arange(4.0, 25.5, 0.5)
_PITCH_STEP = math.radians(1)
FILTERED_SPEED, FILTERED_WIND, INTEGRAL, PITCH, TORQUE = range(5)  # the controller's memory


class Controller(NamedTuple):
    """Speeds and torques are on the low-speed side. Gains are divided by 1 + pitch / doubling_pitch."""

    rated_speed: float
    rated_torque: float
    torque_speeds: Array
    torques: Array
    proportional: float
    integral: float
    doubling_pitch: float
    schedule_winds: Array
    least_pitches: Array
    pitch_rate: float
    feather: float


def tower_frequency(model: TableModel) -> float:
    """In rad/s, with rigid blades."""
    return math.sqrt(model.turbine.tower.stiffness / model.turbine.tower.mass)


def drivetrain_frequency(model: TableModel) -> float:
    """The slower in-plane mode, in rad/s. On a rigid shaft it is the blades' alone."""
    rate, position = (EDGE_RATE, EDGE) if model.turbine.drivetrain.rigid else (TORSION_RATE, TORSION)
    return math.sqrt(-model.linear[0, rate, position])


def design_controller(model: TableModel) -> Controller:
    """Gains that make the rigid rotor's speed error a second-order system, at every pitch."""
    control, ramp = model.turbine.control, model.turbine.pitch
    at_zero, slope = _pitch_sensitivity(model)
    frequency = min(
        LOOP_FREQUENCY,
        LOOP_SHARE_OF_TOWER * tower_frequency(model),
        LOOP_SHARE_OF_DRIVETRAIN * drivetrain_frequency(model),
    )
    return Controller(
        control.rated_speed,
        control.rated_torque,
        *_torque_law(model),
        2 * LOOP_DAMPING * frequency * model.inertia / at_zero,
        frequency**2 * model.inertia / at_zero,
        at_zero / slope,
        np.array(control.min_pitch_wind, float),
        np.radians(control.min_pitch_deg),
        model.turbine.operating_pitch_rate,
        ramp.feather,
    )


def _pitch_sensitivity(model: TableModel) -> tuple[float, float]:
    """The torque lost per radian of pitch above rated wind, as a straight line in pitch."""
    points = []
    for wind in _DESIGN_WINDS:
        x, pitch, torque = model.steady_state(wind)
        if torque >= 0.999 * model.turbine.control.rated_torque:
            below, above = model.running.loads_at(x[SPEED], wind, [pitch - _PITCH_STEP, pitch + _PITCH_STEP])[:, 0]
            points.append((pitch, (below - above) / (2 * _PITCH_STEP)))
    if len(points) < 3:
        raise InputError(f"{model.turbine.name}: the rotor does not reach control.rated_torque by 24 m/s")
    pitches, losses = np.transpose(points)
    slope, at_zero = np.polyfit(pitches, losses, 1)
    # Near its best pitch a rotor hardly responds, which would ask for unbounded gains.
    return max(float(at_zero), 0.15 * losses.max()), max(float(slope), 1e-6 * losses.max())


def _torque_law(model: TableModel) -> tuple[Array, Array]:
    """Torque over speed below rated: start-up, the best tip-speed ratio, then a steep line to rated power."""
    control = model.turbine.control
    speeds = np.linspace(0, TRANSITION_END * control.rated_speed, 400)
    middle = (control.min_speed + control.rated_speed) / 2
    wind = middle * model.turbine.rotor.radius / control.tip_speed_ratio
    pitch = math.radians(np.interp(wind, control.min_pitch_wind, control.min_pitch_deg))
    tracking = model.running.loads_at(middle, wind, pitch)[0] * (speeds / middle) ** 2
    tracking *= np.interp(speeds, np.multiply(_START_UP, control.min_speed), [0, 1])
    top = control.rated_torque / TRANSITION_END
    transition = top * (speeds / speeds[-1] * (1 + SLIP) - 1) / SLIP
    return speeds, np.clip(np.maximum(tracking, transition), 0, top)


@cached_njit()
def control_step(controller: Controller, memory: Array, speed: float, wind: float, dt: float) -> None:
    """Advance `memory` by one step; its PITCH and TORQUE are then the commands."""
    memory[FILTERED_SPEED] += (1 - math.exp(-dt * FILTER_CORNER)) * (speed - memory[FILTERED_SPEED])
    memory[FILTERED_WIND] += (1 - math.exp(-dt / SCHEDULE_LAG)) * (wind - memory[FILTERED_WIND])
    filtered, pitch = memory[FILTERED_SPEED], memory[PITCH]
    least = float(np.interp(memory[FILTERED_WIND], controller.schedule_winds, controller.least_pitches))

    rated = controller.rated_torque
    if filtered >= controller.torque_speeds[-1] or pitch >= least + REGION_3_PITCH:
        torque = rated * min(controller.rated_speed / max(filtered, 1e-6), GREATEST_TORQUE)
    else:
        torque = float(np.interp(filtered, controller.torque_speeds, controller.torques))
    most = TORQUE_RATE * rated * dt
    memory[TORQUE] += min(max(torque - memory[TORQUE], -most), most)

    error = (filtered - controller.rated_speed) / (1 + max(pitch, 0.0) / controller.doubling_pitch)
    memory[INTEGRAL] = min(max(memory[INTEGRAL] + controller.integral * error * dt, least), controller.feather)
    command = min(max(controller.proportional * error + memory[INTEGRAL], least), controller.feather)
    most = controller.pitch_rate * dt
    memory[PITCH] += min(max(command - pitch, -most), most)
