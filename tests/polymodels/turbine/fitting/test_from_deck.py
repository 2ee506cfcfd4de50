"""Whole decks, as far as the aerodynamic tables, which take seconds and are tested in test_deck_tables.py."""

import random
import re
import shutil

import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.turbine.fitting import from_deck
from polymodels.turbine.fitting.deck_tables import aerodynamic_blade, structural_tables
from polymodels.turbine.fitting.from_deck import turbine_from_deck
from polymodels.turbine.fitting.openfast.control import deck_control, read_controllers
from polymodels.turbine.fitting.openfast.deck import read_deck
from polymodels.turbine.fitting.openfast.left_out import left_out
from polymodels.turbine.fitting.openfast.shutdown import deck_shutdown
from polymodels.turbine.pitch_ramp import PitchRamp

MONOPILE = "IEA-15-240-RWT/IEA-15-240-RWT-Monopile/IEA-15-240-RWT-Monopile.fst"


class AcceptedError(Exception):
    pass


@pytest.fixture
def screened(monkeypatch):
    """Runs an import until the deck has passed every check that needs no aerodynamics."""

    def stop(*_):
        raise AcceptedError

    def screen(path):
        with pytest.raises(AcceptedError):
            turbine_from_deck(path, {})

    monkeypatch.setattr(from_deck, "aerodynamic_tables", stop)
    return screen


def contents(path):
    deck = read_deck(path)
    numbers = [value for table in structural_tables(deck).values() for value in table.values()]
    return np.concatenate([numbers, *map(np.ravel, vars(aerodynamic_blade(deck)).values())])


def shutdown_of(path):
    deck = read_deck(path)
    return deck_shutdown(deck.main, read_controllers(deck.main), 3)


def on_all_blades(**values):
    return {f"{key}({n})": value for key, value in values.items() for n in (1, 2, 3)}


@pytest.mark.parametrize("version", ["2.9.5", "2.10.4"])
def test_three_formats_hold_one_turbine(wheel_decks, version):
    older, newest = (contents(wheel_decks(each) / "NREL-5MW" / "NREL-5MW.fst") for each in (version, "2.10.6"))
    np.testing.assert_allclose(older, newest, rtol=1e-6)


def test_edits_that_openfast_accepts_change_nothing(nrel, wheel_decks):
    before = contents(nrel.main)
    shutil.copy(wheel_decks("2.10.4") / "NREL-5MW" / nrel.paths["blade"].name, nrel.paths["blade"])
    assert "PitchAxis" in nrel.paths["blade"].read_text()
    nrel.set("elastodyn", {"DTTorSpr": "8.67637D+08"})
    nrel.set("aerodyn", {"TwrAero": ".TRUE.", "AirDens": '"DEFAULT"'})
    nrel.edit("aerodyn", lambda text: text.replace("END of", "end of").replace("Airfoils/", "airfoils\\"))
    nrel.edit("elastodyn", lambda text: text.replace("(degrees)", "(°)"), "cp1252")
    nrel.edit("main", lambda text: re.sub("FAST Certification.*", "1 MHK or not", text))
    for unused in [*nrel.main.parent.glob("*BeamDyn*"), *nrel.main.parent.glob("*Inflow*")]:
        unused.unlink()
    np.testing.assert_allclose(contents(nrel.main), before, rtol=1e-6)
    nrel.set("aerodyn", {"AirDens": "1.0D+00"})
    assert read_deck(nrel.main).air_density == 1


def test_polar_columns_and_tables_follow_the_switches(nrel):
    nrel.set("aerodyn", {"InCol_Cl": 3, "InCol_Cd": 2, "AFTabMod": 3})
    tables = "".join(
        f"1 Re\n{flap} UserProp\n2 NumAlf\n-180 0.1 {k}\n180 0.1 {k}\n" for k, flap in enumerate((-9, 0, 9))
    )
    for path in nrel.paths["polar"].parent.glob("*.dat"):
        path.write_text(f"3 NumTabs\n{tables}")
    polar = read_deck(nrel.main).polars[10]
    assert (polar.lift.tolist(), polar.drag.tolist()) == ([1, 1], [0.1, 0.1])


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [
        ("main", "CompElast", 2),
        ("main", "CompIce", 1),
        ("main", "Gravity", 3.7),
        *(("elastodyn", key, True) for key in ("PtfmPDOF", "PitchDOF")),
        *(("elastodyn", key, False) for key in ("TwFADOF1", "GenDOF")),
        ("elastodyn", "PreCone(2)", -3),
        *(("elastodyn", key, 5) for key in ("NacYaw", "PtfmPitch")),
        ("servodyn", "YawNeut", 20),
        ("servodyn", "PCMode", 4),
        ("aerodyn", "AIDrag", True),
        ("aerodyn", "TipLoss", False),
        ("aerodyn", "Wake_Mod", 3),
        *(("servodyn", key, 1) for key in ("NumTStC", "HSSBrMode")),
        *(("rosco", key, 1) for key in ("PA_Mode", "PRC_Mode", "PF_Mode", "SD_Mode")),
    ],
)
def test_what_is_left_out_is_listed(nrel, part, key, value):
    def listed():
        deck = read_deck(nrel.main)
        return "\n".join(left_out(deck, read_controllers(deck.main)))

    assert key not in listed()
    nrel.set(part, {key: value})
    assert key in listed()


