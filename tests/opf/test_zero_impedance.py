"""Branches of zero impedance, in every study that stands on the optimal power flow's blocks."""

import numpy as np
import pytest
from pytest import approx

import pflow
from pflow.opf import starts
from tests.opf.derivatives import assert_derivatives
from tests.powerflow import plain
from tests.studies.optimal_continuation.checks import priced
from tests.support import case


def behind_a_switch(net, row, rating):
    """A rated switch in series with the from end of a branch."""
    moved = net.replace(bus=net.bus.append(id=99, vm_min_pu=0.5, vm_max_pu=1.5)).with_branch(row, from_bus=99)
    switch = {"from_bus": net.branch.from_bus[row - 1], "to_bus": 99, "x_pu": 0, "rate_a_mva": rating}
    return moved.replace(branch=moved.branch.append(**switch))


def test_a_switch_limits_what_the_branch_behind_it_would():
    """Branch 1 of IEEE 14 carries most at its from end."""
    switched, rated = behind_a_switch(case("case14"), 1, 100), case("case14").with_branch(1, rate_a_mva=100)
    found, wanted = (pflow.OptimalPowerFlow(net).solve() for net in (switched, rated))
    assert (found.status, found.objective) == ("optimal", approx(wanted.objective))
    assert found.bus.price_p[:14] == approx(wanted.bus.price_p, abs=1e-3)
    gains = [o.binding.shadow_price[o.binding.kind == "flow_max"].sum() for o in (found, wanted)]
    assert gains[0] == approx(gains[1], abs=1e-3)

    complete = pflow.MarketDispatch(switched, model="complete", branch_limits=True).solve()
    assert complete.bus.price_p[:14] == approx(wanted.bus.price_p, abs=1e-3)

    found, wanted = (pflow.OptimalContinuation(net, branch_limits=True, step=0.4).solve() for net in (switched, rated))
    assert (found.status, found.max_load_factor) == (wanted.status, approx(wanted.max_load_factor, abs=1e-4))
    assert found.bus.price_p[:14] == approx(wanted.bus.price_p[:14], abs=1e-3)


@pytest.mark.parametrize("model", [None, "simplified"])
def test_switches_in_loops_and_with_ratios_hold_their_ratings_and_give_prices(model):
    def solved(net):
        study = pflow.MarketDispatch(net, model=model, branch_limits=True) if model else pflow.OptimalPowerFlow(net)
        return study.solve()

    net = priced(plain.awkward())[0]
    result = solved(net)
    assert result.status == "optimal"
    assert np.nanmax(pflow.PowerFlow(result.network).solve().branch.loading_pct[[24, 25, 26]]) < 100.1
    assert np.nanmax(result.branch.loading_pct) == approx(100, abs=1e-4)
    for row in (0, 8, 9, 14, 15, 16, 17):
        loads = net.bus.load_p_mw[row] + np.array([-0.01, 0.01])
        low, high = (solved(net.with_bus(row + 1, load_p_mw=load)).objective for load in loads)
        assert result.bus.price_p[row] == approx((high - low) / 0.02, abs=0.02)


def test_derivatives_against_finite_differences(monkeypatch):
    monkeypatch.setattr("pflow.model.grid.stand_in_pu", lambda *_: 0.1)  # for the differences to keep their digits
    net, rng = behind_a_switch(plain.awkward(), 3, 50).with_branch(30, tap=0.98), np.random.default_rng(0)
    problem = pflow.OptimalPowerFlow(net, objective="loadability", tap_control=True)._problem
    assert_derivatives(problem.model, starts.flat(problem) + rng.normal(0, 0.1, problem.model.structure.unknowns))
    dispatch = pflow.MarketDispatch(net, model="complete", objective="losses", branch_limits=True)._dispatch
    x = dispatch.start()
    assert_derivatives(dispatch.problem.model, x + rng.normal(0, 0.1, len(x)))


def test_a_switch_that_is_too_small_for_its_load_is_named():
    net = behind_a_switch(case("case9").with_gen(1, p_min_mw=60), 1, 50)
    result = pflow.OptimalPowerFlow(net).solve()
    assert result.status == "infeasible"
    assert "flow_max at branch 10" in result.diagnosis
    assert "power factor" not in result.diagnosis
