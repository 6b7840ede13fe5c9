"""The Jacobian of each form as a SciPy matrix, and its condition number along the iterations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh, splu

from ..kernels.equations import COMPLEX, POLAR, jacobian, mismatch
from ..kernels.iteration import Stop
from ..kernels.jit import INDEX
from ..table import Bools, Floats
from . import status
from .methods import Method, Newton
from .point import Point

_LANCZOS_FROM = 150  # unknowns, below which all singular values cost less than the two extreme ones
_LANCZOS_TOL = 1e-8


class FormView:
    """A point's 2n rows and unknowns, as the form has them on paper. `kernels.equations` describes the kernels' own.

    Attributes:
        used: The rows and unknowns that the form has. The kernels mask the others.
        row_weight: Under these the real rows have the norm of the form's own.
        column_scale: The kernels' unknowns for each unit of the form's: they have d|V|/|V| where it has d|V|.
    """

    def __init__(self, point: Point, form: int) -> None:
        free = point.system.free > 0
        has_magnitude_row = (form != POLAR) & free[:, 0] & ~free[:, 1]
        self.point, self.form = point, form
        self.used: Bools = np.column_stack([free[:, 0], free[:, 1] | has_magnitude_row]).ravel()
        self.row_weight: Floats = np.ones(len(self.used))
        self.column_scale: Floats = np.ones(len(self.used))
        if form == COMPLEX:
            self.row_weight = np.where(has_magnitude_row[:, None], [2.0, 1.0], np.sqrt(2.0)).ravel()
        elif form == POLAR:
            self.column_scale[1::2] = 1 / np.abs(point.v)

    def jacobian(self) -> Any:
        """That of the kernels, 2n x 2n."""
        system, v = self.point.system, self.point.v
        ybus, current = system.ybus, np.empty_like(v)
        blocks = np.empty((len(ybus.column), 4))
        mismatch(system, self.form, v, current, np.empty((len(v), 2)))
        jacobian(system, self.form, v, current, np.arange(len(blocks), dtype=INDEX), blocks)
        return sparse.bsr_array((blocks.reshape(-1, 2, 2), ybus.column, ybus.start), shape=(2 * len(v),) * 2).tocsr()

    def on_paper(self) -> Any:
        """The form's own. The complex one is this real one between two unitary maps, times a number."""
        weighted = sparse.diags_array(self.row_weight) @ self.jacobian() @ sparse.diags_array(self.column_scale)
        return weighted[self.used][:, self.used].tocsc()


def condition_number(matrix: Any) -> float:
    """The largest singular value of a sparse square matrix over its least. It is infinite for a singular one."""
    size = matrix.shape[0]
    if not size or not np.isfinite(matrix.data).all():
        return np.nan
    if size < _LANCZOS_FROM:
        return float(np.linalg.cond(matrix.toarray()))
    matrix = matrix / np.abs(matrix.data).max()
    try:
        factors = splu(matrix)
    except RuntimeError:
        return np.inf
    products = (lambda x: matrix.T @ (matrix @ x), lambda x: factors.solve(factors.solve(x, trans="T")))
    first = np.random.default_rng(0).standard_normal(size)
    try:
        largest, inverse_of_least = (
            eigsh(LinearOperator(matrix.shape, own, dtype=float), 1, v0=first, tol=_LANCZOS_TOL)[0][0]
            for own in products
        )
    except ArpackError:
        return np.nan
    return float(np.sqrt(largest * inverse_of_least))


@dataclass(frozen=True)
class Measured:
    """A method that stops at every point to record the condition number. It takes the same steps as without."""

    method: Method

    @property
    def iterations(self) -> int:
        return self.method.iterations

    def run(self, point: Point, stop: Stop) -> str:
        method, first, origin = self.method, point.iterations, point.v.copy()
        # These remember their earlier steps only within one run, so they go back to its start each time.
        starts_over = isinstance(method, Newton) and (method.reuse or method.must_fall)
        last = min(first, stop.last)
        while True:
            if starts_over:
                point.v[:], point.work.done[0] = origin, first
            outcome = method.run(point, stop._replace(last=last))
            with np.errstate(all="ignore"):  # a run that diverges has no finite Jacobian
                matrix = FormView(point, getattr(method, "form", POLAR)).on_paper()
                point.conditions[point.iterations] = condition_number(matrix)
            if outcome != status.ITERATION_LIMIT or last >= stop.last:
                return outcome
            last = max(last, point.iterations) + 1
