"""The course of one band's proof, from top to bottom. It yields the steps that workers can take side by side."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polymodels.turbine.allowance import reduced_limit, tightest_limit, unit_of
from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.model import OUTPUTS, Array, TableModel
from polymodels.turbine.operation import broken_limits, normal_operation, why_no_start
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.fits import fit_sectors
from polymodels.turbine.sectors.tube import Room, Survey, build_tube, survey
from polymodels.turbine.worst_case import Violation, radius_upper
from polymodels.turbine.worst_case.search import MAX_RADIUS
from safety.results import Progress, silent
from safety.turbine.band import RANGES, Band, Duty
from safety.turbine.barrier import Found, Search, widest_barrier
from safety.turbine.claim import NotProved, certify
from safety.turbine.least_limit import least_certifiable
from safety.turbine.outcome import BandOutcome

# The design radius for each upper bound. A very wide tube takes in stall and standstill, and then proves less.
DESIGN_RADII = ((3, 3), (9, 9), (30, 15))
# The search holds the pitch rate at an end of its tolerance, and the proof covers one that varies. On the built-in
# turbine, that adds about this times the tolerance to one over the radius.
TOLERANCE_COST = 0.25
DESIGN_STEP = 0.5  # so that a small change of a limit keeps the cached barriers
TOO_WIDE, MOST_NARROWINGS = 0.78, 3  # a tube that proves less than this share of its radius is tried again, smaller
FAR_TOO_WIDE = 0.4  # under this share, no easing would make it good
# The effort, tuned on the built-in turbine. More of it proves a little more, and takes longer to find and to check.
AIM = 0.91  # of the upper bound, or of the design radius if that is less
MOST_WIDENINGS, WIDENING, FAR_SHORT = 4, 1.6, 0.7  # under this share of the aim, the tower's room grows twice as fast
HELD_BACK = 0.2  # the share of a barrier's pressure on a side, from which that side is widened
PRESSED, WIDENING_RAMP = (0.08, 0.95), 4  # it is widened between these quantiles, and less so for this many sectors
MOST_EASINGS = 6
NEAR, WORTHWHILE = 0.9, 1.01  # from this share of the aim on, an easing must gain by this factor to be kept


class Step(NamedTuple):
    work: Callable[[], Any]  # for a worker
    tell: Callable[[Any], None] = silent  # of its result, as soon as it is there


Course = Generator[list[Step], list[Any], Any]


def worst_case(turbine: Turbine, center: float) -> Violation | None:
    model = TableModel(turbine)
    return radius_upper(turbine, model, normal_operation(turbine, model, center), turbine.wind.at(center))


def model_band(
    turbine: Turbine, center: float, radius: float, found: Survey | None, rooms: Iterable[Room]
) -> tuple[Band, Survey]:
    model, wind = TableModel(turbine), turbine.wind.at(center)
    normal = normal_operation(turbine, model, center)
    if reason := why_no_start(turbine, normal, radius):
        raise NotProved(reason)
    found = found or survey(model, normal, wind, radius)
    sectors = fit_sectors(model, build_tube(model, normal, wind, found, *rooms), wind, found.sizes)
    return Band(turbine, wind, normal, radius, found.sizes, sectors), found


@dataclass
class BandProof:
    model: TableModel
    outcome: BandOutcome
    search: Search
    progress: Progress

    def say(self, message: str) -> None:
        self.progress(f"{self.outcome.center:g} m/s: {message}")

    def fail(self, reason: str) -> None:
        self.outcome.reasons.append(reason)
        self.say(reason)

    def course(self) -> Course:
        turbine, outcome = self.model.turbine, self.outcome
        for name, value, _ in broken_limits(turbine, self.model, outcome.center):
            self._refute(name, value, "normal operation already breaks the {} limit")
        self.say("searching for the worst shutdown")
        (violation,) = yield [Step(partial(worst_case, turbine, outcome.center))]
        self._take_violation(violation)

        band, barriers = yield from self._best_tube(violation.radius if violation else math.inf)
        outcome.design_radius, outcome.barriers = band.design_radius, barriers

        missing = [each for each in outcome.barriers if not each.numbers]
        for reason in dict.fromkeys(each.reason for each in missing):
            self.fail(reason)
        too_tight = {each.duty.subject for each in missing if each.pressure} & {*OUTPUTS}
        yield from self._seek_least(band, sorted({*outcome.impossible, *too_tight}))
        if not outcome.reasons:
            yield from self._certify(band)

    def _refute(self, name: str, reached: float, how: str) -> None:
        self.outcome.verdict, self.outcome.impossible[name] = "unsafe", abs(reached)
        turbine = self.model.turbine
        side = reduced_limit(turbine, name, 1 if reached >= 0 or name == "rotor_speed" else -1)
        value, limit, allowance = (unit_of(turbine, side.key) * each for each in (reached, side.limit, side.allowance))
        subject = "the blades' mean" if side.key in BLADES.values() else "it"
        less = f", less an allowance of {allowance:g}" if allowance else ""
        self.fail(f"{how.format(side.key)} ({subject} reaches {value:.4g}; the limit is {limit:g}{less})")

    def _take_violation(self, violation: Violation | None) -> None:
        self.outcome.violation, impossible = violation, self.outcome.impossible
        if violation is None:
            self.say("the worst-case search found no violation")
        elif violation.radius > 0:
            self.say(f"the {violation.limit} limit can be broken from radius {violation.radius:.2f}")
        elif violation.limit in impossible:
            impossible[violation.limit] = max(impossible[violation.limit], abs(violation.peak))
        else:
            how = "an admissible wind breaks the {} limit even from the centre of normal operation"
            self._refute(violation.limit, violation.peak, how)

    def _barrier(self, band: Band, duty: Duty) -> Step:
        def tell(found: Found) -> None:
            how = "cached" if found.reused else f"master iterations: {len(found.iterations)}"
            self.say(f"barrier {duty.name} admits radius {found.radius:.2f} ({how})")

        return Step(partial(widest_barrier, band, duty, self.search), tell)

    def _best_tube(self, upper: float) -> Course:
        """The band and its barriers. Too wide a tube is narrowed halfway to what it proves, while that helps."""
        if radius := self.model.turbine.proof.design_radius:
            return (yield from self._barriers(radius, upper, last=True))
        least_radius = DESIGN_RADII[0][1]
        reach = min(upper, MAX_RADIUS)  # zero, if a limit is broken from the centre
        likely = reach / (1 + reach * TOLERANCE_COST * self.model.turbine.pitch.rate_tolerance)
        radius = DESIGN_STEP * math.ceil(np.interp(likely, *np.transpose(DESIGN_RADII)) / DESIGN_STEP - 1e-9)
        best, most = None, -1.0
        for left in reversed(range(MOST_NARROWINGS + 1)):
            last = not left or radius <= least_radius
            band, barriers = yield from self._barriers(radius, upper, last)
            proved = _least(barriers).radius if barriers else math.inf  # no tube mends a limit that is broken
            if proved < most:
                break
            best, most = (band, barriers), proved
            if last or proved >= TOO_WIDE * radius:
                break
            radius = max(DESIGN_STEP * math.ceil((radius + proved) / 2 / DESIGN_STEP - 0.5), least_radius)
        return best

    def _barriers(self, radius: float, upper: float, last: bool) -> Course:
        """The band for this design radius, and its barriers."""
        band, barriers = yield from self._tube(radius, AIM * min(upper, radius))
        aim = min(AIM * min(upper, radius + DESIGN_STEP), radius)  # easing costs the other barriers nothing
        if barriers and all(each.numbers for each in barriers):
            longest_first = sorted(map(band.duty, OUTPUTS), key=lambda duty: -duty.degree)
            barriers += yield [self._barrier(band, duty) for duty in longest_first]
            if last or _least(barriers).radius >= FAR_TOO_WIDE * radius:
                yield from self._ease(band, barriers, aim)
        return band, barriers

    def _tube(self, radius: float, aim: float) -> Course:
        """A tube that its own barriers can keep a run in: it is widened where they fall short."""
        found, best = None, None
        rooms: dict[str, Room] = dict.fromkeys(RANGES, 1.0)
        for _ in range(MOST_WIDENINGS + 1):
            arguments = (self.model.turbine, self.outcome.center, radius, found, [*rooms.values()])
            ((band, found),) = yield [Step(partial(model_band, *arguments))]
            self.say(f"fitted {len(band.sectors)} pitch sectors, in a tube for radius {band.design_radius:g}")
            if self.outcome.impossible:
                return band, []
            ranges = yield [self._barrier(band, duty) for duty in band.range_duties()]
            if best is None or _least(ranges).radius >= _least(best[1]).radius:
                best = band, ranges
            if not (short := [each for each in ranges if each.radius < aim and each.pressure]):
                break
            for name in RANGES:
                wider = [_widening(each, len(band.sectors), aim) for each in short if each.duty.subject == name]
                if wider:
                    rooms[name] = rooms[name] * np.max(wider, axis=0)
        return best

    def _ease(self, band: Band, barriers: list[Found], aim: float) -> Course:
        """While the barrier that binds falls short of the aim, share its duty out among easier ones."""
        for _ in range(MOST_EASINGS):
            binding = _least(barriers)
            if binding.radius >= aim or not (duties := binding.eased()):
                return
            eased = yield [self._barrier(band, duty) for duty in duties]
            if _least(eased).radius < binding.radius * (WORTHWHILE if binding.radius > NEAR * aim else 1):
                return
            barriers.remove(binding)
            barriers += eased

    def _seek_least(self, band: Band, names: list[str]) -> Course:
        steps = []
        for name in names:
            self.say(f"searching for the least {name} limit that could be certified")
            impossible = max(tightest_limit(self.model.turbine, name).value, self.outcome.impossible.get(name, 0))
            steps.append(Step(partial(least_certifiable, band, name, impossible, self.search)))
        for least in (yield steps):
            self.outcome.least |= least

    def _certify(self, band: Band) -> Course:
        barriers = sorted(self.outcome.barriers, key=lambda each: (each.duty.subject, each.duty.sectors.start))
        radius = math.floor(100 * min(band.design_radius, _least(barriers).radius) + 1e-9) / 100
        if radius <= 0:
            raise NotProved("no exact proof was found, since the radius is nil")
        self.say(f"checking radius {radius:g} exactly")
        (self.outcome.claim,) = yield [Step(partial(certify, band, barriers, radius))]
        self.outcome.verdict = "proved"
        self.say(f"the exact checker accepts radius {radius:g}")


def _widening(found: Found, sectors: int, aim: float) -> Array:
    """By side and knot: more room wherever the barrier is held back. Room elsewhere would only cost the limits."""
    pressure, rings = np.array(found.pressure), found.duty.subject == "fore_aft_range"
    knots = np.arange(sectors + 1) - found.duty.sectors.start
    factors = np.ones((len(pressure), len(knots)))
    most = WIDENING**2 if rings and found.radius < FAR_SHORT * aim else WIDENING
    for side in np.flatnonzero(pressure.sum(axis=1) > HELD_BACK * pressure.sum()):
        first, last = np.searchsorted(np.cumsum(pressure[side]) / pressure[side].sum(), PRESSED)
        end = sectors if rings else last + 1  # a tower that rings goes on ringing
        factors[side] = np.interp(
            knots, (first - WIDENING_RAMP, first, end, end + 2 * WIDENING_RAMP), (1, most, most, 1)
        )
    return factors


def _least(barriers: Iterable[Found]) -> Found:
    return min(barriers, key=lambda each: each.radius)
