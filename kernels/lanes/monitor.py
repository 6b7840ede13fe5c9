"""Solved lanes reduced to a row of extremes and a list of violations, so that no outage's voltages need be kept."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Array, boolean, inline, integer, kernel, part
from ..power import end_power
from ..simd import LANES, Vector, element, exceeds, like, pair, prefetch, where
from ..tables import OVERLOAD, Q_MIN, UNDERVOLTAGE
from .outage import patch_outages, set_masks
from .scenario import load_shifts
from .state import Base, Lanes, Outages, Queue
from .sweeps import AHEAD, patched_power, reset

# Columns of `Findings.summary`. Each extreme is followed by the index of its element, which is -1 if there is none.
VM_MIN, VM_MAX, LOADING, FLOW, LOSS, SLACK, PASSES, MISMATCH, COLUMNS = 0, 2, 4, 6, 8, 9, 10, 11, 12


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


class Findings(NamedTuple):
    """By place in the queue."""

    summary: Array
    v: Array  # no rows unless the voltages are wanted
    slack: Array  # by reference: the terms of the column SLACK
    listed: Array  # (place, kind, element) of each violation
    value: Array  # in the terms of `Watch`
    size: Array  # (1,): it goes on counting when the arrays are full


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
def _list_outside(findings: Findings, lanes: Lanes, among: int, kind: int, i: int, value: Vector, band: Vector) -> None:
    low, high = among & exceeds(band[0], value), among & exceeds(value, band[1])
    if low | high:
        _list(findings, lanes.place, low, kind, i, value)
        _list(findings, lanes.place, high, kind + 1, i, value)


@inline
def _largest(among: int, value: Vector, index: int, best: Vector, place: Vector) -> tuple[Vector, Vector]:
    better = among & exceeds(value, best)
    return where(better, value, best), where(better, index, place)


@part
def _note(findings: Findings, places: Array, chosen: int, column: int, square: Vector, at: Vector) -> None:
    for lane in range(LANES):
        if chosen >> lane & 1:
            found = element(at, lane) >= 0
            findings.summary[places[lane], column] = math.sqrt(abs(element(square, lane))) if found else np.nan
            findings.summary[places[lane], column + 1] = element(at, lane)


@part
def record(base: Base, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, chosen: int) -> None:
    """Summarise the chosen lanes and list their violations."""
    none = like(pair(lanes.v, 0)[0], -1.0)
    lowest, lowest_at, highest, highest_at = like(none, -np.inf), none, none, none
    for i in range(len(lanes.live)):
        e, f = pair(lanes.v, i)
        square, among = e * e + f * f, chosen & lanes.live[i] & watch.real[i]
        lowest, lowest_at = _largest(among, 0.0 - square, i, lowest, lowest_at)
        highest, highest_at = _largest(among, square, i, highest, highest_at)
        _list_outside(findings, lanes, among, integer(UNDERVOLTAGE), i, square, pair(watch.vm, i))

    ends, y = base.two_ports.ends, base.two_ports.y
    loading, loading_at, flow, flow_at, loss = none, none, none, none, like(none, 0.0)
    for branch in range(len(ends)):
        prefetch(lanes.v, min(ends[branch, 0], ends[branch, 1]) + AHEAD)
        start, end = pair(lanes.v, ends[branch, 0]), pair(lanes.v, ends[branch, 1])
        p_from, q_from = end_power(y, branch, 0, start, end)
        p_to, q_to = end_power(y, branch, 1, end, start)
        at_from, at_to = p_from * p_from + q_from * q_from, p_to * p_to + q_to * q_to
        square = where(exceeds(at_from, at_to), at_from, at_to)
        among = chosen & lanes.closed[branch] & lanes.live[ends[branch, 0]]
        loss = where(among, loss + (p_from + p_to), loss)
        flow, flow_at = _largest(among, square, branch, flow, flow_at)
        square *= watch.per_rating[branch]
        loading, loading_at = _largest(among, square, branch, loading, loading_at)
        over = among & exceeds(square, watch.loading[branch])
        if over:
            _list(findings, lanes.place, over, integer(OVERLOAD), branch, square)

    patch_outages(base, outages, lanes, chosen)
    for k, i in enumerate(watch.q_bus):
        q = patched_power(base, lanes, i)[1] + watch.demand[i].imag
        among = chosen & lanes.live[i] & ~integer(lanes.ranged[i])
        _list_outside(findings, lanes, among, integer(Q_MIN), i, q, pair(watch.q, k))
    slack, ranges = like(none, 0.0), outages.ranges
    for k, i in enumerate(watch.references):
        beyond = patched_power(base, lanes, i)[0] - base.system.injection[i].real
        slack += beyond
        for lane in range(LANES):
            if chosen >> lane & 1:
                findings.slack[lanes.place[lane], k] = element(beyond, lane)

    _note(findings, lanes.place, chosen, integer(VM_MIN), lowest, lowest_at)
    _note(findings, lanes.place, chosen, integer(VM_MAX), highest, highest_at)
    _note(findings, lanes.place, chosen, integer(LOADING), loading, loading_at)
    _note(findings, lanes.place, chosen, integer(FLOW), flow, flow_at)
    for lane in range(LANES):
        if chosen >> lane & 1:
            findings.summary[lanes.place[lane], LOSS] = element(loss, lane)
            findings.summary[lanes.place[lane], SLACK] = element(slack, lane)
            for j in range(ranges.start[lanes.outage[lane]], ranges.start[lanes.outage[lane] + 1]):
                i = ranges.limits.bus[j]
                q = patched_power(base, lanes, i)[1] + watch.demand[i].imag
                _list_outside(findings, lanes, 1 << lane, integer(Q_MIN), i, q, pair(ranges.band, j))
            for i in range(len(lanes.live) if len(findings.v) else 0):
                findings.v[lanes.place[lane], i] = complex(lanes.v[i, 0, lane], lanes.v[i, 1, lane])


@kernel
def record_solution(
    base: Base, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, queue: Queue, v: Array
) -> None:
    """`record` the queue's first place, which was solved elsewhere. The lanes must be idle."""
    lane = integer(0)
    lanes.outage[lane], lanes.place[lane] = queue.outage[queue.place[0]], queue.place[0]
    load_shifts(base, lanes, queue, 1 << lane)
    set_masks(base, outages, lanes, lane, boolean(False))
    reset(lanes, v, lanes.x[0], 1 << lane)
    record(base, outages, watch, lanes, findings, 1 << lane)
    set_masks(base, outages, lanes, lane, boolean(True))
    lanes.outage[lane] = -1
