"""The cheapest moves after an outage, by successive linear programs.

The answer of each `program` is tried in a power flow. Every move has a radius of its own, which halves when the move
turns round. Where voltage limits are hard, the last steps only repair them, and the best state that keeps them is the
answer. An outage without a power flow starts from the base voltages, with the imbalances that they need.
"""

import math

from ..jit import Array, boolean, inline, kernel, part
from . import flow, starts
from .limits import is_voltage, measure, move_range, reactive_output, score
from .outage import apply_outage
from .program import Scratch, choose_rows, solve_program
from .tables import (
    BLACKOUT,
    FAILED,
    MOST_ROWS,
    NEEDS_IMBALANCE,
    OF_POWER,
    SOLVED,
    Dispatch,
    Edits,
    Kept,
    Own,
    Plant,
    Rules,
)

_MOST_REPAIRS = 8


@inline
def _take(plant: Plant, rules: Rules, base: Dispatch, own: Own, work: Scratch, rows: int, columns: int) -> float:
    """Make the program's changes, and return the largest."""
    largest = 0.0
    for column in range(rows, columns):
        j, step = work.move_of[column], work.lp.x[column]
        if step != 0.0:
            moved = move_range(plant, rules, base.shunt, own, j)[1] + step
            own.move[j], largest = moved if abs(moved) > 1e-13 else 0.0, max(largest, abs(step))
            if step * work.last_step[j] < 0.0:
                work.radius[j] = min(work.radius[j], 0.5 * max(abs(step), abs(work.last_step[j])))
            work.last_step[j] = step
    return largest


@inline
def _narrow(work: Scratch, radius: float) -> None:
    for j in range(len(work.radius)):
        work.radius[j] = min(work.radius[j], radius)


@part
def _improve(
    plant: Plant, rules: Rules, base: Dispatch, own: Own, work: Scratch, excess: Array, row: Array, price: Array
) -> bool:
    """From a solved state to the best one that keeps the hard limits. False if none was found."""
    for j in range(len(own.move)):
        work.radius[j], work.last_step[j] = 2.0, 0.0
    best, at_best, repairs, boldness = math.inf, False, False, 1.0
    penalty, breach = measure(plant, rules, own, excess)
    for programs in range(rules.programs + _MOST_REPAIRS + 1):
        at_best = breach == 0.0 and penalty <= best
        if at_best:
            best = penalty
            starts.save(own, work.best)
        repairs |= programs >= rules.programs
        if (repairs and breach == 0.0) or programs == rules.programs + _MOST_REPAIRS:
            break
        rows = choose_rows(plant, rules, own, work, excess, row, price)
        if breach == 0.0 and penalty == 0.0 and (programs or rules.hard_voltage):
            for r in range(rows):
                price[r] = 0.0
            break
        if not (own.counts[2] or flow.factorise(plant, own)):
            break
        flow.weigh_pickup(plant, own)
        columns, saved, idle = solve_program(plant, rules, base, own, work, excess, row[:rows], repairs, boldness)
        by_breach = 0.0
        for r in range(0 if repairs else rows):
            price[r] = max(work.lp.multiplier[r], 0.0)
            by_breach = max(by_breach, price[r] * is_voltage(plant, row[r]))
        least = rules.least_gain * penalty + 1e-3 * rules.margin * plant.price[OF_POWER, 0]
        if breach == 0.0 and max(saved, idle) <= least:
            break
        starts.save(own, work.last)
        largest, before = _take(plant, rules, base, own, work, rows, columns), penalty + by_breach * breach
        if not flow.solve(plant, rules, base, own, boolean(True)):
            starts.restore(plant, base, own, work.last)
            _narrow(work, 0.35 * largest)
            boldness *= 0.5
            continue
        was_close = max(saved + by_breach * breach, idle) <= least + by_breach * breach * (not repairs)
        penalty, breach = measure(plant, rules, own, excess)
        boldness = min(2.0 * boldness, 1.0)
        if programs and penalty + by_breach * breach > before + least:
            _narrow(work, 0.5 * largest)
        repairs |= was_close and programs > 1 and abs(saved) <= least
    if best < math.inf and not at_best:
        starts.restore(plant, base, own, work.best)
    return best < math.inf


@inline
def _has_moves(own: Own) -> bool:
    found = False
    for j in range(len(own.move)):
        found |= own.move[j] != 0.0
    return found


@part
def _settle(
    plant: Plant, rules: Rules, base: Dispatch, own: Own, work: Scratch, kept: Kept, place: int, excess: Array
) -> int:
    """Find an outage's state: from where it stood, else from the base case, else from the imbalances of that."""
    row, price = kept.row[place], kept.multiplier[place]
    for attempt in range(3):
        if attempt == 0:
            is_solved = starts.resume(plant, rules, base, own, kept, place)
        else:
            for r in range(MOST_ROWS):
                row[r] = -1
            if attempt == 1:
                starts.start_at_base(plant, base, own)
            else:
                starts.compensate(plant, base, own)
            is_solved = flow.solve(plant, rules, base, own, boolean(False))
        if is_solved:
            penalty, breach = measure(plant, rules, own, excess)
            if not (_has_moves(own) or (rules.has_recourse and penalty + breach > 0.0)):
                for r in range(MOST_ROWS):
                    row[r] = -1
                return SOLVED
            if _improve(plant, rules, base, own, work, excess, row, price):
                return NEEDS_IMBALANCE if attempt == 2 else SOLVED
    starts.compensate(plant, base, own)
    flow.residuals(plant, own)
    return FAILED


@kernel
def respond(
    plant: Plant,
    edits: Edits,
    rules: Rules,
    base: Dispatch,
    own: Own,
    work: Scratch,
    kept: Kept,
    excess: Array,
    summary: Array,
    replays: bool,
) -> None:
    """Solve some outages, and fill a row of `excess` and of `summary` for each. The last one's state stays in `own`.

    If it `replays`, the kept moves stand as they are.
    """
    for place in range(len(kept.outage)):
        found, own.counts[0], own.counts[1] = summary[place], 0, 0
        if not apply_outage(plant, edits, rules, base, own, kept.outage[place]):
            starts.compensate(plant, base, own)
            found.status = BLACKOUT
        elif replays and starts.resume(plant, rules, base, own, kept, place):
            found.status = SOLVED
        else:
            found.status = _settle(plant, rules, base, own, work, kept, place, excess[place])
        found.penalty = measure(plant, rules, own, excess[place])[0]
        found.score = score(plant, own, excess[place]) if rules.hard_voltage else found.penalty
        found.solves, found.factorisations, found.pickup, found.imbalance = own.counts[0], own.counts[1], 0.0, 0.0
        found.delta = own.islands[0].delta
        for a in range(len(own.islands)):
            found.pickup += own.islands[a].pickup
            if abs(own.islands[a].delta) > abs(found.delta):
                found.delta = own.islands[a].delta
        for i in range(len(own.v)):
            kept.ratio[place, i] = own.v[i] / base.v[i]
            found.imbalance += abs(own.move[2 * i]) + abs(own.move[2 * i + 1])
        for j in range(len(own.move)):
            kept.move[place, j] = own.move[j]
        for s in range(len(own.sites)):
            kept.state[place, s], own.sites[s].q = own.sites[s].state, reactive_output(own, s)
