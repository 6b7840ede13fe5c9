"""The optima of one objective, from loading to loading."""

import numpy as np

from .corrector import WARM, Corrector
from .problems import Goal
from .sample import Sample

EDGE = 1e-6  # how near to the largest loading a trace ends
_OUTWEIGHS = 1e5  # a unit of load factor beside the whole objective, in the search for that loading


class Trajectory:
    def __init__(self, corrector: Corrector, goal: Goal, warm_start: bool = True) -> None:
        self.corrector, self.goal, self.warm_start = corrector, goal, warm_start

    def start(self, load_factor: float) -> Sample | None:
        """The first point."""
        return self.corrector.cold(self.goal, load_factor)

    def advance(self, last: Sample, before: Sample | None, load_factor: float) -> Sample | None:
        """The optimum at a loading; or, with an `edge`, at the largest one on the way there."""
        corrector, first = self.corrector, len(self.corrector.runs)
        found = None if self.warm_start else self.start(load_factor)
        found = found or corrector.near(corrector.flow.predict(last, before, load_factor))
        if found is None and load_factor > last.load_factor:
            found = self._approach(last, load_factor)
        if found:
            found.runs = corrector.runs[first:]
        return found

    def reaching(self, near: Sample, until: float) -> Goal:
        """The goal of the largest loading. The objective stays in it, to choose among the dispatches that get there."""
        curves, priced = self.corrector.form.curves, self.corrector.form.priced
        size = np.abs(np.dot(self.goal.weights, curves(near.x, 1)) * near.x[priced]).sum()
        return self.goal._replace(reach=_OUTWEIGHS * float(size) or 1.0, until=until)

    def _approach(self, last: Sample, load_factor: float) -> Sample | None:
        """Make the load factor an unknown. That problem stays feasible and regular where the corrector's is neither."""
        corrector = self.corrector
        edge = corrector.near(last.guess(goal=self.reaching(last, load_factor)), WARM)
        if edge is None or edge.load_factor < last.load_factor - EDGE:
            return None
        if edge.load_factor > load_factor - EDGE / 2:
            found = corrector.near(edge.guess(goal=self.goal, load_factor=load_factor), WARM)
            if found:
                return found
            further = corrector.near(edge.guess(goal=edge.goal._replace(until=load_factor + 10 * EDGE)))
            if further is None or further.load_factor > load_factor + EDGE:
                return None
        return self.ending(edge)

    def ending(self, edge: Sample) -> Sample:
        """The optimum just inside the largest loading, or else the point that was found on it."""
        inside = edge.guess(goal=self.goal, load_factor=edge.load_factor - EDGE / 2)
        found = self.corrector.near(inside) or edge.guess(runs=edge.runs)
        found.edge = edge
        return found
