"""Ybus and the Jacobian as SciPy matrices, in the order of the network's buses."""

import numpy as np
from scipy import sparse

from ...kernels.simd import aligned
from ...kernels.symbolic import slot_count
from ...model.case import Case
from ...model.linear import as_matrix
from ...table import texts
from .linear import MAGNITUDE, Linear
from .result import LabelledMatrix


def ybus(case: Case) -> LabelledMatrix:
    """A row and a column for every bus. Those of a dead one are empty."""
    grid, ids, own = case.grid, case.grid.net.bus.id, case.ybus
    row = np.repeat(grid.bus_row, np.diff(own.start))
    matrix = sparse.csr_array((own.value, (row, grid.bus_row[own.column])), (len(ids),) * 2)
    return LabelledMatrix(matrix, ids, texts("i").repeat(len(ids)), ids, texts("v").repeat(len(ids)))


def jacobian(linear: Linear) -> LabelledMatrix:
    """P by angle for the buses whose angle is free, and then Q and magnitude for those whose magnitude is."""
    grid = linear.grid
    blocks = aligned((slot_count(grid.pattern), 4))
    linear.assemble(blocks)
    part, rows = np.nonzero(linear.free[linear.node].T * (linear.node >= 0))
    places, ids = 2 * linear.node[rows] + part, grid.net.bus.id[rows]
    per_magnitude = np.where(part == MAGNITUDE, 1 / np.abs(linear.solution.point.v[linear.node[rows]]), 1.0)
    matrix = sparse.csr_array(as_matrix(grid.pattern, blocks)[places][:, places].multiply(per_magnitude))
    return LabelledMatrix(matrix, ids, texts("p", "q")[part], ids, texts("va", "vm")[part])
