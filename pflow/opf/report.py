"""From the solver's point to the user's tables."""

from typing import Any, NamedTuple

import numpy as np

from ..interior_point.diagnosis import FEASIBLE, LeastViolation, SolveOutcome
from ..interior_point.iterate import Iterate
from ..interior_point.solver import ITERATION_LIMIT, NEARLY_OPTIMAL, Row, SolverRun
from ..kernels.power import branch_flows
from ..network.model import Network
from ..network.tables import ACTIVE_LOADS, REACTIVE_LOADS
from ..network.validation import find_buses
from ..powerflow.result import GenResults
from ..table import Bools, Floats, Ints, Texts, texts
from .layout import ELEMENTS
from .model import Model
from .result import BindingLimits, OpfAttempts, OpfBranchResults, OpfBusResults, OpfHistory


class Solution(NamedTuple):
    load_factor: float
    bus: OpfBusResults
    gen: GenResults
    branch: OpfBranchResults


def solution(model: Model, rating_mva: Floats, x: Floats, prices: Floats) -> Solution:
    """The tables at x. `prices` is d(objective)/d(load) for each equality, per unit. NaN in gives NaN out."""
    layout, grid, net = model.layout, model.layout.grid, model.layout.grid.net
    base, factor = net.base_mva, float(1 + layout.loading_unit * x[layout.loading].sum() + 0 * x[0])

    bus = np.full((5, len(net.bus)), np.nan)
    by_bus = prices[: 2 * grid.size].reshape(-1, 2).T / base
    bus[:4, grid.bus_row], bus[4] = (x[layout.vm], np.rad2deg(x[layout.angle]), *by_bus), net.bus.shunt_b_mvar
    bus[4, grid.bus_row[layout.shunt_bus]] = x[layout.shunt] * base
    p, q = np.zeros((2, len(net.gen)))
    p[grid.gen_row], q[grid.gen_row] = (x[layout.p] + factor * layout.p_per_loading) * base, x[layout.q] * base

    ratio, tap, flows = grid.tap.copy(), net.branch.tap.copy(), np.zeros((5, len(net.branch)))
    ratio[layout.tap_branch] = tap[grid.branch_row[layout.tap_branch]] = x[layout.tap]
    with np.errstate(invalid="ignore"):
        two_ports, v = (
            grid.two_ports._replace(y=grid.admittances(ratio, grid.shift)),
            x[layout.vm] * np.exp(1j * x[layout.angle]),
        )
    branch_flows(two_ports, v, grid.branch_row, base, flows)
    columns: list[Any] = [
        net.branch.from_bus,
        net.branch.to_bus,
        *flows,
        flows[0] + flows[2],
        100 * flows[4] / rating_mva,
        net.branch.circuit,
        net.branch.name,
        tap,
    ]
    at_buses: list[Any] = [net.bus.id, *bus, net.bus.name]
    gen = GenResults(net.gen.bus, grid.topology.running.copy(), p, q, net.gen.unit_id, net.gen.name)
    return Solution(factor, OpfBusResults(*at_buses), gen, OpfBranchResults(*columns))


def solved_network(model: Model, found: Solution) -> Network:
    """The network with the optimum's dispatch, set points, taps, shunts and loads. Its power flow is the optimum."""
    net, topology, bus, factor = model.layout.grid.net, model.layout.grid.topology, found.bus, found.load_factor
    live, running = topology.energised, topology.running
    regulated = np.where(net.gen.regulated_bus != 0, find_buses(net.bus.id, net.gen.regulated_bus), topology.gen_bus)
    return net.replace(
        bus=net.bus.replace(
            vm_pu=np.where(live, bus.vm_pu, net.bus.vm_pu),
            va_deg=np.where(live, bus.va_deg, net.bus.va_deg),
            shunt_b_mvar=bus.shunt_b_mvar,
            **{part: factor * getattr(net.bus, part) for part in ACTIVE_LOADS + REACTIVE_LOADS},
        ),
        gen=net.gen.replace(
            p_mw=np.where(running, found.gen.p_mw, net.gen.p_mw),
            q_mvar=np.where(running, found.gen.q_mvar, net.gen.q_mvar),
            vm_set_pu=np.where(running & live[regulated], np.abs(bus.vm_pu[regulated]), net.gen.vm_set_pu),
        ),
        branch=net.branch.replace(tap=found.branch.tap),
    )


