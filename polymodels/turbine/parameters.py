"""The turbine file: parameters, limits and assumptions. SI units, except keys that end in `_deg`."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import tomli_w
from pydantic import Field, ValidationError, model_validator

from polymodels.errors import InputError
from polymodels.files import read_toml
from polymodels.turbine.allowance_settings import BLADES, Allowance, inherited_allowance
from polymodels.turbine.band_tables import Operation, WindSettings
from polymodels.turbine.estimator_settings import EstimatorSettings
from polymodels.turbine.pitch_ramp import PitchRamp as PitchRamp
from polymodels.turbine.pitch_ramp import Rate
from polymodels.turbine.sections import PITCH_RANGE_DEG as PITCH_RANGE_DEG
from polymodels.turbine.sections import Axis, NonNegative, Number, Pitch, Positive, Section

BUILT_IN = "nrel5mw"
DATA = Path(__file__).parent / "data"
COEFFICIENTS = ("thrust", "torque", "flap", "edge")
LAGS = ("lag_s", "torque_lag_s", "wake_lag_s", "wake_torque_gain", "wake_flap_gain")
MAX_REPORTED_ERRORS = 5

Table = tuple[tuple[Annotated[int, Field(ge=-(10**15), le=10**15)] | Number, ...], ...]


class Limits(Section):
    """Bounds on the magnitude of each output. A rigid shaft's file gives `shaft_torque`, and `torsion` follows.

    `flap` and `lead_lag` are on the mean over the blades; the two `blade_` keys are on the worst one.
    """

    STORED_IF_USED = tuple(BLADES.values())

    rotor_speed: Positive
    tower: Positive
    flap: Positive
    lead_lag: Positive
    torsion: Positive
    shaft_torque: Positive | None = None
    blade_flap: Positive | None = None
    blade_lead_lag: Positive | None = None

    def _left_out(self) -> set[str]:
        return super()._left_out() | {"shaft_torque" if self.shaft_torque is None else "torsion"}


class Proof(Section):
    design_radius: Positive | None = None
    sector_deg: float = Field(default=3.0, strict=True, ge=0.2, le=90)


class Control(Section):
    """Normal operation, on the low-speed side. The least pitch is scheduled on wind (peak shaving)."""

    STORED_IF_USED = ("pitch_rate_deg_per_s",)

    rated_speed: float = Field(strict=True, ge=0.1, le=50)
    min_speed: Positive
    rated_torque: Positive
    tip_speed_ratio: Positive
    min_pitch_wind: Axis
    min_pitch_deg: tuple[Pitch, ...]
    pitch_rate_deg_per_s: Rate | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_same_length("min_pitch_wind", "min_pitch_deg")
        if self.min_speed > self.rated_speed:
            raise ValueError("min_speed exceeds rated_speed")
        return self


class Rotor(Section):
    radius: Positive
    inertia: Positive
    cone_deg: Number
    tilt_deg: Number
    twist_deg: Number
    reference_pitch_deg: Pitch


class Drivetrain(Section):
    """A `rigid` shaft does not twist. Its torque, over `stiffness`, takes the place of torsion in the model.

    A flexible shaft's mode has `frequency_share` of its frequency at each of `pitch_deg`, as the blades turn.
    """

    STORED_IF_USED = ("rigid", "pitch_deg", "frequency_share")

    gear_ratio: Positive
    generator_inertia: Positive
    stiffness: Positive
    damping: NonNegative
    rigid: bool = Field(default=False, strict=True)
    pitch_deg: Axis = (0.0,)
    frequency_share: tuple[Annotated[float, Field(strict=True, ge=0.3, le=1)], ...] = (1.0,)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_same_length("pitch_deg", "frequency_share")
        if self.frequency_share[0] != 1:
            raise ValueError("frequency_share must start at 1, for the pitches of normal operation")
        return self


class Tower(Section):
    """The mode is per metre of the top's motion. `own_share` of that is the tower's bending, the rest its base's."""

    STORED_IF_USED = ("own_share",)

    mass: Positive
    stiffness: Positive
    damping: NonNegative
    thrust_lever: Positive
    weight_load: Number
    wind_load: Number
    own_share: float = Field(default=1.0, strict=True, ge=0.01, le=1)


class BladeMode(Section):
    """One collective mode: sums over all blades, per unit of tip deflection."""

    mass: Positive
    stiffness: Positive
    damping: NonNegative
    centrifugal_stiffness: NonNegative
    translation_mass: NonNegative
    rotation_moment: NonNegative


