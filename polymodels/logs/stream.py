"""A log in pieces of bounded size. Gaps and NaNs are marked, where `Log` refuses them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from polymodels.errors import InputError
from polymodels.logs.channels import RATE_HISTORY, ChannelMap, Channels, time_headings
from polymodels.logs.log import GAP_STEPS
from polymodels.logs.sources import open_source

MAX_NAMED_FAULTS = 10


@dataclass(frozen=True)
class Fault:
    """A gap, at the time its first missing sample was due, or a stretch of samples that lack a number."""

    time: float
    cause: str


@dataclass(frozen=True)
class Piece:
    """Consecutive samples. A sample that lacks its time has the last known one."""

    time: np.ndarray
    values: dict[str, np.ndarray]
    faulty: np.ndarray  # lacks a number, or follows a gap
    known: np.ndarray  # not faulty, and far enough from the start and from faults for its rates to be derived


class LogStream:
    """`spacing` is the median step of the first block; `faults` and `fault_count` grow as `pieces` goes on."""

    def __init__(self, path: Path, mapping: ChannelMap, states: Sequence[str] | None = None) -> None:
        self.path = path
        self._source = open_source(path, time_headings(mapping, states))
        self.channels = Channels(self._source, mapping, states)
        self.spacing = 0.0
        self.faults: list[Fault] = []
        self.fault_count = 0

    def pieces(self, quantities: Sequence[str]) -> Iterator[Piece]:
        signals = self.channels.signals(["time", *quantities])
        columns = self.channels.columns(signals.values())
        history = RATE_HISTORY if any(signal.differentiated for signal in signals.values()) else 0
        earlier, latest = np.empty((0, len(columns))), -np.inf
        for places, block in self._source.blocks(columns):
            rows, new = np.vstack([earlier, block]), slice(len(earlier), None)
            raw = dict(zip(columns, np.ascontiguousarray(rows.T), strict=True))
            self.channels.require_twins_agree(raw)
            with np.errstate(all="ignore"):
                time = signals["time"].values(raw)
                self.spacing = self.spacing or self._usual_step(time)
                stamps = self._stamps(time[new], latest, places)
                values = {name: signals[name].values(raw, time)[new] for name in quantities}
                gap = np.r_[False, np.diff(time) > GAP_STEPS * self.spacing]
            broken = ~np.isfinite(rows).all(axis=1)
            begins = np.flatnonzero((gap | (broken & ~np.r_[False, broken[:-1]]))[new])
            self.fault_count += len(begins)
            for row in begins[: MAX_NAMED_FAULTS - len(self.faults)]:
                before, now = time[row + len(earlier) - 1], stamps[row]
                place = f"{self._source.counts} {places[row]}"
                if gap[new][row]:
                    cause = f"gap in time from {before:.10g} s to {now:.10g} s, before {place}"
                    self.faults.append(Fault(float(before + self.spacing), cause))
                else:
                    names = ", ".join(self._source.names[columns[k]] for k in np.flatnonzero(~np.isfinite(block[row])))
                    self.faults.append(Fault(float(now), f"NaN or no number in {names}, on {place}"))
            index = np.arange(len(rows))
            sound_since = np.maximum.accumulate(np.where(broken, index + 1, np.where(gap, index, 0)))
            yield Piece(stamps, values, (broken | gap)[new], ((index - sound_since >= history) & ~gap)[new])
            earlier, latest = rows[-RATE_HISTORY:], stamps[-1]
        if not self.spacing:
            raise InputError(f"{self.path}: a log needs at least two samples")

    def _usual_step(self, time: np.ndarray) -> float:
        steps = np.diff(time)
        steps = steps[np.isfinite(steps) & (steps > 0)]
        if not len(steps):
            raise InputError(f"{self.path}: a log needs at least two samples in a row whose times are rising numbers")
        return float(f"{np.quantile(steps, 0.5, method='lower'):.6g}")

    def _stamps(self, time: np.ndarray, latest: float, places: np.ndarray) -> np.ndarray:
        timed = np.isfinite(time)
        reached = np.maximum.accumulate(np.r_[latest, np.where(timed, time, -np.inf)])
        for row in np.flatnonzero(timed & (time <= reached[:-1]))[:1]:
            raise InputError(
                f"{self.path}: {self._source.counts} {places[row]}: "
                f"time does not increase from {reached[row]:.10g} s to {time[row]:.10g} s"
            )
        return np.where(np.isfinite(reached[1:]), reached[1:], time[timed.argmax()])
