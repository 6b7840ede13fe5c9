"""Solved lanes reduced to a row of extremes and a list of violations, so that no outage's voltages need be kept."""

import math
from typing import NamedTuple

import numpy as np

from ..admittance import TwoPorts
from ..jit import Array, boolean, inline, integer, kernel, part, unsigned
from ..power import end_power
from ..simd import LANES, Vector, element, exceeds, keep_rolled, like, pair, prefetch, set_pair, where
from ..tables import OVERLOAD, Q_MIN, UNDERVOLTAGE
from .extremes import Extremes, raise_to
from .mismatch import AHEAD, NEXT, patched_power
from .outage import patch_outages, set_masks
from .scenario import load_shifts
from .state import Base, Lanes, Outages, Queue
from .step import reset
from .vectors import larger_of, lowest_bit, outside

# Columns of `Findings.summary`. Each extreme is followed by the index of its element, which is -1 if there is none.
# TWIN is the squared flow of each twin of the open branch. The MW of interfaces come after all these COLUMNS.
VM_MIN, VM_MAX, LOADING, FLOW, LOSS, SLACK, PASSES, MISMATCH, TWIN, COLUMNS = 0, 2, 4, 6, 8, 9, 10, 11, 12, 13

# Columns of `Watch.bounds`.
_PER_TAP, _CONDUCTANCE, _IMPEDANCE, _CHARGING, _RATING, _LISTED = range(6)
_ROOM, _TINY = 1 + 1e-9, 1e-100  # an allowance for rounding in comparisons, and a flow that is none

# Rows of `Lanes.best`. Each keeps a largest square, so a lowest voltage has a minus sign. Only the last two of the
# voltages' rows count the star points.
_LOADING, _FLOW, _LOWEST, _HIGHEST, _LOWEST_OF_ALL, _HIGHEST_OF_ALL = range(6)
_SIEVE = 32  # branches that are sifted at a time


class Watch(NamedTuple):
    """The values past which something is listed, per unit. NaN or infinity lists nothing."""

    per_rating: Array  # 1/rating², NaN without a rating
    loading: Array  # (|S|/rating)²
    vm: Array  # (n, 2): the least and the largest |V|²
    real: Array  # for each bus all lanes, but none for a star point, which is never an extreme
    q_bus: Array
    q: Array  # (len(q_bus), 2): the least and the largest output of the bus's units
    demand: Array  # what a bus's units give beyond its net injection
    references: Array  # what they give beyond their schedule adds up to SLACK
    bounds: Array  # see `watching.watch_branches`
    by_current: Array = np.empty(0, np.bool_)  # whether each rating is a current; no rows if none is
    # The ends of branches whose MW add up to interfaces, as (column, branch, side). Those before meter_start[0] serve
    # every outage, and the rest are in CSR form by outage.
    meters: Array = np.empty((0, 3), np.int64)
    meter_start: Array = np.empty(0, np.int64)
    # For a branch that has twins, the second of their group; and for an outage that opens the first in place of any,
    # the first such outage. Both are -1 otherwise, and have no rows if no twins are sought.
    twin: Array = np.empty(0, np.int64)
    stands_for: Array = np.empty(0, np.int64)


class Findings(NamedTuple):
    """By place in the queue."""

    summary: Array
    v: Array  # no rows unless the voltages are wanted
    slack: Array  # by reference: the terms of the column SLACK
    listed: Array  # (place, kind, element) of each violation
    value: Array  # in the terms of `Watch`
    size: Array  # (1,): it goes on counting when the arrays are full
    extremes: Extremes


@part
def _least(chosen: int, value: Vector) -> float:
    least = np.inf
    for lane in range(LANES):
        if chosen >> lane & 1:
            least = min(least, element(value, lane))
    return least


@part
def _list(findings: Findings, places: Array, chosen: int, kind: int, index: int, value: Vector) -> None:
    for lane in range(LANES):
        if chosen >> lane & 1:
            row = findings.size[0]
            findings.size[0] = row + 1
            if row < len(findings.value):
                findings.listed[row, 0], findings.listed[row, 1], findings.listed[row, 2] = places[lane], kind, index
                findings.value[row] = element(value, lane)


