"""Where a supervisor leans on the estimator's error bound further than that bound's evidence goes."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from polymodels.turbine.estimator.bound import settings_of
from polymodels.turbine.estimator.sensors import NOISE_SAMPLE_TIME
from polymodels.turbine.parameters import Turbine
from safety.supervisor.runtime import Region

# As `fit_estimator` words it. The turbine file holds these facts nowhere else.
_LOGGED_WINDS, _NO_LOGS = re.compile(r"in winds of (-?\d+) to (\d+) m/s"), "SIMULATION ALONE"
_ROUNDING = 0.5  # m/s, of those winds


def is_beyond_sized_steps(step: float) -> bool:
    return step > 1.001 * NOISE_SAMPLE_TIME


def evidence_notes(turbine: Turbine, sample_time: float, bands: Sequence[Region]) -> Iterator[str]:
    if is_beyond_sized_steps(sample_time):
        yield (
            f"the sample time is {sample_time:g} s, but the estimator's error bound was sized on steps of at most "
            f"{NOISE_SAMPLE_TIME:g} s: the proof assumes that it holds on longer ones, and nothing shows that it does"
        )
    evidence = settings_of(turbine).evidence
    if _NO_LOGS in evidence:
        yield "the estimator's error bound was sized on simulation alone, and no log of this turbine supports it"
    elif logged := _LOGGED_WINDS.search(evidence):
        least, most = map(float, logged.groups())
        low, high = min(band.low for band in bands), max(band.high for band in bands)
        if low < least - _ROUNDING or high > most + _ROUNDING:
            yield (
                f"the supervisor accepts estimated winds from {low:g} to {high:g} m/s, but the logs behind the "
                f"estimator's error bound reach only from {least:g} to {most:g} m/s: beyond them, no log supports it"
            )
