"""The end of an outage's P-V curve, found without Python: join the curve, then follow it to its first turn.

The steps and events are those of `pflow.continuation.tracer`, less all that a margin does not need: no point is kept,
and the only events are reactive limits. Whatever is unusual, such as a doubtful root, a bus whose dV/dQ may have turned
or a step that must be very short, ends in UNDECIDED, and that tracer then takes the outage from its start.
"""

import math
from typing import NamedTuple

from . import reactive
from .admittance import TwoPorts, assemble
from .continuation import Path, advance, correct, differentiate, predict, prepare, residual
from .equations import POLAR, move
from .events import BEND, CORRECTIONS, RISING, is_at_nose, most_overdue, nearest_ahead, nose_ahead
from .iteration import copy_pairs
from .jit import Array, inline, integer, kernel, part
from .reactive import AT_MAX, AT_MIN, HOLDING, Limits
from .roots import inspect, is_within
from .simd import pair, peak, set_pair

# Columns of a row of ends, and the kinds of end.
KIND, LOAD_FACTOR, END_NODE, WEAKEST_NODE = range(4)
UNDECIDED, SADDLE_NODE, LIMIT_INDUCED = range(3)

_MOST_STEPS, _LEAST_STEP, _MOST_LOAD, _PROBE = 2000, 1e-4, 1e3, 1e-6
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


class Outline(NamedTuple):
    """A case at load factor 1."""

    injection: Array
    dependent: Array
    limits: Limits
    stiffness: Array  # for `reactive.distances`
    two_ports: TwoPorts
    shift: Array
    live: Array
    closed: Array
    is_real: Array  # false for a star point


class Tracer(NamedTuple):
    """One thread's storage."""

    path: Path
    case: Outline
    limits: Limits  # at the present load
    state: Array
    wanted: Array
    derivatives: Array  # as in `continuation.advance`, and then a copy of them from before the step
    saved: Array  # (3, n) complex: the voltages and injections from before the step, and room for a probe
    events: Array  # the values, their slopes, and the values from before the step
    tol: float
    largest: float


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
                _follow(tracer, end)
                return
            # Any other solution that far out may lie beyond a turn of the outage's own curve.
            if j < last and _join(tracer, joins, last) and _is_near(tracer, joins, last):
                _follow(tracer, end)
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
def _set_load(tracer: Tracer, load_factor: float) -> None:
    """Give the dependent loads and the reactive limits a load factor."""
    path, case, change = tracer.path, tracer.case, load_factor - 1.0
    for i in range(len(path.growth)):
        for kind in range(2):
            path.system.dependent[i, kind] = case.dependent[i, kind] + change * path.growth[i, kind]
    _move_limits(tracer, load_factor)
    path.parameters[0] = load_factor


@part
def _move_limits(tracer: Tracer, load_factor: float) -> None:
    own, limits = tracer.case.limits, tracer.limits
    for k in range(len(own.bus)):
        moved = (load_factor - 1.0) * tracer.path.direction[own.bus[k], 1]
        limits.q_min[k], limits.q_max[k] = own.q_min[k] + moved, own.q_max[k] + moved


@part
def _along_load(normal: Array) -> None:
    for i in range(len(normal)):
        set_pair(normal, i, 1.0 * (i == len(normal) - 1), 0.0)


@part
def _start_at(tracer: Tracer, joins: Joins, j: int) -> None:
    path, case, state = tracer.path, tracer.case, tracer.state
    system, v, change = path.system, path.work.v, joins.load_factor[j] - 1.0
    copy_pairs(joins.v[j], v)
    for i in range(len(v)):
        (p, q), (more_p, more_q) = pair(case.injection, i), pair(path.direction, i)
        set_pair(system.injection, i, p + change * more_p, q + change * more_q)
    _set_load(tracer, joins.load_factor[j])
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
        rise, curvature = _rise_and_bend(tracer)
        way = nose_ahead(rise, curvature)
        if not abs(way) < tracer.largest:
            return False
        if mismatch < tracer.tol and rise * way < 2.0 * _PARABOLA_GAIN:
            is_mild = is_within(path.work.v, joins.v[0], case.live, case.two_ports.ends, case.closed, joins.reach[0])
            weakest, negative = _weakest(tracer), _negative_pivots(tracer)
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
    _along_load(normal)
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
def _negative_pivots(tracer: Tracer) -> int:
    """Those of the last factors; or -1 at a false root."""
    case, v = tracer.case, tracer.path.work.v
    low, wide, _, negative = inspect(v, case.live, case.two_ports.ends, case.closed, case.shift, v, tracer.path.blocks)
    return negative if max(low, wide) < 0 else -1


