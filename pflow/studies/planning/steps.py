"""Taps and shunts on their real steps: a depth-first dive that rounds some, re-optimises the rest, and backs up."""

from collections.abc import Iterator

import numpy as np

from ...opf.blocks import Bounds
from ...table import Floats, Ints
from .search import Optimum, Scenario, Search

_MOST_TRIALS = 60
_ON_STEP = 1e-9  # of a step


class Positions:
    """The steps count from the lower end of a control's range, or from 0 if it has none. A step of 0 is continuous."""

    def __init__(self, box: Bounds, step: Floats) -> None:
        self.stepped, self.step = step > 0, np.where(step > 0, step, 1.0)
        self.origin = np.where(np.isfinite(box.lower), box.lower, 0.0)
        highest = np.minimum(self.at(np.floor(self.of(box.upper) + _ON_STEP)), box.upper)
        self.box = Bounds(box.lower, np.where(self.stepped, highest, box.upper))

    def of(self, setting: Floats) -> Floats:
        return (setting - self.origin) / self.step

    def at(self, position: Floats) -> Floats:
        return self.origin + position * self.step

    def fixed(self, box: Bounds, which: Ints, position: Floats) -> Bounds:
        """The box with some controls held at these positions."""
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[which] = upper[which] = np.clip(self.at(position), *self.box)[which]
        return Bounds(lower, upper)

    def nearest(self, setting: Floats) -> Bounds:
        return self.fixed(self.box, np.flatnonzero(self.stepped), np.round(self.of(setting)))


def on_steps(search: Search, positions: Positions, relaxed: Optimum, scenarios: list[Scenario]) -> Optimum | None:
    """The first secure setting that the dive finds near the continuous optimum, or None."""
    trials, seen = 0, set()
    path = [_choices(positions, positions.box, relaxed.setting)]
    while path and trials < _MOST_TRIALS:
        box = next(path[-1], None)
        if box is None:
            path.pop()
        elif (key := np.array(box).tobytes()) not in seen:
            seen.add(key)
            trials += 1
            found = search.least_losses(box, scenarios)
            if found.converged:
                if (box.lower == box.upper)[positions.stepped].all():
                    return found
                path.append(_choices(positions, box, found.setting))
    return None


def _choices(positions: Positions, box: Bounds, setting: Floats) -> Iterator[Bounds]:
    """Round all that are free; or the half, the quarter, ... that are nearest a step; or one of them the other way."""
    exact, free = positions.of(setting), np.flatnonzero(positions.stepped & (box.lower < box.upper))
    nearest = np.round(exact)
    free = free[np.argsort(np.abs(exact - nearest)[free], kind="stable")]
    count = len(free)
    yield positions.fixed(box, free, nearest)
    while count := count // 2:
        yield positions.fixed(box, free[:count], nearest)
    other = np.where(exact > nearest, nearest + 1, nearest - 1)
    other = np.where(
        np.abs(np.clip(positions.at(other), *positions.box) - positions.at(other)) > _ON_STEP,
        2 * nearest - other,
        other,
    )
    yield positions.fixed(box, free[:1], other)