def test_a_teetering_rotor_and_unequal_blades_are_listed(nrel):
    heavy = nrel.paths["blade"].with_name("heavy.dat")
    heavy.write_text(nrel.paths["blade"].read_text().replace("1.04536   Adj", "1.06   Adj"))
    nrel.set("elastodyn", {"NumBl": 2, "TeetDOF": True, "BldFile(2)": heavy.name, "BldFile(3)": "unused"})
    deck = read_deck(nrel.main)
    listed = "\n".join(left_out(deck, read_controllers(deck.main)))
    assert "TeetDOF" in listed and "BldFile(2) differs from BldFile(1), by 1.4% in AdjBlMs" in listed


@pytest.mark.parametrize(
    ("part", "values", "message"),
    [
        ("main", {"CompAero": 1}, "CompAero is 1"),
        ("main", {"CompElast": 3}, "Simplified ElastoDyn"),
        ("main", {"NRotors": 2}, "one rotor"),
        ("elastodyn", {"GBRatio": 0}, "GBRatio must be a positive"),
        ("elastodyn", {"GBRatio": "many"}, "GBRatio"),
        ("elastodyn", {"TipRad": 80}, "BlSpn"),
        ("elastodyn", {"NacMass": "2.4e7"}, "no plausible turbine: tower top mass"),
        ("blade", {"AdjBlMs": 0.02}, "no plausible turbine: blade mass"),
        ("blade", {"NBlInpSt": 40}, "BlFract must increase from 0 to 1"),
        ("tower", {"TwFAM1Sh(3)": 21.963}, "must add up to 1"),
        ("aerodyn", {"NumAFfiles": 7}, "BlAFID"),
        ("aerodyn", {"InCol_Cd": 4}, "InCol_Cd the right column"),
        ("polar", {"NumAlf": 100}, "from -180 to 180"),
        ("servodyn", {"VSContrl": 4, "PCMode": 4}, "Simulink.*give --rated-speed, --rated-torque, --pitch-rate"),
        ("servodyn", {"DLL_InFile": "absent"}, "absent does not exist.*give --rated-speed"),
        ("servodyn", {"TPitManS(1)": 30, "BlPitchF(1)": 90}, r"TPitManS\(2\).*--pitch-rate"),
        ("servodyn", on_all_blades(TPitManS=30, BlPitchF=90) | {"PitManRat(3)": 4}, r"PitManRat\(3\) differs"),
        ("rosco", {"PC_RefSpd": 1173.7}, "no plausible turbine: tip speed"),
        ("rosco", {"PC_RefSpd": "122,9"}, r"DISCON\.IN: line \d+: PC_RefSpd"),
        ("rosco", {"PC_MaxPit": 0.5}, "PC_MaxPit stops the blades at 28.6 deg"),
        ("rosco", {"VS_FBP": 1}, "pitch is fixed"),
        ("rosco", {"SD_Mode": 1, "SD_StageTime": 5}, "SD_StageTime changes the rate by time"),
        ("rosco", {"SD_Mode": 1, "SD_MaxPitchRate": 0}, "SD_MaxPitchRate gives 0 deg/s"),
        ("rosco", {"SD_Mode": 1, "SD_Stage_N": 2}, "1 values for 2 stages"),
    ],
)
def test_a_refusal_gives_its_reason(nrel, screened, part, values, message):
    nrel.set(part, values)
    with pytest.raises(InputError, match=message):
        screened(nrel.main)


@pytest.mark.slow
def test_a_shaft_that_is_damped_a_thousandfold_is_refused(nrel):
    nrel.set("elastodyn", {"DTTorDmp": "6.215E+09"})
    with pytest.raises(InputError, match=r"shaft damping ratio 3\d.*DTTorDmp"):
        turbine_from_deck(nrel.main, {})


def test_control_settings_move_to_the_low_speed_side(nrel):
    def control():
        return deck_control(read_controllers(read_deck(nrel.main).main), gear_ratio=50, efficiency=0.8)

    nrel.set("rosco", {"PC_RefSpd": 100, "VS_MinOMSpd": 30, "VS_RtTq": "2.0D+04", "PC_FinePit": 0.01})
    assert [control()[key] for key in ("rated_speed", "min_speed", "rated_torque")] == pytest.approx([2, 0.6, 1.25e6])
    assert np.radians(control()["min_pitch_deg"])[[0, 25]] == pytest.approx([0.01, 0.0145])
    nrel.set("rosco", {"PC_MinPit": 0.012})
    assert np.radians(control()["min_pitch_deg"])[[0, 25]] == pytest.approx([0.012, 0.0145])
    nrel.set("servodyn", {"VSContrl": 1, "PCMode": 0, "VS_RtGnSp": 1500, "VS_RtTq": 8000})
    assert control() == pytest.approx({"rated_speed": np.pi, "rated_torque": 5e5})


