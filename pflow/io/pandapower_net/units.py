"""The generator table: external grids, generators, equivalents, and the units that stand for controllable elements."""

from typing import Any

import numpy as np

from ...network.tables import PQ, PV
from ...notes import Note
from ...table import Floats, Ints, sum_by
from ..data_frames import column, flags, no_lines, words
from ..draft import Draft
from .devices import add_compensators, add_dc_lines
from .frames import buses, labels
from .items import reactive_range

_UNLIMITED = 1e9  # pandapower's stand-in for no limit


def add_units(draft: Draft, net: Any, source: Any, table: Floats, ids: Ints) -> None:
    """Add the rows of the converter's generator table, the devices, and last what is out of service."""
    for kind, (first, last) in net._gen_order.items():
        rows, units = table[first:last], net[kind][net._is_elements[kind]]
        limits = np.where(np.abs(rows) >= _UNLIMITED, rows * np.inf, rows)
        converted = dict(zip(_stated_limits(units), limits.T[[3, 4, 8, 9]], strict=True))
        columns = _stated_limits(units) if kind == "ext_grid" else converted  # the converter leaves out a grid's
        columns |= {"p_mw": rows[:, 1], "vm_set_pu": rows[:, 5]}
        _add_generators(draft, units, kind, ids[rows[:, 0].astype(int)], **columns, **_role(units, kind))
    for kind in ("ext_grid", "gen"):
        if len(units := net[kind][~net._is_elements[kind]]):
            p, vm = column(units, "p_mw", 0) * column(units, "scaling", 1), column(units, "vm_pu", 1)
            columns = _stated_limits(units) | {"p_mw": p, "vm_set_pu": vm}
            _add_generators(draft, units, kind, buses(units), in_service=False, **columns, **_role(units, kind))
    if len(net.dcline):
        add_dc_lines(draft, net.dcline)
    if len(source.get("svc", ())):
        add_compensators(draft, source.svc)

    held, kinds = draft.find(draft.gen["bus"][draft.gen["in_service"]]), draft.bus["type"]
    kinds[held[kinds[held] == PQ]] = PV
    _share_slack(draft)
    _narrow_voltage_bands(draft, net.gen[net._is_elements["gen"]])
    _add_slack_of_wards(draft, net.xward[net._is_elements["xward"]])
    for kind in ("sgen", "load", "storage"):
        _add_controllable(draft, source, kind)
    if not (running := draft.gen["in_service"]).all():
        text = f"{np.count_nonzero(~running)} unit(s) out of service come last in the gen table"
        if count := np.count_nonzero(draft.gen["stands_for"] != ""):
            text += f"; {count} of them stand for controllable elements, and run in an optimal power flow of least cost"
        draft.notes.append(Note("idle_units_last", text))
        order = np.argsort(~running, kind="stable")
        draft.gen.update({name: values[order] for name, values in draft.gen.items()})


def _stated_limits(units: Any) -> dict[str, Floats]:
    return {
        "q_max_mvar": column(units, "max_q_mvar", np.inf),
        "q_min_mvar": column(units, "min_q_mvar", -np.inf),
        "p_max_mw": column(units, "max_p_mw", np.inf),
        "p_min_mw": column(units, "min_p_mw", -np.inf),
    }


def _role(units: Any, kind: str) -> dict[str, Any]:
    """Who takes the slack, and what `runopp` holds. For now each slack has a share of 1."""
    if kind == "xward":
        return {"technology": "equivalent", "p_fixed": True}
    is_grid = kind == "ext_grid"
    fixed = ~flags(units, "controllable", not is_grid)
    return {
        "participation": column(units, "slack_weight", 0),
        "slack_share": flags(units, "slack", False) | is_grid,
        "p_fixed": fixed & (not is_grid),
        "vm_fixed": fixed,
    }


def _add_generators(draft: Draft, units: Any, kind: str, bus: Ints, ending: str = "", /, **columns: Any) -> None:
    """A unit has the name of its element, and a longer `id` if a load or a static generator has that name."""
    label = labels(kind, units, ending)
    draft.add(
        "gen",
        no_lines(len(units)),
        id=label + " unit" * (kind not in ("ext_grid", "gen") and not ending),
        bus=bus,
        unit_id=label,
        name=words(units),
        base_mva=column(units, "sn_mva", draft.base_mva),
        **columns,
    )


def _share_slack(draft: Draft) -> None:
    """The slacks of one bus, or of buses that switches join, share by their weights, or equally if they have none."""
    from scipy.sparse import coo_array, csgraph

    gen, branch, size = draft.gen, draft.branch, len(draft.bus["id"])
    joins = branch["in_service"] & (branch["r_pu"] == 0) & (branch["x_pu"] == 0)
    ends = tuple(draft.find(branch[end][joins]) for end in ("from_bus", "to_bus"))
    node = csgraph.connected_components(coo_array((np.ones(joins.sum()), ends), (size, size)), directed=False)[1]
    node, weight = node[draft.find(gen["bus"])], gen["slack_share"] * np.maximum(gen["participation"], 0)
    gen["slack_share"] = np.where(sum_by(node, weight * gen["in_service"], size)[node] > 0, weight, gen["slack_share"])


def _narrow_voltage_bands(draft: Draft, units: Any) -> None:
    """A generator's voltage limits hold at its bus, where they are the tighter ones."""
    rows = draft.find(buses(units))
    np.maximum.at(draft.bus["vm_min_pu"], rows, column(units, "min_vm_pu", -np.inf))
    np.minimum.at(draft.bus["vm_max_pu"], rows, column(units, "max_vm_pu", np.inf))


def _held_voltage(draft: Draft, bus: Ints) -> Floats:
    """The set point that leaves the voltage of these buses to their other units."""
    vm, running = np.ones(len(draft.bus["id"])), draft.gen["in_service"]
    vm[draft.find(draft.gen["bus"][running])] = draft.gen["vm_set_pu"][running]
    return vm[draft.find(bus)]


def _add_slack_of_wards(draft: Draft, wards: Any) -> None:
    """An extended ward takes its part of a distributed slack at its own bus, not behind its impedance."""
    if len(wards := wards[column(wards, "slack_weight", 0) != 0]):
        bus, limits = buses(wards), {"p_min_mw": -np.inf, "q_min_mvar": 0, "q_max_mvar": 0}
        columns = {"participation": column(wards, "slack_weight", 0), "vm_set_pu": _held_voltage(draft, bus)}
        _add_generators(draft, wards, "xward", bus, " slack", **columns, **limits, **_role(wards, "xward"))


def _add_controllable(draft: Draft, net: Any, kind: str) -> None:
    """Such an element is a unit only to `runopp`. So it stays what it is, and an idle unit stands for it."""
    if not (chosen := flags(net[kind], "controllable", False)).any():
        return
    units = net[kind][chosen]
    columns = _stated_limits(units)
    if kind == "sgen":
        columns["q_min_mvar"], columns["q_max_mvar"] = (end[chosen] for end in reactive_range(net))
    else:  # these count what they consume
        for low, high in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
            columns[low], columns[high] = 0 - columns[high], 0 - columns[low]
    for name in ("p_mw", "q_mvar"):
        columns[name] = column(units, name, 0) * column(units, "scaling", 1) * (1 if kind == "sgen" else -1)
    columns["vm_set_pu"] = _held_voltage(draft, buses(units))
    _add_generators(draft, units, kind, buses(units), in_service=False, stands_for=labels(kind, units), **columns)
