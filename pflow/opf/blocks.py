"""A block is one part of a problem: some terms of its objective and of its equalities, and some rows of its own.

The blocks here know nothing of grids. `interior_point.problem` defines unknowns, equalities, rows and items.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..interior_point.problem import Values
from ..kernels import opf
from ..table import Floats, Ints, sum_by

NO_INDICES = np.empty(0, np.int64)


class Bounds(NamedTuple):
    lower: Floats
    upper: Floats


class Quantities(NamedTuple):
    """Unknowns or rows of one kind, with their bounds in per unit. `element` names each for the user."""

    kind: str
    element: Ints
    lower: Floats
    upper: Floats
    unit: Floats | float = 1.0  # turns a bound into the limit that the user gave
    power: int = 1  # 2 for a row that holds the square of the limited quantity
    upper_element: Ints | None = None  # where an upper limit can belong to another element than the lower

    @classmethod
    def free(cls, kind: str, element: Ints) -> Self:
        """Some without bounds."""
        return cls(kind, element, np.full(len(element), -np.inf), np.full(len(element), np.inf))

    def bounded(self, which: Any, lower: Floats | float, upper: Floats | float) -> Self:
        """The same quantities, with other bounds for some of them."""
        lowers, uppers = self.lower.copy(), self.upper.copy()
        lowers[which], uppers[which] = lower, upper
        return self._replace(lower=lowers, upper=uppers)

    def fixed(self, which: Any, values: Floats | float) -> Self:
        """The same quantities, with some held at these values."""
        return self.bounded(which, values, values)

    def freed(self, which: Any = slice(None)) -> Self:
        """The same quantities, with no bounds on some or all of them."""
        return self.bounded(which, -np.inf, np.inf)


class Term(NamedTuple):
    """Entries of a linear map: value·x[column] adds to `row`."""

    row: Ints
    column: Ints
    value: Floats

    @classmethod
    def of(cls, row: Any, column: Any, value: Any) -> Self:
        """From parts that broadcast together."""
        return cls(*(part.ravel() for part in np.broadcast_arrays(row, column, np.asarray(value, dtype=float))))

    @classmethod
    def joined(cls, terms: Sequence["Term"]) -> Self:
        """The sum of some maps."""
        return cls(*map(np.concatenate, zip((NO_INDICES, NO_INDICES, np.empty(0)), *terms, strict=True)))

    def times(self, x: Floats, rows: int) -> Floats:
        """The map's value at x."""
        out = np.zeros(rows)
        opf.add_terms(self.row, self.column, self.value, x, out)
        return out

    def transposed_times(self, by_row: Floats, columns: int) -> Floats:
        """The transposed map's value."""
        return Term(self.column, self.row, self.value).times(by_row, columns)


class Slots(NamedTuple):
    """The derivatives that a block writes, in the order in which it writes them. Repeats add up.

    `equality` and `hessian` list pairs of index arrays, which broadcast together and are then read in C order.
    """

    equality: Sequence[tuple[Ints, Ints]] = ()  # (equality, unknown)
    hessian: Sequence[tuple[Ints, Ints]] = ()  # (unknown, unknown), each off-diagonal pair on one side only
    rows: Quantities | None = None
    row_length: Ints = NO_INDICES  # how many unknowns each row depends on
    row_column: Ints = NO_INDICES  # those unknowns, row by row and without repeats


class Block(Protocol):
    """x, the gradient and the equalities are those of the whole problem. All other arrays hold the block's own part."""

    slots: Slots

    def evaluate(self, x: Floats, out: Values) -> float:
        """Add to the gradient and the equalities, fill the rest of `out`, and return a term of the objective."""

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        """Fill `out` with the second derivatives of the block's terms under these weights, at the x last evaluated."""


class LinearRows:
    """Limits on linear functions of the unknowns. The terms count these rows from 0."""

    def __init__(self, items: Quantities, *terms: Term) -> None:
        joined = Term.joined(terms)
        order = np.argsort(joined.row, kind="stable")
        self.items, self.map = items, Term(joined.row[order], joined.column[order], joined.value[order])
        lengths = np.bincount(joined.row, minlength=len(items.element))
        self.slots = Slots(rows=items, row_length=lengths, row_column=self.map.column)

    def evaluate(self, x: Floats, out: Values) -> float:
        out.rows[:], out.row_jacobian[:] = self.map.times(x, len(out.rows)), self.map.value
        return 0.0

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        """It has none."""


