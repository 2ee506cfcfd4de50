"""The running model's linear fit, against the table model itself."""

import json
from dataclasses import replace

import numpy as np
import pytest

from polymodels.turbine.model import SPEED, TOWER_RATE, TableModel
from polymodels.turbine.parameters import load_turbine
from polymodels.turbine.sectors.running import RunningFit, Surroundings, encloses_running, fit_running
from polymodels.turbine.sectors.sector import FORCED, Section

SECTION = Section(pitch=(0.03, 0.055), slowest=(1.0, 0.98), fastest=(1.45, 1.5), tower_rate=(1.2, 1.3))


def fitted(turbine):
    model = TableModel(turbine)
    around = Surroundings(SECTION, turbine.wind.at(12), 0.01, 1.15 * turbine.control.rated_torque)
    return model, around, fit_running(model, around, 1.26, (0.05, 3.0))


@pytest.fixture(scope="module")
def built_in():
    return fitted(load_turbine(None))


def used_share(model, around, fit):
    """Each squared error over its bound, at random points between the nodes and on the region's faces."""
    random, count = np.random.default_rng(0), 20000

    def within(low, high):
        return low + (high - low) * random.uniform(-0.1, 1.1, count).clip(0, 1)

    states = random.normal(size=(count, 9)) * [0, 1, 0, 6, 10, 0.01, 0.1, 1, 5] * random.uniform(size=(count, 1)) ** 2
    states[:, SPEED], states[:, TOWER_RATE] = within(0.98, 1.5), within(-1.3, 1.3)
    pitch, torque = within(0.02, 0.065), within(0, around.torque)
    wind = 12 + around.wind.excursion * within(-1, 1)
    offsets = np.c_[states[:, SPEED], wind - states[:, TOWER_RATE], pitch] - fit.origin
    linear = states @ fit.linear.T + np.outer(torque, fit.braking) + np.c_[np.ones(count), offsets] @ fit.affine.T
    missed = model.running.derivative(states, pitch, wind, torque)[:, FORCED] - linear
    errors = np.linalg.solve(fit.shapes * fit.errors, missed.T).T
    return (errors**2 / (1 + offsets[:, :2] ** 2 @ fit.bends.T + states**2 @ fit.weights.T)).max(axis=0)


def test_a_confirmed_fit_holds_the_model_and_is_not_slack(built_in):
    model, around, fit = built_in
    assert encloses_running(model, around, RunningFit.from_json(json.loads(json.dumps(fit.to_json()))))
    shares = used_share(*built_in)
    assert shares.max() <= 1 and shares[:3].min() > 0.3


def test_a_rigid_shaft_has_a_fit_too():
    turbine = load_turbine(None)
    rigid = fitted(turbine.model_copy(update={"drivetrain": turbine.drivetrain.model_copy(update={"rigid": True})}))
    assert encloses_running(*rigid) and used_share(*rigid).max() <= 1


@pytest.mark.parametrize(
    "name, factor",
    [
        *[("errors", 0.97), ("errors", -1), ("bends", 0.8), ("weights", 0.5), ("weights", 0), ("weights", -1)],
        *[("linear", 1.01), ("braking", 0.9), ("affine", 1.05), ("origin", 1.02), ("shapes", 0.97)],
    ],
)
def test_a_fit_that_claims_more_is_refused(built_in, name, factor):
    model, around, fit = built_in
    assert not encloses_running(model, around, replace(fit, **{name: getattr(fit, name) * factor}))


@pytest.mark.parametrize(
    "wider", [{"swing": 0.05}, {"section": replace(SECTION, fastest=(1.45, 2.2), slowest=(0.3, 1))}]
)
def test_a_fit_is_refused_where_it_was_not_made_for(built_in, wider):
    model, around, fit = built_in
    assert not encloses_running(model, around._replace(**wider), fit)
