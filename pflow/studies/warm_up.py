"""Small studies that between them call every kernel, in every form that it takes."""

from collections.abc import Callable

import numpy as np

from ..io.files import load
from ..kernels import terminals
from ..powerflow.methods import METHODS
from ..screening.states import OutageStates
from .batch import ScenarioBatch
from .collapse import ClosestCollapse
from .compensation import ReactiveCompensation
from .continuation import ContinuationPowerFlow
from .margin import MarginScreen
from .market import MarketDispatch
from .optimal_continuation import OptimalContinuation
from .optimal_power_flow import OptimalPowerFlow
from .planning import ReactivePlanning
from .power_flow import PowerFlow
from .screen import ContingencyScreen
from .secure import SecureOptimalPowerFlow
from .sensitivities import Sensitivities
from .simulator.result import values_of
from .simulator.study import Simulator, columns_of


def _power_flow() -> None:
    net = load("case14")
    for method in ("auto", "dc", *METHODS):
        PowerFlow(net, method=method, start="flat", q_limits=method != "dc").solve()
    changers = net.tap_changer.append(branch=8, bus=7), net.phase_shifter.append(branch=9, p_set_mw=15)
    controlled = net.replace(tap_changer=changers[0], phase_shifter=changers[1]).with_gen(5, regulated_bus=9)
    PowerFlow(controlled, tap_control=True, shifter_control=True, remote_control=True, shared_slack=True).solve()
    PowerFlow(controlled, method="levenberg_marquardt", tap_control=True, dense_measures=True).solve()
    links = net.link.append(emulation_mw_per_deg=1), net.converter.append(link=1, bus=[2, 14])
    PowerFlow(controlled.replace(link=links[0], converter=links[1]), controls="all").solve()
    PowerFlow(net.with_branch(9, shift_deg=5).scaled(9)).solve()
    PowerFlow(net.with_branch(7, r_pu=0, x_pu=0)).solve()


def _screening() -> None:
    net = load("case14")
    for q_limits in (False, True):
        ContingencyScreen(net, q_limits=q_limits, pairs=True, threads=1).solve().element.columns()
        ScenarioBatch(net, q_limits=q_limits, flows=True, threads=1).solve(load_factor=np.linspace(1, 5, 20))
        ContingencyScreen(load("case1354pegase"), q_limits=q_limits, outages=[76], threads=1).solve()
    ScenarioBatch(net.with_branch(7, r_pu=0, x_pu=0), q_limits=True, threads=1).solve(load_factor=[1, 5])


def _embedding() -> None:
    live = Simulator(load("case14"))
    values, rows, on = values_of(live.solve(quick=True)), np.zeros(4, np.int64), np.zeros(0, dtype=bool)
    none, pairs = np.empty(0), np.zeros((2, 14))
    no_terminals = terminals.Terminals(rows, none, none, pairs, on, pairs, rows, on, rows)
    terminals.schedule(no_terminals, pairs, none, columns_of(live))
    terminals.measure(no_terminals, pairs, columns_of(live), *values, pairs, np.empty((5, 0), np.float32))
    Sensitivities(load("case14")).lodf()
    list(OutageStates(load("case14"), [1], "case", 1e-8).of(np.array([0]), np.zeros(20, dtype=bool)))
    net = load("case14")
    controlled = net.replace(tap_changer=net.tap_changer.append(branch=8, bus=7)).with_gen(5, regulated_bus=9)
    for reactance in (0.04, 0.0):  # a stand-in reactance needs factors in double precision
        ContingencyScreen(controlled.with_branch(7, r_pu=0, x_pu=reactance), controls="all", threads=1).solve()
    large = load("case1354pegase")
    large = large.replace(svc=large.svc.append(bus=3, vm_set_pu=1, q_min_mvar=-9, q_max_mvar=9))
    ContingencyScreen(large, controls="fast", outages=[76], threads=1).solve()


def _voltage_stability() -> None:
    net = load("case14")
    for method in ("exact_events", "local_parameter", "tangent_index", "hybrid", "curtailment", "direct"):
        for q_limits in (False, True):
            ContinuationPowerFlow(net, method=method, q_limits=q_limits and method != "direct").solve()
    ContinuationPowerFlow(net, shared_slack=True, stop_at_flow=True).solve()
    ContinuationPowerFlow(net, method="hybrid", published=True, q_limits=False).solve()
    controlled = net.replace(svc=net.svc.append(bus=14, vm_set_pu=1.04, q_min_mvar=-20, q_max_mvar=20))
    ContinuationPowerFlow(controlled.with_gen(5, regulated_bus=9), controls="fast").solve()
    MarginScreen(net, outages="equipment", threads=1).solve()
    MarginScreen(net.with_branch(7, r_pu=0, x_pu=0), outages=[7, 19], threads=1).solve()
    ReactiveCompensation(net).solve()
    ClosestCollapse(net).solve()


def _optimisation() -> None:
    net = load("case14")
    for objective in ("cost", "losses", "max_loading"):
        OptimalPowerFlow(net, objective=objective, tap_control=True).solve()
    for method in ("largest_step", "centrality_corrections", "step_optimised"):
        OptimalPowerFlow(net, method=method).solve()
    SecureOptimalPowerFlow(net, outages=[1, 2], threads=1).solve()
    OptimalContinuation(net, step=0.5).solve()
    ReactivePlanning.from_file("beordo14", load_factor=[1, 1], threads=1).solve()
    for model in ("simplified", "complete"):
        MarketDispatch.from_file("cortiano5-light", model=model).solve()


STEPS: dict[str, Callable[[], None]] = {
    "power flow": _power_flow,
    "screens and batches": _screening,
    "simulator and sensitivities": _embedding,
    "voltage stability": _voltage_stability,
    "optimisation": _optimisation,
}