@inline
def _list_outside(
    findings: Findings, places: Array, among: int, kind: int, i: int, value: Vector, band: Vector
) -> None:
    low, high = among & exceeds(band[0], value), among & exceeds(value, band[1])
    if low | high:
        _list(findings, places, low, kind, i, value)
        _list(findings, places, high, kind + 1, i, value)


@inline
def _forget(lanes: Lanes, first: int, end: int) -> None:
    model = pair(lanes.best, 0)[0]
    for row in range(first, end):
        set_pair(lanes.best, row, like(model, -np.inf), like(model, -1.0))


@part
def _keep_largest(lanes: Lanes, row: int, chosen: int, among: int, value: Vector, index: int) -> float:
    """Offer the values of some lanes to a row of `best`. Returns the least of that row in the chosen lanes."""
    best, at = pair(lanes.best, row)
    better = among & exceeds(value, best)
    best = where(better, value, best)
    set_pair(lanes.best, row, best, where(better, index, at))
    return _least(chosen, best)


@part
def _note(findings: Findings, lanes: Lanes, chosen: int, column: int, row: int) -> None:
    for lane in range(LANES):
        if chosen >> lane & 1:
            square, at = lanes.best[row, 0, lane], lanes.best[row, 1, lane]
            findings.summary[lanes.place[lane], column] = math.sqrt(abs(square)) if at >= 0 else np.nan
            findings.summary[lanes.place[lane], column + 1] = at


@part
def _voltages(watch: Watch, lanes: Lanes, findings: Findings, chosen: int) -> None:
    """Find each lane's extremes of |V|, list its violations, and leave the buses that reach their own `pending`."""
    low, high = np.inf, -1.0  # between these, a bus is no lane's extreme
    known, pending, waiting = findings.extremes.value, findings.extremes.pending, 0
    _forget(lanes, _LOWEST, _HIGHEST_OF_ALL + 1)
    for i in range(unsigned(len(lanes.live))):
        prefetch(lanes.v, integer(i) + NEXT)
        (e, f), (least, most) = pair(lanes.v, i), pair(watch.vm, i)
        square, among = e * e + f * f, chosen & lanes.live[i]
        below, above = least if least > low else low, most if most < high else high
        if len(known):
            under, over = known[i, 0] * _ROOM, known[i, 1] * (1 / _ROOM)
            if not among & outside(square, max(below, under), min(above, over)):
                continue
            pending[waiting + 1] = i
            waiting += (among & outside(square, under, over)) != 0
        if among & outside(square, below, above):
            bus, real = integer(i), among & watch.real[i]
            if real != among or real & exceeds(square, pair(lanes.best, _HIGHEST)[0]):
                high = _keep_largest(lanes, integer(_HIGHEST), chosen, real, square, bus)
                _keep_largest(lanes, integer(_HIGHEST_OF_ALL), chosen, among, square, bus)
            if real != among or real & exceeds(0.0 - square, pair(lanes.best, _LOWEST)[0]):
                low = -_keep_largest(lanes, integer(_LOWEST), chosen, real, 0.0 - square, bus)
                _keep_largest(lanes, integer(_LOWEST_OF_ALL), chosen, among, 0.0 - square, bus)
            _list_outside(findings, lanes.place, real, integer(UNDERVOLTAGE), bus, square, (least, most))
    if len(known):
        pending[0] = waiting


