"""Scenarios that share their controls, as one problem for the interior-point solver.

Each scenario is a copy of the optimal power flow's balances, with two unknowns a bus: (θ, V) at a load bus, (θ, Q) at
a generator bus and (P, Q) at a reference. With its two balances a bus is then one regular pivot block. The controls
follow, four to a block, and then one *extra* unknown for the goal to optimise. Scenarios meet only there, so the
factorisation forms the Schur complement on the controls, and its work is linear in the number of scenarios.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...interior_point.problem import Structure, Values
from ...kernels import opf
from ...kernels.jit import INDEX
from ...table import Complexes, Floats, Ints
from .day import BETWEEN, Day, Level
from .system import INTACT, Box, PlanSystem

LOSSES = "losses"  # of the first scenario
VOLTAGE = "voltage"  # the least widening of the voltage limits, with no reactive limits
REACTIVE = "reactive"  # the least widening of the reactive limits
LOAD = "load"  # the largest multiple of every level
REACH = "reach"  # likewise, with no limits but the controls', and no further than just past 1

_GUARD = 0.5, 1.5  # for a voltage that has no limits, pu
_BACK_OFF = 1e-4  # pu inside the reactive limits between two levels, so that the loads nearby hold them too
_LARGEST_REACH = 1.01


class PlanGoal(NamedTuple):
    kind: str
    box: Box
    vm_room: float = 0.0  # by which the voltage limits are wider than given

    @property
    def scales(self) -> bool:
        return self.kind in (LOAD, REACH)

    def limits(self, system: PlanSystem, level: Level, extra: float) -> tuple[Floats, Floats]:
        """Each bus's limits at a level, with the extra unknown at that value."""
        q_room = {VOLTAGE: np.inf, REACH: np.inf, REACTIVE: extra}.get(self.kind, 0.0)
        q_room -= _BACK_OFF * (level.name == BETWEEN)
        vm_room = {VOLTAGE: extra, REACH: np.inf}.get(self.kind, self.vm_room) if level.banded else np.inf
        room = np.where(system.holds, q_room, vm_room)
        return system.lower - room, system.upper + room


class ProximalTerm(NamedTuple):
    """Adds stiffness/2·|controls - anchor|² to any goal but the losses. Controls with a wide range count less."""

    anchor: Floats
    stiffness: float


