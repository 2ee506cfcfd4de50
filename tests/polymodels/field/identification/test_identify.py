import json

import numpy as np
import pytest
from scipy.signal import lfilter

from polymodels.errors import InputError
from polymodels.field.identification.effective_wind import effective_wind
from polymodels.field.identification.model import identify
from polymodels.field.identification.modes import Mode
from polymodels.field.identification.signals import LogSignals
from polymodels.field.identification.torque_balance import power_coefficient
from polymodels.field.identification.turbine_update import update_turbine
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import load_turbine, override

STEP, FREQUENCY, DAMPING = 0.1, 1.0, 0.05
POLE = np.exp(2 * np.pi * FREQUENCY * STEP * (-DAMPING + 1j * np.sqrt(1 - DAMPING**2)))
PLANT = np.poly([POLE, POLE.conjugate()])


def closed_loop(seed, samples=4000):
    """The resonator under feedback, with more noise than reference."""
    reference, noise = np.random.default_rng(seed).normal(size=(2, samples))
    u, y = np.zeros((2, samples))
    for n in range(2, samples):
        y[n] = -PLANT[1] * y[n - 1] - PLANT[2] * y[n - 2] + u[n - 1] + noise[n] + 0.6 * noise[n - 1]
        u[n] = 0.7 * reference[n] - 0.15 * y[n] + 0.2 * y[n - 1]
    return u, y


def open_loop_moesp(u, y, window=15):
    """Past-output MOESP, which takes future inputs to be independent of the noise."""
    us, ys = (np.lib.stride_tricks.sliding_window_view(each, 2 * window).T for each in (u, y))
    lower = np.linalg.qr(np.r_[us[window:], us[:window], ys[:window], ys[window:]].T, mode="r").T
    basis = np.linalg.svd(lower[3 * window :, window : 3 * window])[0][:, :2]
    pole = np.log(np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:])[0]).astype(complex))[0]
    return abs(pole) / (2 * np.pi * STEP), -pole.real / abs(pole)


def write(path, **columns):
    np.savetxt(path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments="")
    return path


def test_poles_are_unbiased_where_open_loop_moesp_is_not():
    runs = [closed_loop(seed) for seed in range(8)]
    modes = [identify({"u": u}, {"y": y}, STEP).modes for u, y in runs]
    assert [len(each) for each in modes] == [1] * len(runs)
    ours = np.array([(mode.frequency, mode.damping) for (mode,) in modes]) - (FREQUENCY, DAMPING)
    theirs = np.array([open_loop_moesp(u, y) for u, y in runs]) - (FREQUENCY, DAMPING)
    print(ours.mean(axis=0), ours.std(axis=0), theirs.mean(axis=0), [m.frequency_std for (m,) in modes])
    assert np.abs(ours.mean(axis=0)).max() < 0.01
    assert np.abs(theirs.mean(axis=0)).max() > 0.03
    assert 0.4 < np.mean([mode.frequency_std for (mode,) in modes]) / ours[:, 0].std() < 2.5


def test_noise_has_no_modes():
    u, y = np.random.default_rng(0).normal(size=(2, 6000))
    found = identify({"u": u}, {"y": y}, STEP)
    assert found.modes == []
    assert found.fit["y"] < 5


def test_model_is_in_the_channels_units():
    u, noise = np.random.default_rng(0).normal(size=(2, 1500))
    found = identify({"u": 5 + 1e3 * u}, {"y": lfilter([0, 1], PLANT, u) + 0.01 * noise}, STEP)
    z = np.exp(2j * np.pi * 0.5 * STEP)
    assert found.model.response(0.5)[0, 0] == pytest.approx(1e-3 * z / np.polyval(PLANT, z), rel=0.01)


def test_slicot_example(shared, tmp_path, featherline):
    u, y = np.loadtxt(shared / "field/sysid/IB01BD.dat", skiprows=3).reshape(2, -1)
    log = write(tmp_path / "log.csv", u=u, y=y)
    status, out, _ = featherline(
        "field", "identify", log, "--inputs=u", "--outputs=y", "--step=1", "--json", "-o", tmp_path
    )
    report = json.loads(out)
    print(report["fit"], report["order"])
    assert status == 0
    assert report["fit"]["y"] >= 80
    assert report["order"] in (3, 4)


@pytest.mark.parametrize(
    ("wind", "inputs", "outputs"),
    [
        (8, "wind,pitch", "tower,rotor_speed"),
        (12, "RtVAvgxh", "TTDspFA"),
        (16, "Wind1VelX", "RotSpeed"),
        (18, "Wind1VelX", "QD_TFA1"),
        (20, "RtVAvgxh,BldPitch1,GenTq", "RotSpeed,TTDspFA"),
        (22, "GenTq", "NcIMUTAxs"),
        (24, "Wind1VelX,BldPitch1", "GenSpeed,TwrBsMyt"),
    ],
)
def test_tower_mode_of_openfast(shared, wind, inputs, outputs):
    log, inputs, outputs = LogSignals(shared / f"openfast/normal_{wind}_s1.csv"), inputs.split(","), outputs.split(",")
    signals = [{name: log[name] for name in names} for names in (inputs, outputs)]
    found = identify(*signals, log.step, support=log.support(inputs + outputs))
    assert found.modes[0].frequency == pytest.approx(0.32, rel=0.05)


