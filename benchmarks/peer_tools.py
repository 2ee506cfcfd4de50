"""Each tool's way to the optimum of a problem. A tool does its untimed preparation, and returns the timed part."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from peer_problems import Problem

GAP = 1e-6
Timed = Callable[[], float]  # gives the optimum, or NaN where the solver reports failure


def _program(problem: Problem) -> Any:
    from polymodels.polynomial import Polynomial, monomials
    from solvers.program import Program

    names = [f"x{k}" for k in range(problem.states)]
    x = list(map(Polynomial.variable, names))
    field = dict(zip(names, problem.field(x), strict=True))
    program = Program()
    barrier, level = program.polynomial(monomials(names, problem.degree)), program.scalar()
    change = barrier.map(lambda column: column.rate_along(field))
    for target, facts, _ in problem.conditions(x, barrier, change, level):
        program.require(target, facts)
    program.minimise(level)
    return program


def cone_of(problem: Problem) -> Any:
    from solvers.compiler import Compiled

    program = _program(problem)
    return Compiled(program).priced(program.objective)


def backend(solver: str, problem: Problem) -> Timed:
    from solvers.backends import solve_cone
    from solvers.cone import Settings

    cone = cone_of(problem)

    def run() -> float:
        answer = solve_cone(cone, Settings(solver, GAP))
        return float(cone.cost @ answer.free) if answer.status.has_point else math.nan

    return run


def scs_alone(problem: Problem) -> Timed:
    """At the common tolerance. The product's back end asks for 1e-9, which would be unfair here."""
    import numpy as np
    import scs
    from scipy import sparse

    cone = cone_of(problem)

    def run() -> float:
        triangles = cone.triangles(lower=True)
        data = {
            "A": sparse.csc_matrix(sparse.vstack([cone.free.T, triangles.matrix.T])),
            "b": np.concatenate([cone.cost, triangles.cost]),
            "c": -cone.rhs,
        }
        cones = {"z": len(cone.cost), "s": cone.sizes.tolist()}
        info = scs.solve(data, cones, verbose=False, eps_abs=GAP, eps_rel=GAP)["info"]
        return -info["dobj"] if info["status_val"] == scs.SOLVED else math.nan

    return run


def sdpa_alone(problem: Problem) -> Timed:
    """In SDPA's own standard form, so that it pays for no modelling layer."""
    import numpy as np
    import sdpap
    from scipy import sparse

    cone = cone_of(problem)

    def run() -> float:
        starts = np.concatenate([[0], np.cumsum(cone.sizes**2)])
        start, n = starts[cone.block], cone.sizes[cone.block]
        columns = np.concatenate([start + cone.i * n + cone.j, start + cone.j * n + cone.i])
        entries = (np.tile(cone.value / 2, 2), (np.tile(cone.row, 2), columns))
        grams = sparse.csc_array(entries, shape=(len(cone.rhs), starts[-1]))
        *_, info = sdpap.sdpacall.solve_sdpa(
            sparse.csc_matrix(sparse.hstack([cone.free, -cone.free, grams])),
            sparse.csc_matrix(cone.rhs[:, None]),
            sparse.csc_matrix(np.concatenate([cone.cost, -cone.cost, np.zeros(starts[-1])])[:, None]),
            sdpap.SymCone(l=2 * len(cone.cost), s=tuple(cone.sizes.tolist())),
            sdpap.param({"print": "no", "numThreads": 1, "epsilonStar": GAP}),
        )
        return info["primalObj"] if info["phasevalue"] in ("pdOPT", "pdFEAS") else math.nan

    return run


def featherline(problem: Problem) -> Timed:
    from solvers.compiler import solve
    from solvers.cone import Settings

    def run() -> float:
        program = _program(problem)
        solution = solve(program, Settings("auto", GAP))
        return solution.number(program.objective) if solution.status.has_point else math.nan

    return run


def drake(solver: str, problem: Problem) -> Timed:
    from pydrake import solvers
    from pydrake.symbolic import Polynomial, Variables

    tolerances = {"Clarabel": ("tol_gap_abs", "tol_gap_rel"), "Csdp": ("objtol",)}

    def run() -> float:
        program, engine = solvers.MathematicalProgram(), getattr(solvers, f"{solver}Solver")()
        states = program.NewIndeterminates(problem.states, "x")
        variables, x = Variables(states), [Polynomial(each) for each in states]
        barrier, level = program.NewFreePolynomial(variables, problem.degree), program.NewContinuousVariables(1)[0]
        change = barrier.Jacobian(states) @ problem.field(x)
        for target, facts, degree in problem.conditions(x, barrier, change, Polynomial(level + 0, variables)):
            for fact in facts:
                target = target - program.NewSosPolynomial(variables, degree - 2)[0] * fact
            program.AddSosConstraint(target)
        program.AddLinearCost(level + 0)
        for option in tolerances[solver]:
            program.SetSolverOption(engine.solver_id(), option, GAP)
        result = engine.Solve(program)
        return result.get_optimal_cost() if result.is_success() else math.nan

    return run


def sum_of_squares(solver: str, problem: Problem) -> Timed:
    import importlib

    import sympy
    from SumOfSquares import SOSProblem, poly_variable

    importlib.import_module(solver)

    def run() -> float:
        program, level = SOSProblem(), sympy.Symbol("level")
        x = list(sympy.symbols(f"x:{problem.states}"))
        barrier = poly_variable("b", x, problem.degree)
        change = sum(barrier.diff(state) * rate for state, rate in zip(x, problem.field(x), strict=True))
        for k, (target, facts, degree) in enumerate(problem.conditions(x, barrier, change, level)):
            for m, fact in enumerate(facts):
                multiplier = poly_variable(f"s{k}_{m}", x, degree - 2)
                if degree > 2:
                    program.add_sos_constraint(multiplier, x)
                else:
                    program.add_constraint(program[multiplier] >= 0)
                target -= multiplier * fact
            program.add_sos_constraint(sympy.expand(target), x)
        program.set_objective("min", program[level])
        options = {"rel_ipm_opt_tol": GAP, "abs_ipm_opt_tol": GAP, "max_iterations": 100}
        solution = program.solve(solver=solver, primals=None, **options)
        return float(program.value) if solution.claimedStatus == "optimal" else math.nan

    return run


CONE_SOLVERS: dict[str, Callable[[Problem], Timed]] = {
    "structured": partial(backend, "structured"),
    "Clarabel": partial(backend, "clarabel"),
    "SCS": scs_alone,
    "SDPA": sdpa_alone,
}
WHOLE_TOOLS: dict[str, Callable[[Problem], Timed]] = {
    "Featherline": featherline,
    "Drake, CSDP": partial(drake, "Csdp"),
    "Drake, Clarabel": partial(drake, "Clarabel"),
    "SumOfSquares.py, CVXOPT": partial(sum_of_squares, "cvxopt"),
    "SumOfSquares.py, QICS": partial(sum_of_squares, "qics"),
}
TOOLS = CONE_SOLVERS | WHOLE_TOOLS
