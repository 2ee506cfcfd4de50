"""The OpenFAST runs behind the built-in estimator, and which of their samples count."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from shutdown_runs import EVENT_START, TRIPS, Run, read_runs

from polymodels.turbine.estimator.records import Record, record_of_log
from polymodels.turbine.estimator.sizing import fit_estimator
from polymodels.turbine.estimator_settings import EstimatorSettings
from polymodels.turbine.model import TableModel
from polymodels.turbine.wind import estimate_wind

KINDS = ("normal", "fault", "start_up", "eog", "stop", "procedure")
PATTERNS = tuple(f"measured/{kind}_*.csv" for kind in KINDS)
AFTER_TRIP = 1.0  # s for which a fault counts beyond the moment at which its `tripped_` twin is shut down
IN_PRODUCTION = 25.0  # s into the start-up
# At each wind, how far above its steady value pitch is when the designed shutdown's supervisor refuses it, in deg.
PITCH_ROOM = {6: 8.0, 9: 11.0, 12: 14.5, 16: 13.0, 20: 9.0, 24: 8.0}
STOP_WEIGHT = 3.0  # in the calibration, since those seconds are few and set the bound near rated wind


def read_records(model: TableModel, folder: Path, patterns: tuple[str, ...] = PATTERNS) -> list[Record]:
    """A record's field is `WIND_sSEED`, or the speed of a wind without a seed."""
    records = []
    for run in read_runs(folder, patterns):
        since, until, weight = -np.inf, np.inf, 1.0
        if run.name.startswith("fault_"):
            until = TRIPS[run.name.replace("fault_", "tripped_")] + AFTER_TRIP
        elif run.name.startswith("start_up_"):
            since = IN_PRODUCTION
        elif run.name.startswith(("eog_", "stop_", "procedure_")):
            since, until, weight = EVENT_START, pitch_out_of_room(model, run), STOP_WEIGHT
        records.append(replace(record_of_log(model, run.log, run.wind_field, until), since=since, weight=weight))
    return records


def pitch_out_of_room(model: TableModel, run: Run) -> float:
    """A supervisor lets the start of a stop run, as it does any fast move towards feather."""
    log, winds = run.log, np.arange(4.0, 33.0)
    steady = np.degrees([model.steady_state(wind)[1] for wind in winds])
    highest = steady + np.interp(winds, list(PITCH_ROOM), list(PITCH_ROOM.values()))
    allowed = np.interp(estimate_wind(log.time, log["wind"], model.turbine.wind), winds, highest)
    return float(log.time[(log.time > run.at) & (np.degrees(log["pitch"]) > allowed)][0])


def estimator_without(model: TableModel, records: list[Record], field: str) -> EstimatorSettings:
    """Calibration and bound, made as the built-in ones are, from all but this wind field."""
    return fit_estimator(model, [record for record in records if record.field != field])
