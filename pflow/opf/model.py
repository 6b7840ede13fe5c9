"""An optimal power flow as a problem for the interior-point solver.

The equalities are flows + shunt + load - generation = 0 at each bus, then the layout's own linear ones. The rows are
the flow limits, then the layout's linear ones. Derivatives list the branches, the shunts, the loads, then the rest.
"""

import numpy as np
from numpy.polynomial import polynomial

from ..interior_point.problem import Structure, Values
from ..kernels import opf
from ..table import Floats, Ints, sum_by
from .layout import Items, Layout, Term
from .loads import DependentLoads
from .objectives import Objective


class Model:
    """Implements `interior_point.problem.Problem`."""

    tie_equalities: Ints = np.empty(0, np.int64)  # see `zero_impedance`

    def __init__(self, layout: Layout, objective: Objective) -> None:
        layout.refuse_reversed_limits()
        self.layout, self.objective, grid = layout, objective, layout.grid
        self.polynomials = [polynomial.polyder(objective.coefficients, order) for order in range(3)]
        self.turn = np.empty((grid.size, 2))

        tap, ratio = np.full(len(grid.tap), -1), grid.tap.copy()
        tap[layout.tap_branch], ratio[layout.tap_branch] = layout.tap, 1.0
        self.rated = rated = np.flatnonzero(np.isfinite(layout.rating))
        scale = np.zeros(len(tap))
        scale[rated] = 1 / np.maximum(layout.rating[rated], 1.0)  # so that a row's gradient is of the size of a flow's
        y, shunt = grid.admittances(ratio, grid.shift), grid.shunt.copy()
        shunt.imag[layout.shunt_bus] = 0.0
        if (
            grid.end_shunt is not None
        ):  # a from-end shunt lies outside the tap, so beside one that moves it is the bus's
            outside = grid.end_shunt[layout.tap_branch, 0]
            y[layout.tap_branch, 0] -= outside
            np.add.at(shunt, grid.two_ports.ends[layout.tap_branch, 0], outside)
            if count := np.count_nonzero(outside * scale[layout.tap_branch]):
                layout.notes.append(f"the flow limits of {count} moving tap(s) leave out their from-end shunt")
        self.branches = opf.Branches(grid.two_ports.ends, opf.terms(y), tap, scale)
        limit = (scale * layout.rating**2)[rated].repeat(2)
        self.flow_items = Items("flow", grid.branch_row[rated].repeat(2) + 1, np.full(len(limit), -np.inf), limit)

        self.shunted = np.union1d(np.flatnonzero(shunt), layout.shunt_bus)
        self.fixed_shunt = shunt[self.shunted]
        self.moving = np.searchsorted(self.shunted, layout.shunt_bus)
        self.loads = DependentLoads(layout)
        self.equalities, rows = layout.equalities.joined(), layout.rows.joined()
        order = np.argsort(rows.row, kind="stable")
        self.rows = Term(rows.row[order], rows.column[order], rows.value[order])
        self.structure = self._structure()

    def _structure(self) -> Structure:
        layout, tap, loads = self.layout, self.branches.tap, self.loads
        at_ends = 2 * layout.grid.two_ports.ends.astype(np.int64)[:, [0, 0, 1, 1]] + [
            0,
            1,
            0,
            1,
        ]  # unknowns and equalities
        own = np.column_stack([at_ends, tap])
        counts = 4 + (tap >= 0)
        flow_rows = own[self.rated].repeat(2, axis=0)
        row_counts = np.append(counts[self.rated].repeat(2), np.bincount(self.rows.row, minlength=layout.rows.size))
        pairs = own[:, opf.PAIRS[:, 0]], own[:, opf.PAIRS[:, 1]]
        vm, moved = layout.vm[self.shunted], layout.vm[layout.shunt_bus]
        items = [self.flow_items, *layout.row_items]

        def joined(*parts: np.ndarray) -> Ints:
            return np.concatenate([np.ravel(part) for part in parts])

        self.flow_entries = 4 * int(counts.sum())
        return Structure(
            unknowns=len(layout.lower),
            lower=np.concatenate([layout.lower, *(kind.lower for kind in items)]),
            upper=np.concatenate([layout.upper, *(kind.upper for kind in items)]),
            group=np.append(layout.group, layout.equality_group),
            equality_row=joined(
                at_ends.repeat(counts, axis=0), vm - 1, vm, moved, loads.equality_row, self.equalities.row
            ),
            equality_column=joined(
                own[own >= 0].repeat(4), vm, vm, layout.shunt, loads.equality_column, self.equalities.column
            ),
            row_start=np.append(0, np.cumsum(row_counts)),
            row_column=joined(flow_rows[flow_rows >= 0], self.rows.column),
            hessian_row=joined(pairs[0][pairs[0] >= 0], vm, moved, loads.hessian_row, self.objective.unknown),
            hessian_column=joined(
                pairs[1][pairs[0] >= 0], vm, layout.shunt, loads.hessian_column, self.objective.unknown
            ),
        )

    def _shunts(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """V, G and B at the buses that have a shunt."""
        shunt = self.fixed_shunt.copy()
        shunt.imag[self.moving] += x[self.layout.shunt]
        return x[2 * self.shunted + 1], shunt.real, shunt.imag

    def _polynomial(self, x: Floats, order: int) -> Floats:
        return np.asarray(
            polynomial.polyval(x[self.objective.unknown], self.polynomials[order], tensor=False), np.float64
        )

    def through_ties(self, multipliers: Floats) -> Floats:
        """What the other equalities add to the multiplier of each balance, to make it a price."""
        return np.zeros(2 * self.layout.grid.size)

    def prices(self, multipliers: Floats) -> Floats:
        """The multipliers of each bus's load, P and Q."""
        return multipliers[: 2 * self.layout.grid.size] + self.through_ties(multipliers)

    def evaluate(self, x: Floats, out: Values) -> float:
        g, equalities, rows, flows = out.equalities, self.equalities, self.rows, len(self.flow_items.element)
        g[:] = sum_by(equalities.row, equalities.value * x[equalities.column], len(g))
        g[: len(self.layout.constant)] += self.layout.constant
        opf.evaluate(self.branches, x, self.turn, g, out.equality_jacobian, out.rows, out.row_jacobian)
        vm, conductance, susceptance = self._shunts(x)
        g[2 * self.shunted] += conductance * vm**2
        g[2 * self.shunted + 1] -= susceptance * vm**2
        rest = 2 * conductance * vm, -2 * susceptance * vm, -(vm[self.moving] ** 2), self.loads.evaluate(x, g)
        np.concatenate([*rest, equalities.value], out=out.equality_jacobian[self.flow_entries :])
        out.rows[flows:] = sum_by(rows.row, rows.value * x[rows.column], len(out.rows) - flows)
        out.row_jacobian[self.structure.row_start[flows] :] = rows.value
        out.gradient[:] = 0.0
        out.gradient[self.objective.unknown] = self._polynomial(x, 1)
        return float(self._polynomial(x, 0).sum())

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        opf.hessian(self.branches, x, self.turn, by_equality, by_row, out)
        vm, conductance, susceptance = self._shunts(x)
        by_p, by_q = by_equality[2 * self.shunted], by_equality[2 * self.shunted + 1]
        own, mixed = 2 * (conductance * by_p - susceptance * by_q), -2 * (vm * by_q)[self.moving]
        rest = np.concatenate([own, mixed, self.loads.hessian(x, by_equality), by_objective * self._polynomial(x, 2)])
        out[len(out) - len(rest) :] = rest
