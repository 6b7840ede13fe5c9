"""The linear program for an outage's moves at its present state.

It has a row for each of the few limits that are or were broken, from its adjoint, and a column for each move that
matters to them.
"""

import math
from typing import NamedTuple

from ..jit import Array, inline, integer, part
from . import simplex
from .limits import by_moves, charge, find_adjoint, is_voltage, marginal, move_range
from .simplex import Program
from .starts import Saved
from .tables import FAR, MOST_ROWS, OF_IMBALANCE, OF_POWER, OF_VOLTAGE, VM_MAX, VM_MIN, Dispatch, Own, Plant, Rules

_LEAST_EFFECT = 0.01  # of the best imbalance's on some row, for another imbalance to get a column
_IDLE = 1e-4  # of the first price, for a move that is free: among equal states, that with the least moves wins
_STICKY = 2e-3  # of the dearest broken block, for changing such a move: a faint gain is not worth the error


class Scratch(NamedTuple):
    """One thread's storage for the search."""

    lp: Program
    move_of: Array  # each column's move
    radius: Array
    last_step: Array
    effect: Array  # the largest relative effect of each move on any row
    listed: Array  # whether each limit has a row
    one: Array  # holds a 1
    last: Saved
    best: Saved


@inline
def _is_peak(plant: Plant, own: Own, excess: Array, limit: int) -> bool:
    """Whether no neighbour's voltage is further out. Curing such a node mostly cures those around it."""
    first, ybus = plant.first[VM_MAX if limit >= plant.first[VM_MAX] else VM_MIN], own.system.ybus
    for p in range(ybus.start[limit - first] + 1, ybus.start[limit - first + 1]):
        if excess[first + ybus.column[p]] > excess[limit] and ybus.value[p] != 0:
            return False
    return True


@inline
def _urgency(plant: Plant, rules: Rules, excess: Array, multiplier: float, limit: int) -> float:
    is_hard = rules.hard_voltage and is_voltage(plant, limit)
    return excess[limit] * (100.0 if is_hard else 1.0) + (1e3 if multiplier > 0.0 else 0.0)


@part
def choose_rows(plant: Plant, rules: Rules, own: Own, work: Scratch, excess: Array, row: Array, price: Array) -> int:
    """Add the broken limits to the rows. If there is no room, they take the place of the least urgent."""
    count = integer(0)
    for r in range(MOST_ROWS):
        limit, row[r] = row[r], -1
        if limit >= 0 and excess[limit] > -math.inf:
            row[count], price[count], work.listed[limit] = limit, price[r], True
            count += 1
    for limit in range(len(excess)):
        if not excess[limit] > 0.0 or work.listed[limit]:
            continue
        may_wait = is_voltage(plant, limit) and count >= MOST_ROWS // 8 and excess[limit] > 1e-4
        if may_wait and not _is_peak(plant, own, excess, limit):
            continue
        place, least = count, _urgency(plant, rules, excess, 0.0, limit)
        for r in range(count if count == MOST_ROWS else 0):
            if _urgency(plant, rules, excess, price[r], row[r]) < least:
                place, least = r, _urgency(plant, rules, excess, price[r], row[r])
        if place < MOST_ROWS:
            if place < count:
                work.listed[row[place]] = False
            row[place], price[place], count = limit, 0.0, max(count, place + 1)
    for r in range(count):
        work.listed[row[r]] = False
    return count


@inline
def _add_segment(lp: Program, column: int, low: float, high: float, slope: float) -> None:
    if low < high:
        at = lp.segments[column]
        lp.edge[column, at], lp.edge[column, at + 1], lp.slope[column, at], lp.segments[column] = (
            low,
            high,
            slope,
            at + 1,
        )


@part
def _add_column(
    plant: Plant, lp: Program, column: int, is_free: bool, span: tuple[float, float, float], sticky: float, floor: float
) -> None:
    """The cost of changing a move within `span`. Any change costs `sticky` more, and at least `floor`."""
    (low, now, high), blocks = span, 1 if is_free else plant.price.shape[1]
    lp.segments[column] = 0
    for signed in range(-blocks, blocks):
        b = signed if signed >= 0 else -1 - signed
        near, far = plant.edge[OF_IMBALANCE, b], FAR if is_free else plant.edge[OF_IMBALANCE, b + 1]
        slope = _IDLE * plant.price[OF_POWER, 0] if is_free else plant.price[OF_IMBALANCE, b]
        if signed < 0:
            near, far, slope = -far, -near, -slope
        near, far = max(near, low) - now, min(far, high) - now
        if sticky == 0.0 and floor == -math.inf:
            _add_segment(lp, column, near, far, slope)
        else:
            _add_segment(lp, column, near, min(far, 0.0), min(slope - sticky, -floor))
            _add_segment(lp, column, max(near, 0.0), far, max(slope + sticky, floor))


