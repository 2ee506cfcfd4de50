"""The damped oscillator of oscillator.toml, written with sympy."""

from sympy import symbols

import safety

x, v, d = symbols("x v d")
problem = safety.problem(
    name="damped oscillator",
    states={x: (-2, 2), v: (-2, 2)},
    disturbances={d: (-0.1, 0.1)},
    dynamics={x: v, v: -x - 0.8 * v - x**3 / 10 + d},
    initial=[x**2 + v**2 <= 0.25],
    unsafe=[x**2 >= 2.25],
)
result = safety.verify(problem)
print(result.verdict)
