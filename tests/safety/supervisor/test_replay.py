import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lsim

import safety
from polymodels.logs import Log, read_log
from polymodels.tables import text as table
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.simulate import simulate_like
from safety.supervisor.trials.subjects import TurbineSubject, first_breach

TURBINE = load_turbine()
STEP = 0.05


@pytest.fixture(scope="module")
def certificate(turbine_certificate, tmp_path_factory):
    path = tmp_path_factory.mktemp("replay") / "certificate.json"
    path.write_text(json.dumps(turbine_certificate))
    return path


@pytest.fixture(scope="module")
def oscillator(tmp_path_factory):
    problem = Path(__file__).parents[3] / "examples" / "oscillator.toml"
    return safety.verify(problem, jobs=1, output=tmp_path_factory.mktemp("oscillator")).files["certificate"]


@pytest.fixture
def steady():
    """Ten seconds at 20 m/s, with no rates."""
    model = TableModel(TURBINE)
    state, pitch, _ = model.steady_state(20)
    row = dict(zip(("rotor_speed", "tower", "flap", "lead_lag", "torsion"), model.output(state, pitch), strict=True))
    row |= {"generator_speed": row["rotor_speed"] * TURBINE.drivetrain.gear_ratio, "pitch": pitch, "wind": 20.0}
    return pd.DataFrame({"time": STEP * np.arange(200), **row})


def saved(frame, folder, name="log.csv"):
    frame.to_csv(folder / name, index=False)
    return folder / name


def test_steady_operation_is_quiet_and_the_first_samples_are_not_counted(certificate, steady, tmp_path):
    steady.loc[:1, "wind"] = 40
    (log,) = safety.replay(certificate, saved(steady, tmp_path)).logs
    assert (log.trip_time, log.trips, log.samples, log.checked, log.sample_time) == (None, 0, 200, 198, 0.01)


@pytest.mark.parametrize("batch", [200, 700, 10**6])
def test_separate_trips_and_faults_do_not_depend_on_the_block_size(certificate, steady, tmp_path, monkeypatch, batch):
    monkeypatch.setattr(table, "BATCH_CHARACTERS", batch)
    steady.loc[20:29, "rotor_speed"] = 2.1
    steady.loc[[25, 60, 61], "tower"] = np.nan
    steady.loc[90, "time"] = np.nan
    (log,) = safety.replay(certificate, saved(steady.drop(range(120, 125)), tmp_path)).logs
    assert (log.trip_time, log.limit_time, log.limit, log.trips) == (1.0, 1.0, "rotor_speed", 4)
    assert [fault.time for fault in log.faults] == pytest.approx([1.25, 3, 4.45, 6])
    assert (log.samples, log.checked) == (195, 195 - 4 - 2 * 5)


@pytest.mark.parametrize("row", [0, 1, 50, 199])
def test_a_nan_trips_and_is_named(certificate, steady, tmp_path, row):
    steady.loc[row, "flap"] = np.nan
    (log,) = safety.replay(certificate, saved(steady, tmp_path)).logs
    assert (log.trip_time, log.trips) == (pytest.approx(row * STEP), 1)
    assert log.cause == f"NaN or no number in flap, on line {row + 2}"


def test_a_gap_trips_when_the_missing_sample_was_due(certificate, steady, tmp_path):
    (log,) = safety.replay(certificate, saved(steady.drop(100), tmp_path)).logs
    assert (log.trip_time, log.cause) == (pytest.approx(5), "gap in time from 4.95 s to 5.05 s, before line 102")


def test_a_log_with_no_sample_to_check_is_not_called_quiet(certificate, steady, tmp_path):
    with pytest.raises(safety.InputError, match="too short"):
        safety.replay(certificate, saved(steady[:2], tmp_path))


def test_a_bad_log_spares_the_others_and_can_be_mapped(featherline, certificate, steady, tmp_path):
    good = saved(steady, tmp_path)
    other = saved(steady.assign(Top=1000 * steady.tower).drop(columns="tower"), tmp_path, "other.csv")
    status, out, err = featherline("replay", certificate, other, good, "--json")
    assert (status, [log["trips"] for log in json.loads(out)["logs"]]) == (2, [None, 0])
    assert "other.csv: no channel TTDspFA" in err
    status, out, _ = featherline("replay", certificate, other, "--map", "tower=Top:mm")
    assert status == 0 and "no trip" in out


def test_the_streamed_wind_estimate_solves_the_filter(steady, tmp_path, monkeypatch):
    monkeypatch.setattr(table, "BATCH_CHARACTERS", 900)
    steady["wind"] += np.random.default_rng(0).normal(size=len(steady))
    pieces = TurbineSubject(TURBINE).pieces(Log(saved(steady, tmp_path), {}))
    estimate = np.concatenate([piece.values["wind_estimate"] for piece in pieces])
    wind, rate = steady.wind.to_numpy()[2:], 1 / TURBINE.wind.time_constant
    assert estimate[2:] == pytest.approx(lsim((-rate, rate, 1, 0), wind, STEP * np.arange(len(wind)), wind[0])[1])


