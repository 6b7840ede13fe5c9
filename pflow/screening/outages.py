"""A list of outages, checked against its network."""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.grid import Grid
from ..network.loads import whole_load
from ..network.model import row_indices
from ..network.outage import KINDS, Outage
from ..network.validation import find_buses
from ..table import Bools, Ints, Texts, some, texts

_MOST_PAIRS = 50_000_000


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

    @property
    def owner(self) -> Ints:
        """The owner of each item."""
        return np.repeat(np.arange(len(self.start) - 1), np.diff(self.start))

    def at(self, owner: int) -> Ints:
        """One list."""
        return self.item[self.start[owner] : self.start[owner + 1]]

    def gather(self, owners: Ints) -> tuple[Ints, Ints]:
        """The lists of several owners in a row: each item's place in `owners`, and the item."""
        sizes = self.start[owners + 1] - self.start[owners]
        place = np.repeat(np.arange(len(owners)), sizes)
        return place, self.item[np.arange(len(place)) + (self.start[owners + 1] - np.cumsum(sizes))[place]]


def starts(owner: Ints, owners: int) -> Ints:
    """Where each owner's items begin, once they are sorted by owner."""
    start = np.zeros(owners + 1, np.int64)
    np.cumsum(np.bincount(owner, minlength=owners), out=start[1:])
    return start


class OutageList(NamedTuple):
    """Each outage's elements, as indices of the network's branch, generator and bus tables."""

    name: Texts
    branches: Lists
    gens: Lists
    loads: Lists
    shunts: Lists
    buses: Lists
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        """The number of outages."""
        return len(self.name)

    @property
    def content(self) -> dict[str, Any]:
        """For a folder's fingerprint: the names, and (start, item) for each kind of element that the list has."""
        return {"name": self.name} | {kind: lists for kind in KINDS if len((lists := getattr(self, kind)).item)}

    def single_branch(self) -> Ints:
        """The branch of each outage that is one branch and nothing else; -1 for the others."""
        single = np.diff(self.branches.start) == 1
        single &= np.diff(sum(getattr(self, kind).start for kind in KINDS)) == 1
        return np.append(self.branches.item, -1)[np.where(single, self.branches.start[:-1], -1)]

    def pairs(self) -> "OutageList":
        """Every two of these together: the first with each later one, then the second, and so on."""
        if self.size * (self.size - 1) // 2 > _MOST_PAIRS:
            raise InputError(f"{self.size:,} outages make more than {_MOST_PAIRS:,} pairs; choose fewer")
        first, second = np.triu_indices(self.size, 1)
        joined = {}
        for kind in KINDS:
            halves = [getattr(self, kind).gather(half) for half in (first, second)]
            owner, item = np.concatenate(halves, axis=1)
            joined[kind] = Lists.of(owner, item, len(first))
        return OutageList((self.name + " + ")[first] + self.name[second], **joined, notes=self.notes)


def outage_rows(grid: Grid, branches: Iterable[int] | None) -> Ints:
    """The rows, from 0, of the user's branches; by default all that are in service."""
    if branches is None:
        return np.flatnonzero(grid.topology.in_service)
    rows = row_indices("branch", branches, len(grid.net.branch))
    for row in rows[~grid.topology.in_service[rows]]:
        raise InputError(f"branch {row + 1} is out of service already, so it cannot be an outage")
    return rows


def outage_list(grid: Grid, given: Any) -> OutageList:
    """From a kind of element, for every one in service, or from branch rows, groups of them and `Outage` objects."""
    if given is None or isinstance(given, str):
        kind = given or "branches"
        return _each(grid, kind, np.flatnonzero(_present(grid, kind)))
    if isinstance(given, Mapping) or hasattr(given, "columns"):  # whose keys would pass for branch rows
        raise InputError(f"outages must be a list, in which Outage(name=...) gives names; got a {type(given).__name__}")
    if isinstance(given, np.ndarray) and given.ndim == 2:
        given = given.tolist()
    items: list[Any] = [given] if isinstance(given, Outage) or not np.iterable(given) else list(given)
    if all(isinstance(item, Number) for item in items):
        try:
            return _each(grid, "branches", outage_rows(grid, items))
        except InputError:
            pass  # the slower way below names the place
    return _checked(grid, [_as_outage(grid, item, place) for place, item in enumerate(items, 1)])


def _present(grid: Grid, kind: str) -> Bools:
    """The elements of a kind that there are to take out."""
    net, topology = grid.net, grid.topology
    if kind in ("branches", "gens"):
        return topology.in_service if kind == "branches" else topology.running
    if kind == "shunts":
        return topology.energised & ((net.bus.shunt_g_mw != 0) | (net.bus.shunt_b_mvar != 0))
    return topology.energised & ((whole_load(net) != 0) | (kind == "buses"))


def _each(grid: Grid, kind: str, rows: Ints) -> OutageList:
    numbers, word = rows + 1 if kind in ("branches", "gens") else grid.net.bus.id[rows], KINDS[kind]
    lists = dict.fromkeys(KINDS, Lists(np.zeros(len(rows) + 1, np.int64), rows[:0]))
    lists[kind] = Lists(np.arange(len(rows) + 1), rows)
    return OutageList(texts(*[f"{word} {number}" for number in numbers.tolist()]), **lists, notes=())


def _as_outage(grid: Grid, item: Any, place: int) -> Outage:
    if isinstance(item, Outage):
        return item
    try:
        if isinstance(item, Number):
            outage_rows(grid, [item])  # type: ignore[list-item]
        return Outage(branches=item)
    except InputError as error:
        raise InputError(f"outages, row {place}: {error}") from None


def _checked(grid: Grid, outages: list[Outage]) -> OutageList:
    net, lists, notes = grid.net, {}, []
    for kind, word in KINDS.items():
        numbers = np.array([number for outage in outages for number in getattr(outage, kind)], dtype=np.int64)
        owner = np.repeat(np.arange(len(outages)), [len(getattr(outage, kind)) for outage in outages])
        present = _present(grid, kind)
        rows = numbers - 1 if kind in ("branches", "gens") else find_buses(net.bus.id, numbers)
        for k in np.flatnonzero((rows < 0) | (rows >= len(present))):
            missing = f"{word} {numbers[k]}: rows run from 1 to {len(present)}"
            missing = missing if kind in ("branches", "gens") else f"bus {numbers[k]}"
            raise InputError(f"outages, row {owner[k] + 1}: {net.name} has no {missing}")
        if not present[rows].all():
            absent = some([f"{word} {number}" for number in np.unique(numbers[~present[rows]])])
            notes.append(f"outages name elements that are absent or out already, which changes nothing: {absent}")
        lists[kind] = Lists.of(owner, rows, len(outages))
    return OutageList(texts(*(outage.name for outage in outages)), **lists, notes=tuple(notes))
