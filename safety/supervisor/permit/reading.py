"""A certificate's permit as flat tables, and its evaluation."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_type_hints

import numpy as np
from numpy.typing import ArrayLike

from polymodels.errors import InputError
from polymodels.turbine.compiling import compiled
from polymodels.turbine.estimator_settings import ESTIMATED
from polymodels.turbine.parameters import Turbine
from safety.checking.matching import turbine_of
from safety.checking.permit_binding import settings_of
from safety.checking.permit_problem import VARIABLES, Setting
from safety.checking.promises.permit import bands_without_permit, permit_assumptions, permit_promise
from safety.proofs.certificate import Certificate
from safety.supervisor.permit import kernel
from safety.supervisor.permit.margins import band_margins, subject_of
from safety.supervisor.permit.room import refusal_notes
from safety.supervisor.permit.tables import WORK_SIZES, PermitTables, PermitWork, outside, permit_tables
from safety.supervisor.runtime import Region
from safety.supervisor.tables import FIXED_CAUSES, Integers, Reals
from safety.supervisor.timing import Timing
from safety.supervisor.turbine import LIMITS


@dataclass(frozen=True)
class Permit:
    """Estimates are rows that begin with the nine states, pitch and the filtered wind."""

    certificate: Certificate
    turbine: Turbine

    @cached_property
    def _settings(self) -> list[Setting]:
        return settings_of(self.certificate, self.turbine)

    @property
    def _claims(self) -> list[dict[str, Any]]:
        return list(self.certificate["permit"]["claims"])

    @property
    def timing(self) -> Timing:
        return Timing(**self.certificate["permit"]["timing"])

    @cached_property
    def causes(self) -> tuple[str, ...]:
        ranges = {subject_of(name) for claim in self._claims for name in claim["tests"]} - {*LIMITS}
        return (*FIXED_CAUSES, *map(outside, ("pitch", *VARIABLES)), *sorted(ranges), *LIMITS)

    @cached_property
    def tables(self) -> dict[str, Any]:
        """The fields of `PermitTables`."""
        codes = {name: code for code, name in enumerate(self.causes)}
        codes |= {name: codes[subject_of(name)] for claim in self._claims for name in claim["tests"]}
        return permit_tables(self._claims, self._settings, codes)

    @property
    def regions(self) -> list[Region]:
        return list(map(Region, self.tables["permit_low"], self.tables["permit_high"]))

    @property
    def statement(self) -> list[str]:
        leeway = self._settings[0].leeway
        return [permit_promise(leeway), *permit_assumptions(leeway, self.turbine)]

    @cached_property
    def notes(self) -> list[str]:
        """On each band that is of little or no use."""
        missing = [
            f"the band at {center:g} m/s has no permit, and accepts nothing: a shorter look-ahead may give it one"
            for center in bands_without_permit(self.certificate)
        ]
        return missing + refusal_notes(self._claims, self._settings)

    def evaluate(self, estimates: ArrayLike) -> Integers:
        """The kernel's answer for each estimate: 0, or an index into `causes`."""
        rows, kinds = _rows(estimates), get_type_hints(PermitTables)
        arrays: dict[str, Any] = {
            name: value if kinds[name] is int else np.array(value, np.int32 if kinds[name] == Integers else float)
            for name, value in self.tables.items()
        }
        work, codes = PermitWork(*map(np.zeros, WORK_SIZES.values())), np.empty(len(rows), np.int32)
        compiled(kernel.permit_answers, kernel.STEP_FUNCTIONS)(PermitTables(**arrays), work, rows, codes)
        return codes

    def margins(self, estimates: ArrayLike) -> dict[str, Reals]:
        """By limit and range, what is compared with 0, in the band that does best. NaN outside every band."""
        rows = _rows(estimates)
        found = {subject_of(name): np.full(len(rows), np.nan) for claim in self._claims for name in claim["tests"]}
        best = np.full(len(rows), np.inf)
        for claim, setting in zip(self._claims, self._settings, strict=True):
            held, values = band_margins(claim, setting, rows)
            worst = np.max(list(values.values()), axis=0)
            better = worst < best[held]
            best[held[better]] = worst[better]
            for subject, margins in found.items():
                own = [each[better] for name, each in values.items() if subject_of(name) == subject]
                margins[held[better]] = np.max(own, axis=0) if own else np.nan
        return found


def _rows(estimates: ArrayLike) -> Reals:
    rows = np.asarray(estimates, float)
    if rows.ndim != 2 or rows.shape[1] < len(ESTIMATED):
        raise InputError(f"estimates are rows that begin with {', '.join(ESTIMATED)}")
    return np.require(rows[:, : len(ESTIMATED)], requirements=["C", "W"])


def permit_of(certificate: Certificate) -> Permit:
    """The permit of a certificate that the caller has already checked."""
    if "permit" not in certificate:
        raise InputError("the certificate has no permit: `envelope --sensors standard` writes one that has")
    return Permit(certificate, turbine_of(certificate))
