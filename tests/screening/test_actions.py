"""Outages that close branches, start units and change loads, against a plain re-solve of the edited network."""

import dataclasses

import numpy as np
import pytest

import pflow
from pflow import Action, Outage
from pflow.network.equipment import switched_off
from tests import twin_controls
from tests.powerflow import plain
from tests.powerflow.controlled import random_controls
from tests.screening import slow_actions, slow_equipment
from tests.screening.test_contingencies import check, mixture
from tests.screening.test_controls import assert_rows_are_the_details
from tests.support import case, random_grid, side_by_side


def with_spares(net, seed, dead_parts=True):
    """With open branches and stopped units, and perhaps a dead feeder and an isolated bus that some would connect."""
    rng = np.random.default_rng(seed)
    ids, new = net.bus.id[net.bus.type != 4], int(net.bus.id.max()) + 1
    near = net.branch.take(rng.choice(len(net.branch), 6))
    start, end = [*near.from_bus[:3], *rng.choice(ids, 3)], [*near.to_bus[:3], *near.to_bus[3:]]
    ends = [(one, other) for one, other in zip(start, end, strict=True) if one != other]
    bus = net.bus
    if dead_parts:
        bus = bus.append(id=[new, new + 1, new + 2], type=[1, 2, 4], load_p_mw=[2, 3, 1], load_q_mvar=1)
        ends += [(rng.choice(ids), new), (new + 2, rng.choice(ids))]
    branch = net.branch.append(
        from_bus=[one for one, _ in ends],
        to_bus=[other for _, other in ends],
        r_pu=0.02,
        x_pu=rng.uniform(0.08, 0.3, len(ends)),
        b_pu=0.02,
        rate_a_mva=3,
        in_service=False,
    )
    branch = branch.append(from_bus=[new], to_bus=[new + 1], x_pu=0.1, rate_a_mva=1) if dead_parts else branch
    plain = np.setdiff1d(ids, net.gen.bus)
    idle = rng.choice(plain, 3, replace=False)
    at = [*idle, idle[0], *rng.choice(net.gen.bus, 2), *([new + 1] * dead_parts)]
    gen = net.gen.append(
        bus=at,
        p_mw=rng.uniform(2, 9, len(at)),
        q_mvar=2,
        q_min_mvar=-rng.uniform(1, 30, len(at)),
        q_max_mvar=rng.uniform(1, 30, len(at)),
        p_max_mw=rng.uniform(10, 20, len(at)),
        vm_set_pu=[*rng.uniform(1, 1.02, 4), *[net.gen.vm_set_pu[net.gen.bus == k][-1] for k in at[4:6]], 1][: len(at)],
        in_service=False,
    )
    bus = bus.replace(type=np.where(np.isin(bus.id, idle[:2]), 2, bus.type))
    return net.replace(bus=bus, branch=branch, gen=gen, cost_p=pflow.Costs())


def some_action(net, rng, kind):
    ids, running = net.bus.id, net.gen.in_service & np.isin(net.gen.bus, net.bus.id[net.bus.type != 4])
    one, other = rng.choice(ids, 2, replace=False)
    units = rng.choice(np.unique(net.gen.bus[running]), 3, replace=False)
    dispatch = {units[1]: 1, units[2]: 3, one: 1} if rng.random() < 0.3 else None
    percent = bool(rng.random() < 0.4)
    amount = rng.uniform(0, 100) if percent else rng.uniform(0, 8)
    if kind == "close":
        return Action.close(rng.choice(np.flatnonzero(~net.branch.in_service)) + 1)
    if kind == "start":
        row = rng.choice(np.flatnonzero(~net.gen.in_service)) + 1
        return Action.start(row, rng.choice([None, 5.0]), dispatch=dispatch)
    if kind in ("tap", "shift"):
        row = rng.choice(np.flatnonzero(net.branch.x_pu > 1e-3)) + 1
        return Action.set("tap", row, rng.uniform(0.98, 1.02)) if kind == "tap" else Action.increase("shift", row, 1.5)
    one, other = units[:2] if kind == "generation" else (one, other)
    dispatch = dispatch if kind in ("load", "load_p", "generation") else None
    verb = rng.choice(["set", "increase", "move"])
    if verb == "move":
        return Action.move(kind, one, other, amount, percent=percent)
    return getattr(Action, verb)(
        kind, one, amount * (1 if verb == "set" else rng.choice([-1, 1])), percent=percent, dispatch=dispatch
    )


