"""A simulator after any edits gives what a fresh power flow gives on a network with the same edits."""

import copy
import dataclasses
import os
import pickle
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import pflow
from pflow.io.export import plain
from tests import twin
from tests.support import case, random_grid, side_by_side, two_bus, two_bus_roots

FILES = Path(os.environ.get("PFLOW_TEST_FILES", "absent"))


def assert_agrees(found, fresh, atol=2e-4):
    assert found.converged == fresh.converged
    if not fresh.converged:
        return
    for name in ("bus", "gen", "branch", "island"):
        for key, expected in getattr(fresh, name).columns().items():
            column = getattr(getattr(found, name), key)
            if expected.dtype.kind == "f":
                np.testing.assert_allclose(column, expected, atol=1e-7 if key == "vm_pu" else atol, err_msg=key)
            else:
                np.testing.assert_array_equal(column, expected, err_msg=key)
    assert found.loss_mw == pytest.approx(fresh.loss_mw, abs=atol)
    assert found.unserved_load_mw == pytest.approx(fresh.unserved_load_mw)
    assert found.violation.element.tolist() == fresh.violation.element.tolist()


def random_edit(rng, net, first):
    """(table, keys, columns), singly or as arrays. Values stay near those of the network `first`."""
    kind, count = rng.integers(9), rng.choice([1, 1, 3])
    table = ("bus", "bus", "gen", "gen", "gen", "branch", "branch", "branch", "branch")[kind]
    own = getattr(first, table)
    rows = rng.choice(len(own), min(count, len(own)), replace=False)
    near = rng.uniform(0.8, 1.2, len(rows))
    is_out = ~getattr(net, table).in_service if table != "bus" else None
    if kind in (4, 5, 6) and (is_out & own.in_service).sum() > (1 if kind == 4 else 3):
        rows = np.flatnonzero(is_out & own.in_service)
    columns = (
        lambda: {"load_p_mw": own.load_p_mw[rows] * near + 1, "load_q_mvar": own.load_q_mvar[rows] * near},
        lambda: {"shunt_b_mvar": own.shunt_b_mvar[rows] + 10 * (near - 1), "shunt_g_mw": near - 0.8},
        lambda: {"p_mw": own.p_mw[rows] * near},
        lambda: {"vm_set_pu": own.vm_set_pu[rows] * (1 + (near - 1) / 50)},
        *[lambda: {"in_service": is_out[rows]}] * 3,
        lambda: {"tap": np.where(own.tap[rows], own.tap[rows], 1) + (near - 1) / 50},
        lambda: {"shift_deg": own.shift_deg[rows] + near - 1} if near[0] < 1.1 else {"x_pu": own.x_pu[rows] * near},
    )[kind]()
    keys = own.id[rows] if table == "bus" else rows + 1
    if len(rows) == 1:
        return table, keys.item(), {name: values.item() for name, values in columns.items()}
    return table, keys, columns


def split_by_hand(net, bus, branches, new):
    """The ends of some branches, and all units, on a new bus."""
    row, has_units = net.bus.id.tolist().index(bus), bus in net.gen.bus
    empty = {name: 0 for name in net.bus.columns() if name.startswith(("load_", "shunt_", "fixed_"))}
    buses = net.bus.append(**net.bus.take([row]).columns() | empty | {"id": [new], "source_id": ""})
    kind = buses.type.copy()
    kind[[row, -1]] = (1, kind[row]) if has_units else (kind[row], 1)
    moves = np.isin(np.arange(1, len(net.branch) + 1), branches)
    ends = {
        end: np.where(moves & (ids == bus), new, ids)
        for end in ("from_bus", "to_bus")
        for ids in [vars(net.branch)[end]]
    }
    units = net.gen.replace(bus=np.where(net.gen.bus == bus, new, net.gen.bus))
    return net.replace(bus=buses.replace(type=kind), gen=units, branch=net.branch.replace(**ends))


