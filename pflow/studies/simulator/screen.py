"""A screen of outages and of splits of busbars.

The splits run as outages of the switches of a `Switchyard`. Its buses and switches are then taken out of the result, in
which both halves of a split bus go by that bus's number.
"""

import dataclasses
from typing import Any

import numpy as np

from ...errors import InputError
from ...kernels.tables import OVERLOAD
from ...model.monitor import KINDS, SIGN
from ...network import bus_split
from ...network.bus_split import BusSplit, Terminal
from ...network.model import Network, bus_rows, whole_numbers
from ...network.outage import Outage
from ...network.switchyard import switchyard
from ...screening import report
from ...screening.elements import worst_new
from ...screening.naming import Elements, named
from ...screening.result import ElementExtremes, OutageActions, OutageResults, OutageViolations, ScreenResult
from ...screening.watch import scores
from ...table import Columns, Ints, positions, sum_by
from ..screen import ContingencyScreen

_NOT_WITH_SPLITS = ("pairs", "details", "out", "resume", "monitor", "explain_unsolved")
_AT_BUSES = ("undervoltage", "overvoltage", "q_min", "q_max", "voltage_drop", "voltage_rise")


def screened(net: Network, outages: Any, options: dict[str, Any]) -> ScreenResult:
    """`net` holds the voltages to start from."""
    is_list = (
        np.iterable(outages) and not isinstance(outages, str | np.ndarray | dict) and not hasattr(outages, "columns")
    )
    listed = list(outages) if is_list else [outages] if isinstance(outages, BusSplit) else []
    splits = {place: item for place, item in enumerate(listed) if isinstance(item, BusSplit)}
    if not splits:
        return ContingencyScreen(net, outages=listed if is_list else outages, **options).solve()
    if used := [name for name in _NOT_WITH_SPLITS if options.get(name)]:
        raise InputError(f"a screen with splits of busbars cannot take {used[0]}")

    # The units of one bus share its Mvar, which switches between them would upset for all other splits.
    moving, runs = {place: bus_split.terminals(net, split) for place, split in splits.items()}, dict[Any, list[int]]()
    for place, terminals in moving.items():
        units = frozenset(terminal.row for terminal in terminals if terminal.table == "gen")
        parts_units = 0 < len(units) < np.count_nonzero(net.gen.bus == splits[place].bus)
        runs.setdefault(units if parts_units else None, []).append(place)
    plain = [place for place in range(len(listed)) if place not in splits]
    result = ContingencyScreen(net, outages=[listed[place] for place in plain], **options).solve()
    tables = (table.columns() for table in (result.outage, result.violation, result.element, result.action))
    parts = [_placed(np.array(plain, np.int64), *tables)]
    for places in runs.values():
        yard = _Yard(net, [splits[place] for place in places], [moving[place] for place in places], options)
        parts.append(_placed(np.array(places), *yard.solved()))
    rows, found, worst, moved = (report.joined(part) for part in zip(*parts, strict=True))
    found, worst = (table | {"kind": positions(KINDS, table["kind"])} for table in (found, worst))
    elements = Elements(net)
    rows |= {"rank": report.ranks(rows, rows["lost_load_mw"])} | worst_new(found, rows["converged"], elements)

    def named_anew(table: Columns) -> Columns:
        numbers = {"outage": table["item"] + 1, "outage_name": named(rows["name"], table["item"] + 1)}
        return elements.spelled(table) | elements.described(table, True) | numbers | {"duration_s": table["duration_s"]}

    return dataclasses.replace(
        result,
        outage=OutageResults.of(rows),
        violation=OutageViolations.of(named_anew(found)),
        element=ElementExtremes.of(named_anew(_counted(worst, found, elements))),
        action=OutageActions.of(moved | {"outage": moved["item"] + 1, "outage_name": rows["name"][moved["item"]]}),
    )


def _counted(table: Columns, violations: Columns, elements: Elements) -> Columns:
    """The worst row of each kind and element, in order, with what the violations say of it."""
    keys, violated = (own["kind"] * elements.span.max() + elements.places(own) for own in (table, violations))
    badness = SIGN[table["kind"]] * np.where(table["kind"] == OVERLOAD, table["flow_mva"], table["value"])
    order = np.lexsort((table["item"], -badness, keys))
    keys, first = np.unique(keys[order], return_index=True)
    row, by_outage = np.searchsorted(keys, violated), violations["item"] >= 0
    count, in_base_case, new = (
        np.bincount(row[chosen], minlength=len(keys)) for chosen in (by_outage, ~by_outage, violations["new"])
    )
    counts: Columns = {"violations": count, "in_base_case": in_base_case > 0, "new": new > 0}
    return {name: column[order[first]] for name, column in table.items()} | counts


def _placed(places: Ints, rows: Columns, *others: Columns) -> tuple[Columns, ...]:
    """With each outage's place in the whole list as its `item`, and -1 for the base case."""
    items = np.append(-1, places)
    return rows | {"item": places}, *(table | {"item": items[table["outage"]]} for table in others)


