"""The outage table."""

import numpy as np

from ..kernels.lanes import monitor
from ..powerflow import status
from ..powerflow.result import PowerFlowResult
from ..table import Floats, Ints, sum_by, texts
from .engine import Solved
from .result import OutageResults
from .splits import Splits


def outage_table(
    rows: Ints, splits: Splits, base: PowerFlowResult, solved: Solved, severity: Floats, violations: Ints
) -> OutageResults:
    """The table for the outages of the branches in `rows` (from 0)."""
    grid, summary = splits.problem.grid, solved.summary
    net = grid.net
    converged = np.isfinite(summary[:, monitor.LOSS])
    statuses = texts("not_run", status.SOLVED)[converged.astype(int)]
    methods = texts("", "vector")[converged.astype(int)]
    for outage, retried in solved.retried.items():
        methods[outage], statuses[outage] = retried

    bus_ids, branch_rows = net.bus.id[grid.bus_row], grid.branch_row + 1

    def element(column: int, names: Ints) -> Floats:
        return np.append(names, np.nan)[np.nan_to_num(summary[:, column + 1], nan=-1).astype(int)]

    output = base.gen.p_mw if base.converged else net.gen.p_mw
    lost_load = splits.lost(net.bus.load_p_mw[grid.bus_row])
    # Where an outage leaves no branch, or no rated one, the open ones still carry 0.
    idle = np.where(converged, 0.0, np.nan)
    severity = severity + idle
    loading = np.fmax(100 * summary[:, monitor.LOADING], idle if np.isfinite(base.branch.loading_pct).any() else np.nan)
    rank = np.empty(len(rows), np.int64)
    rank[np.lexsort((rows, -np.nan_to_num(loading), -lost_load, -np.nan_to_num(severity), converged))] = np.arange(
        1, len(rows) + 1
    )
    return OutageResults(
        branch=rows + 1,
        from_bus=net.branch.from_bus[rows],
        to_bus=net.branch.to_bus[rows],
        converged=converged,
        status=statuses,
        rank=rank,
        severity=severity,
        violations=np.where(converged, violations, np.nan),
        islanding=splits.islanding.copy(),
        lost_buses=splits.lost(np.ones(grid.size)).astype(np.int64),
        lost_load_mw=lost_load,
        lost_generation_mw=splits.lost(sum_by(grid.gen_bus, output[grid.gen_row], grid.size)),
        new_reference_bus=splits.new_reference_buses(),
        vm_min_pu=summary[:, monitor.VM_MIN].copy(),
        vm_min_bus=element(monitor.VM_MIN, bus_ids),
        vm_max_pu=summary[:, monitor.VM_MAX].copy(),
        vm_max_bus=element(monitor.VM_MAX, bus_ids),
        max_loading_pct=loading,
        max_loading_branch=element(monitor.LOADING, branch_rows),
        max_flow_mva=np.fmax(net.base_mva * summary[:, monitor.FLOW], idle),
        max_flow_branch=element(monitor.FLOW, branch_rows),
        loss_mw=net.base_mva * summary[:, monitor.LOSS],
        method=methods,
        iterations=np.nan_to_num(summary[:, monitor.PASSES]).astype(np.int64),
        mismatch_pu=summary[:, monitor.MISMATCH].copy(),
    )
