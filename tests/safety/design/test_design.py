"""`design-shutdown` through the command line, and the wind assumptions of a longer stop against OpenFAST's wind."""

import json

import numpy as np
import pytest

from polymodels.logs import read_log
from polymodels.turbine.model import TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.wind import Windows, admitted
from polymodels.turbine.worst_case import boundary_trials
from safety.design.schedule import with_schedule
from safety.jobs.design import _allowance_notes


@pytest.mark.slow
def test_a_design_keeps_to_its_settings_and_leaves_more_room(featherline, tmp_path):
    settings = ("--wind", 20, "--longest-time", 18, "--jobs", 1)
    status, out, _ = featherline("design-shutdown", *settings, "-o", tmp_path, "--json")
    report = json.loads(out)
    before, after, (band,) = load_turbine(), load_turbine(report["turbine"]), report["bands"]
    assert status == 0 and (tmp_path / "design.png").stat().st_size > 10_000
    assert after.pitch.rate_tolerance == 0.1 and np.degrees(after.pitch.fastest) <= 8
    assert report["settings"] == {"top_rate_deg_per_s": 8, "longest_time": 18, "tolerance": 0.1}
    assert any(before.allowance.evidence in note for note in report["notes"])
    assert after.pitch.longest_duration(np.radians(-1)) <= 18
    assert after.operating_pitch_rate == pytest.approx(before.operating_pitch_rate) and after.limits == before.limits
    assert band["after"]["radius_upper"] > 1.25 * band["before"]["radius_upper"]
    model = TableModel(after)
    trials = (after, model, normal_operation(after, model, 20), after.wind.at(20), 1.2 * band["before"]["radius_upper"])
    assert boundary_trials(*trials, count=500, seed=0).max() < 1


@pytest.mark.slow
def test_where_no_schedule_will_do_the_limit_and_the_band_are_named(featherline, tmp_path):
    # Less its allowance, this is just above the 0.37 m of normal operation.
    (tmp_path / "t.toml").write_text('extends = "nrel5mw"\n[limits]\ntower = 0.53')
    (tmp_path / "designed_turbine.toml").write_text("an earlier design")
    status, out, _ = featherline("design-shutdown", tmp_path / "t.toml", "--wind", 20, "--jobs", 1, "-o", tmp_path)
    assert status == 1 and "at 20 m/s the tower limit is broken" in out
    assert not (tmp_path / "designed_turbine.toml").exists()
    assert (tmp_path / "earlier/1/designed_turbine.toml").read_text() == "an earlier design"


@pytest.mark.parametrize(
    ("option", "value"),
    [("--tolerance", 1), ("--tolerance", -0.1), ("--top-rate", 0), ("--top-rate", 200), ("--longest-time", 5)],
)
def test_a_bad_setting_is_named(featherline, tmp_path, option, value):
    status, _, message = featherline("design-shutdown", option, value, "-o", tmp_path / "out")
    assert status == 2 and option in message and not (tmp_path / "out").exists()


@pytest.mark.parametrize("change", ["[pitch]\nfeather_deg = 5", "[control]\nmin_pitch_deg = [60, 60, 60, 60, 60]"])
def test_a_band_in_which_no_shutdown_can_start_is_refused(featherline, tmp_path, change):
    (tmp_path / "t.toml").write_text(f'extends = "nrel5mw"\n{change}')
    status, _, message = featherline("design-shutdown", tmp_path / "t.toml", "--wind", 20, "-o", tmp_path / "out")
    assert status == 2 and "at 20 m/s" in message and "control.min_pitch_deg and pitch.feather_deg" in message


def test_new_rates_are_set_beside_the_evidence_of_the_allowance():
    before = load_turbine()
    after = with_schedule(before, [20.0, 90.0], [3.0, 7.0], 0.1)
    (note,) = _allowance_notes(before, after)
    assert "2.7 to 7.7 deg/s" in note and before.allowance.evidence in note
    (note,) = _allowance_notes(override(before, {"allowance": {"tower": 0.2}}), after)
    assert "no evidence" in note
    assert not _allowance_notes(after, with_schedule(before, [90.0], [5.0], 0.1))


@pytest.mark.slow
def test_the_wind_assumptions_hold_as_often_over_a_longer_stop(shared):
    """In runs that neither the table nor its growth was fitted to."""
    logs = list(map(read_log, sorted(shared.glob("openfast/measured/normal_*.csv"))))
    before = load_turbine()
    after = with_schedule(before, [90.0], [5.3], 0.1)

    def share(windows_of, wind):
        windows = [Windows(log, windows_of) for log in logs]
        return np.concatenate([admitted(windows, wind.at(center)) for center in range(6, 29, 2)]).mean()

    assert share(after, before.wind) < share(before, before.wind) - 0.005
    assert share(after, after.wind) >= share(before, before.wind) - 0.0005
    assert with_schedule(before, [90.0], [12.0], 0.1).wind == before.wind
