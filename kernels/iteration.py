"""What the power-flow methods share: work arrays, the history, and the tests that end an iteration."""

from typing import NamedTuple

import numpy as np

from .equations import System, mismatch
from .jit import Array, inline, kernel
from .simd import pair, set_pair

# How a run ends. GO_ON and BAD_PIVOT never reach a result.
SOLVED, ITERATION_LIMIT, DIVERGED, STALLED, LEAST_SQUARES, ROUND_OFF, SMALL_STEP, GO_ON, BAD_PIVOT = range(9)

# Columns of the history. Row k describes the point after k iterations, and the step that led to it.
MISMATCH, NORM, STEP, MULTIPLIER = range(4)

_BLOWN_UP = 1e12  # pu: above any admittance that a double can still work with
_ROUND_OFF = 8 * float(np.finfo(np.float64).eps)


class Stop(NamedTuple):
    tol: float  # on the largest mismatch
    step_tol: float  # if above 0, stop on the size of the step instead
    last: int  # the iteration count at which to return


class Work(NamedTuple):
    v: Array
    current: Array
    mismatch: Array
    step: Array
    best: Array  # the voltages with the least norm so far
    best_norm: Array  # (1,)
    done: Array  # (1,): iterations done
    history: Array


@inline
def copy_pairs(source: Array, target: Array) -> None:
    """target = source, for complex or (n, 2) arrays."""
    for i in range(len(source)):
        a, b = pair(source, i)
        set_pair(target, i, a, b)


@inline
def record_step(work: Work, size: float, multiplier: float) -> None:
    """Count an iteration."""
    work.done[0] += 1
    work.history[work.done[0], STEP] = size
    work.history[work.done[0], MULTIPLIER] = multiplier


@kernel
def judge(system: System, form: int, work: Work, stop: Stop) -> int:
    """Evaluate and record the present point, and say whether to go on."""
    done = work.done[0]
    worst, norm = mismatch(system, form, work.v, work.current, work.mismatch)
    work.history[done, MISMATCH], work.history[done, NORM] = worst, norm
    if norm < work.best_norm[0]:
        work.best_norm[0] = norm
        copy_pairs(work.v, work.best)
    if stop.step_tol > 0.0:
        if work.history[done, STEP] <= stop.step_tol or worst == 0.0:
            return SOLVED if worst < stop.tol else SMALL_STEP
    elif worst < stop.tol:
        return SOLVED
    elif done and 0.5 * work.history[done - 1, MISMATCH] < worst < 1e-2 and _only_round_off(system, work, stop.tol):
        return ROUND_OFF
    if not worst < _BLOWN_UP:
        return DIVERGED
    return ITERATION_LIMIT if done >= stop.last else GO_ON


@inline
def _only_round_off(system: System, work: Work, tol: float) -> bool:
    """Whether every mismatch above `tol` is within the rounding error of its own sum."""
    ybus = system.ybus
    for i in range(len(work.v)):
        size = 0.0
        for p in range(ybus.start[i], ybus.start[i + 1]):
            size += abs(ybus.value[p].real) + abs(ybus.value[p].imag)
        e, f = pair(work.v, i)
        if max(abs(work.mismatch[i, 0]), abs(work.mismatch[i, 1])) > max(tol, _ROUND_OFF * size * (e * e + f * f)):
            return False
    return True
