"""A turbine's whole time series, by quantity and in SI units."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from polymodels.errors import InputError
from polymodels.logs.channels import ChannelMap, Channels, checked_map, time_headings
from polymodels.logs.sources import open_source

GAP_STEPS = 1.75  # Under one missing sample, over the jitter of rounded time stamps.
MAX_SAMPLES = 20_000_000


class Log:
    """`log[name]` is one of `QUANTITIES` at `log.time`, read and checked on first use."""

    def __init__(self, path: Path, mapping: ChannelMap) -> None:
        self.path = path
        self._source = open_source(path, time_headings(mapping))
        self._channels = Channels(self._source, mapping)
        self.notes = self._channels.notes
        self._values: dict[str, np.ndarray] = {}
        self.time = self["time"]
        self._check_time()

    def __getitem__(self, name: str) -> np.ndarray:
        self.load([name])
        return self._values[name]

    def load(self, names: Sequence[str]) -> None:
        """Read several quantities in one pass over the file."""
        signals = self._channels.signals(name for name in names if name not in self._values)
        if not signals:
            return
        raw = self._read(self._channels.columns(signals.values()))
        self._channels.require_twins_agree(raw)
        for name, signal in signals.items():
            self._values[name] = signal.values(raw, self._values.get("time"))
            self._values[name].flags.writeable = False

    def _read(self, columns: list[int]) -> dict[int, np.ndarray]:
        places, blocks, samples = [], [], 0
        for numbers, block in self._source.blocks(columns):
            for row, k in np.argwhere(~np.isfinite(block))[:1]:
                when = f" (time {self.time[samples + row]:g} s)" if self._values else ""
                raise InputError(
                    f"{self.path}: {self._source.counts} {numbers[row]}{when}: "
                    f"{self._source.names[columns[k]]} is empty, NaN or not a number"
                )
            samples += len(block)
            if samples > MAX_SAMPLES:
                raise InputError(f"{self.path}: more than {MAX_SAMPLES:,} samples; split the log")
            places.append(numbers)
            blocks.append(block)
        if samples < 2:
            raise InputError(f"{self.path}: a log needs at least two samples")
        self._places = np.concatenate(places)
        return dict(zip(columns, np.concatenate(blocks).T, strict=True))

    def _check_time(self) -> None:
        steps = np.diff(self.time)
        usual = np.median(steps)
        for bad, cause in (
            (steps <= 0, "time does not increase"),
            (steps > GAP_STEPS * usual, f"gap in time (the usual step is {usual:g} s)"),
        ):
            if bad.any():
                after = int(bad.argmax()) + 1
                raise InputError(
                    f"{self.path}: {self._source.counts} {self._places[after]}: {cause} "
                    f"from {self.time[after - 1]:g} s to {self.time[after]:g} s"
                )


def read_log(path: str | Path, mapping: ChannelMap | None = None) -> Log:
    """Open a CSV, OpenFAST `.out` or OpenFAST `.outb` file."""
    return Log(Path(path), checked_map(mapping))
