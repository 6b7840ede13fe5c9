"""The text that names each row of equipment, once in the whole network.

A blank identifier becomes the kind, the buses and a label, as in "branch 4-9:1". The label is the file's circuit or
unit identifier, or else the first number that is free. A table with no identifier at all gets them when they are first
read, so that a large case which never asks for them pays nothing.
"""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..table import Ints, Texts, texts
from .columns import Deferred, stored, with_stored

if TYPE_CHECKING:
    from .model import Network

# The tables whose rows have identifiers.
IDENTIFIED = (
    *("gen", "branch", "load", "static_gen", "shunt", "transformer"),
    *("winding", "svc", "link", "converter", "switch"),
)
_NO_BUS = -1


class _Recipe(NamedTuple):
    """What default identifiers are made of: a word, columns of bus numbers, and a label."""

    word: str | Texts
    buses: tuple[Ints, ...]
    label: Texts


def completed(net: "Network", old: "Network | None") -> dict[str, Any]:
    """The tables whose identifiers had to be filled in or made unique."""
    held = {name: stored(getattr(net, name), "id") for name in IDENTIFIED if len(getattr(net, name))}
    edited = [name for name in held if old is None or held[name] is not stored(getattr(old, name), "id")]
    if not edited:
        return {}
    blank = [name for name in edited if is_blank(held[name])]
    if all(name in blank or isinstance(ids, Deferred) for name, ids in held.items()):
        # Each table has its own word, so default identifiers of different tables never meet.
        makers = {name: partial(_defaults, _recipe(net, name)) for name in blank}
        return {name: with_stored(getattr(net, name), id=Deferred(make)) for name, make in makers.items()}

    # Given identifiers come before defaults, and those of tables that the edit left alone come first of all.
    taken, wanting = set[str](), {}
    for name in sorted(held, key=lambda name: name in edited):
        wanting[name] = _claim(getattr(net, name).id.tolist(), taken)
    return {name: _filled(net, name, np.array(rows), taken) for name, rows in wanting.items() if rows}


def defaults(net: "Network", name: str) -> Texts:
    """The identifiers that a table would get if it had none."""
    return _defaults(_recipe(net, name)) if len(getattr(net, name)) else texts()


def made_of(word: str, buses: tuple[Ints, ...], label: Texts) -> Texts:
    """The default identifiers of rows with these buses and labels, as a result's tables hold them."""
    return _defaults(_Recipe(word, buses, label))


def formatted(pattern: str, numbers: Ints) -> Texts:
    """A text for each number, or for each row of numbers. One long text is much quicker to format than many short."""
    lines = (pattern + "\n") * len(numbers) % tuple(numbers.ravel().tolist())
    return np.fromiter(lines.split("\n"), object, len(numbers))


def are_default(net: "Network", name: str) -> bool:
    """Whether a table has the identifiers that it would get anew, so that a file need not hold them."""
    return np.array_equal(getattr(net, name).id, defaults(net, name))


def is_blank(ids: Texts | Deferred) -> bool:
    """Whether a column of identifiers, as it is stored, has none."""
    return not isinstance(ids, Deferred) and not any(ids.tolist())


def _claim(ids: list[str], taken: set[str]) -> list[int]:
    """Take each identifier that is still free, and return the rows that are left without one."""
    wanting = []
    for row, name in enumerate(ids):
        if not name or name in taken:
            wanting.append(row)
        taken.add(name)
    return wanting


def _filled(net: "Network", name: str, rows: Ints, taken: set[str]) -> Any:
    table, recipe = getattr(net, name), _recipe(net, name)
    ids, stems, labels = table.id.copy(), _stems(recipe), recipe.label.tolist()
    tried: dict[str, int] = {}
    for row in rows.tolist():
        # A copied row that came with a default identifier gets its own default; a file's identifier is numbered.
        is_default = not ids[row] or (":" in ids[row] and ids[row].split(" ")[0] == stems[row].split(" ")[0])
        wanted = (labels[row] and stems[row] + labels[row]) if is_default else ids[row]
        ids[row] = _free(wanted, stems[row], taken, tried)
    return with_stored(table, id=ids)


