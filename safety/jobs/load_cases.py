"""`load-cases`: the cases of IEC 61400-1 that end in a shutdown, on a certificate's turbine and supervisor."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from polymodels.files import write_atomically
from safety.cases.plan import GUST, Event, Plan, events_of
from safety.checking.validation import CertificateSource
from safety.execution.workers import job_count, workers
from safety.jobs.closed_loop import supervised_turbine
from safety.jobs.earlier import move_aside
from safety.proofs.certificate import Certificate, write_certificate
from safety.results import Progress
from safety.supervisor.timing import Timing

if TYPE_CHECKING:
    from polymodels.turbine.model import TableModel
    from safety.cases.table import LoadCases, Row
    from safety.supervisor.load import AnySupervisor

LOAD_CASE_FILES = {
    "json": "load-cases.json",
    "csv": "load-cases.csv",
    "report": "load-cases.html",
    "gust_certificate": "gust-certificate.json",
}


@dataclass(frozen=True)
class LoadCasesRequest:
    certificate: CertificateSource
    plan: Plan
    prove: bool
    timing: Timing
    sensors: str
    jobs: int | None
    output: str | Path | None
    progress: Progress
    notes: list[str]  # on the certificate


def run_load_cases(request: LoadCasesRequest) -> LoadCases:
    from safety.cases.table import LoadCases

    job_count(request.jobs)
    model, supervisor = supervised_turbine(
        request.certificate, request.timing, request.sensors, "load-cases", request.progress
    )
    request.progress("the certificate is valid, and its supervisor is built")
    events, notes = events_of(request.plan, model, supervisor.regions)
    rows, certificate = _rows(model, supervisor, events, request)
    turbine = model.turbine
    table = LoadCases(
        turbine=turbine.name,
        certificate_sha256=supervisor.certificate_sha256,
        shutdown=turbine.pitch.description,
        limits=turbine.limits.model_dump(),
        timing=supervisor.timing.to_json(),
        sensors=supervisor.sensors,
        seeds=request.plan.seeds,
        cases=rows,
        notes=[*request.notes, *notes],
        gust_certificate=certificate,
    )
    return table if request.output is None else _written(table, Path(request.output))


def _rows(
    model: TableModel, supervisor: AnySupervisor, events: list[Event], request: LoadCasesRequest
) -> tuple[list[Row], Certificate | None]:
    """The gusts are simulated first, so that workers can prove them while the other rows are simulated here."""
    from safety.cases.proofs import GustProofs
    from safety.cases.runs import gust_rows, turbulent_row

    rows: dict[Event, Row] = {}
    gusts = {event: gust_rows(model, supervisor, event) for event in events if event.case == GUST}
    with workers(request.jobs if gusts and request.prove else 1) as executor:
        proofs = GustProofs(model.turbine, executor)
        for event, found in gusts.items() if request.prove else ():
            request.progress(f"{event.label}: seeking a proof")
            for row, start in found:
                proofs.begin(row, start)
        for event in (event for event in events if event not in gusts):
            rows[event] = turbulent_row(model, supervisor, event, request.plan.seeds)
            request.progress(f"{event.label}: simulated")
        for event, found in gusts.items():
            own, *alone = (proofs.settled(row, start) if request.prove else row for row, start in found)
            rows[event] = replace(own, unsupervised=alone[0] if alone else None)
            request.progress(f"{event.label}: {'proved' if own.proved else 'simulated'}")
    return [rows[event] for event in events], proofs.certificate()


def _written(table: LoadCases, folder: Path) -> LoadCases:
    from safety.report.load_cases import render_load_cases

    files = {kind: folder / name for kind, name in LOAD_CASE_FILES.items()}
    if table.gust_certificate is not None:
        write_certificate(table.gust_certificate, folder, LOAD_CASE_FILES["gust_certificate"])
    elif (earlier := files.pop("gust_certificate")).is_file():
        move_aside(folder, [earlier])  # it would pass for this run's
    table = replace(table, files=files)
    write_atomically(table.files["json"], json.dumps(table.to_json(), indent=1) + "\n")
    write_atomically(table.files["csv"], table.to_csv())
    write_atomically(table.files["report"], render_load_cases(table))
    return table
