"""Sources of reactive power that hold a voltage: units, SVCs, STATCOMs, converters and continuous shunts.

Those that hold one bus at one target form one regulator, and one with a slope is a regulator of its own. Units that
have their bus to themselves need none: theirs stays a PV bus.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.controls import tables
from ...kernels.controls.tables import CURRENT, INSENSITIVE, OTHER_ISLAND, OUTRANKED, REACTIVE, SUSCEPTANCE
from ...kernels.reactive import HOLDING
from ...network.shunts import movable, reach
from ...network.tables import PQ, REFERENCE
from ...table import Bools, Floats, Ints, positions, sum_by, texts
from .draft import SAME_TARGET, Draft, largest_by, leaders

# Where sources compete, the least rank sets the target.
_LOCAL_UNIT, _REMOTE_UNIT, _SVC, _CONVERTER, _SHUNT, _NO_RANGE = range(6)
_KINDS = texts("remote_control", "remote_control", "svc", "converter", "continuous_shunt")
_TABLES = texts("gen", "gen", "svc", "converter", "shunt")

# `place` is the node that it regulates, within (low, high), and `row` its row in the table of its rank. Its range is
# (least, most), which binds if it is `limited`. `key` is its given share, or 0.
_SOURCE = np.dtype(
    [
        *((name, int) for name in ("rank", "row", "gen", "item", "node", "place", "kind", "slope_power", "reason")),
        *((name, float) for name in ("low", "high", "slope", "least", "most", "start", "counted", "counted_b", "key")),
        *((name, bool) for name in ("limited", "listed", "rests")),
    ]
)
Sources = NDArray[Any]


def add_sources(draft: Draft, busy: Ints) -> None:
    """Add the regulators. `busy` are the nodes where something else gives Mvar that follow the voltage."""
    others = np.concatenate([_compensators(draft, "svc"), _compensators(draft, "converter"), _shunts(draft)])
    all_ = np.concatenate([_units(draft, others["gen"]), others])
    asked = all_.copy()
    _settle_targets(draft, all_)
    acting, group = ~all_["rests"], draft.group
    plain = (all_["rank"] == _LOCAL_UNIT) & (group[all_["node"]] == group[all_["place"]])
    crowded = group[
        np.concatenate([busy, all_["node"][acting & ~plain], all_["place"][acting & ~plain & (all_["slope"] == 0)]])
    ]
    chosen = np.flatnonzero(acting & (~plain | np.isin(group[all_["node"]], crowded)))
    if (outranked := all_["reason"] == OUTRANKED).any():
        places = group[np.append(asked["node"][outranked], asked["place"][outranked])]
        draft.contested[
            asked["node"][np.isin(group[asked["node"]], places) | np.isin(group[asked["place"]], places)]
        ] = True
    member = np.full(len(all_), -1)
    member[chosen] = _add_regulators(draft, all_[chosen])
    _list(draft, all_, asked, member)


def _new(count: int, **columns: Any) -> Sources:
    sources = np.zeros(count, _SOURCE)
    for name, values in ({"gen": -1, "item": -1, "limited": True, "listed": True} | columns).items():
        sources[name] = values
    return sources


def _units(draft: Draft, stand_ins: Ints) -> Sources:
    case, gen, base = draft.case, draft.net.gen, draft.net.base_mva
    own_type = case.topology.bus_type[case.topology.gen_bus[case.gen_row]]
    holds = (own_type != PQ) & ~np.isin(case.gen_row, stand_ins)
    rows, node, wanted = case.gen_row[holds], case.gen_bus[holds], case.vm_wanted[holds]
    remote = np.isin(rows, case.remote_units) & ("remote_control" in draft.wanted.kinds)
    place, target = node.copy(), np.where(remote, case.inputs.vm_set_pu[rows], wanted)
    place[remote], target = draft.node_of(gen.regulated_bus[rows[remote]]), np.where(target > 0, target, 1.0)
    return _new(
        len(rows),
        rank=remote * _REMOTE_UNIT,
        row=rows,
        gen=rows,
        node=node,
        place=place,
        low=target,
        high=target,
        least=gen.q_min_mvar[rows] / base,
        most=gen.q_max_mvar[rows] / base,
        start=case.scheduled_q[rows] / base,
        counted=case.scheduled_q[rows] / base,
        key=gen.q_share_pct[rows] * draft.wanted.by_given_shares,
        limited=case.q_limits & (case.slack_q_limits | (case.bus_type[node] != REFERENCE)),
        listed=remote,
    )


def _compensators(draft: Draft, name: str) -> Sources:
    """SVCs and STATCOMs, or converters. Where a unit stands for one, that unit's row has its output and set point."""
    if name not in draft.wanted.kinds or not len(getattr(draft.net, name)):
        return _new(0)
    case, gen, base, table = draft.case, draft.net.gen, draft.net.base_mva, getattr(draft.net, name)
    rows, node, items = draft.running(name)
    unit, topology = table.gen[rows] - 1, case.topology
    stands_in = unit >= 0
    target = np.where(stands_in, case.inputs.vm_set_pu[unit], table.vm_set_pu[rows])
    holds = (target > 0) & (~stands_in | topology.running[unit] & (topology.bus_type[topology.gen_bus[unit]] != PQ))
    regulated = np.where(stands_in, gen.regulated_bus[unit], table.regulated_bus[rows])
    output = np.where(stands_in, case.scheduled_q[unit], table.q_mvar[rows]) / base
    sources = _new(
        len(rows),
        rank=_SVC if name == "svc" else _CONVERTER,
        row=rows,
        gen=unit,
        item=items,
        node=node,
        place=np.where(regulated != 0, draft.node_of(regulated), node),
        low=target,
        high=target,
        least=table.q_min_mvar[rows] / base,
        most=table.q_max_mvar[rows] / base,
        start=output,
        counted=output,
        key=table.q_share_pct[rows] * ~stands_in,
    )
    if name == "converter":
        return sources[holds & (table.kind[rows] == "vsc")]
    kind, stored = (
        np.where(table.kind[rows] == "svc", SUSCEPTANCE, CURRENT),
        draft.net.bus.vm_pu[draft.grid.bus_row[node]],
    )
    sources["kind"], sources["slope_power"] = kind, kind - table.slope_by_current[rows]
    sources["slope"] = np.abs(table.slope_pu_per_mvar[rows]) * base
    sources["start"] /= np.where(stored > 0, stored, 1.0) ** kind
    return sources[holds]