REMOVALS = ("branches", "gens", "loads", "shunts", "buses")
KINDS = ("close", "start", "load", "load_p", "load_q", "generation", "shunt", "tap", "shift")


def acting(net, count, seed, kinds=("close", "close", "start", *KINDS)):
    rng, outages = np.random.default_rng(seed), []
    for removal in mixture(net, count, seed, most=1):
        removed = {kind: getattr(removal, kind) for kind in REMOVALS}
        actions = [some_action(net, rng, kind) for kind in map(str, rng.choice(kinds, rng.integers(1, 4)))]
        outages.append(Outage(actions=actions, **(removed if rng.random() < 0.7 else {})))
    return outages


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_any_actions_on_odd_grids(seed, q_limits):
    net = random_grid(seed)
    net = with_spares(side_by_side(net, random_grid(seed + 10, 12), 10**7) if seed % 2 else net, seed)
    pickup = "participation" if seed % 4 > 1 else "slack"
    table, unsolvable = check(net, acting(net, 60, seed), q_limits, pickup, slow_actions.edited)
    assert unsolvable < 8
    assert (table.method == "vector").sum() > 12


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("kind", KINDS[:7])
@pytest.mark.parametrize("name", ["case118", "case1354pegase"])
def test_each_kind_of_action_runs_in_the_lanes(name, kind, q_limits):
    net, rng = with_spares(case(name), 1, dead_parts=False), np.random.default_rng(2)
    outages = [Outage(branches=[30 + k] * (k % 2), actions=some_action(net, rng, kind)) for k in range(6)]
    table, _ = check(net, outages, q_limits, edited=slow_actions.edited)
    assert (table.method == "vector").sum() >= 4, table.method


@pytest.mark.parametrize("q_limits", [False, True])
def test_dependent_loads_and_switches_that_close(q_limits):
    net = with_spares(plain.split(plain.mixed(case("case_ieee30")), 4), 2)
    ties = plain.ties(net)[::4] + 1
    net = net.with_branch(ties, in_service=False)
    net = net.replace(branch=net.branch.replace(rate_a_mva=100 * net.branch.rate_a_mva))
    outages = acting(net, 40, 5) + [Outage(actions=Action.close(row)) for row in ties]
    table, unsolvable = check(net, outages, q_limits, edited=slow_actions.edited)
    assert unsolvable < 5
    assert "vector" in table.method[40:]


@pytest.mark.parametrize("pickup", ["slack", "governor"])
@pytest.mark.parametrize("seed", range(3))
def test_actions_beside_the_grid_s_own_controls(seed, pickup):
    net = with_spares(random_controls(seed), seed)
    outages = acting(net, 20, seed) + acting(net, 12, seed, kinds=("load", "shunt"))
    outages += [Outage(actions=Action.close(row + 1)) for row in np.flatnonzero(~net.branch.in_service)]
    outages = [dataclasses.replace(own, name=str(k)) for k, own in enumerate(outages)]
    result = assert_rows_are_the_details(net, outages=outages, controls="fast", pickup=pickup)
    assert (result.outage.method == "vector").sum() >= 5
    for flow in result.details.values():
        if flow.converged:
            twin_controls.assert_balanced(flow.network, flow)


@pytest.mark.parametrize("controls", ["fast", "all"])
@pytest.mark.parametrize("seed", range(1, 4))
def test_units_start_in_the_lanes_where_no_device_depends_on_their_bus(seed, controls):
    net = random_controls(seed)
    idle = np.setdiff1d(net.bus.id[net.bus.type == 1], net.gen.bus)
    at = np.append(idle, net.gen.bus)
    vm_pu = np.append(
        pflow.PowerFlow(net, controls=controls).solve().bus.vm_pu[np.isin(net.bus.id, idle)], net.gen.vm_set_pu
    )
    ranges = {"q_min_mvar": -6, "q_max_mvar": 6, "p_max_mw": 9, "vm_set_pu": vm_pu + 0.004 * np.isin(at, idle)}
    gen = net.gen.append(bus=at, p_mw=4, q_mvar=1, in_service=False, **ranges)
    net = net.replace(gen=gen, cost_p=pflow.Costs()).with_bus(np.delete(idle, slice(0, None, 4)), type=2)
    outages = [Outage(name=str(row), actions=Action.start(row + 1)) for row in np.flatnonzero(~net.gen.in_service)]
    result = assert_rows_are_the_details(net, outages=outages, controls=controls)
    assert 0.3 < (result.outage.method == "vector").mean() < 1


