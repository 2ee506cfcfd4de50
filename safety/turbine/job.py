"""Runs the steps of the turbine job, and reports on each wind band."""

from __future__ import annotations

from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from polymodels.turbine.model import TableModel
from polymodels.turbine.operation import broken_limits, recorded_share
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.worst_case import Violation
from safety.cache import Cache
from safety.certificate import Claim, assemble_certificate
from safety.results import Progress, Result, Verdict
from safety.turbine import composed
from safety.turbine.band import BARRIER_STATES, Band
from safety.turbine.steps import NotProved, certify, model_band, worst_case
from safety.turbine.widest import Widest, widest_barrier
from solvers.cone import Settings
from solvers.master.loop import Iteration


@dataclass
class BandOutcome:
    center: float
    verdict: Verdict = "unknown"
    reason: str = ""
    claim: Claim | None = None
    violation: Violation | None = None
    barriers: dict[str, Widest] = field(default_factory=dict)
    iterations: list[Iteration] = field(default_factory=list)

    def to_json(self, turbine: Turbine) -> dict[str, Any]:
        assert self.claim is not None
        return {
            "wind": self.center,
            **self.claim["envelope"],
            "radius_upper": self.violation and self.violation.radius,
            "violated_limit": self.violation and self.violation.limit,
            "binding": min(self.barriers.values(), key=lambda each: each.radius).name,
            "barrier_radii": {name: round(each.radius, 2) for name, each in sorted(self.barriers.items())},
            "wind_assumptions": asdict(turbine.wind.at(self.center)),
            "wind_share": recorded_share(turbine, self.center),
        }


@dataclass(frozen=True)
class Options:
    settings: Settings
    cache: Cache
    progress: Progress
    method: str = "joint"


