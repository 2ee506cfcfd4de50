import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.turbine.closed_loop import run_closed_loop
from polymodels.turbine.lags import LARGEST_LAG_DEG, pitch_lag_deg, wake_wind
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import LAGS, PitchRamp, dump_turbine, load_turbine, override

PITCH_DEG = np.arange(-6, 91.0)


def turbine_with(pitch=None, **air):
    return override(load_turbine(), {"aerodynamics": dict.fromkeys(LAGS, 0.0) | air, "pitch": pitch or {}})


@pytest.mark.parametrize("rate", [3.0, 12.0])
def test_a_lag_is_an_offset_of_lag_times_rate(rate):
    lagged = turbine_with({"rate_deg_per_s": rate}, lag_s=0.2, pitch_offset_deg=0.5)
    shifted = turbine_with(pitch_offset_deg=0.5 - 0.2 * rate)
    first, second = (TableModel(each, coarse=True).loads for each in (lagged, shifted))
    assert (np.abs(first - second) <= 1e-9 * np.abs(second).max(axis=(0, 1, 2))).all()


def test_only_the_torque_has_the_further_lag_and_none_is_unbounded():
    turbine = turbine_with(lag_s=0.1, torque_lag_s=0.15)
    assert pitch_lag_deg(turbine, "torque", PITCH_DEG) == pytest.approx(2.0)
    assert pitch_lag_deg(turbine, "thrust", PITCH_DEG) == pytest.approx(0.8)
    assert (pitch_lag_deg(turbine_with({"rate_deg_per_s": 90}, lag_s=2), "flap", PITCH_DEG) == LARGEST_LAG_DEG).all()


def test_the_lag_has_no_step_between_stages():
    turbine = turbine_with({"stage_end_deg": [20, 21, 90], "rate_deg_per_s": [10, 6, 2]}, lag_s=0.1)
    pitch = np.arange(-6, 90, 0.01)
    lag = pitch_lag_deg(turbine, "thrust", pitch)
    assert lag[pitch < 17] == pytest.approx(1.0) and lag[pitch > 24] == pytest.approx(0.2)
    assert np.abs(np.diff(lag)).max() < 0.003


def test_a_late_wake_takes_wind_from_an_unloaded_rotor_and_more_on_a_faster_ramp():
    wind, unloaded = np.array([8.0]), np.zeros((1, 1, len(PITCH_DEG)))
    slow, fast = (turbine_with({"rate_deg_per_s": rate}, wake_lag_s=3) for rate in (0.1, 90))
    assert -0.05 < wake_wind(slow, unloaded, wind, PITCH_DEG).min() < 0
    # A frozen wake keeps the running rotor's induced velocity: 0.16 to 0.25 of the wind for this thrust.
    assert -0.25 * 8 < wake_wind(fast, unloaded, wind, PITCH_DEG).min() < -0.14 * 8


def test_the_shutdowns_rate_leaves_the_running_turbine_alone():
    model = TableModel(override(load_turbine(), {"control": {"pitch_rate_deg_per_s": 8}}), coarse=True)
    ramp = PitchRamp(stage_end_deg=(20.0, 90.0), rate_deg_per_s=(3.0, 12.0))
    _ = model.running  # what is cached must not leak into the variant
    slower, fresh = model.with_ramp(ramp), TableModel(model.turbine.model_copy(update={"pitch": ramp}), coarse=True)
    assert np.array_equal(slower.loads, fresh.loads) and not np.allclose(slower.loads, model.loads)
    assert slower.running.turbine.pitch == ramp
    assert np.array_equal(slower.steady_state(15)[0], model.steady_state(15)[0])
    wind = 15 + np.sin(np.arange(500) / 100)
    assert np.array_equal(run_closed_loop(slower, wind).states, run_closed_loop(model, wind).states)


def test_a_turbine_without_lags_is_stored_without_them_and_has_one_model():
    turbine = turbine_with()
    assert "lag_s" not in dump_turbine(turbine)
    model = TableModel(turbine, coarse=True)
    assert model.running is model and model.with_ramp(PitchRamp(rate_deg_per_s=3.0)).loads is model.loads


def test_the_gains_act_through_the_late_wake_alone():
    gains = {"wake_torque_gain": 0.2, "wake_flap_gain": 0.5}
    plain, idle, late, gained = (
        TableModel(turbine_with(**air), coarse=True).loads
        for air in ({}, gains, {"wake_lag_s": 1.25}, {"wake_lag_s": 1.25, **gains})
    )
    assert np.array_equal(idle, plain)
    assert gained[..., 0] == pytest.approx(1.1 * late[..., 0])  # at 8 deg/s, half of this wake is late
    assert not np.allclose(gained[..., 2], late[..., 2])


@pytest.mark.parametrize("key", LAGS)
def test_a_negative_lag_is_refused_by_its_key(key):
    with pytest.raises(InputError, match=f"aerodynamics.{key}"):
        turbine_with(**{key: -0.1 if key.endswith("_s") else -3.0})
