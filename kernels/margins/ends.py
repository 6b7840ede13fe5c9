"""Joining an outage's curve from solutions of the intact grid, as near to its end as is safe."""

import math
from typing import NamedTuple

from .. import reactive
from ..admittance import assemble
from ..continuation import correct, differentiate, predict
from ..events import nose_ahead
from ..iteration import copy_pairs
from ..jit import Array, integer, kernel, part
from ..reactive import AT_MAX, HOLDING, Limits
from ..roots import is_within
from ..simd import pair, peak, set_pair
from .follow import follow
from .tracer import (
    END_NODE,
    KIND,
    LOAD_FACTOR,
    SADDLE_NODE,
    UNDECIDED,
    WEAKEST_NODE,
    Tracer,
    along_load,
    negative_pivots,
    rise_and_bend,
    set_load,
    weakest_node,
)

_JOIN_ITERATIONS, _JOIN_MOVE = 8, 3.0  # the most iterations, and the most that they may move a voltage in all
_ON_THE_CURVE = 1e-2  # the mismatch below which a point's derivatives tell where the nose is
_PARABOLA_GAIN = 3e-7  # from so near a nose, the parabola of the curve gives it to about 1e-10


class Joins(NamedTuple):
    """Solutions of the intact grid, from which an outage's curve is sought in turn. The last is at the first load."""

    load_factor: Array
    v: Array
    limit_state: Array  # by bus
    negative: Array  # how many of its pivots are
    reach: Array  # for `roots.is_within`: how far from it a solution counts as on the same sheet of the curve
    nose: Array  # the `normal` of the intact curve, if the first join is its nose; else it has no rows


class Openings(NamedTuple):
    """In CSR form: the branches that each outage opens, and the ranges of `order` that it cuts off."""

    branch_start: Array
    branch: Array
    cut_start: Array
    cut: Array
    order: Array
    y: Array  # the rest is the intact case's
    shunt: Array
    free: Array
    limits: Limits


@kernel
def find_end(tracer: Tracer, joins: Joins, end: Array) -> None:
    """Fill a row of ends for the tracer's case."""
    end[KIND] = UNDECIDED
    last = len(joins.load_factor) - 1
    if len(joins.nose) and _from_the_nose(tracer, joins, end):
        return
    for j in range(1 if len(joins.nose) else 0, last + 1):
        if _join(tracer, joins, j):
            if _is_near(tracer, joins, j):
                follow(tracer, end)
                return
            # Any other solution that far out may lie beyond a turn of the outage's own curve.
            if j < last and _join(tracer, joins, last) and _is_near(tracer, joins, last):
                follow(tracer, end)
            return


@kernel
def find_ends(tracer: Tracer, joins: Joins, openings: Openings, outages: Array, ends: Array) -> None:
    """The same for outages that only open branches. The tracer's case is rewritten for each."""
    case, system, y = tracer.case, tracer.path.system, tracer.case.two_ports.y
    for place, outage in enumerate(outages):
        copy_pairs(openings.free, system.free)
        for i in range(len(case.live)):
            case.live[i] = True
        for k in range(openings.cut_start[outage], openings.cut_start[outage + 1]):
            for i in openings.order[openings.cut[k, 0] : openings.cut[k, 1]]:
                case.live[i] = False
                set_pair(system.free, i, 0.0, 0.0)
        for branch in range(len(y)):
            case.closed[branch] = case.live[case.two_ports.ends[branch, 0]]
        for k in range(openings.branch_start[outage], openings.branch_start[outage + 1]):
            case.closed[openings.branch[k]] = False
        for branch in range(len(y)):
            for k in range(4):
                y[branch, k] = openings.y[branch, k] if case.closed[branch] else 0j
        assemble(system.ybus, case.two_ports, openings.shunt)
        for k, i in enumerate(case.limits.bus):
            case.limits.q_min[k] = openings.limits.q_min[k] if case.live[i] else -math.inf
            case.limits.q_max[k] = openings.limits.q_max[k] if case.live[i] else math.inf
        find_end(tracer, joins, ends[place])


