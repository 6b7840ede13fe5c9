"""Every sensitivity against central differences of power flows, known answers, and PSS/E's tables."""

import csv
import os
from pathlib import Path

import numpy as np
import pytest

import pflow
from pflow.kernels import block_lu
from tests import twin
from tests.support import case, random_grid, side_by_side, two_bus

RAW = Path(os.environ.get("PFLOW_TEST_FILES", "absent"), "raw")
STEP = 0.02  # MW, Mvar or degrees


def odd_grid():
    """Two islands, dependent loads, an open branch and a dead bus."""
    net = side_by_side(random_grid(3, 12), random_grid(4, 9), offset=10**7)
    net = net.with_bus(net.bus.id[::3], load_current_p_mw=2, load_admittance_q_mvar=1).with_branch(6, in_service=False)
    return net.replace(bus=net.bus.append(id=[5], load_p_mw=1), gen=net.gen.replace(p_max_mw=net.gen.p_mw * 1.1 + 1))


def differences(net, table, column, keys, **options):
    """For each key, how the flows, the voltages and the loss move with a column."""
    own, found = getattr(net, table), []
    for key in keys:
        value = getattr(own, column)[own.id == key if table == "bus" else key - 1]
        edits = [getattr(net, f"with_{table}")(key, **{column: value + step}) for step in (STEP, -STEP)]
        up, down = (pflow.PowerFlow(edit, tol=1e-11, **options).solve() for edit in edits)
        found.append(
            [up.branch.p_from_mw - down.branch.p_from_mw, up.bus.vm_pu - down.bus.vm_pu, up.loss_mw - down.loss_mw]
        )
    return [np.array(values).T / (2 * STEP) for values in zip(*found, strict=True)]


@pytest.mark.parametrize("shared_slack", [False, True])
@pytest.mark.parametrize("options", [{}, {"q_limits": True}, {"model": "dc"}], ids=["ac", "limits", "dc"])
def test_each_factor_meets_finite_differences(options, shared_slack):
    net, is_dc = odd_grid(), "model" in options
    study = pflow.Sensitivities(net, shared_slack=shared_slack, tol=1e-11, **options)
    same = {"shared_slack": shared_slack} | ({"method": "dc"} if is_dc else options)
    live, rows = net.bus.id[study.base.bus.state != "dead"], np.arange(1, len(net.branch) + 1)
    assert np.isin(study.base.bus.state, ["q_min", "q_max"]).any() == ("q_limits" in options)

    flows, voltages, losses = differences(net, "bus", "fixed_p_mw", live, **same)
    np.testing.assert_allclose(study.ptdf(buses=live), flows, atol=1e-6)
    np.testing.assert_allclose(study.ptdf([7, 2, 7], live), flows[[6, 1, 6]], atol=1e-6)  # by the adjoint
    np.testing.assert_allclose(study.ptdf(2, live), flows[[1]], atol=1e-6)
    np.testing.assert_allclose(study.loss_factors(live), losses, atol=1e-6)
    assert np.isnan(study.ptdf(buses=5)).all()
    if not is_dc:
        np.testing.assert_allclose(study.dv_dp(at=live), voltages, atol=1e-8)
        np.testing.assert_allclose(
            study.dv_dq(at=live), differences(net, "bus", "fixed_q_mvar", live, **same)[1], atol=1e-8
        )

    shifted = differences(net, "branch", "shift_deg", rows, **same)[0]
    np.testing.assert_allclose(study.psdf(), shifted, atol=2e-5)
    meshed = np.abs(np.diag(shifted)) > 1e-2
    np.testing.assert_allclose(
        study.lodf()[:, meshed], -(shifted / np.where(meshed, np.diag(shifted), 1))[:, meshed], atol=1e-5
    )
    assert np.isnan(study.lodf()[:, ~meshed]).all() and 0 < meshed.sum() < len(rows)
    np.testing.assert_allclose(study.lodf([3, 4]), study.lodf()[[2, 3]], atol=1e-10)


@pytest.mark.parametrize("model", ["ac", "dc"])
@pytest.mark.parametrize("outage", [2, (3, 17), 14, pflow.Outage(gens=3, branches=5)], ids=str)
def test_factors_after_an_outage(model, outage):
    net = case("case14")
    lost = outage if isinstance(outage, pflow.Outage) else pflow.Outage(branches=outage)
    after = net.with_branch(lost.branches, in_service=False).with_gen(lost.gens, in_service=False)
    flows = differences(after, "bus", "fixed_p_mw", [3, 14], method="auto" if model == "ac" else "dc")[0]
    np.testing.assert_allclose(pflow.Sensitivities(net, model=model).otdf(outage, buses=[3, 14]), flows, atol=1e-6)
    np.testing.assert_allclose(
        pflow.Sensitivities(net, model=model, outage=outage).ptdf(buses=[3, 14]), flows, atol=1e-6
    )


