"""Against MATPOWER's answers and the slow twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from pflow.powerflow.methods import METHODS
from tests import twin
from tests.support import IEEE, case, random_grid, reference

CASES = (*IEEE, "case300", "case1354pegase", "case2869pegase")


def assert_matches(result, name, variant):
    bus, gen = reference(f"pf_{name}_bus"), reference(f"pf_{name}_gen")
    assert result.status == "solved"
    assert_allclose(result.bus.vm_pu, bus[f"vm_{variant}"], rtol=0, atol=1e-6)
    assert_allclose(result.bus.va_deg, bus[f"va_{variant}"], rtol=0, atol=1e-4)
    assert_allclose(result.gen.p_mw, gen[f"pg_{variant}"], rtol=0, atol=1e-3)
    known = np.isfinite(gen[f"qg_{variant}"])
    assert_allclose(result.gen.q_mvar[known], gen[f"qg_{variant}"][known], rtol=0, atol=1e-3)


# From afar Levenberg-Marquardt itself does not solve case2869pegase: its path there is held to the twin's below.
PAIRS = [
    (name, method) for name in CASES for method in ("auto", *METHODS) if name != CASES[-1] or "levenberg" not in method
]


@pytest.mark.parametrize(("name", "method"), PAIRS)
@pytest.mark.parametrize("start", ["case", "flat", "dc"])
def test_every_method_matches_matpower(name, start, method):
    assert_matches(pflow.PowerFlow(case(name), method=method, start=start).solve(), name, "plain")


def test_levenberg_marquardt_follows_the_twin_through_rejected_passes():
    net = case("case2869pegase")
    m, v = twin.model(net), twin.voltages(net.bus)
    result = pflow.PowerFlow(net, method="levenberg_marquardt").solve()
    expected = twin.levenberg_marquardt(m, np.where(m.kind > 1, m.vm_set * v / abs(v), v), 12)
    assert_allclose(result.history.norm_pu[:12], expected, rtol=1e-4)
    assert not result.converged


@pytest.mark.parametrize(("name", "method"), PAIRS)
def test_reactive_limits_match_matpower(name, method):
    model, theirs = twin.model(case(name)), reference(f"pf_{name}_bus")
    result = pflow.PowerFlow(case(name), method=method, start="flat", q_limits=True).solve()
    assert twin.state_table_breach(model, twin.voltages(result.bus)) < 1e-7
    # MATPOWER's own answer obeys the state table on these grids, to the digits that were saved.
    v = theirs["vm_qlim_freeslack"] * np.exp(1j * np.deg2rad(theirs["va_qlim_freeslack"]))
    assert twin.state_table_breach(model, v) < 1e-5
    assert_matches(result, name, "qlim_freeslack")


@pytest.mark.parametrize(
    ("name", "loss_mw"), [("case14", 13.393272), ("case300", 408.315582), ("case2869pegase", 2782.964939)]
)
def test_losses(name, loss_mw):
    assert pflow.PowerFlow(case(name)).solve().loss_mw == pytest.approx(loss_mw, abs=1e-4)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("q_limits", [False, True])
def test_random_grids_match_the_twin(seed, q_limits):
    net = random_grid(seed)
    result, (v, _) = pflow.PowerFlow(net, q_limits=q_limits).solve(), twin.power_flow(net, q_limits)
    assert_allclose(twin.voltages(result.bus), v, atol=1e-7)
    flow, loss = twin.flows(net, twin.model(net), v)
    assert_allclose(result.branch.flow_mva, flow, atol=1e-5)
    assert result.loss_mw == pytest.approx(loss, abs=1e-5)
    assert twin.imbalance(net, result) < 1e-8
    rated = net.branch.rate_a_mva > 0
    assert_allclose(result.branch.loading_pct[rated], 100 * flow[rated] / net.branch.rate_a_mva[rated], atol=1e-4)
    assert np.isnan(result.branch.loading_pct[~rated]).all()
    for kind, expected in (
        ("overload", np.flatnonzero(rated & (flow > net.branch.rate_a_mva)) + 1),
        ("undervoltage", net.bus.id[abs(v) < 0.98]),
        ("overvoltage", net.bus.id[abs(v) > 1.025]),
    ):
        assert result.violation.element[result.violation.kind == kind].tolist() == expected.tolist()


@pytest.mark.parametrize("seed", range(5))
def test_dc_matches_a_dense_solve(seed):
    net = random_grid(seed)
    m, branch = twin.model(net), net.branch
    b, shift = m.on / (branch.x_pu * np.where(branch.tap == 0, 1, branch.tap)), np.deg2rad(branch.shift_deg)
    incidence = np.eye(len(net.bus))[m.f] - np.eye(len(net.bus))[m.t]
    matrix, right = incidence.T * b @ incidence, m.injection.real - net.bus.shunt_g_mw / 100 + incidence.T @ (b * shift)
    slack = m.kind == 3
    matrix[slack], right[slack] = slack, np.deg2rad(net.bus.va_deg[slack])
    angle = np.linalg.solve(matrix, right)
    result = pflow.PowerFlow(net, method="dc").solve()
    assert_allclose(result.bus.va_deg, np.rad2deg(angle), atol=1e-9)
    assert_allclose(result.branch.p_from_mw, 100 * b * (incidence @ angle - shift), atol=1e-9)
    assert result.gen.p_mw.sum() == pytest.approx((net.bus.load_p_mw + net.bus.shunt_g_mw).sum())
    assert result.loss_mw == 0
    assert np.isnan(result.bus.q_mvar).all()
