"""Power flows of the intact network and of its outages at one load level, with the controls fixed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...kernels.simd import LANES
from ...kernels.tables import OVERLOAD, P_MIN, Q_MIN
from ...model.case import Case
from ...model.monitor import SIGN, Monitor, margins
from ...network.validation import find_buses
from ...opf.blocks import Bounds
from ...powerflow import status
from ...powerflow.attempts import Settings
from ...powerflow.base import BaseFlow, Solution
from ...runs.threads import in_threads
from ...screening import report
from ...screening.conditions import Conditions
from ...screening.contingencies import Contingencies, Rules, Screening
from ...table import Columns, Floats, Ints
from .outages import INTACT
from .system import PlanSystem, Room

PICKUPS = ("slack", "participation")

_CHUNK = 32 * LANES
_NORMAL = status.SOLVED, status.ROUND_OFF


class Breaches(NamedTuple):
    """Values beyond a limit, side by side: per unit at a node, and as a share of its rating on a branch."""

    outage: Ints
    kind: Ints  # of violation, as the kernels number them
    place: Ints  # a node, or a branch
    value: Floats
    excess: Floats

    def only(self, kept: np.ndarray) -> "Breaches":
        return Breaches(*(column[kept] for column in self))


class ScreeningPass(NamedTuple):
    """The networks without a normal solution, and the breaches of the others."""

    unsolved: Ints
    max_loading_pct: Floats  # of the intact network, and then of each outage
    breaches: Breaches


class PlanMonitor(Monitor):
    """Watches the voltages in a band by node, and the reactive outputs and the outages' flows with some room."""

    def __init__(self, system: PlanSystem, band: Bounds, room: Room) -> None:
        grid, holds, net = system.grid, system.holds, system.grid.net
        holds_flows = system.branch_limits and room.flow < np.inf
        watched = np.full(len(net.branch), holds_flows), np.ones(len(net.bus), bool)
        super().__init__(system.case, system.outage_rating, watched=watched)
        self.rating_mva = self.rating_mva * (1 + room.flow if holds_flows else 1.0)
        self._limits, reactive = np.full((4, len(net.bus)), np.nan), system.bus_limits(INTACT).widened(room)
        self._limits[:2, grid.bus_row[system.may_float]] = np.maximum(np.array(band)[:, system.may_float], 0.0)
        self._limits[2:, grid.bus_row[holds]] = np.array(reactive[1:])[:, holds] * net.base_mva

    def bus_limits(self, case: Case) -> Floats:
        return self._limits


class PlanScreen:
    """The system's outages, prepared once for every level and setting."""

    def __init__(self, system: PlanSystem, pickup: str) -> None:
        self._system, self._monitor, case = system, Monitor(system.case), system.case
        watched = self._monitor.watched_branches, self._monitor.watched_buses
        conditions = Conditions(case.grid.net, "case", Settings.tol, False, "A", None, None, watched)
        rules, flow = Rules(None, full_ladder=False, pickup=pickup), BaseFlow(case, self._monitor, "case", Settings())
        self._listed = Contingencies(conditions, system.outages.covered, rules, flow)
        splits = system.outages.splits
        self._shares = (np.diff(splits.units.start) + np.diff(splits.items.start) > 0) & (pickup != "slack")
        self._with_fewer_units = splits.units.owner * case.grid.size + case.gen_bus[splits.units.item]

    def power_flow(self, case: Case, monitor: Monitor | None = None) -> Solution:
        """The solution of one scenario."""
        return BaseFlow(case, monitor or self._monitor, "case", Settings()).solve()

    def shares(self, outage: int) -> bool:
        """Whether the units make up what an outage loses."""
        return outage != INTACT and bool(self._shares[outage])

    def pickups(self, case: Case, outages: Iterable[int]) -> dict[int, Floats]:
        """The MW that each generator row of an intact case adds, under those of some outages that it `shares`."""
        found = {outage: np.zeros(len(case.inputs.p_mw)) for outage in outages if self.shares(outage)}
        if found:
            effects = Screening(self._listed, self.power_flow(case)).effects
            for outage, added in found.items():
                added[case.gen_row] = effects.pickup_mw(outage)
        return found

    def screen(self, case: Case, room: Room, outages: Ints, threads: int, band: Bounds | None = None) -> ScreeningPass:
        """Screen an intact case and some outages. A narrower `band` also lists voltages that breach no limit."""
        system = self._system
        wide = Bounds(system.band.lower - room.vm, system.band.upper + room.vm)
        base = self.power_flow(case, PlanMonitor(system, band or wide, room))
        screening = Screening(self._listed, base)
        parts = np.array_split(outages, max(-(-len(outages) // _CHUNK), 1))
        chunks = list(in_threads(screening.do, parts, threads))
        statuses = np.concatenate([[base.result.status], *(chunk["row"]["status"] for chunk in chunks)])
        unsolved = np.append(INTACT, outages)[~np.isin(statuses, _NORMAL)]

        # The intact network has ratings of its own.
        loading = base.result.branch.flow_mva[system.grid.branch_row] / (
            system.rating(INTACT) * system.grid.net.base_mva
        )
        found = report.joined([screening.watchlist.in_base_case(), *(chunk["violation"] for chunk in chunks)])
        kept = (found["kind"] < P_MIN) & ((found["kind"] != OVERLOAD) | (found["item"] != INTACT))
        breaches = self._breaches({name: column[kept] for name, column in found.items()}, wide, room)
        if system.branch_limits and len(over := np.flatnonzero(loading > 1 + room.flow + margins(0.0)[OVERLOAD] / 100)):
            own = (
                np.full(len(over), INTACT),
                np.full(len(over), OVERLOAD),
                over,
                loading[over],
                loading[over] - 1 - room.flow,
            )
            breaches = Breaches._make(map(np.append, own, breaches))
        largest: list[Any] = [
            [100 * np.fmax.reduce(loading, initial=np.nan)],
            *(chunk["row"]["max_loading_pct"] for chunk in chunks),
        ]
        kept = ~np.isin(breaches.outage, unsolved) & ((breaches.excess > 0) | (band is not None))
        return ScreeningPass(unsolved, np.concatenate(largest), breaches.only(kept))

    def _breaches(self, found: Columns, band: Bounds, room: Room) -> Breaches:
        """From the screen's violations."""
        system, grid, outage, kind = self._system, self._system.grid, found["item"], found["kind"]
        is_flow, is_q, upper = kind == OVERLOAD, kind >= Q_MIN, SIGN[kind] > 0
        place, limit = np.empty(len(kind), np.int64), np.full(len(kind), 1 + room.flow)
        place[is_flow] = grid.branch_index[found["element"][is_flow] - 1]
        place[~is_flow] = bus = grid.bus_index[find_buses(grid.net.bus.id, found["element"][~is_flow])]
        value = found["value"] * np.where(is_flow, limit / 100, np.where(is_q, 1 / grid.net.base_mva, 1.0))
        ends = np.where(
            is_q[~is_flow], np.array(system.bus_limits(INTACT).widened(room)[1:])[:, bus], np.array(band)[:, bus]
        )
        limit[~is_flow] = np.where(upper[~is_flow], ends[1], ends[0])
        # The screen holds the units that an outage leaves on a bus to their own range, without any room.
        for k in np.flatnonzero(is_q & np.isin(outage * grid.size + place, self._with_fewer_units)).tolist():
            limit[k] = system.bus_limits(outage[k]).widened(room)[1 + upper[k]][place[k]]
        return Breaches(outage, kind, place, value, SIGN[kind] * (value - limit))
