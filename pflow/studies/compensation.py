"""Optimal reactive compensation (Bedriñana Aronés, UNICAMP, 2009, section 4.3.2).

With a free shunt at every PQ bus the Q balances have zero multipliers, and the load factor is bounded by the P balances
alone. Newton's method solves those optimality conditions, and the interior-point loop takes over if it fails.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import options
from ..continuation.direction import Direction
from ..continuation.result import ContinuationResult
from ..continuation.setup import Continuation
from ..continuation.tracer import Steps
from ..errors import InputError
from ..interior_point import solver as interior
from ..interior_point import starts as interior_starts
from ..interior_point.iterate import Iterate
from ..interior_point.settings import SolverSettings
from ..kernels.barrier import largest
from ..model.case import Case
from ..model.grid import Grid, topology_of
from ..model.merging import merge_all, merge_unused
from ..model.monitor import Monitor
from ..model.units import HoldingUnits
from ..network.model import Network, bus_rows
from ..network.tables import PQ, PV, Costs
from ..notes import Note
from ..opf import report, starts
from ..opf.assembler import Assembler
from ..opf.blocks import NO_INDICES, Quantities
from ..opf.devices import MovingDevices
from ..opf.limits import OperatingLimits
from ..opf.objectives import max_loading
from ..opf.units import voltage_holders
from ..powerflow.base import BaseFlow
from ..table import Floats, Ints, Result, ResultTable, some

_LARGEST_STEP, _MOST_ITERATIONS, _TOL = 0.3, 40, 1e-8
_LEAST_VM = 1e-6  # pu: the equations also hold where a part of the grid has no voltage and the load factor is 0


class CompensatedBuses(ResultTable):
    """A row for each bus. The added shunt is in Mvar at 1 pu, positive if capacitive, on top of the network's own."""

    id: Ints
    vm_pu: Floats
    va_deg: Floats
    added_b_mvar: Floats


class CompensatedUnits(ResultTable):
    """A row for each generator. `excess_mvar` is its output beyond its limits: the support that it would need."""

    bus: Ints
    q_mvar: Floats
    excess_mvar: Floats


@dataclass(frozen=True, eq=False, repr=False)
class CompensationResult(Result):
    """The result of `ReactiveCompensation.solve`: a bound on what shunts can do, and no design."""

    converged: bool
    status: str
    diagnosis: str
    method: str
    iterations: int
    max_load_factor: float
    base_load_factor: float
    base_load_factor_with_limits: float
    gain: float
    bus: CompensatedBuses
    gen: CompensatedUnits
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return (
            f"CompensationResult({self.status}: load factor {self.base_load_factor:.7g} to {self.max_load_factor:.7g})"
        )


