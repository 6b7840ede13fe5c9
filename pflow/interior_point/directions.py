"""The methods. Each turns the factorised Newton system at a point into a step.

Those of Coelho (master's dissertation, UFSC, 2007, chapter 3) differ in the complementarity targets they solve for.
Those of Bedriñana Aronés (doctoral thesis, UNICAMP, 2009, chapter 5) are primal-dual with rules of their own.
"""

import time
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..kernels.barrier import centrality_correction, corrected_target, largest
from ..kernels.multiplier import smallest_root
from ..table import Floats
from .iterate import Iterate
from .settings import SolverSettings

_LEAST_WEIGHT = 0.1  # of the centring direction in the largest-step method
_BOX = 0.1, 10.0  # around μ, for the centrality corrections
_LEAST_GAIN = 0.1  # of the step that a correction aimed for, to make another worth trying


class Step(NamedTuple):
    direction: Floats
    primal: float
    dual: float
    barrier: float
    multiplier: float = np.nan  # the optimal multiplier; the largest-step method's weight; the corrections made
    distance: float = np.nan


class StepMethod:
    """Primal-dual, and what the other methods share with it."""

    affine_refinements = 0  # the affine direction only chooses μ and the second-order term, so few digits will do

    def __init__(self, iterate: Iterate, settings: SolverSettings) -> None:
        self.iterate, self.settings = iterate, settings
        self.barrier = settings.barrier
        self.floor = 0.0  # which the solver keeps μ above
        self.factorise_seconds = 0.0

    def step(self) -> Step:
        """The step from the present point."""
        barrier = max(self.barrier, self.floor)
        return self.finish(self.iterate.newton(barrier - self.iterate.products), barrier)

    def update(self) -> None:
        """Take note of the new point."""
        self.barrier = self.settings.centring * self.iterate.mean_gap

    def lengths(self, direction: Floats) -> tuple[float, float]:
        """The longest primal and dual steps, up to 1."""
        primal, dual = self.iterate.reach(direction)
        return min(primal, 1.0), min(dual, 1.0)

    def finish(self, direction: Floats, barrier: float, *extra: float) -> Step:
        """A step along `direction` that stays inside."""
        primal, dual = (min(self.settings.step_fraction * length, 1.0) for length in self.iterate.reach(direction))
        return Step(direction, primal, dual, barrier, *extra)

    def predict(self) -> tuple[Floats, float]:
        """The affine direction, and the fraction of the gap that would be left after it."""
        it = self.iterate
        affine = it.newton(-it.products, rounds=self.affine_refinements)
        return affine, it.gap_after(affine, *self.lengths(affine)) / it.gap if it.gap else 0.0

    def correct(self, affine: Floats, barrier: float, trust: float = 1.0) -> Floats:
        """The whole direction to `barrier`, with the affine direction's second-order term."""
        it, d, target = self.iterate, self.iterate.split(affine), np.empty_like(self.iterate.products)
        corrected_target(float(barrier), it.products, float(trust), d.s, d.pi, target)
        return it.newton(target)


class PredictorCorrector(StepMethod):
    def step(self) -> Step:
        affine, left = self.predict()
        barrier = max(left**3 * self.iterate.mean_gap / 2, self.floor)
        return self.finish(self.correct(affine, barrier), barrier)


class LargestStep(StepMethod):
    """Blends the affine and the centring direction so that a full step lands at a given distance from the path."""

    def step(self) -> Step:
        it, mean = self.iterate, self.iterate.mean_gap
        affine = it.newton(-it.products)
        if not mean:
            return self.finish(affine, 0.0)
        towards = it.newton(mean - it.products) - affine
        a, c = it.split(affine), it.split(towards)
        weight, distance = blend(
            c.s * c.pi / mean, (a.s * c.pi + c.s * a.pi) / mean, a.s * a.pi / mean, self.settings.distance
        )
        weight = max(weight, min(self.floor / mean, 1.0))
        return self.finish(affine + weight * towards, weight * mean, weight, distance)


def blend(a: Floats, b: Floats, c: Floats, rule: float | str) -> tuple[float, float]:
    """The largest weight w in [0.1, 1] at which ‖w²·a + w·b + c‖/w equals the distance, and that distance."""
    q = Polynomial([c @ c, 2 * b @ c, 2 * a @ c + b @ b, 2 * a @ b, a @ a])

    def roots(polynomial: Polynomial) -> Floats:
        found = polynomial.trim().roots() if np.isfinite(polynomial.coef).all() else np.empty(0)
        real = np.real(found[np.abs(np.imag(found)) < 1e-9]).astype(np.float64)
        return real[(real >= _LEAST_WEIGHT) & (real <= 1)]

    if isinstance(rule, str):
        ends = np.append([_LEAST_WEIGHT, 1.0], roots(q.deriv() * Polynomial([0, 1]) - 2 * q))
        distances = np.sqrt(np.abs(q(ends))) / ends
        rule = float(distances.min() + (0.5 if rule == "middle" else 0.05) * np.ptp(distances))
    return float(roots(q - Polynomial([0, 0, rule**2])).max(initial=_LEAST_WEIGHT)), rule


