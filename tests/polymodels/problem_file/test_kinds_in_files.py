"""Functions, time and noise as a file or sympy states them, and the limits on reading."""

import math
import tomllib
from decimal import Decimal

import numpy as np
import pytest
import sympy

from polymodels.errors import InputError
from polymodels.problem_file import problem_from_dict, read_problem
from polymodels.problem_file.symbolic import build_problem
from polymodels.problem_writer import write_problem
from polymodels.system import System
from polymodels.vectorized import PolynomialMap

BODY = '[states]\nx = [-2, 2]\ny = [-2, 2]\n[dynamics]\nx = "y"\ny = "-x"\n'
NORMAL = "[noise]\nn = { normal = { mean = 0, sigma = 0.1 } }\n"
STEPS = 'time = "discrete"\nhorizon = 3\n'


def system_of(text):
    return problem_from_dict(tomllib.loads(text, parse_float=Decimal)).system


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-sin(y - x)^2 + cos(-x)", lambda x, y: -(math.sin(y - x) ** 2) + math.cos(x)),
        ("sin(y - x) + tanh(-2*y)/(-x)", lambda x, y: math.sin(y - x) + math.tanh(2 * y) / x),
        ("x*y/(1 + x) - ln(x)*exp(-y)", lambda x, y: x * y / (1 + x) - math.log(x) * math.exp(-y)),
        ("max(-1, min(x, y, 0.6)) + |y - 1|", lambda x, y: max(-1, min(x, y, 0.6)) + abs(y - 1)),
        ("x^1.5 + x^-0.5 + y^(1/3) + 2^x", lambda x, y: x**1.5 + x**-0.5 + y ** (1 / 3) + 2**x),
        ("tan(x) + sinh(y) - cosh(sqrt(x))", lambda x, y: math.tan(x) + math.sinh(y) - math.cosh(math.sqrt(x))),
        ("x² - (x + y)³/π + y⁻¹*sqrt(2*pi)", lambda x, y: x**2 - (x + y) ** 3 / math.pi + math.sqrt(2 * math.pi) / y),
    ],
)
def test_an_expression_has_its_value_and_slope_and_survives_writing(text, value):
    system = system_of(BODY.replace('"-x"', f'"{text}"'))
    rate = system.locations[0].dynamics["y"]
    mapped = PolynomialMap([rate], "xy")
    for x, y in ((0.3, 0.8), (1.2, 0.4)):
        assert rate({"x": x, "y": y}) == pytest.approx(value(x, y))
        assert float(rate.exactly_at({"x": x, "y": y})) == pytest.approx(value(x, y))
        assert mapped(np.array([[x, y]]))[0, 0] == pytest.approx(value(x, y))
        slopes = [(value(x + 1e-6, y) - value(x - 1e-6, y)) / 2e-6, (value(x, y + 1e-6) - value(x, y - 1e-6)) / 2e-6]
        assert mapped.jacobian(np.array([[x, y]]))[0, 0] == pytest.approx(slopes, abs=1e-6)
    assert System.from_json(system.to_json()) == system == system_of(write_problem(system))


@pytest.mark.parametrize(
    ("where", "holds"),
    [
        ("abs(x) >= 1", lambda x, y: abs(x) >= 1),
        ("max(abs(x), abs(y - 0.5)) <= 1", lambda x, y: max(abs(x), abs(y - 0.5)) <= 1),
        ("y*abs(x) + min(x, y) >= 0.2", lambda x, y: y * abs(x) + min(x, y) >= 0.2),
        ("0.5 <= abs(abs(x) - y) <= 1", lambda x, y: 0.5 <= abs(abs(x) - y) <= 1),
    ],
)
def test_a_set_with_abs_becomes_the_same_union_of_polynomial_pieces(where, holds):
    system = system_of(f'{BODY}[[unsafe]]\nwhere = "{where}"')
    assert not system.calls
    for x, y in np.random.default_rng(0).uniform(-2, 2, (200, 2)):
        pieces = system.locations[0].unsafe.values()
        assert any(all(g({"x": x, "y": y}) >= 0 for g in piece) for piece in pieces) == holds(x, y)


def test_sympy_states_the_same_problems():
    x, y, n = sympy.symbols("x y n")
    rate = -sympy.sin(x) / (2 + sympy.exp(y)) + sympy.Abs(y) * sympy.pi + sympy.sqrt(1 + x**2) + sympy.Max(x, 0) + n
    text = "-sin(x)/(2 + exp(y)) + abs(y)*pi + sqrt(1 + x^2) + max(x, 0) + n"
    keys = dict(time="discrete", horizon=3, noise={n: {"normal": {"mean": 0, "sigma": 0.1}}}, at_least=0.9)
    built = build_problem(states={x: [-sympy.pi, 2], y: [-2, 2]}, dynamics={x: y, y: rate}, **keys).system
    body = BODY.replace('"-x"', f'"{text}"').replace("x = [-2", 'x = ["-pi"')
    assert built == system_of(f"{STEPS}at_least = 0.9\n{body}{NORMAL}") == system_of(write_problem(built))


def test_noise_in_continuous_time_survives_writing():
    system = system_of(f'horizon = 0.5\n{BODY}[diffusion]\nx = "0.3*x"\n[poisson]\ny = {{ size = "-y/2", rate = 2 }}')
    assert system.noisy and System.from_json(system.to_json()) == system == system_of(write_problem(system))


def test_a_declared_name_keeps_its_meaning():
    system = system_of('[constants]\npi = 3\n"y²" = 5\n' + BODY.replace('"-x"', '"pi + y²"'))
    assert system.locations[0].dynamics["y"].constant == 8 and not system.calls


