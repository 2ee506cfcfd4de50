"""Joins the sensor checks, the estimator, arming and the permit into a supervisor."""

from __future__ import annotations

from typing import Any

import numpy as np

from polymodels.errors import InputError
from polymodels.turbine.controller import tower_frequency
from polymodels.turbine.estimator.bound import settings_of
from polymodels.turbine.estimator.build import estimator_tables
from polymodels.turbine.estimator.sensors import sensor_readings
from polymodels.turbine.estimator.sizing import with_error_bound
from polymodels.turbine.estimator.tables import SETTLING_SECONDS
from polymodels.turbine.model import STEADY_WIND_RANGE, TableModel
from safety.checking.matching import turbine_of
from safety.proofs.certificate import Certificate
from safety.results import Progress, silent
from safety.supervisor.permit import Permit, permit_of, with_permit
from safety.supervisor.standard.arming import ACCEPTED_SECONDS, arming_tables
from safety.supervisor.standard.codes import causes_with
from safety.supervisor.standard.evidence import evidence_notes
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.sensor_checks import check_tables
from safety.supervisor.standard.statement import standard_statement
from safety.supervisor.timing import STANDARD_STEPS, Timing


def permitted(
    certificate: Certificate, timing: Timing, jobs: int | None = None, progress: Progress = silent
) -> Certificate:
    """A checked certificate with a permit for this timing, and with an error bound if its turbine had none."""
    if "turbine" not in certificate:
        raise InputError("--sensors standard needs a turbine's certificate, and this one is about a problem file")
    if not settings_of(turbine := turbine_of(certificate)).errors:
        progress("the turbine has no bound on the estimator's error for its model, so one is sized by simulation")
        certificate = certificate | {"turbine": with_error_bound(turbine).model_dump(mode="json")}
    return with_permit(certificate, timing, jobs, progress)


def build_standard(
    certificate: Certificate, timing: Timing, sha256: str, progress: Progress = silent
) -> StandardSupervisor:
    """The supervisor of a certificate that the caller has already checked, and whose file has this hash."""
    proved = permitted(certificate, timing, progress=progress)
    permit, turbine = permit_of(proved), turbine_of(proved)
    model = TableModel(turbine)
    tables = kernel_tables(model, permit)
    ramp = turbine.pitch
    return StandardSupervisor(
        name=turbine.name,
        scope="all-time",
        certificate_sha256=sha256,
        timing=permit.timing,
        causes=causes_with(permit.causes),
        bands=[[float(low), float(high)] for low, high in permit.regions],
        shutdown={"stage_end": list(ramp.ends), "rate": list(ramp.rates), "rate_tolerance": ramp.rate_tolerance},
        notes=[*permit.notes, *evidence_notes(turbine, permit.timing.sample_time, permit.regions)],
        statement=standard_statement(proved, permit, tables, kept=proved is certificate),
        production=_production(model, sum(permit.regions[len(permit.regions) // 2]) / 2),
        tables=tables,
    )


def kernel_tables(model: TableModel, permit: Permit) -> dict[str, Any]:
    turbine = model.turbine
    resonant = tower_frequency(model) ** 2 * turbine.limits.tower
    lowest = min(low for low, _ in permit.regions)
    tables = check_tables(turbine, resonant) | estimator_tables(model)._asdict() | permit.tables
    tables |= arming_tables(turbine, resonant, SETTLING_SECONDS, lowest, len(permit.causes) - 1)
    return {name: np.asarray(values).tolist() for name, values in tables.items()}


def _production(model: TableModel, wind: float) -> list[list[float]]:
    """Long enough for the supervisor to arm, and then some. Few digits keep the exports short."""
    time = np.arange(0, SETTLING_SECONDS + ACCEPTED_SECONDS + 6, STANDARD_STEPS[1])
    wind = float(np.clip(wind, *STEADY_WIND_RANGE))
    state, pitch, torque = model.steady_state(wind)
    steady = np.ones(len(time))
    readings = sensor_readings(model, time, np.outer(steady, state), pitch * steady, torque * steady, wind * steady)
    return [[float(f"{value:.6g}") for value in row] for row in readings]
