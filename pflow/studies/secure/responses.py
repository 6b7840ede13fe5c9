"""Outages through `kernels.secure`: their states at a dispatch, and cuts for some of their limits."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...kernels.equations import System
from ...kernels.secure import cut_tables, cuts, recourse, tables
from ...kernels.secure.program import Scratch
from ...kernels.secure.simplex import Program
from ...kernels.secure.starts import Saved
from ...kernels.secure.tables import MOST_ROWS, Dispatch, Kept, Own, Rules
from ...kernels.simd import aligned
from ...kernels.symbolic import slot_count
from ...model.workspace import PerThread
from ...table import Bools, Chunk, Columns, Complexes, Floats, Ints
from .system import SecureSystem

LISTED = 1e-8  # per unit: a smaller excess is no violation
_PRICED = 0.01  # of the first block's price: a limit with such a multiplier costs something, even if it is kept


class Memory(NamedTuple):
    """Where an outage stood. It is the next search's start."""

    ratio: np.ndarray | None  # None for the base case's voltages
    state: np.ndarray
    moved: Ints
    move: Floats
    row: Ints
    multiplier: Floats

    @classmethod
    def blank(cls, system: SecureSystem) -> "Memory":
        """The base case."""
        none = np.empty(0, np.int64)
        return cls(None, np.zeros(len(system.plant.site_node), np.int8), none, np.empty(0), none, np.empty(0))


class Solved(NamedTuple):
    """The whole state of one outage, in the arrays of `kernels.secure.tables`."""

    outage: int
    memory: Memory
    v: Complexes
    live: Bools
    units: np.ndarray
    sites: np.ndarray
    islands: np.ndarray
    move: Floats
    excess: Floats
    delta: float


class Question(NamedTuple):
    """What is asked of a chunk of outages."""

    dispatch: Dispatch
    rules: Rules
    floor: Floats  # the excess above which each limit is listed
    memory: Mapping[int, Memory]
    keeps_voltages: bool  # also of the outages that have no moves

    def about(self, outages: Ints) -> "Question":
        """With the memory of some outages alone."""
        return self._replace(memory={k: self.memory[k] for k in outages.tolist() if k in self.memory})


class Responses:
    """Several threads may use it at once."""

    def __init__(self, system: SecureSystem) -> None:
        self.system, self._storage = system, PerThread["_Storage"]()
        plant = system.plant
        self.moves = 2 * system.grid.size + len(plant.shunts) + len(plant.units)

    def __reduce__(self) -> tuple[Any, ...]:
        return Responses, (self.system,)

    @property
    def storage(self) -> "_Storage":
        """This thread's."""
        return self._storage.get(lambda: _Storage(self.system, self.moves))

    def kept(self, outages: Ints, memory: Mapping[int, Memory]) -> Kept:
        """The memory of some outages, side by side."""
        count, plant = len(outages), self.system.plant
        kept = Kept(
            outages,
            np.ones((count, len(plant.demand)), np.complex64),
            np.zeros((count, len(plant.site_node)), np.int8),
            np.zeros((count, self.moves)),
            np.full((count, MOST_ROWS), -1),
            np.zeros((count, MOST_ROWS)),
        )
        for place, outage in enumerate(outages.tolist()):
            if own := memory.get(outage):
                kept.state[place] = own.state
                if own.ratio is not None:
                    kept.ratio[place] = own.ratio
                if len(own.moved) or len(own.row):
                    kept.move[place, own.moved], rows = own.move, len(own.row)
                    kept.row[place, :rows], kept.multiplier[place, :rows] = own.row, own.multiplier
        return kept

    def solve(self, kept: Kept, dispatch: Dispatch, rules: Rules, replays: bool = False) -> tuple[Floats, np.ndarray]:
        """The excess of every limit under each outage, and the summaries."""
        system, own, count = self.system, self.storage, len(kept.outage)
        excess, summary = np.empty((count, system.plant.first[-1])), np.zeros(count, tables.SUMMARY)
        recourse.respond(
            system.plant,
            system.edits_at(dispatch),
            rules,
            dispatch,
            own.own,
            own.scratch,
            kept,
            excess,
            summary,
            replays,
        )
        return excess, summary

    def solved(self, outage: int, dispatch: Dispatch, memory: Mapping[int, Memory]) -> Solved:
        """An outage solved again from its memory, with the moves that it has there."""
        excess, summary = self.solve(self.kept(np.array([outage]), memory), dispatch, self.system.rules, replays=True)
        own, before = self.storage.own, memory.get(outage) or Memory.blank(self.system)
        arrays = [array.copy() for array in (own.v, own.live, own.units, own.sites, own.islands, own.move)]
        return Solved._make([outage, before, *arrays, excess[0], float(summary["delta"][0])])

    def do(self, outages: Ints, question: Question, /) -> Chunk:
        """A row for each outage, and one for each limit that is broken, near, or has a price."""
        kept, plant = self.kept(outages, question.memory), self.system.plant
        excess, summary = self.solve(kept, question.dispatch, question.rules)
        listed, pressure = excess > question.floor, np.zeros(excess.shape, np.float32)
        place, column = np.nonzero((kept.row >= 0) & (kept.multiplier > _PRICED * plant.price[0, 0]))
        listed[place, kept.row[place, column]] = True
        pressure[place, kept.row[place, column]] = kept.multiplier[place, column] / plant.price[0, 0]
        place, limit = np.divmod(np.flatnonzero(listed), excess.shape[1])
        limits: Columns = {"item": outages[place], "limit": limit, "excess": excess[place, limit]}
        memory, rows = np.empty(len(outages), object), (kept.row >= 0).sum(axis=1)
        for k in range(len(outages)):
            moved = (
                np.flatnonzero(kept.move[k]) if rows[k] or summary["imbalance"][k] or kept.move[k].any() else limit[:0]
            )
            ratio = kept.ratio[k].copy() if len(moved) or question.keeps_voltages else None
            own_rows = kept.row[k, : rows[k]].copy(), kept.multiplier[k, : rows[k]].copy()
            memory[k] = Memory(ratio, kept.state[k].copy(), moved, kept.move[k, moved], *own_rows)
        return {
            "row": {"item": outages, "memory": memory} | {name: summary[name] for name in tables.SUMMARY.names or ()},
            "limit": limits | {"pressure": pressure[place, limit]},
        }

    def linearise(
        self, outage: Ints, limit: Ints, multiplier: Floats, question: Question, features: cut_tables.Features
    ) -> cut_tables.Wanted:
        """The cuts of some pairs, which are sorted by outage."""
        system, own, count = self.system, self.storage, len(limit)
        outages, start = np.unique(outage, return_index=True)
        reserves = np.count_nonzero(limit >= system.plant.first[tables.P_MIN])
        room = count * features.most + 2 * len(system.plant.units) * reserves
        wanted = cut_tables.Wanted(
            np.append(start, count),
            limit,
            multiplier,
            excess=np.zeros(count),
            used=np.zeros(count),
            width=np.zeros((count, cut_tables.BLOCKS)),
            price=np.zeros((count, cut_tables.BLOCKS)),
            bend=np.zeros((count, 2)),
            length=np.zeros(count, np.int64),
            feature=np.empty(room, np.int64),
            slope=np.empty(room),
            value=np.empty(room),
            governed=np.empty(room),
            correction=np.zeros(features.first[-1]),
        )
        kept, plant = self.kept(outages, question.memory), system.plant
        cuts.linearise(
            plant,
            system.edits_at(question.dispatch),
            question.rules,
            question.dispatch,
            own.own,
            own.tangents,
            kept,
            features,
            wanted,
        )
        used = slice(wanted.length.sum())
        return wanted._replace(
            **{name: getattr(wanted, name)[used] for name in ("feature", "slope", "value", "governed")}
        )