@part
def _is_near(tracer: Tracer, joins: Joins, j: int) -> bool:
    """Whether the solution is a normal one, within the reach of its join."""
    case, v = tracer.case, tracer.path.work.v
    is_near = is_within(v, joins.v[j], case.live, case.two_ports.ends, case.closed, joins.reach[j])
    return is_near and _negative_pivots(tracer) == joins.negative[j]


@part
def _measure(tracer: Tracer) -> None:
    """The event functions, and their slopes along the tangent."""
    path, values, slopes, ahead = tracer.path, tracer.events[0], tracer.events[1], tracer.saved[2]
    if len(tracer.state):
        tangent, load_factor, stiffness = tracer.derivatives[0], path.parameters[0], tracer.case.stiffness
        copy_pairs(path.work.v, ahead)
        move(path.system, integer(POLAR), ahead, tangent, _PROBE)
        _move_limits(tracer, load_factor + _PROBE * tangent[len(ahead), 0])
        reactive.distances(path.system, tracer.limits, tracer.state, ahead, stiffness, slopes)
        _move_limits(tracer, load_factor)
        reactive.distances(path.system, tracer.limits, tracer.state, path.work.v, stiffness, values)
        for k in range(len(values)):
            slopes[k] = (slopes[k] - values[k]) / _PROBE if math.isfinite(values[k]) else 0.0


@part
def _turn_to_load(tracer: Tracer) -> tuple[float, int]:
    """Differentiate on the last factors, towards a rising load."""
    tangent, bend, normal = tracer.derivatives[0], tracer.derivatives[1], tracer.derivatives[2]
    _along_load(normal)
    return differentiate(tracer.path, normal, tangent, bend)


@inline
def _rise_and_bend(tracer: Tracer) -> tuple[float, float]:
    n = len(tracer.path.work.v)
    return tracer.derivatives[0, n, 0], tracer.derivatives[1, n, 0]


@part
def _weakest(tracer: Tracer) -> int:
    """The real bus whose voltage moves fastest, or -1 if none moves."""
    v, weakest, fastest = tracer.path.work.v, -1, 1e-18
    for i in range(len(v)):
        speed = tracer.derivatives[0, i, 1] * tracer.derivatives[0, i, 1] * (v[i] * v[i].conjugate()).real
        if speed > fastest and tracer.case.is_real[i]:
            weakest, fastest = i, speed
    return weakest


@part
def _follow(tracer: Tracer, end: Array) -> None:
    """From a solution with fresh factors to the first turn."""
    path, state, limits, values, slopes = tracer.path, tracer.state, tracer.limits, tracer.events[0], tracer.events[1]
    (sharpness, negative), longest = _turn_to_load(tracer), tracer.largest
    normal_parity = negative % 2
    _measure(tracer)
    for _ in range(_MOST_STEPS):
        due, (rise, bend) = most_overdue(values, slopes, values)[0], _rise_and_bend(tracer)
        if due < 0 and not is_at_nose(rise, bend, path.parameters[0]):
            longest, sharpness, negative = _step(tracer, longest, sharpness, negative)
            if longest < _LEAST_STEP or path.parameters[0] > _MOST_LOAD or _negative_pivots(tracer) < 0:
                return
            continue
        kind, node, weakest = SADDLE_NODE, -1, _weakest(tracer)
        if due >= 0:
            entry, corner = due % len(state), AT_MAX if due < len(state) else AT_MIN
            has_range, was_holding = limits.q_min[entry] != limits.q_max[entry], state[entry] == HOLDING
            state[entry] = corner if was_holding else reactive.released(corner, has_range)
            reactive.impose(path.system, limits, state, path.work.v)
            if has_range or was_holding:
                residual(path, path.scratch[1])
                prepare(path)
                sharpness, negative = _turn_to_load(tracer)
            _measure(tracer)
            # The curve goes on where the new state stays valid. If the load has to turn for that, this is its limit.
            if not ((has_range or was_holding) and slopes[due] > RISING):
                continue
            if negative % 2 == normal_parity:
                return
            kind, node = LIMIT_INDUCED, limits.bus[entry]
        if weakest >= 0:
            end[KIND], end[LOAD_FACTOR], end[END_NODE], end[WEAKEST_NODE] = kind, path.parameters[0], node, weakest
        return


