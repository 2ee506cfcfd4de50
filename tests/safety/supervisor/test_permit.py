"""The permit against simulation of the table model, exact evaluation of what was proved, and damaged claims."""

import json
import math
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import safety
from polymodels.turbine.estimator.bound import error_bound
from polymodels.turbine.model import TableModel
from polymodels.turbine.operation import normal_operation
from safety import checker
from safety.checking.fields import check_fields
from safety.checking.matching import turbine_of
from safety.checking.permit_binding import check_permit_binding
from safety.checking.permit_problem import ERROR_BITS, VARIABLES, Leeway
from safety.proofs.certificate import write_certificate
from safety.report import write_report
from safety.results import Result
from safety.supervisor import Timing
from safety.supervisor.permit import permit_of, with_permit
from safety.supervisor.permit.room import room_costs

from .permit_cases import NAMES, PITCH, WIND, Adversary


@pytest.fixture(scope="module")
def permitted(turbine_certificate):
    return with_permit(turbine_certificate, Timing(), jobs=1)


@pytest.fixture(scope="module")
def model(turbine_certificate):
    return TableModel(turbine_of(turbine_certificate))


def usual(model, count, spread=1.0):
    random, normal = np.random.default_rng(1), normal_operation(model.turbine, model, 20)
    points = normal.mean + spread * random.normal(size=(count, 10)) @ normal.factor.T
    return np.c_[points, 20 + 1.25 * random.uniform(-1, 1, count)]


def on_the_edge(permit, model, count):
    """The last accepted and first refused points on rays from normal operation. Many move a few variables alone."""
    random, starts = np.random.default_rng(2), usual(model, count)
    starts = starts[permit.evaluate(starts) == 0]
    rays = random.normal(size=starts.shape) * starts.std(axis=0) * (random.uniform(size=starts.shape) < 0.3)
    rays[:, WIND], rays[~rays[:, :WIND].any(axis=1), 1] = 0, 0.1
    inside, outside = starts, starts + 1e4 * rays
    for _ in range(70):
        middle = (inside + outside) / 2
        accepted = (permit.evaluate(middle) == 0)[:, None]
        inside, outside = np.where(accepted, middle, inside), np.where(accepted, outside, middle)
    return inside, outside


@pytest.mark.parametrize("timing", [Timing(), Timing(sample_time=0.05, pitch_rate=0.2, generator_torque=8e6)])
def test_nothing_reached_from_an_accepted_estimate_is_uncertified(permitted, model, timing):
    permit = permit_of(with_permit(permitted, timing, jobs=1))
    inside, outside = on_the_edge(permit, model, 150)
    causes = {permit.causes[code] for code in permit.evaluate(outside)}
    assert len(inside) > 30 and len({cause for cause in causes if "outside" not in cause}) >= 3
    adversary = Adversary(permitted["claims"][0], model, permit.timing)
    worst = {name: adversary.worst(name, inside, rounds=3).max() for name in adversary.names}
    assert max(worst.values()) < 0
    assert (
        max(worst[name] for name in worst if not name.endswith((".min", ".max"))) > -0.35
    )  # so the adversary is strong, and the permit gives little away


def value(claim, written, point):
    """Of a polynomial in either of the certificate's notations."""
    if isinstance(written, list):
        basis, denominator, numerators = written
        written = {text: Fraction(c, denominator) for text, c in zip(claim["bases"][basis], numerators, strict=True)}
    factors = {text: [each.partition("^") for each in text.split("*") if each != "1"] for text in written}
    return sum(Fraction(c) * math.prod(point[x] ** int(p or 1) for x, _, p in factors[m]) for m, c in written.items())


