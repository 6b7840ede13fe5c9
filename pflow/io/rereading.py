"""Notes that remember the cells which a reader changed, so that the network as its file spells it can be had again."""

from collections.abc import Sequence
from typing import Any, Self

from numpy.typing import NDArray

from ..network.model import Network
from ..notes import Note
from ..table import Ints

Cells = tuple[str, str, Ints, NDArray[Any]]  # a table, a column, rows from 0, and their values


class Reread(Note):
    """A note on a rule that the first release did not apply. `former` holds what that release read."""

    former: Sequence[Cells]

    def __new__(cls, code: str, text: str, former: Sequence[Cells] = ()) -> Self:
        note = super().__new__(cls, code, text)
        note.former = former
        return note


def rereadings(net: Network) -> list[Reread]:
    """The network's notes of this kind."""
    return [note for note in net.notes if isinstance(note, Reread)]


def as_spelt(net: Network) -> Network:
    """The network with those rules undone. Its rows must still be those that were read."""
    for table, column, rows, values in (cells for note in rereadings(net) for cells in note.former):
        whole = getattr(getattr(net, table), column).copy()
        if rows.max() < len(whole):
            whole[rows] = values
            net = net.replace(**{table: getattr(net, table).replace(**{column: whole})})
    return net
