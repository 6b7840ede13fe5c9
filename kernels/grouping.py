"""A counting sort, for keys that number buses, branches or outages."""

import numpy as np

from .jit import Array, kernel


def grouped(key: Array, groups: int) -> tuple[Array, Array]:
    """The stable order by keys from 0 to below `groups`, and where in it each key begins and the last one ends."""
    order, start = np.empty(len(key), np.int64), np.zeros(groups + 2, np.int64)
    if not counting_sort(key.astype(np.int64), order, start):
        raise ValueError(f"a key lies outside its {groups} groups")
    return order, start[:-1]


def order_by(*keys: Array) -> Array:
    """The stable order by keys of 0 or more, of which the first counts most. It takes room for the largest."""
    order = np.arange(len(keys[0]))
    for key in reversed(keys) if len(order) else ():
        order = order[grouped(key[order], key.item(key.argmax()) + 1)[0]]
    return order


@kernel
def counting_sort(key: Array, order: Array, start: Array) -> bool:
    """The work of `grouped`, on a `start` of zeros. False if a key lies outside."""
    for k in range(len(key)):  # counted two places up, so that it is right once each entry has served as a cursor
        if not 0 <= key[k] < len(start) - 2:
            return False
        start[key[k] + 2] += 1
    for group in range(2, len(start)):
        start[group] += start[group - 1]
    for k in range(len(key)):
        order[start[key[k] + 1]] = k
        start[key[k] + 1] += 1
    return True
