import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.logs import read_log
from polymodels.turbine.estimator.bound import error_bound, settings_of, share_of_bound, worst_share
from polymodels.turbine.estimator.build import estimator_tables
from polymodels.turbine.estimator.enclosing import enclosing
from polymodels.turbine.estimator.records import record_of_log
from polymodels.turbine.estimator.sizing import errors_of, estimator_from_logs, with_error_bound
from polymodels.turbine.estimator_settings import ESTIMATED, dump_estimator
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import dump_turbine, load_turbine, override


@pytest.fixture(scope="module")
def turbine():
    return load_turbine()


def test_the_built_in_bound_is_for_the_built_in_model(turbine):
    """If this fails after a refit, run benchmarks/build_estimator.py."""
    assert turbine.estimator.model_fingerprint and with_error_bound(turbine) is turbine
    for center in np.arange(4, 32.1, 0.5):
        ellipsoids = error_bound(turbine, center - 1.25, center + 1.25)
        assert ESTIMATED in [each.variables for each in ellipsoids]
    assert error_bound(turbine, 8.75, 11.25) == turbine.estimator.errors[1].ellipsoids
    assert error_bound(turbine, 5, 25) == turbine.estimator.errors[-1].ellipsoids


def test_it_follows_changes_to_the_shutdown_but_not_to_the_rotor(turbine):
    changes = {"limits": {"tower": 1.0}, "pitch": {"rate_deg_per_s": 5.0}, "aerodynamics": {"lag_s": 0.3}}
    assert settings_of(override(turbine, changes)) == turbine.estimator
    softer = override(turbine, {"tower": {"stiffness": 1.5e6}})
    assert settings_of(softer).corrections is None
    with pytest.raises(InputError, match="another model"):
        error_bound(softer, 10, 12)
    assert error_bound(override(softer, {"estimator": {"model_fingerprint": ""}}), 10, 12)
    with pytest.raises(InputError, match="is missing"):
        error_bound(override(turbine, {"estimator": None}), 10, 12)


def test_the_table_survives_a_file(turbine, tmp_path):
    for text in (dump_turbine(turbine), 'extends = "nrel5mw"\n' + dump_estimator(turbine.estimator)):
        (tmp_path / "t.toml").write_text(text)
        assert settings_of(load_turbine(tmp_path / "t.toml")) == turbine.estimator
    assert "estimator" not in override(turbine, {"estimator": None}).model_dump()


def test_a_whole_table_inherits_no_calibration(turbine, tmp_path):
    plain = turbine.estimator.model_copy(update={"corrections": None})
    (tmp_path / "t.toml").write_text('extends = "nrel5mw"\n' + dump_estimator(plain))
    assert load_turbine(tmp_path / "t.toml").estimator == plain


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"factor": [[1.0, 0.5], [0.0, 1.0]]}, "lower triangular"),
        ({"factor": [[1.0, 0.0], [0.0, 0.0]]}, "positive diagonal"),
        ({"factor": [[1.0], [0.0]]}, "square"),
        ({"center": [0.0]}, "center needs one entry"),
        ({"variables": ["tower", "tower"]}, "different ones"),
        ({}, "must have all the variables"),
    ],
)
def test_a_bad_ellipsoid_is_named(turbine, change, message):
    ellipsoid = {"variables": ["tower", "pitch"], "center": [0.0, 0.0], "factor": [[1.0, 0.0], [0.0, 1.0]]} | change
    with pytest.raises(InputError, match=rf"estimator\.errors\.0.*{message}"):
        override(turbine, {"estimator": {"errors": [{"low": 0.0, "high": 40.0, "ellipsoids": [ellipsoid]}]}})


def test_the_ellipse_around_a_square_is_the_least_for_its_costs():
    """Least c1^2 a^2 + c2^2 b^2 with 1/a^2 + 1/b^2 = 1 has a^2 = 1 + c2 / c1 and b^2 = 1 + c1 / c2."""
    errors = np.zeros((4, len(ESTIMATED)))
    errors[:, :2] = [(4, -1), (4, -3), (2, -1), (2, -3)]
    ellipse = enclosing(errors, {"speed": 1.0, "tower": 0.25}, margin=1.1)
    assert ellipse.center == pytest.approx((3, -2))
    assert np.diag(ellipse.factor) == pytest.approx(1.1 * np.sqrt([1.25, 5]), rel=1e-3)


def test_every_sample_is_inside_and_one_touches():
    rng = np.random.default_rng(0)
    errors = rng.standard_t(4, (20_000, 11)) @ rng.normal(size=(11, 11)) * np.logspace(-4, 1, 11)
    ellipsoid = enclosing(errors, dict.fromkeys(ESTIMATED, 0.1) | {"filtered_wind": 1.0}, margin=1.05)
    assert share_of_bound(ellipsoid, errors).max() == pytest.approx(1 / 1.05, abs=0.02)


def share_outside(model, settings, log):
    errors = errors_of(estimator_tables(model, settings), [record_of_log(model, log, "unseen")])
    return (worst_share(settings.errors, *errors) > 1).mean()


@pytest.mark.slow
def test_a_bound_from_logs_holds_an_unseen_one_and_beats_simulation(turbine, shared):
    folder, bare = shared / "openfast", override(turbine, {"estimator": None})
    logs = [read_log(folder / "measured" / f"normal_{wind}_s11.csv") for wind in (16, 20, 24, 22)]
    model, simulated = TableModel(bare), with_error_bound(bare).estimator
    fitted, refusals = estimator_from_logs(model, [*logs[:3], read_log(folder / "normal_8_s1.csv")])
    assert "SIMULATION ALONE" in simulated.evidence and simulated.corrections is None
    assert "3 logs" in fitted.evidence and "too short at 0 to 9.5" in fitted.evidence
    assert len(refusals) == 1 and "RootMyc1" in refusals[0]
    assert share_outside(model, fitted, logs[3]) < 0.005
    assert share_outside(model, simulated, logs[3]) < 0.005
    wind_extent = [np.linalg.norm(each.errors[-2].ellipsoids[0].factor[-1]) for each in (fitted, simulated)]
    assert wind_extent[0] < wind_extent[1]
