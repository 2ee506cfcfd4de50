import base64
import hashlib
import json
import math
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from polymodels.errors import InputError
from polymodels.logs import read_log
from polymodels.problem_file import read_problem
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.parameters import load_turbine, override, parse_turbine
from polymodels.turbine.simulate import simulate_like
from safety import api
from safety.jobs.outputs import write_outputs
from safety.proofs.certificate import write_certificate
from safety.report import figures, write_report
from safety.report.band_slices import BandSlices
from safety.report.comparison import stored_comparison
from safety.report.gusts import events, gust_demands
from safety.report.turbine import covered_ranges, worst_from_boundary
from safety.results import Result

OSCILLATOR = Path(__file__).parents[3] / "examples" / "oscillator.toml"
MARKUP = '<script>alert("$x^$")</script> & {{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())
        self.images = [each for each in self.addresses if each.startswith("data:image/")]
        assert not self.tags & {"script", "link", "iframe", "object"}
        assert all(each.startswith(("data:image/", "#")) for each in self.addresses)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def turbine(turbine_certificate):
    return parse_turbine(turbine_certificate["turbine"], "the certificate")


@pytest.fixture(scope="module")
def proved(turbine_certificate):
    claim = turbine_certificate["claims"][0]
    envelope = claim["envelope"] | {
        "wind": claim["wind"]["center"],
        "radius_upper": None,
        "violated_limit": None,
        "binding": "tower",
        "barrier_radii": {"tower": claim["envelope"]["radius"]},
        "wind_share": None,
    }
    return Result("proved", "all-time", "", turbine_certificate, [envelope])


def failure(wind, **known):
    unknown = dict.fromkeys(("limit", "limit_value", "least_certifiable"))
    return {"wind": wind, "verdict": "unknown", "reason": MARKUP} | unknown | known


def test_a_partly_proved_span_says_what_is_and_is_not_proved(proved, turbine, tmp_path):
    failed = [failure(12.0, limit="tower", limit_value=1.2, least_certifiable=1.37), failure(30.0)]
    failed.append(failure(12.0, limit="flap", limit_value=11.57))
    result = replace(proved, verdict="unknown", details={"uncertified": failed})
    page = Page(write_report(result, override(turbine, {"name": MARKUP}), tmp_path / "report.html"))
    digest = hashlib.sha256(write_certificate(result.certificate, tmp_path).read_bytes()).hexdigest()
    for words in (
        "only some wind bands",
        "18.75 to 21.25 m/s",
        "certified is 1.37",
        "flap limit of 11.57",
        digest,
        "class I B",
    ):
        assert words in page.text
    assert page.text.count(MARKUP) == 4 and "incomplete" not in page.text
    assert len(page.images) >= 7
    for image in page.images:
        assert ElementTree.fromstring(base64.b64decode(image.partition(",")[2])).tag.endswith("svg")


def test_an_unsafe_turbine_with_other_physics_claims_nothing(tmp_path):
    other = override(load_turbine(), {"tower": {"stiffness": 1.5e6}})
    result = write_outputs(Result("unsafe", "all-time", "it falls over"), tmp_path, report_on=other)
    page = Page(result.files["report"])
    for words in ("Unsafe: nothing is proved", "it falls over", "has not been compared", "no certificate"):
        assert words in page.text
    assert "What was asked, and not proved" in page.text and not page.images


def test_a_chart_that_fails_is_named_and_the_page_stands(proved, turbine, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "Figure", None)
    page = Page(write_report(proved, turbine, tmp_path / "report.html"))
    assert "incomplete" in page.text and "the chart of radii" in page.text and "Margin to each limit" in page.text


def test_a_problem_gets_its_claim_dynamics_and_slice(tmp_path):
    result = api.envelope(OSCILLATOR, jobs=1, output=tmp_path)
    page = Page(tmp_path / "report.html")
    assert "Proved" in page.text and len(page.images) == 1 and "incomplete" not in page.text
    for state, rate in read_problem(OSCILLATOR).system.locations[0].dynamics.items():
        assert f"{state}' = {rate}" in page.text
    assert hashlib.sha256(result.files["certificate"].read_bytes()).hexdigest() in page.text
    assert "report" in json.loads(result.files["result"].read_text())["files"]


EXAMPLES = {path.stem: path for path in sorted(OSCILLATOR.parent.glob("*.toml"))}
FURTHER_KINDS = ["brownian", "fishery", "noisy_map", "pendulum", "runaway", "water_level"]


@pytest.mark.parametrize("name", FURTHER_KINDS)
def test_a_kind_that_has_no_envelope_gets_no_page_that_would_misstate_it(name, tmp_path):
    with pytest.raises(InputError, match="`envelope` does not apply"):
        api.envelope(EXAMPLES[name], output=tmp_path)
    system = read_problem(EXAMPLES[name]).system
    result = write_outputs(Result("unknown", system.scope, "none"), tmp_path, report_on=system)
    assert "report" not in result.files and not (tmp_path / "report.html").exists()
    assert f"does not apply to a problem with {system.further_kind}" in result.details["warnings"][0]


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name not in FURTHER_KINDS])
def test_an_unknown_problem_is_stated_without_a_certificate(name, tmp_path):
    system = replace(read_problem(EXAMPLES[name]).system, name=MARKUP)
    page = Page(write_outputs(Result("unknown", system.scope, MARKUP), tmp_path, report_on=system).files["report"])
    assert "Unknown: nothing is proved" in page.text and page.text.count(MARKUP) == 3
    assert all(f"{state}' =" in page.text for state in system.states)


