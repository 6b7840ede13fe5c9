"""Keys by which the elements and the outages of two results find each other.

A key is an identifier, with its buses in the numbers of the first result and a branch's ends in one order. A result
that holds no identifiers gets the default ones, from the buses and circuits of its base case.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...network.identifiers import made_of
from ...table import Ints, Texts, positions, texts

_BY_BUSES = re.compile(r"([a-z]+(?: [a-z]+)?) (\d+(?:-\d+){0,2})(:.*|)", re.DOTALL)
_BY_ROW = re.compile(r"(branch|gen) (\d{1,9})")
_BY_NUMBER = re.compile(r"(load|shunt|bus) \d+")
_ACTION = re.compile(r"(?:close|start|(?:set|increase|reduce|move) .*(?:of|from)) (?:branch|gen|bus) \d.*")
_ROW_IN_ACTION = re.compile(r"\b(?:branch|gen) \d+(?= |$)")
_LEAST_FLOW_MVA = 1e-3
_AND, _THEN = " + ", ", then "


class Elements:
    """The buses, branches and units of one result's power flow, which is None if it holds none."""

    def __init__(self, flow: Any, numbers: dict[str, str]) -> None:
        """`numbers` gives what stands in a key for the buses whose own number does not."""
        self.flow, self._numbers = flow, numbers
        self.ids: dict[str, Texts] = {}
        if flow is not None:
            self.ids = {
                "bus": texts(*(f"bus {number}" for number in flow.bus.id.tolist())),
                "branch": made_of("branch", (flow.branch.from_bus, flow.branch.to_bus), flow.branch.circuit),
                "gen": made_of("gen", (flow.gen.bus,), flow.gen.unit_id),
            }
        self.keys = {table: self.keyed(ids) for table, ids in self.ids.items()}
        self.known = {key for keys in self.keys.values() for key in keys}
        self._in_use, self._idle = set[str](), set[str]()
        if flow is not None and flow.converged:
            use = {
                "bus": 1.0 * (flow.bus.state != "dead"),
                "branch": flow.branch.flow_mva,
                "gen": 1.0 * flow.gen.running,
            }
            self._in_use = {key for table in use for key in self.keys[table][use[table] > _LEAST_FLOW_MVA]}
            self._idle = {key for table in use for key in self.keys[table][use[table] == 0]}

    def lacking(self, other: "Elements") -> set[str]:
        """The keys that the other has and this has not, or has out of use, as a project's line that is still open."""
        return (other.known - self.known) | (other._in_use & self._idle)

    def key(self, identifier: str) -> str:
        """That of any identifier."""
        if not (found := _BY_BUSES.fullmatch(identifier)):
            return identifier
        word, buses, label = found.groups()
        if not label and not _BY_NUMBER.fullmatch(identifier):
            return identifier
        return f"{word} {'-'.join(sorted(self._numbers.get(bus, bus) for bus in buses.split('-')))}{label}"

    def keyed(self, identifiers: Texts) -> Texts:
        """The keys of many."""
        keys = {identifier: self.key(identifier) for identifier in set(identifiers.tolist())}
        return texts(*map(keys.__getitem__, identifiers.tolist()))

    def rows(self, table: str, elements: Ints) -> Ints:
        """From the numbers by which results name elements."""
        return positions(self.flow.bus.id, elements) if table == "bus" else elements - 1

    def outage_key(self, equipment: str) -> str:
        """From an outage's identifiers, or from a name that lists its elements by row."""
        stages = (sorted(map(self._part_key, stage.split(_AND))) for stage in equipment.split(_THEN))
        return _THEN.join(map(_AND.join, stages))

    def label(self, name: str) -> str:
        """A name that a user gave. In a sequence of two outages, the other one may still be named by its rows."""
        return _THEN.join(self.outage_key(stage) if lists_elements(stage) else stage for stage in name.split(_THEN))

    def _part_key(self, part: str) -> str:
        if _ACTION.fullmatch(part):
            return _ROW_IN_ACTION.sub(lambda found: self._part_key(found[0]), part)
        if (found := _BY_ROW.fullmatch(part)) and 0 < int(found[2]) <= len(self.keys.get(found[1], ())):
            return self.keys[found[1]][int(found[2]) - 1]
        return self.key(part)


def parts(equipment: str) -> list[str]:
    """The elements in an outage's key or default name."""
    return equipment.replace(_THEN, _AND).split(_AND)


