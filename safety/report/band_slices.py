"""Slices of a band's proved set, through the centre of its ellipsoid."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from polymodels.polynomial import Polynomial
from polymodels.turbine.model import STATES, Array, TableModel
from polymodels.turbine.sectors.boxes import boxes_of
from polymodels.turbine.worst_case import WorstShutdown
from safety.proofs.certificate import Claim, barrier_values
from safety.report.envelope_plot import BARRIER, OUTSIDE, RUN, START, UNSAFE
from safety.report.figures import legend_above

NORMAL_RADIUS = 3.0
RESOLUTION = 161
# Each pair of states, and the limit whose worst shutdown is drawn over it.
PLANES = {
    ("tower", "tower_rate"): "tower",
    ("speed", "tower"): "rotor_speed",
    ("flap_mode", "flap_mode_rate"): "flap",
    ("torsion", "edge_mode"): "lead_lag",
}
OWN_LIMITS = {
    "speed": "rotor_speed",
    "tower": "tower",
    "flap_mode": "flap",
    "torsion": "torsion",
    "edge_mode": "lead_lag",
}
LABELS = {
    "speed": "rotor speed, rad/s",
    "tower": "tower top, m",
    "tower_rate": "tower top velocity, m/s",
    "flap_mode": "flap mode, m",
    "flap_mode_rate": "flap mode velocity, m/s",
    "torsion": "torsion mode, rad",  # at high pitch, the shaft's twist is only a share of it
    "edge_mode": "edge mode, m",
}
Point = Mapping[str, Any]


class BandSlices:
    """The claim's own polynomials, in the pitch sector of the ellipsoid's centre."""

    def __init__(self, claim: Claim, model: TableModel) -> None:
        self.envelope = claim["envelope"]
        self.center = dict(zip(self.envelope["states"], self.envelope["center"], strict=True))
        self.center["filtered_wind"] = claim["wind"]["center"]
        sectors = zip(claim["problem"]["locations"].items(), boxes_of(claim, model), strict=True)
        (name, location), self._box = next(pair for pair in sectors if self.center["pitch"] <= pair[1].pitch[1])
        self.faces = [Polynomial.from_json(g) for face, g in location["domain"].items() if "pitch" not in face]
        self.limits = {side: -Polynomial.from_json(g) for side, (g,) in location["unsafe"].items()}
        self.barriers = [-value for _, value in barrier_values(claim, name)]

    def proved(self, point: Point) -> Array:
        """Nonnegative within the domain, where no barrier is above zero."""
        return _least([*self.barriers, *self.faces], point)

    def radius(self, point: Point) -> Array:
        """In standard deviations of normal operation."""
        offsets = np.array(np.broadcast_arrays(*(point[name] - self.center[name] for name in self.envelope["states"])))
        form = (offsets * np.tensordot(self.envelope["matrix"], offsets, axes=1)).sum(axis=0)
        return self.envelope["radius"] * np.sqrt(form.clip(0))

    def span(self, state: str, run: WorstShutdown | None) -> tuple[float, float]:
        """Takes in the sector's box, the run, and the state's own limit."""
        if state == "speed":
            first, last, half = self._box.speed
            ends = [min(first, last) - half, max(first, last) + half]
        else:
            ends = [-self._box.bounds[state], self._box.bounds[state]]
        here = self.center[state]
        for side, limit in self.limits.items():
            room, fall = limit(self.center), -limit.derivative(state)(self.center)
            if abs(fall) > 1e-3 and side.partition(".")[0] == OWN_LIMITS.get(state):
                ends.append(here + room / fall)
        if run is not None:
            ends += run.states[:, STATES.index(state)].tolist()
        low, high = min(ends), max(ends)
        return low - 0.07 * (high - low), high + 0.07 * (high - low)


def _least(polynomials: Iterable[Polynomial], point: Point) -> Array:
    """Each is scaled to its spread, so that the zero set of their minimum interpolates well."""
    shape = np.broadcast_shapes(*map(np.shape, point.values()))
    values = [np.broadcast_to(g(point), shape) for g in polynomials]
    return np.min([each / (np.ptp(each) or 1e-9) for each in values], axis=0)


def draw_slice(axes: Axes, band: BandSlices, states: tuple[str, str], run: WorstShutdown | None) -> None:
    spans = [band.span(state, run) for state in states]
    # Half of the nodes crowd round the centre, where the ellipsoid may be a sliver.
    crowded = np.linspace(-1, 1, RESOLUTION // 2) ** 3
    x, y = (
        np.union1d(np.linspace(low, high, RESOLUTION // 2), band.center[state] + (high - low) / 3 * crowded)
        for state, (low, high) in zip(states, spans, strict=True)
    )
    point = band.center | {states[0]: x[None, :], states[1]: y[:, None]}
    radius, legend = band.radius(point), dict[str, Any]()
    for label, depth, color, alpha in (
        ("past a reduced limit", -_least(band.limits.values(), point), UNSAFE, 0.25),
        ("all barriers ≤ 0", band.proved(point), BARRIER, 0.25),
        ("ellipsoid", band.envelope["radius"] - radius, START, 0.4),
        (f"normal, {NORMAL_RADIUS:g} s.d.", NORMAL_RADIUS - radius, "#0b2e4f", 0.75),
    ):
        if depth.max() > 0:
            axes.contourf(x, y, depth, [0, depth.max() + 1], colors=[color], alpha=alpha)
            axes.contour(x, y, depth, [0], colors=[color], linewidths=1)
            legend[label] = Patch(facecolor=(color, alpha), edgecolor=color)
    axes.contour(x, y, _least(band.faces, point), [0], colors=[OUTSIDE], linewidths=0.8, linestyles="dashed")
    legend["domain at this pitch"] = Line2D([], [], color=OUTSIDE, linewidth=0.8, linestyle="dashed")
    if run is not None:
        across, up = (run.states[:, STATES.index(state)] for state in states)
        (legend["worst shutdown"],) = axes.plot(across, up, "o-", color=RUN, lw=0.7, markevery=[0], markersize=4)
    axes.set(xlim=spans[0], ylim=spans[1], xlabel=LABELS[states[0]], ylabel=LABELS[states[1]])
    axes.locator_params(nbins=6)
    legend_above(axes, legend.values(), legend)