class Stack:
    """Implements `interior_point.problem.Problem`, for scenarios given as (branch row or INTACT, level)."""

    def __init__(
        self,
        system: PlanSystem,
        day: Day,
        goal: PlanGoal,
        scenarios: Sequence[tuple[int, Level]],
        proximal: ProximalTerm,
    ) -> None:
        self.system, self.goal, grid, one = system, goal, system.grid, system.model.branches
        self.anchor, self.stiffness = (
            proximal.anchor,
            proximal.stiffness / np.clip(5 * (system.box.upper - system.box.lower), 1, 10) ** 2,
        )
        self.stiffness *= goal.kind != LOSSES
        self.count = count = len(scenarios)
        self.size = size = 2 * grid.size * count
        self.first = 2 * grid.size * np.arange(count)[:, None]
        self.controls = size + np.arange(len(self.anchor))
        self.extra = size + len(self.anchor)  # and after it a fixed unknown, which stands for the given angles
        self.p, self.q = self.first + 2 * system.reference, self.first + 2 * system.holding + 1

        # The stack's unknown for each of the layout's, in every scenario.
        self.column = np.zeros((count, len(system.layout.lower)), np.int64)
        self.column[:, : 2 * grid.size] = self.first + np.arange(2 * grid.size)
        self.column[:, system.unknown] = self.controls[system.control]
        self.column[:, 2 * system.reference] = self.extra + 1
        self.held = self.controls[system.control[: len(system.holding)]]

        terms, outage = np.tile(system.terms, (count, 1, 1, 1)), np.array([row for row, _ in scenarios])
        terms[outage != INTACT, grid.branch_index[outage[outage != INTACT]]] = 0.0
        ends = (one.ends + self.first[:, :, None] // 2).astype(INDEX).reshape(-1, 2)
        tap = np.where(one.tap >= 0, self.column[:, one.tap], -1).ravel()
        self.branches = opf.Branches(ends, terms.reshape(-1, 4, 4), tap, np.zeros(len(tap)))
        self.turn, self.polar = np.empty((size // 2, 2)), np.empty(self.extra + 2)
        self.angle = np.deg2rad(grid.net.bus.va_deg[grid.bus_row[system.reference]])

        levels = list({id(level): level for _, level in scenarios}.values())
        which = [[id(level) for level in levels].index(id(own)) for _, own in scenarios]
        self._take_demand(day, levels, which, outage)
        lower, upper = np.array([goal.limits(system, level, 0.0) for level in levels])[which].transpose(1, 0, 2)
        self.limit = np.stack([lower, upper], axis=2)
        self.structure = self._structure()

    def _take_demand(self, day: Day, levels: list[Level], which: list[int], outage: Ints) -> None:
        """Demand is fixed + extra·growing, each a polynomial in V. Few buses have terms in V: the `varying` ones."""
        system, grid, layout = self.system, self.system.grid, self.system.layout
        whole = np.array([day.demand(level) for level in levels])
        fixed = np.array([day.demand(level.scaled(0.0)) for level in levels]) if self.goal.scales else whole
        growing = whole - fixed
        fixed[:, 2, layout.shunt_bus] += 1j * grid.shunt.imag[layout.shunt_bus]
        outer = np.flatnonzero(system.outer_shunt)
        outer_branch = layout.tap_branch[outer]
        outer_bus = grid.two_ports.ends[outer_branch, 0].astype(np.int64)
        by_vm = np.flatnonzero(fixed[:, 1:].any(axis=(0, 1)) | growing[:, 1:].any(axis=(0, 1)))
        self.varying = np.unique(np.concatenate([by_vm, layout.shunt_bus, outer_bus]))
        self.moving, self.vm = np.searchsorted(self.varying, layout.shunt_bus), self.column[:, 2 * self.varying + 1]
        self.fixed, self.growing = fixed[which, 0], growing[which, 0]
        self.fixed_by_vm, self.growing_by_vm = (
            part[:, 1:, self.varying][which].transpose(1, 0, 2) for part in (fixed, growing)
        )
        # What the outer shunts take leaves with their branch, and counts as its loss.
        taken = np.zeros(self.vm.shape, np.complex128)
        present = system.outer_shunt[outer].conj() * (grid.branch_row[outer_branch] != outage[:, None])
        np.add.at(taken.T, np.searchsorted(self.varying, outer_bus), present.T)
        self.fixed_by_vm[1] += taken
        self.lossy = taken[0].real

    def _structure(self) -> Structure:
        system, goal, one, column, extra = self.system, self.goal, self.system.model, self.column, self.extra
        lower, upper = np.full(extra + 2, -np.inf), np.full(extra + 2, np.inf)
        own = np.arange(1, self.size, 2).reshape(self.count, -1)

        # A limit that the extra unknown widens is a row, own ± extra. Any other is a bound.
        widened = {VOLTAGE: ~system.holds, REACTIVE: system.holds}.get(goal.kind, np.zeros_like(system.holds))
        is_row = np.isfinite(self.limit) & widened[:, None]
        bounds = np.where(is_row, [-np.inf, np.inf], self.limit)
        bounds = np.where(np.isinf(bounds) & ~system.holds[:, None], _GUARD, bounds)
        lower[own], upper[own] = bounds[..., 0], bounds[..., 1]
        self.row_unknown, is_upper = np.repeat(own, 2)[is_row.ravel()], np.nonzero(is_row)[2] == 1
        self.row_sign, self.row_limit = np.where(is_upper, -1.0, 1.0), self.limit[is_row]
        lower[self.controls], upper[self.controls] = goal.box
        lower[extra:], upper[extra:] = 0.0, ({LOSSES: 0.0, REACH: _LARGEST_REACH}.get(goal.kind, np.inf), 0.0)

        # Neighbouring controls share a block, so that few blocks couple to any part of a scenario.
        order, buses = system.by_place, np.arange(self.size) // 2
        block = np.empty(len(order), np.int64)
        block[order] = np.cumsum((goal.box.lower < goal.box.upper)[order]) // 4
        group = np.concatenate([buses, self.size + block, [self.size + len(order) + 1] * 2, buses])

        self.flow_entries = self.count * one.flow_entries
        pairs = 10 * len(one.branches.tap) + 5 * len(system.layout.tap)
        first, second = one.structure.hessian_row[:pairs], one.structure.hessian_column[:pairs]
        # Across a tie between generator buses, a mixed derivative and its mirror image both fall on the diagonal.
        self.doubled = np.flatnonzero((column[:, first] == column[:, second]) & (first != second))
        balances = (self.first + 2 * self.varying)[:, :, None] + [0, 1]
        shunts = np.broadcast_to(self.controls[system.shunts], (self.count, len(self.moving)))
        scaled = np.arange(self.size if goal.scales else 0)
        crossed = self.vm[: self.count if goal.scales else 0]
        return Structure(
            unknowns=extra + 2,
            lower=np.append(lower, np.where(is_upper, -np.inf, self.row_limit)),
            upper=np.append(upper, np.where(is_upper, self.row_limit, np.inf)),
            group=group,
            equality_row=_joined(
                self.first + one.structure.equality_row[: one.flow_entries],
                *(balances, balances[:, self.moving, 1], self.p, self.q, scaled),
            ),
            equality_column=_joined(
                column[:, one.structure.equality_column[: one.flow_entries]],
                *(self.vm.repeat(2), shunts, self.p, self.q, np.full(len(scaled), extra)),
            ),
            row_start=2 * np.arange(len(self.row_limit) + 1),
            row_column=np.column_stack([self.row_unknown, np.full(len(self.row_limit), extra)]).ravel(),
            hessian_row=_joined(column[:, first], self.vm, self.vm[:, self.moving], crossed, self.controls),
            hessian_column=_joined(column[:, second], self.vm, shunts, np.full(crossed.size, extra), self.controls),
        )

    def point(self, states: list[Floats], setting: Floats, scale: float) -> Floats:
        """A start from each scenario's state, with the limits widened to hold it."""
        x = np.concatenate([*states, setting, [scale * self.goal.scales, 0.0]], axis=None)
        x[self.extra] += (self.row_sign * (self.row_limit - x[self.row_unknown])).max(initial=0.0)
        return x

    def _by_vm(self, x: Floats) -> tuple[Floats, Complexes, Complexes]:
        """V at the varying buses, and the coefficients of V and V² in their demand."""
        linear, square = self.fixed_by_vm + x[self.extra] * self.growing_by_vm
        square[:, self.moving] -= 1j * x[self.controls[self.system.shunts]]
        return x[self.vm], linear, square

    def evaluate(self, x: Floats, out: Values) -> float:
        polar, scales, extra = self.polar, self.goal.scales, x[self.extra]
        polar[:] = x
        polar[self.p], polar[self.q] = self.angle, x[self.held]
        vm, linear, square = self._by_vm(x)
        demand = out.equalities.view(np.complex128).reshape(self.count, -1)
        demand[:] = self.fixed + extra * self.growing if scales else self.fixed
        demand[:, self.varying] += (linear + square * vm) * vm
        loss, slope = x[self.p[0]].sum() - demand[0].real.sum(), linear + 2 * square * vm
        out.equalities[self.p] -= x[self.p]
        out.equalities[self.q] -= x[self.q]
        opf.evaluate(self.branches, polar, self.turn, out.equalities, out.equality_jacobian, out.rows, out.row_jacobian)

        growth = self.growing[: self.count if scales else 0].copy()
        if scales:
            growth[:, self.varying] += (self.growing_by_vm[0] + self.growing_by_vm[1] * vm) * vm
        outputs = np.full(self.p.size + self.q.size, -1.0)
        rest = _parts(slope), -(vm[:, self.moving] ** 2).ravel(), outputs, _parts(growth)
        np.concatenate(rest, out=out.equality_jacobian[self.flow_entries :])
        out.rows[:] = x[self.row_unknown] + self.row_sign * extra
        out.row_jacobian[::2], out.row_jacobian[1::2] = 1.0, self.row_sign

        out.gradient[:] = 0.0
        if self.goal.kind == LOSSES:
            out.gradient[self.p[0]] = 1.0
            np.add.at(out.gradient, self.vm[0], 2 * self.lossy * vm[0] - slope[0].real)
            return float(loss + self.lossy @ vm[0] ** 2)
        out.gradient[self.extra] = -1.0 if scales else 1.0
        moved = x[self.controls] - self.anchor
        out.gradient[self.controls] = self.stiffness * moved
        return float(out.gradient[self.extra] * extra + self.stiffness @ moved**2 / 2)

    def hessian(self, x: Floats, by_objective: float, by_equality: Floats, by_row: Floats, out: Floats) -> None:
        opf.hessian(self.branches, self.polar, self.turn, by_equality, by_row, out)
        out[self.doubled] *= 2
        vm, _, square = self._by_vm(x)
        weight = by_equality.view(np.complex128).reshape(self.count, -1)[:, self.varying].conj()
        parts = [2 * (weight * square).real, 2 * (weight.imag * vm)[:, self.moving]]
        if self.goal.kind == LOSSES:
            parts[0][0] += 2 * by_objective * (self.lossy - square[0].real)
        if self.goal.scales:
            parts.append((weight * (self.growing_by_vm[0] + 2 * self.growing_by_vm[1] * vm)).real)
        rest = _joined(*parts, by_objective * self.stiffness)
        out[len(out) - len(rest) :] = rest


def _parts(values: Complexes) -> Floats:
    return np.ascontiguousarray(values).ravel().view(np.float64)


def _joined(*parts: np.ndarray) -> Ints:
    return np.concatenate([np.ravel(part) for part in parts])
