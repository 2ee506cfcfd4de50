"""The farm's one wind direction where its sensors disagree on north. The wakes show which of them is right."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polymodels.field.farm.layout import Layout
from polymodels.field.farm.wake_sectors import BINS, STEP, Dip
from polymodels.field.screening.angles import mean_direction, wrapped
from polymodels.field.screening.grid import Grid
from polymodels.field.screening.north import Northing, describe, find_offsets, leaps
from polymodels.field.screening.screen import Screen

# Choices. The wake at La Haute Borne, 5 diameters behind a rotor, takes half of the power.
CLOSE = 8  # rotor diameters, within which a wake is deep
DEEP = 0.6  # of the usual ratio of two turbines' powers
LEAST_FIT = 0.02  # of rated power, which the waked turbines must lack for a north to count as shown
LEAST_TURN, NEAR_TURN = 8, 45  # deg: what the 5 degree bins resolve, and within which a dip is its neighbour's


class North(NamedTuple):
    """The farm's direction if `anchor` is right. With no `finding`, nothing disagrees."""

    direction: np.ndarray
    anchor: str = ""
    finding: str = ""


def farm_norths(screen: Screen, grid: Grid, quantity: str, directions: np.ndarray) -> list[North]:
    logged, name = grid.spread(directions), screen.columns[quantity]
    return [
        North(mean_direction(each.corrected(logged)), each.anchor, f"{name}: {'; '.join(each.findings)}")
        for each in screen.northings(quantity, directions)
    ] or [North(mean_direction(logged))]


def mast_norths(
    seconds: np.ndarray, mast: np.ndarray, name: str, turbines: np.ndarray | None, theirs: Sequence[North]
) -> list[North]:
    """The mast's direction as it is logged, and turned to the turbines' north if that is another."""
    if turbines is None:
        return [North(mast)]
    options = [(each, find_offsets(seconds, mast - each.direction)) for each in theirs or [North(turbines)]]
    own, offsets = min(options, key=lambda option: sum(each.end - each.start for each in option[1]))
    if not offsets:
        return [North(mast, name, own.finding)]
    anchor = "the turbines"
    finding = "; ".join(filter(None, [own.finding, f"the direction of {name} {describe(seconds, offsets, anchor)}"]))
    turned = Northing(anchor, {0: offsets}, []).corrected(mast[:, None])[:, 0] % 360
    norths = [North(mast, name, finding), North(turned, anchor, finding)]
    return sorted(norths, key=lambda north: leaps(north.direction, {0: offsets}))


def choose_north(
    norths: Sequence[North], offset: float, load: np.ndarray, layout: Layout | None, places: list[int]
) -> tuple[np.ndarray, str]:
    """The direction, and a note. `offset` is the user's own correction."""
    best, why = norths[0], ""
    if len(norths) > 1:
        fits = [layout_fit(load, each.direction + offset, layout, places)[0] if layout else 0.0 for each in norths]
        second, first = sorted(fits)[-2:]
        if first > LEAST_FIT and first > 1.2 * second:
            best, why = norths[fits.index(first)], ", since it puts the wakes where the layout does"
        else:
            why = ", but which is true cannot be told without a layout and wakes that show it"
    return best.direction, f"{best.finding}. The north of {best.anchor} is used{why}"


def layout_fit(load: np.ndarray, direction: np.ndarray, layout: Layout, places: list[int]) -> np.ndarray:
    """How much turbines lack against the others when a close neighbour is upwind, for each turn of the direction."""
    partial = np.isfinite(load) & (load < 0.85) & np.isfinite(direction)[:, None]
    counts = np.isfinite(load).sum(axis=1)
    others = (np.nansum(load, axis=1)[:, None] - load) / np.where(counts > 1, counts - 1, np.nan)[:, None]
    bins, fits = np.rint(np.nan_to_num(direction) / STEP).astype(int) % BINS, []
    for k, place in enumerate(places):
        rows = partial[:, k] & (counts > 1)
        if not rows.any():
            continue
        deficit = others[rows, k] - load[rows, k]
        sums, sizes = np.bincount(bins[rows], deficit - np.median(deficit), BINS), np.bincount(bins[rows], None, BINS)
        sums, sizes = (each + np.roll(each, 1) + np.roll(each, -1) for each in (sums, sizes))
        by_direction = sums / np.maximum(sizes, 10)  # a few records count for little
        distance, bearing = layout.seen_from(place)
        for upwind in np.rint(bearing[(distance > 0) & (distance <= CLOSE * layout.diameter)] / STEP).astype(int):
            fits.append(by_direction[(upwind - np.arange(BINS)) % BINS])
    return np.mean(fits, axis=0) if fits else np.zeros(BINS)


def northing_note(
    load: np.ndarray, direction: np.ndarray, layout: Layout, places: list[int], dips: list[list[Dip]]
) -> list[str]:
    """A deep dip against a close neighbour should point at that neighbour."""
    offsets = []
    for place, own in zip(places, dips, strict=True):
        distance, bearing = (values[places] for values in layout.seen_from(place))
        close = [dip for dip in own if dip.ratio < DEEP and distance[dip.neighbour] <= CLOSE * layout.diameter[place]]
        turns = [(float(wrapped(bearing[dip.neighbour] - dip.centre)), dip.ratio) for dip in close]
        if near := [(ratio, turn) for turn, ratio in turns if abs(turn) <= NEAR_TURN]:
            offsets.append(min(near)[1])
    offset = float(np.median(offsets)) if offsets else 0.0
    fit = layout_fit(load, direction, layout, places)
    turn = float(wrapped(STEP * fit.argmax()))
    if any(dips) and abs(turn) > NEAR_TURN and fit.max() > max(LEAST_FIT, 2 * fit[round(offset / STEP)]):
        offset = turn
    if abs(offset) < LEAST_TURN:
        return []
    return [
        f"the dips in power lie about {abs(offset):.0f} deg from the neighbours' bearings, so the logged direction "
        f"may not be from true north; try adding {offset:.0f} to --direction-offset"
    ]
