"""The secure dispatch, judged by screens and power flows of its network."""

import numpy as np
import pytest

import pflow
from pflow import Action, InputError, Outage, SecureOptimalPowerFlow
from pflow.runs.cluster import local_cluster
from pflow.studies.secure import points
from pflow.studies.secure.study import outage_states
from tests.support import side_by_side

AS_DEFAULT = {"pickup": "governor", "q_limits": True}
EVERYTHING = {"slack_limits": True, "loading_threshold_pct": 0, "vm_threshold_pu": 0, "q_threshold_mvar": 0}


def rated(name="case39", factor=1.5):
    net = pflow.load(name)
    return net.replace(branch=net.branch.replace(rate_a_mva=net.branch.rate_a_mva * factor))


def screen_of(found, outages, **options):
    return pflow.ContingencyScreen(found.network, outages=outages, **(AS_DEFAULT | options), **EVERYTHING).solve()


def priced(screen, price=10_000.0):
    """The penalty for what a screen lists, by the manual's rule."""
    listed, net = screen.violation, screen.base.network
    excess = np.abs(listed.value - listed.limit)
    overload = listed.kind == "overload"
    excess[overload] *= net.branch.rate_a_mva[listed.element[overload] - 1] / 100
    excess[np.char.endswith(listed.kind.astype(str), "voltage")] *= net.base_mva
    return price * excess.sum()


@pytest.mark.parametrize("name", ["case9", "case118", "case300"])
def test_without_outages_it_is_the_plain_optimum(name):
    net = pflow.load(name)
    found, plain = SecureOptimalPowerFlow(net, outages=[]).solve(), pflow.OptimalPowerFlow(net).solve()
    assert (found.status, found.secure, found.penalty, found.security_cost) == ("optimal", True, 0.0, 0.0)
    assert found.objective == pytest.approx(plain.objective, rel=1e-9)
    assert found.bus.price_p == pytest.approx(plain.bus.price_p, rel=1e-6)
    assert set(zip(found.binding.kind, found.binding.element, strict=True)) <= set(
        zip(plain.binding.kind, plain.binding.element, strict=True)
    )


LINES = [1, 3, 6, 7, 8, 9, 10, 11, 12, 13, 15, 16, 17, 18, 19, 23, 24, 25, 26]


@pytest.mark.parametrize(
    "options",
    [{}, {"pickup": "slack"}, {"pickup": "area_governor"}, {"q_limits": False}, {"current_ratings": True}],
    ids=str,
)
def test_a_dispatch_that_is_called_secure_passes_the_screen(options):
    net = rated(factor=1.25)
    net = net.replace(branch=net.branch.replace(rated_by_current=net.branch.tap == 0))
    found = SecureOptimalPowerFlow(net, outages=LINES, **options).solve()
    screen = screen_of(found, LINES, **options)
    assert found.secure and found.penalty == 0 and found.security_cost > 1
    assert screen.outage.converged.all() and not len(screen.violation)
    assert not found.outage.secure_before.all()
    assert (found.binding.outage > 0).any()


@pytest.mark.parametrize("outages", ["branches", "gens", "loads", "buses"])
def test_the_penalty_is_the_price_of_what_the_screen_lists(outages):
    net = rated("case9", 0.5) if outages in ("buses", "gens") else rated(factor=1.1)
    found = SecureOptimalPowerFlow(net, outages=outages, penalty=300.0).solve()
    screen = screen_of(found, outages)
    assert screen.outage.converged.all()
    assert found.penalty == pytest.approx(priced(screen, 300.0), rel=1e-6, abs=1e-2)
    assert np.array_equal(found.outage.secure, screen.outage.violations == 0)
    assert found.objective == found.cost + found.penalty < found.history.objective[0]
    assert set(found.outage.reason[~found.outage.secure]) <= {"overload", "voltage", "reactive", "reserve"}


