"""A schedule before and after its design, and what each leaves of the margin."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from polymodels.files import write_atomically
from polymodels.turbine.operation import lowest_pitch
from polymodels.turbine.parameters import Turbine

COLORS = {"before": "#777777", "after": "#0072b2"}
MARKERS = {"rotor_speed": "^", "tower": "o", "flap": "D", "lead_lag": "s", "torsion": "X"}
MARKERS |= {"shaft_torque": "X", "blade_flap": "d", "blade_lead_lag": "P"}


def plot_design(before: Turbine, after: Turbine, bands: Sequence[dict[str, Any]], path: Path) -> Path:
    figure = Figure(figsize=(11, 4.2), layout="constrained")
    rates, margins = figure.subplots(1, 2, width_ratios=(2, 3))
    for when, turbine in (("before", before), ("after", after)):
        ramp, least = turbine.pitch, lowest_pitch(turbine)
        edges, seconds = [math.degrees(least), *ramp.ends_deg], float(ramp.longest_duration(least))
        label = f"{when}: at most {seconds:.1f} s"
        rates.stairs(ramp.rates_deg, edges, baseline=None, color=COLORS[when], linewidth=2, label=label)
        low, high = ([rate * (1 + sign * ramp.rate_tolerance) for rate in ramp.rates_deg] for sign in (-1, 1))
        rates.stairs(high, edges, baseline=low, fill=True, color=COLORS[when], alpha=0.2)
        found = [(band["wind"], band[when]["radius_upper"], band[when]["limit"]) for band in bands]
        heights = [math.nan if radius is None else radius for _, radius, _ in found]
        margins.plot([wind for wind, _, _ in found], heights, color=COLORS[when], label=when)
        for wind, radius, limit in (each for each in found if each[2]):
            margins.plot(wind, radius, MARKERS[limit], color=COLORS[when])
    for limit, marker in MARKERS.items():
        if any(band[when]["limit"] == limit for band in bands for when in COLORS):
            margins.plot([], [], marker, color="black", label=f"{limit} binds")
    rates.set(xlabel="pitch, deg", ylabel="pitch rate and its tolerance, deg/s", ylim=(0, 1.05 * rates.get_ylim()[1]))
    margins.set(xlabel="centre of the wind band, m/s", ylabel="radius, standard deviations", ylim=(0, None))
    rates.set_title("The shutdown", loc="left")
    margins.set_title("Where a search first breaks a limit. Nothing here is proved.", loc="left")
    for axes in (rates, margins):
        axes.legend(loc="lower right", ncols=1 if axes is rates else 3, frameon=False)
        axes.grid(alpha=0.3)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return write_atomically(path, image.getvalue())
