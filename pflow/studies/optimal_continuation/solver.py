"""The `OptimalContinuation` study (Bedriñana Aronés, doctoral thesis, UNICAMP, 2009, chapter 6)."""

import os
from typing import Any, Self, Unpack

import numpy as np

from ... import options
from ...errors import InputError
from ...network.model import Network
from . import extremes, inputs, report
from .problems import Goal
from .result import OptimalContinuationResult
from .sample import Sample
from .study import Shared, Study
from .tracer import Progress, first_point, trace
from .trajectory import Trajectory

_WEIGHTS = {"cost": 1.0, "emission": 0.0, "weighted": 0.5}
OBJECTIVES = (*_WEIGHTS, *inputs.LARGEST, "least_mismatch")


class OptimalContinuation:
    """The best active dispatch as the load grows. Units keep their set points until they reach a reactive limit.

    Args:
        objective: "cost" ($/h), "emission" (kg/h) or "weighted" give a trace. "loadability" is the largest load factor
            over all dispatches, and "max_loading" that of the stored dispatch, scaled. "least_mismatch" is the power
            flow of that dispatch at `load_factor` or, where there is none, the nearest point.
        cost_weight: The w of w·cost + (1 - w)·emission, 0.5 by default.
        emission: A polynomial in MW for each generator, or one for all, highest power first.
        direction: A network with the loads of load factor 2. By default scalable loads grow in proportion.
        growth_p_mw, growth_q_mvar: Instead, {bus: what its load gains for each unit of load factor}.
        buses, areas: Let only these grow.
        control: "switching", in which a unit may regain control; "one_way", the source's rule; "complementarity";
            or "kept", in which the dispatch must keep every unit within its reactive limits.
        slack_q_limits: Limit reference buses too.
        voltage_limits, branch_limits: Redispatch to hold these limits. By default they are passed, with an event.
        rating, vm_min_pu, vm_max_pu: As in `PowerFlow`.
        step: The step of the load factor, 0.05 by default.
        gain: Control the step instead: gain over the length of the tangent.
        load_factor: Store these loadings only, and end at the last.
        max_steps, stop_at_fold: End after so many steps (1000), or at the first point on the fold.
        exact_events: Locate each event by further solves. By default on up to 300 buses.
        method, tol: As in `OptimalPowerFlow`. The source's corrector is "step_optimised".
        warm_start: Start each point from the last. On by default.
    """

    def __init__(
        self, net: Network, *, objective: str = "cost", cost_weight: float | None = None, **shared: Unpack[Shared]
    ) -> None:
        self._objective = options.choice("objective", objective, OBJECTIVES)
        self._weight = weight = _WEIGHTS.get(objective)
        if cost_weight is not None:
            self._weight = weight = options.positive("cost_weight", cost_weight, or_zero=True)
            if objective != "weighted" or weight > 1:
                raise InputError("cost_weight is a number from 0 to 1, for the objective weighted")
        for name in inputs.OF_A_TRACE if objective in inputs.LARGEST else ():
            if shared.get(name) is not None and shared.get(name) is not False:
                raise InputError(f"{name} has no meaning for the objective {objective}")
        needs = (False, False) if weight is None else (weight > 0, weight < 1)
        scaled = objective in ("max_loading", "least_mismatch")
        self._study = Study(net, needs, scaled, objective == "least_mismatch", **shared)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **options: Any) -> Self:
        """The study of a file's [ocpf] section, or of a plain case. The options override the file."""
        return inputs.from_file(cls, "ocpf", path, options)

    def solve(self, progress: Progress | None = None) -> OptimalContinuationResult:
        """Trace to the end. `progress(done, total)` is called after each step, with an estimate of the total."""
        study, weight = self._study, self._weight
        priced = study.form.known[0] and not study.form.rules.scaled  # then the cost leads the way to the largest load
        goal = Goal((weight, 1 - weight, 0.0) if weight is not None else (1.0 * priced, 0.0, 1.0 - priced))
        path = Trajectory(study.corrector(), goal, study.warm_start)
        if weight is not None:
            found = trace(path, study.steps, first_point(path, study.steps), progress)
            return study.result(path, found, report.weighted(study.form, weight))
        if self._objective in inputs.LARGEST:
            return study.result(path, extremes.largest_loading(path, study.steps, progress), _loading)
        return study.result(path, extremes.least_mismatches(path, study.steps, progress), self._mismatch)

    def _mismatch(self, sample: Sample) -> tuple[float, float]:
        norm, base = float(np.linalg.norm(sample.x[self._study.form.mismatch])), self._study.form.grid.net.base_mva
        return base * norm, base / (2 * norm) if norm else 0.0


def _loading(sample: Sample) -> tuple[float, float]:
    return sample.load_factor, -1 / sample.goal.reach if sample.goal.reach else np.nan
