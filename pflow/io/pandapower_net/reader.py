"""A network from pandapower's, with every bus, branch and unit traceable to pandapower's tables.

pandapower's converter works out the electrical model. It would also fuse the buses that closed switches join, and it
renumbers them all. Here each bus keeps its index and its own load, and those switches become branches.
"""

import copy
from typing import Any

import numpy as np

from ...errors import InputError, optional
from ...network.tables import ACTIVE_LOADS, ISOLATED, PQ, REACTIVE_LOADS, REFERENCE
from ...notes import Note
from ...table import Floats, Ints, some
from ..draft import Draft, Reading
from .branches import add_branches
from .frames import column, no_lines, switched_on, words
from .items import add_loads, add_shunts
from .units import add_units, costs

_UNMODELLED = ("tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_PASSED_OPTIONS = (
    *("calculate_voltage_angles", "trafo_model", "switch_rx_ratio", "trafo3w_losses"),
    *("neglect_open_switch_branches", "consider_line_temperature"),
)
_IGNORED_OPTIONS = ("distributed_slack", "enforce_p_lims", "enforce_q_lims", "tdpf")


def read_pandapower(source: Any) -> Reading:
    """The network that `pandapower.runpp` solves."""
    if not isinstance(source, optional("pandapower", "pandapower").pandapowerNet):
        raise InputError(f"from_pandapower takes a pandapowerNet; got {type(source).__name__}")
    net, draft = copy.deepcopy(source), Draft(float(source.sn_mva))
    _prepare(draft, net)
    case = _converted(net)
    order = _add_buses(draft, net, case["bus"])
    ids = draft.bus["id"][np.argsort(order)]
    add_loads(draft, net, source, case["bus"][order, 2] + 1j * case["bus"][order, 3])
    add_shunts(draft, net)
    add_branches(draft, net, source.switch, case["branch"], ids)
    add_units(draft, net, source, case["gen"], ids)
    _turn_by_vector_groups(draft)
    _note_the_rest(draft, source)
    cost_p = costs(draft, net)
    network, warnings = draft.finish(str(net.name or "network"))
    return Reading(network.replace(cost_p=cost_p), warnings)


def _prepare(draft: Draft, net: Any) -> None:
    """Edit our copy so that the converter keeps all that is needed."""
    for kind in ("svc", *_UNMODELLED):
        if kind in net:
            if kind in _UNMODELLED and (count := switched_on(net[kind]).sum()):
                text = f"{count} {kind} element(s) are left out; their power is a result of pandapower's"
                draft.warn(Note("devices_left_out", text))
            net[kind] = net[kind].iloc[:0]
    # With an impedance, a switch between buses comes back as a branch.
    between = net.switch["et"] == "b"
    net.switch.loc[between, "closed"] = True
    net.switch.loc[between & ~(net.switch["z_ohm"] > 0), "z_ohm"] = 1.0
    for kind in ("line", "trafo", "trafo3w"):
        net[kind]["max_loading_percent"] = column(net[kind], "max_loading_percent", 100)
    # The converter would clip these outputs to their limits, which runpp does not.
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"], net.sgen["reactive_capability_curve"] = np.nan, np.nan, False


def _converted(net: Any) -> dict[str, Any]:
    """The whole case. `to_ppc` sets the converter's options, but returns only what is in service."""
    to_ppc = optional("pandapower.converter.pypower.to_ppc", "pandapower").to_ppc
    try:
        to_ppc(net, calculate_voltage_angles=True, init="flat", mode="pf", check_connectivity=False)
        net._options.update({name: value for name, value in net.user_pf_options.items() if name in _PASSED_OPTIONS})
        return optional("pandapower.pd2ppc", "pandapower")._pd2ppc(net)[0]
    except (UserWarning, ValueError, LookupError, FloatingPointError) as error:
        raise InputError(f"pandapower cannot convert this network: {error}") from error


