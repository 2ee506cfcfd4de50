"""Programs with known answers, written once and run on every solver."""

import math

import pytest

from polymodels.polynomial import Polynomial, monomials
from solvers.backends import require_solver
from solvers.bases import Ansatz
from solvers.compiler import solve
from solvers.cone import Settings, Status
from solvers.forms import Form
from solvers.program import Program

x, y, z, t = map(Polynomial.variable, "xyzt")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
CIRCLE = 1 - x**2 - y**2


@pytest.fixture(params=["auto", "structured", "clarabel", "scs", "cvxpy:clarabel", "SDPA"])
def settings(request):
    if request.param == "SDPA":
        pytest.importorskip("sdpap", reason="SDPA is not installed; it comes with the `benchmarks` extra")
    require_solver(request.param)
    return Settings(solver=request.param, gap=1e-7)


@pytest.mark.parametrize(
    ("polynomial", "facts", "ansatz", "least"),
    [
        (x**4 - 3 * x**2 + 1, [], Ansatz(), -1.25),
        (4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4, [], Ansatz(), -1.0316284535),
        (x + y, [CIRCLE], Ansatz(), -math.sqrt(2)),
        (x * y, [CIRCLE, -CIRCLE], Ansatz(), -0.5),
        (x**2 + y**2 + z**2, [x + y + z - 3, 3 - x - y - z, x - y, y - x], Ansatz(), 3),
        (t**3 - t, [1 - t, 1 + t], Ansatz(clock="t"), -2 / 27**0.5),
        (x * y, [x, y], Ansatz(products=True), 0),
        (x**2 + t * x, [1 - t, 1 + t], Ansatz(affine=frozenset("t")), -0.25),
        (y**2 + y * x**3, [1 - x, 1 + x], Ansatz(thin=frozenset("xy")), -0.25),
    ],
)
def test_least_value(settings, polynomial, facts, ansatz, least):
    program = Program()
    bound = program.scalar()
    program.require(-bound + polynomial, facts, ansatz)
    program.minimise(-bound)
    solution = solve(program, settings)
    assert solution.status.has_point
    assert solution.number(bound) == pytest.approx(least, abs=2e-5)


def test_motzkin_is_a_sum_of_squares_only_after_multiplying(settings):
    def status(polynomial):
        program = Program()
        program.require(Form.of(polynomial))
        return solve(program, settings).status

    assert status(MOTZKIN) is Status.INFEASIBLE
    assert status((MOTZKIN + 0.01) * (1 + x**2 + y**2)).has_point


def test_unbounded_objective(settings):
    program = Program()
    weight = program.scalar()
    program.require(weight * x**2 + 1)
    program.minimise(-weight)
    assert solve(program, settings).status is Status.UNBOUNDED


def test_long_chain_of_coupled_identities(settings):
    """p_0 >= x^2 and p_k >= p_(k-1) + 1 give p_n(0) >= n; it is long enough to be stored as a band."""
    program, steps = Program(), 120
    previous = Form.of(x**2 - 1)
    for _ in range(steps):
        current = program.polynomial(monomials("x", 2))
        program.require(current - previous - 1)
        previous = current
    at_one = previous.map(lambda p: p.substitute({"x": Polynomial.of(1)}))
    at_zero = previous.map(lambda p: Polynomial.of(p.constant))
    program.minimise(at_one + at_zero)
    solution = solve(program, settings)
    assert solution.number(at_zero) == pytest.approx(steps - 1, rel=1e-4)
    assert solution.number(at_one) == pytest.approx(steps, rel=1e-4)