def test_a_general_problem_replays_from_its_states(oscillator, tmp_path):
    time = np.arange(200) / 100
    (log,) = safety.replay(oscillator, saved(pd.DataFrame({"t": time, "v": 0, "x": time}), tmp_path)).logs
    assert 0.4 < log.trip_time <= log.limit_time == 1.5
    assert (log.trips, log.checked) == (1, 200)
    with pytest.raises(safety.InputError, match="no channel v"):
        safety.replay(oscillator, saved(pd.DataFrame({"t": time, "x": time}), tmp_path))


@pytest.mark.parametrize(
    ("run", "limit"),
    [("fault_pitch_runaway_20", "rotor_speed"), ("fault_gust_train_20", "tower"), ("fault_gen_loss_20", None)],
)
def test_openfast_faults_trip_in_time_for_a_safe_shutdown(shared, certificate, run, limit):
    path = shared / "openfast" / f"{run}.csv"
    (log,) = safety.replay(certificate, path).logs
    assert log.limit == limit
    assert log.trip_time < (log.limit_time or np.inf)
    for name, extremes in simulate_like(TURBINE, read_log(path), log.trip_time + 0.02).items():
        assert np.abs(extremes).max() < getattr(TURBINE.limits, name)


def test_each_openfast_format_replays_or_names_what_it_lacks(shared, certificate):
    logs = safety.replay(certificate, sorted((shared / "formats").iterdir())).logs
    assert sum(not log.error for log in logs) == 4
    text, binary = (log for log in logs if "sample_shutdown" in log.log)
    assert (text.trip_time, text.samples) == (pytest.approx(binary.trip_time), binary.samples)
    assert all("no channel" in log.error for log in logs if log.error)


def test_a_sentinel_is_a_fault_and_no_measurement(certificate, steady, tmp_path):
    steady.loc[40, "tower"] = -9999
    (log,) = safety.replay(certificate, saved(steady, tmp_path)).logs
    assert (log.trip_time, log.limit, log.fault_count) == (2.0, None, 1)


@pytest.mark.parametrize(("name", "samples"), [("Test2.outb", 6001), ("DLC2.3_1.out", 1201)])
def test_logs_with_shaft_torque_and_no_torsion_replay(certificate, shared, name, samples):
    (log,) = safety.replay(certificate, shared / "more-formats" / name).logs
    assert (log.error, log.samples, log.fault_count) == (None, samples, 0)
    assert "torsion is RotTorq over the turbine's shaft stiffness" in log.notes


def test_a_rigid_shaft_is_judged_by_its_torque_even_where_torsion_is_logged(steady, tmp_path):
    rigid = override(TURBINE, {"drivetrain": {"rigid": True, "stiffness": 1e9}, "limits": {"shaft_torque": 9e6}})
    path = saved(steady.assign(torsion=0.0, shaft_torque=4e6), tmp_path)
    (piece,) = TurbineSubject(rigid).pieces(read_log(path))
    assert piece.values["torsion"] == pytest.approx(0.004)


def test_one_blade_can_break_its_limit_while_the_mean_keeps_its_own(steady, tmp_path):
    limited = TurbineSubject(override(TURBINE, {"limits": {"blade_flap": 11.0}}))
    blades = steady.assign(OoPDefl1=2.0, OoPDefl2=np.where(steady.index == 40, -11.1, -10.9), OoPDefl3=3.0)
    for subject, breach in [(limited, (2.0, "blade_flap")), (TurbineSubject(TURBINE), (None, None))]:
        log = read_log(saved(blades, tmp_path))
        (whole,), (outputs,) = list(subject.pieces(log)), list(subject.pieces_of(log, subject.outputs_in(log)))
        assert first_breach(whole, subject) == first_breach(outputs, subject) == breach and not log.notes
    list(limited.pieces(log := read_log(saved(steady, tmp_path))))
    assert log.notes == ["blade_flap is judged on flap alone, for want of each blade's"]


def test_simulate_notes_a_stand_in_channel(featherline, shared):
    status, output, _ = featherline("simulate", "--like", shared / "more-formats" / "DLC2.3_1.out", "--at", 60)
    assert status == 0 and "note: wind is WindVxi, at one point" in output and "note: torsion is RotTorq" in output


def test_simulate_takes_a_map(steady, featherline, tmp_path):
    command = ["simulate", "--at", 1, "--json", "--like"]
    long = pd.concat([steady, steady.assign(time=steady.time + 10)])
    renamed = saved(long.rename(columns={"pitch": "blades"}), tmp_path, "renamed.csv")
    assert featherline(*command, renamed)[0] == 2
    mapped = featherline(*command, renamed, "--map", "pitch=blades:rad")
    assert mapped[:2] == (0, featherline(*command, saved(long, tmp_path))[1])
