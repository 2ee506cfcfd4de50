"""Results in words."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from safety.cli.console import note_lines
from safety.results import CheckResult, Result

if TYPE_CHECKING:
    from polymodels.turbine.simulate import Peaks
    from safety.cases.table import Row
    from safety.supervisor.trials.situations import Outcome

WIDTH = 110
SCOPES = {"all-time": "for the whole run", "in-domain": "only while the state stays in its domain"}


def result_lines(result: Result) -> Iterator[str]:
    if result.verdict == "proved":
        yield f"proved, {result.reason or SCOPES[result.scope]}"
    else:
        yield f"{result.verdict}: {result.reason}"
    yield from note_lines(result.details.get("notes", ()))
    for envelope in result.envelopes:
        yield from _band_lines(envelope) if "wind" in envelope else _ellipsoid_lines(envelope)
    if "method" in result.details:
        yield f"method: {result.details['method']}, because {result.details['method_reason']}"
    for warning in result.details.get("warnings", ()):
        yield f"warning: {warning}"
    if earlier := result.details.get("earlier"):
        yield f"moved an earlier run's {', '.join(earlier['files'])} to {earlier['folder']}"
    for path in result.files.values():
        yield f"wrote {path}"


def _ellipsoid_lines(envelope: dict[str, Any]) -> Iterator[str]:
    figures = [f"{name} {value:.6g}" for name, value in envelope.items() if isinstance(value, float)]
    yield f"ellipsoid (x - c)' M (x - c) <= 1 over {', '.join(envelope['states'])}: {', '.join(figures)}"
    for label, row in (
        ("c", envelope["center"]),
        *zip("M" + " " * len(envelope["matrix"]), envelope["matrix"], strict=False),
    ):
        yield f"  {label} " + "".join(f"{value:>14.6g}" for value in row)


def _band_lines(band: dict[str, Any]) -> Iterator[str]:
    yield f"{band['wind']:g} m/s: radius {band['radius']:g} standard deviations, held back by {band['binding']}"
    if band["radius_upper"] is None:
        yield "  the worst-case search found no violation"
    else:
        limit = f"the {band['violated_limit']} limit, less any allowance,"
        yield f"  a simulated shutdown breaks {limit} from radius {band['radius_upper']:.2f}"
    if band["wind_share"] is not None:
        yield f"  the wind assumptions held in {band['wind_share']:.1%} of normal operation's windows"


def peak_lines(peaks: Peaks) -> Iterator[str]:
    from polymodels.turbine.units import UNITS

    yield f"{'':<15}{'least':>11}{'greatest':>11}{'with the allowance':>24}"
    for name, bounds in (peaks.bounds | peaks.blade_bounds).items():
        modelled = "".join(f"{value:>11.4g}" for value in peaks.get(name, ()))
        yield f"{name:<15}{modelled:<22}  {bounds[0]:>11.4g}{bounds[1]:>11.4g}  {UNITS[name]}"
    if peaks.bounds == peaks:
        yield "this turbine has no model allowance, so a real one may go beyond these"


def check_lines(result: CheckResult) -> Iterator[str]:
    yield "valid" if result.valid else f"invalid: {result.reason}"
    margin = max(map(len, result.statement), default=0) + 2
    for heading, sentences in result.statement.items():
        rows = [row for each in sentences for row in _wrapped(each, WIDTH - margin)]
        yield from (f"{'' if k else heading:<{margin}}{row}" for k, row in enumerate(rows))


def _wrapped(sentence: str, width: int) -> list[str]:
    return textwrap.wrap(sentence, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


def allowance_lines(runs: Sequence[Outcome | Row]) -> list[str]:
    """How near the supervised runs come to each limit once its allowance is added. Nothing, if there is none."""
    if all(math.isclose(run.bounds[name], peak) for run in runs for name, peak in run.peaks.items()):
        return []
    shares = ", ".join(f"{name} {max(run.bounds[name] for run in runs):.0%}" for name in runs[0].peaks)
    return [f"the peaks are the model's own; with the allowances added, the supervised runs reach {shares}"]
