"""Every key that a certificate may have. A reader would take any other for a part of the claim.

docs/check.md says of each whether it is checked, stated as an assumption, or a remark. The keys within `problem` are
the checker's to refuse, those within `turbine` its reader's, and those within `sectors` the turbine binding's.
"""

from __future__ import annotations

from collections.abc import Collection
from math import inf
from typing import Any

from safety.checker import Invalid, require
from safety.checking.wording import quoted
from safety.proofs.certificate import Certificate, Claim

CERTIFICATE = {"format", "version", "claims", "turbine", "case", "permit"}
CLAIM = {"problem", "barriers", "frames", "proofs", "bases", "lemmas", "envelope"}
PROBLEM_CLAIM = CLAIM | {"probability", "risk", "clock", "narrow", "ranges", "cases"}
TURBINE_CLAIM = CLAIM | {"wind", "sectors"}
TURBINE_ENVELOPE = {"states", "center", "matrix", "radius"}
GUST_CASE = "2.3"  # the one load case that has claims of its own
GUST_CLAIM = CLAIM - {"envelope"} | {"mean_wind", "start", "sectors"}
GUST_START = TURBINE_ENVELOPE | {"time", "pitch"}
PERMIT_VERSION = 3
PERMIT, PERMIT_TIMING = {"timing", "claims"}, {"sample_time", "trigger_delay", "pitch_rate", "generator_torque"}
PERMIT_CLAIM = CLAIM - {"envelope", "lemmas"} | {"clock", "band", "center", "scale", "tests", "fits"}
PERMIT_TEST = {"exponent", "knots"}
BARRIER = {"name", "margin", "gain", "jump", "rate", "value", "parts"}
PART = {"name", "value", "supply", "floor"}
_ANY_PROOF = {"frame", "expand", "barrier", "part", "inward", "empty"}
PROOF_BY_SQUARES = _ANY_PROOF | {"facts", "squares", "zeros", "margin"}
PROOF_ON_BOX = _ANY_PROOF | {"box", "multipliers", "splits"}
SQUARES = {"times", "basis", "scale", "rows"}
ZERO = {"pair", "times"}
SPLIT, CASE = {"split", "above", "below"}, {"guard"}


def _require_known(table: Any, keys: Collection[str], what: str) -> None:
    require(isinstance(table, dict), f"{what} is not a table")
    for key in table:
        require(key in keys, f"{what} has an unknown key, {quoted(str(key))}")


def is_about_gust(certificate: Certificate) -> bool:
    return "case" in certificate


def check_fields(certificate: Certificate) -> None:
    _require_known(certificate, CERTIFICATE, "the certificate")
    require(type(certificate["version"]) is int, "its version is not a whole number")
    if is_about_gust(certificate):
        require(
            certificate["case"] == GUST_CASE and "turbine" in certificate, f"its case is not a turbine's {GUST_CASE}"
        )
    keys = GUST_CLAIM if is_about_gust(certificate) else TURBINE_CLAIM if "turbine" in certificate else PROBLEM_CLAIM
    try:
        for claim in certificate["claims"]:
            _check_claim(claim, keys)
        if "permit" in certificate:
            require(keys is TURBINE_CLAIM, "it has a permit, but no turbine's envelope")
            require(certificate["version"] >= PERMIT_VERSION, f"a permit needs version {PERMIT_VERSION}")
            _check_permit(certificate["permit"], len(certificate["claims"]))
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise Invalid(f"a part is missing or malformed ({type(error).__name__}: {error})") from None


def _check_permit(permit: dict[str, Any], bands: int) -> None:
    _require_known(permit, PERMIT, "the permit")
    _require_known(permit["timing"], PERMIT_TIMING, "the permit's timing")
    timing = [permit["timing"][key] for key in PERMIT_TIMING]
    require(all(_is_number(each) and 0 <= each < inf for each in timing), "the permit's timing is not in numbers >= 0")
    require(isinstance(permit["claims"], list) and permit["claims"], "the permit has no claim")
    for claim in permit["claims"]:
        _check_claim(claim, PERMIT_CLAIM)
        require(all(map(_is_number, [*claim["center"], *claim["scale"]])), "a permit's scaling is not in numbers")
        for test in claim["tests"].values():
            _require_known(test, PERMIT_TEST, "a permit's test")
    served = [claim["band"] for claim in permit["claims"]]
    known = all(type(band) is int and 0 <= band < bands for band in served)
    require(known and served == sorted(set(served)), "the permit's claims do not name bands in order")


