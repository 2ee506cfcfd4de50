"""A supervisor as plain data, and its evaluation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polymodels.errors import InputError
from polymodels.turbine.compiling import compiled
from safety.supervisor import kernel
from safety.supervisor.tables import (
    ASSUMPTION_BROKEN,
    FIXED_CAUSES,
    INVALID_INPUT,
    LARGEST,
    NO_BAND,
    OUTSIDE_DOMAIN,
    RUN,
    Integers,
    Reals,
    Tables,
    Work,
    as_arrays,
    work_sizes,
)
from safety.supervisor.timing import IDEAL, Timing

__all__ = ["ASSUMPTION_BROKEN", "FIXED_CAUSES", "INVALID_INPUT", "NO_BAND", "OUTSIDE_DOMAIN", "RUN", "Supervisor"]
Inputs = Mapping[str, ArrayLike] | ArrayLike


class Region(NamedTuple):
    """A claim applies while the last input, for a turbine the wind estimate, is in this range."""

    low: float
    high: float


@dataclass(frozen=True)
class Supervisor:
    """Answers 0 where some claim covers the state, and otherwise an index into `causes`."""

    sensors: ClassVar[str] = IDEAL
    name: str
    scope: str
    certificate_sha256: str
    timing: Timing  # with the turbine's defaults filled in
    wind_time_constant: float | None
    inputs: tuple[str, ...]
    units: tuple[str, ...]
    locations: tuple[str, ...]  # what the location input counts; empty if there is no such input
    causes: tuple[str, ...]
    statement: dict[str, Any] = field(repr=False)  # what answer 0 means, and each claim's assumptions
    examples: list[list[float]] = field(repr=False)  # inputs in the middle of each claim
    tables: dict[str, Any] = field(repr=False)  # the fields of Tables that are in use

    @property
    def regions(self) -> list[Region]:
        return list(map(Region, self.tables["band_low"], self.tables["band_high"]))[: len(self.statement["claims"])]

    @property
    def observer(self) -> list[float] | None:
        """The table from a turbine's signals to its states; None for any other problem."""
        return self.tables.get("observer")

    def evaluate(self, inputs: Inputs) -> Integers:
        """The code of each sample. Give `inputs` by name, or in order on an array's last axis."""
        return self._run(inputs, self._arrays)[0]

    def barrier_bounds(self, inputs: Inputs) -> dict[str, Reals]:
        """What was compared with 0 for each barrier, in the last band tried; NaN where it was not needed."""
        bounds = self._run(inputs, self._arrays._replace(traced=1))[1]
        bounds[bounds == -LARGEST] = np.nan
        return {self.causes[code]: bounds[..., code] for code in sorted(set(self.tables["check_code"]))}

    def to_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"timing": self.timing.to_json()}

    @staticmethod
    def from_json(data: Mapping[str, Any]) -> Supervisor:
        """Of what `to_json` gave. The tables are taken on trust."""
        if data.get("sensors", IDEAL) != IDEAL:
            raise InputError("this supervisor is for standard sensors: read it with StandardSupervisor.from_json")
        parts = {each.name: data[each.name] for each in fields(Supervisor)}
        parts |= {key: tuple(data[key]) for key in ("inputs", "units", "locations", "causes")}
        parts["timing"] = Timing(**data["timing"])
        return Supervisor(**parts)

    @cached_property
    def _arrays(self) -> Tables:
        return as_arrays(self.tables)

    def _run(self, inputs: Inputs, tables: Tables) -> tuple[Integers, Reals]:
        samples = samples_of(inputs, self.inputs)
        rows = np.require(samples.reshape(-1, len(self.inputs)), requirements=["C", "W"])
        codes, bounds = np.empty(len(rows), np.int32), np.empty((len(rows), len(self.causes) * tables.traced))
        work = Work(*map(np.zeros, work_sizes(self.tables, len(self.causes)).values()))
        compiled(kernel.answer_many, kernel.STEP_FUNCTIONS)(tables, work, rows, codes, bounds)
        return codes.reshape(samples.shape[:-1]), bounds.reshape(*samples.shape[:-1], bounds.shape[1])


def samples_of(inputs: Inputs, names: Sequence[str]) -> Reals:
    """One array, with the named inputs on its last axis."""
    if isinstance(inputs, Mapping) and (missing := [name for name in names if name not in inputs]):
        raise InputError(f"the supervisor's inputs lack {', '.join(missing)}")
    try:
        if isinstance(inputs, Mapping):
            columns = [inputs[name] for name in names]
            single = all(isinstance(each, float) for each in columns)
            inputs = np.array(columns) if single else np.stack(np.broadcast_arrays(*columns), axis=-1)
        samples = np.asarray(inputs, float)
    except (TypeError, ValueError):
        raise InputError("the supervisor's inputs must be numbers, in arrays of one shape") from None
    if samples.shape[-1:] != (len(names),):
        raise InputError(f"the supervisor takes {len(names)} inputs: {', '.join(names)}")
    return samples
