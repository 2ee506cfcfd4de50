import math

import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.logs import STANDARD_SENSORS, read_log
from polymodels.turbine.closed_loop import TIME_STEP, Fault, run_closed_loop
from polymodels.turbine.estimator import tables as at
from polymodels.turbine.estimator.batch import estimate_states
from polymodels.turbine.estimator.bound import worst_share
from polymodels.turbine.estimator.build import estimator_tables
from polymodels.turbine.estimator.records import record_of_log, record_of_run
from polymodels.turbine.estimator.sensors import NOISE, logged_readings, sensor_readings, with_noise
from polymodels.turbine.estimator.sizing import errors_of
from polymodels.turbine.estimator_settings import CUE_COUNT, ESTIMATED
from polymodels.turbine.model import STATES, TOWER_RATE, TableModel
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.turbulence import turbulent_wind

RIGID = {"drivetrain": {"rigid": True, "stiffness": 1e9}, "limits": {"shaft_torque": 9e6}}


@pytest.fixture(scope="module")
def model():
    return TableModel(load_turbine())


@pytest.fixture(scope="module")
def tables(model):
    return estimator_tables(model)


@pytest.fixture(scope="module", params=[{}, RIGID], ids=["flexible", "rigid"])
def uncalibrated(request):
    model = TableModel(override(load_turbine(), request.param | {"estimator": None}))
    return model, estimator_tables(model)


def steady_readings(model, wind, time):
    x, pitch, torque = model.steady_state(wind)
    ones = np.ones_like(time)
    return sensor_readings(model, time, np.outer(ones, x), pitch * ones, torque * ones, wind * ones), np.r_[x, pitch]


def test_the_layouts_agree():
    assert (*STATES, "pitch", "filtered_wind") == ESTIMATED
    assert CUE_COUNT == at.CUES
    assert tuple(NOISE) == STANDARD_SENSORS


@pytest.mark.parametrize("wind", [4, 11, 20, 32])  # at 4 and 32 m/s a stalled rotor would carry much the same loads
@pytest.mark.parametrize("step", [0.001, 0.0125, 0.1])
def test_it_finds_a_steady_state_at_any_step(uncalibrated, wind, step):
    model, tables = uncalibrated
    time = np.arange(0, at.SETTLING_SECONDS, step)
    readings, truth = steady_readings(model, wind, time)
    error = estimate_states(tables, time, readings)[-1] - np.r_[truth, wind, wind]
    # What is left comes from the coarse tables, and for the edge mode from the weight that they leave out.
    assert (np.abs(error) < [1e-4, 0.015, 0.005, 0.06, 0.01, 1e-5, 1e-4, 0.06, 0.01, 1e-5, 0.15, 0.15]).all()


def test_it_gives_the_state_where_that_is_more_than_the_shafts_twist():
    softer = {"drivetrain": {"pitch_deg": [15, 60], "frequency_share": [1, 0.6]}, "estimator": None}
    model, time = TableModel(override(load_turbine(), softer)), np.arange(0, at.SETTLING_SECONDS, 0.05)
    readings, truth = steady_readings(model, 32, time)
    assert truth[at.OUT_TORSION] > 1.2 * model.output(truth[:-1], truth[-1])[-1]
    estimate = estimate_states(estimator_tables(model), time, readings)[-1]
    assert estimate[at.OUT_TORSION] == pytest.approx(truth[at.OUT_TORSION], rel=0.005)


def test_it_follows_a_runaway_with_grid_loss(uncalibrated):
    model, tables = uncalibrated
    wind = turbulent_wind(model, 16, 2300, TIME_STEP, seed=1)
    record = record_of_run(model, run_closed_loop(model, wind, Fault(20, math.radians(4), math.inf)), "fault")
    error = np.abs(errors_of(tables, [record]).values).max(axis=0)
    moving = [ESTIMATED.index(name) for name in ("speed", "tower", "flap_mode", "torsion", "pitch")]
    assert (error[moving] < 0.2 * np.ptp(record.truth[record.settled], axis=0)[moving]).all()
    assert error[-1] < 1.5


@pytest.mark.parametrize("step", [0.01, 0.05])
def test_the_built_in_bound_holds_the_closed_loop(model, tables, step):
    runs = [run_closed_loop(model, turbulent_wind(model, mean, 8000, TIME_STEP, seed=2)) for mean in (7, 12, 22)]
    errors = errors_of(tables, [record_of_run(model, run, "run", step=step) for run in runs])
    assert 0.3 < worst_share(model.turbine.estimator.errors, *errors).max() <= 1


