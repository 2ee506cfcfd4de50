"""The whole supervisor, for the one band at 20 m/s."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import safety
from polymodels.logs import STANDARD_SENSORS, read_log
from polymodels.tables import text as table
from polymodels.turbine.closed_loop import NO_FAULT, Fault, run_closed_loop
from polymodels.turbine.estimator.sensors import logged_readings, sensor_readings, with_noise
from polymodels.turbine.model import TableModel
from safety.checking.matching import turbine_of
from safety.supervisor import Monitor, StandardSupervisor, Supervisor, Timing, load_supervisor
from safety.supervisor.standard.vectors import make_sequence

STEP = 0.05


@pytest.fixture(scope="module")
def model(turbine_certificate):
    return TableModel(turbine_of(turbine_certificate))


@pytest.fixture(scope="module")
def certificate(turbine_certificate, standard_supervisor, tmp_path_factory):
    """As Featherline writes it, so the cache has its supervisor."""
    path = tmp_path_factory.mktemp("standard") / "certificate.json"
    path.write_bytes((json.dumps(turbine_certificate, separators=(",", ":")) + "\n").encode())
    return path


def readings_of(model, seconds, wind=20.0, fault=NO_FAULT):
    run = run_closed_loop(model, np.broadcast_to(wind, round(100 * seconds)).copy(), fault)
    clean = sensor_readings(model, *(each[::5] for each in (run.time, run.states, run.pitch, run.torque, run.wind)))
    return with_noise(clean, STEP, np.random.default_rng(0))


def first_trip(supervisor, readings):
    codes = supervisor.run(readings, STEP).codes
    return (STEP * (codes != 0).argmax(), supervisor.causes[codes[(codes != 0).argmax()]]) if codes.any() else None


def test_switched_on_in_production_it_arms_as_soon_as_it_has_settled(standard_supervisor, model):
    history = standard_supervisor.run(readings_of(model, 30), STEP)
    assert not history.codes.any()
    assert STEP * history.armed.argmax() == pytest.approx(10, abs=0.06)
    assert history.armed[history.armed.argmax() :].all()
    assert history.estimates[-1, standard_supervisor.estimates.index("filtered_wind")] == pytest.approx(20, abs=0.3)


def test_production_that_is_never_accepted_trips_once_settled(standard_supervisor, model):
    time, cause = first_trip(standard_supervisor, readings_of(model, 30, wind=14.0))
    assert (time, cause) == (pytest.approx(10, abs=0.06), "wind out of every band while not armed")


def test_a_runaway_while_settling_meets_the_overspeed_trip(standard_supervisor, model):
    readings = readings_of(model, 6, fault=Fault(1.0, math.radians(8)))
    time, cause = first_trip(standard_supervisor, readings)
    assert cause == "overspeed while not armed"
    assert readings[round(time / STEP), 1] == pytest.approx(1.2 * model.turbine.control.rated_speed, rel=0.02)


def test_after_idling_it_waits_for_a_start_up_but_not_for_ever(standard_supervisor, model):
    readings = readings_of(model, 150, wind=np.interp(np.arange(15000), [3000, 9000], [3, 10]))
    control, ratio = model.turbine.control, model.turbine.drivetrain.gear_ratio
    slow = readings[:, 1] < 0.8 * control.min_speed + 0.2 * control.rated_speed
    last_idle = STEP * np.flatnonzero(slow & (ratio * readings[:, 3] < 0.15 * control.rated_torque))[-1]
    assert last_idle > 30
    assert first_trip(standard_supervisor, readings)[0] == pytest.approx(last_idle + 45, abs=0.11)


def test_only_a_lull_that_idles_the_turbine_disarms(standard_supervisor, model):
    """A permit with no tests accepts every wind in its band."""

    def in_band(low):
        tables = {"permit_low": [low], "lull_wind": low, "permit_band_tests": [0, 0], "permit_reach": [0.0]}
        tables |= {"permit_band_knots": [0, 2], "permit_knot": [-1.0, 1.0], "permit_scale": [0.0] * 10}
        return replace(standard_supervisor, tables=standard_supervisor.tables | tables)

    readings = readings_of(model, 400, wind=np.interp(np.arange(40000), [3000, 20000, 25000, 35000], [7, 3, 3, 6]))
    history = in_band(3.4).run(readings, STEP)
    assert not history.codes.any()
    assert history.armed[[400, 4500, -1]].tolist() == [True, False, True]
    assert first_trip(in_band(6.0), readings)[1] == "wind out of every band"
    gusts = 4 + 3 * np.sin(2 * np.maximum(0.01 * np.arange(4000) - 30, 0))
    assert first_trip(in_band(3.0), readings_of(model, 40, gusts)) == (
        pytest.approx(32.5, abs=1),
        "wind out of every band",
    )


def test_a_reset_does_not_hide_a_fault(standard_supervisor, model):
    monitor, seen = Monitor(standard_supervisor), []
    for row in readings_of(model, 17.5, fault=Fault(15.0, math.radians(4))):
        monitor.reset()
        monitor.step(dict(zip(STANDARD_SENSORS, row, strict=True)), STEP)
        seen += [monitor.status] if monitor.status not in seen[-1:] else []
    assert seen[:3] == ["not armed", "armed", "tripped"]
    assert (seen.count("not armed"), monitor.tripped) == (1, True)


@pytest.mark.parametrize("elapsed", [0.0, -1.0, 0.2, math.nan])
def test_a_bad_time_step_trips_and_latches(standard_supervisor, elapsed):
    monitor, (first, second, third, *_) = Monitor(standard_supervisor), standard_supervisor.production
    assert monitor.step(first, elapsed) == 0
    assert monitor.step(second, elapsed) == monitor.step(third, 0.1) != 0
    assert monitor.cause == "samples missing"
    monitor.reset()
    assert monitor.status == "not armed"


def test_the_test_vectors_meet_every_status_and_agree_with_the_compiled_kernel(standard_supervisor):
    monitor, steps = Monitor(standard_supervisor), make_sequence(standard_supervisor)
    for step in steps:
        if step.release:
            monitor.reset()
        assert monitor.step(step.inputs, step.elapsed) == step.code
        assert monitor.estimate["filtered_wind"] == pytest.approx(step.wind, abs=1e-9)
    assert {step.status for step in steps} == {0, 1, 2}
    causes = {standard_supervisor.causes[step.code] for step in steps}
    assert causes > {"run", "in_plane_moment_1 sensor frozen", "samples missing", "pitch sensor implausible"}


def test_its_json_is_not_taken_for_the_other_kind(standard_supervisor):
    data = json.loads(json.dumps(standard_supervisor.to_json()))
    assert StandardSupervisor.from_json(data) == standard_supervisor
    with pytest.raises(safety.InputError, match="StandardSupervisor"):
        Supervisor.from_json(data)
    assert not {"examples", "locations"} & set(data)  # which version 1's reader looks up


@pytest.mark.parametrize(
    ("timing", "sensors", "option"),
    [
        (Timing(), "real", "--sensors"),
        (Timing(sensor_error={"pitch": 0.1}), "standard", "--sensor-error"),
        (Timing(0.2), "standard", "--sample-time"),
        (Timing.instant(), "standard", "--sample-time"),
    ],
)
def test_settings_that_do_not_suit_are_refused_first(timing, sensors, option):
    with pytest.raises(safety.InputError, match=f"^{option} "):
        load_supervisor("never-read.json", timing, sensors=sensors)


def saved(readings, folder, step=STEP, drop=()):
    frame = pd.DataFrame(readings, pd.Index(step * np.arange(len(readings)), name="time"), STANDARD_SENSORS)
    frame.drop(frame.index[list(drop)]).to_csv(folder / "log.csv")
    return folder / "log.csv"


def test_replay_shows_when_it_was_not_armed(certificate, model, featherline, tmp_path):
    path = saved(readings_of(model, 20), tmp_path)
    status, text, _ = featherline("replay", certificate, path, "--sensors", "standard")
    assert status == 0
    assert "no trip; armed at the end" in text
    assert "not armed from 0 s to 10" in text
    assert "log's spacing of 0.05 s, while the proof's sample time is 0.01 s" in text
    (log,) = safety.replay(certificate, saved(readings_of(model, 5), tmp_path), sensors="standard").logs
    assert (log.status, log.armed_time, log.checked, log.not_armed) == (
        "not armed",
        None,
        0,
        [[0, pytest.approx(4.95)]],
    )


@pytest.mark.parametrize("batch", [3000, 10**6])
def test_replay_trips_on_a_gap_or_nan_whatever_the_block_size(certificate, model, tmp_path, monkeypatch, batch):
    monkeypatch.setattr(table, "BATCH_CHARACTERS", batch)
    readings = readings_of(model, 20)
    (log,) = safety.replay(certificate, saved(readings, tmp_path, drop=[300]), sensors="standard").logs
    assert (log.trip_time, log.trips, log.status) == (pytest.approx(15), 1, "tripped")
    assert log.cause.startswith("samples missing: gap in time")
    assert log.not_armed == [[0, log.armed_time]]
    readings[250, STANDARD_SENSORS.index("azimuth")] = math.nan
    (log,) = safety.replay(certificate, saved(readings, tmp_path), sensors="standard").logs
    assert (log.trip_time, log.cause.partition(":")[0]) == (12.5, "azimuth sensor missing")


def test_replay_does_not_say_never_armed_of_one_that_trips_first(certificate, model, featherline, tmp_path):
    path = saved(readings_of(model, 20), tmp_path, drop=[30])
    assert "not armed before its first trip" in featherline("replay", certificate, path, "--sensors", "standard")[1]


def test_replay_refuses_a_log_that_is_too_coarse(certificate, model, tmp_path):
    with pytest.raises(safety.InputError, match=r"0\.5 s apart"):
        safety.replay(certificate, saved(readings_of(model, 20)[::10], tmp_path, 0.5), sensors="standard")


def test_other_channels_show_the_limits_and_change_no_answer(certificate, shared, tmp_path):
    path = shared / "openfast" / "measured" / "fault_runaway_fast_20_s11.csv"
    source = read_log(path)
    paths = [path, saved(logged_readings(source), tmp_path)]
    whole, cut = safety.replay(certificate, paths, sensors="standard").logs
    assert (whole.trip_time, whole.cause) == (pytest.approx(source.time[0] + cut.trip_time, abs=0.06), cut.cause)
    assert (whole.limit, whole.limit_time) == ("tower", source.time[np.abs(source["tower"]) >= 1.2][0])
    assert any("does not show whether it keeps the limits on tower" in note for note in cut.notes)


def test_the_closed_loop_and_the_load_cases_run_on_noisy_sensors(certificate, featherline):
    status, text, _ = featherline("closed-loop", certificate, "--sensors", "standard", "--json")
    found = json.loads(text)
    assert (status, found["sensors"], found["armed_time"]) == (0, "standard", pytest.approx(10, abs=0.02))
    trips = {each["situation"]: each["trip_time"] for each in found["outcomes"] if each["protection"] == "supervisor"}
    assert trips["normal operation"] is None
    assert 30 < trips["gust train"] < 36

    cases = safety.load_cases(certificate, cases=["2.2"], winds=[20], seeds=1, sensors="standard")
    assert cases.limits_kept
    for row in cases.cases:
        assert row.governing["tower"].trigger.startswith("supervisor")
        assert all(row.bounds[name] >= peak for name, peak in row.peaks.items())
