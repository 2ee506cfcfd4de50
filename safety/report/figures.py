"""The turbine report's charts. Each fills one small pair of axes, so that it stays legible on a phone."""

from __future__ import annotations

import io
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polymodels.turbine.allowance import reduced_limit, signs_of
from polymodels.turbine.allowance_settings import BLADES
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.worst_case import WorstShutdown
from safety.report.comparison import Comparison
from safety.report.envelope_plot import OUTSIDE, START, UNSAFE
from safety.report.parts import data_address

# Name and unit of each limited output.
LIMITS = {
    "rotor_speed": ("rotor speed", "rad/s"),
    "tower": ("tower top", "m"),
    "flap": ("blade flap", "m"),
    "lead_lag": ("blade lead-lag", "m"),
    "torsion": ("shaft torsion", "rad"),
}
COLORS = dict(zip(OUTPUTS, ("#0072b2", "#222222", "#009e73", "#e69f00", "#cc79a7"), strict=True))
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
    "legend.handlelength": 1.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "text.usetex": False,
    "svg.fonttype": "path",
    "svg.hashsalt": "featherline",
}


def picture(draw: Callable[..., None], *arguments: Any) -> str:
    """The chart as the address of an image."""
    with rc_context(STYLE):
        figure = Figure(figsize=(4.2, 3.4))
        draw(figure.add_axes((0.16, 0.14, 0.81, 0.71)), *arguments)  # fixed, as a layout pass draws it all twice
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return data_address(image.getvalue(), "svg+xml")


def legend_above(axes: Axes, *entries: Any) -> None:
    axes.legend(*entries, loc="lower center", bbox_to_anchor=(0.44, 1.0), ncols=3)


def _wind_axis(axes: Axes, winds: Sequence[float]) -> None:
    axes.set(xlabel="centre of the wind band, m/s", xlim=(min(winds) - 1.5, max(winds) + 1.5))
    if len(winds) <= 16:
        axes.set_xticks(winds, [f"{wind:g}" for wind in winds])


def draw_radii(axes: Axes, envelopes: Sequence[Mapping[str, Any]], failed: Sequence[float]) -> None:
    winds = [each["wind"] for each in envelopes]
    every = sorted([*winds, *failed])
    width = 0.7 * np.diff(every).min() if len(every) > 1 else 0.5
    axes.bar(winds, [each["radius"] for each in envelopes], width, color=START, label="proved")
    upper = np.array([each["radius_upper"] for each in envelopes], float)
    axes.plot(winds, upper, "v", color=UNSAFE, label="a limit can be broken")
    if failed:
        axes.plot(failed, np.zeros(len(failed)), "x", color="black", clip_on=False, label="not proved")
    axes.set(ylabel="radius, standard deviations", ylim=(0, None))
    _wind_axis(axes, every)
    legend_above(axes)


def draw_margins(axes: Axes, worst: Mapping[float, Mapping[str, WorstShutdown]]) -> None:
    for name in OUTPUTS:
        shares = [100 * runs[name].share for runs in worst.values()]
        axes.plot(list(worst), shares, "o-", color=COLORS[name], markersize=3, linewidth=1, label=LIMITS[name][0])
    axes.axhline(100, color=UNSAFE, label="limit")
    axes.set(ylabel="worst peak and allowance, % of the limit", ylim=(0, 108))
    _wind_axis(axes, list(worst))
    legend_above(axes)


def draw_shutdowns(axes: Axes, model: TableModel, runs: Mapping[str, WorstShutdown]) -> None:
    for k, name in enumerate(OUTPUTS):
        run = runs[name]
        output = model.output(run.states, run.pitch)[:, k]
        sides = {sign: reduced_limit(model.turbine, name, sign) for sign in signs_of(name)}
        sign = max(sides, key=lambda sign: sides[sign].share(sign * output).max())
        peak, share = (sign * output).argmax(), 100 * output / sides[sign].limit
        label = ("worst " if sides[sign].key in BLADES.values() else "") + LIMITS[name][0]
        axes.plot(run.time, share, color=COLORS[name], linewidth=1.2, label=label)
        axes.plot(run.time[peak], share[peak], "o", color=COLORS[name], markersize=4)
        if sides[sign].allowance:
            ends = share[peak], 100 * sign * sides[sign].share(sign * output[peak])
            axes.plot([run.time[peak]] * 2, ends, "-_", color=COLORS[name], linewidth=1, markevery=[1])
    axes.axhline(100, color=UNSAFE, label="limits")
    axes.axhline(-100, color=UNSAFE)
    axes.set(xlabel="time since the trigger, s", ylabel="% of the limit", ylim=(-112, 112))
    legend_above(axes)


def draw_winds(axes: Axes, runs: Mapping[str, WorstShutdown], center: float, excursion: float) -> None:
    for name in OUTPUTS:
        axes.plot(runs[name].time, runs[name].wind, color=COLORS[name], linewidth=1, label=LIMITS[name][0])
    axes.axhline(center - excursion, color=OUTSIDE, linestyle="dashed", label="assumed range")
    axes.axhline(center + excursion, color=OUTSIDE, linestyle="dashed")
    axes.set(xlabel="time since the trigger, s", ylabel="rotor-averaged wind, m/s")
    legend_above(axes)


def draw_comparison(axes: Axes, comparison: Comparison, limits: Sequence[float]) -> None:
    model, openfast = 100 * comparison.model / limits, 100 * comparison.openfast / limits
    for k, name in enumerate(OUTPUTS):
        points = openfast[..., k].ravel(), model[..., k].ravel()
        axes.plot(*points, "o", color=COLORS[name], markersize=3.5, alpha=0.8, label=LIMITS[name][0])
    axes.axline((0, 0), slope=1, color=OUTSIDE, linewidth=0.8, label="equal")
    axes.set(xlabel="OpenFAST's extreme, % of the limit", ylabel="model's extreme, % of the limit")
    legend_above(axes)