def test_each_state_is_the_screens_own_power_flow_with_dependent_loads_and_two_islands():
    one = pflow.load("case9")
    parts = {"load_current_p_mw": 0.2 * one.bus.load_p_mw, "load_admittance_q_mvar": 0.3 * one.bus.load_q_mvar}
    one = one.replace(bus=one.bus.replace(**parts))
    net = side_by_side(one, one, 10).replace(cost_p=one.cost_p.take(np.tile(np.arange(3), 2)))
    outages = [Outage(gens=1), Outage(branches=[2, 17]), Outage(gens=5, loads=5), Outage(buses=18), Outage(branches=10)]
    study = SecureOptimalPowerFlow(net, outages=outages)
    found = study.solve()
    screen = screen_of(found, outages, details=[outage.name for outage in outages], tol=1e-10)
    for outage, state in zip(outages, outage_states(study), strict=True):
        flow = screen.details[outage.name]
        live, running = np.isfinite(flow.bus.vm_pu), flow.gen.running
        assert state.vm_pu[live] == pytest.approx(flow.bus.vm_pu[live], abs=1e-8)
        assert state.p_mw[running] == pytest.approx(flow.gen.p_mw[running], abs=1e-6)
        assert state.q_mvar[running] == pytest.approx(flow.gen.q_mvar[running], abs=1e-6)


@pytest.mark.parametrize("only", [0, 1, 3])
def test_the_loss_of_the_only_unit_with_a_governor_is_made_up_as_in_the_screen(only):
    net = pflow.load("case9")
    net = net.replace(gen=net.gen.take([0, 1, 2, 0]), cost_p=net.cost_p.take([0, 1, 2, 0]))
    net = net.replace(gen=net.gen.replace(participation=1.0 * (np.arange(4) == only)))
    outages = [Outage(name="bus 1", gens=[1, 4]), Outage(branches=1), Outage(branches=7), Outage(gens=only + 1)]
    study = SecureOptimalPowerFlow(net, outages=outages, time_limit_s=1e-3)
    screen = screen_of(study.solve(), outages, details=[outage.name for outage in outages], tol=1e-10)
    for k, (outage, state) in enumerate(zip(outages, outage_states(study), strict=True)):
        assert state.vm_pu[3:].min() == pytest.approx(screen.details[outage.name].bus.vm_pu[3:].min(), abs=1e-7)
        running = screen.details[outage.name].gen.running
        assert state.p_mw[running] == pytest.approx(screen.details[outage.name].gen.p_mw[running], abs=1e-5), k


def test_actions_are_modelled_as_the_screen_does():
    net = rated(factor=1.1).with_branch(4, in_service=False)
    net = net.replace(
        gen=net.gen.append(bus=15, p_mw=100, p_max_mw=200, q_min_mvar=-50, q_max_mvar=50, in_service=False),
        cost_p=net.cost_p.take(np.append(np.arange(10), 0)),
    ).with_bus(15, type=2)
    outages = [
        Outage(branches=3, actions=Action.close(4)),
        Outage(gens=3, actions=Action.start(11, 150)),
        Outage(branches=13, actions=Action.set("generation", 32, 70, percent=True)),
        Outage(branches=23, actions=Action.set("generation", 32, 500, dispatch={30: 1})),
        Outage(branches=10, actions=[Action.move("load", 4, 3, 100), Action.increase("shunt", 8, 50)]),
        Outage(branches=18, actions=Action.increase("tap", 21, 0.02)),
    ]
    study = SecureOptimalPowerFlow(net, outages=outages)
    found = study.solve()
    screen = screen_of(found, outages, details=[outage.name for outage in outages], tol=1e-10)
    for outage, state in zip(outages, outage_states(study), strict=True):
        assert state.vm_pu == pytest.approx(screen.details[outage.name].bus.vm_pu, abs=1e-8)
        assert state.p_mw == pytest.approx(screen.details[outage.name].gen.p_mw, abs=1e-5)
    assert found.penalty == pytest.approx(priced(screen), rel=1e-6, abs=0.1)
    assert found.objective < found.history.objective[0]


