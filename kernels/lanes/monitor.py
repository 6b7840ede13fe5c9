"""Solved lanes reduced to a row of extremes and a list of violations, so that no outage's voltages need be kept."""

import math
from typing import NamedTuple

import numpy as np

from ..admittance import TwoPorts
from ..jit import Array, boolean, inline, integer, kernel, part, unsigned
from ..power import end_power
from ..simd import LANES, Vector, element, exceeds, like, pair, prefetch, where
from ..tables import OVERLOAD, Q_MIN, UNDERVOLTAGE
from .mismatch import AHEAD, patched_power
from .outage import patch_outages, set_masks
from .scenario import load_shifts
from .state import Base, Lanes, Outages, Queue
from .step import reset

# Columns of `Findings.summary`. Each extreme is followed by the index of its element, which is -1 if there is none.
VM_MIN, VM_MAX, LOADING, FLOW, LOSS, SLACK, PASSES, MISMATCH, COLUMNS = 0, 2, 4, 6, 8, 9, 10, 11, 12

# Columns of `Watch.bounds`.
_PER_TAP, _CONDUCTANCE, _IMPEDANCE, _CHARGING, _RATING, _LISTED = range(6)
_ROOM, _TINY = 1.00001, 1e-100  # the bound's allowance for rounding, and a flow that is none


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
    bounds: Array  # see `flow_bounds`
    by_current: Array = np.empty(0, np.bool_)  # whether each rating is a current; no rows if none is


class Findings(NamedTuple):
    """By place in the queue."""

    summary: Array
    v: Array  # no rows unless the voltages are wanted
    slack: Array  # by reference: the terms of the column SLACK
    listed: Array  # (place, kind, element) of each violation
    value: Array  # in the terms of `Watch`
    size: Array  # (1,): it goes on counting when the arrays are full


def flow_bounds(y: Array, tap: Array, rating: Array, listed: Array) -> Array:
    """What the drop d = V_from/tap - V_to tells of each branch: its loss g·|d|², and a bound on its flow.

    At either end |S| <= (|d|/impedance + charging·|V|)·|V|. A branch whose loss has other terms, such as a phase
    shifter, gets an impedance of 0, so that its exact flow is always found. `listed` is a share of the `rating`.
    """
    series = -y[:, 1] * tap
    at_from, at_to = y[:, 0] + y[:, 1] / tap, y[:, 3] - series
    size = np.abs(series) * np.maximum(1.0, 1.0 / np.abs(tap))
    is_plain = (y[:, 1] == y[:, 2]) & (size > 0) & (np.abs(at_from.real) + np.abs(at_to.real) <= 1e-15 * size)
    impedance = np.divide(1.0, size, out=np.zeros(len(y)), where=is_plain)
    columns = 1.0 / tap, series.real * is_plain, impedance, np.maximum(np.abs(at_from), np.abs(at_to))
    return np.column_stack([*columns, np.fmin(rating, np.inf), np.fmin(rating * listed, np.inf)])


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
def _voltages(watch: Watch, lanes: Lanes, findings: Findings, chosen: int) -> tuple[Vector, Vector, float]:
    """List the violations of |V|.

    Returns the largest -|V|² and |V|² of real buses, each with its bus; each lane's least |V|² with the star points;
    and the largest |V| of all.
    """
    none = like(pair(lanes.v, 0)[0], -1.0)
    lowest, lowest_at, highest, highest_at, of_all = like(none, -np.inf), none, none, none, none
    low, high = np.inf, -1.0  # between these, a bus is no lane's extreme
    least_of_all = like(none, np.inf)
    for i in range(unsigned(len(lanes.live))):
        (e, f), (least, most) = pair(lanes.v, i), pair(watch.vm, i)
        square, among = e * e + f * f, chosen & lanes.live[i]
        if among & (exceeds(least if least > low else low, square) | exceeds(square, most if most < high else high)):
            of_all = where(among & exceeds(square, of_all), square, of_all)
            least_of_all = where(among & exceeds(least_of_all, square), square, least_of_all)
            among &= watch.real[i]
            lowest, lowest_at = _largest(among, 0.0 - square, integer(i), lowest, lowest_at)
            highest, highest_at = _largest(among, square, integer(i), highest, highest_at)
            _list_outside(findings, lanes.place, among, integer(UNDERVOLTAGE), integer(i), square, (least, most))
            low, high = -_least(chosen, lowest), _least(chosen, highest)
    return (lowest, lowest_at, highest, highest_at), least_of_all, math.sqrt(abs(_least(chosen, 0.0 - of_all)))


