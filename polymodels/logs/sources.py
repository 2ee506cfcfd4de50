"""The raw columns of a log, from a text table or an OpenFAST binary file."""

import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from polymodels.errors import InputError
from polymodels.logs.table import NumberColumn, open_table

MAX_BINARY_BYTES = 256 * 2**20
MAX_SAMPLES = 20_000_000


class TextSource:
    """A CSV or OpenFAST `.out` file. Columns are read when asked for."""

    def __init__(self, path: Path) -> None:
        self._table = open_table(path, lambda name: name == "time", "a column Time")
        self.names, self.units = self._table.names, self._table.units
        self._lines = np.empty(0, dtype=int)

    def read(self, columns: Sequence[int]) -> list[np.ndarray]:
        readers = [NumberColumn(self._table, column) for column in columns]
        lines, blocks, samples = [], [], 0
        for chunk in self._table.chunks(columns):
            samples += len(chunk.lines)
            if samples > MAX_SAMPLES:
                raise InputError(f"{self._table.path}: more than {MAX_SAMPLES:,} samples; split the log")
            lines.append(chunk.lines)
            blocks.append([r.convert(c, chunk.lines) for r, c in zip(readers, chunk.cells, strict=True)])
        for reader in readers:
            reader.finish()
        if not lines:
            raise InputError(f"{self._table.path}: no samples")
        self._lines = np.concatenate(lines)
        return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]

    def place(self, sample: int) -> str:
        return f"line {self._lines[sample]}"


class BinarySource:
    """An OpenFAST `.outb` file."""

    def __init__(self, path: Path) -> None:
        from openfast_io.FAST_output_reader import load_binary_output

        try:
            _check_binary_size(path)
            with np.errstate(all="ignore"):
                self._data, info, _ = load_binary_output(str(path))
        except OSError as error:
            raise InputError(f"{path}: cannot read: {error.strerror}") from None
        except struct.error:
            raise InputError(f"{path}: cut short, or not an OpenFAST binary file") from None
        self.names, self.units = tuple(info["attribute_names"]), tuple(info["attribute_units"])

    def read(self, columns: Sequence[int]) -> list[np.ndarray]:
        return [self._data[:, column].copy() for column in columns]

    def place(self, sample: int) -> str:
        return f"sample {sample + 1}"


def _check_binary_size(path: Path) -> None:
    """openfast_io allocates whatever the header claims, so hold the header to the file's size first."""
    size = path.stat().st_size
    if size > MAX_BINARY_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BINARY_BYTES // 2**20} MiB")
    with open(path, "rb") as stream:
        (kind,) = struct.unpack("<h", stream.read(2))
        (name_length,) = struct.unpack("<h", stream.read(2)) if kind == 4 else (10,)
        channels, samples = struct.unpack("<ii", stream.read(8))
        if kind not in (1, 2, 3, 4) or min(name_length, channels, samples) < 1:
            raise InputError(f"{path}: not an OpenFAST binary file, or one without samples")
        stream.seek(16 + (0 if kind == 3 else 8 * channels), 1)
        (description,) = struct.unpack("<I", stream.read(4))
        needed = stream.tell() + description + 2 * name_length * (channels + 1)
    needed += samples * (channels * (8 if kind == 3 else 2) + (4 if kind == 1 else 0))
    if size < needed:
        raise InputError(f"{path}: cut short: {size} bytes, but its header describes {needed}")
