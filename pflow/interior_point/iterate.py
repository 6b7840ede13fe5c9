"""A point of the interior-point method, with its residuals and Newton system. `kernels.barrier` has the maths."""

import numpy as np

from ..kernels import barrier
from ..kernels.barrier import Linear, Reduction, Residuals, Sides, Variables, largest
from ..kernels.jit import INDEX
from ..table import Floats
from .kkt import Kkt
from .problem import Problem, Values

_LEAST_ROOM = 1e-9  # a row with equal bounds is given this much to each side
# A direction is refined until what it leaves of the equations is this share of the infeasibility, within these bounds.
_FORCING, _FINEST, _COARSEST = 1e-4, 1e-8, 1e-6
_PIN = 1e40  # the weight that holds a fixed unknown which has a place in the matrix


class Iterate:
    """The solver's state for one problem. A point or a direction is one flat array: x, s, λ and π in turn."""

    def __init__(self, problem: Problem) -> None:
        self.problem, structure = problem, problem.structure
        n, items = structure.unknowns, structure.lower
        self.kkt = Kkt(structure)
        self.items, self.net, self.weight, delta, scratch = np.zeros((5, len(items)))
        self.values = Values.of(structure)._replace(rows=self.items[n:])
        indices = structure.equality_row, structure.equality_column, structure.row_start, structure.row_column
        a, b, start, column = (index.astype(INDEX) for index in indices)
        rows = start, column, self.values.row_jacobian, self.kkt.opens_pair
        self.linear = Linear(a, b, self.values.equality_jacobian, *rows)
        self.reduction = Reduction(self.kkt.position, delta, np.empty(0), scratch)
        self.hessian = np.zeros(len(structure.hessian_row))
        self.scale = 1.0  # the solver minimises scale·f
        self.objective = self.gap = self._infeasibility = 0.0
        self.bound(structure.lower, structure.upper)

    def bound(self, lower: Floats, upper: Floats) -> None:
        """Take other bounds, on the same analysis. What the problem fixes must stay fixed. The point is lost."""
        self.structure = structure = self.problem.structure._replace(lower=lower, upper=upper)
        n, items = structure.unknowns, np.arange(len(lower))
        self.fixed = np.flatnonzero(lower[:n] == upper[:n])
        self._pinned = self.fixed[self.kkt.position[self.fixed] >= 0]
        moving, room = (lower < upper) | (items >= n), _LEAST_ROOM * (lower == upper)
        low, high = items[moving & (lower > -np.inf)], items[moving & (upper < np.inf)]
        sign = np.repeat([1.0, -1.0], [len(low), len(high)])
        self.sides = Sides(
            np.append(low, high).astype(INDEX), sign, np.append((lower - room)[low], (upper + room)[high])
        )
        self.reduction = self.reduction._replace(per=np.zeros(len(sign)))
        self.left = Residuals(np.zeros(n), self.values.equalities, np.zeros(len(sign)))
        self.primal_size = n + len(sign)
        self.z = np.zeros(self.primal_size + structure.equalities + len(sign))
        self.point = self.split(self.z)
        self.products = self.point.s
        self._reached: tuple[Floats, tuple[float, float]] | None = None

    def split(self, z: Floats) -> Variables:
        """The four parts of a point or a direction, as views."""
        n, middle = len(self.left.t), self.primal_size + len(self.left.g)
        return Variables(z[:n], z[n : self.primal_size], z[self.primal_size : middle], z[middle:])

    def evaluate(self) -> None:
        """Bring the problem's values and the residuals up to date with the point."""
        point, self._reached = self.point, None
        self.objective = self.problem.evaluate(point.x, self.values)
        self.items[: len(point.x)] = point.x
        np.multiply(self.values.gradient, self.scale, out=self.left.t)
        barrier.residuals(self.sides, self.linear, point, self.items, self.left, self.net)
        self.net[self.fixed] = -self.left.t[self.fixed]  # a fixed unknown's multiplier is whatever holds it
        self.left.t[self.fixed] = 0.0
        self.products = np.empty_like(point.s)
        self.gap = barrier.multiply(point.s, point.pi, self.products)
        self._infeasibility = float(np.maximum(largest(self.left.g), largest(self.left.y)))

    @property
    def mean_gap(self) -> float:
        """The mean of s·π."""
        return self.gap / max(len(self.products), 1)

    def infeasibility(self) -> float:
        """The largest primal residual."""
        return self._infeasibility

    def dual_scale(self) -> float:
        """What to divide dual residuals by, so that large multipliers do not ask for more digits than there are."""
        duals = self.z[self.primal_size :]
        return max(1.0, barrier.norms(duals)[0] / (100 * max(len(duals), 1)))

    def update_hessian(self) -> None:
        """The Hessian of the Lagrangian."""
        self.problem.hessian(self.point.x, self.scale, -self.point.lam, self.net[len(self.point.x) :], self.hessian)

    def assemble(self, cap: float) -> None:
        """Build the reduced matrix. `cap` sets the δ of `kernels.barrier`."""
        self.update_hessian()
        barrier.weigh(self.sides, self.linear, self.point, cap, self.reduction.delta, self.reduction.per, self.weight)
        self.weight[self._pinned] = _PIN
        self.kkt.assemble(self.hessian, self.values, self.weight)

    def newton(self, target: Floats, z: float = 1.0, rounds: int = 6) -> Floats:
        """The direction for a complementarity target. With z = 0 it leaves the other residuals as they are."""
        direction = np.empty_like(self.z)
        d, shared = self.split(direction), (self.sides, self.linear, self.reduction, self.point.pi)
        size = barrier.reduce(*shared, self.left, target, z, d.x, self.kkt.right)
        self.kkt.solve(min(1e-10 * size, max(_FINEST, min(_FORCING * self._infeasibility, _COARSEST))), rounds)
        barrier.recover(*shared, self.left.y, target, z, self.kkt.solution, d)
        return direction

    def reach(self, direction: Floats) -> tuple[float, float]:
        """The primal and dual steps at which a slack or a multiplier would reach zero."""
        if self._reached is None or self._reached[0] is not direction:  # the methods ask several times for each
            d = self.split(direction)
            self._reached = direction, (barrier.reach(self.point.s, d.s), barrier.reach(self.point.pi, d.pi))
        return self._reached[1]

    def gap_after(self, direction: Floats, primal: float, dual: float) -> float:
        """Σ s·π after those steps."""
        scratch = np.empty_like(self.products)
        return barrier.gap_after(self.point, self.split(direction), float(primal), float(dual), scratch)

    def move(self, direction: Floats, primal: float, dual: float) -> None:
        """Take the steps, and evaluate the new point."""
        barrier.step(self.z, direction, self.primal_size, float(primal), float(dual))
        self.evaluate()
