"""Refuses claims that are true but hollow, and says what a true one leaves out. See docs/check.md.

Nothing here can make a proof: a fault can at worst refuse a sound claim, or miss a hollow one.
"""

from __future__ import annotations

import multiprocessing
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from polymodels.errors import InputError
from polymodels.problem import Problem
from polymodels.system import Region, System
from safety.checking.hollow.findings import Hollow, Place
from safety.execution.isolation import Attempt, race
from safety.proofs.certificate import Claim
from safety.results import Result

__all__ = ["Hollow", "claimed_systems", "substance", "with_substance"]

SECONDS = 4.0  # of the processor; a published problem needs under a tenth of one
PATIENCE = 20.0  # on the clock, in case Z3 does not give a question up in time


def substance(system: System) -> list[str]:
    """The notes that belong beside a verdict on this system. Raises Hollow if it is shown to be."""
    from safety.checking.hollow.examination import examine

    if multiprocessing.current_process().daemon:  # which may have no children
        found = examine(system, SECONDS)
    else:
        attempt = Attempt("the examination", partial(examine, system, SECONDS))
        (outcome,) = race([attempt], 1, time.monotonic() + PATIENCE)
        undecided = f"not decided: whether the claim is hollow, as {attempt.label} {outcome.failure}"
        found = outcome.value if outcome.finished else [undecided]
    if isinstance(found, Hollow):
        raise found
    return list(found)


def claimed_systems(claims: Sequence[Claim]) -> list[System]:
    """The claims' systems. Those that differ only in where they start are one, as they were in their file."""
    systems: list[System] = []
    starts: list[dict[str, dict[str, Region]]] = []
    for number, claim in enumerate(claims, 1):
        system = System.from_json(claim["problem"])
        bare = replace(system.starting_from({}), name="")
        if bare not in systems:
            systems.append(bare)
            starts.append({})
        for location in system.locations:
            known = starts[systems.index(bare)].setdefault(location.name, {})
            for name, region in location.initial.items():
                while known.get(name, region) != region:
                    name = f"{name}.{number}"
                known[name] = region
    return [system.starting_from(each) for system, each in zip(systems, starts, strict=True)]


def with_substance(problem: Problem, search: Callable[[], Result], envelope: bool = False) -> Result:
    """The search's result with its notes, or InputError for a hollow problem.

    The problem is examined first, so that no search is wasted. An envelope is the start that a search finds, and so
    is examined again once it is known.
    """
    import scipy.sparse.linalg  # noqa: F401 - loaded once, not here and again in each of the search's attempts

    try:
        notes = substance(problem.system.starting_from({}) if envelope else problem.system)
        result = search()
        if envelope and result.certificate is not None:
            notes = [note for each in claimed_systems(result.certificate["claims"]) for note in substance(each)]
    except Hollow as hollow:
        raise _located(problem.origin, hollow) from None
    if result.verdict == "unsafe":  # a real run speaks for itself
        if not problem.notes:
            return result
        notes = []
    notes = [*result.details.get("notes", ()), *problem.notes, *notes]
    return replace(result, details=result.details | {"notes": notes})


def _located(origin: str, hollow: Hollow) -> InputError:
    from polymodels.files import MAX_TOML_BYTES, read_text, read_toml
    from polymodels.problem_file.entry import Entry

    try:
        text, tables = (read_text(origin, MAX_TOML_BYTES), read_toml(origin)) if Path(origin).is_file() else ("", {})
    except InputError:
        text, tables = "", {}
    return Entry(None, origin, text, _keys(hollow.place, tables)).fault(hollow.cause)


def _keys(place: Place, tables: dict) -> Place:
    """The place as the file has it: a piece by its position, and a location's key at the top if it is shared."""
    if place[0] in ("initial", "unsafe") and len(place) > 1:
        kind, pieces = place[0], tables.get(place[0])
        if not isinstance(pieces, list):
            return (kind,)
        names = [each.get("name", f"{kind}.{k}" if len(pieces) > 1 else kind) for k, each in enumerate(pieces, 1)]
        return (kind, names.index(place[1])) if place[1] in names else (kind,)
    if place[0] == "locations" and place[2] not in tables.get("locations", {}).get(place[1], place[2:]):
        return place[2:] if place[2] in tables else place[:2]
    return place