def follow(first, seed, steps, splits=True, **options):
    """Edit a simulator and a network alike. Every result is compared at the end, after all later edits."""
    rng, live, net, pairs, split = np.random.default_rng(seed), pflow.Simulator(first, **options), first, [], None
    for step in range(steps):
        table, keys, columns = random_edit(rng, net, first)
        try:
            net = getattr(net, f"with_{table}")(keys, **columns)
        except pflow.InputError:
            with pytest.raises(pflow.InputError):
                getattr(live, f"set_{table}")(keys, **columns)
        else:
            getattr(live, f"set_{table}")(keys, **columns)
        if splits and step % 8 == 3:
            bus = int(rng.choice(net.branch.from_bus))
            there = np.flatnonzero((net.branch.from_bus == bus) | (net.branch.to_bus == bus)) + 1
            moving = there[: max(len(there) // 2, 1)]
            new = live.split_bus(pflow.BusSplit(bus=bus, branches=moving, gens=np.flatnonzero(net.gen.bus == bus) + 1))
            split, whole = (bus, new), net
            pairs.append((live.solve(), split_by_hand(net, bus, moving, new)))
            live.join_buses(*split)
            net = whole
        if step % 11 == 5:  # a hopeless state in between
            live.set_bus(net.bus.id, load_p_mw=net.bus.load_p_mw + 1e4)
            with suppress(pflow.InputError):
                pairs.append((live.solve(quick=step % 2), net.with_bus(net.bus.id, load_p_mw=net.bus.load_p_mw + 1e4)))
            live.set_bus(net.bus.id, load_p_mw=net.bus.load_p_mw)
        if step % 13 == 7:
            live = pickle.loads(pickle.dumps(live)) if step % 2 else live.copy()
        try:
            pairs.append((live.solve(), net))
        except pflow.InputError as error:
            with pytest.raises(pflow.InputError, match=str(error)[-30:]):
                pflow.PowerFlow(net, **options).solve()
    for found, net in pairs:
        assert_agrees(found, pflow.PowerFlow(net, **options).solve())
    return [found for found, _ in pairs]


@pytest.mark.parametrize("seed", range(6))
def test_random_edits_of_odd_grids(seed):
    results = follow(random_grid(seed), seed, 40, q_limits=seed % 2 == 1)
    assert sum(result.converged for result in results) > 30
    assert any(len(result.island) > 1 for result in results)
    assert not all(result.converged for result in results)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case14", {"q_limits": True}),
        ("case118", {}),
        ("case300", {}),
        ("case30", {"shared_slack": True}),
        ("case30", {"method": "dc"}),
    ],
)
def test_random_edits_of_published_grids(name, options):
    assert sum(result.converged for result in follow(case(name), 1, 30, **options)) > 15


@pytest.mark.parametrize("seed", range(3))
def test_random_edits_with_switches_and_dependent_loads(seed):
    net = random_grid(seed).with_branch([4, 9, 15], r_pu=0, x_pu=0, tap=0, shift_deg=0)
    net = net.with_bus(net.bus.id[::3], load_current_p_mw=2, load_admittance_q_mvar=1)
    assert sum(result.converged for result in follow(net, seed, 40, q_limits=seed == 1)) > 25


@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
@pytest.mark.parametrize("path", sorted(FILES.glob("raw/*.raw"))[::4], ids=lambda path: path.name)
def test_random_edits_of_real_files(path):
    net = pflow.load(path)
    if len(net.bus) > 600:
        pytest.skip("a large grid")
    follow(net, 0, 12, splits=False)


def test_a_switch_in_a_part_that_goes_dead_carries_nothing():
    live = pflow.Simulator(case("case14").with_branch(18, r_pu=0, x_pu=0))
    live.solve()
    live.set_branch([11, 16], in_service=False)
    assert_agrees(result := live.solve(), pflow.PowerFlow(live.network).solve())
    assert (result.branch.flow_mva[17], result.unserved_load_mw) == (0, 12.5)


