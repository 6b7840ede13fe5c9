"""The allocation alone, on power flows with given splits."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from tests import twin
from tests.studies.market.support import dense_allocation, priced_grid, random_contracts, seeded_contracts, wide
from tests.support import case, random_grid, side_by_side, two_bus


def random_split(contracts, flow, seed):
    """Each contract's parts do not depend on the contracts after it."""
    parts = np.random.default_rng(seed).uniform(0, 0.3, (len(contracts), 2, len(flow.gen)))
    return {
        f"split_{column}": {
            c.name: {row: parts[k, j, row - 1] * getattr(flow.gen, column)[row - 1] for row in c.gens}
            for k, c in enumerate(contracts)
        }
        for j, column in enumerate(("p_mw", "q_mvar"))
    }


def allocate(net, seed, contracts=None, **options):
    flow, contracts = pflow.PowerFlow(net, tol=1e-12).solve(), contracts or random_contracts(net, seed)
    options = random_split(contracts, flow, seed) | options
    return flow, pflow.Allocation(net, flow, contracts=contracts, **options).solve()


def close(found, expected, tolerance=1e-7):  # 1e-9 pu, in MW
    assert_allclose(found, expected, rtol=0, atol=tolerance)


def ends(result):
    return [wide(result, "branch_share", f"p_{end}_mw", f"q_{end}_mvar") for end in ("from", "to")]


def check_totals(flow, result, tolerance=1e-7):
    branch = flow.branch
    close(ends(result)[0].sum(axis=0), branch.p_from_mw + 1j * branch.q_from_mvar, tolerance)
    close(ends(result)[1].sum(axis=0), branch.p_to_mw + 1j * branch.q_to_mvar, tolerance)
    close(wide(result, "branch_share", "loss_mw").sum(axis=0), branch.loss_mw, tolerance)
    close([result.loss_mw, result.user.loss_mw.sum(), result.bus_loss.loss_mw.sum()], flow.loss_mw, tolerance)
    by_zbus = result.zbus_loss_mw, result.user.zbus_loss_mw.sum(), result.bus_loss.zbus_loss_mw.sum()
    close(by_zbus, np.nansum(flow.bus.p_mw), tolerance)


def check_against_dense(net, flow, result, singular=False):
    dense = dense_allocation(net, twin.voltages(flow.bus), wide(result, "bus_share", "p_mw", "q_mvar"), singular)
    close(wide(result, "bus_share", "i_real_pu", "i_imag_pu"), dense.current, 1e-9)
    close(wide(result, "bus_share", "v_real_pu", "v_imag_pu"), dense.own, 1e-9)
    close(ends(result), [dense.s_from, dense.s_to])
    close(wide(result, "branch_share", "loss_mw"), dense.loss)
    close(wide(result, "bus_share", "zbus_loss_mw"), dense.zbus)


@pytest.mark.parametrize("seed", range(15))
def test_shares_add_up_and_match_a_dense_z(seed):
    net, rng = random_grid(seed), np.random.default_rng(seed)
    price, fixed = rng.uniform(10, 50, len(net.bus)), rng.uniform(0, 9, len(net.branch))
    flow, result = allocate(net, seed, price_p=price, fixed_cost=fixed)
    m, v, part, user = twin.model(net), twin.voltages(flow.bus), result.gen_share, result.user
    check_totals(flow, result)
    check_against_dense(net, flow, result)

    own, injection = wide(result, "bus_share", "v_real_pu", "v_imag_pu"), wide(result, "bus_share", "p_mw", "q_mvar")
    for column in ("p_mw", "q_mvar"):
        close(np.bincount(part.gen - 1, getattr(part, column), len(net.gen)), getattr(flow.gen, column))
    close(wide(result, "bus_share", "i_real_pu", "i_imag_pu").sum(axis=0), m.ybus @ v, 1e-9)
    close(own.sum(axis=0), v, 1e-9)
    close(100 * v * np.conj(m.ybus @ own.T).T, injection)
    shunts = v * np.conj((net.bus.shunt_g_mw + 1j * net.bus.shunt_b_mvar) * own)
    close(shunts + ends(result)[0] @ np.eye(len(v))[m.f] + ends(result)[1] @ np.eye(len(v))[m.t], injection)

    close(user.fixed_cost.sum() + result.unallocated_cost, fixed.sum())
    assert (result.branch_share.fixed_cost >= 0).all()
    assert result.unallocated_cost >= fixed[~m.on].sum() > 0
    close(user.operating_cost.sum(), -price @ flow.bus.p_mw)
    close(user.shunt_operating_cost, -shunts.real @ price, 1e-6)
    close(wide(result, "branch_share", "operating_cost").sum(axis=1) + user.shunt_operating_cost, user.operating_cost)


