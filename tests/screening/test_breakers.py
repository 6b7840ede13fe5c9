"""Faults in node-breaker models, against the buses that they must take out and against pypowsybl."""

import numpy as np
import pytest

import pflow
from pflow import Outage
from tests.io.powsybl_peer import parameters, pypowsybl, security_analysis
from tests.io.test_powsybl_files import EUROPE, published


def substation(stuck=False):
    """Two busbars, 2 and 3, fed from 1. A ring of breakers joins them through node 4, which feeds 7.

    The line to 8 hangs on busbar 3 by a disconnector at node 5, and that to 9 by a breaker at node 6.
    """
    lines, switches = [(1, 2), (1, 3), (4, 7), (5, 8), (6, 9), (7, 8), (8, 9), (9, 1)], [(2, 4), (4, 3), (3, 5), (3, 6)]
    start, end = np.array(lines + switches).T
    return pflow.Network(
        bus=pflow.Buses(
            id=range(1, 10),
            type=[3] + [1] * 8,
            load_p_mw=[0, 40, 5, 0, 0, 0, 10, 10, 10],
            is_node=[False] + [True] * 5 + [False] * 3,
        ),
        gen=pflow.Generators(bus=[1], p_mw=75, vm_set_pu=1.02),
        branch=pflow.Branches(from_bus=start, to_bus=end, r_pu=[0.02] * 8 + [0] * 4, x_pu=[0.1] * 8 + [0] * 4),
        switch=pflow.Switches(
            branch=[9, 10, 11, 12], kind=["breaker", "breaker", "disconnector", "breaker"], stuck=[False] * 3 + [stuck]
        ),
    )


@pytest.mark.parametrize(
    ("stuck", "fault", "same"),
    [
        (False, Outage(branches=3), Outage(buses=4)),  # the ring opens
        (False, Outage(branches=4), Outage(buses=[3, 5])),
        (False, Outage(branches=5), Outage(branches=5)),
        (True, Outage(branches=5), Outage(buses=[3, 5, 6])),
        (False, Outage(buses=3), Outage(buses=[3, 5])),
        (False, Outage(loads=2), Outage(buses=2)),
        (False, Outage(branches=11), Outage(branches=11)),  # opening a switch is no fault
        (False, Outage(branches=6), Outage(branches=6)),
    ],
)
def test_a_fault_takes_out_all_within_its_breakers(stuck, fault, same):
    net = substation(stuck)
    result = pflow.ContingencyScreen(net, outages=[fault]).solve()
    plain = net.replace(bus=net.bus.replace(is_node=False))
    expected = pflow.ContingencyScreen(plain, outages=[same]).solve().outage
    for name in ("loss_mw", "vm_min_pu", "max_flow_mva", "lost_load_mw", "lost_buses"):
        assert getattr(result.outage, name) == pytest.approx(getattr(expected, name), abs=1e-6)
    assert ("breakers_opened" in [note.code for note in result.notes]) == (fault != same)
    assert np.isnan(result.outage.branch[0]) == (not fault.branches)


def beside_pypowsybl(network, most):
    """For some faults on lines and transformers, those that spread first: whether they do, and the error in MW.

    That is the largest error in the change of any flow.
    """
    net, names = pflow.from_pypowsybl(network), list(network.get_branches().query("connected1 and connected2").index)
    options = {"outages": names, "tol": 1e-9, "controls": ["remote_control"]}
    ours = pflow.ContingencyScreen(net, **options).solve().outage
    plain = pflow.ContingencyScreen(net.replace(bus=net.bus.replace(is_node=False)), **options).solve().outage
    spreads, same_slack = np.abs(ours.loss_mw - plain.loss_mw) > 1e-4, ours.converged & np.isnan(ours.new_reference_bus)
    chosen = {names[k]: spreads[k] for k in np.argsort(~spreads, kind="stable")[: 2 * most] if same_slack[k]}
    theirs = security_analysis(network, net, chosen, names).branch_results.p1.droplevel(1)
    result = pflow.ContingencyScreen(net, details=list(chosen), **options).solve()
    rows, found = [net.branch.id.tolist().index(name) for name in names], []
    for name in [name for name in chosen if name in theirs.index][:most]:
        change = np.nan_to_num(result.details[name].branch.p_from_mw - result.base.branch.p_from_mw)[rows]
        expected = theirs.loc[name].reindex(names).fillna(0) - theirs.loc[""].reindex(names).fillna(0)
        found.append((chosen[name], np.abs(change - expected).max()))
    return np.array(found).T


@published
@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
def test_faults_in_svedala_spread_as_in_pypowsybl():
    spreads, error_mw = beside_pypowsybl(pypowsybl.network.load(EUROPE / "svedala_igm_v3.zip"), 12)
    assert spreads.sum() >= 8
    assert error_mw.max() < 0.2  # of changes up to hundreds of MW; switches have a stand-in reactance here


@published
@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
@pytest.mark.parametrize(
    ("fault", "breakers"),
    [
        ("SER-RLC-1230822986", [f"CIRCB-123099{end}" for end in (2399, 1526, 2408, 1544)]),
        ("NL_TR2_2", ["NL_BREAKER_3", "NL_BREAKER_4"]),
        (
            "NL-Line_2 + BE-Line_4",
            ["BE_Breaker_2", "BE_Breaker_12", *(f"CIRCB-123099{end}" for end in (1736, 1718, 2192))],
        ),
    ],
)
def test_a_fault_equals_pypowsybl_s_power_flow_with_its_breakers_open(fault, breakers):
    """pypowsybl's security analysis differs here, because it drops whole tie lines that those breakers leave live."""
    network = pypowsybl.network.load(EUROPE / "micro_t4_nb.zip")
    net, switches = pflow.from_pypowsybl(network), network.get_switches()
    outage = Outage(name="fault", equipment=net.branch.id[net.branch.name == fault])
    ours = pflow.ContingencyScreen(
        net, outages=[outage], details="fault", tol=1e-9, controls=["remote_control"]
    ).solve()
    network.update_switches(id=switches.index[switches.name.isin(breakers)], open=[True] * len(breakers))
    pypowsybl.loadflow.run_ac(network, parameters(network, net))
    theirs = network.get_branches()[["p1", "p2"]].fillna(0)
    flows, rows = ours.details["fault"].branch, [net.branch.id.tolist().index(name) for name in theirs.index]
    assert pytest.approx(theirs.to_numpy(), abs=0.03) == np.nan_to_num([flows.p_from_mw[rows], flows.p_to_mw[rows]]).T