class EasedRows:
    """A block whose rows may each pass their upper limit by that limit times an unknown, which is -1 for none.

    The block may list an unknown twice in a row. Here the two are added up.
    """

    def __init__(self, block: Block, unknown: Ints) -> None:
        slots, self._block, self._eased = block.slots, block, np.flatnonzero(unknown >= 0)
        assert slots.rows is not None
        self._unknown, self._limit = unknown[self._eased], slots.rows.upper[self._eased]
        row = np.append(np.arange(len(unknown)).repeat(slots.row_length), self._eased)
        column = np.append(slots.row_column, self._unknown)
        width = column.max() + 1
        entries, self._entry = np.unique(row * width + column, return_inverse=True)
        self._slopes = np.append(np.zeros(len(slots.row_column)), -self._limit)
        self.slots = slots._replace(row_length=np.bincount(entries // width), row_column=entries % width)

    def evaluate(self, x: Floats, out: Values) -> float:
        objective = self._block.evaluate(
            x, out._replace(row_jacobian=self._slopes[: len(self._slopes) - len(self._limit)])
        )
        out.rows[self._eased] -= self._limit * x[self._unknown]
        out.row_jacobian[:] = sum_by(self._entry, self._slopes, len(out.row_jacobian))
        return objective

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        self._block.hessian(x, by_objective, by_equality, by_row, out)


class Polynomials:
    """The objective's term Σ coefficients[d, k]·x[unknown[k]]^d. No unknown may be listed twice."""

    def __init__(self, unknown: Ints, coefficients: Floats) -> None:
        self.unknown, self.coefficients = unknown, coefficients
        self._slope = derivative(coefficients)
        self._curvature = derivative(self._slope)
        self.slots = Slots(hessian=[(unknown, unknown)])

    @classmethod
    def alike(cls, unknown: Ints, *coefficients: float) -> Self:
        """The same polynomial in each unknown, from its constant upwards."""
        return cls(unknown, np.outer(coefficients, np.ones(len(unknown))))

    @classmethod
    def summed(cls, parts: Sequence["Polynomials"]) -> Self:
        """One block for several, which may share unknowns."""
        unknown, place = np.unique(np.concatenate([part.unknown for part in parts]), return_inverse=True)
        coefficients, first = np.zeros((max(len(part.coefficients) for part in parts), len(unknown))), 0
        for part in parts:
            coefficients[: len(part.coefficients), place[first : first + len(part.unknown)]] += part.coefficients
            first += len(part.unknown)
        return cls(unknown, coefficients)

    def evaluate(self, x: Floats, out: Values) -> float:
        out.gradient[self.unknown] += self._at(self._slope, x)
        return float(self._at(self.coefficients, x).sum())

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        np.multiply(by_objective, self._at(self._curvature, x), out=out)

    def _at(self, coefficients: Floats, x: Floats) -> Floats:
        values = np.empty(len(self.unknown))
        opf.polynomials(np.ascontiguousarray(coefficients), self.unknown, x, values)
        return values


class Damping:
    """A curvature that enters the Newton matrix and not the objective. It steadies unknowns that nothing prices."""

    def __init__(self, unknown: Ints, curvature: float) -> None:
        self.curvature, self.slots = curvature, Slots(hessian=[(unknown, unknown)])

    def evaluate(self, x: Floats, out: Values) -> float:
        return 0.0

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        out[:] = self.curvature


def derivative(coefficients: Floats) -> Floats:
    """Of polynomials whose coefficients rise in degree along the first axis."""
    if len(coefficients) == 1:
        return np.zeros_like(coefficients)
    return (coefficients[1:].T * np.arange(1, len(coefficients))).T


def horner(coefficients: Floats, x: Floats) -> Floats:
    """The values of such polynomials, each at its own x."""
    value = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value
