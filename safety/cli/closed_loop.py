"""The `closed-loop` command."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from safety import turbine_api
from safety.cli.console import DONE, REFUTED, AsJson, finish, note_lines, reporting_errors
from safety.cli.options import ProblemFile, SampleTime, SensorError, Sensors, TriggerDelay, timing_from
from safety.cli.summaries import allowance_lines
from safety.jobs.closed_loop import CLOSED_LOOP_FILES
from safety.supervisor.timing import IDEAL

if TYPE_CHECKING:
    from safety.supervisor.trials.situations import Comparison


def closed_loop(
    certificate: Annotated[Path, typer.Argument(metavar="CERTIFICATE", help="A turbine's certificate.json.")],
    problem: ProblemFile = None,
    wind: Annotated[float | None, typer.Option(help="The mean wind, in m/s. Default: the band nearest 20.")] = None,
    seed: Annotated[int, typer.Option(help="Chooses the turbulence.")] = 0,
    overspeed: Annotated[
        float, typer.Option(help="The plain trip's level, in rated speeds.")
    ] = turbine_api.DEFAULT_OVERSPEED,
    sensors: Sensors = IDEAL,
    sample_time: SampleTime = None,
    trigger_delay: TriggerDelay = None,
    sensor_error: SensorError = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A directory for the JSON and a plot.")] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate four faults with no protection, an overspeed trip, and the supervisor."""
    with reporting_errors(as_json):
        timing = timing_from(sample_time, trigger_delay, sensor_error)
        found = turbine_api.closed_loop(
            certificate,
            wind=wind,
            seed=seed,
            overspeed=overspeed,
            timing=timing,
            sensors=sensors,
            output=output,
            problem=problem,
        )
    written = [f"wrote {output / name}" for name in CLOSED_LOOP_FILES] if output else []
    finish(
        DONE if found.protected else REFUTED,
        as_json,
        found.to_json(),
        [*_lines(found), *note_lines(found.notes), *written],
    )


def _lines(found: Comparison) -> Iterator[str]:
    yield f"{found.turbine} at {found.wind:g} m/s, seed {found.seed}; faults start at {found.event_time:g} s"
    if found.sensors != IDEAL:
        armed = "not armed when the faults start" if found.armed_time is None else f"armed at {found.armed_time:g} s"
        yield f"the supervisor reads noisy standard sensors, and is {armed}"
    if found.turbulence_scale < 1:
        yield f"turbulence is cut to {found.turbulence_scale:.0%}, to keep the wind within the certificate's bands"
    yield f"{'peak / limit':<14}{'trip, s':>8}" + "".join(f"{name:>12}" for name in found.outcomes[0].peaks) + "  cause"
    for each in found.outcomes:
        if each.protection == "none":
            yield each.situation
        trip = "-" if each.trip_time is None else f"{each.trip_time:.2f}"
        cells = (f"! {peak:.0%}" if name in each.broken else f"{peak:.0%}" for name, peak in each.peaks.items())
        peaks = "".join(f"{cell:>12}" for cell in cells)
        remarks = [
            each.cause,
            "wind outside the assumptions, so no proof applies" if each.wind_assumptions_held is False else None,
            "ends where it leaves the model's tables" if each.left_tables else None,
        ]
        yield f"  {each.protection:<12}{trip:>8}{peaks}  {'; '.join(filter(None, remarks))}".rstrip()
    yield from allowance_lines([each for each in found.outcomes if each.protection == "supervisor"])
    if found.protected:
        yield "the supervisor kept every limit, and did not trip without a fault"
    else:
        yield "with the supervisor, a limit was broken (!), the tables were left, or it tripped without a fault"
