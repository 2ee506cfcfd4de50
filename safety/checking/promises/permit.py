"""What a certificate's permit promises, and what it assumes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polymodels.turbine.estimator.bound import settings_of as estimator_settings
from polymodels.turbine.parameters import Turbine
from safety.checking.permit_binding import settings_of
from safety.checking.permit_problem import Leeway, Setting
from safety.checking.promises import Statement
from safety.checking.promises.turbine import aligned
from safety.checking.wording import shortened
from safety.proofs.certificate import Certificate

LONGEST_EVIDENCE = 400
SHOWN = {"filtered_wind": "v, m/s", "speed": "speed, rad/s", "tower": "tower, m", "flap_mode": "flap_mode, m"}


class PermitWords(NamedTuple):
    """What both `check` and the report say."""

    promise: str
    table: list[tuple[str, ...]]  # headings, and then a row for each band
    missing: list[str]  # on each band that has no permit
    assumptions: list[str]


def permit_promise(leeway: Leeway) -> str:
    return (
        f"If the permit accepts an estimate, a shutdown that starts within {float(leeway.horizon):g} s of that sample "
        "starts from a state of a sector at which every barrier is at most zero, and so keeps the model within every "
        "limit, if all is as assumed. The permit's polynomial problems, and their bounds on the running model, were "
        "checked in exact arithmetic. That they add up to this promise, and that a supervisor's rounding is guarded, "
        "is argued in the manual, and no program checks it."
    )


def permit_assumptions(leeway: Leeway, turbine: Turbine) -> list[str]:
    return [
        f"Samples are at most {leeway.sample_time:g} s apart: a longer step is not covered, and need not trip. A "
        f"shutdown starts within {leeway.trigger_delay:g} s of the sample that trips.",
        "Until then the turbine follows the running model, with no allowance for its error. Pitch moves at up to "
        f"{math.degrees(leeway.pitch_rate):.6g} deg/s, and the generator's torque is from 0 to "
        f"{leeway.generator_torque:.6g} N m on the low-speed side.",
        "A band accepts only while the estimate of v is within its half-width. The true wind keeps to that band's "
        "range and budget from the sample to the trigger, and again from the trigger on.",
        "At the sample, the error in the states, pitch and v is within the ellipsoids of the turbine's [estimator] "
        "table. They replace the wind's estimate_error, and are never proved. The file's own, unchecked, evidence: "
        f"{shortened(estimator_settings(turbine).evidence, LONGEST_EVIDENCE)!a}",
    ]


def _extent(setting: Setting, name: str) -> float:
    """The most that this error can be."""
    rows = ((each, each.variables.index(name)) for each in setting.ellipsoids if name in each.variables)
    return min(abs(each.center[row]) + float(np.linalg.norm(each.factor[row])) for each, row in rows)


def _table(settings: Sequence[Setting], sectors: Sequence[int]) -> list[tuple[str, ...]]:
    rows = [("m/s", "covers pitch, deg", "error: pitch, deg", *SHOWN.values())]
    for setting, count in zip(settings, sectors, strict=True):
        ends = map(math.degrees, (setting.sections[0].pitch[0], setting.sections[count - 1].pitch[1]))
        errors = (math.degrees(_extent(setting, "pitch")), *(_extent(setting, name) for name in SHOWN))
        rows.append((f"{setting.wind.center:g}", "{:.1f} to {:.1f}".format(*ends), *(f"{e:.3g}" for e in errors)))
    return rows


def bands_without_permit(certificate: Certificate) -> list[float]:
    served = {claim["band"] for claim in certificate["permit"]["claims"]}
    return [claim["wind"]["center"] for band, claim in enumerate(certificate["claims"]) if band not in served]


def permit_words(certificate: Certificate, turbine: Turbine) -> PermitWords:
    settings = settings_of(certificate, turbine)
    table = _table(settings, [len(claim["fits"]) for claim in certificate["permit"]["claims"]])
    missing = [
        f"The band at {center:g} m/s has none, and accepts nothing." for center in bands_without_permit(certificate)
    ]
    leeway = settings[0].leeway
    return PermitWords(permit_promise(leeway), table, missing, permit_assumptions(leeway, turbine))


def permit_statement(certificate: Certificate, turbine: Turbine) -> Statement:
    words = permit_words(certificate, turbine)
    return {"Permit": [words.promise, *aligned(words.table), *words.missing], "It assumes": words.assumptions}
