"""The 20 m/s envelope, from the command line to simulated shutdowns."""

import copy
import json

import numpy as np
import pytest

import safety
from polymodels.turbine.model import TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.parameters import load_turbine
from polymodels.turbine.worst_case import boundary_trials
from safety import checker
from safety.turbine.job import band_centers


def test_the_envelope_is_large_and_its_files_are_written(turbine_job):
    (band,) = turbine_job["envelopes"]
    assert (turbine_job["verdict"], band["wind"]) == ("proved", 20)
    assert 0.9 * band["radius_upper"] <= band["radius"] < band["radius_upper"]
    assert band["radius_upper"] < 6.5 and turbine_job["method"] == "compositional"
    assert {run["label"].split()[2] for run in turbine_job["master"]} == band["barrier_radii"].keys()
    assert all(step["lower"] <= step["upper"] < 0 for run in turbine_job["master"] for step in run["iterations"])
    assert band["wind_share"] >= 0.99
    assert np.linalg.eigvalsh(band["matrix"]).min() > 0
    assert {"certificate", "supervisor_c", "supervisor_json", "master_plot"} <= turbine_job["files"].keys()


def test_ten_thousand_shutdowns_from_the_boundary_break_no_limit(turbine_certificate):
    turbine = load_turbine()
    model, radius = TableModel(turbine), turbine_certificate["claims"][0]["envelope"]["radius"]
    normal = normal_operation(turbine, model, 20)
    shares = boundary_trials(turbine, model, normal, turbine.wind.at(20), radius, count=10_000, seed=1)
    assert 0.85 < shares.max() < 1


def tighten_in_problem(certificate, claim):
    for location in claim["problem"]["locations"].values():
        location["unsafe"]["tower.low"][0]["1"] = "-1"


def change_dynamics(certificate, claim):
    list(claim["problem"]["locations"].values())[4]["dynamics"]["tower"]["tower_rate"] = "1.01"


def drop_obligation(certificate, claim):
    del claim["proofs"][next(key for key in claim["proofs"] if key.startswith("unsafe/") and "tower" in key)]


def drop_sector(certificate, claim):
    del claim["problem"]["locations"][list(claim["problem"]["locations"])[-1]], claim["problem"]["transitions"][-1]


def damage_multiplier(certificate, claim):
    flow = next(proof for key, proof in claim["proofs"].items() if key.startswith("flow/"))
    flow["multipliers"]["assume:tower_error"] = {}


def change_a_nonlinear_load(certificate, claim):
    list(claim["problem"]["locations"].values())[4]["define"]["nonlinear_2"]["equals"]["scaled_wind^7"] = "500"


def lower_a_supply_rate(certificate, claim):
    _, denominator, numerators = list(claim["lemmas"].values())[4][-1][1]
    numerators[0] -= 100 * denominator


def end_a_barrier_early(certificate, claim):
    claim["barriers"][0]["value"].popitem()


@pytest.mark.parametrize(
    "spoil",
    [
        *(tighten_in_problem, change_dynamics, drop_obligation, drop_sector, damage_multiplier),
        *(change_a_nonlinear_load, lower_a_supply_rate, end_a_barrier_early),
    ],
)
def test_the_exact_checker_alone_rejects(turbine_certificate, spoil):
    certificate = copy.deepcopy(turbine_certificate)
    spoil(certificate, certificate["claims"][0])
    with pytest.raises(checker.Invalid):
        checker.check(certificate)


@pytest.mark.parametrize(
    ("path", "factor"),
    [
        (("turbine", "limits", "tower"), 0.9),
        (("turbine", "tower", "stiffness"), 0.95),
        (("turbine", "aerodynamics", "thrust_factor"), 1.03),
        (("turbine", "pitch", "rate_deg_per_s"), 0.9),
        (("claims", 0, "envelope", "radius"), 1.1),
        (("claims", 0, "wind", "energy"), 2),
    ],
)
def test_the_description_must_match_what_was_proved(turbine_certificate, path, factor):
    place = certificate = copy.deepcopy(turbine_certificate)
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] *= factor
    assert not safety.check(certificate)


