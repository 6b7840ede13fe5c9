"""The first-order model of a solution, by the network's rows and per unit. Limit states and settings are frozen.

The unknowns of each node are its angle and ln|V|. The DC model has the same form, with every magnitude held. A cause is
a *source*: what it adds to the injections of the nodes. What is watched is a *reading* of the unknowns.
"""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from ...kernels import newton
from ...kernels.decoupled import place_matrices
from ...kernels.equations import POLAR, flow_derivatives, mismatch
from ...model.linearisation import Linearisation
from ...model.slack import SharedSlack
from ...powerflow.base import Solution
from ...powerflow.dc import laplacian, susceptances
from ...screening.splits import bridges
from ...table import Floats, Ints, sum_by

ACTIVE, REACTIVE = ANGLE, MAGNITUDE = range(2)
_CELLS = 1 << 20  # of a correction that is held at a time


class Linear:
    """With `shared`, the units of each island make up what a source adds, and the losses that it causes."""

    def __init__(self, solution: Solution, shared: bool) -> None:
        self.solution, self.case, self.grid, self._shared = solution, solution.case, solution.grid, shared
        point, count = solution.point, len(self.grid.branch_row)
        # By branch, side, end, and then (P, Q) by (angle, magnitude), as `flow_derivatives` has them.
        self._slopes = np.zeros((count, 2, 2, 2, 2))
        if solution.flow.settings.method == "dc":
            self.free, susceptance = self.case.free * [1.0, 0.0], susceptances(self.case)
            self._slopes[..., ACTIVE, ANGLE] = susceptance[:, None, None] * [[1, -1], [-1, 1]]
            matrix = laplacian(self.case, susceptance)
            self.assemble = partial(place_matrices, point.system._replace(free=self.free), matrix, matrix)
        else:
            self.free = point.system.free
            flow_derivatives(self.case.two_ports, point.v, np.arange(count), self._slopes)
            mismatch(point.system, POLAR, point.v, point.work.current, point.work.mismatch)
            self.assemble = partial(newton.linearise, point.system, POLAR, point.work)
        self._linearisation = Linearisation(self.grid, self.assemble)
        self._places = 2 * self.grid.ends[:, :, None].astype(np.int64) + [0, 1]
        self.node = np.where(self.case.topology.energised, self.grid.bus_index, -1)
        self.branch = np.where(np.append(self.case.closed, False)[self.grid.branch_index], self.grid.branch_index, -1)

    def flows(self, rows: Ints) -> Any:
        """The readings of the MW into the from end of some branch rows."""
        return self._at_ends(self.branch[rows], self._slopes[:, 0, :, ACTIVE])

    def voltages(self, rows: Ints) -> Any:
        """The readings of |V| at some bus rows."""
        return self.at_buses(rows, MAGNITUDE, np.abs(self.solution.point.v)[self.node[rows]])

    def losses(self) -> Any:
        """The one reading of all the branches' losses."""
        return self._summed(np.zeros(self._places.shape[:2], np.int64), 1)

    def at_buses(self, rows: Ints, part: int, value: Floats | float = 1.0) -> Any:
        """A source or a reading for each of some bus rows. That of a dead bus is empty."""
        nodes = self.node[rows]
        return self._rows(nodes >= 0, 2 * nodes[:, None] + part, np.broadcast_to(value, rows.shape)[:, None])

    def by_injections(self, readings: Any, rows: Ints, part: int = ACTIVE) -> Floats:
        """Readings x bus rows. A dead bus has NaN."""
        found = self.responses(readings, self.at_buses(rows, part))
        found[:, self.node[rows] < 0] = np.nan
        return found

    def by_shifts(self, watched: Ints, shifted: Ints) -> Floats:
        """The flows of some branch rows by the phase shifts of others. A shift acts as a fall of the from angle."""
        found = self.responses(self.flows(watched), self._shifts(shifted))
        row, column = _equal(watched, shifted)
        found[row, column] -= np.append(self._slopes[:, 0, 0, ACTIVE, ANGLE], 0.0)[self.branch[shifted[column]]]
        return found

    def by_outages(self, watched: Ints, lost: Ints) -> Floats:
        """The share of each lost branch's flow that others take, when a shift in that branch pushes the flow out."""
        branches = self.branch[lost]
        known = ~np.append(self.bridges, True)[branches]
        own, branches = np.full(len(lost), np.nan), branches[known]
        free = self.free[self.grid.ends[branches]]
        reading, source = self._slopes[branches, 0, :, ACTIVE] * free, self._slopes[branches, :, 0, :, ANGLE] * free
        own[known] = np.einsum("kab,kabcd,kcd->k", reading, self._linearisation.across(branches), source)
        own[known] -= self._slopes[branches, 0, 0, ACTIVE, ANGLE]
        if self._shared:
            own -= self._by_shares(self.flows(lost))[0] * self._taken(self._shifts(lost))[0]
        found = self.by_shifts(watched, lost)
        found /= -own
        return found

    def responses(self, readings: Any, sources: Any) -> Floats:
        """Readings x sources. Each source lies in one island, and so does each reading but that of the losses."""
        found = self._plain(readings, sources)
        if self._shared and found.size:
            taken, island = self._taken(sources)
            if len(found) == 1:
                return found - self._plain(readings, self._shares)[:, island] * taken
            (moved, own), step = self._by_shares(readings), max(_CELLS // len(taken), 1)
            for rows in (slice(first, first + step) for first in range(0, len(found), step)):
                found[rows] -= np.where(own[rows, None] == island, moved[rows, None] * taken, 0.0)
        return found

    @cached_property
    def bridges(self) -> np.ndarray:
        """Which of the grid's branches split their island."""
        return bridges(self.case)

    def _plain(self, readings: Any, sources: Any) -> Floats:
        """Where the references make up everything."""
        return self._linearisation.responses(self._masked(readings), self._masked(sources))

    def _masked(self, rows: Any) -> Any:
        rows = rows.copy()
        rows.data *= self.free.ravel()[rows.indices]
        rows.eliminate_zeros()
        return rows

    @cached_property
    def _shares(self) -> Any:
        """For each island, the source of one more unit of power from the units that still have room."""
        case, output = self.case, self.solution.result.gen.p_mw[self.case.gen_row]
        scheduled, island = case.inputs.p_mw[case.gen_row], case.island[case.gen_bus]
        slope = SharedSlack(case).share(sum_by(island, output - scheduled, case.islands), scheduled).slope
        left = 1 - sum_by(island, slope, case.islands)[case.island[case.references]]
        places = np.append(island, case.island[case.references]), 2 * np.append(case.gen_bus, case.references)
        return sparse.csr_array((np.append(slope, left), places), (case.islands, 2 * self.grid.size))

    def _by_shares(self, readings: Any) -> tuple[Floats, Ints]:
        """How each reading moves with the shares of its island, and that island."""
        return self._plain(readings, sparse.csr_array(self._shares.sum(axis=0)[None]))[:, 0], self._islands(readings)

    def _taken(self, sources: Any) -> tuple[Floats, Ints]:
        """How much of its island's shares would move the reference's output as each source does, and that island."""
        is_reference = np.zeros(self.grid.size)
        is_reference[self.case.references] = 1.0
        reading = self._summed(np.where(is_reference[self.grid.ends], 0, 1), 2)[[0]]
        own = np.column_stack([is_reference, np.zeros_like(is_reference)]).ravel()
        by_source, by_shares = (self._plain(reading, rows)[0] - rows @ own for rows in (sources, self._shares))
        island = self._islands(sources)
        return by_source / np.where(by_shares, by_shares, 1.0)[island], island

    def _islands(self, rows: Any) -> Ints:
        """The island of each row's first entry. A row without any gets some island."""
        return self.case.island[np.append(rows.indices, 0)[rows.indptr[:-1]] // 2].clip(0)

    def _shifts(self, rows: Ints) -> Any:
        return self._at_ends(self.branch[rows], self._slopes[:, :, 0, :, ANGLE])

    def _summed(self, group: Ints, groups: int) -> Any:
        """Readings of the MW into the branches, added up by the group of each side."""
        row, column = np.broadcast_arrays(group[:, :, None, None], self._places[:, None])
        values = self._slopes[:, :, :, ACTIVE].ravel()
        return sparse.csr_array((values, (row.ravel(), column.ravel())), (groups, 2 * self.grid.size))

    def _at_ends(self, branches: Ints, values: Floats) -> Any:
        """A row for each branch, or an empty one for -1, from values by branch, end and part."""
        known = branches >= 0
        if not known.any():
            return sparse.csr_array((len(branches), 2 * self.grid.size))
        return self._rows(known, self._places[branches].reshape(-1, 4), values[branches].reshape(-1, 4))

    def _rows(self, known: np.ndarray, places: Ints, values: Floats) -> Any:
        start = np.append(0, np.cumsum(known)) * places.shape[1]
        return sparse.csr_array((values[known].ravel(), places[known].ravel(), start), (len(known), 2 * self.grid.size))


def _equal(first: Ints, second: Ints) -> tuple[Ints, Ints]:
    """All pairs of places at which two lists of rows agree."""
    size = int(max(first.max(initial=0), second.max(initial=0))) + 1
    one, other = (
        sparse.csr_array((np.ones(len(x)), x, np.arange(len(x) + 1)), (len(x), size)) for x in (first, second)
    )
    return (one @ other.T).nonzero()
