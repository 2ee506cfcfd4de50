"""A supervisor on standard sensors as plain data, and its run over many samples."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from polymodels.errors import InputError
from polymodels.logs import STANDARD_SENSORS
from polymodels.turbine.compiling import compiled
from polymodels.turbine.model import STATES
from safety.supervisor.runtime import Inputs, Region, samples_of
from safety.supervisor.standard.kernel import STEP_FUNCTIONS, step
from safety.supervisor.standard.tables import WORK_SIZES, as_arrays, switched_on
from safety.supervisor.tables import Integers, Reals
from safety.supervisor.timing import STANDARD, Timing

ESTIMATES = (*STATES, "pitch", "filtered_wind", "wind")


class History(NamedTuple):
    """A row for each sample."""

    codes: Integers  # the sample's own, without the latch
    armed: NDArray[np.bool_]
    estimates: Reals  # a column for each of ESTIMATES


def _step_many(t: Any, w: Any, rows: Reals, elapsed: Reals, history: History) -> None:
    for row in range(len(rows)):
        step(t, w, rows[row], elapsed[row])
        history.codes[row], history.armed[row] = int(w.verdict[0]), w.armed[0] == 1.0
        for k in range(history.estimates.shape[1]):
            history.estimates[row, k] = w.estimate[k]


@dataclass(frozen=True)
class StandardSupervisor:
    """It has memory, so it answers for a run of samples. Code 0 is no trip; any other is an index into `causes`."""

    sensors: ClassVar[str] = STANDARD
    inputs: ClassVar[tuple[str, ...]] = STANDARD_SENSORS
    units: ClassVar[tuple[str, ...]] = ("rad", "rad/s", "rad/s", "N m", "m/s^2", "rad", *["N m"] * 6)
    estimates: ClassVar[tuple[str, ...]] = ESTIMATES
    work_sizes: ClassVar[dict[str, int]] = WORK_SIZES

    name: str
    scope: str
    certificate_sha256: str
    timing: Timing  # with the turbine's defaults filled in
    causes: tuple[str, ...]
    bands: list[list[float]]  # the ends of each, on the estimated filtered wind
    shutdown: dict[str, Any]  # the proved schedule: stage_end (rad), rate (rad/s) and rate_tolerance
    notes: list[str]  # what its user should know, such as a band that accepts nothing
    statement: dict[str, Any] = field(repr=False)  # what answer 0 means, and all that it assumes
    production: list[list[float]] = field(repr=False)  # readings of steady production, at the longest time step
    tables: dict[str, Any] = field(repr=False)

    @property
    def regions(self) -> list[Region]:
        return [Region(*ends) for ends in self.bands]

    def run(self, inputs: Inputs, elapsed: ArrayLike | None = None, memory: Any = None) -> History:
        """Consecutive samples, from switching on. Give `inputs` by name, or in order on an array's last axis.

        `elapsed` is the time before each sample, by default the sample time. `memory` is a monitor's, to go on from.
        """
        rows = np.require(np.atleast_2d(samples_of(inputs, self.inputs)), requirements=["C", "W"])
        try:
            steps = np.array(np.broadcast_to(self.timing.sample_time if elapsed is None else elapsed, len(rows)), float)
        except (TypeError, ValueError):
            raise InputError("elapsed must be one number of seconds, or one for each sample") from None
        if rows.ndim != 2:
            raise InputError("a supervisor on standard sensors takes one run at a time, with a row for each sample")
        history = History(
            np.empty(len(rows), np.int32), np.empty(len(rows), bool), np.empty((len(rows), len(ESTIMATES)))
        )
        memory = switched_on() if memory is None else memory
        compiled(_step_many, STEP_FUNCTIONS)(self._arrays, memory, rows, steps, history)
        return history

    def to_json(self) -> dict[str, Any]:
        """It lacks keys that a reader of version 1 needs, so such a reader fails rather than misreads."""
        fixed = {key: getattr(self, key) for key in ("sensors", "inputs", "units", "estimates", "work_sizes")}
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return fixed | own | {"timing": self.timing.to_json()}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> StandardSupervisor:
        """Of what `to_json` gave. The tables are taken on trust."""
        if data.get("sensors") != STANDARD:
            raise InputError("this supervisor is for ideal sensors: read it with Supervisor.from_json")
        parts = {each.name: data[each.name] for each in fields(StandardSupervisor)}
        parts["causes"], parts["timing"] = tuple(data["causes"]), Timing(**data["timing"])
        return StandardSupervisor(**parts)

    @cached_property
    def _arrays(self) -> Any:
        return as_arrays(self.tables)
