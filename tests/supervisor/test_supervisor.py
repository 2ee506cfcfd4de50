"""Python against exact arithmetic, and C against Python."""

import ctypes
import hashlib
import json
import shutil
import subprocess
from fractions import Fraction

import numpy as np
import pytest

from polymodels.errors import InputError
from polymodels.logs import read_log
from polymodels.polynomial import Polynomial, rational
from polymodels.system import Location, System
from polymodels.turbine.model import MEASURED, STATES, TableModel
from polymodels.turbine.parameters import parse_turbine
from polymodels.turbine.wind import estimate_wind
from safety.certificate import assemble_certificate, write_certificate
from safety.supervisor import build_supervisor
from safety.supervisor.export import export_text
from safety.supervisor.runtime import ASSUMPTION_BROKEN, INVALID_INPUT, NO_BAND, OUTSIDE_DOMAIN

X, Y, P, D = map(Polynomial.variable, "xypd")
AWKWARD = 'a*/ "%s" ??/\n#error é\\'
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-O2"]
DRIVER = """
#define FEATHERLINE_DECLARATIONS_ONLY
#include "supervisor.c"
void many(const double *x, int n, int *codes) {
    for (int i = 0; i < n; i++) codes[i] = featherline_step(x + i * FEATHERLINE_INPUTS);
}
"""


def claim(shift, unsafe=X - 9):
    """Only what a supervisor reads: there are no proofs."""
    field, domain = {"x": -X, "y": -Y}, {"left": X + "1.1", "right": -X + 3, "slant": -X - Y + "3.3"}
    assume = {"low": Y + "0.7", "noise": D - X}
    locations = tuple(Location(at, field, domain, assume, unsafe={"far": (unsafe,)}) for at in ("a", AWKWARD))
    ranges = {"p": (rational(0), rational(1))}, {"d": (None, None)}
    system = System(("x", "y"), locations, (), *ranges, leaving_domain="allowed", name=AWKWARD)
    value = {"a": (X - shift) ** 4 + Y**2 * (P + "1/3") - 1, AWKWARD: (X - shift) ** 2 + Y**2 - "0.3"}
    barrier = {"name": AWKWARD, "value": {at: g.to_json() for at, g in value.items()}}
    return {"problem": system.to_json(), "barriers": [barrier]}


GENERAL = assemble_certificate([claim(0), claim("2.1")])


def general_samples(count, rng):
    return np.c_[rng.uniform([-1.3, -1.5, -0.1], [3.2, 1.5, 1.1], (count, 3)), rng.integers(0, 2, count)]


@pytest.fixture(scope="module")
def model(turbine_certificate):
    return TableModel(parse_turbine(turbine_certificate["turbine"], "test"))


@pytest.fixture(scope="module")
def supervisor(turbine_certificate):
    return build_supervisor(turbine_certificate)


def turbine_samples(certificate, model, count, rng, radii=(0, 4)):
    """At these multiples of the ellipsoid, with the estimate in and a little beyond the band."""
    envelope, wind = (certificate["claims"][0][key] for key in ("envelope", "wind"))
    unit = rng.normal(size=(count, 10))
    unit *= rng.uniform(*radii, (count, 1)) / np.linalg.norm(unit, axis=1, keepdims=True)
    points = envelope["center"] + unit @ np.linalg.inv(np.linalg.cholesky(envelope["matrix"]))
    signals = np.linalg.solve(model._at_pitch(model.from_measured, points[:, 9]), points[:, :9, None])[..., 0]
    return np.c_[signals, points[:, 9], wind["center"] + wind["half_width"] * rng.uniform(-1.05, 1.05, count)]


def straddling(supervisor, samples, count):
    """Pairs of points, a rounding apart, of which the first runs and the second trips."""
    codes = supervisor.evaluate(samples)
    inner, outer = samples[codes == 0][:count], samples[codes != 0][:count]
    assert len(inner) == len(outer) == count
    if supervisor.locations:
        outer[:, -1] = inner[:, -1]
        tripping = supervisor.evaluate(outer) != 0
        inner, outer = inner[tripping], outer[tripping]
    for _ in range(56):
        middle = (inner + outer) / 2
        runs = (supervisor.evaluate(middle) == 0)[:, None]
        inner, outer = np.where(runs, middle, inner), np.where(runs, outer, middle)
    return inner, outer


def exact_excess(claim, at, point, error=0):
    """The largest of the values that must be <= 0, over the filtered wind's interval."""
    location, values = claim["problem"]["locations"][at], []
    known = [g for g in map(Polynomial.from_json, location["assume"].values()) if g.variables <= point.keys()]
    faces = [-g for g in (*map(Polynomial.from_json, location["domain"].values()), *known)]
    images = {name: Polynomial.of(value) for name, value in point.items()}
    if error:
        images["filtered_wind"] += D
    for g in faces + [Polynomial.from_json(b["value"][at]) for b in claim["barriers"]]:
        q = g.substitute(images)
        curvature = q.terms.get((("d", 2),), 0)
        vertex = min(max(-q.slope("d") / (2 * curvature), -error), error) if curvature else 0
        values += [q.exactly_at({"d": d}) for d in (-error, vertex, error)]
    return max(values)


