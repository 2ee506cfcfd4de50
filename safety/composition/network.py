"""The subproblems of a problem file.

Term i is V_i - c_i, with V_i >= 0 everywhere and V_i >= 1 on the pieces that it answers for. So the
sum is above its level on every piece as soon as the costs c_i + level_i add up to less than one, and
that total is what the master minimises.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from polymodels.polynomial import Monomial, Polynomial, Rational, monomial_text, monomials, rational, rounded
from safety.composition.subsystems import Subsystem, holders_of, restrict
from safety.composition.terms import Term, TermProgram
from safety.proofs.barrier import Template
from safety.proofs.direct import dismiss
from safety.proofs.facts import region_facts
from safety.proofs.obligations import Setting
from solvers.bases import Ansatz
from solvers.compiler import Solution
from solvers.cone import Settings
from solvers.forms import Form
from solvers.master.coupling import AGREE
from solvers.master.subproblem import Local
from solvers.program import Program

TOTAL_MARGIN = 2e-4  # shared out among the subsystems
TRACE_COST = 1e-7

Start = tuple[str, str]  # a location, and the name of an initial set


class NotSeparable(Exception):
    """The problem cannot be shared out among these subsystems."""


@dataclass(frozen=True)
class Share:
    """What one subsystem is given. Its size does not grow with the network's."""

    subsystem: Subsystem
    setting: Setting
    count: int
    pieces: tuple[str, ...]
    traded: tuple[Monomial, ...]  # the monomials of its supply rate
    # For each initial constraint that spans subsystems, by its number: this one's terms of it, and their scale.
    spanning: Mapping[Start, Mapping[int, tuple[Polynomial, Rational]]]


@dataclass(frozen=True)
class Shape:
    degree: int
    rate: float

    def __str__(self) -> str:
        return f"degree {self.degree}, rate {self.rate:.2g}"


@dataclass(frozen=True)
class Finished:
    term: Term
    cost: Rational
    plain: Mapping[str, Any]  # proofs for its pieces that need no barrier
    multiples: Mapping[Start, Mapping[str, Rational]] = field(default_factory=dict)


def share_out(setting: Setting, subsystems: Sequence[Subsystem], supply_degree: int = 2) -> list[Share]:
    system = setting.system
    owners, seers = (holders_of(getattr(each, field) for each in subsystems) for field in ("states", "scope"))

    def holding(names: frozenset[str]) -> set[int]:
        """The subsystems that own these variables or, failing that, see them."""
        seeing = set.intersection(*(seers.get(x, set()) for x in names)) if names else {0}
        return seeing.intersection(*(owners[x] for x in names if x in owners)) or seeing

    pieces: list[list[str]] = [[] for _ in subsystems]
    for piece in setting.pieces():
        candidates = holding(
            frozenset().union(*(f.scaled.variables for f in piece.facts[piece.kind == "land" and -1 :]))
        )
        if not candidates:
            raise NotSeparable(f"{piece.name} involves too many subsystems: list its states under [subsystems]")
        pieces[min(candidates)].append(piece.key)

    spanning: list[dict[Start, dict[int, tuple[Polynomial, Rational]]]] = [{} for _ in subsystems]
    for location in system.locations:
        for name, region in location.initial.items():
            for index, g in enumerate(region):
                scaled = setting.frames[location.name].apply(g)
                takers = {m: holding(frozenset(x for x, _ in m)) for m in scaled.terms if m}
                if not all(takers.values()) or any(g.variables <= subsystems[k].scope for k in holding(g.variables)):
                    continue
                scale = rounded(1 / float((scaled - scaled.constant).size), 2)
                split: dict[int, dict[Monomial, Rational]] = {}
                for monomial, ks in takers.items():
                    for k in ks:
                        split.setdefault(k, {})[monomial] = scaled.terms[monomial] / len(ks)
                for k, terms in split.items():
                    own = Polynomial(terms) + scaled.constant / len(split)
                    spanning[k].setdefault((location.name, name), {})[index] = own, scale

    def traded(subsystem: Subsystem) -> tuple[Monomial, ...]:
        """Monomials in states that another subsystem sees too: pairs only where one of them is its own."""
        signals = [x for x in subsystem.scope if x in owners and len(seers[x]) > 1]
        common = (m for m in monomials(signals, supply_degree) if m)
        return ((), *(m for m in common if len(set.intersection(*(seers[x] for x, _ in m))) > 1))

    return [
        Share(each, restrict(setting, each), len(subsystems), tuple(pieces[k]), traded(each), spanning[k])
        for k, each in enumerate(subsystems)
    ]


class NetworkTerm:
    """One subsystem's program, but for where runs start."""

    def __init__(self, share: Share, shape: Shape) -> None:
        self.share, self.program = share, Program(TRACE_COST)
        setting, program = share.setting, self.program
        self.shared = {f"{at}:{monomial_text(m)}": program.scalar() for at in setting.sites for m in share.traded}
        # Supplies are of the size of the rate, and each location's frame is common to all subsystems.
        unit = rounded(abs(shape.rate), 2) or rational(1)
        exchange = {
            at: Form.sum(
                self.shared[f"{at}:{monomial_text(m)}"] * (Polynomial.monomial(m) * unit) for m in share.traded
            )
            for at in setting.sites
        }
        own = (*share.subsystem.states, *setting.system.parameters)
        disturbances = frozenset(setting.system.disturbances)
        template = Template(
            dict.fromkeys(setting.sites, [Polynomial.monomial(m) for m in monomials(own, shape.degree)]),
            Ansatz(thin=share.subsystem.scope - set(own), affine=disturbances),
            dict.fromkeys(setting.sites, Polynomial.of(rounded(shape.rate, 2))),
            time_scale=1 / unit,
            assume_safe=True,
        )
        margin = Form.of(rounded(TOTAL_MARGIN / share.count, 1))
        self.term = TermProgram(program, setting, "sum", template, margin, share.subsystem.name, exchange)
        self.offset = program.scalar()
        self.cost = self.offset + self.term.level
        self.term.require_floor(dict.fromkeys(setting.sites, -self.offset))
        self.plain = {}
        for piece in setting.pieces():
            if piece.key not in share.pieces:
                continue
            if proof := dismiss(setting, piece, [Ansatz(thin=template.ansatz.thin)], Settings()):
                self.plain[piece.key] = proof
            else:
                self.term.require_above(piece, -self.offset + 1)


def verification_program(share: Share, shape: Shape) -> Local:
    network = NetworkTerm(share, shape)
    program, term, shared = network.program, network.term, network.shared
    multiples: dict[Start, dict[str, Form]] = {}
    for at, site in share.setting.sites.items():
        for name, region in site.location.initial.items():
            below = -term.value[at]
            for index, (own, scale) in share.spanning.get((at, name), {}).items():
                multiple = shared[f"{AGREE}{at}:{name}:{index}"] = program.scalar()
                program.require_nonnegative(multiple)
                multiples.setdefault((at, name), {})[f"set:{index}"] = multiple * scale
                below -= multiple * (own * scale)
            term.require(start_key((at, name), term.part), below, at, region_facts(region, site.frame), site.inside)
    program.minimise(network.cost)

    def finish(solution: Solution) -> Finished:
        found = {s: {fact: solution.value(f).constant for fact, f in each.items()} for s, each in multiples.items()}
        return Finished(term.term(solution), solution.value(network.cost).constant, network.plain, found)

    return Local(program, shared, finish)


def start_key(start: Start, part: str = "") -> str:
    return "/".join(("start", "sum", *start, *[part] * bool(part)))