def test_check_against_a_file(turbine_certificate, featherline, tmp_path):
    path, turbine, problem = tmp_path / "c.json", tmp_path / "t.toml", tmp_path / "p.toml"
    path.write_text(json.dumps(turbine_certificate))
    turbine.write_text('extends = "nrel5mw"\nname = "ours"')
    status, out, _ = featherline("check", path, "--problem", turbine, "--json")
    assert (status, json.loads(out)["valid"]) == (0, True)
    turbine.write_text('extends = "nrel5mw"\n[limits]\ntower = 1.1')
    status, out, _ = featherline("check", path, "--problem", turbine)
    assert status == 1
    assert "limits.tower" in out
    assert featherline("export", path, "--format", "problem", "-o", problem)[0] == 0
    assert featherline("check", path, "--problem", problem)[0] == 0
    problem.write_text(problem.read_text().replace('tower = "tower_rate"', 'tower = "2*tower_rate"'))
    assert "dynamics.tower" in featherline("check", path, "--problem", problem)[1]


def test_a_truncated_certificate_is_bad_input(turbine_certificate, featherline, tmp_path):
    (tmp_path / "c.json").write_text(json.dumps(turbine_certificate)[:100_000])
    status, _, message = featherline("check", tmp_path / "c.json")
    assert status == 2
    assert "c.json" in message
    assert "truncated" in message


@pytest.mark.slow
def test_a_limit_that_normal_operation_breaks_is_named(featherline, tmp_path):
    (tmp_path / "t.toml").write_text('extends = "nrel5mw"\n[limits]\nflap = 2.0')
    status, out, _ = featherline("envelope", tmp_path / "t.toml", "-o", tmp_path / "out", "--json")
    report = json.loads(out)
    assert (status, report["verdict"], report["certificate"]) == (1, "unsafe", None)
    assert "normal operation already breaks the flap limit" in report["reason"]
    (shortfall,) = report["uncertified"]
    assert (shortfall["wind"], shortfall["limit"], shortfall["limit_value"]) == (20, "flap", 2.0)
    # An ordinary shutdown in OpenFAST reaches 3.7 m, and the default limit is certified.
    assert 3.7 < shortfall["least_certifiable"] < 11.57


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--wind", "80"], "80 m/s"),
        (["--wind", "20:10"], "lower speed first"),
        (["--wind", "nan"], "nan"),
        (["--solver", "none"], "none"),
        (["--jobs", "0"], "jobs"),
    ],
)
def test_bad_options_are_named(featherline, tmp_path, arguments, cause):
    status, _, message = featherline("envelope", *arguments, "-o", tmp_path / "out")
    assert status == 2
    assert cause in message
    assert not (tmp_path / "out").exists()


def test_a_changed_limit_redoes_only_its_own_barrier_and_what_was_damaged(turbine_job, cache_directory, tmp_path):
    radii = turbine_job["envelopes"][0]["barrier_radii"]
    for path in cache_directory.rglob("*.json"):
        entry = json.loads(path.read_text())
        if isinstance(entry, list) and round(entry[1]["radius"], 2) == radii["speed_range"]:
            entry[1]["numbers"]["matrices"][3][0][0] = 0
            path.write_text(json.dumps(entry))
    # Low enough to show: no barrier reports more than twice the design radius.
    (tmp_path / "t.toml").write_text('extends = "nrel5mw"\n[limits]\nflap = 8.0')
    messages = []
    result = safety.envelope(tmp_path / "t.toml", progress=messages.append)
    assert result.verdict == "proved"
    solved = {line.split()[3] for line in messages if "admits" in line and "cached" not in line}
    assert solved == {"flap", "speed_range"}
    assert result.envelopes[0]["barrier_radii"]["flap"] < radii["flap"]


@pytest.mark.parametrize("span", [(4, 32), (11, 14.5), (20, 20)])
def test_bands_cover_a_span_with_overlap(span):
    turbine = load_turbine()
    centers = band_centers(turbine, span)
    assert (centers[0], centers[-1]) == span
    assert all(0 < step < 2 * turbine.wind.half_width - 0.4 for step in np.diff(centers))


def test_one_more_band_lies_where_the_rotor_reaches_rated_speed():
    turbine = load_turbine()  # 12.1 rpm and 63 m at a tip-speed ratio of 7.5 need 10.6 m/s
    assert band_centers(turbine, (8, 14)) == [8, 10, 11, 12, 14]
    assert band_centers(turbine, (6, 10)) == [6, 8, 10]
    assert band_centers(turbine, (12, 16)) == [12, 14, 16]
    assert band_centers(turbine, 10.64) == [10.64]
