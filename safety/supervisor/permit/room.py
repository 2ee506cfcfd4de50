"""What the estimator's error, the look-ahead and the quadratic form each cost of a barrier's room."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polymodels.turbine.model import TableModel
from polymodels.turbine.operation import PITCH_UNDERSHOOT, lowest_pitch, normal_operation
from safety.checking.matching import turbine_of
from safety.checking.permit_binding import settings_of
from safety.checking.permit_problem import Setting
from safety.proofs.certificate import Certificate, Claim
from safety.supervisor.permit.bounds import with_error
from safety.supervisor.permit.claim import BandPermit
from safety.supervisor.permit.forms import mean_of
from safety.supervisor.permit.margins import band_margins, scaled
from safety.supervisor.permit.task import Task
from safety.supervisor.tables import PITCH, Reals
from solvers import bernstein

DRAWS = 1000  # of normal operation, where no estimates are given
NOTED_SHARE = 0.1  # a band that refuses more of those draws gets a note. They take wind and states as independent
PITCHES = 5  # tried in each sector's part of the range


class Room(NamedTuple):
    """At the estimate that comes nearest to refusal, in the barrier's own units. It is refused if `left` is below 0."""

    wind: float
    barrier: str
    refused: float  # the share of the band's estimates that this barrier refuses
    room: float  # how far the barrier is below 0 at the estimate itself
    error: float  # what the worst error within the bound takes of that
    look_ahead: float  # and the bound on the motion until the trigger
    form: float  # and having one quadratic for all estimates

    @property
    def left(self) -> float:
        return self.room - self.error - self.look_ahead - self.form


def room_costs(certificate: Certificate, estimates: ArrayLike | None = None) -> list[Room]:
    """By band and barrier of a certificate with a permit, over these estimates or else a sample of normal operation."""
    model = TableModel(turbine := turbine_of(certificate))
    rooms: list[Room] = []
    for claim, setting in zip(certificate["permit"]["claims"], settings_of(certificate, turbine), strict=True):
        points = _drawn(setting, model) if estimates is None else np.asarray(estimates, float)
        rooms += _rooms(claim, setting, model, points)
    return rooms


def refusal_notes(claims: Sequence[Claim], settings: Sequence[Setting]) -> list[str]:
    """On each band that refuses much of its own normal operation: what costs the room."""
    model, notes = TableModel(settings[0].turbine), []
    for claim, setting in zip(claims, settings, strict=True):
        points, at = _drawn(setting, model), f"the band at {setting.wind.center:g} m/s"
        held, values = band_margins(claim, setting, points)
        refused = 1 - np.count_nonzero(np.max(list(values.values()), axis=0) <= 0) / DRAWS
        if refused <= NOTED_SHARE:
            continue
        if len(held) < (1 - NOTED_SHARE) * DRAWS:
            cause = f"pitch may be {np.degrees(float(setting.reach)):.2g} deg from its estimate, beyond the sectors"
        else:
            worst = max(_rooms(claim, setting, model, points), key=lambda each: each.refused)
            cause = (
                f"at its worst the barrier {worst.barrier} has {worst.room:.2f} of room, and the estimator's error "
                f"costs {worst.error:.2f}, the look-ahead {worst.look_ahead:.2f} and the form {worst.form:.2f}"
            )
        notes.append(f"{at} refuses about {refused:.0%} of its normal operation: {cause}")
    return notes


def _drawn(setting: Setting, model: TableModel) -> Reals:
    wind, generator = setting.wind, np.random.default_rng(0)
    normal = normal_operation(model.turbine, model, wind.center)
    points = normal.mean + generator.standard_normal((DRAWS, len(normal.mean))) @ normal.factor.T
    points[:, PITCH] = points[:, PITCH].clip(lowest_pitch(model.turbine) + PITCH_UNDERSHOOT)
    return np.c_[points, wind.center + wind.half_width * generator.uniform(-1, 1, DRAWS)]


def _rooms(claim: Claim, setting: Setting, model: TableModel, estimates: Reals) -> Iterator[Room]:
    held, values = band_margins(claim, setting, estimates)
    if not len(held):
        return
    search = BandPermit(setting.envelope, model, setting.leeway)
    for name, margins in values.items():
        if margins.max() == -np.inf:  # the barrier ends below these pitches
            continue
        task, estimate = search.tasks[name], estimates[held[margins.argmax()]]
        point = scaled(search.setting, estimate[None]).T[: task.size]
        own, wrong, ahead = (
            _across(forms, setting.knots, estimate[PITCH], float(reach))
            for forms, reach in (
                (task.barrier, 0),
                (task.barrier, setting.pitch_error),
                (search.bounds[name].ahead[0], setting.reach),
            )
        )
        steps = np.diff(
            [0, mean_of(own, point).max(), _worst(task, wrong, point), _worst(task, ahead, point), margins.max()]
        )
        yield Room(setting.wind.center, name, float((margins > 0).mean()), -float(steps[0]), *steps[1:].tolist())


def _across(forms: Reals, knots: Reals, pitch: float, reach: float) -> Reals:
    """The forms at pitches within reach, from their Bernstein coefficients by sector. Past the last, its end serves."""
    found, last = [], forms.shape[1] - 1
    for k in range(last + 1):
        ends = (pitch + np.array([-reach, reach]) - knots[k]) / (knots[k + 1] - knots[k])
        if ends[1] >= 0 and (ends[0] <= 1 or k == last):
            shares = np.linspace(max(ends[0], 0), min(ends[1], 1), PITCHES).clip(0, 1)
            found.append(np.tensordot(bernstein.basis(len(forms) - 1, shares), forms[:, k], 1))
    return np.concatenate(found)


def _worst(task: Task, forms: Reals, point: Reals) -> float:
    """Over the errors and these forms. For one point and one ellipsoid, the best multiplier loses nothing."""
    return float(mean_of(with_error(task, forms[None], point)[1], point).max())