def _shunts(draft: Draft) -> Sources:
    table, base = draft.net.shunt, draft.net.base_mva
    if "continuous_shunt" not in draft.wanted.kinds or not len(table):
        return _new(0)
    (rows, node, items), (least, most) = draft.running("shunt"), reach(table)
    regulated, band = table.regulated_bus[rows], np.sort([table.band_min_pu[rows], table.band_max_pu[rows]], axis=0)
    aimless = (table.control[rows] != "voltage") | (band[1] <= 0)
    return _new(
        len(rows),
        rank=_SHUNT,
        row=rows,
        item=items,
        node=node,
        place=np.where((regulated != 0) & ~aimless, draft.node_of(regulated), node),
        kind=SUSCEPTANCE,
        low=band[0],
        high=band[1],
        least=least[rows] / base,
        most=most[rows] / base,
        start=table.b_mvar[rows] / base,
        counted_b=table.b_mvar[rows] / base,
        key=table.q_share_pct[rows],
        reason=aimless * tables.UNSUPPORTED,
        rests=aimless,
    )[(movable(table) & (table.mode == "continuous"))[rows]]


def _settle_targets(draft: Draft, sources: Sources) -> None:
    """Decide what each source holds. One that cannot have its own target rests, but a unit takes another."""
    group, node, place, is_unit = draft.group, sources["node"], sources["place"], sources["rank"] <= _REMOTE_UNIT
    at, has_gen = group[node], sources["gen"] >= 0

    def follow(lead: Ints, differs: Bools) -> None:
        sources["reason"][differs & (sources["reason"] == 0)] = OUTRANKED
        sources["rests"] |= differs & ~has_gen
        for name in ("place", "low", "high"):
            sources[name] = sources[name][lead]

    def elsewhere(lead: Ints) -> Bools:
        return np.where(place < 0, -1, group[place]) != np.where(place[lead] < 0, -1, group[place[lead]])

    lead = leaders(at, np.zeros(len(at)), is_unit)  # the last unit of a bus decides for all
    follow(lead, elsewhere(lead))
    sources["rank"] = sources["rank"][lead]
    has_range = ~sources["limited"] | (sources["most"] > sources["least"])
    held = at[(sources["rank"] == _LOCAL_UNIT) & has_range]
    draft.held[:] = np.where(np.isin(group, held), group, -1)

    apart = draft.apart(node, place)
    remote = np.flatnonzero(~apart & (at != group[place]) & ~sources["rests"])
    routed = np.isin(np.arange(len(remote)), draft.routes(node[remote], place[remote])[0]) & (
        draft.held[node[remote]] < 0
    )
    lost = np.append(np.flatnonzero(apart), remote[~routed])
    sources["reason"][lost], sources["rests"][lost] = np.where(apart[lost], OTHER_ISLAND, INSENSITIVE), ~has_gen[lost]
    stored = draft.net.bus.vm_pu[draft.grid.bus_row[node[lost]]]
    sources["low"][lost] = sources["high"][lost] = np.where(stored > 0, stored, sources["low"][lost])
    place[lost] = node[lost]

    rank = np.where(has_range, sources["rank"], _NO_RANGE)
    lead = leaders(
        at, rank, ~sources["rests"] & (sources["slope"] == 0)
    )  # the Mvar of one bus can hold only one voltage
    differs = elsewhere(lead)
    follow(np.where(differs, lead, np.arange(len(at))), differs)
    lead = leaders(group[place], rank, ~sources["rests"] & (sources["slope"] == 0))
    off = np.maximum(*(np.abs(sources[edge] - sources[edge][lead]) for edge in ("low", "high")))
    follow(lead, off > SAME_TARGET)


