"""What a job leaves in its output directory."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from polymodels.errors import InputError
from polymodels.files import write_atomically
from safety.checking.source import certificate_digest
from safety.execution.cache import Cache
from safety.proofs.certificate import write_certificate
from safety.results import Result
from safety.supervisor.timing import DEFAULT_TIMING, IDEAL, Timing

if TYPE_CHECKING:
    from polymodels.system import System
    from polymodels.turbine.parameters import Turbine

RESULT_FILE = "result.json"


@dataclass(frozen=True)
class SupervisorOptions:
    timing: Timing = DEFAULT_TIMING
    cache: Cache = field(default_factory=Cache)
    sensors: str = IDEAL


def prepare_directory(directory: str | Path | None) -> None:
    """Fail now, not after the long work, if nothing can be written there."""
    if directory is None:
        return
    existing = next(path for path in (Path(directory).absolute(), *Path(directory).absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"{directory}: cannot write there: {existing} is not a directory")
    if not os.access(existing, os.W_OK | os.X_OK):
        raise InputError(f"{directory}: cannot write there: permission denied")


def write_outputs(
    result: Result,
    directory: str | Path | None,
    supervisor: SupervisorOptions | None = None,
    report_on: Turbine | System | None = None,
) -> Result:
    """The result with its files. The supervisor and the report are written only if they are asked for."""
    if directory is None:
        return result
    folder, files = Path(directory), dict(result.files)
    if result.certificate is not None:
        files["certificate"] = write_certificate(result.certificate, folder)
    if result.certificate is not None and supervisor is not None:
        from safety.supervisor.export.formats import SUFFIXES, export_texts
        from safety.supervisor.load import supervisor_of_checked

        digest = certificate_digest(files["certificate"])
        built = supervisor_of_checked(
            result.certificate, digest, supervisor.timing, supervisor.cache, supervisor.sensors
        )
        if notes := getattr(built, "notes", None):
            result = replace(result, details=result.details | {"notes": notes})
        for kind, text in export_texts(built):
            files[f"supervisor_{kind}"] = write_atomically(folder / f"supervisor{SUFFIXES[kind]}", text)
    if "master" in result.details:
        from safety.composition.plot import plot_runs

        files["master_plot"] = plot_runs(result.details["master"], folder / "master.png")
    result = replace(result, files=files | {"result": folder / RESULT_FILE})
    if report_on is not None:
        from safety.report import add_report

        result = add_report(result, report_on, folder)
    return write_result(result)


def write_result(result: Result) -> Result:
    write_atomically(result.files["result"], json.dumps(result.to_json(), indent=1) + "\n")
    return result
