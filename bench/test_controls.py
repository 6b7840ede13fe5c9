"""Screens with the grid's own controls on two planning cases: beside reactive limits alone, and beside two peers.

The cases are not part of the project. They are in planning/ in the folder that PFLOW_TEST_FILES names.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
from lightsim2grid.network import init_from_pypowsybl, set_olf_outer_loops

import pflow
from bench.tables import ms, ratio
from tests.io.powsybl_peer import pypowsybl

FOLDER = Path(os.environ.get("PFLOW_TEST_FILES", ""), "planning")
GRIDS = ("aeso_2011_v31", "activsg2000_v33")
SAMPLE = 100  # outages for pypowsybl, which takes minutes for all of them
OPTIONS = {"q_limits": {"q_limits": True}, "fast": {"controls": "fast"}, "all": {"controls": "all"}}
pytestmark = [
    pytest.mark.skipif(not FOLDER.exists(), reason="PFLOW_TEST_FILES holds no planning cases"),
    pytest.mark.filterwarnings("ignore::pflow.DataWarning"),
]


def screen(net, options):
    return pflow.ContingencyScreen(net.replace(), threads=1, **options).solve()


def peer_parameters():
    """Reactive limits, and taps, shunts and shifters by steps. Without short steps the Albertan base case fails."""
    own = dict.fromkeys(("transformerVoltageControlMode", "shuntVoltageControlMode"), "INCREMENTAL_VOLTAGE_CONTROL")
    own |= {"phaseShifterControlMode": "INCREMENTAL", "maxOuterLoopIterations": "100", "maxRealisticVoltage": "3"}
    own |= {"maxNewtonRaphsonIterations": "40", "stateVectorScalingMode": "MAX_VOLTAGE_CHANGE"}
    return pypowsybl.loadflow.Parameters(
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.PREVIOUS_VALUES,
        distributed_slack=False,
        transformer_voltage_control_on=True,
        shunt_compensator_voltage_control_on=True,
        phase_shifter_regulation_on=True,
        provider_parameters=own,
    )


def security_analysis(file):
    """A function that screens a sample with pypowsybl, and counts those that converge."""
    network, analysis = pypowsybl.network.load(file), pypowsybl.security.create_analysis()
    branches = network.get_branches().query("connected1 and connected2").index
    analysis.add_single_element_contingencies(list(np.random.default_rng(0).choice(branches, SAMPLE, replace=False)))

    def solve():
        found = analysis.run_ac(network, pypowsybl.security.Parameters(load_flow_parameters=peer_parameters()))
        return sum(one.status.name == "CONVERGED" for one in found.post_contingency_results.values())

    return solve


def lightsim_analysis(file, reference):
    """Likewise with lightsim2grid's versions of the same outer loops, or None if its base case fails."""
    network, parameters = pypowsybl.network.load(file), peer_parameters()
    pypowsybl.loadflow.run_ac(network, parameters)
    units = network.get_generators(all_attributes=True).query("connected")
    grid = init_from_pypowsybl(network, gen_slack_id=units.index[units.bus_breaker_bus_id == f"B{reference}"][0])
    grid.change_algorithm("NROuter_KLU")
    set_olf_outer_loops(grid, parameters)
    base = grid.ac_pf(grid.dc_pf(np.ones(grid.total_bus(), complex), 1, 1e-6), 40, 1e-6)
    if not len(base):
        return None
    analysis = ContingencyAnalysisCPP(grid)
    analysis.nb_thread = 1
    count = len(grid.get_lines()) + len(grid.get_trafos())
    analysis.add_multiple_n1(np.random.default_rng(0).choice(count, SAMPLE, replace=False).tolist())

    def solve():
        analysis.compute(base.copy(), 40, 1e-6)
        analysis.compute_flows()
        return np.count_nonzero(abs(analysis.get_voltages()).max(axis=1) > 0)

    return solve


def outages_of(result):
    return len(result.outage) if hasattr(result, "outage") else SAMPLE


@pytest.mark.parametrize("name", GRIDS)
def test_screen_with_controls(in_turns, name, tmp_path):
    """pflow's times are those of the whole screen, set-up and failures included."""
    net = pflow.load(FOLDER / f"{name}.raw")
    sides = {column: partial(screen, net, options) for column, options in OPTIONS.items()}
    pflow.save(net, file := tmp_path / "case.raw")
    peers = {"pypowsybl": security_analysis(file)}
    if lightsim := lightsim_analysis(file, net.bus.id[net.bus.type == 3][0]):
        peers["lightsim2grid"] = lightsim
    results = in_turns("controls", name, sides | peers, 1, outages_of)
    assert min(results[column].outage.converged.mean() for column in OPTIONS) >= 0.99
    assert min(results[column] for column in peers) > SAMPLE / 2


def table_controls(rows):
    yield "Grid", "`q_limits`", '`"fast"`', '`"all"`', "pypowsybl", "lightsim2grid", "Ratio"
    for name, cell in rows.items():
        costs = (f"{ms(cell[column])} ({ratio(cell[column], cell['q_limits'])})" for column in ("fast", "all"))
        peers = [ms(cell[peer]) if peer in cell else "fails" for peer in ("pypowsybl", "lightsim2grid")]
        faster = cell.get("lightsim2grid", cell["pypowsybl"])
        yield name, ms(cell["q_limits"]), *costs, *peers, f"**{ratio(faster, cell['all'])}**"
