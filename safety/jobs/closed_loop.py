"""`closed-loop`: a certificate's supervisor on its own turbine's model, in normal operation and in faults."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from polymodels.errors import InputError
from polymodels.files import write_atomically
from safety.checking.validation import CertificateSource, load_certificate
from safety.results import Progress, silent
from safety.supervisor.timing import Timing

if TYPE_CHECKING:
    from polymodels.turbine.model import TableModel
    from safety.supervisor.load import AnySupervisor
    from safety.supervisor.trials.situations import Comparison

CLOSED_LOOP_FILES = ("closed-loop.json", "closed-loop.png")
_USUAL_WIND = 20.0  # m/s, as for `envelope`


@dataclass(frozen=True)
class ClosedLoopRequest:
    certificate: CertificateSource
    wind: float | None  # None stands for the band nearest the usual wind
    seed: int
    overspeed: float
    timing: Timing
    sensors: str
    output: str | Path | None
    notes: list[str]  # on the certificate


def supervised_turbine(
    certificate: CertificateSource, timing: Timing, sensors: str, command: str, progress: Progress = silent
) -> tuple[TableModel, AnySupervisor]:
    from polymodels.turbine.model import TableModel
    from polymodels.turbine.parameters import parse_turbine
    from safety.supervisor import load_supervisor

    supervisor = load_supervisor(certificate, timing, sensors=sensors, progress=progress)
    if "limits" not in supervisor.statement:
        raise InputError(f"{command} needs a turbine's certificate, and this one is about a problem file")
    return TableModel(parse_turbine(load_certificate(certificate)["turbine"], "the certificate's turbine")), supervisor


def run_closed_loop(request: ClosedLoopRequest) -> Comparison:
    from safety.supervisor.trials.situations import compare

    model, supervisor = supervised_turbine(request.certificate, request.timing, request.sensors, "closed-loop")
    wind = request.wind
    if wind is None:
        centers = [round((each.low + each.high) / 2, 6) for each in supervisor.regions]
        wind = min(centers, key=lambda center: abs(center - _USUAL_WIND))
    comparison, traces = compare(model, supervisor, wind, request.seed, request.overspeed)
    comparison = replace(comparison, notes=request.notes)
    if request.output is not None:
        from safety.supervisor.trials.situations_plot import plot_situations

        table, plot = (Path(request.output) / name for name in CLOSED_LOOP_FILES)
        write_atomically(table, json.dumps(comparison.to_json(), indent=1) + "\n")
        plot_situations(comparison, traces, plot)
    return comparison
