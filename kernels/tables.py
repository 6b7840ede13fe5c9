"""The columns of a power flow that follow from its voltages and flows, by the network's rows and in its units."""

import math
from typing import NamedTuple

from .jit import Array, inline, integer, kernel
from .power import excess_load
from .reactive import split

# Rows of the two arrays. `bus_values` and `branch_flows` fill the first five of each.
E, F, VM, P, Q, LOAD_P, LOAD_Q, UNITS_Q = range(8)
P_FROM, Q_FROM, P_TO, Q_TO, FLOW, LOSS, LOADING = range(7)

# The kinds of violation, in the order of `pflow.violations`.
OVERLOAD, UNDERVOLTAGE, OVERVOLTAGE, Q_MIN, Q_MAX, P_MIN, P_MAX, LOST_LOAD = range(8)


class Equipment(NamedTuple):
    bus_id: Array
    bus: Array  # rows: the load's MW and Mvar at 1 pu, and the fixed injection's
    dependent: Array  # as in `System`
    percent_per_mva: Array
    gen_bus: Array  # -1 for a unit that is not running
    bus_limits: Array  # rows: least and largest voltage, and least and largest Mvar of the units
    gen_limits: Array  # rows: least and largest MW
    margin: Array  # by kind of breach


class Holding(NamedTuple):
    """The units row[start[k]:start[k + 1]] hold the voltage of bus[k]. Each of `slack_row` balances its own bus."""

    row: Array
    bus: Array
    start: Array
    q_min: Array
    q_max: Array
    slack_row: Array


@kernel
def complete(equipment: Equipment, holding: Holding, buses: Array, flows: Array, outputs: Array) -> float:
    """Fill the remaining rows, and turn the schedule in `outputs` into what the units give. Returns the total loss."""
    bus, gen_bus = equipment.bus, equipment.gen_bus
    for i in range(buses.shape[1]):
        solved = not math.isnan(buses[VM, i])
        buses[LOAD_P, i] = bus[0, i] if solved else math.nan
        buses[LOAD_Q, i] = bus[1, i] if solved else math.nan
    for i in range(len(equipment.dependent)):
        p, q = excess_load(equipment.dependent, i, buses[E, i], buses[F, i])
        buses[LOAD_P, i] += p
        buses[LOAD_Q, i] += q
    for i in range(buses.shape[1]):
        buses[UNITS_Q, i] = buses[Q, i] + buses[LOAD_Q, i] - bus[3, i]
    loss = 0.0
    for k in range(flows.shape[1]):
        flows[LOSS, k] = flows[P_FROM, k] + flows[P_TO, k]
        loss += flows[LOSS, k]
        flows[LOADING, k] = flows[FLOW, k] * equipment.percent_per_mva[k]
    for unit in range(len(gen_bus)):
        if gen_bus[unit] >= 0 and math.isnan(buses[P, gen_bus[unit]]):
            outputs[0, unit] = math.nan
        if gen_bus[unit] >= 0 and math.isnan(buses[UNITS_Q, gen_bus[unit]]):
            outputs[1, unit] = math.nan
    for slack in holding.slack_row:
        i = gen_bus[slack]
        left = buses[P, i] + buses[LOAD_P, i] - bus[2, i]
        for unit in range(len(gen_bus)):
            left -= outputs[0, unit] if gen_bus[unit] == i else 0.0
        outputs[0, slack] += left
    split(holding.start, holding.bus, holding.row, buses[UNITS_Q], holding.q_min, holding.q_max, outputs[1])
    return loss


@kernel
def list_breaches(equipment: Equipment, buses: Array, flows: Array, outputs: Array, labels: Array, found: Array) -> int:
    """Write the kind and element of each breached limit to `labels`, and value and limit to `found`. Counts them."""
    count, margin = integer(0), equipment.margin
    for k in range(flows.shape[1]):
        if flows[LOADING, k] > 100.0 + margin[OVERLOAD]:
            count = _note(labels, found, count, integer(OVERLOAD), k + 1, flows[LOADING, k], 100.0)
    for kind in range(UNDERVOLTAGE, P_MAX + 1):
        at_bus = kind < P_MIN
        limit = equipment.bus_limits[kind - UNDERVOLTAGE] if at_bus else equipment.gen_limits[kind - P_MIN]
        value = buses[VM] if kind < Q_MIN else buses[UNITS_Q] if at_bus else outputs[0]
        sign = -1.0 if kind in (UNDERVOLTAGE, Q_MIN, P_MIN) else 1.0
        for k in range(len(limit)):
            if sign * value[k] > sign * limit[k] + margin[kind]:
                count = _note(labels, found, count, kind, equipment.bus_id[k] if at_bus else k + 1, value[k], limit[k])
    return count


@inline
def _note(labels: Array, found: Array, count: int, kind: int, element: int, value: float, limit: float) -> int:
    labels[0, count], labels[1, count], found[0, count], found[1, count] = kind, element, value, limit
    return count + 1
