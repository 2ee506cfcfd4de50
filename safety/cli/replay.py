"""The `replay` command."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from safety import api
from safety.cli.console import (
    BAD_INPUT,
    DONE,
    AsJson,
    finish,
    note_lines,
    printable,
    progress_on_stderr,
    reporting_errors,
)
from safety.cli.operation import Map
from safety.cli.options import ProblemFile, SampleTime, SensorError, Sensors, TriggerDelay, assignments, timing_from
from safety.supervisor.timing import IDEAL

if TYPE_CHECKING:
    from safety.supervisor.trials.replay import LogReplay


def replay(
    certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE", help="A certificate.json.")],
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="OpenFAST .out or .outb files, or CSV logs.")],
    problem: ProblemFile = None,
    channels: Map = None,
    sensors: Sensors = IDEAL,
    sample_time: SampleTime = None,
    trigger_delay: TriggerDelay = None,
    sensor_error: SensorError = None,
    as_json: AsJson = False,
) -> None:
    """Run a certificate's supervisor over logs, and say when and why it trips."""
    with reporting_errors(as_json), progress_on_stderr("replaying") as progress:
        timing = timing_from(sample_time, trigger_delay, sensor_error)
        result = api.replay(
            certificate,
            logs,
            channels=assignments(channels, "--map"),
            timing=timing,
            sensors=sensors,
            problem=problem,
            progress=progress,
        )
    for error in result.errors:
        print(f"error: {printable(error)}", file=sys.stderr)
    lines = [line for log in result.logs for line in _lines(log)] + note_lines(result.notes)
    finish(BAD_INPUT if result.errors else DONE, as_json, result.to_json(), lines)


def _lines(log: LogReplay) -> Iterator[str]:
    if log.error:
        yield f"{log.log}: not replayed"
        return
    quiet = "no trip" if log.status is None else f"no trip; {log.status} at the end"
    yield f"{log.log}: " + (quiet if log.trip_time is None else f"trips at {log.trip_time:.10g} s: {log.cause}")
    trips = f"; separate trips: {log.trips}" if log.trips else ""
    yield f"  {log.checked:,} of {log.samples:,} samples checked" + trips
    if log.not_armed is not None:
        unarmed = "never armed" if log.trip_time is None else "not armed before its first trip"
        yield f"  {unarmed}" if log.armed_time is None else f"  armed at {log.armed_time:.10g} s"
        yield from (f"  not armed from {start:.10g} s to {end:.10g} s" for start, end in log.not_armed)
    if log.limit_time is not None:
        yield f"  the limit {log.limit} is first broken at {log.limit_time:.10g} s"
    for fault in log.faults:
        yield f"  at {fault.time:.10g} s: {fault.cause}"
    if more := log.fault_count - len(log.faults):
        yield f"  and {more:,} more gaps or stretches of NaN"
    for note in log.notes:
        yield f"  note: {note}"
