"""A certificate's supervisor as JSON or C."""

from __future__ import annotations

import hashlib
import json
from typing import Any

from polymodels.errors import InputError
from polymodels.polynomial import Polynomial
from safety.certificate import Certificate, Claim
from safety.supervisor.build import UNITS, build_supervisor
from safety.supervisor.c_source import c_source
from safety.supervisor.runtime import Supervisor
from safety.supervisor.stored import to_json

FORMAT, VERSION = "featherline-supervisor", 1
SUFFIXES = {"json": ".json", "c": ".c"}
FORMATS = tuple(SUFFIXES)
MEANINGS = {
    "all-time": "From a state with answer 0, a run that keeps to the assumptions never meets an unsafe set.",
    "in-domain": "From a state with answer 0, a run that keeps to the assumptions meets no unsafe set while it stays "
    "in the domain. It may leave the domain, and nothing is proved from then on.",
}
TURBINE_MEANING = (
    "A shutdown that starts at a state with answer 0 keeps the model within the limits until feather, if the wind "
    "keeps to the assumptions of a band that accepts the state. Sampling, trigger delay, sensor error and model "
    "error are not covered."
)


def certificate_hash(certificate: Certificate) -> str:
    """The SHA-256 of the certificate's file, as Featherline writes it."""
    return hashlib.sha256((json.dumps(certificate, separators=(",", ":")) + "\n").encode()).hexdigest()


def export_text(certificate: Certificate, format: str) -> str:
    """The supervisor of a certificate that the caller has already checked, in one of FORMATS."""
    if format not in FORMATS:
        raise InputError(f"unknown export format {format!r}: choose from {', '.join(FORMATS)}")
    supervisor = build_supervisor(certificate)
    summary = _summary(certificate, supervisor)
    if format == "c":
        return c_source(supervisor, summary)
    document = {"format": FORMAT, "version": VERSION, **summary, **to_json(supervisor)}
    lines = (f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _summary(certificate: Certificate, supervisor: Supervisor) -> dict[str, Any]:
    turbine = certificate.get("turbine")
    summary: dict[str, Any] = {
        "certificate_sha256": certificate_hash(certificate),
        "meaning": TURBINE_MEANING if turbine else MEANINGS[supervisor.scope],
    }
    if turbine:
        summary["limits"] = [f"{name} {limit} {UNITS[name]}" for name, limit in turbine["limits"].items()]
    summary["claims"] = [
        {
            "assumptions": _shutdown_assumptions(claim, turbine) if turbine else _assumptions(claim["problem"]),
            "ellipsoid": _ellipsoid(claim, bool(turbine)),
        }
        for claim in certificate["claims"]
    ]
    return summary


def _ellipsoid(claim: Claim, has_units: bool) -> dict[str, Any] | None:
    envelope = claim.get("envelope")
    if not isinstance(envelope, dict):
        return None
    return envelope | {"units": [UNITS[name] for name in envelope["states"]]} if has_units else envelope


def _shutdown_assumptions(claim: Claim, turbine: dict[str, Any]) -> list[str]:
    wind, pitch = claim["wind"], turbine["pitch"]
    return [
        f"At the trigger the wind estimate is within {wind['half_width']} m/s of {wind['center']} m/s.",
        f"The filtered wind v obeys v' = (U - v) / {wind['time_constant']} s, where U is the rotor wind; "
        f"at the trigger it is within {wind['estimate_error']} m/s of the estimate.",
        f"U stays within {wind['excursion']} m/s of {wind['center']} m/s.",
        f"Over the first t seconds the integral of (U - v)^2 is at most {wind['energy']} + {wind['power']} t (m^2/s).",
        f"From the trigger the generator gives no torque, and the blades pitch at {pitch['rate_deg_per_s']} deg/s "
        f"to {pitch['feather_deg']} deg.",
    ]


def _assumptions(problem: dict[str, Any]) -> list[str]:
    lines = [
        f"{name} {behaviour} in [{'-inf' if low is None else low}, {'inf' if high is None else high}]."
        for kind, behaviour in (("parameters", "is constant,"), ("disturbances", "stays"))
        for name, (low, high) in problem[kind].items()
    ]
    lines += [
        f"Over the next t of time the integral of ({Polynomial.from_json(e['signal'])})^2 is at most "
        f"{e['bound']} + {e['power']} t."
        for e in problem["energy"].values()
    ]
    for at, location in problem["locations"].items():
        lines += [f"In {at}, {Polynomial.from_json(g)} >= 0 ({name})." for name, g in location["assume"].items()]
    return lines
