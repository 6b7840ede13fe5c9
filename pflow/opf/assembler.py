"""The one place that numbers unknowns, equalities, rows and derivative slots, and joins blocks into a problem."""

import copy
from collections.abc import Iterable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ..interior_point.problem import Structure, Values
from ..table import Floats, Ints, sum_by
from .blocks import NO_INDICES, Block, Bounds, Quantities, Term

B = TypeVar("B", bound=Block)


class Assembler:
    """Collects the parts of a problem. It replaces its attributes and never writes into them, so a copy is its own.

    Every unknown and equality belongs to a pivot *group* of at most four, as `interior_point.problem` describes.
    """

    def __init__(self) -> None:
        self.bounds = Bounds(np.empty(0), np.empty(0))
        self.group, self.equality_group = NO_INDICES, NO_INDICES
        self.named: tuple[tuple[Quantities, Ints], ...] = ()
        self.blocks: tuple[Block, ...] = ()
        self.linear: tuple[Term, ...] = ()
        self.constants: tuple[Term, ...] = ()
        self.combinations: tuple[Term, ...] = ()
        self.aside = NO_INDICES
        self.notes: tuple[str, ...] = ()

    def unknowns(self, *kinds: Quantities, group: Ints | None = None) -> list[Ints]:
        """New unknowns, and the indices of each kind. Those of one element share a group.

        `group` numbers the elements' groups from 0, if some are to share one.
        """
        first, count = len(self.group), len(kinds[0].element)
        indices = [first + k + len(kinds) * np.arange(count) for k in range(len(kinds))]
        self.named += tuple(zip(kinds, indices, strict=True))
        if count:
            lower, upper = np.array([(items.lower, items.upper) for items in kinds]).transpose(1, 2, 0)
            self.bounds = Bounds(np.append(self.bounds.lower, lower), np.append(self.bounds.upper, upper))
            own = np.arange(count) if group is None else group
            self.group = np.append(self.group, self.group.max(initial=-1) + 1 + own.repeat(len(kinds)))
        return indices

    def bound(self, unknowns: Ints, lower: Floats | float, upper: Floats | float) -> None:
        """Give some unknowns other bounds."""
        self.bounds = Bounds(self.bounds.lower.copy(), self.bounds.upper.copy())
        self.bounds.lower[unknowns], self.bounds.upper[unknowns] = lower, upper

    def equalities(self, beside: Ints) -> Ints:
        """New equalities, numbered in the shape of `beside`. Each joins the group of its unknown there."""
        first = len(self.equality_group)
        self.equality_group = np.append(self.equality_group, self.group[beside])
        return first + np.arange(beside.size).reshape(beside.shape)

    def add(self, block: B) -> B:
        """Add a block, and return it."""
        self.blocks += (block,)
        return block

    def add_linear(self, equality: Any, unknown: Any, value: Any) -> None:
        """Add value·x[unknown] to each equality. The three broadcast together."""
        self.linear += (Term.of(equality, unknown, value),)

    def add_constant(self, equality: Any, value: Any) -> None:
        """Add a value to each equality."""
        self.constants += (Term.of(equality, 0, value),)

    def combine(self, equality: Any, other: Any, value: Any) -> None:
        """Add to each equality a multiple of another, as all blocks together have made that one."""
        self.combinations += (Term.of(equality, other, value),)

    def set_aside(self, equalities: Ints) -> None:
        """Leave some equalities out of the problem. They still count where `combine` adds them to others."""
        self.aside = np.append(self.aside, equalities)

    def note(self, *notes: str) -> None:
        """Keep what a part of the problem has to tell the user."""
        self.notes += notes

    def model(self) -> "Model":
        """The problem as it stands. Adding to the assembler afterwards does not change it."""
        return Model(copy.copy(self))


class _Place(NamedTuple):
    """A block, and where its own parts lie in the problem's arrays."""

    block: Block
    equality: slice
    rows: slice
    row_entries: slice
    hessian: slice