class FlapDamping(Section):
    """Aerodynamic force per unit of flap rate, along a typical shutdown."""

    pitch_deg: Axis
    on_flap: tuple[NonNegative, ...]
    on_tower: tuple[Number, ...]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._require_same_length("pitch_deg", "on_flap", "on_tower")
        return self


class Aerodynamics(Section):
    """Corrections applied to the coefficient tables. The lags act in a shutdown alone: see `lags`."""

    STORED_IF_USED = LAGS

    air_density: Positive
    pitch_offset_deg: float = Field(default=0.0, strict=True, ge=-5, le=5)
    thrust_factor: Positive = 1.0
    torque_factor: Positive = 1.0
    flap_factor: Positive = 1.0
    edge_factor: Positive = 1.0
    lag_s: float = Field(default=0.0, strict=True, ge=0, le=2)
    torque_lag_s: float = Field(default=0.0, strict=True, ge=0, le=2)
    wake_lag_s: NonNegative = 0.0
    wake_torque_gain: float = Field(default=0.0, strict=True, ge=-0.5, le=0.5)
    wake_flap_gain: float = Field(default=0.0, strict=True, ge=-2, le=2)


class Coefficients(Section):
    """Load coefficients in multiples of `unit`: a row per inflow angle, a column per pitch."""

    unit: Positive
    inflow_deg: Axis
    pitch_deg: Axis
    thrust: Table
    torque: Table
    flap: Table
    edge: Table

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name, (low, high) in (("inflow_deg", (-180, 180)), ("pitch_deg", PITCH_RANGE_DEG)):
            axis = getattr(self, name)
            if axis[0] > low or axis[-1] < high:
                raise ValueError(f"{name} must reach from {low} to {high}")
        self._require_same_length("inflow_deg", *COEFFICIENTS)
        for name in COEFFICIENTS:
            for number, row in enumerate(getattr(self, name), 1):
                if len(row) != len(self.pitch_deg):
                    raise ValueError(f"row {number} of {name} needs one entry for each of pitch_deg")
        return self


class Turbine(Section):
    STORED_IF_USED = ("allowance", "estimator")

    format: Literal["featherline-turbine"]
    version: Literal[1]
    name: str = Field(min_length=1, max_length=200)
    limits: Limits
    allowance: Allowance = Allowance()
    pitch: PitchRamp
    proof: Proof = Proof()
    control: Control
    rotor: Rotor
    drivetrain: Drivetrain
    tower: Tower
    flap_mode: BladeMode
    edge_mode: BladeMode
    flap_damping: FlapDamping
    aerodynamics: Aerodynamics
    wind: WindSettings
    operation: Operation | None = None
    estimator: EstimatorSettings | None = Field(default=None, repr=False)
    coefficients: Coefficients = Field(repr=False)

    @model_validator(mode="before")
    @classmethod
    def _torque_limit_as_torsion(cls, content: Any) -> Any:
        limits, shaft = (content.get(key) if isinstance(content, dict) else None for key in ("limits", "drivetrain"))
        if not (isinstance(limits, dict) and isinstance(shaft, dict)):
            return content
        if shaft.get("rigid") is not True:
            if "shaft_torque" in limits:
                raise ValueError("limits.shaft_torque: needs drivetrain.rigid = true; a flexible shaft has torsion")
            return content
        if "shaft_torque" not in limits or "torsion" in limits:
            raise ValueError("limits.shaft_torque: a rigid shaft needs this limit, in N m, in place of limits.torsion")
        try:
            torsion = limits["shaft_torque"] / shaft["stiffness"]
        except (KeyError, TypeError, ArithmeticError):
            torsion = 1.0  # the key at fault is named next
        return content | {"limits": limits | {"torsion": torsion}}

    @model_validator(mode="after")
    def _masses_are_positive_definite(self) -> Self:
        if self.flap_mode.translation_mass**2 >= self.flap_mode.mass * self.tower.mass:
            raise ValueError("flap_mode.translation_mass squared must be below flap_mode.mass * tower.mass")
        if self.edge_mode.rotation_moment**2 >= self.edge_mode.mass * self.rotor.inertia:
            raise ValueError("edge_mode.rotation_moment squared must be below edge_mode.mass * rotor.inertia")
        if self.drivetrain.rigid and self.flap_mode.rotation_moment**2 >= self.flap_mode.mass * self.rotor.inertia:
            raise ValueError("flap_mode.rotation_moment squared must be below flap_mode.mass * rotor.inertia")
        return self

    @model_validator(mode="after")
    def _allowance_suits_the_limits(self) -> Self:
        for key in BLADES.values():
            if getattr(self.limits, key) is not None and getattr(self.allowance, key) is None:
                raise ValueError(
                    f"limits.{key}: needs allowance.{key}, how far one blade goes beyond the model's mean; "
                    "import-turbine sizes it from shutdown logs"
                )
        given, unused = ("shaft_torque", "torsion") if self.drivetrain.rigid else ("torsion", "shaft_torque")
        if any(getattr(self.allowance, unused)):
            raise ValueError(f"allowance.{unused}: this shaft's limit is on {given}, and so is its allowance")
        return self

    @property
    def operating_pitch_rate(self) -> float:
        """The top pitch rate of normal operation, in rad/s: as given, or else the shutdown's fastest."""
        given = self.control.pitch_rate_deg_per_s
        return self.pitch.fastest if given is None else math.radians(given)


