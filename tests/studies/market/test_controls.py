"""Moving taps and shunts, curtailment, and the search among local optima."""

import dataclasses
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
import pflow.plot
from tests import twin
from tests.cli.test_commands import run
from tests.opf.derivatives import assert_derivatives
from tests.studies.market.support import dense_allocation, priced_grid, random_contracts, split_of, wide
from tests.studies.market.test_cortiano import inputs
from tests.studies.market.test_dispatch import both_models, with_dependent_loads
from tests.support import case, two_bus

MOVING = {"tap_control": True, "shunt_control": True}


def congested(seed):
    """Ratings that no dispatch meets with all of the load."""
    net = priced_grid(seed)
    return net.replace(branch=net.branch.replace(rate_a_mva=0.7 * net.branch.rate_a_mva))


@both_models
def test_derivatives_match_finite_differences(model):
    net, rng = with_dependent_loads(congested(1)), np.random.default_rng(0)
    net = net.replace(branch=net.branch.replace(b_from_pu=0.002))
    options = {"model": model, "branch_limits": True, "curtailment_price": 90, **MOVING}
    dispatch = pflow.MarketDispatch(net, contracts=random_contracts(net, 1, count=2), **options)._dispatch
    x = dispatch.start()
    assert_derivatives(dispatch.problem.model, x + 0.05 * rng.normal(size=len(x)), by_objective=1e-3)


@both_models
@pytest.mark.parametrize("name", ["case14", "case57"])
def test_a_pool_alone_moves_them_as_the_optimal_power_flow_does(name, model):
    result = pflow.MarketDispatch(case(name), model=model, **MOVING).solve()
    assert result.objective == pytest.approx(pflow.OptimalPowerFlow(case(name), **MOVING).solve().objective, rel=1e-7)
    assert result.objective < pflow.MarketDispatch(case(name)).solve().objective - 1


@pytest.mark.parametrize("seed", [1, 4, 6, 7, 9])  # where curtailment is both needed and enough
def test_both_models_agree_and_the_shares_are_those_of_the_solved_network(seed):
    net = congested(seed)
    contracts = random_contracts(net, seed)
    prices = {"c0": 60, "c1": 300, "c2": 100, "c3": 150, "pool": 200}
    options = {"contracts": contracts, "branch_limits": True, "curtailment_price": prices, "tol": 1e-10, **MOVING}
    result, complete = (pflow.MarketDispatch(net, model=m, **options).solve() for m in ("simplified", "complete"))
    assert (result.converged, complete.objective) == (True, pytest.approx(result.objective, rel=1e-7))
    assert result.curtailed_mw > 0.1
    assert twin.violation(result.network) < 1e-8
    assert np.abs(result.branch.tap - net.branch.tap).max() > 1e-3

    user, curtailed = result.user, wide(result, "bus_share", "curtailed_p_mw", "curtailed_q_mvar")
    assert_allclose(net.bus.load_p_mw - result.network.bus.load_p_mw, curtailed.real.sum(axis=0), atol=1e-12)
    assert_allclose(curtailed.imag, 0.3 * curtailed.real, atol=1e-12)  # the power factor of every load
    assert_allclose((user.load_p_mw + user.curtailed_p_mw)[:4], [sum(c.load_p_mw.values()) for c in contracts])
    assert_allclose(user.curtailment_cost, user.curtailed_p_mw * list(prices.values()))
    cost = sum(np.polyval(net.cost_p.data[k], result.gen.p_mw[k]) for k in np.flatnonzero(result.gen.running))
    assert result.objective == pytest.approx(cost + result.deviation_cost + result.curtailment_cost, rel=1e-8)

    dense = dense_allocation(result.network, twin.voltages(result.bus), wide(result, "bus_share", "p_mw", "q_mvar"))
    assert_allclose(wide(result, "branch_share", "p_from_mw", "q_from_mvar"), dense.s_from, atol=1e-6)
    assert_allclose(dense.own.sum(axis=0), twin.voltages(result.bus), atol=1e-6)
    again = pflow.Allocation(net, result, contracts=contracts, **split_of(result)).solve()
    assert_allclose(again.user.loss_mw, user.loss_mw, atol=1e-6)
    alone = pflow.Allocation(result.network, result).solve()
    assert alone.loss_mw == pytest.approx(result.loss_mw, abs=1e-6)


def behind_a_line(rating=0.0):
    """Three users of 20 MW each, at unity power factor, behind a lossless line from a unit at 10 $/MWh."""
    net = two_bus(60, 0).with_branch(1, rate_a_mva=rating, x_pu=0.001, b_pu=1e-4).with_gen(1, p_max_mw=100)
    contracts = [pflow.Contract(name, gens=[1], load_p_mw={2: 20}) for name in ("mill", "town")]
    return net.replace(cost_p=pflow.Costs(count=[2], data=[[10, 0]])), contracts


