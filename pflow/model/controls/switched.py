"""Tap changers, phase shifters and discrete shunts: by real steps, or the first two continuously."""

from typing import Any

import numpy as np

from ...kernels.controls import tables
from ...kernels.controls.tables import BUS_HELD, OTHER_ISLAND, OUTRANKED, RATIO, RESTING, SHIFT, SUSCEPTANCE
from ...kernels.graph import adjacency, search
from ...network.shunts import movable
from ...table import Bools, Floats, Ints, positions
from .draft import SAME_TARGET, Draft, largest_by, leaders
from .positions import Positions, of_shunts, of_transformers, winding_columns


def moving_branches(draft: Draft) -> Ints:
    """The closed branches whose tap or shift may move, in rising order: the entries of the kernels' transformers."""
    net, wanted = draft.net, draft.wanted
    taps = net.tap_changer.branch[(net.tap_changer.bus != 0) & wanted.moves("tap_changer")]
    shifters = net.phase_shifter.branch if wanted.moves("phase_shifter") else taps[:0]
    branches = np.unique(draft.grid.branch_index[np.append(taps, shifters) - 1])
    return branches[np.append(draft.case.closed, False)[branches]]


def add_taps(draft: Draft, moving: Ints) -> None:
    """The sources of reactive power must be there already."""
    net, case, table = draft.net, draft.case, draft.net.tap_changer
    entry = positions(moving, draft.grid.branch_index[table.branch - 1])
    rows = np.flatnonzero((entry >= 0) & (table.bus != 0))
    if not len(rows) or not draft.wanted.moves("tap_changer"):
        return
    entry, branch, bus = entry[rows], moving[entry[rows]], draft.node_of(table.bus[rows])
    own, target, stored = draft.grid.ends[branch, 0], table.vm_set_pu[rows], case.tap[branch]
    reason, ends = draft.apart(own, bus) * OTHER_ISLAND, np.array([table.tap_min[rows], table.tap_max[rows]])
    half, index = np.abs(table.vm_band_pu[rows]) / 2 * (not draft.wanted.tap_control), np.full(len(rows), -1)
    if draft.wanted.tap_control:
        place = draft.group[bus]
        reason[(reason == 0) & ((draft.held[bus] >= 0) | (draft.regulator_at[place] >= 0))] = BUS_HELD
        far = np.flatnonzero((reason == 0) & (own != bus))
        reason[np.delete(far, draft.routes(own[far], bus[far])[0])] = tables.INSENSITIVE
        reason[np.abs(target - target[leaders(place, np.arange(len(rows)), reason == 0)]) > SAME_TARGET] = OUTRANKED
        on = reason == 0
        _, first, owner = np.unique(place[on], return_index=True, return_inverse=True)
        last = draft.last_on_routes(own[on], bus[on], draft.routes(own[on], bus[on]))
        after = largest_by(owner, np.maximum(last, draft.grid.ends[branch[on], 1]))
        aim = {"bus": bus[on][first], "low": target[on][first], "high": target[on][first], "after": after}
        members = _continuous(RATIO, entry[on], stored[on], ends[:, on])
        regulators, index[on] = draft.add_regulators(owner, members, measure=tables.VOLTAGE, mode=RESTING, **aim)
        draft.regulator_at[place[on]] = regulators[owner]
    else:
        on = reason == 0
        steps = of_transformers(
            net, table.branch[rows[on]] - 1, False, stored[on], ends[:, on], table.positions[rows[on]]
        )
        band = {"low": (target - half)[on], "high": (target + half)[on]}
        index[on] = _add_steppers(draft, steps, kind=RATIO, place=entry[on], bus=bus[on], centres=1, **band)
    listed = {"member" if draft.wanted.tap_control else "stepper": index, "low": target - half, "high": target + half}
    _list(draft, "tap_changer", table.branch[rows], bus=bus, reason=reason, stored=stored, **listed)


