"""Maximum loading from the unsolvable side, by successive load curtailment (the source's sections 3.4 and 3.5).

The optimal multiplier stalls near the loadability boundary, with a mismatch a. With w normal to the boundary there,
the load factor is cut back to where the direction d meets the tangent plane.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..kernels import block_lu, continuation
from ..kernels.iteration import MULTIPLIER, Stop
from ..model.state import State
from ..powerflow import status, switching
from ..powerflow.attempts import Settings
from ..powerflow.methods import METHODS
from ..powerflow.point import Point
from ..table import Complexes, Floats
from .curve import Curve
from .loading import Loading

CUTS = ("tangent_plane", "normal_component", "nonlinear_programming", "bisection")
CLOSE = 0.01  # the change of load factor at which the cuts end
_METHOD = "optimal_multiplier"
_SETTINGS = Settings(tol=1e-4, max_iterations=40)


class Trial(NamedTuple):
    """One power flow. Angles are in degrees."""

    load_factor: float
    status: str
    iterations: int
    next_load_factor: float
    mismatch_to_normal: float = np.nan
    direction_to_normal: float = np.nan
    direction_to_mismatch: float = np.nan


class Pattern(NamedTuple):
    """Where a trial stalled. Its scheduled injections less the `mismatch` are a loading pattern on the boundary."""

    trial: int  # its place among the trials
    v: Complexes
    mismatch: Complexes  # by node, per unit


@dataclass
class Curtailment:
    trials: list[Trial] = field(default_factory=list)
    patterns: list[Pattern] = field(default_factory=list)
    stall: Curve | None = None  # the last
    estimate: float | None = None


def curtail(
    loading: Loading, base: State, solvable: float, first: float, cut: str, guarded: bool, runs: int
) -> Curtailment:
    """Cut back from `first`. `guarded` takes a cut only from a true stall and inside the bracket, and else bisects."""
    found, load_factor, unsolvable = Curtailment(), first, np.inf
    for _ in range(runs):
        attempt = loading.at(load_factor, _SETTINGS).once(_METHOD, METHODS[_METHOD], base, switching.SCHEDULES["early"])
        angles: tuple[float, ...] = ()
        if attempt.status in (status.SOLVED, status.SUSPECT_ROOT):
            solvable = load_factor
            proposal = (solvable + unsolvable) / 2 if unsolvable < np.inf else 2 * solvable
        else:
            unsolvable, proposal = load_factor, (solvable + load_factor) / 2
            if attempt.status == status.STALLED or (attempt.status == status.CYCLING and not guarded):
                point = attempt.point if attempt.status == status.STALLED else _least_multiplier(attempt.point)
                found.stall = Curve(point, load_factor, loading.direction, None, loading.tol)
                left = found.stall.long()
                continuation.residual(found.stall.path, left)
                found.patterns.append(Pattern(len(found.trials), point.v.copy(), left[:-1] @ np.array([1, 1j])))
                change, angles = _cut(found.stall, left, cut)
                if cut != "bisection" and (not guarded or solvable < load_factor - change < unsolvable):
                    proposal = load_factor - change
        found.trials.append(Trial(load_factor, attempt.status, attempt.point.iterations, proposal, *angles))
        if abs(proposal - load_factor) < CLOSE:
            found.estimate = proposal
        if found.estimate is not None or not np.isfinite(proposal):
            break
        load_factor = proposal
    return found


def _least_multiplier(point: Point) -> Point:
    """The point of a cycle at which the multiplier is smallest."""
    visited = []
    for _ in range(4):
        ahead = Point(point.case, point.state(), 1)
        METHODS["optimal_multiplier"].run(ahead, Stop(0.0, 0.0, 1))
        visited.append((np.nan_to_num(ahead.work.history[1, MULTIPLIER], nan=np.inf), point))
        switching.switch(ahead)
        point = ahead
    return min(visited, key=lambda visit: visit[0])[1]


def null_vectors(curve: Curve, guess: Floats) -> tuple[Floats, Floats]:
    """J's left and right singular vectors of least value, by three sweeps of inverse iteration, with w·d > 0."""
    w, v = guess, curve.long(value=0.0)
    for _ in range(3):
        v[:-1] = w / np.linalg.norm(w)
        block_lu.forward(curve.path.pattern, curve.path.blocks, v[:-1])
        block_lu.backward(curve.path.pattern, curve.path.blocks, v[:-1])
        w = curve.left_solve(curve.absolute(v, 2))
    return w / np.linalg.norm(w) * np.sign((w * curve.path.columns[0]).sum()), v / np.abs(v).max()


def _cut(curve: Curve, left: Floats, rule: str) -> tuple[float, tuple[float, ...]]:
    continuation.prepare(curve.path)
    a, d = left[:-1].ravel(), (curve.path.columns[0] * curve.point.system.free).ravel()
    w = null_vectors(curve, left[:-1])[0].ravel()
    changes = {"normal_component": w @ a / np.linalg.norm(d), "nonlinear_programming": a @ a / (2 * d @ a)}
    cosines = [x @ y / (np.linalg.norm(x) * np.linalg.norm(y)) for x, y in ((a, w), (d, w), (d, a))]
    return float(changes.get(rule, w @ a / (w @ d))), tuple(np.rad2deg(np.arccos(np.clip(cosines, -1, 1))))


def approach(loading: Loading, base: State, least: float, estimate: float, back_off: float) -> Curve | None:
    """The curve a little below an estimate of its end, backing off to a normal solution. None at `least`."""
    while estimate - back_off > least:
        attempt = loading.at(estimate - back_off).near(base)
        if curve := loading.curve(attempt, estimate - back_off):
            return curve
        back_off *= 2
    return None
