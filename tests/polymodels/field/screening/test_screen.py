"""Each kind of fault, put into a synthetic farm at a known place."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from polymodels.field import power_curves, read_farm, read_layout, read_records
from polymodels.field.identification.excitation import excitation_notes, tones
from polymodels.field.screening.angles import wrapped
from polymodels.field.screening.screen import Screen, removed_counts

MEASURED = ("power", "wind_speed", "wind_direction")
COUNT = 144 * 20


def true_power(wind):
    return 2000 * np.clip((wind**3 - 27) / (12**3 - 27), 0, 1)


def site(seed=0, names="A", noise=0.02, digits=2):
    """Turbines on a line from west to east, 400 m apart, each of which wakes its neighbours."""
    rng = np.random.default_rng(seed)
    wind = 6.8 * np.hypot(*lfilter([0.28], [1, -0.96], rng.standard_normal((2, COUNT))))
    direction, frames = np.cumsum(rng.normal(0, 9, COUNT)), []
    for k, name in enumerate(names):
        upwind = [270] * (k > 0) + [90] * (k < len(names) - 1)
        local = wind * (1 - sum(0.25 * np.exp(-((wrapped(direction - each) / 10) ** 2)) for each in upwind))
        columns = {
            "time": pd.date_range("2024-03-01", periods=COUNT, freq="10min"),
            "turbine": name,
            "wind_speed": (local * rng.normal(1, noise, COUNT)).round(digits),
            "power": (true_power(local) * rng.normal(1, noise, COUNT)).round(digits - 1),
            "wind_direction": ((direction + rng.normal(0, 3, COUNT)) % 360).round(max(digits - 1, 0)),
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True)


@pytest.fixture
def saved(tmp_path):
    def save(frame, name="scada"):
        frame.to_parquet(tmp_path / f"{name}.parquet")
        return tmp_path / f"{name}.parquet"

    return save


@pytest.fixture
def screened(saved):
    return lambda frame: Screen(read_records(saved(frame)), {name: name for name in MEASURED})


@pytest.fixture
def layout(tmp_path):
    def write(names):
        rows = "".join(f"{name},{400 * k},0,90\n" for k, name in enumerate(names))
        (tmp_path / "layout.csv").write_text("name,x,y,diameter\n" + rows)
        return read_layout(tmp_path / "layout.csv")

    return write


def only(notes, words):
    (note,) = (note for note in notes if words in note)
    return note


@pytest.mark.parametrize(("noise", "digits"), [(0, 2), (0.005, 1), (0.02, 0), (0.02, 2), (0.05, 1), (0.1, 2)])
def test_sound_farms_raise_no_alarm(screened, noise, digits):
    for seed in range(3):
        screen = screened(site(seed, "ABC", noise, digits))
        screen.direction("wind_direction")
        assert (screen.notes, screen.curtailed.sum()) == ([], 0)


@pytest.mark.parametrize(
    ("column", "value", "reason"),
    [
        *(("power", value, "sentinel") for value in (9999, -9999, 999, -999.9, 32767, 65535)),
        *(("wind_speed", value, "sentinel") for value in (999, -99, 6999)),
        ("wind_direction", 999, "sentinel"),
        *(("wind_speed", value, "sentinel") for value in (0, 50)),
        *(("wind_direction", value, "sentinel") for value in (-1, 360)),
        *(("power", value, "out_of_range") for value in (8888, 1e20, -5000, 3276.7)),
        *(("wind_speed", value, "out_of_range") for value in (99.9, -1)),
        *(("wind_direction", value, "out_of_range") for value in (655.35, 5000)),
    ],
)
def test_impossible_values_are_counted_by_reason(screened, column, value, reason):
    frame = site()
    frame.loc[5::50, column] = value
    screen = screened(frame)
    assert removed_counts([screen]) == {column: {reason: (frame[column] == value).sum()}}
    assert np.isnan(screen.values(column)[5::50]).all()


@pytest.mark.parametrize(("rated", "false"), [(8300, 9999), (850, 999), (2000, np.linspace(2400, 3900, 72))])
def test_false_powers_just_above_rated_do_not_make_it_look_curtailed(saved, rated, false):
    frame = site()
    frame["power"] = np.minimum(frame.power * rated / 2000, rated).round()
    frame.loc[5::40, "power"] = false
    result = power_curves(read_farm(saved(frame)))
    counts = result.counts("A")
    assert (counts["sentinel"] + counts["out_of_range"], counts["curtailed"]) == (72, 0)
    assert result.turbines["A"].curve.at(np.array(15.0)) == pytest.approx(1e3 * rated, rel=0.02)


@pytest.mark.parametrize("mast", [False, True])
def test_no_turbine_produces_in_a_calm(saved, mast):
    frame = site()
    faulty, rows = frame.copy(), frame.index[frame.power > 1500][:3]
    faulty.loc[rows, "wind_speed"] = [0, 0.1, 0.2]
    farm = read_farm(saved(frame), reference=saved(faulty, "mast")) if mast else read_farm(saved(faulty))
    assert list(removed_counts(farm.screens).values()) == [{"out_of_range": 3}]
    assert np.isnan((farm.reference if mast else farm.wind)[rows]).all()


def test_a_direction_may_count_the_cables_twist(screened):
    frame = site()
    frame["wind_direction"] = np.clip(np.unwrap(frame.wind_direction, period=360), -700, 700)
    assert "out_of_range" not in removed_counts([screened(frame)]).get("wind_direction", {})


@pytest.mark.parametrize(
    ("columns", "value", "length"),
    [
        (["wind_speed"], 7.31, 12),
        (["wind_speed"], 0, 200),
        (["wind_direction"], 123.4, 36),
        (["power"], 876.5, 200),
        (["wind_speed", "power"], [7.31, 433.3], 12),
        (["wind_speed", "power"], [14.31, 2000], 50),
        (["wind_speed", "power"], [0, 0], 500),
    ],
)
def test_frozen_sensors(screened, columns, value, length):
    frame = site()
    frame.loc[1000 : 999 + length, columns] = value
    assert removed_counts([screened(frame)]) == {column: {"frozen": length} for column in columns}


@pytest.mark.parametrize(("quantity", "value"), [("rotor_speed", 9.0), ("nacelle_direction", 33.0)])
def test_a_rotor_or_nacelle_that_ignores_the_wind_is_frozen(saved, quantity, value):
    def removed():
        return removed_counts([Screen(read_records(saved(frame)), {quantity: quantity})])

    frame = site()
    frame.loc[1100:1150, "power"] = 0
    frame["rotor_speed"] = np.where(frame.power > 0, np.clip(1.5 * frame.wind_speed, 8, 15), 0).round(1)
    frame["nacelle_direction"] = 15 * (frame.wind_direction / 15).round() % 360
    assert not removed()
    frame.loc[1000:1399, quantity] = value
    assert removed() == {quantity: {"frozen": 400}}


def test_a_stuck_anemometer_that_still_flickers(screened):
    frame = site()
    frame.loc[1000:1299, "wind_speed"] = np.random.default_rng(0).normal(6, 0.03, 300).round(2)
    assert removed_counts([screened(frame)])["wind_speed"]["frozen"] == pytest.approx(300, abs=2)


def test_a_calm_and_a_stop_are_not_frozen(screened):
    frame = site()
    frame.loc[100:160, ["wind_speed", "power"]] = [0.3, 0]
    frame.loc[1000:1400, "power"] = 0
    assert not screened(frame).notes


def test_a_sensor_that_never_moves(screened):
    frame = site(names="AB")
    frame.loc[frame.turbine == "B", "wind_speed"] = 6.0
    assert removed_counts([screened(frame)]) == {"wind_speed": {"frozen": COUNT}}
    assert only(screened(frame[frame.turbine == "B"]).notes, "never changes")


@pytest.mark.parametrize(
    ("levels", "noise", "share"),
    [
        ([1000], 0, 0.4),
        ([1500], 0.01, 0.3),
        ([1200], 0.02, 0.5),
        ([400], 0.01, 0.2),
        ([800], 0, 0.8),
        ([600, 1400], 0.005, 0.6),
    ],
)
def test_curtailment_is_found_without_a_set_point(saved, levels, noise, share):
    frame, rng = site(1), np.random.default_rng(0)
    limit = np.full(COUNT, np.inf)
    for rows, level in zip(np.array_split(np.arange(int(share * COUNT)), len(levels)), levels, strict=True):
        limit[rows] = level * rng.normal(1, noise, len(rows))
    frame["power"] = np.minimum(frame.power, limit).round(1)
    result = power_curves(read_farm(saved(frame)))
    winds = np.array([6, 9, 11, 14])
    assert result.turbines["A"].curve.at(winds) == pytest.approx(1e3 * true_power(winds), rel=0.03)
    named = only(result.notes, "curtailed").partition("plateau at ")[2].partition(" kW")[0]
    assert [float(each) for each in named.split(" and ")] == pytest.approx(levels, rel=0.01)


@pytest.mark.parametrize(("heading", "size"), [(None, 0), ("Power limit (MW)", 1e-3), ("Setpoint (%)", 0.05)])
def test_curtailment_at_a_new_level_every_three_hours(screened, heading, size):
    frame = site(2, noise=0.005)
    limit = np.repeat(np.random.default_rng(0).uniform(300, 1600, COUNT // 18), 18)
    limit[COUNT // 3 :] = 2000
    held = (limit < frame.power - 400) & (limit < 2000)
    frame["power"] = np.minimum(frame.power, limit)
    found = screened(frame.assign(**{heading: size * limit} if heading else {})).curtailed
    assert found[held].mean() > (0.99 if heading else 0.7)
    assert found[COUNT // 3 :].mean() <= (0 if heading else 0.005)


def test_a_reference_that_follows_the_wind_is_no_limit(screened):
    frame = site()
    assert not screened(frame.assign(power_reference=frame.power)).curtailed.any()


@pytest.mark.parametrize(
    ("column", "factor", "remedy"),
    [
        ("power", 1e3, "power=power:W"),
        ("power", 1e-3, "power=power:MW"),
        ("power", -1, "change its sign"),
        ("wind_speed", 3.6, "wind_speed=wind_speed:km/h"),
        ("wind_speed", 100, "wind_speed=wind_speed:km/h"),
        ("wind_speed", 1.944, "wind_speed=wind_speed:k"),
        ("wind_direction", np.pi / 180, "wind_direction=wind_direction:rad"),
    ],
)
def test_an_implausible_unit_is_noted(screened, column, factor, remedy):
    frame = site()
    frame[column] *= factor
    assert remedy in only(screened(frame).notes, "implausible")


@pytest.mark.parametrize(
    ("minutes", "start", "words"),
    [
        (0, 0, None),
        (10, 0, "10 min ahead"),
        (-60, 0, "1 h behind"),
        (330, 0, "5.5 h ahead"),
        (60, 1500, "1 h ahead of the turbines' from 2024-03-11"),
    ],
)
def test_a_masts_clock(saved, minutes, start, words):
    frame = site(3)
    mast = frame[["time", "wind_speed"]].copy()
    mast["wind_speed"] *= np.random.default_rng(0).normal(1.05, 0.04, COUNT)
    true = mast.wind_speed.to_numpy().copy()
    mast.loc[start:, "time"] += pd.Timedelta(minutes=minutes)
    farm = read_farm(saved(frame), reference=saved(mast.drop(range(400, 700)), "mast"), power_unit="kW")
    assert (farm.reference == true).sum() >= COUNT - 300 - 2 * 6  # the hour that changes, and one around it
    assert only(farm.notes, words) if words else not farm.notes


def test_a_mast_of_another_site_is_not_shifted(saved):
    mast = site(5)[["time", "wind_speed"]]
    farm = read_farm(saved(site(4)), reference=saved(mast, "mast"))
    assert only(farm.notes, "hardly follows") and (farm.reference == mast.wind_speed).all()


@pytest.mark.parametrize("factor", [1.7, 3.6])
def test_a_masts_unit_is_doubted_under_its_own_option(saved, factor):
    frame = site()
    mast = frame[["time"]].assign(wind_speed=factor * frame.wind_speed)
    assert "reference_speed=wind_speed:k" in only(
        read_farm(saved(frame), reference=saved(mast, "m")).notes, "implausible"
    )


@pytest.mark.parametrize(
    ("names", "minutes", "words"),
    [
        ("ABC", 0, None),
        ("ABC", 60, "A seems 1 h ahead of that of B"),
        ("AB", -120, "B seems 2 h ahead of that of A"),
        ("ABC", 5, "A: hardly any stamp"),
    ],
)
def test_one_turbines_clock(saved, names, minutes, words):
    frame = site(names=names).drop(columns="wind_direction")
    frame.loc[frame.turbine == "A", "time"] += pd.Timedelta(minutes=minutes)
    notes = read_farm(saved(frame), power_unit="kW").notes
    assert len(notes) == bool(words) and all(words in note for note in notes)


def test_a_logger_that_changes_its_step(screened):
    frame = site()
    frame.loc[2000:, "time"] = pd.date_range(frame.time[2000], periods=COUNT - 2000, freq="1min")
    assert "row 2001" in only(screened(frame).notes, "600 s apart, but 60 s")


def test_a_mirrored_direction(saved):
    frame = site(6, "ABCD")
    frame.loc[frame.turbine == "B", "wind_direction"] = 360 - frame.wind_direction
    assert only(read_farm(saved(frame)).notes, "wind_direction of B does not follow")


def test_the_mast_yields_where_it_is_the_one_that_steps(saved):
    frame = site(6)
    mast = frame.drop(columns=["turbine", "power"])
    mast.loc[1500:, "wind_direction"] = (mast.wind_direction + 70) % 360
    farm = read_farm(saved(frame), reference=saved(mast, "mast"))
    assert np.abs(wrapped(farm.direction - frame.wind_direction)).max() < 1


def test_turbines_whose_stamps_differ_by_seconds_share_them(saved):
    frame = site(names="AB")
    frame.loc[frame.turbine == "B", "time"] += pd.Timedelta(seconds=3)
    assert read_farm(saved(frame)).present.all()


@pytest.mark.parametrize(
    ("names", "wrong", "degrees", "start"),
    [
        ("AB", "A", 175, 0),
        ("AB", "B", -30, 0),
        ("AB", "A", 90, 1500),
        ("ABC", "A", 180, 0),
        ("ABC", "B", 20, 1500),
        ("ABCD", "AB", 120, 0),
    ],
)
def test_offsets_and_steps_in_north(saved, layout, names, wrong, degrees, start):
    frame = site(6, names)
    true = frame.wind_direction[:COUNT].to_numpy().copy()
    rows = frame.turbine.isin(list(wrong)) & (frame.index % COUNT >= start)
    frame.loc[rows, "wind_direction"] = (frame.wind_direction[rows] + degrees) % 360
    result = power_curves(read_farm(saved(frame)), layout(names))
    assert np.quantile(np.abs(wrapped(result.direction - true)), 0.99) < 10
    note = only(result.notes, " reads ")
    assert f"{wrong[0]} reads {abs(degrees)} deg" in note and ("from 2024-03-11" in note) == bool(start)


def test_a_whole_farm_that_is_far_off_north_is_noted(saved, layout):
    frame = site(6, "AB")
    frame["wind_direction"] = (frame.wind_direction + 140) % 360
    assert only(power_curves(read_farm(saved(frame)), layout("AB")).notes, "adding -140")


def test_a_mast_that_is_off_north_yields_to_the_wakes(saved, layout):
    frame = site(6, "AB")
    mast = frame[:COUNT].drop(columns=["turbine", "power"])
    true, mast["wind_direction"] = mast.wind_direction, (mast.wind_direction + 60) % 360
    result = power_curves(read_farm(saved(frame), reference=saved(mast, "mast")), layout("AB"))
    assert only(result.notes, "reads 60 deg more than the turbines")
    assert np.abs(wrapped(result.direction - true)).max() < 1


@pytest.mark.parametrize("zero", [0, 180])
def test_a_vane_is_added_to_the_nacelle(screened, zero):
    frame = site()
    true, frame["nacelle_direction"] = frame.wind_direction, 8 * (frame.wind_direction / 8).round()
    frame["wind_direction"] = (true - frame.nacelle_direction + zero) % 360
    assert wrapped(screened(frame).wind_direction() - true) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("nacelle", [True, False])
def test_plain_means_across_north(screened, nacelle):
    frame = site(7)
    true = frame.wind_direction.to_numpy().copy()
    frame["wind_direction"] = ((true + np.random.default_rng(0).normal(0, 7, (60, COUNT))) % 360).mean(axis=0)
    screen = screened(frame.assign(nacelle_direction=true) if nacelle else frame)
    assert only(screen.notes, "seems to have averaged across north")
    if nacelle:
        assert np.abs(wrapped(screen.wind_direction() - true))[frame.power > 0].max() < 10


def test_every_command_screens(saved, featherline, tmp_path):
    frame = site()
    frame = frame.assign(wind_speed_min=0.8 * frame.wind_speed, wind_speed_max=1.2 * frame.wind_speed)
    frame.loc[100:199, ["wind_speed", "wind_direction"]] = [7.31, 123.4]
    frame.loc[[300, 400], "wind_speed_max"] = [250, -9999]
    for command in ("read", "power-curve", "segments", "yaw", "distribution"):
        output = ["-o", tmp_path] * (command != "read")
        report = json.loads(featherline("field", command, saved(frame), "--json", *output)[1])
        assert report["removed"]["wind_direction" if command == "yaw" else "wind_speed"]["frozen"] == 100
        assert any("100 values are removed as frozen" in note for note in report["notes"])
    assert report["channels"][0]["hours"] == pytest.approx((COUNT - 102) / 6)


def test_an_output_never_replaces_an_input(featherline, tmp_path):
    site()[:200].to_csv(tmp_path / "yaw.csv", index=False)
    status, _, message = featherline("field", "yaw", tmp_path / "yaw.csv", "-o", tmp_path)
    assert status == 2 and "would be overwritten" in message


def test_sines_and_stuck_outputs_identify_nothing():
    rng, time = np.random.default_rng(0), np.arange(3000) / 10
    noise = rng.standard_normal(3000)
    assert tones(5 + np.sin(1.3 * time) + 0.05 * noise) == 1
    assert tones(np.sin(1.3 * time) + np.sin(4 * time)) == 2
    for rich in (noise, lfilter([1], [1, -0.99], noise), np.sin(0.01 * time**2), 1.0 * (time > 100)):
        assert tones(rich) is None
    (note,) = excitation_notes({"u": noise}, {"y": np.where(abs(time - 150) < 20, 0.5, noise)}, 0.1)
    assert "frozen or saturated for 39.9 s" in note
