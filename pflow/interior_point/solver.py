"""The interior-point loop."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels.barrier import largest, norms
from ..table import Floats
from .directions import METHODS, Step, StepMethod
from .iterate import Iterate
from .measures import dense_measures
from .settings import SolverSettings

OPTIMAL, NEARLY_OPTIMAL, INFEASIBLE, STALLED, ITERATION_LIMIT = (
    "optimal",
    "nearly_optimal",
    "infeasible",
    "stalled",
    "iteration_limit",
)
INTERRUPTED = "interrupted"
CONVERGED = (OPTIMAL, NEARLY_OPTIMAL)

_ROW_CAP = 1e-15  # δ/‖∇c‖²; 1e-13 already bends the directions too much
_LOOSENESS = 1e-4
_NEARLY = 100.0  # times the tolerances, for a run that can get no closer
_WARM_GAP = 1e-2  # the relative gap at which a point is kept for a warm start
_SADDLE_STEPS = 5  # in a row that need added curvature, for a run to count as near a saddle
_SADDLE_INFEASIBILITY = 1e-2  # above this, the curvature may be due to multipliers that are still far off


class Row(NamedTuple):
    """The log of one point, and of the step that led to it."""

    objective: float
    infeasibility: float
    dual_infeasibility: float
    gap: float
    multiplier_norm: float
    barrier: float = np.nan
    primal_step: float = np.nan
    dual_step: float = np.nan
    multiplier: float = np.nan
    distance: float = np.nan
    regularisation: float = np.nan
    wrong_inertia: float = np.nan
    least_singular_value: float = np.nan
    least_eigenvalue: float = np.nan
    condition_number: float = np.nan


@dataclass
class SolverRun:
    """One run of one method. The iterate is left at its last point, or at its best if that was nearly optimal."""

    method: str
    status: str = ITERATION_LIMIT
    log: list[Row] = field(default_factory=list)
    warm: Floats | None = None


def solve(it: Iterate, settings: SolverSettings, interrupt: Callable[[], bool] | None = None) -> SolverRun:
    """Iterate from the iterate's point, which `starts` has prepared. `interrupt` is asked after every step."""
    return Loop(it, settings, METHODS[settings.method](it, settings)).run(interrupt)


