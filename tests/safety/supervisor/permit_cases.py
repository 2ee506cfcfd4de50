"""An adversary for the permit, which knows only the table model, the envelope's barriers and the stated assumptions."""

import numpy as np

from polymodels.polynomial import Polynomial
from polymodels.turbine.estimator.bound import error_bound
from polymodels.turbine.estimator_settings import ESTIMATED as NAMES
from safety.proofs.certificate import barrier_values

PITCH, WIND = 9, 10
STEPS = 6  # each has its own gust and torque


class Adversary:
    """A move is u for the error, each step's gust and torque, and the pitch rate. Each part is scaled to at most 1."""

    def __init__(self, envelope, model, timing):
        self.envelope, self.model, self.timing = envelope, model.running, timing
        self.wind = model.turbine.wind.at(envelope["wind"]["center"])
        self.bound = error_bound(model.turbine, *(self.wind.center + sign * self.wind.half_width for sign in (-1, 1)))
        self.edges = np.array([each["section"]["pitch"] for each in envelope["sectors"]])
        self.sectors = list(envelope["problem"]["locations"])
        self.conditions = {}

    def _conditions(self, sector):
        """Each is <= 0 at a certified state."""
        if sector not in self.conditions:
            at = self.sectors[sector]
            faces = self.envelope["problem"]["locations"][at]["domain"].items()
            outside = {face: -Polynomial.from_json(g) for face, g in faces if not face.startswith("pitch")}
            self.conditions[sector] = dict(barrier_values(self.envelope, at)) | outside
        return self.conditions[sector]

    @property
    def names(self):
        return list(self._conditions(0))

    def value(self, name, points):
        """Infinite where pitch is in no sector."""
        pitch = points[..., PITCH]
        sectors, values = np.searchsorted(self.edges[:, 1], pitch), np.full(pitch.shape, np.inf)
        for sector in np.unique(sectors[(pitch >= self.edges[0, 0]) & (pitch <= self.edges[-1, 1])]):
            here, condition = (sectors == sector) & (pitch >= self.edges[0, 0]), self._conditions(sector).get(name)
            values[here] = -1e3 if condition is None else condition(dict(zip(NAMES, points[here].T, strict=True)))
        return values

    def ellipsoid(self, name):
        """The first that has all that this condition depends on. Where it is silent, the estimate is taken as right."""
        used = self._conditions(0)[name].variables | {"filtered_wind"}
        return next(each for each in self.bound if used <= set(each.variables))

    def errors(self, u, ellipsoid):
        """Those at u, drawn in towards the centre until they are in each ellipsoid on fewer of these variables too."""
        offsets = u @ np.transpose(ellipsoid.factor)
        for other in (each for each in self.bound if {"pitch"} < set(each.variables) < set(ellipsoid.variables)):
            rows, inverse = [ellipsoid.variables.index(x) for x in other.variables], np.linalg.inv(other.factor)
            start, way = inverse @ (np.take(ellipsoid.center, rows) - other.center), offsets[..., rows] @ inverse.T
            along, square = way @ start, (way**2).sum(axis=-1) + 1e-30
            share = (np.sqrt(along**2 + square * (1 - start @ start)) - along) / square  # |start + share way| = 1
            offsets = offsets * np.minimum(share, 1)[..., None]
        return ellipsoid.center + offsets

    def run(self, estimates, moves, ellipsoid):
        """The true points at the sample and after each step."""
        timing, wind, count = self.timing, self.wind, len(ellipsoid.variables)
        u, gusts, torques, rate = np.split(moves, np.cumsum([count, STEPS, STEPS]), axis=-1)
        point, step = np.broadcast_to(estimates, (*moves.shape[:-1], len(NAMES))).copy(), timing.horizon / STEPS
        point[..., [NAMES.index(x) for x in ellipsoid.variables]] += self.errors(u, ellipsoid)
        # Pitch's error has a narrower bound of its own.
        (interval,) = (each for each in self.bound if each.variables == ("pitch",))
        middle, half = estimates[:, PITCH] + interval.center[0], interval.factor[0][0]
        point[..., PITCH] = point[..., PITCH].clip(middle - half, middle + half)

        def rates(y, k):
            free = y[..., WIND] + gusts[..., k] * np.sqrt(wind.energy / step)
            free = free.clip(wind.center - wind.excursion, wind.center + wind.excursion)
            torque = (1 + torques[..., k]) / 2 * timing.generator_torque
            states = self.model.derivative(y[..., :PITCH], y[..., PITCH], free, torque)
            lag = (free - y[..., WIND])[..., None] / wind.time_constant
            return np.concatenate([states, rate * timing.pitch_rate, lag], axis=-1)

        points = [point]
        for k in range(STEPS):
            a = rates(point, k)
            b = rates(point + step / 2 * a, k)
            c = rates(point + step / 2 * b, k)
            points.append(point := point + step / 6 * (a + 2 * b + 2 * c + rates(point + step * c, k)))
        return np.array(points)

    def worst(self, name, estimates, rounds=4):
        """The greatest value found, by conditional gradient."""
        ellipsoid = self.ellipsoid(name)
        count = len(ellipsoid.variables)
        moves, worst = np.zeros((len(estimates), count + 2 * STEPS + 1)), np.full(len(estimates), -np.inf)
        nudges = 1e-3 * np.eye(moves.shape[1] + 1, moves.shape[1], -1)[:, None]
        for _ in range(rounds):
            values = self.value(name, self.run(estimates, moves + nudges, ellipsoid))
            worst = np.maximum(worst, values[:, 0].max(axis=0))
            with np.errstate(invalid="ignore"):
                slopes = np.nan_to_num(values[-1, 1:] - values[-1, 0]).T + 1e-30
            u, gusts, others = np.split(slopes, [count, count + STEPS], axis=1)
            moves = np.c_[_unit(u), _unit(gusts), np.sign(others)]
        return worst


def _unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
