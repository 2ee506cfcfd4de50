"""What a replay finds."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any

from polymodels.logs.stream import Fault


@dataclass
class LogReplay:
    """Times are the log's own. With an `error` the log was not replayed, and `trips` is None."""

    log: str
    trip_time: float | None = None
    cause: str | None = None
    trips: int | None = None
    samples: int = 0
    checked: int = 0  # the samples that the supervisor judged
    limit_time: float | None = None
    limit: str | None = None
    sample_time: float | None = None
    faults: list[Fault] = field(default_factory=list)  # the first few
    fault_count: int = 0
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    # With standard sensors alone:
    status: str | None = None  # at the log's end
    armed_time: float | None = None  # the first, unless it tripped before
    not_armed: list[list[float]] | None = None  # up to the first trip, the start and end of the first few stretches


@dataclass(frozen=True)
class Replay:
    logs: list[LogReplay]
    notes: list[str] = field(default_factory=list)  # on the certificate, and so on every log

    @property
    def errors(self) -> list[str]:
        return [each.error for each in self.logs if each.error]

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | ({"error": "\n".join(self.errors)} if self.errors else {})
