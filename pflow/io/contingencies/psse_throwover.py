"""LOAD THROWOVER: the load of a bus that a case cuts off goes to another bus, if that one stays energised."""

import dataclasses
import re

import numpy as np

from ...kernels.graph import adjacency, search
from ...network import equipment
from ...network.action import Action
from ...network.outage import Outage
from ...network.tables import REFERENCE
from ...notes import Note
from ...table import Bools, some, sum_by
from .finder import Finder
from .statements import Statement

_PAIR = re.compile(r"(\d{1,15}) *[, ] *(\d{1,15}),?", re.ASCII)


class Throwovers:
    """The lines of all such blocks of a file. Of two for one bus, the later holds."""

    def __init__(self, lines: list[Statement], finder: Finder) -> None:
        self._finder, self._lines, unused = finder, dict[int, tuple[int, Statement]](), []
        for line in lines:
            found = _PAIR.fullmatch(" ".join(line.words))
            if found and int(found[1]) in finder.bus_row:
                self._lines[int(found[1])] = int(found[2]), line
            else:
                unused.append(f"line {line.line} of {line.path.name}")
        text = (
            f"throw-overs that are not two bus numbers, or whose first bus is missing, are not applied: {some(unused)}"
        )
        self.notes = [Note("block_skipped", text)] * bool(unused)
        self._rows = np.array([finder.bus_row[bus] for bus in self._lines], np.int64)

    def added_to(self, outage: Outage) -> Outage:
        """The case, with a last action for each throw-over that it sets off."""
        if not self._lines:
            return outage
        finder, is_live, moves = self._finder, self._left_live(outage), []
        for bus in finder.net.bus.id[self._rows[(finder.topology.energised & ~is_live)[self._rows]]].tolist():
            target, line = self._lines[bus]
            if target not in finder.bus_row:
                raise line.error(f"the case {outage.name!r:.80} cuts off bus {bus}, but there is no bus {target}")
            if is_live[finder.bus_row[target]]:
                moves.append(Action.move("load", bus, target, 100, percent=True))
        return dataclasses.replace(outage, actions=(*outage.actions, *moves)) if moves else outage

    def _left_live(self, outage: Outage) -> Bools:
        """By bus row. As in a screen, each island keeps its largest part that has a running unit."""
        finder, net, topology = self._finder, self._finder.net, self._finder.topology
        closed, running = topology.in_service.copy(), topology.running.copy()
        closed[np.array(outage.branches, np.int64) - 1] = running[np.array(outage.gens, np.int64) - 1] = False
        if outage.equipment:
            leaving = equipment.leaving(net, outage.equipment)
            closed, running = closed & ~leaving["branch"], running & ~leaving["gen"]
        for action in outage.actions:
            if action.verb == "close":
                element = action.element
                closed[equipment.leaving(net, [element])["branch"] if isinstance(element, str) else element - 1] = True
        present = np.ones(len(net.bus), bool)
        present[[finder.bus_row[bus] for bus in outage.buses]] = False
        closed &= present[topology.ends].all(axis=1)
        part = search(adjacency(len(present), topology.ends[closed]), np.empty(0, np.int64)).tree
        fed = topology.gen_bus[running & topology.is_source & present[topology.gen_bus]]
        size = sum_by(part, ~topology.is_star * 1.0, 0) + 0.5 * (sum_by(part, topology.bus_type == REFERENCE, 0) > 0)
        fed = fed[np.argsort(-size[part[fed]], kind="stable")]
        return np.isin(part, part[fed[np.unique(topology.island[fed], return_index=True)[1]]])
