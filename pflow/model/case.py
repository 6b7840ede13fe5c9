"""A power-flow problem (what is given) and a point (where an iteration stands)."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..kernels.admittance import TwoPorts, Ybus, assemble
from ..kernels.equations import CONSTANT_POWER
from ..kernels.graph import Forest, adjacency, search
from ..kernels.reactive import Limits
from ..network.tables import PQ, PV, REFERENCE
from ..network.zero_impedance import BusGroups
from ..table import Bools, Complexes, Floats, Ints
from .grid import Grid


@dataclass(frozen=True, eq=False)
class Case:
    """The equations on a grid, or on what an outage leaves of it. Buses that are not `live` keep their voltage."""

    grid: Grid
    two_ports: TwoPorts
    ybus: Ybus
    injection: Complexes
    bus_type: Ints
    angle: Floats  # read at the reference buses
    limits: Limits
    live: Bools
    closed: Bools  # branches that are in, and live
    dependent: Complexes  # as in `System`
    dependent_growth: Complexes  # what `loaded` adds to it for a change of 1; no rows for nothing
    cache: dict[str, Any] = field(default_factory=dict, init=False)  # what methods prepare for this problem

    @classmethod
    def of(cls, grid: Grid, q_limits: bool = False, limit_slack: bool = False) -> "Case":
        """The intact grid's problem."""
        gen = grid.net.gen
        buses, q_min, q_max = np.empty(0, np.int64), np.empty(0), np.empty(0)
        if q_limits:
            _refuse_reversed_limits(grid)
            buses = np.flatnonzero((grid.bus_type == PV) | (limit_slack & (grid.bus_type == REFERENCE)))
            q_min, q_max = ((grid.bus_total(q) - grid.demand.imag)[buses] for q in (gen.q_min_mvar, gen.q_max_mvar))
        return cls(
            grid=grid,
            two_ports=grid.two_ports,
            ybus=grid.ybus,
            injection=grid.bus_total(gen.p_mw) + 1j * grid.bus_total(scheduled_q(grid, q_limits)) - grid.demand,
            bus_type=grid.bus_type,
            angle=grid.net.bus.va_deg[grid.bus_row] * (np.pi / 180),
            limits=Limits(buses, q_min, q_max, buses, grid.vm_set[buses]),
            live=np.ones(grid.size, dtype=bool),
            closed=np.ones(len(grid.branch_row), dtype=bool),
            dependent=grid.dependent,
            dependent_growth=CONSTANT_POWER,
        )

    def without(self, branches: Ints, live: Bools) -> "Case":
        """The problem with some branches open, on the buses that stay live."""
        closed = self.closed & live[self.two_ports.ends[:, 0]]
        closed[branches] = False
        two_ports, ybus = self.matrices(self.two_ports.y * closed[:, None])
        limits = self.limits_at(live)
        return dataclasses.replace(self, two_ports=two_ports, ybus=ybus, limits=limits, live=live, closed=closed)

    def with_reference(self, bus: int, angle: float) -> "Case":
        """The problem with one more reference bus, which has no reactive limits."""
        bus_type, angles = self.bus_type.copy(), self.angle.copy()
        bus_type[bus], angles[bus] = REFERENCE, angle
        limits = self.limits_at(np.arange(self.grid.size) != bus)
        return dataclasses.replace(self, bus_type=bus_type, angle=angles, limits=limits)

    def growing(self, growth: Complexes) -> "Case":
        """The problem whose current and admittance loads grow like this, in `loaded` and on curves."""
        if not len(growth):
            return self
        dependent = self.dependent if len(self.dependent) else np.zeros_like(growth)
        return dataclasses.replace(self, dependent=dependent, dependent_growth=growth)

    def loaded(self, direction: Complexes, change: float) -> "Case":
        """The problem with change·direction added to its injections. It shares what has been prepared."""
        if not change:
            return self
        limits, dependent = self.limits_after(direction, change), self.dependent_after(change)
        injection = self.injection + change * direction
        case = dataclasses.replace(self, injection=injection, limits=limits, dependent=dependent)
        vars(case).update(cache=self.cache, free=self.free, references=self.references)
        return case

    def limits_after(self, direction: Complexes, change: float) -> Limits:
        """The limits on net injection move with the reactive load of their bus."""
        limits, moved = self.limits, change * direction.imag[self.limits.bus]
        return Limits(limits.bus, limits.q_min + moved, limits.q_max + moved, limits.watched, limits.vm_set)

    def dependent_after(self, change: float) -> Complexes:
        """The loads that depend on the voltage, after a change of the load factor."""
        return self.dependent + change * self.dependent_growth if len(self.dependent_growth) else self.dependent

    def limits_at(self, buses: Bools) -> Limits:
        """The reactive limits of some buses only."""
        kept = buses[self.limits.bus]
        return Limits(*(column[kept] for column in self.limits))

    def matrices(self, y: Complexes, shunt: Complexes | None = None) -> tuple[TwoPorts, Ybus]:
        """Branches and Ybus on the grid's pattern, with other admittances."""
        two_ports, ybus = self.two_ports._replace(y=y), self.ybus._replace(value=np.empty_like(self.ybus.value))
        assemble(ybus, two_ports, self.grid.shunt if shunt is None else shunt)
        return two_ports, ybus

    @cached_property
    def free(self) -> Floats:
        """The `System.free` of the buses' own types."""
        free = np.empty((len(self.live), 2))
        free[:, 0], free[:, 1] = self.live & (self.bus_type != REFERENCE), self.live & (self.bus_type == PQ)
        return free

    @cached_property
    def references(self) -> Ints:
        """The live reference buses."""
        return (self.live & (self.bus_type == REFERENCE)).nonzero()[0]

    @property
    def closed_zero_impedance(self) -> Ints:
        """The ties that are in."""
        return self.grid.zero_impedance[self.closed[self.grid.zero_impedance]]

    @property
    def group_leader(self) -> Ints:
        """For each bus, one bus of those that closed ties join it to; the same for them all."""
        if not len(self.grid.zero_impedance):
            return np.arange(self.grid.size)
        if "leader" not in self.cache:
            ends = self.two_ports.ends[self.closed_zero_impedance]
            self.cache["leader"] = BusGroups(ends, np.ones(len(ends), np.complex128), np.zeros(self.grid.size)).leader
        return self.cache["leader"]

    @cached_property
    def forest(self) -> Forest:
        """A spanning forest of the closed branches, rooted at references. `via` counts the grid's branches."""
        edges = np.flatnonzero(self.closed)
        forest = search(adjacency(self.grid.size, self.two_ports.ends[edges]), self.references)
        return forest._replace(via=np.append(edges, -1)[forest.via])


def scheduled_q(grid: Grid, q_limits: bool) -> Floats:
    """Every unit's given Mvar. It counts only on a PQ bus, where limits hold it inside its range."""
    gen = grid.net.gen
    return np.minimum(np.maximum(gen.q_mvar, gen.q_min_mvar), gen.q_max_mvar) if q_limits else gen.q_mvar


def _refuse_reversed_limits(grid: Grid) -> None:
    gen = grid.net.gen
    for row in grid.gen_row[(gen.q_min_mvar > gen.q_max_mvar)[grid.gen_row]]:
        raise InputError(
            f"{grid.net.name}: gen row {row + 1} at bus {gen.bus[row]} has q_min_mvar {gen.q_min_mvar[row]:g} "
            f"above q_max_mvar {gen.q_max_mvar[row]:g}, so reactive limits cannot be held"
        )
