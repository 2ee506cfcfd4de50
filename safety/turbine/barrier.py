"""Finds the barrier that does one duty and admits the widest ellipsoid shaped like normal operation."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from safety.execution.cache import Cache, content_key
from safety.turbine.band import Band, Duty
from safety.turbine.structure import Structure
from solvers.cone import Settings
from solvers.master.cutting import RATES, Settled, cut_until_settled
from solvers.master.loop import Plan

UNIT = 10**8  # a barrier's numbers are whole multiples of one over this
# Relative to the share, so the radius loses half as much. Closing them further takes longer and gains under 1%.
SOLVER_GAP, MASTER_GAP, MASTER_ITERATIONS = 0.03, 0.04, 4
EASY_GAP = 0.15  # for barriers of degree 1, which get a higher one if they bind


@dataclass(frozen=True)
class Search:
    """How barriers are sought."""

    settings: Settings
    cache: Cache
    joint: bool = False


@dataclass(frozen=True)
class Numbers:
    """A barrier and its proof, in the terms of `structure`. Reals are in multiples of 1 / UNIT."""

    matrices: list[Any]  # P's Bernstein coefficients, all along the chain
    rates: list[Any]  # by sector, Q's two ends
    scalars: list[Any]  # by sector, with the shared ones
    splits: list[str]  # by sector, the proof that Q is nonnegative


@dataclass(frozen=True)
class Found:
    """A barrier and the radius that it admits; or, with no numbers, the reason."""

    duty: Duty
    radius: float = 0.0
    numbers: Numbers | None = None
    pressure: list[list[float]] = field(default_factory=list)  # by side and sector; none if the solver failed
    iterations: list[dict[str, Any]] = field(default_factory=list)
    stop: str = ""
    reused: bool = False

    def eased(self) -> list[Duty]:
        return self.duty.eased(np.sum(self.pressure, axis=0)) if self.pressure else []

    @property
    def reason(self) -> str:
        if self.pressure:
            return f"no barrier for {self.duty.subject} admits even the centre of normal operation"
        return f"the solver gave no barrier for {self.duty.subject} ({self.stop})"


def widest_barrier(band: Band, duty: Duty, search: Search) -> Found:
    """It depends on no limit but its own. Nothing is checked here: the whole claim is, at the end."""
    limit = band.limits_of(duty.subject)
    key = content_key(band.key, duty.name, duty.degree, limit, search.settings.solver.lower(), search.joint)
    with suppress(LookupError, TypeError, ValueError):
        digest, kept = search.cache.get(key)
        if digest == content_key(kept):  # a damaged entry is a miss
            return Found(**kept | {"duty": duty, "numbers": Numbers(**kept["numbers"]), "reused": True})
    found = solved(Structure(band, duty), search)
    if found.numbers:
        kept = vars(found) | {"duty": None, "numbers": vars(found.numbers)}
        search.cache.put(key, [content_key(kept), kept])
    return found


def solved(structure: Structure, search: Search) -> Found:
    band, duty = structure.band, structure.duty
    parts = structure.parts()
    plan = Plan(gap=MASTER_GAP, enough=-1, hopeless=0, iterations=MASTER_ITERATIONS)
    gap = SOLVER_GAP if duty.degree > 1 else EASY_GAP
    agreement = cut_until_settled(parts, replace(search.settings, gap=gap), plan, search.joint)
    found = Found(duty, iterations=list(map(asdict, agreement.history)), stop=agreement.stop)
    if not agreement.finished:
        return found
    settled: Settled = agreement.finished[0]
    # Rounding Q moves z' Q z by at most (the sum of |z|)^2 / (2 UNIT); the other half covers floating point.
    guards = np.abs(parts.subsystems.signals).max(axis=(2, 3, 4)).sum(axis=1) ** 2 / UNIT
    shortfalls = np.array([max(-each.bound, 0) for each in settled.minima]) + guards
    share = -parts.structure.objective(settled.solution.y) - parts.prices @ shortfalls
    found = replace(found, pressure=structure.pressure(settled.solution.weights).tolist())
    if share <= 0:
        return found
    numbers = _recovered(structure, settled, shortfalls, parts.prices)
    return replace(found, radius=band.design_radius * math.sqrt(share), numbers=numbers)


def _recovered(structure: Structure, settled: Settled, shortfalls: np.ndarray, prices: np.ndarray) -> Numbers:
    """Each Q is raised by its shortfall, and B's constant falls faster by as much, from that much higher up."""
    layout, degree = structure.layout, structure.degree
    local = settled.solution.y[layout.places]
    own, rates = layout.matrices(local, 0), layout.matrices(local, RATES)
    matrices = np.concatenate([own[:, :-1].reshape(-1, *own.shape[2:]), own[-1, -1:]])
    matrices[:-1, 0, 0] += np.cumsum(np.repeat(prices * shortfalls / degree, degree)[::-1])[::-1]
    rates[:, :, 0, 0] += shortfalls[:, None]

    def whole(values: np.ndarray) -> list[Any]:
        return list((UNIT * values).round().astype(np.int64).tolist())

    scalars = whole(local[:, layout.starts[-1] :].clip(0))
    return Numbers(whole(matrices), whole(rates), scalars, [each.splits for each in settled.minima])
