"""The result folders and study files that users have stored."""

import gzip
import json

import pytest

import pflow
from pflow.io.export import plain
from pflow.io.folder import FORMAT, read_manifest
from pflow.table import Result
from tests import twin
from tests.stored import COMMANDS, STORED, every_folder
from tests.support import case


def holds(value, earlier):
    """Whether all that was there is still there."""
    if isinstance(earlier, dict):
        return all(key in value and holds(value[key], item) for key, item in earlier.items())
    return value == earlier


@every_folder
def test_a_stored_result_folder_opens_whole(folder):
    """Each holds what its command printed with --json as it was written."""
    assert holds(
        plain(pflow.load_result(folder)), json.loads(gzip.decompress((folder / "printed.json.gz").read_bytes()))
    )


@pytest.mark.parametrize("folder", sorted(STORED.glob("studies-?")), ids=lambda path: path.name)
def test_stored_study_files_give_their_published_figures(folder):
    trace = pflow.OptimalContinuation.from_file(folder / "ieee57-a.toml", load_factor=[1]).solve()
    assert trace.point.objective[0] == pytest.approx(41845.80, abs=0.01)
    front = pflow.ParetoContinuation.from_file(folder / "ieee57-a.toml", load_factor=[1], divisions=2).solve()
    assert front.payoff.economic_cost[0] == pytest.approx(41845.80, abs=0.01)
    plan = pflow.ReactivePlanning.from_file(folder / "beordo14.toml", check=False).solve()
    assert plan.interval.loss_mw[[0, -1]] == pytest.approx([12.3762, 25.2418], abs=1e-4)
    market = pflow.MarketDispatch.from_file(folder / "cortiano5-light.toml").solve()
    assert market.user.loss_mw == pytest.approx([4.99, 3.50, 6.84], abs=0.005)


def test_every_kind_of_result_has_a_folder_of_todays_format():
    public = {name: getattr(pflow, name) for name in pflow.__all__}
    kinds = {name for name, value in public.items() if isinstance(value, type) and issubclass(value, Result)}
    kinds.remove("AllocationResult")  # no command or option writes one
    folders = sorted((STORED / f"folders-{FORMAT}").glob("*"))
    assert {read_manifest(folder)["result"] for folder in folders} == kinds, "add a command to tests/stored.py"
    assert {read_manifest(folder)["format"] for folder in folders} == {FORMAT}
    assert [folder.name for folder in folders] == sorted(COMMANDS), "run: python -m tests.stored"


def opened(name):
    return pflow.load_result(STORED / "folders-2" / name)


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        # MATPOWER's answers
        ("screen", lambda r: r.base.loss_mw, 4.641021),
        ("compare", lambda r: r.run.value[r.run.solved], [4.641021, 13.393272]),
        ("sensitivity", lambda r: r.factor.value, [-0.532008]),
        ("cpf", lambda r: r.max_load_factor, 2.641240),
        ("margin", lambda r: r.base.max_load_factor, 2.641240),
        ("compensate", lambda r: r.base_load_factor_with_limits, 2.565583),
        ("opf", lambda r: r.objective, 5296.686206),
        ("scopf", lambda r: r.cost - r.security_cost, 5296.686206),
        # Bedriñana Aronés, section 5.5.3
        ("ocpf", lambda r: r.max_load_factor, 4.529523),
        # From the inputs: the loads of case9, and 35 MW served at 10 $/MWh with 20 curtailed at 50 and 5 at 400
        ("sweep", lambda r: r.scenario.load_mw, [315, 0.7 * 315, 1.1 * 315]),
        ("screen-second", lambda r: r.outage.lost_load_mw, [90, 0, 0, 90]),
        ("market", lambda r: r.objective, 35 * 10 + 20 * 50 + 5 * 400),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_folder_of_format_2_holds_a_known_figure(name, value, expected):
    assert value(opened(name)) == pytest.approx(expected, rel=1e-6)


def test_the_tutorials_folders_hold_what_it_shows():
    flow, screen, batch = opened("pf"), opened("screen-controls"), opened("batch")
    assert [flow.loss_mw, screen.base.loss_mw, batch.scenario.loss_mw[0]] == pytest.approx([19.17] * 3, abs=0.005)
    assert batch.bus.vm_pu[0] == pytest.approx(flow.bus.vm_pu, abs=1e-6)
    assert (len(screen.outage), list(screen.unsolved.outage_name)) == (71, ["MARLBECK TOWER"])
    assert screen.unsolved.max_load_factor == pytest.approx([0.857], abs=5e-4)
    assert screen.element.value[screen.element.element_id == "bus 307"].min() == pytest.approx(0.860, abs=5e-4)
    assert screen.remedy.max_loading_before_pct == pytest.approx([108.7, 108.7], abs=0.05)
    assert screen.remedy.violations.tolist() == [0, 0]
    assert {"tap_changer", "discrete_shunt"} <= set(screen.action.kind)


def test_the_folders_of_an_action_and_of_a_diff_hold_the_twins_voltages():
    lost = case("case9").with_branch(9, in_service=False)
    moved = lost.with_bus(9, load_p_mw=75, load_q_mvar=30).with_bus(7, load_p_mw=150, load_q_mvar=55)
    before, after = (abs(twin.power_flow(net)[0]) for net in (lost, moved))
    assert opened("screen-actions").details["THROW-OVER"].bus.vm_pu == pytest.approx(after, abs=1e-7)
    row = opened("diff").violation  # the outage without the action is another case
    assert (list(row.change), list(row.before)) == (["not_compared"], [pytest.approx(before[8], abs=1e-7)])


def test_the_folder_of_a_transfer_holds_the_mw_that_fill_its_branch():
    transfer, net = opened("transfer"), case("case9")
    net = net.with_gen(2, p_mw=163 + transfer.transfer_mw).with_bus(5, load_p_mw=90 + transfer.transfer_mw)
    flow = twin.outage(net, 1, twin.power_flow(net)).flow_mva
    assert (transfer.outage, flow[transfer.branch - 1]) == ("branch 1", pytest.approx(250, abs=0.05))


@pytest.mark.parametrize("name", ["opf", "scopf", "market"])
def test_the_network_in_a_folder_has_the_voltages_beside_it(name):
    result = opened(name)
    assert abs(twin.power_flow(result.network)[0]) == pytest.approx(result.bus.vm_pu, abs=1e-6)


def test_the_later_keys_of_a_market_keep_their_meaning():
    market = pflow.MarketDispatch.from_file(STORED / "studies-1-later" / "market.toml").solve()
    assert [*market.user.curtailed_p_mw, *market.bus.price_p] == pytest.approx([20, 5, 10, 400], rel=1e-4)


def test_the_later_keys_of_a_plan_keep_their_meaning():
    """Solved afresh, and as it was stored. Taps may not move, and branch 1 keeps its rating A of 170 MVA."""
    plan = pflow.ReactivePlanning.from_file(STORED / "studies-1-later" / "day.toml").solve()
    assert plan.secure
    assert plan.interval.loss_mw == pytest.approx(opened("plan").interval.loss_mw, abs=1e-3)
    assert set(plan.check.outage_name) == set(opened("plan").check.outage_name)
    assert {"branch 4", "branch 12 + branch 16", "gen 8:1"} == set(plan.check.outage_name) - {""}
    assert set(plan.bus.outage_name) == {"", "branch 4"}
    first, second = (plan.network_at(interval) for interval in (1, 2))
    assert first.branch.tap == pytest.approx(second.branch.tap, abs=1e-9)
    assert pflow.PowerFlow(second).solve().branch.loading_pct[0] < 100
