"""The immutable table under a network's equipment lists: defaults, conversion and edits.

Besides its columns, a table holds a hidden serial number for each row, which `replace`, `take` and `append` keep. It
tells an edited network which of its earlier rows a row is, even if the row has moved and has been renamed.
"""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import DataError, InputError
from ..table import Ints, Table, positions

_LARGEST_WHOLE = 2**53


class Deferred:
    """A column that is made when it is first read. Edited copies of a table share it."""

    def __init__(self, make: Callable[[], NDArray[Any]]) -> None:
        self._make = make
        self._values: NDArray[Any] | None = None

    def values(self) -> NDArray[Any]:
        """The column."""
        if self._values is None:
            values = self._make()
            values.flags.writeable = False
            self._values = values
        return self._values

    def __reduce__(self) -> tuple[type, tuple[Any]]:
        return Deferred, (self._make,)


@dataclass(frozen=True)
class Column:
    """How a column is declared: see `column`."""

    kind: type
    default: Any
    infinite: bool
    matrix: bool
    choices: tuple[str, ...]


class _DeferredId:
    """Stands in a table's class for `id`. Python comes here only if the table does not hold that column itself."""

    def __get__(self, table: "DataTable | None", owner: "type[DataTable]") -> Any:
        return owner._declared["id"] if table is None else table._deferred["id"].values()


def column(
    kind: type, default: Any = None, *, infinite: bool = False, matrix: bool = False, choices: tuple[str, ...] = ()
) -> Any:
    """Declare a column. Without a default it is required.

    `infinite` allows ±inf, `matrix` holds a row of numbers, and `choices` lists the words that a text may be.
    """
    return Column(kind, default, infinite, matrix, choices)


