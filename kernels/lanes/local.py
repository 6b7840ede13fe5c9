"""The loop for outages of a large grid: the nonlinear part of an outage is solved where it is.

Away from an outage the equations are linear to within the tolerance. So each lane has a set of *hot* buses: those
nearest to its outage, and any at which a sweep found a large mismatch. Between the forward and the backward solve, the
lanes iterate on the mismatch of the hot rows alone. That visits only the elimination-tree paths above those buses and
their neighbours, and the rest of the grid takes part through the factors. It only steers: a pass ends by measuring the
mismatch of every bus.

The paths are those of all lanes together. Off its own paths a lane adds exact zeros, so its result stays its own.
"""

from typing import NamedTuple

import numpy as np

from ..block_lu import apply_block, backward_row, subtract_product
from ..border import Border, Scratch
from ..jit import INDEX, Array, boolean, inline, integer, kernel, part, unsigned
from ..simd import (
    ALL_LANES,
    LANE_SET,
    LANES,
    Vector,
    aligned,
    exceeds,
    keep_rolled,
    like,
    pair,
    peak,
    prefetch,
    set_pair,
    store,
    where,
)
from ..symbolic import Pattern
from .job import (
    RUNNING,
    TEST_BELOW,
    Job,
    apply_borders,
    count_pass,
    judge,
    judge_sources,
    patch,
    record_solved,
    refill,
    review,
    wants_refill,
)
from .mismatch import AHEAD, NEXT, forward_row, mismatch_at
from .sources import Sources
from .state import Base, Lanes, LimitStates, Outages, Queue, Switchable
from .step import anderson_weight, far_lanes, hold, masked, masked_rarely, move
from .vectors import set_some

_ON_PATH, _READ = 1, 2  # marks of a bus: it is visited, and a hot row needs its voltage too
_REFILL = 12  # idle lanes at which to refill
_RING = 512  # rows
_LEAST_NEAR, _BUSES_PER_NEAR, _MOST_NEAR = 10, 45, 300  # how many buses are hot from the start

# A mismatch makes a bus hot if it is above the first (pu) plus the second times its |Y|, which allows for rounding.
_HOT, _HOT_PER_Y = 2e-5, 1e-7
_NEGLIGIBLE = 0.7  # of the tolerance: a mismatch that is not worth a correction

# A lane's hot rows are good enough once they have fallen by a factor, in its first pass or a later one, or to some
# tolerances. The correction that is then at hand takes them further.
_FIRST_FALL, _LATER_FALL, _NEAR_ENOUGH, _TURNS = 0.1, 1e-3, 5.0, 6


class Local(NamedTuple):
    """One thread's storage."""

    border: Border
    scratch: Scratch
    y: Array  # L⁻¹·mismatch. It is zero where a bus is not `reached`
    reached: Array
    hot: Array  # for each bus, a set of lanes
    mark: Array
    node: Array  # the buses on the paths, ascending
    v: Array  # trial voltages
    x: Array  # the step, or else the correction to y
    last: Array  # the last correction, and what Anderson made of it; by place on the paths
    step: Array
    by_column: Array  # L once more
    row: Array  # where the global step keeps each bus's row of x, and then that of each entry of U


def allocate(base: Base, border: Border, scratch: Scratch) -> Local:
    """For lanes with these borders."""
    nodes, pattern, by_row = len(base.v), base.pattern, base.preconditioner
    y, x, last, step = aligned((4, nodes, 2, LANES), np.float32)
    reached, mark = np.zeros((2, nodes), np.uint8)
    # Most rows of the step are needed by near buses only. Those take turns in a ring, which stays in the cache.
    index, starts = np.arange(nodes), by_row.start[:-1]
    is_far = (starts < by_row.start[1:]) & (index - np.append(by_row.node, 0)[starts] >= _RING)
    row = np.where(is_far, _RING + np.cumsum(is_far) - 1, index % _RING).astype(INDEX)
    return Local(
        *(border, scratch, y, reached, np.zeros(nodes, LANE_SET), mark, np.zeros(nodes, INDEX)),
        *(aligned((nodes, 2, LANES)), x, last, step),
        by_column=base.blocks[nodes : nodes + len(pattern.node)].astype(np.float32),
        row=np.append(row, row[pattern.node]),
    )


