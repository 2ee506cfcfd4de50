import json
import re
import shutil
from pathlib import Path

import pytest

import safety
from polymodels.logs import read_log
from polymodels.turbine.estimator.sizing import with_error_bound
from polymodels.turbine.fitting.allowance_fit import COLUMNS, compare
from polymodels.turbine.fitting.from_deck import turbine_from_deck
from polymodels.turbine.model import TableModel
from polymodels.turbine.operation import broken_limits, normal_operation, recorded_share
from polymodels.turbine.parameters import load_turbine

SMALL = "NREL-2p8-127"


@pytest.fixture(scope="module")
def decks(wheel_decks):
    return wheel_decks()


@pytest.fixture
def small(decks, tmp_path):
    return Path(shutil.copytree(decks / "NREL_2p8_127", tmp_path / "deck"))


@pytest.mark.slow
def test_a_second_turbine_is_complete(small, featherline, tmp_path):
    status, text, _ = featherline("import-turbine", small / f"{SMALL}.fst", "-o", tmp_path / "t.toml")
    assert status == 0
    written = (tmp_path / "t.toml").read_text()
    assert all(
        word in text and word in written
        for word in ("PLACEHOLDERS", "NREL 5-MW's", "DrTrDOF", "TwFADOF1", "blade mass")
    )
    turbine = load_turbine(tmp_path / "t.toml")
    model, control = TableModel(turbine), turbine.control
    assert control.rated_speed * control.rated_torque == pytest.approx(2.8e6 / 0.92, rel=0.06)
    assert turbine.pitch.rate == pytest.approx(0.1745, rel=1e-5)
    assert "[pitch] 10 deg/s, from PC_MaxRat" in text
    assert turbine.drivetrain.rigid
    assert "SIMULATION ALONE" in text and with_error_bound(turbine) is turbine
    assert [band.center for band in turbine.operation.bands if band.mean] == list(range(4, 33))
    assert recorded_share(turbine, 20) is None
    for wind in (8, 14, 20):
        assert normal_operation(turbine, model, wind).mean[0] == pytest.approx(model.steady_state(wind)[0][0], rel=0.05)
        assert not broken_limits(turbine, model, wind)


@pytest.mark.slow
def test_logs_refine_the_import(decks, shared):
    runs = shared / "openfast"
    imported = safety.import_turbine(
        decks / "NREL-5MW" / "NREL-5MW.fst",
        shutdowns=[(runs / "shutdown_steady_20.csv", 120)],
        operation=[runs / "normal_20_s1.csv"],
        pitch_rate=8,
    )
    turbine, built_in = imported.turbine, load_turbine()
    assert turbine.control.rated_torque == pytest.approx(built_in.control.rated_torque, rel=1e-4)
    assert max(map(float, re.findall(r"([\d.]+)%", imported.notes["aerodynamics"]))) < 10
    assert turbine.wind != built_in.wind
    assert recorded_share(turbine, 20) > 0.99
    assert turbine.limits.rotor_speed == pytest.approx(built_in.limits.rotor_speed, rel=0.1)
    assert "1 shutdown at 20 m/s" in turbine.allowance.evidence and "cannot show" in imported.notes["allowance"]
    assert re.search(r"1 of 1 logs could not be used, .*no channel .*RootMyc1", imported.notes["estimator"])
    unseen = read_log(runs / "shutdown_turb_20_t70.csv")
    excess = compare(TableModel(turbine), unseen, 70).excess
    assert ([getattr(turbine.allowance, key) for key in COLUMNS] > excess.T).all()