@part
def _branches(two_ports: TwoPorts, watch: Watch, lanes: Lanes, findings: Findings, chosen: int, vm: float) -> None:
    """Note the losses and the extremes of the flows, and list the overloads. No voltage is above `vm`.

    Only a branch that could be listed, or be some lane's extreme, gets its exact flow.
    """
    ends, bounds, none = two_ports.ends, watch.bounds, like(pair(lanes.v, 0)[0], -1.0)
    loading, loading_at, flow, flow_at, loss = none, none, none, none, like(none, 0.0)
    per_vm, square_vm = 1.0 / (vm * _ROOM), vm * vm * _ROOM
    least_flow = least_loading = _TINY  # below these, a branch is no lane's extreme
    for branch in range(unsigned(len(ends))):
        i, j = ends[branch, 0], ends[branch, 1]
        prefetch(lanes.v, min(i, j) + AHEAD)
        start, end, among = pair(lanes.v, i), pair(lanes.v, j), chosen & lanes.closed[branch] & lanes.live[i]
        de, df = start[0] * bounds[branch, _PER_TAP] - end[0], start[1] * bounds[branch, _PER_TAP] - end[1]
        drop = de * de + df * df
        if among != chosen:
            drop = where(among, drop, 0.0)
        loss += bounds[branch, _CONDUCTANCE] * drop
        matters = min(min(least_flow, bounds[branch, _LISTED]), bounds[branch, _RATING] * least_loading)
        most = (matters - bounds[branch, _CHARGING] * square_vm) * per_vm * bounds[branch, _IMPEDANCE]
        if most > _TINY and not among & exceeds(drop, most * most):
            continue
        p_from, q_from = end_power(two_ports.y, branch, 0, start, end)
        p_to, q_to = end_power(two_ports.y, branch, 1, end, start)
        at_from, at_to = p_from * p_from + q_from * q_from, p_to * p_to + q_to * q_to
        square = where(exceeds(at_from, at_to), at_from, at_to)
        if bounds[branch, _IMPEDANCE] == 0.0:
            loss = where(among, loss + (p_from + p_to), loss)
        if among & exceeds(square, flow):
            flow, flow_at = _largest(among, square, integer(branch), flow, flow_at)
            least_flow = math.sqrt(max(_least(chosen, flow), _TINY * _TINY))
        if len(watch.by_current) and watch.by_current[branch]:
            at_from, at_to = (
                at_from / (start[0] * start[0] + start[1] * start[1]),
                at_to / (end[0] * end[0] + end[1] * end[1]),
            )
            square = where(exceeds(at_from, at_to), at_from, at_to)
        square *= watch.per_rating[branch]
        if among & exceeds(square, loading):
            loading, loading_at = _largest(among, square, integer(branch), loading, loading_at)
            least_loading = math.sqrt(max(_least(chosen, loading), _TINY * _TINY))
        if among & exceeds(square, watch.loading[branch]):
            over = among & exceeds(square, watch.loading[branch])
            _list(findings, lanes.place, over, integer(OVERLOAD), integer(branch), square)
    _note(findings, lanes.place, chosen, integer(LOADING), loading, loading_at)
    _note(findings, lanes.place, chosen, integer(FLOW), flow, flow_at)
    for lane in range(LANES):
        if chosen >> lane & 1:
            findings.summary[lanes.place[lane], LOSS] = element(loss, lane)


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
        extremes, least, vm = _voltages(watch, lanes, findings, chosen)
        doubtful = chosen & exceeds(least_vm * least_vm, least)
        if not doubtful:
            break
        chosen, findings.size[0] = chosen ^ doubtful, size
    _note(findings, places, chosen, integer(VM_MIN), extremes[0], extremes[1])
    _note(findings, places, chosen, integer(VM_MAX), extremes[2], extremes[3])
    _branches(
        base.two_ports, watch, lanes, findings, chosen, max(vm, 1.0)
    )  # from 1 up, the bound holds for currents too

    patch_outages(base, outages, lanes, lanes.v, chosen)
    for k, i in enumerate(watch.q_bus):
        q, among = _output(base, lanes, i)[1] + watch.demand[i].imag, chosen & lanes.live[i] & ~integer(lanes.ranged[i])
        _list_outside(findings, places, among, integer(Q_MIN), i, q, pair(watch.q, k))
    for lane in range(LANES):
        if chosen >> lane & 1:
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
