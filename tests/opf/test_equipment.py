"""What every optimising study makes of closed switches, of the MVA base, of unscalable loads and of star points."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pflow
from pflow.notes import code_of
from tests.powerflow import plain
from tests.support import case

BAND = {"vm_min_pu": 0.92, "vm_max_pu": 1.08, "gen_vm_min_pu": 0.95, "gen_vm_max_pu": 1.1, "slack_q_limits": False}
CONTRACTS = [pflow.Contract("smelter", gens=[2], load_p_mw={4: 25})]


def roomy14():
    return case("case14").with_gen(1, q_min_mvar=-100, q_max_mvar=100)


def plan(net, **options):
    return pflow.ReactivePlanning(net, **{"outages": [4, 11], "extra_mvar": 20} | BAND | options).solve()


def with_a_coupler(rating):
    """Bus 2 of IEEE 14 as two busbars. The second has the lines from bus 1 and to bus 3, and a tighter band."""
    net = roomy14().with_branch(1, rate_a_mva=500)
    net = net.replace(
        bus=net.bus.append(id=20, load_p_mw=5, vm_min_pu=0.95, vm_max_pu=1.03),
        branch=net.branch.append(from_bus=20, to_bus=2, x_pu=0, rate_a_mva=rating),
    )
    return net.with_branch(1, to_bus=20).with_branch(3, from_bus=20)


def rebased(net, base_mva):
    ratio, branch = base_mva / net.base_mva, net.branch
    return net.replace(
        base_mva=base_mva,
        branch=branch.replace(r_pu=branch.r_pu * ratio, x_pu=branch.x_pu * ratio, b_pu=branch.b_pu / ratio),
    )


def optimum(net):
    found = pflow.OptimalPowerFlow(net).solve()
    return found.status, [found.objective, *found.branch.p_from_mw, *found.bus.price_p]


def dispatch(net, model="simplified"):
    found = pflow.MarketDispatch(net, contracts=CONTRACTS, branch_limits=True, model=model).solve()
    return found.status, [found.objective, *found.branch.p_from_mw, *found.user.loss_mw]


def trace(net):
    found = pflow.OptimalContinuation(net, branch_limits=True, load_factor=[1, 1.2]).solve()
    return found.status, [*found.point.objective, *found.gen.p_mw]


def planned(net):
    found = plan(net, outages=[4, 21])
    return found.interval.status[0], [*found.interval.loss_mw, *found.check.max_load_factor]


def compensated(net):
    found = pflow.ReactiveCompensation(net, least_resistance_pu=0.001 * net.base_mva / 100).solve()
    return found.status, [found.max_load_factor, *found.bus.added_b_mvar]


@pytest.mark.parametrize(
    "study", [optimum, dispatch, lambda net: dispatch(net, "complete"), trace, planned, compensated]
)
@pytest.mark.parametrize("rating", [0, 40])
@pytest.mark.parametrize("base_mva", [1, 1000])
def test_no_answer_depends_on_the_mva_base(study, rating, base_mva):
    (status, expected), found = study(with_a_coupler(rating)), study(rebased(with_a_coupler(rating), base_mva))
    assert status in ("optimal", "completed")
    assert found == (status, approx(expected, rel=1e-6, abs=1e-3))


def test_a_switch_without_a_rating_is_exact():
    """The twin is IEEE 14 with both busbars' load and band on bus 2."""
    net = with_a_coupler(0)
    found = pflow.OptimalPowerFlow(net).solve()
    one_bus = pflow.OptimalPowerFlow(roomy14().with_bus(2, load_p_mw=26.7, vm_min_pu=0.95, vm_max_pu=1.03)).solve()
    assert found.objective == approx(one_bus.objective, rel=1e-9)
    assert found.bus.vm_pu[1] == found.bus.vm_pu[14] and found.bus.price_p[1] == found.bus.price_p[14]
    assert found.branch.p_from_mw[20] == approx(-one_bus.branch.p_to_mw[0] - one_bus.branch.p_from_mw[2] - 5, abs=1e-4)
    assert ("vm_max", 20, 1.03) in zip(found.binding.kind, found.binding.element, found.binding.limit, strict=True)
    with pytest.raises(pflow.InputError, match=r"bus 2 has vm_min 1\.04 .* bus 20 with vm_max 1\.03"):
        pflow.OptimalPowerFlow(net.with_bus(2, vm_min_pu=1.04))


@pytest.mark.parametrize("objective", ["losses", "voltage_deviation", "loadability", "max_loading"])
def test_the_flows_through_merged_buses_balance_every_bus(objective):
    net = plain.split(plain.mixed(roomy14()).replace(cost_p=pflow.Costs()), 8)
    found = pflow.OptimalPowerFlow(net, objective=objective, tap_control=True, shunt_control=True).solve()
    assert found.status == "optimal"
    solved, vm, branch = found.network, found.bus.vm_pu, found.branch
    shunts = (solved.bus.shunt_g_mw - 1j * solved.bus.shunt_b_mvar) * vm**2
    left = plain.drawn(solved.bus, vm) + shunts - solved.bus.fixed_p_mw - 1j * solved.bus.fixed_q_mvar
    rows = {bus: row for row, bus in enumerate(net.bus.id)}
    for buses, power in (
        (branch.from_bus, branch.p_from_mw + 1j * branch.q_from_mvar),
        (branch.to_bus, branch.p_to_mw + 1j * branch.q_to_mvar),
        (found.gen.bus, -found.gen.p_mw - 1j * found.gen.q_mvar),
    ):
        np.add.at(left, [rows[bus] for bus in buses], power)
    assert abs(left).max() < 1e-5


