"""A network from pandapower's, with every bus, branch and unit traceable to pandapower's tables.

pandapower's converter works out the electrical model. It would also fuse the buses that closed switches join, and it
renumbers them all. Here each bus keeps its index and its own load, and those switches become ties.
"""

import copy
from typing import Any

import numpy as np

from ..errors import InputError, optional
from ..network.tables import ACTIVE_LOADS, ISOLATED, PQ, PV, REACTIVE_LOADS, REFERENCE, Costs
from ..table import Bools, Floats, Ints, Texts, some, sum_by
from . import hvdc
from .draft import Draft, Reading

_UNMODELLED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_PASSED_OPTIONS = (
    *("calculate_voltage_angles", "trafo_model", "switch_rx_ratio", "trafo3w_losses"),
    *("neglect_open_switch_branches", "consider_line_temperature"),
)
_IGNORED_OPTIONS = ("distributed_slack", "enforce_p_lims", "enforce_q_lims", "tdpf")
_UNLIMITED = 1e9  # pandapower's stand-in for no limit


def read_pandapower(source: Any) -> Reading:
    """The network that `pandapower.runpp` solves."""
    if not isinstance(source, optional("pandapower", "pandapower").pandapowerNet):
        raise InputError(f"from_pandapower takes a pandapowerNet; got {type(source).__name__}")
    net, draft = copy.deepcopy(source), Draft(float(source.sn_mva))
    _prepare(draft, net)
    case = _converted(net)
    row_of = _add_buses(draft, net, case["bus"])
    _add_branches(draft, net, source.switch, case["branch"], draft.bus["id"][row_of])
    _add_generators(draft, net, case["gen"], draft.bus["id"][row_of])
    _add_dc_lines(draft, net.dcline)
    _turn_by_vector_groups(draft)
    _note_the_rest(draft, source)
    costs = _costs(draft, net)
    network, warnings = draft.finish(str(net.name or "network"))
    return Reading(network.replace(cost_p=costs), warnings)