def test_effective_wind_only_where_there_is_one():
    rng = np.random.default_rng(1)
    winds = dict(zip("abcd", 10 + lfilter([1], [1, -0.7], rng.normal(size=(4, 1500))), strict=True))
    noise = 0.05 * rng.normal(size=1500)

    def combined(response):
        return effective_wind(identify(winds, {"y": response[200:] + noise[200:]}, STEP), "abcd")

    whole, winds = {name: each - 10 for name, each in winds.items()}, {n: each[200:] for n, each in winds.items()}
    single = combined(lfilter([0, 1], PLANT, 0.5 * whole["a"] + 0.3 * whole["b"] + 0.2 * whole["c"]))
    assert list(single.weights.values()) == pytest.approx([0.5, 0.3, 0.2, 0], abs=0.01)
    mixed = combined(lfilter([0, 1], PLANT, whole["a"]) + lfilter([0, 1], [1, -0.95], whole["b"]))
    assert mixed.weights is None
    assert "frequency" in mixed.reason


@pytest.mark.parametrize("wind", [8, 12, 20])
def test_torque_balance_matches_openfast(shared, wind):
    log = LogSignals(shared / f"openfast/normal_{wind}_s1.csv")
    speed, free = log.si("rotor_speed"), log.si("wind")
    found = power_coefficient(load_turbine(), log.step, speed, log.si("generator_torque"), free)
    torque = log["RtFldMxh"]
    true = np.array([torque[start : start + found.samples].mean() for start in found.starts])
    error = np.sqrt(np.mean((found.aerodynamic_torque / true - 1) ** 2))
    expected = np.mean(torque * speed) / (1.225 / 2 * np.pi * 63**2 * np.mean(free**3))
    print(error, found.mean, expected)
    assert error < 0.03
    assert found.mean == pytest.approx(expected, rel=0.02)


def test_updated_file_has_the_identified_frequencies(shared, tmp_path, featherline):
    log = shared / "openfast/normal_16_s1.csv"
    options = ["--inputs=wind,pitch", "--outputs=tower,torsion", "--update=nrel5mw", "--power-coefficient=nrel5mw"]
    (tmp_path / "turbine.toml").write_text("edited by hand")
    report = json.loads(featherline("field", "identify", log, *options, "--json", "-o", tmp_path)[1])
    assert (tmp_path / "earlier/1/turbine.toml").read_text() == "edited by hand"
    changes, turbine = report["update"]["changes"], load_turbine(tmp_path / "turbine.toml")
    assert [change["key"] for change in changes] == ["tower.stiffness", "drivetrain.stiffness"]
    frequencies = np.abs(np.linalg.eigvals(TableModel(turbine).linear[21])) / (2 * np.pi)
    for change in changes:
        assert np.abs(frequencies / change["mode"] - 1).min() < 1e-3
    assert turbine.tower.damping == load_turbine().tower.damping
    assert (tmp_path / "turbine.toml").read_text().count("# +- ") == 2


def test_on_a_rigid_shaft_the_blades_edges_take_the_drivetrains_mode():
    def frequencies(turbine):
        return np.abs(np.linalg.eigvals(TableModel(turbine).linear[21])) / (2 * np.pi)

    rigid = override(load_turbine(), {"drivetrain": {"rigid": True, "stiffness": 1e9}, "limits": {"shaft_torque": 9e6}})
    assert np.abs(frequencies(rigid) / 2.1 - 1).min() > 0.02
    update = update_turbine(rigid, [Mode(2.1, 0.01, 0.001, 0.001, "x")], {"tower": [], "drivetrain": ["x"]})
    assert [change.key for change in update.changes] == ["edge_mode.stiffness"]
    assert update.turbine.drivetrain == rigid.drivetrain and np.abs(frequencies(update.turbine) / 2.1 - 1).min() < 1e-3


def test_only_a_parked_rotor_gives_the_towers_damping():
    sensors, modes = {"tower": ["x"], "drivetrain": []}, [Mode(0.3, 0.01, 0.001, 0.001, "x")]
    tower = update_turbine(load_turbine(), modes, sensors, parked=True).turbine.tower
    assert tower.damping / (2 * np.sqrt(tower.stiffness * tower.mass)) == pytest.approx(0.01)
    with pytest.raises(InputError, match="nothing to update"):
        update_turbine(load_turbine(), [Mode(0.3, 0.01, 0.001, 0.001, "other")], sensors)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--inputs=u --outputs=holed --to=50", "line 102 (time 10 s): holed is empty"),
        ("--inputs=u --outputs=y", "gap in time from 59.9 s to 65 s"),
        ("--inputs=u --outputs=flat --to=50", "flat is constant"),
        ("--inputs=flat --outputs=y --to=50", "every input is constant (flat)"),
        ("--inputs=u --outputs=U --to=50", "the same channel"),
        ("--inputs=u --outputs=z --to=50", "no channel 'z'"),
        ("--inputs=u --outputs=y --to=5", "at least 200"),
        ("--inputs=u --outputs=y --to=50 --order=99", "order 99"),
    ],
)
def test_bad_logs_are_named(tmp_path, featherline, options, message):
    (u, y), n = closed_loop(0, 700), np.arange(700)
    time = STEP * n + 5 * (n >= 600)
    log = write(tmp_path / "log.csv", Time=time, u=u, y=y, holed=np.where(n == 100, np.nan, y), flat=0 * y)
    status, _, error = featherline("field", "identify", log, *options.split(), "-o", tmp_path)
    assert status == 2
    assert message in error
