import numpy as np
import pytest

from polymodels.turbine.adjoint import backward, dynamics_of, forward
from polymodels.turbine.admissible import budget_of, random_pull, strongest_wind
from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.operation import normal_operation
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.simulate import shutdown
from polymodels.turbine.worst_case import boundary_trials, lowest_pitch, radius_upper, reach

TURBINE = load_turbine()
MODEL = TableModel(TURBINE)
NORMAL, BAND = normal_operation(TURBINE, MODEL, 20), TURBINE.wind.at(20)
DT = 0.05


def with_only(name, limit):
    return override(TURBINE, {"limits": dict.fromkeys(OUTPUTS, 1e3) | {name: limit}})


def spent(filtered, wind, dt, band):
    """Each assumption's share of its bound, by quadrature on a finer grid."""
    middles = (np.arange(50 * (len(wind) - 1)) + 0.5) / 50
    v, u = (np.interp(middles, np.arange(len(wind)), a - band.center) for a in (filtered, wind))
    drive = np.repeat(np.diff(filtered) / dt, 50) + v / band.time_constant
    return np.array(
        [
            abs(filtered[0] - band.center) / (band.half_width + band.estimate_error),
            np.sum(drive**2) * dt / 50 / band.gust_energy,
            np.sum((u - v) ** 2) * dt / 50 / band.ripple_energy,
            np.abs(wind - band.center).max() / band.excursion,
        ]
    )


def test_the_adjoint_matches_finite_differences():
    rng, dynamics = np.random.default_rng(0), dynamics_of(MODEL)
    x0, pitch0, duration = NORMAL.mean[:-1], NORMAL.mean[-1], 2.03
    wind, weights = 20 + rng.normal(size=42), rng.normal(size=9)
    _, slopes = forward(dynamics, x0, pitch0, duration, wind, DT)
    gradient = np.concatenate(backward(dynamics, weights, pitch0, duration, slopes, DT))

    def value(change):
        return weights @ forward(dynamics, x0 + change[:9], pitch0, duration, wind + change[9:], DT)[0]

    differences = [(value(step) - value(-step)) / 2e-7 for step in 1e-7 * np.eye(51)]
    assert gradient == pytest.approx(differences, rel=1e-4, abs=1e-6)


def test_the_searchs_run_agrees_with_the_simulator():
    x0, pitch0, wind = NORMAL.mean[:-1], NORMAL.mean[-1], 20 + 2 * np.sin(0.1 * np.arange(200))
    states = shutdown(MODEL, x0, pitch0, wind, DT, keep_states=True).states[0]
    error = forward(dynamics_of(MODEL), x0, pitch0, 60 * DT, wind, DT)[0] - states[60]
    assert (np.abs(error) < 0.02 * np.abs(states).max(axis=0)).all()


@pytest.mark.parametrize("seed", range(8))
def test_the_strongest_wind_is_admissible_and_near_the_convex_optimum(seed):
    import cvxpy as cp

    pull = random_pull(np.random.default_rng(seed), 120, DT, np.array([2.0, 10.0]))
    filtered, wind = strongest_wind(pull, budget_of(BAND, DT), np.zeros(2))
    assert spent(20 + filtered, 20 + wind, DT, BAND).max() <= 1
    v, u = cp.Variable(120), cp.Variable(120)
    widths = DT * np.r_[0.5, np.ones(118), 0.5]
    constraints = [
        cp.abs(v[0]) <= BAND.half_width + BAND.estimate_error,
        DT * cp.sum_squares(cp.diff(v) / DT + (v[1:] + v[:-1]) / 2 / BAND.time_constant) <= BAND.gust_energy,
        widths @ cp.square(u - v) <= BAND.ripple_energy,
        cp.abs(u) <= BAND.excursion,
    ]
    assert pull @ wind == pytest.approx(cp.Problem(cp.Maximize(pull @ u), constraints).solve(), rel=0.01)


@pytest.mark.parametrize(("name", "limit"), [("tower", 1.3), ("rotor_speed", 1.7), ("lead_lag", 4.8)])
def test_the_witness_is_admissible_and_breaks_its_limit(name, limit):
    turbine = with_only(name, limit)
    found = radius_upper(turbine, MODEL, NORMAL, BAND)
    assert found.limit == name
    assert spent(found.filtered, found.wind, found.dt, BAND).max() <= 1
    assert NORMAL.distance(np.append(found.x0, found.pitch0)) <= found.radius + 1e-9
    assert found.pitch0 >= lowest_pitch(turbine)
    run, output = shutdown(MODEL, found.x0, found.pitch0, found.wind, found.dt), OUTPUTS.index(name)
    assert limit < max(run.maximum[0, output], -run.minimum[0, output]) < 1.01 * limit
    shares = boundary_trials(turbine, MODEL, NORMAL, BAND, 0.97 * found.radius, 300, seed=1)
    assert 0.95 < shares.max() < 1


def test_limits_out_of_reach_give_no_violation():
    assert radius_upper(with_only("tower", 100.0), MODEL, NORMAL, BAND) is None


def test_reach_contains_random_shutdowns():
    rng, radius, pitches = np.random.default_rng(2), 6.0, np.radians([0, 16, 25, 40, 85])
    low, high = reach(TURBINE, MODEL, NORMAL, BAND, radius, pitches)
    assert np.isnan(low[0]).all() and np.isnan(high[0]).all()
    directions = rng.normal(size=(300, 10))
    starts = NORMAL.mean + radius * directions / np.linalg.norm(directions, axis=1)[:, None] @ NORMAL.factor.T
    pulls = [random_pull(rng, 240, DT, np.array([2.0, 4.6, 10.6])) for _ in starts]
    winds = [20 + strongest_wind(pull, budget_of(BAND, DT), np.zeros(2))[1] for pull in pulls]
    runs = shutdown(MODEL, starts[:, :-1], starts[:, -1], winds, DT, keep_states=True)
    for row, pitch in enumerate(pitches[1:], 1):
        passing = runs.states[np.abs(runs.pitch - pitch) < np.radians(0.05)]
        assert len(passing) > 5
        slack = 0.02 * (high[row] - low[row])
        assert (passing > low[row] - slack).all() and (passing < high[row] + slack).all()