class Limits:
    """The solver's items in the user's terms."""

    def __init__(self, model: Model) -> None:
        layout, structure, base = model.layout, model.structure, model.layout.grid.net.base_mva
        self.lower, self.upper, self.base, self.bus_ids = (
            structure.lower,
            structure.upper,
            base,
            layout.unknowns[0][0].element,
        )
        rows, self.zero_impedance = [model.flow_items, *layout.row_items], model.tie_equalities
        starts = structure.unknowns + np.cumsum([0, *(len(items.element) for items in rows)])
        runs = [*layout.unknowns, *((items, np.arange(*starts[k : k + 2])) for k, items in enumerate(rows))]
        self.kinds = [items.kind for items, _ in runs]
        self.kind, self.element = np.zeros((2, len(self.lower)), np.int64)
        self.unit, self.per_unit = np.ones((2, len(self.lower)))  # from a limit to the user's, and from a multiplier
        for code, (items, index) in enumerate(runs):
            self.kind[index], self.element[index], self.unit[index] = code, items.element, items.unit
        self.per_unit /= self.unit
        flows, rating = np.arange(starts[0], starts[1]), layout.rating[model.rated].repeat(2)
        self.unit[flows], self.per_unit[flows] = (
            rating * base / self.upper[flows],
            2 * self.upper[flows] / (rating * base),
        )
        self.shown = np.array([kind in ELEMENTS and kind != "angle" for kind in self.kinds])[self.kind]

    def explain(self, it: Iterate, outcome: SolveOutcome, per_objective: float) -> tuple[BindingLimits, str]:
        """The binding limits or, without an optimum, those at fault; and the diagnosis."""
        least = outcome.least
        if outcome.converged:
            text = "The tolerance could be met only a hundred times looser." if outcome.status == NEARLY_OPTIMAL else ""
            return self.binding(it, per_objective), text
        with np.errstate(all="ignore"):  # a failed run may have left anything in the iterate
            limits = self.at_fault(least.pressure if least else it.net / it.scale)
        if least:
            text = f"No point meets all limits. The nearest that was found leaves {self.shortfall(least)}."
        elif outcome.status == ITERATION_LIMIT:
            text = "The iteration limit was reached."
        else:
            text = "The iteration makes no more progress."
        if len(limits):
            text += f" {'At fault' if least else 'The largest multipliers are those of'}: {in_words(limits)}."
        return limits, text

    def binding(self, it: Iterate, per_objective: float) -> BindingLimits:
        """The limits whose multiplier is larger than their slack, and fixed values that have a price."""
        active = np.zeros(len(self.lower), dtype=bool)
        active[it.sides.item[it.point.pi > it.point.s]] = True
        active[it.fixed] = np.abs(it.net[it.fixed]) > 1e-6
        return self.table(np.flatnonzero(active & self.shown), it.net * per_objective / it.scale)

    def at_fault(self, pressure: Floats, among: Bools | bool = True) -> BindingLimits:
        """The limits that press hardest, for the size of their range, first."""
        span = self.upper - self.lower
        bound = np.abs(np.where(pressure > 0, self.upper, self.lower))
        weight = np.nan_to_num(np.abs(pressure)) * np.where(
            np.isfinite(span) & (span > 0), span, np.nan_to_num(bound, posinf=0.0) + 0.1
        )
        weight = weight * self.shown * among * np.isfinite(bound)
        return self.table(
            np.argsort(-weight, kind="stable")[: np.count_nonzero(weight > 1e-3 * weight.max())], pressure
        )

    def table(self, items: Ints, pressure: Floats) -> BindingLimits:
        high, fixed = pressure[items] > 0, (self.lower == self.upper)[items]
        names: Texts = texts(*(f"{kind}_{side}" for kind in self.kinds for side in ("min", "max", "fixed")))
        limit = np.where(high, self.upper[items], self.lower[items]) * self.unit[items]
        kinds = names[3 * self.kind[items] + np.where(fixed, 2, high)]
        return BindingLimits(kinds, self.element[items], limit, np.abs(pressure[items]) * self.per_unit[items])

    def shortfall(self, least: LeastViolation) -> str:
        """What the nearest point still lacks."""
        buses, rows = least.relief[: 2 * len(self.bus_ids)].reshape(-1, 2), len(self.lower) - len(least.x)
        parts = []
        for column, unit in zip(np.abs(buses.T), ("MW", "Mvar"), strict=True):
            if column.max() > FEASIBLE:
                parts.append(
                    f"{column.sum() * self.base:.4g} {unit} unbalanced, most at bus {self.bus_ids[column.argmax()]}"
                )
        eased = np.abs(least.relief) > FEASIBLE
        if broken := eased[len(eased) - rows :].sum() + eased[self.zero_impedance].reshape(-1, 2).any(axis=1).sum():
            parts.append(f"{broken} flow or angle limit(s) broken")
        return "; ".join(parts) or "a power factor broken"


def in_words(limits: BindingLimits, most: int = 5) -> str:
    """'flow_max at branch 7, vm_min at bus 3 and 2 more'."""
    named = list(dict.fromkeys(zip(limits.kind, limits.element, strict=True)))
    shown = ", ".join(f"{kind} at {ELEMENTS[kind.rsplit('_', 1)[0]]} {element}" for kind, element in named[:most])
    return shown + (f" and {len(named) - most} more" if len(named) > most else "")


def progress(model: Model, runs: list[SolverRun]) -> tuple[OpfAttempts, OpfHistory]:
    """The runs and their logs, with the objective in the user's units."""
    counts = np.array([len(run.log) for run in runs], dtype=np.int64)
    columns = (
        np.array([row for run in runs for row in run.log], dtype=np.float64).reshape(-1, len(Row._fields)).T.copy()
    )
    own = np.array([run.method != "feasibility" for run in runs], dtype=bool).repeat(counts)
    columns[0, own] = model.objective.offset + model.objective.factor * columns[0, own]
    numbers: list[Any] = [
        np.arange(1, len(runs) + 1).repeat(counts),
        np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts),
    ]
    attempts = OpfAttempts(texts(*(run.method for run in runs)), texts(*(run.status for run in runs)), counts - 1)
    return attempts, OpfHistory(*numbers, *columns)