def test_dc_outage_factors_give_the_flows_after_each_outage():
    net = case("case89pegase")
    study = pflow.Sensitivities(net, model="dc")
    flow, factors = study.base.branch.p_from_mw, study.lodf()
    splitting = pflow.ContingencyScreen(net).solve().outage.islanding
    np.testing.assert_array_equal(np.isnan(factors).all(axis=0), splitting)
    for row in np.flatnonzero(~splitting)[::9]:
        after = pflow.PowerFlow(net.with_branch(row + 1, in_service=False), method="dc").solve()
        np.testing.assert_allclose(flow + factors[:, row] * flow[row], after.branch.p_from_mw, atol=1e-6)


def test_known_answers():
    """Those of case14 are PowSyBl Open Load Flow's."""
    ac, dc = (pflow.Sensitivities(case("case89pegase"), model=model) for model in ("ac", "dc"))
    assert ac.ptdf(branches=[5, 60, 150], buses=[1317])[:, 0] == pytest.approx(
        [-0.00993711, 0.53486649, 0.00026748], abs=1e-8
    )
    assert dc.ptdf(branches=[5, 60, 150], buses=[1317])[:, 0] == pytest.approx(
        [-0.01078483, 0.53483730, 0.00025261], abs=1e-8
    )
    ac, dc = (pflow.Sensitivities(case("case14"), model=model) for model in ("ac", "dc"))
    found = dc.ptdf(3, 3), ac.ptdf(3, 3), dc.otdf(2, 3, 3), ac.otdf(2, 3, 3), dc.lodf(3, 2), 100 * ac.dv_dq(14, 14)
    assert np.ravel(found) == pytest.approx([-0.532008, -0.588572, -0.574808, -0.642003, 0.168846, 0.208641], abs=1e-6)
    assert 100 * pflow.Sensitivities(case("case14"), outage=17).dv_dq(14, 14).item() == pytest.approx(
        0.468223, abs=1e-6
    )


@pytest.mark.skipif(not RAW.exists(), reason="PFLOW_TEST_FILES holds no raw/IEEE_30_bus.raw")
def test_psses_tables_for_ieee_30():
    """Its DC model has no ratios, its transfers run from the slack to each bus, and it has numbers for bridges."""
    net = pflow.load(RAW / "IEEE_30_bus.raw")
    net = net.replace(branch=net.branch.replace(tap=0))
    study, ends = pflow.Sensitivities(net, model="dc"), list(zip(net.branch.from_bus, net.branch.to_bus, strict=True))

    def branch(start, end):
        pair = int(start), int(end)
        return (ends.index(pair) + 1, 1) if pair in ends else (ends.index(pair[::-1]) + 1, -1)

    def table(name):
        header, *lines = csv.reader((RAW / f"IEEE_30_bus_{name}_PSSe.csv").read_text().splitlines())
        rows, signs = np.array([branch(line[0], line[2]) for line in lines]).T
        return header[5:], rows, signs[:, None] * np.array([line[5:] for line in lines], float)

    names, rows, expected = table("PTDF")
    np.testing.assert_allclose(-study.ptdf(rows, [int(name[4:]) for name in names]), expected, atol=2e-5)
    names, rows, expected = table("LODF")
    lost, signs = np.array([branch(*name[:-3].split("_")) for name in names]).T
    found = study.lodf(rows, lost) * signs
    meshed = ~np.isnan(found[0])
    assert np.array(names)[~meshed].tolist() == ["9_11(1)", "12_13(1)", "25_26(1)"]
    np.testing.assert_allclose(found[:, meshed], expected[:, meshed], atol=5e-5)


def test_a_closed_switch_has_factors_too():
    net = case("case14").with_branch(7, r_pu=0, x_pu=0)
    study = pflow.Sensitivities(net, model="dc")
    np.testing.assert_allclose(
        study.ptdf(buses=[4, 5]), differences(net, "bus", "fixed_p_mw", [4, 5], method="dc")[0], atol=1e-4
    )
    flow, after = (
        study.base.branch.p_from_mw,
        pflow.PowerFlow(net.with_branch(7, in_service=False), method="dc").solve(),
    )
    np.testing.assert_allclose(flow + study.lodf(outages=7)[:, 0] * flow[6], after.branch.p_from_mw, atol=1e-2)