@part
def _step(tracer: Tracer, longest: float, sharpness: float, negative: int) -> tuple[float, float, int]:
    """One accepted step. Returns the longest next one, which is 0 on failure, and what `differentiate` does."""
    path, derivatives, events, load_factor = tracer.path, tracer.derivatives, tracer.events, tracer.path.parameters[0]
    rise, bend = _rise_and_bend(tracer)
    to_nose, orientation = nose_ahead(rise, bend), (negative % 2 == 0) == (rise > 0.0)
    wanted = min(BEND / max(sharpness, 1e-9), to_nose if to_nose > 0.0 else math.inf)
    wanted = min(wanted, nearest_ahead(events[0], events[1]))
    copy_pairs(path.work.v, tracer.saved[0])
    copy_pairs(path.system.injection, tracer.saved[1])
    for k in range(3):
        copy_pairs(derivatives[k], derivatives[3 + k])
    for k in range(len(events[0])):
        events[2, k] = events[0, k]
    while longest >= _LEAST_STEP:
        length = min(longest, wanted)
        arrived, sharpness, negative = _arrive(tracer, length, orientation, abs(rise) > 1e-4)
        if arrived:
            return min(2.0 * longest, tracer.largest), sharpness, negative
        copy_pairs(tracer.saved[0], path.work.v)
        copy_pairs(tracer.saved[1], path.system.injection)
        _set_load(tracer, load_factor)
        for k in range(3):
            copy_pairs(derivatives[3 + k], derivatives[k])
        longest = 0.5 * length
    return 0.0, sharpness, negative


@inline
def _arrive(tracer: Tracer, length: float, orientation: bool, is_oriented: bool) -> tuple[bool, float, int]:
    """Move on, and then back to the first event that was passed. False if the step has to be shorter."""
    path, derivatives, events, left, way = tracer.path, tracer.derivatives, tracer.events, length, length
    for turn in range(CORRECTIONS + 1):
        border = derivatives[5] if turn == 0 else derivatives[2]
        done, sharpness, negative = advance(path, derivatives, border, way, tracer.tol, integer(CORRECTIONS))
        if done < 0 or not math.isfinite(sharpness):
            break
        _measure(tracer)
        rise, bend = _rise_and_bend(tracer)
        # The determinant and the load's slope change sign together, unless the step has jumped to another curve.
        has_jumped = ((negative % 2 == 0) == (rise > 0.0)) != orientation
        if turn == 0 and has_jumped and is_oriented and abs(rise) > 1e-4 and length > 1e-4:
            break
        _, shortest, back = most_overdue(events[0], events[1], events[2])
        passed, turned = back > -math.inf, rise < 0.0 and not is_at_nose(rise, bend, path.parameters[0])
        if not (passed or turned):
            return True, sharpness, negative
        if turned:
            shortest, back = min(shortest, -nose_ahead(rise, bend)), max(back, -nose_ahead(rise, bend))
        left, way = left - back, -back
        if not (shortest > 0.0 and left > (0.2 * length if passed or length > 1e-2 else -1e-2)):
            break
    return False, math.nan, 0
