"""One polynomial identity as rows of a cone program: one row for each monomial."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from polymodels.polynomial import Monomial, Polynomial, monomial_product
from solvers.bases import products_of, without
from solvers.forms import Form
from solvers.linear import Equations, Row
from solvers.program import Identity


@lru_cache(maxsize=512)
def _pattern(
    basis: tuple[Monomial, ...], weight: tuple[Monomial, ...]
) -> tuple[list[Monomial], np.ndarray, np.ndarray, np.ndarray]:
    """For weight * z' Q z: its monomials, and which one each (term, entry i <= j) feeds."""
    i, j = np.triu_indices(len(basis))
    squares: dict[Monomial, int] = {}
    of_entry = [
        squares.setdefault(monomial_product(basis[a], basis[b]), len(squares))
        for a, b in zip(i.tolist(), j.tolist(), strict=True)
    ]
    rows: dict[Monomial, int] = {}
    shifted = [[rows.setdefault(monomial_product(m, w), len(rows)) for m in squares] for w in weight]
    return (
        list(rows),
        np.array(shifted)[:, of_entry].ravel(),
        np.tile(i, len(weight)),
        np.tile(j, len(weight)),
    )


def rows_of(form: Form) -> dict[Monomial, Row]:
    rows: dict[Monomial, Row] = {}
    for index, column in form.columns.items():
        for monomial, coefficient in column.terms.items():
            rows.setdefault(monomial, {})[index] = coefficient
    return rows


class GramRows:
    """An identity's Gram entries. A slot is one basis monomial of one multiplier."""

    def __init__(self, identity: Identity) -> None:
        self.identity = identity
        self.target = rows_of(identity.reduced)
        self.index = {monomial: row for row, monomial in enumerate(self.target)}
        self.starts = np.cumsum([0, *(len(m.basis) for m in identity.multipliers)])
        self.alive = np.ones(self.starts[-1], dtype=bool)
        self.owner = np.repeat(np.arange(len(identity.multipliers)), np.diff(self.starts))
        parts = []
        for start, multiplier, weight in zip(self.starts, identity.multipliers, identity.weights, strict=False):
            names, local, i, j = _pattern(multiplier.basis, tuple(weight.terms))
            rows = np.array([self.index.setdefault(name, len(self.index)) for name in names])
            values = np.repeat([float(c) for c in weight.terms.values()], len(i) // len(weight.terms))
            parts.append((rows[local], start + i, start + j, np.where(i == j, values, 2 * values)))
        self.row, self.i, self.j, self.value = (np.concatenate(each) for each in zip(*parts, strict=True))
        self.monomials = list(self.index)
        self.margin: list[Monomial] = []
        self.exact_rows: set[Monomial] = set()
        self.stiff: list[int] = []

    def count(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.row[entries], minlength=len(self.index))

    def drop(self, slots: np.ndarray) -> None:
        self.alive[slots] = False
        kept = self.alive[self.i] & self.alive[self.j]
        self.row, self.i, self.j, self.value = self.row[kept], self.i[kept], self.j[kept], self.value[kept]

    def prune(self, equations: Equations) -> None:
        """Drop slots whose diagonal entry is forced to zero; pass on rows that no entry feeds."""
        if equations.solved:
            reduced = {monomial: equations.reduce(row) for monomial, row in self.target.items()}
            self.target = {monomial: row for monomial, row in reduced.items() if row}
        wanted = np.zeros(len(self.index), dtype=bool)
        wanted[[self.index[monomial] for monomial in self.target]] = True
        while True:
            mixed = (self.count(self.value > 0) > 0) & (self.count(self.value < 0) > 0)
            forced = ~wanted & ~mixed & (self.count(self.i != self.j) == 0)
            if not forced[self.row].any():
                break
            self.drop(self.i[forced[self.row]])
        for row in np.flatnonzero(wanted & (np.bincount(self.row, minlength=len(wanted)) == 0)):
            equations.add(self.target.pop(self.monomials[row]))

    def basis(self, multiplier: int) -> tuple[Monomial, ...]:
        alive = self.alive[self.starts[multiplier] : self.starts[multiplier + 1]]
        return tuple(m for m, kept in zip(self.identity.multipliers[multiplier].basis, alive, strict=True) if kept)

    def padding(self) -> Polynomial:
        """What the margin multiplies, so that rounding errors in every row can be paid for.

        The checker absorbs a row that is a product of two margin monomials, give or take variables
        in [-1, 1]. Any other row must hold exactly, so the multipliers that feed it are kept
        strictly positive ("stiff") and are corrected after rounding.
        """
        unit, weights = self.identity.unit, self.identity.weights
        plain = [k for k, weight in enumerate(weights) if weight.variables <= unit]
        live = [self.monomials[row] for row in np.unique(self.row)]
        stripped = [without(m, unit) for m in live]
        main = tuple(dict.fromkeys(m for k in plain for m in self.basis(k)))
        own = tuple(dict.fromkeys(m for k, w in enumerate(weights) if not w.variables for m in self.basis(k)))
        present = set(live)
        few = tuple(m for m in main if without(m, unit) == m and monomial_product(m, m) in present)
        for margin in (few, tuple(dict.fromkeys(few + own))):
            reach = products_of(margin)
            self.exact_rows = {m for m, s in zip(live, stripped, strict=True) if m not in reach and s not in reach}
            if not self.exact_rows:
                break
        self.margin = list(margin)
        exact = np.isin(self.row, [self.index[m] for m in self.exact_rows])
        self.stiff = np.unique(self.owner[self.i[exact]]).tolist()
        return Polynomial.sum([squares_of(margin), *(weights[k] * squares_of(self.basis(k)) for k in self.stiff)])


def squares_of(basis: tuple[Monomial, ...]) -> Polynomial:
    return Polynomial.sum(Polynomial.monomial(monomial_product(m, m)) for m in basis)
