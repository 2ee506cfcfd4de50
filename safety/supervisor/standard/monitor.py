"""A supervisor on standard sensors, one sample at a time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from polymodels.errors import InputError
from safety.supervisor.runtime import samples_of
from safety.supervisor.standard import kernel
from safety.supervisor.standard.codes import RUN, STATUSES
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.tables import switched_on


class StandardMonitor:
    """What `Monitor` gives for a `StandardSupervisor`. A new one has just been switched on."""

    def __init__(self, supervisor: StandardSupervisor) -> None:
        self.supervisor = supervisor
        self._memory = switched_on()

    @property
    def code(self) -> int:
        return int(self._memory.latched[0])

    @property
    def tripped(self) -> bool:
        return self.code != RUN

    @property
    def cause(self) -> str:
        return self.supervisor.causes[self.code]

    @property
    def status(self) -> str:
        """One of "not armed", "armed" and "tripped"."""
        return STATUSES[kernel.status(None, self._memory)]

    @property
    def estimate(self) -> dict[str, float]:
        return dict(zip(self.supervisor.estimates, self._memory.estimate.tolist(), strict=False))

    def reset(self) -> None:
        """Release the latch. The estimator runs on, and a turbine that is not idling stays armed."""
        kernel.release(None, self._memory)

    def step(self, signals: Mapping[str, float] | Sequence[float], elapsed: float | None = None) -> int:
        """The latched code, which is 0 while not armed too. `elapsed` is by default the sample time."""
        sample = samples_of(signals, self.supervisor.inputs)
        if sample.size != len(self.supervisor.inputs):
            raise InputError("a monitor takes one sample at a time")
        self.supervisor.run(sample.ravel(), elapsed, self._memory)
        return self.code
