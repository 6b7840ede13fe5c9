"""Outages of equipment as edits of a network's totals and rows, by the rules of the manual and by plain loops."""

from types import SimpleNamespace

import numpy as np

import pflow
from tests import twin
from tests.screening import slow
from tests.support import random_grid

# For each table of items: the bus column that each of its own counts in, and with which sign.
COUNTS_IN = {
    "load": {name.removeprefix("load_"): (name, 1) for name in slow.LOADS},
    "static_gen": {"p_mw": ("load_p_mw", -1), "q_mvar": ("load_q_mvar", -1)},
    "shunt": {"g_mw": ("shunt_g_mw", 1), "b_mvar": ("shunt_b_mvar", 1)},
    "svc": {"q_mvar": ("fixed_q_mvar", 1)},
    "converter": {"p_mw": ("fixed_p_mw", 1), "q_mvar": ("fixed_q_mvar", 1)},
}
TABLES = (*COUNTS_IN, "branch", "gen", "transformer", "winding", "switch", "link")


def equipped_grid(seed):
    """`random_grid` with several of every kind of equipment, and an island that only a link feeds."""
    net, rng = random_grid(seed), np.random.default_rng(seed)
    ids, first = net.bus.id, len(net.branch) + 1
    spur, stars, remote = [11, 12], [21, 22], [31, 32]  # behind the transformers, their star points, and the island

    def buses(count):
        return rng.choice(ids, count, replace=False)

    legs = [*buses(2), spur[0], *buses(2), spur[1]]
    converter_bus = [*buses(3), spur[0], *buses(2), spur[1], buses(1)[0], remote[0], remote[1], buses(1)[0]]
    at = np.repeat(buses(6), 2)
    with_shunts = buses(2)
    net = net.with_bus(np.unique(at), load_p_mw=0, load_q_mvar=0).with_bus(with_shunts, shunt_g_mw=0, shunt_b_mvar=0)
    return pflow.Network(
        bus=net.bus.append(id=[*spur, *stars, *remote], type=[1, 1, 1, 1, 3, 1], load_p_mw=[3, 0, 0, 0, 0, 4]).replace(
            vm_min_pu=0.98, vm_max_pu=1.025, va_deg=net.bus.va_deg[0]
        ),
        gen=net.gen.append(bus=remote[0], p_max_mw=10, q_min_mvar=-20, q_max_mvar=20),
        branch=net.branch.append(
            from_bus=[*legs, remote[0]],
            to_bus=[*np.repeat(stars, 3), remote[1]],
            x_pu=rng.uniform(0.02, 0.06, 7),
            tap=[1.08, 1.08, 1.08, 0.93, 0.93, 0.93, 0],  # which puts the star points beyond every real voltage
        ),
        load=pflow.Loads(
            bus=at,
            **{name: rng.uniform(0, 2, 12) for name in COUNTS_IN["load"]},
            scalable=rng.random(12) < 0.6,
            in_service=np.arange(12) != 5,
        ),
        static_gen=pflow.StaticGenerators(
            bus=[*at[:3], spur[1]], p_mw=4, q_mvar=[3, -3, 1, 2], q_min_mvar=-2, q_max_mvar=2
        ),
        shunt=pflow.Shunts(bus=np.repeat(with_shunts, 2), g_mw=0.1, b_mvar=rng.uniform(-4, 4, 4)),
        svc=pflow.StaticVarCompensators(bus=buses(2), q_mvar=[3, -2]),
        transformer=pflow.Transformers(star_bus=[*stars, 0]),
        winding=pflow.Windings(transformer=[1, 1, 1, 2, 2, 2, 3], branch=[*range(first, first + 6), 4]),
        link=pflow.Links(kind=["hvdc", "series", "multi_terminal", "hvdc", "hvdc"]),
        converter=pflow.Converters(
            link=[1, 1, 2, 2, 3, 3, 3, 4, 4, 5, 5],
            bus=converter_bus,
            p_mw=[-9, 8.8, -6, 6, -7, 3, 3.9, -6, 6, -2, 1.9],
            q_mvar=rng.uniform(-2, 0, 11),
            gen=[0] * 8 + [len(net.gen) + 1, 0, 0],
        ),
    )


