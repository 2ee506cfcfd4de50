"""How late and how wrong a supervisor's knowledge may be, and what the turbine may do meanwhile."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from types import MappingProxyType
from typing import Any

from polymodels.errors import InputError

MAX_HORIZON = 0.5  # s; a tower period is about 3 s, and a longer look-ahead accepts nothing
TORQUE_OVER_RATED = 1.15  # an assumption that users may replace; the built-in controller stays within 1.1
SENSOR_SETS = IDEAL, STANDARD = ("ideal", "standard")
STANDARD_STEPS = (0.001, 0.1)  # s; the sample times at which the estimator runs
_LARGEST = 1e12


@dataclass(frozen=True)
class Timing:
    """In SI units. `sensor_error` bounds the error of inputs, by name.

    Until the shutdown starts, pitch moves either way at up to `pitch_rate` (None: the shutdown ramp's), and the
    generator's torque, on the low-speed side, is between 0 and `generator_torque` (None: 1.15 times rated).
    """

    sample_time: float = 0.01
    trigger_delay: float = 0.02
    sensor_error: Mapping[str, float] = field(default_factory=dict)
    pitch_rate: float | None = None
    generator_torque: float | None = None

    def __post_init__(self) -> None:
        for name in ("sample_time", "trigger_delay", "pitch_rate", "generator_torque"):
            if getattr(self, name) is not None or name in ("sample_time", "trigger_delay"):
                object.__setattr__(self, name, _bound(getattr(self, name), name.replace("_", " ")))
        if not isinstance(self.sensor_error, Mapping) or not all(isinstance(k, str) for k in self.sensor_error):
            raise InputError("the sensor error must map names of inputs to bounds")
        errors = {name: _bound(value, f"sensor error of {name}") for name, value in sorted(self.sensor_error.items())}
        object.__setattr__(self, "sensor_error", MappingProxyType(errors))
        if self.horizon > MAX_HORIZON:
            raise InputError(f"sample time plus trigger delay is {self.horizon:g} s; the limit is {MAX_HORIZON:g} s")

    @staticmethod
    def instant() -> Timing:
        """No look-ahead: the answer is about the sampled state alone."""
        return Timing(0.0, 0.0)

    @property
    def horizon(self) -> float:
        return self.sample_time + self.trigger_delay

    @property
    def is_instant(self) -> bool:
        return self.horizon == 0 and not any(self.sensor_error.values())

    def require_plain(self) -> None:
        """For a problem file, whose motion before the trigger nothing describes."""
        if self not in (DEFAULT_TIMING, Timing.instant()):
            raise InputError(
                "sample time, trigger delay and sensor error are for turbines; a problem file's supervisor has no "
                "look-ahead, and answers for the sampled state alone"
            )

    def require_suits(self, sensors: str) -> None:
        if sensors not in SENSOR_SETS:
            raise InputError(f"--sensors cannot be {sensors!r}; choose from {', '.join(SENSOR_SETS)}")
        if sensors == STANDARD and self.sensor_error:
            raise InputError(
                "--sensor-error is for ideal sensors; with --sensors standard, the estimator's error bound in the "
                "turbine file takes its place"
            )
        least, most = STANDARD_STEPS
        if sensors == STANDARD and not least <= self.sample_time <= most:
            raise InputError(
                f"--sample-time must be from {least:g} to {most:g} s with --sensors standard, not {self.sample_time:g}"
            )

    def require_inputs(self, inputs: Sequence[str]) -> None:
        if unknown := [name for name in self.sensor_error if name not in inputs]:
            raise InputError(f"sensor error: there is no input {unknown[0]!r}; choose from {', '.join(inputs)}")

    def to_json(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)} | {"sensor_error": {**self.sensor_error}}

    def __hash__(self) -> int:
        return hash(repr(self.to_json()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Timing, tuple(self.to_json().values())


def _bound(value: Any, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= _LARGEST:
        raise InputError(f"the {what} must be a number from 0 to {_LARGEST:g}, not {value!r}")
    return math.fabs(value)


DEFAULT_TIMING = Timing()
