"""From a point on a P-V curve to its first turn. The only events are reactive limits, and no point is kept."""

import math

from .. import reactive
from ..continuation import advance, differentiate, prepare, residual
from ..equations import POLAR, move
from ..events import BEND, CORRECTIONS, RISING, is_at_nose, most_overdue, nearest_ahead, nose_ahead
from ..iteration import copy_pairs
from ..jit import Array, inline, integer, part
from ..reactive import AT_MAX, AT_MIN, HOLDING
from .tracer import (
    END_NODE,
    KIND,
    LIMIT_INDUCED,
    LOAD_FACTOR,
    SADDLE_NODE,
    WEAKEST_NODE,
    Tracer,
    along_load,
    move_limits,
    negative_pivots,
    rise_and_bend,
    set_load,
    weakest_node,
)

_MOST_STEPS, _LEAST_STEP, _MOST_LOAD, _PROBE = 2000, 1e-4, 1e3, 1e-6


@part
def follow(tracer: Tracer, end: Array) -> None:
    """From a solution with fresh factors to the first turn."""
    path, state, limits, values, slopes = tracer.path, tracer.state, tracer.limits, tracer.events[0], tracer.events[1]
    (sharpness, negative), longest = _turn_to_load(tracer), tracer.largest
    normal_parity = negative % 2
    _measure(tracer)
    for _ in range(_MOST_STEPS):
        due, (rise, bend) = most_overdue(values, slopes, values)[0], rise_and_bend(tracer)
        if due < 0 and not is_at_nose(rise, bend, path.parameters[0]):
            longest, sharpness, negative = _step(tracer, longest, sharpness, negative)
            if longest < _LEAST_STEP or path.parameters[0] > _MOST_LOAD or negative_pivots(tracer) < 0:
                return
            continue
        kind, node, weakest = SADDLE_NODE, -1, weakest_node(tracer)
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
def _measure(tracer: Tracer) -> None:
    """The event functions, and their slopes along the tangent."""
    path, values, slopes, ahead = tracer.path, tracer.events[0], tracer.events[1], tracer.saved[2]
    if len(tracer.state):
        tangent, load_factor, stiffness = tracer.derivatives[0], path.parameters[0], tracer.case.stiffness
        copy_pairs(path.work.v, ahead)
        move(path.system, integer(POLAR), ahead, tangent, _PROBE)
        move_limits(tracer, load_factor + _PROBE * tangent[len(ahead), 0])
        reactive.distances(path.system, tracer.limits, tracer.state, ahead, stiffness, slopes)
        move_limits(tracer, load_factor)
        reactive.distances(path.system, tracer.limits, tracer.state, path.work.v, stiffness, values)
        for k in range(len(values)):
            slopes[k] = (slopes[k] - values[k]) / _PROBE if math.isfinite(values[k]) else 0.0


@part
def _turn_to_load(tracer: Tracer) -> tuple[float, int]:
    """Differentiate on the last factors, towards a rising load."""
    tangent, bend, normal = tracer.derivatives[0], tracer.derivatives[1], tracer.derivatives[2]
    along_load(normal)
    return differentiate(tracer.path, normal, tangent, bend)


@part
def _step(tracer: Tracer, longest: float, sharpness: float, negative: int) -> tuple[float, float, int]:
    """One accepted step. Returns the longest next one, which is 0 on failure, and what `differentiate` does."""
    path, derivatives, events, load_factor = tracer.path, tracer.derivatives, tracer.events, tracer.path.parameters[0]
    rise, bend = rise_and_bend(tracer)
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
        set_load(tracer, load_factor)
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
        rise, bend = rise_and_bend(tracer)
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
