"""Evenly sampled channels of a log, by the file's names or by the turbine's quantities."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from polymodels.errors import InputError
from polymodels.field.identification.model import Support
from polymodels.logs.channels import QUANTITIES, STANDARD_SENSORS, Signal
from polymodels.logs.log import Clock, Log
from polymodels.tables.names import key

MAPPABLE = tuple(dict.fromkeys(("time", *QUANTITIES, *STANDARD_SENSORS, "shaft_torque")))
SENSORS = {
    "tower": ("tower", "tower_rate", "TTDspFA", "QD_TFA1", "NcIMUTAxs", "YawBrTAxp", "TwrBsMyt"),
    "drivetrain": (
        *("rotor_speed", "generator_speed", "torsion", "shaft_torque"),
        *("RotSpeed", "GenSpeed", "Q_DrTr", "RotTorq", "LSShftTq"),
    ),
}


class LogSignals(Log):
    """`log[name]` is a column in its own unit, or else a quantity in SI, between the times `span`."""

    option = "--column"
    remedy = "; choose a stretch with --from and --to"
    clock_remedy = "--column time=NAME:s or a positive --step SECONDS"

    def __init__(
        self,
        path: str | Path,
        mapping: Mapping[str, str] | None = None,
        *,
        span: tuple[float, float] = (-np.inf, np.inf),
        step: float | None = None,
        day_first: bool | None = None,
    ) -> None:
        super().__init__(Path(path), dict(mapping or {}), clock=Clock(span, step, day_first))
        self.step = float(np.diff(self.time).mean())
        if np.abs(self.time - self.time[0] - self.step * np.arange(len(self.time))).max() > self.step:
            raise InputError(f"{path}: the sampling rate changes{self.remedy}")

    def __getitem__(self, name: str) -> np.ndarray:
        return self.read([self._signal(name)])[0].copy()

    def si(self, quantity: str) -> np.ndarray:
        """One of MAPPABLE in SI units, whatever its column is called."""
        return super().__getitem__(quantity).copy()

    def optional(self, quantity: str) -> np.ndarray | None:
        """As `si`, but None if the log lacks it and nobody named its column."""
        try:
            return self.si(quantity)
        except InputError:
            if quantity in self._mapping:
                raise
            return None

    def support(self, named: Sequence[str]) -> Support:
        """The controls, rotor wind, rotor speed and tower, where logged whole and not yet among `named`."""
        wind = "wind" if "wind" in self._mapping or self.channels.column("RtVAvgxh") is None else "RtVAvgxh"
        # Against the free wind, the air's damping would shift the tower's mode.
        superseded = tuple(n for n in named if wind != "wind" and key(n) == "wind" and self.channels.column(n) is None)
        taken = {column for name in named if name not in superseded for column in self._signal(name).columns}
        tower = [] if self.sensors(named)["tower"] else ["tower"]
        groups: tuple[dict[str, np.ndarray], ...] = ({}, {})
        for group, names in zip(groups, ([wind, "pitch", "generator_torque"], ["rotor_speed", *tower]), strict=True):
            for name in names:
                try:
                    if taken.isdisjoint(self._signal(name).columns) and np.ptp(values := self[name]):
                        group[name] = values
                except InputError:
                    if name in self._mapping:
                        raise
        return Support(groups[0], groups[1], self.optional("rotor_speed"), superseded)

    def sensors(self, names: Sequence[str]) -> dict[str, list[str]]:
        """Those of `names` that measure the tower, and the drivetrain."""
        found = {}
        for part, known in SENSORS.items():
            mapped = [self._mapping[each].partition(":")[0] for each in known if each in self._mapping]
            found[part] = [name for name in names if key(name) in map(key, (*known, *mapped))]
        return found

    def require_distinct(self, names: Sequence[str]) -> None:
        seen: dict[frozenset[int], str] = {}
        for name in names:
            signal = self._signal(name)
            columns = frozenset([column for column, _ in signal.direct] + [~n for n, _ in signal.differentiated])
            if columns in seen:
                raise InputError(f"{self.path}: {seen[columns]} and {name} are the same channel; name it once")
            seen[columns] = name

    def _signal(self, name: str) -> Signal:
        quantity = next((each for each in MAPPABLE if key(each) == key(name)), None)
        if quantity not in self._mapping and (column := self.channels.column(name)) is not None:
            return column
        if quantity is None:
            columns = ", ".join(self.channels.names[:150])
            raise InputError(f"{self.path}: no channel {name!r}. The columns are {columns}")
        return self.channels.signals([quantity])[quantity]
