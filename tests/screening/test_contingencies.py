"""Outages of several elements and of every kind, against a plain re-solve."""

from itertools import combinations

import numpy as np
import pytest

import pflow
from pflow import Outage
from tests import twin
from tests.powerflow import plain
from tests.screening import slow
from tests.support import assert_same_table, case, random_grid, side_by_side, two_bus, two_bus_roots

# The tighter tolerance is for outages near collapse, whose voltages move ten times as much as their mismatch.
EVERY_BREACH = {"tol": 1e-9, "loading_threshold_pct": 0, "vm_threshold_pu": 0, "q_threshold_mvar": 0}


def mixture(net, count, seed, most=2):
    rng, outages = np.random.default_rng(seed), []
    rows = {"branches": np.arange(len(net.branch)) + 1, "gens": np.arange(len(net.gen)) + 1}
    rows |= dict.fromkeys(("loads", "shunts", "buses"), net.bus.id)
    for _ in range(count):
        kinds = rng.choice(list(rows), rng.integers(1, 4), p=[0.35, 0.3, 0.15, 0.1, 0.1])
        outages.append(Outage(**{kind: rng.choice(rows[kind], rng.integers(1, most + 1)) for kind in kinds}))
    return outages


def check(net, outages, q_limits=False, pickup="slack", edited=slow.edited):
    """Returns the outage table, and how many of them the twin cannot solve."""
    result = pflow.ContingencyScreen(net, outages=outages, q_limits=q_limits, pickup=pickup, **EVERY_BREACH).solve()
    table, base = result.outage, slow.solved(net, twin.voltages(net.bus), q_limits)
    before, unsolvable = slow.breaches(base), 0
    # The twin merges zero impedances exactly. The screen may give them 1e-6 pu, across which flow several pu.
    pu, mva = (1e-5, 1e-3) if len(plain.ties(net)) else (1e-7, 1e-4)
    for k, outage in enumerate(outages):
        left = edited(net, outage, base.gen_p, pickup == "participation")
        if left is None or left == "ambiguous":
            assert left or table.status[k] == "blackout"
            continue
        assert table.lost_buses[k] == left.cut.sum(), outage
        assert table.islanding[k] == (left.cut & ~np.isin(net.bus.id, outage.buses)).any()
        assert (table.lost_load_mw[k], table.lost_generation_mw[k]) == pytest.approx(
            (left.load, left.generation), abs=100 * pu
        )
        point = slow.solved(left.net, slow.spread(left.net, base.v), q_limits, base.state)
        if point is None:
            assert not table.converged[k] or q_limits, outage
            assert table.converged[k] or np.isnan([table.vm_min_pu[k], table.loss_mw[k], table.violations[k]]).all()
            unsolvable += 1
        else:
            slow.assert_row(table, k, point, pu, mva)
            found, expected = (
                slow.listed(result.violation, result.violation.outage == k + 1),
                slow.breaches(point, base),
            )
            slacks = slow.slack_units(point)
            expected |= {key: own for key, own in getattr(left, "beyond", {}).items() if key[1] - 1 not in slacks}
            for key, (value, limit) in expected.items():
                if key in found:
                    assert found.pop(key) == pytest.approx((value, limit), abs=mva)
                else:  # no worse than in the base case
                    assert limit == pytest.approx(before[key][1])
                    assert abs(value - limit) < abs(before[key][0] - limit) + 2 * mva
            assert not found
    return table, unsolvable


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_any_mixture_on_odd_grids(seed, q_limits):
    net = random_grid(seed)
    net = side_by_side(net, random_grid(seed + 10, 12), 10**7) if seed % 2 else net
    table, _ = check(net, mixture(net, 40, seed), q_limits, "participation" if seed > 1 else "slack")
    assert table.islanding.any()
    assert (table.method == "vector").sum() > 20


@pytest.mark.parametrize("q_limits", [False, True])
def test_a_pq_bus_that_loses_a_unit_no_longer_counts_its_mvar(q_limits):
    net = case("case9").replace(cost_p=pflow.Costs())
    net = net.replace(gen=net.gen.append(bus=[5, 5, 5], p_mw=10, q_mvar=[10, 15, -9], q_min_mvar=-12, q_max_mvar=12))
    check(net, [Outage(gens=gens) for gens in ([4], [5], [6], [4, 6], [4, 1], [4, 1, 2, 3])], q_limits)