class DataTable(Table):
    """Read-only columns, built from keywords. A scalar fills its column; a missing column takes its default."""

    __slots__ = ("_deferred", "_serials")
    _deferred: dict[str, Deferred]
    _serials: Ints
    _name: ClassVar[str]
    _declared: ClassVar[dict[str, Column]]
    _refers_to: ClassVar[tuple[str, ...]]
    _no_rows: ClassVar[dict[str, NDArray[Any]]]

    def __init_subclass__(cls, name: str, refers_to: tuple[str, ...] = ()) -> None:
        """For each table in `refers_to`, such as "branch", there are the columns `branch` and `branch_id`."""
        cls._name, cls._refers_to = name, refers_to
        cls._declared = {key: value for key, value in vars(cls).items() if isinstance(value, Column)}
        cls._no_rows = {}
        if "id" in cls._declared:
            cls.id = _DeferredId()  # type: ignore[attr-defined]

    def __init__(self, **columns: ArrayLike) -> None:
        self._refuse_unknown(columns)
        given = {key: self._as_array(key, value) for key, value in columns.items()}
        rows = next((len(value) for value in given.values() if value.ndim), 1 if given else 0)
        if given:
            filled = {key: self._filled(key, given.get(key), rows) for key in self._declared}
            for row in self._refers_to:  # a row that is given decides, whatever identifier was copied with it
                filled[f"{row}_id"] = np.where(filled[row] == 0, filled[f"{row}_id"], "")
        else:
            filled = type(self)._no_rows = self._no_rows or {key: self._filled(key, None, 0) for key in self._declared}
        self._hold(filled, _new_serials(rows))

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns by name, in order."""
        return {key: getattr(self, key) for key in self._declared}

    def replace(self, **columns: ArrayLike) -> Self:
        """A table with whole columns replaced."""
        self._refuse_unknown(columns)
        given = {key: self._as_array(key, value) for key, value in columns.items()}
        for row in self._refers_to:  # the half of a reference that is replaced decides
            if row in given and f"{row}_id" not in given:
                given[f"{row}_id"] = self._as_array(f"{row}_id", "")
            elif f"{row}_id" in given and row not in given:
                named = self._filled(f"{row}_id", given[f"{row}_id"], len(self)).astype(bool)
                given[row] = np.where(named, 0.0, getattr(self, row))
        if len(given) == len(self._declared) and any(
            value.ndim and len(value) != len(self) for value in given.values()
        ):
            return type(self)(**given)
        filled = {key: self._filled(key, value, len(self)) for key, value in given.items()}
        return self._made(self._stored() | filled, self._serials)

    def take(self, rows: ArrayLike) -> Self:
        """A table of some rows, chosen by a NumPy mask or index (from 0)."""
        chosen = np.asarray(rows) if np.size(rows) else np.empty(0, np.int64)
        chosen = np.atleast_1d(np.arange(len(self))[chosen])
        if chosen.ndim != 1:
            raise InputError(f"rows of the {self._name} table are chosen by a flat mask or list")
        return self._made({key: value[chosen] for key, value in self.columns().items()}, self._serials[chosen])

    def append(self, **columns: ArrayLike) -> Self:
        """A table with rows added at the end. The keywords are those of the constructor."""
        added = type(self)(**columns)
        joined = {key: stacked(value, getattr(added, key)) for key, value in self.columns().items()}
        return self._made(joined, np.concatenate([self._serials, added._serials]))

    def _stored(self) -> dict[str, Any]:
        return vars(self) | self._deferred

    @classmethod
    def _made(cls, columns: dict[str, Any], serials: Ints) -> Self:
        """A table of columns that have been checked."""
        table = cls.__new__(cls)
        table._hold(columns, serials)
        return table

    def _hold(self, columns: dict[str, Any], serials: Ints) -> None:
        width = max((columns[key].shape[1] for key, spec in self._declared.items() if spec.matrix), default=0)
        own, deferred = vars(self), {}
        for key, spec in self._declared.items():
            value = _widened(columns[key], width) if spec.matrix else columns[key]
            if isinstance(value, Deferred):
                deferred[key] = value
            else:
                value.setflags(write=False)
                own[key] = value
        object.__setattr__(self, "_deferred", deferred)
        object.__setattr__(self, "_serials", serials)

    def _filled(self, key: str, value: NDArray[Any] | None, rows: int) -> NDArray[Any]:
        """A whole, checked column from what was given for it."""
        spec = self._declared[key]
        if value is None:
            if spec.default is None and rows:
                raise InputError(f"the {self._name} table needs the column {key}")
            value = self._as_array(key, spec.default or spec.kind())
        if value.ndim == 0:
            one = self._checked(key, np.full(min(rows, 1), value))
            # Zeros take no memory until they are read.
            value = one.repeat(rows) if spec.kind is str or one.any() else np.zeros(rows, one.dtype)
            return value[:, None] if spec.matrix else value
        if value.ndim != 1 + spec.matrix or len(value) != rows:
            raise InputError(f"{self._name}.{key} has shape {value.shape}, but the table has {rows} rows")
        return self._checked(key, value)

    def _refuse_unknown(self, columns: Mapping[str, ArrayLike]) -> None:
        if unknown := [key for key in columns if key not in self._declared]:
            raise InputError(f"the {self._name} table has no column {unknown[0]}; it has {', '.join(self._declared)}")

    def _as_array(self, key: str, value: ArrayLike) -> NDArray[Any]:
        try:
            if self._declared[key].kind is str:
                return np.array(np.frompyfunc(str, 1, 1)(np.array(value, dtype=object)), dtype=object)
            if np.iscomplexobj(value):
                raise TypeError("complex values")
            return np.array(value, dtype=np.float64, order="C")
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self._name}.{key} must hold real numbers ({error})") from None

    def _checked(self, key: str, value: NDArray[Any]) -> NDArray[Any]:
        spec = self._declared[key]
        if spec.kind is str:
            if spec.choices and not set(value.tolist()) <= set(spec.choices):
                row = next(k for k, word in enumerate(value, 1) if word not in spec.choices)
                cause = f"{key} is {value[row - 1]!r:.40}, but must be one of {', '.join(map(repr, spec.choices))}"
                raise DataError(f"{self._name} row {row}: {cause}", self._name, row)
            return value
        bad = np.isnan(value) if spec.infinite else ~np.isfinite(value)
        if spec.kind is int:
            bad |= (value != np.round(value)) | (np.abs(value) >= _LARGEST_WHOLE)
        if bad.any():
            place = tuple(np.argwhere(bad)[0])
            wanted = "a whole number" if spec.kind is int else "a number" if spec.infinite else "a finite number"
            found = "NaN" if np.isnan(value[place]) else f"{value[place]:g}"
            row = int(place[0]) + 1
            raise DataError(f"{self._name} row {row}: {key} is {found}, but must be {wanted}", self._name, row)
        return value.astype({int: np.int64, float: np.float64, bool: np.bool_}[spec.kind], copy=False)

    def __len__(self) -> int:
        return len(self._serials)

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError(f"a table is immutable: use replace({key}=...)")

    def __getstate__(self) -> dict[str, Any]:
        return self._stored() | {"_serials": self._serials}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A table that an earlier version pickled gets the defaults of the columns that it lacks."""
        serials = state["_serials"] if "_serials" in state else _new_serials(len(next(iter(state.values()))))
        missing = {key: self._filled(key, None, len(serials)) for key in self._declared if key not in state}
        self._hold(state | missing, serials)


