"""One thread's equations, made those of an outage: its branches, loads, units and sites."""

import math

from ..jit import Array, inline, part
from ..simd import pair
from .tables import Dispatch, Edits, Own, Plant, Rules


@part
def apply_outage(plant: Plant, edits: Edits, rules: Rules, base: Dispatch, own: Own, k: int) -> bool:
    """Make the equations those of outage k. False if nothing stays alive."""
    ybus, dependent, first, end = own.system.ybus, own.system.dependent, edits.start[k], edits.start[k + 1]
    for p in range(len(ybus.value)):
        ybus.value[p] = plant.ybus.value[p]
    for e in range(len(plant.rating)):
        for c in range(4):
            own.two_ports.y[e, c] = plant.two_ports.y[e, c]
    for i in range(len(own.v)):
        own.demand[i], own.live[i] = plant.demand[i], True
    for i in range(len(dependent)):
        dependent[i, 0], dependent[i, 1] = plant.dependent[i, 0], plant.dependent[i, 1]
    for s in range(len(own.susceptance)):
        own.susceptance[s] = 0.0
    for p in range(first[0], end[0]):
        e = edits.branches[p].branch
        for c in range(4):
            ybus.value[own.two_ports.entry[e, c]] += edits.branches[p].y[c] - own.two_ports.y[e, c]
            own.two_ports.y[e, c] = edits.branches[p].y[c]
    for p in range(first[1], end[1]):
        edit = edits.nodes[p]
        own.demand[edit.node] += edit.demand - edit.admittance
        ybus.value[ybus.start[edit.node]] += edit.admittance.conjugate()
        if len(dependent):
            dependent[edit.node, 0] += edit.current
    dead = 0
    for p in range(first[4], end[4]):
        for rank in range(edits.cuts[p, 0], edits.cuts[p, 1]):
            own.live[edits.order[rank]] = False
            dead += 1
    _apply_to_units(plant, edits, rules, base, own, k)
    _gather_sites(plant, rules, base, own)
    return dead < len(own.v)


@inline
def _apply_to_units(plant: Plant, edits: Edits, rules: Rules, base: Dispatch, own: Own, k: int) -> None:
    first, end = edits.start[k], edits.start[k + 1]
    for g in range(len(own.units)):
        own.units[g].on, own.units[g].p = plant.units[g].on, base.p[g]
    for p in range(first[2], end[2]):
        edit = edits.units[p]
        own.units[edit.unit].on, own.units[edit.unit].p = edit.on, edit.kept * base.p[edit.unit] + edit.added
    for g in range(len(own.units)):
        unit, state, responds = plant.units[g], own.units[g], not rules.by_area
        for p in range(first[5], end[5]):
            responds |= edits.areas[p] == unit.area
        state.share = unit.factor if responds and state.on else 0.0
        state.low, state.high = min(unit.p_min, state.p), max(unit.p_max, state.p)
    for a in range(len(own.islands)):
        own.islands[a].slack = plant.slack[a]
    for p in range(first[3], end[3]):
        own.islands[edits.slacks[p].island].slack = edits.slacks[p].unit
    for a in range(len(own.islands)):
        island = own.islands[a]
        island.reference, island.pickup = plant.units[island.slack].node, 0.0


@inline
def _gather_sites(plant: Plant, rules: Rules, base: Dispatch, own: Own) -> None:
    for s in range(len(own.sites)):
        site = own.sites[s]
        site.holds, site.q_min, site.q_max, site.fixed = 0, 0.0, 0.0, 0.0
        site.vm_set = magnitude(base.v, plant.site_node[s])
    for g in range(len(own.units)):
        unit = plant.units[g]
        if own.units[g].on:
            site = own.sites[unit.site]
            if unit.holds or own.islands[unit.island].reference == unit.node:
                site.holds, site.q_min, site.q_max = 1, site.q_min + unit.q_min, site.q_max + unit.q_max
                if not math.isnan(unit.vm_set):
                    site.vm_set = unit.vm_set
            else:
                site.fixed += base.q[g]
    for s in range(len(own.sites)):
        site, i = own.sites[s], plant.site_node[s]
        site.q_min, site.q_max = site.q_min + site.fixed, site.q_max + site.fixed
        site.switches = rules.q_limits and (rules.slack_q_limits or own.islands[plant.island[i]].reference != i)


@inline
def magnitude(v: Array, i: int) -> float:
    """|V| of a node."""
    e, f = pair(v, i)
    return math.sqrt(e * e + f * f)


@inline
def is_running(plant: Plant, own: Own, g: int) -> bool:
    """Whether a unit is on, and not cut off."""
    return bool(own.units[g].on and own.live[plant.units[g].node])
