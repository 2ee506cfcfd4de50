"""Writes a supervisor's tables, statement and test vectors as JSON, with a line for each key."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

from safety.supervisor.export.heading import ESTIMATE_CONVENTIONS, SENSOR_CONVENTIONS, SETTING_UNITS, estimate_units
from safety.supervisor.export.kernels import WIND_TOLERANCE
from safety.supervisor.export.vectors import Vector
from safety.supervisor.runtime import Supervisor
from safety.supervisor.standard.codes import STATUSES
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.standard.vectors import Step

FORMAT, IDEAL_VERSION, STANDARD_VERSION = "featherline-supervisor", 1, 2


def json_source(supervisor: Supervisor, vectors: Sequence[Vector]) -> str:
    tests = [{"inputs": inputs, "code": code} for inputs, code in vectors]
    return _json_file(IDEAL_VERSION, supervisor.to_json() | {"vectors": tests})


def standard_json_source(supervisor: StandardSupervisor, steps: Sequence[Step]) -> str:
    legend = {
        "statuses": STATUSES,
        "input_conventions": SENSOR_CONVENTIONS,
        "estimate_conventions": ESTIMATE_CONVENTIONS,
        "estimate_units": list(estimate_units(supervisor).values()),
    }
    tests = {"vectors": [step._asdict() for step in steps], "wind_tolerance": WIND_TOLERANCE}
    return _json_file(STANDARD_VERSION, legend | supervisor.to_json() | tests)


def _json_file(version: int, content: Mapping[str, Any]) -> str:
    document = {"format": FORMAT, "version": version, "timing_units": SETTING_UNITS, **content}
    lines = (f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"