@inline
def _add_rows(
    plant: Plant, rules: Rules, own: Own, work: Scratch, excess: Array, row: Array, repairs: bool, boldness: float
) -> tuple[float, float]:
    """The rows, with the effect of move j in column len(row) + j.

    Returns the imbalance that would cure any one hard limit, and the price of the dearest block that is broken.
    """
    lp, rows, imbalances, needed, dearest = work.lp, len(row), 2 * len(own.v), 0.0, 0.0
    for j in range(len(own.move)):
        work.effect[j] = 0.0
    for r in range(rows):
        find_adjoint(plant, own, row[r : r + 1], work.one)
        effects, largest = lp.a[r, rows:], 1e-12
        by_moves(plant, rules, own, row[r : r + 1], work.one, effects)
        for j in range(imbalances):
            largest = max(largest, abs(effects[j]))
        for j in range(len(own.move)):
            work.effect[j] = max(work.effect[j], abs(effects[j]) / largest)
        table = OF_VOLTAGE if is_voltage(plant, row[r]) else OF_POWER
        is_hard = rules.hard_voltage and table == OF_VOLTAGE
        lp.h[r], lp.segments[r] = excess[row[r]] + rules.margin, 0
        if is_hard and lp.h[r] > 0.0:
            lp.h[r] *= boldness
            needed = max(needed, lp.h[r] / largest)
        if is_hard and largest < 1e-9:  # a held voltage, which nothing moves
            lp.h[r] = min(lp.h[r], 0.0)
        if not is_hard and excess[row[r]] > 0.0:
            dearest = max(dearest, marginal(plant, table, excess[row[r]]))
        for k in range(rows):
            lp.a[r, k] = -1.0 if k == r else 0.0
        _add_segment(lp, r, -FAR, 0.0, 0.0)
        for b in range(plant.price.shape[1]):
            price = plant.price[table, b] if is_hard or not repairs else 0.0
            _add_segment(lp, r, plant.edge[table, b], plant.edge[table, b + 1], price)
    return needed, dearest


@part
def solve_program(
    plant: Plant,
    rules: Rules,
    base: Dispatch,
    own: Own,
    work: Scratch,
    excess: Array,
    row: Array,
    repairs: bool,
    boldness: float,
) -> tuple[int, float, float]:
    """Solve the program at the present state. Returns its columns, the penalty that it saves, and the idle cost."""
    lp, rows, imbalances = work.lp, len(row), 2 * len(own.v)
    needed, dearest = _add_rows(plant, rules, own, work, excess, row, repairs, boldness)
    columns, floor = rows, _IDLE * plant.price[OF_POWER, 0] if repairs else -math.inf
    for j in range(len(own.move)):
        is_free = j >= imbalances
        if own.move[j] == 0.0 and work.effect[j] < (1e-4 if is_free else _LEAST_EFFECT):
            continue
        low, now, high = move_range(plant, rules, base.shunt, own, j)
        if low < high:
            radius = work.radius[j] if is_free else max(work.radius[j], 2.0 * needed)
            span = max(low, now - radius), now, min(high, now + radius)
            _add_column(plant, lp, columns, is_free, span, _STICKY * dearest * is_free, floor)
            if lp.segments[columns]:
                work.move_of[columns] = j
                columns += 1
    for r in range(rows):
        for column in range(rows, columns):
            lp.a[r, column] = lp.a[r, rows + work.move_of[column]]
    simplex.solve(lp, rows, columns)

    saved = idle = 0.0
    for r in range(rows):
        table = OF_VOLTAGE if is_voltage(plant, row[r]) else OF_POWER
        if not (rules.hard_voltage and table == OF_VOLTAGE):
            saved += charge(plant, table, excess[row[r]]) - charge(plant, table, lp.x[r] - rules.margin)
    for column in range(rows, columns):
        before, after = abs(own.move[work.move_of[column]]), abs(own.move[work.move_of[column]] + lp.x[column])
        if work.move_of[column] < imbalances:
            saved += charge(plant, integer(OF_IMBALANCE), before) - charge(plant, integer(OF_IMBALANCE), after)
        else:
            idle += 0.7 * before - after
    return columns, saved, idle * _IDLE * plant.price[OF_POWER, 0]
