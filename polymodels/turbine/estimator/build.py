"""An estimator's tables, from the turbine file alone."""

import numpy as np
from numpy.typing import ArrayLike

from polymodels.turbine.estimator import loads
from polymodels.turbine.estimator import tables as at
from polymodels.turbine.estimator.bound import settings_of
from polymodels.turbine.estimator.kalman import filter_table
from polymodels.turbine.estimator.tables import EstimatorTables
from polymodels.turbine.estimator_settings import CORRECTED, Corrections, EstimatorSettings, Moments
from polymodels.turbine.model import MEASURED, TORSION, Array, TableModel

# Puts rated operation a third of the way along the table's axis of wind / flow, whose cells are then about 1 m/s.
_FLOW_PER_TIP_SPEED = 0.3
# The root moment is about this many times as steep in wind as torque is, so the two then count alike.
_MOMENT_PER_TORQUE = 2.5
_LEAST_SLOPE = 0.02  # of the slope at rated wind
_LIGHT_FLAP = 0.016  # of the radius: a quarter of the NREL 5-MW's flap at rated wind
_STRONGEST_TABULATED_WIND = 30.0  # m/s; loads scale with flow^2, so any point on a ray within the model's grid serves


def estimator_tables(model: TableModel, settings: EstimatorSettings | None = None) -> EstimatorTables:
    """With the turbine's own calibration, unless other `settings` are given."""
    turbine = model.turbine
    settings = settings or settings_of(turbine)
    moments, rotor, tower, flap = settings.moments, turbine.rotor, turbine.tower, turbine.flap_mode
    flap_per_moment, rated = 1 / loads.moment_per_flap(turbine, moments), rated_wind(model)
    pitch = np.linspace(model.pitch_grid[0], model.pitch_grid[-1], at.PITCH_CELLS + 1)
    azimuth = np.linspace(0, 2 * np.pi, at.AZIMUTH_CELLS + 1)
    aero = _aero_table(model, moments, pitch)
    (weight, _), (resting, _) = loads.body_force(turbine, flap), loads.body_moment(turbine, moments)
    torque_as_flap = _MOMENT_PER_TORQUE * flap_per_moment
    corrections = settings.corrections or default_corrections(model)
    by_pitch = [*loads.blade_turn(turbine, pitch), _attached_wind(model, aero), _torsion_gain(model, pitch)]
    return EstimatorTables(
        est_filter=_single(filter_table(model)),
        est_aero=_single(aero),
        est_turn=_single(np.column_stack(by_pitch)),
        est_circle=_single(np.column_stack([np.cos(azimuth), np.sin(azimuth)]).round(12)),
        est_first_pitch=float(pitch[0]),
        est_cells_per_radian=float(1 / (pitch[1] - pitch[0])),
        est_flow_per_speed=_FLOW_PER_TIP_SPEED * rotor.radius,
        est_rated_speed=turbine.control.rated_speed,
        est_wind_lag=turbine.wind.time_constant,
        est_gear_ratio=turbine.drivetrain.gear_ratio,
        est_shaft_per_moment=1 / moments.torque_share,
        est_flap_per_moment=flap_per_moment,
        est_flap_offset=resting * flap_per_moment,
        est_torque_as_flap=torque_as_flap,
        est_least_slope=_LEAST_SLOPE * torque_as_flap * 3 * turbine.control.rated_torque / rated,
        est_flap_stiffness=flap.stiffness,
        est_flap_stiffening=flap.centrifugal_stiffness,
        est_flap_weight=weight,
        est_flap_inertia=flap.rotation_moment / model.inertia / loads.rated_flap_stiffness(turbine),
        est_edge_inertia=turbine.edge_mode.rotation_moment / model.inertia / model.edge_stiffness,
        est_reference_cosine=float(loads.blade_turn(turbine, np.radians(rotor.reference_pitch_deg))[0]),
        est_tower_per_thrust=tower.thrust_lever / tower.stiffness,
        est_tower_weight=tower.weight_load / tower.stiffness,
        est_tower_drag=tower.wind_load / tower.stiffness,
        est_tower_inertia=(tower.mass - flap.translation_mass**2 / flap.mass) / tower.stiffness,
        est_tower_per_flap=loads.shear_per_flap(turbine) / tower.stiffness,
        est_wake_per_thrust=1 / (2 * turbine.aerodynamics.air_density * np.pi * rotor.radius**2),
        est_wake_length=rotor.radius,
        est_light_flap=_LIGHT_FLAP * rotor.radius,
        est_nodes=len(corrections.tower),
        est_first_node=corrections.first_wind,
        est_nodes_per_wind=1 / corrections.wind_step,
        est_weights=_single(np.stack([corrections.weights(name) for name in CORRECTED], axis=-1)),
        est_largest_fix=_single(corrections.largest),
    )


