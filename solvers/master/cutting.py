"""The master loop for a linear structure joined to nonlinear subsystems by supply rates: cutting planes.

The master holds the structure's matrix inequalities, and sees each stage's subsystem only as linear cuts on its supply
rate. Each subproblem then finds how far the proposed rate falls below zero, and where. That shortfall has a price in
the objective, so every iteration gives a point that holds exactly: an upper bound. Cuts are only ever added or
tightened, so the master's own bound is below all that the loop can still reach.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from solvers.backends import solve_chain
from solvers.bernstein import Minimum
from solvers.chain import Array, ChainProgram, ChainSolution, Rows
from solvers.cone import Settings
from solvers.master.loop import Agreement, Iteration, Plan, Stop
from solvers.master.supply import Supplier

RATES = 1  # the group of a stage's unknowns that holds both ends of its supply rate
SLACK_SHARE = 0.002  # of the objective: what the subproblems may give away by not splitting further
# The cuts keep a rate this share of its mean above zero, so that its proof needs few splits; more where a dip is dear.
LIFT, LIFT_GROWTH = 0.01, 1.5
# New cuts only move the shallow dips of a large rate. So a stage whose shortfall is under this share of its mean is
# lifted further, by a little more than that.
SHALLOW, RELIFT = 0.03, 1.5


@dataclass(frozen=True)
class Parts:
    structure: ChainProgram
    subsystems: Supplier
    prices: Array  # by stage: what the objective loses for each unit by which the supply rate falls short


@dataclass(frozen=True)
class Settled:
    """The best point: the master's answer, and each stage's proof of how low its supply rate goes."""

    solution: ChainSolution
    minima: list[Minimum]


def cut_until_settled(parts: Parts, settings: Settings, plan: Plan, joint: bool = False) -> Agreement:
    """`joint` gives the master cuts that settle every subproblem at once: one larger program, and no loop."""
    program, layout, started = parts.structure, parts.structure.layout, time.monotonic()
    columns = slice(layout.starts[RATES], layout.starts[RATES + 1])
    cuts = parts.subsystems.sufficient_cuts() if joint else parts.subsystems.first_cuts()
    mean = cuts.mean(axis=1)
    lifts = (0 if joint else LIFT) * (parts.prices / np.median(parts.prices)).clip(1, 4) ** LIFT_GROWTH
    best, lower = Agreement(), -math.inf
    for number in range(1, (1 if joint else plan.iterations) + 1):
        rows = Rows(columns, np.zeros(cuts.shape[:2]), cuts - (lifts[:, None] * mean)[:, None])
        solution = solve_chain(replace(program, constraints=(*program.constraints, rows)), settings)
        if not solution.status.has_point:
            best.status, best.detail = Stop.SUBPROBLEM_FAILED, solution.detail
            break
        local, estimate = solution.y[layout.places], program.objective(solution.y)
        minima = parts.subsystems.minima(
            layout.matrices(local, RATES), SLACK_SHARE * abs(estimate) / parts.prices.sum()
        )
        shortfalls = np.array([max(-each.bound, 0) for each in minima])
        if (value := estimate + float(parts.prices @ shortfalls)) < best.value:
            best.value, best.finished = value, [Settled(solution, minima)]
        lower = min(max(lower, solution.bound), best.value)
        step = Iteration(number, lower, best.value, estimate, float(shortfalls.max()), time.monotonic() - started)
        best.history.append(step)
        stops = (
            # Further cuts can win back only what the shortfalls cost.
            (best.value - estimate <= plan.gap * abs(estimate), Stop.GAP_CLOSED),
            (best.value < plan.enough, Stop.GOOD_ENOUGH),
            (lower >= plan.hopeless, Stop.RULED_OUT),
        )
        if stop := next((reason for met, reason in stops if met), None):
            best.status = stop
            break
        depths = shortfalls / (mean * local[:, columns]).sum(axis=1).clip(1e-12)
        lifts = lifts + RELIFT * np.where(depths < SHALLOW, depths, 0)
        cuts = np.concatenate([cuts, parts.subsystems.cuts_at(np.array([each.points for each in minima]))], axis=1)
    return best