class Loop:
    """One run, with its safeguards: a floor under μ, a corrected inertia, and a bound on the step.

    A run that keeps needing curvature is near a *saddle*, and three things help it off. The curvature is made uneven,
    for interchangeable unknowns would otherwise stay equal to the last bit, although the way down parts them. It is
    raised in finer steps, since any excess slows the descent. And a falling objective counts as progress, as do
    fewer directions of negative curvature, because the residuals grow on the way down.
    """

    patience = 25  # iterations without progress that make a stall

    def __init__(self, it: Iterate, settings: SolverSettings, method: StepMethod) -> None:
        self.it, self.settings, self.method, self.result = it, settings, method, SolverRun(settings.method)
        self.curvature = self.last_curvature = 0.0
        self.wrong_inertia = 0
        self.best, self.best_error = it.z, np.inf
        self.records, self.last_record = [math.inf] * 3, 0
        self.curved_steps, self.near_saddle, self.least_objective = 0, False, np.inf
        self.least_wrong_inertia = np.inf

    @np.errstate(all="ignore")  # a run that blows up ends as a stall
    def run(self, interrupt: Callable[[], bool] | None = None) -> SolverRun:
        it, result, step = self.it, self.result, None
        while True:
            self.log(step)
            self.measure()
            if self.converged():
                result.status = OPTIMAL
                return result
            if step and interrupt and interrupt():
                result.status = INTERRUPTED
                return result
            if len(result.log) > self.settings.max_iterations:
                break
            self.watch_saddle()
            step = None if self.stalled() else self.next_step()
            if step is None:
                result.status = STALLED
                break
            it.move(step.direction, step.primal, step.dual)
            self.method.update()
        if self.best_error <= _NEARLY:
            it.z[:], result.status = self.best, NEARLY_OPTIMAL
            it.evaluate()
        return result

    def log(self, step: Step | None) -> None:
        it, duals = self.it, self.it.z[self.it.primal_size :]
        row = (
            it.objective,
            it.infeasibility(),
            largest(it.left.t),
            it.gap / it.scale,
            math.sqrt(norms(duals)[1]) / it.scale,
        )
        taken = (
            (step.barrier, step.primal, step.dual, *step[4:], self.curvature, self.wrong_inertia)
            if step
            else (np.nan,) * 7
        )
        self.result.log.append(Row(*row, *taken, *(dense_measures(it) if self.settings.dense_measures else ())))
        if self.result.warm is None and step and max(row[1], it.gap / (1 + abs(it.scale * it.objective))) <= _WARM_GAP:
            self.result.warm = it.z.copy()

    def measure(self) -> None:
        """`errors` holds the primal residual, the dual residual and the gap, each over its tolerance.

        `error` is the largest of them.
        """
        it, row, tol = self.it, self.result.log[-1], self.settings.tol
        self.allowed_gap = (self.settings.gap_tol or tol) * (1 + abs(it.scale * it.objective))
        dual_tol = 100 * tol * it.dual_scale()
        self.errors = np.array([row.infeasibility / tol, row.dual_infeasibility / dual_tol, it.gap / self.allowed_gap])
        self.error = largest(self.errors)

    def converged(self) -> bool:
        """Whether the point meets the tolerances. The best one that nearly does is kept."""
        if self.error < min(self.best_error, _NEARLY):
            self.best, self.best_error = self.it.z.copy(), self.error
        return self.error <= 1

    def watch_saddle(self) -> None:
        """Notice a saddle, and progress on the way down from it."""
        row = self.result.log[-1]
        curved = self.curvature and row.infeasibility < _SADDLE_INFEASIBILITY
        self.curved_steps = self.curved_steps + 1 if curved else 0
        self.near_saddle |= self.curved_steps >= _SADDLE_STEPS
        objective = self.it.scale * row.objective
        if self.near_saddle and curved and objective < self.least_objective - self.allowed_gap:
            self.least_objective, self.last_record = objective, len(self.result.log)
        if self.near_saddle and 0 < self.wrong_inertia < self.least_wrong_inertia:
            self.least_wrong_inertia, self.last_record = self.wrong_inertia, len(self.result.log)

    def stalled(self) -> bool:
        """Whether the point is lost, or no error has set a record for long."""
        done = len(self.result.log)
        if not self.error < math.inf:
            return True
        for k, error in enumerate(self.errors.tolist()):
            if self.records[k] > 1 and error < 0.9 * self.records[k]:
                self.records[k], self.last_record = error, done
        patience = 6 if self.best_error <= _NEARLY else self.patience
        return done - self.last_record > patience

    def next_step(self) -> Step | None:
        """The method's step on the least regularised matrix that gives a sound one."""
        it, began = self.it, time.perf_counter()
        self.method.floor = 0.3 * self.allowed_gap / max(len(it.products), 1)
        it.assemble(_ROW_CAP)
        for sound in self.factorisations():
            if sound:
                if (step := self.finite_step(began)) is None:
                    return None
                # Where no limit and no curvature bounds the step, added curvature does. If it is the constraints that
                # ask for so long a step, that cannot help, and the step is cut instead.
                excess = step.primal * largest(it.split(step.direction).x) / max(1.0, largest(it.point.x))
                if excess <= 1 or self.curvature >= 1:
                    self.last_curvature = self.curvature or self.last_curvature
                    return step if excess <= 1 else step._replace(primal=step.primal / excess)
        return None

    def finite_step(self, began: float) -> Step | None:
        """The method's step on the present factors, whose work `began` at that time."""
        self.method.factorise_seconds = time.perf_counter() - began
        step = self.method.step()
        return step if np.isfinite(step.primal + step.dual + largest(step.direction)) else None

    def factorisations(self) -> Iterator[bool]:
        """Factorise with ever more curvature, by Ipopt's schedule. Each says if its inertia is a minimum's."""
        it, self.curvature = self.it, 0.0
        # Far from feasibility, loose equalities keep the multipliers, and with them the Hessian, from blowing up.
        looseness = _LOOSENESS * min(it.infeasibility(), it.mean_gap, 1.0)
        excess = it.kkt.factorise(0.0, looseness)
        self.wrong_inertia = -1 if excess is None else excess
        while self.curvature < 1e12:
            yield excess == 0
            if (excess is None or excess < 0) and looseness < 1e-6:
                looseness = max(100 * looseness, 1e-9)
            if self.curvature:
                self.curvature *= 2 if self.near_saddle else 8 if self.last_curvature else 100
            else:
                self.curvature = max(self.last_curvature / 3, 1e-12) if self.last_curvature else 1e-4
            excess = it.kkt.factorise(self.curvature, looseness, uneven=self.near_saddle)