def _add_buses(draft: Draft, net: Any, table: Floats) -> Ints:
    """Add pandapower's buses in their order, then those that its converter made. Returns its row of each."""
    index = net.bus.index.to_numpy()
    own = net._pd2ppc_lookups["bus"][index]
    order = np.concatenate([own, np.setdiff1d(np.arange(len(table)), own)])
    table, added = table[order], len(order) - len(own)
    ids = np.concatenate([index, index.max() + 1 + np.arange(added)])
    # Types come with the units, and islands are found anew.
    present = np.concatenate([switched_on(net.bus), table[len(own) :, 1] != ISOLATED])
    zones = optional("pandas", "pandapower").to_numeric(net.bus["zone"], errors="coerce").to_frame()
    draft.add(
        "bus",
        no_lines(len(ids)),
        id=ids,
        type=np.where(present, np.where(table[:, 1] == REFERENCE, REFERENCE, PQ), ISOLATED),
        shunt_g_mw=table[:, 4],
        shunt_b_mvar=table[:, 5],
        vm_pu=table[:, 7],
        va_deg=table[:, 8],
        base_kv=table[:, 9],
        zone=np.append(np.round(column(zones, "zone", 1)), np.ones(added)),
        vm_max_pu=np.append(column(net.bus, "max_vm_pu", 1.1), np.full(added, 1.5)),
        vm_min_pu=np.append(column(net.bus, "min_vm_pu", 0.9), np.full(added, 0.5)),
        name=np.append(words(net.bus), np.full(added, "", dtype=object)),
    )
    if added:
        text = f"buses are added for star points, wards and open branch ends: {some(ids[len(own) :])}"
        draft.notes.append(Note("buses_added", text))
    return order


def _turn_by_vector_groups(draft: Draft) -> None:
    """Store the angles of an unloaded network. Behind a shift of 150°, equal angles would be a poor start."""
    from scipy.sparse import coo_array, csgraph

    on, va, size = draft.branch["in_service"], draft.bus["va_deg"], len(draft.bus["id"])
    shift = 30 * np.round(draft.branch["shift_deg"][on] / 30)
    if not shift.any():
        return
    start, end = draft.find(draft.branch["from_bus"][on]), draft.find(draft.branch["to_bus"][on])
    turn = dict(
        zip(zip(np.append(start, end), np.append(end, start), strict=True), np.append(-shift, shift), strict=True)
    )
    graph, is_reference = coo_array((np.ones(len(start)), (start, end)), (size, size)), draft.bus["type"] == REFERENCE
    for reference in np.flatnonzero(is_reference):
        order, before = csgraph.breadth_first_order(graph, reference, directed=False)
        for bus in order[~is_reference[order]]:
            va[bus] = va[before[bus]] + turn[before[bus], bus]


def _note_the_rest(draft: Draft, net: Any) -> None:
    bus, joins = draft.bus, net.switch[(net.switch["et"] == "b") & net.switch["closed"] & ~(net.switch["z_ohm"] > 0)]
    follows = np.any([bus[name] for name in (*ACTIVE_LOADS[1:], *REACTIVE_LOADS[1:])], axis=0)
    if (joined := follows & np.isin(bus["id"], joins[["bus", "element"]])).any():
        text = (
            f"the loads of {joined.sum()} bus(es) follow the voltage by their own percentages, where pandapower mixes "
            f"those of all buses that switches join: buses {some(bus['id'][joined])}"
        )
        draft.notes.append(Note("load_percentages_unmixed", text))
    if len(net.controller):
        text = f"{len(net.controller)} controller(s) are not run: taps and set points stay as stored"
        draft.notes.append(Note("controllers_not_run", text))
    if ignored := [name for name in _IGNORED_OPTIONS if net.user_pf_options.get(name)]:
        text = f"these user_pf_options are no part of a network, and are not applied: {', '.join(ignored)}"
        draft.warn(Note("options_not_applied", text))
