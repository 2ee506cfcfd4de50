"""The linear structure's side of one barrier: matrix inequalities along the chain of sectors.

In each sector B = x' P(t) x, where t is the clock and x holds 1, the barrier's states and the filtered wind v, scaled.
P is a polynomial in t and continuous from sector to sector. With the nonlinear loads rho and the fits' errors e as
free inputs, each condition is a quadratic form, and is asked of every Bernstein coefficient in t:

    flow    gain ((U - v)^2 - power) - dB/dt  >=  z' Q(t) z + the sum of tau_j (e_j's bound - e_j^2)
    unsafe  B - first gain energy - MARGIN    >=  lambda(t) g,  for each side g >= 0 in the duty
    start   steepness (q - share) - B         >=  mu (spread^2 - (v - centre)^2)

Q is the supply rate, in z = (1, scaled speed, scaled wind, rho); the aerodynamics must show it to be nonnegative. The
design ellipsoid is q <= 1, so the last line fixes the scale of B and admits sqrt(share) times the design radius.

The gain falls from sector to sector, once no run can start any more. With one gain the proof would use only the budget
of the whole shutdown, and would have to allow for a wind that spends all of it in the first seconds.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from polymodels.turbine.allowance import reduced_limit, tightest_limit
from polymodels.turbine.model import OUTPUTS, SPEED, STATES, TOWER_RATE, Array
from polymodels.turbine.operation import Normal
from polymodels.turbine.sectors.enclosure import SPANS, along_axes, bernstein_matrix
from polymodels.turbine.sectors.sector import FORCED, Sector
from polymodels.turbine.sectors.system import ENVELOPE_STATES, sides_of
from safety.turbine.band import Band, Duty
from solvers import bernstein
from solvers.chain import ChainProgram, Group, Inequalities, Layout, Product, Rows, symmetric
from solvers.master.cutting import RATES, Parts
from solvers.master.supply import Supplier

MARGIN = 1e-5
# Every matrix keeps this far from singular: above the solver's tolerance, and what rounding to `barrier.UNIT` moves it.
STRICT = 4e-6
MOST_SHARE = 4  # a limit that is far out of reach would leave the program unbounded
START_PARTS = 2  # the ellipsoid is narrow in pitch, so the start is shown on each half of a sector
# These condition the program. They were tuned on the built-in turbine for the fewest iterations.
FLOW_SECONDS, SLACK_COST = 0.25, 2e-6
LIKELY_RADIUS, LEAST_SLICE = 0.85, 0.1  # of the design radius and of its square; worth 1 to 10% of the radius there
# A supervisor knows the filtered wind and the drivetrain less well than the claim's start does, and nothing else keeps
# a barrier flat in them. So on this part of its share, a barrier must also admit this much more wind, in m/s, and noise
# of so many standard deviations. No proof rests on that. They were tuned for the fewest needless trips of the built-in
# turbine on standard sensors, at a cost of about 2% of the torsion barrier's radius.
ITS_SHARE, FURTHER_WIND, FURTHER_NOISE = 0.6, 1.0, {"torsion": 1.1, "torsion_rate": 2.0}
FLAT_RADII = (3, 5)  # both grow from nothing between these design radii, since a narrow tube has no room to spare
SHARE = -1  # the last of the shared unknowns; the others are the parts of gain * energy
# Each part but one fades over its own stretch of sectors, in steps of 1 / FADE_STEPS. Both numbers are choices.
FADING_PARTS, FADE_STEPS = 4, 16
FIRST_STATE = 1  # in x


def square(row: Array) -> Array:
    return row[..., :, None] * row[..., None, :]


class Structure:
    """A stage's scalars are tau for each error, a mu for each start, and then lambda's coefficients for each side.

    A subclass for another kind of wind may put another state in the place of v, and another input in that of U - v.
    """

    FURTHER_SCALARS = 0  # in each stage, after those

    def __init__(self, band: Band, duty: Duty) -> None:
        self.band, self.duty, self.degree = band, duty, duty.degree
        self.sectors = band.sectors[: duty.sectors.stop]
        self.states = band.states_for(duty.subject)
        self.modes = [k for k, row in enumerate(FORCED) if row in self.states]
        self.loads = int(np.flatnonzero(np.any([each.mix[self.modes] for each in band.sectors], (0, 1))).max()) + 1
        self.size = len(self.states) + 2
        groups = (Group(self.degree + 1, self.size), Group(2, 3 + self.loads))
        own = len(self.modes) + 2 + len(duty.sides) * self.degree
        self.starting = range(min(len(band.starting), len(self.sectors)))
        self.layout = Layout(len(self.sectors), groups, own + self.FURTHER_SCALARS, self.fading.shape[1] + 1)
        self.gains = np.arange(self.layout.width - self.layout.shared, self.layout.width + SHARE)
        scalars = self.layout.starts[-1] + np.arange(self.layout.scalars)
        self.tau, self.mu = scalars[: len(self.modes)], scalars[len(self.modes)]
        self.lambdas = scalars[len(self.modes) + 2 : own].reshape(len(duty.sides), self.degree)

    @cached_property
    def fading(self) -> NDArray[np.int64]:
        """By sector and part of the gain: how much of that part is left, in steps. The early stretches are shorter."""
        last_start, sectors = self.starting[-1], np.arange(len(self.sectors))
        spread = np.linspace(0, 1, FADING_PARTS + 1) ** 1.5
        knots = np.unique((last_start + spread * (sectors[-1] - last_start)).round())
        parts = [np.interp(sectors, ends, (FADE_STEPS, 0)) for ends in pairwise(knots)]
        return np.column_stack([*parts, np.full(len(sectors), FADE_STEPS)]).round().astype(np.int64)

    @cached_property
    def scaling(self) -> Array:
        """x = scaling @ (1, the barrier's states, v). Its entries are short binary fractions, so B stays short."""
        band = self.band
        sizes, centers = np.r_[band.sizes, band.wind.excursion], np.zeros(len(STATES) + 1)
        sizes[SPEED] /= 2
        centers[[SPEED, -1]] = sizes[SPEED], band.wind.center
        return self.scaled_by(sizes, centers)

    def scaled_by(self, sizes: Array, centers: Array) -> Array:
        factors = 2.0 ** -np.log2(sizes).round()[[*self.states, -1]]
        scaling = np.diag(np.r_[1, factors])
        scaling[1:, 0] = -(8 * factors * centers[[*self.states, -1]]).round() / 8
        return scaling

    @cached_property
    def _physical(self) -> Array:
        """(1, all the states, v) from x. The states that the barrier leaves out are zero."""
        rows = np.zeros((len(STATES) + 2, self.size))
        rows[[0, *np.add(self.states, FIRST_STATE), -1]] = np.linalg.inv(self.scaling)
        return rows

    def side_scale(self, side: str) -> float:
        """The size that a side's polynomial is divided by: a power of two."""
        name = side.partition(".")[0]
        size = tightest_limit(self.band.turbine, name).limit if name in OUTPUTS else self.band.sizes[STATES.index(name)]
        return float(2.0 ** round(math.log2(size)))

    @cached_property
    def longest_stays(self) -> Array:
        """The seconds in each sector at the slowest pitch rate."""
        return self.band.stays[: len(self.sectors)] / (1 - self.band.turbine.pitch.rate_tolerance)

    @cached_property
    def steepness(self) -> Array:
        """By starting sector, at least 1. Where the ellipsoid's slice is small, B may rise more steeply around it."""
        normal = self.band.normal
        middles = np.mean([self.sectors[k].section.pitch for k in self.starting], axis=1)
        reach = LIKELY_RADIUS * self.band.design_radius * math.sqrt(normal.covariance[-1, -1])
        return np.asarray(np.maximum(1 - ((middles - normal.mean[-1]) / reach) ** 2, LEAST_SLICE) ** -0.5).round(2)

    def pressure(self, weights: list[Array]) -> Array:
        """By side and sector, how hard its unsafe sets hold the radius back: their part of the dual point."""
        return np.array([each[:, :, 0, 0].sum(axis=1) for each in weights[1 : 1 + len(self.duty.sides)]])

    def parts(self) -> Parts:
        layout = self.layout
        scalars = slice(layout.starts[-1], layout.width)
        signs = np.r_[np.ones(layout.scalars + len(self.gains)), -1]
        bounds = Rows(
            scalars,
            np.tile(MOST_SHARE * (signs < 0), (layout.stages, 1)).astype(float),
            np.tile(np.diag(signs), (layout.stages, 1, 1)),
        )
        matrices = (self._flow(), *map(self._unsafe, range(len(self.duty.sides))), *self._starts())
        program = ChainProgram(layout, (*matrices, bounds), np.r_[np.zeros(len(self.gains)), -1], SLACK_COST)
        return Parts(program, Supplier(self._signals()), self.longest_stays / FLOW_SECONDS)

    def _signals(self) -> Array:
        """z by its Bernstein coefficients."""
        nonlinear = np.array([each.nonlinear[: self.loads] for each in self.sectors])
        affine = np.zeros((len(nonlinear), 3, *nonlinear.shape[2:]))
        affine[:, range(3), 0, (0, 1, 0), (0, 0, 1)] = 1
        matrices = [bernstein_matrix(count, span) for count, span in zip(nonlinear.shape[2:], SPANS, strict=True)]
        return along_axes(np.concatenate([affine, nonlinear], axis=1), matrices)

    def _wind(self, sector: Sector, one: Array, filtered: Array, free: Array) -> tuple[Array, Array]:
        """U, and the rate of x's last state. The free input is the gust U - v, over the root of its energy."""
        gust = math.sqrt(self.band.wind.energy) * free
        return filtered + gust, gust / self.band.wind.time_constant

    def _wind_bound(self, one: Array, free: Array) -> tuple[NDArray[np.intp], Array]:
        """The places of the scalars that multiply the assumption on the free input, and their terms by sector."""
        wind = self.band.wind
        spent = FLOW_SECONDS * (square(free) - wind.power / wind.energy * square(one))
        return self.gains, self.fading[..., None, None] / FADE_STEPS * spent

    def _motion(self, sector: Sector) -> tuple[Array, Array, Array]:
        """In the variables (x, the wind's free input, rho, e): dx/dt at the sector's ends, z and the states."""
        rows = np.eye(self.size + 1 + self.loads + len(self.modes))
        physical = self._physical @ rows[: self.size]
        one, states, rho = physical[0], physical[FIRST_STATE:-1], rows[self.size + 1 :][: self.loads]
        wind, last_rate = self._wind(sector, one, physical[-1], rows[self.size])
        errors = sector.shapes[:, self.modes] * sector.errors[self.modes] @ rows[-len(self.modes) :]
        _, *ranges = (map(float, ends) for ends in sector.section.box(self.band.wind).values())
        arguments = (states[SPEED], wind - states[TOWER_RATE])
        scaled = [(2 * row - (lo + hi) * one) / (hi - lo) for row, (lo, hi) in zip(arguments, ranges, strict=True)]
        z = np.vstack([one, *scaled, rho])
        rates = np.zeros((2, *physical.shape))
        rates[:, FIRST_STATE + 1 : -1 : 2] = states[2::2]
        forced = np.cumsum(sector.linear @ states + sector.affine @ z[:3], axis=0)
        rates[:, np.add(FORCED, FIRST_STATE)] = forced + sector.mix[:, : self.loads] @ rho + errors
        rates[:, -1] = last_rate
        return self.scaling @ rates[:, [0, *np.add(self.states, FIRST_STATE), -1]], z, states

    def _flow(self) -> Inequalities:
        """Both ends of the pitch rate's tolerance are enough, since the condition is affine in the rate."""
        degree, tolerance = self.degree, self.band.turbine.pitch.rate_tolerance
        rates, z, states = map(np.array, zip(*map(self._motion, self.sectors), strict=True))
        rows = np.eye(z.shape[-1])
        x, stages = rows[: self.size], len(z)
        # dB/dt = 2 x' P dx/dt + x' dP/dt x, and the clock runs at the rate over the sector's width.
        moving = 2 * np.einsum("kje,sexw->skjxw", bernstein.product(degree, 1), rates)
        turning = (bernstein.raised(degree - 1, degree + 1) @ bernstein.derivative(degree))[..., None, None] * x
        clock = 1 / ((1 - tolerance) * self.longest_stays)[:, None, None, None, None]
        factors = sorted({1 - tolerance, 1 + tolerance})
        rise = np.concatenate([moving + factor * clock * turning for factor in factors], axis=1)
        spread = np.tile(bernstein.raised(1, degree + 1), (len(factors), 1))
        products = (
            Product(0, np.tile(x, (stages, 1, 1)), -FLOW_SECONDS * rise),
            Product(RATES, z, -spread[..., None, None] * z[:, None, None]),
        )
        weights = np.array([each.error_weights[self.modes] for each in self.sectors])
        room = np.einsum("sek,skvw->sevw", weights, square(states)) + square(rows[0])
        room -= square(rows[-len(self.modes) :])
        places, bounds = self._wind_bound(rows[0], rows[self.size])
        slopes = np.concatenate([-room, bounds], axis=1)[:, None].repeat(len(spread), axis=1)
        constant = np.tile(-STRICT * rows, (stages, len(spread), 1, 1))
        return Inequalities(0, constant, products, np.r_[self.tau, places], slopes)

    def _side(self, sector: Sector, side: str) -> Array:
        """The form that is nonnegative beyond this side, at both ends of the sector."""
        name, section = side.partition(".")[0], sector.section
        one, states = self._physical[0], self._physical[FIRST_STATE:-1]
        if name in OUTPUTS:
            k = OUTPUTS.index(name)
            rows = sides_of(name)[side] * np.cumsum(sector.outputs[:, k], axis=0) @ states
            rows -= (reduced_limit(self.band.turbine, name, sides_of(name)[side]).value - sector.slack[k]) * one
            curved = np.tensordot(sector.slack_weights[k], square(states), 1)
        else:
            sign = 1 if side.endswith("max") else -1
            speeds = section.fastest if sign > 0 else np.negative(section.slowest)
            rows = sign * states[STATES.index(name)] - np.outer(speeds if name == "speed" else section.tower_rate, one)
            curved = np.zeros((self.size, self.size))
        return np.asarray((symmetric(rows[:, :, None] * one) + curved) / self.side_scale(side))

    def _unsafe(self, number: int) -> Inequalities:
        window, count, rows = self.duty.sectors, self.degree + 1, np.eye(self.size)
        sides = np.array([self._side(self.sectors[k], self.duty.sides[number]) for k in window])
        beyond = np.einsum("kie,sevw->skivw", bernstein.product(self.degree - 1, 1), sides)
        one = np.tile(square(rows[0]), (len(window), count, 1, 1))
        level = one[:, :, None].repeat(len(self.gains), axis=2)
        own = np.tile(np.eye(count)[..., None, None] * rows, (len(window), 1, 1, 1, 1))
        return Inequalities(
            window.start,
            -MARGIN * one - STRICT * rows,
            (Product(0, np.tile(rows, (len(window), 1, 1)), own),),
            np.r_[self.lambdas[number], self.gains],
            -np.concatenate([beyond, level], axis=2),
        )

    def _starts(self) -> list[Inequalities]:
        normal, spread = self.band.normal, self.band.wind.half_width + self.band.wind.estimate_error
        grown = float(np.interp(self.band.design_radius, FLAT_RADII, (0, 1)))
        noise = grown * np.array([FURTHER_NOISE.get(name, 0) for name in ENVELOPE_STATES])
        blurred = Normal(normal.mean, normal.covariance + np.diag(noise**2 * np.diag(normal.covariance)))
        return [
            self._start(normal, spread, self.mu, 1),
            self._start(blurred, spread + grown * FURTHER_WIND, self.mu + 1, ITS_SHARE),
        ]

    def _start(self, normal: Normal, spread: float, mu: int, part: float) -> Inequalities:
        """Over `steepness`, and in (1, w, v scaled): the states are their mean at this pitch plus a factor times w."""
        band, degree = self.band, max(self.degree, 2)
        deviation = math.sqrt(normal.covariance[-1, -1])
        lean = normal.covariance[:-1, -1] / deviation
        factor = np.linalg.cholesky(normal.covariance[:-1, :-1] - np.outer(lean, lean))
        rows = np.eye(len(STATES) + 2)
        lefts, forms = [], []
        for k in self.starting:
            ends = (np.array(self.sectors[k].section.pitch) - normal.mean[-1]) / deviation
            middle = normal.mean[:-1] + lean * ends.mean()
            states = np.outer(middle, rows[0]) + band.design_radius * factor @ rows[FIRST_STATE:-1]
            lefts.append(
                self.scaling @ np.vstack([rows[0], states[self.states], band.wind.center * rows[0] + spread * rows[-1]])
            )
            # q = |w - (pitch - middle) lean in w's units|^2 + pitch^2, with pitch in deviations over the radius.
            offsets = np.zeros((2, len(STATES) + 1, len(rows)))
            offsets[:, :-1] = rows[FIRST_STATE:-1]
            offsets[..., 0] = np.c_[np.outer(ends.mean() - ends, np.linalg.solve(factor, lean)), ends]
            offsets[..., 0] /= band.design_radius
            forms.append(np.einsum("kab,aiv,biw->kvw", bernstein.product(1, 1), offsets, offsets))
        halves, left = np.concatenate(bernstein.parts(degree, START_PARTS)), np.array(lefts)
        constant = np.einsum("kj,sjvw->skvw", halves @ bernstein.raised(2, degree), forms) - STRICT * rows
        flattened = (left / self.steepness[:, None, None])[:, None, None]
        right = -(halves @ bernstein.raised(self.degree, degree))[..., None, None] * flattened
        slopes = np.tile([square(rows[-1]) - square(rows[0]), -part * square(rows[0])], (*constant.shape[:2], 1, 1, 1))
        scalars = np.array([mu, self.layout.width + SHARE])
        return Inequalities(0, constant, (Product(0, left, right),), scalars, slopes)
