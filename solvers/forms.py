"""Polynomials whose coefficients are affine in a program's unknowns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from polymodels.polynomial import Monomial, Number, Polynomial, Rational

FIXED = -1  # the column that no unknown multiplies


class Form:
    """columns[FIXED] + sum_i y_i * columns[i], for unknowns y."""

    __slots__ = ("columns",)

    def __init__(self, columns: Mapping[int, Polynomial]) -> None:
        self.columns = {index: column for index, column in columns.items() if column}

    @staticmethod
    def of(value: Form | Polynomial | Number) -> Form:
        return value if isinstance(value, Form) else Form({FIXED: Polynomial.of(value)})

    @staticmethod
    def sum(parts: Iterable[Form]) -> Form:
        gathered = defaultdict(list)
        for part in parts:
            for index, column in part.columns.items():
                gathered[index].append(column)
        return Form({i: each[0] if len(each) == 1 else Polynomial.sum(each) for i, each in gathered.items()})

    @property
    def support(self) -> set[Monomial]:
        return {monomial for column in self.columns.values() for monomial in column.terms}

    @property
    def variables(self) -> frozenset[str]:
        return frozenset(name for monomial in self.support for name, _ in monomial)

    def map(self, linear: Callable[[Polynomial], Polynomial]) -> Form:
        """Apply a linear operator, such as a derivative or a substitution."""
        return Form({index: linear(column) for index, column in self.columns.items()})

    def value(self, unknowns: Sequence[Rational]) -> Polynomial:
        return Polynomial.sum(c if i == FIXED else c * unknowns[i] for i, c in self.columns.items())

    def __add__(self, other: Form | Polynomial | Number) -> Form:
        return Form.sum((self, Form.of(other)))

    def __neg__(self) -> Form:
        return self.map(Polynomial.__neg__)

    def __sub__(self, other: Form | Polynomial | Number) -> Form:
        return self + -Form.of(other)

    def __truediv__(self, divisor: Number) -> Form:
        return self.map(lambda column: column / divisor)

    def __mul__(self, factor: Polynomial | Number) -> Form:
        return self.map(lambda column: column * factor)