class ReactiveCompensation:
    """The shunts, one at every PQ bus, that make the largest load factor largest. Units have no reactive limits.

    Args:
        least_resistance_pu: Given to branches with r = 0, without which the load factor or a voltage is unbounded.
        pinned_vm_pu: PQ buses, by number, whose voltage is held: the other cure for r = 0.
    """

    def __init__(
        self, net: Network, *, least_resistance_pu: float = 0.001, pinned_vm_pu: Mapping[int, float] | None = None
    ) -> None:
        resistance = options.positive("least_resistance_pu", least_resistance_pu, or_zero=True)
        self._given, topology = net, topology_of(net)
        lossless = (net.branch.r_pu == 0) & (net.branch.x_pu != 0)
        net = net.replace(branch=net.branch.replace(r_pu=np.where(lossless, resistance, net.branch.r_pu)))
        # Shunts with no impedance between them could trade reactive power without end, so their buses are merged.
        self._case = case = Case(Grid(net, merge_all))
        self._notes, grid = case.notes, case.grid
        if topology.groups:
            text = "buses with no impedance between them have one shunt, at the first of them"
            self._notes.append(Note("merged_shunts", text))
        if resistance and lossless.any():
            text = f"{lossless.sum()} branch(es) with r = 0 are given r = {resistance:g} pu"
            self._notes.append(Note("resistance_added", text))
        rows = np.sort(grid.bus_row[(case.bus_type == PQ) & ~grid.is_star])
        if not len(rows):
            raise InputError(f"{net.name} has no PQ bus to compensate")
        no_taps = Quantities.free("tap", NO_INDICES)
        shunts = MovingDevices(
            no_taps, NO_INDICES, Quantities.free("shunt", net.bus.id[rows]), grid.bus_index[rows], rows, ()
        )

        # Unlimited units on one bus could trade reactive power without end too, so the first gives it all.
        limits, assembler = OperatingLimits.of(case, Monitor(case)), Assembler()
        limits = limits._replace(q=limits.q.fixed(slice(None), 0.0).freed(voltage_holders(case)))
        objective = max_loading(assembler, case, limits, shunts)
        for bus, vm in dict(pinned_vm_pu or {}).items():
            row, vm = bus_rows(net, bus)[0], options.positive("pinned_vm_pu", vm)
            if grid.bus_index[row] not in shunts.shunt_bus:
                raise InputError(f"pinned_vm_pu: bus {bus} is no energised PQ bus")
            of_node = vm / abs(grid.merging.ratio[row]) if grid.merging else vm
            assembler.bound(objective.network.vm[grid.bus_index[row]], of_node, of_node)
        self._problem = objective.problem(assembler)
        self._network, self._iterate = objective.network, Iterate(self._problem.model)

    def solve(self) -> CompensationResult:
        """Solve, from the nose that is reached with every PQ bus held at 1 pu."""
        it, nose = self._iterate, self._held_nose()
        self._start(nose)
        method, iterations, solved = "newton", *self._newton()
        if not solved:
            self._start(nose)
            run = interior.solve(it, SolverSettings(max_iterations=1000))
            method, iterations = "interior_point", iterations + len(run.log) - 1
            solved = run.status in interior.CONVERGED and it.point.x[self._network.vm].min() > _LEAST_VM
        return self._result(method, iterations, solved)

    def _held_nose(self) -> ContinuationResult:
        """The nose with a condenser in the place of every shunt."""
        net, topology, buses = self._case.grid.net, self._case.topology, self._network.devices.shunt.element
        gen = net.gen.replace(vm_set_pu=np.where(np.isin(net.gen.bus, buses), 1.0, net.gen.vm_set_pu))
        kind = np.where(np.isin(net.bus.id, buses), PV, np.where(topology.energised, topology.bus_type, net.bus.type))
        gen = gen.append(bus=buses)
        held = net.replace(bus=net.bus.replace(type=kind), gen=gen, cost_p=Costs(), cost_q=Costs())
        return _nose(BaseFlow.of(held, merge=merge_all, start="flat"))

    def _start(self, nose: ContinuationResult) -> None:
        it, network, net = self._iterate, self._network, self._case.grid.net
        x = starts.stored(self._problem, nose.bus.vm_pu, nose.bus.va_deg, net.gen.p_mw, net.gen.q_mvar)
        x[network.loading] = nose.max_load_factor - 1 if nose.converged else 0.0
        interior_starts.place(it, x, scaled=False)
        x, left = it.point.x, it.left.g[network.balance]  # the shunts and the units' free outputs close their balances
        shunted, (lower, upper) = network.devices.shunt_bus, self._problem.model.bounds
        x[network.shunt] += left[shunted, 1] / x[network.vm[shunted]] ** 2
        for lacking, output in zip(left[self._case.gen_bus].T, (network.p, network.q), strict=True):
            x[output] += np.where((lower < upper)[output], lacking, 0.0)
        it.point.lam[network.balance[:, 0]] = np.nan_to_num(nose.bus.sensitivity_p[network.grid.bus_row]) * net.base_mva
        it.evaluate()

    def _newton(self) -> tuple[int, bool]:
        """The iterations, and whether they found a maximum with positive voltages."""
        it, network, excess = self._iterate, self._network, None
        with np.errstate(all="ignore"):
            for done in range(_MOST_ITERATIONS):
                if max(it.infeasibility(), largest(it.left.t)) < _TOL:
                    by_p = it.point.lam[network.balance[:, 0]]
                    return done, excess == 0 and it.point.x[network.vm].min() > _LEAST_VM and by_p.max() < _TOL
                it.assemble(0.0)
                excess = it.kkt.factorise()
                if excess is None:
                    return done, False
                direction = it.newton(-it.products)
                length = min(1.0, _LARGEST_STEP / max(largest(direction[np.append(network.angle, network.vm)]), _TOL))
                it.move(direction, length, length)
        return _MOST_ITERATIONS, False

    def _result(self, method: str, iterations: int, solved: bool) -> CompensationResult:
        case, network, net = self._case, self._network, self._given
        x = self._iterate.point.x if solved else np.full(len(self._iterate.point.x), np.nan)
        factor, bus = network.load_factor(x), report.bus_table(network, x, np.zeros(network.balance.shape))
        free, limited = (
            _nose(BaseFlow.of(net, merge=merge_unused, q_limits=on)).max_load_factor for on in (False, True)
        )
        q, holders, of_nodes = report.outputs(network, x)[1], voltage_holders(case), np.zeros(len(net.bus))
        of_nodes[case.grid.bus_row[case.gen_bus[holders]]] = q[case.gen_row[holders]]
        HoldingUnits(case, net.gen).split(of_nodes, q)
        excess = (q - np.clip(q, net.gen.q_min_mvar, net.gen.q_max_mvar)) * case.topology.running
        notes = list(self._notes)
        if len(over := np.flatnonzero(np.abs(excess) > 1e-4) + 1):
            text = f"the optimum needs more than the reactive range of gen row {some(over)}"
            notes.append(Note("beyond_reactive_range", text))
        added = bus.shunt_b_mvar - net.bus.shunt_b_mvar if solved else np.full(len(net.bus), np.nan)
        return CompensationResult(
            converged=solved,
            status="optimal" if solved else "stalled",
            diagnosis=""
            if solved
            else "No maximum was found. Branches with little or negative resistance can leave it unbounded.",
            method=method,
            iterations=iterations,
            max_load_factor=factor,
            base_load_factor=free,
            base_load_factor_with_limits=limited,
            gain=factor - free,
            bus=CompensatedBuses(net.bus.id, bus.vm_pu, bus.va_deg, added),
            gen=CompensatedUnits(net.gen.bus, q, excess),
            notes=tuple(notes),
        )


def _nose(flow: BaseFlow) -> ContinuationResult:
    """The end of the P-V curve, as all scalable loads and all outputs grow."""
    continuation = Continuation(flow, Direction(flow.case, "all", None, None), Steps())
    curve = continuation.first_curve()
    return continuation.result(curve, continuation.trace(curve))
