"""Hybrid systems and maps, with what is assumed of them and what must never happen."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, Literal

from polymodels.elementary import PARTIAL
from polymodels.polynomial import Call, Polynomial, Rational, Substitution, calls_in, format_number, rational

Region = tuple[Polynomial, ...]  # all are >= 0; an equality is the pair (g, -g)
Interval = tuple[Rational | None, Rational | None]  # None is unbounded


def case_name(piece: str, number: int) -> str:
    """The name of one of the cases into which abs, min or max splits a set."""
    return f"{piece}.case{number}"


def whole_set(piece: str) -> str:
    """The name of the set of which this piece is a case, or else its own."""
    return re.sub(r"\.case[0-9]+$", "", piece)


def bounds_as_faces(box: Mapping[str, Interval]) -> dict[str, Polynomial]:
    """The finite sides of a box, named `x.min` and `x.max`."""
    faces = {}
    for name, (low, high) in box.items():
        if low is not None:
            faces[f"{name}.min"] = Polynomial.variable(name) - low
        if high is not None:
            faces[f"{name}.max"] = -Polynomial.variable(name) + high
    return faces


@dataclass(frozen=True)
class Noise:
    """A number drawn afresh at each step of discrete time, independently of all others."""

    law: Literal["normal", "uniform"]
    values: tuple[Rational, Rational]  # the mean and the standard deviation, or the two ends


@dataclass(frozen=True)
class Poisson:
    """One state gains `size` at random moments, `rate` times in a unit of time on average."""

    size: Polynomial
    rate: Rational


@dataclass(frozen=True)
class Location:
    """One mode of a system. Its `domain` is proved to hold; `assume` is taken on trust."""

    name: str
    dynamics: Mapping[str, Polynomial]
    domain: Mapping[str, Polynomial] = field(default_factory=dict)  # faces, each >= 0
    assume: Mapping[str, Polynomial] = field(default_factory=dict)  # each >= 0; may name disturbances
    initial: Mapping[str, Region] = field(default_factory=dict)  # a union
    unsafe: Mapping[str, Region] = field(default_factory=dict)  # a union
    end: tuple[str, ...] = ()  # faces at which the run is over
    define: Mapping[str, Polynomial] = field(default_factory=dict)  # the value of each of the system's quantities
    diffusion: Mapping[str, Polynomial] = field(default_factory=dict)  # each state's factor on its own Wiener process
    poisson: Mapping[str, Poisson] = field(default_factory=dict)

    def polynomials(self) -> Iterator[Polynomial]:
        for table in (self.dynamics, self.domain, self.assume, self.define, self.diffusion):
            yield from table.values()
        yield from (g for sets in (self.initial, self.unsafe) for region in sets.values() for g in region)
        yield from (jump.size for jump in self.poisson.values())

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> Location:
        tables = {
            key: {name: change(p) for name, p in getattr(self, key).items()}
            for key in ("dynamics", "domain", "assume", "define", "diffusion")
        }
        sets = {
            key: {name: tuple(map(change, region)) for name, region in getattr(self, key).items()}
            for key in ("initial", "unsafe")
        }
        poisson = {x: Poisson(change(jump.size), jump.rate) for x, jump in self.poisson.items()}
        return replace(self, **tables, **sets, poisson=poisson)  # type: ignore[arg-type]

    def bounds(self, state: str) -> Interval:
        """The range that the domain's one-variable linear faces give the state."""
        faces = [g for g in self.domain.values() if g.degree == 1 and g.variables == {state}]
        lows = [-g.constant / g.slope(state) for g in faces if g.slope(state) > 0]
        highs = [-g.constant / g.slope(state) for g in faces if g.slope(state) < 0]
        return max(lows, default=None), min(highs, default=None)


@dataclass(frozen=True)
class Transition:
    """A jump that may be taken wherever its guard holds. States that `reset` lacks are kept."""

    source: str
    target: str
    guard: Region
    reset: Mapping[str, Polynomial] = field(default_factory=dict)

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> Transition:
        return replace(self, guard=tuple(map(change, self.guard)), reset={x: change(p) for x, p in self.reset.items()})

    def covers(self, face: Polynomial) -> bool:
        """Whether the guard is this face, so that a run jumps there and does not leave."""
        return bool(self.guard) and all(g.ratio_to(face) is not None for g in self.guard)


