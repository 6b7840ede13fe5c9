"""pypowsybl's own load flow, set to solve the equations that pflow solves, and comparisons with it."""

import numpy as np

import pflow
from pflow.io.powsybl import frames

pypowsybl = frames.pypowsybl()


def parameters(network, net, provider=(), **changes):
    """One slack in each island, at pflow's reference, with no limits and a tight tolerance."""
    slack_units = net.gen.id[np.isin(net.gen.bus, net.bus.id[net.bus.type == 3]) & net.gen.in_service]
    buses = network.get_injections().bus_id.reindex([name.removesuffix(" unit") for name in slack_units]).dropna()
    own = {
        "slackBusSelectionMode": "NAME",
        "slackBusesIds": ",".join(buses),
        "newtonRaphsonConvEpsPerEq": "1e-11",
        "generatorsWithZeroMwTargetAreNotStarted": "false",
        "maxNewtonRaphsonIterations": "30",
        "voltageInitModeOverride": "FULL_VOLTAGE",
    }
    settings = {
        "distributed_slack": False,
        "use_reactive_limits": False,
        "read_slack_bus": False,
        "write_slack_bus": False,
        "hvdc_ac_emulation": False,
        "component_mode": pypowsybl.loadflow.ComponentMode.ALL_CONNECTED,
    }
    return pypowsybl.loadflow.Parameters(**settings | changes, provider_parameters=own | dict(provider))


def solve_both(network, net=None, **changes):
    """pflow's network and its solution. pypowsybl's solution is left in `network`."""
    net = net or pflow.from_pypowsybl(network)
    ours = pflow.PowerFlow(net, remote_control=True, tol=1e-10).solve()
    assert ours.converged
    assert pypowsybl.loadflow.run_ac(network, parameters(network, net, **changes))[0].status.name == "CONVERGED"
    return net, ours


def terminals(network, net):
    """For each connected end of a line or transformer: its bus in pypowsybl, pflow's branch row and which end."""
    rows = {name: row for row, name in enumerate(net.branch.id)}
    found = []
    for side, end in (("1", "from"), ("2", "to")):
        found += [(bus, rows[name], end) for name, bus in network.get_branches()[f"bus{side}_id"].items()]
    for side in "123":
        legs = network.get_3_windings_transformers()[f"bus{side}_id"]
        found += [(bus, rows[f"{name} {side}"], "from") for name, bus in legs.items()]
    return [terminal for terminal in found if terminal[0]]


def voltage_gap(network, net, result, angles=True):
    """The largest difference in pu from the voltages in `network`, with the angles of each island turned to agree."""
    names, rows, ends = zip(*terminals(network, net), strict=True)
    numbers = np.where(np.array(ends) == "from", net.branch.from_bus[list(rows)], net.branch.to_bus[list(rows)])
    at = np.argsort(net.bus.id)[np.searchsorted(np.sort(net.bus.id), numbers)]
    buses = network.get_buses().loc[list(names)]
    theirs = buses.v_mag.to_numpy() / net.bus.base_kv[at] * np.exp(1j * np.deg2rad(buses.v_angle.to_numpy()))
    ours = result.bus.vm_pu[at] * np.exp(1j * np.deg2rad(result.bus.va_deg[at]))
    gaps = []
    for island in buses.synchronous_component.unique():
        inside = (buses.synchronous_component.to_numpy() == island) & (np.abs(theirs) > 0)
        if inside.any():
            turn = np.exp(1j * np.angle(theirs[inside] / ours[inside]))
            gaps.append(np.abs(theirs[inside] - ours[inside] * (turn[0] if angles else turn)).max())
    return np.max(gaps)


def flow_gap(network, net, result):
    """The largest difference in MW or Mvar at the ends of lines and two-winding transformers."""
    branches = network.get_branches()
    rows = [net.branch.id.tolist().index(name) for name in branches.index]
    ours = result.branch
    flows = np.column_stack([ours.p_from_mw, ours.q_from_mvar, ours.p_to_mw, ours.q_to_mvar])[rows]
    return np.abs(np.nan_to_num(flows) - branches[["p1", "q1", "p2", "q2"]].fillna(0).to_numpy()).max()


def security_analysis(network, net, outages, watched=(), **changes):
    """pypowsybl's results for outages of branches, with the flows of the `watched` branches."""
    analysis = pypowsybl.security.create_analysis()
    analysis.add_single_element_contingencies(list(outages))
    if len(watched):
        analysis.add_monitored_elements(branch_ids=list(watched))
    settings = pypowsybl.security.Parameters(load_flow_parameters=parameters(network, net, **changes))
    return analysis.run_ac(network, settings)


def outage_gaps(network, net, outages, most=None):
    """For each outage that splits nothing, the largest difference from pypowsybl in MW, Mvar or MVA.

    The screen gives the loss and the largest flow, and a power flow without the branch gives every flow.
    """
    row_of = {name: row for row, name in enumerate(net.branch.id)}
    screen = pflow.ContingencyScreen(net, outages=[row_of[name] + 1 for name in outages], tol=1e-9).solve().outage
    whole = [(k, name) for k, name in enumerate(outages) if not screen.islanding[k]][:most]
    theirs = security_analysis(network, net, [name for _, name in whole], network.get_branches().index).branch_results
    gaps = []
    for k, name in whole:
        flows = theirs.loc[name].droplevel(0)[["p1", "q1", "p2", "q2"]].fillna(0)
        flows = flows[flows.index.isin(row_of)]  # not the halves of tie lines
        ours = pflow.PowerFlow(net.with_branch(row_of[name] + 1, in_service=False), tol=1e-9).solve().branch
        ours = np.column_stack([ours.p_from_mw, ours.q_from_mvar, ours.p_to_mw, ours.q_to_mvar])
        each = np.nan_to_num(ours[[row_of[branch] for branch in flows.index]]) - flows.to_numpy()
        largest = max(np.hypot(flows.p1, flows.q1).max(), np.hypot(flows.p2, flows.q2).max())
        totals = screen.loss_mw[k] - (flows.p1 + flows.p2).sum(), screen.max_flow_mva[k] - largest
        gaps.append(np.abs(np.append(each, totals)).max())
    return gaps
