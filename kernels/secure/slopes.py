"""The exact slopes of a limit after an outage, by the quantities of the base case.

Write the outage's voltages as the base case's x plus a difference. Its equations less the base case's give that
difference, and so, with the adjoint λ of an excess h and the Jacobians J before and J' after the outage,

    dh = ∇h·dx - λ·(J' - J)·dx + λ·d(injection' - injection)

This is exact, and nearly sparse: J' - J is large only near the outage, and the injections differ only at units that
are lost or on a limit. Its terms are written in *features* of the base case: the P and Q into each branch's from end,
each voltage, each unit's P and Q, each shunt, and each imbalance. The free moves follow as further features.

A unit that an outage only just takes to a limit leaves it again after a tiny step. Its term counts in proportion to how
far it is past that corner, beside the `reach` of the next step.
"""

from ..equations import end_derivatives
from ..jit import Array, inline, integer
from ..power import load_slope
from ..reactive import HOLDING
from ..simd import Vector, block, element, make_block, pair, store, total
from .cut_tables import OF_BASE_IMBALANCE, OF_P, OF_Q, OF_SHUNT, OF_SHUNT_MOVE, OF_VM, Features, Tangents
from .limits import counts_in_reserve, kind_of, move_range, worse_end
from .outage import magnitude
from .tables import FLOW, P_MAX, P_MIN, Q_MAX, VM_MAX, Dispatch, Edits, Own, Plant, Rules


@inline
def _derivatives(y: Array, v: Array, ends: Array, e: int) -> tuple[Vector, Vector, Vector]:
    """Of a branch's four flows, by the angle and the voltage at its to end, and by the voltage at its from end."""
    start, end = pair(v, ends[e, 0]), pair(v, ends[e, 1])
    ff, ft = end_derivatives(y, e, integer(0), start, end)
    tt, tf = end_derivatives(y, e, integer(1), end, start)
    by_angle = make_block(element(ft, 0), element(ft, 2), element(tt, 0), element(tt, 2))
    by_to = make_block(element(ft, 1), element(ft, 3), element(tt, 1), element(tt, 3))
    by_from = make_block(element(ff, 1), element(ff, 3), element(tf, 1), element(tf, 3))
    return by_angle, by_to / magnitude(v, ends[e, 1]), by_from / magnitude(v, ends[e, 0])


@inline
def _in_features(plant: Plant, base: Dispatch, own: Own, e: int, less: float) -> tuple[Vector, Vector, Vector]:
    """The derivatives of a branch's flows after the outage, less a multiple of those before, by its P, Q and V."""
    ends = plant.two_ports.ends
    a, b, c = _derivatives(plant.two_ports.y, base.v, ends, e)
    by_angle, by_to, by_from = _derivatives(own.two_ports.y, own.v, ends, e)
    by_angle, by_to, by_from = by_angle - a * less, by_to - b * less, by_from - c * less
    if plant.two_ports.y[e, 1] == 0:  # one that the outage closes has the features of its admittances then
        a, b, c = _derivatives(own.two_ports.y, base.v, ends, e)
    determinant = element(a, 0) * element(b, 1) - element(a, 1) * element(b, 0)
    per = 1.0 / determinant if determinant != 0.0 else 0.0
    by_p = (by_angle * element(b, 1) - by_to * element(a, 1)) * per
    by_q = (by_to * element(a, 0) - by_angle * element(b, 0)) * per
    return by_p, by_q, by_from - by_p * element(c, 0) - by_q * element(c, 1)


@inline
def differences(plant: Plant, base: Dispatch, own: Own, work: Tangents) -> None:
    """J' - J for each branch, and then for each node's shunts and loads."""
    branches, ybus, out = len(plant.rating), own.system.ybus, work.difference
    for i in range(len(own.v)):  # Ybus's diagonal less its branches leaves the shunts
        before, after = plant.ybus.value[ybus.start[i]], ybus.value[ybus.start[i]]
        store(out, 3 * (branches + i) + 1, make_block(before.real, -before.imag, after.real, -after.imag))
    for s in range(len(plant.shunts)):
        out[branches + plant.shunts[s].node, 1, 1] -= base.shunt[s]
    for e in range(branches):
        by_p, by_q, by_vm = _in_features(plant, base, own, e, 1.0)
        store(out, 3 * e, by_p)
        store(out, 3 * e + 1, by_q)
        store(out, 3 * e + 2, by_vm)
        for side in range(2):
            row = 3 * (branches + plant.two_ports.ends[e, side]) + 1
            before, after = plant.two_ports.y[e, 3 * side], own.two_ports.y[e, 3 * side]
            store(out, row, block(out, row) - make_block(before.real, -before.imag, after.real, -after.imag))
    for i in range(len(own.v)):
        vm, vm_after, node = magnitude(base.v, i), magnitude(own.v, i), out[branches + i]
        for c in range(2):
            node[0, c] = 2.0 * (node[1, 2 + c] * vm_after - node[1, c] * vm)
        if len(plant.dependent):
            p, q = load_slope(plant.dependent, i, vm, 0.0)
            p_after, q_after = load_slope(own.system.dependent, i, vm_after, 0.0)
            node[0, 0], node[0, 1] = node[0, 0] + p_after / vm_after - p / vm, node[0, 1] + q_after / vm_after - q / vm


