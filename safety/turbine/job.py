"""Runs the courses of all bands on one executor. Earlier bands go first, so that results come steadily."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import Turbine
from safety.execution.faults import LOST, why_lost
from safety.execution.workers import capacity
from safety.results import Progress, Result
from safety.turbine.barrier import Search
from safety.turbine.claim import NotProved
from safety.turbine.course import BandProof, Step
from safety.turbine.outcome import BandOutcome, gather

SPACING = 1.6  # between band centres at most, in half-widths, so that neighbours overlap
MAX_BANDS = 200


def band_centers(turbine: Turbine, wind: float | tuple[float, float]) -> list[float]:
    """Evenly spaced, with one more in the gap where the rotor reaches rated speed.

    There speed stops varying and pitch starts to. The band below is shaped for the one, and would refuse the other.
    """
    low, high = (wind, wind) if isinstance(wind, int | float) else wind
    low, high = (turbine.wind.at(end).center for end in (low, high))
    if low > high:
        raise InputError(f"--wind {low:g}:{high:g}: write the lower speed first")
    steps = math.ceil((high - low) / (SPACING * turbine.wind.half_width) - 1e-9)
    if steps >= MAX_BANDS:
        raise InputError(f"--wind {low:g}:{high:g} needs more than the limit of {MAX_BANDS} bands")
    centers = np.linspace(low, high, steps + 1)
    at_rated_speed = turbine.control.rated_speed * turbine.rotor.radius / turbine.control.tip_speed_ratio
    if 0 < (above := int(np.searchsorted(centers, at_rated_speed))) < len(centers) < MAX_BANDS:
        centers = np.insert(centers, above, (centers[above - 1] + centers[above]) / 2)
    return centers.round(6).tolist()


class _Lane:
    """One band's course, and the steps that it is waiting for."""

    def __init__(self, proof: BandProof) -> None:
        self.proof, self.course = proof, proof.course()
        self.steps: list[Step] = []
        self.unstarted: deque[int] = deque()
        self.results: dict[int, Any] = {}
        self.begun = self.ended = False

    def next_step(self) -> int | None:
        """The number of a step that can start now."""
        while not self.ended and len(self.results) == len(self.steps):
            results: Any = [self.results[k] for k in range(len(self.steps))] if self.begun else None
            try:
                self.steps, self.results, self.begun = self.course.send(results), {}, True
                self.unstarted = deque(range(len(self.steps)))
            except StopIteration:
                self.ended = True
            except NotProved as error:
                self.end(error)
        return self.unstarted.popleft() if self.unstarted and not self.ended else None

    def take(self, number: int, future: Future[Any]) -> None:
        try:
            self.results[number] = future.result()
        except (NotProved, *LOST) as error:
            self.end(error)
        else:
            self.steps[number].tell(self.results[number])

    def end(self, error: BaseException) -> None:
        if not self.ended:
            self.ended = True
            self.proof.fail(str(error) if isinstance(error, NotProved) else why_lost(error))


def turbine_envelope(
    turbine: Turbine, centers: Sequence[float], executor: Executor, search: Search, progress: Progress
) -> Result:
    model = TableModel(turbine)
    lanes = [_Lane(BandProof(model, BandOutcome(center), search, progress)) for center in centers]
    running: dict[Future[Any], tuple[_Lane, int]] = {}
    while True:
        for lane in lanes:
            while len(running) < capacity(executor) and (number := lane.next_step()) is not None:
                try:
                    running[executor.submit(lane.steps[number].work)] = lane, number
                except (NotProved, *LOST) as error:
                    lane.end(error)
        if not running:
            return gather(turbine, [lane.proof.outcome for lane in lanes], by_parts=not search.joint)
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            lane, number = running.pop(future)
            lane.take(number, future)
