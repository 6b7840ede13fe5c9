"""The `ReactiveCompensation` study."""

from collections.abc import Iterable, Mapping

import numpy as np

from ... import options
from ...continuation.direction import Direction
from ...continuation.result import ContinuationResult
from ...continuation.setup import Continuation
from ...continuation.tracer import Steps
from ...errors import InputError
from ...interior_point import solver as interior
from ...interior_point import starts as interior_starts
from ...interior_point.iterate import Iterate
from ...interior_point.settings import SolverSettings
from ...kernels.barrier import largest
from ...model.case import Case
from ...model.grid import Grid, topology_of
from ...model.merging import merge_all, merge_unused
from ...model.monitor import Monitor
from ...model.units import HoldingUnits
from ...network.model import Network, bus_rows
from ...network.tables import PQ, PV, Costs
from ...notes import Note
from ...opf import report, starts
from ...opf.assembler import Assembler
from ...opf.limits import OperatingLimits
from ...opf.objectives import max_loading
from ...opf.units import voltage_holders
from ...powerflow.base import BaseFlow
from ...table import some
from .candidates import ShuntBound, buses_named_in, candidates_of, moving_shunts
from .result import CompensatedBuses, CompensatedUnits, CompensationResult

_LARGEST_STEP, _MOST_ITERATIONS, _TOL = 0.3, 40, 1e-8
_LEAST_VM = 1e-6  # pu: the equations also hold where a part of the grid has no voltage and the load factor is 0
_GUARD_VM = 0.1  # pu, that keeps a search within bounds from there. An optimum that rests on it is none
_LEAST_SLACK = 0.05  # of its range, at a start
_HIGH_VM = 1.2  # pu, above which an optimum is plainly no design
_NO_MAXIMUM = {  # by whether there are bounds
    False: "Branches with little or negative resistance can leave the load factor unbounded. "
    "Raise least_resistance_pu, or give shunt_max_mvar.",
    True: "The shunts may be unable to hold the voltages at any load, or their range may be too wide. "
    "Give both shunt_min_mvar and shunt_max_mvar.",
}


