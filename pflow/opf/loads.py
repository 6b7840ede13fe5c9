"""What constant-current and constant-admittance loads draw beyond their load at 1 pu: c·(V - 1) + y·(V² - 1).

Where the load factor is an unknown, c and y grow with it.
"""

import numpy as np

from ..network.loads import excess_load
from ..table import Complexes, Floats, Ints
from .layout import Layout


class DependentLoads:
    """Their part of the balances. The entries are by V, then by the load factor, each for P and Q in turn."""

    def __init__(self, layout: Layout) -> None:
        none = np.zeros((layout.grid.size, 2), np.complex128)
        parts = [part if len(part) else none for part in (layout.grid.dependent, layout.dependent_growth)]
        self.bus = np.flatnonzero(np.hstack(parts).any(axis=1))
        self._base, self._growth = (part[self.bus] for part in parts)
        self._vm, self._loading = layout.vm[self.bus], layout.loading
        self._rows: Ints = np.column_stack([2 * self.bus, 2 * self.bus + 1]).ravel()
        self._columns = np.append(self._vm, layout.loading.repeat(len(self.bus)))
        self.equality_row = np.tile(self._rows, 1 + len(layout.loading))
        self.equality_column = self._columns.repeat(2)
        self.hessian_row, self.hessian_column = np.tile(self._vm, 1 + len(layout.loading)), self._columns

    def _at(self, x: Floats) -> tuple[Floats, Complexes]:
        return x[self._vm], self._base + x[self._loading].sum() * self._growth

    def evaluate(self, x: Floats, g: Floats) -> Floats:
        """Add the loads to the balances, and return the Jacobian's entries."""
        if not len(self.bus):
            return x[:0]
        vm, load = self._at(x)
        g[self._rows] += np.asarray(excess_load(load, vm)).view(np.float64)
        entries = np.append(_slope(load, vm), excess_load(self._growth, vm))
        return entries[: len(self._columns)].view(np.float64)

    def hessian(self, x: Floats, by_equality: Floats) -> Floats:
        """The entries of the second derivatives."""
        if not len(self.bus):
            return x[:0]
        vm, load = self._at(x)
        by = by_equality[2 * self.bus] - 1j * by_equality[2 * self.bus + 1]
        return np.append(by * 2 * load[:, 1], by * _slope(self._growth, vm))[: len(self._columns)].real


def _slope(load: Complexes, vm: Floats) -> Complexes:
    return load[:, 0] + 2 * vm * load[:, 1]