AnyTable = TypeVar("AnyTable", bound=DataTable)


def declared(kind: type[DataTable]) -> Mapping[str, Column]:
    """The columns of a kind of table, in order."""
    return kind._declared


def refers_to(kind: type[DataTable]) -> tuple[str, ...]:
    """The tables whose rows a kind of table names."""
    return kind._refers_to


def stored(table: DataTable, key: str) -> NDArray[Any] | Deferred:
    """A column as it is held, without making a deferred one. An edit that leaves a column alone keeps this object."""
    return table._deferred.get(key) or getattr(table, key)


def with_stored(table: AnyTable, **columns: NDArray[Any] | Deferred) -> AnyTable:
    """`table.replace` without conversion or checks, for columns that are known to be right."""
    return table._made(table._stored() | columns, table._serials)


def edited(table: AnyTable, rows: Ints, values: Mapping[str, ArrayLike]) -> AnyTable:
    """A table with columns changed at some rows, counted from 0."""
    table._refuse_unknown(values)
    changed = {}
    for key, value in values.items():
        new = table._as_array(key, value)
        if new.ndim and new.shape != rows.shape:
            raise InputError(f"{table._name}.{key}: {new.size} values were given for {len(rows)} rows")
        changed[key] = getattr(table, key).astype(new.dtype)
        changed[key][rows] = new
    return table.replace(**changed)


def same_rows(table: DataTable, earlier: DataTable) -> bool:
    """Whether a table came from an earlier one by edits that neither add, remove nor move rows."""
    return table._serials is earlier._serials


def source_rows(table: DataTable, earlier: DataTable) -> Ints:
    """For each row, the row of an earlier table that it came from by edits, or -1."""
    return np.arange(len(table)) if same_rows(table, earlier) else positions(earlier._serials, table._serials)


def stacked(top: NDArray[Any], bottom: NDArray[Any]) -> NDArray[Any]:
    """One column below another. The narrower of two matrices is padded with zeros."""
    if top.ndim == 2:
        width = max(top.shape[1], bottom.shape[1])
        top, bottom = _widened(top, width), _widened(bottom, width)
    return np.concatenate([top, bottom])


def _widened(matrix: NDArray[Any], width: int) -> NDArray[Any]:
    return matrix if matrix.shape[1] == width else np.pad(matrix, ((0, 0), (0, width - matrix.shape[1])))


def _new_serials(count: int) -> Ints:
    """They start at random, so that tables which were built apart, even in other processes, share none."""
    first = int.from_bytes(os.urandom(8), "little") >> 2
    return np.arange(count) + first