def test_a_tie_to_a_dead_bus_is_refused_by_the_name_of_its_outage():
    net = pflow.load("case14").with_branch(14, in_service=False).with_gen(5, in_service=False)
    with pytest.raises(InputError, match="the outage tie closes a branch to a dead bus"):
        SecureOptimalPowerFlow(net, outages=[Outage(name="tie", branches=1, actions=Action.close(14))])


def test_moves_within_the_ramps_cure_what_the_dispatch_alone_does_not():
    net = rated(factor=1.25)
    preventive = SecureOptimalPowerFlow(net, outages=LINES).solve()
    ramps = np.append(np.zeros(2), np.full(8, 30.0))
    found = SecureOptimalPowerFlow(net, outages=LINES, ramp_mw=ramps).solve()
    moves = found.move
    assert found.secure and found.cost < preventive.cost - 1
    assert set(moves.kind) == {"gen_p"} and (np.abs(moves.change) <= ramps[moves.element - 1] + 1e-9).all()
    assert len(screen_of(found, LINES).violation)
    acted = [
        Outage(
            branches=row,
            actions=[
                Action.increase("generation", net.gen.bus[unit - 1], change)
                for unit, change in zip(moves.element[moves.outage == k], moves.change[moves.outage == k], strict=True)
            ],
        )
        for k, row in enumerate(LINES, 1)
    ]
    assert not len(screen_of(found, acted).violation)


def test_a_shadow_price_is_the_gain_from_easing_its_limit_and_a_price_the_cost_of_more_load():
    net = rated(factor=1.25)
    net = net.replace(branch=net.branch.replace(rate_b_mva=net.branch.rate_a_mva))
    options = {"outages": LINES, "outage_rating": "B"}
    found = SecureOptimalPowerFlow(net, **options).solve()
    pairs = found.binding
    flows = (pairs.kind == "flow_max") & (pairs.outage > 0)
    row = pairs.element[flows][pairs.shadow_price[flows].argmax()]

    def slope(changed):
        up, down = (SecureOptimalPowerFlow(changed(step), **options).solve().objective for step in (1.0, -1.0))
        return (up - down) / 2

    eased = slope(lambda step: net.with_branch(row, rate_b_mva=net.branch.rate_b_mva[row - 1] + step))
    assert -eased == pytest.approx(pairs.shadow_price[flows & (pairs.element == row)].sum(), rel=0.02)
    loaded = slope(lambda step: net.with_bus(4, load_p_mw=net.bus.load_p_mw[3] + step))
    assert loaded == pytest.approx(found.bus.price_p[3], rel=0.01)


def test_the_band_after_outages_is_its_own():
    net = pflow.load("case9")
    found = SecureOptimalPowerFlow(net, outages=[2, 3], outage_vm_min_pu=1.09).solve()
    assert not found.secure and set(found.outage.reason) == {"voltage"}
    assert set(found.violation.limit[found.violation.kind == "undervoltage"]) == {1.09}


def test_an_outage_without_a_power_flow_is_named_and_the_others_are_still_secured():
    net = pflow.load("case14").scaled(1.2).with_branch(2, x_pu=5.0)
    net = net.replace(gen=net.gen.replace(p_max_mw=np.array([500, 10, 10, 10, 10]))).with_gen(
        1, q_min_mvar=-200, q_max_mvar=200
    )
    found = SecureOptimalPowerFlow(net, outages=[1, 17], vm_min_pu=0.8, q_limits=True).solve()
    assert list(found.outage.reason) == ["no_solution", ""]
    assert found.outage.imbalance_mva[0] > 100 and "branch 1 (no_solution)" in found.diagnosis
    assert set(found.move.outage) == {1}


def test_a_blackout_is_named():
    net = pflow.load("case9")
    found = SecureOptimalPowerFlow(net, outages=[Outage(name="all", gens=[1, 2, 3]), 2]).solve()
    assert list(found.outage.reason) == ["blackout", ""] and not found.secure


def test_a_base_case_without_an_optimum_is_a_result():
    found = SecureOptimalPowerFlow(pflow.load("case9").scaled(4)).solve()
    assert (found.converged, found.status, found.secure, found.network) == (False, "infeasible", False, None)
    assert np.isnan(found.objective) and "even without outages" in found.diagnosis


