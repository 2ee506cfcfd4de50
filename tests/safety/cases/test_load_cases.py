import csv
import json
import math

import pytest

import safety
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.pitch_ramp import PitchRamp
from safety.cases.plan import Plan, events_of
from safety.cases.runs import rate_factors
from safety.cases.table import Governing, LoadCases, Row
from safety.report.load_cases import render_load_cases
from safety.supervisor.runtime import Region


@pytest.fixture(scope="module")
def model():
    return TableModel(load_turbine())


def winds_by_case(events):
    return {case: sorted({each.wind for each in events if each.case == case}) for case in {e.case for e in events}}


def test_a_span_gets_every_wind_of_every_case(model):
    events, notes = events_of(Plan(rated_wind=11.4), model, [Region(2.75, 18), Region(17, 33)])
    above = [11.4, 12, 14, 16, 18, 20, 22, 24, 25]
    around = [9.4, 11.4, 13.4, 25]
    assert winds_by_case(events) == {"2.1": [4, 6, 8, 10, *above], "2.2": above, "2.3": around, "5.1": around}
    assert len(events) == 13 + 2 * 9 + 3 * 4 + 4
    assert not notes


def test_the_rated_wind_is_near_the_published_one(model):
    events, _ = events_of(Plan(cases=("5.1",)), model, [Region(3, 33)])
    assert events[1].wind == pytest.approx(11.4, abs=0.5)


def test_winds_outside_the_bands_are_named(model):
    events, notes = events_of(Plan(cases=("2.3",), rated_wind=11.4), model, [Region(18.75, 21.25)])
    assert winds_by_case(events) == {"2.3": [20]}
    assert notes == [
        "case 2.3 is not run at 9.4, 11.4, 13.4, 25 m/s, outside the certificate's bands; 20 m/s stands in"
    ]
    with pytest.raises(safety.InputError, match=r"--wind 12 is not inside .* 18.75 to 21.25"):
        events_of(Plan(winds=(12,)), model, [Region(18.75, 21.25)])


def test_each_stage_is_run_at_both_ends_of_the_tolerance():
    assert rate_factors(PitchRamp(rate_deg_per_s=8.0)) == [(1,)]
    staged = PitchRamp(stage_end_deg=(20.0, 90.0), rate_deg_per_s=(7.0, 5.0), rate_tolerance=0.1)
    assert set(rate_factors(staged)) == {(1, 1), (0.9, 0.9), (0.9, 1.1), (1.1, 0.9), (1.1, 1.1)}


@pytest.mark.parametrize(
    ("bad", "option"),
    [
        ({"cases": ["1.3"]}, "--case"),
        ({"seeds": 0}, "--seeds"),
        ({"winds": [math.nan]}, "--wind"),
        ({"cut_out": -1}, "--cut-out"),
    ],
)
def test_bad_options_are_refused_before_any_work(bad, option):
    with pytest.raises(safety.InputError, match=option):
        safety.load_cases("never-read.json", **bad)


def table_of(turbine, broken=()):
    peaks = dict.fromkeys(OUTPUTS, 0.8)
    governing = dict.fromkeys(OUTPUTS, Governing(0, (1.0,), "grid loss", 0.2))
    row = Row("2.1", "grid loss", 20.0, peaks, peaks, False, "", governing, 1, list(broken), False, 0)
    timing = {"sample_time": 0.01, "trigger_delay": 0.02}
    return LoadCases(turbine.name, "", "", turbine.limits.model_dump(), timing, "ideal", 1, [row], [])


def test_the_page_gives_a_rigid_shafts_limit_as_a_torque(model):
    rigid = override(model.turbine, {"drivetrain": {"rigid": True}, "limits": {"shaft_torque": 9e6}})
    page = render_load_cases(table_of(rigid))
    assert "shaft torque" in page and "9e+06 N m" in page and "torsion" not in page
    assert "0.012 rad<" in render_load_cases(table_of(model.turbine))


def test_a_row_that_breaks_only_the_worst_blades_limit_says_so(model):
    table, remark = table_of(model.turbine, broken=["flap"]), "blade flap: the worst blade's limit is broken"
    assert remark in render_load_cases(table) and remark not in render_load_cases(table_of(model.turbine))
    (line,) = csv.DictReader(table.to_csv().splitlines())
    assert (line["flap"], line["limits_kept"], line["broken"]) == ("0.8", "no", "flap")


def test_the_command_writes_one_table_in_three_forms(turbine_certificate, featherline, tmp_path):
    (path := tmp_path / "certificate.json").write_text(json.dumps(turbine_certificate, separators=(",", ":")) + "\n")
    status, text, _ = featherline("load-cases", path, "-o", tmp_path, "--seeds", 2, "--no-proof", "--json")
    found = json.loads(text)
    assert status == 0
    assert found == json.loads((tmp_path / "load-cases.json").read_text())
    rows = found["cases"]
    assert [row["case"] for row in rows] == ["2.1", "2.2", "2.2", "2.3", "2.3", "2.3", "5.1"]
    assert all(0.1 < peak < 1 for row in rows for peak in row["peaks"].values())
    assert not any(row["early_trips"] for row in rows)
    assert all(run["trigger"].startswith("supervisor") for run in rows[1]["governing"].values())
    assert rows[-1]["governing"]["tower"]["ramp_start"] == 0.02

    with (tmp_path / "load-cases.csv").open(newline="") as stream:
        assert [float(line["tower"]) for line in csv.DictReader(stream)] == [row["peaks"]["tower"] for row in rows]
    assert f"{rows[2]['peaks']['tower']:.0%}" in (tmp_path / "load-cases.html").read_text(encoding="utf-8")
    assert not any(row["proved"] for row in rows)
    # One band is too narrow for the gust, so the supervisor trips in its first dip.
    top = rows[5]
    assert top["governing"]["tower"]["ramp_start"] < 2.45
    assert top["unsupervised"]["governing"]["tower"]["ramp_start"] == 5.45
    assert top["unsupervised"]["peaks"]["rotor_speed"] > top["peaks"]["rotor_speed"]


def test_a_proved_row_names_a_claim_around_its_own_ramp(turbine_certificate, tmp_path, monkeypatch):
    monkeypatch.setattr("safety.cases.plan.GUST_MOMENTS", (1.0,))
    found = safety.load_cases(turbine_certificate, cases=["2.3"], jobs=1, output=tmp_path)
    (row,) = found.cases
    assert (row.proved, row.claim, row.governing["tower"].ramp_start) == (True, 1, 1.2)
    (claim,) = safety.check(found.files["gust_certificate"]).claims
    assert (claim["gust"]["mean_wind"], claim["start"]["time"]) == (20, [1.15, 1.25])
    assert "1.15 to 1.25 s into the gust" in found.files["report"].read_text(encoding="utf-8")

    monkeypatch.setattr("safety.cases.proofs.prove_gust", lambda turbine, start: "no barrier was found")
    (row,) = safety.load_cases(turbine_certificate, cases=["2.3"], jobs=1, output=tmp_path).cases
    assert (row.proved, row.basis) == (False, "Simulated only: no barrier was found.")
    assert not (tmp_path / "gust-certificate.json").exists()