def test_it_is_causal_and_takes_any_wrap_of_azimuth(model, tables):
    record = record_of_run(model, run_closed_loop(model, turbulent_wind(model, 14, 2000, TIME_STEP, seed=3)), "run")
    whole, turned = estimate_states(tables, record.time, record.readings), record.readings.copy()
    assert (estimate_states(tables, record.time[:250], record.readings[:250]) == whole[:250]).all()
    turned[:, at.IN_AZIMUTH] -= 7 * math.tau
    assert estimate_states(tables, record.time, turned) == pytest.approx(whole, abs=1e-9)


def test_it_recovers_from_nonsense_and_from_standing_still(model, tables):
    time = np.arange(0, 150, 0.05)
    readings, _ = steady_readings(model, 18, time)
    clean = estimate_states(tables, time, readings)[-1]
    readings[:200] *= np.random.default_rng(0).uniform(-3, 3, (200, 12))
    readings[200:400] = 0
    readings[200:400, at.IN_PITCH] = math.radians(85)
    estimate = estimate_states(tables, time, readings)
    assert np.isfinite(estimate).all()
    assert estimate[-1] == pytest.approx(clean, abs=0.002)


def test_an_accelerometers_bias_does_not_last(model, tables):
    time = np.arange(0, 100, 0.05)
    readings, _ = steady_readings(model, 18, time)
    clean = estimate_states(tables, time, readings)[-1]
    readings[:, at.IN_ACCELERATION] += 0.05
    assert estimate_states(tables, time, readings)[-1] == pytest.approx(clean, abs=0.001)


@pytest.mark.parametrize(("time", "value"), [([0, 0.2], 0), ([0, 0], 0), ([0, 0.05], math.nan)])
def test_bad_samples_are_refused(tables, time, value):
    with pytest.raises(InputError, match="the estimator needs"):
        estimate_states(tables, np.array(time, float), np.full((2, 12), value, float))


def test_simulated_sensors_read_the_models_motion(model):
    run = run_closed_loop(model, turbulent_wind(model, 14, 1000, TIME_STEP, seed=4))
    readings = sensor_readings(model, run.time, run.states, run.pitch, run.torque, run.wind)
    slope = np.gradient(run.states[:, TOWER_RATE], TIME_STEP)
    assert readings[1:-1, at.IN_ACCELERATION] == pytest.approx(slope[1:-1], abs=0.002)
    assert readings[:, at.IN_IN_PLANE :].sum(axis=1).mean() == pytest.approx(0.95 * run.torque.mean(), rel=0.03)


def test_faster_samples_have_the_same_noise_in_the_mean():
    noise = with_noise(np.zeros((50_000, 12)), 0.01, np.random.default_rng(0))
    assert noise.reshape(-1, 5, 12).mean(axis=1).std(axis=0) == pytest.approx(list(NOISE.values()), rel=0.03)


def test_it_follows_openfast_in_a_run_that_it_never_saw(model, tables, shared):
    record = record_of_log(model, read_log(shared / "openfast" / "measured" / "etm_14_s11.csv"), "14_s11")
    errors = errors_of(tables, [record])
    rms = dict(zip(ESTIMATED, np.sqrt(np.square(errors.values).mean(axis=0)), strict=True))
    assert rms["filtered_wind"] < 0.4 and rms["tower"] < 0.008 and rms["flap_mode"] < 0.17
    assert (worst_share(model.turbine.estimator.errors, *errors) <= 1).mean() > 0.97


def test_it_follows_openfasts_shaft_as_it_rings_after_a_grid_loss(model, tables, shared):
    log = read_log(shared / "openfast" / "measured" / "eog_grid_loss_25_rise.csv")
    errors = errors_of(tables, [record_of_log(model, log, "25", until=55.5)])
    largest = dict(zip(ESTIMATED, np.abs(errors.values).max(axis=0), strict=True))
    assert np.ptp(log["torsion"][log.time <= 55.5]) > 6e-3
    assert largest["torsion"] < 0.45e-3 and largest["torsion_rate"] < 0.01


def test_a_log_of_the_standard_channels_alone_will_do(tmp_path):
    blades = [f"Root{axis}c{blade}" for axis in ("My", "Mx") for blade in (1, 2, 3)]
    names = ["Time", "BldPitch1", "RotSpeed", "GenSpeed", "GenTq", "NcIMUTAxs", "Azimuth", *blades]
    rows = [",".join(map(str, [time, 180, 30, 60, 4, 5, 90, 1, 2, 3, 4, 5, 6])) for time in (0, 0.05)]
    (tmp_path / "cut.csv").write_text("\n".join([",".join(names), *rows]))
    expected = [math.pi, math.pi, math.tau, 4e3, 5, math.pi / 2, *(1e3 * np.arange(1, 7))]
    assert logged_readings(read_log(tmp_path / "cut.csv"))[0] == pytest.approx(expected)
