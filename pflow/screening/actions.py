"""The actions of a list of outages, checked against their network and in its rows."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..lists import Lists
from ..network import equipment
from ..network.action import BUS_QUANTITIES, Action
from ..network.model import Network, bus_rows, row_indices
from ..network.topology import Topology
from ..notes import Note
from ..table import Floats, Ints, Texts, some, sum_by, texts

_ROUNDING_MW = 1e-6


class Step(NamedTuple):
    """An `Action` with an amount. Its `row` is that of a bus, of a branch or of the unit that starts."""

    verb: str
    quantity: str
    row: int
    amount: float
    percent: bool
    to_row: int
    dispatch_rows: Ints
    dispatch_weights: Floats

    def action(self, net: Network) -> Action:
        """The same in the user's terms, without its dispatch."""
        element = net.bus.id[self.row] if self.quantity in BUS_QUANTITIES else self.row + 1
        amount, to_bus = None if np.isnan(self.amount) else self.amount, net.bus.id[self.to_row]
        return Action(self.verb, element, self.quantity, amount, self.percent, to_bus if self.to_row >= 0 else None)

    def change(self, present: float) -> float:
        """What it adds to the present value of its own element."""
        amount = self.amount * present / 100 if self.percent else self.amount
        return amount - present if self.verb == "set" else -amount if self.verb == "move" else amount


class Actions(NamedTuple):
    """For each outage: the branch rows that it closes, the generator rows that it starts, and its places in `table`."""

    closed: Lists
    started: Lists
    steps: Lists
    table: tuple[Step, ...]

    @property
    def content(self) -> dict[str, Any]:
        """For a folder's fingerprint."""
        steps = [repr((*step[:-2], step.dispatch_rows.tolist(), step.dispatch_weights.tolist())) for step in self.table]
        return {"closed": self.closed, "steps": self.steps, "table": np.array(steps, object)}

    def in_words(self, net: Network) -> Texts:
        """For each outage: what it closes, and then its other actions in their order."""
        steps, words = [str(step.action(net)) for step in self.table], texts("").repeat(len(self.steps.start) - 1)
        for k in np.flatnonzero(np.diff(self.closed.start + self.steps.start)).tolist():
            closings = (str(Action.close(row + 1)) for row in self.closed.at(k).tolist())
            words[k] = " + ".join([*closings, *(steps[place] for place in self.steps.at(k).tolist())])
        return words

    def each(self, rearranged: Callable[[Lists], Lists]) -> "Actions":
        """The same actions, given to other outages."""
        return Actions(rearranged(self.closed), rearranged(self.started), rearranged(self.steps), self.table)


def bound(topology: Topology, actions: Sequence[Sequence[Action]]) -> tuple[Actions, tuple[str, ...]]:
    """Each outage's actions in the network's rows, and notes on them."""
    net, table = topology.net, list[Step]()
    closed, started, steps = (list[tuple[int, int]]() for _ in range(3))
    for place, own in enumerate(actions):
        with_units = set[int]()
        for action in own:
            try:
                if action.verb == "close":
                    closed += [(place, row) for row in _closable(net, action.element)]
                    continue
                step = _step(net, action)
                if step.verb == "start":
                    started.append((place, step.row))
                    with_units.add(int(topology.gen_bus[step.row]))
                _require_units(topology, step, with_units)
            except InputError as error:
                raise InputError(f"outages, row {place + 1}: cannot {action}: {error}") from None
            steps.append((place, len(table)))
            table.append(step)
    tables = (np.array(pairs, np.int64).reshape(-1, 2) for pairs in (closed, started, steps))
    lists = [Lists.of(pairs[:, 0], pairs[:, 1], len(actions)) for pairs in tables]
    names = [f"branch {row + 1}" for row in np.unique(lists[0].item).tolist() if topology.in_service[row]]
    names += [f"gen {row + 1}" for row in np.unique(lists[1].item).tolist() if topology.running[row]]
    text = f"outages close or start elements that are in service already: {some(names)}"
    notes = (Note("present_elements", text),) * bool(names) + _overdrawn_note(net, table, [place for place, _ in steps])
    return Actions(lists[0], lists[1], lists[2], tuple(table)), notes