class _Job:
    """Each finished step starts those that waited for it, so the workers stay busy across bands."""

    def __init__(self, turbine: Turbine, executor: Executor, options: Options) -> None:
        self.turbine, self.executor, self.options = turbine, executor, options
        self.running: dict[Future[Any], tuple[BandOutcome, Callable[[Any], None]]] = {}

    def submit(self, outcome: BandOutcome, then: Callable[[Any], None], step: Callable[..., Any], *args: Any) -> None:
        try:
            self.running[self.executor.submit(step, *args)] = outcome, then
        except (NotProved, BrokenExecutor, MemoryError) as error:
            self.fail(outcome, error)

    def run(self) -> None:
        while self.running:
            for future in wait(self.running, return_when=FIRST_COMPLETED).done:
                outcome, then = self.running.pop(future)
                try:
                    then(future.result())
                except (NotProved, BrokenExecutor, MemoryError) as error:
                    self.fail(outcome, error)

    def say(self, outcome: BandOutcome, message: str) -> None:
        self.options.progress(f"{outcome.center:g} m/s: {message}")

    def fail(self, outcome: BandOutcome, error: Exception) -> None:
        died = "a worker process died, perhaps for lack of memory; try --jobs 1"
        outcome.reason = outcome.reason or (str(error) if isinstance(error, NotProved) else died)
        self.say(outcome, outcome.reason)

    def start(self, outcome: BandOutcome, model: TableModel) -> None:
        if broken := broken_limits(self.turbine, model, outcome.center):
            outcome.verdict = "unsafe"
            outcome.reason = "normal operation already breaks " + " and ".join(
                f"the {name} limit (it reaches {value:.4g}; the limit is {limit:g})" for name, value, limit in broken
            )
            return
        self.submit(outcome, partial(self.searched, outcome), worst_case, self.turbine, outcome.center)
        self.submit(
            outcome, partial(self.modelled, outcome), model_band, self.turbine, outcome.center, self.options.cache
        )

    def searched(self, outcome: BandOutcome, violation: Violation | None) -> None:
        outcome.violation = violation
        if violation is None:
            self.say(outcome, "the worst-case search found no violation")
            return
        self.say(outcome, f"the {violation.limit} limit can be broken from radius {violation.radius:.2f}")
        if violation.radius == 0:
            outcome.verdict = "unsafe"
            outcome.reason = (
                f"an admissible wind breaks the {violation.limit} limit even in a shutdown from the centre of "
                f"normal operation (it reaches {violation.peak:.4g})"
            )

    def modelled(self, outcome: BandOutcome, answer: tuple[Band, list[str]]) -> None:
        band, names = answer
        self.say(outcome, f"fitted {len(band.sectors)} pitch sectors; searching for {len(names)} barriers")
        for name in sorted(names, key=lambda name: -len(BARRIER_STATES[name])):  # the longest first
            if outcome.verdict != "unsafe":
                then = partial(self.found, outcome, band, len(names))
                if name == composed.NAME and self.options.method == "compositional":
                    loop = composed.master_loop(band, self.options.settings, partial(self.iterated, outcome))
                    self.drive(outcome, then, loop, None)
                    continue
                self.submit(outcome, then, widest_barrier, band, name, self.options.settings, self.options.cache)

    def drive(
        self, outcome: BandOutcome, then: Callable[[Any], None], loop: Generator[Any, Any, Any], sent: Any
    ) -> None:
        """Run a loop's next step in a worker, and come back with its result."""
        try:
            step = loop.send(sent)
        except StopIteration as end:
            then(end.value)
        else:
            self.submit(outcome, partial(self.drive, outcome, then, loop), *step)

    def iterated(self, outcome: BandOutcome, step: Iteration) -> None:
        outcome.iterations.append(step)
        low, high = (self.turbine.proof.design_radius * max(-bound, 0) ** 0.5 for bound in (step.upper, step.lower))
        self.say(
            outcome, f"master iteration {step.number}: {composed.NAME} admits radius {low:.2f}, at most {high:.2f}"
        )

    def found(self, outcome: BandOutcome, band: Band, expected: int, widest: Widest) -> None:
        outcome.barriers[widest.name] = widest
        if widest.barrier is None:
            raise NotProved(widest.reason)
        count = f"{len(outcome.barriers)} of {expected}"
        self.say(
            outcome, f"barrier {count}, {widest.name}, admits radius {widest.radius:.2f}{' (cached)' * widest.reused}"
        )
        barriers = [each.barrier for _, each in sorted(outcome.barriers.items()) if each.barrier]
        if len(barriers) == expected:
            radius = min(self.turbine.proof.design_radius, *(each.radius for each in outcome.barriers.values()))
            self.submit(outcome, partial(self.certified, outcome), certify, band, barriers, radius)

    def certified(self, outcome: BandOutcome, claim: Claim) -> None:
        outcome.claim, outcome.verdict = claim, "proved"
        self.say(outcome, f"the exact checker accepts radius {claim['envelope']['radius']:g}")


def turbine_envelope(turbine: Turbine, centers: Sequence[float], executor: Executor, options: Options) -> Result:
    job, model = _Job(turbine, executor, options), TableModel(turbine)
    outcomes = [BandOutcome(turbine.wind.at(center).center) for center in centers]
    for outcome in outcomes:
        job.start(outcome, model)
    job.run()
    for outcome in outcomes:
        if outcome.claim and outcome.violation and outcome.violation.radius < outcome.claim["envelope"]["radius"]:
            raise AssertionError("a simulated violation lies inside a proved envelope: please report this")
    proved = [outcome for outcome in outcomes if outcome.claim]
    failed = [outcome for outcome in outcomes if not outcome.claim]
    verdicts = {outcome.verdict for outcome in failed}
    claims = [outcome.claim for outcome in proved if outcome.claim]
    runs = [
        {"label": f"{o.center:g} m/s", "master": "cutting planes", "iterations": list(map(asdict, o.iterations))}
        for o in outcomes
        if o.iterations
    ]
    return Result(
        "proved" if not failed else "unsafe" if "unsafe" in verdicts else "unknown",
        "all-time",
        "; ".join(f"at {outcome.center:g} m/s, {outcome.reason}" for outcome in failed),
        assemble_certificate(claims, turbine=turbine.model_dump(mode="json")) if claims else None,
        [outcome.to_json(turbine) for outcome in proved],
        {"master": runs} if runs else {},
    )