@both_models
def test_the_cheapest_load_gives_way_first_and_sets_the_price(model):
    net, contracts = behind_a_line(rating=35)
    options = {"contracts": contracts, "branch_limits": True, "model": model}
    assert pflow.MarketDispatch(net, **options).solve().status == "infeasible"
    result = pflow.MarketDispatch(net, curtailment_price={"mill": 50, "pool": 400}, **options).solve()
    assert_allclose(result.user.curtailed_p_mw, [20, 0, 5], atol=1e-3)
    assert_allclose(result.user.deviation_p_mw[:2], 0, atol=1e-3)
    assert_allclose([*result.bus.price_p, result.objective], [10, 400, 35 * 10 + 20 * 50 + 5 * 400], rtol=1e-4)
    firm = pflow.MarketDispatch(net, curtailment_price={"mill": 50}, **options).solve()
    assert (firm.status, np.isnan(firm.curtailed_mw)) == ("infeasible", True)


@pytest.mark.parametrize("price", [500, 1e5])
def test_nothing_is_curtailed_without_congestion(price):
    plain, priced = (pflow.MarketDispatch.from_file("cortiano14", curtailment_price=p).solve() for p in (None, price))
    assert (plain.curtailed_mw, priced.curtailed_mw) == (0, pytest.approx(0, abs=1e-5))
    assert priced.objective == pytest.approx(plain.objective, rel=1e-5)
    assert_allclose(priced.gen.p_mw, plain.gen.p_mw, atol=0.01)


def test_only_constant_power_is_curtailed():
    net = behind_a_line()[0].with_bus(2, load_admittance_p_mw=30, fixed_p_mw=-7)
    result = pflow.MarketDispatch(net, curtailment_price=5).solve()  # which is below the cost of generation
    assert result.curtailed_mw == pytest.approx(60, abs=1e-4)
    assert "not_curtailed" in [note.code for note in result.notes]
    assert twin.violation(result.network) < 1e-7


@pytest.mark.parametrize(
    ("price", "message"),
    [(-1, "above 0"), ("dear", "above 0"), ({"farm": 9}, "no user 'farm'"), ({"mill": None}, "of 'mill' must be")],
)
def test_bad_prices(price, message):
    net, contracts = behind_a_line()
    with pytest.raises(pflow.InputError, match=message):
        pflow.MarketDispatch(net, contracts=contracts, curtailment_price=price)


def test_the_study_file_the_flags_and_the_summary(tmp_path):
    pflow.save(behind_a_line(rating=35)[0], tmp_path / "line.m")
    (study := tmp_path / "line.toml").write_text(
        'format = 1\nnetwork = "line.m"\n[market]\nbranch_limits = true\nshunt_control = true\n'
        'curtailment_price = { "a = b" = 50, pool = 400 }\n'
        '[[market.contracts]]\nname = "a = b"\ngens = [1]\nload_p_mw = { 2 = 20 }\n'
    )
    printed = run("market", study, "--tap-control").stdout
    assert "25.00 MW of load is curtailed" in printed
    assert "Curtailed load" in printed
    for prices, expected in ((["a = b=90", "pool=30"], [0, 25]), (["pool=30"], [0, 25]), (["5"], [20, 40])):
        words = [word for price in prices for word in ("--curtailment-price", price)]
        assert_allclose(
            json.loads(run("market", study, "--json", *words).stdout)["user"]["curtailed_p_mw"], expected, atol=1e-3
        )
    assert (
        "USER=PRICE"
        in run("market", study, "--curtailment-price", "5", "--curtailment-price", "pool=1", status=2).stderr
    )


def test_where_waste_pays_both_models_end_at_the_best_of_several_optima():
    net, contracts = inputs("cortiano182")
    options = {"contracts": [dataclasses.replace(c, weight_q=0.1) for c in contracts], "pool": False}
    result, complete = (pflow.MarketDispatch(net, model=m, **options).solve() for m in ("simplified", "complete"))
    assert complete.objective == pytest.approx(result.objective, rel=1e-7)
    assert_allclose(complete.user.loss_mw, result.user.loss_mw, atol=1e-2)
    assert result.objective < 15_300 < result.history.objective[result.attempt.iterations[0]]
    assert twin.violation(result.network) < 1e-7
    assert all("several_optima" in [note.code for note in own.notes] for own in (result, complete))
    # The cause: every company lacks Mvar, so more reactive load would lower the cost almost everywhere.
    assert (result.user.deviation_q_mvar < -100).all()
    assert np.median(result.bus.price_q) < -10


def test_the_picture_of_the_users_voltages(tmp_path):
    result = pflow.MarketDispatch.from_file("cortiano5-light").solve()
    figure = pflow.plot.user_voltages(result)
    first, *_, whole = figure.axes[0].lines
    assert_allclose(first.get_ydata(), [3.8142, 3.7141, 3.7572, 3.7849, 3.7948], atol=5e-4)  # Table 5.8
    assert_allclose(whole.get_ydata(), result.bus.vm_pu, atol=1e-6)
    assert [text.get_text() for text in figure.legends[0].texts] == [*result.user.name, "all users"]
    run("market", "cortiano182", "--plot", tmp_path / "voltages.png", "--plot-kind", "voltages")
    assert (tmp_path / "voltages.png").stat().st_size > 10_000
