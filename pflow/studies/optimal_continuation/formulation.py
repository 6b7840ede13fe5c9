"""The unknowns, limits and objectives that every problem of an optimal continuation shares."""

from typing import NamedTuple

import numpy as np

from ...continuation.direction import Direction
from ...errors import InputError
from ...interior_point.problem import Values
from ...model.case import Case
from ...model.grid import topology_of
from ...model.monitor import Monitor
from ...network.model import Network
from ...notes import Note
from ...opf import costs
from ...opf.assembler import Assembler
from ...opf.blocks import Polynomials, Quantities, derivative, horner
from ...opf.devices import MovingDevices
from ...opf.limits import OperatingLimits
from ...opf.network import AcNetwork, LoadGrowth, OpfProblem
from ...opf.units import slack_units
from ...table import Floats, Ints, sum_by
from .control import VoltageControl, under_control

COST, EMISSION, SPREAD = range(3)  # the curves; SPREAD is the mismatch's square, or a neutral dispatch
_HIGHEST = 1e4  # pu of output at the steepest slope: bounds a piecewise-linear cost where no objective presses it down


class TraceRules(NamedTuple):
    control: str
    slack_q_limits: bool
    voltage_limits: bool
    branch_limits: bool
    scaled: bool = False  # the outputs follow the direction, and the reference takes the rest
    mismatch: bool = False


class Formulation:
    """An optimal power flow with fixed set points and a load factor, which is 2 at the `target` network.

    Further unknowns lie idle at zero until a problem frees them: the `distance` D of a normal-boundary intersection,
    the `rise` and `fall` of a voltage from its set point, and the `mismatch` of each balance.
    """

    def __init__(
        self,
        case: Case,
        monitor: Monitor,
        target: Network,
        emission: Floats | None,
        rules: TraceRules,
        needs_cost: bool,
    ) -> None:
        self.grid, self.monitor, self.rules, net = case.grid, monitor, rules, case.grid.net
        self.target = topology_of(target).net  # without the links that have had to stop
        self.growth = growth = Direction(case, target, None, None).checked_growth(shared_slack=not rules.scaled)
        self.case = case.growing(growth.dependent)

        limits, slack = OperatingLimits.of(case, monitor), slack_units(case)
        if not rules.voltage_limits:
            limits = limits._replace(vm=limits.vm.freed())
        if not rules.branch_limits:
            limits = limits.unrated()
        if rules.scaled:
            limits = limits._replace(
                p=limits.p.fixed(slice(None), net.gen.p_mw[case.gen_row] / net.base_mva).freed(slack)
            )
        assembler, loads = Assembler(), LoadGrowth(-growth.injection, growth.dependent, np.zeros(len(case.gen_row)))
        self.network = network = AcNetwork(assembler, case, under_control(case, limits), MovingDevices.of(case), loads)
        self.control = VoltageControl(network, rules.control)
        self.loading = int(network.loading[0])  # the load factor less 1
        self.slack_bus, self.slack_p = case.gen_bus[slack], network.p[slack]

        (self.distance,) = _idle(assembler, 1, "distance")
        self.rise, self.fall = _idle(assembler, len(self.control.bus), "rise", "fall")
        self.mismatch = np.empty(0, np.int64)
        if rules.mismatch:
            self.mismatch = np.column_stack(_idle(assembler, self.grid.size, "mismatch", "mismatch")).ravel()
            assembler.add_linear(network.balance.ravel(), self.mismatch, -1.0)
        self._gather_curves(assembler, emission, needs_cost)
        self.model = assembler.model()
        self.problem, self._values = OpfProblem(network, self.model), Values.of(self.model.structure)

    def _gather_curves(self, assembler: Assembler, emission: Floats | None, needs_cost: bool) -> None:
        network, net, rows = self.network, self.grid.net, self.case.gen_row
        curves, self.segments = dict[int, Polynomials](), costs.NO_SEGMENTS
        try:
            if len(net.cost_p):
                curves[COST], self.segments = costs.cost_curves(assembler, network, "cost_p", network.p)
        except InputError as error:
            if needs_cost:
                raise
            assembler.note(Note("faulty_costs", f"costs are left out: {error}"))
        assembler.bound(self.segments.height, -np.inf, _HIGHEST + self.segments.intercept.max(initial=0.0))
        if emission is not None:
            per_unit = net.base_mva ** np.arange(emission.shape[1])[:, None]
            curves[EMISSION] = Polynomials(network.p, emission[rows, ::-1].T * per_unit)
            costs.note_concave(assembler, "emission", rows, curves[EMISSION])
        if self.rules.scaled:
            curves[SPREAD] = Polynomials.alike(self.mismatch, 0.0, 0.0, 1.0)
        else:
            size = np.clip(np.maximum(network.limits.p.upper, -network.limits.p.lower), 0.01, 100)
            curves[SPREAD] = Polynomials(network.p, np.outer([0, 0, 1], 1 / size))

        self.known = np.array([COST in curves, EMISSION in curves])
        self.priced = np.unique(np.concatenate([curve.unknown for curve in curves.values()]))
        table = np.zeros((max(len(curve.coefficients) for curve in curves.values()), 3, len(self.priced)))
        for kind, curve in curves.items():
            table[: len(curve.coefficients), kind, np.searchsorted(self.priced, curve.unknown)] = curve.coefficients
        self._polynomials = table, derivative(table), derivative(derivative(table))

    def curves(self, x: Floats, order: int = 0) -> Floats:
        """Each curve's terms, or their derivatives, by the unknowns in `priced`."""
        return horner(self._polynomials[order], x[self.priced])

    def balances(self, x: Floats) -> Floats:
        """What each bus lacks, as (P, Q)."""
        self.model.evaluate(x, self._values)
        return self._values.equalities[self.network.balance]

    def surplus_mw(self, load_factor: float) -> float:
        """By how much the least outputs exceed the load at 1 pu, in the islands where they do."""
        case = self.case
        load = sum_by(case.island, (case.demand - (load_factor - 1) * self.growth.injection).real, case.islands)
        least = sum_by(case.island[case.gen_bus], self.network.limits.p.lower, case.islands)
        return self.grid.net.base_mva * float(np.maximum(least - load, 0).sum())

    def lowest_vm(self, x: Floats) -> float:
        """The lowest voltage of a real bus."""
        return float(x[self.network.vm[~self.grid.is_star]].min())


def _idle(assembler: Assembler, count: int, *kinds: str) -> list[Ints]:
    zeros = np.zeros(count)
    return assembler.unknowns(*(Quantities(kind, np.zeros(count, np.int64), zeros, zeros) for kind in kinds))
