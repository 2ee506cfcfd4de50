"""The calls behind the commands. Each imports what it needs late, so that starting is quick."""

from __future__ import annotations

from pathlib import Path

from polymodels.errors import InputError
from polymodels.files import write_atomically
from safety.outputs import prepare_directory, write_outputs
from safety.results import CheckResult, Progress, Result, silent
from safety.validation import CertificateSource, load_certificate, valid_certificate, validate

DEFAULT_WIND = 20.0


def envelope(
    file: str | Path | None = None,
    *,
    wind: float | None = None,
    solver: str = "auto",
    jobs: int | None = None,
    output: str | Path | None = None,
    progress: Progress = silent,
) -> Result:
    """The states from which a shutdown is proved safe, for a turbine file or the built-in NREL 5-MW."""
    from polymodels.turbine.parameters import load_turbine
    from safety.turbine.job import turbine_envelope
    from safety.workers import workers
    from solvers.backends import require_solver

    require_solver(solver)
    prepare_directory(output)
    turbine = load_turbine(file)
    with workers(jobs) as executor:
        result = turbine_envelope(turbine, [DEFAULT_WIND if wind is None else wind], executor, solver, progress)
    return write_outputs(result, output, supervisor=True)


def check(certificate: CertificateSource, problem: str | Path | None = None) -> CheckResult:
    """Check a certificate exactly, and that it is about the given problem or turbine file."""
    return validate(load_certificate(certificate), problem)


def export(certificate: CertificateSource, format: str = "json", output: str | Path | None = None) -> str:
    """A certificate's supervisor as text; or, with the format "problem", its polynomial model as a problem file."""
    from safety.supervisor.export import FORMATS, export_text

    if format not in (*FORMATS, "problem"):
        raise InputError(f"unknown format {format!r}; choose from {', '.join(FORMATS)}, problem")
    checked = valid_certificate(certificate)
    if format == "problem":
        from polymodels.problem_writer import write_problem
        from polymodels.system import System

        if len(checked["claims"]) > 1:
            raise InputError("the certificate holds several problems, and a problem file holds one")
        text = write_problem(System.from_json(checked["claims"][0]["problem"]))
    else:
        text = export_text(checked, format)
    if output is not None:
        write_atomically(output, text)
    return text


def simulate(file: str | Path | None = None, *, like: str | Path, at: float) -> dict[str, tuple[float, float]]:
    """Each limited output's least and greatest value in a shutdown from the log's state at `at`, in its wind."""
    from polymodels.logs import read_log
    from polymodels.turbine.parameters import load_turbine
    from polymodels.turbine.simulate import simulate_like

    return simulate_like(load_turbine(file), read_log(like), at)
