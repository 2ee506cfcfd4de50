import json

import numpy as np
import pandas as pd
import pytest

from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.operation import normal_operation, recorded_share
from polymodels.turbine.parameters import load_turbine
from safety.jobs.from_logs import data_warnings, read_logs, turbine_from_logs
from safety.results import Result

TURBINE = load_turbine()
MODEL = TableModel(TURBINE)


def site_log(path, seconds=200, gust=0.1):
    """Steady operation at 20 m/s, but for a swaying tower and a rippling wind."""
    state, pitch, _ = MODEL.steady_state(20)
    time = np.arange(0, seconds, 0.05)
    columns = dict(zip(OUTPUTS, MODEL.output(state, pitch), strict=True))
    columns |= {"generator_speed": state[0] * TURBINE.drivetrain.gear_ratio, "pitch": pitch}
    columns |= {"tower": 0.3 + 0.1 * np.sin(2 * time), "wind": 20 + gust * np.sin(5 * time)}
    pd.DataFrame({"time": time, **columns}).to_csv(path, index=False)
    return path


@pytest.fixture
def unproved(monkeypatch):
    """Stands in for the proof, and keeps the turbines that it is given."""
    given = []

    def record(turbine, *_):
        given.append(turbine)
        return Result("unknown", "all-time", "not tried")

    monkeypatch.setattr("safety.jobs.turbine.turbine_envelope", record)
    return given


def test_normal_operation_is_that_of_the_logs(tmp_path):
    turbine = turbine_from_logs(TURBINE, [site_log(tmp_path / "a.csv")], False)
    normal = normal_operation(turbine, MODEL, 20)
    assert (normal.mean[1], normal.covariance[1, 1]) == pytest.approx((0.3, 0.1**2 / 2), rel=0.02)
    assert (turbine.wind, recorded_share(turbine, 20)) == (TURBINE.wind, 1)


def test_rough_wind_is_warned_of_until_it_is_fitted(tmp_path):
    logs = read_logs(site_log(tmp_path / "a.csv", gust=2))
    (warning,) = data_warnings(turbine_from_logs(TURBINE, logs, False), logs, [20])
    assert "0.00% at 20 m/s" in warning
    fitted = turbine_from_logs(TURBINE, logs, True)
    assert data_warnings(fitted, logs, [20]) == []
    assert fitted.wind.at(20).power == pytest.approx(2**2 / 2 * 16 / 17, rel=0.1)  # what the filter leaves of a sine
    assert "25 m/s has 0 s" in data_warnings(fitted, logs, [20, 25])[0]


@pytest.mark.parametrize("form", ["--operation A B FILE", "FILE --operation=A B", "--operation A --operation B FILE"])
def test_the_command_takes_a_list_and_writes_the_turbine(featherline, unproved, tmp_path, form):
    (file := tmp_path / "mine.toml").write_text('extends = "nrel5mw"\nformat = "featherline-turbine"\nname = "mine"\n')
    paths = {"A": site_log(tmp_path / "a.csv", 100), "B": site_log(tmp_path / "b.csv", 100), "FILE": file}
    words = [f"--operation={paths['A']}" if "=" in word else paths.get(word, word) for word in form.split()]
    status, out, _ = featherline("envelope", *words, "--jobs", 1, "-o", tmp_path, "--json")
    assert (status, unproved[0].name) == (3, "mine")
    assert load_turbine(json.loads(out)["files"]["turbine"]) == unproved[0] != load_turbine(file)


@pytest.mark.parametrize(("seconds", "wind", "message"), [(60, 20, "too short"), (200, 12, "12 m/s has 0 s")])
def test_too_little_data_is_bad_input(featherline, unproved, tmp_path, seconds, wind, message):
    log = site_log(tmp_path / "a.csv", seconds)
    status, _, err = featherline("envelope", "--operation", log, "--wind", wind, "-o", tmp_path)
    assert (status, unproved) == (2, []) and message in err


def test_limits_follow_the_rule_and_allow_for_shutdowns(featherline, unproved, tmp_path):
    log = site_log(tmp_path / "a.csv")
    (tmp_path / "proposed_turbine.toml").write_text("edited by hand")
    status, out, _ = featherline("envelope", "--operation", log, "--propose-limits", "-o", tmp_path, "--json")
    report = json.loads(out)
    assert (tmp_path / "earlier/1/proposed_turbine.toml").read_text() == "edited by hand"
    assert (status, unproved) == (0, [])
    assert report["logs_alone"]["tower"] == pytest.approx(2 * 0.4, rel=1e-3)
    assert report["logs_alone"]["rotor_speed"] == pytest.approx(1.5 * TURBINE.control.rated_speed, rel=1e-3)
    assert report["limits"]["lead_lag"] > 2 * report["logs_alone"]["lead_lag"]
    assert load_turbine(report["file"]).limits.model_dump() == report["limits"]
