"""Tables: named NumPy columns of one length."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Annotated, Any, Self, dataclass_transform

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


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True, eq=False, repr=False)
class ResultTable(Table):
    """A table that a study returns. Subclasses list their columns as dataclass fields."""

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)

    @classmethod
    def of(cls, columns: Columns) -> Self:
        """A table of those columns that it declares."""
        return cls(**{column.name: columns[column.name] for column in fields(cls)})


def label_columns(table: Table) -> Iterator[str]:
    """The names of the columns declared as `Labels`."""
    if isinstance(table, ResultTable):
        yield from (column.name for column in fields(table) if column.type is Labels)


def sum_by(index: NDArray[Any], values: NDArray[Any], size: int) -> Floats:
    """The sum of the values at each index below `size`."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def texts(*words: str) -> Texts:
    """A text column. Index it with an array of codes to spell those out."""
    return np.array(words, dtype=object)


def some(values: Any, most: int = 8) -> str:
    """The first few values, for a message: '1, 2, 3 and 40 more'."""
    shown = ", ".join(str(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most} more"
