"""How each master loop converged: its bounds and its imbalance, by iteration."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from polymodels.files import write_atomically

MAX_RUNS = 8
BOUNDS = (
    ("upper", "upper bound (best balanced point)", "tab:red", "v-"),
    ("estimate", "estimate", "tab:gray", ".:"),
    ("lower", "lower bound", "tab:blue", "^-"),
)


def plot_runs(runs: Sequence[Mapping[str, Any]], path: str | Path) -> Path:
    """A row for each of the last runs in `Result.details["master"]`."""
    shown = runs[-MAX_RUNS:]
    figure = Figure(figsize=(10, 0.7 + 2.4 * max(len(shown), 1)), layout="constrained")
    if shown:
        rows = figure.subplots(len(shown), 2, squeeze=False)
        for run, (bounds, imbalance) in zip(shown, rows, strict=True):
            _draw(run, bounds, imbalance)
        figure.legend(*rows[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    if len(runs) > len(shown) or not runs:
        figure.suptitle(f"The last {len(shown)} of {len(runs)} master loops" if runs else "No master loop was run")
    image = io.BytesIO()
    figure.savefig(image, format="svg" if Path(path).suffix.lower() == ".svg" else "png", dpi=110)
    return write_atomically(path, image.getvalue())


def bounds_window(lower: np.ndarray, upper: np.ndarray, estimate: np.ndarray) -> tuple[float, float]:
    """The range where the loop ended up. Bounds far outside it leave the picture."""
    settled = estimate[len(estimate) // 2 :]
    core = np.r_[settled, upper[-1:]]
    if not (core := core[np.isfinite(core)]).size:
        return 0.0, 1.0
    reach = 2 * max(np.ptp(core), np.abs(core).max()) or 1.0
    values = np.r_[lower, upper, estimate]
    near = values[(values >= core.min() - reach) & (values <= core.max() + reach)]
    margin = 0.1 * (np.ptp(near) or reach)
    return float(near.min() - margin), float(near.max() + margin)


def _draw(run: Mapping[str, Any], bounds: Axes, imbalance: Axes) -> None:
    keys = ("number", "lower", "upper", "estimate", "residual")
    series = {key: np.array([step[key] for step in run["iterations"]], dtype=float) for key in keys}
    numbers = series["number"]
    low, high = bounds_window(series["lower"], series["upper"], series["estimate"])
    for key, label, colour, style in BOUNDS:
        bounds.plot(numbers, series[key], style, color=colour, label=label, markersize=4)
    if numbers.size and (last := series["lower"][-1]) < low:
        bounds.text(
            0.98, 0.04, f"last lower bound {last:.3g}", color="tab:blue", ha="right", transform=bounds.transAxes
        )
    bounds.set(ylim=(low, high), ylabel="objective")
    imbalance.set_ylabel("largest imbalance")
    if (positive := series["residual"] > 0).any():
        sizes = series["residual"][positive]
        imbalance.semilogy(numbers[positive], sizes, ".-", color="tab:green")
        imbalance.set_ylim(10 ** np.floor(np.log10(sizes.min()) - 0.05), 10 ** np.ceil(np.log10(sizes.max()) + 0.05))
        imbalance.tick_params(which="minor", labelleft=False)
    else:
        imbalance.set_yticks([])
        imbalance.text(0.5, 0.5, "none" if numbers.size else "no iteration", ha="center", transform=imbalance.transAxes)
    for axes, title in ((bounds, f"{run['label']} ({run['master']})"), (imbalance, f"stopped: {run['stop']}")):
        axes.set_title(textwrap.shorten(title, 64, placeholder="..."), fontsize=10, loc="left", parse_math=False)
        axes.set(xlabel="iteration", xlim=(0.5, max(numbers.size, 1) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        axes.grid(alpha=0.3)
