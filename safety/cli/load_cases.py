"""The `load-cases` command."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from safety import turbine_api
from safety.cases.plan import DEFAULT_PLAN, GUST
from safety.cli.console import DONE, REFUTED, UNKNOWN, AsJson, finish, note_lines, progress_on_stderr, reporting_errors
from safety.cli.options import Jobs, ProblemFile, SampleTime, SensorError, Sensors, TriggerDelay, timing_from
from safety.cli.summaries import allowance_lines
from safety.supervisor.timing import IDEAL

if TYPE_CHECKING:
    from safety.cases.table import LoadCases, Row


def load_cases(
    certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE", help="A turbine's certificate.json.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The directory to write to.")] = None,
    problem: ProblemFile = None,
    case: Annotated[list[str] | None, typer.Option(help="2.1, 2.2, 2.3 or 5.1. Repeatable. Default: all.")] = None,
    wind: Annotated[
        list[float] | None, typer.Option(help="A mean wind in m/s, in place of each case's own. Repeatable.")
    ] = None,
    seeds: Annotated[int, typer.Option(help="Turbulent winds for each row.")] = DEFAULT_PLAN.seeds,
    cut_in: Annotated[float, typer.Option(help="In m/s.")] = DEFAULT_PLAN.cut_in,
    rated_wind: Annotated[float | None, typer.Option(help="In m/s. Default: found on the model.")] = None,
    cut_out: Annotated[float, typer.Option(help="In m/s.")] = DEFAULT_PLAN.cut_out,
    prove: Annotated[bool, typer.Option("--proof/--no-proof", help="Whether to prove case 2.3 too.")] = True,
    sensors: Sensors = IDEAL,
    sample_time: SampleTime = None,
    trigger_delay: TriggerDelay = None,
    sensor_error: SensorError = None,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Run IEC 61400-1 cases 2.1, 2.2, 2.3 and 5.1 in closed loop with the supervisor, and prove 2.3."""
    with reporting_errors(as_json), progress_on_stderr("running the load cases") as progress:
        found = turbine_api.load_cases(
            certificate,
            cases=case or DEFAULT_PLAN.cases,
            winds=wind or (),
            seeds=seeds,
            cut_in=cut_in,
            rated_wind=rated_wind,
            cut_out=cut_out,
            prove=prove,
            timing=timing_from(sample_time, trigger_delay, sensor_error),
            sensors=sensors,
            jobs=jobs,
            output=output,
            problem=problem,
            progress=progress,
        )
    unproved = prove and any(row.case == GUST and not row.proved for row in found.cases)
    finish(
        REFUTED if not found.limits_kept else UNKNOWN if unproved else DONE,
        as_json,
        found.to_json(),
        _lines(found, prove),
    )


def _cells(row: Row) -> str:
    cells = {name: f"! {peak:.0%}" if name in row.broken else f"{peak:.0%}" for name, peak in row.peaks.items()}
    remarks = ["proved" if row.proved else "simulated"]
    if row.unsupervised:
        remarks.append(f"tripped, ramp from {row.governing[row.nearest_limit].ramp_start:.2f} s")
    if row.early_trips:
        remarks.append(f"tripped before the event: {row.early_trips} of the seeds")
    if row.left_tables:
        remarks.append("left the model's tables")
    return "".join(f"  {cell:>{max(len(name), 6)}}" for name, cell in cells.items()) + f"  {'; '.join(remarks)}"


def _lines(found: LoadCases, sought: bool) -> Iterator[str]:
    names, width = list(found.cases[0].peaks), max(len(row.event) for row in found.cases)
    yield f"{found.turbine}, pitching at {found.shutdown}: each peak as a share of its limit"
    yield f"case  {'event':<{width}}   m/s" + "".join(f"  {name:>6}" for name in names) + "  basis"
    for row in found.cases:
        yield f"{row.case:<6}{row.event:<{width}}{row.wind:>6g}{_cells(row)}"
        if row.unsupervised:
            yield f"{'':<6}{'  without the supervisor':<{width + 6}}{_cells(row.unsupervised)}"
    for name in names:
        row = found.governing_row(name)
        run = row.governing[name].description
        yield f"{name} reaches {row.peaks[name]:.0%} in {row.case} at {row.wind:g} m/s, {row.event}: {run}"
    yield from allowance_lines(found.cases)
    if found.sensors != IDEAL:
        yield "the supervisor reads noisy standard sensors"
    if found.gust_certificate:
        yield "proved: from the ramp's start to feather, around the simulated start, for any rates within the tolerance"
    for row in found.cases if sought else ():
        if row.case == GUST and not row.proved:
            yield f"{row.case} at {row.wind:g} m/s, {row.event}. {row.basis}"
    yield from note_lines(found.notes)
    if found.limits_kept:
        yield f"no limit is broken in {sum(row.runs for row in found.cases)} runs with the supervisor"
    else:
        yield "a limit is broken (!), or a run left the model's tables"
    yield from (f"wrote {path}" for path in found.files.values())