class CentralityCorrections(StepMethod):
    """Up to K further solves, each of which pushes the outlying products s·π of a longer step back into a box."""

    def __init__(self, iterate: Iterate, settings: SolverSettings) -> None:
        super().__init__(iterate, settings)
        self.count = 0 if isinstance(settings.corrections, str) else settings.corrections

    def step(self) -> Step:
        mean, began = self.iterate.mean_gap, time.perf_counter()
        affine, left = self.predict()
        if not self.count:
            # The dearer a factorisation is beside a solve, the more solves are worth making.
            ratio = self.factorise_seconds / (time.perf_counter() - began)
            self.count = 3 if ratio > 50 else 2 if ratio > 30 else 1
        barrier = max(min(left**2, 0.2) * left * mean, self.floor)
        direction, made = self.centre(self.uncorrected(affine, left), barrier, self.count)
        return self.finish(direction, barrier, made)

    def uncorrected(self, affine: Floats, left: float) -> Floats:
        """The direction that the corrections start from. It aims at the floor of μ, where the affine one aims at 0."""
        return self.iterate.newton(self.floor - self.iterate.products)

    def centre(self, direction: Floats, barrier: float, count: int) -> tuple[Floats, int]:
        """The corrected direction, and how many corrections it holds. One that shortens the step is dropped."""
        lengths, made = self.lengths(direction), 0
        gain = self.settings.step_gain or min(max((1 - min(lengths)) / count, 0.1), 0.2)
        for _ in range(count):
            trial = self.correction(direction, lengths, gain, barrier)[0]
            trial += direction
            longer = self.lengths(trial)
            if sum(longer) >= sum(lengths):
                direction, made = trial, made + 1
            if sum(longer) - sum(lengths) < 2 * _LEAST_GAIN * gain:
                break
            lengths = longer
        return direction, made

    def correction(
        self, direction: Floats, lengths: tuple[float, float], gain: float, barrier: float
    ) -> tuple[Floats, Floats]:
        """One correction, and the change of the products that it makes."""
        it, change = self.iterate, np.empty_like(self.iterate.products)
        primal, dual = (min(length + gain, 1.0) for length in lengths)
        centrality_correction(it.point, it.split(direction), primal, dual, _BOX[0] * barrier, _BOX[1] * barrier, change)
        return it.newton(change, z=0.0), change


class CorrectedPredictorCorrector(CentralityCorrections):
    def uncorrected(self, affine: Floats, left: float) -> Floats:
        return self.correct(affine, max(left**3 * self.iterate.mean_gap / 2, self.floor))


class SeparateSteps(StepMethod):
    """The plain method of Bedriñana Aronés. As in the thesis's tables, μ follows the gap one iteration late."""

    least_multiplier = 0.0

    def __init__(self, iterate: Iterate, settings: SolverSettings) -> None:
        super().__init__(iterate, settings)
        self.centring, self.next_barrier = settings.centring, settings.barrier

    def step(self) -> Step:
        barrier = max(self.barrier, self.floor)
        direction = self.iterate.newton(barrier - self.iterate.products)
        multiplier = self.multiplier(direction, barrier)
        longest = max(multiplier, self.least_multiplier)
        primal, dual = (min(longest, self.settings.step_fraction * length) for length in self.iterate.reach(direction))
        return Step(direction, primal, dual, barrier, multiplier)

    def multiplier(self, direction: Floats, barrier: float) -> float:
        return 1.0

    def update(self) -> None:
        it = self.iterate
        self.centring = max(0.95 * self.centring, min(0.1, self.settings.centring))
        self.barrier, self.next_barrier = (
            self.next_barrier,
            self.centring * it.gap / (2 * (it.primal_size - len(it.fixed))),
        )


class StepOptimised(SeparateSteps):
    """The step that minimises a quadratic model of the optimality conditions' residual."""

    # Along a curved valley that residual allows only a creep, for hundreds of iterations. So it may rise for a while.
    least_multiplier = 0.25

    def multiplier(self, direction: Floats, barrier: float) -> float:
        it = self.iterate
        origin, d = it.z.copy(), it.split(direction)

        def residual_at(length: float) -> Floats:
            np.add(origin, length * direction, out=it.z)
            it.evaluate()
            return np.concatenate(it.left)

        # The second-order term by a central difference, which asks no problem for third derivatives.
        probe = 1e-3 / max(largest(d.x), 1e-3)
        ahead, behind, here = map(residual_at, (probe, -probe, 0.0))
        a = np.append(here, it.products - barrier)
        c = np.append((ahead - 2 * here + behind) / (2 * probe**2), d.s * d.pi)
        return smallest_root(float(a @ c / (a @ a)), float(c @ c / (a @ a))) if a.any() else 1.0


class Monotone(StepMethod):
    """Holds μ until its barrier problem is nearly solved. It takes the most iterations, and fails least."""

    def update(self) -> None:
        it = self.iterate
        error = max(it.infeasibility(), largest(it.left.t) / it.dual_scale())
        while (
            self.barrier > self.floor
            and max(error, largest(self.barrier - it.products) / it.dual_scale()) <= 10 * self.barrier
        ):
            self.barrier = min(0.2 * self.barrier, self.barrier**1.5)


class Safeguarded(CentralityCorrections):
    """Predictor-corrector, guarded against what breaks the plain one far from the optimum.

    μ falls at most fiftyfold. The second-order term counts only as far as the affine step could be taken. A step that
    is still short gets one centrality correction.
    """

    def step(self) -> Step:
        it = self.iterate
        affine, left = self.predict()
        barrier = max(min(max(left**2, 0.02), 1.0) * it.mean_gap, self.floor)
        primal, dual = self.lengths(affine)
        direction, made = self.correct(affine, barrier, (primal * dual) ** 0.5), 0
        if min(self.lengths(direction)) < 0.7:
            direction, made = self.centre(direction, barrier, 1)
        return self.finish(direction, barrier, made)


METHODS: dict[str, type[StepMethod]] = {
    "auto": Safeguarded,
    "primal_dual": StepMethod,
    "predictor_corrector": PredictorCorrector,
    "largest_step": LargestStep,
    "centrality_corrections": CentralityCorrections,
    "predictor_corrector_centrality": CorrectedPredictorCorrector,
    "separate_steps": SeparateSteps,
    "step_optimised": StepOptimised,
    "monotone": Monotone,
}