def general_excess(row):
    point, at = dict(zip("xyp", map(Fraction, row[:3]), strict=True)), ("a", AWKWARD)[int(row[3])]
    ranged = rational(max(-point["p"], point["p"] - 1))
    return max(ranged, min(exact_excess(each, at, point) for each in GENERAL["claims"]))


def turbine_excess(claim, model, row):
    *signals, pitch, estimate = map(Fraction, row)
    first, last = map(Fraction, model.pitch_grid[[0, -1]])
    node, share = divmod((pitch - first) / (last - first) * (len(model.pitch_grid) - 1), 1)
    here, there = np.vectorize(Fraction, [object])(model.from_measured[node : node + 2])
    point = dict(zip(STATES, (here + share * (there - here)) @ signals, strict=True))
    point |= {"pitch": pitch, "filtered_wind": estimate}
    center, half, error = (rational(claim["wind"][key]) for key in ("center", "half_width", "estimate_error"))
    sectors = claim["problem"]["locations"]
    at = min(
        sectors,
        key=lambda at: max(
            -Polynomial.from_json(sectors[at]["domain"][f"pitch.{end}"]).exactly_at(point) for end in ("min", "max")
        ),
    )
    return max(abs(rational(estimate) - center) - half, exact_excess(claim, at, point, error))


def test_general_rounding_errs_toward_tripping_and_only_just():
    supervisor = build_supervisor(GENERAL)
    inner, outer = straddling(supervisor, general_samples(3000, np.random.default_rng(0)), 400)
    assert all(general_excess(row) <= 0 for row in inner)
    assert all(general_excess(row) > rational(-1e-9) for row in outer)


@pytest.mark.parametrize("concave", [False, True])
def test_turbine_rounding_errs_toward_tripping_and_only_just(turbine_certificate, model, concave):
    claim = dict(turbine_certificate["claims"][0])
    if concave:  # so that the maximum over the wind lies inside the interval, as well as at its ends
        wind, tower = Polynomial.variable("filtered_wind") - claim["wind"]["center"], Polynomial.variable("tower")
        value = (tower - wind * wind / 10 - "0.2").to_json()
        claim["barriers"] = [{"name": "hill", "value": dict.fromkeys(claim["problem"]["locations"], value)}]
    supervisor = build_supervisor(turbine_certificate | {"claims": [claim]})
    samples = turbine_samples(turbine_certificate, model, 1000, np.random.default_rng(1))
    inner, outer = straddling(supervisor, samples, 50)
    assert all(turbine_excess(claim, model, row) <= 0 for row in inner)
    assert all(turbine_excess(claim, model, row) > rational(-1e-5) for row in outer)


def test_the_ellipsoid_runs_in_its_band(turbine_certificate, model, supervisor):
    samples = turbine_samples(turbine_certificate, model, 20000, np.random.default_rng(2), (0.999, 0.999))
    wind = turbine_certificate["claims"][0]["wind"]
    in_band = np.abs(samples[:, -1] - wind["center"]) <= wind["half_width"]
    assert np.array_equal(supervisor.evaluate(samples), np.where(in_band, 0, NO_BAND))


def test_overlapping_bands_are_a_union(turbine_certificate, model, supervisor, tmp_path):
    first = turbine_certificate["claims"][0]
    second = first | {
        "wind": first["wind"] | {"center": first["wind"]["center"] + 1},
        "barriers": first["barriers"][:1],
    }
    samples = turbine_samples(turbine_certificate, model, 5000, np.random.default_rng(3))
    alone = [supervisor, build_supervisor(turbine_certificate | {"claims": [second]})]
    both = turbine_certificate | {"claims": [first, second]}
    codes = build_supervisor(both).evaluate(samples)
    assert np.array_equal(codes == 0, np.any([each.evaluate(samples) == 0 for each in alone], axis=0))
    assert np.array_equal(codes, compiled(both, tmp_path)[1](samples))


def test_normal_operation_rarely_trips(shared, model, supervisor):
    codes = []
    for log in map(read_log, sorted(shared.glob("openfast/normal_*.csv"))):
        signals = {name: log[name] for name in (*MEASURED, "pitch")}
        estimate = estimate_wind(log.time, log["wind"], model.turbine.wind)
        codes += supervisor.evaluate(signals | {"wind_estimate": estimate}).tolist()
    in_band = [supervisor.causes[code] for code in codes if code != NO_BAND]
    print({cause: in_band.count(cause) for cause in set(in_band)})
    assert in_band.count("run") > 0.99 * len(in_band) > 1000