@part
def _voltage_extremes(watch: Watch, lanes: Lanes, extremes: Extremes, chosen: int) -> None:
    for lane in range(LANES):
        outage = lanes.outage[lane]
        stands_in = outage >= 0 and len(watch.stands_for) > 0 and watch.stands_for[outage] >= 0
        extremes.of_lane[lane] = watch.stands_for[outage] if stands_in else outage
    for k in range(extremes.pending[0]):
        i = integer(extremes.pending[k + 1])
        (e, f), among = pair(lanes.v, i), chosen & lanes.live[i]
        square = e * e + f * f
        if among & exceeds(extremes.value[i, 0] * _ROOM, square):
            raise_to(extremes, i, integer(0), among, square)
        if among & exceeds(square * _ROOM, extremes.value[i, 1]):
            raise_to(extremes, i, integer(1), among, square)


@part
def _without_twins(outages: Outages, watch: Watch, lanes: Lanes, among: int, branch: int) -> int:
    """Leave out the lanes in which a twin of the branch stands in for others, which may be the branch itself."""
    for lane in range(LANES):
        if among >> lane & 1 and watch.stands_for[lanes.outage[lane]] >= 0:
            opened = outages.branch[outages.branch_start[lanes.outage[lane]]]
            among ^= (watch.twin[opened] == watch.twin[branch]) << lane
    return among


@inline
def _flow_that_matters(watch: Watch, known: Array, row: int, branch: int, least: tuple[float, float]) -> float:
    """Below this flow a branch is neither listed, nor some lane's extreme, nor at its own, which is in that `row`."""
    matters = min(min(least[_FLOW], watch.bounds[branch, _LISTED]), watch.bounds[branch, _RATING] * least[_LOADING])
    return min(matters, known[row, 0]) if len(known) else matters


@part
def _branches(
    two_ports: TwoPorts, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, chosen: int
) -> None:
    """Note the losses and the extremes of the flows, and list the overloads.

    A short loop without jumps sifts the branches by the bound on their flows, and only those that are left get their
    exact flows. Where extremes are kept, those of a branch's buses bound its voltages closely.
    """
    known, nodes, least_square_vm = findings.extremes.value, unsigned(len(lanes.live)), min(len(watch.by_current), 1.0)
    square_vm = max(-_least(chosen, 0.0 - pair(lanes.best, _HIGHEST_OF_ALL)[0]), least_square_vm)
    ends, bounds, loss = two_ports.ends, watch.bounds, like(pair(lanes.v, 0)[0], 0.0)
    least = _TINY, _TINY  # the loading and the flow below which a branch is no lane's extreme
    _forget(lanes, _LOADING, _FLOW + 1)
    for first in range(0, len(ends), _SIEVE):
        left = integer(0)
        for k in range(min(_SIEVE, len(ends) - first)):
            branch = unsigned(first + k)
            i, j = ends[branch, 0], ends[branch, 1]
            prefetch(lanes.v, min(i, j) + AHEAD)
            start, end, among = pair(lanes.v, i), pair(lanes.v, j), chosen & lanes.closed[branch] & lanes.live[i]
            de, df = start[0] * bounds[branch, _PER_TAP] - end[0], start[1] * bounds[branch, _PER_TAP] - end[1]
            drop = de * de + df * df
            if among != chosen:
                keep_rolled()  # here it keeps this rare case a jump, which LLVM would make a blend for every branch
                drop = where(among, drop, 0.0)
            loss += bounds[branch, _CONDUCTANCE] * drop
            at_start = at_end = square_vm
            if len(known):
                at_start, at_end = max(known[i, 1], least_square_vm), max(known[j, 1], least_square_vm)
            larger = max(at_start * bounds[branch, _PER_TAP] * bounds[branch, _PER_TAP], at_end) * _ROOM
            matters = _flow_that_matters(watch, known, nodes + branch, branch, least)
            most = (matters - bounds[branch, _CHARGING] * larger) * bounds[branch, _IMPEDANCE]
            left |= ((not most > _TINY) | ((among & exceeds(drop, most * most / larger)) != 0)) << k
        while left:
            branch = unsigned(first + lowest_bit(left))
            left &= left - 1
            i, j = ends[branch, 0], ends[branch, 1]
            start, end, among = pair(lanes.v, i), pair(lanes.v, j), chosen & lanes.closed[branch] & lanes.live[i]
            p_from, q_from = end_power(two_ports.y, branch, 0, start, end)
            p_to, q_to = end_power(two_ports.y, branch, 1, end, start)
            at_from, at_to = p_from * p_from + q_from * q_from, p_to * p_to + q_to * q_to
            if bounds[branch, _IMPEDANCE] == 0.0:
                loss = where(among, loss + (p_from + p_to), loss)
            square = rated = larger_of(at_from, at_to)
            matters = _flow_that_matters(watch, known, nodes + branch, branch, least)
            if len(watch.by_current) and watch.by_current[branch]:
                at_from /= start[0] * start[0] + start[1] * start[1]
                rated = larger_of(at_from, at_to / (end[0] * end[0] + end[1] * end[1]))
            elif matters > _TINY and not among & exceeds(square, matters * matters * (1 / _ROOM)):
                continue
            least = _weigh(outages, watch, lanes, findings, (chosen, among), integer(branch), (square, rated), least)
    _note(findings, lanes, chosen, integer(LOADING), integer(_LOADING))
    _note(findings, lanes, chosen, integer(FLOW), integer(_FLOW))
    for lane in range(LANES):
        if chosen >> lane & 1:
            findings.summary[lanes.place[lane], LOSS] = element(loss, lane)