@inline
def _is_movable(plant: Plant, rules: Rules, base: Dispatch, own: Own, j: int) -> bool:
    """Whether a free move can be an unknown beside the base case's."""
    low, _, high = move_range(plant, rules, base.shunt, own, j)
    g = j - (len(own.move) - len(own.units))
    if g >= 0 and abs(own.units[g].share * own.islands[plant.units[g].island].delta) > plant.units[g].ramp:
        return False
    return low < high


@inline
def add_network(plant: Plant, base: Dispatch, own: Own, work: Tangents, first: Array) -> None:
    """-λ·(J' - J), and the terms of the base case's imbalances."""
    x, out = own.adjoint, work.gradient
    for i in range(len(x)):
        out[first[OF_VM] + i] = 0.0
        out[first[OF_BASE_IMBALANCE] + 2 * i], out[first[OF_BASE_IMBALANCE] + 2 * i + 1] = -x[i, 0], -x[i, 1]
    for e in range(len(plant.rating)):
        i, j = plant.two_ports.ends[e, 0], plant.two_ports.ends[e, 1]
        weight = make_block(-x[i, 0], -x[i, 1], -x[j, 0], -x[j, 1])
        out[2 * e] = total(weight * block(work.difference, 3 * e))
        out[2 * e + 1] = total(weight * block(work.difference, 3 * e + 1))
        out[first[OF_VM] + i] += total(weight * block(work.difference, 3 * e + 2))
    for i in range(len(x)):
        out[first[OF_VM] + i] -= x[i, 0] * work.difference[len(plant.rating) + i, 0, 0]
        out[first[OF_VM] + i] -= x[i, 1] * work.difference[len(plant.rating) + i, 0, 1]
    for s in range(len(plant.shunts)):
        i = plant.shunts[s].node
        out[first[OF_SHUNT] + s] = x[i, 1] * (magnitude(own.v, i) ** 2 - magnitude(base.v, i) ** 2)


@inline
def add_units(
    plant: Plant, rules: Rules, base: Dispatch, own: Own, work: Tangents, features: Features, edits: Edits, k: int
) -> None:
    """λ·d(injection' - injection), and the terms of the free moves."""
    x, out, first, first_unit = own.adjoint, work.gradient, features.first, len(own.move) - len(own.units)
    for j in range(2 * len(x), len(own.move)):
        out[first[OF_SHUNT_MOVE] + j - 2 * len(x)] = work.effect[j] if _is_movable(plant, rules, base, own, j) else 0.0
    for g in range(len(own.units)):
        unit, state = plant.units[g], own.units[g]
        site, i = own.sites[unit.site], unit.node
        by_p, by_q = -x[i, 0], -x[i, 1]
        if state.on:
            governed, by_p = state.share * own.islands[unit.island].delta, 0.0
            if state.share > 0.0 and state.slope == 0.0 and not _is_movable(plant, rules, base, own, first_unit + g):
                by_p = -work.effect[first_unit + g] * min(abs(governed) / features.reach, 1.0)
            if not unit.holds:
                by_q = 0.0
            elif site.state != HOLDING and site.q_min < site.q_max:
                stiffness = abs(own.system.ybus.value[own.system.ybus.start[i]])
                past = abs(base.q[g] - (unit.q_max if site.state > 0 else unit.q_min))
                by_q *= min((past + stiffness * abs(magnitude(own.v, i) - site.vm_set)) / features.reach, 1.0)
            elif site.state == HOLDING:
                by_q = 0.0
        out[first[OF_P] + g], out[first[OF_Q] + g] = by_p, by_q
    for p in range(edits.start[k, 2], edits.start[k + 1, 2]):
        edit = edits.units[p]
        if edit.on:
            out[first[OF_P] + edit.unit] += (edit.kept - 1.0) * work.effect[first_unit + edit.unit]


@inline
def add_own(
    plant: Plant, rules: Rules, base: Dispatch, own: Own, out: Array, first: Array, limit: int, bend: Array
) -> None:
    """∇h."""
    kind, place = kind_of(plant, limit)
    sign, bend[0], bend[1] = 1.0 if kind in (VM_MAX, Q_MAX, P_MAX) else -1.0, 0.0, 0.0
    if kind == FLOW:
        side, cosine, sine = worse_end(plant, own, place)
        weight = make_block(cosine * (1 - side), sine * (1 - side), cosine * side, sine * side)
        by_p, by_q, by_vm = _in_features(plant, base, own, place, 0.0)
        out[2 * place] += total(weight * by_p)
        out[2 * place + 1] += total(weight * by_q)
        out[first[OF_VM] + plant.two_ports.ends[place, 0]] += total(weight * by_vm)
        if plant.by_current[place]:
            out[first[OF_VM] + plant.two_ports.ends[place, side]] -= plant.rating[place]
        bend[0], bend[1] = sine * sine / plant.rating[place], cosine * cosine / plant.rating[place]
    elif kind <= VM_MAX:
        out[first[OF_VM] + place] += sign
    for g in range(len(own.units) if kind > VM_MAX else 0):
        unit = plant.units[g]
        if kind < P_MIN and unit.site == place and own.units[g].on and unit.holds:
            out[first[OF_Q] + g] += sign
        elif kind >= P_MIN and unit.island == place and counts_in_reserve(plant, rules, own, g):
            out[first[OF_P] + g] += sign