def test_a_variable_called_pi_is_not_the_constant():
    system = system_of(BODY.replace('"-x"', '"π*x - pi*x"') + "[parameters]\npi = [0, 1]")
    assert system.locations[0].dynamics["y"]({"x": 1.0, "pi": 0.5}) == pytest.approx(math.pi - 0.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"horizon = 1\n{BODY}{NORMAL}", 'line 8: noise: this is for time = "discrete"'),
        (f"{STEPS}{BODY}[diffusion]\nx = 1", "line 9: diffusion: this is for continuous time"),
        (f"{STEPS}{BODY}[poisson]\nx = {{ size = 1, rate = 1 }}", "line 9: poisson: this is for continuous time"),
        (f"{STEPS}{BODY}[energy]\nd = 1", "line 9: energy: this cannot be combined"),
        (f"{STEPS}{BODY}{NORMAL.replace('0.1', '-0.1')}", "line 10: noise.n.normal.sigma: .* cannot be negative"),
        (f"horizon = 1\n{BODY}[diffusion]\nx = -1", "line 9: diffusion.x: .* cannot be negative"),
        (f"horizon = 1\n{BODY}[poisson]\nx = {{ size = 1, rate = -1 }}", "line 9: poisson.x.rate: .* negative"),
        (f"{BODY}[diffusion]\nx = 1", "line 7: diffusion: .* needs a horizon"),
        (f"at_least = 0.9\n{BODY}[diffusion]\nx = 1", "line 1: at_least: .* needs a horizon"),
        (f"at_least = 0.9\nhorizon = 1\n{BODY}", "line 1: at_least: .* needs noise"),
        (f"at_least = 99\nhorizon = 1\n{BODY}", "line 1: at_least: .* between 0 and 1"),
        (f'time = "discrete"\nhorizon = 2.5\n{BODY}', "line 2: horizon: .* whole number"),
        (f"horizon = 0\n{BODY}", "line 1: horizon: .* positive"),
        (f"{BODY}horizon = 1", "line 7: dynamics.horizon: .* above the first"),
        (f'must_jump = "yes"\n{BODY}', "line 1: must_jump: expected true or false"),
        (f"{STEPS}{BODY}{NORMAL}", "line 10: noise.n: .* appears nowhere"),
        (STEPS + BODY.replace("-x", "sin(n)") + NORMAL, "line 8: dynamics.y: noise cannot stand inside"),
        (f'{STEPS}{BODY}{NORMAL}[[unsafe]]\nwhere = "n >= 1"', "line 12: .* only in dynamics"),
        (f'horizon = 1\nassume = "x <= 1"\n{BODY}[diffusion]\nx = 1', "line 2: assume: with noise"),
        (BODY.replace("-x", "log(1 - 2)"), "line 6: dynamics.y: column 1: log.* not defined"),
        (
            f"horizon = 1\n[constants]\nat_least = 0.9\n{BODY}[diffusion]\nx = 1",
            "line 3: constants.at_least: .* above the first",
        ),
        (f'time = "discrete"\n[constants]\nhorizon = 3\n{BODY}', "line 3: constants.horizon: .* above the first"),
        *(
            (BODY.replace("-x", text), "cancels out of")
            for text in ("0*log(x)", "sqrt(x) - sqrt(x)", "(1/x)^0", "0*tan(x)", "0*log(x + 2)", "exp(0/(x*y + 4))")
        ),
        (f'{BODY}[[unsafe]]\nwhere = "log(x) + y >= log(x) + 1"', "log.x. cancels out of"),
        (BODY.replace("-x", "Sin(x)"), "did you mean 'sin'"),
        (BODY.replace("-x", "sin^2(x)"), "needs parentheses"),
        (BODY.replace("-x", "e^x"), "write exp"),
        (BODY.replace("-x", "exp(exp(exp(9)))"), "beyond the range"),
        (BODY.replace("-x", "1e400*x"), "line 6: dynamics.y: a number is beyond the range"),
        (BODY.replace("-x", "sin(1e-400*x)"), "line 6: dynamics.y: a number is beyond the range"),
        (BODY.replace("-x", "max(x, " * 40 + "y" + ")*y" * 40), "limit"),
        (BODY.replace("-x", "d") + "[disturbances]\nd = [-1, 1]\n[energy]\nD = 0.01", "line 10: energy.D: .* mean 'd'"),
    ],
)
def test_a_slip_is_refused_with_its_place(text, message, tmp_path):
    (path := tmp_path / "problem.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_problem(path)


@pytest.mark.parametrize(
    "text", ["0/(1 + x^2)", "0*sqrt(x + 2)", "0*tan(x/2)", "0*log(exp(x) + abs(y))", "0/(x*y - 5)"]
)
def test_a_function_may_cancel_where_it_is_defined(text):
    assert not system_of(BODY.replace("-x", text)).calls


def test_a_constant_named_like_a_key_is_noted_unless_it_is_used():
    def notes(body):
        return problem_from_dict(tomllib.loads(f"[constants]\nhorizon = 3\n{body}")).notes

    assert "above the first [table]" in notes(BODY)[0] and not notes(BODY.replace("-x", "-x/horizon"))


@pytest.mark.slow
def test_a_whole_file_has_a_limit_on_work():
    with pytest.raises(InputError, match=r"unsafe\[\d\d\].*expanding the file"):
        system_of(BODY + "".join(f'[[unsafe]]\nwhere = "(x + y + 1)^40 >= {k}"\n' for k in range(2000)))


def test_what_locations_share_has_a_limit():
    locations = "".join(f"[locations.m{k}]\n" for k in range(1000))
    with pytest.raises(InputError, match="what the locations share"):
        system_of(BODY + locations + '[[unsafe]]\nwhere = "x >= 1"\n' * 300)
