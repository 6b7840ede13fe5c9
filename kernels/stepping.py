"""One step of a simulator in one call: from edited columns to a checked solution with its flows.

The step starts from a case, its *anchor*, and takes only edits that leave the anchor's islands and bus types alone.
Injections and shunts are the anchor's plus the differences of the columns, so that no rounding builds up over steps.
Newton's method keeps its factors from step to step for as long as the branches stay and the mismatch falls fast.
Between two factorisations Broyden's update makes up for their age. With the steps s0..sk so far and z = J⁻¹·mismatch,

    z <- z + s(j+1)·(sj·z)/|sj|² for each j < k,    and then    s(k+1) = z/(1 - sk·z/|sk|²)

as in C. T. Kelley, Iterative Methods for Linear and Nonlinear Equations (SIAM, 1995), section 7.3.
"""

import math
from typing import NamedTuple

from .admittance import TwoPorts, assemble
from .block_lu import factorise, solve
from .equations import POLAR, System, mismatch, move
from .graph import Graph
from .iteration import BAD_PIVOT, DIVERGED, GO_ON, MISMATCH, NORM, SOLVED, Stop, Work, copy_pairs, judge, record_step
from .jit import Array, inline, integer, kernel, part
from .newton import linearise
from .power import branch_flows, bus_values
from .reactive import Limits, impose, review
from .roots import inspect
from .simd import block, make_block, pair, set_pair, store, total
from .symbolic import Pattern
from .tables import FLOW, LOADING, LOSS, P_FROM, P_TO

# The rows of `Columns`.
LOAD_P, LOAD_Q, SHUNT_G, SHUNT_B = range(4)
IN_SERVICE, P_MW, VM_SET = range(3)
TAP, SHIFT = 1, 2

# How a step ends, besides the ends of an iteration: it needs another anchor, or new admittances, or a closer look.
RECONNECTED, RATIOS_MOVED, DOUBTFUL = range(BAD_PIVOT + 1, BAD_PIVOT + 4)

# The entries of `Scratch.flags`.
HAS_FACTORS, ASSEMBLED, NEGATIVE, NORMAL_NEGATIVE, HAS_CLOSED = range(5)

# The factors stay for as long as each step cuts the mismatch to this fraction and it is below this size.
_REUSE_RATE, _REUSE_BELOW = 0.25, 0.5
_TEST_LIMITS_BELOW = 1e-2
KEPT_STEPS = 8  # for Broyden's update


class Columns(NamedTuple):
    """What a simulator edits in place, by the network's rows and in its units."""

    bus: Array
    gen: Array
    branch: Array


class Anchor(NamedTuple):
    """A case, with the columns that it stands for and the way from those to its nodes. Nothing writes to it."""

    columns: Columns
    node: Array  # by bus row; -1 if it is dead
    shunt_weight: Array  # by bus row: the square of its voltage over its node's
    gen_node: Array  # by generator row; -1 if it is not running
    setter: Array  # by node: the generator row whose set point it holds, or -1
    switchable: Array  # by branch row: its branch if both ends are live in one island, else -1
    injection: Array
    shunt: Array
    vm_set: Array
    q_range: Array  # two rows: `Limits.q_min` and `Limits.q_max`
    live: Array
    graph: Graph
    pattern: Pattern
    bus_row: Array
    branch_row: Array
    percent_per_mva: Array
    base_mva: float
    tol: float


class Scratch(NamedTuple):
    """The equations as the last step left them."""

    system: System
    two_ports: TwoPorts
    limits: Limits
    branch: Array  # the branch columns that `two_ports` stands for
    when_closed: Array  # the admittances of all branches
    shift: Array
    closed: Array
    shunt: Array  # two rows: those in Ybus, and those that are wanted
    blocks: Array
    current: Array
    mismatch: Array
    steps: Array  # (KEPT_STEPS, nodes made even, 2): those since the last factorisation
    squares: Array  # their squared lengths
    best_norm: Array
    done: Array
    nodes: Array  # two rows, for searches
    wanted: Array
    excess: Array
    flags: Array


