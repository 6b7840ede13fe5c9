"""Taps and shunts on their real steps: a depth-first dive that rounds some, re-optimises the rest, and backs up."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from ...opf.blocks import Bounds
from ...table import Bools, Floats, Ints
from .optimum import Optimum, Scenario
from .rounds import least_losses
from .search import Search

T = TypeVar("T")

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
        """The box with some controls held at these positions. The last axis goes by control."""
        lower, upper = box.lower.copy(), box.upper.copy()
        lower[..., which] = upper[..., which] = np.clip(self.at(position), *self.box)[..., which]
        return Bounds(lower, upper)

    def nearest(self, setting: Floats) -> Bounds:
        return self.fixed(self.box, np.flatnonzero(self.stepped), np.round(self.of(setting)))

    def around(self, setting: Floats) -> Bounds:
        """The box between the steps on either side of a setting."""
        ends = (
            np.clip(self.at(end(self.of(setting) + shift)), *self.box)
            for end, shift in ((np.ceil, -1.001), (np.floor, 1.001))
        )
        return Bounds(*np.where(self.stepped, list(ends), self.box))

    def whole_steps(self, distance: Floats) -> Floats:
        """The most that each control can travel within a distance."""
        return np.where(self.stepped, np.floor(distance / self.step + _ON_STEP) * self.step, distance)

    def halving(self, box: Bounds, free: Ints, position: Floats) -> Iterator[Bounds]:
        """The box with all of `free` held; then with the first half of them, the first quarter, and so on."""
        count = len(free)
        yield self.fixed(box, free, position)
        while count := count // 2:
            yield self.fixed(box, free[:count], position)


def dive(
    attempt: Callable[[Bounds], T | None],
    choices: Callable[[Bounds, T], Iterator[Bounds]],
    box: Bounds,
    relaxed: T,
    stepped: Bools,
    most_trials: int,
) -> T | None:
    """The first optimum with every stepped control held, from the `relaxed` one of a box. None if none is found."""
    trials, seen, path = 0, set(), [choices(box, relaxed)]
    while path and trials < most_trials:
        narrower = next(path[-1], None)
        if narrower is None:
            path.pop()
        elif (key := np.array(narrower).tobytes()) not in seen:
            seen.add(key)
            trials += 1
            if found := attempt(narrower):
                if (narrower.lower == narrower.upper)[..., stepped].all():
                    return found
                path.append(choices(narrower, found))
    return None


def on_steps(
    search: Search, positions: Positions, relaxed: Optimum, scenarios: list[Scenario], box: Bounds | None = None
) -> Optimum | None:
    """The first secure setting of one interval that the dive finds near a continuous one, or None."""

    def attempt(box: Bounds) -> Optimum | None:
        found = least_losses(search, box, scenarios)
        return found if found.converged else None

    def choices(box: Bounds, found: Optimum) -> Iterator[Bounds]:
        return _choices(positions, box, found.setting)

    return dive(attempt, choices, box or positions.box, relaxed, positions.stepped, _MOST_TRIALS)


def _choices(positions: Positions, box: Bounds, setting: Floats) -> Iterator[Bounds]:
    """Round all that are free; or the half, the quarter, ... that are nearest a step; or one of them the other way."""
    exact, free = positions.of(setting), np.flatnonzero(positions.stepped & (box.lower < box.upper))
    nearest = np.round(exact)
    free = free[np.argsort(np.abs(exact - nearest)[free], kind="stable")]
    yield from positions.halving(box, free, nearest)
    other = np.where(exact > nearest, nearest + 1, nearest - 1)
    other = np.where(
        np.abs(np.clip(positions.at(other), *positions.box) - positions.at(other)) > _ON_STEP,
        2 * nearest - other,
        other,
    )
    yield positions.fixed(box, free[:1], other)