@pytest.mark.parametrize("kind", ["gens", "buses", "loads", "shunts"])
@pytest.mark.parametrize(
    ("name", "q_limits"), [("case24_ieee_rts", True), ("case24_ieee_rts", False), ("case57", False)]
)
def test_each_element_of_a_kind(name, kind, q_limits):
    net = case(name)
    every = pflow.ContingencyScreen(net, outages=kind, q_limits=q_limits, **EVERY_BREACH).solve().outage
    table, _ = check(net, [Outage(**{kind: int(name.split()[1])}) for name in every.name], q_limits)
    assert_same_table(table, every)
    counts = {
        "gens": net.gen.in_service,
        "buses": net.bus.id,
        "loads": net.bus.load_p_mw,
        "shunts": net.bus.shunt_b_mvar,
    }
    assert len(table) == np.count_nonzero(counts[kind])
    assert (table.method == "vector").mean() > 0.8


def test_double_outages_with_splits_and_without_a_solution():
    net, chosen = case("case57"), [1, 15, 29, 30, 35, 41, 42, 45, 46, 48, 50, 65]
    table, unsolvable = check(net, [Outage(branches=pair) for pair in combinations(chosen, 2)])
    alone = pflow.ContingencyScreen(net, outages=chosen).solve().outage.islanding
    assert (table.islanding & ~np.array([one or other for one, other in combinations(alone, 2)])).any()
    assert unsolvable
    assert_same_table(table, pflow.ContingencyScreen(net, outages=chosen, pairs=True, **EVERY_BREACH).solve().outage)


def test_a_sample_on_a_large_grid():
    net = case("case1354pegase")
    table, _ = check(net, mixture(net, 25, 1))
    assert (table.method == "vector").sum() > 20


@pytest.mark.parametrize("seed", range(3))
def test_many_branches_at_once_cut_off_what_a_search_finds(seed):
    net, rng = side_by_side(random_grid(seed, 40), random_grid(seed + 5, 9), 10**7), np.random.default_rng(seed)
    outages = [Outage(branches=rng.choice(len(net.branch), count) + 1) for count in [*range(2, 30), 80, 400]]
    table = pflow.ContingencyScreen(net, outages=outages).solve().outage
    expected = [slow.edited(net, outage, net.gen.p_mw) for outage in outages]
    clear = [k for k, left in enumerate(expected) if left != "ambiguous"]
    assert len(clear) > 20
    assert table.lost_load_mw[clear] == pytest.approx([expected[k].load for k in clear])


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("ties", [0, 4])
def test_dependent_loads_end_shunts_and_ties(ties, q_limits):
    net = plain.mixed(case("case_ieee30"))
    net = plain.split(net, ties) if ties else net
    outages = mixture(net, 40, 2, most=1) + [Outage(branches=row + 1) for row in plain.ties(net)]
    table, unsolvable = check(net, outages, q_limits)
    assert len(outages) - unsolvable > 35
    assert (table.method == "vector").mean() > 0.6


def test_losing_the_only_unit_is_a_blackout():
    result = pflow.ContingencyScreen(two_bus(), outages=[Outage(gens=1), Outage(loads=2)], details="gen 1").solve()
    assert result.outage.status.tolist() == ["blackout", "solved"]
    assert result.outage.lost_load_mw.tolist() == [50, 50]
    assert result.outage.vm_min_pu[1] == pytest.approx(1)
    assert np.isnan(result.outage.branch).all()


def test_details_by_name_match_their_rows():
    net = case("case118")
    outages = [Outage(name="unit", gens=5), Outage(name="bus", buses=49), Outage(name="slack", gens=30), 8]
    result = pflow.ContingencyScreen(
        net, outages=outages, pickup="participation", details=["unit", "bus", "slack", 8]
    ).solve()
    assert result.outage.loss_mw == pytest.approx([flow.loss_mw for flow in result.details.values()], abs=1e-5)
    assert result.outage.new_reference_bus[2] == 89  # the largest Pmax that is left
    assert result.details["unit"].gen.p_mw[4] == 0


def test_a_subset_lists_just_its_own_violations():
    net = random_grid(1)
    whole = pflow.ContingencyScreen(net).solve().violation
    branches, buses = np.arange(1, 20), net.bus.id[::2]
    part = pflow.ContingencyScreen(net, monitor_branches=branches, monitor_buses=buses).solve().violation
    watched = np.where(whole.kind == "overload", np.isin(whole.element, branches), np.isin(whole.element, buses))
    assert 0 < watched.sum() < len(whole)
    assert_same_table(part, type(whole)(**{name: column[watched] for name, column in whole.columns().items()}))


def test_the_order_and_the_threads_change_nothing():
    net = case("case300")
    outages = mixture(net, 400, 3)
    one = pflow.ContingencyScreen(net, outages=outages, q_limits=True, threads=1).solve().outage
    other = pflow.ContingencyScreen(net, outages=outages[::-1], q_limits=True, threads=3).solve().outage
    for name in ("loss_mw", "vm_min_pu", "severity", "iterations"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name)[::-1])


