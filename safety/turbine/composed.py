"""The lead-lag barrier as the sum of two terms, so that no program holds the dynamics of all the states.

The blades' term adds the edge mode to speed, tower and flap; the drivetrain's adds the shaft. They meet
where the sum must be low (the trigger) and high (the limit), and they draw on one wind. That is hundreds
of coupling rows between just two subsystems, which suits Dantzig and Wolfe's cutting planes: the blades'
program mixes the drivetrain's answers so far, and its prices call forth the next answer. Every mixture
is a certificate, so the loop can stop at any time.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from polymodels.polynomial import ONE, Polynomial, rational, rounded
from safety.composition.terms import Term, TermProgram, add_terms, mix_terms
from safety.proofs.barrier import Template
from safety.proofs.facts import relevant
from safety.proofs.partial import flaw
from safety.turbine.band import EDGE, FORE_AFT, SHAFT, Band
from safety.turbine.steps import NotProved
from safety.turbine.widest import FINE_FOR_DEG, GAP, MARGIN, TRACE_COST, Widest, require_below, template_over
from solvers.compiler import Compiled, solve
from solvers.cone import Settings
from solvers.forms import Form
from solvers.master.loop import Iteration
from solvers.program import Program

NAME = "lead_lag"
ITERATIONS, CLOSED, STALLED = 12, 0.05, 0.01
SMOOTHING = 0.35  # the weight of earlier prices, which keeps the answers from swinging
IDLE = 2e-3  # an answer with less weight than this leaves the mixture

Prices = dict[str, np.ndarray]  # by location, for each monomial of the drivetrain's basis; under "", for its level
Step = tuple[Any, ...]  # a function and its arguments, to run in a worker


@dataclass(frozen=True)
class Mixture:
    share: float
    weights: list[Any]
    blades: Term
    prices: Prices


def _template(band: Band, states: Sequence[str]) -> Template:
    return template_over(band, states, band.normal.mean[-1] + math.radians(FINE_FOR_DEG[NAME]))


@lru_cache(maxsize=1)
def _drivetrain(band: Band) -> tuple[TermProgram, Compiled]:
    """Compiled once in each worker. It is a cone, so it is bounded above at the trigger and below everywhere."""
    template = _template(band, FORE_AFT + SHAFT)
    term = TermProgram(Program(TRACE_COST), band.setting, NAME, template, Form.of(MARGIN), "drivetrain")
    design = band.ellipsoid(band.turbine.proof.design_radius).projected([*FORE_AFT, *SHAFT, "pitch"])
    require_below(band, term, Form.of(design.form()))
    for at, site in band.setting.sites.items():
        above = term.value[at] - term.level + 1
        term.program.require(
            above, [fact.scaled for fact in relevant(above.variables, (), site.inside)], template.ansatz
        )
    return term, Compiled(term.program)


def drivetrain_answer(band: Band, prices: Prices, settings: Settings) -> tuple[Term, float]:
    """The drivetrain's best term at these prices, and what it would add to the share."""
    term, compiled = _drivetrain(band)
    costs = {
        index: Polynomial.of(rounded(price, 9))
        for at, value in term.value.items()
        for index, price in zip(value.columns, prices[at], strict=True)
    }
    objective = Form(costs) + term.level * rounded(prices[""][0], 9)
    solution = compiled.solve(replace(settings, gap=3 * GAP), objective)
    if not solution.status.has_point:
        raise NotProved(f"the drivetrain's program ended as {solution.detail}")
    return term.term(solution), -solution.number(objective)


