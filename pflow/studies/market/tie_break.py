"""The one split, among all that cost the same, with the least sum of squares.

    minimise Σ x²   with each unit's total, each held user's total, and x >= the unit's floor

At the optimum x = max(floor, a + b), with a level a for each unit and b for each held user. Given b, sorting finds a
exactly. What is left is a concave, piecewise quadratic function of b, which Newton's method maximises in a few steps.
Unlike a barrier method it needs no interior, and there is often none: a contract that deviates has all of its units.
"""

import numpy as np

from ...table import Bools, Floats, Ints, sum_by

_TOLERANCE = 1e-12  # of a held total, relative to the largest part
_MOST_STEPS, _MOST_TRIALS = 1000, 60


def least_squares_split(user: Ints, unit: Ints, x: Floats, floor: Floats, held: Bools) -> Floats | None:
    """The parts of the pairs (user, unit) that have the totals of the feasible split x. None if they are not found."""
    x, cyclic = np.maximum(x, floor[unit]), _on_cycles(user, unit, held)
    if not cyclic.any():
        return x
    dual, size = _Dual(user[cyclic], unit[cyclic], x[cyclic], floor, held), max(np.abs(x).max(), 1.0)
    level = np.zeros(len(held))
    for _ in range(_MOST_STEPS):
        parts, lack = dual.at(level)
        worst = np.abs(lack).max()
        if worst <= _TOLERANCE * size:
            x[cyclic] = parts
            return x
        # The damping moves a level by about `size` in a direction in which nothing answers yet.
        step = dual.newton(parts, lack, min(worst / size, 1e-2))
        level += dual.length(level, step, float(lack @ step)) * step
    return None


def _on_cycles(user: Ints, unit: Ints, held: Bools) -> Bools:
    """The pairs that can move. A total settles the last pair of a unit or of a held user, and then perhaps others."""
    left = np.ones(len(user), dtype=bool)
    while True:
        last = (np.bincount(unit, left)[unit] == 1) | (held[user] & (np.bincount(user, left)[user] == 1))
        if not (left & last).any():
            return left
        left &= ~last


class _Dual:
    """Each pair has a `row`, its unit's, and a `place` in that row."""

    def __init__(self, user: Ints, unit: Ints, x: Floats, floor: Floats, held: Bools) -> None:
        units, self.row, counts = np.unique(unit, return_inverse=True, return_counts=True)
        self.user, self.held, self.floor, self.wanted = user, held, floor[unit], sum_by(user, x, len(held))
        self.place = np.argsort(np.argsort(self.row, kind="stable")) - (counts.cumsum() - counts)[self.row]
        # What a unit's j highest parts add up to, if all others are on the floor.
        self.rank = np.arange(1, counts.max() + 1)
        others = counts[:, None] - self.rank
        on_floor = others * np.where(others > 0, floor[units, None], 0.0)
        self.left = np.where(others < 0, np.inf, np.bincount(self.row, x)[:, None] - on_floor)

    def at(self, level: Floats) -> tuple[Floats, Floats]:
        """The parts at the users' levels, and what each held user then lacks."""
        depth = np.full(self.left.shape, np.inf)
        depth[self.row, self.place] = -level[self.user]
        own = ((self.left + np.sort(depth, axis=1).cumsum(axis=1)) / self.rank).min(axis=1)
        parts = np.maximum(own[self.row] + level[self.user], self.floor)
        return parts, (self.wanted - sum_by(self.user, parts, len(level))) * self.held

    def newton(self, parts: Floats, lack: Floats, damping: float) -> Floats:
        """The change of the users' levels that would make up the lack if no part met or left its floor."""
        from scipy.sparse import csc_array
        from scipy.sparse.linalg import splu

        users, free = len(lack), parts > self.floor
        user, row = self.user[free & self.held[self.user]], users + self.row[free & self.held[self.user]]
        by_user = np.bincount(user, minlength=users) * (1 + 1e-14) + damping  # so that rounding cannot lose the damping
        diagonal = np.append(by_user, np.maximum(np.bincount(self.row, free), 1))
        own = np.arange(len(diagonal))
        places = np.concatenate([own, user, row]), np.concatenate([own, row, user])
        matrix = csc_array((np.append(diagonal, np.ones(2 * len(user))), places))
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        return np.asarray(factors.solve(np.append(lack, np.zeros(len(self.left))))[:users])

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
