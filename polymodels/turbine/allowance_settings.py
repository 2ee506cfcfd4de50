"""The `[allowance]` table of a turbine file. `allowance` puts it to use."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from polymodels.turbine.band_tables import OUTPUTS, significant
from polymodels.turbine.sections import NonNegative, Section

BLADES = {"flap": "blade_flap", "lead_lag": "blade_lead_lag"}  # for a mean over the blades, the key of the worst one
# With any change to these, it is another model than the one that an allowance was measured on.
MODEL_TABLES = (
    *("rotor", "drivetrain", "tower", "flap_mode", "edge_mode"),
    *("flap_damping", "aerodynamics", "coefficients"),
)


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value, value
    if len(value) != 2:
        raise ValueError("give one number, or two as [below, above]")
    return value


def _one_line(text: str) -> str:
    line = " ".join(text.split())
    if not line.isprintable():
        raise ValueError("holds a character that cannot be printed")
    return line


Widths = Annotated[tuple[NonNegative, NonNegative], BeforeValidator(_pair)]


class Allowance(Section):
    """Under the keys of `[limits]`, and in their units: [below, above], or one number for both.

    A blade's is counted from the model's mean, so it holds the model's error too. `evidence` says what they rest on.
    """

    STORED_IF_USED = ("evidence", *OUTPUTS, "shaft_torque", *BLADES.values())

    evidence: Annotated[str, Field(max_length=2000), AfterValidator(_one_line)] = ""
    rotor_speed: Widths = (0.0, 0.0)
    tower: Widths = (0.0, 0.0)
    flap: Widths = (0.0, 0.0)
    lead_lag: Widths = (0.0, 0.0)
    torsion: Widths = (0.0, 0.0)
    shaft_torque: Widths = (0.0, 0.0)
    blade_flap: Widths | None = None
    blade_lead_lag: Widths | None = None

    @property
    def covers_the_model(self) -> bool:
        """Whether it allows for any error of the model's own outputs."""
        return any(any(getattr(self, key)) for key in (*OUTPUTS, "shaft_torque"))


def inherited_allowance(base: dict[str, Any], changed: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    """What a changed turbine takes from its base's `[allowance]`, before its `own` keys.

    The widths are about the model, so they stay whatever the limits become. The evidence stays only with the widths
    and the model that it was for.
    """
    allowance = dict(base["allowance"])
    if own or any(changed[table] != base[table] for table in MODEL_TABLES):
        allowance.pop("evidence", None)
    if "torsion" in allowance and isinstance(changed["limits"], dict) and "shaft_torque" in changed["limits"]:
        stiffness = base["drivetrain"]["stiffness"]
        allowance["shaft_torque"] = [significant(width * stiffness) for width in _pair(allowance.pop("torsion"))]
    return allowance
