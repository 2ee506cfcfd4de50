"""The Newton equations of the structured solver.

Each Gram block sits in one identity, so M = A (W x W) A' is block-diagonal with one block for
each identity. The free unknowns border it, and their own Schur complement is nearly banded.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numba import njit
from scipy import sparse
from scipy.linalg import blas

from solvers.backends.banded import BorderedBand, cholesky
from solvers.cone import ConeProgram


@njit(cache=True, fastmath=True)
def _accumulate(
    out: np.ndarray,
    scalings: np.ndarray,
    blocks: np.ndarray,
    row: np.ndarray,
    i: np.ndarray,
    j: np.ndarray,
    place: np.ndarray,
    value: np.ndarray,
) -> None:
    """out[r, s] = sum of <A_s, W A_r W> for s >= r. A block is (offset of W, width, first entry, last entry)."""
    for r in range(len(out)):
        out[r, r:] = 0.0
    for offset, n, first, last in blocks:
        w = scalings[offset : offset + n * n].reshape(n, n)
        product = np.empty((n, n))
        start = first
        while start < last:
            product[:] = 0.0
            stop = start
            while stop < last and row[stop] == row[start]:
                left, right = w[i[stop]], w[j[stop]]
                half = 0.5 * value[stop]
                for k in range(n):
                    a, b, target = half * left[k], half * right[k], product[k]
                    for m in range(n):
                        target[m] += a * right[m] + b * left[m]
                stop += 1
            line = out[row[start]]
            flat = product.ravel()
            for e in range(np.uint64(start), np.uint64(last)):
                line[row[e]] += value[e] * flat[place[e]]
            start = stop


@dataclass
class _Group:
    rows: slice
    blocks: np.ndarray
    columns: np.ndarray
    free: np.ndarray
    triangle: np.ndarray  # the lower triangle of a square matrix over `columns`, flat
    places: np.ndarray  # where it goes in the free unknowns' matrix
    factor: np.ndarray
    solved: np.ndarray  # factor^-1 @ free


class NewtonSystem:
    """Solves [M F; F' 0] [prices; free] = [top; bottom]."""

    def __init__(self, program: ConeProgram, offsets: np.ndarray) -> None:
        order = np.lexsort((program.row, program.block))
        row, block = program.row[order], program.block[order]
        group = np.searchsorted(program.groups, row, side="right") - 1
        local, i, j = (a.astype(np.uint32) for a in (row - program.groups[group], program.i[order], program.j[order]))
        self.entries = (local, i, j, i * program.sizes[block].astype(np.uint32) + j, program.value[order].astype(float))
        starts = np.searchsorted(block, np.arange(len(program.sizes) + 1))
        blocks = np.column_stack([offsets, program.sizes, starts[:-1], starts[1:]]).astype(np.int64)
        owner = group[starts[:-1]]
        heights = np.diff(program.groups)
        membership = sparse.csr_array((np.ones(program.groups[-1]), np.arange(program.groups[-1]), program.groups))
        self.border = BorderedBand(sparse.csr_array(membership @ abs(program.free)))

        # One-row identities are plain inequalities, often many: they are handled all at once.
        widest = np.zeros(len(heights), dtype=int)
        np.maximum.at(widest, owner, program.sizes)
        scalar = (heights == 1) & (widest == 1)
        self.scalar_rows = program.groups[:-1][scalar]
        picked = scalar[group]
        self.scalar_map = sparse.csr_array(
            (program.value[order][picked] ** 2, (row[picked], offsets[block[picked]])),
            shape=(len(program.rhs), int((program.sizes**2).sum())),
        )[self.scalar_rows]
        self.scalar_free = program.free[self.scalar_rows]

        self.scalar_free_t = sparse.csr_array(self.scalar_free.T)

        self.groups = []
        for g in np.flatnonzero(~scalar):
            rows = slice(program.groups[g], program.groups[g + 1])
            free = program.free[rows]
            columns = np.unique(free.indices)
            a, b = np.tril_indices(len(columns))
            places = self.border.index(columns[a], columns[b])
            dense = np.asfortranarray(free[:, columns].toarray())
            square = np.zeros((len(dense),) * 2, order="F")
            own = blocks[np.searchsorted(owner, g) : np.searchsorted(owner, g, side="right")]
            self.groups.append(
                _Group(rows, own, columns, dense, b * len(columns) + a, places, square, dense.copy(order="F"))
            )

    def _form(self, group: _Group, scalings: np.ndarray) -> np.ndarray:
        _accumulate(group.factor.T, scalings, group.blocks, *self.entries)
        return group.factor

    def factor(self, scalings: np.ndarray) -> None:
        flat = np.zeros(self.border.length)
        for group in self.groups:
            group.factor = cholesky(partial(self._form, group, scalings))
            if len(group.columns):
                group.solved[:] = group.free
                group.solved = blas.dtrsm(1.0, group.factor, group.solved, lower=1, overwrite_b=1)
                gram = blas.dsyrk(1.0, group.solved, trans=1, lower=1)
                flat[group.places] += gram.ravel(order="F")[group.triangle]
        self.scalar_inverse = 1 / (self.scalar_map @ scalings**2)
        extra = sparse.tril(self.scalar_free.T @ (sparse.diags_array(self.scalar_inverse) @ self.scalar_free))
        flat[self.border.index(extra.row, extra.col)] += extra.data
        self.border.factor(flat)

    def solve(self, top: np.ndarray, bottom: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reduced = self.scalar_free_t @ (self.scalar_inverse * top[self.scalar_rows]) - bottom
        halves = [blas.dtrsv(group.factor, top[group.rows], lower=1) for group in self.groups]
        for group, half in zip(self.groups, halves, strict=True):
            reduced[group.columns] += half @ group.solved
        free = self.border.solve(reduced)
        prices = np.empty_like(top)
        prices[self.scalar_rows] = self.scalar_inverse * (top[self.scalar_rows] - self.scalar_free @ free)
        for group, half in zip(self.groups, halves, strict=True):
            prices[group.rows] = blas.dtrsv(group.factor, half - group.solved @ free[group.columns], lower=1, trans=1)
        return prices, free
