"""The job of `design-shutdown`: margins before, the search for a schedule, margins after, and the files."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polymodels.errors import InputError
from polymodels.files import write_atomically
from safety.jobs.earlier import move_aside
from safety.results import Progress

if TYPE_CHECKING:
    from polymodels.turbine.parameters import Turbine
    from safety.design.schedule import Drive

TURBINE_FILE, PLOT_FILE, RESULT_FILE = DESIGN_FILES = ("designed_turbine.toml", "design.png", "design.json")
DEFAULT_TOLERANCE = 0.1
LEAST_TOP_RATE = 0.5  # deg/s: three minutes to feather
TIME_OVER_FASTEST = 2.0  # the default longest time, over that at the top rate


@dataclass(frozen=True)
class DesignRequest:
    file: str | Path | None  # None stands for the built-in turbine
    wind: float | tuple[float, float] | None  # None stands for the whole wind table
    tolerance: float
    top_rate: float | None
    longest_time: float | None
    output: str | Path | None
    jobs: int | None
    progress: Progress


@dataclass(frozen=True)
class Design:
    """`reason` is empty if the schedule keeps every limit from normal operation, and only then is a file written."""

    reason: str
    schedule: str
    pitch: dict[str, Any]  # the new `[pitch]` table
    settings: dict[str, float]
    seconds_to_feather: float
    bands: list[dict[str, Any]]  # each with its `wind`, and `radius_upper` and `limit` both `before` and `after`
    notes: list[str]
    turbine: Path | None = None
    plot: Path | None = None

    def to_json(self) -> dict[str, Any]:
        return {key: str(value) if isinstance(value, Path) else value for key, value in asdict(self).items()}

    def smallest(self, when: str) -> dict[str, Any]:
        """The band with the smallest margin, "before" or "after"."""
        return min(self.bands, key=lambda band: _radius(band[when]))


def _radius(margin: dict[str, Any]) -> float:
    return math.inf if margin["radius_upper"] is None else float(margin["radius_upper"])


def _margins(turbine: Turbine, centers: Sequence[float], executor: Executor) -> list[dict[str, Any]]:
    from safety.turbine.course import worst_case

    found = (future.result() for future in [executor.submit(worst_case, turbine, center) for center in centers])
    return [
        {"radius_upper": round(each.radius, 2), "limit": each.key_in(turbine)}
        if each
        else {"radius_upper": None, "limit": None}
        for each in found
    ]


def _drive(request: DesignRequest, turbine: Turbine) -> Drive:
    from polymodels.turbine.operation import lowest_pitch
    from polymodels.turbine.pitch_ramp import RATE_RANGE_DEG
    from safety.design.schedule import Drive

    if not 0 <= request.tolerance < 1:
        raise InputError(f"--tolerance is a share of the rate, from 0 to below 1, not {request.tolerance:g}")
    for option, value in (("--top-rate", request.top_rate), ("--longest-time", request.longest_time)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} must be a positive number, not {value:g}")
    top_rate = request.top_rate or round(math.degrees(max(turbine.operating_pitch_rate, turbine.pitch.fastest)), 9)
    if not LEAST_TOP_RATE <= top_rate <= RATE_RANGE_DEG[1]:
        raise InputError(
            f"--top-rate must be from {LEAST_TOP_RATE:g} to {RATE_RANGE_DEG[1]:g} deg/s, not {top_rate:g}"
            + ("" if request.top_rate else ", which is the file's fastest rate")
        )
    fastest = math.degrees(turbine.pitch.feather - lowest_pitch(turbine)) / top_rate
    drive = Drive(top_rate, request.longest_time or round(TIME_OVER_FASTEST * fastest, 1), request.tolerance)
    if (needed := fastest * (1 + drive.tolerance) / (1 - drive.tolerance)) > drive.longest_time:
        default = "" if request.longest_time else " by default"
        raise InputError(
            f"--longest-time is {drive.longest_time:g} s{default}, but at a top rate of {top_rate:g} deg/s and a "
            f"tolerance of {drive.tolerance:g}, feathering can take {needed:.3g} s"
        )
    return drive


def _require_shutdowns(turbine: Turbine, centers: Sequence[float]) -> None:
    """In a band where no shutdown can start the search breaks no limit, which would pass for a wide margin."""
    from polymodels.turbine.model import TableModel
    from polymodels.turbine.operation import normal_operation, why_no_start
    from safety.design.schedule import FURTHEST

    model = TableModel(turbine)
    for center in centers:
        if reason := why_no_start(turbine, normal_operation(turbine, model, center), FURTHEST):
            raise InputError(f"at {center:g} m/s {reason}")


def _obstacles(turbine: Turbine, bands: Sequence[dict[str, Any]]) -> list[str]:
    from polymodels.turbine.model import TableModel
    from polymodels.turbine.operation import broken_limits

    model, found = TableModel(turbine), []
    for band in bands:
        if broken := broken_limits(turbine, model, band["wind"]):
            found.append(f"at {band['wind']:g} m/s normal operation already breaks the {broken[0][0]} limit")
        elif _radius(band["after"]) <= 0:
            limit = band["after"]["limit"]
            found.append(
                f"at {band['wind']:g} m/s the {limit} limit is broken even from the centre of normal operation"
            )
    return found


def _allowance_notes(before: Turbine, after: Turbine) -> list[str]:
    """The rates that an allowance was measured at are known only in words, so those are quoted beside the new ones."""
    old, new, allowance = before.pitch, after.pitch, before.allowance
    if not allowance.covers_the_model or old.slowest <= new.slowest <= new.fastest <= old.fastest:
        return []
    rates = " to ".join(dict.fromkeys(f"{math.degrees(rate):.3g}" for rate in (new.slowest, new.fastest)))
    evidence = f'compare its evidence: "{allowance.evidence}"' if allowance.evidence else "the file gives no evidence"
    return [f"the model allowance is taken over as it is, now for true rates of {rates} deg/s; {evidence}"]


def _notes(before: Turbine, after: Turbine, design: Design) -> list[str]:
    from polymodels.turbine.wind import wind_fingerprint

    notes = _allowance_notes(before, after)
    if before.operation and before.operation.wind_fingerprint != wind_fingerprint(before):
        notes.append("the wind assumptions were extended from the file's own schedule, but not measured with it")
    if _radius(design.smallest("after")["after"]) < _radius(design.smallest("before")["before"]):
        notes.append("the present schedule has the larger margin, though it may not keep to these settings")
    return notes


def run_design(request: DesignRequest) -> Design:
    from polymodels.turbine.operation import lowest_pitch
    from polymodels.turbine.parameters import load_turbine
    from polymodels.turbine.worst_case import MAX_RADIUS
    from safety.design.schedule import best_schedule
    from safety.execution.workers import workers
    from safety.turbine.job import band_centers

    before = load_turbine(request.file)
    wind = (before.wind.speeds[0], before.wind.speeds[-1]) if request.wind is None else request.wind
    centers = band_centers(before, wind)
    _require_shutdowns(before, centers)
    drive = _drive(request, before)
    with workers(request.jobs) as executor:
        request.progress(f"searching for the worst shutdowns at {before.pitch.description}")
        present = _margins(before, centers, executor)
        radii = {center: min(_radius(each), MAX_RADIUS) for center, each in zip(centers, present, strict=True)}
        after = best_schedule(before, radii, drive, executor, request.progress)
        request.progress(f"searching for the worst shutdowns at {after.pitch.description}")
        margins = zip(centers, present, _margins(after, centers, executor), strict=True)
    bands = [{"wind": center, "before": old, "after": new} for center, old, new in margins]
    obstacles = _obstacles(after, bands)
    design = Design(
        f"no schedule was found that keeps the limits, less any allowance: {'; '.join(obstacles)}" if obstacles else "",
        after.pitch.description,
        after.pitch.model_dump(mode="json"),
        {"top_rate_deg_per_s": drive.top_rate, "longest_time": drive.longest_time, "tolerance": drive.tolerance},
        float(after.pitch.longest_duration(lowest_pitch(after))),
        bands,
        [],
    )
    design = replace(design, notes=_notes(before, after, design))
    return design if request.output is None else _written(design, before, after, Path(request.output))


def _written(design: Design, before: Turbine, after: Turbine, folder: Path) -> Design:
    from polymodels.turbine.parameters import dump_turbine
    from safety.design.plot import plot_design

    if stale := [folder / name for name in DESIGN_FILES if (folder / name).is_file()]:
        design.notes.append(f"an earlier design's files were moved to {move_aside(folder, stale)}")
    file = None if design.reason else write_atomically(folder / TURBINE_FILE, dump_turbine(after))
    design = replace(design, turbine=file, plot=plot_design(before, after, design.bands, folder / PLOT_FILE))
    write_atomically(folder / RESULT_FILE, json.dumps(design.to_json(), indent=1) + "\n")
    return design