@kernel
def step(
    anchor: Anchor,
    scratch: Scratch,
    columns: Columns,
    start: Array,
    home: Array,
    normal: Array,
    v: Array,
    limit_state: Array,
    history: Array,
    buses: Array,
    flows: Array,
) -> int:
    """Solve from `start` and `limit_state`, and say how it ended. `normal` holds voltages that wind round no loop.

    After a branch has closed, the voltages `home` are the start if they fit better. The two rows of `v` get the last
    and the best voltages. If the step is solved, `buses` and `flows` get the values of `kernels.tables`, but for the
    loads and the units' Mvar.
    """
    outcome = _switch(anchor, scratch, columns)
    if outcome != GO_ON:
        return outcome
    _schedule(anchor, scratch, columns)
    system, form = scratch.system, integer(POLAR)
    work = Work(
        v[0], scratch.current, scratch.mismatch, scratch.mismatch, v[1], scratch.best_norm, scratch.done, history
    )
    copy_pairs(start, work.v)
    copy_pairs(start, work.best)
    _hold(anchor, scratch, limit_state, work.v)
    if scratch.flags[HAS_CLOSED]:
        copy_pairs(home, work.best)
        _hold(anchor, scratch, limit_state, work.best)
        from_home = mismatch(system, form, work.best, work.current, work.mismatch)[1]
        if from_home < mismatch(system, form, work.v, work.current, work.mismatch)[1]:
            copy_pairs(work.best, work.v)
        scratch.flags[HAS_CLOSED] = 0
    outcome = _iterate(anchor, scratch, work, limit_state)
    if outcome == SOLVED:
        ends = scratch.two_ports.ends
        low, wide, far, negative = inspect(
            work.v, anchor.live, ends, scratch.closed, scratch.shift, normal, scratch.blocks
        )
        scratch.flags[NEGATIVE] = negative
        if low >= 0 or wide >= 0 or far or negative != scratch.flags[NORMAL_NEGATIVE]:
            outcome = DOUBTFUL
    if outcome != SOLVED:
        scratch.flags[HAS_FACTORS] = 0
        return outcome
    bus_values(system.ybus, work.v, anchor.bus_row, anchor.base_mva, buses)
    branch_flows(scratch.two_ports, work.v, anchor.branch_row, anchor.base_mva, flows)
    for row in range(flows.shape[1]):
        flows[LOSS, row] = flows[P_FROM, row] + flows[P_TO, row]
        flows[LOADING, row] = flows[FLOW, row] * anchor.percent_per_mva[row]
    return outcome


@part
def _switch(anchor: Anchor, scratch: Scratch, columns: Columns) -> int:
    """Open and close the branches whose status has been edited, unless that changes the islands."""
    now, before, edits = columns.branch, scratch.branch, 0
    for row in range(columns.gen.shape[1]):
        edits += columns.gen[IN_SERVICE, row] != anchor.columns.gen[IN_SERVICE, row]
    if edits:
        return RECONNECTED
    for row in range(now.shape[1]):
        edits += (now[TAP, row] != before[TAP, row]) | (now[SHIFT, row] != before[SHIFT, row])
    if edits:
        return RATIOS_MOVED
    for row in range(now.shape[1]):
        if now[IN_SERVICE, row] != before[IN_SERVICE, row]:
            if anchor.switchable[row] < 0:
                return RECONNECTED
            scratch.closed[anchor.switchable[row]] = now[IN_SERVICE, row] != 0.0
            edits += 1
    for row in range(now.shape[1] if edits else 0):
        if now[IN_SERVICE, row] != before[IN_SERVICE, row]:
            branch = anchor.switchable[row]
            if not (scratch.closed[branch] or _has_detour(anchor.graph, scratch, branch)):
                return RECONNECTED
            before[IN_SERVICE, row] = now[IN_SERVICE, row]
            for k in range(4):
                scratch.two_ports.y[branch, k] = scratch.when_closed[branch, k] * now[IN_SERVICE, row]
            scratch.flags[ASSEMBLED] = scratch.flags[HAS_FACTORS] = 0
            scratch.flags[HAS_CLOSED] |= scratch.closed[branch]
    return GO_ON


@inline
def _has_detour(graph: Graph, scratch: Scratch, branch: int) -> bool:
    """Whether closed branches join the ends of an open one. A search by breadth mostly ends within a few nodes."""
    queue, seen, ends = scratch.nodes[0], scratch.nodes[1], scratch.two_ports.ends
    first, count, goal = 0, 1, ends[branch, 1]
    queue[0], seen[ends[branch, 0]] = ends[branch, 0], 1
    while first < count and not seen[goal]:
        for p in range(graph.start[queue[first]], graph.start[queue[first] + 1]):
            if scratch.closed[graph.edge[p]] and not seen[graph.node[p]]:
                queue[count], seen[graph.node[p]] = graph.node[p], 1
                count += 1
        first += 1
    found = seen[goal] != 0
    for k in range(count):
        seen[queue[k]] = 0
    return found


@part
def _schedule(anchor: Anchor, scratch: Scratch, columns: Columns) -> None:
    """The injections, reactive limits, set points and Ybus that the columns ask for."""
    system, limits, per_unit = scratch.system, scratch.limits, 1.0 / anchor.base_mva
    injection, shunt, now, before = system.injection, scratch.shunt[1], columns.bus, anchor.columns.bus
    copy_pairs(anchor.injection, injection)
    copy_pairs(anchor.shunt, shunt)
    for row in range(now.shape[1]):
        i = anchor.node[row]
        if i >= 0:
            (p, q), (g, b), weight = pair(injection, i), pair(shunt, i), per_unit * anchor.shunt_weight[row]
            more_p, more_q = now[LOAD_P, row] - before[LOAD_P, row], now[LOAD_Q, row] - before[LOAD_Q, row]
            set_pair(injection, i, p - per_unit * more_p, q - per_unit * more_q)
            more_g, more_b = now[SHUNT_G, row] - before[SHUNT_G, row], now[SHUNT_B, row] - before[SHUNT_B, row]
            set_pair(shunt, i, g + weight * more_g, b + weight * more_b)
    now, before = columns.gen, anchor.columns.gen
    for row in range(now.shape[1]):
        i = anchor.gen_node[row]
        if i >= 0:
            injection[i] += per_unit * (now[P_MW, row] - before[P_MW, row])
            if anchor.setter[i] == row:
                system.vm_set[i] = anchor.vm_set[i] * (now[VM_SET, row] / before[VM_SET, row])
    for k in range(len(limits.bus)):
        i = limits.bus[k]
        moved = injection[i].imag - anchor.injection[i].imag
        limits.q_min[k], limits.q_max[k] = anchor.q_range[0, k] + moved, anchor.q_range[1, k] + moved
        limits.vm_set[k] = system.vm_set[i]
    edits = 0
    for i in range(len(shunt)):
        edits += shunt[i] != scratch.shunt[0, i]
    if edits or not scratch.flags[ASSEMBLED]:
        copy_pairs(shunt, scratch.shunt[0])
        assemble(system.ybus, scratch.two_ports, shunt)
        scratch.flags[ASSEMBLED] = 1


