"""Which columns of a log give each quantity, and in which unit."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polymodels.errors import InputError
from polymodels.tables.names import fold, key, unit_in_name
from polymodels.tables.source import Source
from polymodels.tables.units import ACCELERATION, ANGLE, LENGTH, ROTATION, SPEED, TIME, TORQUE, Kind, is_stated

ChannelMap = Mapping[str, str]  # quantity: "CHANNEL[,CHANNEL...][:UNIT]"
Weights = tuple[tuple[int, float], ...]  # (column, factor)
RATE_HISTORY = 2  # the earlier samples that a derived rate needs


class _Logged(NamedTuple):
    """The OpenFAST channels that give a quantity, and the unit that OpenFAST gives them."""

    channels: tuple[str, ...]
    kind: Kind
    unit: str


_CHANNELS = {
    "time": _Logged(("Time",), TIME, "s"),
    "rotor_speed": _Logged(("RotSpeed",), ROTATION, "rpm"),
    "generator_speed": _Logged(("GenSpeed",), ROTATION, "rpm"),
    "torsion": _Logged(("Q_DrTr",), ANGLE, "rad"),
    "tower": _Logged(("TTDspFA",), LENGTH, "m"),
    "tower_rate": _Logged(("QD_TFA1",), SPEED, "m/s"),
    "flap": _Logged(("OoPDefl1", "OoPDefl2", "OoPDefl3"), LENGTH, "m"),
    "flap_rate": _Logged((), SPEED, "m/s"),
    "lead_lag": _Logged(("IPDefl1", "IPDefl2", "IPDefl3"), LENGTH, "m"),
    "lead_lag_rate": _Logged((), SPEED, "m/s"),
    "pitch": _Logged(("BldPitch1", "BldPitch2", "BldPitch3"), ANGLE, "deg"),
    "wind": _Logged(("RtVAvgxh",), SPEED, "m/s"),
    "wind_estimate": _Logged((), SPEED, "m/s"),
    "generator_torque": _Logged(("GenTq",), TORQUE, "kNm"),
    "shaft_torque": _Logged(("RotTorq", "LSShftTq", "LSShftMxa", "LSShftMxs", "LSSGagMxa", "LSSGagMxs"), TORQUE, "kNm"),
    "tower_acceleration": _Logged(("YawBrTAxp", "NcIMUTAxs"), ACCELERATION, "m/s^2"),
    "azimuth": _Logged(("Azimuth", "LSSTipPxa"), ANGLE, "deg"),
    **{f"out_of_plane_moment_{blade}": _Logged((f"RootMyc{blade}",), TORQUE, "kNm") for blade in (1, 2, 3)},
    **{f"in_plane_moment_{blade}": _Logged((f"RootMxc{blade}",), TORQUE, "kNm") for blade in (1, 2, 3)},
}
_ALTERNATIVES = ("shaft_torque", "tower_acceleration", "azimuth")  # the first of their channels that is logged serves
QUANTITIES = (
    *("rotor_speed", "generator_speed", "torsion", "tower", "tower_rate"),
    *("flap", "flap_rate", "lead_lag", "lead_lag_rate", "pitch", "wind"),
)
STANDARD_SENSORS = (
    *("pitch", "rotor_speed", "generator_speed", "generator_torque", "tower_acceleration", "azimuth"),
    *(name for name in _CHANNELS if "_moment_" in name),
)
_WORST_BLADE = {"blade_flap": "flap", "blade_lead_lag": "lead_lag"}  # the largest size among a mean's channels
_SHAFT_ENDS = ("LSSTipPxa", "LSSGagPxa")
_HUB_WINDS = ("Wind1VelX", "WindVxi")  # the second is its name up to FAST 7

# RtVAvgxh is relative to the moving blades: this much of the tower top's and the tips' speed is missing.
_MOTION_SHARES = {"tower_rate": 1.1, "flap_rate": 0.3}


@dataclass(frozen=True)
class Signal:
    """A weighted sum of columns, plus the causal rate of another."""

    direct: Weights = ()
    differentiated: Weights = ()
    wraps: bool = False
    furthest: bool = False  # `direct` is a mean, and the largest size among its members is wanted

    @property
    def columns(self) -> list[int]:
        return [column for column, _ in (*self.direct, *self.differentiated)]

    def values(self, raw: Mapping[int, np.ndarray], time: np.ndarray | None = None) -> np.ndarray:
        if self.furthest:
            sizes = [np.abs(len(self.direct) * factor * raw[column]) for column, factor in self.direct]
            return np.asarray(np.max(sizes, axis=0))
        total = np.asarray(sum(factor * raw[column] for column, factor in self.direct))
        if self.differentiated:
            assert time is not None
            total = total + causal_rate(time, Signal(self.differentiated).values(raw))
        return (total + math.pi) % math.tau - math.pi if self.wraps else total


def causal_rate(time: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The slope at each sample of the parabola through it and the two before; zero at the first."""
    steps = np.diff(time)
    slopes = np.diff(values) / steps
    rate = np.concatenate([[0.0], slopes])
    rate[2:] += np.diff(slopes) * steps[1:] / (steps[1:] + steps[:-1])
    return rate


