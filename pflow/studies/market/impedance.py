"""Products with Z = Y⁻¹ and with its Hermitian part, from one sparse factorisation. Z is never formed.

An island with no path to ground has a singular Y. Its null vector u is the pattern of voltages that drives no current:
all ones, or following the ratios of the transformers. There Z is the pseudo-inverse, which is what equal shunts at all
buses tend to as they vanish, but for a multiple of u. It comes from Y with one bus grounded, between two projections.
"""

from collections.abc import Callable

import numpy as np

from ...errors import InputError
from ...model.case import Case
from ...model.linear import Factor, SingularMatrixError
from ...table import Complexes, Floats, Ints, sum_by

_FLOATING = 1e-12  # an island's admittance to ground, over the sum of its diagonal, below which it has none


class Impedance:
    """Vectors are rows, by the grid's buses. `floating` holds one bus of each island whose Y is singular."""

    def __init__(self, case: Case) -> None:
        self.case, grid = case, case.grid
        self.factor = Factor(grid.pattern)
        size = np.abs(case.ybus.value[case.ybus.start[:-1]])
        _, last, self.island = np.unique(case.island[::-1], return_index=True, return_inverse=True)
        root, self.island = grid.size - 1 - last, self.island[::-1]
        ground = 1 + size[root]

        # Behind a conductance, a source of 1 pu raises an island to u. It sends no current if the island floats.
        self._factorise(root, ground)
        source = np.zeros(grid.size, np.complex128)
        source[root] = ground
        u = _solved(self.factor.solve, source)
        floats = np.abs(ground * (1 - u[root])) <= _FLOATING * sum_by(self.island, size, len(root))
        self.null = u * (floats / np.sqrt(sum_by(self.island, np.abs(u) ** 2, len(root))))[self.island]
        self.floating = root[floats]
        self._factorise(self.floating, ground[floats])

    def _factorise(self, buses: Ints, ground: Floats) -> None:
        ybus = self.case.ybus
        y = ybus.value.copy()
        y[ybus.start[buses]] += ground

        def assemble(blocks: Floats) -> None:
            blocks[:] = 0.0
            blocks[ybus.slot] = np.column_stack([y.real, -y.imag, y.imag, y.real])

        try:
            self.factor.factorise(assemble)
        except SingularMatrixError:
            name = self.case.grid.net.name
            raise InputError(f"{name}: reactances cancel exactly, so currents do not determine the voltages") from None

    def times(self, currents: Complexes) -> Complexes:
        """Z·I for each row I."""
        return self._apply(self.factor.solve, currents)

    def adjoint_times(self, currents: Complexes) -> Complexes:
        """Zᴴ·I for each row I. In real 2x2 blocks the adjoint is the transpose."""
        return self._apply(self.factor.solve_transposed, currents)

    def _apply(self, solve: Callable[[Floats], Floats], currents: Complexes) -> Complexes:
        return np.array([self._projected(_solved(solve, self._projected(current))) for current in currents])

    def _projected(self, x: Complexes) -> Complexes:
        if not len(self.floating):
            return x
        along = self.null.conj() * x
        by_island = np.bincount(self.island, along.real) + 1j * np.bincount(self.island, along.imag)
        return x - self.null * by_island[self.island]


def _solved(solve: Callable[[Floats], Floats], right: Complexes) -> Complexes:
    return solve(np.ascontiguousarray(right).view(np.float64).reshape(-1, 2)).view(np.complex128).ravel()
