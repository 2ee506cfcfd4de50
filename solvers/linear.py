"""Exact sparse elimination of linear equations."""

from __future__ import annotations

from collections.abc import Mapping

from polymodels.polynomial import Rational
from solvers.forms import FIXED

Row = dict[int, Rational]  # sum of row[i] * y_i + row[FIXED]


class Inconsistent(Exception):
    """The equations have no solution."""


class Equations:
    """Keeps each eliminated unknown as an affine function of those that remain."""

    def __init__(self) -> None:
        self.solved: dict[int, Row] = {}

    def reduce(self, row: Mapping[int, Rational]) -> Row:
        result: Row = {}
        for index, coefficient in row.items():
            for other, weight in self.solved.get(index, {index: 1}).items():
                result[other] = result.get(other, 0) + coefficient * weight
        return {index: coefficient for index, coefficient in result.items() if coefficient}

    def add(self, equation: Mapping[int, Rational]) -> None:
        """Impose equation = 0."""
        row = self.reduce(equation)
        if not row:
            return
        if row.keys() == {FIXED}:
            raise Inconsistent
        pivot = max((index for index in row if index != FIXED), key=lambda index: abs(row[index]))
        scale = -row.pop(pivot)
        self.solved[pivot] = {index: coefficient / scale for index, coefficient in row.items()}
        for index, image in self.solved.items():
            if pivot in image:
                self.solved[index] = self.reduce(image)

    def complete(self, values: list[Rational]) -> list[Rational]:
        """Fill in the eliminated unknowns."""
        full = list(values)
        for index, image in self.solved.items():
            full[index] = sum((c if i == FIXED else c * values[i] for i, c in image.items()), 0 * full[index])
        return full