def test_an_element_that_is_out_already_is_noted():
    net = case("case9").with_gen(2, in_service=False)
    result = pflow.ContingencyScreen(net, outages=[Outage(gens=2, loads=1)]).solve()
    assert result.outage.loss_mw[0] == pytest.approx(result.base.loss_mw)
    assert [note.split(": ")[1] for note in result.notes if "out already" in note] == ["gen 2", "load 1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outages": [1, Outage(gens=4)]}, "row 2: case9 has no gen 4"),
        ({"outages": [Outage(loads=10)]}, "row 1: case9 has no bus 10"),
        ({"outages": [1, (2, 0)]}, "row 2: case9 has no branch 0"),
        ({"outages": [1, 2, np.nan]}, "row 3: .*whole number"),
        ({"outages": [()]}, "names no element"),
        ({"outages": "lines"}, "no file, and none of branches"),
        ({"outages": {1: [3, 4]}}, "must be a list"),
        ({"pickup": "inertia"}, "pickup must be"),
        ({"monitor_buses": [77]}, "no bus 77"),
        ({"details": ["gen 1"]}, "not among the outages"),
    ],
)
def test_a_bad_list_is_refused_with_its_row(options, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ContingencyScreen(case("case9"), **options)


def test_results_carry_the_names_of_the_file():
    net = random_grid(1)
    rows = np.arange(len(net.branch)) + 1
    branch = net.branch.replace(name=[f"line {row}" for row in rows], circuit=rows % 3)
    result = pflow.ContingencyScreen(net.replace(bus=net.bus.replace(name=net.bus.id), branch=branch)).solve()
    found = result.violation
    assert result.outage.circuit.tolist() == [str(row % 3) for row in result.outage.branch]
    assert len(set(found.kind)) > 2
    for kind, element, name in zip(found.kind, found.element, found.element_name, strict=True):
        assert name == "line " * (kind == "overload") + str(element)


def test_a_pq_bus_that_takes_the_slack_has_its_reactive_range_checked():
    net = pflow.Network(
        bus=pflow.Buses(id=[1, 2], type=[3, 1], load_q_mvar=[0, 30]),
        gen=pflow.Generators(bus=[1, 2], q_max_mvar=[99, 10]),
        branch=pflow.Branches(from_bus=1, to_bus=2, x_pu=0.25),
    )
    found = pflow.ContingencyScreen(net, outages=[Outage(gens=1), Outage(buses=1), Outage(gens=2)]).solve().violation
    assert (found.outage.tolist(), found.kind.tolist(), found.element.tolist()) == ([1, 2], ["q_max"] * 2, [2, 2])
    assert [*found.value, *found.limit] == pytest.approx([30, 30, 10, 10])


@pytest.mark.parametrize("q_limits", [False, True])
def test_units_on_pq_buses_go_out_beside_those_that_hold_a_voltage(q_limits):
    net = case("case14").replace(cost_p=pflow.Costs())
    net = net.replace(gen=net.gen.append(bus=[4, 4, 9], p_mw=9, q_mvar=[8, 0, 3], q_min_mvar=0, q_max_mvar=[2, 20, 9]))
    table, _ = check(net, [Outage(gens=rows) for rows in (2, 5, 6, 7, 8, (6, 7), (5, 8), (1, 7))], q_limits)
    assert (table.method == "vector").sum() == 7


def test_a_unit_goes_back_to_its_own_set_point_when_its_tie_opens():
    net = pflow.Network(
        bus=pflow.Buses(id=[1, 2, 3], type=[3, 2, 1], load_p_mw=[0, 0, 50]),
        gen=pflow.Generators(bus=[1, 2], vm_set_pu=[1, 1.05]),
        branch=pflow.Branches(from_bus=1, to_bus=[2, 3], x_pu=[0, 0.25]),
    )
    table = pflow.ContingencyScreen(net, outages=[1, Outage(buses=2)]).solve().outage
    assert table.vm_min_pu == pytest.approx([two_bus_roots(0.5, 0)[0]] * 2)
    margins = pflow.MarginScreen(net, outages=[1, Outage(buses=2)]).solve().outage
    assert margins.max_load_factor == pytest.approx([4, 4])  # P = V²/2x


@pytest.mark.parametrize("tol", [1e-5, 1e-3])
def test_a_loose_tolerance_invents_no_breach_of_a_held_limit(tol):
    net, options = case("case118"), {"q_limits": True, "tol": tol}
    screen = pflow.ContingencyScreen(net, **options).solve()
    batch = pflow.ScenarioBatch(net, **options).solve(load_factor=np.linspace(0.95, 1.02, 20), follow_load=True)
    for found in (screen.violation, batch.violation):
        assert set(found.element[np.isin(found.kind, ["q_min", "q_max"])]) <= {69}  # the slack is unlimited
