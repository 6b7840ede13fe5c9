"""The totals of buses, which solvers read, and the items that they are made of.

At a bus that has a row of `load` or `static_gen`, the items in service add up to the load totals, and likewise for
`shunt`. A bus without such rows is one scalable load and one fixed shunt. The `fixed_*` totals hold SVCs and
converters, and may also hold injections that no table lists.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..table import Bools, Columns, Floats, Ints, sum_by
from . import shunts
from .columns import with_stored
from .tables import ACTIVE_LOADS, REACTIVE_LOADS
from .validation import find_buses

if TYPE_CHECKING:
    from .model import Network

LOAD_TOTALS = (*ACTIVE_LOADS, *REACTIVE_LOADS)

# For each table of items: the totals that it counts in, and the column that counts there.
ITEM_COLUMNS = {
    "load": {total: total.removeprefix("load_") for total in LOAD_TOTALS},
    "static_gen": {"load_p_mw": "p_mw", "load_q_mvar": "q_mvar"},
    "shunt": {"shunt_g_mw": "g_mw", "shunt_b_mvar": "b_mvar"},
    "converter": {"fixed_p_mw": "p_mw", "fixed_q_mvar": "q_mvar"},
    "svc": {"fixed_q_mvar": "q_mvar"},
}
_GROUPS = (("load", "static_gen"), ("shunt",), ("converter", "svc"))  # tables that share totals; the first has them all
_ROUNDING = 1e-9  # relative to the size of a bus's items, or to 1 MW


class Contribution(NamedTuple):
    """What each row of a table adds to the totals of its bus. A row that is out of service adds zeros."""

    bus: Ints  # rows of the bus table, from 0
    on: Bools
    totals: Columns  # by the name of the bus column


def contribution(net: "Network", table: str) -> Contribution:
    """What the rows of one of the tables in `ITEM_COLUMNS` add to the bus totals."""
    items = getattr(net, table)
    on = items.in_service & net.link.in_service[items.link - 1] if table == "converter" else items.in_service
    return Contribution(find_buses(net.bus.id, items.bus), on, added_by(table, vars(items), on))


def added_by(table: str, items: Mapping[str, Any], on: Bools) -> Columns:
    """The same from the columns of a table. Static generation counts as negative load."""
    sign = -1.0 if table == "static_gen" else 1.0
    return {total: np.where(on, sign * items[own], 0.0) for total, own in ITEM_COLUMNS[table].items()}


def unscalable_totals(net: "Network") -> Columns:
    """What static generators and unscalable loads add to each load total. It is empty if there are none."""
    if not len(net.static_gen) and net.load.scalable.all():
        return {}
    loads, sources, size = contribution(net, "load"), contribution(net, "static_gen"), len(net.bus)
    kept = {total: sum_by(loads.bus, values * ~net.load.scalable, size) for total, values in loads.totals.items()}
    return kept | {total: kept[total] + sum_by(sources.bus, values, size) for total, values in sources.totals.items()}


def scalable_totals(net: "Network") -> Columns:
    """The part of each load total that a load factor scales."""
    whole, kept = {total: getattr(net.bus, total) for total in LOAD_TOTALS}, unscalable_totals(net)
    return {total: beyond(whole[total], kept[total]) for total in LOAD_TOTALS} if kept else whole


def scaled_loads(net: "Network", factor: float) -> dict[str, Any]:
    """The bus and load tables with every scalable load multiplied by a factor."""
    totals = {total: factor * values for total, values in scalable_totals(net).items()}
    totals |= {total: totals[total] + values for total, values in unscalable_totals(net).items()}
    parts: dict[str, Any] = {"bus": net.bus.replace(**totals)}
    if len(load := net.load):
        each = np.where(load.scalable, factor, 1)
        parts["load"] = load.replace(**{own: each * getattr(load, own) for own in ITEM_COLUMNS["load"].values()})
    return parts


def balanced(net: "Network", old: "Network | None", source: Ints | None) -> dict[str, Any]:
    """The tables that must change for totals and items to agree. `source` holds each bus's row in `old`, or -1."""
    parts: dict[str, Any] = {}
    totals: Columns = {}
    for tables in _GROUPS:
        if any(len(getattr(one, name)) for one in (net, old or net) for name in tables) and _edited(net, old, tables):
            moved, items = _balanced_group(net, old, np.arange(len(net.bus)) if source is None else source, tables)
            totals, parts = totals | moved, parts | items
    return parts | {"bus": net.bus.replace(**totals)} if totals else parts


def _edited(net: "Network", old: "Network | None", tables: tuple[str, ...]) -> bool:
    if old is None or any(getattr(net, name) is not getattr(old, name) for name in tables):
        return True
    if "converter" in tables and net.link is not old.link:
        return True
    return any(getattr(net.bus, total) is not getattr(old.bus, total) for total in ITEM_COLUMNS[tables[0]])


class _Sums(NamedTuple):
    """A group's totals at every bus, with a row for each total."""

    totals: Floats
    items: Floats
    size: Floats  # the sum of the items' magnitudes, by which rounding is judged
    listed: Bools  # the buses that have a row in one of the tables


