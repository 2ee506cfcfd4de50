"""Test vectors for the exports: inputs just either side of where the answer changes."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from safety.supervisor import kernel
from safety.supervisor.export.kernels import kernel_of
from safety.supervisor.runtime import Supervisor
from safety.supervisor.tables import RUN

Vector = tuple[list[float], int]
SEARCHES, DOUBLINGS, HALVINGS = 32, 24, 6
FIRST_MOVE = 2.0**-10


def make_vectors(supervisor: Supervisor) -> list[Vector]:
    """Each claim's example, and pairs found by moving one input at a time. The kernel runs uncompiled."""
    numbers = kernel_of(supervisor)
    tables: Any = SimpleNamespace(**numbers.tables)
    work: Any = SimpleNamespace(**{name: [0.0] * size for name, size in numbers.work_sizes.items()})

    def vector(example: list[float], place: int, move: float) -> Vector:
        inputs: Any = [*example[:place], example[place] + move, *example[place + 1 :]]
        return inputs, kernel.answer(tables, work, inputs)

    examples, count = supervisor.examples, len(supervisor.inputs)
    vectors = [vector(example, 0, 0.0) for example in examples]
    for number in range(min(SEARCHES, 2 * count * len(examples))):
        example, place = (
            examples[number // (2 * count) if len(examples) < 3 else number % len(examples)],
            number % count,
        )
        inner, outer = 0.0, FIRST_MOVE * (-1) ** (number // count)
        for _ in range(DOUBLINGS):
            if vector(example, place, outer)[1] != RUN:
                break
            inner, outer = outer, 4 * outer
        for _ in range(HALVINGS):
            middle = (inner + outer) / 2
            inner, outer = (middle, outer) if vector(example, place, middle)[1] == RUN else (inner, middle)
        # A step back from the boundary, where a compiler that fuses operations could answer otherwise.
        vectors += [vector(example, place, inner * 0.999), vector(example, place, outer * 1.001)]
    return vectors