@dataclass(frozen=True)
class EnergyBound:
    """The assumption that, at every time t of a run, the integral of signal^2 is at most bound + power * t."""

    signal: Polynomial
    bound: Rational
    power: Rational = 0


@dataclass(frozen=True)
class System:
    """x' = f(x, p, d) in each location: states x, constant parameters p, time-varying disturbances d.

    In discrete time f is the next state, and may name the noises too.
    """

    states: tuple[str, ...]
    locations: tuple[Location, ...]
    transitions: tuple[Transition, ...] = ()
    parameters: Mapping[str, Interval] = field(default_factory=dict)
    disturbances: Mapping[str, Interval] = field(default_factory=dict)
    energy: Mapping[str, EnergyBound] = field(default_factory=dict)
    leaving_domain: Literal["unsafe", "allowed"] = "unsafe"
    name: str = ""
    quantities: tuple[str, ...] = ()  # names for values, which each location defines from what comes before
    discrete: bool = False
    horizon: Rational | None = None  # the claim ends at this time, or after this many steps
    must_jump: bool = False  # a run that would leave its domain jumps instead, if some guard holds there
    noise: Mapping[str, Noise] = field(default_factory=dict)
    at_least: Rational | None = None  # the probability of staying safe that is asked for

    @property
    def noisy(self) -> bool:
        return bool(self.noise) or any(each.diffusion or each.poisson for each in self.locations)

    @property
    def beyond_polynomial_flow(self) -> str:
        """In words, what makes this more than a polynomial differential equation for all time; else nothing."""
        kinds = {
            "noise": self.noisy,
            "discrete time": self.discrete,
            "elementary functions": self.calls,
            "a horizon": self.horizon is not None,
        }
        return next((kind for kind, present in kinds.items() if present), "")

    @property
    def further_kind(self) -> str:
        """The same, or else forced jumps: whatever only `safety.kinds` can search."""
        return self.beyond_polynomial_flow or ("must_jump" if self.must_jump else "")

    def written_at(self, location: Location) -> list[Call]:
        """The calls in this location and in the jumps from it."""
        jumps = (p for t in self.transitions if t.source == location.name for p in (*t.guard, *t.reset.values()))
        return calls_in((*location.polynomials(), *jumps))

    def calls_at(self, location: Location) -> list[Call]:
        """The same, with a cosine for each sine and a sine for each cosine."""
        calls = self.written_at(location)
        pairs = [Call(f, call.argument) for call in calls if call.function in ("sin", "cos") for f in ("sin", "cos")]
        return calls_in(map(Polynomial.variable, (*calls, *pairs)))

    @cached_property
    def calls(self) -> dict[Call, str]:
        """Every call, after those in its argument, with the name of the quantity that it is in a certificate."""
        taken = {*self.states, *self.parameters, *self.disturbances, *self.quantities, *self.noise}
        every = calls_in(Polynomial.variable(call) for each in self.locations for call in self.calls_at(each))
        numbers = count(1)
        return {call: next(n for k in numbers if (n := f"{call.function}_{k}") not in taken) for call in every}

    def defined_at(self, location: Location) -> list[Call]:
        """The calls that a certificate defines here: those in use, and any others that are defined for all values."""
        used = set(self.calls_at(location))
        return [
            call
            for call in self.calls
            if call in used
            or not any(each.function in PARTIAL and each.inputs for each in calls_in([Polynomial.variable(call)]))
        ]

    def mapped(self, change: Callable[[Polynomial], Polynomial]) -> System:
        """With each polynomial changed, but for the energy signals."""
        locations, transitions = (
            tuple(each.mapped(change) for each in part) for part in (self.locations, self.transitions)
        )
        return replace(self, locations=locations, transitions=transitions)  # type: ignore[arg-type]

    @property
    def has_end(self) -> bool:
        """Whether a run can be over at a face, and so leave the domain even where leaving is unsafe."""
        return any(location.end for location in self.locations)

    @property
    def scope(self) -> str:
        return "all-time" if self.leaving_domain == "unsafe" else "in-domain"

    def location(self, name: str) -> Location:
        return next(location for location in self.locations if location.name == name)

    def assumptions(self, location: Location) -> dict[str, Polynomial]:
        return {**bounds_as_faces({**self.parameters, **self.disturbances}), **location.assume}

    def exits(self, location: Location) -> dict[str, Polynomial]:
        """The faces through which a run must be proved not to leave."""
        if self.leaving_domain == "allowed":
            return {}
        leaving = [t for t in self.transitions if t.source == location.name]
        return {
            name: face
            for name, face in location.domain.items()
            if name not in location.end and not any(t.covers(face) for t in leaving)
        }

    def starting_from(self, initial: Mapping[str, Mapping[str, Region]]) -> System:
        """The same system with other initial sets, given by location."""
        locations = tuple(replace(each, initial=initial.get(each.name, {})) for each in self.locations)
        return replace(self, locations=locations)

    def without_noise(self) -> System:
        """With each noise of discrete time as a disturbance, which may take any of its values."""
        ranges = {name: n.values if n.law == "uniform" else (None, None) for name, n in self.noise.items()}
        return replace(self, disturbances={**self.disturbances, **ranges}, noise={})

    def expanded(self) -> System:
        """The same system with its quantities written out."""

        def written_out(location: Location) -> Location:
            values: dict[str, Polynomial] = {}
            for name in self.quantities:
                values[name] = location.define[name].substitute(values)
            dynamics, assume = (
                {name: p.substitute(values) for name, p in each.items()}
                for each in (location.dynamics, location.assume)
            )
            return replace(location, dynamics=dynamics, assume=assume, define={})

        return replace(self, locations=tuple(map(written_out, self.locations)), quantities=())

    def to_json(self) -> dict[str, Any]:
        """The form that a certificate holds and the checker reads. Keys of later versions appear only when used."""
        if not self.calls:
            return self._polynomials_to_json()
        named = Substitution({call: Polynomial.variable(name) for call, name in self.calls.items()})
        data = self.mapped(named)._polynomials_to_json()
        data["quantities"] = [*self.calls.values(), *self.quantities]
        for location in self.locations:
            define: dict[str, Any] = {name: {"equals": {}} for name in self.calls.values()}
            for call in self.defined_at(location):
                define[self.calls[call]] = {"function": call.function, "of": named(call.argument).to_json()}
            written = data["locations"][location.name]
            written["define"] = define | written.get("define", {})
        return data

    def _polynomials_to_json(self) -> dict[str, Any]:
        later = {
            "time": self.discrete and "discrete",
            "horizon": self.horizon is not None and format_number(rational(self.horizon)),
            "must_jump": self.must_jump,
            "noise": {name: {n.law: list(map(format_number, n.values))} for name, n in self.noise.items()},
            "at_least": self.at_least is not None and format_number(rational(self.at_least)),
        }
        return {
            "name": self.name,
            "leaving_domain": self.leaving_domain,
            **{key: value for key, value in later.items() if value},
            "states": list(self.states),
            "parameters": _box_to_json(self.parameters),
            "disturbances": _box_to_json(self.disturbances),
            **({"quantities": list(self.quantities)} if self.quantities else {}),
            "energy": {
                name: {
                    "signal": e.signal.to_json(),
                    "bound": format_number(e.bound),
                    "power": format_number(rational(e.power)),
                }
                for name, e in self.energy.items()
            },
            "locations": {
                each.name: {
                    **({"define": {n: {"equals": p.to_json()} for n, p in each.define.items()}} if each.define else {}),
                    "dynamics": _map_to_json(each.dynamics),
                    "domain": _map_to_json(each.domain),
                    "assume": _map_to_json(each.assume),
                    "initial": {name: [g.to_json() for g in gs] for name, gs in each.initial.items()},
                    "unsafe": {name: [g.to_json() for g in gs] for name, gs in each.unsafe.items()},
                    "end": list(each.end),
                    **_noise_to_json(each),
                }
                for each in self.locations
            },
            "transitions": [
                {
                    "from": t.source,
                    "to": t.target,
                    "guard": [g.to_json() for g in t.guard],
                    "reset": _map_to_json(t.reset),
                }
                for t in self.transitions
            ],
        }

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> System:
        called = _called(data)
        locations = tuple(
            Location(
                name,
                _map_from_json(each["dynamics"]),
                _map_from_json(each["domain"]),
                _map_from_json(each["assume"]),
                {key: tuple(map(Polynomial.from_json, gs)) for key, gs in each["initial"].items()},
                {key: tuple(map(Polynomial.from_json, gs)) for key, gs in each["unsafe"].items()},
                tuple(each["end"]),
                {
                    key: Polynomial.from_json(v["equals"])
                    for key, v in each.get("define", {}).items()
                    if key not in called
                },
                _map_from_json(each.get("diffusion", {})),
                {
                    x: Poisson(Polynomial.from_json(j["size"]), rational(j["rate"]))
                    for x, j in each.get("poisson", {}).items()
                },
            )
            for name, each in data["locations"].items()
        )
        transitions = tuple(
            Transition(t["from"], t["to"], tuple(map(Polynomial.from_json, t["guard"])), _map_from_json(t["reset"]))
            for t in data["transitions"]
        )
        if called:
            meanings = {at: calls_from_json(data, at) for at in data["locations"]}
            locations = tuple(each.mapped(meanings[each.name]) for each in locations)
            transitions = tuple(each.mapped(meanings[each.source]) for each in transitions)
        energy = {
            name: EnergyBound(Polynomial.from_json(e["signal"]), rational(e["bound"]), rational(e["power"]))
            for name, e in data["energy"].items()
        }
        return System(
            tuple(data["states"]),
            locations,
            transitions,
            _box_from_json(data["parameters"]),
            _box_from_json(data["disturbances"]),
            energy,
            data["leaving_domain"],
            data["name"],
            tuple(name for name in data.get("quantities", ()) if name not in called),
            "time" in data,
            rational(data["horizon"]) if "horizon" in data else None,
            "must_jump" in data,
            {
                name: Noise(law, (rational(a), rational(b)))
                for name, each in data.get("noise", {}).items()
                for law, (a, b) in each.items()
            },
            rational(data["at_least"]) if "at_least" in data else None,
        )


