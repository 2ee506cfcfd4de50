"""Reads a problem file. The format is described in docs/problem-file.md."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any

from polymodels.errors import InputError
from polymodels.expressions import NAME, TOO_MANY_DIGITS, Scope, suggestion
from polymodels.files import MAX_TOML_BYTES, detect_encoding, read_text, read_toml
from polymodels.functions import without_abs
from polymodels.polynomial import Call, Polynomial
from polymodels.problem import MAIN, VERSION, Problem
from polymodels.problem_file.cancelled import may_be_undefined
from polymodels.problem_file.entry import KIND_KEYS, Entry
from polymodels.problem_file.envelope import read_envelope
from polymodels.problem_file.time_and_noise import NOISE_KEYS, is_discrete, read_noise, with_time_and_noise
from polymodels.system import EnergyBound, Interval, Location, Region, System, Transition, bounds_as_faces, case_name

MAX_VARIABLES = 5000  # the checker's limit
MAX_LOCATIONS = 1000
MAX_COPIED_TERMS = 1_000_000  # in what locations share, counted once for each location after the first

_LOCATION_KEYS = ("states", "dynamics", "domain", "assume", "end")
_KEYS = (
    *("version", "name", "source", "leaving_domain", "constants", "parameters", "disturbances", "energy"),
    *_LOCATION_KEYS,
    *KIND_KEYS,
    *NOISE_KEYS,
    *("initial", "unsafe", "locations", "transitions", "subsystems", "envelope"),
)


def read_problem(path: str | Path) -> Problem:
    """The problem in a TOML file, with every number exact."""
    text = read_text(path, MAX_TOML_BYTES)
    _refuse_code_page(path, text)
    return _read(Entry(read_toml(path, parse_float=_decimal), str(path), text))


def problem_from_dict(data: Mapping[str, Any], origin: str = "<problem>") -> Problem:
    """The problem in a parsed file. `origin` opens each message, and paths are relative to its folder."""
    return _read(Entry(data, str(origin)))


def is_turbine_file(path: str | Path) -> bool:
    """Whether the file describes a turbine. One that is not TOML raises InputError."""
    return _describes_turbine(read_toml(path))


def _describes_turbine(data: Mapping[str, Any]) -> bool:
    return "extends" in data or data.get("format") == "featherline-turbine"


def _refuse_code_page(path: str | Path, text: str) -> None:
    """A file does not say which code page it is in, so names would be guesses. Comments do no harm."""
    if text.isascii() or detect_encoding(Path(path).read_bytes()) != "cp1252":
        return
    for number, line in enumerate(text.split("\n"), 1):
        if not re.sub(r"""^\s*#.*|#[^"'#]*$""", "", line).isascii():
            raise InputError(f"{path}: line {number}: the encoding is ambiguous; save the file as UTF-8")


def _decimal(text: str) -> Decimal:
    try:
        return Decimal(text)
    except ArithmeticError:
        raise ValueError(f"{text[:40]}: {TOO_MANY_DIGITS}") from None


def _read(root: Entry) -> Problem:
    _check_kind(root)
    reader = _SystemReader(root)
    system = with_time_and_noise(reader.system(), root, reader.names)
    subsystems = {name: e.choices(reader.box, "state") for name, e in root["subsystems"].table().items()}
    envelope = tuple(read_envelope(entry, system, reader.names) for entry in root["envelope"].several())
    _refuse_cancelled(root, system, reader.names)
    notes = _misplaced_keys(root, system, reader.names)
    return Problem(system, subsystems, envelope, root.origin, root["source"].text(""), notes)


def _refuse_cancelled(root: Entry, system: System, names: Scope) -> None:
    for call, text in names.cancelled.items():
        if may_be_undefined(call, system):
            raise root.fault(
                f"{call[:60]} cancels out of {text[:80]!r}, and the ranges do not show that it is always defined; "
                "remove that term, or narrow the ranges"
            )