def default_corrections(model: TableModel) -> Corrections:
    """Without a calibration, the filtered wind makes up for the Kalman filter's lag and for a late wake.

    The three weights are fitted to OpenFAST's runs of the NREL 5-MW, where they halve the largest error.
    """
    tip_speed, rated = model.turbine.control.rated_speed * model.turbine.rotor.radius, rated_wind(model)
    weights = np.zeros((at.FIXES, 2, at.CUES))
    weights[at.FIX_WIND][:, [at.CUE_WIND_LEAD, at.CUE_PITCH_LEAD, at.CUE_SLOW_WAKE]] = 0.2, -0.235 * tip_speed, -1.2
    by_name = dict(zip(CORRECTED, weights.tolist(), strict=True))
    return Corrections.model_validate(by_name | {"first_wind": rated, "wind_step": 1, "largest": (rated / 3, 0, 0, 0)})


def rated_wind(model: TableModel) -> float:
    """The least wind that gives rated torque at rated speed, or failing that the most torque."""
    control, winds = model.turbine.control, np.arange(3, _STRONGEST_TABULATED_WIND, 0.1)
    pitch = np.radians(np.interp(winds, control.min_pitch_wind, control.min_pitch_deg))
    torque = model.running.loads_at(control.rated_speed, winds, pitch)[:, 0]
    return round(float(winds[np.argmax(np.minimum(torque, control.rated_torque))]), 1)


def _aero_table(model: TableModel, moments: Moments, pitch: Array) -> Array:
    turbine, ratio = model.turbine, np.linspace(0, 1, at.RATIO_CELLS + 1)[:, None]
    per_speed = _FLOW_PER_TIP_SPEED * turbine.rotor.radius
    flow = 1 / np.maximum(ratio / _STRONGEST_TABULATED_WIND, (1 - ratio) / (per_speed * turbine.control.rated_speed))
    speed, (cosine, sine) = (1 - ratio) * flow / per_speed, loads.blade_turn(turbine, pitch)
    air = loads.aerodynamic_loads(model, speed, ratio * flow, pitch)
    thrust, torque, flap, edge = air
    moment = loads.aerodynamic_moment(turbine, moments, air, pitch) + loads.body_moment(turbine, moments)[1] * speed**2
    moment /= loads.moment_per_flap(turbine, moments)
    flap = flap + cosine * loads.body_force(turbine, turbine.flap_mode)[1] * speed**2
    edge = edge + sine * loads.body_force(turbine, turbine.edge_mode)[1] * speed**2
    static_edge = edge / model.edge_stiffness
    if turbine.drivetrain.rigid:
        carried = np.interp(pitch, model.pitch_grid, model.edge_per_flap)
        static_edge -= carried * flap / loads.rated_flap_stiffness(turbine)
    return np.stack([torque, moment, thrust, flap, static_edge], axis=-1) / flow[..., None] ** 2


def _attached_wind(model: TableModel, aero: Array) -> Array:
    """At each pitch, the wind per speed of the first node above all those at which the air brakes the rotor."""
    braking = aero[:-1, :, at.AERO_TORQUE] <= 0
    row = np.minimum((braking * np.arange(at.RATIO_CELLS)[:, None]).max(axis=0) + 1, at.RATIO_CELLS - 1)
    return np.asarray(_FLOW_PER_TIP_SPEED * model.turbine.rotor.radius * row / (at.RATIO_CELLS - row))


def _torsion_gain(model: TableModel, pitch: Array) -> Array:
    """The filter has the drivetrain of the reference pitch. Where the mode is softer, a twist is more of its state."""
    per_twist = model.from_measured[:, TORSION, MEASURED.index("torsion")]
    reference = np.interp(np.radians(model.turbine.rotor.reference_pitch_deg), model.pitch_grid, per_twist)
    return np.asarray(np.interp(pitch, model.pitch_grid, per_twist) / reference)


def _single(values: ArrayLike) -> Array:
    """Flat, and rounded to single precision, which halves an export. Not every PLC reads a tiny literal."""
    flat = np.ravel(values)
    return np.where(np.abs(flat) < 1e-30, 0, flat).astype(np.float32).astype(np.float64)
