from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy.signal import welch

from polymodels.errors import InputError
from polymodels.logs import read_log
from polymodels.turbine.fitting.allowance_fit import COLUMNS, compare
from polymodels.turbine.fitting.calibrate import calibrate, extreme_errors, extremes
from polymodels.turbine.model import MEASURED, OUTPUTS, TORSION, TableModel
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.simulate import shutdown, simulate_like, steps_to_feather


@pytest.fixture(scope="module")
def model():
    return TableModel(load_turbine())


def steady_shutdown(model, wind):
    x, pitch, _ = model.steady_state(wind)
    winds = np.full(steps_to_feather(model, pitch) + 1, wind)
    return shutdown(model, x, pitch, winds, keep_states=True)


def write_log(path, model, wind):
    """The model's own shutdown from time zero, as a log."""
    run = steady_shutdown(model, wind)
    states, pitch = run.states[0], run.pitch[0]
    to_measured = np.linalg.inv(model.from_measured)
    rows = np.clip(np.rint(np.degrees(pitch - model.pitch_grid[0])).astype(int), 0, len(to_measured) - 1)
    columns = dict(zip(MEASURED, np.einsum("tij,tj->it", to_measured[rows], states), strict=True))
    columns |= dict(zip(OUTPUTS, model.output(states, pitch).T, strict=True))
    columns |= {"time": 0.02 * np.arange(len(pitch)), "pitch": pitch, "wind": np.full(len(pitch), wind)}
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return read_log(path), run


def test_blocks_are_uncoupled_and_stable(model):
    allowed = np.zeros((9, 9), bool)
    allowed[1:5, 1:5] = allowed[5:7, 5:7] = allowed[7:, 7:] = True
    assert not model.linear[:, ~allowed].any()
    # In the rotor's plane, only the drivetrain mode's stiffness changes with pitch.
    assert (np.argwhere(np.ptp(model.linear[:, 5:, 5:], axis=0)) + 5).tolist() == [[TORSION + 1, TORSION]]
    assert np.argwhere(model.gain).tolist() == [[0, 0], [2, 1], [4, 2], [6, 0], [8, 3]]
    assert np.linalg.eigvals(model.linear[:, 1:, 1:]).real.max() < 0
    assert np.isfinite(model.loads).all()


def test_the_drivetrain_rings_and_the_edge_mode_settles(model):
    torsion, edge = (np.linalg.eigvals(model.linear[0, i : i + 2, i : i + 2])[0] for i in (5, 7))
    assert abs(torsion) / (2 * np.pi) == pytest.approx(1.68, rel=0.03)
    assert -torsion.real / abs(torsion) < 0.05
    assert abs(edge) > abs(torsion)
    assert -edge.real / abs(edge) == pytest.approx(0.5)


def test_flap_damping_passes_through_its_knots_without_kinks(model):
    def damping(on_flap):
        table = {"pitch_deg": [0, 30, 60, 90], "on_flap": on_flap, "on_tower": [0] * 4}
        return TableModel(override(model.turbine, {"flap_damping": table})).linear[6:, 4, 4]

    none, unit, falling = damping([0] * 4), damping([1e3] * 4), damping([4e3, 4e3, 1e3, 1e3])
    curve = (falling - none) / (unit - none)
    assert curve[::30] == pytest.approx([4, 4, 1, 1])
    assert np.diff(curve).max() < 1e-9
    # Straight lines would change slope by 0.1 per degree at the inner knots.
    assert np.abs(np.diff(curve, 2)).max() < 0.03


def test_loads_are_trilinear_and_clamped(model):
    grids = (model.speed_grid, model.wind_grid, model.pitch_grid)
    points = np.random.default_rng(0).uniform([-1, -20, -0.3], [3, 55, 1.8], (500, 3))
    clamped = np.clip(points, [grid[0] for grid in grids], [grid[-1] for grid in grids])
    expected = RegularGridInterpolator(grids, model.loads)(clamped)
    assert model.loads_at(*points.T) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("wind", [3, 8, 11.4, 13, 20, 34])