def _called(problem: Mapping[str, Any]) -> set[str]:
    definitions = (each for location in problem["locations"].values() for each in location.get("define", {}).items())
    return {name for name, definition in definitions if "function" in definition}


def calls_from_json(problem: Mapping[str, Any], location: str) -> Substitution:
    """Puts calls in place of the quantities that stand for them in a certificate."""
    images: dict[str, Polynomial] = {}
    called = _called(problem)
    for name in (name for name in problem.get("quantities", ()) if name in called):
        definition = problem["locations"][location]["define"][name]
        inner = Polynomial.from_json(definition["of" if "function" in definition else "equals"]).substitute(images)
        images[name] = Polynomial.variable(Call(definition["function"], inner)) if "function" in definition else inner
    return Substitution(images)


def _noise_to_json(location: Location) -> dict[str, Any]:
    jumps = {x: {"size": j.size.to_json(), "rate": format_number(j.rate)} for x, j in location.poisson.items()}
    return {key: table for key, table in (("diffusion", _map_to_json(location.diffusion)), ("poisson", jumps)) if table}


def _map_to_json(polynomials: Mapping[str, Polynomial]) -> dict[str, dict[str, str]]:
    return {name: polynomial.to_json() for name, polynomial in polynomials.items()}


def _map_from_json(data: Mapping[str, Any]) -> dict[str, Polynomial]:
    return {name: Polynomial.from_json(terms) for name, terms in data.items()}


def _box_to_json(box: Mapping[str, Interval]) -> dict[str, list[str | None]]:
    return {name: [None if end is None else format_number(end) for end in ends] for name, ends in box.items()}


def _box_from_json(data: Mapping[str, Any]) -> dict[str, Interval]:
    return {
        name: (None if low is None else rational(low), None if high is None else rational(high))
        for name, (low, high) in data.items()
    }
