"""Answers by element: each watched element's worst value over all outages, its cause, and how often it is listed."""

import numpy as np

from ..kernels import element_rows
from ..kernels.element_rows import UNMOVED_FLOW
from ..kernels.lanes.extremes import Extremes, new_extremes
from ..kernels.tables import UNDERVOLTAGE
from ..kernels.watching import start_extremes
from ..model.monitor import KINDS, SIGN
from ..model.workspace import PerThread
from ..table import Bools, Columns, Floats, Ints, texts
from .engine import ScreenBuffers
from .naming import Elements
from .twins import Twins
from .watch import Watchlist, scores

_UNMOVED_VM = 1e-7  # per unit: a voltage that stays so near its base value has no outage as its cause
# The rows of the kernel's three arrays.
_LABELS = ("kind", "element", "place", "item", "violations")
_VALUES, _FLAGS = ("value", "limit", "base_value", "flow_mva"), ("new", "in_base_case")


class WorstCases:
    """Each thread keeps the extremes of all that it has solved, and a chunk holds those that its own outages moved.

    Whatever else a thread has seen, the worst case of all is in the chunk of its outage. So chunks may be solved in any
    order, on any workers and in several runs. `kernels.element_rows` says what their `entry` and `value` are.
    """

    def __init__(self, watchlist: Watchlist) -> None:
        self._watchlist, grid = watchlist, watchlist.grid
        net, size = grid.net, grid.size
        self._start, flow = np.empty((size + len(grid.branch_row), 2)), watchlist.base_flow_mva / net.base_mva
        start_extremes(watchlist.base_value[UNDERVOLTAGE], flow, _UNMOVED_VM, UNMOVED_FLOW, self._start)
        self._place = np.concatenate([grid.bus_row, len(net.bus) + grid.branch_row])
        self._interfaces_from = len(net.bus) + len(net.branch)
        self._kept = PerThread[Extremes]()

    def extremes(self) -> Extremes:
        """Those of the calling thread."""
        return self._kept.get(lambda: new_extremes(self._start))

    def moved(self, outages: Ints, found: ScreenBuffers, twins: Twins | None) -> Columns:
        """A chunk's table, once its outages are solved."""
        kept = found.extremes
        fresh = kept.is_fresh.ravel().nonzero()[0]
        kept.is_fresh.ravel()[fresh] = False
        cause = twins.causes(outages, kept.cause.ravel()[fresh]) if twins else kept.cause.ravel()[fresh]
        parts = [(2 * self._place[fresh >> 1] + (fresh & 1), kept.value.ravel()[fresh], cause)]
        if twins:
            outage, branch, square = twins.flows_left(outages, found)
            row = self._watchlist.grid.size + branch
            more = square > self._start[row, 1]
            parts.append((2 * self._place[row[more]] + 1, square[more], outage[more]))
        if meters := self._watchlist.meters:
            place, interface, mw = meters.flows_mw(found.summary, outages, np.flatnonzero(found.solved))
            entry = 2 * (self._interfaces_from + interface)
            extreme, first = self._worst([(entry, mw, outages[place]), (entry + 1, mw, outages[place])])
            entry = np.flatnonzero(first >= 0)
            parts.append((entry, extreme[entry], first[entry]))
        columns = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return dict(zip(("entry", "value", "item"), columns, strict=True))

    def table(self, moved: list[Columns], violations: Columns, elements: Elements) -> Columns:
        """A row for each kind and element, from all chunks. `item` is the cause, and -1 the base case."""
        extremes = self._worst([(part["entry"], part["value"], part["item"]) for part in moved])
        watchlist, grid, count = self._watchlist, self._watchlist.grid, len(violations["item"])
        interfaces = watchlist.monitor.criteria.interfaces
        index = np.concatenate(
            [grid.bus_index, grid.branch_index, np.full(len(grid.net.gen), -1), np.arange(len(interfaces.name) + 1)]
        )
        index[grid.bus_row[grid.is_star]] = -1
        watched = element_rows.Watched(
            *(SIGN, elements.span, index, watchlist.limit, watchlist.base_value, watchlist.element),
            *(watchlist.rating_mva, watchlist.base_flow_mva, interfaces.is_flowgate, grid.net.base_mva),
        )
        labels = np.array([violations["kind"], violations["element"], elements.places(violations), violations["item"]])
        listed = labels, np.array([violations[name] for name in _VALUES[:3]]), violations["new"]
        sizes = elements.span[:, 1] - elements.span[:, 0]
        chains = np.zeros((len(sizes), sizes.max()), np.int32), np.empty(count, np.int32)
        room = np.count_nonzero(watchlist.limit == watchlist.limit) + 2 * len(interfaces.name) + min(count, sizes.sum())
        out = np.empty((5, room), np.int64), np.empty((4, room)), np.empty((2, room), bool)
        rows = element_rows.answers(watched, *extremes, listed, *chains, out)
        return {
            name: column
            for names, table in zip((_LABELS, _VALUES, _FLAGS), out, strict=True)
            for name, column in zip(names, table[:, :rows], strict=True)
        }

    def _worst(self, parts: list[tuple[Ints, Floats, Ints]]) -> tuple[Floats, Ints]:
        """The worst value of every entry and its cause, from entries, values and causes."""
        size = 2 * (self._interfaces_from + len(self._watchlist.monitor.criteria.interfaces.name))
        extreme, cause = np.full(size, np.nan), np.full(size, -1)
        for part in parts:
            element_rows.keep_worst(*part, extreme, cause)
        return extreme, cause


def worst_new(violations: Columns, solved: Bools, elements: Elements) -> Columns:
    """For each outage: how many of its violations are new, and the one of those that adds most to its severity."""
    new = np.flatnonzero(violations["new"] & (violations["item"] >= 0))
    item, kind, value, limit = (violations[name][new] for name in ("item", "kind", "value", "limit"))
    worst = np.full(2 * len(solved), -1)
    element_rows.keep_worst(2 * item + 1, scores(kind, np.abs(value - limit)), new, np.full(len(worst), np.nan), worst)
    outages = np.flatnonzero(worst[1::2] >= 0)
    own = {name: column[worst[1::2][outages]] for name, column in violations.items()}
    words, numbers = texts("").repeat(2 * len(solved)).reshape(2, -1), np.full((4, len(solved)), np.nan)
    words[:, outages] = KINDS[own["kind"]], elements.identifiers(elements.places(own))
    numbers[:, outages] = own["element"], own["value"], own["limit"], own["base_value"]
    names = "kind", "element_id", "element", "value", "limit", "base_value"
    columns = {f"worst_{name}": column for name, column in zip(names, [*words, *numbers], strict=True)}
    return columns | {"new_violations": np.where(solved, np.bincount(item, minlength=len(solved)), np.nan)}
