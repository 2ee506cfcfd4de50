"""How far normal operation is from each limit, and how that moves with the turbine. These are estimates, to steer by.

Each is a worst case of the search, extrapolated along a line to where it meets its limit. At a worst case the start
and the wind are stationary, so a small change of the turbine can be judged by climbing again from the same place.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from polymodels.turbine.model import Array, TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.worst_case.ascent import Ascent, Attempt
from polymodels.turbine.worst_case.search import MAX_RADIUS, Side, ascents_of, sides_of, survey

SHRINK = 0.85  # of the radius, for the slope
CLIMB = 6  # iterations; with fewer, their noise is as large as the changes


def estimated_radii(models: Sequence[TableModel], center: float, radius: float, worth: Array) -> Array:
    """A row for each side of each limit at each end of the rate's tolerance, and a column for each model.

    The first model is searched at `radius`. The others must be close to it. Each output's rows are times its `worth`.
    """
    normal = normal_operation(models[0].turbine, models[0], center)
    families = [ascents_of(each.turbine, each, normal, each.turbine.wind.at(center)) for each in models]
    rows = []
    for ascents in zip(*families, strict=True):
        for side, attempt in survey(ascents[0], sides_of(models[0].turbine, models[0]), radius):
            values = np.array([_again(ascent, side, attempt, radius, 1) for ascent in ascents])
            slope = (values[0] - _again(ascents[0], side, attempt, radius, SHRINK)) / (radius * (1 - SHRINK))
            room = side.reduced.value - attempt.value + values[0] - values
            rows.append(worth[side.output] * (radius + room / max(slope, 1e-3 * side.reduced.limit)))
    return np.reshape(rows, (-1, len(models))).clip(-MAX_RADIUS, MAX_RADIUS)


def _again(ascent: Ascent, side: Side, attempt: Attempt, radius: float, scale: float) -> float:
    low, high = ascent.pitch_range(scale * radius)
    pitch0 = min(max(ascent.mean_pitch + scale * (attempt.pitch0 - ascent.mean_pitch), low), high)
    duration = min(attempt.duration, ascent.time_to(ascent.feather, pitch0))
    return ascent.climb(side.weights, scale * radius, pitch0, duration, CLIMB, 0.0).value
