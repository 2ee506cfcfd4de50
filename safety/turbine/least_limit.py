"""For a band that cannot be certified: how far the binding limit would have to give."""

from __future__ import annotations

import math
from dataclasses import replace

from polymodels.turbine.allowance import limits_leaving, tightest_limit
from polymodels.turbine.parameters import override
from safety.turbine.band import Band
from safety.turbine.barrier import Search, widest_barrier

GROWTH, RESOLUTION, MAX_SOLVES = 1.25, 1.03, 10


def least_certifiable(band: Band, name: str, impossible: float, search: Search) -> dict[str, float | None]:
    """To within 3%, the least limits on this output for which a barrier admits some envelope, by the file's keys.

    `impossible` is a reduced limit that is known to fail. Nothing is proved at the values found: they are advice.
    """
    low, high = impossible, math.inf
    least: dict[str, float | None] = {tightest_limit(band.turbine, name).key: None}
    for _ in range(MAX_SOLVES):
        room = low * GROWTH if math.isinf(high) else math.sqrt(low * high)
        limits = limits_leaving(band.turbine, name, room)
        trial = replace(band, turbine=override(band.turbine, {"limits": limits}))
        if widest_barrier(trial, band.duty(name), search).numbers:
            high, least = room, {**limits}
        else:
            low = room
        if high <= RESOLUTION * low:
            break
    return least