def postorder(pattern: Pattern) -> Array:
    """Each bus's place in a postorder of the elimination tree. Buses with near places share most of their paths."""
    place, size = np.zeros(len(pattern.start) - 1, np.int64), np.ones(len(pattern.start), np.int64)
    _number(pattern, size, place)
    return place


@kernel
def _number(pattern: Pattern, size: Array, place: Array) -> None:
    top = len(place)  # stands for the parent of the roots
    for k in range(top):
        place[k] = integer(pattern.node[pattern.start[k]]) if pattern.start[k] < pattern.start[k + 1] else top
        size[place[k]] += size[k]
    size[top] = top - 1
    for k in range(top - 1, -1, -1):  # once a bus is placed, `size` holds the highest place that is free below it
        parent = place[k]
        place[k] = size[parent]
        size[parent] -= size[k]
        size[k] = place[k] - 1


@kernel
def run(
    base: Base, job: Job, queue: Queue, local: Local, switchable: Switchable | None, switches: LimitStates | None
) -> bool:
    """As `whole.run`, for a queue without scenarios."""
    lanes, progress, border, scratch = job.lanes, job.progress, local.border, local.scratch
    while True:
        fresh = integer(0)
        if wants_refill(job, queue, _REFILL):
            if not record_solved(base, job):
                return False
            fresh = refill(base, job, queue, border, scratch, switchable, switches)
            if not progress[RUNNING]:
                return True
            _begin(base, job.outages, lanes, local, fresh)
        running = progress[RUNNING]
        near = count_pass(job, fresh, TEST_BELOW) | fresh
        if switches is not None and switchable is not None:
            for lane in range(LANES):  # the paths must take in those of every border
                for j in range(switches.size[lane]):
                    local.hot[switchable.limits.bus[switches.entry[lane, j]]] |= 1 << lane
        _heat_sources(job.sources, local, fresh)
        apply_borders(job.sources, border, scratch, switchable, switches, local.y, running, fresh)
        _iterate(base, job, local, running, fresh, switchable, switches)
        _step(base, lanes, local, running, fresh, boolean(switches is not None))
        settled = review(base, job, near, border, scratch, switchable, switches)
        patch(base, job, lanes.v, progress[RUNNING], switchable, switches)
        _measure(base, lanes, local, progress[RUNNING], _NEGLIGIBLE * job.tol)
        judge(job, settled)
        judge_sources(job.sources, base, job, switches, running)


