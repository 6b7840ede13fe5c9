"""From the outages that a user chooses to an `OutageList`, checked against its network."""

from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from ..errors import InputError
from ..lists import Lists
from ..model.items import ITEM_TABLES, Items
from ..network import equipment
from ..network.loads import whole_load
from ..network.model import row_indices
from ..network.outage import KINDS, Outage, Refused
from ..network.protection import Zones
from ..network.topology import Topology
from ..network.validation import find_buses
from ..notes import Note
from ..table import Bools, Ints, some, texts
from .actions import bound
from .outages import FIELDS, OutageList

LISTS = (*KINDS, "equipment")  # the words that ask for every element of a kind


def outage_rows(topology: Topology, branches: Iterable[int] | None) -> Ints:
    """The rows, from 0, of the user's branches; by default all that are in service."""
    if branches is None:
        return np.flatnonzero(topology.in_service)
    rows = row_indices("branch", branches, len(topology.net.branch))
    if len(out := rows[~topology.in_service[rows]]):
        raise InputError(f"branch {out[0] + 1} is out of service already, so it cannot be an outage")
    return rows


def outage_list(topology: Topology, given: Any, takes_actions: bool = False) -> OutageList:
    """From one of the `LISTS`, or from branch rows, groups of them, identifiers and `Outage` objects.

    A study that `takes_actions` must build its grid with the list's `closable` branches, as `Contingencies` does.
    """
    if isinstance(given, OutageList):
        return given
    return as_faults(topology, switching_list(topology, given, takes_actions))


def as_faults(topology: Topology, listed: OutageList) -> OutageList:
    """The list, with what each outage trips in this topology."""
    if not np.count_nonzero(topology.net.bus.is_node):
        return listed
    items, whole = Items(topology.net), listed.buses
    for lists in (listed.loads, listed.shunts):
        whole = whole.plus(lists.owner, lists.item)
    tripped = Zones(topology).tripped(listed.branches, listed.gens, listed.items, items.bus, items.on, whole)
    if not len(wider := np.flatnonzero(np.diff(tripped.without(listed.buses).start))):
        return listed._replace(tripped=None)
    text = (
        f"{len(wider)} outage(s) take out all that lies within the breakers around them: {some(listed.name[wider], 3)}"
    )
    return listed._replace(tripped=tripped, notes=(*listed.notes, Note("breakers_opened", text)))


def switching_list(topology: Topology, given: Any, takes_actions: bool = False) -> OutageList:
    """As `outage_list`, for elements that are switched off on purpose, so that no fault spreads from them."""
    if given is None or isinstance(given, str):
        kind = given or "branches"
        if kind == "equipment":
            return _all_equipment(topology)
        return _each(topology, kind, _present(topology, kind).nonzero()[0])
    if isinstance(given, Mapping) or hasattr(given, "columns"):  # whose keys would pass for branch rows
        raise InputError(f"outages must be a list, in which Outage(name=...) gives names; got a {type(given).__name__}")
    if isinstance(given, np.ndarray) and given.ndim == 2:
        given = given.tolist()
    items: list[Any] = [given] if isinstance(given, Outage) or not np.iterable(given) else list(given)
    if all(isinstance(item, Number) for item in items):
        try:
            return _each(topology, "branches", outage_rows(topology, items))
        except InputError:
            pass  # the slower way below names the place
    outages = [_as_outage(topology, item, place) for place, item in enumerate(items, 1)]
    listed = _checked(topology, outages)
    if (acting := next((outage for outage in outages if outage.actions), None)) is None:
        return listed
    if not takes_actions:
        raise InputError(f"this study only takes elements out, but the outage {acting.name} would {acting.actions[0]}")
    actions, notes = bound(topology, [outage.actions for outage in outages])
    return listed._replace(actions=actions, notes=listed.notes + notes)


def _present(topology: Topology, kind: str) -> Bools:
    """The elements of a kind that there are to take out."""
    net = topology.net
    if kind in ("branches", "gens"):
        return topology.in_service if kind == "branches" else topology.running
    if kind == "shunts":
        return topology.energised & ((net.bus.shunt_g_mw != 0) | (net.bus.shunt_b_mvar != 0))
    return topology.energised & ((whole_load(net) != 0) if kind == "loads" else ~topology.is_star)


def _each(topology: Topology, kind: str, rows: Ints) -> OutageList:
    numbers, word = rows + 1 if kind in ("branches", "gens") else topology.net.bus.id[rows], KINDS[kind]
    lists = dict.fromkeys(FIELDS, Lists.empty(len(rows)))
    lists[kind] = Lists(np.arange(len(rows) + 1), rows)
    return OutageList(
        np.fromiter([f"{word} {number}" for number in numbers.tolist()], object, len(rows)),
        **lists,
        notes=(),
        refusal=None,
        actions=None,
        tripped=None,
    )


