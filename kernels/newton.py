"""Newton's method on the block LU, in any form."""

from .block_lu import clear, factorise, solve
from .equations import System, jacobian, move
from .iteration import BAD_PIVOT, GO_ON, MISMATCH, Stop, Work, copy_pairs, judge, record_step
from .jit import Array, kernel
from .symbolic import Pattern

# With reuse, the factors stay for as long as each step cuts the mismatch to this fraction and it is below this size.
_REUSE_RATE, _REUSE_BELOW = 0.1, 0.3


@kernel
def linearise(system: System, form: int, work: Work, blocks: Array) -> None:
    """Assemble the Jacobian at the point last judged, straight into a factor's storage."""
    clear(blocks)
    jacobian(system, form, work.v, work.current, system.ybus.slot, blocks)


@kernel
def iterate(
    system: System, form: int, pattern: Pattern, blocks: Array, work: Work, stop: Stop, reuse: bool, advance: bool
) -> int:
    """Iterate until a test of `judge` ends it, or a static pivot fails.

    Without `advance` it returns GO_ON with the first step in work.step, for the caller to choose its length.
    """
    first = work.done[0]
    while True:
        status = judge(system, form, work, stop)
        if status != GO_ON:
            return status
        done = work.done[0]
        worst = work.history[done, MISMATCH]
        if not (reuse and done > first and worst < min(_REUSE_BELOW, _REUSE_RATE * work.history[done - 1, MISMATCH])):
            linearise(system, form, work, blocks)
            if not factorise(pattern, blocks):
                return BAD_PIVOT
        copy_pairs(work.mismatch, work.step)
        solve(pattern, blocks, work.step)
        if not advance:
            return GO_ON
        record_step(work, move(system, form, work.v, work.step, 1.0), 1.0)