def _overdrawn_note(net: Network, table: list[Step], places: list[int]) -> tuple[str, ...]:
    """Shedding or moving more load than a bus has makes it a source, which can pass for a cure."""
    steps = [pair for pair in zip(places, table, strict=True) if pair[1].quantity in ("load", "load_p")]
    if not steps:
        return ()
    bus, static = net.bus, net.static_gen
    stored = bus.load_p_mw + bus.load_current_p_mw + bus.load_admittance_p_mw
    stored += sum_by(bus_rows(net, static.bus), static.p_mw * static.in_service, len(bus))
    load_mw, overdrawn = dict[tuple[int, int], float](), set[int]()
    for place, step in steps:
        before = load_mw.get((place, step.row), stored[step.row])
        load_mw[place, step.row] = after = before + step.change(before)
        if step.verb == "move":
            load_mw[place, step.to_row] = load_mw.get((place, step.to_row), stored[step.to_row]) + before - after
        if step.verb != "set" and after < -_ROUNDING_MW <= before:
            overdrawn.add(int(bus.id[step.row]))
    text = f"actions take more load from a bus than it has, so that it supplies power: {some(sorted(overdrawn))}"
    return (Note("load_below_zero", text),) * bool(overdrawn)


def _branch_rows(net: Network, element: int | str) -> list[int]:
    if not isinstance(element, str):
        return row_indices("branch", [element], len(net.branch)).tolist()
    table, row = equipment.find(net, element)
    rows = equipment.leaving_each(net, {table: (np.zeros(1, np.int64), np.array([row]))})["branch"][1]
    if not len(rows):
        raise InputError("it is no branch, transformer or switch")
    return np.unique(rows).tolist()


def _closable(net: Network, element: int | str) -> list[int]:
    rows = _branch_rows(net, element)
    if any(net.branch.from_bus[row] == net.branch.to_bus[row] for row in rows):
        raise InputError("both its ends are at one bus")
    return rows


def _gen_row(net: Network, element: int | str) -> int:
    if not isinstance(element, str):
        return int(row_indices("generator", [element], len(net.gen))[0])
    table, row = equipment.find(net, element)
    if table != "gen":
        raise InputError("it is no generator")
    return row


def _step(net: Network, action: Action) -> Step:
    if action.verb == "start":
        row = _gen_row(net, action.element)
    elif action.quantity in BUS_QUANTITIES:
        row = int(bus_rows(net, [action.element])[0])
    else:
        row, *others = _branch_rows(net, action.element)
        if others:
            raise InputError("it has several windings, so name one of them")
        if action.quantity == "tap" and action.verb == "set" and not action.percent and not 0.5 <= action.amount <= 2:  # type: ignore[operator]
            raise InputError("a tap is a ratio in per unit, near 1, and not a position")
    to_row = -1 if action.to_bus is None else int(bus_rows(net, [action.to_bus])[0])
    buses, weights = zip(*action.dispatch, strict=True) if action.dispatch else ((), ())
    rows = bus_rows(net, buses) if buses else np.empty(0, np.int64)
    amount = np.nan if action.amount is None else action.amount
    return Step(action.verb, action.quantity, row, amount, action.percent, to_row, rows, np.array(weights, float))


def _require_units(topology: Topology, step: Step, with_units: set[int]) -> None:
    """Generation can be raised, and a change made up, only where a unit runs or has been started."""

    def has_unit(row: int) -> bool:
        return bool(topology.has_unit[row]) or row in with_units

    if step.quantity == "generation":
        asks_for_some = step.amount != 0 and not step.percent
        for row in [step.row] * asks_for_some + [step.to_row] * (step.to_row >= 0):
            if not has_unit(row):
                raise InputError(f"no unit runs at bus {topology.net.bus.id[row]}")
    if len(step.dispatch_rows) and not any(map(has_unit, step.dispatch_rows[step.dispatch_weights > 0].tolist())):
        raise InputError("no unit runs at any bus of its dispatch")