def checked_map(mapping: ChannelMap | None, states: Sequence[str] | None = None) -> dict[str, str]:
    """The map, under the quantities' own spelling. `states` replace the turbine's quantities."""
    known = list(_CHANNELS) if states is None else ["time", *states]
    checked = {}
    for given, text in (mapping or {}).items():
        name = given if given in known else next((each for each in known if fold(each) == fold(given)), None)
        if name is None:
            raise InputError(f"--map: there is no quantity {given!r}; choose from {', '.join(known)}")
        checked[name] = text
    return checked


def time_headings(mapping: ChannelMap, states: Sequence[str] | None = None) -> list[str]:
    """What the time column may be called."""
    if "time" in mapping:
        return [mapping["time"], mapping["time"].rpartition(":")[0] or mapping["time"]]
    return ["Time"] if states is not None and "t" in states else ["Time", "t"]


class _MissingError(Exception):
    """Its arguments are the absent channels, and the quantity that they would give."""


class Channels:
    """Finds quantities among a source's columns. Given `states`, it finds those, and converts no unit but time's.

    Set `shaft_stiffness` (N m/rad) to let the shaft's torque stand in for its torsion.
    """

    def __init__(
        self, source: Source, mapping: ChannelMap, states: Sequence[str] | None = None, option: str = "--map"
    ) -> None:
        self._source, self._mapping, self._states, self._option = source, mapping, states, option
        self._twins: dict[int, int] = {}
        self.names, self.notes = source.names, source.notes
        self.shaft_stiffness: float | None = None

    def time_column(self) -> int | None:
        found = (column for heading in time_headings(self._mapping, self._states) for column in self._find(heading))
        return next(found, None)

    @property
    def time_name(self) -> str:
        return "the time" if (column := self.time_column()) is None else self.names[column]

    def column(self, name: str) -> Signal | None:
        """The column of this name, in its own unit."""
        found = [k for k, each in enumerate(self.names) if each == name]
        found = found or [k for k, each in enumerate(self.names) if key(each) == key(name)]
        if len({self.names[k] for k in found}) > 1:
            raise InputError(f"{self._source.path}: {name} could be {' or '.join(self.names[k] for k in found)}")
        self._twins |= {twin: found[0] for twin in found[1:]}
        return Signal(((found[0], 1.0),)) if found else None

    def offers(self, quantity: str) -> bool:
        """Whether a column is mapped to the quantity or named after it."""
        return quantity in self._mapping or bool(self._find(quantity))

    def signals(self, quantities: Iterable[str]) -> dict[str, Signal]:
        """Each quantity's recipe, or one error that names all that is missing."""
        found, missing = {}, []
        for quantity in quantities:
            try:
                found[quantity] = self._signal(quantity)
            except _MissingError as error:
                absent, needed = error.args
                missing.append(f"no channel {absent} (for {needed}{self._would_do(needed)})")
        if missing:
            causes = "; ".join(dict.fromkeys(missing))
            raise InputError(f"{self._source.path}: {causes}. Name other channels with {self._option} QUANTITY=CHANNEL")
        return found

    def columns(self, signals: Iterable[Signal]) -> list[int]:
        """What to read for these signals: their columns, and any others of the same names."""
        used = {column for signal in signals for column in signal.columns}
        return sorted(used | {twin for twin, first in self._twins.items() if first in used})

    def require_twins_agree(self, raw: Mapping[int, np.ndarray]) -> None:
        source = self._source
        for twin, first in self._twins.items():
            if twin in raw and not (
                source.units[twin] == source.units[first] and np.array_equal(raw[twin], raw[first], equal_nan=True)
            ):
                raise InputError(f"{source.path}: two columns are named {source.names[twin]}, and they differ")

    def _would_do(self, quantity: str) -> str:
        if self._states is not None or quantity in self._mapping:
            return ""
        others = list(_CHANNELS[quantity].channels[1:3] if quantity in _ALTERNATIVES else ())
        if quantity == "wind":
            others += _HUB_WINDS
        if quantity == "torsion":
            others += [" with ".join(_SHAFT_ENDS)]
            if self.shaft_stiffness:
                others += ["the shaft's torque as RotTorq, LSShftTq or LSShftMxa"]
        return f"; {', or '.join(others)} would do" if others else ""

    def _signal(self, quantity: str) -> Signal:
        if quantity in self._mapping:
            return self._mapped(quantity)
        if self._states is not None or quantity == "time":
            headings = time_headings({}, self._states) if quantity == "time" else [quantity]
            return Signal(self._mean([next(filter(self._find, headings), headings[0])], quantity))
        if quantity in _WORST_BLADE:
            blades = self._signal(_WORST_BLADE[quantity]).direct
            if len(blades) == 1:
                self._note(f"{quantity} is judged on {self.names[blades[0][0]]} alone, for want of each blade's")
            return Signal(blades, furthest=True)
        channels = _CHANNELS[quantity].channels
        logged = [channel for channel in channels if self._find(channel)]
        if not logged and self._find(quantity):
            return Signal(self._mean([quantity], quantity))
        if not logged and (stand_in := self._stand_in(quantity)):
            return stand_in
        # Pitch is collective, so any blade serves. Deflections differ from blade to blade.
        chosen = (logged or channels[:1]) if quantity == "pitch" else channels
        if quantity in _ALTERNATIVES:
            chosen = (logged or channels)[:1]
        weights = self._mean(chosen or [quantity], quantity)
        return self._free_wind(weights) if quantity == "wind" else Signal(weights)

    def _stand_in(self, quantity: str) -> Signal | None:
        if quantity.endswith("_rate"):
            return Signal(differentiated=self._signal(quantity.removesuffix("_rate")).direct)
        if quantity == "torsion" and all(map(self._find, _SHAFT_ENDS)):
            self._note("torsion is LSSTipPxa - LSSGagPxa, which is coarse if they were saved with few digits")
            tip, gauge = (self._mean([end], quantity) for end in _SHAFT_ENDS)
            return Signal(tip + _scaled(gauge, -1), wraps=True)
        if quantity == "torsion" and self.shaft_stiffness and self._logs("shaft_torque"):
            # torque = stiffness * torsion + damping * its rate, and the second term is small.
            torque = self._signal("shaft_torque").direct
            self._note(f"torsion is {self.names[torque[0][0]]} over the turbine's shaft stiffness")
            return Signal(_scaled(torque, 1 / self.shaft_stiffness))
        if quantity == "wind" and (hub := next(filter(self._find, _HUB_WINDS), None)):
            self._note(f"wind is {hub}, at one point, which is much rougher than the rotor's average")
            return Signal(self._mean([hub], quantity))
        return None

    def _logs(self, quantity: str) -> bool:
        return self.offers(quantity) or any(map(self._find, _CHANNELS[quantity].channels))

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _free_wind(self, relative: Weights) -> Signal:
        direct, differentiated = list(relative), list[tuple[int, float]]()
        for name, share in _MOTION_SHARES.items():
            rate = self._signal(name)
            direct += _scaled(rate.direct, share)
            differentiated += _scaled(rate.differentiated, share)
        return Signal(tuple(direct), tuple(differentiated))

    def _mapped(self, quantity: str) -> Signal:
        text, unit = self._mapping[quantity].strip(), ""
        if ":" in text and not self._find(text):
            text, unit = text.rsplit(":", 1)
        names = [text] if self._find(text) else [name.strip() for name in text.split(",")]
        signs = [-1 if name.startswith("-") and name not in self._source.names else 1 for name in names]
        names = [name[1:] if sign < 0 else name for name, sign in zip(names, signs, strict=True)]
        mean = self._mean(names, quantity, unit.strip())
        weights = tuple((column, sign * factor) for sign, (column, factor) in zip(signs, mean, strict=True))
        relative = self._states is None and quantity == "wind" and fold(text) == "rtvavgxh"
        return self._free_wind(weights) if relative else Signal(weights)

    def _find(self, channel: str) -> list[int]:
        names, states = self._source.names, self._states or ()
        if states and channel in names:  # x and X may both be states
            return [k for k, name in enumerate(names) if name == channel]
        return [k for k, name in enumerate(names) if name and fold(name) == fold(channel) and name not in states]

    def _mean(self, channels: Sequence[str], quantity: str, unit: str = "") -> Weights:
        if absent := [channel or "''" for channel in channels if not self._find(channel)]:
            raise _MissingError(", ".join(absent), quantity)
        weights = []
        for first, *twins in map(self._find, channels):
            self._twins |= dict.fromkeys(twins, first)
            weights.append((first, self._factor(first, quantity, unit) / len(channels)))
        return tuple(weights)

    def _factor(self, column: int, quantity: str, told: str) -> float:
        path, name = self._source.path, self._source.names[column]
        if self._states is not None and quantity != "time":
            if told:
                raise InputError(f"--map: {quantity} is in the problem's own unit, so {told!r} cannot be converted")
            return 1.0
        channels, kind, usual = _CHANNELS[quantity]
        unit, remedy = told or self._source.units[column], f"{self._option} {quantity}={name}:{usual}"
        if not told and not is_stated(unit):
            if fold(name) == "azimuth" and self._find("rotor_speed"):  # a quantity's own name, and OpenFAST's too
                unit = "rad"
            elif fold(name) in map(fold, _SHAFT_ENDS):
                unit = "deg"
            elif fold(name) in map(fold, (*channels, *_HUB_WINDS)):
                unit = usual
            elif fold(name) in (fold(quantity), "t"):
                return 1.0
            elif not (unit := unit_in_name(name, kind)):
                raise InputError(f"{path}: {name} has no unit; write {remedy} or so")
        return kind.factor(unit, f"{path}: {name}")


def _scaled(weights: Weights, factor: float) -> Weights:
    return tuple((column, factor * weight) for column, weight in weights)
