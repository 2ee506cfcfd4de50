"""A turbine's time series, by quantity and in SI units."""

import math
from pathlib import Path

import numpy as np

from polymodels.errors import InputError
from polymodels.logs.sources import BinarySource, TextSource
from polymodels.logs.table import fold

GAP_STEPS = 1.75  # Under one missing sample, over the jitter of rounded time stamps.

# Factors to SI. The first unit of each kind is assumed where a file gives none.
_TIME = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "min": 60.0}
_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "ft": 0.3048}
_SPEED = {"m/s": 1.0, "m/sec": 1.0, "cm/s": 1e-2, "mm/s": 1e-3, "km/h": 1 / 3.6, "ft/s": 0.3048}
_DEGREES = {"deg": math.pi / 180, "°": math.pi / 180, "degrees": math.pi / 180, "rad": 1.0, "mrad": 1e-3}
_RADIANS = {"rad": 1.0} | _DEGREES
_TURNING = {"rpm": math.pi / 30, "1/min": math.pi / 30, "rad/s": 1.0, "deg/s": math.pi / 180}

# The OpenFAST channels whose mean is the quantity.
_CHANNELS: dict[str, tuple[tuple[str, ...], dict[str, float]]] = {
    "time": (("Time",), _TIME),
    "rotor_speed": (("RotSpeed",), _TURNING),
    "generator_speed": (("GenSpeed",), _TURNING),
    "torsion": (("Q_DrTr",), _RADIANS),
    "tower": (("TTDspFA",), _LENGTH),
    "tower_rate": (("QD_TFA1",), _SPEED),
    "flap": (("OoPDefl1", "OoPDefl2", "OoPDefl3"), _LENGTH),
    "flap_rate": ((), _SPEED),
    "lead_lag": (("IPDefl1", "IPDefl2", "IPDefl3"), _LENGTH),
    "lead_lag_rate": ((), _SPEED),
    "pitch": (("BldPitch1", "BldPitch2", "BldPitch3"), _DEGREES),
    "wind": (("RtVAvgxh",), _SPEED),
}
QUANTITIES = tuple(name for name in _CHANNELS if name != "time")

# RtVAvgxh is relative to the moving blades: this much of the tower top's and the tips' speed is missing.
_TOWER_SHARE, _FLAP_SHARE = 1.1, 0.3


class Log:
    """`log[name]` is one of `QUANTITIES` at `log.time`, read and checked on first use."""

    def __init__(self, path: Path, source: TextSource | BinarySource) -> None:
        self.path = path
        self._source = source
        self._values: dict[str, np.ndarray] = {}
        self.time = self["time"]
        self._check_time()

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            self._values[name] = self._compute(name)
            self._values[name].flags.writeable = False
        return self._values[name]

    def _compute(self, name: str) -> np.ndarray:
        channels, units = _CHANNELS[name]
        logged = tuple(channel for channel in channels if self._columns(channel))
        if not logged and self._columns(name):
            return self._mean((name,), units, name)
        if not logged and name.endswith("_rate"):
            return causal_rate(self.time, self[name.removesuffix("_rate")])
        if name == "torsion" and not logged and self._columns("LSSTipPxa") and self._columns("LSSGagPxa"):
            twist = self._mean(("LSSTipPxa",), _DEGREES, name) - self._mean(("LSSGagPxa",), _DEGREES, name)
            return (twist + math.pi) % math.tau - math.pi
        # Pitch is collective, so any blade serves. Deflections differ from blade to blade.
        values = self._mean(logged if logged and name == "pitch" else channels, units, name)
        if name == "wind":
            return values + _TOWER_SHARE * self["tower_rate"] + _FLAP_SHARE * self["flap_rate"]
        return values

    def _columns(self, channel: str) -> list[int]:
        return [index for index, name in enumerate(self._source.names) if fold(name) == fold(channel)]

    def _mean(self, channels: tuple[str, ...], units: dict[str, float], quantity: str) -> np.ndarray:
        for channel in channels:
            if not self._columns(channel):
                raise InputError(f"{self.path}: no channel {channel}, which is needed for {quantity}")
        columns = [column for channel in channels for column in self._columns(channel)]
        found: dict[str, np.ndarray] = {}
        for column, raw in zip(columns, self._source.read(columns), strict=True):
            name = self._source.names[column]
            if len(bad := np.flatnonzero(~np.isfinite(raw))):
                when = "" if quantity == "time" else f" (time {self.time[bad[0]]:g} s)"
                raise InputError(
                    f"{self.path}: {self._source.place(bad[0])}{when}: {name} is empty, NaN or not a number"
                )
            values = raw * self._factor(column, units)
            if not np.array_equal(found.setdefault(fold(name), values), values):
                raise InputError(f"{self.path}: two columns are named {name}, and they differ")
        return np.mean(list(found.values()), axis=0)

    def _factor(self, column: int, units: dict[str, float]) -> float:
        name, unit = self._source.names[column], self._source.units[column]
        if not unit and fold(name) in map(fold, QUANTITIES):
            return 1.0
        factor = units.get(unit.casefold().replace(" ", "") or next(iter(units)))
        if factor is None:
            raise InputError(f"{self.path}: {name} has the unit {unit!r}; expected one of {', '.join(units)}")
        return factor

    def _check_time(self) -> None:
        steps = np.diff(self.time)
        if not len(steps):
            raise InputError(f"{self.path}: a log needs at least two samples")
        usual = np.median(steps)
        for bad, cause in (
            (steps <= 0, "time does not increase"),
            (steps > GAP_STEPS * usual, f"gap in time (the usual step is {usual:g} s)"),
        ):
            if bad.any():
                after = int(bad.argmax()) + 1
                raise InputError(
                    f"{self.path}: {self._source.place(after)}: {cause} "
                    f"from {self.time[after - 1]:g} s to {self.time[after]:g} s"
                )


def causal_rate(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The slope at each sample of the parabola through it and the two before; zero at the first."""
    steps = np.diff(time)
    slopes = np.diff(values) / steps
    rate = np.concatenate([[0.0], slopes])
    rate[2:] += np.diff(slopes) * steps[1:] / (steps[1:] + steps[:-1])
    return rate


def read_log(path: str | Path) -> Log:
    """Open a CSV, OpenFAST `.out` or OpenFAST `.outb` file."""
    path = Path(path)
    return Log(path, BinarySource(path) if path.suffix.lower() == ".outb" else TextSource(path))
