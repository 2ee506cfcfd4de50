"""Whether the sets that a claim speaks of hold any state: domains, assumptions, pieces and guards."""

from __future__ import annotations

from itertools import groupby

from polymodels.system import Location, Region, whole_set
from safety.checking.hollow.findings import Hollow, Place, within
from safety.checking.hollow.subject import Subject
from safety.checking.wording import quoted, region_text, shortened

_EITHER_OR = {
    "initial": "[[initial]] table",
    "unsafe": "[[unsafe]] table",
    "transitions": "[[transitions]] table",
}


def _conflict(subject: Subject, region: Region) -> str:
    return shortened(region_text(subject.reals.conflict(region)))


def _refuse_contradiction(subject: Subject, region: Region, place: Place, what: str) -> bool | None:
    """Whether the region is inhabited, judged by its own relations alone."""
    answer = subject.reals.inhabited(region)
    if answer is False:
        slip = "Is a sign or a bound the wrong way round?"
        if len(subject.reals.conflict(region)) > 1 and place[0] in _EITHER_OR:
            slip += f' All relations of a list hold together: for "or", give each its own {_EITHER_OR[str(place[0])]}'
        raise Hollow(place, f"{what} is empty: no state meets {_conflict(subject, region)}. {slip}")
    return answer


def examine_locations(subject: Subject) -> None:
    """Each location has a state, and there a disturbance that keeps to the assumptions."""
    for location in subject.system.locations:
        where = within(subject.system, location)
        own: Place = ("locations", location.name) if where else ()
        _refuse_contradiction(subject, tuple(location.domain.values()), (*own, "domain"), f"the domain{where}")
        admitted = subject.admitted(location)
        answer = subject.reals.inhabited(admitted)
        if answer is False:
            raise Hollow(
                (*own, "assume"),
                f"the assumptions{where} cannot be kept, so there is no run: nothing meets "
                f"{_conflict(subject, admitted)}. Does an assumption contradict a range, or another assumption?",
            )
        if answer is None:
            subject.findings.undecided("the assumptions can be kept in {}", quoted(location.name))


def _pieces(subject: Subject, kind: str) -> dict[str, list[tuple[Location, Region]]]:
    """A piece that names no location is in all of them, and abs splits it into cases. One inhabited copy is enough."""
    pieces: dict[str, list[tuple[Location, Region]]] = {}
    for location in subject.system.locations:
        cases: dict[str, list[Region]] = {}
        for name, region in getattr(location, kind).items():
            cases.setdefault(whole_set(name), []).append(region)
        for name, regions in cases.items():
            possible = _possible_cases(subject, regions, (kind, name), f"the {kind} set {quoted(name)}")
            pieces.setdefault(name, []).extend((location, region) for region in possible)
    return pieces


def _possible_cases(subject: Subject, cases: list[Region], place: Place, what: str) -> list[Region]:
    """Those that do not contradict themselves. A union of none is refused."""
    possible = [region for region in cases if subject.reals.inhabited(region) is not False]
    if not possible:
        _refuse_contradiction(subject, cases[0], place, what)
    return possible or cases


def _meets(subject: Subject, copies: list[tuple[Location, Region]], assumed: bool, domain: bool) -> bool | None:
    answers = set()
    for location, region in copies:
        faces = set(location.domain.values())
        near = [g for g in subject.admitted_near(location, region) if (domain if g in faces else assumed)]
        answers.add(subject.reals.inhabited([*region, *near]))
        if True in answers:
            return True
    return None if None in answers else False


def examine_initial(subject: Subject) -> None:
    must_stay = subject.system.leaving_domain == "unsafe"  # then a start outside the domain is unsafe, not hollow
    for name, copies in _pieces(subject, "initial").items():
        answer = _meets(subject, copies, assumed=True, domain=not must_stay)
        if answer is None:
            subject.findings.undecided("any state lies in the initial set {}", quoted(name))
        if answer is False:
            location, region = copies[0]
            outside = _meets(subject, copies, assumed=True, domain=False) is not False
            bounds = subject.admitted(location) if outside else subject.assumed(location)
            raise Hollow(
                ("initial", name),
                f"the initial set {quoted(name)} is empty within {'the domain' if outside else 'the assumptions'}: no "
                f"state meets {_conflict(subject, (*region, *bounds))}. Is a bound, a unit or the location wrong?",
            )


def examine_unsafe(subject: Subject) -> None:
    note = subject.findings.note
    entered = {each.name for each in subject.onward_from(at.name for at in subject.started())}
    for name, copies in _pieces(subject, "unsafe").items():
        answer = _meets(subject, copies, assumed=True, domain=True)
        if answer is False and _meets(subject, copies, assumed=False, domain=True) is not False:
            note("the assumptions alone rule out the unsafe set {}: that is assumed, not proved", quoted(name))
        elif answer is False and subject.system.leaving_domain == "unsafe" and not subject.system.has_end:
            note("the unsafe set {} lies outside the domain, so only staying in the domain is proved", quoted(name))
        elif answer is False:
            note("the unsafe set {} lies outside the domain, where no run is followed: it may be reached", quoted(name))
        elif entered and not any(location.name in entered for location, _ in copies):
            note("the unsafe set {} is only in locations that no start or jump leads to", quoted(name))
        if answer is None or (answer is False and not _meets(subject, copies, assumed=False, domain=False)):
            subject.findings.undecided("any state lies in the unsafe set {}", quoted(name))


def examine_guards(subject: Subject) -> None:
    """Jumps in a row that differ only in their guards are one, as the cases of a guard with abs are."""
    numbered = enumerate(subject.system.transitions)
    for (source, *_), alike in groupby(numbered, key=lambda each: (each[1].source, each[1].target, each[1].reset)):
        guards = {index: jump.guard for index, jump in alike}
        index = min(guards)
        place, what = ("transitions", index, "guard"), f"the guard of jump {index + 1}"
        cases = [(subject.locations[source], g) for g in _possible_cases(subject, list(guards.values()), place, what)]
        answer = _meets(subject, cases, assumed=True, domain=True)
        if answer is False:
            never = "jump {} is never taken: its guard lies outside the domain or the assumptions"
            subject.findings.note(never, str(index + 1))
        if answer is None:
            subject.findings.undecided("the guard of jump {} ever holds", str(index + 1))
