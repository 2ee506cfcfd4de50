"""The switches of a deck that change the turbine, and that the model does not follow."""

import math

import numpy as np

from polymodels.turbine.fitting.openfast.control import Controllers
from polymodels.turbine.fitting.openfast.deck import Deck
from polymodels.turbine.fitting.openfast.input_file import InputFile
from polymodels.turbine.fitting.openfast.shutdown import FEATHER_DEG, takes_place
from polymodels.turbine.model import GRAVITY

# Each table maps keys to what the model does instead, if they are on (or, for _OFF, off).
_MAIN = {
    "CompSeaSt CompHydro": "waves, currents and the water's added mass are not modelled",
    "CompMooring": "moorings are not modelled",
    "CompIce": "ice loads are not modelled",
    "CompSoil": "the soil is rigid",
}
_ELASTODYN = {
    "FlapDOF2 TwFADOF2 TwSSDOF1 TwSSDOF2 YawDOF": "second modes, side-to-side motion and yaw are not modelled",
    "PitchDOF": "the pitch drive has no dynamics",
}
_ELASTODYN_OFF = {
    "FlapDOF1 EdgeDOF TwFADOF1": "the model keeps these modes flexible, with the deck's properties",
    "GenDOF": "the model's rotor speed is free",
}
_AERODYN = {
    "NacelleDrag": "the nacelle has no drag",
    "AIDrag TIDrag": "drag does not slow the flow through the rotor",
    "TFinAero": "there is no tail fin",
    "Buoyancy": "nothing is buoyant",
}
_AERODYN_OFF = {"TipLoss HubLoss TanInd": "the model's loads have tip loss, hub loss and swirl"}
_SERVODYN = {
    "NumBStC NumNStC NumTStC NumSStC CompNTMD CompTTMD": "structural controls, such as mass dampers, are not modelled",
    "HSSBrMode": "the model has no brake",
    "YCMode": "the rotor always faces the wind",
    "AfCmode": "flaps and other flow control stay at rest",
    "CCmode": "cable control is not modelled",
}
_ROSCO = {
    "PA_Mode": "the pitch actuator has no lag",
    "PF_Mode": "pitch faults are not modelled",
    "PRC_Mode": "power-reference control is not modelled, so rated speed and torque are the full ones",
    "IPC_ControlMode AWC_Mode": "the blades pitch together",
    "Y_ControlMode": "the rotor always faces the wind",
    "Fl_Mode TD_Mode": "pitch does not answer the tower's motion",
    "TRA_Mode Twr_Mode": "no rotor speed is avoided",
    "Flp_Mode": "flaps stay at rest",
    "OL_Mode Ext_Mode ZMQ_Mode": "commands from a file or another program are not modelled",
    "CC_Mode StC_Mode": "cable and structural controls are not modelled",
    "SU_Mode": "start-up is not modelled",
    "SD_Mode": "the model's torque drops at once, not at SD_MaxTorqueRate, and ROSCO's triggers are not modelled",
}
_PITCH_ELSEWHERE: dict[float, str] = {3: "a user's routine", 4: "Simulink or LabVIEW"}
_NOTABLE = 0.01  # the share of gravity, or of the blade's length, from which a difference is listed
_POWER_GAP = 0.15  # between VS_RtPwr and rated speed times torque, which the generator's losses part by some 5%


def left_out(deck: Deck, controllers: Controllers) -> list[str]:
    """A line for each: the keys, then what the model does instead."""
    lines = [*deck.left_out, *_switched(deck.main, _MAIN), *_of_structure(deck), *_of_aerodynamics(deck)]
    if controllers.servodyn:
        lines += _of_servodyn(deck, controllers.servodyn)
    if controllers.rosco:
        lines += _of_rosco(controllers.rosco)
    return lines


def _switched(file: InputFile, table: dict[str, str], on: bool = True) -> list[str]:
    lines = []
    for keys, instead in table.items():
        if found := [key for key in keys.split() if key in file and file.is_on(key) == on]:
            lines.append(f"{', '.join(found)} {'on' if on else 'off'}: {instead}")
    return lines


def _yawed(file: InputFile, *keys: str) -> list[str]:
    return [f"{key} = {file.number(key):g}: the rotor always faces the wind" for key in keys if file.is_on(key)]


