"""Edit, solve and read the flows, again and again: the simulator beside lightsim2grid at its best setting."""

import numpy as np
import pytest

import pflow
from bench import lightsim
from bench.tables import ms, ratio
from tests import twin
from tests.support import case

STEPS = 20


def chosen_steps(net):
    """(bus row, branch row) from 0: a load, and a line whose outage splits nothing and has a solution."""
    rng, outage = np.random.default_rng(0), pflow.ContingencyScreen(net, threads=1).solve().outage
    lines = np.flatnonzero((outage.status == "solved") & ~outage.islanding & ~is_transformer(net))
    return list(
        zip(*(rng.choice(rows, STEPS).tolist() for rows in (np.flatnonzero(net.bus.load_p_mw), lines)), strict=True)
    )


def is_transformer(net):
    return (net.branch.tap != 0) | (net.branch.shift_deg != 0)


def our_steps(net, steps, opens):
    live = pflow.Simulator(net)
    live.solve()
    edits = [(int(net.bus.id[bus]), float(net.bus.load_p_mw[bus]), row + 1) for bus, row in steps]

    def run():
        flows = []
        for bus, load, row in edits:
            live.set_bus(bus, load_p_mw=1.05 * load)
            if opens:
                live.set_branch(row, in_service=False)
            flows.append(live.solve().branch.p_from_mw)
            live.set_bus(bus, load_p_mw=load)
            if opens:
                live.set_branch(row, in_service=True)
        return flows

    return run


def their_steps(net, steps, opens, method):
    """Each starts from the base solution, and reads the flows of the lines."""
    peer = lightsim.Peer(net, method)
    grid, base = peer.grid, lightsim.Peer(net, "newton").power_flow()
    load_of = {load.bus_id: load.id for load in grid.get_loads()}
    line_of = np.cumsum(~is_transformer(net)) - 1
    edits = [(load_of[bus], float(net.bus.load_p_mw[bus]), int(line_of[row])) for bus, row in steps]

    def run():
        flows = []
        for load, p_mw, line in edits:
            grid.change_p_load(load, 1.05 * p_mw)
            if opens:
                grid.deactivate_powerline(line)
            solved = len(grid.ac_pf(base.copy(), 50, peer.tol_mva))
            grid.unset_changes()
            flows.append(grid.get_line_res1_full()[0].copy() if solved else None)
            grid.change_p_load(load, p_mw)
            if opens:
                grid.reactivate_powerline(line)
        return flows

    return run


@pytest.mark.parametrize("opens", [True, False], ids=["load and line", "load"])
@pytest.mark.parametrize("name", ["case14", "case118", "case300", "case2869pegase"])
def test_steps_beside_lightsim(name, opens, in_turns, benchmark):
    net, row = case(name), f"{name}, {'a load and a line' if opens else 'a load'}"
    steps = chosen_steps(net)
    sides = {method: their_steps(net, steps, opens, method) for method in lightsim.METHODS}
    sides["pflow"] = our_steps(net, steps, opens)
    found = in_turns("simulator", row, sides, max(3000 // len(net.bus), 2), STEPS)

    bus, line = steps[-1]
    last = net.with_bus(net.bus.id[bus], load_p_mw=1.05 * net.bus.load_p_mw[bus])
    fresh = pflow.PowerFlow(last.with_branch(line + 1, in_service=not opens)).solve()
    assert twin.imbalance(fresh.network, fresh) < 1e-7
    np.testing.assert_allclose(found["pflow"][-1], fresh.branch.p_from_mw, atol=1e-4)
    for cell in benchmark.extra_info["cells"][:-1]:
        cell["failed"] = any(flows is None for flows in found[cell["column"]])
        if not cell["failed"]:
            np.testing.assert_allclose(
                found[cell["column"]], np.array(found["pflow"])[:, ~is_transformer(net)], atol=1e-3
            )


def table_simulator(rows):
    yield "Grid and edit", "lightsim2grid's best", "pflow", "Ratio"
    for name, cell in rows.items():
        theirs = [side for side in cell if side != "pflow" and not cell[side]["failed"]]
        best = min(theirs, key=lambda side: cell[side]["seconds"])
        yield name, f"{ms(cell[best])} ({best})", ms(cell["pflow"]), f"**{ratio(cell[best], cell['pflow'])}**"
