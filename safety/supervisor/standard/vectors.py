"""The test vectors of the exports: one run, since the supervisor has memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

from safety.supervisor.standard import kernel
from safety.supervisor.standard.codes import ACCELEROMETER, IN_PLANE_GAUGES, OUT_OF_PLANE_GAUGES, PITCH_SENSOR
from safety.supervisor.standard.runtime import StandardSupervisor
from safety.supervisor.tables import WIND
from safety.supervisor.timing import STANDARD_STEPS

FAULT_STEPS = 20  # for each of the faults that end the run


class Step(NamedTuple):
    """Release the latch if `release`, then step. The code and the status follow, and the estimated filtered wind."""

    inputs: list[float]
    elapsed: float
    release: bool
    code: int
    status: int
    wind: float


def make_sequence(supervisor: StandardSupervisor) -> list[Step]:
    """From switching on through arming to a trip of each kind. The kernel runs uncompiled."""
    tables: Any = SimpleNamespace(**supervisor.tables)
    work: Any = SimpleNamespace(**{name: [0.0] * size for name, size in supervisor.work_sizes.items()})
    steps = []
    for inputs, elapsed, release in _samples(supervisor):
        if release:
            kernel.release(tables, work)
        signals: Any = inputs
        code = kernel.step(tables, work, signals, elapsed)
        steps.append(Step(inputs, elapsed, release, code, kernel.status(tables, work), work.estimate[WIND]))
    return steps


def _samples(supervisor: StandardSupervisor) -> Iterator[tuple[list[float], float, bool]]:
    elapsed, rows = STANDARD_STEPS[1], [list(row) for row in supervisor.production]
    freezing, shaking = len(rows) - 4 * FAULT_STEPS, len(rows) - 2 * FAULT_STEPS
    for row in rows[freezing : freezing + FAULT_STEPS]:
        row[IN_PLANE_GAUGES] = rows[freezing][IN_PLANE_GAUGES]
    for k, row in enumerate(rows[shaking:]):  # ever harder, until the permit refuses
        swing = round(k / FAULT_STEPS * math.sin(0.2 * k), 3)
        row[ACCELEROMETER] += swing * supervisor.tables["vibration"]
        for gauge in range(OUT_OF_PLANE_GAUGES, IN_PLANE_GAUGES):
            row[gauge] *= 1 + swing
    for k, row in enumerate(rows):
        yield row, elapsed, k > freezing + FAULT_STEPS
    yield rows[-1], 2 * elapsed, True
    yield rows[0], elapsed, True
    yield [value + (k == PITCH_SENSOR) for k, value in enumerate(rows[1])], elapsed / 2, False
