"""Joins two tables on time, and finds how far clocks are from each other."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft

from polymodels.field.screening.changes import best_cut, cheapest_states, period, time_blocks

MAX_OFFSET = 26 * 3600  # the widest difference of two time zones
MAX_STAMPS = 60_000
LEAST_PAIRS, LEAST_BLOCK_PAIRS = 72, 6
LEAST_CORRELATION = 0.7
# In the logarithm of the scatter that is left in a block. Ten minutes raise it by 0.4 between the PCWG's mast and its
# turbine, and an hour by 0.3 between two turbines of La Haute Borne; so an hour's change shows within a week or two.
OFFSET_COST, CHANGE_COST = 0.1, 2.0
LEAST_APART = 1800  # s between two turbines' clocks; the wind itself takes minutes to cross a farm
LEAST_GAIN = 0.02  # in correlation, for a shift of one turbine's stamps
MAX_SLOTS = 1_000_000
LEAST_STREAK = 72  # steps of one other length in a row, which gaps do not make by chance


def nearest(wanted: np.ndarray, seconds: np.ndarray, step: float) -> np.ndarray:
    """The index in the rising `seconds` of the stamp within half a step of each wanted one; -1 where there is none."""
    if not len(seconds):
        return np.full(len(wanted), -1)
    index = np.minimum(np.searchsorted(seconds, wanted - step / 2, "right"), len(seconds) - 1)
    return np.where(np.abs(seconds[index] - wanted) <= step / 2, index, -1)


class MastClock(NamedTuple):
    ahead: np.ndarray  # seconds, at each of the turbines' stamps
    notes: list[str]
    unrelated: bool = False  # whether its wind was found not to follow the turbines' at any offset


def clock_offsets(
    seconds: np.ndarray, signal: np.ndarray, mast_seconds: np.ndarray, mast_wind: np.ndarray, step: float
) -> MastClock:
    """How far the mast's clock is from the turbines'.

    `signal` is their wind or power. Both sides are compared as ranks, so any rising function of the wind serves.
    """
    offsets = np.zeros(len(seconds))
    rows = np.flatnonzero(np.isfinite(signal))
    rows = rows[:: 1 + len(rows) // MAX_STAMPS]
    shared = (mast_seconds > seconds[0] - MAX_OFFSET) & (mast_seconds < seconds[-1] + MAX_OFFSET)
    if min(len(rows), np.isfinite(mast_wind[shared]).sum()) < LEAST_PAIRS:
        return MastClock(offsets, [])
    stamps = seconds[rows]
    inside = (stamps > mast_seconds[0] - MAX_OFFSET) & (stamps < mast_seconds[-1] + MAX_OFFSET)
    ours, theirs = (
        _ranks(np.where(inside, signal[rows], np.nan)),
        np.append(_ranks(np.where(shared, mast_wind, np.nan)), np.nan),
    )

    def mast_at(lag: float | np.ndarray) -> np.ndarray:
        return theirs[nearest(stamps + lag, mast_seconds, step)]

    lags, blocks = _lags(step), time_blocks(stamps)
    scatter, pairs = np.stack([_block_scatter(blocks, ours, mast_at(lag)) for lag in lags], axis=-1)
    most = pairs.max(axis=1, keepdims=True)
    costs = (pairs * scatter + most * OFFSET_COST * (lags != 0)) / np.quantile(np.maximum(most, 1), 0.75)
    chosen = lags[cheapest_states(costs, CHANGE_COST)][blocks]
    for start, cut, end in _triples([0, *(1 + np.flatnonzero(np.diff(chosen))), len(chosen)]):
        before, after = chosen[cut - 1], chosen[cut]
        start = max(start, cut - int(np.argmax(np.r_[chosen[:cut][::-1] != before, True])))
        errors = (np.abs(ours - mast_at(lag))[start:end] for lag in (before, after))
        chosen[start:end] = np.where(np.arange(end - start) < best_cut(*errors), before, after)
    unshifted, correlation = (_correlation(ours, mast_at(lag)) for lag in (0, chosen))
    if unshifted >= correlation or np.isnan(correlation):
        chosen, correlation = 0 * chosen, unshifted
    if not correlation >= LEAST_CORRELATION:
        doubt = f"its wind hardly follows the turbines' (correlation {correlation:.2f}); check its dates and its clock"
        return MastClock(offsets, [doubt], unrelated=True) if np.isfinite(correlation) else MastClock(offsets, [])
    offsets = chosen[np.maximum(np.searchsorted(stamps, seconds, "right") - 1, 0)]
    notes = [
        f"its clock is {_duration(lag)} {'ahead of' if lag > 0 else 'behind'} the turbines'"
        f"{period(seconds, start, end)}, by the wind that both saw; that offset is corrected"
        for start, end in pairwise([0, *(1 + np.flatnonzero(np.diff(offsets))), len(offsets)])
        if (lag := offsets[start])
    ]
    return MastClock(offsets, notes)


def turbine_clocks(seconds: np.ndarray, signals: np.ndarray, names: Sequence[str], step: float) -> list[str]:
    """Notes on the turbines whose wind or power, a column for each, matches the rest best at another time."""
    slots = np.rint((seconds - seconds[0]) / step).astype(int)
    known = np.isfinite(signals).sum(axis=0)
    if len(names) < 2 or slots[-1] > MAX_SLOTS:
        return []
    reach = min(int(MAX_OFFSET / step), slots[-1] // 4)
    size, lags = fft.next_fast_len(int(slots[-1] + reach + 1)), np.r_[0 : reach + 1, -reach:0]

    def spectrum(k: int) -> np.ndarray:
        rows, series = np.isfinite(signals[:, k]), np.zeros(size)
        series[slots[rows]] = signals[rows, k] - signals[rows, k].mean()
        return np.asarray(fft.rfft(series / (np.linalg.norm(series) or 1)))

    turbines, ahead = np.flatnonzero(known >= LEAST_PAIRS).tolist(), {}
    pivot = spectrum(int(known.argmax())).conj() if turbines else 0
    for k in turbines:
        correlation = fft.irfft(spectrum(k) * pivot, size)[lags]
        if correlation.max() >= LEAST_CORRELATION:
            ahead[names[k]] = step * lags[correlation.argmax()] * (correlation.max() > correlation[0] + LEAST_GAIN)
    usual = Counter(ahead.values()).most_common(1)[0][0] if ahead else 0
    like = next((name for name, lag in ahead.items() if lag == usual), "")
    return [
        f"the clock of {name} seems {_duration(lag - usual)} {'ahead of' if lag > usual else 'behind'} that of {like}. "
        "That is NOT corrected, and blurs every curve and wake; shift its stamps"
        for name, lag in ahead.items()
        if abs(lag - usual) >= LEAST_APART
    ]


def other_step(seconds: np.ndarray, step: float) -> tuple[int, float] | None:
    """Where the longest streak of another step than the usual one begins, and that step."""
    steps = np.diff(seconds)
    other = np.abs(steps / step - 1) > 0.1
    if other.sum() < LEAST_STREAK:
        return None
    streaks = np.cumsum(np.r_[True, ~other[1:] | (np.abs(np.diff(steps)) > 0.05 * steps[1:])])
    lengths = np.bincount(streaks)
    start = int((streaks == lengths.argmax()).argmax())
    return (start, float(steps[start])) if lengths.max() >= LEAST_STREAK else None


def _lags(step: float) -> np.ndarray:
    """Zero first; then a few records, and every ten minutes and quarter of an hour, as whole numbers of steps."""
    sizes = np.r_[step * np.arange(7), np.arange(0, MAX_OFFSET + 1, 600), np.arange(0, MAX_OFFSET + 1, 900)]
    sizes = np.unique(step * np.rint(sizes[sizes <= MAX_OFFSET] / step))
    return np.r_[sizes, -sizes[1:]]


def _correlation(ours: np.ndarray, theirs: np.ndarray) -> float:
    return float(pd.DataFrame({"ours": ours, "theirs": theirs}).corr(min_periods=LEAST_PAIRS).iloc[0, 1])


def _ranks(values: np.ndarray) -> np.ndarray:
    return np.asarray(pd.Series(values).rank(pct=True))


def _block_scatter(blocks: np.ndarray, ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Each block's log sqrt(1 - r^2), and its number of pairs. A line through each block allows for a waked mast."""
    known = np.isfinite(ours + theirs)
    x, y = ours[known], theirs[known]
    count, sx, sy, sxx, syy, sxy = (
        np.bincount(blocks[known], each, blocks[-1] + 1) for each in (np.ones(len(x)), x, y, x * x, y * y, x * y)
    )
    variances = (count * sxx - sx**2) * (count * syy - sy**2)
    squared = np.maximum(count * sxy - sx * sy, 0) ** 2 / np.maximum(variances, 1e-12)
    # The 0.01 keeps a perfect match from outweighing all other blocks.
    return np.array([np.log(1.01 - np.minimum(squared, 1)) / 2, count * (count >= LEAST_BLOCK_PAIRS)])


def _triples(edges: list[int]) -> list[tuple[int, int, int]]:
    return list(zip(edges, edges[1:], edges[2:], strict=False))


def _duration(seconds: float) -> str:
    size = abs(seconds)
    return f"{size / 3600:g} h" if size % 1800 == 0 and size >= 3600 else f"{size / 60:g} min"
