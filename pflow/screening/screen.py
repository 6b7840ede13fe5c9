"""The `ContingencyScreen` study."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels.lanes import monitor
from ..network.model import Network
from ..network.tables import ISOLATED, REFERENCE
from ..powerflow import status
from ..powerflow.result import PowerFlowResult
from ..powerflow.solver import PowerFlow
from .engine import Engine, Progress, Solved
from .report import outage_table
from .result import ScreenResult
from .splits import Splits, outage_rows
from .watch import Thresholds, Watchlist


class ContingencyScreen:
    """A full AC power flow for the outage of each branch in turn.

    Args:
        outages: Branch rows, counted from 1. By default every branch in service, in the network's order.
        threads: By default all cores. Results do not depend on it.
        start: Where the base case starts, as in `PowerFlow`. Outages start from the base solution.
        tol: The largest P or Q mismatch of a solution, per unit.
        q_limits: Hold reactive limits in the base case and in every outage.
        full_ladder: Give an outage that Newton and the optimal multiplier cannot solve every fallback of `PowerFlow`.
        rating: The rating set: "A", "B" or "C".
        vm_min_pu, vm_max_pu: A voltage band to check instead of each bus's own.
        loading_threshold_pct, vm_threshold_pu, q_threshold_mvar: A violation of the base case is listed again only
            under outages that worsen it by more than this.
        details: Outages, by branch row, for which the result keeps a whole power flow.
    """

    def __init__(
        self,
        net: Network,
        *,
        outages: Iterable[int] | None = None,
        threads: int | None = None,
        start: str | PowerFlowResult = "case",
        tol: float = 1e-8,
        q_limits: bool = False,
        full_ladder: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        loading_threshold_pct: float = 1.0,
        vm_threshold_pu: float = 0.005,
        q_threshold_mvar: float = 5.0,
        details: Iterable[int] = (),
    ) -> None:
        self._threads = options.threads(threads)
        self._full_ladder = options.flag("full_ladder", full_ladder)
        self._thresholds = Thresholds(
            options.positive("loading_threshold_pct", loading_threshold_pct, or_zero=True),
            options.positive("vm_threshold_pu", vm_threshold_pu, or_zero=True),
            options.positive("q_threshold_mvar", q_threshold_mvar, or_zero=True),
        )
        self._flow_of = partial(
            PowerFlow, tol=tol, q_limits=q_limits, rating=rating, vm_min_pu=vm_min_pu, vm_max_pu=vm_max_pu
        )
        self._flow = self._flow_of(net, start=start)
        grid = self._flow._grid
        self._rows = outage_rows(grid, outages)
        self._details = outage_rows(grid, details)
        for row in np.setdiff1d(self._details, self._rows) if len(self._details) else ():
            raise InputError(f"details names branch {row + 1}, which is not among the outages")
        self._splits = Splits(self._flow._problem, grid.branch_index[self._rows])

    def solve(self, progress: Progress | None = None) -> ScreenResult:
        """Solve the base case and every outage. `progress(done, total)` is called now and then, in this thread."""
        flow, grid, rows = self._flow, self._flow._grid, self._rows
        outcomes = flow._outcomes()
        base = flow._reporter.result(outcomes)
        watchlist = Watchlist(grid, flow._bounds, base, self._thresholds)
        notes, details = base.notes, {}
        if base.converged:
            engine = Engine(
                flow._joint_point(outcomes), self._splits, watchlist.for_kernels(), flow._settings, self._full_ladder
            )
            solved = engine.solve(base.branch.flow_mva[rows], self._threads, progress)
            details = {int(row) + 1: self._detail(int(np.argmax(rows == row)), base, solved) for row in self._details}
            if not engine.has_factors:
                notes += ("the base Jacobian needs a pivoting LU, so every outage took the slower Newton route",)
        else:
            solved = Solved(np.full((len(rows), monitor.COLUMNS), np.nan), np.empty((0, 3), np.int64), np.empty(0), {})
        violation, severity, counts = watchlist.table(solved.listed, solved.value, rows)
        outage = outage_table(rows, self._splits, base, solved, severity, counts)
        return ScreenResult(base.converged, base.status, base.diagnosis, outage, violation, base, details, notes)

    def _detail(self, outage: int, base: PowerFlowResult, solved: Solved) -> PowerFlowResult:
        """The power flow of the network as an outage leaves it, with the buses that it cuts off isolated."""
        grid, splits = self._flow._grid, self._splits
        bus = grid.net.bus
        kinds, angles = bus.type.copy(), bus.va_deg.copy()
        kinds[grid.bus_row] = np.where(splits.live(outage), grid.bus_type, ISOLATED)
        if splits.loses_reference[outage]:
            row = grid.bus_row[splits.new_reference(outage)]
            kinds[row], angles[row] = REFERENCE, base.bus.va_deg[row]
        net = grid.net.with_branch(self._rows[outage] + 1, in_service=False)
        method, outcome = solved.retried.get(outage, ("", ""))
        method = method if outcome == status.SUSPECT_ROOT else "auto"  # which might go on to another root
        return self._flow_of(net.replace(bus=bus.replace(type=kinds, va_deg=angles)), method=method, start=base).solve()