def test_steady_state_is_at_rest_and_the_shaft_carries_the_torque(model, wind):
    x, pitch, torque = model.steady_state(wind)
    assert model.derivative(x, pitch, wind, torque) == pytest.approx(0, abs=1e-9)
    shaft = model.output(x, pitch)[4] * model.turbine.drivetrain.stiffness
    assert shaft == pytest.approx(torque, rel=1e-6)
    if wind >= 13:
        assert torque * x[0] * 0.944 == pytest.approx(5e6, rel=1e-3)


@pytest.mark.parametrize("wind", [2, 35, float("nan")])
def test_steady_state_refuses_other_winds(model, wind):
    with pytest.raises(InputError, match="from 3 to 34"):
        model.steady_state(wind)


@pytest.mark.parametrize("on_grid", [True, False])
def test_measurements_come_back_as_outputs(model, on_grid):
    """Between the grid's pitches the two maps are interpolated separately, so each only nearly inverts the other."""
    rng = np.random.default_rng(1)
    measured = {name: rng.normal(size=50) for name in MEASURED}
    measured["torsion"] *= 0.01  # radians: twice that of rated torque
    measured["pitch"] = rng.choice(model.pitch_grid, 50) if on_grid else rng.uniform(0, 1.5, 50)
    outputs = model.output(model.state_from(measured), measured["pitch"])
    for name, output in zip(OUTPUTS, outputs.T, strict=True):
        assert output == pytest.approx(measured[name], abs=(1e-9 if on_grid else 1e-3) * measured[name].std())


def test_the_shaft_twists_at_its_modes_rate_times_the_share_of_stiffness_left(model):
    shaft, rng = model.turbine.drivetrain, np.random.default_rng(1)
    measured = {name: rng.normal(size=len(shaft.pitch_deg)) for name in MEASURED}
    x = model.state_from(measured | {"pitch": np.radians(shaft.pitch_deg)})
    twisting = measured["rotor_speed"] - measured["generator_speed"] / 97
    assert x[:, TORSION + 1] * np.square(shaft.frequency_share) == pytest.approx(twisting)


def test_shutdown_agrees_with_an_adaptive_integrator(model):
    x0, pitch0, _ = model.steady_state(18)
    ramp = model.turbine.pitch
    time = 0.02 * np.arange(steps_to_feather(model, pitch0) + 5)
    wind = 18 + 3 * np.sin(2 * time)
    run = shutdown(model, x0, pitch0, wind, keep_states=True)
    end = (ramp.feather - pitch0) / ramp.rate

    def field(t, x):
        return model.derivative(x, pitch0 + ramp.rate * t, np.interp(t, time, wind))

    states = solve_ivp(field, (0, end), x0, rtol=1e-6, atol=1e-9, dense_output=True).sol(time.clip(0, end)).T
    assert (np.abs(run.states[0] - states).max(axis=0) < 5e-3 * np.abs(states).max(axis=0)).all()
    outputs = model.output(states, run.pitch[0])
    assert run.minimum[0] == pytest.approx(outputs.min(axis=0), rel=2e-3)
    assert run.maximum[0] == pytest.approx(outputs.max(axis=0), rel=2e-3)


def test_each_run_of_a_batch_has_its_own_end_and_flag(model):
    x, pitch, _ = model.steady_state(20)
    winds = np.array([[20.0], [60.0], [20.0]]) * np.ones(600)
    runs = shutdown(model, x, [pitch, pitch, np.pi / 2], winds)
    assert runs.left_tables.tolist() == [False, True, False]
    assert runs.minimum[0] == pytest.approx(steady_shutdown(model, 20).minimum[0])
    assert runs.minimum[2] == pytest.approx(model.output(x, np.pi / 2))
    with pytest.raises(ValueError, match="reaching feather takes"):
        shutdown(model, x, pitch, winds[:, :100])