@pytest.mark.parametrize("seed", range(5))
def test_turning_merging_and_serving_oneself(seed):
    net = random_grid(seed)
    contracts, options = random_contracts(net, seed), {"price_p": np.arange(30.0), "fixed_cost": 1}
    result = allocate(net, seed, **options)[1]
    turned = allocate(net.replace(bus=net.bus.replace(va_deg=net.bus.va_deg + 100)), seed, **options)[1]
    for name in ("loss_mw", "zbus_loss_mw", "fixed_cost", "operating_cost"):
        close(getattr(turned.user, name), getattr(result.user, name), 1e-6)
    close(ends(turned), ends(result))

    # Without the last contract, its load and its parts fall to the pool.
    merged = allocate(net, seed, contracts[:-1], **options)[1]
    for table, *names in (
        ("bus_share", "v_real_pu", "v_imag_pu"),
        ("bus_share", "zbus_loss_mw"),
        ("branch_share", "p_from_mw", "q_to_mvar"),
        ("branch_share", "loss_mw", "operating_cost"),
    ):
        close(wide(merged, table, *names)[-1], wide(result, table, *names)[-2:].sum(axis=0), 1e-6)

    bus = net.gen.bus[0]
    local = pflow.Contract("local", gens=1, load_p_mw={bus: 3}, load_q_mvar={bus: 1})
    split = {"split_p_mw": {"local": {1: 3}}, "split_q_mvar": {"local": {1: 1}}}
    alone = allocate(net.with_bus(bus, load_p_mw=5), seed, [local], **options, **split)[1]
    for table in ("bus_share", "branch_share"):
        close([wide(alone, table, name)[0] for name in list(getattr(alone, table).columns())[2:]], 0)


@pytest.mark.parametrize("seed", range(4))
def test_both_losses_agree_without_shunt_conductance(seed):
    net = random_grid(seed)
    result = allocate(net.replace(bus=net.bus.replace(shunt_g_mw=0)), seed)[1]
    close(result.loss_mw, result.zbus_loss_mw)


def floating(seed, radial):
    """No path to ground. A radial grid has none even with taps and shifts."""
    net = random_grid(seed, 15)
    branch = net.branch.take(np.arange(14)) if radial else net.branch.replace(tap=0, shift_deg=0)
    net = net.replace(bus=net.bus.replace(shunt_g_mw=0, shunt_b_mvar=0), branch=branch.replace(b_pu=0))
    return net.with_branch([1, 5], tap=[1.03, 0.98], shift_deg=[0, 30]) if radial else net


