"""The immutable table under a network's equipment lists: defaults, conversion and edits."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import DataError, InputError
from ..table import Table

_LARGEST_WHOLE = 2**53


@dataclass(frozen=True)
class _Column:
    kind: type
    default: Any
    infinite: bool
    matrix: bool


def column(kind: type, default: Any = None, *, infinite: bool = False, matrix: bool = False) -> Any:
    """Declare a column. Without a default it is required; `infinite` allows ±inf; `matrix` holds a row of numbers."""
    return _Column(kind, default, infinite, matrix)


class DataTable(Table):
    """Read-only columns, built from keywords. A scalar fills its column; a missing column takes its default."""

    _name: ClassVar[str]
    _declared: ClassVar[dict[str, _Column]]

    def __init_subclass__(cls, name: str) -> None:
        cls._name = name
        cls._declared = {key: value for key, value in vars(cls).items() if isinstance(value, _Column)}

    def __init__(self, **columns: ArrayLike) -> None:
        self._refuse_unknown(columns)
        given = {key: self._as_array(key, value) for key, value in columns.items()}
        rows = next((len(value) for value in given.values() if value.ndim), 1 if given else 0)
        for key, spec in self._declared.items():
            if key not in given and spec.default is None and rows:
                raise InputError(f"the {self._name} table needs the column {key}")
            value = given[key] if key in given else self._as_array(key, spec.default or spec.kind())
            if value.ndim == 0:
                one = self._checked(key, np.full(min(rows, 1), value))
                # Zeros take no memory until they are read.
                value = one.repeat(rows) if spec.kind is str or one.any() else np.zeros(rows, one.dtype)
                value = value[:, None] if spec.matrix else value
            elif value.ndim != 1 + spec.matrix or len(value) != rows:
                raise InputError(f"{self._name}.{key} has shape {value.shape}, but the table has {rows} rows")
            else:
                value = self._checked(key, value)
            value.flags.writeable = False
            vars(self)[key] = value

    def replace(self, **columns: ArrayLike) -> Self:
        """A table with whole columns replaced."""
        return type(self)(**(self.columns() | columns))

    def take(self, rows: ArrayLike) -> Self:
        """A table of some rows, chosen by a NumPy mask or index (from 0)."""
        chosen = np.asarray(rows) if np.size(rows) else np.empty(0, np.int64)
        return type(self)(**{key: value[chosen] for key, value in self.columns().items()})

    def append(self, **columns: ArrayLike) -> Self:
        """A table with rows added at the end. The keywords are those of the constructor."""
        added = type(self)(**columns).columns()
        return type(self)(**{key: _stack(value, added[key]) for key, value in self.columns().items()})

    def _edit(self, rows: NDArray[np.int64], values: dict[str, ArrayLike]) -> Self:
        self._refuse_unknown(values)
        changed = {}
        for key, value in values.items():
            new = self._as_array(key, value)
            if new.ndim and new.shape != rows.shape:
                raise InputError(f"{self._name}.{key}: {new.size} values were given for {len(rows)} rows")
            changed[key] = getattr(self, key).astype(new.dtype)
            changed[key][rows] = new
        return self.replace(**changed)

    def _refuse_unknown(self, columns: dict[str, ArrayLike]) -> None:
        for key in columns.keys() - self._declared.keys():
            raise InputError(f"the {self._name} table has no column {key}; it has {', '.join(self._declared)}")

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

    def __setattr__(self, key: str, value: object) -> None:
        raise AttributeError(f"a table is immutable: use replace({key}=...)")

    def __setstate__(self, state: dict[str, NDArray[Any]]) -> None:
        for value in state.values():
            value.flags.writeable = False
        vars(self).update(state)


def _stack(top: NDArray[Any], bottom: NDArray[Any]) -> NDArray[Any]:
    if top.ndim == 2:
        width = max(top.shape[1], bottom.shape[1])
        top, bottom = (np.pad(part, ((0, 0), (0, width - part.shape[1]))) for part in (top, bottom))
    return np.concatenate([top, bottom])