def test_simulate_like_starts_anywhere_in_the_log(model, tmp_path):
    log, run = write_log(tmp_path / "run.csv", model, 20)
    assert simulate_like(model.turbine, log, 0)["tower"][0] == pytest.approx(run.minimum[0, 1], rel=0.01)
    assert simulate_like(model.turbine, log, log.time[-1])["tower"] == pytest.approx((log["tower"][-1],) * 2)
    for at in (-1, 100, float("nan")):
        with pytest.raises(InputError, match="outside the log"):
            simulate_like(model.turbine, log, at)


@pytest.mark.slow
def test_calibration_recovers_a_softer_tower(model, tmp_path):
    stiffness = 0.9 * model.turbine.tower.stiffness
    truth = TableModel(override(model.turbine, {"tower": {"stiffness": stiffness}}))
    log, _ = write_log(tmp_path / "run.csv", truth, 20)
    fitted = calibrate(model.turbine, [log], [0], evaluations=6)
    assert fitted.tower.stiffness == pytest.approx(stiffness, rel=0.02)


@pytest.mark.slow
def test_calibration_takes_logs_at_other_rates_than_the_files(model, tmp_path):
    air = model.turbine.aerodynamics
    truth = override(model.turbine, {"aerodynamics": {"lag_s": 1.5 * air.lag_s}})
    ramps = [{"rate_deg_per_s": 13}, {"stage_end_deg": [30, 90], "rate_deg_per_s": [4, 12]}]
    models = [TableModel(override(truth, {"pitch": ramp})) for ramp in ramps]
    logs = [write_log(tmp_path / f"{n}.csv", each, 20)[0] for n, each in enumerate(models)]
    fitted = calibrate(model.turbine, logs, [0, 0], evaluations=3)
    assert fitted.pitch == model.turbine.pitch
    assert fitted.aerodynamics.lag_s > 1.1 * air.lag_s
    for log in logs:
        assert np.abs(extreme_errors(models[0], log, 0)).max() < 0.02


@pytest.mark.slow
def test_every_shutdown_matches_openfast(model, shared, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    runs = import_module("shutdown_runs").read_runs(shared / "openfast")
    assert len(runs) >= 53 and "shutdown_steady_8" in [run.name for run in runs]
    allowance = np.array([getattr(model.turbine.allowance, key) for key in COLUMNS]).T
    for run in runs:
        simulated, logged = extremes(model, run.log, run.at)
        errors = np.abs(simulated - logged) / np.abs(logged).max(axis=0)
        assert (errors[:, 1:3] < 0.20).all(), run.name
        if "steady" in run.name:
            assert (errors < [0.03, 0.10, 0.15, 0.20, 0.20]).all(), run.name
        assert (compare(model, run.log, run.at).excess < allowance / 1.3).all(), run.name


@pytest.mark.parametrize("wind", [16, 20, 24])
def test_wind_twists_the_shaft_at_resonance_as_in_openfast(model, shared, wind):
    log = read_log(shared / f"openfast/normal_{wind}_s1.csv")
    signals = np.array([log["wind"], log["torsion"]])
    frequencies, power = welch(signals, 1 / np.diff(log.time).mean(), nperseg=256)
    logged = np.sqrt(power[1] / power[0])[(frequencies > 1.4) & (frequencies < 1.9)].max()

    x, pitch, torque = model.steady_state(wind)
    ahead, behind = (model.derivative(x + h * np.eye(9), pitch, wind, torque) for h in (1e-3, -1e-3))
    jacobian = (ahead - behind).T / 2e-3
    per_wind = model.derivative(x, pitch, wind + 0.5, torque) - model.derivative(x, pitch, wind - 0.5, torque)
    s = 2j * np.pi * np.linspace(1.4, 1.9, 101)[:, None, None]
    gain = np.abs(np.linalg.inv(s * np.eye(9) - jacobian)[:, TORSION] @ per_wind).max()
    assert 1 / 1.5 < gain / logged < 1.5
