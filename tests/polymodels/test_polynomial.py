import random
from fractions import Fraction

import pytest
import sympy

from polymodels.polynomial import Polynomial, format_number, monomials, rational

x, y, z = sympy.symbols("x y z")


def random_polynomial(rng):
    picked = rng.sample(monomials("xyz", 3), rng.randrange(5))
    return Polynomial({m: rational(Fraction(rng.randint(-99, 99), rng.randint(1, 40))) for m in picked})


def symbolic(polynomial):
    return sympy.Add(
        *(
            sympy.Rational(int(c.p), int(c.q)) * sympy.Mul(*(sympy.Symbol(n) ** p for n, p in m))
            for m, c in polynomial.terms.items()
        )
    )


@pytest.mark.parametrize("seed", range(20))
def test_algebra_agrees_with_sympy(seed):
    rng = random.Random(seed)
    p, q, r = (random_polynomial(rng) for _ in range(3))
    a, b, c = map(symbolic, (p, q, r))
    for ours, theirs in [
        (p * q - r + 2, a * b - c + 2),
        (p**3 / 7, a**3 / 7),
        (p.rate_along({"x": q, "z": r}), a.diff(x) * b + a.diff(z) * c),
        (p.substitute({"x": q, "y": r}), a.subs({x: b, y: c}, simultaneous=True)),
        (Polynomial.of(p.exactly_at({"x": 0.5, "y": 2, "z": -3})), a.subs({x: sympy.S.Half, y: 2, z: -3})),
        (Polynomial.from_json(p.to_json()), a),
    ]:
        assert symbolic(ours) == sympy.expand(theirs)


def test_numbers_print_exactly():
    rng = random.Random(0)
    for _ in range(500):
        value = Fraction(rng.randint(-(10**6), 10**6), rng.choice([1, 3, 8, 10**5, 10**12, 10**13]))
        assert Fraction(format_number(rational(value))) == value