def with_steady_power():
    """A load that does not scale and a static generator; and the same as fixed injections, which never scale."""
    net = roomy14()
    listed = net.replace(
        load=pflow.Loads(bus=[9, 9], p_mw=[29.5, 20], q_mvar=[16.6, 5], scalable=[True, False]),
        static_gen=pflow.StaticGenerators(bus=14, p_mw=8),
        bus=net.with_bus([9, 14], load_p_mw=[49.5, 6.9], load_q_mvar=[21.6, 5]).bus,
    )
    return listed, net.with_bus([9, 14], fixed_p_mw=[-20, 8], fixed_q_mvar=[-5, 0])


@pytest.mark.parametrize(
    "answer",
    [
        lambda net: pflow.OptimalPowerFlow(net, objective="loadability").solve().objective,
        lambda net: pflow.OptimalPowerFlow(net, objective="max_loading").solve().objective,
        lambda net: pflow.ReactiveCompensation(net).solve().max_load_factor,
        lambda net: pflow.OptimalContinuation(net, load_factor=[1.3]).solve().point.objective[0],
        lambda net: pflow.OptimalContinuation(net, objective="max_loading").solve().max_load_factor,
        lambda net: plan(net, load_factor=[0.7, 0.8]).interval.loss_mw[0],
        lambda net: plan(net, load_factor=[0.7, 0.8]).interval.margin_pct[0],
        lambda net: plan(net, load_factor=[1.6, 1.7]).interval.max_load_factor[0],
    ],
)
def test_a_load_factor_scales_only_scalable_loads(answer):
    listed, fixed = with_steady_power()
    assert answer(listed) == approx(answer(fixed), rel=1e-6)


def test_solved_networks_keep_what_does_not_scale():
    net = with_steady_power()[0]
    largest = pflow.OptimalPowerFlow(net, objective="loadability").solve()
    for solved, factor in (
        (largest.network, largest.load_factor),
        (pflow.OptimalContinuation(net, load_factor=[1.3]).solve().network_at(1), 1.3),
        (plan(net, load_factor=[0.7, 0.8]).network_at(1), 0.7),
    ):
        assert_allclose(solved.load.p_mw[:2], [29.5 * factor, 20])
        assert (solved.static_gen.p_mw[0], solved.bus.load_p_mw[13]) == approx((8, 14.9 * factor - 8))


def with_a_star_point():
    """Bus 7 of IEEE 14 is the star point of a transformer. Its ratios put it near 0.85 pu, far below its band."""
    net, rows = roomy14(), np.array([8, 14, 15])
    net = net.with_branch(rows, from_bus=[4, 8, 9], to_bus=7, tap=[1.2 * 0.978, 1.2, 1.2]).with_bus(7, shunt_b_mvar=-1)
    return net.replace(transformer=pflow.Transformers(star_bus=7), winding=pflow.Windings(transformer=1, branch=rows))


def test_a_star_point_has_no_limits_and_is_no_candidate():
    net = with_a_star_point()
    found = pflow.OptimalPowerFlow(net, shunt_control=True, vm_min_pu=0.94).solve()
    assert (found.status, found.bus.shunt_b_mvar[6]) == ("optimal", -1) and found.bus.vm_pu[6] < 0.9
    level = pflow.OptimalPowerFlow(net, objective="voltage_deviation").solve()
    assert level.objective == approx(np.square(np.delete(level.bus.vm_pu, 6) - 1).sum())
    assert pflow.MarketDispatch(net, contracts=CONTRACTS).solve().status == "optimal"

    added = pflow.ReactiveCompensation(net).solve().bus.added_b_mvar
    assert added[6] == 0 and added[8] != 0
    for held in (False, True):
        traced = pflow.OptimalContinuation(net, load_factor=[1, 1.1], voltage_limits=held, vm_max_pu=1.1).solve()
        assert (traced.status, traced.point.violations[0]) == ("completed", 0)
        assert traced.point.vm_min_pu[0] == np.delete(traced.bus.vm_pu[:14], 6).min()
    interval = plan(net).interval
    assert interval.secure[0] and interval.vm_min_pu[0] > 0.92


def test_notes_have_codes_and_name_only_options_that_the_study_has():
    net = roomy14().replace(tap_changer=pflow.TapChangers(branch=8), switched_shunt=pflow.SwitchedShunts(bus=9))
    for result, names_options in (
        (pflow.OptimalPowerFlow(net).solve(), True),
        (plan(net), True),
        (pflow.MarketDispatch(net).solve(), True),
        (pflow.OptimalContinuation(net, load_factor=[1]).solve(), False),
    ):
        off = [note for note in result.notes if code_of(note) == "control_off"]
        assert off and all(map(code_of, result.notes))
        assert all(("_control is off" in note) == names_options for note in off)


def test_a_link_that_has_stopped_does_not_grow_with_the_load():
    net = roomy14()
    linked = net.replace(
        bus=net.bus.append(id=30),
        link=pflow.Links(name="A"),
        converter=pflow.Converters(link=1, bus=[30, 4], p_mw=[-21, 20]),
    )
    found, wanted = (pflow.OptimalContinuation(own, load_factor=[1.5]).solve() for own in (linked, net))
    assert found.point.objective == approx(wanted.point.objective)
    assert not found.network_at(1).bus.fixed_p_mw.any()
    towards, plainly = (pflow.ContinuationPowerFlow(linked, direction=way).solve() for way in (linked.scaled(2), "all"))
    assert towards.max_load_factor == approx(plainly.max_load_factor)
