"""Generator reactive limits on bus totals, and the split of a bus's output among its units.

state     equation     valid while
HOLDING   V = Vset     Qmin <= Q <= Qmax
AT_MAX    Q = Qmax     V <= Vset
AT_MIN    Q = Qmin     V >= Vset

Behind a series capacitor a bus's voltage can fall as its Mvar rise. It then has the `sense` -1, which turns the last
two conditions round: what they ask is that holding the voltage would take the bus beyond its limit.
"""

import math
from typing import NamedTuple

import numpy as np

from .equations import System, computed_power
from .jit import Array, inline, kernel
from .simd import pair, set_pair

AT_MIN, HOLDING, AT_MAX = -1, 0, 1

# A limit must be passed by this much (pu) to switch a bus, or one that sits exactly on its corner would chatter.
Q_MARGIN, V_MARGIN = 1e-8, 1e-9


class Limits(NamedTuple):
    """The buses that can switch. Limits are on the net injection: the units' total less the demand at 1 pu."""

    bus: Array
    q_min: Array
    q_max: Array
    watched: Array  # the bus whose voltage it holds: itself, but for remote control
    vm_set: Array
    sense: Array  # the sign of dV/dQ


def own_limits(bus: Array, q_min: Array, q_max: Array, vm_set: Array) -> Limits:
    """The limits of buses that hold their own voltage, in the usual sense."""
    return Limits(bus, q_min, q_max, bus, vm_set, np.ones(len(bus)))


@kernel
def released(state: int, has_range: bool) -> int:
    """The state of a bus that leaves a limit. Units without any range hold no voltage, so they take the other limit."""
    return HOLDING if has_range else -state


@inline
def next_state(limits: Limits, k: int, state: int, q: float, vm: float) -> tuple[int, float]:
    """The state that entry k must take, and how far it has broken the present one."""
    if state == HOLDING:
        excess = max(q - limits.q_max[k], limits.q_min[k] - q)
        return ((AT_MAX if q > limits.q_max[k] else AT_MIN) if excess > Q_MARGIN else HOLDING), excess
    excess = state * limits.sense[k] * (vm - limits.vm_set[k])
    if not excess > V_MARGIN:
        return state, excess
    return released(state, limits.q_min[k] != limits.q_max[k]), excess


@kernel
def review(system: System, limits: Limits, state: Array, v: Array, wanted: Array, excess: Array) -> None:
    """Apply `next_state` to every entry."""
    for k in range(len(state)):
        e, f = pair(v, limits.watched[k])
        q = computed_power(system, v, limits.bus[k])[1]
        wanted[k], excess[k] = next_state(limits, k, int(state[k]), q, math.sqrt(e * e + f * f))


@kernel
def distances(system: System, limits: Limits, state: Array, v: Array, stiffness: Array, out: Array) -> None:
    """How far each entry is past leaving its state at its upper corner, and then each at its lower; negative inside.

    A voltage counts as the reactive power that it drives into the entry's `stiffness`, so both sides of a switch agree.
    """
    count = len(state)
    for k in range(count):
        i = limits.bus[k]
        if state[k] == HOLDING:
            q = computed_power(system, v, i)[1]
            out[k], out[count + k] = q - limits.q_max[k], limits.q_min[k] - q
        else:
            e, f = pair(v, limits.watched[k])
            beyond = stiffness[k] * state[k] * limits.sense[k] * (math.sqrt(e * e + f * f) - limits.vm_set[k])
            out[k], out[count + k] = (beyond, -math.inf) if state[k] == AT_MAX else (-math.inf, beyond)


@kernel
def impose(system: System, limits: Limits, state: Array, v: Array) -> None:
    """Make the equations follow the states. A bus that returns to holding goes back to its set point."""
    for k in range(len(state)):
        i = limits.bus[k]
        if state[k] != HOLDING:
            q = limits.q_max[k] if state[k] == AT_MAX else limits.q_min[k]
            set_pair(system.injection, i, system.injection[i].real, q)
        elif system.free[i, 1] and limits.watched[k] == i:
            e, f = pair(v, i)
            scale = limits.vm_set[k] / math.sqrt(e * e + f * f)
            set_pair(v, i, e * scale, f * scale)
        system.free[i, 1] = state[k] != HOLDING


@kernel
def split(start: Array, bus: Array, row: Array, total: Array, q_min: Array, q_max: Array, out: Array) -> None:
    """Share total[bus[k]] among the units row[start[k]:start[k + 1]], each at the same fraction of its range.

    As in MATPOWER, an infinite limit counts as the bus's |total| plus all its finite |limits|, and without any range
    the parts are equal.
    """
    for k in range(len(bus)):
        first, end, whole = start[k], start[k + 1], total[bus[k]]
        if end - first == 1:
            out[row[first]] = whole
            continue
        cap = abs(whole)
        for unit in range(first, end):
            cap += abs(q_min[unit]) if math.isfinite(q_min[unit]) else 0.0
            cap += abs(q_max[unit]) if math.isfinite(q_max[unit]) else 0.0
        low = span = 0.0
        for unit in range(first, end):
            low += max(q_min[unit], -cap)
            span += min(q_max[unit], cap) - max(q_min[unit], -cap)
        for unit in range(first, end):
            share = (min(q_max[unit], cap) - max(q_min[unit], -cap)) / span if abs(span) > 1e-12 else 1 / (end - first)
            out[row[unit]] = max(q_min[unit], -cap) + (whole - low) * share