@pytest.mark.parametrize("radial", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_singular_island_beside_a_regular_one(seed, radial):
    net = side_by_side(floating(seed, radial), random_grid(seed + 1), 10**7)
    flow, result = allocate(net, seed)
    check_totals(flow, result)
    check_against_dense(net, flow, result, singular=True)
    assert sum("pseudo-inverse" in note for note in result.notes) == 1
    assert any("lies on another island" in note for note in allocate(net, 0, [lonely(net)])[1].notes)


def lonely(net):
    return pflow.Contract("far", gens=1, buses=net.bus.id[-1])


def test_the_pseudo_inverse_is_the_limit_of_vanishing_shunts():
    net = floating(0, radial=True)
    limit, near = (allocate(net.replace(bus=net.bus.replace(shunt_b_mvar=b)), 0)[1] for b in (0, 1e-4))
    assert not any("pseudo-inverse" in note for note in near.notes)
    close(ends(near), ends(limit), 5e-3)
    close(near.user.loss_mw, limit.user.loss_mw, 1e-4)


def test_counterflow_in_closed_form():
    net = two_bus(30, 0, vm_set_pu=1).with_gen(2, p_mw=20).with_bus(1, load_p_mw=20)  # 30 MW one way, 20 MW back
    contracts = [pflow.Contract("there", gens=1, buses=2), pflow.Contract("back", gens=2, buses=1)]
    flow = pflow.PowerFlow(net).solve()
    for rule, expected in (("absolute", [6, 4]), ("net", [30, 20])):
        options = {"contracts": contracts, "pool": False, "fixed_cost": {1: 10}, "fixed_cost_rule": rule}
        result = pflow.Allocation(net, flow, **options).solve()
        assert_allclose(result.branch_share.p_from_mw, [30, -20], rtol=1e-3)
        assert_allclose(result.user.fixed_cost, expected, rtol=1e-3)
        assert np.isnan(result.user.operating_cost).all()


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_a_loss_is_spread_over_generators_and_loads(share):
    net = case("case14")
    contract = pflow.Contract("c", gens=2, load_p_mw={3: 30, 4: 10})
    result = allocate(net, 0, [contract], split_p_mw={"c": {2: 40}}, generator_share=share)[1]
    expected = np.pad([0, share, 0.75 * (1 - share), 0.25 * (1 - share)], (0, 10)) * result.user.loss_mw[0]
    close(wide(result, "bus_share", "loss_mw")[0], expected)
    assert np.isnan(result.user.fixed_cost).all()


def test_regulated_taps_and_shifts_are_taken_from_the_power_flow():
    net = case("case14").replace(
        tap_changer=pflow.TapChangers(branch=[8], bus=[7], vm_set_pu=[1.05]),
        phase_shifter=pflow.PhaseShifters(branch=[10], p_set_mw=[30]),
    )
    flow = pflow.PowerFlow(net, tap_control=True, shifter_control=True, tol=1e-12).solve()
    assert len(flow.regulator) == 2
    check_totals(flow, pflow.Allocation(net, flow, contracts=random_contracts(net, 0)).solve())


def test_end_shunts_dependent_loads_and_fixed_injections():
    net = random_grid(5)
    net = net.replace(
        bus=net.bus.replace(load_p_mw=abs(net.bus.load_p_mw), load_admittance_p_mw=1, fixed_p_mw=0.5, fixed_q_mvar=0.1),
        branch=net.branch.replace(g_from_pu=1e-3, b_from_pu=0.01, g_to_pu=2e-3),
    )
    flow, result = allocate(net, 5)
    close(ends(result)[0].real.sum(axis=0), flow.branch.p_from_mw)
    close(wide(result, "branch_share", "loss_mw").sum(axis=0), flow.branch.loss_mw)
    close(result.user.load_p_mw.sum(), (net.bus.load_p_mw + flow.bus.vm_pu**2 - 0.5).sum())
    assert sum("the pool's load includes" in note for note in result.notes) == 2
    owner = pflow.Contract("all", gens=range(1, 11), buses=net.bus.id)
    with pytest.raises(pflow.InputError, match="only a pool can own fixed injections at bus"):
        pflow.Allocation(net, flow, contracts=[owner], pool=False)


def test_ties_carry_shares_too():
    net = case("case14").with_branch([7, 15], r_pu=0, x_pu=0, b_pu=0)
    flow, result = allocate(net, 0)
    check_totals(flow, result, 0.02)  # a switch's stand-in reactance is 1e-6 pu
    assert not any("out of balance" in note for note in result.notes)


def test_a_large_grid_with_phase_shifters():
    net = case("case9241pegase")
    flow, contracts = pflow.PowerFlow(net, tol=1e-10).solve(), seeded_contracts(net)
    check_totals(flow, pflow.Allocation(net, flow, contracts=contracts).solve(), 1e-5)


def test_an_optimal_power_flow_brings_its_prices():
    net = priced_grid(0)
    best = pflow.OptimalPowerFlow(net).solve()
    result = pflow.Allocation(net, best, contracts=random_contracts(net, 0)).solve()
    close(result.user.operating_cost, -wide(result, "bus_share", "p_mw") @ best.bus.price_p)
    assert any("split_p_mw does not settle generator" in note for note in result.notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split_p_mw": {"x": {}}}, "no user 'x'; there are c, pool"),
        ({"split_p_mw": {"c": {1: 5}}}, "contract 'c' has no running generator 1"),
        ({"split_p_mw": {"c": {2: 5}, "pool": {2: 5}}}, "parts of generator 2 add up to 10, but it gives 40"),
        ({"split_q_mvar": {"c": {2: np.nan}}}, "finite numbers"),
        ({"split_q_mvar": [1, 2]}, "must map users' names"),
        ({"price_p": [1, 2]}, "one for each of the 14 buses"),
    ],
)
def test_a_bad_split_is_refused(options, message):
    net, contract = case("case14"), pflow.Contract("c", gens=2, buses=3)
    with pytest.raises(pflow.InputError, match=message):
        pflow.Allocation(net, pflow.PowerFlow(net).solve(), contracts=[contract], **options)


def test_only_a_solution_of_the_network_is_taken():
    net = case("case14")
    flow = pflow.PowerFlow(net).solve()
    for other, solution, message in (
        (net.with_bus(9, load_p_mw=50), flow, "not an AC solution of case14: bus 9 is 20.5 MVA"),
        (case("case9"), flow, "other buses or generators"),
        (net, dataclasses.replace(flow, converged=False), "holds no solution"),
        (net, None, "takes a Network, and the result"),
    ):
        with pytest.raises(pflow.InputError, match=message):
            pflow.Allocation(other, solution)
    assert (
        "bus 9 is 0.1 MVA out of balance" in pflow.Allocation(net.with_bus(9, load_p_mw=29.6), flow).solve().notes[-1]
    )


def test_a_split_that_gives_away_too_much_gets_a_note():
    net, contracts = case("case9"), [pflow.Contract("a", gens=[2], buses=[5])]
    flow = pflow.PowerFlow(net).solve()
    for part, noted in ((163, False), (900, True)):
        notes = pflow.Allocation(net, flow, contracts=contracts, split_p_mw={"a": {2: part}}).solve().notes
        assert any("more than generator 2 makes" in note for note in notes) == noted
