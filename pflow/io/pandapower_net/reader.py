"""A network from pandapower's, with every bus, branch and unit traceable to pandapower's tables.

pandapower's converter works out the electrical model. It would also fuse the buses that closed switches join, and it
renumbers them all. Here each bus keeps its index and its own load, and those switches become branches.
"""

import copy
from typing import Any

import numpy as np

from ...errors import InputError, optional
from ...network.tables import ACTIVE_LOADS, ISOLATED, PQ, REACTIVE_LOADS, REFERENCE, Costs
from ...notes import Note
from ...table import Floats, Ints, some
from ..data_frames import column, no_lines, words
from ..draft import Draft, Reading
from ..rereading import Reread
from .branches import add_branches
from .controllers import add_controllers
from .costs import costs
from .frames import labels, switched_on
from .items import add_loads, add_shunts
from .units import add_units

_UNMODELLED = ("tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_RATED = ("line", "trafo", "trafo3w")
_PASSED_OPTIONS = (
    *("calculate_voltage_angles", "trafo_model", "switch_rx_ratio", "trafo3w_losses"),
    *("neglect_open_switch_branches", "consider_line_temperature"),
)
_DC_TABLES = ("bus_dc", "line_dc", "source_dc", "load_dc")
_IGNORED_OPTIONS = {
    "distributed_slack": "the reference takes the slack unless shared_slack is given",
    "enforce_p_lims": "outputs may lie outside their limits",
    "enforce_q_lims": "reactive limits hold only if q_limits is given",
    "tdpf": "resistances do not follow the current",
}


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
    add_controllers(draft, source)
    _turn_by_vector_groups(draft)
    _note_the_rest(draft, source)
    if curves := costs(draft, net):
        _limit_branches_as_runopp(draft, source)
        _note_other_limits(draft, source)
    _note_rereading(draft, source, curves)
    network, warnings = draft.finish(str(net.name or "network"))
    return Reading(network.replace(**curves), warnings)


def _prepare(draft: Draft, net: Any) -> None:
    """Edit our copy so that the converter keeps all that is needed."""
    for kind in ("svc", *_UNMODELLED, *_DC_TABLES):
        if kind in net:
            if kind in _UNMODELLED and (count := switched_on(net[kind]).sum()):
                text = f"{count} {kind} element(s) are left out, so flows and voltages are those without them"
                draft.warn(Note("devices_left_out", text))
            net[kind] = net[kind].iloc[:0]
    # With an impedance, a switch between buses comes back as a branch.
    between = net.switch["et"] == "b"
    net.switch.loc[between, "closed"] = True
    net.switch.loc[between & ~(net.switch["z_ohm"] > 0), "z_ohm"] = 1.0
    for kind in _RATED:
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
    if count := np.count_nonzero((net.switch["et"] != "b") & net.switch["closed"]):
        text = (
            f"{count} closed switch(es) at lines and transformers are not kept, which changes no answer; "
            "to open one, take out its line or transformer"
        )
        draft.notes.append(Note("branch_switches_left_out", text))
    if scaled := sum(np.count_nonzero(column(net[kind], "max_loading_percent", 100) != 100) for kind in _RATED):
        text = f"the ratings of {scaled} element(s) include max_loading_percent, so a loading of 100 % is their limit"
        draft.notes.append(Note("ratings_scaled", text))
    if ignored := [f"{name} ({effect})" for name, effect in _IGNORED_OPTIONS.items() if net.user_pf_options.get(name)]:
        text = f"these user_pf_options are not part of a network, and are not applied: {', '.join(ignored)}"
        draft.warn(Note("options_not_applied", text))


def _note_rereading(draft: Draft, net: Any, curves: dict[str, Costs]) -> None:
    """Name what changes a column that the first release read, and so keeps its killed runs from being resumed."""
    own, costed = slice(len(net.bus)), net.poly_cost["et"].isin(["ext_grid", "gen"]).any()
    low, high = column(net.bus, "min_vm_pu", 0.9), column(net.bus, "max_vm_pu", 1.1)
    found = {
        "piecewise, reactive or controllable elements' costs are kept": (
            "cost_q" in curves or (curves and (len(net.pwl_cost) or not costed))
        ),
        "generators' voltage limits narrow those of their buses": (
            (draft.bus["vm_min_pu"][own] != low) | (draft.bus["vm_max_pu"][own] != high)
        ).any(),
        "impedances have no rating": len(net.impedance),
        "the sources of extended wards are equivalents": (draft.gen["technology"] == "equivalent").any(),
        "tap controllers are tap changers": len(draft.table("tap_changer")["bus"]),
    }
    if causes := [words for words, applies in found.items() if applies]:
        draft.notes.append(Reread("pandapower_reread", "; ".join(causes)))


def _limit_branches_as_runopp(draft: Draft, net: Any) -> None:
    """`runopp` limits currents, and only of the lines and transformers that have a `max_loading_percent`."""
    draft.branch["dispatch_by_current"][:] = draft.branch["rated_by_current"]
    free = {
        label
        for kind in _RATED
        for label in labels(kind, net[kind])[np.isnan(column(net[kind], "max_loading_percent", np.nan))]
    }
    draft.branch["limits_dispatch"][:] = [" ".join(label.split()[:2]) not in free for label in draft.branch["circuit"]]


def _note_other_limits(draft: Draft, net: Any) -> None:
    """Where a network with costs has other limits here than in `runopp`."""
    unstated = [np.isnan(column(net.bus, f"{end}_vm_pu", np.nan)) for end in ("min", "max")]
    counts = {
        "bus(es) without voltage limits are held to 0.9 and 1.1 pu": np.count_nonzero(np.any(unstated, axis=0)),
        "impedance(s) are not held to their sn_mva": np.count_nonzero(switched_on(net.impedance)),
    }
    if found := [f"{count} {words}" for words, count in counts.items() if count]:
        draft.notes.append(Note("limits_unlike_runopp", f"the optimum may differ from runopp's: {'; '.join(found)}"))
