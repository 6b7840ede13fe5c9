"""The one split, among all that cost the same, with the least sum of squares.

    minimise Σ x²   with each unit's total, each held user's total, and x >= the unit's floor

At the optimum x = max(floor, a + b), with a level a for each unit and b for each held user. Given b, sorting finds a
exactly. What is left is a concave, piecewise quadratic function of b, which Newton's method maximises in a few steps.
Unlike a barrier method it needs no interior, and there is often none: a contract that deviates has all of its units.
"""

import numpy as np

from ...table import Bools, Floats, Ints

_TOLERANCE = 1e-12  # of a held total, relative to the largest part
_MOST_STEPS, _MOST_TRIALS = 200, 60


def least_squares_split(user: Ints, unit: Ints, x: Floats, floor: Floats, held: Bools) -> Floats | None:
    """The parts of the pairs (user, unit) that have the totals of the feasible split x. None if they are not found."""
    if not len(x):
        return x
    units, row = np.unique(unit, return_inverse=True)
    dual = _Dual(row, user, np.maximum(x, floor[unit]), floor[units], held)
    size = max(np.abs(x).max(), 1.0)
    level = np.zeros(len(held))
    for _ in range(_MOST_STEPS):
        parts, lack = dual.at(level)
        worst = np.abs(lack).max()
        if worst <= _TOLERANCE * size:
            return parts[row, user]
        # The damping moves a level by about `size` in a direction in which nothing answers yet.
        step = np.linalg.solve(dual.curvature(parts) + min(worst / size, 1e-2) * np.eye(len(held)), lack).astype(float)
        level += dual.length(level, step, float(lack @ step)) * step
    return None


class _Dual:
    """Arrays are units x users."""

    def __init__(self, row: Ints, user: Ints, x: Floats, floor: Floats, held: Bools) -> None:
        self.member, given = np.zeros((len(floor), len(held)), dtype=bool), np.zeros((len(floor), len(held)))
        self.member[row, user], given[row, user] = True, x
        self.floor, self.held, self.wanted = floor[:, None], held, given.sum(axis=0)
        # What a unit's j highest parts add up to, if all others are on the floor.
        self.rank = np.arange(1, self.member.sum(axis=1).max() + 1)
        others = self.member.sum(axis=1, keepdims=True) - self.rank
        self.left = np.where(
            others < 0, np.inf, given.sum(axis=1)[:, None] - others * np.where(others > 0, self.floor, 0)
        )

    def at(self, level: Floats) -> tuple[Floats, Floats]:
        """The parts at the users' levels, and what each held user then lacks."""
        falling = -np.sort(np.where(self.member, -level, np.inf), axis=1)[:, : len(self.rank)]
        own = ((self.left - falling.cumsum(axis=1)) / self.rank).min(axis=1, keepdims=True)
        parts = np.where(self.member, np.maximum(own + level, self.floor), 0.0)
        return parts, (self.wanted - parts.sum(axis=0)) * self.held

    def curvature(self, parts: Floats) -> Floats:
        """The held totals' derivatives by the held users' levels."""
        free = self.member & (parts > self.floor)
        moving = (free & self.held).astype(np.float64)
        return np.diag(moving.sum(axis=0)) - moving.T @ (moving / np.maximum(free.sum(axis=1, keepdims=True), 1))

    def length(self, level: Floats, step: Floats, first_slope: float) -> float:
        """1 if the function still rises there; else, by bisection, a length at which most of its slope is gone."""
        low, high, trial = 0.0, 1.0, 1.0
        for _ in range(_MOST_TRIALS):
            slope = self.at(level + trial * step)[1] @ step
            if slope >= -1e-3 * first_slope and (trial == 1 or slope <= 0.5 * first_slope):
                break
            low, high = (trial, high) if slope > 0 else (low, trial)
            trial = (low + high) / 2
        return trial