def test_each_cause_is_named():
    supervisor = build_supervisor(GENERAL)
    rows = [[0, 0, 0, 0], [2.1, 0, 1, 1], [1, 0, 0, 1], [0, -0.8, 0, 0], [4, 0, 0, 0], [0, 0, 0, 0.5], [np.nan] * 4]
    assert supervisor.evaluate(rows).tolist() == [0, 0, 5, ASSUMPTION_BROKEN, *[OUTSIDE_DOMAIN] * 2, INVALID_INPUT]
    assert (supervisor.causes[5], supervisor.scope) == (AWKWARD, "in-domain")
    with pytest.raises(InputError, match="lack y"):
        supervisor.evaluate({"x": 0})


def test_claims_about_different_things_are_no_union():
    with pytest.raises(InputError, match="differ"):
        build_supervisor(assemble_certificate([claim(0), claim(0, unsafe=Y - 9)]))


def compiled(certificate, folder, *flags):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler")
    (folder / "supervisor.c").write_text(export_text(certificate, "c"), "ascii")
    (folder / "driver.c").write_text(DRIVER)
    command = ["cc", *STRICT, *flags, "-shared", "-fPIC", "-nostdlib", "supervisor.c", "driver.c", "-o", "s.so"]
    subprocess.run(command, cwd=folder, check=True)
    library = ctypes.CDLL(str(folder / "s.so"))
    library.featherline_cause.restype = ctypes.c_char_p

    def evaluate(samples):
        rows, codes = np.ascontiguousarray(samples, float), np.empty(len(samples), np.intc)
        library.many(rows.ctypes, len(rows), codes.ctypes)
        return codes

    return library, evaluate


@pytest.mark.parametrize("kind", ["general", "turbine"])
def test_c_agrees_with_python_on_a_million_states(kind, request, tmp_path):
    rng = np.random.default_rng(4)
    if kind == "general":
        certificate, samples = GENERAL, general_samples(10**6, rng)
    else:
        certificate, model = map(request.getfixturevalue, ("turbine_certificate", "model"))
        samples = np.vstack([turbine_samples(certificate, model, 10**5, rng) for _ in range(10)])
        samples[-50000:, 9] = rng.uniform(-0.3, 1.8, 50000)
    supervisor = build_supervisor(certificate)
    edge = np.vstack(straddling(supervisor, samples[:20000], 1000))
    odd = rng.choice([np.nan, np.inf, -np.inf, 1.7e308, -1e200, 5e-324, 0], 30000)
    samples[np.arange(len(odd)), rng.integers(0, samples.shape[1], len(odd))] = odd
    samples = np.vstack([samples, edge])
    library, evaluate = compiled(certificate, tmp_path)
    codes = evaluate(samples)
    assert np.array_equal(codes, supervisor.evaluate(samples))
    assert np.array_equal(codes == INVALID_INPUT, ~np.isfinite(samples).all(axis=1))
    assert codes[: len(odd)][np.abs(odd) > 1].all() and 0.1 < np.mean(codes == 0) < 0.9
    assert tuple(library.featherline_cause(k).decode() for k in range(len(supervisor.causes))) == supervisor.causes


def test_a_claim_with_no_barrier_is_its_domain(tmp_path):
    system = System(("x",), (Location("only", {"x": -X}, {"low": X, "high": -X + "0.1"}),))
    _, evaluate = compiled(assemble_certificate([{"problem": system.to_json(), "barriers": []}]), tmp_path)
    assert evaluate([[0], [0.05], [0.1], [-5e-324]]).tolist() == [0, 0, 3, 3]  # the double 0.1 is above 1/10


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only"])
def test_c_refuses_fast_math(tmp_path, capfd, flag):
    with pytest.raises(subprocess.CalledProcessError):
        compiled(GENERAL, tmp_path, flag)
    assert "void the rounding guard" in capfd.readouterr().err


def test_exports_name_their_certificate(turbine_certificate, tmp_path):
    digest = hashlib.sha256(write_certificate(turbine_certificate, tmp_path).read_bytes()).hexdigest()
    document = json.loads(export_text(turbine_certificate, "json"))
    assert (document["format"], document["version"]) == ("featherline-supervisor", 1)
    assert document["certificate_sha256"] == digest and digest in export_text(turbine_certificate, "c")
    assert dict(zip(document["inputs"], document["units"], strict=True))["pitch"] == "rad"
    assert document["claims"][0]["ellipsoid"]["radius"] == turbine_certificate["claims"][0]["envelope"]["radius"]
    with pytest.raises(InputError, match="json, c"):
        export_text(GENERAL, "pdf")
