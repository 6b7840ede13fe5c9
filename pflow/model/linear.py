"""The block LU with its fallback: SciPy's pivoting LU takes over when a static pivot fails."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels import block_lu, border
from ..kernels.simd import aligned
from ..kernels.symbolic import Pattern, slot_count
from ..table import Floats


class SingularMatrixError(ArithmeticError):
    """No pivoting can factorise the matrix. Methods turn this into a status."""


class Factor:
    """Storage for the factors of one matrix on a pattern."""

    def __init__(self, pattern: Pattern) -> None:
        self.pattern = pattern
        self.blocks = aligned((slot_count(pattern), 4))
        self._pivoted: Any = None

    def factorise(self, assemble: Callable[[Floats], None]) -> bool:
        """Factorise the matrix that `assemble` writes into the slots. False if that took the pivoting LU."""
        assemble(self.blocks)
        self._pivoted = None
        if not block_lu.factorise(self.pattern, self.blocks):
            self.factorise_with_pivoting(assemble)
        return self._pivoted is None

    def factorise_with_pivoting(self, assemble: Callable[[Floats], None]) -> None:
        """The fallback alone."""
        from scipy.sparse.linalg import splu

        assemble(self.blocks)
        if not np.isfinite(self.blocks).all():
            raise SingularMatrixError
        try:
            self._pivoted = splu(as_matrix(self.pattern, self.blocks))
        except RuntimeError as error:
            raise SingularMatrixError from error

    def solve(self, right: Floats) -> Floats:
        """A⁻¹·right, of shape (n, 2)."""
        if self._pivoted is not None:
            return self._pivoted.solve(right.ravel()).reshape(-1, 2)
        x = right.reshape(-1, 2).copy()
        block_lu.forward(self.pattern, self.blocks, x)
        block_lu.backward(self.pattern, self.blocks, x)
        return x

    def solve_transposed(self, right: Floats) -> Floats:
        """A⁻ᵀ·right, of shape (n, 2)."""
        if self._pivoted is not None:
            return self._pivoted.solve(right.ravel(), trans="T").reshape(-1, 2)
        x = right.reshape(-1, 2).copy()
        block_lu.solve_transposed(self.pattern, self.blocks, x)
        return x

    def couple(self, rows: Any, columns: Any) -> Floats:
        """rows·A⁻¹·columns for an m x 2n CSR and a 2n x m CSC matrix, without forming anything of size n x m."""
        terms, nodes = rows.shape[0], len(self.pattern.start) - 1
        if self._pivoted is not None:
            return np.column_stack([rows @ self.solve(columns[:, [k]].toarray()).ravel() for k in range(terms)])
        panels = -(-terms // border.PANEL)
        sides = [border.Sparse(m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data) for m in (columns, rows)]
        room = nodes + 256 * panels
        while True:
            storage, scratch = border.allocate(nodes, 1, panels, room)
            if border.couple_terms(self.pattern, self.blocks, sides[0], sides[1], storage, scratch):
                return -storage.schur[0, :terms, :terms]
            room *= 4


def as_matrix(pattern: Pattern, blocks: Floats) -> Any:
    """The 2n x 2n CSC matrix that the slots hold before they are factorised."""
    from scipy.sparse import csc_array

    diagonal = np.arange(len(pattern.start) - 1)
    pivot = np.repeat(diagonal, np.diff(pattern.start))
    row, column = np.concatenate([diagonal, pattern.node, pivot]), np.concatenate([diagonal, pivot, pattern.node])
    row, column = 2 * row[:, None] + [0, 0, 1, 1], 2 * column[:, None] + [0, 1, 0, 1]
    used = blocks != 0
    places = (row[used].astype(np.int32), column[used].astype(np.int32))
    return csc_array((blocks[used], places), shape=(2 * len(diagonal),) * 2)
