"""The steady loads behind the root moments, shared by the estimator and by simulated sensors."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from polymodels.turbine.estimator_settings import Moments
from polymodels.turbine.model import GRAVITY, Array, TableModel
from polymodels.turbine.parameters import BladeMode, Turbine

_GYRATION_ARM = 0.52  # a blade's inertia over its first moment of mass, in radii, as for the NREL 5-MW


def aerodynamic_loads(model: TableModel, speed: ArrayLike, wind: ArrayLike, pitch: ArrayLike) -> list[Array]:
    """Thrust, torque, and the forces on the flap and edge modes of a running rotor, in the wind that it feels."""
    return interpolated(model, _tables(model.running), speed, wind, pitch)


def interpolated(
    model: TableModel, tables: list[Array], speed: ArrayLike, wind: ArrayLike, pitch: ArrayLike
) -> list[Array]:
    """Each of these tables over the model's grids, clamped to them."""
    grids = (model.speed_grid, model.wind_grid, model.pitch_grid)
    values = np.broadcast_arrays(speed, wind, pitch)
    places = np.array([(value - grid[0]) / (grid[1] - grid[0]) for grid, value in zip(grids, values, strict=True)])
    return [map_coordinates(table, places, order=1, mode="nearest") for table in tables]


@lru_cache(maxsize=1)
def _tables(model: TableModel) -> list[Array]:
    return model.aerodynamic_loads()


def blade_turn(turbine: Turbine, pitch: ArrayLike) -> tuple[Array, Array]:
    """The cosine and sine of the angle between the flap mode and the shaft."""
    angle = np.asarray(pitch) + np.radians(turbine.rotor.twist_deg)
    return np.cos(angle), np.sin(angle)


def moment_terms(turbine: Turbine, loads: list[Array], pitch: ArrayLike) -> tuple[Array, Array]:
    """What `thrust_arm` and `mode_arm` multiply."""
    (thrust, _, flap, edge), (cosine, sine) = loads, blade_turn(turbine, pitch)
    return turbine.rotor.radius * thrust, turbine.rotor.radius * (cosine * flap + sine * edge)


def aerodynamic_moment(turbine: Turbine, moments: Moments, loads: list[Array], pitch: ArrayLike) -> Array:
    of_thrust, of_modes = moment_terms(turbine, loads, pitch)
    return moments.thrust_arm * of_thrust + moments.mode_arm * of_modes


def first_mass_moment(turbine: Turbine) -> float:
    """Of the three blades about the shaft."""
    return turbine.rotor.inertia / (_GYRATION_ARM * turbine.rotor.radius)


def body_moment(turbine: Turbine, moments: Moments) -> tuple[float, float]:
    """Out of plane: the weight of the tilted rotor's blades, and the moment on the coned ones per speed^2."""
    tilt, cone = np.radians([turbine.rotor.tilt_deg, turbine.rotor.cone_deg])
    return (
        float(-first_mass_moment(turbine) * GRAVITY * np.sin(tilt)),
        float(moments.centrifugal - turbine.rotor.inertia * np.sin(cone)),
    )


def rated_flap_stiffness(turbine: Turbine) -> float:
    return turbine.flap_mode.stiffness + turbine.flap_mode.centrifugal_stiffness * turbine.control.rated_speed**2


def shear_per_flap(turbine: Turbine) -> float:
    """The force that a flap deflection beyond the static one passes to the hub."""
    mode, air = turbine.flap_mode, turbine.flap_damping
    on_flap, on_tower = (np.interp(0, air.pitch_deg, each) for each in (air.on_flap, air.on_tower))
    # The ratio of the hub's force to the mode's, from the air and from inertia, for motion at 1 rad/s.
    return float(abs(on_tower + mode.translation_mass) / (on_flap + mode.mass)) * rated_flap_stiffness(turbine)


def moment_per_flap(turbine: Turbine, moments: Moments) -> float:
    """And the root moment."""
    force = moments.thrust_arm * shear_per_flap(turbine) + moments.mode_arm * rated_flap_stiffness(turbine)
    return turbine.rotor.radius * force


def body_force(turbine: Turbine, mode: BladeMode) -> tuple[float, float]:
    """Downwind on a mode: weight on the tilted rotor, and the force on the coned blades per speed^2."""
    rotor = turbine.rotor
    return (
        float(-mode.translation_mass * GRAVITY * np.sin(np.radians(rotor.tilt_deg))),
        float(-mode.rotation_moment * np.sin(np.radians(rotor.cone_deg))),
    )
