"""The standard sensors: their noise, and their readings in a log or in a run of the model."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.integrate import cumulative_trapezoid

from polymodels.logs import STANDARD_SENSORS
from polymodels.turbine.estimator import loads
from polymodels.turbine.estimator.bound import settings_of
from polymodels.turbine.estimator_settings import Moments
from polymodels.turbine.model import (
    FLAP,
    GRAVITY,
    LOADS,
    MEASURED,
    SPEED,
    STATES,
    TORSION,
    TORSION_RATE,
    TOWER_RATE,
    Array,
    TableModel,
)

if TYPE_CHECKING:
    from polymodels.logs import Log

_RPM = math.pi / 30
# The standard deviation of each sensor's white noise, in SI units, in samples NOISE_SAMPLE_TIME apart.
NOISE = dict.fromkeys(STANDARD_SENSORS, 50e3) | {
    "pitch": math.radians(0.05),
    "rotor_speed": 0.02 * _RPM,
    "generator_speed": 0.5 * _RPM,
    "generator_torque": 200.0,
    "tower_acceleration": 0.01,
    "azimuth": 0.0,
}
NOISE_SAMPLE_TIME = 0.05


def logged_readings(log: "Log") -> Array:
    """A row of STANDARD_SENSORS for each of the log's samples."""
    log.load(STANDARD_SENSORS)
    return np.column_stack([log[name] for name in STANDARD_SENSORS])


def with_noise(readings: Array, sample_time: float, rng: np.random.Generator) -> Array:
    """Faster samples are noisier, so that their mean over NOISE_SAMPLE_TIME has NOISE. Slower ones have NOISE."""
    deviations = np.array(list(NOISE.values())) * math.sqrt(max(NOISE_SAMPLE_TIME / sample_time, 1))
    return readings + deviations * rng.standard_normal(readings.shape)


def drivetrain_rows(model: TableModel) -> Array:
    """At each node of pitch: rotor speed, generator speed and the shaft's torque, per unit of each state."""
    shaft, signals = model.turbine.drivetrain, np.linalg.inv(model.from_measured)
    rotor, generator = (signals[:, MEASURED.index(name)] for name in ("rotor_speed", "generator_speed"))
    torque = np.zeros((len(rotor), len(STATES)))
    torque[:, TORSION], torque[:, TORSION_RATE] = shaft.stiffness, shaft.damping
    torque *= signals[:, MEASURED.index("torsion"), [TORSION]]  # at high pitch, torsion is only a share of its state
    if shaft.rigid:  # `torsion` is the torque through a filter, whose lag this undoes
        generator, gauge = shaft.gear_ratio * rotor, model.linear[0, TORSION_RATE]
        torque[:, TORSION_RATE] = shaft.stiffness * gauge[TORSION_RATE] / gauge[TORSION]
    return np.stack([rotor, generator, torque], axis=1)


def sensor_readings(
    model: TableModel,
    time: Array,
    states: Array,
    pitch: Array,
    torque: Array,
    wind: Array,
    moments: Moments | None = None,
) -> Array:
    """What noiseless STANDARD_SENSORS read in a run before any shutdown. `torque` is on the low-speed side.

    The model has one collective blade, so the three differ only by their weight.
    """
    turbine, speed = model.turbine, states[:, SPEED]
    moments, mode = moments or settings_of(turbine).moments, turbine.flap_mode
    rotor_speed, generator_speed, shaft_torque = (
        _weighed(model, row, states, pitch) for row in drivetrain_rows(model).swapaxes(0, 1)
    )
    air = loads.aerodynamic_loads(model, speed, wind - states[:, TOWER_RATE], pitch)
    (weight, cone), (cosine, _) = loads.body_force(turbine, mode), loads.blade_turn(turbine, pitch)
    static = (air[2] + cosine * (weight + cone * speed**2)) / (mode.stiffness + mode.centrifugal_stiffness * speed**2)
    resting, spinning = loads.body_moment(turbine, moments)
    out_of_plane = (
        loads.aerodynamic_moment(turbine, moments, air, pitch)
        + resting
        + spinning * speed**2
        + loads.moment_per_flap(turbine, moments) * cosine * (states[:, FLAP] - static)
    )
    azimuth = cumulative_trapezoid(rotor_speed, time, initial=0) % math.tau
    blade_weight = GRAVITY * loads.first_mass_moment(turbine) / 3
    in_plane = [
        moments.torque_share * shaft_torque / 3 + blade_weight * np.sin(azimuth + math.tau * blade / 3)
        for blade in range(3)
    ]
    acceleration = _tower_acceleration(model.running, states, pitch, wind, torque)
    first = (pitch, rotor_speed, generator_speed, torque / turbine.drivetrain.gear_ratio, acceleration, azimuth)
    return np.column_stack([*first, *[out_of_plane / 3] * 3, *in_plane])


def _tower_acceleration(model: TableModel, states: Array, pitch: Array, wind: Array, torque: Array) -> Array:
    """One row of `model.derivative`, at a tenth of the cost."""
    table = model.loads[..., LOADS.index("tower_load")]
    (load,) = loads.interpolated(model, [table], states[:, SPEED], wind - states[:, TOWER_RATE], pitch)
    braking = np.interp(pitch, model.pitch_grid, model.generator_gain[:, TOWER_RATE]) * torque
    return _weighed(model, model.linear[:, TOWER_RATE], states, pitch) + load + braking


def _weighed(model: TableModel, row: Array, states: Array, pitch: Array) -> Array:
    """The states times a row that is tabulated over pitch."""
    used = np.flatnonzero(row.any(axis=0))
    return np.asarray(sum(np.interp(pitch, model.pitch_grid, row[:, k]) * states[:, k] for k in used))
