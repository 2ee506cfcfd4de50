"""Normal operation's settings, from a deck's ServoDyn file and from the ROSCO input file that it names."""

import math
import os
from dataclasses import dataclass
from typing import Any

from polymodels.turbine.fitting.openfast.input_file import InputFile

_RPM = math.pi / 30
_SIMPLE_LAW, _LIBRARY = 1, 5  # values of VSContrl; PCMode has the second too
_ELSEWHERE = {0: "a generator of fixed speed", 3: "a user's routine", 4: "Simulink or LabVIEW"}


@dataclass(frozen=True)
class Controllers:
    """The controller's files, where the deck uses them. `sources` names them, or says why they give nothing."""

    servodyn: InputFile | None
    rosco: InputFile | None
    sources: list[str]


def read_controllers(main: InputFile) -> Controllers:
    if not main.count("CompServo", 0, 1):
        return Controllers(None, None, ["CompServo is 0, so the deck has no ServoDyn input"])
    if not os.path.exists(path := main.file("ServoFile")):
        return Controllers(None, None, [f"{path} does not exist"])
    servo = InputFile.read(path)
    sources, law = [path.name], servo.count("VSContrl", 0, _LIBRARY)
    if law in _ELSEWHERE:
        sources.append(f"VSContrl is {law}: torque is left to {_ELSEWHERE[law]}")
    if _LIBRARY not in (law, servo.number("PCMode")):
        return Controllers(servo, None, sources)
    if not os.path.isfile(path := servo.file("DLL_InFile")):
        return Controllers(servo, None, [*sources, f"{path} does not exist"])
    rosco = InputFile.read(path, title_lines=0)
    if not any(key in rosco for key in ("PC_RefSpd", "PC_ControlMode", "VS_ControlMode")):
        return Controllers(servo, None, [*sources, f"{path.name} is not a ROSCO input file"])
    if rosco.is_on("VS_FBP"):
        rosco.refuse("VS_FBP", "is on: the blades' pitch is fixed, and the model stops by pitching")
    return Controllers(servo, rosco, [*sources, path.name])


def deck_control(controllers: Controllers, gear_ratio: float, efficiency: float) -> dict[str, Any]:
    """The keys of `[control]` that the deck gives, but for the pitch rate. `efficiency` is the gearbox's share."""
    servo, rosco = controllers.servodyn, controllers.rosco
    found = _rosco(rosco) if rosco else {}
    if servo and servo.number("VSContrl") == _SIMPLE_LAW:
        found |= {"rated_speed": servo.positive("VS_RtGnSp") * _RPM, "rated_torque": servo.positive("VS_RtTq")}
    to_rotor = {"rated_speed": 1 / gear_ratio, "min_speed": 1 / gear_ratio, "rated_torque": gear_ratio / efficiency}
    return found | {key: found[key] * factor for key, factor in to_rotor.items() if key in found}


def _rosco(rosco: InputFile) -> dict[str, Any]:
    """Speeds and torque are on the high-speed side."""
    fine = max(rosco.number("PC_FinePit"), rosco.number("PC_MinPit", -math.inf))
    winds, pitches = [0.0], [fine]
    if rosco.is_on("PS_Mode"):
        winds, pitches = rosco.numbers("PS_WindSpeeds"), rosco.numbers("PS_BldPitchMin")
        if len(winds) != len(pitches):
            rosco.refuse("PS_BldPitchMin", "needs one value for each of PS_WindSpeeds")
    found = {
        "rated_speed": rosco.number("PC_RefSpd"),
        "min_speed": rosco.number("VS_MinOMSpd"),
        "rated_torque": rosco.number("VS_RtTq"),
        "tip_speed_ratio": rosco.number("VS_TSRopt", 0),
        "min_pitch_wind": winds,
        "min_pitch_deg": [math.degrees(max(pitch, fine)) for pitch in pitches],
    }
    return {key: value for key, value in found.items() if value}  # ROSCO leaves unused settings at zero
