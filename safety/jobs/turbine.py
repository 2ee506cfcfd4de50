"""`envelope` for a turbine: its file and logs, then the proof, then the supervisor and the report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from polymodels.turbine.parameters import Turbine, load_turbine
from safety.execution.cache import Cache
from safety.execution.request import Request
from safety.execution.workers import memory_for_each, workers
from safety.jobs import from_logs
from safety.jobs.methods import JOINT, choose_for_turbine
from safety.jobs.outputs import SupervisorOptions, write_outputs
from safety.results import Result
from safety.supervisor.timing import STANDARD, Timing
from safety.turbine.barrier import Search
from safety.turbine.job import band_centers, turbine_envelope
from solvers.cone import Settings


@dataclass(frozen=True, kw_only=True)
class TurbineRequest:
    file: str | Path | None  # None stands for the built-in turbine
    wind: float | tuple[float, float]
    operation: Sequence[str | Path] | None  # logs that replace the file's normal operation
    channels: Mapping[str, str] | None
    fit_wind: bool
    cache: bool
    timing: Timing
    sensors: str
    output: str | Path | None
    run: Request


def envelope(request: TurbineRequest) -> Result:
    turbine = load_turbine(request.file)
    centers = band_centers(turbine, request.wind)
    cache = Cache.of_user() if request.cache else Cache()
    if request.operation is None:
        result = _prove(turbine, centers, cache, request.run)
    else:
        from_logs.require_unharmed(request.file, request.output, from_logs.TURBINE_FILE)
        logs = from_logs.read_logs(request.operation, request.channels, turbine)
        turbine = from_logs.turbine_from_logs(turbine, logs, request.fit_wind)
        warnings = from_logs.data_warnings(turbine, logs, centers)
        for warning in warnings:
            request.run.progress(f"warning: {warning}")
        result = _prove(turbine, centers, cache, request.run)
        result = from_logs.with_turbine_file(result, turbine, warnings, request.output)
    if request.sensors == STANDARD and result.certificate is not None:
        from safety.supervisor.standard.build import permitted

        run = request.run
        result = replace(result, certificate=permitted(result.certificate, request.timing, run.jobs, run.progress))
    return write_outputs(
        result, request.output, SupervisorOptions(request.timing, cache, request.sensors), report_on=turbine
    )


def _prove(turbine: Turbine, centers: Sequence[float], cache: Cache, run: Request) -> Result:
    settings = Settings(solver=run.solver, memory_limit=memory_for_each(run.jobs))
    choice = choose_for_turbine(run.method)
    search = Search(settings, cache, joint=choice.method == JOINT)
    choice.announce(run.progress)
    with workers(run.jobs, run.scheduler, run.progress) as executor:
        return choice.label(turbine_envelope(turbine, centers, executor, search, run.progress))
