"""The market model's checks, its study files, the command and the picture."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
import pflow.plot
from pflow import Contract, cases
from tests.cli.test_commands import rows, run
from tests.studies.market.support import seeded_contracts, wide
from tests.support import case

LIGHT = Path(cases.__file__).with_name("studies") / "cortiano5-light.toml"
WHOLE = {"gens": [1, 2, 3], "buses": [5, 7, 9]}


@pytest.mark.parametrize(
    ("contracts", "options", "message"),
    [
        ([{}], {}, "contract 'a': it has no generator"),
        ([{"gens": 4}], {}, "contract 'a': there is no generator 4"),
        ([{"gens": [1, 1]}], {}, "contract 'a': gens lists 1 twice"),
        ([{"gens": [1.5]}], {}, "gens must name buses or rows by whole numbers"),
        ([{"gens": 1, "buses": 77}], {}, "contract 'a': case9 has no bus 77"),
        ([{"gens": 1, "load_p_mw": 5}], {}, "load_p_mw must map bus or row numbers"),
        ([{"gens": 1, "load_q_mvar": {5: np.inf}}], {}, "load_q_mvar must hold finite numbers"),
        ([{"gens": 1, "buses": 5, "load_p_mw": {5: 1}}], {}, "whole load of bus 5"),
        ([{"gens": 1, "weight_p": -1}], {}, "contract 'a': weight_p must be a number of 0 or more"),
        ([WHOLE, {"gens": 1, "load_p_mw": {7: 1}}], {}, r"bus 7 do not add up: it has 100 MW.*101 \('a', 'b'\)"),
        ([{"gens": 1, "load_p_mw": {4: 1}}], {}, "bus 4 do not add up: it has 0 MW"),
        (
            [WHOLE | {"buses": 7}],
            {"pool": False},
            "bus 5 do not add up.*no contract or pool takes it; likewise at bus 9",
        ),
        ([WHOLE, {"gens": 1, "load_q_mvar": {7: 1}}], {"pool": False}, "bus 7 do not add up: it has 35 Mvar"),
        ([WHOLE | {"gens": 2}], {"pool": False}, "generator 1, 3 has no user"),
        ([{"gens": 1}], {"pool_gens": [2]}, "generator 3 has no user"),
        ([WHOLE], {"pool_gens": []}, "the pool has no generator in service"),
        ([WHOLE], {"pool_gens": [9]}, "pool_gens: there is no generator 9"),
        ([WHOLE], {"pool": False, "pool_gens": [1]}, "pool_gens needs a pool"),
        ([], {"pool": False}, "needs contracts, a pool, or both"),
        ([], {"model": "full"}, "model must be one of simplified, complete"),
        ([], {"fixed_cost": [1, 2]}, "fixed_cost has 2 values, but there are 9 branches"),
        ([], {"fixed_cost": {10: 1}}, "for rows 1 to 9; got 1 for row 10"),
        ([], {"fixed_cost": -1}, "fixed_cost must be a number of 0 or more"),
        ([], {"generator_share": 2}, "generator_share must be from 0 to 1"),
    ],
)
def test_a_bad_market_is_refused_by_name(contracts, options, message):
    with pytest.raises(pflow.InputError, match=message):
        listed = [Contract(name, **given) for name, given in zip("ab", contracts, strict=False)]
        pflow.MarketDispatch(case("case9"), contracts=listed, **options)


def test_names_and_idle_generators():
    net = case("case9").with_gen(3, in_service=False)
    with pytest.raises(pflow.InputError, match="2 users have the name 'pool'"):
        pflow.MarketDispatch(net, contracts=[Contract("pool", gens=1)])
    with pytest.raises(pflow.InputError, match="contract 'a' has no generator in service"):
        pflow.MarketDispatch(net, contracts=[Contract("a", gens=3)])
    result = pflow.MarketDispatch(net, contracts=[Contract("a", gens=[2, 3], buses=5)]).solve()
    assert "contract 'a' cannot use generator 3: not running" in result.notes
    assert list(zip(result.gen_share.user, result.gen_share.gen, strict=True)) == [("a", 2), ("pool", 1), ("pool", 2)]


def test_the_three_ways_to_take_load():
    contract = Contract("a", gens=1, buses=9, load_p_mw={5: 45, 7: 10}, load_q_mvar={7: -2})
    result = pflow.MarketDispatch(case("case9"), contracts=[contract]).solve()
    taken = -wide(result, "bus_share", "p_mw", "q_mvar")[:, [4, 6, 8]]
    assert_allclose(taken, [[45 + 15j, 10 - 2j, 125 + 50j], [45 + 15j, 90 + 37j, 0]], atol=1e-12)


def test_the_command_gives_json():
    user = json.loads(run("market", LIGHT, "--json").stdout)["user"]
    assert user["name"] == ["contract 1", "contract 2", "pool"]
    assert_allclose([user["loss_mw"], user["zbus_loss_mw"]], [[4.99, 3.5, 6.84], [9.02, 0.86, 5.44]], atol=0.005)
    assert user["deviation_p_mw"][2] is None


def test_the_command_prints_writes_and_draws(tmp_path):
    text = run("market", "cortiano14", "--model", "complete", "--out", tmp_path, "--plot", tmp_path / "a.png").stdout
    assert all(
        word in text for word in ("54.8016", "unallocated fixed cost  1 $/h", "Users", "Dispatch", "Prices", "-26.28")
    )
    assert [row["name"] for row in rows(tmp_path / "user.csv")] == ["contract 1", "contract 2", "pool"]
    assert len(rows(tmp_path / "branch_share.csv")) == 60
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_exit_statuses(tmp_path):
    failed = run("market", LIGHT, "--vm-min-pu", 1.049, "--json", "--plot", tmp_path / "a.png", status=1)
    assert json.loads(failed.stdout)["status"] == "infeasible"
    assert "no answer to draw" in failed.stderr
    assert "needs a study file with a [market] section" in run("market", "case9", status=2).stderr
    assert "error: objective must be one of" in run("market", LIGHT, "--objective", "x", status=2).stderr


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("", r"line 4: market.contracts\[1\].*contract 'a': it has no generator"),
        ("gens = 1\nweigth_p = 1", "line 7: .*did you mean weight_p"),
        (
            "gens = 1\nload_p_mw = { 5 = 91 }",
            r"bus 5 do not add up: it has 90 MW, and the contracts take 91 \('a'",
        ),
    ],
)
def test_an_error_in_a_file_is_placed(lines, message, tmp_path):
    (tmp_path / "m.toml").write_text(f'format = 1\nnetwork = "case9"\n\n[[market.contracts]]\nname = "a"\n{lines}\n')
    with pytest.raises(pflow.InputError, match=rf"m\.toml.*{message}"):
        pflow.MarketDispatch.from_file(tmp_path / "m.toml")


def test_the_picture_merges_the_smallest_users():
    net = case("case118")
    result = pflow.MarketDispatch(net, contracts=seeded_contracts(net, count=12, buses=5)).solve()
    losses, *others = pflow.plot.market_shares(result).axes
    assert len(others) == 3  # no fixed costs were given
    assert losses.get_yticklabels()[-1].get_text() == "others"
    assert sum(bar.get_width() for bar in losses.patches) == pytest.approx(result.loss_mw)