def test_controls_follow_the_edits():
    net = case("case14").with_gen(5, regulated_bus=9, vm_set_pu=1.05)
    net = net.replace(tap_changer=net.tap_changer.append(branch=10, bus=5, vm_set_pu=1.015))
    live = pflow.Simulator(net, controls="all")
    for table, key, columns in (("gen", 5, {"vm_set_pu": 1.045}), ("branch", 17, {"in_service": False})):
        live.solve()
        getattr(live, f"set_{table}")(key, **columns)
        net = getattr(net, f"with_{table}")(key, **columns)
        assert_agrees(live.solve(), pflow.PowerFlow(net, controls="all").solve())
    assert len(live.solve().regulator) == 2


def test_a_step_meets_an_independent_solver_and_keeps_its_factors():
    net = case("case118")
    live = pflow.Simulator(net)
    live.solve()
    live.set_bus(20, load_p_mw=25.0)
    live.set_branch(30, in_service=False)
    result, edited = live.solve(), net.with_bus(20, load_p_mw=25).with_branch(30, in_service=False)
    np.testing.assert_allclose(twin.voltages(result.bus), twin.power_flow(edited)[0], atol=1e-8)
    assert (result.attempt.start.tolist(), len(result.history)) == (["previous"], result.iterations + 1)
    assert live.solve().iterations == 0
    np.testing.assert_array_equal(live.network.bus.load_p_mw, edited.bus.load_p_mw)
    np.testing.assert_array_equal(result.network.branch.in_service, edited.branch.in_service)
    assert pflow.PowerFlow(result.network).solve().iterations == 0


def test_a_result_is_a_power_flows_in_every_use(tmp_path):
    live = pflow.Simulator(case("case14"))
    first, step = live.solve(), live.solve()
    assert isinstance(step, pflow.PowerFlowResult)
    assert list(plain(step)) == list(plain(first))
    assert plain(pickle.loads(pickle.dumps(step))) == plain(copy.deepcopy(step)) == plain(step)
    assert dataclasses.replace(step, notes=("changed",)).loss_mw == pytest.approx(13.3933, abs=1e-4)
    assert pflow.ContingencyScreen(live.network, start=step).solve().base.iterations == 0
    pflow.save_report(live.solve(), tmp_path / "page.html")
    assert "13.39" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_the_quick_route_gives_up_early_and_spoils_nothing():
    net = case("case118")
    live = pflow.Simulator(net)
    before = live.solve()
    live.set_bus(net.bus.id, load_p_mw=6 * net.bus.load_p_mw)
    quick, full = live.solve(quick=True), live.solve()
    assert not quick.converged and not full.converged
    assert quick.iterations <= 10 < full.iterations
    assert "diverged" in quick.diagnosis and np.isnan(quick.branch.p_from_mw).all() and quick.network is None
    live.set_bus(net.bus.id, load_p_mw=net.bus.load_p_mw)
    after = live.solve(quick=True)
    assert after.iterations == 0
    assert_agrees(after, before)


@pytest.mark.parametrize("quick", [False, True])
def test_steps_back_from_the_nose_stay_on_the_upper_half(quick):
    live = pflow.Simulator(two_bus(0, 0))
    for p_mw in (50, 199.9, 199.999, 10, 199.99, 150, 199.9999, 199):
        live.set_bus(2, load_p_mw=p_mw)
        assert live.solve(quick=quick).bus.vm_pu[1] == pytest.approx(two_bus_roots(p_mw / 100, 0)[0], abs=1e-5)