@inline
def _begin(base: Base, outages: Outages, lanes: Lanes, local: Local, fresh: int) -> None:
    """Clear what the fresh lanes held, and make the buses nearest to their outages hot."""
    ybus, hot, found, zero = base.system.ybus, local.hot, local.node, like(pair(local.y, 0)[0], 0.0)
    for i in range(unsigned(len(hot))):
        hot[i] &= ALL_LANES ^ fresh
    for i in range(unsigned(len(hot))):
        if local.reached[i]:
            set_some(local.y, i, fresh, zero, zero)
    most = min(len(hot) // _BUSES_PER_NEAR + _LEAST_NEAR, _MOST_NEAR)
    for lane in range(LANES):
        if fresh >> lane & 1:
            outage, bit, count, head = lanes.outage[lane], 1 << lane, integer(0), integer(0)
            for k in range(2 * outages.branch_start[outage], 2 * outages.branch_start[outage + 1]):
                count = _heat(hot, found, count, integer(base.two_ports.ends[outages.branch[k >> 1], k & 1]), bit)
            for k in range(outages.changes.start[outage], outages.changes.start[outage + 1]):
                count = _heat(hot, found, count, integer(outages.changes.bus[k]), bit)
            while head < count < most:
                for p in range(ybus.start[found[head]], ybus.start[found[head] + 1]):
                    count = _heat(hot, found, count, integer(ybus.column[p]), bit)
                head += 1


@inline
def _heat_sources(sources: Sources | None, local: Local, fresh: int) -> None:
    if sources is not None:
        for i in sources.hot:
            local.hot[i] |= fresh


@inline
def _heat(hot: Array, found: Array, count: int, i: int, bit: int) -> int:
    if hot[i] & bit:
        return count
    hot[i] |= bit
    found[count] = i
    return count + 1


@inline
def _iterate(
    base: Base,
    job: Job,
    local: Local,
    running: int,
    fresh: int,
    switchable: Switchable | None,
    switches: LimitStates | None,
) -> None:
    """Improve y until the step that it gives would satisfy the hot rows."""
    lanes, path, chosen = job.lanes, local.node[: _find_paths(base, local, running)], running
    goal = like(pair(local.y, 0)[0], _NEAR_ENOUGH * job.tol)
    for turn in range(_TURNS):
        _try_step(base, lanes, local, path, fresh)
        patch(base, job, local.v, chosen, switchable, switches)
        worst = _hot_forward(base, lanes, local, path, chosen)
        apply_borders(job.sources, local.border, local.scratch, switchable, switches, local.x, chosen, integer(0))
        _correct(base, local, path, chosen, boolean(turn > 0))
        if turn == 0:
            goal = peak(goal, worst * where(fresh, _FIRST_FALL, like(goal, _LATER_FALL)))
        chosen &= exceeds(worst, goal)
        if not chosen:
            break
    for k in path:
        local.mark[k], local.reached[k] = 0, 1


@inline
def _find_paths(base: Base, local: Local, chosen: int) -> int:
    ybus, pattern, hot, mark, count = base.system.ybus, base.pattern, local.hot, local.mark, integer(0)
    for i in range(unsigned(len(hot))):
        if hot[i] & chosen:
            for p in range(ybus.start[i], ybus.start[i + 1]):
                mark[ybus.column[p]] = _READ
    for i in range(unsigned(len(hot))):
        if mark[i]:
            local.node[count] = i
            count += 1
            if pattern.start[i] < pattern.start[i + 1]:
                mark[pattern.node[pattern.start[i]]] |= _ON_PATH
    return count


@inline
def _voltage(base: Base, lanes: Lanes, k: int, fresh: int) -> tuple[Vector, Vector]:
    """That of bus k. A fresh lane has not been reset, and takes the base case's."""
    if fresh == ALL_LANES:
        model = pair(lanes.patch, 0)[0]
        return like(model, base.v[k].real), like(model, base.v[k].imag)
    e, f = pair(lanes.v, k)
    return (where(fresh, base.v[k].real, e), where(fresh, base.v[k].imag, f)) if fresh else (e, f)


@part
def _try_step(base: Base, lanes: Lanes, local: Local, path: Array, fresh: int) -> None:
    """local.v = the voltages to which y would lead."""
    for place in range(len(path) - 1, -1, -1):
        k = unsigned(path[unsigned(place)])
        x0, x1 = backward_row(base.pattern, base.preconditioner.upper, len(local.x), local.y, local.x, k)
        if local.mark[k] & _READ:
            x0, x1 = masked(lanes, k, integer(ALL_LANES), x0, x1)
            move(_voltage(base, lanes, k, fresh), local.v, k, x0, x1)


@part
def _hot_forward(base: Base, lanes: Lanes, local: Local, path: Array, chosen: int) -> Vector:
    """local.x = L⁻¹·(the mismatch of the hot rows at local.v). Returns the largest of those."""
    pattern, x = base.pattern, local.x
    zero = worst = like(pair(x, 0)[0], 0.0)
    for k in path:
        r0 = r1 = zero
        if local.hot[k] & chosen:
            r0, r1 = mismatch_at(base, lanes, local.v, unsigned(k), local.hot[k] & chosen)
            worst = peak(peak(worst, r0), r1)
        set_pair(x, k, r0, r1)
    for k in path:
        x0, x1 = pair(x, k)
        for p in range(pattern.start[k], pattern.start[k + 1]):
            keep_rolled()
            r0, r1 = pair(x, pattern.node[p])
            r0, r1 = subtract_product(local.by_column, unsigned(p), x0, x1, r0, r1)
            set_pair(x, pattern.node[p], r0, r1)
    return worst


@part
def _correct(base: Base, local: Local, path: Array, chosen: int, accelerated: bool) -> None:
    """Add local.x to y, with Anderson's acceleration. Its norm is that of D⁻¹·x, which needs no backward solve."""
    upper = base.preconditioner.upper
    along = across = like(pair(local.y, 0)[0], 0.0)
    for place in range(unsigned(len(path) if accelerated else 0)):
        k = unsigned(path[place])
        (x0, x1), (last0, last1) = pair(local.x, k), pair(local.last, place)
        d0, d1 = apply_block(upper, k, x0 - last0, x1 - last1)
        x0, x1 = apply_block(upper, k, x0, x1)
        along += d0 * x0 + d1 * x1
        across += d0 * d0 + d1 * d1
    weight = anderson_weight(along, across)
    for place in range(unsigned(len(path))):
        k = path[place]
        s0, s1 = x0, x1 = pair(local.x, k)
        if accelerated:
            (last0, last1), (s0, s1) = pair(local.last, place), pair(local.step, place)
            s0, s1 = x0 - weight * (s0 + x0 - last0), x1 - weight * (s1 + x1 - last1)
        set_pair(local.last, place, x0, x1)
        set_pair(local.step, place, s0, s1)
        y0, y1 = pair(local.y, k)
        set_pair(local.y, k, y0 + where(chosen, s0, 0.0), y1 + where(chosen, s1, 0.0))


@part
def _step(base: Base, lanes: Lanes, local: Local, running: int, fresh: int, has_switches: bool) -> None:
    """Move every bus by (D·U)⁻¹·y, and clear y."""
    start, upper, x, nodes = base.pattern.start, base.preconditioner.upper, local.x, unsigned(len(local.y))
    zero, far = like(pair(x, 0)[0], 0.0), far_lanes(lanes, running, fresh)
    for i in range(len(local.y) - 1, -1, -1):
        prefetch(lanes.v, i - NEXT)
        k, x0, x1 = unsigned(i), zero, zero
        if local.reached[k]:
            y0, y1 = pair(local.y, k)
            x0, x1 = apply_block(upper, k, y0, y1)
            set_pair(local.y, k, zero, zero)
            local.reached[k] = 0
        for p in range(nodes + start[k], nodes + start[k + unsigned(1)]):
            keep_rolled()
            y0, y1 = pair(x, local.row[p])
            x0, x1 = subtract_product(upper, p, y0, y1, x0, x1)
        set_pair(x, local.row[k], x0, x1)
        x0, x1 = masked_rarely(lanes, k, running, has_switches, x0, x1)
        move(_voltage(base, lanes, k, fresh), lanes.v, k, x0, x1)
        hold(base, lanes, k, far)


@part
def _measure(base: Base, lanes: Lanes, local: Local, running: int, negligible: float) -> None:
    """lanes.worst = the largest mismatch, and y = L⁻¹·(all that is not negligible). A large one makes its bus hot."""
    pattern, ybus = base.pattern, base.system.ybus
    zero = worst = like(pair(local.y, 0)[0], 0.0)
    for k in range(len(local.y)):
        prefetch(lanes.v, k + AHEAD)
        i = unsigned(k)
        r0, r1 = mismatch_at(base, lanes, lanes.v, i, running)
        size = peak(peak(zero, r0), r1)
        worst, kept = peak(worst, size), exceeds(size, negligible)
        if kept | local.reached[i]:
            local.reached[i] = 1
            if pattern.start[i] < pattern.start[k + 1]:
                local.reached[pattern.node[pattern.start[i]]] = 1
            local.hot[i] |= exceeds(size, _HOT + _HOT_PER_Y * abs(ybus.value[ybus.start[i]].imag))
            r0, r1 = forward_row(base.preconditioner, local.y, i, where(kept, r0, 0.0), where(kept, r1, 0.0))
            set_pair(local.y, i, r0, r1)
    store(lanes.worst, 0, worst)
