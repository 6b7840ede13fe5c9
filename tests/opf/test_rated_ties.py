"""Ratings of ties that bind, in every study that holds flow limits through the optimal power flow's model."""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import pflow
from pflow.interior_point.problem import Values
from pflow.opf import starts
from tests.powerflow import plain
from tests.studies.optimal_continuation.checks import priced
from tests.support import case


def behind_a_tie(net, row, rating):
    """A rated tie in series with the from end of a branch."""
    moved = net.replace(bus=net.bus.append(id=99, vm_min_pu=0.5, vm_max_pu=1.5)).with_branch(row, from_bus=99)
    tie = {"from_bus": net.branch.from_bus[row - 1], "to_bus": 99, "x_pu": 0, "rate_a_mva": rating}
    return moved.replace(branch=moved.branch.append(**tie))


def test_a_tie_limits_what_the_branch_behind_it_would():
    """Branch 1 of IEEE 14 carries most at its from end."""
    tied, rated = behind_a_tie(case("case14"), 1, 100), case("case14").with_branch(1, rate_a_mva=100)
    found, wanted = (pflow.OptimalPowerFlow(net).solve() for net in (tied, rated))
    assert (found.status, found.objective) == ("optimal", approx(wanted.objective))
    assert found.bus.price_p[:14] == approx(wanted.bus.price_p, abs=1e-3)
    gains = [o.binding.shadow_price[o.binding.kind == "flow_max"].sum() for o in (found, wanted)]
    assert gains[0] == approx(gains[1], abs=1e-3)

    complete = pflow.MarketDispatch(tied, model="complete", branch_limits=True).solve()
    assert complete.bus.price_p[:14] == approx(wanted.bus.price_p, abs=1e-3)

    found, wanted = (pflow.OptimalContinuation(net, branch_limits=True, step=0.4).solve() for net in (tied, rated))
    assert (found.status, found.max_load_factor) == (wanted.status, approx(wanted.max_load_factor, abs=1e-4))
    assert found.bus.price_p[:14] == approx(wanted.bus.price_p[:14], abs=1e-3)


@pytest.mark.parametrize("model", [None, "simplified"])
def test_ties_in_loops_and_with_ratios_hold_their_ratings_and_give_prices(model):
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
    monkeypatch.setattr("pflow.network.zero_impedance.STAND_IN_PER_MVA", 1e-3)
    net, rng = behind_a_tie(plain.awkward(), 3, 50).with_branch(30, tap=0.98), np.random.default_rng(0)
    study = pflow.OptimalPowerFlow(net, objective="loadability", tap_control=True)
    problem, s = study._model, study._model.structure
    x, step = starts.flat(study._layout) + rng.normal(0, 0.1, s.unknowns), rng.normal(size=s.unknowns)
    weights = rng.normal(size=s.equalities + s.rows)

    def at(x):
        problem.evaluate(x, out := Values.of(s))
        jg = sparse.coo_array((out.equality_jacobian, (s.equality_row, s.equality_column)), (s.equalities, len(x)))
        jc = sparse.csr_array((out.row_jacobian, s.row_column, s.row_start), (s.rows, len(x)))
        return np.append(out.equalities, out.rows), sparse.vstack([jg, jc]).toarray()

    ahead, behind, here = at(x + 1e-6 * step), at(x - 1e-6 * step), at(x)
    assert here[1] @ step == approx((ahead[0] - behind[0]) / 2e-6, rel=1e-6, abs=1e-5)
    problem.hessian(x, 0.0, weights[: s.equalities], weights[s.equalities :], entries := np.zeros(len(s.hessian_row)))
    half = sparse.coo_array((entries, (s.hessian_row, s.hessian_column)), (len(x),) * 2).toarray()
    hessian = half + half.T - np.diag(half.diagonal())
    assert hessian @ step == approx(weights @ (ahead[1] - behind[1]) / 2e-6, rel=1e-6, abs=1e-4)


def test_a_tie_that_is_too_small_for_its_load_is_named():
    net = behind_a_tie(case("case9").with_gen(1, p_min_mw=60), 1, 50)
    result = pflow.OptimalPowerFlow(net).solve()
    assert result.status == "infeasible"
    assert "flow_max at branch 10" in result.diagnosis
    assert "power factor" not in result.diagnosis
