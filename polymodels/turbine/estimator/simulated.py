"""Runs of the model's closed loop, in normal operation and in faults, to try the estimator on."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from polymodels.turbine.closed_loop import TIME_STEP, Fault, Run, run_closed_loop
from polymodels.turbine.controller import tower_frequency
from polymodels.turbine.model import TableModel
from polymodels.turbine.turbulence import turbulent_wind

NORMAL_WINDS, NORMAL_SECONDS = (4, 6, 8, 10, 12, 14, 17, 20, 24, 29), 300.0
FAULT_WINDS, FAULT_START = (8, 12, 16, 20, 24), 20.0
GUST_TRAIN, GUST_AMPLITUDE = "gust train", 3.0  # m/s, at the tower's frequency
# Each fault, and for how many seconds its errors count: a runaway for 10 deg.
FAULTS = {
    "slow runaway": (Fault(FAULT_START, runaway=math.radians(0.5)), 20.0),
    "fast runaway": (Fault(FAULT_START, runaway=math.radians(8)), 1.25),
    "runaway and grid loss": (Fault(FAULT_START, runaway=math.radians(4), outage=math.inf), 2.5),
    "grid loss": (Fault(FAULT_START, outage=math.inf), 12.0),
    GUST_TRAIN: (Fault(FAULT_START), 6.0),
}


@lru_cache(maxsize=2)
def simulated_runs(model: TableModel, seed: int) -> dict[str, Run]:
    return dict(_runs(model, seed))


def _runs(model: TableModel, seed: int) -> Iterator[tuple[str, Run]]:
    for mean in NORMAL_WINDS:
        wind = turbulent_wind(model, mean, round(NORMAL_SECONDS / TIME_STEP), TIME_STEP, seed)
        yield f"{mean} m/s, seed {seed}", run_closed_loop(model, wind)
    for mean in FAULT_WINDS:
        turbulence = turbulent_wind(model, mean, round(NORMAL_SECONDS / TIME_STEP), TIME_STEP, seed + 1)
        for number, (name, (fault, seconds)) in enumerate(FAULTS.items()):
            wind = np.roll(turbulence, number * len(turbulence) // len(FAULTS))[
                : round((FAULT_START + seconds) / TIME_STEP)
            ]
            if name == GUST_TRAIN:
                since = np.maximum(TIME_STEP * np.arange(len(wind)) - FAULT_START, 0)
                wind = wind + GUST_AMPLITUDE * np.sin(tower_frequency(model) * since)
            yield f"{name} at {mean} m/s, seed {seed}", run_closed_loop(model, wind, fault)
