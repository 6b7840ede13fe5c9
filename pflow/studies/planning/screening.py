"""Power flows of the intact network and of its outages at one load level, with the controls fixed."""

from typing import NamedTuple

import numpy as np

from ...kernels.simd import LANES
from ...kernels.tables import OVERVOLTAGE, Q_MAX, UNDERVOLTAGE
from ...model.case import Case
from ...model.monitor import Monitor
from ...network.validation import find_buses
from ...powerflow import status
from ...powerflow.attempts import Settings
from ...powerflow.base import BaseFlow, Solution
from ...runs.threads import in_threads
from ...screening import report
from ...screening.conditions import Conditions
from ...screening.contingencies import Contingencies, Rules, Screening
from ...screening.outages import outage_list
from ...table import Floats, Ints
from .system import INTACT, PlanSystem

_CHUNK = 32 * LANES
_NORMAL = status.SOLVED, status.ROUND_OFF


class ScreeningPass(NamedTuple):
    """The networks without a normal solution, and the breaches of the others side by side."""

    unsolved: Ints
    max_loading_pct: Floats  # of the intact network, and then of each outage
    outage: Ints
    limit: Ints  # 2·bus, plus 1 for an upper limit
    value: Floats  # per unit

    def excess(self, lower: Floats, upper: Floats) -> Floats:
        """How far each value is beyond those limits."""
        return np.where(self.limit % 2, self.value - upper[self.limit // 2], lower[self.limit // 2] - self.value)


class PlanMonitor(Monitor):
    """Watches the one limited quantity of each bus, between limits by node and per unit, and no flow."""

    def __init__(self, system: PlanSystem, lower: Floats, upper: Floats) -> None:
        grid, holds, net = system.grid, system.holds, system.grid.net
        super().__init__(system.case, watched=(np.zeros(len(net.branch), bool), np.ones(len(net.bus), bool)))
        self._limits = np.full((4, len(net.bus)), np.nan)
        self._limits[:2, grid.bus_row[~holds]] = np.maximum([lower[~holds], upper[~holds]], 0.0)
        self._limits[2:, grid.bus_row[holds]] = np.array([lower[holds], upper[holds]]) * net.base_mva

    def bus_limits(self, case: Case) -> Floats:
        return self._limits


class PlanScreen:
    """The system's outages, prepared once for every level and setting."""

    def __init__(self, system: PlanSystem) -> None:
        self._system, self._monitor, case = system, Monitor(system.case), system.case
        watched = self._monitor.watched_branches, self._monitor.watched_buses
        conditions = Conditions(case.grid.net, "case", Settings.tol, False, "A", None, None, watched)
        rules, flow = Rules(None, full_ladder=False, pickup="slack"), BaseFlow(case, self._monitor, "case", Settings())
        self._listed = Contingencies(conditions, outage_list(case.topology, system.outages + 1), rules, flow)
        self._place = np.zeros(len(case.grid.net.branch), np.int64)
        self._place[system.outages] = np.arange(len(system.outages))

    def power_flow(self, case: Case, monitor: Monitor | None = None) -> Solution:
        """The solution of one scenario."""
        return BaseFlow(case, monitor or self._monitor, "case", Settings()).solve()

    def screen(self, case: Case, limits: tuple[Floats, Floats], outages: Ints, threads: int) -> ScreeningPass:
        """Screen an intact case and some of the outages, by their branch rows, against each node's limits."""
        system, net = self._system, self._system.grid.net
        base = self.power_flow(case, PlanMonitor(system, *limits))
        screening, places = Screening(self._listed, base), self._place[outages]
        parts = np.array_split(places, max(-(-len(places) // _CHUNK), 1))
        chunks = list(in_threads(screening.do, parts, threads))
        statuses = np.concatenate([[base.result.status], *(chunk["row"]["status"] for chunk in chunks)])
        unsolved = np.append(INTACT, outages)[~np.isin(statuses, _NORMAL)]
        intact_loading = np.fmax.reduce(base.result.branch.loading_pct, initial=np.nan)
        loading = np.concatenate([[intact_loading], *(chunk["row"]["max_loading_pct"] for chunk in chunks)])

        found = report.joined([screening.watchlist.in_base_case(), *(chunk["violation"] for chunk in chunks)])
        rows = np.append(system.outages, INTACT)[found["item"]]
        kept = ~np.isin(rows, unsolved)
        kind, bus = found["kind"][kept], system.grid.bus_index[find_buses(net.bus.id, found["element"][kept])]
        value = found["value"][kept] / np.where(np.isin(kind, (UNDERVOLTAGE, OVERVOLTAGE)), 1.0, net.base_mva)
        return ScreeningPass(unsolved, loading, rows[kept], 2 * bus + np.isin(kind, (OVERVOLTAGE, Q_MAX)), value)
