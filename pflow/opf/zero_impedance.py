"""The flow limits of zero-impedance branches.

Across a stand-in reactance the flow F(V) has a slope of about 1e6, and an active limit on it leaves the Newton system
no digits. So the flow at each end is an unknown S, which carries the limit, and

    F(V) - Σ aᵢ·gᵢ - S = 0

The balances g are zero at a solution, so any a gives the same problem. Here aᵢ is the part of an injection at bus i
that passes through the branch. With that, the slopes of 1e6 cancel.
"""

import numpy as np

from ..interior_point.problem import Values
from ..model.case import Case
from ..table import Complexes, Floats, Ints
from .assembler import Assembler
from .blocks import Quantities, Slots, Term
from .branches import BranchFlows, BusIndices, Ratings, flow_limits


class RatedZeroImpedance:
    """The limits of some of a case's `branches`. `flow` and `equality` have a row (P, Q) for each of their ends."""

    def __init__(
        self,
        assembler: Assembler,
        case: Case,
        buses: BusIndices,
        branches: Ints,
        y: Complexes,
        tap: Ints,
        ratings: Ratings,
    ) -> None:
        element = ratings.element[branches]
        self.flow = np.column_stack(
            assembler.unknowns(*[Quantities.free("zero_impedance_flow", element.repeat(2))] * 2)
        )
        self.equality = assembler.equalities(self.flow)
        assembler.add_linear(self.equality, self.flow, -1.0)
        # Each end counts as a bus of its own, whose balance then holds the flow F alone.
        ends = BusIndices(buses.polar[case.grid.ends[branches].ravel()], self.equality)
        assembler.add(BranchFlows(ends, np.arange(2 * len(branches)).reshape(-1, 2), y[branches], tap[branches]))
        branch, bus, share = _shares(case, branches)
        for end, sign in enumerate((-1.0, 1.0)):
            assembler.combine(self.equality[2 * branch + end], buses.balance[bus], sign * share[:, None])

        rows, scale = flow_limits(element, ratings.rating[branches], ratings.base_mva)
        self._scale, flow = scale.repeat(2)[:, None], self.flow.ravel()
        columns = np.column_stack([self.flow, ends.polar[:, 1]]).ravel()  # with V, for a limit on the current
        self.slots = Slots(hessian=[(flow, flow)], rows=rows, row_length=np.full(len(self.flow), 3), row_column=columns)

    def evaluate(self, x: Floats, out: Values) -> float:
        flow = x[self.flow]
        out.rows[:] = (self._scale * flow**2).sum(axis=1)
        out.row_jacobian[:] = np.pad(2 * self._scale * flow, ((0, 0), (0, 1))).ravel()
        return 0.0

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        out[:] = (2 * self._scale[:, 0] * by_row).repeat(2)


def _shares(case: Case, branches: Ints) -> Term:
    """The a, from the buses to these branches. In a loop, zero-impedance branches share as equal impedances would."""
    grid, groups, closed, terms = case.grid, case.topology.groups, case.closed_zero_impedance, []
    assert groups
    ends = grid.ends.astype(np.int64)
    leader = case.group_leader[ends[:, 0]]
    for group in np.unique(leader[branches]):
        members = np.sort(closed[leader[closed] == group])
        buses = np.unique(ends[members])
        incidence = 1.0 * (ends[members, :1] == buses) - (ends[members, 1:] == buses)
        flows = np.abs(groups.ratio[grid.bus_row[ends[members, 1:]]]) ** 2 * incidence
        own = np.flatnonzero(leader[branches] == group)
        share = flows[np.searchsorted(members, branches[own])] @ np.linalg.pinv(incidence.T @ flows, 1e-10)
        share -= np.sort(share, axis=1)[:, [len(buses) // 2]]  # any constant will do, and this one leaves most zeros
        branch, bus = np.nonzero(np.abs(share) > 1e-9)
        terms.append(Term(own[branch], buses[bus], share[branch, bus]))
    return Term.joined(terms)
