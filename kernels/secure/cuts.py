"""A limit after an outage as a short linear function of the base case, with the price of breaking it.

Of the terms that `slopes` finds, the largest make the *cut*. The others, weighted by the cut's last multiplier, are
summed into a *correction* for the objective, so that a point which the cuts leave alone is stationary for the exact
derivatives. `room` gives the cut its price.
"""

import math

from ..jit import Array, boolean, inline, integer, kernel
from . import flow, room, slopes
from .cut_tables import BINS, OF_P, OF_SHUNT, OF_SHUNT_MOVE, OF_UNIT_MOVE, Features, Tangents, Wanted
from .limits import by_moves, counts_in_reserve, find_adjoint, is_voltage, measure, move_range
from .outage import apply_outage, is_running
from .starts import resume
from .tables import MOST_ROWS, OF_POWER, OF_VOLTAGE, P_MIN, Dispatch, Edits, Kept, Own, Plant, Rules


@inline
def _shorten(work: Tangents, features: Features, most: int) -> int:
    """List the features of the largest terms in `chosen`, and return their number."""
    out, scale, largest, count = work.gradient, features.scale, 0.0, integer(0)
    for f in range(len(out)):
        largest = max(largest, abs(out[f]) * scale[f])
    least = max(features.least, 1e-9) * largest
    for f in range(len(out)):
        if abs(out[f]) * scale[f] > least:
            work.chosen[count] = f
            count += 1
    while count > most:
        least, listed, count = 1.2 * least, count, 0
        for p in range(listed):
            f = work.chosen[p]
            if abs(out[f]) * scale[f] > least:
                work.chosen[count] = f
                count += 1
    return count


@inline
def _reserve_terms(plant: Plant, rules: Rules, own: Own) -> int:
    """The terms that a limit on an island's reserve needs besides: one for each unit's output, and one for its move."""
    count = 0
    for g in range(len(own.units)):
        count += counts_in_reserve(plant, rules, own, g) * (1 + (plant.units[g].ramp > 0.0))
    return count


@inline
def _write_terms(
    plant: Plant,
    rules: Rules,
    base: Dispatch,
    own: Own,
    work: Tangents,
    first: Array,
    wanted: Wanted,
    r: int,
    used: int,
) -> None:
    """Write a cut's terms from `used` on, and add the others to the correction."""
    out, imbalances, weight = work.gradient, 2 * len(own.v), wanted.multiplier[r]
    for p in range(wanted.length[r]):
        f = work.chosen[p]
        wanted.feature[used + p], wanted.slope[used + p], out[f] = f, out[f], 0.0
        wanted.value[used + p] = wanted.governed[used + p] = 0.0
        if f >= first[OF_SHUNT_MOVE]:
            j = f - first[OF_SHUNT_MOVE] + imbalances
            wanted.value[used + p], work.effect[j] = move_range(plant, rules, base.shunt, own, j)[1], 0.0
        if f >= first[OF_UNIT_MOVE]:
            g = f - first[OF_UNIT_MOVE]
            wanted.governed[used + p] = own.units[g].share * own.islands[plant.units[g].island].delta
    if weight > 0.0:
        for s in range(len(plant.shunts)):  # a move that is left out, and stands on a limit, follows that limit
            if not plant.shunts[s].low + 1e-9 < own.susceptance[s] < plant.shunts[s].high - 1e-9:
                out[first[OF_SHUNT] + s] -= out[first[OF_SHUNT_MOVE] + s]
        for g in range(len(own.units)):
            if not own.units[g].low + 1e-7 < own.units[g].output < own.units[g].high - 1e-7:
                out[first[OF_P] + g] -= out[first[OF_UNIT_MOVE] + g] * is_running(plant, own, g)
        for f in range(first[OF_SHUNT_MOVE]):
            wanted.correction[f] += weight * out[f]


@kernel
def linearise(
    plant: Plant,
    edits: Edits,
    rules: Rules,
    base: Dispatch,
    own: Own,
    work: Tangents,
    kept: Kept,
    features: Features,
    wanted: Wanted,
) -> None:
    """Find the cuts that are wanted of some outages, each at the state that is kept for it."""
    used = integer(0)
    for place in range(len(kept.outage)):
        k, row, rows = kept.outage[place], kept.row[place], integer(0)
        for r in range(wanted.start[place], wanted.start[place + 1]):
            wanted.excess[r], wanted.length[r] = math.nan, 0
        if not (apply_outage(plant, edits, rules, base, own, k) and resume(plant, rules, base, own, kept, place)):
            continue
        if not (own.counts[2] > 1 or flow.factorise(plant, own)):
            continue
        flow.weigh_pickup(plant, own)
        measure(plant, rules, own, work.excess)
        slopes.differences(plant, base, own, work)
        while rows < MOST_ROWS and row[rows] >= 0:
            rows += 1
        has_moves = boolean(rules.has_recourse or rows > 0)
        if has_moves:
            find_adjoint(plant, own, row[:rows], kept.multiplier[place])
            by_moves(plant, rules, own, row[:rows], kept.multiplier[place], work.pressure)
        for r in range(wanted.start[place], wanted.start[place + 1]):
            limit, own_price, size = wanted.limit[r], 0.0, 1.0
            if not work.excess[limit] > -math.inf:
                continue
            find_adjoint(plant, own, wanted.limit[r : r + 1], work.one)
            by_moves(plant, rules, own, wanted.limit[r : r + 1], work.one, work.effect)
            slopes.add_network(plant, base, own, work, features.first)
            slopes.add_units(plant, rules, base, own, work, features, edits, k)
            slopes.add_own(plant, rules, base, own, work.gradient, features.first, limit, wanted.bend[r])
            most = features.most + (_reserve_terms(plant, rules, own) if limit >= plant.first[P_MIN] else 0)
            wanted.excess[r], wanted.used[r], wanted.length[r] = work.excess[limit], 0.0, _shorten(work, features, most)
            _write_terms(plant, rules, base, own, work, features.first, wanted, r, used)
            used += wanted.length[r]

            table = OF_VOLTAGE if is_voltage(plant, limit) else OF_POWER
            for b in range(BINS):
                work.bins[b, 0] = work.bins[b, 1] = 0.0
            for b in range(plant.price.shape[1]):
                if plant.edge[table, b + 1] > plant.edge[table, b]:
                    room.offer(plant, work.bins, plant.price[table, b], plant.edge[table, b + 1] - plant.edge[table, b])
            if has_moves:
                for other in range(rows):
                    own_price += kept.multiplier[place, other] * (row[other] == limit)
                wanted.used[r], size = room.offer_moves(plant, rules, base, own, work, own_price)
            here = wanted.used[r] + wanted.excess[r]
            room.merge(work.bins, here, features.reach * max(min(size, 1.0), 1e-3), wanted.width[r], wanted.price[r])
