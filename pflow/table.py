"""Tables: named NumPy columns of one length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Self, dataclass_transform

import numpy as np
from numpy.typing import NDArray

from .errors import optional

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Complexes = NDArray[np.complex128]
Labels = Annotated[Floats, "bus or row numbers, held as floats because one may be missing (NaN)"]
Texts = NDArray[Any]  # Python strings in an object array: repeated words cost a pointer each
Columns = dict[str, NDArray[Any]]
Chunk = dict[str, Columns]  # a part of a long study: some rows of each of its tables. "row" lists its `item`s

_SHOWN_ROWS = 10


class Table:
    """Named NumPy columns of one length, read as attributes."""

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns by name, in order."""
        return dict(vars(self))

    def to_frame(self) -> Any:
        """A copy as a pandas frame. It needs the `frames` extra."""
        columns = {name: list(column) if column.ndim > 1 else column for name, column in self.columns().items()}
        return optional("pandas", "frames").DataFrame(columns)

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({len(self)} rows: {', '.join(self.columns())})"

    def _repr_html_(self) -> str:
        """For notebooks: the first rows."""
        columns, count = self.columns(), len(self)
        lines = [f"<th>{'</th><th>'.join(columns)}</th>"]
        for row in range(min(count, _SHOWN_ROWS)):
            lines.append("".join(f"<td>{_shown(column[row])}</td>" for column in columns.values()))
        caption = f"{count:,} rows" if count <= _SHOWN_ROWS else f"the first {_SHOWN_ROWS} of {count:,} rows"
        return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table><p>{caption}</p>"


class Result:
    """What a study returns: single values and tables, as the fields of a frozen dataclass."""

    def _repr_html_(self) -> str:
        """For notebooks: the values, the first table, and the others folded away."""
        values, tables = [], list[str]()
        for name, value in vars(self).items():
            if isinstance(value, Table | Result):
                fold = "<details>" if tables else "<details open>"
                tables.append(f"{fold}<summary>{name}</summary>{value._repr_html_()}</details>")
            elif isinstance(value, str | int | float | tuple) and value not in ("", ()) and name[0] != "_":
                cells = "<br>".join(map(_shown, value if isinstance(value, tuple) else [value]))
                values.append(f"<tr><th>{name}</th><td>{cells}</td></tr>")
        return f"<b>{type(self).__name__}</b><table>{''.join(values)}</table>{''.join(tables)}"


def _shown(value: Any) -> str:
    from html import escape

    text = f"{value:.6g}" if isinstance(value, float) and not value.is_integer() else str(value)
    return escape(text.removesuffix(".0") if isinstance(value, float) else text)


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True, eq=False, repr=False)
class ResultTable(Table):
    """A table that a study returns. Subclasses list their columns as dataclass fields."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)

    @classmethod
    def of(cls, columns: Columns) -> Self:
        """A table of those columns that it declares."""
        return cls(**{name: columns[name] for name in cls.__dataclass_fields__})

    @classmethod
    def of_rows(cls, rows: Sequence[Sequence[Any]]) -> Self:
        """A table from its rows, with each column of its declared type."""
        types: dict[Any, Any] = {Ints: np.int64, Bools: np.bool_, Texts: object}
        kinds = [types.get(column.type, np.float64) for column in fields(cls)]
        return cls(*(np.array([row[k] for row in rows], kind) for k, kind in enumerate(kinds)))

    @classmethod
    @cache
    def empty(cls) -> Self:
        """A table without rows. It stands in where a result was stored before it had this table."""
        return cls.of_rows([])


class DeferredTable(ResultTable):
    """A table that makes some of its columns when one of those is first read, so that no study waits for them."""

    __slots__ = ("_missing_columns",)

    @classmethod
    def of(cls, columns: Columns, *rest: Callable[[], Columns]) -> Self:
        """A table of those columns that it declares. The `rest` make the missing ones, each only if it is needed."""
        if not rest:
            return super().of(columns)
        table = object.__new__(cls)
        if columns:
            vars(table).update({name: columns[name] for name in cls.__dataclass_fields__ if name in columns})
        object.__setattr__(table, "_missing_columns", rest)
        return table

    def columns(self) -> dict[str, NDArray[Any]]:
        """The columns by name, in order."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __len__(self) -> int:
        return len(getattr(self, next(iter(vars(self) or self.__dataclass_fields__))))

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self.__dataclass_fields__})

    def __getstate__(self) -> dict[str, NDArray[Any]]:
        return self.columns()

    if not TYPE_CHECKING:  # which would then take any name for a column

        def __getattr__(self, name: str) -> Any:
            while name in self.__dataclass_fields__ and (rest := getattr(self, "_missing_columns", ())):
                for key, column in rest[0]().items():
                    if key in self.__dataclass_fields__:
                        vars(self).setdefault(key, column)
                object.__setattr__(self, "_missing_columns", rest[1:])
                if name in vars(self):
                    break
            return object.__getattribute__(self, name)


def label_columns(table: Table) -> Iterator[str]:
    """The names of the columns declared as `Labels`."""
    if isinstance(table, ResultTable):
        yield from (column.name for column in fields(table) if column.type is Labels)


def filled(shape: int | tuple[int, ...], value: complex) -> NDArray[Any]:
    """As `np.full`, in a third of its time on a small grid."""
    values = np.empty(shape, type(value))
    values.fill(value)
    return values


def any_nonzero(columns: Sequence[Floats]) -> bool:
    """Whether some columns hold anything but zeros."""
    return bool(np.count_nonzero(np.concatenate(columns) != 0))


def sum_by(index: NDArray[Any], values: NDArray[Any], size: int) -> Floats:
    """The sum of the values at each index below `size`."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def places_of(chosen: Ints, size: int) -> Ints:
    """For each number below `size`, its place among some distinct chosen ones, or -1."""
    place = filled(size, -1)
    place[chosen] = np.arange(len(chosen))
    return place


def positions(values: NDArray[Any], wanted: NDArray[Any]) -> Ints:
    """Where each wanted number or text first stands among the values, or -1."""
    if not len(values) or not len(wanted):
        return np.full(len(wanted), -1)
    if values.dtype == object:
        place = dict(zip(values[::-1].tolist(), range(len(values) - 1, -1, -1), strict=True))
        return np.array([place.get(word, -1) for word in wanted.tolist()], dtype=np.int64)
    order = np.argsort(values, kind="stable")
    found = order[np.minimum(np.searchsorted(values, wanted, sorter=order), len(values) - 1)]
    return np.where(values[found] == wanted, found, -1)


def texts(*words: str) -> Texts:
    """A text column. Index it with an array of codes to spell those out."""
    return np.array(words, dtype=object)


def some(values: Any, most: int = 8) -> str:
    """The first few values, for a message: '1, 2, 3 and 40 more'."""
    shown = ", ".join(str(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most} more"