def test_a_failed_island_leaves_the_other_its_answer():
    live = pflow.Simulator(side_by_side(case("case14"), two_bus()))
    live.solve()
    live.set_bus(1002, load_p_mw=900)
    result = live.solve()
    assert not result.converged and result.island.status[0] == "solved"
    assert result.bus.vm_pu[13] == pytest.approx(1.035530, abs=1e-6)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda live: live.set_bus(14, load_p_mw=1.0, load_q_mvar=np.nan), "load_q_mvar is NaN"),
        (lambda live: live.set_bus([13, 14], load_p_mw=[1, 2], load_q_mvar=[1, np.inf]), "finite"),
        (lambda live: live.set_bus([13, 99], load_p_mw=1), "no bus 99"),
        (lambda live: live.set_bus(99, load_p_mw=1), "no bus 99"),
        (lambda live: live.set_bus(14, load_p_mw=10**400), "real numbers"),
        (lambda live: live.set_bus([13, 14], load_p_mw=[1, 2, 3]), "3 values"),
        (lambda live: live.set_bus(14, load_p_mw=1, demand=2), "no column demand"),
        (lambda live: live.set_bus(14, load_p_mw="much"), "real numbers"),
        (lambda live: live.set_gen(2, p_mw=1, vm_set_pu=0), "above 0"),
        (lambda live: live.set_gen(0, p_mw=1), "no generator 0"),
        (lambda live: live.set_branch(21, in_service=False), "no branch 21"),
        (lambda live: live.set_branch(8, tap=-1), "negative tap"),
        (lambda live: live.set_branch(1, to_bus=1), "to itself"),
        (lambda live: live.split_bus(pflow.BusSplit(bus=4, branches=[1])), "no terminal at bus 4"),
        (lambda live: live.split_bus(pflow.BusSplit(bus=4)), "moves nothing"),
        (lambda live: live.join_buses(1, 2), "branch 1 runs between"),
        (lambda live: live.set_network("case14"), "takes a Network"),
    ],
)
def test_a_refused_edit_changes_nothing(edit, message):
    live = pflow.Simulator(case("case14"))
    live.solve()
    with pytest.raises(pflow.InputError, match=message):
        edit(live)
    assert live.network is case("case14") and live.solve().iterations == 0


def test_a_state_without_units_is_refused_and_can_be_left():
    live = pflow.Simulator(case("case14"))
    before = live.solve()
    live.set_gen(range(1, 6), in_service=False)
    with pytest.raises(pflow.InputError, match="no generator is in service"):
        live.solve()
    live.set_gen(range(1, 6), in_service=True)
    assert_agrees(live.solve(), before)


@pytest.mark.parametrize(
    "copied", [pflow.Simulator.copy, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_is_independent_and_starts_warm(copied):
    live = pflow.Simulator(case("case14"))
    live.set_branch(3, in_service=False)
    before, other = live.solve(), copied(live)
    assert other.solve().iterations == 0
    other.set_branch(3, in_service=True)
    assert other.solve().loss_mw == pytest.approx(13.3933, abs=1e-4)
    assert_agrees(live.solve(), before)


def test_a_split_moves_single_items_and_whole_totals():
    net = case("case14")
    net = net.replace(load=net.load.append(bus=9, p_mw=[20, 9.5], q_mvar=[10, 6.6], id=["mill", "town"]), bus=net.bus)
    net = net.with_bus(9, load_p_mw=29.5, load_q_mvar=16.6)
    live = pflow.Simulator(net)
    assert live.split_bus(pflow.BusSplit(bus=9, branches=[9, 17], equipment="mill", shunt=True)) == 15
    assert live.split_bus(pflow.BusSplit(bus=4, branches=[4], load=True)) == 16
    bus, mill = live.network.bus, net.load.p_mw[net.load.id == "mill"][0]
    np.testing.assert_allclose(bus.load_p_mw[[8, 14, 3, 15]], [29.5 - mill, mill, 0, 47.8])
    assert bus.shunt_b_mvar[[8, 14]].tolist() == [0, 19]
    assert_agrees(live.solve(), pflow.PowerFlow(live.network).solve())
    live.join_buses(9, 15)
    live.join_buses(4, 16)
    assert_agrees(live.solve(), pflow.PowerFlow(case("case14")).solve())