def _column(table: Any, name: str, default: float) -> Floats:
    values = table[name].to_numpy(dtype=float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def _on(table: Any) -> Bools:
    return table["in_service"].to_numpy(dtype=bool)


def _names(table: Any) -> Texts:
    return np.where(table["name"].isna(), "", table["name"].astype(str)).astype(object)


def _no_lines(count: int) -> Ints:
    return np.zeros(count, dtype=np.int64)


def _prepare(draft: Draft, net: Any) -> None:
    """Edit our copy so that the converter keeps all that is needed."""
    for kind in _UNMODELLED:
        if kind in net and _on(net[kind]).any():
            draft.warn(
                f"{_on(net[kind]).sum()} {kind} element(s) are left out; their power is a result of pandapower's"
            )
        if kind in net:
            net[kind] = net[kind].iloc[:0]
    # With an impedance, a switch between buses comes back as a branch.
    between = net.switch["et"] == "b"
    net.switch.loc[between, "closed"] = True
    net.switch.loc[between & ~(net.switch["z_ohm"] > 0), "z_ohm"] = 1.0
    for kind in ("line", "trafo", "trafo3w"):
        net[kind]["max_loading_percent"] = _column(net[kind], "max_loading_percent", 100)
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
    """Add pandapower's buses in their order, then those that its converter made. Returns our row of each of its."""
    index = net.bus.index.to_numpy()
    own = net._pd2ppc_lookups["bus"][index]
    order = np.concatenate([own, np.setdiff1d(np.arange(len(table)), own)])
    table, added = table[order], len(order) - len(own)
    ids = np.concatenate([index, index.max() + 1 + np.arange(added)])
    # Types come with the units, and islands are found anew.
    present = np.concatenate([_on(net.bus), table[len(own) :, 1] != ISOLATED])
    zones = optional("pandas", "pandapower").to_numeric(net.bus["zone"], errors="coerce").to_frame()
    draft.add(
        "bus",
        _no_lines(len(ids)),
        id=ids,
        type=np.where(present, np.where(table[:, 1] == REFERENCE, REFERENCE, PQ), ISOLATED),
        shunt_g_mw=table[:, 4],
        shunt_b_mvar=table[:, 5],
        vm_pu=table[:, 7],
        va_deg=table[:, 8],
        base_kv=table[:, 9],
        zone=np.append(np.round(_column(zones, "zone", 1)), np.ones(added)),
        vm_max_pu=np.append(_column(net.bus, "max_vm_pu", 1.1), np.full(added, 1.5)),
        vm_min_pu=np.append(_column(net.bus, "min_vm_pu", 0.9), np.full(added, 0.5)),
        name=np.append(_names(net.bus), np.full(added, "", dtype=object)),
    )
    if added:
        draft.notes.append(f"buses are added for star points, wards and open branch ends: {some(ids[len(own) :])}")
    _add_loads(draft, net, table[:, 2], table[:, 3])
    return np.argsort(order)


def _add_loads(draft: Draft, net: Any, p: Floats, q: Floats) -> None:
    """As in pandapower, a bus's whole demand follows the voltage by the mean percentages of its loads."""
    loads, rest = net.load[_on(net.load)], p + 1j * q
    rows, everywhere = draft.find(loads["bus"].to_numpy(dtype=np.int64)), np.arange(len(p))
    weight = net.user_pf_options.get("voltage_depend_loads", True) / 100 / np.bincount(rows)[rows]
    for part, letter in (("load_current", "i"), ("load_admittance", "z")):
        of_p, of_q = (sum_by(rows, weight * _column(loads, f"const_{letter}_{k}_percent", 0), len(p)) for k in "pq")
        draft.add_power(part, everywhere, p * of_p + 1j * q * of_q)
        rest -= p * of_p + 1j * q * of_q
    draft.add_power("load", everywhere, rest)


def _add_branches(draft: Draft, net: Any, switches: Any, table: Floats, ids: Ints) -> None:
    columns = optional("pandapower.pypower.idx_brch", "pandapower")
    for kind, (first, last) in net._pd2ppc_lookups["branch"].items():
        rows, source = table[first:last].real, net[kind]
        on, has_impedance, rating = rows[:, 10] > 0, np.full(len(rows), True), np.nan_to_num(rows[:, 5], posinf=0)
        if kind == "switch":
            source = switches[net._impedance_bb_switches]
            on, has_impedance = source["closed"].to_numpy(dtype=bool), _column(source, "z_ohm", 0) > 0
            rating = np.sqrt(3) * _column(source, "in_ka", 0) * net.bus["vn_kv"][source["bus"]].to_numpy()
        if (uneven := on & rows[:, [columns.BR_R_ASYM, columns.BR_X_ASYM]].any(axis=1)).any():
            draft.warn(f"{uneven.sum()} {kind}(s) with two impedances keep only the one from their first bus")
        windings, g = (" hv", " mv", " lv") if kind == "trafo3w" else ("",), rows[:, columns.BR_G]
        draft.add(
            "branch",
            _no_lines(len(rows)),
            from_bus=ids[rows[:, 0].astype(int)],
            to_bus=ids[rows[:, 1].astype(int)],
            r_pu=rows[:, 2] * has_impedance,
            x_pu=rows[:, 3] * has_impedance,
            b_pu=rows[:, 4],
            rate_a_mva=rating,
            tap=rows[:, 8] * kind.startswith("trafo"),
            shift_deg=rows[:, 9],
            in_service=on,
            g_from_pu=g / 2 / rows[:, 8] ** 2,
            g_to_pu=(g + rows[:, columns.BR_G_ASYM]) / 2,
            b_to_pu=rows[:, columns.BR_B_ASYM] / 2,
            circuit=np.array([f"{kind} {index}{side}" for side in windings for index in source.index], dtype=object),
            name=np.tile(_names(source), len(windings)),
        )


def _add_generators(draft: Draft, net: Any, table: Floats, ids: Ints) -> None:
    for kind, (first, last) in net._gen_order.items():
        rows, source = table[first:last], net[kind][net._is_elements[kind]]
        limits = np.where(np.abs(rows) >= _UNLIMITED, rows * np.inf, rows)
        is_grid = kind == "ext_grid"  # whose limits the converter leaves out
        _add_units(
            draft,
            source,
            kind,
            ids[rows[:, 0].astype(int)],
            p_mw=rows[:, 1],
            vm_set_pu=rows[:, 5],
            q_max_mvar=_column(source, "max_q_mvar", np.inf) if is_grid else limits[:, 3],
            q_min_mvar=_column(source, "min_q_mvar", -np.inf) if is_grid else limits[:, 4],
            p_max_mw=_column(source, "max_p_mw", np.inf) if is_grid else limits[:, 8],
            p_min_mw=_column(source, "min_p_mw", -np.inf) if is_grid else limits[:, 9],
            base_mva=_column(source, "sn_mva", draft.base_mva),
            participation=_column(source, "slack_weight", 0),
        )


def _add_units(draft: Draft, source: Any, kind: str, bus: Ints, end: str = "", **columns: Any) -> None:
    labels = np.array([f"{kind} {index}{end}" for index in source.index], dtype=object)
    draft.add("gen", _no_lines(len(source)), bus=bus, unit_id=labels, name=_names(source), **columns)
    rows, kinds = draft.find(bus), draft.bus["type"]
    kinds[rows[kinds[rows] == PQ]] = PV


def _add_dc_lines(draft: Draft, lines: Any) -> None:
    lines = lines[_on(lines)]
    if not len(lines):
        return
    order = _column(lines, "p_mw", 0)
    sent = np.abs(order)
    received = sent * (1 - _column(lines, "loss_percent", 0) / 100) - _column(lines, "loss_mw", 0)
    for end, sends in (("from", order > 0), ("to", order <= 0)):
        bus = lines[f"{end}_bus"].to_numpy(dtype=np.int64)
        draft.add_power("fixed", draft.find(bus), np.where(sends, -sent, received))
        q_max, q_min = _column(lines, f"max_q_{end}_mvar", np.inf), _column(lines, f"min_q_{end}_mvar", -np.inf)
        vm = _column(lines, f"vm_{end}_pu", 1)
        _add_units(draft, lines, "dcline", bus, f" {end}", p_max_mw=0, vm_set_pu=vm, q_max_mvar=q_max, q_min_mvar=q_min)
    note = hvdc.links_note(len(lines), "DC line", sent.sum(), received.sum())
    draft.warn(note + "; a unit of no MW holds the voltage at each end")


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


def _costs(draft: Draft, net: Any) -> Costs:
    """The polynomial costs of active power. A unit that has none is free."""
    row_of = {label: row for row, label in enumerate(draft.gen["unit_id"])}
    curves = net.poly_cost
    rows = np.array([row_of.get(f"{et} {k}", -1) for et, k in zip(curves["et"], curves["element"], strict=True)], int)
    reactive = np.any([_column(curves, name, 0) for name in ("cq1_eur_per_mvar", "cq2_eur_per_mvar2")], axis=0)
    if count := np.count_nonzero((rows < 0) | reactive) + len(net.pwl_cost):
        draft.notes.append(f"{count} cost curve(s) that are piecewise, reactive or not a unit's are left out")
    if not (rows >= 0).any():
        return Costs()
    terms = np.column_stack([_column(curves, name, 0) for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")])
    data = np.zeros((len(row_of), 3))
    data[rows[rows >= 0]] = terms[rows >= 0]
    return Costs(data=data, count=3)


def _note_the_rest(draft: Draft, net: Any) -> None:
    for kind in ("sgen", "storage"):
        if len(table := net[kind][_on(net[kind])]):
            total = (_column(table, "p_mw", 0) * _column(table, "scaling", 1)).sum()
            draft.notes.append(
                f"{len(table)} {kind} element(s) are netted into the load of their buses: {total:.1f} MW"
            )
    for kind in ("ext_grid", "gen", "load", "sgen", "storage", "dcline"):
        if len(table := net[kind][~_on(net[kind])]):
            total = _column(table, "p_mw", 0).sum()
            draft.notes.append(f"{len(table)} {kind} element(s) out of service are left out: {total:.1f} MW")
    bus, joins = draft.bus, net.switch[(net.switch["et"] == "b") & net.switch["closed"] & ~(net.switch["z_ohm"] > 0)]
    follows = np.any([bus[name] for name in (*ACTIVE_LOADS[1:], *REACTIVE_LOADS[1:])], axis=0)
    if (joined := follows & np.isin(bus["id"], joins[["bus", "element"]])).any():
        draft.notes.append(
            f"the loads of {joined.sum()} bus(es) follow the voltage by their own percentages, where pandapower mixes "
            f"those of all buses that switches join: buses {some(bus['id'][joined])}"
        )
    if len(net.controller):
        draft.notes.append(f"{len(net.controller)} controller(s) are not run: taps and set points stay as stored")
    if ignored := [name for name in _IGNORED_OPTIONS if net.user_pf_options.get(name)]:
        draft.warn(f"these user_pf_options are no part of a network, and are not applied: {', '.join(ignored)}")
