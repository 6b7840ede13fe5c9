"""The diagrams of a screen's worst outages and elements.

A screen keeps no voltages, so these outages are solved again. A result from a folder cannot do that, and its diagrams
show what it lists.
"""

from collections.abc import Callable, Container
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...model.items import Items
from ...network.equipment import star_points
from ...powerflow.status import SUSPECT_ROOT
from ...screening.result import replay_of
from ...table import Bools, Ints, Texts, positions
from ...violations import VIOLATION_KINDS
from .. import wording
from ..names import element_key
from ..options import given_options
from ..screen_tables import ScreenTables
from .drawing import figure
from .scene import NEW, OLD, BranchScene, BusScene, Scene

if TYPE_CHECKING:
    from ...powerflow.result import PowerFlowResult

MOST_DIAGRAMS = 10  # of unsolved outages, and of each table of elements; solved outages get twice as many
_MOST_HARMED = 4  # violations that a diagram reaches out to
_SAME_PU = 2e-3  # two solutions of one outage agree so closely, unless it has more than one
_NO_BUSES = np.empty(0, np.int64)


def diagrams(tables: ScreenTables) -> dict[str, str]:
    """By the key of their card."""
    harm, violation, scenes = tables.harm, tables.result.violation, _Scenes(tables)
    listed = np.concatenate([harm.at_risk.row, harm.old.row])
    cards: Container[str] = set(map(element_key, violation.kind[listed], violation.element[listed]))
    found = {}
    for row in [*tables.unsolved[:MOST_DIAGRAMS], *tables.solved[: 2 * MOST_DIAGRAMS]]:
        found[f"outage-{row + 1}"] = figure(scenes.of(row), _NO_BUSES, cards)
    for row in np.concatenate([worst.row[:MOST_DIAGRAMS] for worst in tables.at_risk.values()]):
        if (key := element_key(violation.kind[row], violation.element[row])) not in found:
            found[key] = figure(scenes.of(violation.outage[row] - 1), scenes.buses_of(row), cards)
            found.setdefault(f"outage-{violation.outage[row]}", found[key])
    return {key: html for key, html in found.items() if html}


