"""What a supervisor's answer means, and what it assumes, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from polymodels.polynomial import Polynomial
from polymodels.turbine.units import UNITS
from safety.checking.matching import turbine_of
from safety.proofs.certificate import Certificate, Claim
from safety.supervisor.timing import Timing

if TYPE_CHECKING:
    from polymodels.turbine.parameters import Turbine

MEANINGS = {
    "all-time": "From a state with answer 0, a run that keeps to the assumptions never meets an unsafe set.",
    "in-domain": "From a state with answer 0, a run that keeps to the assumptions meets no unsafe set while it stays "
    "in the domain. It may leave the domain, and nothing is proved from then on.",
}
INSTANT_MEANING = (
    "A shutdown that starts at a state with answer 0 keeps the model within the limits until feather, if the wind "
    "keeps to the assumptions of a band that accepts the state. Sampling, trigger delay and sensor error are not "
    "covered."
)
AHEAD_MEANING = (
    "A shutdown that starts within {horizon:g} s of a sample with answer 0 keeps the model within the limits until "
    "feather, if the wind keeps to the assumptions of a band that accepts the sample, both from the sample to the "
    "trigger and from the trigger on, and sensors, pitch rate and generator torque keep to the settings."
)
ESTIMATED_MEANING = (
    "A shutdown that starts within {horizon:g} s of a sample with answer 0 and status armed keeps the model within "
    "the limits until feather, if the estimator's error is within its bound at that sample, the wind keeps to the "
    "assumptions of a band that accepts it, and pitch rate and generator torque keep to the settings. While the "
    "status is not armed, answer 0 promises nothing."
)
NO_ALLOWANCE = "Model error is not covered."
WITH_ALLOWANCE = (
    "The model keeps each limit with its allowance to spare. That a real turbine goes no further beyond the model than "
    "the allowance is assumed, not proved."
)


def statement(certificate: Certificate, scope: str, timing: Timing, estimated: bool = False) -> dict[str, Any]:
    """`estimated` is for standard sensors, where the estimator's error bound replaces the bands' `estimate_error`."""
    turbine = turbine_of(certificate) if "turbine" in certificate else None
    summary: dict[str, Any] = {"meaning": MEANINGS[scope]}
    if turbine:
        meaning = ESTIMATED_MEANING if estimated else INSTANT_MEANING if timing.is_instant else AHEAD_MEANING
        model_error = WITH_ALLOWANCE if turbine.allowance.covers_the_model else NO_ALLOWANCE
        summary["meaning"] = f"{meaning.format(horizon=timing.horizon)} {model_error}"
        summary["limits"] = [_limit(turbine, name, limit) for name, limit in turbine.limits.model_dump().items()]
    summary["claims"] = []
    for claim in certificate["claims"]:
        assumed = _shutdown_assumptions(claim, turbine, estimated) if turbine else _assumptions(claim["problem"])
        summary["claims"].append({"assumptions": assumed, "ellipsoid": _ellipsoid(claim, bool(turbine))})
    return summary


def _limit(turbine: Turbine, key: str, limit: float) -> str:
    from polymodels.turbine.allowance import widths_of

    below, above = widths_of(turbine, key) or (0, 0)
    allowance = f" (allowance {below:g} below and {above:g} above)" if below or above else ""
    return f"{key} {limit} {UNITS[key]}{allowance}"


def _ellipsoid(claim: Claim, has_units: bool) -> dict[str, Any] | None:
    envelope = claim.get("envelope")
    if not isinstance(envelope, dict):
        return None
    return envelope | {"units": [UNITS[name] for name in envelope["states"]]} if has_units else envelope


def _shutdown_assumptions(claim: Claim, turbine: Turbine, estimated: bool) -> list[str]:
    wind = claim["wind"]
    error = "the error bound" if estimated else f"{wind['estimate_error']} m/s"
    lines = [
        f"At the sample the wind estimate is within {wind['half_width']} m/s of {wind['center']} m/s.",
        f"The filtered wind v obeys v' = (U - v) / {wind['time_constant']} s, where U is the rotor wind; "
        f"at the sample it is within {error} of the estimate.",
        f"U stays within {wind['excursion']} m/s of {wind['center']} m/s.",
        f"Over the first t seconds the integral of (U - v)^2 is at most {wind['energy']} + {wind['power']} t (m^2/s).",
        f"From the trigger the generator gives no torque, and the blades pitch at {turbine.pitch.description}.",
    ]
    if turbine.limits.shaft_torque is not None:
        lines.append(f"The shaft is rigid: `torsion` is its torque divided by {turbine.drivetrain.stiffness} N m/rad.")
    return lines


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
        lines += [
            f"In {at}, a run is over as it leaves {Polynomial.from_json(location['domain'][face])} >= 0, and nothing "
            "is proved after that."
            for face in location["end"]
        ]
    return lines