def _check_claim(claim: Claim, keys: set[str]) -> None:
    _require_known(claim, keys, "a claim")
    problem = claim["problem"]
    _check_problem(problem)
    if keys is PROBLEM_CLAIM and "bases" in claim:  # a turbine's problem is rebuilt, and must be equal
        require(not _holds_integer(problem), "a polynomial of the problem is packed")
    for key in ("lemmas", "narrow", "ranges"):
        _require_known(claim.get(key, {}), problem["locations"], f"`{key}`")
    for case in claim.get("cases", {}).values():
        _check_case(case)
    for barrier in claim["barriers"]:
        _check_barrier(barrier, problem)
    require(len({each["name"] for each in claim["barriers"]}) == len(claim["barriers"]), "two barriers share a name")
    for key, proof in claim["proofs"].items():
        what = f"the proof {quoted(key)}"
        _require_known(proof, PROOF_ON_BOX if "box" in proof else PROOF_BY_SQUARES, what)
        for block in proof.get("squares", ()):
            _require_known(block, SQUARES, f"a block of {what}")
        for zero in proof.get("zeros", ()):
            _require_known(zero, ZERO, f"an equality of {what}")
    if keys is TURBINE_CLAIM:
        _check_ellipsoid(claim["envelope"], TURBINE_ENVELOPE, "its envelope")
        require(all(map(_is_number, claim["wind"].values())), "its wind assumptions are not in numbers")
    if keys is GUST_CLAIM:
        _check_ellipsoid(start := claim["start"], GUST_START, "its start")
        numbers = [claim["mean_wind"], *start["time"], *start["pitch"]]
        require(all(map(_is_number, numbers)), "its mean wind, or its starting time or pitch, is not in numbers")


def _check_ellipsoid(given: dict[str, Any], keys: set[str], what: str) -> None:
    _require_known(given, keys, what)
    numbers = [given["radius"], *given["center"], *(x for row in given["matrix"] for x in row)]
    require(all(map(_is_number, numbers)), f"{what} is not in numbers")


def _check_case(case: dict[str, Any]) -> None:
    _require_known(case, SPLIT if "split" in case else CASE, "a case")
    for side in case.keys() & {"above", "below"}:
        _check_case(case[side])


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _holds_integer(part: Any) -> bool:
    """A problem's numbers are text, so an integer belongs to a packed polynomial, whose meaning is the proof's."""
    if isinstance(part, dict | list):
        return any(map(_holds_integer, part.values() if isinstance(part, dict) else part))
    return type(part) is int


def _check_problem(problem: dict[str, Any]) -> None:
    """The checker would step through a text or a table as if it were a list, and so might prove what no one reads."""
    require(isinstance(problem["name"], str), "the problem's name is not text")
    lists = [problem["states"], problem.get("quantities", []), problem["transitions"]]
    lists += [*problem["parameters"].values(), *problem["disturbances"].values()]
    lists += [jump["guard"] for jump in problem["transitions"]]
    regions = [at[kind].values() for at in problem["locations"].values() for kind in ("initial", "unsafe")]
    lists += [region for each in regions for region in each]
    require(all(isinstance(each, list) for each in lists), "a part of the problem is not a list")


def _check_barrier(barrier: dict[str, Any], problem: dict[str, Any]) -> None:
    _require_known(barrier, BARRIER, "a barrier")
    require(isinstance(barrier["name"], str), "a barrier's name is not text")
    what = f"the barrier {quoted(barrier['name'])}"
    _require_known(barrier["value"], problem["locations"], f"the value of {what}")
    _require_known(barrier["rate"], problem["locations"], f"the rate of {what}")
    _require_known(barrier["gain"], problem["energy"], f"the gain of {what}")
    for gains in barrier["gain"].values():
        if isinstance(gains, dict):
            _require_known(gains, barrier["value"], f"the gain of {what}")
    for part in barrier.get("parts", ()):
        _require_known(part, PART, f"a part of {what}")
        for key in part.keys() - {"name"}:
            _require_known(part[key], problem["locations"], f"the {key} of a part of {what}")
