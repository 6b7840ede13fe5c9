"""What each outage cuts off, found from the graph before anything is solved.

The part with the most buses that has a running unit is kept; in a tie, the one with the reference. Below a bridge of
the depth-first forest lies a run of its order, so a part is one or two ranges, and its totals come from running sums.
"""

from collections.abc import Iterable

import numpy as np

from ..errors import InputError
from ..kernels.lanes.state import Outages
from ..network.grid import Grid
from ..network.model import row_indices
from ..network.tables import PV, REFERENCE
from ..powerflow.problem import Problem
from ..table import Bools, Complexes, Floats, Ints


def outage_rows(grid: Grid, branches: Iterable[int] | None) -> Ints:
    """The rows, from 0, of the user's branches; by default all that are in service."""
    if branches is None:
        return np.flatnonzero(grid.topology.in_service)
    rows = row_indices("branch", branches, len(grid.net.branch))
    for row in rows[~grid.topology.in_service[rows]]:
        raise InputError(f"branch {row + 1} is out of service already, so it cannot be an outage")
    return rows


class Splits:
    """The outages of single branches, by internal index. -1 is one in a dead island, which changes nothing."""

    def __init__(self, problem: Problem, branches: Ints) -> None:
        self.problem, self.branches = problem, branches
        grid, forest = problem.grid, problem.forest
        below = np.full(len(grid.branch_row) + 1, -1)
        hanging = np.flatnonzero((forest.via >= 0) & (forest.low == forest.rank))
        below[forest.via[hanging]] = hanging
        self.islanding = below[branches] >= 0

        top = below[branches][self.islanding]
        root = np.flatnonzero(forest.via < 0)
        root = root[np.argsort(forest.tree[root])][forest.tree[top]]
        first, end = forest.rank[top], forest.rank[top] + forest.size[top]
        island_first, island_end = forest.rank[root], forest.rank[root] + forest.size[root]
        self._order = forest.order
        units = self._running_sum(np.bincount(grid.gen_bus, minlength=grid.size))
        keeps_subtree = (2 * forest.size[top] > forest.size[root]) & (units[end] > units[first])
        self._cut = np.zeros((len(branches), 2, 2), np.int64)
        self._cut[self.islanding] = np.where(
            keeps_subtree, [[island_first, first], [end, island_end]], [[first, end], [end, end]]
        ).transpose(2, 0, 1)

        references = problem.bus_type == REFERENCE
        in_island = np.bincount(forest.tree, references)[forest.tree[top]]
        self.loses_reference = np.zeros(len(branches), dtype=bool)
        self.loses_reference[self.islanding] = self.lost(references)[self.islanding] == in_island

    def for_kernels(self) -> Outages:
        """The outages as the lanes read them."""
        real = self.branches >= 0
        cut_start = 2 * np.arange(len(real) + 1)
        return Outages(
            np.append(0, np.cumsum(real)), self.branches[real], cut_start, self._cut.reshape(-1, 2), self._order
        )

    def lost(self, values: Floats | Bools) -> Floats:
        """The sum of a bus quantity over what each outage cuts off."""
        # Running sums in two parts, the first exact, so that the loads of far buses leave no rounding in a difference.
        coarse = np.round(values * 2.0**16) / 2.0**16
        sums = (self._running_sum(part)[self._cut] for part in (coarse, values - coarse))
        return np.add(*((ends[:, :, 1] - ends[:, :, 0]).sum(axis=1) for ends in sums))

    def live(self, outage: int) -> Bools:
        """The buses that an outage leaves energised."""
        live = np.ones(len(self._order), dtype=bool)
        for first, end in self._cut[outage]:
            live[self._order[first:end]] = False
        return live

    def new_reference(self, outage: int) -> int:
        """The bus that takes over the slack: the PV bus with the largest total Pmax, or without one any unit's bus."""
        problem, grid = self.problem, self.problem.grid
        island = grid.island[problem.links.ends[self.branches[outage], 0]]
        buses = np.unique(grid.gen_bus)
        buses = buses[self.live(outage)[buses] & (grid.island[buses] == island)]
        capacity = grid.bus_total(grid.net.gen.p_max_mw)[buses]
        return int(buses[np.lexsort((grid.bus_row[buses], -capacity, problem.bus_type[buses] != PV))[0]])

    def new_reference_buses(self) -> Floats:
        """That bus's number for each outage; NaN where the reference stays."""
        grid, numbers = self.problem.grid, np.full(len(self.branches), np.nan)
        for outage in np.flatnonzero(self.loses_reference).tolist():
            numbers[outage] = grid.net.bus.id[grid.bus_row[self.new_reference(outage)]]
        return numbers

    def problem_of(self, outage: int, v: Complexes) -> Problem:
        """What an outage leaves. A new reference keeps its angle in `v`."""
        branch = self.branches[outage : outage + 1]
        problem = self.problem.without(branch[branch >= 0], self.live(outage))
        if self.loses_reference[outage]:
            bus = self.new_reference(outage)
            return problem.with_reference(bus, float(np.angle(v[bus])))
        return problem

    def start_of(self, outage: int, v: Complexes) -> Complexes:
        """Voltages of the intact grid as a start for that problem: a new reference goes back to its set point."""
        if self.loses_reference[outage]:
            bus, v = self.new_reference(outage), v.copy()
            v[bus] *= self.problem.grid.vm_set[bus] / abs(v[bus])
        return v

    def _running_sum(self, values: np.ndarray) -> Floats:
        return np.append(0.0, np.cumsum(values[self._order]))