@part
def _hold(anchor: Anchor, scratch: Scratch, limit_state: Array, v: Array) -> None:
    """Make the equations follow the limit states, and put the buses that hold their voltage at their set points."""
    system, limits = scratch.system, scratch.limits
    for k in range(len(limit_state)):
        if system.free[limits.bus[k], 1] != abs(limit_state[k]):
            scratch.flags[HAS_FACTORS] = 0
    impose(system, limits, limit_state, v)
    for i in range(len(v)):
        if anchor.live[i] and not system.free[i, 1]:
            e, f = pair(v, i)
            scale = system.vm_set[i] / math.sqrt(e * e + f * f)
            set_pair(v, i, e * scale, f * scale)


@part
def _iterate(anchor: Anchor, scratch: Scratch, work: Work, limit_state: Array) -> int:
    """Newton's method with reactive limits. It gives up as soon as two steps have not brought the mismatch down."""
    system, flags, history, form = scratch.system, scratch.flags, work.history, integer(POLAR)
    stop, first = Stop(anchor.tol, 0.0, len(history) - 1), 0  # `first` is the iteration of the last switch
    work.done[0], work.best_norm[0], kept = 0, math.inf, integer(0)
    while True:
        outcome, done = judge(system, form, work, stop), work.done[0]
        worst = history[done, MISMATCH]
        tests_limits = outcome == SOLVED or (outcome == GO_ON and worst < _TEST_LIMITS_BELOW and done > first)
        if len(limit_state) and tests_limits and _switch_limits(scratch, limit_state, work.v):
            first, flags[HAS_FACTORS], work.best_norm[0] = done, 0, math.inf
            outcome = judge(system, form, work, stop)
            if outcome == SOLVED:
                return DOUBTFUL  # a bus on its corner, which the full rules must settle
        if outcome != GO_ON and (outcome != SOLVED or flags[HAS_FACTORS]):
            return outcome
        if outcome == GO_ON and done >= first + 2 and not history[done, NORM] < history[done - 2, NORM]:
            return DIVERGED
        falls = done == first or worst < _REUSE_RATE * history[done - 1, MISMATCH]
        if not (flags[HAS_FACTORS] and falls and worst < _REUSE_BELOW and kept < KEPT_STEPS):
            linearise(system, form, work, scratch.blocks)
            if not factorise(anchor.pattern, scratch.blocks):
                return BAD_PIVOT
            flags[HAS_FACTORS], kept = 1, 0
        if outcome == SOLVED:  # at the start itself, where the check of the root still needed factors
            return outcome
        change = scratch.steps[kept]
        copy_pairs(work.mismatch, change)
        solve(anchor.pattern, scratch.blocks, change)
        kept = kept + 1 if _update(scratch.steps, scratch.squares, kept) else KEPT_STEPS
        record_step(work, move(system, form, work.v, change, 1.0), 1.0)


@inline
def _update(steps: Array, squares: Array, last: int) -> bool:
    """Apply Broyden's update to the last step. False if the Jacobian has moved too far from the factors for that."""
    z = steps[last]
    for j in range(last):
        along = _dot(steps[j], z) / squares[j]
        if j == last - 1 and not abs(along) < 0.5:
            return False
        weight = along / (1.0 - along) if j == last - 1 else along
        for k in range(len(z) // 2):
            store(z, k, block(z, k) + weight * block(steps[j + 1], k))
    squares[last] = _dot(z, z)
    return True


@inline
def _dot(a: Array, b: Array) -> float:
    terms = make_block(0.0, 0.0, 0.0, 0.0)
    for k in range(len(a) // 2):
        terms += block(a, k) * block(b, k)
    return total(terms)


@inline
def _switch_limits(scratch: Scratch, limit_state: Array, v: Array) -> bool:
    """Switch every bus that breaks its limit state. Tells whether there were any."""
    review(scratch.system, scratch.limits, limit_state, v, scratch.wanted, scratch.excess)
    switched = 0
    for k in range(len(limit_state)):
        switched += limit_state[k] != scratch.wanted[k]
        limit_state[k] = scratch.wanted[k]
    impose(scratch.system, scratch.limits, limit_state, v)
    return switched > 0
