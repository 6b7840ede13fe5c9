"""The columns that pandapower's tables have in common."""

from typing import Any

import numpy as np

from ...table import Bools, Ints, Texts


def buses(table: Any, name: str = "bus") -> Ints:
    """A column of bus indices."""
    return table[name].to_numpy(dtype=np.int64)


def switched_on(table: Any) -> Bools:
    """The rows that are in service."""
    return table["in_service"].to_numpy(dtype=bool)


def labels(kind: str, table: Any, ending: str = "") -> Texts:
    """The table and the index of each row, as in "line 3"."""
    return np.array([f"{kind} {index}{ending}" for index in table.index], dtype=object)
