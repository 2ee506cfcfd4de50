"""Steady blade-element momentum theory, smooth in all four quadrants of wind and rotor speed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]

POLAR_ANGLES = np.radians(np.linspace(-180, 180, 1441))
_ITERATIONS = 150
_RELAXATION = 0.25


@dataclass(frozen=True)
class Blade:
    """Aerodynamic stations from root to tip. Polars have a row per station, over POLAR_ANGLES."""

    count: int
    radius: Array
    chord: Array
    twist: Array
    lift: Array
    drag: Array


def section_loads(blade: Blade, speed: ArrayLike, wind: ArrayLike, pitch: ArrayLike) -> tuple[Array, Array]:
    """Downwind and driving force per length of one blade, per air density; stations on the last axis.

    The induced velocities relax from zero, as a real wake does. Unlike a root search on induction
    factors, this stays finite at zero wind or speed and does not hop between branches near stall.
    """
    speed, wind, pitch = (np.asarray(a, float)[..., None] for a in np.broadcast_arrays(speed, wind, pitch))
    sweep = speed * blade.radius
    solidity = blade.count * blade.chord / (2 * np.pi * blade.radius)
    axial, swirl = np.zeros_like(sweep), np.zeros_like(sweep)
    for _ in range(_ITERATIONS):
        through, across = wind - axial, sweep + swirl
        relative = np.hypot(through, across) + 1e-12
        attack = np.arctan2(through, across) - blade.twist - pitch
        circulation = solidity * relative * _look_up(blade.lift, attack) / 4
        flow = _prandtl_loss(blade, np.abs(through) / relative) * _mass_flow_speed(wind, axial)
        # Roughly the slope of the imbalance, which makes each step a damped Newton step.
        step = _RELAXATION / (flow + np.abs(axial) + 2 * solidity * relative)
        axial += step * (circulation * across - flow * axial)
        swirl += step * (circulation * through - flow * swirl)
    lift, drag = _look_up(blade.lift, attack), _look_up(blade.drag, attack)
    scale = blade.chord * relative / 2
    return scale * (lift * across + drag * through), scale * (lift * through - drag * across)


def _mass_flow_speed(wind: Array, induced: Array) -> Array:
    """|wind - induced| at light loading; follows Glauert's empirical curve in the turbulent wake."""
    square = induced * induced
    return np.sqrt((wind - induced) ** 2 + square * square / (2 * (square + wind * wind) + 1e-24))


def _prandtl_loss(blade: Blade, inflow_sine: Array) -> Array:
    root, tip = blade.radius[0], blade.radius[-1]
    decay = blade.count / 2 / np.maximum(inflow_sine, 1e-2)
    at_tip = np.arccos(np.exp(-decay * (tip - blade.radius) / blade.radius))
    at_root = np.arccos(np.exp(-decay * (blade.radius - root) / root))
    # The floor keeps the end stations, where the factor vanishes, well posed.
    return np.maximum(at_tip * at_root * (2 / np.pi) ** 2, 0.05)


def _look_up(polars: Array, attack: Array) -> Array:
    intervals = len(POLAR_ANGLES) - 1
    position = (attack + np.pi) * (intervals / (2 * np.pi))
    below = np.floor(position)
    index = below.astype(np.intp) % intervals + np.arange(len(polars)) * len(POLAR_ANGLES)
    low = polars.take(index)
    return low + (position - below) * (polars.take(index + 1) - low)