@pytest.mark.parametrize("sector", [0, 5])
def test_the_problem_is_about_the_turbine(permitted, model, sector):
    """The table model's motion is one of the problem's, and its sets are the barriers' and the error bound's."""
    (claim,), timing, random = permitted["permit"]["claims"], permit_of(permitted).timing, np.random.default_rng(3)
    adversary, at = Adversary(permitted["claims"][0], model, timing), [*claim["problem"]["locations"].values()][sector]
    order, errors = [NAMES.index(x) for x in VARIABLES], [x for x in at["assume"] if x.endswith("_error")]

    def named(kind, point):
        return dict(
            zip((f"{kind}_{x}" for x in VARIABLES), (point[order] - claim["center"]) * claim["scale"], strict=True)
        )

    for y in usual(model, 10, spread=2):
        across, (gust, torque, swing) = random.uniform(), random.uniform(-1, 1, 3) * [5, 1, 1]
        y[PITCH] = adversary.edges[sector] @ [1 - across, across]
        point = named("scaled", y) | {"across": across, "gust": gust, "torque_swing": torque, "pitch_swing": swing}
        for name, (piece,) in at["unsafe"].items():
            assert value(claim, piece, point) == pytest.approx(
                adversary.value(name.partition(" ")[2], y[None])[0], abs=1e-5
            )

        moved, braking = y[PITCH] + swing * 0.03 * timing.pitch_rate, (1 + torque) / 2 * timing.generator_torque
        true = np.r_[gust / 0.8, model.running.derivative(y[:PITCH], moved, y[WIND] + gust, braking)] * claim["scale"]
        rates = np.array(
            [
                [
                    value(claim, at["dynamics"][f"scaled_{x}"], point | dict(zip(errors, e, strict=True)))
                    for x in VARIABLES
                ]
                for e in np.eye(6, 5, -1)
            ]
        )
        needed = np.linalg.lstsq((rates[1:] - rates[0]).T, true - rates[0])[0]
        assert rates[0] + needed @ (rates[1:] - rates[0]) == pytest.approx(true, abs=1e-9)
        assert min(value(claim, g, point | dict(zip(errors, needed, strict=True))) for g in at["assume"].values()) >= 0

        whole = next(each for each in error_bound(model.turbine, 18.75, 21.25) if each.variables == NAMES)
        # With this u the error is on the edge of the ellipsoid without pitch.
        u = np.delete(whole.factor, PITCH, axis=0).T @ random.normal(size=10)
        offset = whole.factor @ u / np.linalg.norm(u)
        largest = at["initial"]["accepted"][-sum(name.startswith("above") for name in at["unsafe"]) - 1]
        # Rounding outward takes under a unit off each of the matrix's n^2 entries, and n more off its diagonal.
        rounding = 2 * len(order) * np.square(offset[order] * claim["scale"]).sum() / 2**ERROR_BITS
        assert 0 <= value(claim, largest, point | named("estimated", y - whole.center - offset)) < rounding < 1e-3


def test_the_kernel_accepts_only_what_the_proved_polynomials_do(permitted, model):
    """In exact arithmetic, on the problem's own starting sets, at the last double that is accepted."""
    permit, (claim,) = permit_of(permitted), permitted["permit"]["claims"]
    problem, sectors = claim["problem"], permitted["claims"][0]["sectors"]
    interval = next(each for each in error_bound(model.turbine, 18.75, 21.25) if each.variables == ("pitch",))
    reach = Fraction(0.03 * permit.timing.pitch_rate + abs(interval.center[0]) + interval.factor[0][0])

    least = []
    for estimate in on_the_edge(permit, model, 12)[0]:
        exact, values = dict(zip(NAMES, map(Fraction, estimate), strict=True)), []
        scaling = zip(VARIABLES, claim["center"], claim["scale"], strict=True)
        point = {f"estimated_{x}": (exact[x] - Fraction(c)) * Fraction(s) for x, c, s in scaling}
        for sector, location in zip(sectors, problem["locations"].values(), strict=False):
            start, stop = (Fraction(str(edge)) for edge in sector["section"]["pitch"])
            ends = max(exact["pitch"] - reach, start), min(exact["pitch"] + reach, stop)
            facts = location["initial"]["accepted"][-sum(name.startswith("above") for name in location["unsafe"]) :]
            for pitch in ends if ends[0] <= ends[1] else ():
                values += [value(claim, fact, point | {"across": (pitch - start) / (stop - start)}) for fact in facts]
        least.append(min(values))
    assert min(least) >= 0 and np.median(least) < 0.02


def test_normal_operation_runs_and_each_refusal_has_its_name(permitted, model):
    permit, points = permit_of(permitted), usual(model, 2000)
    assert np.count_nonzero(permit.evaluate(points)) < 20 and permit.notes == []
    center = points.mean(axis=0)
    cases = {
        "invalid input": (1, np.nan),
        "wind out of every band": (WIND, 21.26),
        "tower": (1, 1.3),
        "pitch outside the domain": (PITCH, permitted["claims"][0]["sectors"][0]["section"]["pitch"][0] + 0.004),
    }
    for cause, (place, value) in cases.items():
        point = np.where(np.arange(11) == place, value, center)
        if cause.startswith("pitch"):  # a barrier may object too, and is then the one named
            assert permit.evaluate([point])[0] >= permit.causes.index(cause)
        else:
            assert permit.causes[permit.evaluate([point])[0]] == cause
    wild = np.where(np.eye(11, dtype=bool), 1e300, center)
    assert permit.evaluate(np.r_[wild, -wild]).all()


