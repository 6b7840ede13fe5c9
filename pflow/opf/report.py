"""From the solver's point to the user's tables."""

from typing import Any, NamedTuple

import numpy as np

from ..interior_point.solver import Row, SolverRun
from ..model.case import Case
from ..model.change import Change, NewValues
from ..model.monitor import Monitor
from ..network.model import Network
from ..network.totals import scaled_loads
from ..network.validation import find_buses
from ..powerflow.result import GenResults
from ..powerflow.tables import Tables
from ..table import Floats, texts
from .network import AcNetwork, OpfProblem
from .result import OpfAttempts, OpfBranchResults, OpfBusResults, OpfHistory


class OperatingPoint(NamedTuple):
    """The tables of one point of an optimal power flow."""

    load_factor: float
    bus: OpfBusResults
    gen: GenResults
    branch: OpfBranchResults


def bus_table(network: AcNetwork, x: Floats, prices: Floats) -> OpfBusResults:
    """The buses at x. `prices` is d(objective)/d(load) per unit, as nodes x (P, Q). NaN in gives NaN out."""
    grid, net = network.grid, network.grid.net
    vm, va, shunt = grid.by_row(x[network.vm]), grid.by_row(np.rad2deg(x[network.angle])), net.bus.shunt_b_mvar.copy()
    if grid.merging:
        vm, va = vm * np.abs(grid.merging.ratio), va + np.angle(grid.merging.ratio, deg=True)
    shunt[network.devices.shunt_row] = x[network.shunt] * net.base_mva
    price_p, price_q = (grid.by_row(price / net.base_mva) for price in prices.T)
    return OpfBusResults(net.bus.id, vm, va, price_p, price_q, shunt, net.bus.name)


def outputs(network: AcNetwork, x: Floats) -> Floats:
    """The MW and the Mvar of every generator row at x."""
    net, running = network.grid.net, np.array([x[network.p], x[network.q]])
    if network.growth:
        running[0] += network.load_factor(x) * network.growth.output
    by_row = np.zeros((2, len(net.gen)))
    by_row[:, network.case.gen_row] = running * net.base_mva
    return by_row


def case_at(network: AcNetwork, x: Floats, demand: bool) -> Case:
    """The case with the taps of x and, if the `demand` is wanted, with its shunts and its load factor."""
    case, net, taps = network.case, network.grid.net, network.grid.branch_row[network.devices.tap_branch]
    if len(taps):
        case = case.changed(Change(tap=NewValues(taps, x[network.tap])))
    if demand and (network.growth or len(network.shunt)):
        rows, shunt = network.devices.shunt_row, np.zeros(len(net.bus), np.complex128)
        shunt[rows] = 1j * (x[network.shunt] * net.base_mva - net.bus.shunt_b_mvar[rows])
        added = case.totals.scalable.times(network.load_factor(x) - 1)._replace(shunt=shunt)
        case = case.changed(Change(buses=np.arange(len(net.bus)), added=added))
    return case


def operating_point(network: AcNetwork, monitor: Monitor, x: Floats, prices: Floats) -> OperatingPoint:
    """The tables at x. If the load factor is an unknown, it must scale the scalable loads."""
    net, bus, given = network.grid.net, bus_table(network, x, prices), outputs(network, x)
    # The flow in a merged branch follows from the balances of its buses, so those must be up to date.
    case, factor = case_at(network, x, demand=bool(network.grid.merging)), network.load_factor(x)
    tables = Tables(case, monitor, 0.0)
    values = tables.at(case, network.voltages(x))
    values.outputs[:] = given
    flows = tables.fill(values, tables.type_names)[2]
    own = {"tap": case.inputs.tap.copy()}
    if (by_current := network.limits.by_current) is not None:
        sizes = np.hypot([flows.p_from_mw, flows.p_to_mw], [flows.q_from_mvar, flows.q_to_mvar])
        current = np.where(sizes == 0, 0, sizes / bus.vm_pu[case.topology.ends.T]).max(axis=0)
        own["loading_pct"] = monitor.loading_pct(np.where(by_current, current, flows.flow_mva))
    return OperatingPoint(
        load_factor=np.nan if np.isnan(x).all() else factor,
        bus=bus,
        gen=GenResults(net.gen.bus, case.topology.running.copy(), given[0], given[1], net.gen.unit_id, net.gen.name),
        branch=OpfBranchResults.of(flows.columns() | own),
    )


def solved_network(network: AcNetwork, found: OperatingPoint) -> Network:
    """The network with the optimum's dispatch, set points, taps, shunts and loads. Its power flow is the optimum."""
    net, topology, bus = network.grid.net, network.case.topology, found.bus
    live, running = topology.energised, topology.running
    regulated = np.where(net.gen.regulated_bus != 0, find_buses(net.bus.id, net.gen.regulated_bus), topology.gen_bus)
    parts: dict[str, Any] = scaled_loads(net, found.load_factor) if network.growth else {"bus": net.bus}
    parts["bus"] = parts["bus"].replace(
        vm_pu=np.where(live, bus.vm_pu, net.bus.vm_pu), va_deg=np.where(live, bus.va_deg, net.bus.va_deg)
    )
    parts["gen"] = net.gen.replace(
        p_mw=np.where(running, found.gen.p_mw, net.gen.p_mw),
        q_mvar=np.where(running, found.gen.q_mvar, net.gen.q_mvar),
        vm_set_pu=np.where(running & live[regulated], np.abs(bus.vm_pu[regulated]), net.gen.vm_set_pu),
    )
    if len(network.shunt):
        parts["bus"] = parts["bus"].replace(shunt_b_mvar=bus.shunt_b_mvar)
    if len(network.tap):
        parts["branch"] = net.branch.replace(tap=found.branch.tap)
    return net.replace(**parts)


def unserved_load_mw(network: AcNetwork) -> float:
    """The load of the buses that are not energised."""
    return float(network.case.totals.load.real[~network.case.topology.energised].sum())


def progress(problem: OpfProblem, runs: list[SolverRun]) -> tuple[OpfAttempts, OpfHistory]:
    """The runs and their logs, with the objective in the user's units."""
    counts = np.array([len(run.log) for run in runs], dtype=np.int64)
    logs = np.array([row for run in runs for row in run.log], dtype=np.float64).reshape(-1, len(Row._fields))
    columns: dict[str, Any] = dict(zip(Row._fields, logs.T.copy(), strict=True))
    own = np.array([run.method != "feasibility" for run in runs], dtype=bool).repeat(counts)
    columns["objective"][own] = problem.offset + problem.factor * columns["objective"][own]
    columns["attempt"] = np.arange(1, len(runs) + 1).repeat(counts)
    columns["iteration"] = np.arange(counts.sum()) - (np.cumsum(counts) - counts).repeat(counts)
    attempts = OpfAttempts(texts(*(run.method for run in runs)), texts(*(run.status for run in runs)), counts - 1)
    return attempts, OpfHistory(**columns)