def _of_structure(deck: Deck) -> list[str]:
    file, blades = deck.elastodyn, deck.structure["NumBl"]
    lines = _switched(file, _ELASTODYN) + _switched(file, _ELASTODYN_OFF, on=False) + _yawed(file, "NacYaw", "PtfmYaw")
    if deck.main.number("CompElast") == 2:
        lines.append("CompElast = 2: BeamDyn is not read; the blades are ElastoDyn's, which do not twist")
    for key, freedom in (("PtfmPitch", "PtfmPDOF"), ("PtfmRoll", "PtfmRDOF")):
        if file.is_on(key) and not file.is_on(freedom):
            lines.append(f"{key} = {file.number(key):g}: the model's tower stands upright")
    if blades == 2:
        lines += _switched(file, {"TeetDOF": "the rotor does not teeter"})
        lines.append("NumBl = 2: the wind's assumptions and the simulated turbulence are those of three blades")
    for key in ("PreCone", "TipMass"):
        if unequal := [
            f"{key}({n})" for n in range(2, blades + 1) if file.number(f"{key}({n})") != file.number(f"{key}(1)")
        ]:
            lines.append(f"{', '.join(unequal)}: {key}(1) stands for all blades")
    gravity = (deck.main if "Gravity" in deck.main else file).number("Gravity", GRAVITY)
    if abs(gravity / GRAVITY - 1) > _NOTABLE:
        lines.append(f"Gravity = {gravity:g}: the model's is {GRAVITY}")
    return lines


def _of_aerodynamics(deck: Deck) -> list[str]:
    file = deck.aerodyn
    lines = _switched(file, _AERODYN) + _switched(file, _AERODYN_OFF, on=False)
    steady = "the loads are those of steady blade-element momentum theory"
    if (wake := file.number("Wake_Mod", 1)) != 1:
        lines.append(f"Wake_Mod = {wake:g}: {steady}")
    # Version 4 made DBEMT_Mod and UA_Mod switches of their own, when it dropped AFAeroMod.
    if "AFAeroMod" not in file:
        lines += _switched(file, {"DBEMT_Mod UA_Mod": steady})
    elif file.number("AFAeroMod") != 1:
        lines.append(f"AFAeroMod = {file.text('AFAeroMod')}: {steady}")
    lines += _switched(file, {"TwrPotent TwrShadow": "the tower does not disturb the wind"})
    length = deck.stations["BlSpn"][-1]
    if curved := [key for key in ("BlCrvAC", "BlSwpAC") if np.abs(deck.stations[key]).max() > _NOTABLE * length]:
        lines.append(f"{', '.join(curved)}: the model's blades are straight, and deflect from their unloaded shape")
    return lines


def _of_servodyn(deck: Deck, servo: InputFile) -> list[str]:
    lines = _switched(servo, _SERVODYN) + _switched(servo, {"PCMode": "the model's pitch holds rated speed"}, on=False)
    if (mode := servo.number("PCMode", 0)) in _PITCH_ELSEWHERE:
        lines.append(f"PCMode = {mode:g}: {_PITCH_ELSEWHERE[mode]} sets the pitch, and is not read; check [pitch]")
    for n in range(1, deck.structure["NumBl"] + 1):
        if takes_place(deck.main, servo, f"TPitManS({n})") and (end := servo.number(f"BlPitchF({n})")) != FEATHER_DEG:
            lines.append(f"BlPitchF({n}) = {end:g}: this manoeuvre does not end at {FEATHER_DEG:g} deg; see [pitch]")
    if takes_place(deck.main, servo, "TYawManS"):
        lines.append("TYawManS: the rotor always faces the wind")
    return lines + _yawed(servo, "YawNeut")


def _of_rosco(rosco: InputFile) -> list[str]:
    regulated = {"PC_ControlMode VS_ControlMode": "the model's pitch and torque hold rated speed and power"}
    lines = _switched(rosco, _ROSCO) + _switched(rosco, regulated, on=False)
    if round(greatest := math.degrees(rosco.number("PC_MaxPit"))) > FEATHER_DEG:
        lines.append(f"PC_MaxPit = {greatest:.3g} deg: the model ends at {FEATHER_DEG:g} deg")
    power = rosco.number("PC_RefSpd") * rosco.number("VS_RtTq")
    if abs(rosco.number("VS_RtPwr", power) - power) > _POWER_GAP * power:
        lines.append(
            f"VS_RtPwr = {rosco.number('VS_RtPwr'):g}: the model's power is PC_RefSpd times VS_RtTq, {power:g}"
        )
    return lines
