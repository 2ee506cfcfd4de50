import dataclasses

import numpy as np

from polymodels.polynomial import Polynomial
from solvers.backends import solve_cone
from solvers.backends.polish import polished, residual
from solvers.compiler import Compiled
from solvers.cone import Settings
from solvers.program import Program


def test_a_nearly_feasible_answer_is_made_feasible_and_stays_positive():
    x, y = map(Polynomial.variable, "xy")
    program = Program()
    bound = program.scalar()
    program.require(-bound + x**4 + y**4 - x * y + x, [1 - x**2 - y**2])
    cone = Compiled(program).priced(-bound)
    answer = solve_cone(cone, Settings(solver="structured", gap=1e-2))
    spoilt = dataclasses.replace(answer, blocks=[block + 1e-5 * np.ones_like(block) for block in answer.blocks])
    assert np.abs(residual(cone, spoilt)).max() > 1e-5
    repaired = polished(cone, spoilt)
    assert np.abs(residual(cone, repaired)).max() < 1e-9
    assert min(np.linalg.eigvalsh(block)[0] for block in repaired.blocks) > 0
    assert abs(repaired.free[0] - answer.free[0]) < 1e-3