class _Yard:
    """Some splits, and the network in which they are outages."""

    def __init__(
        self, net: Network, splits: list[BusSplit], moving: list[set[Terminal]], options: dict[str, Any]
    ) -> None:
        self._splits, self._sizes = splits, (len(net.bus), len(net.branch))
        station = {terminal: split.bus for split, own in zip(splits, moving, strict=True) for terminal in sorted(own)}
        column = {terminal: k for k, terminal in enumerate(station)}
        busbar = np.zeros((len(splits), len(station)), np.int64)
        for row, own in zip(busbar, moving, strict=True):
            row[[column[terminal] for terminal in own]] = 1
        self._yard = yard = switchyard(len(net.bus), bus_rows(net, list(station.values())), busbar)
        self._number = np.append(net.bus.id, net.bus.id[yard.beside])  # that each bus goes by
        net = bus_split.with_busbars(net, yard.beside)[0]
        net = bus_split.moved(net, dict(zip(station, net.bus.id[yard.bus].tolist(), strict=True)))
        start, end = net.bus.id[yard.ends.T]
        self._net = net.replace(branch=net.branch.append(from_bus=start, to_bus=end, x_pu=0))
        first = self._sizes[1] + 1
        self._outages = [
            Outage(name=str(k), branches=[first + row for row in own]) for k, own in enumerate(yard.opened)
        ]
        self._options = options
        if (watched := options.get("monitor_buses")) is not None:
            self._options = options | {
                "monitor_buses": net.bus.id[np.isin(self._number, whole_numbers("bus", watched))]
            }

    def solved(self) -> tuple[Columns, ...]:
        """The rows of the splits, their violations, the extremes that they cause, and the devices that they moved."""
        result = ContingencyScreen(self._net, outages=self._outages, **self._options).solve()
        rows, count = {name: values.copy() for name, values in result.outage.columns().items()}, len(self._splits)
        self._look_closer(rows, np.flatnonzero((rows["max_flow_branch"] > self._sizes[1]) | rows["islanding"]))
        rows |= {name: self._renumbered(rows[name]) for name in ("vm_min_bus", "vm_max_bus", "new_reference_bus")}
        rows |= dict.fromkeys(("branch", "from_bus", "to_bus"), np.full(count, np.nan))
        rows |= {
            "name": np.array([split.name for split in self._splits], object),
            "circuit": np.full(count, "", object),
        }
        rows |= dict.fromkeys(("equipment", "from_name", "to_name"), rows["circuit"])
        rows |= dict.fromkeys(("from_kv", "to_kv"), rows["branch"])
        kept = ((result.element.outage > 0) | (result.element.violations > 0)) & (
            (result.element.kind != "overload") | (result.element.element <= self._sizes[1])
        )
        worst = {name: values[kept] for name, values in result.element.columns().items()}
        of_buses = np.isin(worst["kind"], _AT_BUSES)
        worst["element"][of_buses] = self._renumbered(worst["element"][of_buses])

        found = {name: values[result.violation.outage > 0] for name, values in result.violation.columns().items()}
        kind, at_bus = (
            positions(KINDS, found["kind"]),
            np.isin(found["kind"], _AT_BUSES),
        )
        found["element"][at_bus] = self._renumbered(found["element"][at_bus])
        found["outage_branch"] = np.full(len(kind), np.nan)
        # Of the voltages that go by one number, only the worst is listed.
        excess = np.abs(found["value"] - np.where(found["new"], found["limit"], found["base_value"]))
        order = np.lexsort((-excess, found["element"], kind, found["outage"]))
        again = np.zeros(len(order), dtype=bool)
        again[order[1:]] = ~np.diff([found["outage"][order], kind[order], found["element"][order]]).any(axis=0)
        again &= at_bus & ~np.isin(found["kind"], ("q_min", "q_max"))
        rows["severity"] -= sum_by(found["outage"][again] - 1, scores(kind[again], excess[again]), count)
        rows["violations"] -= np.bincount(found["outage"][again] - 1, minlength=count)
        moved = result.action.columns()
        of_branches = np.isin(moved["kind"], ("tap_changer", "phase_shifter"))
        moved["element"] = np.where(of_branches, moved["element"], self._renumbered(moved["element"]))
        return rows, {name: values[order[~again[order]]] for name, values in found.items()}, worst, moved

    def _look_closer(self, rows: Columns, places: Ints) -> None:
        """Where a switch carries the most, or bays are counted as lost buses, take both from whole power flows."""
        if not len(places):
            return
        (buses, branches), yard, chosen = self._sizes, self._yard, [self._outages[place] for place in places]
        again = ContingencyScreen(
            self._net, outages=chosen, details=[own.name for own in chosen], **self._options
        ).solve()
        for name, flow in again.details.items():
            place, lost = int(name), (flow.bus.state == "dead") & (again.base.bus.state != "dead")
            is_own = np.append(np.ones(buses, dtype=bool), yard.is_busbar) & ~np.isin(
                flow.bus.id, self._net.transformer.star_bus
            )
            is_own[buses:] &= self._number[buses:] == self._splits[place].bus
            rows["lost_buses"][place] = np.count_nonzero(lost & is_own)
            if flow.converged and rows["converged"][place]:
                largest = flow.branch.flow_mva[:branches].argmax()
                rows["max_flow_mva"][place], rows["max_flow_branch"][place] = flow.branch.flow_mva[largest], largest + 1

    def _renumbered(self, ids: Any) -> Any:
        rows = positions(self._net.bus.id, ids)
        return np.where(rows < 0, ids, self._number[rows])