class _Scenes:
    """What the outages of one screen do to its grid."""

    def __init__(self, tables: ScreenTables) -> None:
        self._tables, self._result, self._base = tables, tables.result, tables.result.base
        branch, net = self._base.branch, tables.net
        self._ends = np.column_stack([positions(self._base.bus.id, end) for end in (branch.from_bus, branch.to_bus)])
        self._gen_bus = positions(self._base.bus.id, self._base.gen.bus)
        self._is_live = self._base.bus.state != "dead"
        self._is_closed = (net.branch.in_service if net else branch.flow_mva != 0) & self._is_live[self._ends].all(
            axis=1
        )
        self._is_star = star_points(net) if net else np.zeros(len(self._is_live), bool)
        element, self._before_pct = self._result.element, branch.loading_pct.copy()
        if given_options(self._result).keys() & {"outage_rating", "outage_duration_s"}:
            self._before_pct[:] = np.nan  # a loading on the normal rating would pass for a change
        is_branch = element.kind == "overload"  # whose base value is on the rating that holds after an outage
        self._before_pct[element.element[is_branch] - 1] = element.base_value[is_branch]
        self._replay = replay_of(self._result)
        self._listed = self._replay and self._replay.listed()
        self._made: dict[int, Scene] = {}

    def of(self, row: int) -> Scene:
        """That of one outage, by its row from 0."""
        if row not in self._made:
            self._made[row] = self._scene(int(row))
        return self._made[row]

    def buses_of(self, row: int) -> Ints:
        """The bus rows of a violation's element."""
        violation = self._result.violation
        table, element = VIOLATION_KINDS[violation.kind[row]].table, violation.element[row]
        if table == "bus":
            return np.flatnonzero(self._base.bus.id == element)
        return (
            self._ends[element - 1]
            if table == "branch"
            else self._gen_bus[element - 1 : element]
            if table == "gen"
            else _NO_BUSES
        )

    @cached_property
    def _solve(self) -> Callable[..., "PowerFlowResult"]:
        return self._replay.solver()

    def _flow(self, row: int) -> "PowerFlowResult | None":
        """The outage's whole power flow, if one is at hand that agrees with the screen's own solution."""
        outage, details = self._result.outage, self._result.details
        if not outage.converged[row]:
            return None
        flow = details.get(outage.name[row]) or details.get(outage.branch[row])
        if flow is None and self._replay:
            flow = self._solve(
                row, outage.method[row] if outage.status[row] == SUSPECT_ROOT else "auto", self._result.action
            )
        if flow is None or not flow.converged:
            return None
        vm = flow.bus.vm_pu[positions(flow.bus.id, np.array([outage.vm_min_bus[row], outage.vm_max_bus[row]]))]
        return flow if np.allclose(vm, [outage.vm_min_pu[row], outage.vm_max_pu[row]], 0, _SAME_PU) else None

    def _scene(self, row: int) -> Scene:
        base, outage, flow = self._base, self._result.outage, self._flow(row)
        is_solved, name = outage.converged[row], self._tables.names.outage(row + 1)
        shown = flow or base
        unknown = np.nan if is_solved and not flow else 0.0
        vm_pu, loading = shown.bus.vm_pu + unknown, shown.branch.loading_pct + unknown
        is_opened, remark = self._taken_out(row)
        struck = np.flatnonzero(remark != "")
        is_cut_off, is_there = self._is_live & (shown.bus.state == "dead"), self._is_closed | is_opened
        is_added = (shown.branch.flow_mva > 0) & ~is_there  # by an action
        bus_breach, branch_breach = np.zeros(len(vm_pu), np.int64), np.zeros(len(loading), np.int64)
        violation, harm, before = self._result.violation, self._tables.harm, self._before_pct.copy()
        own = np.arange(*np.searchsorted(violation.outage, [row + 1, row + 2]))
        own = own[np.lexsort((-harm.gravity[own], ~violation.new[own]))]
        for k in [*np.flatnonzero(harm.is_old), *own[::-1]]:
            kind, level = VIOLATION_KINDS[violation.kind[k]], NEW if harm.is_new[k] else OLD
            is_listed = violation.outage[k] > 0
            if kind.table == "branch":
                at = violation.element[k] - 1
                if is_listed:
                    loading[at], before[at] = violation.value[k], violation.base_value[k]
                branch_breach[at] = level * (not loading[at] <= violation.limit[k] and not is_opened[at])
            elif kind.quantity == "voltage":
                at = self.buses_of(k)[0]
                vm_pu[at] = violation.value[k] if is_listed else vm_pu[at]
                bus_breach[at] = level * (not kind.sign * (vm_pu[at] - violation.limit[k]) <= 0 and not is_cut_off[at])
            elif harm.is_new[k]:
                at = self.buses_of(k)
                bus_breach[at], remark[at] = NEW, f"{kind.quantity} {wording.amount(kind.name, violation.value[k])}"
        weak = self._result.weak_bus
        giving_way = positions(base.bus.id, weak.bus[weak.outage == row + 1])
        if not is_solved:
            bus_breach[giving_way], remark[giving_way] = NEW, "gives way"
            before = loading  # nothing has changed, though the rating after an outage may be another
        has_unit = np.isin(np.arange(len(vm_pu)), self._gen_bus[base.gen.running | shown.gen.running])
        caption = f"After the outage of {name}."
        if not is_solved:
            caption = f"The base case, before the outage of {name}, which has no solution."
        elif not flow:
            caption += " Only its listed violations are known here."
        return Scene(
            base=base,
            bus=BusScene(
                kv=self._tables.names.kv,
                is_star=self._is_star,
                vm_pu=vm_pu,
                breach=bus_breach,
                is_cut_off=is_cut_off,
                has_unit=has_unit,
                remark=remark,
            ),
            branch=BranchScene(
                ends=self._ends,
                is_there=is_there | is_added,
                is_opened=is_opened,
                before_pct=before,
                loading_pct=loading,
                p_from_mw=shown.branch.p_from_mw + unknown,
                flow_mva=shown.branch.flow_mva + unknown,
                breach=branch_breach,
            ),
            origin=np.array(list(dict.fromkeys([*self._ends[is_opened | is_added].ravel(), *struck])), np.int64),
            harmed=[self.buses_of(k) for k in own[:_MOST_HARMED]] + list(giving_way[:_MOST_HARMED, None]),
            caption=caption,
        )

    def _taken_out(self, row: int) -> tuple[Bools, Texts]:
        """The branches that an outage opens, and for each bus what else it loses there."""
        is_opened, remark = np.zeros(len(self._ends), bool), np.full(len(self._is_live), "", object)
        if self._replay is None:
            branch = self._result.outage.branch[row]
            is_opened[:] = np.arange(1, len(is_opened) + 1) == branch
            return is_opened, remark
        listed = self._listed
        is_opened[listed.branches.at(row)] = True
        for word, buses in (
            (
                "equipment",
                Items(self._replay.conditions.net).bus[items] if len(items := listed.items.at(row)) else items,
            ),
            ("shunt", listed.shunts.at(row)),
            ("load", listed.loads.at(row)),
            ("unit", self._gen_bus[listed.gens.at(row)]),
            ("bus", listed.buses.at(row)),
        ):
            remark[buses] = f"{word} out"
        return is_opened | np.isin(self._ends, listed.buses.at(row)).any(axis=1) & self._is_closed, remark
