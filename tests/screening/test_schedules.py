"""Scenarios that switch branches and units and move set points, against a plain re-solve of each one's network."""

import numpy as np
import pytest

import pflow
from pflow.screening.batch import Batching
from tests import twin
from tests.powerflow import plain
from tests.screening import slow
from tests.screening.test_actions import with_spares
from tests.screening.test_scenarios import network, patterns
from tests.support import assert_same_table, case, random_grid

# What depends on a scenario's place, on its path, or on which of some equal values is named.
OWN_COLUMNS = {"name", "rank", "scenario", "scenario_name", "method", "iterations", "mismatch_pu"}
OWN_COLUMNS |= {"vm_min_bus", "vm_max_bus", "max_loading_branch", "max_flow_branch"}


def schedule(net, count, groups, seed=0):
    """Scenarios in a few groups of statuses, each with set points of its own."""
    rng = np.random.default_rng(seed)
    given, group = patterns(net, np.linspace(0.9, 1.05, count), seed), rng.integers(groups, size=count)
    for key, own in (("branch_in_service", net.branch.in_service), ("gen_in_service", net.gen.in_service)):
        flips = rng.random((groups, len(own))) < np.where(own, 1 / len(own), 0.3)
        if key == "gen_in_service":
            flips[:, np.isin(net.gen.bus, net.bus.id[net.bus.type == 3])] = False
        given[key] = (own ^ (flips & (np.arange(groups) > 0)[:, None]))[group]
    shift = rng.uniform(-0.004, 0.004, (count, len(net.bus)))[:, twin.rows_of(net, net.gen.bus)]
    return given | {"gen_vm_set_pu": net.gen.vm_set_pu + shift}


def scheduled(net, given, k):
    net = network(net, given, k)
    gen = net.gen.replace(in_service=given["gen_in_service"][k], vm_set_pu=given["gen_vm_set_pu"][k])
    return net.replace(gen=gen, branch=net.branch.replace(in_service=given["branch_in_service"][k]))


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case118", "case1354pegase", 0, 2])
def test_every_scenario_is_the_power_flow_of_its_network(name, q_limits):
    net = with_spares(random_grid(name) if isinstance(name, int) else case(name), 3, dead_parts=False)
    count = 6 if len(net.bus) > 1000 else 40
    given = schedule(net, count, 2 if count < 10 else 4)
    result = pflow.ScenarioBatch(net, q_limits=q_limits, voltages=True, flows=True, tol=1e-9).solve(**given)
    base, table = slow.solved(net, twin.voltages(net.bus), q_limits), result.scenario
    before = slow.breaches(base)
    for k in range(count):
        own = scheduled(net, given, k)
        start = twin.voltages(pflow.PowerFlow(own).solve().bus)
        for island in np.setdiff1d((parts := slow.islands(own))[0][parts[1]], parts[0][own.bus.type == 3]):
            with_unit = np.isin(own.bus.id, own.gen.bus[own.gen.in_service]) & (parts[0] == island)
            own = own.with_bus(own.bus.id[np.argmax(with_unit * own.bus.type)], type=3)  # the first PV bus
        point = slow.solved(own, start, q_limits)
        slow.assert_row(table, k, point)
        assert table.load_mw[k] == pytest.approx(given["load_p_mw"][k][np.isfinite(point.v)].sum())
        np.testing.assert_allclose(twin.voltages(result.bus)[k], point.v, atol=1e-6)
        assert (result.branch.p_from_mw + result.branch.p_to_mw)[k].sum() == pytest.approx(point.loss, abs=1e-4)
        rows = result.violation.scenario == k + 1
        assert slow.listed(result.violation, rows).keys() == slow.breaches(point).keys()
        old = slow.listed(result.violation, rows & ~result.violation.new)
        assert old.keys() <= before.keys()
        assert old.keys() >= {key for key in before.keys() & slow.breaches(point).keys() if key[0][:2] != "q_"}
    assert (table.method == "vector").mean() > 0.8