class ReactiveCompensation:
    """The shunts at PQ buses that make the largest load factor largest. Units have no reactive limits.

    Args:
        buses: The candidates, by number. By default those that the bounds name, or else every PQ bus.
        shunt_min_mvar, shunt_max_mvar: Bounds on what is added, in Mvar at 1 pu: one number, or {bus: value}.
            With an upper bound alone, the lower one is 0.
        vm_min_pu, vm_max_pu: A band for the voltages of all PQ buses at the largest load.
        least_resistance_pu: Given to branches with r = 0, without which the load factor or a voltage is unbounded.
            It is not used where every shunt or every voltage has an upper bound.
        pinned_vm_pu: Candidates, by number, whose voltage is held: the other cure for r = 0.
    """

    def __init__(
        self,
        net: Network,
        *,
        least_resistance_pu: float = 0.001,
        pinned_vm_pu: Mapping[int, float] | None = None,
        buses: Iterable[int] | None = None,
        shunt_min_mvar: ShuntBound = None,
        shunt_max_mvar: ShuntBound = None,
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
    ) -> None:
        resistance = options.positive("least_resistance_pu", least_resistance_pu, or_zero=True)
        self._given, topology = net, topology_of(net)
        chosen, added = candidates_of(topology, buses, shunt_min_mvar, shunt_max_mvar)
        band = _band(vm_min_pu, vm_max_pu)
        self._is_design = bool(np.isfinite(added.upper[chosen]).all())
        self._is_bounded = any(own is not None for own in (buses, shunt_min_mvar, shunt_max_mvar, vm_min_pu, vm_max_pu))
        self._carries_more = (
            np.isinf(band).all() and not pinned_vm_pu and (added.lower <= 0).all() & (added.upper >= 0).all()
        )
        resistance = 0.0 if self._is_design or vm_max_pu is not None else resistance
        lossless = (net.branch.r_pu == 0) & (net.branch.x_pu != 0)
        net = net.replace(branch=net.branch.replace(r_pu=np.where(lossless, resistance, net.branch.r_pu)))
        # Shunts with no impedance between them could trade reactive power without end, so their buses are merged.
        self._case = case = Case(Grid(net, merge_all))
        self._notes, grid = case.notes, case.grid
        if topology.groups and (buses is None or not self._is_design):
            text = "buses that are joined without impedance share one shunt, which is listed at the first of them"
            self._notes.append(Note("merged_shunts", text))
        if resistance and lossless.any():
            text = f"{lossless.sum()} branch(es) with r = 0 are given r = {resistance:g} pu"
            self._notes.append(Note("resistance_added", text))
        shunts = moving_shunts(
            case, chosen, added, every_bus=buses is None and not buses_named_in(shunt_min_mvar, shunt_max_mvar)
        )

        # Unlimited units on one bus could trade reactive power without end too, so the first gives it all.
        limits, assembler = OperatingLimits.of(case, Monitor(case)), Assembler()
        limits = limits._replace(q=limits.q.fixed(slice(None), 0.0).freed(voltage_holders(case)))
        objective = max_loading(assembler, case, limits, shunts)
        if self._is_bounded:
            assembler.bound(
                objective.network.vm[(case.bus_type == PQ) & ~grid.is_star], max(band[0], _GUARD_VM), band[1]
            )
        for bus, vm in dict(pinned_vm_pu or {}).items():
            row, vm = bus_rows(net, bus)[0], options.voltage("pinned_vm_pu", options.positive("pinned_vm_pu", vm))
            if grid.bus_index[row] not in shunts.shunt_bus:
                raise InputError(f"pinned_vm_pu: bus {bus} is not an energised PQ bus among the candidates")
            of_node = vm / abs(grid.merging.ratio[row]) if grid.merging else vm
            assembler.bound(objective.network.vm[grid.bus_index[row]], of_node, of_node)
        self._problem = objective.problem(assembler)
        self._network, self._iterate = objective.network, Iterate(self._problem.model)

    def solve(self) -> CompensationResult:
        """Solve, from the nose that is reached with every candidate held at 1 pu."""
        if self._is_bounded:
            return self._result("interior_point", *self._within_bounds())
        nose = self._held_nose()
        self._start(nose)
        method, iterations, solved = "newton", *self._newton()
        if not solved:
            self._start(nose)
            more, solved = self._interior()
            method, iterations = "interior_point", iterations + more
        return self._result(method, iterations, solved)

    def _interior(self) -> tuple[int, bool]:
        """The iterations, and whether they found a maximum with positive voltages."""
        run, x = interior.solve(self._iterate, SolverSettings(max_iterations=1000)), self._iterate.point.x
        return len(run.log) - 1, run.status in interior.CONVERGED and x[self._network.vm].min() > _LEAST_VM

    def _within_bounds(self) -> tuple[int, bool]:
        """An optimum is local, so the better of two is kept: from the held nose, and from the grid's own."""
        it, network, iterations, best = self._iterate, self._network, 0, None
        own = _nose(BaseFlow.of(self._case.grid.net, merge=merge_all))
        least = np.nan_to_num(own.max_load_factor) - 1e-6 if self._carries_more else 0.0
        for nose in (self._held_nose(), own):
            self._start(nose)
            interior_starts.place(it, np.clip(it.point.x, *self._problem.model.bounds), scaled=True)
            interior_starts.clamp_slacks(it, _LEAST_SLACK, SolverSettings.barrier)
            more, solved = self._interior()
            iterations += more
            x = it.point.x
            if solved and network.load_factor(x) > least and x[network.vm].min() > 1.01 * _GUARD_VM:
                best, least = x.copy(), network.load_factor(x) + _TOL
        if best is not None:
            it.point.x[:] = best
        return iterations, best is not None

    def _held_nose(self) -> ContinuationResult:
        """The nose with a condenser in the place of every shunt. One with bounds has them as its reactive limits."""
        net, topology, shunts = self._case.grid.net, self._case.topology, self._network.devices
        first = np.sort(np.unique(shunts.shunt_bus, return_index=True)[1])
        buses, stored = self._case.grid.bus_id(shunts.shunt_bus[first]), shunts.stored_shunts(self._case)
        low, high = ((bound - stored)[first] * net.base_mva for bound in (shunts.shunt.lower, shunts.shunt.upper))
        gen = net.gen.replace(vm_set_pu=np.where(np.isin(net.gen.bus, buses), 1.0, net.gen.vm_set_pu))
        kind = np.where(np.isin(net.bus.id, buses), PV, np.where(topology.energised, topology.bus_type, net.bus.type))
        gen = gen.replace(q_min_mvar=-np.inf, q_max_mvar=np.inf).append(bus=buses, q_min_mvar=low, q_max_mvar=high)
        held = net.replace(bus=net.bus.replace(type=kind), gen=gen, cost_p=Costs(), cost_q=Costs())
        return _nose(BaseFlow.of(held, merge=merge_all, start="flat", q_limits=self._is_bounded))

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
        limited_after, highest = np.nan, np.fmax.reduce(bus.vm_pu[~case.topology.is_star])
        if solved and self._is_design:
            built = net.replace(bus=net.bus.replace(shunt_b_mvar=net.bus.shunt_b_mvar + np.nan_to_num(added)))
            limited_after = _nose(BaseFlow.of(built, merge=merge_unused, q_limits=True)).max_load_factor
        if not self._is_bounded and highest > _HIGH_VM:
            text = f"voltages reach {highest:.2f} pu: for a design, give buses, and shunt_max_mvar or vm_max_pu"
            notes.append(Note("no_design", text))
        return CompensationResult(
            converged=solved,
            status="optimal" if solved else "stalled",
            diagnosis="" if solved else f"No maximum was found. {_NO_MAXIMUM[self._is_bounded]}",
            method=method,
            iterations=iterations,
            max_load_factor=factor,
            base_load_factor=free,
            base_load_factor_with_limits=limited,
            gain=factor - free,
            bus=CompensatedBuses(net.bus.id, bus.vm_pu, bus.va_deg, added),
            gen=CompensatedUnits(net.gen.bus, q, excess),
            notes=tuple(notes),
            max_load_factor_with_limits=limited_after,
        )


def _band(vm_min_pu: float | None, vm_max_pu: float | None) -> tuple[float, float]:
    options.band("vm_min_pu", vm_min_pu, "vm_max_pu", vm_max_pu)
    lower = -np.inf if vm_min_pu is None else options.positive("vm_min_pu", vm_min_pu)
    upper = np.inf if vm_max_pu is None else options.positive("vm_max_pu", vm_max_pu)
    return lower, upper


def _nose(flow: BaseFlow) -> ContinuationResult:
    """The end of the P-V curve, as all scalable loads and all outputs grow."""
    continuation = Continuation(flow, Direction(flow.case, "all", None, None), Steps())
    curve = continuation.first_curve()
    return continuation.result(curve, continuation.trace(curve))
