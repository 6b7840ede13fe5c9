"""The arrays of the vector path."""

from typing import NamedTuple

import numpy as np

from ..admittance import TwoPorts
from ..equations import System
from ..graph import Graph
from ..grouping import grouped
from ..jit import INDEX, Array
from ..reactive import AT_MAX, Limits
from ..simd import ALL_LANES, LANE_SET, LANES, aligned
from ..symbolic import Pattern

TILE = 64  # buses whose loads are turned from rows into lanes at a time


class Preconditioner(NamedTuple):
    """The base factors in single precision, laid out as the sweeps read them."""

    start: Array  # L by rows
    node: Array
    lower: Array
    upper: Array  # the inverse pivots, then U by rows


class OwnInjections(NamedTuple):
    """A case's loads and outputs in MW and Mvar, by the network's rows."""

    load: Array  # (2, buses)
    gen_p: Array
    bus: Array  # each bus's index, and each unit's bus's; -1 if it is not energised
    gen: Array
    per_unit: float
    scalable: Array  # by bus index, per unit: the network's scalable loads of constant current and admittance


class Injections(NamedTuple):
    """Scenarios in the same terms. Scenario k has the rows row[:, k] of the three arrays, which are read-only."""

    load_p: Array
    load_q: Array
    gen_p: Array
    row: Array


class Base(NamedTuple):
    """The solved base case, which all threads share and none writes to."""

    system: System
    two_ports: TwoPorts  # also of the branches that are open, and so not in Ybus
    v: Array
    pattern: Pattern
    blocks: Array  # the factors of its Jacobian
    preconditioner: Preconditioner
    own: OwnInjections
    live: Array
    closed: Array


class Switchable(NamedTuple):
    """What reactive limits need besides."""

    limits: Limits
    state: Array  # in the base case
    graph: Graph
    shunt: Array


class BusChanges(NamedTuple):
    """In CSR form: what each outage changes at the buses that stay, apart from their branches."""

    start: Array
    bus: Array
    injection: Array  # added to the given injection at 1 pu
    dependent: Array  # added to `System.dependent`


class Ranges(NamedTuple):
    """In CSR form: the buses at which each outage stops or starts units, with the limits of those that then run.

    A bus that has none is at its upper limit for good, because its set point is infinite. That is also how the base
    case's limits list a bus whose first unit is yet to start.
    """

    start: Array
    limits: Limits
    entry: Array  # of the base case's limits; -1 if the bus cannot switch
    band: Array  # (m, 2): the units' output past which a violation is listed


class Outages(NamedTuple):
    """In CSR form: the branches that each outage opens, and the ranges (a, b) of `order` that it cuts off.

    A listed branch that is open in the base case closes instead, and a dead bus comes alive. The loops cannot solve
    for such a bus, but a solution from elsewhere can be recorded.
    """

    branch_start: Array
    branch: Array
    cut_start: Array
    cut: Array
    order: Array
    changes: BusChanges
    ranges: Ranges


class Queue(NamedTuple):
    """The work for the lanes: some places, and a row for every place. Those after `outage` may have none."""

    place: Array
    outage: Array
    new: Injections
    growth: Array  # at every bus, the multiple of `OwnInjections.scalable` that is added
    vm_set: Array  # the set points of the buses `held`
    held: Array


class Lanes(NamedTuple):
    """One thread's lanes. Voltage-like arrays are (n, 2, LANES); masks hold a set of lanes for each element."""

    v: Array
    live: Array
    p_given: Array
    q_given: Array
    closed: Array
    patch_of: Array  # each bus's row of `patch`; row 0 is zeros
    patch: Array  # what the lanes add to a bus's given injection
    patched: Array  # how many rows are in use, then their buses
    shift: Array  # what their scenarios add to every bus's; no rows without scenarios
    growth: Array  # likewise, the queue's
    vm_set: Array  # likewise, of every bus
    tile: Array
    best: Array  # while they are recorded: a row for each extreme so far, with the element at which it is
    ranged: Array  # the lanes in which a bus has an entry of `Ranges`
    outage: Array  # in each lane, or -1
    place: Array
    passes: Array
    passes_since_switch: Array  # passes since the lane's equations last changed
    worst: Array  # its largest mismatch


class LimitStates(NamedTuple):
    """The lanes' limit states. A lane's j-th switched bus is entry[lane, j] of the limits, and has a term."""

    at_max: Array
    listed: Array  # for each entry, the lanes that have switched it
    size: Array
    entry: Array
    term: Array  # -1 until it has been written


def by_rows(pattern: Pattern) -> tuple[Array, Array, Array]:
    """The lower triangle in CSR form, and the entry of the pattern that each of its entries is."""
    nodes = len(pattern.start) - 1
    by_row, start = grouped(pattern.node, nodes)
    column = np.arange(nodes, dtype=INDEX).repeat(pattern.start[1:] - pattern.start[:-1])
    return start.astype(INDEX), column[by_row], by_row


def preconditioner(pattern: Pattern, blocks: Array) -> Preconditioner:
    """Repack the factors."""
    nodes, entries, (start, column, by_row) = len(pattern.start) - 1, len(pattern.node), by_rows(pattern)
    single = blocks.astype(np.float32)
    upper = np.concatenate([single[:nodes], single[nodes + entries :]])
    return Preconditioner(start, column, single[nodes:].take(by_row, axis=0), upper)


def new_lanes(base: Base, patches: int, shifted: bool, scaled: bool, set_points: bool = False) -> Lanes:
    """Idle lanes, each with room to patch `patches` buses."""
    nodes, rows = len(base.v), 1 + min(LANES * patches, len(base.v))
    p_given, q_given = base.system.free.T.astype(LANE_SET, order="C") * LANE_SET(ALL_LANES)
    vm_set = aligned((nodes * set_points, LANES))
    if set_points:
        vm_set[:] = base.system.vm_set[:, None]
    return Lanes(
        v=aligned((nodes, 2, LANES)),
        live=base.live * LANE_SET(ALL_LANES),
        p_given=p_given,
        q_given=q_given,
        closed=base.closed * LANE_SET(ALL_LANES),
        patch_of=np.zeros(nodes, INDEX),
        patch=aligned((rows, 2, LANES)),
        patched=np.zeros(rows, np.int64),
        shift=aligned((nodes * shifted, 2, LANES)),
        growth=aligned((nodes * scaled, LANES)),
        vm_set=vm_set,
        tile=aligned((TILE, 2, LANES)),
        best=aligned((6, 2, LANES)),
        ranged=np.zeros(nodes, LANE_SET),
        outage=np.full(LANES, -1),
        place=np.zeros(LANES, np.int64),
        passes=np.zeros(LANES, np.int64),
        passes_since_switch=np.zeros(LANES, np.int64),
        worst=np.zeros(LANES, np.float32),
    )


def new_switches(switchable: Switchable, most: int) -> LimitStates:
    """The base case's states, with room for each lane to switch `most` buses."""
    at_max = ((switchable.state == AT_MAX) * ALL_LANES).astype(LANE_SET)
    return LimitStates(at_max, np.zeros_like(at_max), np.zeros(LANES, np.int64), *np.zeros((2, LANES, most), np.int64))
