"""The comment that opens each exported program."""

from __future__ import annotations

import json
import re
import textwrap
from collections.abc import Iterator

from polymodels.turbine.units import UNITS
from safety.supervisor.load import AnySupervisor
from safety.supervisor.runtime import Supervisor
from safety.supervisor.standard.runtime import StandardSupervisor

LONGEST_LABEL = 60  # so that it stays on its line
SETTING_UNITS = {"sample_time": "s", "trigger_delay": "s", "pitch_rate": "rad/s", "generator_torque": "N m"}
SENSOR_CONVENTIONS = (
    "The generator's speed and torque are on the high-speed side. Pitch is positive towards feather. The acceleration "
    "is the tower top's, positive downwind, without gravity. Azimuth is 0 when blade 1 points up, and grows as the "
    "rotor turns. The root moments are in a frame that does not pitch, with the blade's weight: OpenFAST's RootMyc "
    "and RootMxc."
)
ESTIMATE_CONVENTIONS = (
    "The estimates are the model's states. At a pitch where the turbine file's drivetrain.frequency_share is below 1, "
    "torsion is more than the shaft's twist: the twist, which the limit is on, is torsion times that share squared. "
    "The same holds for torsion_rate."
)


def heading(supervisor: AnySupervisor, forbidden: str) -> list[str]:
    """Lines of ASCII. Characters that match `forbidden` could end or extend a comment, so they are spelled out."""
    plain = (re.sub(f"[^ -~]|{forbidden}", lambda c: f"<U+{ord(c[0]):04X}>", text) for text in _texts(supervisor))
    return [line for text in plain for line in textwrap.wrap(text, 112, subsequent_indent="  ") or [""]]


def _texts(supervisor: AnySupervisor) -> Iterator[str]:
    statement, timing = supervisor.statement, supervisor.timing
    yield "Featherline supervisor"
    yield f"Label (free text, which nothing checks): {json.dumps(supervisor.name[:LONGEST_LABEL], ensure_ascii=False)}"
    yield f"Generated from the certificate with SHA-256 {supervisor.certificate_sha256}"
    yield f"Scope: {supervisor.scope}. {statement['meaning']}"
    if "limits" in statement:
        yield f"Limits: {', '.join(statement['limits'])}"
        yield "Settings: " + ", ".join(f"{key} {getattr(timing, key):g} {unit}" for key, unit in SETTING_UNITS.items())
    yield ""
    yield from _ideal_inputs(supervisor) if isinstance(supervisor, Supervisor) else _standard_inputs(supervisor)
    yield ""
    yield from (f"answer {k}: {name}" for k, name in enumerate(supervisor.causes))
    for k, claim in enumerate(statement["claims"], 1):
        yield ""
        yield f"Claim {k} assumes:" if claim["assumptions"] else f"Claim {k} has no assumption."
        yield from (f"- {line}" for line in claim["assumptions"])
        if claim["ellipsoid"]:
            yield "Its ellipsoid, (x - center)' matrix (x - center) <= 1, is a summary; the code tests the barriers."
            yield from (f"- {key}: {json.dumps(value)}" for key, value in claim["ellipsoid"].items())
    yield ""


def _ideal_inputs(supervisor: Supervisor) -> Iterator[str]:
    for k, (name, unit) in enumerate(zip(supervisor.inputs, supervisor.units, strict=True)):
        error = f", sensor error {supervisor.timing.sensor_error.get(name, 0):g}" * ("limits" in supervisor.statement)
        yield f"input[{k}]: {name} ({unit}){error}"
    yield from (f"location {k}: {name}" for k, name in enumerate(supervisor.locations))


def _standard_inputs(supervisor: StandardSupervisor) -> Iterator[str]:
    yield from (f"input[{k}]: {name} ({supervisor.units[k]})" for k, name in enumerate(supervisor.inputs))
    yield SENSOR_CONVENTIONS
    yield ""
    yield from (f"estimate[{k}]: {name} ({unit})" for k, (name, unit) in enumerate(estimate_units(supervisor).items()))
    yield ESTIMATE_CONVENTIONS
    yield ""
    yield "Its status is not armed (0), armed (1) or tripped (2)."
    yield from (f"- {line}" for line in supervisor.statement["sensors"])
    yield from (f"Note: {line}" for line in supervisor.notes)


def estimate_units(supervisor: StandardSupervisor) -> dict[str, str]:
    return {name: UNITS[name] for name in supervisor.estimates}
