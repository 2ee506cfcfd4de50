"""Barrier programs stated once, in arithmetic that every tool's own polynomials support.

Minimise `level` over B of the given degree, such that on the unit ball B >= 0 and dB/dt <= RATE * B,
B <= level on the starts, and B >= 1 where unsafe. Runs that stay in the ball are then safe for
log(1 / level) / RATE. Each set is given by quadratics, so multiplier degrees are unambiguous.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

RATE = 0.125
Field = Callable[[Sequence[Any]], list[Any]]


def van_der_pol(x: Sequence[Any]) -> list[Any]:
    """In reversed time, with states halved."""
    return [-x[1], x[0] + (4 * x[0] ** 2 - 1) * x[1]]


def lorenz(x: Sequence[Any]) -> list[Any]:
    """With sigma = 10, rho = 2 and beta = 2.5; states and rates are divided by four."""
    return [2.5 * (x[1] - x[0]), 0.5 * x[0] - 0.25 * x[1] - x[0] * x[2], x[0] * x[1] - 0.625 * x[2]]


def duffing_chain(x: Sequence[Any]) -> list[Any]:
    """Damped masses on hardening springs, each tied to its neighbours. Positions come first."""
    position, speed = x[: len(x) // 2], x[len(x) // 2 :]
    forces = [
        -q - q**3 - 0.5 * speed[k] + 0.25 * sum(other - q for other in position[max(k - 1, 0) : k + 2])
        for k, q in enumerate(position)
    ]
    return [*speed, *forces]


@dataclass(frozen=True)
class Problem:
    name: str
    states: int
    degree: int
    field: Field
    field_degree: int

    def conditions(self, x: Sequence[Any], barrier: Any, change: Any, level: Any) -> list[tuple[Any, list[Any], int]]:
        """Each is (target, facts, even degree of the identity): target >= 0 where all facts are."""
        others = sum(each**2 for each in x[1:])
        ball, start, unsafe = 1 - x[0] ** 2 - others, 0.0625 - (x[0] - 0.125) ** 2 - others, x[0] ** 2 - 0.5625
        flow_degree = self.degree + self.field_degree - 1
        return [
            (barrier, [ball], self.degree),
            (level - barrier, [start], self.degree),
            (barrier - 1, [ball, unsafe], self.degree),
            (barrier * RATE - change, [ball], flow_degree + flow_degree % 2),
        ]


WARM_UP = Problem("warm-up", 2, 2, duffing_chain, 3)
# In order of cost, so that a process's peak memory belongs to its latest problem.
PROBLEMS = [
    Problem("Van der Pol", 2, 4, van_der_pol, 3),
    Problem("Duffing", 4, 2, duffing_chain, 3),
    Problem("Lorenz", 3, 4, lorenz, 2),
    Problem("Duffing", 6, 2, duffing_chain, 3),
    Problem("Duffing", 4, 4, duffing_chain, 3),
    Problem("Duffing", 8, 2, duffing_chain, 3),
    Problem("Duffing", 12, 2, duffing_chain, 3),
]
