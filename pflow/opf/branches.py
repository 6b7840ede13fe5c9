"""The block of branch flows: their terms in the bus balances, and their limits. `kernels.opf` has the formulas."""

from typing import NamedTuple

import numpy as np

from ..interior_point.problem import Values
from ..kernels import opf
from ..kernels.jit import INDEX
from ..model.case import Case
from ..table import Complexes, Floats, Ints
from .blocks import Quantities, Slots

_FIXED_PAIRS = 10  # the leading `opf.PAIRS`, which a branch without a moving tap has


class BusIndices(NamedTuple):
    """Where some buses stand in a problem. Both arrays have a row for each bus."""

    polar: Ints  # the unknowns that are its θ and V. Buses may share them
    balance: Ints  # the equalities of its P and Q, which must follow each other without a gap


def admittances(case: Case, moving: Ints) -> Complexes:
    """Yff, Yft, Ytf and Ytt of each branch without the ratios of the `moving` taps, and a fifth column.

    That has the shunt at the from end of a moving tap, which is outside the ratio and so not in Yff.
    """
    y = np.zeros((len(case.closed), 5), np.complex128)
    y[:, :4] = case.two_ports.y
    if case.grid.end_shunt is not None:
        y[moving, 4] = case.grid.end_shunt[moving, 0] * case.closed[moving]
        y[moving, 0] -= y[moving, 4]
    y[moving] *= case.tap[moving, None] ** [2, 1, 1, 0, 0]
    return y


def flow_limits(element: Ints, rating: Floats, base_mva: float) -> tuple[Quantities, Floats]:
    """A row scale·|S|² for each end of some rated branches, and each branch's scale."""
    scale = 1 / np.maximum(rating, 1.0)  # so that a row's gradient is of the size of a flow's
    upper, unit = (scale * rating**2).repeat(2), (base_mva / (scale * rating)).repeat(2)
    return Quantities("flow", element.repeat(2), np.full(len(upper), -np.inf), upper, unit, power=2), scale


class Ratings(NamedTuple):
    """The flow limit of each branch in per unit, NaN for none, and the number by which the user knows the branch."""

    rating: Floats
    element: Ints
    base_mva: float


class BranchFlows:
    """Adds the flows into branches to the balances at their `ends`.

    `y` has their `admittances`, and `tap` is each one's unknown ratio, or -1.
    """

    def __init__(self, buses: BusIndices, ends: Ints, y: Complexes, tap: Ints, ratings: Ratings | None = None) -> None:
        moving, count = np.flatnonzero(tap >= 0), len(buses.polar)
        self._balances = slice(buses.balance[0, 0], buses.balance[-1, 1] + 1)
        self._taken, self._turn = np.append(buses.polar, tap[moving]), np.empty((count, 2))
        own_tap, scale = np.full(len(tap), -1), np.zeros(len(tap))
        own_tap[moving] = 2 * count + np.arange(len(moving))
        self._terms = opf.BranchTerms(ends.astype(INDEX), opf.terms(y[:, :4]), own_tap, y[:, 4].conj(), scale)

        unknowns, flows = (of_bus.take(ends, axis=0).reshape(-1, 4) for of_bus in buses)
        pairs = opf.PAIRS if len(moving) else opf.PAIRS[:_FIXED_PAIRS]
        if len(moving):
            unknowns = np.column_stack([unknowns, tap])
        first, second, present = unknowns.take(pairs[:, 0], axis=1), unknowns.take(pairs[:, 1], axis=1), unknowns >= 0
        written, lengths = first >= 0, 4 + (tap >= 0)
        # Where both ends share an unknown, a mixed derivative and its mirror image both fall on the diagonal.
        self._doubled = np.flatnonzero(((first == second) & (pairs[:, 0] != pairs[:, 1]))[written])
        self.slots = Slots(
            equality=[(flows.repeat(lengths, axis=0).ravel(), unknowns[present].repeat(4))],
            hessian=[(first[written], second[written])],
        )
        if ratings and len(rated := np.flatnonzero(np.isfinite(ratings.rating))):
            rows, scale[rated] = flow_limits(ratings.element[rated], ratings.rating[rated], ratings.base_mva)
            by_end = rated.repeat(2)
            columns = unknowns.take(by_end, axis=0)[present.take(by_end, axis=0)]
            self.slots = self.slots._replace(rows=rows, row_length=lengths[by_end], row_column=columns)

    def evaluate(self, x: Floats, out: Values) -> float:
        balances = out.equalities[self._balances]
        opf.evaluate(
            self._terms, x[self._taken], self._turn, balances, out.equality_jacobian, out.rows, out.row_jacobian
        )
        return 0.0

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        opf.hessian(self._terms, x[self._taken], self._turn, by_equality[self._balances], by_row, out)
        if len(self._doubled):
            out[self._doubled] *= 2
