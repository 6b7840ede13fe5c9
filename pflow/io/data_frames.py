"""The columns of another package's pandas frames as arrays."""

from typing import Any

import numpy as np

from ..table import Bools, Floats, Ints, Texts


def column(table: Any, name: str, default: Any) -> Floats:
    """A column of numbers, with the default where it has a gap or is missing."""
    values = table[name].to_numpy(dtype=float, na_value=np.nan) if name in table else np.full(len(table), np.nan)
    return np.where(np.isnan(values), default, values)


def flags(table: Any, name: str, default: bool) -> Bools:
    """A column of truth values, with the default where it has a gap or is missing."""
    return column(table, name, default) != 0


def words(table: Any, name: str = "name") -> Texts:
    """A column of text, which is empty where it has a gap or is missing."""
    if name not in table:
        return np.full(len(table), "", dtype=object)
    return np.where(table[name].isna(), "", table[name].astype(str)).astype(object)


def no_lines(count: int) -> Ints:
    """What a draft takes as the lines of rows that came from no file."""
    return np.zeros(count, dtype=np.int64)
