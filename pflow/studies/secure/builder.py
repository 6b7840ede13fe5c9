"""What the parts of a master problem share: unknowns with starting values, priced blocks, and soft ratings."""

import numpy as np
from scipy.sparse import csr_array

from ...interior_point.problem import Values
from ...kernels.secure.tables import OF_IMBALANCE
from ...opf.assembler import Model
from ...opf.blocks import Polynomials, Quantities, Slots, Term
from ...opf.branches import BranchFlows, BusIndices
from ...table import Bools, Complexes, Floats, Ints
from .base_case import BaseCase


class SoftRatings:
    """Rows (|S|²/limit - limit)/2 ≤ 0, where S is a pair of unknowns, and the limit is rating·V + Σ overload.

    At the limit a row changes as |S| does. `vm` is an unknown that is fixed at 1 for a rating in MVA.
    """

    def __init__(self, power: Ints, vm: Ints, overload: Ints, rating: Floats) -> None:
        self._columns, count = np.column_stack([power, vm, overload]), len(vm)
        self._weights = np.column_stack([rating, np.ones(overload.shape)])
        self._pairs = np.tril_indices(self._columns.shape[1])
        self.rows = Quantities("soft_flow", np.arange(count), np.full(count, -np.inf), np.zeros(count))
        self.slots = Slots(
            hessian=[(self._columns[:, self._pairs[0]], self._columns[:, self._pairs[1]])],
            rows=self.rows,
            row_length=np.full(count, self._columns.shape[1]),
            row_column=self._columns.ravel(),
        )

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        """S over the limit, and the limit."""
        limit = np.maximum((x[self._columns[:, 2:]] * self._weights).sum(axis=1, keepdims=True), 1e-9)
        return x[self._columns[:, :2]] / limit, limit

    def evaluate(self, x: Floats, out: Values) -> float:
        share, limit = self._at(x)
        square = (share**2).sum(axis=1, keepdims=True)
        out.rows[:] = ((square - 1) * limit / 2).ravel()
        out.row_jacobian[:] = np.hstack([share, -(square + 1) / 2 * self._weights]).ravel()
        return 0.0

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        (share, limit), (first, second) = self._at(x), self._pairs
        total = np.zeros((len(limit), len(first)))
        for c in range(2):
            slope = np.hstack([np.tile(np.eye(2)[c], (len(limit), 1)), -share[:, [c]] * self._weights])
            total += slope[:, first] * slope[:, second]
        out[:] = (total * by_row[:, None] / limit).ravel()


class Builder:
    """Extends the base case's problem from a point of it. `parts` is the assembler."""

    def __init__(self, base: BaseCase, x: Floats) -> None:
        self.parts, self._plant = base.model.extended(), base.system.plant
        self._start, self._terms = [(np.arange(len(x)), x)], list[Polynomials]()
        self._one = self.new(np.ones(1), 1.0, 1.0)

    @property
    def x(self) -> Floats:
        """The starting point so far."""
        x = np.zeros(len(self.parts.group))
        for unknowns, values in self._start:
            x[unknowns] = values
        return x

    def place(self, unknowns: Ints, values: Floats) -> None:
        """Give some unknowns their starting values."""
        self._start.append((unknowns, values))

    def new(
        self, start: Floats, lower: Floats | float = -np.inf, upper: Floats | float = np.inf, owner: Ints | None = None
    ) -> Ints:
        """New unknowns in the shape of their starting values. Those of one owner, or of one row, share pivot groups."""
        count = start.size
        owner = np.arange(count) // max(start.shape[-1], 1) if owner is None else owner
        group = np.cumsum((np.arange(count) - np.searchsorted(owner, owner)) % 4 == 0) - 1
        lower, upper = (np.broadcast_to(bound, start.shape).ravel() for bound in (lower, upper))
        unknowns = self.parts.unknowns(Quantities("secure", np.arange(count), lower, upper), group=group)[0]
        self.place(unknowns, start.ravel())
        return unknowns.reshape(start.shape)

    def add_terms(self, unknown: Ints, *coefficients: Floats | float) -> None:
        """Add a polynomial in each of some unknowns to the objective, from its constant upwards."""
        columns = [np.broadcast_to(own, unknown.shape).ravel() for own in coefficients]
        self._terms.append(Polynomials(unknown.ravel(), np.array(columns, np.float64)))

    def merged(self, term: Term, rows: int) -> Term:
        """A linear map with one entry for each pair of row and unknown."""
        matrix = csr_array((term.value, (term.row, term.column)), (rows, len(self.parts.group))).tocoo()
        return Term(matrix.row.astype(int), matrix.col.astype(int), matrix.data)

    def priced(self, amount: Floats, table: int, weight: float) -> Ints:
        """An unknown for each block of the penalty on some amounts, along a new last axis."""
        edge, price = self._plant.edge[table], self._plant.price[table]
        width = np.append(np.diff(edge[:-1]), np.inf)
        blocks = self.new(np.clip(amount[..., None] - edge[:-1], 0.0, width), 0.0, width)
        self.add_terms(blocks, 0.0, weight * price)
        return blocks

    def imbalances(self, balance: Ints, now: Floats, weight: float) -> Ints:
        """An unknown for what each of some balances lacks, at its price."""
        net = self.new(now, owner=np.arange(now.size) // 2)
        self.parts.add_linear(balance, net, -1.0)
        tie = self.parts.equalities(net)
        self.parts.add_linear(tie, net, 1.0)
        for sign in (1.0, -1.0):
            self.parts.add_linear(tie[..., None], self.priced(sign * now, OF_IMBALANCE, weight), -sign)
        return net

    def flows(self, polar: Ints, y: Complexes, start: Floats) -> Ints:
        """Unknowns for the P and Q into some branches. Like `polar`, their ends' θ and V, they go by branch and end."""
        power = self.new(start)
        balance = self.parts.equalities(power.reshape(-1, 2))
        self.parts.add_linear(balance, power.reshape(-1, 2), -1.0)
        buses, ends = BusIndices(polar.reshape(-1, 2), balance), np.arange(2 * len(y)).reshape(-1, 2)
        self.parts.add(BranchFlows(buses, ends, np.pad(y, ((0, 0), (0, 1))), np.full(len(y), -1)))
        return power

    def soft_ratings(self, power: Ints, vm: Ints, by_current: Bools, rating: Floats, overload: Ints) -> Quantities:
        """A row for each end of some branches, which may pass their rating by the sum of their `overload`."""
        vm = np.where(by_current[:, None], vm, self._one).ravel()
        return self.parts.add(SoftRatings(power.reshape(-1, 2), vm, overload.repeat(2, axis=0), rating.repeat(2))).rows

    def model(self) -> Model:
        """The finished problem."""
        self.parts.add(Polynomials.summed(self._terms))
        return self.parts.model()
