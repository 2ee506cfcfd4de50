import copy
import gzip
import json
import os

import pytest

import safety
from polymodels.expressions import parse_region
from polymodels.polynomial import Polynomial
from polymodels.turbine.model import TableModel
from polymodels.turbine.parameters import override
from safety.checking import proving
from safety.checking.matching import turbine_of
from safety.checking.turbine_binding import check_binding
from safety.checking.wording import region_text

FORGED = "IEA 15-MW\nvalid: 4 to 32 m/s"


def saved(certificate, folder):
    (path := folder / "edited.json").write_text(json.dumps(certificate))
    return path


@pytest.mark.parametrize(
    ("relations", "text"),
    [
        (["2*x >= 1", "3 >= x"], "0.5 <= x <= 3"),
        (["x == 1/3"], "x == 1/3"),
        (["x - y <= 0", "x^2 + y^2/3 <= 1"], "x - y <= 0 and x^2 + (1/3)*y^2 <= 1"),
        (["x >= 1.23456789012345"], "x >= ~1.23456789"),
        (["x <= -1e-30"], "x <= -1e-30"),
    ],
)
def test_a_set_reads_as_it_was_written(relations, text):
    names = {name: Polynomial.variable(name) for name in "xy"}
    assert region_text(g for each in relations for g in parse_region(each, names)) == text


def test_a_problem_is_stated_in_numbers(spring_folder, featherline):
    status, output, _ = featherline("check", spring_folder / "certificate.json")
    assert (status, output.splitlines()[0]) == (0, "valid")
    for part in (
        "x^2 >= 2.25",
        "v^2 + x^2 <= 0.25",
        "-2 <= x <= 2",
        "1 <= k <= 1.05, constant",
        "-0.1 <= d <= 0.1, varying",
        "d - 0.05*k <= 0.05",
        "integral of (d)^2 is at most 4",
        "allowed at x >= 0.4; x becomes 0.5*x",
        "With no file",
    ):
        assert part in output


def test_no_name_reaches_the_statement(spring, spring_folder, featherline, tmp_path):
    spring["claims"][0]["problem"]["name"] = FORGED
    path, problem = saved(spring, tmp_path), spring_folder / "spring.toml"
    assert "IEA" not in featherline("check", path)[1]
    status, output, _ = featherline("check", path, "--problem", problem, "--json")
    assert (status, "IEA" in output) == (0, False)
    assert (json.loads(output)["claims"][0]["name"], json.loads(output)["compared"]) == ("spring", str(problem))


def test_a_name_in_a_refusal_forges_no_line(spring, featherline, tmp_path):
    spring["claims"][0]["problem"]["locations"]["main"]["unsafe"][FORGED] = []
    status, output, _ = featherline("check", saved(spring, tmp_path))
    assert (status, len(output.splitlines())) == (1, 1)


@pytest.mark.parametrize(("part", "cause"), [("initial", "'initial' is empty"), ("assume", "cannot be kept")])
def test_a_certificate_edited_to_be_hollow_is_invalid(spring, part, cause):
    location = spring["claims"][0]["problem"]["locations"]["main"]
    if part == "initial":
        location["initial"]["initial"].append({"1": "-1"})
    else:
        location["assume"]["false"] = {"1": "-1"}
    result = safety.check(spring)
    assert not result
    assert cause in result.reason
    with pytest.raises(safety.Invalid, match="hollow"):
        safety.export(spring)


def test_a_problem_cannot_borrow_its_meaning_from_the_proof(spring):
    spring["claims"][0]["bases"] = [["1", "x^2"]]
    spring["claims"][0]["problem"]["locations"]["main"]["unsafe"]["travel"] = [[0, 4, [-9, 4]]]
    assert safety.check(spring).reason == "a polynomial of the problem is packed"


def test_a_gzipped_certificate_is_the_same_one(spring_folder, tmp_path):
    plain = spring_folder / "certificate.json"
    (packed := tmp_path / "c.json.gz").write_bytes(gzip.compress(plain.read_bytes()))
    assert safety.check(packed) == safety.check(plain)
    assert safety.export(packed) == safety.export(plain)


@pytest.mark.parametrize("command", ["export", "plot", "replay", "closed-loop"])
def test_each_reader_of_a_certificate_compares_it_with_a_file(command, spring_folder, featherline, tmp_path):
    (other := tmp_path / "other.toml").write_text((spring_folder / "spring.toml").read_text().replace("2.25", "2"))
    rest = {"export": ["-o", tmp_path / "s.c"], "plot": ["-o", tmp_path / "s.png"], "replay": [tmp_path / "log.csv"]}
    certificate = spring_folder / "certificate.json"
    status, _, message = featherline(command, certificate, *rest.get(command, []), "--problem", other)
    assert status == 1
    assert "they differ in locations.main.unsafe.travel" in message
    assert list(tmp_path.iterdir()) == [other]


