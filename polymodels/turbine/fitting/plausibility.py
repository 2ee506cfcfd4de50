"""A last look at an imported turbine: a few figures that an engineer knows, each with the range of real turbines.

The ranges scale with the rotor's radius R. They are round figures, about three times either side of the reference
turbines of 2.8 to 15 MW, so they catch a wrong column, unit or exponent and not a subtle fault.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.controller import drivetrain_frequency
from polymodels.turbine.model import STEADY_WIND_RANGE, TableModel

REFUSED_BEYOND = 2.0  # the factor by which a figure may leave its usual range, with a warning
_PREFIXED = {"kg": ("t", 1e3), "W": ("MW", 1e6)}


@dataclass(frozen=True)
class Figure:
    """In SI units. `keys` are where the deck sets it."""

    name: str
    value: float
    unit: str
    usual: tuple[float, float]
    keys: str

    def within(self, factor: float = 1.0) -> bool:
        return self.usual[0] / factor <= self.value <= self.usual[1] * factor

    @property
    def text(self) -> str:
        unit, size = _PREFIXED.get(self.unit, (self.unit, 1.0))
        text = f"{self.name.replace('_', ' ')} {self.value / size:.4g} {unit}".rstrip()
        low, high = (end / size for end in self.usual)
        return text if self.within() else f"{text}, UNUSUAL: expected {low:.2g} to {high:.2g}; check {self.keys}"


def structural_figures(
    tables: Mapping[str, Any], masses: Mapping[str, float], control: Mapping[str, Any]
) -> list[Figure]:
    """What needs no aerodynamics, so that a misread deck is refused before those are worked out."""
    radius, inertia, shaft = tables["rotor"]["radius"], tables["rotor"]["inertia"], tables["drivetrain"]
    speed = control["rated_speed"]

    def scaled(low: float, high: float, power: int) -> tuple[float, float]:
        return low * radius**power, high * radius**power

    def hertz(table: str) -> float:
        return math.sqrt(max(tables[table]["stiffness"], 0) / tables[table]["mass"]) / math.tau

    generator = shaft["generator_inertia"] * shaft["gear_ratio"] ** 2
    rated = "the rated speed and torque, and GBRatio"
    return [
        Figure("rotor_radius", radius, "m", (4, 200), "TipRad"),
        Figure("blade_mass", masses["blade"], "kg", scaled(1.3, 14, 2), "BMassDen and AdjBlMs"),
        Figure("tower_top_mass", masses["top"], "kg", scaled(15, 250, 2), "NacMass, HubMass and YawBrMass"),
        Figure("tower_mass", masses["tower"], "kg", scaled(15, 450, 2), "TMassDen and AdjTwMa"),
        Figure("rotor_inertia", inertia, "kg m^2", scaled(0.5, 8, 4), "BMassDen and HubIner"),
        Figure("generator_inertia", generator, "kg m^2", (1e-3 * inertia, 5 * inertia), "GenIner and GBRatio"),
        Figure("tower_frequency", hertz("tower"), "Hz", scaled(6, 80, -1), "TwFAStif, TwFAM1Sh and TowerHt"),
        Figure("flap_frequency", hertz("flap_mode"), "Hz", scaled(15, 150, -1), "FlpStff and BldFl1Sh"),
        Figure("edge_frequency", hertz("edge_mode"), "Hz", scaled(20, 220, -1), "EdgStff and BldEdgSh"),
        Figure("air_density", tables["aerodynamics"]["air_density"], "kg/m^3", (0.9, 1.45), "AirDens"),
        Figure("tip_speed", speed * radius, "m/s", (50, 120), "the rated speed and GBRatio"),
        Figure("rated_shaft_power", speed * control["rated_torque"], "W", scaled(300, 3000, 2), rated),
    ]


def model_figures(model: TableModel) -> list[Figure]:
    turbine = model.turbine
    winds = np.arange(*STEADY_WIND_RANGE, 0.1)
    reached = (wind for wind in winds if model.steady_state(wind)[2] >= 0.999 * turbine.control.rated_torque)
    usual = (15 / turbine.rotor.radius, 600 / turbine.rotor.radius)
    shaft, frequency = turbine.drivetrain, drivetrain_frequency(model)
    damping = Figure("shaft_damping_ratio", shaft.damping * frequency / (2 * shaft.stiffness), "", (0, 0.5), "DTTorDmp")
    return [
        Figure("drivetrain_frequency", frequency / math.tau, "Hz", usual, "DTTorSpr and GenIner"),
        *([] if shaft.rigid else [damping]),
        Figure("tip_speed_ratio", turbine.control.tip_speed_ratio, "", (5, 13), "VS_TSRopt"),
        Figure("rated_wind", float(next(reached, math.inf)), "m/s", (7, 16), "the polars, BlChord and BlTwist"),
    ]


def require_plausible(figures: Iterable[Figure], deck: Path) -> None:
    if wild := [figure.text for figure in figures if not figure.within(REFUSED_BEYOND)]:
        raise InputError(f"{deck}: this is no plausible turbine: {'. '.join(wild[:3])}")
