"""The whole of `check`: the exact checker, then whether what it proved is what the reader has in mind."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polymodels.errors import InputError
from polymodels.polynomial import Rational, rational
from safety import checker
from safety.checker import Invalid
from safety.checking.fields import check_fields, is_about_gust
from safety.checking.matching import Match, require_match, turbine_of
from safety.checking.proving import check_claims
from safety.checking.source import CertificateSource as CertificateSource
from safety.checking.source import certificate_digest, source_name
from safety.checking.source import load_certificate as load_certificate
from safety.execution.workers import job_count
from safety.proofs.certificate import Certificate, Claim
from safety.results import CheckResult

if TYPE_CHECKING:
    from polymodels.system import System
    from polymodels.turbine.parameters import Turbine


@dataclass(frozen=True)
class _Accepted:
    match: Match | None  # with the file that was compared
    turbine: Turbine | None
    systems: list[tuple[System, list[str]]]  # for a problem: each with its notes


def _accept(
    certificate: Certificate, problem: str | Path | None, jobs: int | None, exact_fits: bool = False
) -> _Accepted:
    """Raises Invalid. The quick tests come first."""
    workers = job_count(jobs)
    checker.claims(certificate)
    check_fields(certificate)
    match = None if problem is None else require_match(certificate, problem)
    turbine = turbine_of(certificate) if "turbine" in certificate else None
    permit = certificate.get("permit")
    check_claims(certificate["claims"], turbine, workers, exact_fits, is_about_gust(certificate), permit)
    if is_about_gust(certificate):
        return _Accepted(match, turbine, [])
    if turbine is not None:
        from safety.checking.promises.turbine import require_substance

        require_substance(certificate["claims"], turbine)
        return _Accepted(match, turbine, [])
    from safety.checking.hollow import Hollow, claimed_systems, substance

    try:
        return _Accepted(match, None, [(each, substance(each)) for each in claimed_systems(certificate["claims"])])
    except Hollow as hollow:
        raise Invalid(f"its claim is hollow: {hollow.cause}") from None


def validate(
    source: CertificateSource, problem: str | Path | None = None, jobs: int | None = None, full: bool = False
) -> CheckResult:
    """`full` leaves no long list or expression of the statement cut short."""
    certificate = load_certificate(source)
    try:
        accepted = _accept(certificate, problem, jobs, exact_fits=problem is not None)
    except Invalid as failure:
        return CheckResult(False, str(failure))
    claims = certificate["claims"]
    if accepted.turbine is None:
        from safety.checking.promises.problem import problem_statement

        least = min((rational(claim["probability"]) for claim in claims if "probability" in claim), default=None)
        statement = problem_statement([system for system, _ in accepted.systems], least, full)
    elif is_about_gust(certificate):
        from safety.checking.promises.gust import gust_statement

        statement = gust_statement(claims, accepted.turbine, exact_fits=problem is not None)
    else:
        from safety.checking.promises.turbine import turbine_statement

        statement = turbine_statement(claims, accepted.turbine, exact_fits=problem is not None)
        if "permit" in certificate:
            from safety.checking.promises.permit import permit_statement

            statement |= permit_statement(certificate, accepted.turbine)
    notes = list(dict.fromkeys(note for _, each in accepted.systems for note in each))
    digest = certificate_digest(source if isinstance(source, dict) or Path(source).is_file() else certificate)
    statement |= {
        "Notes": notes,
        "Compared": [_compared(problem, accepted)],
        "SHA-256": [digest],
    }
    return CheckResult(
        True,
        claims=[_summary(claim, accepted) for claim in claims],
        statement={heading: lines for heading, lines in statement.items() if lines},
        notes=notes,
        compared=None if problem is None else str(problem),
        sha256=digest,
    )


def _compared(problem: str | Path | None, accepted: _Accepted) -> str:
    subject = "problem" if accepted.turbine is None else "turbine"
    if problem is None:
        return f"With no file, so nothing ties this to your own {subject}: give --problem FILE."
    if accepted.match is not None and (caveat := accepted.match.caveat(problem)):
        return f"With {caveat}"
    return f"With {problem}: it is about that {subject}."


def valid_certificate(source: CertificateSource) -> Certificate:
    """The certificate, or Invalid: nothing is built from one that has not been checked."""
    certificate = load_certificate(source)
    if is_about_gust(certificate):
        raise InputError(
            f"{source_name(source)} is about one load case, the extreme gust, and holds no envelope: only `check` "
            "takes it. Give the certificate.json that `envelope` wrote"
        )
    try:
        _accept(certificate, None, None)
    except Invalid as failure:
        raise Invalid(f"{source_name(source)} is invalid: {failure}") from None
    return certificate


def require_about(source: CertificateSource, problem: str | Path | None) -> list[str]:
    """Only the comparison with the file, for a caller that has the certificate checked by other means.

    It gives the notes that the caller must pass on, where the match is less than it seems.
    """
    if problem is None:
        return []
    try:
        caveat = require_match(load_certificate(source), problem).caveat(problem)
    except Invalid as failure:
        raise Invalid(f"{source_name(source)} is invalid: {failure}") from None
    return [f"the certificate was compared with {caveat}"] if caveat else []


def _rounded_down(value: Rational) -> float:
    near = float(min(value, rational("1e308")))
    return near if rational(near) <= value else math.nextafter(near, 0)


def _summary(claim: Claim, accepted: _Accepted) -> dict[str, Any]:
    problem = claim["problem"]
    locations = problem["locations"].values()
    assumed = [*problem["parameters"], *problem["disturbances"], *problem["energy"]]
    assumed += [name for each in locations for name in each["assume"]]
    summary: dict[str, Any] = {
        "name": problem["name"] if accepted.match is None else accepted.match.name,
        "scope": "all-time" if problem["leaving_domain"] == "unsafe" else "in-domain",
        "unsafe": list(dict.fromkeys(name for each in locations for name in each["unsafe"])),
        "assumed": list(dict.fromkeys(assumed)),
        "ends": [f"{face} in {at}" for at, each in problem["locations"].items() for face in each["end"]],
        "transitions": len(problem["transitions"]),
    }
    if accepted.turbine is None:
        exact = {"horizon": problem.get("horizon"), "probability": claim.get("probability")}
        return summary | {key: _rounded_down(rational(text)) for key, text in exact.items() if text is not None}
    if "start" in claim:
        from safety.checking.promises.gust import gust_summary

        return summary | gust_summary(claim, accepted.turbine, accepted.match.name if accepted.match else None)
    if accepted.match is not None:
        summary["name"] += f": emergency shutdown at {claim['wind']['center']:g} m/s"
    from safety.checking.promises.turbine import limits_summary

    return summary | limits_summary(accepted.turbine) | {"radius": claim["envelope"]["radius"], "wind": claim["wind"]}
