"""pandapower's result tables, from a solved ppc.

pandapower's own functions take ten times as long as a solve here, so the common elements are filled directly.
"""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import results, results_branch
from pandapower.pypower import idx_brch as br
from pandapower.pypower import idx_bus as bs
from pandapower.pypower import idx_gen as gn

from ...table import Columns, Floats, sum_by
from .inputs import Inputs

_CONSUMING = {"load": 1.0, "storage": 1.0, "sgen": -1.0}
_BY_PANDAPOWER = ("trafo3w", "impedance", "switch")
_COMMON = frozenset({"bus", "line", "trafo", "gen", "ext_grid", "shunt", *_CONSUMING, *_BY_PANDAPOWER})
SIDES = {"line": ("from", "to"), "trafo": ("hv", "lv")}


def fill(net: Any, inputs: Inputs | None) -> None:
    """Replace every result table. `inputs` is None if the network has been given units that stand for DC lines."""
    ppc, options = net["_ppc"], net["_options"]
    if inputs is None or not _is_common(inputs, options):
        results.init_results(net)
        results._extract_results(net, ppc)
        return
    tables = _at_buses(net, inputs)
    with np.errstate(divide="ignore", invalid="ignore"):
        current, power = results_branch._get_branch_flows(ppc)
        tables |= {kind: _branches(net, inputs, kind, current, power) for kind in SIDES if kind in inputs.index}
    for kind, columns in tables.items():
        names = net[f"_empty_res_{kind}"].columns
        values = np.array([columns[name] for name in names.tolist()]).T
        net[f"res_{kind}"] = pd.DataFrame(values, index=net[kind].index, columns=names, copy=False)
    for kind in _BY_PANDAPOWER:
        if kind in inputs.index:
            results.init_element(net, kind)
            measured = (power, current) if kind == "trafo3w" else (current,)
            getattr(results_branch, f"_get_{kind}_results")(net, ppc, *measured)
    net.pop("res_cost", None)


def loading_weights(net: Any, kind: str, columns: Any) -> Floats:
    """Sides x elements: the percent of loading for each kA at that side, or for each MVA if that counts."""
    if kind == "line":
        rating = np.asarray(columns["max_i_ka"] * columns["df"] * columns["parallel"], float)
        return np.tile(np.divide(100, rating, out=np.full(len(rating), np.inf), where=rating != 0), (2, 1))
    sides = SIDES.get(kind, ("hv", "mv", "lv"))
    if kind == "trafo":
        sizes = [columns["sn_mva"] * columns["parallel"] * columns["df"]] * 2
    else:
        sizes = [columns[f"sn_{side}_mva"] for side in sides]
    by_current = net["_options"]["trafo_loading"] == "current"
    mva_per_unit = np.sqrt(3) * np.array([columns[f"vn_{side}_kv"] for side in sides], float) if by_current else 1.0
    return 100 * mva_per_unit / np.array(sizes, float)


def _is_common(inputs: Inputs, options: dict[str, Any]) -> bool:
    limits_sgens = "sgen" in inputs.index and (options["enforce_p_lims"] or options["enforce_q_lims"])
    tabulated = np.any(inputs.columns.get("shunt", {}).get("step_dependency_table", False))
    others = _COMMON.issuperset(inputs.index.keys() & results.get_relevant_elements())
    return others and not (
        options["voltage_depend_loads"] or options["consider_line_temperature"] or limits_sgens or tabulated
    )


def _at_buses(net: Any, inputs: Inputs) -> dict[str, Columns]:
    """The tables of buses and of the elements at them. A bus counts what it consumes."""
    ppc, lookups, index = net["_ppc"], net["_pd2ppc_lookups"], inputs.index["bus"]
    vm, va, tables = ppc["bus"][:, bs.VM], ppc["bus"][:, bs.VA], dict[str, Columns]()
    row_of, consumed = np.empty(len(lookups["bus"]), np.int64), np.zeros((2, len(index)))
    row_of[index.values] = np.arange(len(index))
    for kind in (*_CONSUMING, "shunt", "gen", "ext_grid"):
        if not (own := inputs.columns.get(kind)):
            continue
        on, node, more = net["_is_elements"][kind], lookups["bus"][own["bus"]], Columns()
        if kind in _CONSUMING:
            power = np.array([own["p_mw"], own["q_mvar"]], float) * own["scaling"] * on
        elif kind == "shunt":
            more["vm_pu"] = np.nan_to_num(vm[node])
            scale = (more["vm_pu"] * ppc["bus"][node, bs.BASE_KV] / own["vn_kv"]) ** 2 * own["step"] * on
            power = np.array([own["p_mw"], own["q_mvar"]], float) * scale
        else:
            power, (first, end) = np.zeros((2, len(on))), net["_gen_order"].get(kind, (0, 0))
            power[:, on] = ppc["gen"][first:end, [gn.PG, gn.QG]].T
            more = {"vm_pu": np.where(on, vm[node], 0.0), "va_degree": np.where(on, va[node], 0.0)}
        tables[kind] = {"p_mw": power[0], "q_mvar": power[1]} | more
        for total, values in zip(consumed, power, strict=True):
            total += sum_by(row_of[own["bus"]], values, len(index)) * _CONSUMING.get(kind, 1 if kind == "shunt" else -1)
    node = lookups["bus"][index.values]
    values = np.where(inputs.columns["bus"]["in_service"], [vm[node], va[node], *consumed], np.nan)
    return tables | {"bus": dict(zip(("vm_pu", "va_degree", "p_mw", "q_mvar"), values, strict=True))}


def _branches(net: Any, inputs: Inputs, kind: str, current: Floats, power: Floats) -> Columns:
    ppc, rows, columns = net["_ppc"], slice(*net["_pd2ppc_lookups"]["branch"][kind]), Columns()
    branch, current = ppc["branch"][rows].real, current[rows].T
    for side, name, (at, p, q) in zip(
        (0, 1), SIDES[kind], ((br.F_BUS, br.PF, br.QF), (br.T_BUS, br.PT, br.QT)), strict=True
    ):
        node = branch[:, at].astype(np.int64)
        columns |= {f"p_{name}_mw": branch[:, p], f"q_{name}_mvar": branch[:, q], f"i_{name}_ka": current[side]}
        columns |= {f"vm_{name}_pu": ppc["bus"][node, bs.VM], f"va_{name}_degree": ppc["bus"][node, bs.VA]}
    weight = loading_weights(net, kind, inputs.columns[kind])
    measure = power[rows].T if kind == "trafo" and net["_options"]["trafo_loading"] == "power" else current
    return columns | {
        "pl_mw": branch[:, br.PF] + branch[:, br.PT],
        "ql_mvar": branch[:, br.QF] + branch[:, br.QT],
        "i_ka": np.maximum(*current),
        "loading_percent": np.where(np.isinf(weight[0]), np.inf, np.maximum(*(measure * weight))),
    }
