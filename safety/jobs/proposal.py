"""The job of `propose-limits`: limits from logs, with warnings and a turbine file that holds them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from polymodels.logs import Log
from polymodels.turbine.fitting.limits import typical_limits
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import Turbine, dump_turbine, override
from safety.jobs.earlier import write_keeping_earlier
from safety.jobs.from_logs import data_warnings

PROPOSAL_FILE = "proposed_turbine.toml"


@dataclass(frozen=True)
class Proposal:
    """`limits` allow for ordinary shutdowns too; `logs_alone` do not."""

    limits: dict[str, float]
    logs_alone: dict[str, float]
    present: dict[str, float]
    shutdowns: int
    warnings: list[str]
    file: Path | None

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"file": self.file and str(self.file)}


def propose(turbine: Turbine, logs: Sequence[Log], output: str | Path | None) -> Proposal:
    """`turbine` already has the logs' normal operation."""
    found = typical_limits(TableModel(turbine), logs)
    assert turbine.operation is not None
    warnings = data_warnings(turbine, logs, [band.center for band in turbine.operation.bands if band.mean])
    if found.left_out:
        warnings.append(f"{found.left_out} shutdowns went beyond the model's tables, and are left out")
    text = dump_turbine(override(turbine, {"limits": found.limits}))
    file = None if output is None else Path(output) / PROPOSAL_FILE
    warnings += write_keeping_earlier(file, text) if file else []
    return Proposal(found.limits, found.logs_alone, turbine.limits.model_dump(), found.shutdowns, warnings, file)
