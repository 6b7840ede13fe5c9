"""The methods exactly as their sources run them: unscaled, unregularised, and with their own steps and stopping tests.

The sources are Coelho (master's dissertation, UFSC, 2007) and Bedriñana Aronés (doctoral thesis, UNICAMP, 2009).
"""

import time
from dataclasses import dataclass

import numpy as np

from ..kernels.barrier import largest
from ..table import Floats
from . import directions
from .directions import Step, StepMethod
from .iterate import Iterate
from .settings import SolverSettings
from .solver import Loop, SolverRun


@dataclass(frozen=True)
class PublishedSettings(SolverSettings):
    barrier_tol: float = 1e-5  # the bound on μ (Coelho), or on the scaled gap (Bedriñana Aronés)


class _Coelho(StepMethod):
    """One length for the primal and the dual step, and an affine direction that is solved to full accuracy."""

    affine_refinements = 6

    def lengths(self, direction: Floats) -> tuple[float, float]:
        common = min(super().lengths(direction))
        return common, common

    def finish(self, direction: Floats, barrier: float, *extra: float) -> Step:
        length = self.settings.step_fraction * self.lengths(direction)[0]
        return Step(direction, length, length, barrier, *extra)


class _PredictorCorrector(_Coelho, directions.PredictorCorrector):
    pass


class _LargestStep(_Coelho, directions.LargestStep):
    pass


class _CentralityCorrections(_Coelho, directions.CentralityCorrections):
    def uncorrected(self, affine: Floats, left: float) -> Floats:
        return affine


class _CorrectedPredictorCorrector(_Coelho, directions.CorrectedPredictorCorrector):
    pass


class _StepOptimised(directions.StepOptimised):
    least_multiplier = 0.0


METHODS: dict[str, type[StepMethod]] = {
    "primal_dual": _Coelho,
    "predictor_corrector": _PredictorCorrector,
    "largest_step": _LargestStep,
    "centrality_corrections": _CentralityCorrections,
    "predictor_corrector_centrality": _CorrectedPredictorCorrector,
    "separate_steps": directions.SeparateSteps,
    "step_optimised": _StepOptimised,
}


def settings_of(method: str, barrier: float) -> PublishedSettings:
    """A method with its source's parameters. `barrier` is Coelho's first μ, which depends on the objective."""
    if issubclass(METHODS[method], _Coelho):
        return PublishedSettings(method, tol=1e-3, max_iterations=100, barrier=barrier, step_fraction=0.9995)
    return PublishedSettings(
        method, tol=1e-4, barrier_tol=1e-2, max_iterations=100, barrier=0.1, centring=0.2, step_fraction=0.99995
    )


def solve(it: Iterate, settings: PublishedSettings) -> SolverRun:
    """Iterate from the iterate's point, as `solver.solve` does, but by the source's rules."""
    return _PublishedLoop(it, settings, METHODS[settings.method](it, settings)).run()


class _PublishedLoop(Loop):
    settings: PublishedSettings
    patience = 50

    def converged(self) -> bool:
        it, tol, barrier_tol = self.it, self.settings.tol, self.settings.barrier_tol
        if isinstance(self.method, _Coelho):
            barrier = self.method.barrier
            worst = np.max([it.infeasibility(), largest(it.left.t), largest(barrier - it.products)])
            return bool(worst <= tol and barrier <= barrier_tol)
        size = 1 + float(np.linalg.norm(it.point.x))
        return it.infeasibility() <= tol and largest(it.left.t) / size <= tol and it.gap / size <= barrier_tol

    def next_step(self) -> Step | None:
        """The method's step on the plain matrix, whatever its inertia."""
        began = time.perf_counter()
        self.it.assemble(0.0)
        excess = self.it.kkt.factorise()
        if excess is None:
            return None
        self.wrong_inertia = excess
        return self.finite_step(began)
