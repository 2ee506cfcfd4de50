from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from polymodels.errors import InputError
from polymodels.logs import read_log
from polymodels.turbine.fitting.operation_fit import fit_operation
from polymodels.turbine.fitting.wind_fit import fit_wind
from polymodels.turbine.model import STATES, TableModel
from polymodels.turbine.operation import (
    LEAST_DEVIATIONS,
    Operation,
    broken_limits,
    normal_operation,
    recorded_share,
)
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.wind import Windows, WindSettings, admitted, estimate_wind, window_share

TURBINE = load_turbine()
MODEL = TableModel(TURBINE)


@pytest.fixture(scope="module")
def logs(shared):
    return [read_log(path) for path in sorted((shared / "openfast").glob("normal_*.csv"))]


def test_demands_of_a_sinusoid_match_the_closed_form(tmp_path: Path):
    time, omega = np.arange(0, 60, 0.01), np.pi / 2
    pitch = TURBINE.pitch.feather - 8 * TURBINE.pitch.rate  # Windows of two periods.
    table = np.column_stack([time, 20 + np.sin(omega * time), np.full_like(time, pitch)])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time,wind,pitch", comments="")
    windows, lag = Windows(read_log(tmp_path / "log.csv"), TURBINE), TURBINE.wind.time_constant
    mean_square = (omega * lag) ** 2 / (1 + (omega * lag) ** 2) / 2
    energy, excursion = windows.demands(replace(TURBINE.wind.at(20), power=0))[500:].T
    assert energy == pytest.approx(8 * mean_square, rel=0.01)
    assert excursion == pytest.approx(1, rel=0.01)
    # At the mean power a whole window needs no energy, but its worst prefix does.
    energy, _ = windows.demands(replace(TURBINE.wind.at(20), power=mean_square))[500:].T
    assert energy.max() == pytest.approx(mean_square / omega, rel=0.01)
    assert windows.power_needed(1 / omega)[500:].max() == pytest.approx(mean_square, rel=0.01)


def test_the_estimate_is_the_filters_response_to_a_ramp():
    time, lag = np.linspace(0, 2, 40) ** 2, TURBINE.wind.time_constant
    ramp = np.maximum(time - time[15], 0)
    assert estimate_wind(time, 9 + ramp, TURBINE.wind) == pytest.approx(9 + ramp + lag * np.expm1(-ramp / lag))


def test_assumptions_hold_on_99_percent_in_every_band(logs):
    windows = [Windows(log, TURBINE) for log in logs]
    bands = [admitted(windows, TURBINE.wind.at(center)) for center in np.linspace(4, 32, 141)]
    shares = [met.mean() for met in bands if len(met)]
    assert len(shares) > 120
    assert min(shares) >= 0.99
    assert recorded_share(TURBINE, 20) == pytest.approx(window_share(logs, TURBINE, 20), abs=1e-4)


@pytest.mark.slow
def test_the_shipped_data_is_what_the_logs_give(logs):
    assert fit_wind(logs, TURBINE) == TURBINE.wind
    for fresh, shipped in zip(fit_operation(logs, TURBINE, MODEL).bands, TURBINE.operation.bands, strict=True):
        assert fresh.mean == pytest.approx(shipped.mean, rel=1e-4)
        assert np.array(fresh.covariance) == pytest.approx(np.array(shipped.covariance), rel=1e-4)


@pytest.mark.parametrize("change", [{"wind": {"half_width": 1.0}}, {"pitch": {"rate_deg_per_s": 4.0}}])
def test_the_recorded_share_lapses_with_its_settings(change):
    assert recorded_share(TURBINE, 20) >= 0.99
    assert recorded_share(override(TURBINE, change), 20) is None


def test_settings_round_trip_and_refuse_bad_tables():
    assert WindSettings.model_validate_json(TURBINE.wind.model_dump_json()) == TURBINE.wind
    assert Operation.model_validate_json(TURBINE.operation.model_dump_json()) == TURBINE.operation
    with pytest.raises(ValidationError, match="energy has 1 values"):
        WindSettings.model_validate(TURBINE.wind.model_dump() | {"energy": [1.0]})
    for center in (33, float("nan")):
        with pytest.raises(InputError, match="outside"):
            TURBINE.wind.at(center)


@pytest.mark.parametrize("center", [4, 6, 11.4, 20, 27.5, 32])
def test_normal_operation_is_well_conditioned_and_near_steady(center):
    assert tuple(LEAST_DEVIATIONS) == (*STATES, "pitch")
    normal = normal_operation(TURBINE, MODEL, center)
    deviations = np.sqrt(np.diag(normal.covariance))
    assert np.linalg.eigvalsh(normal.covariance / np.outer(deviations, deviations))[0] > 0.009
    state, pitch, _ = MODEL.steady_state(center)
    assert normal.mean[0] == pytest.approx(state[0], abs=0.1)
    assert normal.mean[-1] == pytest.approx(pitch, abs=np.radians(2))
    assert broken_limits(TURBINE, MODEL, center) == []


@pytest.mark.slow
def test_a_limit_that_normal_operation_breaks_is_named():
    [(name, seen, limit)] = broken_limits(override(TURBINE, {"limits": {"tower": 0.3}}), MODEL, 20)
    assert (name, limit) == ("tower", pytest.approx(0.3 - TURBINE.allowance.tower[1]))
    assert 0.3 < seen < 0.6