def mix(band: Band, answers: Sequence[Term], settings: Settings) -> Mixture:
    """The blades' best term beside a nonnegative mixture of the drivetrain's answers."""
    program, setting = Program(TRACE_COST), band.setting
    template = _template(band, FORE_AFT + EDGE)
    term = TermProgram(program, setting, NAME, template, Form.of(MARGIN), "blades")
    basis = _template(band, FORE_AFT + SHAFT).basis
    weights = [program.scalar() for _ in answers]
    for weight in weights:
        program.require_nonnegative(weight)
    level = Form.sum(w * each.barrier.level(setting) for w, each in zip(weights, answers, strict=True))
    # Before the first answer, a trace of every monomial makes sure that each gets a price.
    other = {
        at: Form.sum(w * frame.apply(each.barrier.value[at]) for w, each in zip(weights, answers, strict=True))
        if answers
        else Form.of(Polynomial.sum(basis[at]) * rational("1e-12"))
        for at, frame in setting.frames.items()
    }
    high = []
    for piece in band.obligations[1][NAME]:
        at, above = piece.location, term.value[piece.location] + other[piece.location] - term.level - level - MARGIN
        high.append(
            (at, term.require(piece.key, above, at, piece.facts, setting.sites[at].inside, 1, {"barrier": NAME}))
        )
    share = program.scalar()
    ceiling = -share + band.ellipsoid(band.turbine.proof.design_radius).form()
    low = require_below(band, term, ceiling, other)
    program.minimise(-share)
    solution = solve(program, replace(settings, gap=GAP))
    if not solution.status.has_point:
        raise NotProved(f"the blades' program ended as {solution.detail}")
    prices: Prices = {at: np.zeros(len(basis[at])) for at in setting.sites}
    for sign, identities in ((1, high), (-1, low)):
        for at, identity in identities:
            known = solution.prices[identity]
            prices[at] += [sign * known.get(next(iter(monomial.terms)), 0.0) for monomial in basis[at]]
    prices[""] = np.array([-sum(solution.prices[identity][ONE] for _, identity in high)])
    return Mixture(solution.number(share), [solution.value(w).constant for w in weights], term.term(solution), prices)


def add_up(band: Band, mixture: Mixture, answers: Sequence[Term]) -> Widest:
    terms = [mixture.blades, mix_terms(answers, mixture.weights)]
    barrier = add_terms(terms, list(band.setting.system.energy), MARGIN)
    if reason := flaw(band.setting.system, [barrier]):
        return Widest(NAME, 0.0, reason=f"the checker rejected the sum of the subsystems' terms, at {reason}")
    return Widest(NAME, band.turbine.proof.design_radius * math.sqrt(mixture.share), barrier)


def master_loop(band: Band, settings: Settings, report: Callable[[Iteration], None]) -> Generator[Step, Any, Widest]:
    """Yields the steps to run and is sent their results. Its objective is minus the share."""
    started = time.monotonic()
    answers: list[Term] = []
    mixture = yield mix, band, answers, settings
    prices: Mapping[str, np.ndarray] = mixture.prices
    priced_share, lower = mixture.share, -math.inf
    for number in range(1, ITERATIONS + 1):
        answer, promise = yield drivetrain_answer, band, prices, settings
        lower = max(lower, -priced_share - promise)
        answers = [*(each for each, w in zip(answers, mixture.weights, strict=True) if w > rational(IDLE)), answer]
        previous, mixture = mixture, (yield mix, band, answers, settings)
        moved = max(float(np.abs(mixture.prices[at] - prices[at]).max()) for at in prices)
        upper = -mixture.share
        report(Iteration(number, min(lower, upper), upper, upper, moved, time.monotonic() - started))
        gain = (mixture.share - previous.share) / abs(mixture.share)
        if mixture.share >= 1 or upper - lower <= CLOSED * abs(upper) or (number > 2 and gain < STALLED):
            break
        prices = {at: SMOOTHING * prices[at] + (1 - SMOOTHING) * mixture.prices[at] for at in prices}
        priced_share = SMOOTHING * priced_share + (1 - SMOOTHING) * mixture.share
    if mixture.share <= 0:
        return Widest(
            NAME, 0.0, reason=f"no sum of terms for {NAME} admits even the centre of normal operation", too_tight=True
        )
    widest: Widest = yield add_up, band, mixture, answers
    return widest
