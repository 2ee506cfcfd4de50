"""A system laid out for proving: a frame for each location, its facts, and the sets to keep out of.

The checker derives the same obligations by itself. A slip here can cost a proof, never grant one.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from polymodels.polynomial import Polynomial, Rational, Substitution
from polymodels.system import Location, System, Transition
from safety.proofs.facts import Fact, named_facts, region_facts
from safety.proofs.frames import Frame


@dataclass(frozen=True)
class Piece:
    """A set that no run may reach: an unsafe piece, a face, or a jump that lands beyond a face."""

    key: str
    kind: Literal["unsafe", "exit", "land"]
    name: str  # of the unsafe piece or the face
    location: str
    facts: tuple[Fact, ...]  # for a face, the last one says "at or beyond it"
    face: Polynomial | None = None  # physical, and after the reset where there is one


class Site:
    """One location in its frame."""

    def __init__(self, system: System, location: Location, frame: Frame, lemmas: list[dict[str, Rational]]):
        self.location, self.frame = location, frame
        assumed = {f"assume:{name}": g for name, g in system.assumptions(location).items()}
        domain = {f"domain:{name}": g for name, g in location.domain.items()}
        self.assumed = named_facts(assumed, frame)
        known = assumed | domain
        self.inside = self.assumed + named_facts(domain, frame)
        for weights in lemmas:
            self.inside.append(Fact.of(weights, Polynomial.sum(known[n] * w for n, w in weights.items()), frame))
        self._field: dict[str, Polynomial] = {}

    @cached_property
    def safe(self) -> list[Fact]:
        """What holds until the first violation."""
        single = {f"safe:{name}": -gs[0] for name, gs in self.location.unsafe.items() if len(gs) == 1}
        return named_facts(single, self.frame)

    def rate(self, scaled: Polynomial) -> Polynomial:
        """d/dt of a polynomial in the scaled states."""
        for name in scaled.variables - self._field.keys():
            self._field[name] = self.frame.apply(self.frame.scaled(name).rate_along(self.location.dynamics))
        return scaled.rate_along(self._field)


@dataclass
class Setting:
    """A system with its frames. A lemma is a nonnegative combination of a location's facts."""

    system: System
    frames: Mapping[str, Frame]
    lemmas: Mapping[str, list[dict[str, Rational]]] = field(default_factory=dict)

    @cached_property
    def sites(self) -> dict[str, Site]:
        return {
            each.name: Site(self.system, each, self.frames[each.name], self.lemmas.get(each.name, []))
            for each in self.system.locations
        }

    def across(self, transition: Transition) -> Substitution:
        """Rewrites a polynomial in the target's scaled states as one in the source's, before the jump."""
        source, target = self.frames[transition.source], self.frames[transition.target]
        names = (*self.system.states, *self.system.parameters)
        return Substitution({x: source.apply(target.scaled(x).substitute(transition.reset)) for x in names})

    def pieces(self) -> list[Piece]:
        pieces = []
        for at, site in self.sites.items():
            for name, region in site.location.unsafe.items():
                facts = tuple(region_facts(region, site.frame))
                pieces.append(Piece(f"unsafe/{at}/{name}", "unsafe", name, at, facts))
            for name, face in self.system.exits(site.location).items():
                facts = tuple(region_facts([-face], site.frame))
                pieces.append(Piece(f"exit/{at}/{name}", "exit", name, at, facts, face))
        for index, jump in enumerate(self.system.transitions if self.system.leaving_domain == "unsafe" else ()):
            frame = self.frames[jump.source]
            guard = region_facts(jump.guard, frame)
            for name, face in self.system.location(jump.target).domain.items():
                after = face.substitute(jump.reset)
                facts = (*guard, *named_facts({"outside": -after}, frame))
                pieces.append(Piece(f"land/{index}/{name}", "land", name, jump.source, facts, after))
        return pieces

    def __getstate__(self) -> dict[str, object]:
        return {"system": self.system, "frames": self.frames, "lemmas": self.lemmas}