def _all_equipment(topology: Topology) -> OutageList:
    """Each line, whole transformer, unit, shunt, SVC and link that is in service. Switches and loads are left out."""
    net = topology.net
    lines, units = topology.in_service.copy(), topology.running.copy()
    lines[net.winding.branch - 1] = lines[net.switch.branch - 1] = False
    stand_ins = np.append(net.svc.gen, net.converter.gen)
    units[stand_ins[stand_ins > 0] - 1] = False
    candidates = {"branch": np.flatnonzero(lines), "transformer": np.arange(len(net.transformer))}
    candidates |= {"gen": np.flatnonzero(units)} | {
        name: np.arange(len(getattr(net, name))) for name in ("shunt", "svc", "link")
    }
    name, named = texts(), {}
    for table, rows in candidates.items():
        named[table] = len(name) + np.arange(len(rows)), rows
        name = np.append(name, getattr(net, table).id[rows])
    # A bus that the table of shunts does not list has one fixed shunt.
    unlisted = np.flatnonzero(_present(topology, "shunts") & ~np.isin(net.bus.id, net.shunt.bus))
    count = len(name) + len(unlisted)
    lists = dict.fromkeys(FIELDS, Lists.empty(count)) | _parts(topology, named, count)
    lists["shunts"] = Lists.of(np.arange(len(name), count), unlisted, count)
    name = np.append(name, _each(topology, "shunts", unlisted).name)
    kept = np.flatnonzero(np.diff(sum(part.start for part in lists.values())))
    return OutageList(
        name[kept],
        **{kind: part.take(kept) for kind, part in lists.items()},
        notes=(),
        refusal=None,
        actions=None,
        tripped=None,
    )


def _parts(topology: Topology, named: dict[str, equipment.Owned], count: int) -> dict[str, Lists]:
    """The branches, units and items in service that go out with some equipment."""
    leaving, items = equipment.leaving_each(topology.net, named), Items(topology.net)
    owner = np.concatenate([leaving[table][0] for table in ITEM_TABLES])
    rows = np.concatenate([items.of_rows(table, leaving[table][1]) for table in ITEM_TABLES])
    found = {
        "branches": (*leaving["branch"], topology.in_service),
        "gens": (*leaving["gen"], topology.running),
        "items": (owner, rows, items.on & topology.energised[items.bus]),
    }
    return {kind: Lists.of(owner[on[rows]], rows[on[rows]], count) for kind, (owner, rows, on) in found.items()}


def _as_outage(topology: Topology, item: Any, place: int) -> Outage:
    if isinstance(item, Outage):
        return item
    try:
        if isinstance(item, str):
            return Outage(equipment=item)
        if isinstance(item, Number):
            outage_rows(topology, [item])  # type: ignore[list-item]
        return Outage(branches=item)
    except InputError as error:
        raise InputError(f"outages, row {place}: {error}") from None


def _checked(topology: Topology, outages: list[Outage]) -> OutageList:
    net, lists, absent = topology.net, {"items": Lists.empty(len(outages))}, list[list[str]]()
    for kind, word in KINDS.items():
        numbers = np.array([number for outage in outages for number in getattr(outage, kind)], dtype=np.int64)
        owner = np.repeat(np.arange(len(outages)), [len(getattr(outage, kind)) for outage in outages])
        present = topology.energised if kind == "buses" else _present(topology, kind)
        rows = numbers - 1 if kind in ("branches", "gens") else find_buses(net.bus.id, numbers)
        if len(unknown := np.flatnonzero((rows < 0) | (rows >= len(present)))):
            missing = f"{word} {numbers[unknown[0]]}: rows run from 1 to {len(present)}"
            missing = missing if kind in ("branches", "gens") else f"bus {numbers[unknown[0]]}"
            raise InputError(f"outages, row {owner[unknown[0]] + 1}: {net.name} has no {missing}")
        absent.append([f"{word} {number}" for number in np.unique(numbers[~present[rows]])])
        lists[kind] = Lists.of(owner, rows, len(outages))
    if any(outage.equipment for outage in outages):
        absent.append(_add_equipment(topology, outages, lists))
    text = "outages name elements that are absent or out already, which changes nothing"
    notes = tuple(Note("absent_elements", f"{text}: {some(names)}") for names in absent if names)
    reasons = [outage.reason if isinstance(outage, Refused) else "" for outage in outages]
    refusal = texts(*reasons) if any(reasons) else None
    return OutageList(
        texts(*(outage.name for outage in outages)), **lists, notes=notes, refusal=refusal, actions=None, tripped=None
    )


def _add_equipment(topology: Topology, outages: list[Outage], lists: dict[str, Lists]) -> list[str]:
    """Add the parts of the equipment that outages name to their lists. Returns the identifiers that have none."""
    ids, outage_of, by_table = list[str](), list[int](), dict[str, list[tuple[int, int]]]()
    for place, outage in enumerate(outages):
        for id in outage.equipment:
            try:
                table, row = equipment.find(topology.net, id)
            except InputError as error:
                raise InputError(f"outages, row {place + 1}: {error}") from None
            by_table.setdefault(table, []).append((len(ids), row))
            ids.append(id)
            outage_of.append(place)
    named = {table: (np.array(pairs)[:, 0], np.array(pairs)[:, 1]) for table, pairs in by_table.items()}
    parts = _parts(topology, named, len(ids))
    for kind, part in parts.items():
        lists[kind] = lists[kind].plus(np.array(outage_of)[part.owner], part.item)
    idle = np.flatnonzero(np.diff(sum(part.start for part in parts.values())) == 0)
    return list(dict.fromkeys(ids[k] for k in idle))