def _misplaced_keys(root: Entry, system: System, names: Scope) -> tuple[str, ...]:
    """TOML gives a key that stands below [constants] to that table, where it would be an idle constant."""
    notes = []
    for name, entry in root["constants"].table().items():
        if name in KIND_KEYS and not root[name].given and name not in names.used:
            cause = f"nothing uses the constant {name}; a key of the whole problem must stand above the first [table]"
            if system.noisy or system.discrete:
                raise entry.fault(cause)
            notes.append(cause)  # the first release read such a file, and it must still open
    return tuple(notes)


def _check_kind(root: Entry) -> None:
    given = root.table()
    if _describes_turbine(root.value or {}):
        raise root.fault("this is a turbine file, not a problem file: give it to `featherline envelope`")
    if "states" not in given and (stray := given.keys() & {"limits", "wind", "rotor", "tower", "pitch"}):
        raise given[min(stray)].fault(
            'not a key of a problem file; a turbine file needs format = "featherline-turbine" or extends'
        )
    version = root["version"]
    if version.given and type(version.value) is not int:
        raise version.expected(f"the whole number {VERSION}")
    if version.given and version.value != VERSION:
        raise version.fault(f"this release reads only version {VERSION}")
    root.table(_KEYS)


class _SystemReader:
    def __init__(self, root: Entry) -> None:
        self.root = root
        self.names, self.discrete, self.copied = Scope(), is_discrete(root), 0
        self.kinds: dict[str, str] = {}
        for name, entry in root["constants"].table().items():
            self.declare(name, entry, "constant", entry.constant(self.names))
        self.box = self.ranges(root["states"], "state")
        if not self.box:
            raise root["states"].fault("missing: list each state with its range, as in x = [-1, 1]")
        self.parameters = self.ranges(root["parameters"], "parameter")
        self.disturbances = self.ranges(root["disturbances"], "disturbance")
        self.noise = {name: read_noise(entry, self.names) for name, entry in root["noise"].table().items()}
        for name in self.noise:
            self.declare(name, root["noise"][name], "noise", Polynomial.variable(name))
        for name, entry in root["energy"].table().items():
            if not isinstance(entry.value, Mapping) and name not in self.disturbances:
                self.declare(name, entry, "disturbance", Polynomial.variable(name))
                self.disturbances[name] = (None, None)
        if len(self.box) + len(self.parameters) + len(self.disturbances) > MAX_VARIABLES:
            raise root.fault(f"more than the limit of {MAX_VARIABLES} states, parameters and disturbances")
        self.range_faces = bounds_as_faces(self.parameters | self.disturbances)

    def declare(self, name: str, entry: Entry, kind: str, meaning: Polynomial) -> None:
        if not NAME.fullmatch(name):
            raise entry.fault("a name is made of letters, digits and _, and does not start with a digit")
        if name in self.kinds:
            raise entry.fault(f"{name!r} is already a {self.kinds[name]}, so it cannot be a {kind}")
        self.names[name], self.kinds[name] = meaning, kind

    def ranges(self, table: Entry, kind: str) -> dict[str, Interval]:
        box = {}
        for name, entry in table.table().items():
            if name in ("domain", "assume", "leaving_domain", *KIND_KEYS) and not _is_range(entry.value):
                raise entry.fault("a key of the whole problem must stand above the first [table]")
            box[name] = entry.ends(self.names) if kind == "state" else entry.interval(self.names)
            self.declare(name, entry, kind, Polynomial.variable(name))
        return box

    def system(self) -> System:
        root = self.root
        leaving = root["leaving_domain"]
        allowed = leaving.given and leaving.keyword(("unsafe", "allowed"), "value") == "allowed"
        locations = self.locations()
        initial, unsafe = self.pieces("initial", locations), self.pieces("unsafe", locations)
        if not any(unsafe.values()) and (allowed or not any(each.domain for each in locations.values())):
            raise root["unsafe"].fault(
                'nothing to prove: add an [[unsafe]] table, or bound a state with leaving_domain = "unsafe"'
            )
        system = System(
            tuple(self.box),
            tuple(replace(each, initial=initial[at], unsafe=unsafe[at]) for at, each in locations.items()),
            tuple(each for entry in root["transitions"].several() for each in self.transitions(entry, locations)),
            self.parameters,
            self.disturbances,
            {name: self.energy(name, entry) for name, entry in root["energy"].table().items()},
            "allowed" if allowed else "unsafe",
            root["name"].text(""),
            discrete=self.discrete,
            noise=self.noise,
        )
        self.refuse_idle_energy(system)
        return system

    def refuse_idle_energy(self, system: System) -> None:
        """A key of [energy] declares a disturbance, so a slip in its name would bound nothing."""
        listed = self.root["disturbances"].table()
        idle = set(self.disturbances) - set(listed)
        for location in system.locations if idle else ():
            idle = idle.difference(*(p.inputs for p in (*location.dynamics.values(), *location.assume.values())))
        idle = idle.difference(*(e.signal.variables for name, e in system.energy.items() if name not in idle))
        for name in sorted(idle):
            hint = suggestion(name, [other for other in self.disturbances if other not in idle])
            raise self.root["energy"][name].fault(f"{name!r} appears in no dynamics, so this bounds nothing{hint}")

    def share(self, entry: Entry, polynomials: Iterable[Polynomial], locations: int) -> None:
        if locations > 1:
            self.copied += (locations - 1) * sum(1 + len(p.terms) for p in polynomials)
        if self.copied > MAX_COPIED_TERMS:
            raise entry.fault(f"what the locations share comes to more than the limit of {MAX_COPIED_TERMS} terms")

    def energy(self, name: str, entry: Entry) -> EnergyBound:
        power = 0
        if isinstance(entry.value, Mapping):
            entry.table(("signal", "bound", "power"))
            if entry["power"].given and (power := entry["power"].number(self.names)) < 0:
                raise entry["power"].fault("a power cannot be negative")
            if (signal := entry["signal"].polynomial(self.names)).has_calls:
                raise entry["signal"].fault("a signal must be a polynomial")
            entry = entry["bound"]
        else:
            signal = self.names[name]
        if (bound := entry.number(self.names)) < 0:
            raise entry.fault("an energy bound cannot be negative")
        return EnergyBound(signal, bound, power)

    def undisturbed(self, entry: Entry, polynomials: Region) -> Region:
        if used := {x for g in polynomials for x in g.inputs if x in self.disturbances}:
            raise entry.fault(f"the disturbance {min(used)!r} may appear only in dynamics, assume and energy signals")
        return self.noiseless(entry, polynomials)

    def noiseless(self, entry: Entry, polynomials: Region) -> Region:
        if used := {x for g in polynomials for x in g.inputs if x in self.noise}:
            raise entry.fault(f"the noise {min(used)!r} may appear only in dynamics")
        return polynomials

    def region(self, entry: Entry) -> Region:
        if not entry.given:
            raise entry.expected('a list of relations, such as ["x <= 1"]')
        return tuple(g for each in entry.several() for g in self.undisturbed(each, each.relation(self.names)))

    def dynamics(self, table: Entry) -> dict[str, Polynomial]:
        rates = {x: entry.polynomial(self.names) for x, entry in table.table(self.box, "state").items()}
        for x, rate in rates.items() if self.noise else ():
            if any(isinstance(each, Call) and each.inputs & self.noise.keys() for each in rate.variables):
                raise table[x].fault("noise cannot stand inside a function or a divisor, as its moments must be exact")
        return rates

    def constraints(
        self, table: Entry, key: str, inherited: Mapping[str, Polynomial], taken: Collection[str]
    ) -> dict[str, Polynomial]:
        """The inherited constraints and those under the key, a list of relations or a table of them."""
        found, entry = dict(inherited), table[key]
        named = isinstance(entry.value, Mapping)
        for each in entry.table().values() if named else entry.several():
            (region,) = without_abs(self.noiseless(each, each.relation(self.names)), unions=False)
            if key == "domain":
                self.check_faces(each, region)
            for index, g in enumerate(region, 1):
                name = f"{key}.{len(found) + 1}"
                if named:
                    name = str(each.keys[-1]) + (f".{index}" if len(region) > 1 else "")
                if name in found or name in taken:
                    raise each.fault(f"the name {name!r} is already that of another constraint or range")
                found[name] = g
        return found

    def check_faces(self, entry: Entry, faces: Region) -> None:
        calls = [x for g in self.undisturbed(entry, faces) for x in g.variables if isinstance(x, Call) and x.inputs]
        if calls and (self.discrete or self.root["poisson"].given):
            raise entry.fault(f"where the state moves in steps, a face of the domain cannot hold {min(calls)[:60]}")

    def locations(self) -> dict[str, Location]:
        root = self.root
        tables = root["locations"].table()
        if len(tables) > MAX_LOCATIONS:
            raise root["locations"].fault(f"more than the limit of {MAX_LOCATIONS} locations")
        common = Location(
            "",
            self.dynamics(root["dynamics"]),
            self.constraints(root, "domain", {}, bounds_as_faces(self.box)),
            self.constraints(root, "assume", {}, self.range_faces),
        )
        self.share(root["locations"], [*common.polynomials(), *[Polynomial()] * 6 * len(self.box)], len(tables))
        tables = tables or {MAIN: replace(root, value={})}
        return {name: self.location(name, table, common) for name, table in tables.items()}

    def location(self, name: str, table: Entry, common: Location) -> Location:
        table.table(_LOCATION_KEYS)
        dynamics = {**common.dynamics, **self.dynamics(table["dynamics"])}
        if missing := [x for x in self.box if x not in dynamics]:
            what, fixed = ("next value", "its own name") if self.discrete else ("rate", "0")
            raise table["dynamics"].fault(f"missing: the {what} of {', '.join(missing[:10])}; {fixed} keeps it fixed")
        own = {x: entry.ends(self.names) for x, entry in table["states"].table(self.box, "state").items()}
        faces = bounds_as_faces(self.box | own)
        if clash := faces.keys() & common.domain.keys():
            raise table["states"].fault(f"the name {min(clash)!r} is already that of a face under domain")
        domain = faces | self.constraints(table, "domain", common.domain, faces)
        assume = self.constraints(table, "assume", common.assume, self.range_faces)
        ends = (each["end"].choices(domain, "face", may_be_empty=True) for each in (self.root, table))
        end = tuple(dict.fromkeys(face for listed in ends for face in listed))
        return Location(name, {x: dynamics[x] for x in self.box}, domain, assume, end=end)

    def pieces(self, key: str, locations: Collection[str]) -> dict[str, dict[str, Region]]:
        """The pieces of the initial or the unsafe set, by location and name."""
        found: dict[str, dict[str, Region]] = {at: {} for at in locations}
        entries = self.root[key].several()
        for index, entry in enumerate(entries, 1):
            entry.table(("where", "name", "location"))
            name = entry["name"].text(key if len(entries) == 1 else f"{key}.{index}")
            cases, listed = without_abs(self.region(entry["where"])), entry["location"]
            named = {case_name(name, k) if len(cases) > 1 else name: region for k, region in enumerate(cases, 1)}
            places = listed.choices(locations, "location") if listed.given else locations
            self.share(entry, (g for region in cases for g in (Polynomial(), *region)), len(places))
            for at in places:
                if clash := [each for each in named if each in found[at]]:
                    raise entry["name"].fault(f"another {key} piece is already named {clash[0]!r}")
                found[at] |= named
        return found

    def transitions(self, entry: Entry, locations: Collection[str]) -> list[Transition]:
        entry.table(("from", "to", "guard", "reset"))
        source, target = (entry[side].choice(locations, "location") for side in ("from", "to"))
        reset = {
            state: self.undisturbed(image, (image.polynomial(self.names),))[0]
            for state, image in entry["reset"].table(self.box, "state").items()
        }
        return [Transition(source, target, guard, reset) for guard in without_abs(self.region(entry["guard"]))]


def _is_range(value: object) -> bool:
    """Whether the value is a list, and not one of relations."""
    return isinstance(value, list | tuple) and not any(isinstance(v, str) and set(v) & set("<=>") for v in value)