def test_a_zero_impedance_branch_changes_nothing():
    options = {"outages": LINES[1:]}
    stiff = SecureOptimalPowerFlow(rated(factor=1.25).with_branch(29, r_pu=0, x_pu=1e-6), **options).solve()
    found = SecureOptimalPowerFlow(rated(factor=1.25).with_branch(29, r_pu=0, x_pu=0), **options).solve()
    assert found.secure and found.objective == pytest.approx(stiff.objective, rel=2e-5)


def test_large_sweeps_by_the_lanes_give_the_same_dispatch(monkeypatch):
    net = rated(factor=1.1)
    own = SecureOptimalPowerFlow(net, penalty=300.0).solve()
    monkeypatch.setattr(points, "_SMALL", 0)
    monkeypatch.setattr(points, "_MOST_FLAGGED", 0)
    found = SecureOptimalPowerFlow(net, penalty=300.0).solve()
    assert found.objective == pytest.approx(own.objective, rel=1e-5)
    for name in ("overload_before_mva", "vm_violation_before_pu", "overload_mva", "pickup_mw"):
        assert getattr(found.outage, name) == pytest.approx(getattr(own.outage, name), abs=0.05)
    assert np.array_equal(found.outage.secure_before, own.outage.secure_before)


def test_a_time_limit_returns_a_screened_point():
    found = SecureOptimalPowerFlow(rated(factor=1.1), time_limit_s=1e-3).solve()
    assert (found.converged, found.status, found.security_cost) == (True, "time_limit", 0.0)
    assert found.penalty == pytest.approx(priced(screen_of(found, "branches")), rel=1e-6)


@pytest.mark.parametrize("again", [False, True])
def test_ctrl_c_returns_the_best_point_so_far(again):
    passes = []

    def progress(done, total):
        passes.extend([total] * (done == total))
        if (len(passes) == 4 and done == total) or (again and len(passes) > 4):
            raise KeyboardInterrupt

    found = SecureOptimalPowerFlow(rated(factor=1.1), threads=1).solve(progress)
    assert (found.converged, found.status) == (True, "interrupted")
    assert found.objective == found.history.objective.min() < found.history.objective[0]
    assert found.penalty == pytest.approx(priced(screen_of(found, "branches")), rel=1e-6)
    assert any("last screen was interrupted" in note for note in found.notes) == again


def test_threads_a_cluster_and_a_folder_give_the_same_result(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(points, "_SMALL", 0)
    net, options = rated(factor=1.4), {"ramp_mw": 20, "penalty": 300.0}
    alone = SecureOptimalPowerFlow(net, threads=1, **options).solve()
    SecureOptimalPowerFlow(net, threads=3, out=tmp_path / "run", **options).solve()
    with local_cluster(1) as cluster, distributed.Client(cluster) as client:
        remote = SecureOptimalPowerFlow(net, client=client, **options).solve()
    for other in (pflow.load_result(tmp_path / "run"), remote):
        assert other.objective == alone.objective
        assert np.array_equal(other.move.change, alone.move.change)
        assert np.array_equal(other.network.gen.p_mw, alone.network.gen.p_mw)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pickup": "participation"}, "pickup must be one of"),
        ({"ramp_mw": -1}, "ramp_mw must be"),
        ({"ramp_mw": [1, 2]}, "each of the 3 generator rows"),
        ({"ramp_mw": "fast"}, "ramp_mw must be"),
        ({"penalty": 0}, "penalty must be a number above 0"),
        ({"penalty": [(2, 10), (5, 5)]}, "prices above 0 that rise"),
        ({"penalty": [1, 2, 3]}, "pairs of a width"),
        ({"rules": "go", "rating": "B"}, "settle rating"),
        ({"rules": "go", "ramp_mw": [1, 1, 1]}, "settle ramp_mw"),
        ({"outage_vm_min_pu": 95}, "outage_vm_min_pu"),
        ({"time_limit_s": 0}, "time_limit_s"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        SecureOptimalPowerFlow(pflow.load("case9"), **options)