@pytest.mark.parametrize(
    ("ending", "change", "message"),
    [
        (".fst", None, "fst: cannot read"),
        (".fst", lambda _: "hello", "not an OpenFAST main"),
        ("_ElastoDyn_tower.dat", None, "tower.dat: cannot read"),
        ("_ElastoDyn_blade.dat", lambda text: text[:1500], "ElastoDyn_blade.dat"),
        ("_ElastoDyn.dat", lambda text: re.sub(r"\S+(\s+GBRatio)", r"many\1", text), "ElastoDyn"),
        ("_ElastoDyn.dat", lambda text: re.sub(r"\S+(\s+GBRatio)", r"0\1", text), "GBRatio"),
        ("_DISCON.IN", None, "DISCON.IN does not exist); give --rated-speed, --rated-torque"),
        ("_DISCON.IN", lambda text: text.replace("VS_RtTq", "other"), "VS_RtTq is missing"),
    ],
)
def test_a_missing_or_broken_file_is_named(small, featherline, tmp_path, ending, change, message):
    path = small / f"{SMALL}{ending}"
    path.write_text(change(path.read_text())) if change else path.unlink()
    status, _, messages = featherline("import-turbine", small / f"{SMALL}.fst", "-o", tmp_path / "t.toml")
    assert status == 2
    assert message in messages.splitlines()[-1]
    assert not (tmp_path / "t.toml").exists()


def test_a_list_of_logs_may_stand_before_the_deck(featherline, monkeypatch):
    def refuse(deck, output, operation, **options):
        raise safety.InputError(" ".join(map(str, [deck, *operation])))

    monkeypatch.setattr("safety.turbine_api.import_turbine", refuse)
    _, _, messages = featherline("import-turbine", "--operation", "a.outb", "b.outb", "my.FST", "-o", "t.toml")
    assert messages.splitlines()[-1] == "error: my.FST a.outb b.outb"


@pytest.mark.slow
def test_a_direct_drive_is_limited_in_torque(decks, featherline, tmp_path):
    name = "IEA-15-240-RWT-Monopile"
    folder = Path(shutil.copytree(decks / "IEA-15-240-RWT", tmp_path / "deck")) / name
    structure = folder / f"{name}_ElastoDyn.dat"
    structure.write_text(re.sub(r"False(\s+DrTrDOF)", r"True\1", structure.read_text()))
    status, text, _ = featherline("import-turbine", folder / f"{name}.fst", "-o", tmp_path / "t.toml", "--json")
    assert status == 0
    result, turbine = json.loads(text), load_turbine(tmp_path / "t.toml")
    assert "DrTrDOF is on, but DTTorSpr is so stiff" in result["notes"]["drivetrain"]
    assert 2 < result["limits"]["shaft_torque"] / turbine.control.rated_torque < 2.5
    published = {"rated_shaft_power": 15e6 / 0.9575, "rated_wind": 10.59, "flap_frequency": 0.555}
    assert {name: result["figures"][name] for name in published} == pytest.approx(published, rel=0.03)
    assert not result["unusual"] and any("CompHydro" in line for line in result["left_out"])


@pytest.mark.slow
def test_the_output_never_replaces_a_file_of_the_deck(nrel):
    with pytest.raises(safety.InputError, match="DU21_A17"):
        safety.import_turbine(nrel.main, nrel.paths["polar"])


@pytest.mark.slow
def test_a_rate_that_no_drive_has_gives_way_to_a_placeholder(decks):
    derived = turbine_from_deck(decks / "BAR_10" / "BAR_10.fst", {})
    assert "PLACEHOLDER" in derived.notes["pitch"]
    assert derived.turbine.pitch.rate_deg_per_s == pytest.approx(8 * 0.8253 / 1.2671, rel=0.01)


@pytest.mark.slow
def test_a_slow_stop_leaves_normal_operation_its_rate(nrel):
    nrel.set("rosco", {"SD_Mode": 1})
    turbine = turbine_from_deck(nrel.main, {}).turbine
    assert (turbine.pitch.rate, turbine.operating_pitch_rate) == pytest.approx((0.0218, 0.1745), rel=1e-5)


@pytest.mark.slow
def test_an_openfast_3_deck_gives_its_published_figures(shared):
    derived = turbine_from_deck(shared / "decks" / "IEA-3.4-130-RWT" / "IEA-3.4-130-RWT.fst", {})
    figures = {figure.name: figure.value for figure in derived.figures}
    assert (figures["rated_shaft_power"], figures["rated_wind"]) == pytest.approx((3.6e6, 9.8), rel=0.04)