def with_actions(equipment: Texts, actions: Texts) -> Texts:
    """All that each outage does, as its default name would list it."""
    return texts(*(_AND.join(filter(None, pair)) for pair in zip(equipment, actions, strict=True)))


def lists_elements(name: str) -> bool:
    """Whether an outage's name is a default one. It may then hold rows, and is no identifier."""
    patterns = (_BY_ROW, _BY_NUMBER, _ACTION)
    return all(
        any(one.fullmatch(part) for one in patterns) or (":" in part and _BY_BUSES.fullmatch(part))
        for part in parts(name)
    )


def tells_more(name: str) -> bool:
    """Whether a default name holds an order or actions, which the identifiers of what it takes out do not."""
    return _THEN in name or any(map(_ACTION.fullmatch, parts(name)))


def renumbered(before: Any, after: Any, identifiers: list[dict[int, str]]) -> dict[str, str]:
    """What stands in a key for those buses of the second power flow whose number means another bus in the first.

    Readers number star points, and all buses of some formats, in the order of the file. A star point is known by the
    windings around it, and any other bus by its file's identifier, or else by its name if no second bus has that.
    """
    if before is None or after is None:
        return {}
    first, second = (_by_unique_mark(flow, flow.bus.name.tolist()) for flow in (before, after))
    moved = {second[name]: first[name] for name in first.keys() & second.keys()}
    numbers = {identifier: number for number, identifier in identifiers[0].items()}
    moved |= {number: numbers[identifier] for number, identifier in identifiers[1].items() if identifier in numbers}
    stars = _star_points(before, {}), _star_points(after, moved)
    moved = {own: other for own, other in moved.items() if own not in stars[1].values()}
    moved |= {stars[1][mark]: stars[0][mark] for mark in stars[0].keys() & stars[1].keys()}
    taken = {*moved.values(), *stars[0].values(), *(identifiers[0] if identifiers[1] else ())}
    others = {number for number in after.bus.id.tolist() if number in taken} | set(stars[1].values())
    return {str(number): f"new{number}" for number in others} | {str(own): str(other) for own, other in moved.items()}


def _by_unique_mark(flow: Any, marks: list[Any]) -> dict[Any, int]:
    counts = Counter(marks)
    return {
        mark: number for mark, number in zip(marks, flow.bus.id.tolist(), strict=True) if mark and counts[mark] == 1
    }


def _star_points(flow: Any, moved: dict[int, int]) -> dict[Any, int]:
    """By their windings' buses and circuits. Results know them only by the name that the RAW reader gives them."""
    branch, windings = flow.branch, defaultdict(list)
    named = flow.bus.id[[name.split()[-1:] == ["star"] for name in flow.bus.name.tolist()]]
    for row in np.flatnonzero(np.isin(branch.to_bus, named)).tolist():
        bus = int(branch.from_bus[row])
        windings[int(branch.to_bus[row])].append((moved.get(bus, bus), branch.circuit[row]))
    marks = [len(around := windings.get(number, [])) == 3 and tuple(sorted(around)) for number in flow.bus.id.tolist()]
    return _by_unique_mark(flow, marks)


def told_apart_by_order(before: Elements, after: Elements) -> list[str]:
    """Parallel branches and units that have no labels, where the two networks have different numbers of them."""

    def unlabelled(side: Elements) -> Counter[str]:
        labels = {"branch": side.flow.branch.circuit, "gen": side.flow.gen.unit_id}
        return Counter(key.partition(":")[0] for table in labels for key in side.keys[table][labels[table] == ""])

    if before.flow is None or after.flow is None:
        return []
    first, second = unlabelled(before), unlabelled(after)
    return sorted(stem for stem in first.keys() & second.keys() if first[stem] != second[stem])


def matched(passes: Iterable[tuple[Texts, Texts]], sizes: tuple[int, int]) -> Ints:
    """For each row of the second list its partner in the first, or -1.

    Each pass pairs the rows that are left and have the same key, in their order. An empty key pairs with none.
    """
    partner, is_free = np.full(sizes[1], -1), np.ones(sizes[0], bool)
    for first, second in passes:
        waiting = defaultdict(list)
        for row in np.flatnonzero(is_free & (first != ""))[::-1].tolist():
            waiting[first[row]].append(row)
        for row in np.flatnonzero(partner < 0).tolist():
            if rows := waiting.get(second[row]):
                partner[row] = rows.pop()
        is_free[partner[partner >= 0]] = False
    return partner
