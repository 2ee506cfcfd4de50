"""Gives an envelope's certificate its permit."""

from __future__ import annotations

from concurrent.futures import as_completed
from functools import lru_cache

from numpy.linalg import LinAlgError

from polymodels.errors import InputError
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import Turbine
from safety import checker
from safety.checking.fields import PERMIT_VERSION
from safety.checking.matching import turbine_of
from safety.checking.permit_binding import check_permit_binding
from safety.checking.permit_problem import Leeway
from safety.checking.turbine_binding import has_exact_fits
from safety.execution.workers import job_count, workers
from safety.proofs.certificate import Certificate, Claim
from safety.results import Progress, silent
from safety.supervisor.permit.bounds import NoBound
from safety.supervisor.permit.claim import BandPermit
from safety.supervisor.timing import TORQUE_OVER_RATED, Timing


def leeway_for(timing: Timing, turbine: Turbine) -> Leeway:
    if timing.sensor_error:
        raise InputError("a permit takes its errors from the turbine's [estimator] table, so give no sensor error")
    rate, torque = timing.pitch_rate, timing.generator_torque
    return Leeway(
        timing.sample_time,
        timing.trigger_delay,
        turbine.operating_pitch_rate if rate is None else rate,
        TORQUE_OVER_RATED * turbine.control.rated_torque if torque is None else torque,
    )


def with_permit(
    certificate: Certificate, timing: Timing, jobs: int | None = None, progress: Progress = silent
) -> Certificate:
    """A certificate that the caller has checked, with a permit for this timing that the checker has accepted.

    A band for which none is found is left out, and `Permit.notes` names it.
    """
    turbine, bands = turbine_of(certificate), certificate["claims"]
    leeway = leeway_for(timing, turbine)
    if "permit" in certificate and Leeway(**certificate["permit"]["timing"]) == leeway:
        return certificate
    if not all(map(has_exact_fits, bands)):
        raise InputError("a certificate of format 1 cannot serve standard sensors: prove it again with `envelope`")
    progress(f"proving the supervisor's permit for {float(leeway.horizon):g} s of look-ahead")
    claims, reasons = [], []
    with workers(min(job_count(jobs), len(bands))) as executor:
        tasks = {executor.submit(_proved, each, k, turbine, leeway): each for k, each in enumerate(bands)}
        for task in as_completed(tasks):
            if isinstance(found := task.result(), str):
                reasons.append(f"no permit at {tasks[task]['wind']['center']:g} m/s: {found}")
                progress(reasons[-1])
            else:
                claims.append(found)
                progress(f"{tasks[task]['wind']['center']:g} m/s: the exact checker accepts the permit")
    if not claims:
        raise InputError(f"{min(reasons)}; lower the sample time or the trigger delay")
    permit = {"timing": leeway._asdict(), "claims": sorted(claims, key=lambda claim: claim["band"])}
    return certificate | {"version": max(certificate["version"], PERMIT_VERSION), "permit": permit}


@lru_cache(maxsize=1)
def _model(turbine: str) -> TableModel:
    return TableModel(Turbine.model_validate_json(turbine))


def _proved(envelope: Claim, band: int, turbine: Turbine, leeway: Leeway) -> Claim | str:
    """The band's claim once it is accepted, or else the reason."""
    model = _model(turbine.model_dump_json())
    try:
        claim = BandPermit(envelope, model, leeway).claim(band)
        check_permit_binding(claim, envelope, leeway, model)
        checker.check_claim(claim)
    except NoBound as reason:
        return str(reason)
    except LinAlgError:
        return "the estimator's error, or the motion, is too large for the search"
    except checker.Invalid as failure:
        return f"the checker rejected what was found, at {failure}"
    return claim
