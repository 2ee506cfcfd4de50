"""The commands and their options."""

from contextlib import nullcontext
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import safety
from safety import api
from safety.cli.closed_loop import closed_loop
from safety.cli.console import DONE, REFUTED, STATUS, AsJson, finish, note_lines, progress_on_stderr, reporting_errors
from safety.cli.design import design_shutdown
from safety.cli.field import field
from safety.cli.import_turbine import import_turbine
from safety.cli.load_cases import load_cases
from safety.cli.operation import FitWind, Map, OperationLogs, ProposeLimits, TakesLogLists, proposal_lines
from safety.cli.options import (
    Jobs,
    Output,
    ProblemFile,
    SampleTime,
    SensorError,
    Sensors,
    TriggerDelay,
    TurbineFile,
    assignments,
    number,
    pair,
    span,
    timing_from,
)
from safety.cli.replay import replay
from safety.cli.summaries import check_lines, peak_lines, result_lines
from safety.results import silent
from safety.supervisor.timing import IDEAL

app = typer.Typer(
    help="Prove polynomial systems safe with exactly checked sum-of-squares certificates.\n\n"
    "Exit status: 0 proved or done, 1 unsafe or invalid, 2 bad input, 3 unknown.",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CertificateFile = Annotated[Path, typer.Argument(metavar="CERTIFICATE", help="A certificate.json.")]
Solver = Annotated[str, typer.Option(help="auto, structured, clarabel, scs, or a cvxpy solver such as MOSEK.")]
Method = Annotated[str, typer.Option(help="joint, compositional, or auto to choose by the estimated size.")]
Master = Annotated[str, typer.Option(help="The compositional method's master: admm or subgradient.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A trusted Dask scheduler: tcp://HOST:PORT.")]
Timeout = Annotated[float, typer.Option(help="Seconds, after which the verdict on a problem file is unknown.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"featherline {safety.__version__}")
        raise typer.Exit(DONE)


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version and exit.")
    ] = False,
) -> None:
    """Holds the options that belong to no command."""


@app.command(cls=TakesLogLists)
def envelope(
    file: Annotated[Path | None, typer.Argument(help="A problem or turbine file. Left out: the NREL 5-MW.")] = None,
    wind: Annotated[str | None, typer.Option(metavar="V|LO:HI", help="A band, or a span, in m/s. Default: 20.")] = None,
    operation: OperationLogs = None,
    channels: Map = None,
    fit_wind: FitWind = False,
    propose_limits: ProposeLimits = False,
    objective: Annotated[str | None, typer.Option(help="trace, volume, locked or coverage.")] = None,
    timeout: Timeout = api.DEFAULT_TIMEOUT,
    solver: Solver = "auto",
    jobs: Jobs = None,
    method: Method = "auto",
    master: Master = "admm",
    scheduler: Scheduler = None,
    cache: Annotated[bool, typer.Option(help="Reuse and keep a turbine's finished barriers.")] = True,
    sensors: Sensors = IDEAL,
    sample_time: SampleTime = None,
    trigger_delay: TriggerDelay = None,
    sensor_error: SensorError = None,
    output: Output = Path("out"),
    as_json: AsJson = False,
) -> None:
    """Find and prove the states from which a run is safe, and write their supervisor."""
    if propose_limits:
        with reporting_errors(as_json):
            proposal = api.propose_limits(
                file,
                operation=operation or [],
                channels=assignments(channels, "--map"),
                fit_wind=fit_wind,
                output=output,
            )
        finish(DONE, as_json, proposal.to_json(), proposal_lines(proposal))
    with reporting_errors(as_json), progress_on_stderr("searching for the envelope") as progress:
        result = api.envelope(
            file,
            wind=None if wind is None else span(wind, "--wind"),
            operation=operation or None,
            channels=assignments(channels, "--map"),
            fit_wind=fit_wind,
            objective=objective,
            cache=cache,
            timing=timing_from(sample_time, trigger_delay, sensor_error),
            sensors=sensors,
            timeout=timeout,
            solver=solver,
            jobs=jobs,
            method=method,
            master=master,
            scheduler=scheduler,
            output=output,
            progress=progress,
        )
    finish(STATUS[result.verdict], as_json, result.to_json(), result_lines(result))


@app.command()
def verify(
    file: Annotated[Path, typer.Argument(help="A problem file with an initial set.")],
    timeout: Timeout = api.DEFAULT_TIMEOUT,
    solver: Solver = "auto",
    jobs: Jobs = None,
    method: Method = "auto",
    master: Master = "admm",
    scheduler: Scheduler = None,
    output: Output = Path("out"),
    as_json: AsJson = False,
) -> None:
    """Prove a problem safe, find a counterexample, or say why neither was done."""
    with reporting_errors(as_json), progress_on_stderr(f"verifying {file}") as progress:
        result = api.verify(
            file,
            timeout=timeout,
            solver=solver,
            jobs=jobs,
            method=method,
            master=master,
            scheduler=scheduler,
            output=output,
            progress=progress,
        )
    finish(STATUS[result.verdict], as_json, result.to_json(), result_lines(result))


@app.command()
def check(
    certificate: CertificateFile,
    problem: ProblemFile = None,
    full: Annotated[bool, typer.Option("--full", help="Cut no long list or expression short.")] = False,
    jobs: Jobs = None,
    as_json: AsJson = False,
) -> None:
    """Check a certificate in exact arithmetic, and state what it promises."""
    with reporting_errors(as_json):
        result = api.check(certificate, problem, jobs=jobs, full=full)
    finish(DONE if result.valid else REFUTED, as_json, asdict(result), check_lines(result))


@app.command()
def export(
    certificate: CertificateFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="The file to write.")],
    format: Annotated[
        str | None,
        typer.Option(
            help="json, python, c or st; discon, for a controller library on standard sensors; or problem, for the "
            "polynomial model. Default: by suffix."
        ),
    ] = None,
    problem: ProblemFile = None,
    sensors: Sensors = IDEAL,
    sample_time: SampleTime = None,
    trigger_delay: TriggerDelay = None,
    sensor_error: SensorError = None,
    keep_proof: Annotated[
        Path | None,
        typer.Option(help="On standard sensors: also write the certificate, with the permit for this timing, here."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check a certificate, then write its supervisor."""
    from safety.supervisor.export.formats import LIBRARY, format_of
    from safety.supervisor.export.library import next_steps, parameter_file_beside

    format = format_of(output) if format is None else format.lower()
    notes: list[str] = []
    may_prove = sensors != IDEAL or format == LIBRARY
    shown = progress_on_stderr("exporting on standard sensors") if may_prove else nullcontext(silent)
    with reporting_errors(as_json), shown as progress:
        timing = timing_from(sample_time, trigger_delay, sensor_error)
        api.export(
            certificate,
            format,
            output,
            timing,
            problem=problem,
            sensors=sensors,
            keep_proof=keep_proof,
            progress=progress,
            on_note=notes.append,
        )
    report: dict[str, object] = {"format": format, "output": str(output)} | ({"notes": notes} if notes else {})
    lines = [*note_lines(notes), f"wrote {output}"]
    if keep_proof is not None:
        report["certificate"] = str(keep_proof)
        lines.append(f"wrote {keep_proof}, whose hash it carries")
    if format == LIBRARY:
        report["parameter_file"] = str(parameter_file_beside(output))
        lines += next_steps(output, timing.sample_time)
    finish(DONE, as_json, report, lines)


app.command()(replay)


@app.command()
def plot(
    certificate: CertificateFile,
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png or .svg file.")],
    states: Annotated[str | None, typer.Option(metavar="X,Y", help="The two states to draw.")] = None,
    at: Annotated[list[str] | None, typer.Option(metavar="STATE=VALUE", help="Where to cut another state.")] = None,
    problem: ProblemFile = None,
    as_json: AsJson = False,
) -> None:
    """Draw a two-state slice of a certificate, with limits and trajectories."""
    notes: list[str] = []
    with reporting_errors(as_json):
        cuts = {name: number(value, "--at") for name, value in assignments(at, "--at").items()}
        drawn = None if states is None else pair(states, "--states")
        api.plot(certificate, output, drawn, cuts, problem=problem, on_note=notes.append)
    report = {"output": str(output)} | ({"notes": notes} if notes else {})
    finish(DONE, as_json, report, [*note_lines(notes), f"wrote {output}"])


@app.command()
def simulate(
    like: Annotated[Path, typer.Option(help="An OpenFAST .out or .outb file, or a CSV log.")],
    at: Annotated[float, typer.Option(help="The trigger time, in the log's seconds.")],
    file: TurbineFile = None,
    channels: Map = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a shutdown from a log's state, in the log's wind."""
    with reporting_errors(as_json):
        peaks = api.simulate(file, like=like, at=at, channels=assignments(channels, "--map"))
    data = {"peaks": peaks, "bounds": peaks.bounds, "blade_bounds": peaks.blade_bounds, "notes": peaks.notes}
    finish(DONE, as_json, data, [*peak_lines(peaks), *note_lines(peaks.notes)])


app.command()(design_shutdown)
app.command()(closed_loop)
app.command()(load_cases)
app.command(cls=TakesLogLists)(import_turbine)
app.add_typer(field, name="field")
