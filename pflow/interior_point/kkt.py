"""The reduced Newton system of one problem: analysed once, then assembled, factorised and solved at every point."""

from functools import cached_property

import numpy as np

from ..kernels import kkt
from ..kernels.barrier import find_pairs
from ..kernels.graph import adjacency
from ..kernels.jit import INDEX, Array
from ..kernels.ordering import minimum_degree
from ..kernels.simd import aligned
from ..kernels.symbolic import analyse, find_slots
from ..table import Floats, Ints
from .problem import Structure, Values

# Keeps a pivot block regular where a member is coupled only to members of other groups. Refinement takes it out again.
_STATIC_SHIFT = 1e-11
_UNEVEN = 0.7, 1.4


class Kkt:
    """`position` holds the place of each unknown and equality in `right` and `solution`; -1 for a fixed unknown."""

    def __init__(self, structure: Structure) -> None:
        n = structure.unknowns
        self.equalities, self.row_start = structure.equalities, structure.row_start.astype(INDEX)
        self.opens_pair = np.zeros(len(self.row_start) - 1, dtype=bool)
        find_pairs(structure.row_start, structure.row_column, self.opens_pair)
        fixed = np.append(structure.lower[:n] == structure.upper[:n], np.zeros(self.equalities, dtype=bool))
        self.position, groups = _positions(structure.group, fixed)
        first, second = _entries(structure, self.opens_pair)
        ends = np.empty((len(first), 2), INDEX)
        ends = ends[: kkt.list_edges(self.position, first, second, np.full(groups, -1), ends)]

        place = _elimination_places(groups, ends)
        self.position[~fixed] = 4 * place[self.position[~fixed] >> 2] + (self.position[~fixed] & 3)
        graph = adjacency(groups, place[ends])
        pattern = analyse(graph, targets=False)
        slots = groups + len(pattern.node)
        used, edge_slot = np.arange(slots + len(pattern.node)) < groups, np.empty(len(graph.node), INDEX)
        find_slots(pattern, graph.start, graph.node, edge_slot)
        used[edge_slot] = True
        slot = np.flatnonzero(used[:slots])
        self.cell = np.empty(len(first), INDEX)
        kkt.find_cells(
            pattern, self.position, first, second, np.append(np.cumsum(used[:slots]) - 1, len(slot)), self.cell
        )

        diagonal, counts = np.arange(groups), np.diff(pattern.start)
        row, column = np.append(diagonal, pattern.node)[slot], np.append(diagonal, np.repeat(diagonal, counts))[slot]
        self.matrix = kkt.Matrix(aligned((len(slot) + 1, 4, 4)), row, column, slot)
        scratch = aligned((int(counts.max(initial=0)) + 1, 4, 4))
        self.factors = kkt.Factors(pattern, aligned((slots, 4, 4)), aligned((groups, 4, 4)), scratch)
        self._work = aligned((4, 4 * groups))
        self.right, self.solution = self._work[:2]
        self._is_unknown, self._is_equality = np.zeros((2, 4 * groups))
        self._is_unknown[self.position[:n][~fixed[:n]]], self._is_equality[self.position[n:]] = 1.0, 1.0
        self._static = _STATIC_SHIFT * (self._is_unknown - self._is_equality)
        self._shift = self._padding = 1.0 - self._is_unknown - self._is_equality

    def assemble(self, hessian: Floats, values: Values, weight: Floats) -> None:
        """Build the matrix, with a weight for each item."""
        cells, groups = self.matrix.blocks.reshape(-1), len(self.factors.reducers)
        rows = self.row_start, values.row_jacobian, self.opens_pair
        kkt.assemble(cells, self.cell, groups, hessian, values.equality_jacobian, rows, weight)

    @cached_property
    def _uneven(self) -> Floats:
        return self._is_unknown * np.random.default_rng(0).uniform(*_UNEVEN, len(self._is_unknown))

    def factorise(self, curvature: float = 0.0, looseness: float = 0.0, uneven: bool = False) -> int | None:
        """Factorise with `curvature` added to the unknowns' diagonal and `looseness` taken from the equalities'.

        If `uneven`, each unknown gets a slightly different curvature, though always the same one.
        Returns how many more negative eigenvalues it has than at a minimum, or None if it is singular.
        """
        share = self._uneven if uneven else self._is_unknown
        self._shift = self._padding - looseness * self._is_equality
        if curvature:
            self._shift += curvature * share
        negative = kkt.factorise(self.matrix, self._shift + self._static, self.factors)
        return None if negative < 0 else negative - self.equalities

    def solve(self, goal: float, rounds: int) -> float:
        """Turn `right` into `solution`, with up to `rounds` of refinement. Returns the largest residual."""
        return kkt.solve(self.matrix, self._shift, self.factors, self._work, goal, rounds)


def _positions(group: Ints, fixed: np.ndarray) -> tuple[Ints, int]:
    """4·group + member, with the groups numbered from 0 and the fixed unknowns left out; and the number of groups."""
    members = np.flatnonzero(~fixed)
    members = members[np.argsort(group[members], kind="stable")]
    opens = np.diff(group[members], prepend=group.min(initial=0) - 1) != 0
    number = np.cumsum(opens) - 1
    member = np.arange(len(members)) - np.flatnonzero(opens)[number]
    if member.max(initial=0) > 3:
        raise ValueError("a group has more than four members")
    position = np.full(len(group), -1)
    position[members] = 4 * number + member
    return position, int(opens.sum())


def _entries(structure: Structure, opens_pair: Array) -> tuple[Array, Array]:
    """The two indices of each entry, in the order of `kernels.kkt.assemble`."""
    counts, own = np.diff(structure.row_start) * ~opens_pair, np.arange(structure.unknowns)
    middle = len(structure.hessian_row)
    before = middle + len(structure.equality_row)
    end = before + int(counts @ (counts + 1)) // 2
    first, second = np.empty((2, end + len(own)), INDEX)
    first[:middle], first[middle:before] = structure.hessian_row, structure.unknowns + structure.equality_row
    second[:middle], second[middle:before] = structure.hessian_column, structure.equality_column
    kkt.list_entries(structure.row_start, structure.row_column, opens_pair, first[before:end], second[before:end])
    first[end:] = second[end:] = own
    return first, second


def _elimination_places(groups: int, ends: np.ndarray) -> Ints:
    """Minimum degree. Groups that couple to much of the rest go last unasked: ordering them takes quadratic time."""
    dense = np.bincount(ends.ravel(), minlength=groups) > 200 + 10 * np.sqrt(groups)
    order = minimum_degree(adjacency(groups, ends[~dense[ends].any(axis=1)] if dense.any() else ends))
    place = np.empty(groups, np.int64)
    place[np.append(order[~dense[order]], np.flatnonzero(dense))] = np.arange(groups)
    return place
