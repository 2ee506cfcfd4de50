import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import welch

import safety
from polymodels.logs import read_log
from polymodels.turbine.closed_loop import TIME_STEP, Fault, measured_signals, normal_log, run_closed_loop
from polymodels.turbine.controller import design_controller
from polymodels.turbine.integration import runge_kutta_step, tables_of
from polymodels.turbine.model import MEASURED, OUTPUTS, SPEED, TableModel
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.wind import window_share
from safety.supervisor import Timing
from safety.supervisor.trials.protection import follow


@pytest.fixture(scope="module")
def model():
    return TableModel(load_turbine())


def test_gains_are_near_the_published_baseline(model):
    controller = design_controller(model)
    for pitch in np.radians([10, 15, 20]):
        ours = np.array([controller.proportional, controller.integral]) / (1 + pitch / controller.doubling_pitch)
        published = 97 * np.array([0.01882681, 0.008068634]) / (1 + pitch / 0.1099965)
        assert ours == pytest.approx(published, rel=0.2)


@pytest.mark.parametrize("wind", [7, 10.3, 14, 24])
def test_settles_at_the_steady_state_after_a_step_in_wind(model, wind):
    run = run_closed_loop(model, np.r_[np.full(7000, wind - 1.0), np.full(15000, float(wind))])
    x, pitch, torque = model.steady_state(wind)
    assert run.states[-1, SPEED] == pytest.approx(x[SPEED], rel=0.03)
    assert run.pitch[-1] == pytest.approx(pitch, abs=1e-3)
    assert run.torque[-1] == pytest.approx(torque, rel=0.04)
    assert np.abs(np.diff(run.pitch)).max() <= model.turbine.pitch.rate * TIME_STEP + 1e-12


def test_a_fault_follows_an_independent_integration(model):
    run = run_closed_loop(model, np.full(301, 20.0), Fault(1.0, math.radians(4), math.inf))

    def rate(t, x):
        return model.running.derivative(x, run.pitch[100] - math.radians(4) * t, 20.0)

    reference = solve_ivp(rate, (0, 2), run.states[100], rtol=1e-6, atol=1e-9).y[:, -1]
    assert run.states[-1] == pytest.approx(reference, rel=2e-3, abs=1e-4)
    signals = measured_signals(model, run.states, run.pitch)
    assert np.column_stack([signals[name] for name in OUTPUTS]) == pytest.approx(
        model.output(run.states, run.pitch), abs=1e-3
    )


@pytest.mark.parametrize("wind", [8, 12, 16, 20, 24])
def test_normal_operation_resembles_openfast(model, shared, wind):
    ours, theirs = normal_log(model, wind), read_log(shared / "openfast" / f"normal_{wind}_s1.csv")
    for name in OUTPUTS:
        assert abs(ours[name].mean() - theirs[name].mean()) < 0.4 * theirs[name].std(), name
    for name in (*MEASURED, "wind"):
        # Up to rated wind this controller and this wind stir the structure less than OpenFAST's: see the next test.
        calm = wind <= 12 and name in ("tower_rate", "flap_rate")
        assert (0.44 if calm else 1 / 1.8) < ours[name].std() / theirs[name].std() < 1.8, name
    (frequency, our_power), (_, their_power) = (welch(log["wind"], 20, nperseg=2048) for log in (ours, theirs))
    for low, high in [(0.02, 0.1), (0.1, 0.3), (0.3, 0.8), (0.8, 2)]:
        band = (low <= frequency) & (frequency < high)
        assert 0.5 < our_power[band].sum() / their_power[band].sum() < 2, (low, high)
    assert window_share([ours], model.turbine, wind) > 0.9


@pytest.mark.parametrize("wind", [8, 12, 20])
def test_in_openfasts_wind_pitch_and_torque_the_running_model_moves_as_openfast_does(model, shared, wind):
    log, step = read_log(shared / "openfast" / f"normal_{wind}_s1.csv"), 0.025
    time = np.arange(log.time[0], log.time[-1], step)
    logged = {name: np.interp(time, log.time, log[name]) for name in (*MEASURED, "pitch", "wind", "generator_torque")}
    theirs, torque = model.state_from(logged), model.turbine.drivetrain.gear_ratio * logged["generator_torque"]
    ours, tables, scratch = theirs.copy(), tables_of(model.running), np.empty((3, 9))
    for k in range(1, len(time)):
        ours[k] = ours[k - 1]
        runge_kutta_step(tables, ours[k], step, (logged["pitch"][k],) * 4, (logged["wind"][k],) * 4, torque[k], scratch)
    ours, theirs = (states[:, SPEED + 1 : SPEED + 5] for states in (ours, theirs))  # tower, flap and their rates
    assert (np.abs(ours.std(axis=0) / theirs.std(axis=0) - 1) < 0.42).all()
    assert ((ours - theirs).std(axis=0) < 0.7 * theirs.std(axis=0)).all()


def test_the_supervisor_protects_where_an_overspeed_trip_does_not(turbine_certificate, featherline, tmp_path):
    (tmp_path / "certificate.json").write_text(json.dumps(turbine_certificate))
    status, text, _ = featherline("closed-loop", tmp_path / "certificate.json", "-o", tmp_path)
    assert status == 0
    assert "wind outside the assumptions" in text
    assert (tmp_path / "closed-loop.png").read_bytes().startswith(b"\x89PNG")
    outcomes = json.loads((tmp_path / "closed-loop.json").read_text())["outcomes"]
    found = {(each["situation"], each["protection"]): each for each in outcomes}
    assert len(found) == 15
    assert all(max(each["peaks"].values()) < 1 for each in outcomes if each["protection"] == "supervisor")
    assert found["normal operation", "supervisor"]["trip_time"] is None
    assert found["gust train", "overspeed"]["broken"] == ["tower"]
    assert found["gust train", "supervisor"]["wind_assumptions_held"] is False
    for situation in ("pitch runaway", "runaway and generator loss"):
        assert "rotor_speed" in found[situation, "none"]["broken"]
        assert found[situation, "supervisor"]["trip_time"] > 30
        assert found[situation, "supervisor"]["wind_assumptions_held"]

    status, _, message = featherline("closed-loop", tmp_path / "certificate.json", "--wind", 34)
    assert status == 2
    assert "not inside the certificate's bands" in message


@pytest.mark.parametrize("bad", [{"seed": -1}, {"overspeed": 0.9}, {"overspeed": math.nan}, {"timing": Timing(1e-6)}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(safety.InputError, match=r"^--"):
        safety.closed_loop("never-read.json", **bad)


def test_an_allowance_breaks_no_limit_but_a_single_blade_does(model):
    run = run_closed_loop(model, np.full(200, 12.0))
    flap = model.output(run.states, run.pitch)[:, OUTPUTS.index("flap")].max()
    changes = {"allowance": {"tower": 1.1, "blade_flap": 2.0}, "limits": {"blade_flap": flap + 1.9}}
    trace, _ = follow(TableModel(override(model.turbine, changes)), run, 2.0, None)
    assert trace.bounds["tower"] == pytest.approx(trace.peaks["tower"] + 1.1 / 1.2)
    assert (trace.bounds["tower"] > 1, trace.peaks["flap"] < 1, trace.broken) == (True, True, ["flap"])
