"""Pedersen and Steiniche (2012), Example 1: does the published Lyapunov function fall along every run?

Not with the parameters of Table 6.2. It does if gravity is left out. Its level set is safe all the same,
as example_1.toml proves with another barrier.
"""

from sympy import Rational, symbols

from safety import sos

angle, rate = symbols("angle rate")
HEIGHT, MASS, STIFFNESS, DAMPING = Rational("87.6"), 557_970, 10_130_000_000, 221_000_000
lyapunov = 4866 * angle**2 + 211 * angle * rate + 2055 * rate**2


def change(gravity):
    acceleration = ((MASS * gravity * HEIGHT - STIFFNESS) * angle - DAMPING * rate) / (MASS * HEIGHT**2)
    return lyapunov.diff(angle) * rate + lyapunov.diff(rate) * acceleration


with_gravity = sos.is_nonnegative(-change(Rational("9.82")), where=[lyapunov <= 0.11])
print("with gravity:", with_gravity.verdict, "at", with_gravity.witness)
without_gravity = sos.is_sos(-change(0))
print("without gravity:", without_gravity.verdict)