def bare(net, q_limits=False):
    """The totals and rows alone, as the twin reads them. A unit that regulates another bus holds its stored voltage."""
    gen, q_mvar, at = net.gen, net.bus.load_q_mvar.copy(), twin.rows_of(net, net.gen.bus)
    for row in np.flatnonzero(net.static_gen.in_service & q_limits):
        q_mvar[net.bus.id == net.static_gen.bus[row]] += net.static_gen.q_mvar[row] - held(net.static_gen, row)
    remote = (gen.regulated_bus != 0) & (gen.regulated_bus != gen.bus)
    star = np.isin(net.bus.id, net.transformer.star_bus)
    band = {"vm_min_pu": np.where(star, 0, net.bus.vm_min_pu), "vm_max_pu": np.where(star, 9, net.bus.vm_max_pu)}
    return pflow.Network(
        bus=net.bus.replace(load_q_mvar=q_mvar, **band),
        gen=gen.replace(vm_set_pu=np.where(remote, net.bus.vm_pu[at], gen.vm_set_pu), regulated_bus=0),
        branch=net.branch,
        base_mva=net.base_mva,
    )


def held(table, row):
    return min(max(table.q_mvar[row], table.q_min_mvar[row]), table.q_max_mvar[row])


def parts_of(net, id):
    """The (table, row) pairs that leave with one identifier."""
    table, row = next((name, k) for name in TABLES for k, own in enumerate(getattr(net, name).id) if own == id)
    if table == "converter":
        table, row = "link", net.converter.link[row] - 1
    if table == "transformer":
        return {("branch", branch - 1) for branch in net.winding.branch[net.winding.transformer == row + 1]}
    if table in ("winding", "switch"):
        return {("branch", getattr(net, table).branch[row] - 1)}
    parts = {(table, row)}
    if table == "link":
        parts |= {("converter", k) for k in np.flatnonzero(net.converter.link == row + 1)}
    return parts | {
        ("gen", getattr(net, name).gen[k] - 1)
        for name, k in parts
        if name in ("svc", "converter") and getattr(net, name).gen[k]
    }


def is_on(net, table, row):
    on = getattr(net, table).in_service[row]
    return on and net.link.in_service[net.converter.link[row] - 1] if table == "converter" else on


def edited(net, outage, output_mw, q_limits=False, participation=False):
    """As `slow.edited`, with `link` for the MW that links no longer carry."""
    parts, flat = set().union(*(parts_of(net, id) for id in outage.equipment)), bare(net, q_limits)
    real = ~np.isin(net.bus.id, net.transformer.star_bus)
    while True:
        columns = {name: column.copy() for name, column in flat.bus.columns().items()}
        for table, row in parts:
            for own, (total, sign) in COUNTS_IN.get(table, {}).items():
                items = getattr(net, table)
                value = (
                    held(items, row)
                    if q_limits and (table, own) == ("static_gen", "q_mvar")
                    else getattr(items, own)[row]
                )
                columns[total][net.bus.id == items.bus[row]] -= sign * value * is_on(net, table, row)
        rows = {kind: [row + 1 for table, row in parts if table == kind] for kind in ("branch", "gen")}
        by_rows = SimpleNamespace(
            **vars(outage) | {"branches": [*outage.branches, *rows["branch"]], "gens": [*outage.gens, *rows["gen"]]}
        )
        without = flat.replace(bus=pflow.Buses(**columns))
        freed = drawn_mw(flat) - drawn_mw(without)
        left = slow.edited(without, by_rows, output_mw, participation, real, freed)
        if left is None or left == "ambiguous":
            return left
        dead = [
            k
            for k, bus in enumerate(net.converter.bus)
            if left.cut[net.bus.id == bus][0] and is_on(net, "converter", k)
        ]
        more = set().union(*(parts_of(net, net.converter.id[k]) for k in dead))
        if more <= parts:
            break
        parts |= more
    left.link = sum(
        max(-net.converter.p_mw[row], 0) for table, row in parts if table == "converter" and is_on(net, table, row)
    )
    for table, row in parts:
        if table in ("load", "static_gen") and is_on(net, table, row):
            items, bus = getattr(net, table), getattr(net, table).bus[row]
            mw = sum(getattr(items, own)[row] for own in COUNTS_IN[table] if own.endswith("p_mw"))
            if table == "load":
                left.load += mw
            elif left.cut[net.bus.id == bus][0] or bus in outage.loads:
                left.load -= mw
            else:
                left.generation += mw
    left.real = real
    return left


def drawn_mw(net):
    return sum(getattr(net.bus, name) for name in slow.LOADS[::2]) - net.bus.fixed_p_mw


def scaled(net, factor, outputs=True):
    """The network with its scalable loads, and its outputs, times a factor. Loads that no table lists are scalable."""
    listed = np.isin(net.bus.id, [*net.load.bus, *net.static_gen.bus])
    each = np.where(net.load.scalable, factor, 1)
    net = net.replace(load=net.load.replace(**{name: each * getattr(net.load, name) for name in COUNTS_IN["load"]}))
    bus = net.bus.replace(**{name: np.where(listed, 1, factor) * getattr(net.bus, name) for name in slow.LOADS})
    return net.replace(bus=bus, gen=net.gen.replace(p_mw=net.gen.p_mw * (factor if outputs else 1)))