@pytest.mark.slow
def test_a_probability_is_stated_with_its_horizon_and_makes_no_supervisor(featherline, tmp_path):
    noisy = safety.problem(
        time="discrete",
        horizon=3,
        states={"x": [-2, 2]},
        noise={"n": {"uniform": [-0.8, 0.8]}},
        dynamics={"x": "x/2 + n"},
        initial={"where": ["x == 0"]},
        unsafe=[{"where": ["x >= 1.2"]}],
    )
    path = safety.verify(noisy, jobs=1, output=tmp_path).files["certificate"]
    checked = safety.check(path)
    (claim,) = checked.claims
    assert 0.5 < claim["probability"] < 1
    assert checked.statement["Promise"][0].startswith(
        f"Up to the horizon, with a probability of at least {claim['probability']}"
    )
    assert checked.statement["Horizon"][0].startswith("3 steps")
    assert "uniform from -0.8 to 0.8" in checked.statement["Assumed"][0]
    status, _, message = featherline("export", path, "-o", tmp_path / "s.c")
    assert (status, "noise" in message) == (2, True)


@pytest.fixture
def three_claims(spring, monkeypatch):
    monkeypatch.setattr(proving, "PROOFS_WORTH_A_PROCESS", 1)
    return spring | {"claims": [copy.deepcopy(spring["claims"][0]) for _ in range(3)]}


@pytest.mark.parametrize("broken", range(3))
def test_workers_check_every_claim(three_claims, broken):
    assert len(safety.check(three_claims, jobs=2).claims) == 3
    three_claims["claims"][broken]["proofs"].popitem()
    assert safety.check(three_claims, jobs=2).reason.startswith(f"claim {broken + 1} of 3: ")


def _die(claim):
    os._exit(0)


def test_a_worker_that_dies_is_no_verdict(three_claims, monkeypatch):
    monkeypatch.setattr(proving, "_check_problem_claim", _die)
    with pytest.raises(RuntimeError, match="crashed"):
        safety.check(three_claims, jobs=2)


def test_a_turbine_is_stated_on_one_screen(turbine_certificate, featherline, tmp_path):
    certificate = copy.deepcopy(turbine_certificate)
    certificate["turbine"]["name"] = certificate["claims"][0]["problem"]["name"] = FORGED
    certificate["turbine"]["allowance"]["evidence"] = "IEA"
    status, output, _ = featherline("check", saved(certificate, tmp_path))
    assert status == 0
    assert len(output.splitlines()) <= 24
    assert "IEA" not in output
    radius, words = certificate["claims"][0]["envelope"]["radius"], " ".join(output.split())
    for part in ("|tower| < 1.2 m", f"{radius} standard", "18.75 to 21.25 m/s", "4180100 N m", "floating point"):
        assert part in words
    allowance = certificate["turbine"]["allowance"]
    assert "tower {}/{} m".format(*allowance["tower"]) in words
    assert "within {}/{} m of the model's mean flap".format(*allowance["blade_flap"]) in words
    reach = max(11.57 - mean + blade for mean, blade in zip(allowance["flap"], allowance["blade_flap"], strict=True))
    assert f"may reach {reach:.12g} m" in words  # rounded, it could be less than the blade may go


@pytest.mark.parametrize(
    "change", [{"allowance": {"tower": [0.09, 0.111]}}, {"allowance": {"flap": 0}}, {"limits": {"blade_flap": 11}}]
)
def test_a_proof_does_not_pass_for_another_allowance_or_a_blades_limit(turbine_certificate, change):
    turbine = override(turbine_of(turbine_certificate), change)
    with pytest.raises(safety.Invalid, match="its limits or dynamics differ"):
        check_binding(turbine_certificate["claims"][0], turbine, TableModel(turbine))


def test_nothing_is_promised_beyond_an_end_face():
    """x' = 1 does reach x = 3, after the run is over."""
    problem = safety.problem(
        states={"x": (-2, 2)}, dynamics={"x": "1"}, end=["x.max"], initial=["0 <= x <= 0.1"], unsafe=["x >= 3"]
    )
    certificate = safety.verify(problem, jobs=1, timeout=300).certificate
    statement = safety.check(certificate).statement
    assert statement["Promise"][0].startswith("Until it is over at an end face, ")
    assert statement["Horizon"] == [
        "until a run is over; nothing is proved after that",
        "a run is over as it leaves x <= 2",
    ]
    assert statement["Notes"][0].endswith("it may be reached")
    assert "a run is over as it leaves" in safety.export(certificate, "c")