def _defaults(recipe: _Recipe) -> Texts:
    if isinstance(recipe.word, str) and recipe.word == "branch" and is_blank(recipe.label):
        return _numbered_branches(*recipe.buses)
    stems, taken, tried = _stems(recipe), set[str](), dict[str, int]()
    ids = [label and stem + label for stem, label in zip(stems, recipe.label.tolist(), strict=True)]
    for row in _claim(ids, taken):
        ids[row] = _free(ids[row], stems[row], taken, tried)
    return np.array(ids, dtype=object)


def _numbered_branches(start: Ints, end: Ints) -> Texts:
    """The defaults of branches without circuits, made quickly: those between the same buses count from 1."""
    order, place = np.lexsort((end, start)), np.arange(len(start))
    is_first = np.ones(len(start), bool)
    is_first[1:] = (start[order[1:]] != start[order[:-1]]) | (end[order[1:]] != end[order[:-1]])
    number = np.empty_like(place)
    number[order] = place + 1 - np.maximum.accumulate(place * is_first)
    return formatted("branch %d-%d:%d", np.column_stack([start, end, number]))


def _free(wanted: str, stem: str, taken: set[str], tried: dict[str, int]) -> str:
    """Take `wanted`, or "wanted#2" if that is gone. If nothing is wanted, take the stem with its first free number."""
    start, first = (f"{wanted}#", 1) if wanted else (stem, 0)
    name = wanted
    while not name or name in taken:
        tried[start] = tried.get(start, first) + 1
        name = f"{start}{tried[start]}"
    taken.add(name)
    return name


def _stems(recipe: _Recipe) -> list[str]:
    """Each default identifier up to its label."""
    places = ["" if bus == _NO_BUS else str(bus) for bus in recipe.buses[0].tolist()]
    for buses in recipe.buses[1:]:
        pairs = zip(places, buses.tolist(), strict=True)
        places = [place if bus == _NO_BUS else f"{place}-{bus}" for place, bus in pairs]
    words = [recipe.word] * len(places) if isinstance(recipe.word, str) else recipe.word.tolist()
    return [f"{word} {place}:" for word, place in zip(words, places, strict=True)]


def _recipe(net: "Network", name: str) -> _Recipe:
    table, branch = getattr(net, name), net.branch
    if name == "branch":
        return _Recipe(name, (branch.from_bus, branch.to_bus), branch.circuit)
    if name in ("winding", "switch"):
        rows = table.branch - 1
        return _Recipe(name, (branch.from_bus[rows], branch.to_bus[rows]), branch.circuit[rows])
    if name == "transformer":
        return _transformer_recipe(net)
    if name == "link":
        return _Recipe(name, tuple(_by_whole(net.converter.link, net.converter.bus, len(table))), table.name)
    if name == "converter":
        return _Recipe(name, (table.bus,), net.link.name[table.link - 1])
    if name == "shunt":
        words = np.array(["switched shunt", "shunt"], dtype=object)[(table.mode == "fixed").astype(int)]
        return _Recipe(words, (table.bus,), table.unit_id)
    return _Recipe(name.replace("_", " "), (table.bus,), table.name if name == "svc" else table.unit_id)


def _transformer_recipe(net: "Network") -> _Recipe:
    """The ends of its branches other than the star point, and their circuit."""
    whole, rows, branch = net.winding.transformer, net.winding.branch - 1, net.branch
    ends = np.column_stack([branch.from_bus[rows], branch.to_bus[rows]])
    star = net.transformer.star_bus[whole - 1, None]
    real = (ends != star) | (star == 0)
    label = np.full(len(net.transformer), "", dtype=object)
    label[whole - 1] = branch.circuit[rows]
    return _Recipe("transformer", tuple(_by_whole(whole.repeat(2)[real.ravel()], ends[real], len(label))), label)


def _by_whole(whole: Ints, buses: Ints, count: int) -> Ints:
    """Row k holds the bus of the k-th part of each whole, for the first three parts."""
    order = np.argsort(whole, kind="stable")
    whole, buses = whole[order], buses[order]
    place = np.arange(len(whole)) - np.searchsorted(whole, whole)
    table, shown = np.full((3, count), _NO_BUS), place < 3
    table[place[shown], whole[shown] - 1] = buses[shown]
    return table
