"""Flow limits as currents. A row g = scale·|S|² of another block becomes g/V², with V at the same end:

    ∇(g/V²) = ∇g/V² - 2g/V³·e        ∇²(g/V²) = ∇²g/V² - 2(∇g·eᵀ + e·∇gᵀ)/V³ + 6g/V⁴·e·eᵀ

where e is the unit vector of V.
"""

import numpy as np

from ..interior_point.problem import Values
from ..table import Bools, Floats, Ints
from .blocks import Block


class CurrentLimits:
    """A block with its `chosen` rows divided by the square of their unknown `vm`, which each of them must list."""

    def __init__(self, block: Block, chosen: Bools, vm: Ints) -> None:
        slots, self._block, self._rows, self._vm = block.slots, block, np.flatnonzero(chosen), vm[chosen]
        self._entries = np.flatnonzero(chosen.repeat(slots.row_length))
        self._row_of = np.arange(len(self._rows)).repeat(slots.row_length[chosen])
        columns, own_vm = slots.row_column[self._entries], self._vm[self._row_of]
        self._by_vm = np.flatnonzero(columns == own_vm)
        self.slots = slots._replace(hessian=[*slots.hessian, (columns, own_vm)])

    def evaluate(self, x: Floats, out: Values) -> float:
        objective, vm = self._block.evaluate(x, out), x[self._vm]
        self._value, self._slope = out.rows[self._rows] / vm**2, out.row_jacobian[self._entries] / vm[self._row_of] ** 2
        out.rows[self._rows], out.row_jacobian[self._entries] = self._value, self._slope
        out.row_jacobian[self._entries[self._by_vm]] -= 2 * self._value / vm
        return objective

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        vm, inner, first = x[self._vm], by_row.copy(), len(out) - len(self._entries)
        inner[self._rows] /= vm**2
        self._block.hessian(x, by_objective, by_equality, inner, out[:first])
        weight, own = by_row[self._rows] / vm, out[first:]
        own[:] = -2 * weight[self._row_of] * self._slope
        own[self._by_vm] = 2 * own[self._by_vm] + 6 * weight * self._value / vm