def test_the_pivoting_lu_gives_the_same(monkeypatch):
    expected, study = pflow.Sensitivities(case("case14")), pflow.Sensitivities(case("case14"))
    wanted = expected.lodf(), expected.ptdf(3)
    assert study.base.converged
    monkeypatch.setattr(block_lu, "factorise", lambda *_: False)
    np.testing.assert_allclose(study.lodf(), wanted[0], atol=1e-10)
    np.testing.assert_allclose(study.ptdf(3), wanted[1], atol=1e-10)


def test_ybus_and_the_jacobian_meet_the_twins():
    net = random_grid(2)
    study, model = pflow.Sensitivities(net, q_limits=True), twin.model(net)
    ybus, jacobian, bus = study.ybus(), study.jacobian(), study.base.bus
    expected = model.ybus.toarray() if hasattr(model.ybus, "toarray") else model.ybus
    np.testing.assert_allclose(ybus.matrix.toarray(), expected, atol=1e-10)
    assert ybus.row_bus.tolist() == ybus.column_bus.tolist() == net.bus.id.tolist()
    angles = np.flatnonzero(~np.isin(bus.state, ["reference", "dead"]))
    magnitudes = np.flatnonzero(np.isin(bus.state, ["pq", "q_min", "q_max"]))
    expected = twin.polar_jacobian(expected, twin.voltages(bus), angles, magnitudes)
    np.testing.assert_allclose(jacobian.matrix.toarray(), expected, atol=1e-8)
    assert jacobian.row_bus.tolist() == net.bus.id[np.append(angles, magnitudes)].tolist()
    assert jacobian.row_quantity.tolist() == ["p"] * len(angles) + ["q"] * len(magnitudes)
    assert jacobian.column_quantity.tolist() == ["va"] * len(angles) + ["vm"] * len(magnitudes)
    assert pflow.Sensitivities(two_bus(), model="dc").jacobian().matrix.toarray().tolist() == [[4.0]]


def test_the_dc_method_shares_the_slack_within_the_units_limits():
    net = case("case9").with_gen([1, 2, 3], p_mw=[45, 100, 100], participation=[1, 2, 4], p_max_mw=[250, 300, 110])
    result = pflow.PowerFlow(net, method="dc", shared_slack=True).solve()
    assert result.gen.p_mw == pytest.approx([45 + 20, 100 + 40, 110])  # of 70 MW
    assert result.branch.p_from_mw[0] == pytest.approx(65) and result.network.gen.p_mw == pytest.approx([65, 140, 110])
    short = pflow.PowerFlow(net.with_gen([1, 2], p_max_mw=[50, 120]), method="dc", shared_slack=True).solve()
    assert (short.status, short.unshared_mw, short.gen.p_mw[0]) == (
        "solved_with_remainder",
        pytest.approx(35),
        pytest.approx(85),
    )


def test_a_table_of_factors():
    study = pflow.Sensitivities(case("case14"))
    table, factors = study.solve("lodf", rows=[1, 3, 5], least=0.2).factor, study.lodf()
    assert len(table) == (np.abs(factors[[0, 2, 4]]) >= 0.2).sum()
    np.testing.assert_allclose(table.value, factors[table.element.astype(int) - 1, table.cause - 1], atol=1e-12)
    assert study.ptdf([], None).shape == (0, 14) and study.lodf(None, []).shape == (20, 0)


def test_what_is_refused():
    hopeless = pflow.Sensitivities(two_bus(900))
    assert not hopeless.solve().converged and hopeless.ybus().matrix.shape == (2, 2)
    for call, message in (
        (hopeless.ptdf, "without a power flow"),
        (lambda: pflow.Sensitivities(two_bus(), model="dc").dv_dq(), "no voltage magnitudes"),
        (lambda: pflow.Sensitivities(two_bus()).ptdf(2), "no branch 2"),
        (lambda: pflow.Sensitivities(two_bus()).ptdf(buses=3), "no bus 3"),
        (lambda: pflow.Sensitivities(two_bus(), model="linear"), "one of ac, dc"),
    ):
        with pytest.raises(pflow.InputError, match=message):
            call()
