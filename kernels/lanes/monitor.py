"""Solved lanes reduced to a row of extremes and a list of violations, so that no outage's voltages need be kept."""

import math
from typing import NamedTuple

import numpy as np

from ..jit import Array, boolean, inline, integer, kernel, part
from ..power import end_power
from ..simd import LANES, Vector, element, exceeds, like, pair, prefetch, where
from .outage import patch_open_branches, set_masks
from .state import Base, Lanes, Outages
from .sweeps import AHEAD, patched_power, reset

# Columns of `Findings.summary`. Each extreme is followed by the index of its element, which is -1 if there is none.
VM_MIN, VM_MAX, LOADING, FLOW, LOSS, PASSES, MISMATCH, COLUMNS = 0, 2, 4, 6, 8, 9, 10, 11
OVERLOAD, UNDERVOLTAGE, OVERVOLTAGE, Q_MIN, Q_MAX = range(5)


class Watch(NamedTuple):
    """The values past which something is listed, per unit. NaN or infinity lists nothing."""

    per_rating: Array  # 1/rating², NaN without a rating
    loading: Array  # (|S|/rating)²
    vm: Array  # (n, 2): the least and the largest |V|²
    q_bus: Array
    q: Array  # (len(q_bus), 2): the least and the largest net injection


class Findings(NamedTuple):
    summary: Array  # a row for each outage; threads write to different rows
    listed: Array  # (outage, kind, element) of each violation
    value: Array  # in the terms of `Watch`
    size: Array  # (1,): it goes on counting when the arrays are full


@part
def _list(findings: Findings, outage: Array, chosen: int, kind: int, index: int, value: Vector) -> None:
    for lane in range(LANES):
        if chosen >> lane & 1:
            row = findings.size[0]
            findings.size[0] = row + 1
            if row < len(findings.value):
                findings.listed[row, 0], findings.listed[row, 1], findings.listed[row, 2] = outage[lane], kind, index
                findings.value[row] = element(value, lane)


@inline
def _list_outside(findings: Findings, lanes: Lanes, among: int, kind: int, i: int, value: Vector, band: Vector) -> None:
    low, high = among & exceeds(band[0], value), among & exceeds(value, band[1])
    if low | high:
        _list(findings, lanes.outage, low, kind, i, value)
        _list(findings, lanes.outage, high, kind + 1, i, value)


@inline
def _largest(among: int, value: Vector, index: int, best: Vector, place: Vector) -> tuple[Vector, Vector]:
    better = among & exceeds(value, best)
    return where(better, value, best), where(better, index, place)


@part
def _note(findings: Findings, outage: Array, chosen: int, column: int, square: Vector, place: Vector) -> None:
    for lane in range(LANES):
        if chosen >> lane & 1:
            found = element(place, lane) >= 0
            findings.summary[outage[lane], column] = math.sqrt(abs(element(square, lane))) if found else np.nan
            findings.summary[outage[lane], column + 1] = element(place, lane)


@kernel
def record(base: Base, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, chosen: int) -> None:
    """Summarise the chosen lanes and list their violations."""
    none = like(pair(lanes.v, 0)[0], -1.0)
    lowest, lowest_at, highest, highest_at = like(none, -np.inf), none, none, none
    for i in range(len(lanes.live)):
        e, f = pair(lanes.v, i)
        square, among = e * e + f * f, chosen & lanes.live[i]
        lowest, lowest_at = _largest(among, 0.0 - square, i, lowest, lowest_at)
        highest, highest_at = _largest(among, square, i, highest, highest_at)
        _list_outside(findings, lanes, among, integer(UNDERVOLTAGE), i, square, pair(watch.vm, i))

    ends, y = base.links.ends, base.links.y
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
            _list(findings, lanes.outage, over, integer(OVERLOAD), branch, square)

    patch_open_branches(base, outages, lanes, chosen)
    for k, i in enumerate(watch.q_bus):
        q = patched_power(base, lanes, i)[1]
        _list_outside(findings, lanes, chosen & lanes.live[i], integer(Q_MIN), i, q, pair(watch.q, k))

    _note(findings, lanes.outage, chosen, integer(VM_MIN), lowest, lowest_at)
    _note(findings, lanes.outage, chosen, integer(VM_MAX), highest, highest_at)
    _note(findings, lanes.outage, chosen, integer(LOADING), loading, loading_at)
    _note(findings, lanes.outage, chosen, integer(FLOW), flow, flow_at)
    for lane in range(LANES):
        if chosen >> lane & 1:
            findings.summary[lanes.outage[lane], LOSS] = element(loss, lane)


@kernel
def record_solution(
    base: Base, outages: Outages, watch: Watch, lanes: Lanes, findings: Findings, outage: int, v: Array
) -> None:
    """`record` an outage that was solved elsewhere. The lanes must be idle."""
    lane = integer(0)
    lanes.outage[lane] = outage
    set_masks(base, outages, lanes, lane, boolean(False))
    reset(lanes, v, lanes.x[0], 1 << lane)
    record(base, outages, watch, lanes, findings, 1 << lane)
    set_masks(base, outages, lanes, lane, boolean(True))
    lanes.outage[lane] = -1
