"""How far a solved outage is beyond each limit, what that costs, and how it follows the injections.

A limit's *excess* h is positive if it is broken. With u = J⁻ᵀ·∇h, and W and s as in `flow`, one more unit of injection
anywhere changes h by the entry there of the *adjoint*

    λ = u - W·(u·s + ∂h/∂T) / W·s
"""

import math

from ..equations import end_derivatives
from ..jit import Array, inline, integer, part
from ..power import end_power
from ..reactive import HOLDING
from ..simd import element, pair, set_pair
from .flow import add_row, by_pickup, solve_adjoint, supplied
from .outage import is_running, magnitude
from .tables import (
    FLOW,
    OF_IMBALANCE,
    OF_POWER,
    OF_VOLTAGE,
    P_MAX,
    P_MIN,
    Q_MAX,
    Q_MIN,
    VM_MAX,
    VM_MIN,
    Own,
    Plant,
    Rules,
)


@inline
def kind_of(plant: Plant, limit: int) -> tuple[int, int]:
    """A limit's kind and place."""
    kind = integer(0)
    while limit >= plant.first[kind + 1]:
        kind += 1
    return kind, limit - plant.first[kind]


@inline
def is_voltage(plant: Plant, limit: int) -> bool:
    """Whether a limit is one of a voltage."""
    return bool(plant.first[VM_MIN] <= limit < plant.first[Q_MIN])


@inline
def charge(plant: Plant, table: int, amount: float) -> float:
    """The penalty for an amount of 0 or more."""
    total, last = 0.0, plant.price.shape[1] - 1
    for b in range(last):
        total += plant.price[table, b] * max(min(amount, plant.edge[table, b + 1]) - plant.edge[table, b], 0.0)
    return total + plant.price[table, last] * max(amount - plant.edge[table, last], 0.0)


@inline
def marginal(plant: Plant, table: int, amount: float) -> float:
    """The price of the block in which an amount lies."""
    b = 0
    while b < plant.price.shape[1] - 1 and amount > plant.edge[table, b + 1]:
        b += 1
    return plant.price[table, b]


@inline
def end_excess(plant: Plant, own: Own, e: int, side: int) -> tuple[float, float, float]:
    """The overload at one end of a branch, with its P and Q."""
    i, j = own.two_ports.ends[e, side], own.two_ports.ends[e, 1 - side]
    p, q = end_power(own.two_ports.y, e, side, pair(own.v, i), pair(own.v, j))
    return math.sqrt(p * p + q * q) - plant.rating[e] * (magnitude(own.v, i) if plant.by_current[e] else 1.0), p, q


@inline
def worse_end(plant: Plant, own: Own, e: int) -> tuple[int, float, float]:
    """The side of a branch with the larger overload, and the direction of its power as a cosine and a sine."""
    side = integer(end_excess(plant, own, e, integer(1))[0] > end_excess(plant, own, e, integer(0))[0])
    _, p, q = end_excess(plant, own, e, side)
    size = max(math.sqrt(p * p + q * q), 1e-12)
    return side, p / size, q / size


@part
def measure(plant: Plant, rules: Rules, own: Own, excess: Array) -> tuple[float, float]:
    """Fill `excess`. Returns the penalty, and the sum of the breaches of hard limits."""
    first = plant.first
    for e in range(len(plant.rating)):
        excess[e] = -math.inf
        if plant.rating[e] < math.inf and own.two_ports.y[e, 1] != 0 and own.live[own.two_ports.ends[e, 0]]:
            excess[e] = max(end_excess(plant, own, e, integer(0))[0], end_excess(plant, own, e, integer(1))[0])
    for i in range(len(own.v)):
        vm = magnitude(own.v, i)
        excess[first[VM_MIN] + i] = plant.band[i, 0] - vm if own.live[i] else -math.inf
        excess[first[VM_MAX] + i] = vm - plant.band[i, 1] if own.live[i] else -math.inf
    for s in range(len(own.sites)):
        site = own.sites[s]
        counts = site.state == HOLDING and own.live[plant.site_node[s]]
        for limit, beyond in ((first[Q_MIN] + s, site.q_min - site.q), (first[Q_MAX] + s, site.q - site.q_max)):
            excess[limit] = beyond if counts and (beyond > rules.q_margin or not site.switches) else -math.inf
    for a in range(len(own.islands)):
        island = own.islands[a]
        up, down, slack = island.up, island.down, own.units[island.slack]
        if slack.share == 0.0 and not rules.hard_voltage:
            up, down = up + slack.high - slack.output, down + slack.output - slack.low
        excess[first[P_MIN] + a] = -island.spill - down if own.live[island.reference] else -math.inf
        excess[first[P_MAX] + a] = island.spill - up if own.live[island.reference] else -math.inf
    penalty = breach = 0.0
    for limit in range(len(excess)):
        if excess[limit] > 0.0:
            if not is_voltage(plant, limit):
                penalty += charge(plant, integer(OF_POWER), excess[limit])
            elif rules.hard_voltage:
                breach += excess[limit]
            else:
                penalty += charge(plant, integer(OF_VOLTAGE), excess[limit])
    for j in range(2 * len(own.v)):
        if own.move[j] != 0.0:
            penalty += charge(plant, integer(OF_IMBALANCE), abs(own.move[j]))
    return penalty, breach


@part
def score(plant: Plant, own: Own, excess: Array) -> float:
    """The penalty by the state alone: the overloads, and all that the units leave unbalanced at any node."""
    total = 0.0
    for e in range(len(plant.rating)):
        if excess[e] > 0.0:
            total += charge(plant, integer(OF_POWER), excess[e])
    for i in range(len(own.v)):
        p, q = supplied(own, i)
        set_pair(own.step, i, p, q)
    for g in range(len(own.units)):
        own.step[plant.units[g].node, 0] -= own.units[g].output
    for s in range(len(own.sites)):
        own.step[plant.site_node[s], 1] -= reactive_output(own, s)
    for i in range(len(own.v)):
        for c in range(2):
            total += charge(plant, integer(OF_IMBALANCE), abs(own.step[i, c]))
    return total


