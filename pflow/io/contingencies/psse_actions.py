"""The actions of one case in a PSS/E contingency file."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.slack import spread
from ...network.action import Action
from ...network.outage import Outage
from ...table import Bools, sum_by
from .. import limits
from .cases import Steps
from .finder import Missing
from .scopes import CIRCUIT, SUBSYSTEM, Names
from .statements import Statement

_OPEN = ("OPEN", "TRIP", "DISCONNECT")
_SIGNS = {"INCREASE": 1.0, "RAISE": 1.0, "DECREASE": -1.0, "REDUCE": -1.0}
VERBS = (*_OPEN, "CLOSE", "REMOVE", "ADD", "SET", *_SIGNS, "MOVE", "BLOCK")
OTHER_VERBS = ("OPENFROM", "OPENTO", "STUCK", "ISOLATE")
_OTHER_OBJECTS = ("WND", "SWD", "BREAKER", "TERMINAL", "PRECONTRATING", "POSTCONTRATING")
_MACHINE = ("MACHINE", "UNIT", "GENERATOR")
_REMOVED = (*_MACHINE, "LOAD", "SHUNT", "SWSHUNT")
_UNITS = ("MW", "MVAR", "PERCENT", "%")
_LINKS = {"TWOTERMDC": ("hvdc", "lcc"), "VSCDC": ("hvdc", "vsc"), "MULTITERMDC": ("multi_terminal", "lcc")}

# The quantity of `Action` for each of a file's, when the amount is in MW, in Mvar and in percent.
_QUANTITIES = {
    "LOAD": ("load", "load_q", "load"),
    "ACTIVE LOAD": ("load_p", "", "load_p"),
    **dict.fromkeys(("LOADQ", "REACTIVE LOAD"), ("", "load_q", "load_q")),
    **dict.fromkeys(("GENERATION", "GEN", "ACTIVE GENERATION", "ACTIVE GEN"), ("generation", "", "generation")),
    **dict.fromkeys(("SHUNT", "REACTIVE SHUNT"), ("", "shunt", "shunt")),
}


class Dispatch(NamedTuple):
    """The lines of a block that says who picks up, and the statement that opens it."""

    head: Statement
    lines: list[Statement]


class _Imbalance(NamedTuple):
    """What a step leaves other units to make up, in MW. `action` is None for a removal."""

    mw: float
    action: Action | None
    statement: Statement
    dispatch: Dispatch | None


@contextmanager
def placed(statement: Statement) -> Iterator[None]:
    """Give the statement's place to an error that has none."""
    try:
        yield
    except InputError as error:
        raise (error if error.line else statement.error(str(error))) from None


