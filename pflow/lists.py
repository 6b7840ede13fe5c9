"""Lists of numbers in CSR form."""

from typing import NamedTuple

import numpy as np

from .table import Bools, Floats, Ints, sum_by


class Lists(NamedTuple):
    """A list of numbers for each owner: item[start[k]:start[k + 1]]."""

    start: Ints
    item: Ints

    @classmethod
    def of(cls, owner: Ints, item: Ints, owners: int) -> "Lists":
        """From pairs in any order. Each list is sorted and has no repeats."""
        width = int(item.max(initial=0)) + 1
        key = owner * width + item
        if (key[1:] <= key[:-1]).any():
            key = np.sort(key)
            key = key[np.append(True, key[1:] != key[:-1])]
            owner, item = np.divmod(key, width)
        return cls(starts(owner, owners), item)

    @classmethod
    def empty(cls, owners: int) -> "Lists":
        """Lists without items."""
        return cls(np.zeros(owners + 1, np.int64), np.empty(0, np.int64))

    @property
    def owner(self) -> Ints:
        """The owner of each item."""
        return np.arange(len(self.start) - 1).repeat(self.start[1:] - self.start[:-1])

    @property
    def are_single(self) -> bool:
        """Whether no list has more than one item."""
        return bool(np.count_nonzero(self.start[1:] != self.start[:-1]) == len(self.item))

    def at(self, owner: int) -> Ints:
        """One list."""
        return self.item[self.start[owner] : self.start[owner + 1]]

    def gather(self, owners: Ints) -> tuple[Ints, Ints]:
        """The lists of several owners in a row: each item's place in `owners`, and the item."""
        return self.between(owners, owners + 1)

    def between(self, first: Ints, end: Ints) -> tuple[Ints, Ints]:
        """The same for several ranges of owners."""
        sizes = self.start[end] - self.start[first]
        place = np.repeat(np.arange(len(sizes)), sizes)
        return place, self.item[np.arange(len(place)) + (self.start[end] - np.cumsum(sizes))[place]]

    def through(self, other: "Lists") -> tuple[Ints, Ints]:
        """Pairs of each owner here with all that `other` lists for its items."""
        place, item = other.gather(self.item)
        return self.owner[place], item

    def plus(self, owner: Ints, item: Ints) -> "Lists":
        """With some more pairs."""
        return Lists.of(np.append(self.owner, owner), np.append(self.item, item), len(self.start) - 1)

    def extended(self, lists: list[tuple[int, Ints]]) -> "Lists":
        """With more items at the end of some owners' lists. An item may be a row of numbers."""
        owner = np.concatenate([self.owner, *(np.full(len(items), owner) for owner, items in lists)])
        item = np.concatenate([self.item, *(items for _, items in lists)])
        return Lists(starts(owner, len(self.start) - 1), item[np.argsort(owner, kind="stable")])

    def has(self, owner: Ints, item: Ints) -> Bools:
        """Whether each of some pairs is listed."""
        width = max(self.item.max(initial=0), item.max(initial=0)) + 2  # an item may be -1
        return np.isin(owner * width + item, self.owner * width + self.item)

    def without(self, other: "Lists") -> "Lists":
        """Without the items that the other lists have for the same owner."""
        return self.only(~other.has(self.owner, self.item)) if len(other.item) else self

    def followed_by(self, other: "Lists") -> "Lists":
        """With the lists of further owners."""
        return Lists(np.append(self.start, self.start[-1] + other.start[1:]), np.append(self.item, other.item))

    def only(self, kept: Bools) -> "Lists":
        """With some of the items."""
        return Lists(starts(self.owner[kept], len(self.start) - 1), self.item[kept])

    def take(self, owners: Ints) -> "Lists":
        """The lists of some owners."""
        return Lists.of(*self.gather(owners), len(owners))

    def mapped(self, index: Ints) -> "Lists":
        """With index[item] for each item, and without those for which that is -1."""
        if not len(self.item):
            return self
        item = index[self.item]
        if self.are_single and not np.count_nonzero(item < 0):
            return Lists(self.start, item)
        return Lists.of(self.owner[item >= 0], item[item >= 0], len(self.start) - 1)

    def sums(self, values: Floats | Bools) -> Floats:
        """For each owner, the sum of values[item]."""
        if not len(self.item):
            return np.zeros(len(self.start) - 1)
        if len(self.item) == len(self.start) - 1 and self.are_single:
            return values[self.item].astype(np.float64)
        return sum_by(self.owner, values[self.item], len(self.start) - 1)


def longest(start: Ints) -> int:
    """The length of the longest of some lists."""
    if not start[-1]:
        return 0
    sizes = start[1:] - start[:-1]
    return sizes.item(sizes.argmax())


def starts(owner: Ints, owners: int) -> Ints:
    """Where each owner's items begin, once they are sorted by owner."""
    start = np.zeros(owners + 1, np.int64)
    np.cumsum(np.bincount(owner, minlength=owners), out=start[1:])
    return start
