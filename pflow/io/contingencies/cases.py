"""The cases of a file, as its reader gathers them: each becomes an `Outage`, whole or not at all."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from ...errors import InputError
from ...network.action import Action
from ...network.outage import Outage, Refused, checked_already, is_empty
from ...network.tables import ACTIVE_LOADS, REACTIVE_LOADS
from ...notes import Note
from ...table import some
from .finder import Finder, Missing
from .statements import Place


class Steps:
    """What one case does. Rows count from 0. Of two steps that switch the same thing, the later one holds."""

    def __init__(self, finder: Finder) -> None:
        self.finder, self.net = finder, finder.net
        self.out: dict[str, tuple[int | str, ...]] = {}  # by the arguments of `Outage`
        self.actions: list[Action] = []

    def remove(self, kind: str, element: int | str) -> None:
        """Add to one of the lists of `Outage`."""
        if element not in (known := self.out.get(kind, ())):
            self.out[kind] = (*known, element)

    def switch_branch(self, row: int, closed: bool) -> None:
        """Open or close a branch."""
        if closed and self.net.branch.from_bus[row] == self.net.branch.to_bus[row]:
            raise InputError("a branch with both ends at one bus cannot close")
        if self.actions and not closed:
            wholes = self.net.transformer.id[self.net.winding.transformer[self.net.winding.branch == row + 1] - 1]
            self._require_order(any(Action.close(whole) in self.actions for whole in wholes))
        self._switch("branches", "close", row + 1, closed)

    def switch_unit(self, row: int, running: bool) -> None:
        """Stop or start a unit."""
        if not running:
            self._require_unchanged("generation", int(self.net.gen.bus[row]))
        self._switch("gens", "start", row + 1, running)

    def switch_transformer(self, buses: list[int], circuit: str, closed: bool) -> None:
        """All three windings."""
        unit = self.finder.three_winding(buses, circuit)
        if self.actions and not closed:
            self._require_order(any(Action.close(row + 1) in self.actions for row in unit.legs.values()))
        self._switch("equipment", "close", self.net.transformer.id[unit.row], closed)

    def remove_machine(self, bus: int, label: str) -> float:
        """A unit, or a machine that the network holds as a static generator. Returns its MW."""
        finder, net = self.finder, self.net
        is_static = finder.at("static_gen", bus) and finder.labelled("static_gen", bus, label)
        if is_static and not finder.labelled("gen", bus, label) and not finder.labelled("load", bus, label):
            return self._remove_record("static_gen", finder.one("static_gen", "machine", bus, label))
        row = finder.unit(bus, label)
        was_running = finder.topology.running[row] and row + 1 not in self.out.get("gens", ())
        self.switch_unit(row, False)
        return float(net.gen.p_mw[row]) if was_running else 0.0

    def remove_load(self, bus: int, label: str) -> float:
        """One load with the distributed generation of its record, or all at the bus. Returns the MW drawn."""
        finder, net = self.finder, self.net
        self._require_unchanged("load", finder.bus(bus))
        rows = finder.at("load", bus)
        if not rows and not finder.at("static_gen", bus) and label in ("", "1"):  # only the bus's total is known
            row, was_on = finder.bus_row[bus], bus not in self.out.get("loads", ())
            if not len(net.load) or any(getattr(net.bus, part)[row] for part in (*ACTIVE_LOADS, *REACTIVE_LOADS)):
                self.remove("loads", bus)
                drawn = sum(float(getattr(net.bus, part)[row]) for part in ACTIVE_LOADS)
                return drawn if was_on and finder.topology.energised[row] else 0.0
        if not rows:
            raise Missing(f"there is no load at bus {bus}")
        if label:  # a motor may share its identifier with a load
            loads = [row for row in rows if not net.load.id[row].startswith("motor ")]
            rows = [finder.one("load", "load", bus, label, loads)]
        drawn = sum(self._remove_record("load", row) for row in rows)
        labels = {net.load.unit_id[row] for row in rows} - {""}
        local = [row for row in finder.at("static_gen", bus) if net.static_gen.unit_id[row] in labels]
        return drawn - sum(self._remove_record("static_gen", row) for row in local)

    def remove_shunt(self, bus: int, label: str, switched: bool | None) -> None:
        """One shunt that is fixed, or switched, or either; without a label, all of that kind at the bus."""
        finder, net = self.finder, self.net
        self._require_unchanged("shunt", bus)
        what = {True: "switched shunt", False: "fixed shunt", None: "shunt"}[switched]
        rows = [row for row in finder.at("shunt", finder.bus(bus)) if switched != (net.shunt.mode[row] == "fixed")]
        if not finder.at("shunt", bus) and label in ("", "1"):  # only the bus's total is known
            row = finder.bus_row[bus]
            if net.bus.shunt_b_mvar[row] or net.bus.shunt_g_mw[row]:
                self.remove("shunts", bus)
                return
        if not rows:
            raise Missing(f"there is no {what} at bus {bus}")
        for row in [finder.one("shunt", what, bus, label, rows)] if label else rows:
            self.remove("equipment", net.shunt.id[row])

    def outage(self, name: str) -> Outage:
        """The finished case."""
        return checked_already(name, self.out | {"actions": tuple(self.actions)} if self.actions else self.out)

    def _remove_record(self, table: str, row: int) -> float:
        records = getattr(self.net, table)
        was_on = records.in_service[row] and records.id[row] not in self.out.get("equipment", ())
        self.remove("equipment", records.id[row])
        parts = ("p_mw", "current_p_mw", "admittance_p_mw") if table == "load" else ("p_mw",)
        is_fed = self.finder.topology.energised[self.finder.bus_row[records.bus[row]]]
        return sum(float(getattr(records, part)[row]) for part in parts) if was_on and is_fed else 0.0

    def _require_unchanged(self, quantity: str, bus: int) -> None:
        changes = (action for action in self.actions if action.quantity.startswith(quantity))
        self._require_order(any(bus in (action.element, action.to_bus) for action in changes))

    def _require_order(self, depends_on_an_action: bool) -> None:
        """An `Outage` does its removals first, which must not alter what the file means."""
        if depends_on_an_action:
            raise InputError("taking out what an earlier line of the case changes is not supported")

    def _switch(self, kind: str, verb: str, element: int | str, on: bool) -> None:
        if self.actions:
            self.actions = [action for action in self.actions if (action.verb, action.element) != (verb, element)]
        if not on:
            self.remove(kind, element)
            return
        self.out[kind] = tuple(other for other in self.out.get(kind, ()) if other != element)
        self.actions.append(Action(verb, element))


class Cases:
    """The outages of a file so far. With `keep_going`, one that cannot be run whole is listed with the reason."""

    def __init__(self, keep_going: bool, takes_actions: bool) -> None:
        self.keep_going, self._takes_actions = keep_going, takes_actions
        self.outages: list[Outage] = []
        self.notes: list[str] = []

    def add(self, outage: Outage, place: Place) -> None:
        """A case that begins at a line. The study must be able to do all of it."""
        if outage.actions and not self._takes_actions:
            cause = f"this study only takes elements out, but the case {outage.name!r:.80} would {outage.actions[0]}"
            self.refuse(outage.name, place.error(cause))
        else:
            self.outages.append(outage)

    def refuse(self, name: str, error: InputError) -> None:
        """Raise the error, or list the case."""
        if not self.keep_going:
            raise Refusal.of(error)
        self.outages.append(Refused.of(name, str(error)))

    def finished(self) -> tuple[list[Outage], tuple[str, ...]]:
        """The outages, and the notes on them."""
        refused = [outage for outage in self.outages if isinstance(outage, Refused)]
        empty = [outage.name for outage in self.outages if is_empty(outage)]
        repeated = [name for name, count in Counter(outage.name for outage in self.outages).items() if count > 1]
        notes = list(self.notes)
        for names, code, text in (
            ([outage.name for outage in refused], "cases_refused", "case(s) are refused and not run"),
            (empty, "cases_empty", "case(s) hold no action, and repeat the base case"),
            (repeated, "names_repeated", "name(s) belong to several cases, which stay apart"),
        ):
            if names:
                notes.append(Note(code, f"{len(names)} {text}: {some(names)}"))
        return self.outages, tuple(notes)


class Refusal(InputError):
    """An error that spoils one case or statement, and leaves the rest of its file sound."""

    @classmethod
    def of(cls, error: InputError) -> "Refusal":
        """With the same words and line."""
        refusal = cls(*error.args)
        refusal.line = error.line
        return refusal


@contextmanager
def offering_to_go_on() -> Iterator[None]:
    """Turn a `Refusal` into a plain error that names the option with which the rest would run."""
    try:
        yield
    except Refusal as refusal:
        error = InputError(f"{refusal}. With keep_going (--keep-going), the rest is run")
        error.line = refusal.line
        raise error from None