STAGES = {"SD_Mode": 1, "SD_Method": 2, "SD_Stage_N": 2, "SD_MaxPitchRate": "0.1 0.05"}


@pytest.mark.parametrize(
    ("part", "values", "key", "rates", "ends"),
    [
        ("servodyn", on_all_blades(PitManRat=5, BlPitchF=90), "PC_MaxRat", [0.1745], [np.pi / 2]),
        ("servodyn", on_all_blades(TPitManS=30), "PC_MaxRat", [0.1745], [np.pi / 2]),
        ("servodyn", on_all_blades(TPitManS=30, BlPitchF=81), "PitManRat", [np.pi / 90], [0.45 * np.pi]),
        ("rosco", {"PC_MaxPit": 1.4}, "PC_MaxRat", [0.1745], [1.4]),
        ("rosco", {"SD_Mode": 1}, "SD_MaxPitchRate", [0.0218], [np.pi / 2]),
        ("rosco", {"SD_Mode": 1, "SD_MaxPitchRate": 0.5}, "SD_MaxPitchRate", [0.1745], [np.pi / 2]),
        ("rosco", STAGES | {"SD_StagePitch": "0.5 1.5708"}, "SD_StagePitch", [0.1, 0.05], [0.5, np.pi / 2]),
        ("rosco", STAGES | {"SD_StagePitch": "0.5 1.0"}, "then PC_MaxRat", [0.1, 0.05, 0.1745], [0.5, 1, np.pi / 2]),
    ],
)
def test_the_shutdown_is_the_one_that_is_switched_on(nrel, part, values, key, rates, ends):
    nrel.set(part, values)
    found = shutdown_of(nrel.main)
    ramp = PitchRamp.model_validate(found.table)
    assert key in found.origin
    assert [*ramp.rates, *ramp.ends] == pytest.approx([*rates, *ends])


def test_an_older_rosco_shuts_down_at_its_top_rate(nrel, wheel_decks):
    shutil.copy(wheel_decks("2.9.5") / "NREL-5MW" / "DISCON.IN", nrel.paths["rosco"])
    nrel.set("rosco", {"SD_Mode": 1})
    assert shutdown_of(nrel.main).table["rate_deg_per_s"] == pytest.approx(10, rel=1e-3)


def test_the_monopile_gives_the_published_frequency(wheel_decks):
    tower = structural_tables(read_deck(wheel_decks() / MONOPILE))["tower"]
    assert np.sqrt(tower["stiffness"] / tower["mass"]) / (2 * np.pi) == pytest.approx(0.17, rel=0.04)


@pytest.mark.slow
def test_every_deck_in_the_wheels_is_read_or_refused_for_its_reason(wheel_decks, screened):
    reasons = {
        "Simulink": "left to Simulink",
        "DTU": "not a ROSCO input",
        "Semi": "floats",
        "MHK": "only wind turbines",
    }
    paths = [path for version in ("2.9.5", "2.10.4", "2.10.6") for path in wheel_decks(version).rglob("*.fst")]
    assert len(paths) == 25
    for path in paths:
        reason = next((reason for word, reason in reasons.items() if word in path.name), None)
        if "OLAF" in path.name and "2.9.5" in str(path):
            reason = "Monopile_ElastoDyn.dat: cannot read"  # that wheel lacks the file
        if reason is None:
            screened(path)
        else:
            with pytest.raises(InputError, match=reason):
                screened(path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_cut_deck_is_refused_or_whole_and_a_damaged_one_never_crashes(nrel, screened, seed):
    rng = random.Random(seed)
    nrel.set("rosco", {"SD_Mode": 1})
    whole, ramp = contents(nrel.main), shutdown_of(nrel.main)
    junk = [b"", b"0", b"-1", b"1e300", b"1e-300", b"nan", b"words", b'"', b"@", b"\0", b"\x81", b"\n", b"True"]
    for path in nrel.paths.values():
        data = path.read_bytes()
        values = list(re.finditer(rb"(?m)^ *\S+", data))
        for trial in range(12):
            at = rng.choice(values)
            cut = trial < 4
            altered = data[: at.start()] + rng.choice(junk) + data[at.end() :]
            path.write_bytes(data[: rng.randrange(len(data))] if cut else altered)
            try:
                screened(nrel.main)
            except InputError as error:
                assert "deck" in str(error)
            else:
                assert not cut or (np.array_equal(contents(nrel.main), whole) and shutdown_of(nrel.main) == ramp)
        path.write_bytes(data)
