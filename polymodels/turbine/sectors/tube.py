"""The tube around all shutdowns of a band, cut into sectors of pitch. Leaving it counts as unsafe.

Its figures were tuned on the built-in turbine from 4 to 32 m/s. They decide how much is proved, never whether it is
true. More room makes the tube's own barriers easier, and costs the others a little through coarser fits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from polymodels.turbine.model import SPEED, TOWER_RATE, Array, TableModel
from polymodels.turbine.operation import Normal, lowest_pitch
from polymodels.turbine.parameters import Turbine
from polymodels.turbine.sectors.sector import Section
from polymodels.turbine.wind import WindBand, significant

KNOTS_PER_RADIAN = 320  # round knots keep the certificate's numbers short
SECTOR_SECONDS = 0.18  # a third of the drivetrain's period, which a cubic in pitch can follow
# So many degrees past the usual start, loads fade and sectors widen. Wider still, a fit that is linear in pitch errs
# enough to ring the lightly damped modes.
FADED_DEG, FADED_WIDENING = 26, 2
MAX_SECTORS = 64  # a slower shutdown gets longer sectors, unless the file asks for narrow ones
LEAST_SPAN = math.radians(3)  # of the whole tube
SURVEY_DEG = 3
SPEED_ROOM = 0.1  # of the half-width that the search found
EARLY_AND_LATE_DEG = (18, 36)  # past the usual start
# More of it, early and late, as a share of rated speed.
SPEED_EXTRA = (0.048, 0.09)
TOWER_RATE_ROOM = (0.25, 0.5)  # of the rate that the search found, likewise
Room = float | Array  # a multiple of the usual room: one, or one for each side (upper, lower) and knot


@dataclass(frozen=True, eq=False)
class Survey:
    """How far the worst-case search took the speed and the tower's rate, from the ellipsoid of this radius."""

    radius: float
    knots: Array
    slowest: Array  # at each knot
    fastest: Array
    tower_rate: Array
    sizes: Array  # each state's usual magnitude in a shutdown


def knots(model: TableModel, normal: Normal, radius: float) -> Array:
    """The sectors' edges, from the least pitch of the ellipsoid to feather. Each stage ends at one."""
    turbine, usual = model.turbine, normal.mean[-1]
    least = usual - radius * math.sqrt(normal.covariance[-1, -1])
    first = max(math.floor(least * KNOTS_PER_RADIAN) / KNOTS_PER_RADIAN, lowest_pitch(turbine))
    return knots_from(turbine, first, usual)


def knots_from(turbine: Turbine, first: float, usual: float) -> Array:
    """The sectors' edges from `first` to feather, for shutdowns that usually start at the pitch `usual`."""
    feather, widest = turbine.pitch.feather, math.radians(turbine.proof.sector_deg)

    def laid_out(seconds: float) -> list[float]:
        edges = [min(first, feather - min(widest, LEAST_SPAN))]
        for end, rate in zip(turbine.pitch.ends, turbine.pitch.rates, strict=True):
            while edges[-1] < end:
                factor = FADED_WIDENING if math.degrees(edges[-1] - usual) > FADED_DEG else 1
                width = max(min(rate * seconds * factor, widest), 1 / KNOTS_PER_RADIAN)
                rounded = round((edges[-1] + width) * KNOTS_PER_RADIAN) / KNOTS_PER_RADIAN
                edges.append(end if edges[-1] + 1.25 * width >= end or rounded >= end else rounded)
        return edges

    seconds = SECTOR_SECONDS
    while len(laid_out(seconds)) > MAX_SECTORS + 1 and turbine.pitch.slowest * seconds < widest:
        seconds *= 1.1
    return np.array([significant(edge, 10) for edge in laid_out(seconds)])


def survey(model: TableModel, normal: Normal, band: WindBand, radius: float) -> Survey:
    from polymodels.turbine.simulate import shutdown, steps_to_feather  # these load the compiler for their kernels
    from polymodels.turbine.worst_case import reach

    edges = knots(model, normal, radius)
    # The tube is smooth, so it is surveyed at a fixed spacing however fine the sectors are.
    pitches = np.linspace(edges[0], edges[-1], math.ceil(math.degrees(edges[-1] - edges[0]) / SURVEY_DEG) + 1)
    low, high = reach(model.turbine, model, normal, band, radius, pitches, states=(SPEED, TOWER_RATE))
    found = ~np.isnan(low[:, SPEED])
    pitches, low, high = pitches[found], low[found], high[found]
    # An oscillation keeps its amplitude whatever its phase, so this bound never shrinks, and it rises a step early.
    rates = np.maximum.accumulate(np.maximum(-low, high)[:, TOWER_RATE])
    sides = (np.interp(edges, pitches, each) for each in (low[:, SPEED], high[:, SPEED], np.r_[rates[1:], rates[-1]]))

    *start, pitch = normal.mean
    usual = shutdown(model, start, pitch, np.full(steps_to_feather(model, pitch) + 1, band.center), keep_states=True)
    assert usual.states is not None
    sizes = np.abs(usual.states[0]).max(axis=0) + radius * np.sqrt(np.diag(normal.covariance))[:-1]
    return Survey(radius, edges, *sides, sizes)  # type: ignore[call-arg]


def build_tube(
    model: TableModel, normal: Normal, band: WindBand, found: Survey, speed_room: Room = 1, rate_room: Room = 1
) -> list[Section]:
    """A proof sees further than any run goes, so the tube has room beyond the survey: these multiples of the usual.

    It ends where the tables do. Its faces are continuous, so a run cannot leave it by passing into the next sector.
    """
    past_start, shape = np.degrees(found.knots - normal.mean[-1]), (2, len(found.knots))
    extra = np.interp(past_start, EARLY_AND_LATE_DEG, SPEED_EXTRA) * model.turbine.control.rated_speed
    above, below = np.broadcast_to(speed_room, shape) * (SPEED_ROOM * (found.fastest - found.slowest) / 2 + extra)
    usual = np.interp(past_start, EARLY_AND_LATE_DEG, TOWER_RATE_ROOM)
    rate = found.tower_rate * (1 + np.broadcast_to(rate_room, shape).max(axis=0) * usual)
    speeds, winds = model.speed_grid, model.wind_grid
    rate_in_table = min(band.center - winds[0], winds[-1] - band.center) - band.excursion
    sides = (
        found.knots,
        np.maximum(found.slowest - below, speeds[0] + 1e-3).round(3),
        np.minimum(found.fastest + above, speeds[-1] - 1e-3).round(3),
        (np.minimum(rate, rate_in_table - 1e-3) if rate_in_table > 0.01 else rate).round(3).clip(1e-3),
    )
    return [Section(*ends) for ends in zip(*(pairwise(side.tolist()) for side in sides), strict=True)]
