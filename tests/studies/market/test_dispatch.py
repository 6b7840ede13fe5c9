"""The two dispatch problems and the tie-break, on random markets."""

import dataclasses
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import pflow
from pflow.studies.market.tie_break import least_squares_split
from tests import twin
from tests.opf.derivatives import assert_derivatives
from tests.powerflow import plain
from tests.studies.market.support import priced_grid, random_contracts, seeded_contracts, wide
from tests.studies.optimal_continuation.checks import priced
from tests.support import assert_same_table, case, side_by_side

both_models = pytest.mark.parametrize("model", ["simplified", "complete"])


def with_dependent_loads(net):
    parts = {"load_current_p_mw": 0.5, "load_admittance_p_mw": 0.7, "load_admittance_q_mvar": 0.4, "fixed_p_mw": 0.2}
    bus, branch = net.bus.replace(load_p_mw=abs(net.bus.load_p_mw), **parts), net.branch
    return net.replace(bus=bus, branch=branch.replace(rate_a_mva=3 * branch.rate_a_mva))


@both_models
def test_derivatives_match_finite_differences(model):
    net, rng = with_dependent_loads(priced_grid(1, 24)), np.random.default_rng(0)
    study = pflow.MarketDispatch(net, contracts=random_contracts(net, 1, count=2), model=model, branch_limits=True)
    problem, x = study._dispatch.problem.model, study._dispatch.start()
    assert_derivatives(problem, x + 0.05 * rng.normal(size=len(x)), by_objective=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_the_dispatch_is_feasible_and_both_models_find_it(seed):
    net, pool, limits = priced_grid(seed), seed % 3 > 0, seed % 2 == 0
    # Without a pool, a reactive deviation can pay for circulating power either way round: there are several optima.
    contracts = [c if pool else dataclasses.replace(c, weight_q=0) for c in random_contracts(net, seed, pool)]
    options = {"contracts": contracts, "pool": pool, "branch_limits": limits, "tol": 1e-10}
    result, complete = (pflow.MarketDispatch(net, model=m, **options).solve() for m in ("simplified", "complete"))
    assert result.converged
    assert complete.converged
    solved = result.network if limits else result.network.replace(branch=net.branch.replace(rate_a_mva=0))
    assert twin.violation(solved) < 1e-8

    part, user, gen = result.gen_share, result.user, result.gen
    for column, low in (("p_mw", net.gen.p_min_mw), ("q_mvar", net.gen.q_min_mvar)):
        assert_allclose(np.bincount(part.gen - 1, getattr(part, column), len(gen)), getattr(gen, column), atol=1e-6)
        assert (getattr(part, column) >= np.minimum(low, 0)[part.gen - 1] - 1e-6).all()
    cost = sum(np.polyval(net.cost_p.data[k], gen.p_mw[k]) for k in np.flatnonzero(gen.running))
    penalty = sum(
        (c.weight_p * user.deviation_p_mw[k] ** 2 + c.weight_q * user.deviation_q_mvar[k] ** 2) / 2
        for k, c in enumerate(contracts)
    )
    assert_allclose([result.objective, result.deviation_cost], [cost + penalty, penalty], rtol=1e-8)
    if not pool:
        assert user.deviation_p_mw.sum() == pytest.approx(result.zbus_loss_mw, abs=1e-6)
    assert user.operating_cost.sum() == pytest.approx(
        result.bus.price_p @ net.bus.load_p_mw - result.bus.price_p[twin.rows_of(net, gen.bus)] @ gen.p_mw, abs=1e-5
    )

    assert complete.objective == pytest.approx(result.objective, rel=1e-8)
    assert_allclose(twin.voltages(complete.bus), twin.voltages(result.bus), atol=1e-5)
    assert_allclose(complete.bus.price_p, result.bus.price_p, rtol=1e-5, atol=1e-4)
    assert_allclose(complete.gen_share.p_mw, part.p_mw, atol=1e-3)


def test_the_complete_model_solves_for_the_voltages_that_the_allocation_finds():
    study = pflow.MarketDispatch.from_file("cortiano14", model="complete")  # its split is unique
    allocated = wide(study.solve(), "bus_share", "v_real_pu", "v_imag_pu")
    assert_allclose(
        study._dispatch.circuits.voltages(study._iterate.point.x), allocated[:, study._case.grid.bus_row], atol=1e-7
    )


@both_models
@pytest.mark.parametrize("name", ["case30pwl", "case118", "pglib_opf_case14_ieee__sad", "pglib_opf_case89_pegase", 3])
def test_a_pool_alone_is_the_optimal_power_flow(name, model):
    net = case(name) if isinstance(name, str) else with_dependent_loads(priced_grid(name))
    result = pflow.MarketDispatch(net, model=model, branch_limits=True).solve()
    plain = pflow.OptimalPowerFlow(net).solve()
    assert result.objective == pytest.approx(plain.objective, rel=1e-7)
    assert_allclose(result.bus.price_p, plain.bus.price_p, rtol=1e-4)
    assert_allclose(wide(result, "branch_share", "p_from_mw")[0], result.branch.p_from_mw, atol=1e-5)


def test_a_price_is_the_cost_of_more_load_for_the_pool():
    net = priced_grid(4)
    contracts, bus = seeded_contracts(net, count=3, gens=2, buses=4), net.bus.id[5]
    contracts = [contract for contract in contracts if bus not in contract.buses]
    less, here, more = (
        pflow.MarketDispatch(net.with_bus(bus, load_p_mw=net.bus.load_p_mw[5] + mw), contracts=contracts).solve()
        for mw in (-0.1, 0, 0.1)
    )
    assert (more.objective - less.objective) / 0.2 == pytest.approx(here.bus.price_p[5], rel=1e-4)


@pytest.mark.parametrize("name", ["pglib_opf_case5_pjm", "pglib_opf_case14_ieee__sad"])
def test_branch_limits_are_an_option(name):
    net = case(name)
    unlimited = net.replace(branch=net.branch.replace(rate_a_mva=0, angle_min_deg=-360, angle_max_deg=360))
    free, held = (pflow.MarketDispatch(net, branch_limits=limits).solve() for limits in (False, True))
    assert free.objective == pytest.approx(pflow.OptimalPowerFlow(unlimited).solve().objective, rel=1e-7)
    assert free.objective < 0.99 * held.objective
    assert any("branch_limits is off" in note for note in free.notes)
    assert {"flow_max", "angle_difference_max"} & set(held.binding.kind)


@both_models
def test_islands_and_dead_buses(model):
    one = priced_grid(2)
    net = side_by_side(one, one, 10**7).replace(cost_p=one.cost_p.append(**one.cost_p.columns()))
    net = net.replace(bus=net.bus.append(id=[99999999], load_p_mw=7))
    contracts = seeded_contracts(one, count=2, gens=3, buses=5)
    stranded = pflow.Contract("stranded", gens=[11], buses=[99999999], weight_p=0)
    both = pflow.MarketDispatch(net, contracts=[*contracts, stranded], model=model).solve()
    first, second = (pflow.MarketDispatch(one, contracts=listed).solve() for listed in (contracts, ()))
    assert both.objective == pytest.approx(first.objective + second.objective, rel=1e-7)
    assert_allclose(both.user.loss_mw[:2], first.user.loss_mw[:2], atol=1e-3)
    assert (both.unserved_load_mw, both.user.load_p_mw[2]) == (7, 0)
    assert any("'stranded' at bus 99999999 is not served" in note for note in both.notes)
    assert np.isnan(wide(both, "bus_share", "v_real_pu")[:, -1]).all()


@both_models
def test_a_failure_is_a_result_without_values(model):
    net = priced_grid(0)
    net = net.replace(gen=net.gen.replace(p_min_mw=0, p_max_mw=5))
    result = pflow.MarketDispatch(net, contracts=random_contracts(net, 0), model=model, fixed_cost=1).solve()
    assert (result.converged, result.status, result.network) == (False, "infeasible", None)
    assert "MW unbalanced" in result.diagnosis
    assert "p_max" in result.binding.kind
    values = [column for name, column in result.user.columns().items() if not name.startswith(("name", "load"))]
    assert np.isnan(values).all()
    assert np.isnan([result.objective, result.loss_mw, result.unallocated_cost, *result.bus_loss.loss_mw]).all()
    short = pflow.MarketDispatch.from_file("cortiano14", model=model, max_iterations=2).solve()
    assert (short.status, short.iterations) == ("iteration_limit", 2)


@pytest.mark.parametrize("seed", range(6))
def test_deviations_alone_converge_although_many_dispatches_are_optimal(seed):
    net = priced_grid(seed)
    contracts = seeded_contracts(net, seed, count=2, gens=4, buses=3, weight_q=1)
    result = pflow.MarketDispatch(net, contracts=contracts, objective="deviation").solve()
    assert result.status == "optimal"
    assert_allclose(result.user.deviation_p_mw[:2], 0, atol=1e-4)
    assert any("other optima exist" in note for note in result.notes)


def test_lifting_limits_never_makes_a_feasible_market_infeasible():
    net = case("pglib_opf_case1888_rte")  # without its ratings, runs from the usual start stall
    contracts = seeded_contracts(net, weight_p=0)
    assert pflow.MarketDispatch(net, contracts=contracts).solve().status != "infeasible"


def test_a_study_solves_again_and_its_result_pickles():
    study = pflow.MarketDispatch.from_file("cortiano5-light")
    assert_same_table(pickle.loads(pickle.dumps(study.solve())).branch_share, study.solve().branch_share)


@pytest.mark.parametrize("seed", range(40))
def test_the_tie_break_finds_the_least_squares(seed):
    rng = np.random.default_rng(seed)
    users, units = rng.integers(2, 9, 2)
    user, unit = np.nonzero((rng.random((users, units)) < 0.6) | np.eye(users, units, dtype=bool))
    floor, held = rng.choice([0, 0, -1, -np.inf], units), rng.random(users) < 0.8
    # Many parts lie on or just above the floor, so that often no split has room on all sides.
    x = np.maximum(floor, -2)[unit] + rng.exponential(size=len(unit)) * rng.choice([0, 1e-9, 1, 30], len(unit))
    found = least_squares_split(user, unit, x, floor, held)
    totals = np.vstack([unit == np.arange(units)[:, None], user == np.flatnonzero(held)[:, None]]).astype(float)
    assert_allclose(totals @ found, totals @ x, atol=1e-9)
    assert (found >= floor[unit]).all()
    # At the minimum of a convex function, no feasible direction leads downhill.
    room = np.column_stack([np.maximum(floor[unit] - found, -1), np.ones(len(x))])
    assert linprog(found, A_eq=totals, b_eq=np.zeros(len(totals)), bounds=room).fun > -1e-5


def test_the_complete_model_balances_the_buses_of_switches():
    net, contracts = priced(plain.awkward())[0], [pflow.Contract("a", gens=[2, 7], load_p_mw={3: 20})]
    result = pflow.MarketDispatch(net, contracts=contracts, model="complete").solve()
    assert abs(result.bus.va_deg[0]) < 1e-12
    shares = wide(result, "branch_share", "p_from_mw", "q_from_mvar")
    assert_allclose(shares.sum(axis=0), result.branch.p_from_mw + 1j * result.branch.q_from_mvar, atol=1e-5)


def test_notes_name_no_option_that_a_market_lacks():
    notes = pflow.MarketDispatch(case("case9").with_gen(3, p_min_mw=-50, p_max_mw=0)).solve().notes
    assert notes == ("1 dispatchable load(s) may change their power factor",)
