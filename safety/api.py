"""The calls behind the commands. Each imports what it needs late, so that starting is quick."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from polymodels.errors import InputError
from polymodels.files import require_not_input, write_atomically
from safety.checking.validation import CertificateSource, require_about, valid_certificate, validate
from safety.execution.request import DEFAULT_TIMEOUT, Request
from safety.execution.workers import job_count
from safety.jobs.earlier import ENVELOPE_WRITES, VERIFY_WRITES, as_only_run
from safety.jobs.outputs import prepare_directory
from safety.results import CheckResult, Progress, Result, silent
from safety.supervisor.timing import DEFAULT_TIMING, IDEAL, STANDARD, Timing

if TYPE_CHECKING:
    from polymodels.problem import Problem
    from polymodels.turbine.simulate import Peaks
    from safety.jobs.proposal import Proposal
    from safety.supervisor.trials.replay import Replay

DEFAULT_WIND = 20.0
OBJECTIVES = ("trace", "volume", "locked", "coverage")
METHODS = ("auto", "joint", "compositional")


def problem(**tables: Any) -> Problem:
    """A problem from the keys of a problem file, with sympy expressions or strings."""
    from polymodels.problem_file.symbolic import build_problem

    return build_problem(**tables)


def _as_problem(source: str | Path | Problem) -> Problem:
    from polymodels.problem_file import read_problem

    return read_problem(source) if isinstance(source, str | Path) else source


def _require_choice(what: str, value: str | None, choices: Sequence[str | None]) -> None:
    if value not in choices:
        raise InputError(f"{what} cannot be {value!r}; choose from {', '.join(filter(None, choices))}")


def _check_request(request: Request) -> None:
    from solvers.backends import BUILT_IN, require_solver
    from solvers.backends.cvxpy_options import unheeded
    from solvers.master.loop import MASTERS

    require_solver(request.solver)
    _require_choice("--method", request.method, METHODS)
    _require_choice("--master", request.master, MASTERS)
    if not 0 < request.timeout < math.inf:
        raise InputError(f"--timeout must be a positive number of seconds, not {request.timeout:g}")
    if request.solver.lower() not in BUILT_IN and (note := unheeded(request.solver)):
        request.progress(f"warning: {note}")


def verify(
    problem: str | Path | Problem,
    *,
    timeout: float = DEFAULT_TIMEOUT,
    solver: str = "auto",
    jobs: int | None = None,
    method: str = "auto",
    master: str = "admm",
    scheduler: str | None = None,
    output: str | Path | None = None,
    progress: Progress = silent,
) -> Result:
    """Prove that no run from the initial set is unsafe, or find one that is, or say why neither was done."""
    from safety.jobs import problems as problem_jobs

    given = _as_problem(problem)
    if not any(location.initial for location in given.system.locations):
        raise InputError(f"{given.origin}: there is no [initial] set to verify; `envelope` searches for one")
    request = Request(timeout, solver, job_count(jobs), method, master, scheduler, progress)
    _check_request(request)
    prepare_directory(output)
    return as_only_run(output, VERIFY_WRITES, [problem], lambda: problem_jobs.verify(given, request, output))


def envelope(
    file: str | Path | Problem | None = None,
    *,
    wind: float | tuple[float, float] | None = None,
    operation: Sequence[str | Path] | None = None,
    channels: Mapping[str, str] | None = None,
    fit_wind: bool = False,
    objective: str | None = None,
    timeout: float = DEFAULT_TIMEOUT,
    solver: str = "auto",
    jobs: int | None = None,
    method: str = "auto",
    master: str = "admm",
    scheduler: str | None = None,
    cache: bool = True,
    timing: Timing = DEFAULT_TIMING,
    sensors: str = IDEAL,
    output: str | Path | None = None,
    progress: Progress = silent,
) -> Result:
    """The states from which a run is proved safe: for a problem, a turbine file, or the built-in NREL 5-MW."""
    from polymodels.problem_file import is_turbine_file

    request = Request(timeout, solver, job_count(jobs), method, master, scheduler, progress)
    _check_request(request)
    _require_choice("objective", objective, (None, *OBJECTIVES))
    timing.require_suits(sensors)
    if operation is None and (channels or fit_wind):
        raise InputError("--map and --fit-wind need logs: give --operation LOG...")
    prepare_directory(output)
    if file is None or (isinstance(file, str | Path) and is_turbine_file(file)):
        from safety.jobs import turbine as turbine_job
        from safety.jobs.from_logs import TURBINE_FILE

        # Each barrier is made as wide as it can be around normal operation, which serves both objectives.
        _require_choice("a turbine's objective", objective, (None, "locked", "coverage"))
        asked = turbine_job.TurbineRequest(
            file=file,
            wind=DEFAULT_WIND if wind is None else wind,
            operation=operation,
            channels=channels,
            fit_wind=fit_wind,
            cache=cache,
            timing=timing,
            sensors=sensors,
            output=output,
            run=request,
        )
        writes = (*ENVELOPE_WRITES, *([] if operation is None else [TURBINE_FILE]))
        logs = [operation] if isinstance(operation, str | Path) else operation or []
        return as_only_run(output, writes, [file, *logs], lambda: turbine_job.envelope(asked))

    from safety.jobs import problems as problem_jobs

    given = _as_problem(file)
    if wind is not None:
        raise InputError(f"{given.origin}: --wind is for turbine files, and this is a problem file")
    if operation is not None:
        raise InputError(f"{given.origin}: --operation is for turbine files, and this is a problem file")
    if timing != DEFAULT_TIMING:
        raise InputError(f"{given.origin}: the supervisor's timing is for turbine files, and this is a problem file")
    if sensors != IDEAL:
        raise InputError(f"{given.origin}: --sensors is for turbine files, and this is a problem file")
    inputs = [file, *(each.samples for each in given.envelope)]
    return as_only_run(
        output, ENVELOPE_WRITES, inputs, lambda: problem_jobs.envelope(given, objective, request, output)
    )


def propose_limits(
    file: str | Path | None = None,
    *,
    operation: Sequence[str | Path],
    channels: Mapping[str, str] | None = None,
    fit_wind: bool = False,
    output: str | Path | None = None,
) -> Proposal:
    """Limits for a turbine, from logs of its normal operation and shutdowns on its model. Nothing is proved."""
    from polymodels.turbine.parameters import load_turbine
    from safety.jobs.from_logs import read_logs, require_unharmed, turbine_from_logs
    from safety.jobs.proposal import PROPOSAL_FILE, propose

    prepare_directory(output)
    require_unharmed(file, output, PROPOSAL_FILE)
    turbine = load_turbine(file)
    logs = read_logs(operation, channels, turbine)
    return propose(turbine_from_logs(turbine, logs, fit_wind), logs, output)


def replay(
    certificate: CertificateSource,
    logs: Sequence[str | Path] | str | Path,
    *,
    channels: Mapping[str, str] | None = None,
    timing: Timing = DEFAULT_TIMING,
    sensors: str = IDEAL,
    problem: str | Path | None = None,
    progress: Progress = silent,
) -> Replay:
    """When and why the supervisor trips in each log. Among several logs, a bad one has an `error`; alone, it raises."""
    from safety.supervisor.trials.replay import replay_logs

    timing.require_suits(sensors)
    notes = require_about(certificate, problem)
    paths = [logs] if isinstance(logs, str | Path) else list(logs)
    result = replay_logs(certificate, paths, channels, timing, progress, sensors)
    if len(paths) == 1 and result.errors:
        raise InputError(result.errors[0])
    return replace(result, notes=notes)


def plot(
    certificate: CertificateSource,
    output: str | Path,
    states: tuple[str, str] | None = None,
    at: dict[str, float] | None = None,
    *,
    problem: str | Path | None = None,
    on_note: Progress = silent,
) -> None:
    """Draw a two-state slice of a certificate, with the other states at the centre or as `at` says."""
    from safety.report.envelope_plot import plot_certificate

    require_not_input([output], [certificate, problem])
    notes = require_about(certificate, problem)
    plot_certificate(valid_certificate(certificate), states, output, at)
    for note in notes:
        on_note(note)


def check(
    certificate: CertificateSource, problem: str | Path | None = None, *, jobs: int | None = None, full: bool = False
) -> CheckResult:
    """Check a certificate exactly, and that it is about the given problem or turbine file."""
    return validate(certificate, problem, jobs, full)


def export(
    certificate: CertificateSource,
    format: str | None = None,
    output: str | Path | None = None,
    timing: Timing = DEFAULT_TIMING,
    *,
    problem: str | Path | None = None,
    sensors: str = IDEAL,
    keep_proof: str | Path | None = None,
    progress: Progress = silent,
    on_note: Progress = silent,
) -> str:
    """A certificate's supervisor as text; or, with the format "problem", its polynomial model as a problem file.

    With no format, the suffix of `output` chooses it, and otherwise it is JSON. "discon" implies standard sensors, and
    puts a parameter file beside `output`. `on_note` gets each warning, such as a band with too little room.
    On standard sensors, `keep_proof` names a file for the certificate with the permit that the supervisor uses.
    """
    from safety.supervisor.export.formats import FORMATS, LIBRARY, export_text, format_of
    from safety.supervisor.export.library import require_source_name, write_parameter_file
    from safety.supervisor.load import load_supervisor

    format = format_of(output) if format is None else format
    _require_choice("the format", format, (*FORMATS, LIBRARY, "problem"))
    if format == LIBRARY and output is not None:
        require_source_name(output)
    require_not_input([output, keep_proof], [certificate, problem])
    notes = require_about(certificate, problem)
    sensors = STANDARD if format == LIBRARY and sensors == IDEAL else sensors
    if keep_proof is not None and sensors != STANDARD:
        raise InputError("--keep-proof is for --sensors standard: on ideal sensors there is no further proof to keep")
    if keep_proof is not None and output is not None and Path(keep_proof).resolve() == Path(output).resolve():
        raise InputError(f"{output}: --keep-proof and the output must be different files")
    if format == "problem":
        from polymodels.problem_writer import write_problem
        from polymodels.system import System

        if timing != DEFAULT_TIMING or sensors != IDEAL:
            raise InputError("sample time, trigger delay and sensors belong to a supervisor, not a problem file")
        checked = valid_certificate(certificate)
        if len(checked["claims"]) > 1:
            raise InputError("the certificate holds several problems, and a problem file holds one")
        text = write_problem(System.from_json(checked["claims"][0]["problem"]).expanded())
    else:
        if keep_proof is None:
            supervisor = load_supervisor(certificate, timing, sensors=sensors, progress=progress)
        else:
            from safety.jobs.kept_proof import supervisor_with_kept_proof

            supervisor = supervisor_with_kept_proof(certificate, timing, Path(keep_proof), progress)
        notes += getattr(supervisor, "notes", ())
        text = export_text(supervisor, format)
    for note in notes:
        on_note(note)
    if output is not None:
        write_atomically(output, text)
        if format == LIBRARY:
            write_parameter_file(output)
    return text


def simulate(
    file: str | Path | None = None, *, like: str | Path, at: float, channels: Mapping[str, str] | None = None
) -> Peaks:
    """Each limited output's least and greatest value in a shutdown from the log's state at `at`, in its wind.

    That is a dict. Its `bounds` are the same, widened by the model allowance.
    """
    from polymodels.logs import read_log
    from polymodels.turbine.parameters import load_turbine
    from polymodels.turbine.simulate import simulate_like

    turbine = load_turbine(file)
    return simulate_like(turbine, read_log(like, channels, shaft_stiffness=turbine.drivetrain.stiffness), at)
