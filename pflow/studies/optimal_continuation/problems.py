"""The problems of an optimal continuation, for the interior-point solver. Each minimises

    weights·curves - reach·ρ - D + penalty·Σ (rise·(Q - Qmin) + fall·(Qmax - Q))

over the formulation's constraints. A point of a front adds curve = utopia + span·(share - D) for cost and emission
(normal-boundary intersection), and the penalty form of complementarity adds V = Vset + rise - fall.
"""

from typing import NamedTuple

import numpy as np

from ...interior_point.problem import Values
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


class Subproblem:
    """Implements `interior_point.problem.Problem` for all goals that free the same unknowns."""

    def __init__(self, form: Formulation, goal: Goal, penalised: bool) -> None:
        self.form, self.goal, self.penalty, inner = form, goal, 0.0, form.model.structure
        self._inner, self._unit, self._offset = inner, np.ones(2), 0.0
        control, chosen, n = form.control, slice(None if penalised else 0), inner.unknowns
        self._rise, self._fall, self._vm, self._q, self._vm_set = (
            part[chosen] for part in (form.rise, form.fall, control.vm, control.q, control.vm_set)
        )
        self._q_min, self._q_max = (
            np.nan_to_num(q[chosen], posinf=0, neginf=0) for q in (control.q_min, control.q_max)
        )

        self.lower, self.upper = lower, upper = inner.lower.copy(), inner.upper.copy()
        upper[self._rise], upper[self._fall] = (
            _FURTHEST * np.isfinite(q[chosen]) for q in (control.q_min, control.q_max)
        )
        freed = np.concatenate([form.distance[: goal.normal is not None], form.mismatch[: n * goal.mismatch]])
        lower[freed], upper[freed] = -np.inf, np.inf
        if not goal.reach:
            lower[form.loading] = upper[form.loading] = 0.0

        self._normals = normals = inner.equalities + np.arange(2 * (goal.normal is not None))
        self._links = two_ports = inner.equalities + len(normals) + np.arange(len(self._q))
        normal_columns = np.tile(np.append(form.priced, form.distance), len(normals))
        self.structure = inner._replace(
            lower=lower,
            upper=upper,
            group=np.concatenate(
                [inner.group, inner.group[form.distance.repeat(len(normals))], inner.group[self._rise]]
            ),
            equality_row=np.concatenate(
                [inner.equality_row, normals.repeat(len(form.priced) + 1), np.tile(two_ports, 3)]
            ),
            equality_column=np.concatenate([inner.equality_column, normal_columns, self._vm, self._rise, self._fall]),
            hessian_row=np.concatenate([inner.hessian_row, form.priced, self._rise, self._fall]),
            hessian_column=np.concatenate([inner.hessian_column, form.priced, self._q, self._q]),
        )

    def aim(self, goal: Goal, x: Floats) -> float:
        """Take a goal, and return the scale that suits its objective near x."""
        self.goal, slopes = goal, self.form.curves(x, 1)
        if goal.normal is None:
            return _GRADIENT / (max(np.abs(np.dot(goal.weights, slopes)).max(initial=0), goal.reach) or 1.0)
        steepest = np.abs(slopes[:2]).max(axis=1)
        self._unit = 1 / np.where(steepest > 0, steepest, goal.normal.span)
        # The gap is relative to the objective. This constant asks for the digits that a curve alone would get.
        self._offset = -1.0 - 0.01 * float(np.abs(goal.normal.utopia / goal.normal.span).min())
        return _GRADIENT * float((goal.normal.span * self._unit).min())

    def multipliers(self, lam: Floats) -> Floats:
        """Those of another problem, and for a normal the ones that it has between two quadratic curves."""
        if len(lam) == self.structure.equalities:
            return lam
        own, normal = np.zeros(self.structure.equalities), self.goal.normal
        own[: self._inner.equalities] = lam[: self._inner.equalities]
        if normal is not None:
            own[self._normals] = -normal.share[::-1] / (normal.span * self._unit)
        return own

    def breach(self, x: Floats) -> Floats:
        """The products that complementarity wants at zero."""
        return x[self._rise] * (x[self._q] - self._q_min) + x[self._fall] * (self._q_max - x[self._q])

    def evaluate(self, x: Floats, out: Values) -> float:
        form, goal, inner, entries = self.form, self.goal, self._inner, len(self._inner.equality_row)
        own = out._replace(
            equalities=out.equalities[: inner.equalities], equality_jacobian=out.equality_jacobian[:entries]
        )
        form.model.evaluate(x, own)
        totals, slopes = form.curves(x).sum(axis=1), form.curves(x, 1)
        value = float(np.dot(goal.weights, totals)) - goal.reach * (1 + x[form.loading])
        out.gradient[form.priced], out.gradient[form.loading] = np.dot(goal.weights, slopes), -goal.reach
        if goal.normal is not None:
            (utopia, span, share), distance = goal.normal, x[form.distance[0]]
            out.equalities[self._normals] = (totals[:2] - utopia - span * (share - distance)) * self._unit
            rows = (np.column_stack([slopes[:2], span]) * self._unit[:, None]).ravel()
            out.equality_jacobian[entries : entries + len(rows)], entries = rows, entries + len(rows)
            value, out.gradient[form.distance] = value + self._offset - distance, -1.0
        if len(self._q):
            rise, fall, q = x[self._rise], x[self._fall], x[self._q]
            out.equalities[self._links] = x[self._vm] - self._vm_set - rise + fall
            out.equality_jacobian[entries:] = np.repeat([1.0, -1.0, 1.0], len(q))
            out.gradient[self._rise] = self.penalty * (q - self._q_min)
            out.gradient[self._fall] = self.penalty * (self._q_max - q)
            out.gradient[self._q] = self.penalty * (rise - fall)
            value += self.penalty * self.breach(x).sum()
        return value

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        form, entries = self.form, len(self._inner.hessian_row)
        form.model.hessian(x, 0.0, by_equality, by_row, out[:entries])
        weights = by_objective * np.array(self.goal.weights)
        if self.goal.normal is not None:
            weights[:2] += by_equality[self._normals] * self._unit
        mixed = np.repeat([1.0, -1.0], len(self._q)) * (by_objective * self.penalty)
        np.concatenate([weights @ form.curves(x, 2), mixed], out=out[entries:])