def feature_starts(system: SecureSystem) -> Ints:
    """The first feature of each kind, and then their number."""
    plant, nodes = system.plant, system.grid.size
    units, shunts = len(plant.units), len(plant.shunts)
    return np.cumsum([0, 2 * len(plant.rating), nodes, units, units, shunts, 2 * nodes, shunts, units])


class _Storage:
    def __init__(self, system: SecureSystem, moves: int) -> None:
        plant, nodes, limits = system.plant, system.grid.size, int(system.plant.first[-1])
        ybus, sites, islands = (
            plant.ybus._replace(value=plant.ybus.value.copy()),
            len(plant.site_node),
            len(plant.slack),
        )
        equations = System(ybus, plant.demand.copy(), np.ones(nodes), np.ones((nodes, 2)), plant.dependent.copy())
        self.own = Own(
            equations,
            plant.two_ports._replace(y=plant.two_ports.y.copy()),
            demand=plant.demand.copy(),
            live=np.ones(nodes, bool),
            units=np.zeros(len(plant.units), tables.UNIT_STATE),
            sites=np.zeros(sites, tables.SITE_STATE),
            islands=np.zeros(islands, tables.ISLAND_STATE),
            move=np.zeros(moves),
            susceptance=np.zeros(len(plant.shunts)),
            v=np.zeros(nodes, np.complex128),
            current=np.zeros(nodes, np.complex128),
            step=np.zeros((nodes, 2)),
            blocks=aligned((slot_count(plant.pattern), 4)),
            losses=np.zeros((nodes, 2)),
            adjoint=np.zeros((nodes, 2)),
            counts=np.zeros(3, np.int64),
        )
        columns, segments = moves + MOST_ROWS, 2 * plant.price.shape[1] + 1

        def whole(size: int) -> Ints:
            return np.zeros(size, np.int64)

        def saved() -> Saved:
            return Saved(np.zeros(nodes, np.complex128), np.zeros(moves), whole(sites), np.zeros(islands))

        program = Program(
            a=np.zeros((MOST_ROWS, columns)),
            h=np.zeros(MOST_ROWS),
            edge=np.zeros((columns, segments + 1)),
            slope=np.zeros((columns, segments)),
            segments=whole(columns),
            x=np.zeros(columns),
            multiplier=np.zeros(MOST_ROWS),
            at=whole(columns),
            is_basic=np.zeros(columns, bool),
            basis=whole(MOST_ROWS),
            inverse=np.zeros((MOST_ROWS, MOST_ROWS)),
            entering=np.zeros(MOST_ROWS),
            z=np.zeros(columns),
            alpha=np.zeros(columns),
            heap=whole(columns),
            key=np.zeros(columns),
        )
        radius, last_step, effect, slopes, pressure = np.zeros((5, moves))
        listed, one, features = np.zeros(limits, bool), np.ones(1), int(feature_starts(system)[-1])
        self.scratch = Scratch(program, whole(columns), radius, last_step, effect, listed, one, saved(), saved())
        self.tangents = cut_tables.Tangents(
            np.zeros((len(plant.rating) + nodes, 3, 4)),
            np.zeros(features),
            slopes,
            pressure,
            whole(features),
            np.zeros(limits),
            np.zeros((cut_tables.BINS, 2)),
            one,
        )