def add_shifters(draft: Draft, moving: Ints) -> None:
    """A shifter's dead band and steps are those of its winding."""
    net, case, table = draft.net, draft.case, draft.net.phase_shifter
    entry = positions(moving, draft.grid.branch_index[table.branch - 1])
    if not len(rows := np.flatnonzero(entry >= 0)) or not draft.wanted.moves("phase_shifter"):
        return
    entry, branch, target = entry[rows], moving[entry[rows]], table.p_set_mw[rows] / net.base_mva
    ends, stored = np.deg2rad([table.shift_min_deg[rows], table.shift_max_deg[rows]]), case.shift[branch]
    on, half, index = _in_loops(draft, branch), np.zeros(len(rows)), np.full(len(rows), -1)
    count = int(on.sum())
    if draft.wanted.shifter_control:
        meters = draft.add("meters", count, branch=branch[on], transformer=entry[on], sign=1.0)
        aim = {"low": target[on], "high": target[on], "first_meter": meters, "end_meter": meters + 1}
        members, after = _continuous(SHIFT, entry[on], stored[on], ends[:, on]), draft.grid.ends[branch[on]].max(axis=1)
        index[on] = draft.add_regulators(
            np.arange(count), members, measure=tables.FLOW, mode=RESTING, after=after, **aim
        )[1]
    else:
        of_winding = winding_columns(net, table.branch[rows] - 1)
        half = np.abs(of_winding("band_max_mva") - of_winding("band_min_mva")) / (2 * net.base_mva)
        steps = of_transformers(net, table.branch[rows[on]] - 1, True, stored[on], ends[:, on], np.zeros(count, int))
        band = {"low": (target - half)[on], "high": (target + half)[on]}
        index[on] = _add_steppers(draft, steps, kind=SHIFT, place=entry[on], centres=1, **band)
    listed = {
        "member" if draft.wanted.shifter_control else "stepper": index,
        "low": target - half,
        "high": target + half,
    }
    reason = ~on * tables.NO_PARALLEL_PATH
    _list(draft, "phase_shifter", table.branch[rows], branch=branch, reason=reason, stored=np.rad2deg(stored), **listed)


def add_discrete_shunts(draft: Draft) -> None:
    """Those that regulate anything but a voltage are only listed."""
    if "discrete_shunt" not in draft.wanted.kinds or not len(table := draft.net.shunt):
        return
    running = draft.running("shunt")
    rows, node, items = (column[(movable(table) & (table.mode == "discrete"))[running[0]]] for column in running)
    shunt = table.take(rows)
    low, high = np.sort([shunt.band_min_pu, shunt.band_max_pu], axis=0)
    aimless = (shunt.control != "voltage") | (high <= 0)
    bus = np.where((shunt.regulated_bus != 0) & ~aimless, draft.node_of(shunt.regulated_bus), node)
    reason, index = np.where(aimless, tables.UNSUPPORTED, draft.apart(node, bus) * OTHER_ISLAND), np.full(len(rows), -1)
    on = reason == 0
    columns = {"place": node, "bus": bus, "item": items, "centres": shunt.aims_at_centre, "low": low, "high": high}
    steps = of_shunts(shunt.take(on), draft.net.base_mva)
    index[on] = _add_steppers(draft, steps, kind=SUSCEPTANCE, **{name: values[on] for name, values in columns.items()})
    listed = {"stepper": index, "bus": bus, "low": low, "high": high, "reason": reason, "stored": shunt.b_mvar}
    draft.add("listed", len(rows), kind="discrete_shunt", table="shunt", row=rows, element=shunt.bus, **listed)


def _list(draft: Draft, kind: str, element: Ints, **columns: Any) -> None:
    draft.add("listed", len(element), kind=kind, table="branch", row=element - 1, element=element, **columns)


def _continuous(kind: int, entry: Ints, stored: Floats, ends: Floats) -> dict[str, Any]:
    start = np.clip(stored, *ends)
    return {
        "kind": kind,
        "place": entry,
        "counted": stored,
        "start": start,
        "offset": start,
        "low": ends[0],
        "high": ends[1],
    }


def _add_steppers(draft: Draft, steps: Positions, **columns: Any) -> Ints:
    first = draft.size("positions")
    draft.add("positions", int(steps.sizes.sum()), **steps.columns)
    end = first + steps.sizes.cumsum()
    return draft.add("steppers", len(end), first=end - steps.sizes, end=end, home=first + steps.home, **columns)


def _in_loops(draft: Draft, shifters: Ints) -> Bools:
    """The shifters that can set their flow. Of those that alone join two parts of the grid, one cannot."""
    grid, others = draft.grid, draft.case.closed.copy()
    others[shifters] = False
    links = draft.records("emulators")  # which carry power as lines do
    paths = np.concatenate([grid.ends[others], np.column_stack([links["start"], links["end"]])])
    part = search(adjacency(grid.size, paths), np.arange(grid.size)).tree
    joining = search(adjacency(grid.size, part[grid.ends[shifters]]), np.arange(grid.size)).via
    return ~np.isin(np.arange(len(shifters)), joining)