def _add_regulators(draft: Draft, sources: Sources) -> Ints:
    """Returns each source's member."""
    if not len(sources):
        return np.empty(0, np.int64)
    node, place, sloped = sources["node"], sources["place"], sources["slope"] != 0
    keys = np.where(sloped, draft.grid.size + np.arange(len(node)), draft.group[place])
    _, first, owner = np.unique(keys, return_index=True, return_inverse=True)
    low, high = (
        np.where(sources["limited"], sources[end], sign * np.inf) for end, sign in (("least", -1), ("most", 1))
    )
    start, banded = np.clip(sources["start"], low, high), sources["low"] < sources["high"]
    share, offset = _shares(sources, owner, low < high)
    pairs, branches = routes = draft.routes(node, place)
    members = {name: sources[name] for name in ("kind", "counted", "counted_b", "gen", "item")}
    regulators, added = draft.add_regulators(
        owner,
        members
        | {
            "place": node,
            "low": low,
            "high": high,
            "start": start,
            "share": share,
            "offset": np.where(banded, start, offset),
        },
        measure=tables.VOLTAGE,
        bus=place[first],
        after=largest_by(owner, draft.last_on_routes(node, place, routes)),
        mode=np.where(banded[first], tables.IN_BAND, HOLDING),
        **{name: sources[name][first] for name in ("low", "high", "slope", "slope_power")},
    )
    draft.add("routes", len(pairs), regulator=regulators[owner[pairs]], branch=branches)
    draft.regulator_at[draft.group[place[~sloped]]] = regulators[owner[~sloped]]
    return added


def _shares(sources: Sources, owner: Ints, moves: Bools) -> tuple[Floats, Floats]:
    """By given shares if all have one; else at one fraction of their ranges; else bus by bus alike."""

    def all_have(condition: Bools) -> Bools:
        return sum_by(owner, moves & ~condition, 0)[owner] == 0

    is_finite, node = np.isfinite(sources["least"]) & np.isfinite(sources["most"]), sources["node"]
    least, most = (np.where(is_finite, sources[end], 0.0) for end in ("least", "most"))
    given, span = all_have(sources["key"] > 0), np.maximum(most - least, 0.0)
    ranged = ~given & all_have(is_finite & (sum_by(node, span, 0)[node] > 0))
    alike = 1 / np.maximum(sum_by(node, moves, 0), 1)[node]
    share = moves * np.where(given, sources["key"], np.where(ranged, span, alike))
    total = sum_by(owner, share, 0)[owner]
    return share / np.where(total > 0, total, 1.0), np.where(ranged, least, 0.0)


def _list(draft: Draft, sources: Sources, asked: Sources, member: Ints) -> None:
    """A row for each device, with the target that it asked for. The units of a bus share one."""
    net, is_unit = draft.net, asked["rank"] <= _REMOTE_UNIT
    rows = np.flatnonzero(sources["listed"] & is_unit)
    nodes = np.unique(asked["node"][rows])
    rows = np.append(rows[::-1][positions(asked["node"][rows[::-1]], nodes)], np.flatnonzero(~is_unit))
    asked, ids = asked[rows], np.empty(len(rows), np.int64)
    for name in ("gen", "svc", "converter", "shunt"):
        of_table = _TABLES[asked["rank"]] == name
        ids[of_table] = getattr(net, name).bus[asked["row"][of_table]]
    stored = np.where(asked["kind"] == REACTIVE, asked["start"], asked["counted"] + asked["counted_b"]) * net.base_mva
    draft.add(
        "listed",
        len(rows),
        kind=_KINDS[asked["rank"]],
        table=_TABLES[asked["rank"]],
        element=ids,
        member=member[rows],
        bus=asked["place"],
        reason=sources["reason"][rows],
        stored=np.where(is_unit[rows], net.bus.vm_pu[draft.grid.bus_row[asked["node"]]], stored),
        **{name: asked[name] for name in ("row", "low", "high")},
    )
