"""The loop that takes a list of outages through the lanes."""

from typing import NamedTuple

from ..border import PANEL, Border, Draft, apply
from ..jit import Array, boolean, inline, integer, kernel, part
from ..simd import LANES, exceeds, pair
from . import switches as switching
from .monitor import MISMATCH, PASSES, Findings, Watch, record
from .outage import patch_open_branches, set_masks, write_border
from .state import Base, Lanes, Outages, Switchable, Switches
from .sweeps import advance, backward, forward, reset

_REFILL = 12  # idle lanes at which to record and refill: each time costs a pass over all branches
_TEST_BELOW = 0.1  # the mismatch after which the next point is near enough to test its limit states

# A lane gives up when its mismatch is above _ENVELOPE·2^-passes, counted from its last switch, or after _MOST_PASSES.
_ENVELOPE, _MOST_PASSES = 1e4, 80

# Below this voltage (pu) a solution is left to Newton, whose check of the root is thorough.
_DOUBTFUL_VM = 0.5


class Job(NamedTuple):
    """What a thread works with."""

    outages: Outages
    watch: Watch
    lanes: Lanes
    border: Border
    draft: Draft
    findings: Findings
    tol: float


@kernel
def run(base: Base, job: Job, queue: Array, switchable: Switchable | None, switches: Switches | None) -> None:
    """Solve and record the outages in `queue`. One that fails leaves its summary row as it was.

    Without reactive limits the last two arguments are None, and their code is not even compiled.
    """
    lanes, border = job.lanes, job.border
    x, last = lanes.x[0], lanes.x[1]
    taken = running = solved = integer(0)
    while True:
        fresh = integer(0)
        if running == 0 or (taken < len(queue) and _count(running) <= LANES - _REFILL):
            if solved:
                _record(base, job, solved)
                solved = integer(0)
            for lane in range(LANES):
                if not running >> lane & 1:
                    if switches is not None and switchable is not None:
                        switching.restore(switchable, switches, lanes, lane)
                    taken = _refill(base, job, lane, queue, taken)
                    fresh |= (lanes.outage[lane] >= 0) << lane
            running |= fresh
            if running == 0:
                return
            reset(lanes, base.v, x, fresh)

        accelerated = near = integer(0)
        for lane in range(LANES):
            if running >> lane & 1:
                if not fresh >> lane & 1:
                    for term in range(PANEL * border.panels[lane]):
                        border.s[lane, term] = 0.0
                    near |= (lanes.worst[lane] < max(_TEST_BELOW, job.tol)) << lane
                if switches is not None and switchable is not None:
                    switching.exchange(switchable, switches, lane, border.s[lane], x, boolean(True))
                apply(border, lane, x, job.draft.dense)
                if switches is not None and switchable is not None:
                    switching.exchange(switchable, switches, lane, border.s[lane], x, boolean(False))
                accelerated |= (lanes.calm[lane] > 0) << lane
                lanes.calm[lane] += 1
                lanes.passes[lane] += 1
        advance(lanes, x, last, backward(base, x, last), running, accelerated)
        x, last = last, x

        patch_open_branches(base, job.outages, lanes, running)
        settled = running
        if switches is not None and switchable is not None:
            switched, full = switching.review(base, switchable, switches, lanes, near) if near else (0, 0)
            for lane in range(LANES):
                if switched >> lane & 1:
                    lanes.calm[lane] = 0
                    full |= (
                        not switching.update_border(base, switchable, switches, lanes, lane, border, job.draft)
                    ) << lane
            running &= ~full
            settled = near & ~switched
            if switched:
                patch_open_branches(base, job.outages, lanes, running)
            switching.patch_limits(base, switchable, switches, lanes, running)
        forward(base, lanes, x)
        running, done = _judge(job, running, settled)
        solved |= done


@inline
def _count(chosen: int) -> int:
    total = 0
    for lane in range(LANES):
        total += chosen >> lane & 1
    return total


@inline
def _refill(base: Base, job: Job, lane: int, queue: Array, taken: int) -> int:
    """Empty an idle lane and give it the next outage that fits. Returns how many of the queue are taken."""
    lanes = job.lanes
    while True:
        if lanes.outage[lane] >= 0:
            set_masks(base, job.outages, lanes, lane, boolean(True))
            lanes.outage[lane] = -1
        if taken == len(queue):
            return taken
        lanes.outage[lane], lanes.passes[lane], lanes.calm[lane] = queue[taken], 0, 0
        taken += 1
        set_masks(base, job.outages, lanes, lane, boolean(False))
        if write_border(base, job.outages, lanes, lane, job.border, job.draft):
            return taken


@inline
def _judge(job: Job, running: int, settled: int) -> tuple[int, int]:
    """The lanes that go on, and those that are solved. Only `settled` lanes have had their limit states confirmed."""
    lanes, solved = job.lanes, 0
    for lane in range(LANES):
        if running >> lane & 1:
            worst = lanes.worst[lane]
            if worst < job.tol and settled >> lane & 1:
                solved |= 1 << lane
                job.findings.summary[lanes.outage[lane], PASSES] = lanes.passes[lane]
                job.findings.summary[lanes.outage[lane], MISMATCH] = worst
            elif worst < max(_ENVELOPE * 0.5 ** lanes.calm[lane], job.tol) and lanes.passes[lane] < _MOST_PASSES:
                continue
            running ^= 1 << lane
    return running, solved


@part
def _record(base: Base, job: Job, solved: int) -> None:
    lanes = job.lanes
    for i in range(len(lanes.live)):
        e, f = pair(lanes.v, i)
        solved &= ~exceeds(_DOUBTFUL_VM * _DOUBTFUL_VM, e * e + f * f)
    record(base, job.outages, job.watch, lanes, job.findings, solved)
