"""Who makes up active power: the units that hold their area's export, and those that share an island's slack."""

import numpy as np

from ...kernels.controls import tables
from ...table import Bools, Columns, Floats, Ints, positions, sum_by
from ..slack import SharedSlack, participation
from .draft import Draft


def add_balances(draft: Draft, moving: Ints) -> None:
    """The slack is shared only by units whose area is not held to an export."""
    case = draft.case
    held = _add_areas(draft, moving) if draft.wanted.area_interchange else np.zeros(len(case.gen_row), bool)
    if draft.wanted.shared_slack:
        factor, units = SharedSlack(case).factor, np.flatnonzero(~held)
        factor = factor * ~np.isin(case.gen_row, draft.wanted.idle_units)
        if (areas := draft.wanted.sharing_areas) is not None:
            factor = factor * np.isin(draft.net.bus.area[case.topology.gen_bus[case.gen_row]], areas)
        owner = positions(case.island[case.references], case.island[case.gen_bus[units]])
        members = _units(draft, units, owner, factor[units])
        draft.add_regulators(owner, members, measure=tables.BALANCE, bus=case.references, after=draft.grid.size)


def _units(draft: Draft, units: Ints, owner: Ints, factor: Floats) -> Columns:
    """Members for some running units. One that is scheduled beyond a limit can only come back."""
    case, gen, base = draft.case, draft.net.gen, draft.net.base_mva
    rows, total = case.gen_row[units], sum_by(owner, factor, 0)[owner]
    output = case.inputs.p_mw[rows] / base
    low, high = np.minimum(gen.p_min_mw[rows] / base, output), np.maximum(gen.p_max_mw[rows] / base, output)
    columns = {"kind": np.array(tables.ACTIVE), "place": case.gen_bus[units], "gen": rows, "low": low, "high": high}
    share = factor * (low < high) / np.where(total > 0, total, 1.0)
    return columns | dict.fromkeys(("offset", "start", "counted"), output) | {"share": share}


def _add_areas(draft: Draft, moving: Ints) -> Bools:
    """An area's export is metered at the from end of its tie lines, and at the first end of its links.

    The units at its slack bus hold it, or with a shared slack all its units. An area that has a reference takes what
    the others leave. Returns the running units that lie in an area that is held.
    """
    case, grid, net, areas = draft.case, draft.grid, draft.net, draft.net.area
    area_of = positions(areas.id, net.bus.area)  # by bus row
    unit_bus = case.topology.gen_bus[case.gen_row]
    unit_area, ends = area_of[unit_bus], area_of[case.topology.ends[grid.branch_row]]
    branch, side = np.nonzero((case.closed & (ends[:, 0] != ends[:, 1]))[:, None] & (ends >= 0))
    tie_area, rows = ends[branch, side], np.arange(len(areas))

    at_slack = net.bus.id[unit_bus] == np.append(areas.slack_bus, 0)[unit_area]
    acts = (unit_area >= 0) & case.topology.is_source[case.gen_row] & (at_slack | draft.wanted.shared_slack)
    reason = np.where(np.isin(rows, unit_area[acts]), ~np.isin(rows, tie_area) * tables.INSENSITIVE, tables.NO_UNITS)
    reason[np.isin(rows, area_of[grid.bus_row[case.references]])] = tables.HAS_REFERENCE
    held = np.flatnonzero(reason == 0)
    units = np.flatnonzero(acts & np.isin(unit_area, held))
    owner, order = positions(held, unit_area[units]), np.argsort(tie_area, kind="stable")
    meters = {"branch": branch[order], "sign": 1.0 - 2 * side[order], "transformer": positions(moving, branch[order])}
    first = draft.size("meters") + np.searchsorted(tie_area[order], np.arange(len(areas) + 1))
    draft.add("meters", len(order), **meters)
    by_links, index = _link_exports(draft, area_of), np.full(len(areas), -1)
    target = (areas.export_mw - by_links) / net.base_mva
    index[held] = draft.add_regulators(
        owner,
        _units(draft, units, owner, participation(net.gen, case.gen_row[units], owner, net.name)),
        measure=tables.FLOW,
        low=target[held],
        high=target[held],
        first_meter=first[held],
        end_meter=first[held + 1],
        after=grid.size,
    )[0]
    export = areas.export_mw / net.base_mva
    listed = {"regulator": index, "low": export, "high": export, "first_meter": first[:-1], "end_meter": first[1:]}
    listed |= {"constant": by_links / net.base_mva}
    draft.add("listed", len(areas), kind="area", table="area", row=rows, element=areas.id, reason=reason, **listed)
    return np.isin(unit_area, held)


def _link_exports(draft: Draft, area_of: Ints) -> Floats:
    """The MW that links take out of each area, at their stored power. Their losses fall to the later ends."""
    (rows, _, items), size = draft.running("converter"), len(draft.net.area) + 1
    if not len(rows):
        return np.zeros(size - 1)
    link, taken = draft.net.converter.link[rows], -draft.net.converter.p_mw[rows]
    last = len(rows) - 1 - positions(link[::-1], np.unique(link))
    taken[last] -= sum_by(link, taken, 0)[link[last]]
    return sum_by(area_of[draft.grid.items.bus[items]] + 1, taken, size)[1:]
