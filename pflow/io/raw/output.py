"""What the parts of the RAW writer share: the form of records, bus numbers, identifiers and notes."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import numpy as np

from ...network import identifiers
from ...network.model import Network
from ...network.validation import find_buses
from ...notes import Note
from ...table import Bools, Floats, Ints, Texts, some
from . import additions
from .additions import FIXED_ID

VERSION = 33
NAME_LENGTH = 12
_LARGEST_BUS = 999_997
_UNLIMITED = 99999.0  # MW or Mvar
_ID_CHARACTERS = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_IDS = [*map(str, range(1, 100)), *(a + b for a in _ID_CHARACTERS[10:] for b in _ID_CHARACTERS if a + b != FIXED_ID)]


def record(*cells: Any) -> str:
    """One line. Texts come quoted, and numbers keep all their digits."""
    return ", ".join(str(cell).removesuffix(".0") for cell in cells)


def records(*columns: Any, where: Any = slice(None)) -> list[str]:
    """A line for each row. A scalar fills its column."""
    cells = [column[where].tolist() for column in np.broadcast_arrays(*columns)]
    return [record(*row) for row in zip(*cells, strict=True)]


def mark_instead(lines: list[str], **fields: tuple[Any, Any]) -> list[str]:
    """The lines, with an addition for each field whose written values are not those that pflow is to read back."""
    marked = list(lines)
    for k in np.flatnonzero(np.any([written != meant for written, meant in fields.values()], axis=0)).tolist():
        pairs = {name: (written[k], meant[k]) for name, (written, meant) in fields.items() if written[k] != meant[k]}
        marked[k] += additions.comment(**{name: additions.instead(*pair) for name, pair in pairs.items()})
    return marked


def quoted(texts: Iterable[str]) -> Texts:
    """Names as RAW holds them."""
    cells = []
    for text in texts:
        text = re.sub(r"[\r\n\0]", " ", text[:NAME_LENGTH])
        cells.append('"' + text.replace('"', "'") + '"' if "'" in text else f"'{text}'")
    return np.array(cells, dtype=object)


def finite(values: Floats, unlimited: float = _UNLIMITED) -> Floats:
    """Limits, with a large number for none."""
    return np.nan_to_num(values, posinf=unlimited, neginf=-unlimited)


class RawOutput:
    """A network that is being written. `listed` marks the buses that get a record, which star points do not."""

    def __init__(self, net: Network, listed: Bools) -> None:
        self.net, self.listed, branch = net, listed, net.branch
        self.notes: list[str] = []
        self._renamed = {
            name: getattr(net, name).id != identifiers.defaults(net, name) for name in identifiers.IDENTIFIED
        }
        self.ids = self._bus_numbers()
        self.start, self.end = find_buses(net.bus.id, branch.from_bus), find_buses(net.bus.id, branch.to_bus)
        self.ratings = [finite(rating, 0) for rating in (branch.rate_a_mva, branch.rate_b_mva, branch.rate_c_mva)]

    def note(self, code: str, number: Any, text: str) -> None:
        """Note what happens to a number of things, if there are any. The number goes in place of {}."""
        if number:
            self.notes.append(Note(code, text.replace("{}", str(number), 1)))

    def _bus_numbers(self) -> Ints:
        own = self.net.bus.id
        ids, unfit = own.copy(), ((own < 1) | (own > _LARGEST_BUS)) & self.listed
        taken = set(own.tolist())
        free = (number for number in count(1) if number not in taken)
        ids[unfit] = [next(free) for _ in range(unfit.sum())]
        changes = [f"{old} to {new}" for old, new in zip(own[unfit], ids[unfit], strict=True)]
        text = f"{{}} bus number(s) outside 1 to {_LARGEST_BUS} change: {some(changes)}"
        self.note("buses_renumbered", len(changes), text)
        return ids

    def number(self, ids: Ints, none: int = -1) -> Ints:
        """The written numbers of buses; 0 for `none`, and for what is no bus."""
        rows = find_buses(self.net.bus.id, ids)
        return np.where((ids == none) | (rows < 0), 0, self.ids[rows])

    def labels(self, kind: str, places: Sequence[Any], given: Texts, longest: int = 2) -> Texts:
        """RAW's short identifiers, each used once in its place. Given ones stay if they can."""
        result, used = np.full(len(places), "", dtype=object), set()
        for k, key in enumerate(zip(places, given, strict=True)):
            if 0 < len(key[1]) <= longest and key not in used and (kind, key[1]) != ("load", FIXED_ID):
                result[k] = key[1]
                used.add(key)
        text = f"{{}} {kind} identifier(s) that are too long or repeated are replaced"
        self.note("labels_replaced", np.count_nonzero(result != given), text)
        tried: Counter[Any] = Counter()
        for k in np.flatnonzero(result == "").tolist():
            while tried[places[k]] < len(_IDS) - 1 and (places[k], _IDS[tried[places[k]]]) in used:
                tried[places[k]] += 1
            result[k] = _IDS[tried[places[k]]]
            used.add((places[k], result[k]))
        return result

    def labelled(self, table: str, labels: Iterable[str], rows: Any = slice(None)) -> None:
        """Record the labels that rows are written with, since a reader makes their `id` of these."""
        pairs = zip(getattr(self.net, table).id[rows], labels, strict=True)
        self._renamed[table][rows] |= np.array([not id.endswith(f":{label}") for id, label in pairs], dtype=bool)

    def note_lost_ids(self) -> None:
        """Say which rows will have another `id` when the file is read."""
        lost = [id for name, renamed in self._renamed.items() for id in getattr(self.net, name).id[renamed]]
        text = f"{{}} row(s) lose their id, and get one from their buses and label when read: {some(lost, 3)}"
        self.note("ids_lost", len(lost), text)
