import random
from fractions import Fraction

import pytest
import sympy

from polymodels.errors import InputError
from polymodels.expressions import NAME, parse_polynomial, parse_region, variables
from polymodels.polynomial import Polynomial
from safety import checker

NAMES = variables([*"abcdefghijklmnopqrstuvwxyz", "E", "I", "N", "beta", "lambda", "speed"])
x, y = NAMES["x"], NAMES["y"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x * x)),
        ("2^3^2", 512),
        ("2**-2*x", x / 4),
        ("1/2/4*x", x / 8),
        ("x - -y - 1", x + y - 1),
        ("0.1 + .2 - 3e-1 + 1.", 1),
        ("0.12345678901234567890123456789012345", Fraction(12345678901234567890123456789012345, 10**35)),
        ("x^0 + 0^5 + x^(4/2)", x * x + 1),
        ("E*I - lambda", NAMES["E"] * NAMES["I"] - NAMES["lambda"]),
        ("\N{MINUS SIGN}2\N{MULTIPLICATION SIGN}x", x * -2),
    ],
)
def test_known_values(text, expected):
    assert parse_polynomial(text, NAMES) == Polynomial.of(expected)


def random_text(rng, depth):
    if not depth:
        return rng.choice(["x", "y", "3", "0.7", "25e-2"])
    a, b = random_text(rng, depth - 1), random_text(rng, depth - 1)
    return rng.choice([f"{a} + {b}", f"{a} - {b}", f"{a}*{b}", f"-({a})**2", f"({a})/7*({b})", f"-{a}"])


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_sympy(seed):
    text = random_text(random.Random(seed), 4)
    parsed = parse_polynomial(text, NAMES)
    assert sympy.expand(sympy.sympify(text, rational=True) - sympy.sympify(str(parsed), rational=True)) == 0
    assert parse_polynomial(str(parsed), NAMES) == parsed


def test_relations():
    assert parse_region("0 <= x < 1", NAMES) == (x, 1 - x)
    assert parse_region("x > y", NAMES) == (x - y,)
    assert parse_region("x = 2", NAMES) == parse_region("x == 2", NAMES) == (x - 2, 2 - x)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 + sin(x) >= 0", "column 5: sin.*not a polynomial"),
        ("1/x >= 0", "column 2: not a polynomial"),
        ("x^0.5 >= 0", "column 2: not a polynomial"),
        ("x^-1 >= 0", "not a polynomial"),
        ("2^x >= 0", "not a polynomial"),
        ("x/(1-1) >= 0", "division by zero"),
        ("2x >= 0", "column 2: .*operator is missing"),
        ("x(y) >= 0", "operator is missing"),
        ("sped >= 0", "did you mean 'speed'"),
        ("x >= 0,5", "decimals take a point"),
        ("x >= 0 and y >= 0", "own entry"),
        ("0 <= x >= 1", "one way"),
        ("x != 1", "only <="),
        ("x + 1", "relation is missing"),
        ("(x", "never closed"),
        ("", "found the end"),
        ("9^9^9", "power is above"),
        ("(9^999)^999", "digits"),
        ("9^999*9^999", "digits"),
        ("1e999999999", "digits"),
        ("1e-" + "9" * 30, "digits"),
        ("x^41", "degree 41"),
        ("x^40*y", "degree 41"),
        ("(" + "+".join("abcdefghijklmnopqrstuvwxyz") + ")^40", "limit"),
        pytest.param("(" * 5000 + "x", "nested", id="parentheses"),
        pytest.param("1^" * 5000 + "1", "nested", id="powers"),
        pytest.param("x" * 2_000_001, "longer", id="length"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_region(text, NAMES)


def test_long_flat_sum():
    names = variables(f"x{i}" for i in range(5000))
    parsed = parse_polynomial(" + ".join(f"2*{name}^2" for name in names), names)
    assert parsed.terms == {((name, 2),): 2 for name in names}


def test_names_are_the_checkers():
    assert NAME.pattern == checker.NAME.pattern
