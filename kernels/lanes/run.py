"""The loop that takes a queue of outages or scenarios through the lanes."""

from typing import NamedTuple

from ..border import PANEL, Border, Scratch, apply
from ..jit import Array, boolean, inline, integer, kernel, part
from ..simd import LANES, exceeds, pair
from . import switches as switching
from .monitor import MISMATCH, PASSES, Findings, Watch, record
from .outage import patch_outages, set_masks, write_border
from .scenario import load_shifts
from .state import Base, Lanes, LimitStates, Outages, Queue, Switchable
from .sweeps import advance, backward, forward, forward_shifts, reset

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
    scratch: Scratch
    findings: Findings
    tol: float


@kernel
def run(base: Base, job: Job, queue: Queue, switchable: Switchable | None, switches: LimitStates | None) -> None:
    """Solve and record the places of `queue`. One that fails leaves its summary row as it was.

    Without reactive limits the last two arguments are None, and their code is not even compiled.
    """
    lanes, border, ranges = job.lanes, job.border, job.outages.ranges
    x, last = lanes.x[0], lanes.x[1]
    taken = running = solved = integer(0)
    while True:
        known = integer(0)  # the lanes just filled whose first mismatch is known without a pass over the buses
        if running == 0 or (taken < len(queue.place) and _count(running) <= LANES - _REFILL):
            if solved:
                _record(base, job, solved)
                solved = integer(0)
            fresh = integer(0)
            for lane in range(LANES):
                if not running >> lane & 1:
                    taken = _refill(base, job, lane, queue, taken, switchable, switches)
                    if lanes.outage[lane] >= 0:
                        fresh |= 1 << lane
                        known |= _only_opens(job, lanes.outage[lane]) << lane
            running |= fresh
            if running == 0:
                return
            load_shifts(base, lanes, queue, fresh)
            if fresh != known:
                reset(lanes, base.v, x, fresh)
                _measure(base, job, x, running, switchable, switches)
            if known:
                reset(lanes, base.v, x, known)
                forward_shifts(base, lanes, x, known)

        accelerated = near = integer(0)
        for lane in range(LANES):
            if running >> lane & 1:
                if not known >> lane & 1:
                    for term in range(PANEL * border.panels[lane]):
                        border.s[lane, term] = 0.0
                    near |= (lanes.worst[lane] < max(_TEST_BELOW, job.tol)) << lane
                if switches is not None and switchable is not None:
                    switching.exchange(switchable, switches, lane, border.s[lane], x, boolean(True))
                apply(border, lane, x, job.scratch.dense)
                if switches is not None and switchable is not None:
                    switching.exchange(switchable, switches, lane, border.s[lane], x, boolean(False))
                accelerated |= (lanes.passes_since_switch[lane] > 0) << lane
                lanes.passes_since_switch[lane] += 1
                lanes.passes[lane] += 1
        advance(lanes, x, last, backward(base, x, last), running, accelerated)
        x, last = last, x

        settled = running
        if switches is not None and switchable is not None:
            patch_outages(base, job.outages, lanes, near)
            switched, full = switching.review(base, switchable, ranges, switches, lanes, near) if near else (0, 0)
            for lane in range(LANES):
                if switched >> lane & 1:
                    lanes.passes_since_switch[lane] = 0
                    full |= (
                        not switching.update_border(base, switchable, switches, lanes, lane, border, job.scratch)
                    ) << lane
            running &= ~full
            settled = near & ~switched
        _measure(base, job, x, running, switchable, switches)
        running, done = _judge(job, running, settled)
        solved |= done


@inline
def _count(chosen: int) -> int:
    total = 0
    for lane in range(LANES):
        total += chosen >> lane & 1
    return total


@inline
def _only_opens(job: Job, outage: int) -> bool:
    changes, ranges = job.outages.changes.start, job.outages.ranges.start
    return (
        len(job.lanes.growth) == 0 and changes[outage] == changes[outage + 1] and ranges[outage] == ranges[outage + 1]
    )


@part
def _measure(
    base: Base, job: Job, x: Array, running: int, switchable: Switchable | None, switches: LimitStates | None
) -> None:
    """x = L⁻¹·mismatch."""
    patch_outages(base, job.outages, job.lanes, running)
    if switches is not None and switchable is not None:
        switching.patch_limits(base, switchable, job.outages.ranges, switches, job.lanes, running)
    forward(base, job.lanes, x)


@inline
def _refill(
    base: Base,
    job: Job,
    lane: int,
    queue: Queue,
    taken: int,
    switchable: Switchable | None,
    switches: LimitStates | None,
) -> int:
    """Empty an idle lane and give it the next place that fits. Returns how many of the queue are taken."""
    lanes = job.lanes
    while True:
        if switches is not None and switchable is not None:
            switching.restore(switchable, switches, lanes, lane)
        if lanes.outage[lane] >= 0:
            set_masks(base, job.outages, lanes, lane, boolean(True))
            lanes.outage[lane] = -1
        if taken == len(queue.place):
            return taken
        lanes.outage[lane], lanes.place[lane] = queue.outage[queue.place[taken]], queue.place[taken]
        lanes.passes[lane] = lanes.passes_since_switch[lane] = 0
        taken += 1
        set_masks(base, job.outages, lanes, lane, boolean(False))
        fits = write_border(base, job.outages, lanes, lane, job.border, job.scratch)
        if switches is not None and switchable is not None:
            fits = fits and switching.lose_units(switchable, job.outages.ranges, switches, lanes, lane)
            if fits and switches.size[lane]:
                fits = switching.update_border(base, switchable, switches, lanes, lane, job.border, job.scratch)
        if fits:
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
                job.findings.summary[lanes.place[lane], PASSES] = lanes.passes[lane]
                job.findings.summary[lanes.place[lane], MISMATCH] = worst
            elif (
                worst < max(_ENVELOPE * 0.5 ** lanes.passes_since_switch[lane], job.tol)
                and lanes.passes[lane] < _MOST_PASSES
            ):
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
