"""The OpenFAST runs behind the built-in estimator, and which of their samples count."""

from dataclasses import replace
from pathlib import Path

from shutdown_runs import EVENT_START, GRID_LOSS_IN_GUST, RAMP_AFTER_GRID_LOSS, TRIPS, read_runs

from polymodels.turbine.estimator.records import Record, record_of_log
from polymodels.turbine.estimator.sizing import fit_estimator
from polymodels.turbine.estimator_settings import EstimatorSettings
from polymodels.turbine.model import TableModel

PATTERNS = tuple(f"measured/{name}.csv" for name in ("normal_*", "fault_*", "eog_*_top", "start_up_*"))
AFTER_TRIP = 1.0  # s for which a fault counts beyond the moment at which its `tripped_` twin is shut down
IN_PRODUCTION = 25.0  # s into the start-up


def read_records(model: TableModel, folder: Path, patterns: tuple[str, ...] = PATTERNS) -> list[Record]:
    """A record's field is `WIND_sSEED`, or the speed of a wind without a seed."""
    records = []
    for run in read_runs(folder, patterns):
        until = run.log.time[-1]
        if run.name.startswith("fault_"):
            until = TRIPS[run.name.replace("fault_", "tripped_")] + AFTER_TRIP
        elif run.name.startswith("eog_"):
            until = EVENT_START + GRID_LOSS_IN_GUST["top"] + RAMP_AFTER_GRID_LOSS
        record = record_of_log(model, run.log, run.wind_field, until)
        records.append(replace(record, since=IN_PRODUCTION) if run.name.startswith("start_up") else record)
    return records


def estimator_without(model: TableModel, records: list[Record], field: str) -> EstimatorSettings:
    """Calibration and bound, made as the built-in ones are, from all but this wind field."""
    return fit_estimator(model, [record for record in records if record.field != field])
