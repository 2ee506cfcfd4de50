"""Offsets and steps in north, found by comparing the directions of neighbouring turbines."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from polymodels.field.screening.angles import mean_direction, median_angle, wrapped
from polymodels.field.screening.changes import best_cut, cheapest_states, period, time_blocks

LEAST_OFFSET = 12.0  # deg; La Haute Borne's sound vanes differ from their consensus by up to half of this
LEAST_PAIRS = 36
MAX_SCATTER = 20.0  # deg, the median about the offset; it is 90 for directions that have nothing in common
UNRELATED = 40.0  # deg; a mirrored direction has 45 or more, unless the wind hardly turns
MAX_STRETCHES = 8  # more is a nacelle that wanders, and no sensor that was reset
_STATES = np.arange(0.0, 360, 3)


class Offset(NamedTuple):
    """It holds from the stamp `start` up to `end`."""

    start: int
    end: int
    degrees: float


@dataclass(frozen=True)
class Northing:
    """One way to give the turbines a common north: that of `anchor`. `offsets` are to be subtracted."""

    anchor: str
    offsets: dict[int, list[Offset]]  # by turbine
    findings: list[str]

    def corrected(self, directions: np.ndarray) -> np.ndarray:
        directions = directions.copy()
        for turbine, offsets in self.offsets.items():
            for start, end, degrees in offsets:
                directions[start:end, turbine] -= degrees
        return directions


def find_north(seconds: np.ndarray, directions: np.ndarray, names: Sequence[str]) -> list[Northing]:
    """For a column of directions for each turbine.

    Nothing if all agree, one answer if most do, and else one for each party, the likeliest first.
    """
    turbines = np.flatnonzero(np.isfinite(directions).sum(axis=0) >= LEAST_PAIRS).tolist()
    if len(turbines) < 2:
        return []
    if len(turbines) == 2:
        anchors = [(names[k], directions[:, k]) for k in turbines]
    else:
        anchors = _parties(directions[:, turbines], [names[k] for k in turbines])
    northings = []
    for anchor, reference in anchors:
        found = {k: own for k in turbines if (own := find_offsets(seconds, directions[:, k] - reference))}
        if found and len(sound := [k for k in turbines if k not in found]) > 1:
            # Again against the sound turbines alone, since one that steps pulls the median after it.
            reference = mean_direction(directions[:, sound])
            found = {k: find_offsets(seconds, directions[:, k] - reference) or own for k, own in found.items()}
        findings = [f"{names[k]} {describe(seconds, own, anchor)}" for k, own in found.items()]
        if found:
            northings.append((leaps(reference, found), Northing(anchor, found, findings)))
    return [northing for _, northing in sorted(northings, key=lambda pair: pair[0])]


def find_offsets(seconds: np.ndarray, difference: np.ndarray) -> list[Offset]:
    """The stretches in which a difference of two directions is steady, and far from zero."""
    known = np.flatnonzero(np.isfinite(difference))
    if len(known) < LEAST_PAIRS:
        return []
    angles = difference[known]
    cuts = _cuts(seconds[known], angles)
    levels = [median_angle(angles[start:end]) for start, end in pairwise(cuts)]
    scatter = np.median(np.abs(wrapped(angles - np.repeat(levels, np.diff(cuts)))))
    if scatter > MAX_SCATTER or len(levels) > MAX_STRETCHES:
        return []
    edges = pairwise([0, *known[cuts[1:-1]].tolist(), len(seconds)])
    return [Offset(*edge, level) for edge, level in zip(edges, levels, strict=True) if abs(level) >= LEAST_OFFSET]


def unrelated(directions: np.ndarray) -> list[int]:
    """The turbines whose direction scatters widely about the mean of the others', whatever its offset."""
    pointers = np.nan_to_num(np.exp(1j * np.radians(directions, dtype=np.float32)), copy=False)
    total, found = pointers.sum(axis=1), []
    for k, own in enumerate(pointers.T):
        known = (own != 0) & (np.abs(total - own) > 0.1)
        apart = np.angle(own / np.where(known, total - own, 1), deg=True)[known]
        if len(apart) >= LEAST_PAIRS and np.median(np.abs(wrapped(apart - median_angle(apart)))) > UNRELATED:
            found.append(k)
    return found


def describe(seconds: np.ndarray, offsets: Sequence[Offset], other: str) -> str:
    return "reads " + ", and ".join(
        f"{abs(degrees):.0f} deg {'more' if degrees > 0 else 'less'} than {other}{period(seconds, start, end)}"
        for start, end, degrees in offsets
    )


def _cuts(seconds: np.ndarray, angles: np.ndarray) -> list[int]:
    """Where each stretch of one level starts, and where the last ends."""
    blocks, radians = time_blocks(seconds), np.radians(angles)
    means = np.degrees(np.arctan2(np.bincount(blocks, np.sin(radians)), np.bincount(blocks, np.cos(radians))))
    sizes = np.bincount(blocks)
    # A block costs at most 1, so a step and its return must hold for more than two blocks.
    costs = np.minimum(np.abs(wrapped(means[:, None] - _STATES)) / MAX_SCATTER, 1)
    states = cheapest_states(costs * np.minimum(sizes / np.median(sizes), 1)[:, None], penalty=1.1)
    cuts = [0, *np.searchsorted(blocks, 1 + np.flatnonzero(np.diff(states))).tolist(), len(angles)]
    kept = [0]
    for cut, end in pairwise(cuts[1:]):
        start = kept[-1]
        before, after = median_angle(angles[start:cut]), median_angle(angles[cut:end])
        if abs(wrapped(after - before)) >= LEAST_OFFSET:
            errors = (np.abs(wrapped(angles[start + 1 : end - 1] - level)) for level in (before, after))
            kept.append(start + 1 + best_cut(*errors))
    return [*kept, len(angles)]


def _parties(directions: np.ndarray, names: Sequence[str]) -> list[tuple[str, np.ndarray]]:
    """The farm's median direction at each stamp, in the north of the majority, or of each of the largest parties."""
    pivot = directions[:, np.isfinite(directions).sum(axis=0).argmax()]
    offsets = np.array([median_angle(own - pivot) for own in directions.T])
    aligned = directions - offsets
    mean = mean_direction(aligned)
    median = mean + pd.DataFrame(wrapped(aligned - mean[:, None])).median(axis=1).to_numpy()
    median[np.isfinite(aligned).sum(axis=1) < 3] = np.nan  # two cannot outvote each other
    offsets = np.array([median_angle(own - median) for own in directions.T])
    parties: list[tuple[str, np.ndarray]] = []
    rest = np.isfinite(offsets)
    while rest.any() and len(parties) < 4:
        agree = (np.abs(wrapped(offsets[:, None] - offsets)) < LEAST_OFFSET) & rest & rest[:, None]
        members = agree[agree.sum(axis=1).argmax()]
        reference = median + median_angle(offsets[members])
        if 2 * members.sum() > len(names):
            return [("the other turbines", reference)]
        parties.append((names[members.argmax()], reference))
        rest &= ~members
    return parties


def leaps(reference: np.ndarray, offsets: dict[int, list[Offset]]) -> float:
    """How far the reference itself leaps where an offset begins or ends. The sensor that was reset leaps more."""
    edges = {edge for own in offsets.values() for each in own for edge in each[:2]} - {0, len(reference)}
    sides = [(reference[max(0, edge - 3) : edge], reference[edge : edge + 3]) for edge in edges]
    return float(np.nansum([abs(wrapped(median_angle(after) - median_angle(before))) for before, after in sides]))
