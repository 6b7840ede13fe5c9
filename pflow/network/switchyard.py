"""Switches that let each of many splits of busbars be an outage of one network.

Things at a bus that all splits treat alike form a *bay*. A bay that always goes to the same busbar is connected to it.
Any other gets a bus of its own, with a switch to each busbar that it ever takes. Couplers join the busbars, so with
all switches closed the network is the original one. A split opens its couplers, and the switches that it does not use.
"""

from typing import NamedTuple

import numpy as np

from ..table import Bools, Ints


class Switchyard(NamedTuple):
    """Buses go by their rows, from 0, and the new ones follow the network's own."""

    bus: Ints  # of each terminal
    beside: Ints  # for each new bus, the row of the bus that it was part of
    is_busbar: Bools  # for each new bus
    ends: Ints  # switches x 2
    opened: list[list[int]]  # for each split, the switches that it opens


def switchyard(buses: int, at: Ints, busbar: Ints) -> Switchyard:
    """`at` is the bus row of each terminal, and `busbar` has a row for each split, with 0 for a terminal that stays."""
    bus, beside, is_busbar, ends = at.copy(), list[int](), list[bool](), list[tuple[int, int]]()
    opened: list[list[int]] = [[] for _ in busbar]

    def new_bus(station: int, as_busbar: bool) -> int:
        beside.append(station)
        is_busbar.append(as_busbar)
        return buses + len(beside) - 1

    def add_switch(start: int, end: int, opening: Ints) -> None:
        for split in opening.tolist():
            opened[split].append(len(ends))
        ends.append((start, end))

    for station in np.unique(at[busbar.any(axis=0)]).tolist():
        terminals = np.flatnonzero(at == station)
        splits = np.flatnonzero(busbar[:, terminals].any(axis=1))
        chosen = busbar[np.ix_(splits, terminals)]
        bars = {0: station}
        for number in np.unique(chosen[chosen > 0]).tolist():
            bars[number] = new_bus(station, True)
            add_switch(station, bars[number], splits[(chosen == number).any(axis=1)])
        bays: dict[bytes, int] = {}
        for terminal, choices in zip(terminals.tolist(), chosen.T, strict=True):
            if (key := choices.tobytes()) not in bays:
                taken = np.unique(choices).tolist()
                bays[key] = bars[taken[0]] if len(taken) == 1 else new_bus(station, False)
                for number in taken if len(taken) > 1 else ():
                    add_switch(bars[number], bays[key], splits[choices != number])
            bus[terminal] = bays[key]
    return Switchyard(
        bus, np.array(beside, np.int64), np.array(is_busbar, bool), np.array(ends, np.int64).reshape(-1, 2), opened
    )
