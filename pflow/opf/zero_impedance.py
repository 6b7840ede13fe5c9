"""The flow limits of ties.

A tie's flow F(V) has a slope of 1e6, and an active limit on it leaves the Newton system no digits. So the flow at each
end is an unknown S, which carries the limit, and

    F(V) - Σ aᵢ·gᵢ - S = 0

The balances g are zero at a solution, so any a gives the same problem. Here aᵢ is the part of an injection at the tied
bus i that passes through the tie. With that, the slopes of 1e6 cancel.
"""

import numpy as np

from ..interior_point.problem import Values
from ..kernels import opf
from ..model.grid import Grid
from ..table import Floats, Ints, sum_by
from .layout import Items, Layout, Term, term
from .model import Model
from .objectives import Objective


def model_of(layout: Layout, objective: Objective) -> Model:
    """The model of a finished layout. Rated ties add unknowns and equalities, after all others."""
    zero_impedance = layout.grid.zero_impedance[np.isfinite(layout.rating[layout.grid.zero_impedance])]
    return TiedModel(layout, objective, zero_impedance) if len(zero_impedance) else Model(layout, objective)


class TiedModel(Model):
    """The ties' flow rows follow those of the other branches, and their derivatives follow all the rest."""

    def __init__(self, layout: Layout, objective: Objective, zero_impedance: Ints) -> None:
        grid, rating, count = layout.grid, layout.rating, len(zero_impedance)
        rows, none = grid.branch_row[zero_impedance].repeat(2) + 1, np.full(2 * count, np.inf)
        self._flow = np.column_stack(layout.add(*(Items("tie", rows, -none, none) for _ in "pq"))).ravel()
        self.tie_equalities = layout.equalities.new(4 * count)
        layout.equalities.terms.append(term(self.tie_equalities, self._flow, -1))
        layout.equality_group = np.append(layout.equality_group, layout.group[self._flow])
        layout.rating = np.where(np.isin(np.arange(len(rating)), zero_impedance), np.nan, rating)
        super().__init__(layout, objective)
        layout.rating, self._inner, self._first_row = rating, self.structure, 2 * len(self.rated)

        self.rated, self._scale = (
            np.append(self.rated, zero_impedance),
            1 / np.maximum(rating[zero_impedance], 1.0).repeat(2),
        )
        limit = np.append(self.flow_items.upper, self._scale * rating[zero_impedance].repeat(2) ** 2)
        self.flow_items = Items("flow", np.append(self.flow_items.element, rows), np.full(len(limit), -np.inf), limit)

        # For the kernel each tie has two buses of its own, so their balances are its flows.
        tap, ends = self.branches.tap[zero_impedance], grid.two_ports.ends[zero_impedance]
        at_ends = 2 * ends.astype(np.int64)[:, [0, 0, 1, 1]] + [0, 1, 0, 1]
        self._taken, self._turn = np.append(at_ends, tap).astype(np.int64), np.empty((2 * count, 2))
        own_ends, own_tap = np.arange(2 * count, dtype=ends.dtype).reshape(-1, 2), 4 * count + np.arange(count)
        self._ties = opf.Branches(
            own_ends, self.branches.terms[zero_impedance], np.where(tap < 0, tap, own_tap), np.zeros(count)
        )
        self._parts = _parts(grid, zero_impedance)
        self._extend(np.column_stack([at_ends, tap]))

    def _extend(self, own: Ints) -> None:
        """Add the entries of F, then of a·g, and the rows."""
        from scipy.sparse import csr_array

        inner, parts, first, ends = self._inner, self._parts, self._first_row, len(self._scale)
        entries = len(inner.equality_row)
        by_row = csr_array((np.ones(entries), (inner.equality_row, np.arange(entries))))
        copies = (csr_array((parts.value, (parts.row, parts.column)), (2 * ends, by_row.shape[0])) @ by_row).tocoo()
        self._copied, self._weight = copies.col, copies.data
        flow_rows = self.tie_equalities.reshape(-1, 4).repeat((own >= 0).sum(axis=1), axis=0)
        pairs, place = (own[:, opf.PAIRS[:, 0]], own[:, opf.PAIRS[:, 1]]), inner.unknowns + first
        self.structure = inner._replace(
            lower=np.insert(inner.lower, place, self.flow_items.lower[first:]),
            upper=np.insert(inner.upper, place, self.flow_items.upper[first:]),
            equality_row=np.concatenate([inner.equality_row, flow_rows, self.tie_equalities[copies.row]], axis=None),
            equality_column=np.concatenate(
                [inner.equality_column, own[own >= 0].repeat(4), inner.equality_column[copies.col]]
            ),
            row_start=np.append(0, np.cumsum(np.insert(np.diff(inner.row_start), first, np.full(ends, 2)))),
            row_column=np.insert(inner.row_column, inner.row_start[first], self._flow),
            hessian_row=np.concatenate([inner.hessian_row, pairs[0][pairs[0] >= 0], self._flow]),
            hessian_column=np.concatenate([inner.hessian_column, pairs[1][pairs[0] >= 0], self._flow]),
        )

    def through_ties(self, multipliers: Floats) -> Floats:
        parts, own = self._parts, multipliers[self.tie_equalities]
        return -sum_by(parts.column, parts.value * own[parts.row], 2 * self.layout.grid.size)

    def evaluate(self, x: Floats, out: Values) -> float:
        entries, parts, g, first = len(self._inner.equality_row), self._parts, out.equalities, self._first_row
        value = super().evaluate(x, out._replace(equality_jacobian=out.equality_jacobian[:entries]))
        flows, none = -sum_by(parts.row, parts.value * g[parts.column], len(self._flow)), np.empty(0)
        opf.evaluate(self._ties, x[self._taken], self._turn, flows, out.equality_jacobian[entries:], none, none)
        g[self.tie_equalities] += flows
        out.equality_jacobian[-len(self._copied) :] = -self._weight * out.equality_jacobian[self._copied]
        power = x[self._flow].reshape(-1, 2)
        out.rows[first:][: len(power)] = self._scale * np.square(power).sum(axis=1)
        out.row_jacobian[self._inner.row_start[first] :][: power.size] = (2 * self._scale[:, None] * power).ravel()
        return value

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        entries, by_balance = len(self._inner.hessian_row), by_equality.copy()
        by_balance[: 2 * self.layout.grid.size] += self.through_ties(by_equality)
        super().hessian(x, by_objective, by_balance, by_row, out[:entries])
        opf.hessian(self._ties, x[self._taken], self._turn, by_equality[self.tie_equalities], by_row, out[entries:])
        out[-len(self._flow) :] = (2 * self._scale * by_row[self._first_row :][: len(self._scale)]).repeat(2)


