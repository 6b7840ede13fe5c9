"""Transfer limits against plain power flows of every outage, and `pflow sensitivity`."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import pflow
from pflow.cli import app
from tests.support import case, two_bus


def moved(net, source, sink, mw):
    return net.with_bus([source, sink], fixed_p_mw=[mw, -mw])


def rated(name, factor):
    return case(name).replace(branch=case(name).branch.replace(rate_a_mva=factor * case(name).branch.rate_a_mva))


def test_the_known_dc_limits():
    study = pflow.Sensitivities(case("case14").with_branch(3, rate_a_mva=100), model="dc")
    result = study.transfer_limit(1, 3, outages=[2], confirm=False)
    assert result.limit.linear_mw == pytest.approx([56.363, 31.263], abs=1e-3)
    assert (result.transfer_mw, result.outage, result.branch) == (result.linear_mw, "branch 2", 3)


@pytest.mark.parametrize("shared_slack", [False, True])
def test_each_linear_limit_fills_its_branch_and_no_other(shared_slack):
    """Among the outages are spurs, one that cuts off the source, a pair and a unit."""
    net, outages = rated("case30", 2.5), [*range(1, 42), (3, 7), pflow.Outage(gens=4)]
    net, options = net.with_gen(range(1, 7), p_max_mw=5 * net.gen.p_max_mw), {"shared_slack": shared_slack}
    table = pflow.Sensitivities(net, model="dc", **options).transfer_limit(13, 8, outages=outages, confirm=False).limit
    for outage, mw, branch in zip([(), *outages], table.linear_mw, table.branch, strict=True):
        after = (
            net.with_gen(4, in_service=False) if outage is outages[-1] else net.with_branch(outage, in_service=False)
        )
        before, full = (pflow.PowerFlow(moved(after, 13, 8, x), method="dc", **options).solve().branch for x in (0, mw))
        counts = np.abs(full.p_from_mw - before.p_from_mw) >= 0.02 * mw
        assert full.loading_pct[int(branch) - 1] == pytest.approx(100) == full.loading_pct[counts].max()


@pytest.mark.parametrize("options", [{}, {"model": "dc"}, {"q_limits": True}], ids=str)
def test_the_confirmed_limit_is_secure_and_tight(options):
    net = rated("case30", 2.5)
    result = pflow.Sensitivities(net, **options).transfer_limit({2: 1.0}, [21], least=1e-6)
    assert result.confirmed and result.limited_by == "overload" and result.transfer_mw != result.linear_mw

    def worst(mw):
        limits = options.get("q_limits", False)
        outage = pflow.ContingencyScreen(moved(net, 2, 21, mw), q_limits=limits).solve().outage
        first = outage.max_loading_pct.argmax()
        return outage.max_loading_pct[first], outage.name[first], outage.max_loading_branch[first]

    assert worst(result.transfer_mw) == (pytest.approx(100, abs=0.01), result.outage, result.branch)
    assert worst(result.transfer_mw)[0] <= 100.0001 < worst(result.transfer_mw + 0.01)[0]


def test_limits_that_no_rating_sets():
    result = pflow.Sensitivities(two_bus(50, 0)).transfer_limit(1, 2, outages=[])
    assert (result.linear_mw, result.limited_by) == (np.inf, "no_solution")
    assert result.transfer_mw == pytest.approx(200 - 50, abs=0.01)  # the nose is at V²/(2x)
    full = pflow.Sensitivities(two_bus(50, 0).with_branch(1, rate_a_mva=40))
    assert (full.transfer_limit(1, 2, outages=[]).limited_by, full.transfer_limit(1, 2).transfer_mw) == (
        "overload_already",
        0,
    )
    assert full.transfer_limit(2, 1, outages=[]).transfer_mw == pytest.approx(50 + 39.8, abs=0.01)  # P = S·cos δ
    with pytest.raises(pflow.InputError, match="must differ"):
        full.transfer_limit(1, 1)


def run(*arguments):
    return CliRunner().invoke(app, ["sensitivity", *map(str, arguments)])


def test_the_command(tmp_path):
    assert "-0.642003" in run("case14", "--branches", 3, "--buses", 3, "--outage", 2).stdout
    printed = run("case14", "--kind", "lodf", "--model", "dc", "--branches", 3, "--outages", "2,14", "--json").stdout
    assert json.loads(printed)["factor"] == {
        "element": [3, 3],
        "cause": [2, 14],
        "value": [pytest.approx(0.168846, abs=1e-6), None],
    }
    assert run("case14", "--kind", "loss_factors", "--out", tmp_path / "losses").exit_code == 0
    np.testing.assert_allclose(
        pflow.load_result(tmp_path / "losses").factor.value, pflow.Sensitivities(case("case14")).loss_factors()
    )
    done = run("case9", "--source", 2, "--sink", 5, "--out", tmp_path / "transfer", "--report", tmp_path / "page.html")
    assert f"{pflow.load_result(tmp_path / 'transfer').transfer_mw:,.2f} MW, confirmed in AC" in done.stdout
    for wrong in (("--kind", "lodf", "--buses", 3), ("--source", 1), ("--kind", "dv_dq", "--model", "dc")):
        assert run("case14", *wrong).exit_code == 2