@pytest.mark.slow
def test_a_failure_to_draw_keeps_the_certificate_and_drops_the_old_report(tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("an earlier run's")
    monkeypatch.setattr("safety.report.page.render", None)
    monkeypatch.setattr("safety.report.envelope_plot.plot_slice", None)
    result = api.envelope(OSCILLATOR, jobs=1, output=tmp_path)
    assert result.verdict == "proved" and api.check(result.files["certificate"])
    assert not (tmp_path / "report.html").exists() and "report.html was not written" in result.details["warnings"][-1]


def test_a_hole_between_proved_bands_shows():
    assert covered_ranges([10, 4, 6], 1.25) == [(2.75, 7.25), (8.75, 11.25)]


def test_worst_shutdowns_start_on_the_boundary_and_keep_the_proved_limits(proved, turbine):
    model, (envelope,) = TableModel(turbine), proved.envelopes
    normal, runs = normal_operation(turbine, model, envelope["wind"]), worst_from_boundary(model, envelope)
    for k, name in enumerate(OUTPUTS):
        run = runs[name]
        assert normal.distance(np.append(run.states[0], run.pitch[0])) == pytest.approx(envelope["radius"])
        output, (below, above) = model.output(run.states, run.pitch)[:, k], getattr(turbine.allowance, name)
        peak = max(output.max() + above, below - output.min()) / getattr(turbine.limits, name)
        assert peak == pytest.approx(run.share, rel=0.02) and run.share < 1


def test_the_sliced_ellipsoid_lies_within_the_sliced_barriers(proved, turbine):
    band = BandSlices(proved.certificate["claims"][0], TableModel(turbine))
    tower, speed = np.meshgrid(np.linspace(-1.5, 1.5, 151), np.linspace(0.8, 2.2, 151))
    point = band.center | {"tower": tower, "speed": speed}
    inside, accepted = band.radius(point) <= band.envelope["radius"], band.proved(point) >= 0
    assert inside.any() and accepted[inside].all() and np.abs(tower[accepted]).max() < 1.2


def test_events_have_the_standards_sizes():
    # By hand at 20 m/s with a 126 m rotor: sigma = 2.884 m/s and 1 + 0.1 D / 42 = 1.3.
    found = events(20.0, 126.0, np.array([-1.0, 5.25, 20.0]))
    assert found["EOG"].wind == pytest.approx([20, 20 + 0.74 * 7.321, 20], abs=1e-3)
    assert found["ECD"].wind[[0, 2]] == pytest.approx([20, 35])
    assert found["EDC"].size == pytest.approx(25.32, abs=0.01)


def test_a_gusts_demand_matches_an_integration_and_follows_the_assumptions():
    built_in = load_turbine()
    flat = {"speeds": [4.0, 32.0], "energy": [100.0] * 2, "power": [1e-9] * 2, "excursion": [10.0] * 2}
    generous = override(built_in, {"wind": flat, "pitch": {"rate_deg_per_s": 4.0}})

    def rates(t, y):
        gust = -0.37 * 7.321 * math.sin(3 * math.pi * t / 10.5) * (1 - math.cos(2 * math.pi * t / 10.5)) * (t < 10.5)
        return [(gust - y[0]) / built_in.wind.time_constant, (gust - y[0]) ** 2]

    demands = gust_demands(generous, 20.0)
    assert demands["EOG"].energy == pytest.approx(solve_ivp(rates, (0, 20), [0, 0], max_step=0.05).y[1, -1], rel=0.01)
    assert demands["EOG"].broken == () and demands["ECD"].broken == ("excursion",)
    assert gust_demands(built_in, 20.0)["EOG"].broken == ("energy",)


def test_the_comparison_is_for_the_built_in_physics_only():
    built_in = load_turbine()
    assert stored_comparison(override(built_in, {"name": "Mine", "limits": {"tower": 1.0}}))
    assert stored_comparison(override(built_in, {"pitch": {"rate_deg_per_s": 7.0}})) is None


def test_the_stored_comparison_is_current(shared):
    comparison, log = stored_comparison(load_turbine()), read_log(shared / "openfast" / "shutdown_steady_20.csv")
    row, extremes = comparison.runs.index("steady, 20 m/s"), simulate_like(load_turbine(), log, 120.0)
    assert np.allclose(comparison.model[row].T, [extremes[name] for name in OUTPUTS], rtol=0.02, atol=0)
    assert comparison.openfast[row, 1, 0] == pytest.approx(log["rotor_speed"][log.time >= 120].max(), rel=1e-3)