class Model:
    """Implements `interior_point.problem.Problem`. `named` lists its unknowns and rows with their indices as items."""

    def __init__(self, parts: Assembler) -> None:
        self._parts, self.bounds, self.notes, unknowns = parts, parts.bounds, parts.notes, len(parts.group)
        self._linear, constants = Term.joined(parts.linear), Term.joined(parts.constants)
        self._constant = sum_by(constants.row, constants.value, len(parts.equality_group))

        slots = [block.slots for block in parts.blocks]
        equality, hessian = [_spread(own.equality) for own in slots], [_spread(own.hessian) for own in slots]
        self._places = [
            _Place(*place)
            for place in zip(
                parts.blocks,
                _slices(sum(len(row) for row, _ in own) for own in equality),
                _slices(len(own.row_length) for own in slots),
                _slices(len(own.row_column) for own in slots),
                _slices(sum(len(row) for row, _ in own) for own in hessian),
                strict=True,
            )
        ]
        rows = [(own.rows, place.rows) for own, place in zip(slots, self._places, strict=True) if own.rows is not None]
        self.named = [*parts.named, *((items, unknowns + np.arange(own.start, own.stop)) for items, own in rows)]
        equality_row, equality_column = _joined([*equality, [(self._linear.row, self._linear.column)]])
        hessian_row, hessian_column = _joined(hessian)
        self.structure = Structure(
            unknowns=unknowns,
            lower=np.concatenate([self.bounds.lower, *(items.lower for items, _ in rows)]),
            upper=np.concatenate([self.bounds.upper, *(items.upper for items, _ in rows)]),
            group=np.append(parts.group, parts.equality_group),
            equality_row=equality_row,
            equality_column=equality_column,
            row_start=np.concatenate([[0], *(own.row_length for own in slots)]).cumsum(),
            row_column=np.concatenate([NO_INDICES, *(own.row_column for own in slots)]),
            hessian_row=hessian_row,
            hessian_column=hessian_column,
        )
        self._linear_slots = slice(len(equality_row) - len(self._linear.row), None)
        self._combination = _Combination(parts, self.structure) if parts.combinations or len(parts.aside) else None
        if self._combination:
            self.structure = self._combination.structure
        for bound in (*self.bounds, self.structure.lower, self.structure.upper):
            bound.flags.writeable = False

    def extended(self) -> Assembler:
        """An assembler that holds this problem, for another that adds to it."""
        parts = copy.copy(self._parts)
        parts.bounds = self.bounds
        return parts

    def within(self, lower: Floats, upper: Floats) -> Self:
        """The same problem with other bounds on its items."""
        other, count = copy.copy(self), self.structure.unknowns
        other.structure = self.structure._replace(lower=lower, upper=upper)
        other.bounds = Bounds(lower[:count], upper[:count])
        return other

    def items(self, kind: str) -> Ints:
        """The indices of all items of a kind."""
        return np.concatenate([NO_INDICES, *(index for items, index in self.named if items.kind == kind)])

    def indices(self, wanted: Quantities) -> Ints:
        """The indices of those very items."""
        return next(index for items, index in self.named if items is wanted)

    def multipliers(self, by_equality: Floats) -> Floats:
        """From the solver's multipliers to those of the equalities as the assembler numbered them."""
        return self._combination.multipliers(by_equality) if self._combination else by_equality

    def evaluate(self, x: Floats, out: Values) -> float:
        gradient, equalities, rows, jacobian, row_jacobian = out
        if self._combination:
            equalities, jacobian = self._combination.equalities, self._combination.jacobian
        np.add(self._constant, self._linear.times(x, len(equalities)), out=equalities)
        jacobian[self._linear_slots], gradient[:], objective = self._linear.value, 0.0, 0.0
        for block, of_equalities, own_rows, of_rows, _ in self._places:
            own = Values(gradient, equalities, rows[own_rows], jacobian[of_equalities], row_jacobian[of_rows])
            objective += block.evaluate(x, own)
        if self._combination:
            self._combination.apply(out)
        return objective

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        by_equality = self.multipliers(by_equality)
        for place in self._places:
            if place.hessian.start < place.hessian.stop:
                place.block.hessian(x, by_objective, by_equality, by_row[place.rows], out[place.hessian])


class _Combination:
    """The linear map from the `equalities` that the blocks fill, with their `jacobian`, to those of the problem."""

    def __init__(self, parts: Assembler, filled: Structure) -> None:
        from scipy.sparse import csr_array

        count, entries = filled.equalities, len(filled.equality_row)
        self.equalities, self.jacobian = np.zeros(count), np.zeros(entries)
        kept, added = np.delete(np.arange(count), parts.aside), Term.joined(parts.combinations)
        row, column, value = Term.joined([Term.of(kept, kept, 1.0), added])
        self._map = Term(np.searchsorted(kept, row), column, value)
        by_equality = csr_array((np.ones(entries), (filled.equality_row, np.arange(entries))), (count, entries))
        copies = (csr_array((value, (self._map.row, column)), (len(kept), count)) @ by_equality).tocoo()
        order = np.argsort(copies.col, kind="stable")  # as the blocks wrote them, which keeps neighbours together
        self._source, self._weight = copies.col[order].astype(np.int64), copies.data[order]
        self.structure = filled._replace(
            group=np.append(parts.group, parts.equality_group[kept]),
            equality_row=copies.row[order].astype(np.int64),
            equality_column=filled.equality_column[self._source],
        )

    def apply(self, out: Values) -> None:
        out.equalities[:] = self._map.times(self.equalities, len(out.equalities))
        np.multiply(self._weight, self.jacobian[self._source], out=out.equality_jacobian)

    def multipliers(self, by_equality: Floats) -> Floats:
        return self._map.transposed_times(by_equality, len(self.equalities))


def _spread(pairs: Iterable[tuple[Ints, Ints]]) -> list[tuple[Ints, Ints]]:
    """Each pair broadcast together, and flat."""
    alike = (pair if pair[0].shape == pair[1].shape else np.broadcast_arrays(*pair) for pair in pairs)
    return [(row.ravel(), column.ravel()) for row, column in alike]


def _joined(by_block: list[list[tuple[Ints, Ints]]]) -> tuple[Ints, Ints]:
    rows, columns = zip((NO_INDICES, NO_INDICES), *(pair for pairs in by_block for pair in pairs), strict=True)
    return np.concatenate(rows), np.concatenate(columns)


def _slices(sizes: Iterable[int]) -> list[slice]:
    return [slice(start, end) for start, end in pairwise(accumulate(sizes, initial=0))]
