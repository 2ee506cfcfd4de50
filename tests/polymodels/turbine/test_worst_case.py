import numpy as np
import pytest
from scipy.signal import lsim

from polymodels.turbine.model import OUTPUTS, TableModel
from polymodels.turbine.operation import lowest_pitch, normal_operation
from polymodels.turbine.parameters import load_turbine, override
from polymodels.turbine.simulate import shutdown
from polymodels.turbine.worst_case import boundary_trials, radius_upper, reach
from polymodels.turbine.worst_case.adjoint import backward, dynamics_of, forward
from polymodels.turbine.worst_case.admissible import budget_of, random_pull, strongest_wind

TURBINE = load_turbine()
MODEL = TableModel(TURBINE)
NORMAL, BAND = normal_operation(TURBINE, MODEL, 20), TURBINE.wind.at(20)
DT = 0.05


def with_only(name, limit):
    return override(TURBINE, {"limits": dict.fromkeys(OUTPUTS, 1e3) | {name: limit}})


def spent(filtered, wind, dt, band):
    """Each assumption's greatest share of its bound, with the filter simulated on a finer grid."""
    time = np.arange(40 * (len(wind) - 1) + 1) * dt / 40
    u, rate = np.interp(time, dt * np.arange(len(wind)), wind), 1 / band.time_constant
    v = lsim((-rate, rate, 1, 0), u, time, X0=filtered[0])[1]
    assert v[::40] == pytest.approx(filtered, abs=1e-8)
    gap = u - v
    energy = np.cumsum(gap[1:] ** 2 + gap[1:] * gap[:-1] + gap[:-1] ** 2) * time[1] / 3
    return np.array(
        [
            abs(filtered[0] - band.center) / (band.half_width + band.estimate_error),
            np.max(energy / (band.energy + band.power * time[1:])) - 1e-6,  # the quadrature's error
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
    filtered, wind = strongest_wind(pull, budget_of(BAND, DT))
    assert spent(20 + filtered, 20 + wind, DT, BAND).max() <= 1
    v, u = cp.Variable(120), cp.Variable(120)
    gap = u - v
    middle = (gap[1:] + gap[:-1]) / 2
    energy = DT * cp.cumsum(cp.square(middle) + cp.square(cp.diff(gap)) / 12)
    constraints = [
        cp.abs(v[0]) <= BAND.half_width + BAND.estimate_error,
        cp.diff(v) == DT * middle / BAND.time_constant,
        energy <= BAND.energy + BAND.power * DT * np.arange(1, 120),
        cp.abs(u) <= BAND.excursion,
    ]
    # Holding U around each sample misprices noise at the sampling rate, which no turbine mode follows.
    tolerance = 0.25 if np.diff(pull).std() > pull.std() else 0.01
    assert pull @ wind == pytest.approx(cp.Problem(cp.Maximize(pull @ u), constraints).solve(), rel=tolerance)


@pytest.mark.parametrize(("name", "limit"), [("tower", 1.3), ("rotor_speed", 1.7), ("lead_lag", 4.8)])
def test_the_witness_is_admissible_and_breaks_its_limit(name, limit):
    turbine = with_only(name, limit)
    found = radius_upper(turbine, MODEL, NORMAL, BAND)
    assert found.limit == name
    assert spent(found.filtered, found.wind, found.dt, BAND).max() <= 1
    assert NORMAL.distance(np.append(found.x0, found.pitch0)) <= found.radius + 1e-9
    assert found.pitch0 >= lowest_pitch(turbine)
    run, output = shutdown(MODEL, found.x0, found.pitch0, found.wind, found.dt), OUTPUTS.index(name)
    below, above = getattr(turbine.allowance, name)
    assert limit < max(run.maximum[0, output] + above, below - run.minimum[0, output]) < 1.01 * limit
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
    winds = [20 + strongest_wind(pull, budget_of(BAND, DT))[1] for pull in pulls]
    runs = shutdown(MODEL, starts[:, :-1], starts[:, -1], winds, DT, keep_states=True)
    for row, pitch in enumerate(pitches[1:], 1):
        passing = runs.states[np.abs(runs.pitch - pitch) < np.radians(0.05)]
        assert len(passing) > 5
        slack = 0.02 * (high[row] - low[row])
        assert (passing > low[row] - slack).all() and (passing < high[row] + slack).all()