@inline
def _weigh(
    outages: Outages,
    watch: Watch,
    lanes: Lanes,
    findings: Findings,
    sets: tuple[int, int],
    branch: int,
    squares: tuple[Vector, Vector],
    least: tuple[float, float],
) -> tuple[float, float]:
    """Set a branch's flow, and what its rating limits, beside the extremes and the rating. Returns the new `least`."""
    (chosen, among), (square, rated), (least_loading, least_flow) = sets, squares, least
    known, row = findings.extremes.value, len(lanes.live) + branch
    if among & exceeds(square, pair(lanes.best, _FLOW)[0]):
        least_flow = math.sqrt(max(_keep_largest(lanes, integer(_FLOW), chosen, among, square, branch), _TINY**2))
    if len(known):
        reach = among & exceeds(rated, known[row, 1] * (1 / _ROOM))
        if reach and len(watch.twin) and watch.twin[branch] >= 0:
            reach = _without_twins(outages, watch, lanes, reach, branch)
        if reach:
            raise_to(findings.extremes, row, integer(1), reach, rated)
            known[row, 0] = math.sqrt(known[row, 1])
    square = rated * watch.per_rating[branch]
    if among & exceeds(square, pair(lanes.best, _LOADING)[0]):
        least_loading = math.sqrt(max(_keep_largest(lanes, integer(_LOADING), chosen, among, square, branch), _TINY**2))
    over = among & exceeds(square, watch.loading[branch])
    if over:
        _list(findings, lanes.place, over, integer(OVERLOAD), branch, square)
    return least_loading, least_flow


@inline
def _end_flow(two_ports: TwoPorts, lanes: Lanes, lane: int, branch: int, side: int) -> tuple[float, float, float]:
    """In one lane: the P and Q into one end of a branch, and |V|² there."""
    v, i, j = lanes.v, two_ports.ends[branch, side], two_ports.ends[branch, 1 - side]
    e, f = v[i, 0, lane], v[i, 1, lane]
    p, q = end_power(two_ports.y, branch, side, (e, f), (v[j, 0, lane], v[j, 1, lane]))
    return p, q, e * e + f * f


@inline
def meters_of(watch: Watch, outage: int, part: int) -> tuple[int, int]:
    """The range of the meters that serve every outage, for part 0, or of those of one outage."""
    start = watch.meter_start
    return (start[outage], start[outage + 1]) if part else (integer(0), start[0])


