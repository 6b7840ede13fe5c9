"""Optimal reactive compensation (Bedriñana Aronés, UNICAMP, 2009, section 4.3.2).

With a free shunt at every PQ bus the Q balances have zero multipliers, and the load factor is bounded by the P balances
alone. Newton's method solves those optimality conditions, and the interior-point loop takes over if it fails.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import options
from ..continuation.result import ContinuationResult
from ..errors import InputError
from ..interior_point import solver as interior
from ..interior_point import starts as interior_starts
from ..interior_point.iterate import Iterate
from ..interior_point.settings import SolverSettings
from ..kernels.barrier import largest
from ..model.case import Case
from ..model.grid import Grid
from ..model.merged_network import MergedNetwork
from ..model.monitor import Monitor
from ..model.units import HoldingUnits
from ..network.model import Network, bus_rows
from ..network.tables import PQ, PV, Costs, Generators, SwitchedShunts
from ..opf import report, starts
from ..opf.layout import Controls, Layout
from ..opf.model import Model
from ..opf.objectives import max_loading
from ..table import Floats, Ints, Result, ResultTable, some, sum_by
from .continuation import ContinuationPowerFlow

_LARGEST_STEP, _MOST_ITERATIONS, _TOL = 0.3, 40, 1e-8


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
        resistance, grid = options.positive("least_resistance_pu", least_resistance_pu, or_zero=True), Grid(net)
        self._given, self._notes, pinned = net, list(grid.notes), dict(pinned_vm_pu or {})
        lossless = (net.branch.r_pu == 0) & (net.branch.x_pu != 0)
        # Shunts on tied buses could trade reactive power without end, so those buses count as one.
        self._merger = merger = MergedNetwork(Case(grid)) if len(grid.zero_impedance) else None
        rows = {bus: int(bus_rows(net, bus)[0]) for bus in pinned}
        pinned = {bus: options.positive("pinned_vm_pu", vm) for bus, vm in pinned.items()}
        if merger:
            net, grid = merger.net, Grid(merger.net)
            pinned = {net.bus.id[merger.row[row]]: pinned[bus] / abs(merger.ratio[row]) for bus, row in rows.items()}
            self._notes.append("buses that ties join have one shunt, at the first of them")
        self._original = net
        if resistance and lossless.any():
            self._notes.append(f"{lossless.sum()} branch(es) with r = 0 are given r = {resistance:g} pu")
        self._loads = net.bus.id[np.sort(grid.bus_row[grid.bus_type == PQ])]
        if not len(self._loads):
            raise InputError(f"{net.name} has no PQ bus to compensate")
        self._net = net.replace(
            bus=net.bus.replace(type=np.where(grid.topology.energised, grid.topology.bus_type, net.bus.type)),
            gen=net.gen.replace(q_min_mvar=-np.inf, q_max_mvar=np.inf),
            branch=net.branch.replace(r_pu=np.where(lossless, resistance, net.branch.r_pu)),
            switched_shunt=SwitchedShunts(bus=self._loads),
            cost_p=Costs(),
            cost_q=Costs(),
        )
        grid = Grid(self._net)
        self._bounds = Monitor(Case(grid), "A", None, None)
        layout = Layout(grid, self._bounds, Controls(shunt_control=True))
        objective = max_loading(layout)
        self._hold_one_unit_a_bus(layout)
        for bus, vm in pinned.items():
            if bus not in self._loads:
                raise InputError(f"pinned_vm_pu: bus {bus} is no energised PQ bus")
            layout.fix(layout.vm[grid.bus_index[bus_rows(net, bus)]], vm)
        self._model = Model(layout, objective)
        self._iterate = Iterate(self._model)

    @staticmethod
    def _hold_one_unit_a_bus(layout: Layout) -> None:
        """Unlimited units on one bus could trade reactive power without end, so the first gives it all."""
        grid = layout.grid
        later = np.setdiff1d(
            np.flatnonzero(grid.bus_type[grid.gen_bus] != PQ), np.unique(grid.gen_bus, return_index=True)[1]
        )
        layout.fix(layout.q[later], 0.0)

    def solve(self) -> CompensationResult:
        """Solve, from the nose that is reached with every PQ bus held at 1 pu."""
        it, nose = self._iterate, self._held_nose()
        self._start(nose)
        method, iterations, solved = "newton", *self._newton()
        if not solved:
            self._start(nose)
            run = interior.solve(it, SolverSettings(max_iterations=1000))
            method, iterations = "interior_point", iterations + len(run.log) - 1
            solved = run.status in interior.CONVERGED and it.point.x[self._model.layout.vm].min() > 0
        return self._result(method, iterations, solved)

    def _held_nose(self) -> ContinuationResult:
        net = self._net
        gen = net.gen.replace(vm_set_pu=np.where(np.isin(net.gen.bus, self._loads), 1.0, net.gen.vm_set_pu))
        held = net.replace(gen=gen.append(**Generators(bus=self._loads).columns())).with_bus(self._loads, type=PV)
        return ContinuationPowerFlow(held, q_limits=False, start="flat").solve()

    def _start(self, nose: ContinuationResult) -> None:
        it, layout, net = self._iterate, self._model.layout, self._net
        x = starts.stored(layout, nose.bus.vm_pu, nose.bus.va_deg, net.gen.p_mw, net.gen.q_mvar)
        x[layout.loading] = nose.max_load_factor - 1 if nose.converged else 0.0
        interior_starts.place(it, x, scaled=False)
        x, left = it.point.x, it.left.g.reshape(-1, 2)  # the shunts and the units' free outputs close their balances
        x[layout.shunt] += left[layout.shunt_bus, 1] / x[layout.vm[layout.shunt_bus]] ** 2
        for column, output in enumerate((layout.p, layout.q)):
            x[output] += left[layout.grid.gen_bus, column] * (layout.lower < layout.upper)[output]
        it.point.lam[::2] = np.nan_to_num(nose.bus.sensitivity_p[layout.grid.bus_row]) * net.base_mva
        it.evaluate()

    def _newton(self) -> tuple[int, bool]:
        """The iterations, and whether they found a maximum with positive voltages."""
        it, layout, excess = self._iterate, self._model.layout, None
        with np.errstate(all="ignore"):
            for done in range(_MOST_ITERATIONS):
                if max(it.infeasibility(), largest(it.left.t)) < _TOL:
                    return done, excess == 0 and it.point.x[layout.vm].min() > 0 and it.point.lam[::2].max() < _TOL
                it.assemble(0.0)
                excess = it.kkt.factorise()
                if excess is None:
                    return done, False
                direction = it.newton(-it.products)
                length = min(1.0, _LARGEST_STEP / max(largest(direction[: 2 * layout.grid.size]), _TOL))
                it.move(direction, length, length)
        return _MOST_ITERATIONS, False

    def _result(self, method: str, iterations: int, solved: bool) -> CompensationResult:
        it, net, valid = self._iterate, self._original, 1.0 if solved else np.nan
        found = report.solution(self._model, self._bounds.rating_mva, it.point.x * valid, it.point.lam)
        free, limited = (ContinuationPowerFlow(net, q_limits=on).solve().max_load_factor for on in (False, True))
        grid, q = self._model.layout.grid, found.gen.q_mvar
        HoldingUnits(Case(grid), net.gen).split(sum_by(grid.topology.gen_bus, q, len(net.bus)), q)
        excess = (q - np.clip(q, net.gen.q_min_mvar, net.gen.q_max_mvar)) * found.gen.running
        over = np.flatnonzero(np.abs(excess) > 1e-4) + 1
        notes = [f"the optimum needs more than the reactive range of gen row {some(over)}"] if len(over) else []
        added = (found.bus.shunt_b_mvar - net.bus.shunt_b_mvar) * valid
        vm, va = found.bus.vm_pu, found.bus.va_deg
        if merger := self._merger:
            vm, va = vm[merger.row] * np.abs(merger.ratio), va[merger.row] + np.angle(merger.ratio, deg=True)
            added = added[merger.row] * merger.kept
        return CompensationResult(
            converged=solved,
            status="optimal" if solved else "stalled",
            diagnosis=""
            if solved
            else "No maximum was found. Branches with little or negative resistance can leave it unbounded.",
            method=method,
            iterations=iterations,
            max_load_factor=found.load_factor,
            base_load_factor=free,
            base_load_factor_with_limits=limited,
            gain=found.load_factor - free,
            bus=CompensatedBuses(self._given.bus.id, vm, va, added),
            gen=CompensatedUnits(self._given.gen.bus, q, excess),
            notes=(*self._notes, *notes),
        )
