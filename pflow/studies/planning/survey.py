"""Power flows of every network at one load level, with the controls fixed."""

from typing import NamedTuple

import numpy as np

from ...network.model import Network
from ...network.validation import find_buses
from ...powerflow import status
from ...powerflow.result import PowerFlowResult
from ...screening.result import ScreenResult
from ...table import Floats, Ints
from ..screen import ContingencyScreen
from .system import INTACT, PlanSystem


class ScreeningPass(NamedTuple):
    """The screen, the outages without a normal solution, and the breaches side by side."""

    screen: ScreenResult
    unsolved: Ints
    outage: Ints
    limit: Ints  # 2·bus, plus 1 for an upper limit
    value: Floats  # per unit

    def excess(self, lower: Floats, upper: Floats) -> Floats:
        """How far each value is beyond those limits."""
        return np.where(self.limit % 2, self.value - upper[self.limit // 2], lower[self.limit // 2] - self.value)


def survey(
    system: PlanSystem,
    net: Network,
    limits: tuple[Floats, Floats],
    outages: Ints,
    threads: int,
    start: str | PowerFlowResult = "case",
) -> ScreeningPass:
    """Screen the intact network and the outages against each internal bus's limits."""
    screen = ContingencyScreen(
        with_limits(system, net, *limits),
        outages=outages + 1,
        threads=threads,
        start=start,
        vm_threshold_pu=0,
        q_threshold_mvar=0,
    ).solve()
    rows, found = np.append(INTACT, outages), screen.violation
    unsolved = rows[~np.isin(np.append(screen.status, screen.outage.status), (status.SOLVED, status.ROUND_OFF))]
    kept = (found.kind != "overload") & ~np.isin(rows[found.outage], unsolved)
    bus = system.grid.bus_index[find_buses(net.bus.id, found.element[kept])]
    value = found.value[kept] / np.where(system.holds[bus], net.base_mva, 1.0)
    return ScreeningPass(screen, unsolved, rows[found.outage[kept]], 2 * bus + (found.value > found.limit)[kept], value)


def one_by_one(system: PlanSystem, net: Network, limits: tuple[Floats, Floats], seen: ScreeningPass) -> ScreeningPass:
    """A survey of all outages, completed: the screen repeats a breach of the intact network only where it is worse."""
    intact = seen.outage == INTACT
    parts = [(seen.outage[intact], seen.limit[intact], seen.value[intact])]
    for row in np.setdiff1d(system.outages, seen.unsolved).tolist():
        own = survey(
            system, net.with_branch(row + 1, in_service=False), limits, system.outages[:0], 1, seen.screen.base
        )
        parts.append((np.full(len(own.limit), row), own.limit, own.value))
    return ScreeningPass(seen.screen, seen.unsolved, *map(np.concatenate, zip(*parts, strict=True)))


def with_limits(system: PlanSystem, net: Network, lower: Floats, upper: Floats) -> Network:
    """The network with these limits and no others on voltages and units. A bus's first unit has its whole range."""
    grid, holds = system.grid, system.holds
    vm, q = np.tile([[0.0], [np.inf]], len(net.bus)), np.tile([[-np.inf], [np.inf]], len(net.gen))
    vm[:, grid.bus_row[~holds]] = np.maximum([lower[~holds], upper[~holds]], 0.0)
    buses, first = np.unique(grid.gen_bus, return_index=True)
    q[:, grid.gen_row[holds[grid.gen_bus]]] = 0.0
    q[:, grid.gen_row[first[holds[buses]]]] = np.array([lower[holds], upper[holds]]) * net.base_mva
    return net.replace(
        bus=net.bus.replace(vm_min_pu=vm[0], vm_max_pu=vm[1]), gen=net.gen.replace(q_min_mvar=q[0], q_max_mvar=q[1])
    )