@part
def _start_at(tracer: Tracer, joins: Joins, j: int) -> None:
    path, case, state = tracer.path, tracer.case, tracer.state
    system, v, change = path.system, path.work.v, joins.load_factor[j] - 1.0
    copy_pairs(joins.v[j], v)
    for i in range(len(v)):
        (p, q), (more_p, more_q) = pair(case.injection, i), pair(path.direction, i)
        set_pair(system.injection, i, p + change * more_p, q + change * more_q)
    set_load(tracer, joins.load_factor[j])
    for k, i in enumerate(case.limits.bus):
        limit = case.limits.q_max[k] if joins.limit_state[j, i] == AT_MAX else case.limits.q_min[k]
        state[k] = joins.limit_state[j, i] if math.isfinite(limit) else HOLDING
        system.free[i, 1] = 0.0


@part
def _from_the_nose(tracer: Tracer, joins: Joins, end: Array) -> bool:
    """Most outages hardly move the nose, so in a case without limits Newton's method finds it from the intact one.

    Each turn takes one step back to the curve, and one along it to where its parabola turns. The last point must have
    the sign of the side of the nose that it is on, or else the grid has given way somewhere else before.
    """
    path, tangent, bend, normal = tracer.path, tracer.derivatives[0], tracer.derivatives[1], tracer.derivatives[2]
    case, x = tracer.case, path.scratch[1]
    _start_at(tracer, joins, integer(0))
    copy_pairs(joins.nose, normal)
    for _ in range(_JOIN_ITERATIONS):
        if correct(path, normal, math.inf, integer(1), _JOIN_MOVE) < 0:
            return False
        mismatch = 0.0
        for i in range(len(x)):
            mismatch = peak(peak(mismatch, x[i, 0]), x[i, 1])
        if mismatch > _ON_THE_CURVE:
            continue
        differentiate(path, normal, tangent, bend)
        rise, curvature = rise_and_bend(tracer)
        way = nose_ahead(rise, curvature)
        if not abs(way) < tracer.largest:
            return False
        if mismatch < tracer.tol and rise * way < 2.0 * _PARABOLA_GAIN:
            is_mild = is_within(path.work.v, joins.v[0], case.live, case.two_ports.ends, case.closed, joins.reach[0])
            weakest, negative = weakest_node(tracer), negative_pivots(tracer)
            if is_mild and min(weakest, negative) >= 0 and (negative - joins.negative[0]) % 2 == (rise < 0.0):
                end[KIND], end[LOAD_FACTOR] = SADDLE_NODE, path.parameters[0] + 0.5 * rise * way
                end[END_NODE], end[WEAKEST_NODE] = -1, weakest
            break
        predict(path, tracer.derivatives, way)
    return end[KIND] != UNDECIDED


@part
def _join(tracer: Tracer, joins: Joins, j: int) -> bool:
    """Solve the case at the load factor of a join, from its limit states."""
    path, state, normal = tracer.path, tracer.state, tracer.derivatives[2]
    system, v = path.system, path.work.v
    _start_at(tracer, joins, j)
    along_load(normal)
    for _ in range(_JOIN_ITERATIONS):
        reactive.impose(system, tracer.limits, state, v)
        if correct(path, normal, tracer.tol, integer(_JOIN_ITERATIONS), _JOIN_MOVE) < 0:
            return False
        reactive.review(system, tracer.limits, state, v, tracer.wanted, tracer.events[0])
        is_settled = True
        for k in range(len(state)):
            is_settled &= state[k] == tracer.wanted[k]
            state[k] = tracer.wanted[k]
        if is_settled:
            return True
    return False


@part
def _is_near(tracer: Tracer, joins: Joins, j: int) -> bool:
    """Whether the solution is a normal one, within the reach of its join."""
    case, v = tracer.case, tracer.path.work.v
    is_near = is_within(v, joins.v[j], case.live, case.two_ports.ends, case.closed, joins.reach[j])
    return is_near and negative_pivots(tracer) == joins.negative[j]
