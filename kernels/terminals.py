"""Between a simulator's columns and a host that sets and reads each element on its own, at its *terminal*.

Terminals go in this order: the lines' origins, their extremities, the units, the loads, the storages and the shunts.
"""

import math
from typing import NamedTuple

from . import tables
from .jit import Array, kernel
from .stepping import LOAD_P, LOAD_Q, P_MW, SHUNT_B, SHUNT_G, VM_SET, Columns

P, Q, KV, AMPERES, ANGLE = range(5)  # the rows of what is measured; the first two are also those of the set points
_AMPERES = 1000 / math.sqrt(3)  # of 1 MVA at 1 kV
_GIVEN, _SLACKS, _UNITS, _LEAST, _RANGE = range(5)  # the rows of the totals of each bus's units


class Terminals(NamedTuple):
    first: Array  # where the units, the loads, the storages and the shunts begin
    kv: Array
    scale: Array  # of the set points
    static: Array  # two rows: the MW and the Mvar that are given at each bus besides
    is_slack: Array  # by unit
    q_range: Array  # two rows, by unit
    bus: Array  # its row
    on: Array
    branch: Array  # by line, its row


@kernel
def schedule(terminals: Terminals, set_points: Array, vm_set: Array, columns: Columns) -> bool:
    """Write the loads, shunts and outputs that the terminals add up to. False if any is no valid number."""
    units, loads, shunts = terminals.first[0], terminals.first[1], terminals.first[3]
    for i in range(columns.bus.shape[1]):
        columns.bus[LOAD_P, i], columns.bus[LOAD_Q, i] = -terminals.static[P, i], -terminals.static[Q, i]
        columns.bus[SHUNT_G, i] = columns.bus[SHUNT_B, i] = 0.0
    for t in range(units, len(terminals.on)):
        if terminals.on[t]:
            i, p, q = terminals.bus[t], set_points[P, t] * terminals.scale[t], set_points[Q, t] * terminals.scale[t]
            if not math.isfinite(p + q) or (t < loads and not 0.0 < vm_set[t - units] < math.inf):
                return False
            if t < loads:
                columns.gen[P_MW, t - units], columns.gen[VM_SET, t - units] = p, vm_set[t - units]
            elif t < shunts:
                columns.bus[LOAD_P, i] += p
                columns.bus[LOAD_Q, i] += q
            else:
                columns.bus[SHUNT_G, i] += p
                columns.bus[SHUNT_B, i] -= q
    return True


@kernel
def measure(
    terminals: Terminals, set_points: Array, columns: Columns, buses: Array, flows: Array, totals: Array, out: Array
) -> None:
    """Fill `out` from the arrays of `kernels.tables`, with 0 for what is off. `totals` is five rows of zeros by bus.

    The slacks of a bus take equal parts of what it needs, and its units stand at the same fraction of their ranges.
    A storage shows the MW that it is asked for even if it is off, for the host to see.
    """
    units, loads, storages, shunts = terminals.first[0], terminals.first[1], terminals.first[2], terminals.first[3]
    for unit in range(loads - units):
        if terminals.on[units + unit]:
            i = terminals.bus[units + unit]
            totals[_GIVEN, i] += columns.gen[P_MW, unit]
            totals[_SLACKS, i] += terminals.is_slack[unit]
            totals[_UNITS, i] += 1
            totals[_LEAST, i] += terminals.q_range[0, unit]
            totals[_RANGE, i] += terminals.q_range[1, unit] - terminals.q_range[0, unit]
    for t in range(len(terminals.on)):
        i, p, q = terminals.bus[t], set_points[P, t] * terminals.scale[t], set_points[Q, t] * terminals.scale[t]
        if not terminals.on[t]:
            out[P, t] = p if storages <= t < shunts else 0.0
            out[Q, t] = out[KV, t] = out[AMPERES, t] = out[ANGLE, t] = 0.0
            continue
        vm = buses[tables.VM, i]
        if t < units:
            side, line = divmod(t, len(terminals.branch))
            p = flows[tables.P_TO if side else tables.P_FROM, terminals.branch[line]]
            q = flows[tables.Q_TO if side else tables.Q_FROM, terminals.branch[line]]
        elif t < loads:
            if terminals.is_slack[t - units]:
                p += (buses[tables.P, i] + columns.bus[LOAD_P, i] - totals[_GIVEN, i]) / totals[_SLACKS, i]
            q, least = buses[tables.Q, i] + columns.bus[LOAD_Q, i], terminals.q_range[0, t - units]
            if totals[_UNITS, i] > 1 and totals[_RANGE, i] != 0.0:
                q = least + (q - totals[_LEAST, i]) * (terminals.q_range[1, t - units] - least) / totals[_RANGE, i]
            else:
                q /= totals[_UNITS, i]
        elif t >= shunts:
            p, q = p * vm * vm, q * vm * vm
        out[P, t], out[Q, t], out[KV, t] = p, q, vm * terminals.kv[t]
        out[AMPERES, t] = _AMPERES * math.sqrt(p * p + q * q) / (vm * terminals.kv[t])
        out[ANGLE, t] = math.degrees(math.atan2(buses[tables.F, i], buses[tables.E, i]))
