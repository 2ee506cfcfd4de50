"""The steady loads behind the root moments, shared by the estimator and by simulated sensors."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from polymodels.turbine.estimator_settings import Moments
from polymodels.turbine.model import GRAVITY, Array, TableModel
from polymodels.turbine.parameters import Turbine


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
    return model._aerodynamic_loads()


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


def rated_flap_stiffness(turbine: Turbine) -> float:
    return turbine.flap_mode.stiffness + turbine.flap_mode.centrifugal_stiffness * turbine.control.rated_speed**2


def shear_per_flap(turbine: Turbine) -> float:
    """The force that a flap deflection beyond the static one passes to the hub."""
    mode = turbine.flap_mode
    # Inertia would give translation_mass / mass, and the air, which acts further out, a sixth less.
    return 5 / 6 * mode.translation_mass / mode.mass * rated_flap_stiffness(turbine)


def moment_per_flap(turbine: Turbine, moments: Moments) -> float:
    """And the root moment."""
    force = moments.thrust_arm * shear_per_flap(turbine) + moments.mode_arm * rated_flap_stiffness(turbine)
    return turbine.rotor.radius * force


def flap_body_force(turbine: Turbine) -> tuple[float, float]:
    """Downwind on the flap mode: weight on the tilted rotor, and the force on the coned blades per speed^2."""
    mode, rotor = turbine.flap_mode, turbine.rotor
    return (
        float(-mode.translation_mass * GRAVITY * np.sin(np.radians(rotor.tilt_deg))),
        float(-mode.rotation_moment * np.sin(np.radians(rotor.cone_deg))),
    )