def test_margins_agree_with_the_kernel(permitted, model):
    permit, points = permit_of(permitted), usual(model, 2000, spread=3)
    accepted = np.max(list(permit.margins(points).values()), axis=0) <= 0
    assert 200 < accepted.sum() < 1800 and (accepted == (permit.evaluate(points) == 0)).all()


def test_the_costs_of_room_are_those_that_an_adversary_finds(permitted, model):
    permit, point = permit_of(permitted), usual(model, 1)
    adversary, margins = Adversary(permitted["claims"][0], model, permit.timing), permit.margins(point)
    room = next(each for each in room_costs(permitted, point) if each.barrier.startswith("tower"))
    assert room.room == pytest.approx(-adversary.value(room.barrier, point)[0], abs=1e-6)
    assert -room.left <= margins["tower"][0] + 1e-9 and min(room.error, room.look_ahead, room.form) > 0
    found = adversary.worst(room.barrier, point)[0] + room.room
    assert 0.7 * (room.error + room.look_ahead) < found < room.error + room.look_ahead


def test_a_band_that_refuses_normal_operation_says_why(turbine_certificate):
    turbine = json.loads(json.dumps(turbine_certificate["turbine"]))
    for each in (each for row in turbine["estimator"]["errors"] for each in row["ellipsoids"]):
        each["factor"] = (np.array(each["factor"]) * (1 if each["variables"] == ["pitch"] else 6)).tolist()
    (note,) = permit_of(with_permit(turbine_certificate | {"turbine": turbine}, Timing(), jobs=1)).notes
    assert "the band at 20 m/s refuses about 100% of" in note and "the estimator's error costs" in note


def test_what_cannot_have_a_permit_is_refused(turbine_certificate):
    with pytest.raises(safety.InputError, match=r"no permit at 20 m/s: .* lower the sample time"):
        with_permit(turbine_certificate, Timing(pitch_rate=30), jobs=1)
    with pytest.raises(safety.InputError, match="give no sensor error"):
        with_permit(turbine_certificate, Timing(sensor_error={"tower": 0.01}))
    with pytest.raises(safety.InputError, match="has no permit"):
        permit_of(turbine_certificate)


def test_a_permit_is_kept_for_its_own_timing(permitted, turbine_certificate):
    assert with_permit(permitted, replace(Timing(), pitch_rate=permit_of(permitted).timing.pitch_rate)) is permitted
    assert (permitted["version"], turbine_certificate["version"]) == (3, 2) and "permit" not in turbine_certificate


@pytest.fixture
def trusted_band(monkeypatch):
    """The band's own claim is slow to check, and other tests do that."""
    check_claim = checker.check_claim
    monkeypatch.setattr(checker, "check_claim", lambda each: check_claim(each) if "band" in each else None)


def test_export_keeps_a_proof_that_check_decides(permitted, tmp_path, featherline, trusted_band):
    given, kept, export = write_certificate(permitted, tmp_path), tmp_path / "kept.json", tmp_path / "supervisor.json"
    options = ("-o", export, "--sample-time", 0.02, "--keep-proof")
    assert featherline("export", given, *options, kept)[0] == 2
    assert all(
        featherline("export", given, "--sensors", "standard", *options, each)[0] == 2 for each in (given, export)
    )
    assert featherline("export", given, "--sensors", "standard", *options, kept)[0] == 0
    status, output, _ = featherline("check", kept, "--jobs", 1)
    words = " ".join(output.split())
    assert status == 0 and "a shutdown that starts within 0.04 s of that sample" in words
    assert json.loads(export.read_text())["certificate_sha256"] in words
    assert "ellipsoids of the turbine's [estimator] table" in words and "unchecked, evidence" in words
    assert "no program checks it" in words and "a longer step is not covered" in words
    assert "does not hold this permit" not in export.read_text()


def test_the_report_states_the_permit_and_its_error_bound(permitted, turbine_certificate, model, tmp_path):
    def page(certificate):
        return write_report(Result("proved", "all-time", "", certificate), None, tmp_path / "report.html").read_text()

    fore_aft = error_bound(model.turbine, 18.75, 21.25)[0]
    most_wind = abs(fore_aft.center[-1]) + np.linalg.norm(fore_aft.factor[-1])
    text = page(permitted)
    assert "starts within 0.03 s of that sample" in text and "Sized on 54 logs" in text and "not armed" in text
    assert f"<td>{most_wind:.3g}</td>" in text
    assert "permit" not in page(turbine_certificate)


def test_a_supervisor_says_if_its_certificate_lacks_its_permit(standard_supervisor):
    assert "does not hold this permit" in " ".join(standard_supervisor.statement["sensors"])


