"""Which violations a screen lists, and how severe they are."""

from typing import NamedTuple

import numpy as np

from ..kernels.lanes import monitor
from ..network.grid import Grid
from ..network.tables import PQ
from ..powerflow.bounds import KINDS, MARGIN, SIGN, Bounds
from ..powerflow.result import PowerFlowResult
from ..table import Floats, Ints, sum_by
from .result import OutageViolations

# By kind, as `monitor` numbers them. A violation scores weight·(1 + excess/unit).
_WEIGHT = np.array([1.0, 1.0, 1.0, 0.1, 0.1])
_UNIT = np.array([10.0, 0.02, 0.02, 100.0, 100.0])


class Thresholds(NamedTuple):
    """How much worse an outage must make a violation of the base case for it to be listed again."""

    loading_pct: float
    vm_pu: float
    q_mvar: float


class Watchlist:
    """Limits and base values as (kind, element) arrays: by internal index, in the user's units, padded with NaN."""

    def __init__(self, grid: Grid, bounds: Bounds, base: PowerFlowResult, thresholds: Thresholds) -> None:
        self.grid, self.rating_mva = grid, bounds.rating_mva[grid.branch_row]
        buses, branches = grid.bus_row, grid.branch_row
        self.limit, self.base_value = np.full((2, len(_UNIT), max(len(buses), len(branches))), np.nan)
        self.limit[0, : len(branches)], self.base_value[0, : len(branches)] = 100.0, base.branch.loading_pct[branches]
        self.limit[1:, : len(buses)] = np.array([bounds.vm_min, bounds.vm_max, bounds.q_min, bounds.q_max])[:, buses]
        q_mvar = base.bus.q_mvar + grid.net.bus.load_q_mvar
        self.base_value[1:, : len(buses)] = np.array([base.bus.vm_pu, base.bus.vm_pu, q_mvar, q_mvar])[:, buses]

        sign, margin = SIGN[: len(_UNIT), None], MARGIN[: len(_UNIT), None]
        self.old = sign * self.base_value - margin > sign * self.limit
        worse = np.array(thresholds)[[0, 1, 1, 2, 2], None]
        self.listed_past = np.where(self.old, self.base_value + sign * worse, self.limit) + sign * margin

    def for_kernels(self) -> monitor.Watch:
        """The thresholds in the terms that the lanes compute."""
        grid, base_mva = self.grid, self.grid.net.base_mva
        loading, vm, q = self.listed_past[0], self.listed_past[1:3, : grid.size].T, self.listed_past[3:, : grid.size].T
        q_bus = np.flatnonzero((grid.bus_type != PQ) & np.isfinite(q).any(axis=1))
        return monitor.Watch(
            per_rating=(base_mva / self.rating_mva) ** 2,
            loading=(loading[: len(self.rating_mva)] / 100) ** 2,
            vm=np.ascontiguousarray(vm * np.abs(vm)),
            q_bus=q_bus,
            q=np.ascontiguousarray(q[q_bus] / base_mva - grid.load.imag[q_bus, None]),
        )

    def table(self, listed: Ints, found: Floats, branch_rows: Ints) -> tuple[OutageViolations, Floats, Ints]:
        """The violation table from what the lanes listed, and each outage's severity and count of violations."""
        grid, width = self.grid, self.limit.shape[1]
        old_kind, old_index = np.nonzero(self.old)
        outage = np.concatenate([np.zeros_like(old_kind), listed[:, 0] + 1])
        kind, index = np.concatenate([old_kind, listed[:, 1]]), np.concatenate([old_index, listed[:, 2]])
        reactive = listed[:, 1] >= monitor.Q_MIN
        value = np.sqrt(np.abs(found)) * np.where(listed[:, 1] == monitor.OVERLOAD, 100.0, 1.0)
        value[reactive] = (found[reactive] + grid.load.imag[listed[reactive, 2]]) * grid.net.base_mva
        value = np.concatenate([self.base_value[self.old], value])

        rows, names = np.zeros((2, *self.limit.shape), np.int64)
        rows[0, : len(grid.branch_row)], rows[1:, : grid.size] = grid.branch_row, grid.bus_row
        names[0], names[1:] = rows[0] + 1, grid.net.bus.id[rows[1]]
        place = kind * width + index
        order = np.argsort((outage * len(_UNIT) + kind) * (rows.max() + 1) + rows.ravel()[place])
        outage, kind, place, value = outage[order], kind[order], place[order], value[order]
        limit, base_value, old = self.limit.ravel()[place], self.base_value.ravel()[place], self.old.ravel()[place]

        score = _WEIGHT[kind] * (1 + np.abs(value - np.where(old, base_value, limit)) / _UNIT[kind])
        severity = sum_by(outage, score, len(branch_rows) + 1)[1:]
        count = np.bincount(outage, minlength=len(branch_rows) + 1)[1:]
        branch = np.append(np.nan, branch_rows + 1)[outage]
        return (
            OutageViolations(outage, branch, KINDS[kind], names.ravel()[place], value, limit, base_value, ~old),
            severity,
            count,
        )
