import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from tests import twin
from tests.support import assert_same_table, case, random_grid


def without(net, branch, base):
    """The network as the twin leaves it after an outage."""
    left = twin.outage(net, branch, base)
    return net.with_branch(branch, in_service=False).replace(
        bus=net.bus.replace(type=np.where(left.cut, 4, left.model.kind))
    )


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case9", "case14", "case118", "case300", 0, 1])
def test_every_margin_is_that_of_a_full_trace(name, q_limits):
    net = case(name) if isinstance(name, str) else random_grid(name)
    table, base = pflow.MarginScreen(net, q_limits=q_limits).solve().outage, twin.power_flow(net)
    full = [
        pflow.ContinuationPowerFlow(without(net, branch, base), q_limits=q_limits).solve() for branch in table.branch
    ]
    assert_allclose(table.max_load_factor, [result.max_load_factor for result in full], rtol=0, atol=1e-5)
    assert_allclose(table.margin_mw, [result.margin_mw for result in full], rtol=0, atol=0.3)
    assert table.status.tolist() == [result.status for result in full]


def test_outages_with_no_solution_at_base_load_have_a_factor_below_one_and_rank_first():
    margins = pflow.MarginScreen(case("case57"), required_margin_pct=30).solve().outage
    solved = pflow.ContingencyScreen(case("case57"), q_limits=True).solve().outage.converged
    assert (margins.max_load_factor >= 1).tolist() == solved.tolist()
    assert margins.secure.tolist() == (margins.max_load_factor >= 1.3).tolist()
    assert (np.diff(margins.max_load_factor[margins.rank.argsort()]) >= 0).all()
    assert not solved.all()


def test_threads_change_nothing():
    one, three = (pflow.MarginScreen(case("case57"), threads=threads, direction="loads").solve() for threads in (1, 3))
    assert_same_table(one.outage, three.outage)