@inline
def reactive_output(own: Own, s: int) -> float:
    """What a site's units give, within their range."""
    site = own.sites[s]
    return (
        min(max(site.q, site.q_min), site.q_max)
        if site.state == HOLDING
        else site.q_max
        if site.state > 0
        else site.q_min
    )


@part
def find_adjoint(plant: Plant, own: Own, limits: Array, weights: Array) -> None:
    """Put the adjoint of a weighted sum of excesses in `own.adjoint`. The factors and W·s must be up to date."""
    x = own.adjoint
    for i in range(len(x)):
        set_pair(x, i, 0.0, 0.0)
    for r in range(len(limits)):
        (kind, place), weight = kind_of(plant, limits[r]), weights[r]
        if kind == FLOW:
            _add_flow(plant, own, place, weight)
        elif kind <= VM_MAX:
            x[place, 1] += weight * magnitude(own.v, place) * (1.0 if kind == VM_MAX else -1.0)
        elif kind <= Q_MAX:
            add_row(own, plant.site_node[place], 0.0, weight if kind == Q_MAX else -weight, x)
    solve_adjoint(plant, own, x)
    by_pickup(plant, own, x)
    for r in range(len(limits)):
        kind, place = kind_of(plant, limits[r])
        if kind >= P_MIN:
            own.islands[place].step += weights[r] if kind == P_MAX else -weights[r]
        elif kind >= Q_MIN:
            x[plant.site_node[place], 1] -= weights[r] if kind == Q_MAX else -weights[r]
    for a in range(len(own.islands)):
        own.islands[a].step /= own.islands[a].weight
    for i in range(len(x)):
        step = own.islands[plant.island[i]].step
        set_pair(x, i, x[i, 0] - step * own.losses[i, 0], x[i, 1] - step * own.losses[i, 1])


@inline
def _add_flow(plant: Plant, own: Own, e: int, weight: float) -> None:
    side, cosine, sine = worse_end(plant, own, e)
    i, j, x = own.two_ports.ends[e, side], own.two_ports.ends[e, 1 - side], own.adjoint
    by_own, by_other = end_derivatives(own.two_ports.y, e, side, pair(own.v, i), pair(own.v, j))
    for c in range(2):
        x[i, c] += weight * (cosine * element(by_own, c) + sine * element(by_own, 2 + c))
        x[j, c] += weight * (cosine * element(by_other, c) + sine * element(by_other, 2 + c))
    if plant.by_current[e]:
        x[i, 1] -= weight * plant.rating[e] * magnitude(own.v, i)


@inline
def counts_in_reserve(plant: Plant, rules: Rules, own: Own, g: int) -> bool:
    """Whether a unit's room is part of its island's limits on P."""
    is_slack = own.islands[plant.units[g].island].slack == g and not rules.hard_voltage
    return is_running(plant, own, g) and (own.units[g].share > 0.0 or is_slack)


@part
def by_moves(plant: Plant, rules: Rules, own: Own, limits: Array, weights: Array, out: Array) -> None:
    """The derivative of that sum by each move, from its adjoint. A unit counts as if it had no limits."""
    x, first_shunt, first_unit = own.adjoint, 2 * len(own.v), len(own.move) - len(own.units)
    for i in range(len(x)):
        out[2 * i], out[2 * i + 1] = x[i, 0], x[i, 1]
    for s in range(len(plant.shunts)):
        out[first_shunt + s] = x[plant.shunts[s].node, 1] * magnitude(own.v, plant.shunts[s].node) ** 2
    for g in range(len(own.units)):
        out[first_unit + g] = x[plant.units[g].node, 0] if own.units[g].on else 0.0
    for r in range(len(limits)):
        kind, place = kind_of(plant, limits[r])
        if kind >= P_MIN:
            for g in range(len(own.units)):
                if plant.units[g].island == place and counts_in_reserve(plant, rules, own, g):
                    out[first_unit + g] += weights[r] if kind == P_MAX else -weights[r]


@inline
def move_range(plant: Plant, rules: Rules, shunt: Array, own: Own, j: int) -> tuple[float, float, float]:
    """A move's least value, its present one, and its largest. `shunt` has the base case's susceptances.

    A unit that its governor has driven to a limit counts from the set point at which it would just be there.
    """
    first_shunt, first_unit, now = 2 * len(own.v), len(own.move) - len(own.units), own.move[j]
    if j < first_shunt:
        if not own.live[j // 2]:
            return now, now, now
        if j % 2 == 0 and own.islands[plant.island[j // 2]].reference == j // 2:  # the spill has this node's blocks
            return min(now, 0.0), now, max(now, 0.0)
        return -math.inf, now, math.inf
    if j < first_unit:
        s = j - first_shunt
        if not rules.moves_shunts:
            return now, now, now
        return min(plant.shunts[s].low - shunt[s], now), now, max(plant.shunts[s].high - shunt[s], now)
    g = j - first_unit
    state, ramp = own.units[g], plant.units[g].ramp
    if not (ramp > 0.0 and is_running(plant, own, g)):
        return now, now, now
    governed = state.share * own.islands[plant.units[g].island].delta
    low = max(-ramp, state.low - state.p - min(governed, 0.0))
    high = min(ramp, state.high - state.p - max(governed, 0.0))
    return (low, min(max(now, low), high), high) if low < high else (now, now, now)