@pytest.mark.parametrize(("q_limits", "set_points"), [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("name", ["case118", "mixed", 0, 2])
def test_statuses_that_change_in_every_scenario(name, q_limits, set_points, monkeypatch):
    """Against a batch of each scenario alone, which the test above holds to the twin."""
    net = random_grid(name) if isinstance(name, int) else case("case118")
    net = with_spares(plain.mixed(net) if name == "mixed" else net, 3, dead_parts=False)
    given = schedule(net, 24, 24) | {"load_factor": np.linspace(0.97, 1.02, 24)}
    if not set_points:
        del given["gen_vm_set_pu"]
    monitor = [pflow.Subsystem(), pflow.Interface(name="three", branches=[1, 2, -3], max_mw=1, min_mw=-1)]
    batch = pflow.ScenarioBatch(net, q_limits=q_limits, voltages=True, flows=True, tol=1e-10, monitor=monitor)
    set_ups, prepare = [], Batching.__init__
    monkeypatch.setattr(Batching, "__init__", lambda *given: set_ups.append(prepare(*given)))
    result = batch.solve(**given)
    assert len(set_ups) < 17
    for k in range(24):
        alone = batch.solve(**{key: values[k : k + 1] for key, values in given.items()})
        pairs = [
            (result.scenario, [k], alone.scenario),
            (result.violation, result.violation.scenario == k + 1, alone.violation),
        ]
        for table, rows, expected in pairs:
            for column in expected.columns().keys() - OWN_COLUMNS:
                found, wanted = getattr(table, column)[rows].tolist(), getattr(expected, column).tolist()
                assert found == pytest.approx(wanted, abs=1e-5, nan_ok=True), (k, column)
        np.testing.assert_allclose(result.bus.vm_pu[k], alone.bus.vm_pu[0], atol=1e-8)
        for column in ("p_from_mw", "q_to_mvar", "loading_pct"):
            np.testing.assert_allclose(getattr(result.branch, column)[k], getattr(alone.branch, column)[0], atol=1e-5)


def test_set_points_with_a_tap_changer_and_a_remote_unit():
    net = (
        case("case14")
        .with_gen(4, regulated_bus=12)
        .replace(tap_changer=pflow.TapChangers(branch=[9], bus=[9], vm_set_pu=[1.04]))
    )
    values = np.array([1.05, 1.06, 1.05, 1.07])
    result = pflow.ScenarioBatch(net, controls="all", voltages=True).solve(gen_vm_set_pu={4: values})
    assert result.bus.vm_pu[0, 11] == pytest.approx(1.05)
    for k, value in enumerate(values):
        flow = pflow.PowerFlow(net.with_gen(4, vm_set_pu=value), controls="all").solve()
        assert result.bus.vm_pu[k] == pytest.approx(flow.bus.vm_pu, abs=1e-7)
    assert "scenario_ignored" not in [note.code for note in result.notes]
    assert "scenario_ignored" in [note.code for note in pflow.ScenarioBatch(net).solve(gen_vm_set_pu={4: values}).notes]


def test_outages_in_scenarios_with_statuses():
    net = with_spares(case("case30"), 1, dead_parts=False)
    given, outages = schedule(net, 6, 3), [pflow.Outage(branches=row) for row in range(1, 42)]
    swept = pflow.ScenarioScreen(net, outages=outages).solve(**given).scenario
    for k in range(6):
        alone = pflow.ContingencyScreen(scheduled(net, given, k), outages=outages).solve().outage
        assert swept.violations[k] == np.nansum(alone.violations)
        assert swept.max_loading_pct[k] == pytest.approx(np.nanmax(alone.max_loading_pct), abs=1e-5)


def test_a_schedule_from_a_file_on_any_threads_and_into_a_folder(tmp_path):
    net, hours = case("case118"), np.arange(300)
    given = {
        "load_factor": 0.9 + hours / 3000,
        "branch_in_service": {8: hours % 3 > 0},
        "gen_in_service": {5: hours < 99},
    }
    rows = zip(given["load_factor"].tolist(), 1 * (hours % 3 > 0), 1 * (hours < 99), strict=True)
    lines = ["load_factor,branch_in_service:8,gen_in_service:5", *(",".join(map(str, row)) for row in rows)]
    (tmp_path / "s.csv").write_text("\n".join(lines))
    one = pflow.ScenarioBatch(net, threads=1).solve(**given)
    pflow.ScenarioBatch(net, threads=2, out=tmp_path / "out").solve(tmp_path / "s.csv")
    assert_same_table(one.scenario, pflow.load_result(tmp_path / "out").scenario)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"branch_in_service": {3: [1, 2]}}, "row 2, branch 3: must be 1 for in service"),
        ({"branch_in_service": {99: [1]}}, "branch 99"),
        ({"gen_vm_set_pu": {2: [104.5]}}, "must be per unit"),
        ({"gen_in_service": [[1, 0, 0], [0, 0, 0]]}, "row 2: no generator"),
    ],
)
def test_a_bad_schedule_is_refused(given, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ScenarioBatch(case("case9")).solve(**given)
