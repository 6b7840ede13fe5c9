"""The `ParetoContinuation` study (Bedriñana Aronés, doctoral thesis, UNICAMP, 2009, chapter 7)."""

import dataclasses
import os
from typing import Any, Self, Unpack

import numpy as np

from ... import options
from ...network.model import Network
from ...notes import Note
from ...table import Bools, Floats
from . import inputs, report
from .fronts import Compromise
from .result import FrontPoints, ParetoResult, Payoffs
from .sample import Sample
from .study import Shared, Study
from .tracer import Progress, first_point, trace

_SAME = 1e-7  # relative: a smaller gain dominates nothing
_ROUNDING = 1e-10  # relative: a smaller loss is none. Beside a smooth anchor a true loss is the square of the gain


class ParetoContinuation:
    """The trade-off between cost and emission at each loading, and the trajectory of the middle compromise.

    Args:
        front: "normal_boundary", whose points are evenly spread, or "weighted_sum".
        divisions: The cost's weight goes from 0 to 1 in so many equal parts. A half is always among them.
        shared: The options of `OptimalContinuation`, but for its objective. `emission` is required.
    """

    def __init__(
        self, net: Network, *, front: str = "normal_boundary", divisions: int = 10, **shared: Unpack[Shared]
    ) -> None:
        self._normal = options.choice("front", front, ("normal_boundary", "weighted_sum")) == "normal_boundary"
        self._weights = np.union1d(np.arange(options.count("divisions", divisions, most=1000) + 1) / divisions, 0.5)
        self._study = Study(net, (True, True), False, False, **shared)

    @classmethod
    def from_file(cls, path: str | os.PathLike[str], **options: Any) -> Self:
        """The study of a file's [pareto] section, which builds on its [ocpf]. The options override the file."""
        return inputs.from_file(cls, "pareto", path, options)

    def solve(self, progress: Progress | None = None) -> ParetoResult:
        """Trace the main trajectory, then fill in its fronts. `progress(done, total)` counts steps and fronts."""
        study, form = self._study, self._study.form
        path = Compromise(study.corrector(), self._normal, study.warm_start)
        halved = progress and (lambda done, total: progress(done, 2 * total))
        found = trace(path, study.steps, first_point(path, study.steps), halved)
        main, fronts = study.result(path, found, path.meaning), []
        for done, sample in enumerate(found.stored, 1):
            fronts.append(path.front(sample, self._weights))
            if progress:
                progress(len(found.stored) + done, 2 * len(found.stored))

        samples = [sample for front in fronts for sample in front.values()]
        values = [np.array([report.totals(form, sample) for sample in front.values()]) for front in fronts]
        cost, emission = np.concatenate([np.empty((0, 2)), *values]).T
        bus, gen = report.solutions(form, samples, lambda _: (np.nan, np.nan))
        solved = np.array([sample is not None for sample in samples], dtype=bool)

        def column(value: Any, missing: Any) -> Any:
            return np.array([value(sample) if sample else missing for sample in samples], dtype=type(missing))

        table = FrontPoints(
            main.point.load_factor.repeat([len(front) for front in fronts]),
            np.array([weight for front in fronts for weight in front], dtype=float),
            solved,
            cost,
            emission,
            column(self._distance, np.nan),
            np.concatenate([solved[:0], *map(dominated, values)]),
            column(lambda sample: sample.stability.on_fold, False),
            column(lambda sample: form.lowest_vm(sample.x), np.nan),
            column(lambda sample: np.count_nonzero(form.control.by_bus(sample.x, sample.state)), 0),
        )
        payoff = np.array([path.payoff(sample.anchors) for sample in found.stored]).reshape(-1, 4)
        notes = list(main.notes)
        if not solved.all():
            notes.append(Note("unsolved_points", f"{(~solved).sum()} point(s) of the fronts were not solved"))
        return ParetoResult(
            main.converged,
            main.status,
            main.diagnosis,
            main.max_load_factor,
            sum(len(run.log) - 1 for run in path.corrector.runs),
            Payoffs(main.point.load_factor, *payoff.T),
            table,
            bus,
            gen,
            dataclasses.replace(main, notes=()),
            tuple(notes),
        )

    def _distance(self, sample: Sample) -> float:
        return float(sample.x[self._study.form.distance[0]]) if self._normal else np.nan


def dominated(values: Floats) -> Bools:
    """Whether another row is no worse in either column, and better in one."""
    gain, size = values[:, None] - values, np.abs(values[:, None])
    return np.any(np.all(gain >= -_ROUNDING * size, axis=2) & np.any(gain > _SAME * size, axis=2), axis=1)