def test_both_checks_refuse_a_permit_that_is_not_proved(permitted, tmp_path, trusted_band):
    forged = json.loads(json.dumps(permitted))
    (claim,) = forged["permit"]["claims"]
    claim["barriers"][0]["gain"]["turbulence"] = dict.fromkeys(claim["barriers"][0]["value"], "0")
    # The band's own claim is slow to check, so for the checker alone a true permit stands in for it.
    path = write_certificate(forged | {"claims": permitted["permit"]["claims"]}, tmp_path)
    done = subprocess.run([sys.executable, checker.__file__, path], capture_output=True, text=True)
    assert done.returncode == 1 and done.stdout.startswith("invalid: flow/")
    assert safety.check(forged, jobs=1).reason.startswith("the permit of claim 1: flow/")


def accepting_more(certificate, claim):
    """Both the table and the problem, so that only the proof stands in the way."""
    test = next(iter(claim["tests"].values()))
    test["knots"][0][0] -= 2 ** test["exponent"]
    first = next(iter(claim["problem"]["locations"].values()))
    fact = first["initial"]["accepted"][-len(claim["tests"])]
    fact[2][0] += fact[1]
    fact[2][len(test["knots"][0])] -= fact[1]


def scaled_in(table, key, factor):
    table[key] = (np.array(table[key]) * factor).tolist()


def swapping_monomials(certificate, claim):
    basis = claim["bases"][0]
    basis[1], basis[3] = basis[3], basis[1]


def another_barrier(certificate, claim):
    values = certificate["claims"][0]["barriers"][0]["value"]
    next(iter(values.values()))[2][0] += 1


def a_wider_error(certificate, claim):
    for row in certificate["turbine"]["estimator"]["errors"]:
        scaled_in(row["ellipsoids"][0], "factor", 1.01)


OTHER_PROBLEM = "the problem is not that of this band"
DAMAGE = {
    "a longer delay": (lambda c, _: scaled_in(c["permit"]["timing"], "trigger_delay", 1.1), OTHER_PROBLEM),
    "faster pitch": (lambda c, _: scaled_in(c["permit"]["timing"], "pitch_rate", 1.1), OTHER_PROBLEM),
    "more torque": (lambda c, _: scaled_in(c["permit"]["timing"], "generator_torque", 1.1), OTHER_PROBLEM),
    "a negative delay": (lambda c, _: c["permit"]["timing"].update(trigger_delay=-0.01, sample_time=0.04), ">= 0"),
    "a wider error": (a_wider_error, OTHER_PROBLEM),
    "another barrier": (another_barrier, OTHER_PROBLEM),
    "another centre": (lambda _, claim: scaled_in(claim, "center", 1.01), OTHER_PROBLEM),
    "another basis": (swapping_monomials, OTHER_PROBLEM),
    "another table": (lambda _, claim: claim["tests"]["flap"]["knots"][0].__setitem__(0, -1), OTHER_PROBLEM),
    "a fraction in a table": (lambda _, claim: scaled_in(claim["tests"]["flap"], "knots", 1.0), "out of range"),
    "a barrier left out": (lambda _, claim: claim["tests"].pop("flap"), "not for the band's barriers"),
    "a knot left out": (lambda _, claim: claim["tests"]["flap"]["knots"].pop(), "misshapen"),
    "accepting more": (accepting_more, "start/"),
    "no such band": (lambda _, claim: claim.update(band=-1), "do not name bands"),
    "an older version": (lambda c, _: c.update(version=2), "needs version 3"),
    "a narrowed domain": (lambda _, claim: claim.update(narrow={}), "unknown key"),
    "a remark in a fit": (lambda _, claim: claim["fits"][0].update(note=1), "unknown key"),
    "another rotor": (lambda c, _: another_rotor(c["turbine"]), "the running fit does not match"),
}


def another_rotor(turbine):
    turbine["rotor"]["inertia"] *= 1.1
    turbine["estimator"]["model_fingerprint"] = ""


@pytest.mark.parametrize("kind", DAMAGE)
def test_nothing_in_a_permit_can_be_swapped(permitted, model, kind):
    certificate, (damage, reason) = json.loads(json.dumps(permitted)), DAMAGE[kind]
    (claim,) = certificate["permit"]["claims"]
    damage(certificate, claim)
    with pytest.raises(checker.Invalid, match=reason):
        check_fields(certificate)
        same = certificate["turbine"] == permitted["turbine"]
        leeway = Leeway(**certificate["permit"]["timing"])
        check_permit_binding(
            claim, certificate["claims"][0], leeway, model if same else TableModel(turbine_of(certificate))
        )
        checker.check_claim(claim)
