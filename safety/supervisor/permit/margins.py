"""How near estimates come to being refused. It is for reports, and decides nothing."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from polymodels.turbine.estimator_settings import ESTIMATED
from safety.checking.permit_problem import VARIABLES, Setting, size_of
from safety.proofs.certificate import Claim
from safety.supervisor.permit.tables import ROUNDING_GUARD
from safety.supervisor.tables import PITCH, WIND, Reals


def subject_of(barrier: str) -> str:
    """Where several barriers share a limit, each is named after it and then after its sectors."""
    return barrier.partition(" ")[0]


def scaled(setting: Setting, estimates: Reals) -> Reals:
    """1 and the permit's variables."""
    variables = estimates[:, [ESTIMATED.index(name) for name in VARIABLES]]
    return np.c_[np.ones(len(estimates)), (variables - setting.center) * setting.scale]


def band_margins(claim: Claim, setting: Setting, estimates: Reals) -> tuple[NDArray[np.intp], dict[str, Reals]]:
    """The estimates whose wind and pitch the band holds, and for those each barrier's greatest quadratic."""
    knots, reach = setting.knots[: len(claim["fits"]) + 1], float(setting.reach)
    least, most = estimates[:, PITCH] - reach, estimates[:, PITCH] + reach
    in_band = estimates[:, WIND] == estimates[:, WIND].clip(*setting.accepted_winds)
    held = np.flatnonzero(in_band & (knots[0] <= least) & (most <= knots[-1]))
    points, least, most = scaled(setting, estimates[held]), least[held, None], most[held, None]
    values = {}
    for name, test in claim["tests"].items():
        i, j = np.tril_indices(size_of(test))
        at_knots = np.ldexp(
            points[:, i] * points[:, j] @ np.transpose(test["knots"]) + ROUNDING_GUARD, -test["exponent"]
        )
        start, stop = knots[: at_knots.shape[1] - 1], knots[1 : at_knots.shape[1]]
        ends = [at_knots[:, :-1] + np.diff(at_knots) * ((p - start) / (stop - start)).clip(0, 1) for p in (least, most)]
        values[name] = np.where((start <= most) & (least <= stop), np.maximum(*ends), -np.inf).max(axis=1)
    return held, values
