"""What a pandapower network held when it was last solved, and which of its columns have been edited since."""

from typing import Any

import numpy as np
import pandas as pd

from ...table import Columns

_NO_INPUT = frozenset({"controller", "output_writer", "group", "measurement", "poly_cost", "pwl_cost"})
_DESCRIPTIVE = frozenset({"name", "geo", "std_type", "type", "zone"})
_SCALARS = ("sn_mva", "f_hz")


class Inputs:
    """A copy of each input table that has rows."""

    def __init__(self, net: Any) -> None:
        self._scalars = [net[name] for name in _SCALARS]
        self.index: dict[str, Any] = {}
        self.columns: dict[str, Columns] = {}
        for name, frame in _tables(net).items():
            self.index[name] = frame.index
            self.columns[name] = {key: values.copy() for key, values in _columns(frame).items()}

    def edits(self, net: Any) -> set[tuple[str, str]] | None:
        """The (table, column) pairs with new values, which are then copied. None if rows or columns came or went."""
        tables, edited = _tables(net), set()
        if tables.keys() != self.index.keys() or self._scalars != [net[name] for name in _SCALARS]:
            return None
        for name, frame in tables.items():
            now, before = _columns(frame), self.columns[name]
            if now.keys() != before.keys() or not frame.index.equals(self.index[name]):
                return None
            for key, values in now.items():
                if not _is_same(values, before[key]):
                    before[key] = values.copy()
                    edited.add((name, key))
        return edited


def _tables(net: Any) -> dict[str, Any]:
    return {
        name: frame
        for name, frame in net.items()
        if isinstance(frame, pd.DataFrame)
        and not name.startswith(("_", "res_"))
        and name not in _NO_INPUT
        and len(frame.index)
    }


def _columns(frame: Any) -> dict[str, Any]:
    """pandas has a way to a column's array that is twenty times faster than its public one."""
    quick = getattr(frame, "_iter_column_arrays", None)
    arrays = quick() if quick else (series.values for _, series in frame.items())
    return {key: values for key, values in zip(frame.columns.tolist(), arrays, strict=True) if key not in _DESCRIPTIVE}


def _is_same(now: Any, before: Any) -> bool:
    """Bytes compare NaN as equal. Those of Python objects are their addresses, which the copy keeps in use."""
    if now.dtype != before.dtype:
        return False
    return now.tobytes() == before.tobytes() if isinstance(now, np.ndarray) else now.equals(before)
