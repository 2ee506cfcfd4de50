"""The polynomial problem against the table model between its nodes, and forged fits against the binding."""

import copy
import gzip
import json
from dataclasses import asdict

import numpy as np
import pytest

from polymodels.ellipsoid import Ellipsoid
from polymodels.turbine.model import OUTPUTS, STATES, TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.parameters import load_turbine, override, parse_turbine
from polymodels.turbine.sectors import first_format
from polymodels.turbine.sectors.fits import fit_sectors
from polymodels.turbine.sectors.sector import FORCED, Section, Sector
from polymodels.turbine.sectors.system import ENVELOPE_STATES, ERRORS, shutdown_system, starting_in, wind_at_trigger
from safety.checker import Invalid
from safety.checking.turbine_binding import check_binding

SIZES = np.array([1.5, 1.05, 1.0, 7.0, 14.0, 0.007, 0.06, 1.0, 3.0])
SECTIONS = (
    Section((0.2, 0.26), (0.98, 1.0), (1.58, 1.6), (1.0, 1.3)),
    Section((0.26, 0.33), (1.0, 0.85), (1.6, 1.35), (1.3, 1.3)),
    Section((0.33, 1.570796327), (0.55, 0.45), (0.65, 0.55), (1.3, 1.0)),
)
BOTH_WAYS = pytest.mark.parametrize("exactly", [False, True])


@pytest.fixture(scope="module")
def model():
    return TableModel(load_turbine())


@pytest.fixture(scope="module")
def sectors(model):
    return fit_sectors(model, SECTIONS, model.turbine.wind.at(20), SIZES)


@pytest.mark.parametrize("k", range(len(SECTIONS)))
def test_the_polynomial_system_encloses_the_table_model_between_nodes(model, sectors, k):
    band, sector, rng = model.turbine.wind.at(20), sectors[k], np.random.default_rng(k)
    location = shutdown_system(model.turbine, band, sectors).expanded().locations[k]
    clock, wind, *unit = rng.uniform(-1.1, 1.1, (2 + len(STATES), 20_000)).clip(-1, 1)
    pitch, slowest, fastest, rate = (np.interp(clock, (-1, 1), ends) for ends in vars(sector.section).values())
    # The tube leaves most states unbounded, so some samples go a thousand times as far as a run does.
    x, wind = np.transpose(unit) * SIZES * 10 ** rng.uniform(-1, 3, (len(wind), 1)), band.center + band.excursion * wind
    x[:, 0], x[:, 2] = slowest + (unit[0] + 1) / 2 * (fastest - slowest), unit[2] * rate
    point = dict(zip(STATES, x.T, strict=True)) | {"pitch": pitch, "wind": wind} | dict.fromkeys(ERRORS, 0 * wind)
    assert all(face(point).min() > -1e-9 for face in location.domain.values())

    defined = dict(point)
    by_parts = shutdown_system(model.turbine, band, sectors).locations[k]
    for name, value in by_parts.define.items():
        defined[name] = value(defined)
    truth, fitted = model.derivative(x, pitch, wind).T, [by_parts.dynamics[name](defined) for name in STATES]
    np.testing.assert_allclose([location.dynamics[name](point) for name in STATES], fitted, atol=0.05)
    errors = np.linalg.solve(sector.shapes, (truth - fitted)[FORCED, :]) / sector.errors[:, None]
    defined |= dict(zip(ERRORS, errors, strict=True))
    np.testing.assert_allclose([by_parts.dynamics[name](defined) for name in STATES], truth, atol=1e-6)
    assert all(by_parts.assume[name](defined).min() >= 0 for name in ERRORS)

    for name, output in zip(OUTPUTS, model.output(x, pitch).T, strict=True):
        for side, sign in (("high", 1), ("low", -1))[: 1 if name == "rotor_speed" else 2]:
            allowance = getattr(model.turbine.allowance, name)[sign > 0]
            excess = sign * output + allowance - getattr(model.turbine.limits, name)
            assert (location.unsafe[f"{name}.{side}"][0](point) >= excess - 1e-12).all()