class CaseReader(Steps):
    """Takes the actions of a case in turn. `defaults` holds each DEFAULT DISPATCH, by "UP", "DOWN" or "FIRSTLEVEL"."""

    def __init__(self, names: Names, defaults: dict[str, Dispatch]) -> None:
        super().__init__(names.finder)
        self._names, self._defaults = names, defaults
        self._imbalances: list[_Imbalance] = []
        self._added_mw = defaultdict[int, float](float)  # at each bus, by the dispatches of removals

    def take(self, statement: Statement, dispatch: Dispatch | None = None) -> None:
        """One action, with the block that its last word DISPATCH opens."""
        try:
            change = self._act(statement)
            if dispatch and not change:
                raise statement.error("only a change of generation or load can have a DISPATCH")
            if dispatch:
                statement.need("DISPATCH")
            statement.end()
        except InputError as error:
            raise (error if error.line else statement.error(str(error))) from None
        if change:
            self.make_up(*change, statement, dispatch)

    def make_up(self, mw: float, action: Action | None, statement: Statement, dispatch: Dispatch | None) -> None:
        """Let the units of a dispatch, or else of the default one, make up what a step leaves lacking."""
        if dispatch or self._defaults:
            self._imbalances.append(_Imbalance(mw, action, statement, dispatch))

    def outage(self, name: str) -> Outage:
        """Only now is it known which units are left to pick up."""
        for imbalance in self._imbalances:
            self._share(imbalance)
        if self.actions:
            self._as_load_outages()
        return super().outage(name)

    def _act(self, statement: Statement) -> tuple[float, Action | None] | None:
        """Returns the MW to make up, and the action that causes it, if the step changes generation or load."""
        verb = statement.take(*VERBS)
        if verb == "REMOVE" or (verb in _OPEN and statement.key in _REMOVED):
            return self._remove(statement)
        if verb in _OPEN or verb == "CLOSE":
            self._open(statement, verb)
            return None
        if verb == "ADD":
            return self._start(statement)
        if verb == "BLOCK":
            kinds = _LINKS[statement.need(*_LINKS)]
            self.remove("equipment", self.net.link.id[self.finder.link(statement.word("the link's name"), *kinds)])
            return None
        if verb == "MOVE":
            self._move(statement)
            return None
        if verb:
            return self._change(statement, verb)
        statement.refuse(OTHER_VERBS)
        raise statement.unexpected("an action or END")

    def _open(self, statement: Statement, verb: str) -> None:
        what, closed = statement.take("BRANCH", "LINE", "THREEWINDING", "BUS"), verb == "CLOSE"
        if not what or (what == "BUS" and closed):
            statement.refuse(_OTHER_OBJECTS, verb)
            if statement.key == "":
                raise statement.error("a branch that goes by its name, as after BRANCHNAMES, is not supported")
            statement.at -= bool(what)
            raise statement.unexpected(
                "BRANCH, LINE or THREEWINDING" if closed else "BRANCH, LINE, THREEWINDING or BUS"
            )
        if what == "BUS":
            self.remove("buses", self._names.bus(statement))
            return
        if not statement.take("FROM", "FORM", "AT"):  # the second is a slip that other readers let pass
            raise statement.unexpected("AT" if what == "THREEWINDING" else "FROM")
        buses, circuit = self._names.ends(statement)
        if what == "THREEWINDING":
            if len(buses) != 3:
                raise statement.error("THREEWINDING needs three buses")
            self.switch_branch(self.finder.three_winding(buses, circuit).legs[buses[0]], closed)
        elif len(buses) == 3:
            self.switch_transformer(buses, circuit, closed)
        else:
            self.switch_branch(self.finder.branch(buses[0], buses[1], circuit), closed)

    def _remove(self, statement: Statement) -> tuple[float, None] | None:
        what = statement.need(*_REMOVED)
        label = "" if statement.key == "FROM" and what not in _MACHINE else statement.word("an identifier")
        statement.need("FROM")
        bus = self._names.bus(statement)
        if what in _MACHINE:
            return self.remove_machine(bus, label), None
        if not label and statement.take(*CIRCUIT):
            label = statement.word("an identifier")
        if what == "LOAD":
            return -self.remove_load(bus, label), None
        statement.refuse(("BLOCK", "STEP"), "removing a single")
        self.remove_shunt(bus, label, what == "SWSHUNT")
        return None

    def _start(self, statement: Statement) -> tuple[float, Action]:
        statement.need(*_MACHINE)
        label = statement.word("an identifier")
        statement.need("TO", "AT")
        row = self.finder.unit(self._names.bus(statement), label)
        self.switch_unit(row, True)
        return -float(self.net.gen.p_mw[row]), self.actions[-1]

    def _change(self, statement: Statement, verb: str) -> tuple[float, Action] | None:
        statement.refuse(_OTHER_OBJECTS, verb)
        statement.need("BUS")
        bus, what = self._names.bus(statement), _what(statement)
        statement.need("TO" if verb == "SET" else "BY")
        amount, unit = _amount(statement)
        quantity, percent = _quantity(statement, what, unit)
        if verb == "SET":
            self.actions.append(Action.set(quantity, bus, amount, percent=percent))
        else:
            self.actions.append(Action.increase(quantity, bus, _SIGNS[verb] * amount, percent=percent))
        if quantity == "generation":
            self._require_unit(bus, must_run=bool(amount) and not percent)
        return None if quantity in ("load_q", "shunt") else (self._shortage(self.actions[-1]), self.actions[-1])

    def _move(self, statement: Statement) -> None:
        amount, unit = _amount(statement)
        quantity, percent = _quantity(statement, _what(statement), unit)
        statement.need("FROM")
        start = self._names.bus(statement)
        statement.need("TO")
        end = self._names.bus(statement)
        if quantity == "generation":
            self._require_unit(start, must_run=bool(amount) and not percent)
            self._require_unit(end, must_run=True)
        self.actions.append(Action.move(quantity, start, end, amount, percent=percent))

    def _require_unit(self, bus: int, must_run: bool) -> None:
        if not (rows := self.finder.at("gen", bus)):
            raise Missing(f"there is no machine at bus {bus}")
        running, stopped = self.finder.topology.running, self.out.get("gens", ())
        started = [action.element for action in self.actions if action.verb == "start"]
        if must_run and not any((running[row] and row + 1 not in stopped) or row + 1 in started for row in rows):
            raise Missing(f"no machine runs at bus {bus}")

    def _shortage(self, action: Action) -> float:
        """About how many MW an action leaves to make up. Only the sign counts, which chooses a default dispatch."""
        net, bus, amount = self.net, int(action.element), action.amount or 0.0
        present, rows = float(net.bus.load_p_mw[self.finder.bus_row[bus]]), self.finder.at("gen", bus)
        if action.quantity == "generation":
            present = float(net.gen.p_mw[rows] @ net.gen.in_service[rows])
        more = (amount * present / 100 if action.percent else amount) - present * (action.verb == "set")
        return -more if action.quantity == "generation" else more

    def _share(self, imbalance: _Imbalance) -> None:
        """Hand an imbalance to the buses of its dispatch. For a removal, that takes an action at each of them."""
        mw, action, statement, dispatch = imbalance
        if not (mw or action or dispatch):
            return
        if not (dispatch and dispatch.lines):
            if first := self._defaults.get("FIRSTLEVEL"):
                cause = f"DEFAULT DISPATCH FIRSTLEVEL of line {first.head.line} would pick up, which is not supported"
                raise statement.error(cause)
            if not (default := self._defaults.get("UP" if mw >= 0 else "DOWN")):
                if dispatch:
                    raise statement.error("DISPATCH names nobody, and the file has no DEFAULT DISPATCH")
                return
            dispatch = default
        own = action.element if action and action.quantity == "generation" else None
        weights = self._weights(dispatch, own)
        self._names.shares += len(weights)
        if self._names.shares > limits.MAX_SHARES:
            raise statement.error(f"the file's dispatches hold more than the limit of {limits.MAX_SHARES:,} buses")
        if action:
            shared = dataclasses.replace(action, dispatch=tuple(weights.items()))
            self.actions = [shared if other is action else other for other in self.actions]
        elif mw:
            self.actions += self._within_limits(mw, weights)

    def _within_limits(self, mw: float, weights: dict[int, float]) -> list[Action]:
        """A share for each bus. What the limits of their units leave over is left to the study's pick-up."""
        gen, runs, rows = self.net.gen, self._running(), [self.finder.bus_row[bus] for bus in weights]
        room = gen.p_max_mw - gen.p_mw if mw > 0 else gen.p_mw - gen.p_min_mw
        room = sum_by(self.finder.topology.gen_bus[runs], np.maximum(room[runs], 0), len(self.net.bus))[rows]
        room -= np.sign(mw) * np.array([self._added_mw[bus] for bus in weights])
        parts = dict(zip(weights, spread(mw, np.array([*weights.values()]), np.maximum(room, 0))[0], strict=True))
        for bus, part in parts.items():
            self._added_mw[bus] += part
        return [Action.increase("generation", bus, part) for bus, part in parts.items() if part]

    def _running(self) -> Bools:
        """The units that ran, and that the case has left alone so far."""
        runs = self.finder.topology.running & ~np.isin(self.net.gen.bus, self.out.get("buses", ()))
        runs[np.array(self.out.get("gens", ()), dtype=np.int64) - 1] = False
        return runs

    def _weights(self, dispatch: Dispatch, own_bus: int | str | None) -> dict[int, float]:
        """The weight of a subsystem goes to its units that still run, in proportion to their MW."""
        gen, weights = self.net.gen, dict[int, float]()
        runs = self._running() & (gen.bus != own_bus)
        for line in dispatch.lines:
            with placed(line):
                line.at = 0
                if line.key not in ("BUS", *SUBSYSTEM):
                    raise line.unexpected("SUBSYSTEM, BUS or END")
                is_bus, buses = line.key == "BUS", self._names.scope(line).buses
                weight = 1.0 if line.key is None else line.number("a weight")
                line.end()
                if not 0 <= weight < 1e100:
                    raise line.error("a weight must not be negative or huge")
                inside = buses[self.finder.topology.gen_bus]
                if not inside.any():
                    raise Missing("no machine is there to pick up")
            rows = np.flatnonzero(runs & inside & (is_bus | (gen.p_mw > 0)))
            parts = np.ones(len(rows)) if is_bus else gen.p_mw[rows]
            for bus, part in zip(gen.bus[rows].tolist(), (parts / parts.sum()).tolist(), strict=True):
                weights[bus] = weights.get(bus, 0.0) + weight * part
        if not any(weights.values()):
            raise dispatch.head.error("no running unit is left to pick up")
        return {bus: weight for bus, weight in weights.items() if weight}

    def _as_load_outages(self) -> None:
        """A load that is set to 0 is lost, unless the bus's total holds a static generator or another action too."""
        touched = [
            bus for action in self.actions if "load" in action.quantity for bus in (action.element, action.to_bus)
        ]
        for action in list(self.actions):
            is_zeroed = (action.verb, action.quantity, action.amount, action.dispatch) == ("set", "load", 0, ())
            if (
                is_zeroed
                and touched.count(action.element) == 1
                and not self.finder.at("static_gen", int(action.element))
            ):
                self.actions.remove(action)
                self.remove("loads", action.element)


def _amount(statement: Statement) -> tuple[float, str]:
    return statement.number("an amount", _UNITS), statement.need(*_UNITS)


def _what(statement: Statement) -> str:
    part = statement.take("ACTIVE", "REACTIVE")
    return f"{part} {statement.need('LOAD', 'LOADQ', 'GENERATION', 'GEN', 'SHUNT')}".lstrip()


def _quantity(statement: Statement, what: str, unit: str) -> tuple[str, bool]:
    """The quantity of `Action`, and whether the amount is in percent."""
    place = min(_UNITS.index(unit), 2)
    if not (quantity := _QUANTITIES.get(what, ("", "", ""))[place]):
        raise statement.error(f"{what} in {unit} is not supported")
    return quantity, place == 2