def load_turbine(path: str | Path | None = None) -> Turbine:
    """Read a turbine file, or the built-in NREL 5-MW."""
    if path is None:
        return parse_turbine(built_in_tables(), BUILT_IN)
    content = read_toml(path)
    if "extends" in content:
        base = content.pop("extends")
        if base != BUILT_IN:
            raise InputError(f'{path}: extends: the only built-in turbine is "{BUILT_IN}"')
        content = merged(built_in_tables(), content)
    return parse_turbine(content, str(path))


def parse_turbine(content: dict[str, Any], source: str) -> Turbine:
    """Validate a turbine's tables; `source` names them in error messages."""
    try:
        return Turbine.model_validate(content)
    except ValidationError as error:
        causes = {"extra_forbidden": "unknown key", "missing": "missing"}
        faults = [
            ".".join(map(str, fault["loc"]))
            + (": " if fault["loc"] else "")
            + causes.get(fault["type"], fault["msg"].removeprefix("Value error, "))
            for fault in error.errors()[:MAX_REPORTED_ERRORS]
        ]
        more = error.error_count() - len(faults)
        raise InputError(f"{source}: {'; '.join(faults)}" + (f"; and {more} more" if more else "")) from None


def override(turbine: Turbine, changes: dict[str, Any]) -> Turbine:
    """The turbine with some keys replaced, as in `{"limits": {"tower": 1.0}}`, validated afresh."""
    return parse_turbine(merged(turbine.model_dump(), changes), turbine.name)


def dump_turbine(turbine: Turbine) -> str:
    """The text of a self-contained turbine file."""
    content = turbine.model_dump(mode="json", exclude_none=True)
    coefficients = content.pop("coefficients")
    return f"{tomli_w.dumps(content)}\n{dump_coefficients(coefficients)}"


def dump_coefficients(coefficients: dict[str, Any]) -> str:
    """The `[coefficients]` table with a row on each line; tomli_w would give a line to each number."""
    lines = ["[coefficients]"]
    for key, value in coefficients.items():
        if key in COEFFICIENTS:
            lines += [f"{key} = [", *(json.dumps(row, separators=(",", ":")) + "," for row in value), "]"]
        else:
            lines.append(f"{key} = {json.dumps(value)}")
    return "\n".join(lines) + "\n"


def built_in_tables() -> dict[str, Any]:
    content = read_toml(DATA / f"{BUILT_IN}.toml")
    content["coefficients"] = json.loads((DATA / f"{BUILT_IN}_aero.json").read_text(encoding="utf-8"))
    return content | read_toml(DATA / f"{BUILT_IN}_operation.toml") | read_toml(DATA / f"{BUILT_IN}_estimator.toml")


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """A valid turbine's tables, with changes that may not be."""
    result = _merged(base, changes)
    if "allowance" in base and isinstance(own := changes.get("allowance", {}), dict):
        result["allowance"] = _merged(inherited_allowance(base, result, own), own)
    if isinstance(own := changes.get("estimator"), dict) and own.get("model_fingerprint"):
        result["estimator"] = own  # its bound is for its own calibration, or for none
    return result


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """Tables merge key by key; anything else, lists included, is replaced whole."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = _merged(base[key], value) if both_tables else value
    if "shaft_torque" in changes and "torsion" not in changes:
        result.pop("torsion", None)  # the one limit replaces the other
    return result
