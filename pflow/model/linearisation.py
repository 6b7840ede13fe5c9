"""The factors of the equations at a state, with forward and adjoint solves for many right-hand sides."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..kernels.responses import Rows, invert_on_pattern, respond
from ..kernels.simd import LANES, aligned
from ..table import Floats, Ints
from .grid import Grid
from .linear import Factor


class Linearisation:
    """A matrix A on a grid's pattern. A *source* is a right-hand side, and a *reading* weighs the unknowns.

    Both are the rows of SciPy CSR matrices, with two columns for each node.
    """

    def __init__(self, grid: Grid, assemble: Callable[[Floats], None]) -> None:
        self._grid, self._factor = grid, Factor(grid.pattern)
        self._is_static = self._factor.factorise(assemble)

    def responses(self, readings: Any, sources: Any) -> Floats:
        """readings·A⁻¹·sourcesᵀ, by a solve for each source or for each reading, whichever are fewer."""
        if readings.shape[0] < sources.shape[0]:
            return self._solved(sources, readings, transposed=True).T
        return self._solved(readings, sources, transposed=False)

    def across(self, branches: Ints) -> Floats:
        """The part of A⁻¹ at the ends of some of the grid's branches, as (branches, end, unknown, end, equation)."""
        grid = self._grid
        if self._is_static:
            blocks = self._inverse[grid.ybus_layout.slot[grid.entry[branches]]]
            return blocks.reshape(-1, 2, 2, 2, 2).transpose(0, 1, 3, 2, 4)
        from scipy.sparse import eye_array

        unit, places = eye_array(2 * grid.size, format="csr"), 2 * grid.ends[branches, :, None].astype(int) + [0, 1]
        return np.reshape([self.responses(unit[own.ravel()], unit[own.ravel()]) for own in places], (-1, 2, 2, 2, 2))

    def _solved(self, readings: Any, sources: Any, transposed: bool) -> Floats:
        out, size = np.empty((readings.shape[0], sources.shape[0])), self._grid.size
        if self._is_static:
            blocks = self._transposed if transposed else self._factor.blocks
            sides = (Rows(m.indptr.astype(np.int64), m.indices.astype(np.int64), m.data) for m in (readings, sources))
            x, reached = aligned((size + 1, 2, LANES)), np.empty(size, np.bool_)
            respond(self._grid.pattern, blocks, next(sides), next(sides), x, reached, out)
            return out
        solve = self._factor.solve_transposed if transposed else self._factor.solve
        for k in range(out.shape[1]):
            out[:, k] = readings @ solve(sources[[k]].toarray()).ravel()
        return out

    @cached_property
    def _transposed(self) -> Floats:
        """The factors of Aᵀ: each block is transposed, and the triangles change places."""
        diagonal, lower, upper = np.split(
            self._factor.blocks, np.cumsum([self._grid.size, len(self._grid.pattern.node)])
        )
        return np.concatenate([diagonal, upper, lower]).take([0, 2, 1, 3], axis=1)

    @cached_property
    def _inverse(self) -> Floats:
        inverse = aligned(self._factor.blocks.shape)
        invert_on_pattern(self._grid.pattern, self._factor.blocks, inverse)
        return inverse
