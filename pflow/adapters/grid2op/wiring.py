"""Where each terminal is connected, and a network on which most wirings differ only in the statuses of branches.

To prepare a grid again takes many times as long as a step. So a substation that may be split has spare buses, and a
line has a branch for each pair of buses that it may join, of which at most one is closed. An unused spare hangs on a
tie, so that the islands stay. Busbars are renumbered as *sides*, with a substation's first unit on side 0, so that the
bus types stay too, unless a split parts the units of one substation.
"""

from typing import NamedTuple

import numpy as np

from ...network.model import Network
from ...network.tables import Branches
from ...table import Bools, Floats, Ints
from .layout import Layout


class Wiring(NamedTuple):
    """By terminal. Nothing writes to these."""

    busbar: Ints  # from 1; the last one for a terminal that is off
    on: Bools

    def switched(self, lines: int, terminals: Ints, busbars: Ints) -> "Wiring":
        """With some terminals at other busbars, or off for -1. The two ends of a line are on or off together."""
        busbar, on, connects = self.busbar.copy(), self.on.copy(), busbars > 0
        busbar[terminals[connects]] = busbars[connects]
        if (on[terminals] != connects).any():
            on[terminals], ends = connects, on[: 2 * lines].reshape(2, lines)
            for chosen, value in ((connects, True), (~connects, False)):
                ends[:, terminals[chosen & (terminals < 2 * lines)] % max(lines, 1)] = value
        return Wiring(busbar, on)

    def sides(self, layout: Layout) -> Ints:
        """The busbars in use, numbered from 0 in each substation. What is off has 0."""
        leading, station = layout.by_precedence[self.on[layout.by_precedence]], layout.station
        first = np.ones(layout.substations, np.int64)
        first[station[leading]] = self.busbar[leading]  # the last to be written stays
        sides = (self.busbar - first[station]) % layout.busbars * self.on
        if layout.busbars <= 2:
            return sides
        used = np.zeros((layout.substations, layout.busbars), np.int64)
        used[station, sides] = 1
        return used.cumsum(axis=1)[station, sides] - 1


class Spares:
    """`count` is the number of buses of each substation, and `unit_sides` says where the units are."""

    def __init__(self, layout: Layout, count: Ints, unit_sides: Ints) -> None:
        self._layout, self.count, self.unit_sides = layout, count, unit_sides
        origins, self._at_extremity = (count[layout.station[layout.of[end]]] for end in ("origin", "extremity"))
        self._first = np.append(0, np.cumsum(origins * self._at_extremity))
        self._spare = np.flatnonzero(np.arange(layout.busbars)[:, None] < count)[layout.substations :]

    def holds(self, sides: Ints) -> bool:
        """Whether this network can have its terminals on these sides."""
        layout = self._layout
        return bool((sides < self.count[layout.station]).all() and (sides[layout.of["gen"]] == self.unit_sides).all())

    def switched(self, sides: Ints, bus: Ints, on: Bools) -> tuple[Ints, Bools]:
        """The branch row of each line, and the status of every branch."""
        lines, ties = self._layout.lines, self._first[-1]
        rows = self._first[:-1] + sides[:lines] * self._at_extremity + sides[lines : 2 * lines]
        closed = np.zeros(ties + len(self._spare), dtype=bool)
        closed[rows], closed[ties:] = on[:lines], np.bincount(bus, minlength=self._layout.size)[self._spare] == 0
        return rows, closed

    def network(self, bus: Ints, on: Bools, closed: Bools, set_points: Floats, vm_set_pu: Floats) -> Network:
        """With these branches closed."""
        layout = self._layout
        net, line = (
            layout.network(bus, on, set_points, vm_set_pu),
            np.repeat(np.arange(layout.lines), np.diff(self._first)),
        )
        sides = np.divmod(np.arange(len(line)) - self._first[line], self._at_extremity[line])
        start, end = (
            layout.station[line + k * layout.lines] + side * layout.substations for k, side in enumerate(sides)
        )
        own = {name: values[line] for name, values in net.branch.columns().items() if values.dtype.kind == "f"}
        usual = np.median(np.hypot(net.branch.r_pu, net.branch.x_pu))
        branch = Branches(from_bus=start, to_bus=end, **own)
        branch = branch.append(from_bus=self._spare % layout.substations, to_bus=self._spare, x_pu=usual)
        return net.replace(branch=branch.replace(in_service=closed))
