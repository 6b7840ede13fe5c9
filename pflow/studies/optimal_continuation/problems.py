"""The problems of an optimal continuation, for the interior-point solver. Each minimises

    weights·curves - reach·ρ - D + penalty·Σ (rise·(Q - Qmin) + fall·(Qmax - Q))

over the formulation's constraints. A point of a front adds curve = utopia + span·(share - D) for cost and emission
(normal-boundary intersection), and the penalty form of complementarity adds V = Vset + rise - fall.
"""

from typing import NamedTuple

import numpy as np

from ...interior_point.problem import Values
from ...opf.assembler import Assembler
from ...opf.blocks import NO_INDICES, Slots
from ...table import Floats
from .formulation import Formulation

_GRADIENT = 100.0  # the size that the objective's gradient is scaled to, as in an optimal power flow
_FURTHEST = 2.0  # pu, that the penalty form lets a voltage leave its set point


class NormalLine(NamedTuple):
    """A normal to the line between the anchors. `share` is where it starts, in normalised cost and emission."""

    utopia: Floats
    span: Floats
    share: Floats


class Goal(NamedTuple):
    """What a solve is for. With `reach`, the load factor is free up to `until`."""

    weights: tuple[float, float, float]
    reach: float = 0.0
    until: float = np.inf
    normal: NormalLine | None = None
    mismatch: bool = False


class GoalTerms:
    """The block of a goal: its objective, and for a point of a front the two equalities of its `normal`."""

    def __init__(self, assembler: Assembler, form: Formulation, goal: Goal) -> None:
        self._form, self.goal, self._unit, self._offset = form, goal, np.ones(2), 0.0
        self.normal = NO_INDICES
        if goal.normal is not None:
            assembler.bound(form.distance, -np.inf, np.inf)
            self.normal = assembler.equalities(form.distance.repeat(2))
        self.slots = Slots(
            equality=[(self.normal[:, None], np.append(form.priced, form.distance))],
            hessian=[(form.priced, form.priced)],
        )

    def aim(self, goal: Goal, x: Floats) -> float:
        """Take another goal of the same kind, and return the scale that suits its objective near x."""
        self.goal, slopes = goal, self._form.curves(x, 1)
        if goal.normal is None:
            return _GRADIENT / (max(np.abs(np.dot(goal.weights, slopes)).max(initial=0), goal.reach) or 1.0)
        steepest = np.abs(slopes[:2]).max(axis=1)
        self._unit = 1 / np.where(steepest > 0, steepest, goal.normal.span)
        # The gap is relative to the objective. This constant asks for the digits that a curve alone would get.
        self._offset = -1.0 - 0.01 * float(np.abs(goal.normal.utopia / goal.normal.span).min())
        return _GRADIENT * float((goal.normal.span * self._unit).min())

    def normal_multipliers(self) -> Floats:
        """Those that the normal has between two quadratic curves."""
        normal = self.goal.normal
        return np.empty(0) if normal is None else -normal.share[::-1] / (normal.span * self._unit)

    def evaluate(self, x: Floats, out: Values) -> float:
        form, goal = self._form, self.goal
        totals, slopes = form.curves(x).sum(axis=1), form.curves(x, 1)
        value = float(np.dot(goal.weights, totals)) - goal.reach * (1 + x[form.loading])
        out.gradient[form.priced] += np.dot(goal.weights, slopes)
        out.gradient[form.loading] -= goal.reach
        if goal.normal is not None:
            (utopia, span, share), distance = goal.normal, x[form.distance[0]]
            out.equalities[self.normal] += (totals[:2] - utopia - span * (share - distance)) * self._unit
            out.equality_jacobian[:] = (np.column_stack([slopes[:2], span]) * self._unit[:, None]).ravel()
            out.gradient[form.distance] -= 1.0
            value += self._offset - distance
        return value

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        weights = by_objective * np.array(self.goal.weights)
        if self.goal.normal is not None:
            weights[:2] += by_equality[self.normal] * self._unit
        out[:] = weights @ self._form.curves(x, 2)


class Complementarity:
    """The block of the penalty form, which lets each voltage rise or fall from its set point at a `penalty`."""

    def __init__(self, assembler: Assembler, form: Formulation) -> None:
        self._rise, self._fall, self._q, control = form.rise, form.fall, form.control.q, form.control
        self._q_min, self._q_max = (np.nan_to_num(q, posinf=0, neginf=0) for q in (control.q_min, control.q_max))
        self.penalty = 0.0
        assembler.bound(form.rise, 0.0, np.where(np.isfinite(control.q_min), _FURTHEST, 0.0))
        assembler.bound(form.fall, 0.0, np.where(np.isfinite(control.q_max), _FURTHEST, 0.0))
        voltage = assembler.equalities(form.rise)
        assembler.add_linear(voltage, [control.vm, form.rise, form.fall], [[1.0], [-1.0], [1.0]])
        assembler.add_constant(voltage, -control.vm_set)
        self.slots = Slots(hessian=[(form.rise, self._q), (form.fall, self._q)])

    def breach(self, x: Floats) -> Floats:
        """The products that complementarity wants at zero."""
        return x[self._rise] * (x[self._q] - self._q_min) + x[self._fall] * (self._q_max - x[self._q])

    def pull(self, x: Floats, size: int) -> Floats:
        """The penalty's gradient, in an array of that size."""
        q, gradient = x[self._q], np.zeros(size)
        gradient[self._rise], gradient[self._fall] = q - self._q_min, self._q_max - q
        gradient[self._q] = x[self._rise] - x[self._fall]
        return self.penalty * gradient

    def evaluate(self, x: Floats, out: Values) -> float:
        out.gradient[:] += self.pull(x, len(x))
        return self.penalty * float(self.breach(x).sum())

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        out[: len(self._q)], out[len(self._q) :] = by_objective * self.penalty, -by_objective * self.penalty


class Subproblem:
    """The formulation with the blocks of a goal. Its `model` serves all goals that free the same unknowns."""

    def __init__(self, form: Formulation, goal: Goal, penalised: bool) -> None:
        assembler, self._shared = form.model.extended(), form.model.structure.equalities
        if goal.mismatch:
            assembler.bound(form.mismatch, -np.inf, np.inf)
        if not goal.reach:
            assembler.bound(form.network.loading, 0.0, 0.0)
        self.terms = assembler.add(GoalTerms(assembler, form, goal))
        self.complementarity = assembler.add(Complementarity(assembler, form)) if penalised else None
        self.model = assembler.model()

    def multipliers(self, lam: Floats) -> Floats:
        """A start from the multipliers of another subproblem."""
        if len(lam) == self.model.structure.equalities:
            return lam
        own = np.zeros(self.model.structure.equalities)
        own[: self._shared], own[self.terms.normal] = lam[: self._shared], self.terms.normal_multipliers()
        return own
