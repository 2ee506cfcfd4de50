"""The `design-shutdown` command."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from safety import turbine_api
from safety.cli.console import DONE, REFUTED, AsJson, finish, note_lines, progress_on_stderr, reporting_errors
from safety.cli.options import Jobs, Output, TurbineFile, span
from safety.jobs.design import DEFAULT_TOLERANCE, Design


def design_shutdown(
    file: TurbineFile = None,
    wind: Annotated[
        str | None, typer.Option(metavar="V|LO:HI", help="The span, in m/s. Default: the file's whole wind table.")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="The true rate is within this share of it.")] = DEFAULT_TOLERANCE,
    top_rate: Annotated[
        float | None, typer.Option(help="The drive's top rate, in deg/s. Default: the file's fastest.")
    ] = None,
    longest_time: Annotated[
        float | None, typer.Option(help="Seconds to feather, at most. Default: twice the time at the top rate.")
    ] = None,
    jobs: Jobs = None,
    output: Output = Path("out"),
    as_json: AsJson = False,
) -> None:
    """Choose the pitch rates that leave normal operation the most room, and write a turbine file with them."""
    with reporting_errors(as_json), progress_on_stderr("designing the shutdown") as progress:
        design = turbine_api.design_shutdown(
            file,
            wind=None if wind is None else span(wind, "--wind"),
            tolerance=tolerance,
            top_rate=top_rate,
            longest_time=longest_time,
            jobs=jobs,
            output=output,
            progress=progress,
        )
    finish(REFUTED if design.reason else DONE, as_json, design.to_json(), _lines(design))


def _cell(margin: dict[str, Any]) -> str:
    found = "none found" if margin["radius_upper"] is None else f"{margin['radius_upper']:5.2f} {margin['limit']}"
    return f"{found:<20}"


def _lines(design: Design) -> Iterator[str]:
    yield design.reason or "designed; nothing is proved yet"
    yield f"{design.schedule}: at most {design.seconds_to_feather:.1f} s to feather"
    yield "the radius from which a search breaks a limit:"
    yield f"{'m/s':>6}   {'before':<20}after"
    for band in design.bands:
        yield f"{band['wind']:>6g}  {_cell(band['before'])}{_cell(band['after'])}".rstrip()
    yield from note_lines(design.notes)
    yield from (f"wrote {path}" for path in (design.turbine, design.plot) if path)
    if design.turbine:
        winds = f"{design.bands[0]['wind']:g}:{design.bands[-1]['wind']:g}"
        yield "a proof keeps only part of these radii; to get it:"
        yield f"  featherline envelope {shlex.quote(str(design.turbine))} --wind {winds}"
