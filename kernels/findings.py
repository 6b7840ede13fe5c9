"""What the lanes found, in the user's units and by the network's rows."""

import math
from typing import NamedTuple

from .grouping import counting_sort
from .jit import Array, inline, integer, kernel
from .tables import OVERLOAD, Q_MIN


class Names(NamedTuple):
    """From internal indices to the user's numbers."""

    branch_row: Array
    bus_row: Array
    bus_id: Array  # by row
    first_interface: int  # the kinds of violation from this on are those of interfaces


@kernel
def to_units(listed: Array, base_mva: float, value: Array) -> None:
    """Turn the values of `Findings` into per cent, per unit and Mvar."""
    for k in range(len(value)):
        kind, root = listed[k, 1], math.sqrt(abs(value[k]))
        value[k] = value[k] * base_mva if kind >= Q_MIN else 100.0 * root if kind == OVERLOAD else root


@inline
def _row(names: Names, kind: int, index: int) -> int:
    if kind == OVERLOAD:
        return names.branch_row[index]
    return names.bus_row[index] if kind < names.first_interface else index


@kernel
def tabulate(
    listed: Array,
    names: Names,
    tables: tuple[Array, Array, Array],
    start: Array,
    labels: Array,
    values: Array,
    new: Array,
) -> None:
    """Sort violations (place, kind, index) by place, kind and row, and look up their limit, base value and age.

    The `tables` go by (kind, index). `labels` gets the place, the kind, the index, the element and the old position.
    The place may be -1. `start` is scratch: two rows of zeros, longer by two than the rows and than the (place, kind).
    """
    (limit, base_value, old), key, by_row, then = tables, labels[0], labels[1], labels[4]
    for k in range(len(listed)):
        key[k] = _row(names, listed[k, 1], listed[k, 2])
    counting_sort(key, by_row, start[0])
    for k in range(len(listed)):
        key[k] = (listed[by_row[k], 0] + 1) * len(limit) + listed[by_row[k], 1]
    counting_sort(key, then, start[1])
    for k in range(len(listed)):
        then[k] = by_row[then[k]]
    for k in range(len(listed)):
        kind, index = listed[then[k], 1], listed[then[k], 2]
        row = _row(names, kind, index)
        labels[0, k], labels[1, k], labels[2, k] = listed[then[k], 0], kind, index
        labels[3, k] = names.bus_id[row] if OVERLOAD < kind < names.first_interface else row + 1
        values[0, k], values[1, k], new[k] = limit[kind, index], base_value[kind, index], not old[kind, index]


@kernel
def name_extremes(summary: Array, names: Names, columns: tuple[int, ...], out: Array) -> None:
    """The numbers of the buses in two `columns` of a summary and of the branches in two more, or NaN."""
    for place in range(len(summary)):
        for k in range(4):
            index = summary[place, columns[k]]
            if not index >= 0:
                out[k, place] = math.nan
            elif k < 2:
                out[k, place] = names.bus_id[names.bus_row[integer(index)]]
            else:
                out[k, place] = names.branch_row[integer(index)] + 1
