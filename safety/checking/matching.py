"""Whether a certificate is about the problem or turbine file that its reader has."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from polymodels.errors import InputError
from polymodels.system import System
from safety.checker import Invalid, require
from safety.proofs.certificate import Certificate

if TYPE_CHECKING:
    from polymodels.turbine.parameters import Turbine


class Match(NamedTuple):
    name: str  # that the file gives its subject
    release: str | None = None  # whose built-in turbine the file was read with, if not today's
    own_estimator: bool = False  # whether the certificate brings a bound on the estimator's error that the file lacks
    polynomial_only: bool = False  # whether the certificate is a turbine's, and the file only its polynomial model

    def caveat(self, path: str | Path) -> str | None:
        """How the match falls short of "it is about that file". It reads on from "compared with"."""
        if self.polynomial_only:
            return f"{path}, which is its polynomial model. The turbine itself was compared with no file."
        if self.release:
            return (
                f"{path}, read with the built-in turbine of {self.release}: it is about that turbine. "
                "The built-in turbine has changed since, and this proves nothing of today's: prove the file again."
            )
        if self.own_estimator:
            return (
                f"{path}: it is about that turbine. The file has no bound on the estimator's error, so the "
                "certificate's [estimator] was compared with nothing."
            )
        return None


def turbine_of(certificate: Certificate) -> Turbine:
    from polymodels.turbine.parameters import parse_turbine

    require(isinstance(certificate["turbine"], dict), "its turbine is not a table")
    try:
        return parse_turbine(certificate["turbine"], "its turbine")
    except InputError as error:
        raise Invalid(str(error)) from None


def without_remarks(turbine: Turbine) -> dict[str, Any]:
    """All that bears on a claim or a supervisor. `proof` only steers the search."""
    tables = turbine.model_dump(mode="json", exclude={"name": True, "proof": True, "allowance": {"evidence"}})
    return {key: table for key, table in tables.items() if key != "allowance" or table}


def require_match(certificate: Certificate, path: str | Path) -> Match:
    """Raises Invalid, naming the first difference."""
    from polymodels.problem_file import is_turbine_file, read_problem

    if not is_turbine_file(path):
        system = read_problem(path).system
        _require_same_problem(certificate, system.to_json(), path)
        return Match(system.name, polynomial_only="turbine" in certificate)
    require("turbine" in certificate, f"it is not about a turbine, but {path} is")
    return _require_same_turbine(turbine_of(certificate), path)


def _require_same_turbine(proved: Turbine, path: str | Path) -> Match:
    """A file with `extends` is also read with the built-in turbine of each earlier release.

    Where a file has no bound on the estimator's error, `envelope` simulates one, which is then not compared.
    """
    from polymodels.turbine.earlier import earlier_readings
    from polymodels.turbine.estimator.bound import settings_of
    from polymodels.turbine.parameters import load_turbine

    wanted, today = without_remarks(proved), load_turbine(path)
    if own_estimator := bool(settings_of(proved).errors and not settings_of(today).errors):
        today = today.model_copy(update={"estimator": proved.estimator})

    def differing_tables(reading: tuple[str | None, Turbine]) -> int:
        tables = without_remarks(reading[1])
        return sum(tables.get(key) != wanted.get(key) for key in {*tables, *wanted})

    release, given = min([(None, today), *earlier_readings(path, proved)], key=differing_tables)
    differing = _first_difference(wanted, without_remarks(given))
    read_with = f", read with the built-in turbine of {release}" if release else ""
    require(differing is None, f"it does not match {path}{read_with}: they differ in {differing}")
    return Match(given.name, release, own_estimator and release is None)


def _require_same_problem(certificate: Certificate, wanted: dict[str, Any], path: str | Path) -> None:
    """Each claim is about the file's system, and together they cover its initial sets."""

    def system_alone(problem: dict[str, Any]) -> dict[str, Any]:
        locations = {at: each | {"initial": None} for at, each in problem["locations"].items()}
        return problem | {"name": "", "states": sorted(problem["states"]), "locations": locations}

    try:
        problems = [_as_in_a_file(claim["problem"], wanted) for claim in certificate["claims"]]
        for problem in problems:
            differing = _first_difference(system_alone(problem), system_alone(wanted))
            require(differing is None, f"it does not match {path}: they differ in {differing}")
        for at, location in wanted["locations"].items():
            proved = [region for each in problems for region in each["locations"][at]["initial"].values()]
            for name, region in location["initial"].items():
                require(region in proved, f"it does not match {path}: the initial set {name!r} is not covered")
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise Invalid(f"a part is missing or malformed ({type(error).__name__}: {error})") from None


def _as_in_a_file(problem: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """A problem file has no defined quantities, so `export` writes them out."""
    if problem.get("quantities") and "quantities" not in wanted:
        return System.from_json(problem).expanded().to_json()
    return problem


def _first_difference(left: Any, right: Any, place: tuple[str, ...] = ()) -> str | None:
    if left == right:
        return None
    if not (isinstance(left, dict) and isinstance(right, dict)):
        return ".".join(place)
    key = next(key for key in {**left, **right} if key not in left or key not in right or left[key] != right[key])
    return _first_difference(left.get(key, ...), right.get(key, ...), (*place, key))