def test_units_without_a_governor_change_their_output_in_the_lanes():
    net = case("case118")
    net = net.replace(gen=net.gen.replace(participation=np.arange(len(net.gen)) % 2 * 1.0))
    outages = [Outage(name=str(bus), actions=Action.increase("generation", bus, 30)) for bus in net.gen.bus[:8]]
    result = assert_rows_are_the_details(net, outages=outages, controls="none", pickup="governor")
    assert (result.outage.method == "vector").tolist() == [True, False] * 4


def test_a_whole_transformer_closes_and_a_link_is_blocked():
    whole = slow_equipment.equipped_grid(1)
    transformer, link = whole.transformer.id[0], whole.link.id[0]
    net = switched_off(whole, transformer)
    outages = [Outage(actions=Action.close(transformer)), Outage(equipment=link, actions=Action.close(transformer))]
    table = pflow.ContingencyScreen(net, outages=outages, tol=1e-10).solve().outage
    whole = switched_off(whole, whole.converter.id[whole.converter.bus == 11])  # a link that had stopped stays so
    for k, expected in enumerate((whole, switched_off(whole, link))):
        flow = pflow.PowerFlow(expected, tol=1e-10).solve()
        assert (table.loss_mw[k], table.max_flow_mva[k]) == pytest.approx((flow.loss_mw, flow.branch.flow_mva.max()))
    assert table.lost_load_mw[0] < 0


def test_load_that_is_thrown_over_from_a_lost_bus_is_not_lost():
    outage = Outage(buses=14, actions=Action.move("load", 14, 13, 80, percent=True))
    table, _ = check(case("case14"), [outage], edited=slow_actions.edited)
    assert table.lost_load_mw[0] == pytest.approx(0.2 * 14.9)


def test_actions_in_pairs_in_scenarios_and_in_a_resumed_run(tmp_path):
    net = with_spares(case("case30"), 1)
    outages = acting(net, 6, 3, kinds=("close", "start", "load"))
    pairs = pflow.ContingencyScreen(net, outages=outages, pairs=True, out=tmp_path).solve().outage
    first, second = ({kind: getattr(own, kind) for kind in (*REMOVALS, "actions")} for own in outages[:2])
    both = Outage(**{kind: first[kind] + second[kind] for kind in first})
    assert pairs.loss_mw[0] == pytest.approx(check(net, [both], edited=slow_actions.edited)[0].loss_mw[0])
    other = [dataclasses.replace(outages[0], actions=Action.set("load", 8, 1)), *outages[1:]]
    with pytest.raises(pflow.InputError, match="outages"):
        pflow.ContingencyScreen(net, outages=other, pairs=True, out=tmp_path, resume=True).solve()
    swept = pflow.ScenarioScreen(net, outages=outages).solve(load_factor=[0.5]).outage
    half = net.replace(bus=net.bus.replace(load_p_mw=net.bus.load_p_mw / 2, load_q_mvar=net.bus.load_q_mvar / 2))
    assert swept.vm_min_pu == pytest.approx(check(half, outages, edited=slow_actions.edited)[0].vm_min_pu)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: Action.close(99), "cannot close branch 99"),
        (lambda: Action.close("gen 1:1"), "no branch"),
        (lambda: Action.start("branch 1-4:1"), "no generator"),
        (lambda: Action.set("load", 77, 1), "bus 77"),
        (lambda: Action.set("power", 5, 1), "one of load"),
        (lambda: Action.set("tap", 1, 16), "not a position"),
        (lambda: Action.increase("generation", 5, 10), "no unit runs at bus 5"),
        (lambda: Action.increase("load", 5, np.nan), "finite"),
        (lambda: Action.increase("load", 5, 1, dispatch={5: 1}), "any bus of its dispatch"),
        (lambda: Action.increase("load", 5, 1, dispatch={2: -1}), "negative"),
        (lambda: Action.increase("shunt", 5, 1, dispatch={2: 1}), "takes no dispatch"),
    ],
)
def test_a_bad_action_is_refused(action, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ContingencyScreen(case("case9"), outages=[Outage(actions=action())])


def test_a_study_that_cannot_act_refuses_the_list():
    with pytest.raises(pflow.InputError, match="only takes elements out"):
        pflow.MarginScreen(case("case9"), outages=[Outage(actions=Action.set("load", 5, 0))])
