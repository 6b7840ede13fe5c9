"""`runopp`: pflow's optimal power flow, with the tables of a power flow at its dispatch."""

import copy
import warnings
from typing import Any

import numpy as np
from pandapower import results
from pandapower.auxiliary import OPFNotConverged

from ...errors import DataWarning, InputError
from ...io.data_frames import column
from ...io.pandapower_net.reader import read_pandapower
from ...notes import code_of
from ...opf.result import OptimalPowerFlowResult
from ...studies.optimal_power_flow import OptimalPowerFlow
from .power_flow import refuse_lacking_elements, require_net, runpp

# pandapower's arguments in their order. Those without a default here only steer its own solver.
_ARGUMENTS = (
    *("verbose", "calculate_voltage_angles", "check_connectivity", "suppress_warnings", "switch_rx_ratio", "delta"),
    *("init", "numba", "trafo3w_losses", "consider_line_temperature"),
)
_MODELLING = {
    "calculate_voltage_angles": True,
    "switch_rx_ratio": 2,
    "trafo3w_losses": "hv",
    "consider_line_temperature": False,
    "voltage_depend_loads": False,
}
_REFUSED_NOTES = ("uneven_impedances", "faulty_costs")
_NO_VOLTAGE_LIMITS = {"min_vm_pu": 0.0, "max_vm_pu": 2.0}  # what pandapower takes where a bus states none


def runopp(net: Any, *arguments: Any, **options: Any) -> None:
    """Dispatch a pandapower network as `pandapower.runopp` does, with its arguments, and fill its result tables.

    Raises `OPFNotConverged` if there is no optimum, and `InputError` for an option or an element that pflow lacks.
    """
    require_net(net)
    options |= dict(zip(_ARGUMENTS, arguments, strict=False))
    refuse_lacking_elements(net)
    if net.dcline["in_service"].any():
        raise InputError("pflow's optimal power flow does not dispatch pandapower's dcline")
    if options.get("OPF_FLOW_LIM", 2) != 2:
        raise InputError("pflow lacks pandapower's option OPF_FLOW_LIM: it limits currents")
    net["converged"] = net["OPF_converged"] = False
    twin = copy.copy(net)
    twin.user_pf_options = {name: options.get(name, default) for name, default in _MODELLING.items()}
    twin.bus = net.bus.assign(**{name: column(net.bus, name, value) for name, value in _NO_VOLTAGE_LIMITS.items()})
    twin.controller = net.controller.iloc[:0]
    optimum = _optimum(twin)
    if not optimum.converged:
        results.init_results(net)
        raise OPFNotConverged(f"The optimal power flow did not converge. {optimum.diagnosis}")

    dispatch = _dispatch(twin, optimum)
    runpp(twin)
    # A power flow shares a bus's output among its units by other rules.
    for kind in ("gen", "ext_grid"):
        if kind in dispatch:
            (rows, power), table = dispatch[kind], twin[f"res_{kind}"]
            at = twin.bus.index.get_indexer(twin[kind]["bus"].iloc[rows])
            for name, values in zip(("p_mw", "q_mvar"), power, strict=True):
                given, consumed = table[name].to_numpy(copy=True), twin.res_bus[name].to_numpy(copy=True)
                np.add.at(consumed, at, given[rows] - values)
                given[rows] = values
                table[name], twin.res_bus[name] = given, consumed
    twin.res_bus["lam_p"], twin.res_bus["lam_q"] = (
        price[: len(net.bus)] for price in (optimum.bus.price_p, optimum.bus.price_q)
    )
    net.update({f"res_{kind}": twin[f"res_{kind}"] for kind in results.get_relevant_elements()})
    net.update(res_cost=optimum.objective if _has_costs(net) else optimum.gen.p_mw.sum(), OPF_converged=True)


def _has_costs(net: Any) -> bool:
    return bool(len(net.poly_cost) or len(net.pwl_cost))


def _optimum(net: Any) -> OptimalPowerFlowResult:
    """Without any costs, pandapower makes each MW cost 1."""
    if not _has_costs(net):
        net = copy.copy(net)
        labels = [(kind, index) for kind in ("ext_grid", "gen", "sgen", "load", "storage") for index in net[kind].index]
        kinds, indices = zip(*labels, strict=True)
        prices = [-1.0 if kind in ("load", "storage") else 1.0 for kind in kinds]
        net.poly_cost = net.poly_cost.reindex(range(len(labels))).assign(
            et=kinds, element=indices, cp1_eur_per_mw=prices
        )
    with np.errstate(all="ignore"):
        network, left_out = read_pandapower(net)
    for note in left_out:
        if code_of(note) in _REFUSED_NOTES:
            raise InputError(f"pflow cannot dispatch this network as pandapower does: {note}")
        warnings.warn(note, DataWarning, stacklevel=3)
    return OptimalPowerFlow(network).solve()


def _dispatch(net: Any, optimum: OptimalPowerFlowResult) -> dict[str, tuple[Any, Any]]:
    """Write the optimum into copies of the tables. Returns the rows of each, and their MW and Mvar."""
    units, dispatch = optimum.gen, {}
    kinds, indices = np.array([label.split()[:2] for label in units.unit_id]).T
    for kind in ("ext_grid", "gen", "sgen", "load", "storage"):
        if not (own := (kinds == kind) & units.running).any():
            continue
        table = net[kind] = net[kind].copy()
        index = indices[own].astype(np.int64)
        at = net.bus.index.get_indexer(table.loc[index, "bus"])
        power = np.array([units.p_mw[own], units.q_mvar[own]]) * (-1 if kind in ("load", "storage") else 1)
        if kind == "ext_grid":
            columns = {"vm_pu": optimum.bus.vm_pu[at], "va_degree": optimum.bus.va_deg[at]}
        else:
            columns = {"vm_pu": optimum.bus.vm_pu[at]} if kind == "gen" else {"q_mvar": power[1]}
            columns |= {"p_mw": power[0], "scaling": np.ones(len(index))}
        for name, values in columns.items():
            table.loc[index, name] = values
        dispatch[kind] = table.index.get_indexer(index), power
    return dispatch