def _sums(net: "Network", tables: tuple[str, ...]) -> _Sums:
    names, count = list(ITEM_COLUMNS[tables[0]]), len(net.bus)
    (items, size), listed = np.zeros((2, len(names), count)), np.zeros(count, dtype=bool)
    for table in tables:
        part = contribution(net, table)
        listed[part.bus] = True
        for total, values in part.totals.items():
            if values.any():
                items[names.index(total)] += sum_by(part.bus, values, count)
                size[names.index(total)] += sum_by(part.bus, np.abs(values), count)
    return _Sums(np.array([getattr(net.bus, total) for total in names]), items, size, listed)


def beyond(total: Floats, items: Floats, size: Floats | None = None) -> Floats:
    """What a total holds besides its items, without what rounding leaves."""
    rest, size = total - items, np.abs(items) if size is None else size
    return np.where((size > 0) & (np.abs(rest) <= _ROUNDING * np.maximum(size, 1)), 0.0, rest)


def _balanced_group(
    net: "Network", old: "Network | None", source: Ints, tables: tuple[str, ...]
) -> tuple[Columns, dict[str, Any]]:
    """The totals that edits of items have moved, and the tables of items that edits of totals have changed."""
    now, names, is_new = _sums(net, tables), list(ITEM_COLUMNS[tables[0]]), source < 0
    totals = np.where(is_new & ~now.totals.any(axis=0), now.items, now.totals)
    spreads = np.zeros(totals.shape, dtype=bool)
    if old is not None:
        then = _Sums._make(values[..., source] for values in _sums(old, tables))
        total_edited, items_edited = now.totals != then.totals, now.items != then.items
        follows = ~is_new & items_edited & ~total_edited
        if net.bus is not old.bus:  # totals and items that arrive together, and agree, are both meant
            follows &= ~now.listed | beyond(now.totals, now.items, now.size).any(axis=0)
        totals = np.where(follows, now.items + beyond(then.totals, then.items, then.size), totals)
        spreads = ~is_new & total_edited & ~items_edited & then.listed

    rest = beyond(totals, now.items, now.size) * now.listed
    if tables[0] == "converter":  # only the change is spread, since the rest may be an injection that no table lists
        rest = totals - then.totals if old is not None else np.zeros(totals.shape)
    parts: dict[str, Any] = {}
    for k, total in enumerate(names):
        if (change := rest[k] * spreads[k]).any():
            left = _spread(net, parts, tables, total, change)
            rest[k] = np.where(spreads[k], left, rest[k])
    if tables[0] != "converter" and len(rows := np.flatnonzero(rest.any(axis=0))):
        columns = dict(zip(ITEM_COLUMNS[tables[0]].values(), rest[:, rows], strict=True))
        parts[tables[0]] = parts.get(tables[0], getattr(net, tables[0])).append(bus=net.bus.id[rows], **columns)
    return {total: totals[k] for k, total in enumerate(names) if (totals[k] != now.totals[k]).any()}, parts


def _spread(net: "Network", parts: dict[str, Any], tables: tuple[str, ...], total: str, change: Floats) -> Floats:
    """Share each bus's change of one total among its items in service, in `parts`. Returns what no item could take."""
    for name in ("svc", "converter") if "svc" in tables else tables[:1]:
        if total not in ITEM_COLUMNS[name]:
            continue
        table, own, (bus, on, _) = (
            parts.get(name, getattr(net, name)),
            ITEM_COLUMNS[name][total],
            contribution(net, name),
        )
        values = getattr(table, own)
        if name == "load":
            # Scalable loads go first. If they would pass through zero, the others give way before they do.
            first, second = on & table.scalable, on & ~table.scalable
            falls = change * sum_by(bus, values * on, len(change)) < 0
            for chosen in (first, second):
                to_zero = np.where(chosen & falls[bus] & (values * change[bus] < 0), -values, 0)
                mixed = sum_by(bus, second, len(change)) > 0
                values, change = _within(bus, values, to_zero * mixed[bus], change)
            order = [first, second]
        elif name == "shunt":
            # Switched shunts go first, as far as their blocks reach.
            moves = shunts.movable(table)
            if total == "shunt_b_mvar":
                low, high = shunts.reach(table)
                values, change = _within(bus, values, moves * (np.where(change[bus] > 0, high, low) - values), change)
            order = [on & (table.mode == "fixed"), on & ~moves]
        else:
            order = [on]
        for chosen in order:
            values, change = _in_proportion(bus, values, chosen, change)
        parts[name] = with_stored(table, **{own: values})
    return change


def _within(bus: Ints, values: Floats, room: Floats, change: Floats) -> tuple[Floats, Floats]:
    """Move each value by the same share of its room, at most all of it. Returns the values and the change left."""
    whole = sum_by(bus, room, len(change))
    share = np.clip(np.divide(change, whole, out=np.zeros(len(change)), where=whole != 0), 0, 1)
    return values + share[bus] * room, beyond(change, share * whole)


def _in_proportion(bus: Ints, values: Floats, chosen: Bools, change: Floats) -> tuple[Floats, Floats]:
    """Give the whole change to the chosen values: by their sizes if they nearly cancel, and equally if all are zero."""
    count, own = len(change), values * chosen
    net_sum, size = sum_by(bus, own, count), sum_by(bus, np.abs(own), count)
    weight = np.where((np.abs(net_sum) > 1e-3 * size)[bus], own, np.where(size[bus] > 0, np.abs(own), chosen))
    whole = sum_by(bus, weight, count)
    share = np.divide(change, whole, out=np.zeros(count), where=whole != 0)
    return values + share[bus] * weight, np.where(whole != 0, 0.0, change)
