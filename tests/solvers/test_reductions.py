"""Each reduction keeps a known optimum, on Gram matrices of the expected sizes."""

import itertools
import math
import random

import pytest

from polymodels.polynomial import Polynomial, monomials
from solvers import newton, reductions
from solvers.bases import Ansatz, TooLarge
from solvers.compiler import solve
from solvers.cone import Settings
from solvers.forms import Form
from solvers.program import Program
from solvers.sparsity import chordal_cliques
from solvers.symmetry import changes_sign, flips_keeping

x, y, z = map(Polynomial.variable, "xyz")
CHAIN = [Polynomial.variable(f"u{k}") for k in range(8)]


def least(polynomial, facts=(), sparse=False):
    """The lower bound, and the widths of the Gram matrices before the presolve."""
    program = Program()
    bound = program.scalar()
    identity = program.require(-bound + polynomial, facts, Ansatz(sparse=sparse))
    program.minimise(-bound)
    solution = solve(program, Settings(gap=1e-8))
    return pytest.approx(solution.number(bound), abs=2e-5), sorted(len(m.basis) for m in identity.multipliers)


def test_newton_polytope(monkeypatch):
    monkeypatch.setattr(reductions, "SPLIT_FROM", math.inf)
    target = (x**2 * y**2 - 1) ** 2 + (x * y * z - 2) ** 2 + 3
    assert least(target) == (3, [4])  # 1, xy, xyz and x^2 y^2
    monkeypatch.setattr(reductions, "NEWTON_FROM", math.inf)
    assert least(target) == (3, [35])


def test_high_degree_with_a_thin_polytope():
    assert least(((x * y * z) ** 10 - 1) ** 2 + 2) == (2, [5, 6])  # the full basis has 5456 monomials


def test_cutting_planes_leave_the_same_basis(monkeypatch):
    support = (1 + x**8 * y**4 + y**8 * z**4 + z**8 * x**4).terms
    peeled = newton.newton_basis(support, 100)
    monkeypatch.setattr(newton, "CUT_FROM", 0)
    assert newton.newton_basis(support, 100) == peeled
    assert {(("x", 2), ("y", 1)), (("x", 2), ("y", 3), ("z", 1))} <= set(peeled)  # midway along two edges


def test_the_width_limit_applies_after_splitting():
    target = Form.of(x**40 + y**40 + z**40 + 1)
    widths = sorted(len(m.basis) for m in Program().require(target).multipliers)
    assert widths == [165, *[220] * 6, 286]
    assert sorted(len(m.basis) for m in Program().require(target, (), Ansatz(sparse=True)).multipliers)[-1] == 11
    with pytest.raises(TooLarge):
        Program().require(target + x + y + z)


def test_sign_symmetry_with_a_box(monkeypatch):
    target, box = x**4 + y**4 + z**4 - 4 * x * y * z, [side for v in (x, y, z) for side in (1 - v, 1 + v)]
    assert least(target, box) == (-1, [2, 2, 2, 4, 4, 4, 4])
    monkeypatch.setattr(reductions, "SPLIT_FROM", math.inf)
    assert least(target, box) == (-1, [4, 4, 4, 10])


def test_a_one_sided_fact_breaks_the_symmetry():
    assert least(x**4 + y**4 + z**4, [x - 1, y - 1, z - 1])[1][-1] == 10


@pytest.mark.parametrize("seed", range(10))
def test_flips_against_enumeration(seed):
    terms = random.Random(seed).sample(monomials("abcde", 4), 3)
    every = [frozenset(each) for size in range(6) for each in itertools.combinations("abcde", size)]
    group = {frozenset()}
    for flip in flips_keeping(terms, "abcde"):
        group |= {flip ^ each for each in group}
    assert group == {flip for flip in every if not any(changes_sign(m, flip) for m in terms)}


def test_a_cycle_is_cut_into_triangles():
    assert chordal_cliques(["ab", "bc", "cd", "da", "e"]) == [set("e"), set("abd"), set("bcd")]


def test_a_chain_in_a_ball():
    target, ball = Polynomial.sum(a * b for a, b in itertools.pairwise(CHAIN)), 1 - Polynomial.sum(u**2 for u in CHAIN)
    eigenvalue = -math.cos(math.pi / 9)
    assert least(target, [ball], sparse=True) == (eigenvalue, [1] + [3] * 7)
    assert least(target, [ball]) == (eigenvalue, [1, 1, 8])
