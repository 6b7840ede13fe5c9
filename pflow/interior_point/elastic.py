"""The least violation of a problem's constraints, as a problem of its own. It always has a feasible point."""

import numpy as np

from ..table import Floats
from .problem import Problem, Structure, Values


class Elastic:
    """Minimise Σ(up + down) ≥ 0, where each equality and row gains up - down. The unknowns keep their bounds.

    The new unknowns follow the old: a pair for each equality, then a pair for each row. A `stiffness` adds that many
    times their squares, which spreads a violation that could lie anywhere. A feasible point is still a minimum.
    """

    def __init__(self, problem: Problem, stiffness: float = 0.0) -> None:
        self.stiffness = stiffness
        self.problem, self.inner, old = problem, Values.of(problem.structure), problem.structure
        n, m, extra = old.unknowns, old.equalities, 2 * (old.equalities + old.rows)
        pair, row_start = np.arange(extra) // 2, old.row_start + 2 * np.arange(old.rows + 1)
        self.is_new = np.zeros(row_start[-1], dtype=bool)
        self.is_new[row_start[1:] - 1] = self.is_new[row_start[1:] - 2] = True
        column = np.empty(row_start[-1], np.int64)
        column[~self.is_new], column[self.is_new] = old.row_column, n + np.arange(2 * m, extra)
        self.signs = np.resize([1.0, -1.0], extra)
        squared = n + np.arange(extra if stiffness else 0)
        self.structure = Structure(
            unknowns=n + extra,
            lower=np.concatenate([old.lower[:n], np.zeros(extra), old.lower[n:]]),
            upper=np.concatenate([old.upper[:n], np.full(extra, np.inf), old.upper[n:]]),
            group=np.concatenate([old.group[:n], old.group.max() + 1 + pair, old.group[n:]]),
            equality_row=np.append(old.equality_row, pair[: 2 * m]),
            equality_column=np.append(old.equality_column, n + np.arange(2 * m)),
            row_start=row_start,
            row_column=column,
            hessian_row=np.append(old.hessian_row, squared),
            hessian_column=np.append(old.hessian_column, squared),
        )

    def extend(self, x: Floats) -> Floats:
        """A start from one of the inner problem."""
        return np.append(x, np.zeros(len(self.signs)))

    def relief(self, x: Floats) -> Floats:
        """What each equality, and then each row, has gained."""
        n = self.problem.structure.unknowns
        return x[n::2] - x[n + 1 :: 2]

    def evaluate(self, x: Floats, out: Values) -> float:
        inner, n, m = self.inner, self.problem.structure.unknowns, len(out.equalities)
        self.problem.evaluate(x[:n], inner)
        relief = self.relief(x)
        out.gradient[:n], out.gradient[n:] = 0.0, 1.0 + 2 * self.stiffness * x[n:]
        out.equalities[:], out.rows[:] = inner.equalities + relief[:m], inner.rows + relief[m:]
        out.equality_jacobian[:] = np.append(inner.equality_jacobian, self.signs[: 2 * m])
        out.row_jacobian[~self.is_new], out.row_jacobian[self.is_new] = inner.row_jacobian, self.signs[2 * m :]
        return float(x[n:].sum() + self.stiffness * np.square(x[n:]).sum())

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        old = self.problem.structure
        self.problem.hessian(x[: old.unknowns], 0.0, by_equality, by_row, out[: len(old.hessian_row)])
        out[len(old.hessian_row) :] = 2 * self.stiffness * by_objective
