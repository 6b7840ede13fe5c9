"""The fast decoupled method. B' and B'' are factorised together, as the diagonals of one block matrix."""

import math

from .block_lu import clear, solve
from .equations import POLAR, System, mismatch, move
from .iteration import GO_ON, Stop, Work, judge, record_step
from .jit import Array, kernel
from .simd import pair, set_pair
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


@kernel
def iterate(system: System, pattern: Pattern, blocks: Array, work: Work, stop: Stop) -> int:
    """Alternate angle and magnitude updates on mismatch/|V|. An iteration is one of each."""
    v, step = work.v, work.step
    while True:
        status = judge(system, POLAR, work, stop)
        if status != GO_ON:
            return status
        size = 0.0
        for half in range(2):
            if half:
                mismatch(system, POLAR, v, work.current, work.mismatch)
            for i in range(len(v)):
                e, f = pair(v, i)
                scaled = work.mismatch[i, half] / math.sqrt(e * e + f * f)
                set_pair(step, i, 0.0 if half else scaled, scaled if half else 0.0)
            solve(pattern, blocks, step)
            if half:
                for i in range(len(v)):
                    e, f = pair(v, i)
                    step[i, 1] /= math.sqrt(e * e + f * f)
            size = max(size, move(system, POLAR, v, step, 1.0))
        record_step(work, size, 1.0)