def bind(model, stored, exactly=False):
    """Check a claim whose problem is consistent with these stored sectors, as a forger would make it."""
    turbine, band = model.turbine, model.turbine.wind.at(20)
    normal = normal_operation(turbine, model, 20)
    ellipsoid = Ellipsoid.near(ENVELOPE_STATES, normal.mean, np.linalg.inv(normal.covariance))
    system = shutdown_system(turbine, band, [Sector.from_json(each) for each in stored])
    claim = {"wind": asdict(band), "sectors": stored, "envelope": ellipsoid.to_json() | {"radius": 1}}
    problem = starting_in(system, ellipsoid, wind_at_trigger(band)).to_json()
    check_binding(claim | {"problem": problem}, turbine, model, exactly)


@BOTH_WAYS
def test_honest_fits_bind(model, sectors, exactly):
    bind(model, [sector.to_json() for sector in sectors], exactly)


@BOTH_WAYS
@pytest.mark.parametrize(
    ("path", "factor"),
    [
        *((("errors", mode), 0.96) for mode in range(5)),
        (("error_weights", 2, 3), 0),
        (("error_weights", 2, 3), -1),
        (("error_weights", 2, 3), 1e-6),
        (("slack", 3), 0.9),
        (("slack_weights", 3, 3), 0.1),
        (("linear", 0, 3, 5), 1.0001),
        (("affine", 0, 1, 0), 1.1),
        (("nonlinear", 1, 0, 0, 2), 2),
        (("outputs", 0, 1, 1), 0.999),
    ],
)
def test_a_fit_that_misses_more_than_it_says_does_not_bind(model, sectors, exactly, path, factor):
    place = (stored := [sector.to_json() for sector in sectors])[0]
    for step in path[:-1]:
        place = place[step]
    place[path[-1]] *= factor
    with pytest.raises(Invalid, match="does not match"):
        bind(model, stored, exactly)


def test_overflow_cannot_hide_that_a_fit_has_no_loads(model, sectors):
    stored = [sector.to_json() for sector in sectors]
    stored[0] |= {"mix": (0 * sectors[0].mix).tolist(), "errors": [1e155] * 5}
    with pytest.raises(Invalid, match="badly scaled"):
        bind(model, stored)


def test_nearly_singular_mode_shapes_are_refused(model, sectors):
    stored = [sector.to_json() for sector in sectors]
    stored[0]["shapes"][1][1:3], stored[0]["shapes"][2][1:3] = [1, 1], [1, 1 + 1e-15]
    with pytest.raises(Invalid, match="badly scaled"):
        bind(model, stored)


def test_a_sector_cannot_hide_behind_another_of_its_name(model, sectors):
    stored = [copy.deepcopy(sectors[k].to_json()) for k in (0, 0, 0, 1, 2)]
    for each, pitch in zip(stored, [(0.2, 0.20000003), (0.20000003, 0.20000006), (0.20000006, 0.26)], strict=False):
        each["section"]["pitch"] = pitch
    with pytest.raises(Invalid, match="share a name"):
        bind(model, stored)


def test_a_sector_cannot_take_one_rate_for_two_stages(model, sectors):
    staged = override(model.turbine, {"pitch": {"stage_end_deg": [30.0, 90.0], "rate_deg_per_s": [8.0, 3.0]}})
    with pytest.raises(Invalid, match="two stages"):
        bind(TableModel(staged), [sector.to_json() for sector in sectors])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:overflow")
@pytest.mark.parametrize(
    ("forged", "reason"),
    [
        (lambda sector: {"errors": [0.9 * sector["errors"][0], *sector["errors"][1:]]}, "does not match"),
        # The error allowed is 1e155 * sqrt(5e-324) = 2e-7, but its square is infinite in floating point.
        (lambda sector: {"errors": [1e155] * 5, "profiles": [[5e-324] + [0.0] * 12] * 5}, "badly scaled"),
    ],
)
def test_a_forged_fit_of_format_1_does_not_bind(shared, forged, reason):
    released = json.loads(gzip.decompress((shared / "released/d17564a/nrel5mw.certificate.json.gz").read_bytes()))
    turbine, (claim,) = parse_turbine(released["turbine"], "released"), released["claims"]
    model, band = TableModel(turbine), turbine.wind.at(20)
    check_binding(claim, turbine, model)
    claim["sectors"][0] |= forged(claim["sectors"][0])
    system = first_format.shutdown_system(turbine, band, list(map(first_format.Sector.from_json, claim["sectors"])))
    system = starting_in(system, Ellipsoid.from_json(claim["envelope"]), first_format.wind_at_trigger(band))
    with pytest.raises(Invalid, match=reason):
        check_binding(claim | {"problem": system.to_json()}, turbine, model)