def _parts(grid: Grid, zero_impedance: Ints) -> Term:
    """The a, from the balances to the four flows of each of these ties. In a loop, ties share as equal impedances."""
    tied, terms = grid.topology.groups, []
    assert tied
    ends = grid.two_ports.ends.astype(np.int64)
    leader = tied.leader[grid.bus_row[ends[:, 0]]]
    for group in np.unique(leader[zero_impedance]):
        members = np.sort(grid.zero_impedance[leader[grid.zero_impedance] == group])
        buses = np.unique(ends[members])
        incidence = 1.0 * (ends[members, :1] == buses) - (ends[members, 1:] == buses)
        flows = np.abs(tied.ratio[grid.bus_row[ends[members, 1:]]]) ** 2 * incidence
        own = np.flatnonzero(leader[zero_impedance] == group)
        share = flows[np.searchsorted(members, zero_impedance[own])] @ np.linalg.pinv(incidence.T @ flows, 1e-10)
        share -= np.sort(share, axis=1)[:, [len(buses) // 2]]  # any constant will do, and this one leaves most zeros
        tie, bus = np.nonzero(np.abs(share) > 1e-9)
        at = 4 * own[tie, None] + np.arange(4), 2 * buses[bus, None] + np.array([0, 1, 0, 1])
        terms.append(term(*at, share[tie, bus, None] * np.array([1, 1, -1, -1])))
    return Term(*map(np.concatenate, zip(*terms, strict=True)))