@part
def _single_flows(
    two_ports: TwoPorts, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, lane: int
) -> None:
    """Note one lane's interfaces, and the flow of its open branch's twins."""
    outage, summary = lanes.outage[lane], findings.summary[lanes.place[lane]]
    if len(watch.meters) and len(summary) > COLUMNS:
        for column in range(COLUMNS, len(summary)):
            summary[column] = 0.0
        for own in range(2):
            first, end = meters_of(watch, outage, own)
            for k in range(first, end):
                branch = watch.meters[k, 1]
                if (lanes.closed[branch] & lanes.live[two_ports.ends[branch, 0]]) >> lane & 1:
                    summary[watch.meters[k, 0]] += _end_flow(two_ports, lanes, lane, branch, watch.meters[k, 2])[0]
    if len(watch.stands_for) and watch.stands_for[outage] >= 0:
        branch, summary[TWIN] = watch.twin[outages.branch[outages.branch_start[outage]]], 0.0
        for side in range(2):
            p, q, square_vm = _end_flow(two_ports, lanes, lane, branch, side)
            by_current = len(watch.by_current) > 0 and watch.by_current[branch]
            summary[TWIN] = max(summary[TWIN], (p * p + q * q) / (square_vm if by_current else 1.0))


@part
def _output(base: Base, lanes: Lanes, i: int) -> tuple[Vector, Vector]:
    return patched_power(base, lanes, lanes.v, unsigned(i))


@part
def record(
    base: Base, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, chosen: int, least_vm: float
) -> None:
    """Summarise the chosen lanes and list their violations, but for those with a voltage below `least_vm`."""
    size, places, ranges = findings.size[0], lanes.place, outages.ranges
    while True:
        _voltages(watch, lanes, findings, chosen)
        doubtful = chosen & exceeds(pair(lanes.best, _LOWEST_OF_ALL)[0], -least_vm * least_vm)
        if not doubtful:
            break
        chosen, findings.size[0] = chosen ^ doubtful, size
    _note(findings, lanes, chosen, integer(VM_MIN), integer(_LOWEST))
    _note(findings, lanes, chosen, integer(VM_MAX), integer(_HIGHEST))

    patch_outages(base, outages, lanes, lanes.v, chosen)
    for k, i in enumerate(watch.q_bus):
        q, among = _output(base, lanes, i)[1] + watch.demand[i].imag, chosen & lanes.live[i] & ~integer(lanes.ranged[i])
        _list_outside(findings, places, among, integer(Q_MIN), i, q, pair(watch.q, k))
    if len(findings.extremes.value):
        _voltage_extremes(watch, lanes, findings.extremes, chosen)
    _branches(base.two_ports, outages, watch, lanes, findings, chosen)
    for lane in range(LANES):
        if chosen >> lane & 1:
            _single_flows(base.two_ports, outages, watch, lanes, findings, lane)
            place, slack = places[lane], 0.0
            for k, i in enumerate(watch.references):
                findings.slack[place, k] = element(_output(base, lanes, i)[0], lane) - base.system.injection[i].real
                slack += findings.slack[place, k]
            findings.summary[place, SLACK] = slack
            for j in range(ranges.start[lanes.outage[lane]], ranges.start[lanes.outage[lane] + 1]):
                i = ranges.limits.bus[j]
                q = _output(base, lanes, i)[1] + watch.demand[i].imag
                _list_outside(findings, places, 1 << lane, integer(Q_MIN), i, q, pair(ranges.band, j))
            for i in range(len(lanes.live) if len(findings.v) else 0):
                findings.v[place, i] = complex(lanes.v[i, 0, lane], lanes.v[i, 1, lane])


@kernel
def record_solution(
    base: Base, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, queue: Queue, v: Array
) -> None:
    """`record` the queue's first place, which was solved elsewhere. The lanes must be idle."""
    lane = integer(0)
    lanes.outage[lane], lanes.place[lane] = queue.outage[queue.place[0]], queue.place[0]
    load_shifts(base, lanes, queue, 1 << lane)
    set_masks(base, outages, lanes, lane, boolean(False))
    reset(lanes, v, 1 << lane)
    record(base, outages, watch, lanes, findings, 1 << lane, 0.0)
    set_masks(base, outages, lanes, lane, boolean(True))
    lanes.outage[lane] = -1
