"""A screen's answers by element, from the extremes that the lanes kept and the violations that they listed.

Each extreme has an *entry*: twice its element's place among the network's buses, its branches and the interfaces, plus
1 for a largest value. Voltages and flows are squares there, per unit.
"""

import math
from typing import NamedTuple

from .jit import Array, integer, kernel, part
from .tables import LOST_LOAD, OVERLOAD, OVERVOLTAGE, P_MAX

UNMOVED_FLOW = 1e-6  # per unit: a flow that stays so near its base value has no outage as its cause
_VOLTAGE_DROP, _INTERFACE_MIN = LOST_LOAD + 1, LOST_LOAD + 3

# The rows of `labels`, `values` and `flags`, which have a column for each violation or for each answer.
KIND, ELEMENT, PLACE, ITEM, COUNT = range(5)
VALUE, LIMIT, BASE_VALUE, FLOW = range(4)
NEW, IN_BASE_CASE = range(2)


class Watched(NamedTuple):
    """What is watched. The places here number all that can have a violation, as `Elements` does."""

    sign: Array  # by kind: 1 for an upper limit
    span: Array  # by kind: the first place of its elements, and their end
    index_of: Array  # by place: the element's index in the arrays below, or -1
    limit: Array  # by kind and index, like the next two
    base_value: Array
    element: Array
    rating_mva: Array
    base_flow_mva: Array
    is_flowgate: Array
    base_mva: float


@kernel
def keep_worst(entry: Array, value: Array, item: Array, extreme: Array, cause: Array) -> None:
    """Let each value replace its entry's extreme if it is worse, or equal and of an earlier item. NaN is no extreme."""
    for k, at in enumerate(entry):
        gain = value[k] - extreme[at] if at & 1 else extreme[at] - value[k]
        if math.isnan(extreme[at]) or gain > 0.0 or (gain == 0.0 and item[k] < cause[at]):
            extreme[at], cause[at] = value[k], item[k]


@part
def _from_extremes(watched: Watched, kind: int, index: int, found: float, item: int, values: Array, row: int) -> int:
    """Write the values of a watched element. Returns their cause, which is -1 for the base case."""
    limit, base, flow = watched.limit[kind, index], watched.base_value[kind, index], math.nan
    if kind == OVERLOAD:
        flow = watched.base_flow_mva[index] if item < 0 else math.sqrt(found) * watched.base_mva
        value = 100 * flow / watched.rating_mva[index]
        limit = limit if math.isfinite(watched.rating_mva[index]) else math.nan
    elif kind <= OVERVOLTAGE:
        value = math.sqrt(found)
    elif kind < _INTERFACE_MIN:
        value = abs(math.sqrt(found) - watched.base_value[OVERVOLTAGE, index])
    elif watched.is_flowgate[index]:  # which has only its outage's value
        value = base = found
    else:
        value, item = found, item if watched.sign[kind] * (found - base) > UNMOVED_FLOW * watched.base_mva else -1
    values[VALUE, row], values[LIMIT, row] = base if item < 0 else value, limit if math.isfinite(limit) else math.nan
    values[BASE_VALUE, row], values[FLOW, row] = watched.base_value[kind, index], flow
    return item


@kernel
def answers(
    watched: Watched,
    extreme: Array,
    cause: Array,
    listed: tuple[Array, Array, Array],
    last: Array,
    earlier: Array,
    out: tuple[Array, Array, Array],
) -> int:
    """Write an answer for each kind and element that is watched or violated, in that order, and count them.

    `listed` has the labels, the values and the one flag NEW of the violations. `last` goes by kind and row and starts
    at 0, and `earlier` has room for each violation: together they chain those of one limit, counted from 1.
    """
    (of_listed, listed_values, is_new), (labels, values, flags), span = listed, out, watched.span
    for k in range(len(earlier)):
        kind = of_listed[KIND, k]
        own = of_listed[PLACE, k] - span[kind, 0]
        earlier[k], last[kind, own] = last[kind, own], k + 1
    row, units = integer(0), span[P_MAX, 1] - span[P_MAX, 0]
    for kind, sign in enumerate(watched.sign):
        has_extremes = kind <= OVERVOLTAGE or LOST_LOAD < kind < len(watched.limit)
        for place in range(span[kind, 0], span[kind, 1]):
            index, k = watched.index_of[place], last[kind, place - span[kind, 0]] - 1
            is_watched = has_extremes and index >= 0
            is_watched = is_watched and (kind >= _INTERFACE_MIN or not math.isnan(watched.limit[kind, index]))
            if not is_watched and k < 0:
                continue
            count, new, in_base_case, worst, most = 0, False, False, k, -math.inf
            while k >= 0:  # from the last to the first
                count += of_listed[ITEM, k] >= 0
                new, in_base_case = new or is_new[k], in_base_case or of_listed[ITEM, k] < 0
                excess = sign * (listed_values[VALUE, k] - listed_values[LIMIT, k])
                if excess >= most:
                    worst, most = k, excess
                k = earlier[k] - 1
            labels[KIND, row], labels[PLACE, row], labels[COUNT, row] = kind, place, count
            flags[NEW, row], flags[IN_BASE_CASE, row] = new, in_base_case
            if is_watched:
                is_largest = sign > 0 and kind != _VOLTAGE_DROP
                entry = 2 * (place - units * (kind >= _INTERFACE_MIN)) + is_largest
                labels[ITEM, row] = _from_extremes(watched, kind, index, extreme[entry], cause[entry], values, row)
                labels[ELEMENT, row] = watched.element[kind, index]
            else:
                labels[ELEMENT, row], labels[ITEM, row] = of_listed[ELEMENT, worst], of_listed[ITEM, worst]
                for column in range(FLOW):
                    values[column, row] = listed_values[column, worst]
                values[FLOW, row] = math.nan
            row += 1
    return row
