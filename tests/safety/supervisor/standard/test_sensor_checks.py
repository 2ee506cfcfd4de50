"""The checks alone, uncompiled, on the model's closed loop and on OpenFAST's runs."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from polymodels.logs import STANDARD_SENSORS, read_log
from polymodels.turbine.closed_loop import run_closed_loop
from polymodels.turbine.estimator.sensors import NOISE, logged_readings, sensor_readings, with_noise
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import load_turbine
from polymodels.turbine.turbulence import turbulent_wind
from safety.supervisor.standard import sensor_checks as checks
from safety.supervisor.standard.codes import causes_with

STEP, ONSET = 0.05, 200
TURBINE = load_turbine()
CAUSES = causes_with(["run"])


def first_fault(readings):
    """Seconds from ONSET, and the cause; None if there is none."""
    tables = SimpleNamespace(**{k: np.asarray(v).tolist() for k, v in checks.check_tables(TURBINE, 5.0).items()})
    work = SimpleNamespace(**{name: [0.0] * size for name, size in checks.CHECK_SIZES.items()})
    checks.start_checks(tables, work, readings[0])
    for k, row in enumerate(readings[1:].tolist(), 1):
        if code := checks.unusable_reading(tables, work, row) or checks.faulty_sensor(
            tables, work, row, STEP, 1.0, 0.0
        ):
            return (k - ONSET) * STEP, CAUSES[checks.blamed(tables, work, code)]
    return None


@pytest.fixture(scope="module")
def model():
    return TableModel(TURBINE)


def simulated(model, wind):
    run = run_closed_loop(model, wind)
    return sensor_readings(model, *(each[::5] for each in (run.time, run.states, run.pitch, run.torque, run.wind)))


@pytest.fixture(scope="module")
def clean(model):
    return simulated(model, turbulent_wind(model, 18, 6000, 0.01, 0))


@pytest.fixture
def noisy(clean):
    return with_noise(clean, STEP, np.random.default_rng(0))


def test_sound_sensors_pass_with_noise_or_without_and_coarse_or_slow(clean, noisy):
    resolution = np.maximum(list(NOISE.values()), 1e-4)
    slow = noisy.copy()
    slow[:, :5] = np.repeat(noisy[::2, :5], 2, axis=0)
    assert [first_fault(each) for each in (clean, noisy, np.round(noisy / resolution) * resolution, slow)] == [None] * 4


@pytest.mark.parametrize("wind", [7.0, 20.0])
def test_readings_that_are_rightly_constant_are_not_frozen(model, wind):
    readings = simulated(model, np.full(6000, wind)).astype(np.float32).astype(float)
    assert np.ptp(readings[-200:, 0]) < 1e-5
    assert first_fault(readings) is None


def test_a_parked_turbine_is_not_frozen():
    assert first_fault(np.tile([1.5, 0, 0, 0, 0, 2.0, 1e5, 1e5, 1e5, 1e6, -2e5, -3e5], (400, 1))) is None


@pytest.mark.parametrize("sensor", STANDARD_SENSORS)
def test_a_noisy_sensor_that_freezes_is_named_within_a_second(noisy, sensor):
    column = noisy[:, STANDARD_SENSORS.index(sensor)]
    column[ONSET:] = column[ONSET]
    delay, cause = first_fault(noisy)
    assert (0 < delay <= 1, cause) == (True, f"{sensor} sensor frozen")


@pytest.mark.parametrize("sensor", [name for name in STANDARD_SENSORS if name != "generator_torque"])
def test_a_sensor_that_never_moved_is_found_by_the_others(clean, sensor):
    readings = clean.copy()
    readings[:, STANDARD_SENSORS.index(sensor)] = readings[0, STANDARD_SENSORS.index(sensor)]
    assert first_fault(readings)[1] == f"{sensor} sensor frozen"


@pytest.mark.parametrize(
    ("sensor", "factor", "offset", "fault"),
    [
        ("pitch", 1, math.nan, "missing"),
        ("in_plane_moment_3", 1, math.inf, "missing"),
        ("pitch", 180 / math.pi, 0, "implausible"),
        ("pitch", 1, 0.1, "implausible"),
        ("rotor_speed", 0.9, 0, "implausible"),
        ("generator_speed", 1.1, 0, "implausible"),
        ("generator_speed", 0.2, 0, "implausible"),
        ("azimuth", -1, 0, "implausible"),
        ("tower_acceleration", 1, 2, "implausible"),
        ("out_of_plane_moment_2", 1, 5e6, "implausible"),
        ("generator_torque", 0.001, 0, "disagrees with the in-plane moments"),
    ],
)
def test_a_wrong_sensor_is_named(noisy, sensor, factor, offset, fault):
    column = noisy[:, STANDARD_SENSORS.index(sensor)]
    column[ONSET:] = factor * column[ONSET:] + offset
    delay, cause = first_fault(noisy)
    assert (0 <= delay < 15, cause) == (True, f"{sensor} sensor {fault}")


@pytest.mark.parametrize(
    "name", ["fault_grid_loss_12_s11", "fault_gust_train_12", "eog_grid_loss_25_top", "normal_9_s11"]
)
def test_openfast_has_no_faulty_sensor(shared, name):
    log = read_log(shared / "openfast" / "measured" / f"{name}.csv")
    assert first_fault(logged_readings(log)[: 700 if name.startswith("eog") else 4000]) is None
