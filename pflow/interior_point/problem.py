"""What a problem gives the solver:

    minimise f(x)   subject to   g(x) = 0,   lower <= (x, c(x)) <= upper

The unknowns and then the rows c are its *items*. A bound may be infinite, and an unknown with equal bounds is fixed.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..table import Floats, Ints


class Structure(NamedTuple):
    """All that stays the same from one point to the next.

    `group` labels each unknown and then each equality, with at most four to a label. Pivots are chosen inside a group
    and groups are eliminated in a static order, so an equality belongs with unknowns that it depends on strongly.
    """

    unknowns: int
    lower: Floats
    upper: Floats
    group: Ints
    equality_row: Ints  # the entries of Jg; repeats add up
    equality_column: Ints
    row_start: Ints  # Jc in CSR, without repeats
    row_column: Ints
    hessian_row: Ints  # each off-diagonal pair on one side only, whichever; repeats add up
    hessian_column: Ints

    @property
    def equalities(self) -> int:
        return len(self.group) - self.unknowns

    @property
    def rows(self) -> int:
        return len(self.lower) - self.unknowns


class Values(NamedTuple):
    """The arrays that `Problem.evaluate` fills."""

    gradient: Floats
    equalities: Floats
    rows: Floats
    equality_jacobian: Floats
    row_jacobian: Floats

    @classmethod
    def of(cls, structure: Structure) -> "Values":
        sizes = structure.unknowns, structure.equalities, structure.rows
        return cls(*map(np.zeros, (*sizes, len(structure.equality_row), len(structure.row_column))))


class Problem(Protocol):
    structure: Structure

    def evaluate(self, x: Floats, out: Values) -> float:
        """Fill all of `out`, and return f(x)."""

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        """The second derivatives of by_objective·f + by_equality·g + by_row·c, at the x last evaluated."""
