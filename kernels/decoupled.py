"""The fast decoupled method. B' and B'' are factorised together, as the diagonals of one block matrix."""

import math
from typing import NamedTuple

import numpy as np

from .block_lu import clear
from .equations import POLAR, System, computed_power
from .iteration import GO_ON, Stop, Work, judge, record_step
from .jit import INDEX, Array, inline, integer, kernel
from .power import PADE_RANGE, exact_tan_of_half, pade_tan_of_half, turn
from .simd import pair, peak, set_pair
from .symbolic import Pattern


@kernel
def place_matrices(system: System, first: Array, second: Array, blocks: Array) -> None:
    """Write two real matrices on the pattern of Ybus into a factor's storage, masked like the Jacobian."""
    ybus, free = system.ybus, system.free
    clear(blocks)
    for i in range(len(free)):
        for p in range(ybus.start[i], ybus.start[i + 1]):
            k = ybus.column[p]
            blocks[ybus.slot[p], 0] = first[p] * free[i, 0] * free[k, 0]
            blocks[ybus.slot[p], 3] = second[p] * free[i, 1] * free[k, 1]
        blocks[i, 0] += 1.0 - free[i, 0]
        blocks[i, 3] += 1.0 - free[i, 1]


class Halves(NamedTuple):
    """The factors of B' (index 0) and B'' (index 1) as flat lists of their nonzero scalars, which solve fastest."""

    start: Array  # (3,): where each half's entries are
    pivot: Array
    other: Array
    lower: Array
    upper: Array
    inverse: Array  # (2, n)


def unpack(pattern: Pattern, blocks: Array) -> Halves:
    """Take the two scalar factors out of a block factor of `place_matrices`."""
    room = 2 * len(pattern.node)
    places, values = np.empty((2, room), INDEX), np.empty((2, room))
    halves = Halves(
        np.zeros(3, INDEX), places[0], places[1], values[0], values[1], np.empty((2, len(pattern.start) - 1))
    )
    _unpack(pattern, blocks, halves)
    return halves


@kernel
def _unpack(pattern: Pattern, blocks: Array, halves: Halves) -> None:
    nodes, entries, used = len(pattern.start) - 1, len(pattern.node), 0
    for half in range(2):
        for k in range(nodes):
            halves.inverse[half, k] = blocks[k, 3 * half]
            for p in range(pattern.start[k], pattern.start[k + 1]):
                lower, upper = blocks[nodes + p, 3 * half], blocks[nodes + entries + p, 3 * half]
                halves.pivot[used], halves.other[used] = k, pattern.node[p]
                halves.lower[used], halves.upper[used] = lower, upper
                used += (lower != 0.0) | (upper != 0.0)
        halves.start[half + 1] = used


@inline
def _solve(halves: Halves, half: int, x: Array) -> None:
    first, end = halves.start[half], halves.start[half + 1]
    pivot, other, lower, upper = (
        halves.pivot[first:end],
        halves.other[first:end],
        halves.lower[first:end],
        halves.upper[first:end],
    )
    for p in range(len(pivot)):
        x[other[p]] -= lower[p] * x[pivot[p]]
    for i in range(len(x)):
        x[i] *= halves.inverse[half, i]
    for p in range(len(pivot)):
        q = np.uint64(len(pivot) - 1 - p)
        x[pivot[q]] -= upper[q] * x[other[q]]


@kernel
def iterate(system: System, halves: Halves, work: Work, stop: Stop, x: Array, per_vm: Array) -> int:
    """Alternate angle and magnitude updates on mismatch/|V|. An iteration is one of each. The last two are scratch."""
    v = work.v
    while True:
        status = judge(system, integer(POLAR), work, stop)
        if status != GO_ON:
            return status
        for i in range(len(v)):
            e, f = pair(v, i)
            per_vm[i] = 1.0 / math.sqrt(e * e + f * f)
            x[i] = work.mismatch[i, 0] * per_vm[i]
        _solve(halves, 0, x)
        size = 0.0
        for i in range(len(v)):
            size = peak(size, x[i])
        if size < PADE_RANGE:  # as in `move`
            for i in range(len(v)):
                turn(v, i, pade_tan_of_half(x[i]), 0.0)
        else:
            for i in range(len(v)):
                turn(v, i, exact_tan_of_half(x[i]), 0.0)
        for i in range(len(v)):
            x[i] = (system.injection[i].imag - computed_power(system, v, i)[1]) * system.free[i, 1] * per_vm[i]
        _solve(halves, 1, x)
        for i in range(len(v)):
            size = peak(size, x[i])
            e, f = pair(v, i)
            set_pair(v, i, e + e * x[i] * per_vm[i], f + f * x[i] * per_vm[i])
        record_step(work, size, 1.0)
