import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.turbine.controller import drivetrain_frequency
from polymodels.turbine.model import EDGE_RATE, FLAP_RATE, GAUGE_SPEED_UP, OUTPUTS, TOWER_RATE, TableModel
from polymodels.turbine.parameters import dump_turbine, load_turbine, override
from polymodels.turbine.simulate import shutdown, steps_to_feather

RIGID = {"drivetrain": {"rigid": True, "stiffness": 1e9}, "limits": {"shaft_torque": 9e6}}
TORSION = OUTPUTS.index("torsion")


@pytest.fixture(scope="module")
def model():
    return TableModel(override(load_turbine(), RIGID))


def test_the_file_limits_torque_in_place_of_torsion(model, tmp_path):
    text = dump_turbine(model.turbine)
    assert "shaft_torque = 9" in text and "\ntorsion =" not in text
    (tmp_path / "t.toml").write_text(text)
    assert load_turbine(tmp_path / "t.toml").limits.torsion == 0.009
    assert override(model.turbine, {"drivetrain": {"stiffness": 1e10}}).limits.torsion == 0.0009


@pytest.mark.parametrize(
    "change",
    [
        {"drivetrain": RIGID["drivetrain"]},
        {"limits": RIGID["limits"]},
        RIGID | {"limits": {"shaft_torque": 9e6, "torsion": 0.01}},
        RIGID | {"limits": {"shaft_torque": "much"}},
    ],
)
def test_the_limit_must_suit_the_shaft(change):
    with pytest.raises(InputError, match=r"limits\.shaft_torque"):
        override(load_turbine(), change)


def test_it_is_the_limit_of_a_stiff_shaft(model):
    stiff = TableModel(override(load_turbine(), {"drivetrain": {"stiffness": 1e14}}))
    assert drivetrain_frequency(model) == pytest.approx(drivetrain_frequency(stiff), rel=1e-3)
    (x, pitch, torque), other = model.steady_state(18), stiff.steady_state(18)[0]
    assert model.output(x, pitch)[:TORSION] == pytest.approx(stiff.output(other, pitch)[:TORSION], abs=1e-3)
    assert 1e9 * model.output(x, pitch)[TORSION] == pytest.approx(torque)


@pytest.mark.parametrize("pitch_deg", [5, 15, 40])
def test_a_sudden_load_reaches_the_edges_as_the_three_masses_say(model, pitch_deg):
    """A flapwise load that has not yet bent the blades accelerates hub, flap and edge by the inverse mass matrix."""
    turbine = override(model.turbine, {"rotor": {"reference_pitch_deg": pitch_deg}})
    tables = turbine.coefficients
    zero = np.zeros_like(tables.flap).tolist()
    unloaded = TableModel(
        override(turbine, {"coefficients": dict.fromkeys(("thrust", "torque", "flap", "edge"), zero)})
    )
    loaded = TableModel(override(unloaded.turbine, {"coefficients": {"flap": tables.flap}}))
    at = (turbine.control.rated_speed, 20.0, np.radians(pitch_deg))
    acceleration = loaded.gain @ (loaded.loads_at(*at) - unloaded.loads_at(*at))

    flap, edge, angle = turbine.flap_mode, turbine.edge_mode, np.radians(pitch_deg + turbine.rotor.twist_deg)
    force = flap.mass * acceleration[FLAP_RATE] + flap.translation_mass * np.cos(angle) * acceleration[TOWER_RATE]
    a, b = flap.rotation_moment * np.sin(angle), -edge.rotation_moment * np.cos(angle)
    exact = np.linalg.solve([[loaded.inertia, a, b], [a, flap.mass, 0], [b, 0, edge.mass]], [0, force, 0])
    # The model leaves the flap out of the edge mode's mass, which matters more as the pitch grows.
    assert acceleration[EDGE_RATE] == pytest.approx(exact[2], rel=0.2 if pitch_deg < 20 else 0.6)


def test_in_a_shutdown_the_shaft_torque_accelerates_the_generator(model):
    x, pitch, _ = model.steady_state(18)
    dt, drivetrain = 0.002, model.turbine.drivetrain
    run = shutdown(model, x, pitch, np.full(steps_to_feather(model, pitch, dt) + 1, 18.0), dt, keep_states=True)
    outputs = model.output(run.states[0], run.pitch[0])
    needed = drivetrain.generator_inertia * drivetrain.gear_ratio**2 * np.gradient(outputs[:, 0], dt)
    lag = round(1 / (GAUGE_SPEED_UP * drivetrain_frequency(model)) / dt)
    settled = round(0.3 / dt)
    shown, needed = 1e9 * outputs[settled + lag :, TORSION], needed[settled:-lag]
    assert np.abs(shown - needed).max() < 0.04 * np.abs(needed).max()
    assert 1 <= np.abs(shown).max() / np.abs(needed).max() < 1.03
