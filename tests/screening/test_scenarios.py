"""Scenario batches, and outages in every scenario, against a plain re-solve."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import pflow
from tests import twin
from tests.powerflow import plain
from tests.screening import slow
from tests.support import assert_same, assert_same_table, case, random_grid, side_by_side, two_bus, two_bus_roots


def patterns(net, levels, seed=0):
    rng, levels = np.random.default_rng(seed), np.asarray(levels)[:, None]
    p, q = (
        load * levels * rng.uniform(0.9, 1.1, (len(levels), len(load)))
        for load in (net.bus.load_p_mw, net.bus.load_q_mvar)
    )
    return {"load_p_mw": p, "load_q_mvar": q, "gen_p_mw": net.gen.p_mw * levels}


def network(net, given, k):
    bus = net.bus.replace(load_p_mw=given["load_p_mw"][k], load_q_mvar=given["load_q_mvar"][k])
    return net.replace(bus=bus, gen=net.gen.replace(p_mw=given["gen_p_mw"][k]))


@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case118", "case1354pegase", "islands"])
def test_every_scenario_is_a_power_flow(name, q_limits):
    net = side_by_side(random_grid(1), random_grid(2, 12), 10**7) if name == "islands" else case(name)
    levels = [*np.linspace(0.75, 1.1, 4 if len(net.bus) > 1000 else 12), 40, 1]
    given = patterns(net, levels)
    result = pflow.ScenarioBatch(net, q_limits=q_limits, voltages=True, flows=True).solve(**given)
    table, base = result.scenario, slow.solved(net, twin.voltages(net.bus), q_limits)
    for k, level in enumerate(levels):
        point = slow.solved(network(net, given, k), base.v, q_limits, base.state)
        assert (point is None) == (level == 40) == (not table.converged[k])
        if point is None:
            assert np.isnan([table.loss_mw[k], *result.bus.vm_pu[k], *result.branch.p_to_mw[k]]).all()
            assert table.rank[k] == 1
            continue
        slow.assert_row(table, k, point)
        assert table.imbalance_mw[k] == pytest.approx(point.imbalance, abs=1e-3)
        assert table.load_mw[k] == pytest.approx(given["load_p_mw"][k][np.isfinite(point.v)].sum())
        np.testing.assert_allclose(twin.voltages(result.bus)[k], point.v, atol=1e-6)
        rating = np.where(net.branch.rate_a_mva > 0, net.branch.rate_a_mva, np.nan)
        np.testing.assert_allclose(result.branch.loading_pct[k], 100 * point.flow / rating, atol=1e-3)
        assert (result.branch.p_from_mw + result.branch.p_to_mw)[k].sum() == pytest.approx(point.loss, abs=1e-4)
        found, expected = slow.listed(result.violation, result.violation.scenario == k + 1), slow.breaches(point)
        assert found.keys() == expected.keys()
        np.testing.assert_allclose([found[key] for key in expected], list(expected.values()), atol=1e-3)


def test_scenarios_far_from_the_base_get_factors_of_their_own():
    net = case("case1354pegase")
    near, far = (pflow.ScenarioBatch(net).solve(**patterns(net, [level] * 64)).scenario for level in (1, 1.3))
    assert (far.method == "vector").all()
    assert far.iterations.mean() < near.iterations.mean() + 2


def test_the_base_case_need_not_have_a_solution():
    load = np.linspace(10, 140, 40)
    result = pflow.ScenarioBatch(two_bus(900)).solve(load_p_mw={2: load})
    assert not result.converged
    assert result.scenario.vm_min_pu == pytest.approx([two_bus_roots(p / 100, 0.3)[0] for p in load], abs=1e-7)


@pytest.mark.parametrize("levels", [(0.95, 1.05), (0, 0.6)])
def test_area_factors_scale_every_kind_of_load(levels):
    net = plain.mixed(case("case30"))
    factor = np.linspace(*levels, 20)
    result = pflow.ScenarioBatch(net, voltages=True).solve(load_factor={1: factor, 3: factor**2}, follow_load=True)
    assert (result.scenario.method == "vector").all()
    for k in (0, 19):
        scale = np.choose(net.bus.area - 1, [factor[k], 1, factor[k] ** 2])
        bus = net.bus.replace(**{name: getattr(net.bus, name) * scale for name in slow.LOADS})
        total, before = plain.drawn(bus, 1).real.sum(), plain.drawn(net.bus, 1).real.sum()
        expected = plain.solve(net.replace(bus=bus, gen=net.gen.replace(p_mw=net.gen.p_mw * total / before)))
        np.testing.assert_allclose(twin.voltages(result.bus)[k], expected.v, atol=1e-7)
        assert result.scenario.load_mw[k] == pytest.approx(total)


def test_every_way_of_giving_scenarios_means_the_same(tmp_path):
    net, factor = case("case30"), np.array([0.5, 1.0, 1.25])
    p, q, g = (np.outer(factor, values) for values in (net.bus.load_p_mw, net.bus.load_q_mvar, net.gen.p_mw))
    batch = pflow.ScenarioBatch(net)
    expected = batch.solve(load_p_mw=p, load_q_mvar=q, gen_p_mw=g)
    p.flags.writeable = False
    by_bus = pd.DataFrame(q, columns=net.bus.id).iloc[:, ::-1]
    assert_same(expected, batch.solve(load_p_mw=p, load_q_mvar=by_bus, gen_p_mw=np.asfortranarray(g)))
    assert_same(expected, batch.solve(load_factor=factor, gen_factor=dict.fromkeys([1, 2, 3], factor)))

    frame = pd.DataFrame({"load_factor": factor} | {f"gen_p_mw:{row + 1}": g[:, row] for row in range(len(net.gen))})
    frame.to_csv(tmp_path / "plain.csv", index=False)
    frame.to_parquet(tmp_path / "table.parquet")
    text = frame.rename(columns=str.upper).to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    (tmp_path / "EXCEL.CSV").write_bytes(f"Winter; hours\r\n\r\n{text};;\r\n".encode("utf-16"))
    for path in tmp_path.iterdir():
        assert_same(expected, batch.solve(path))


def test_the_threads_change_nothing():
    net = case("case118")
    given = patterns(net, np.random.default_rng(0).uniform(0.5, 1.6, 700))
    assert_same(*(pflow.ScenarioBatch(net, threads=count, q_limits=True).solve(**given) for count in (1, 3)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "no scenario was given"),
        ({"load_p_mw": np.ones((2, 8))}, r"shape \(2, 8\), but must have \(scenarios, 9\)"),
        ({"load_p_mw": np.ones(9)}, "shape"),
        ({"load_p_mw": np.ones((0, 9))}, "no rows"),
        ({"load_p_mw": [[1] * 9, [1]]}, "rows of one length"),
        ({"gen_p_mw": [[1, 1, 1], [1, np.nan, 1]]}, "gen_p_mw, row 2, generator 2: must be a finite number"),
        ({"load_q_mvar": {5: [1, 2, np.inf]}}, "row 3, bus 5"),
        ({"load_q_mvar": {50: [1]}}, "no bus 50"),
        ({"load_factor": {2: [1]}}, "no area 2"),
        ({"load_factor": [1, -1]}, "row 2: must be a finite number of 0 or more"),
        ({"load_factor": [1, 1], "gen_factor": [1]}, "gen_factor has 1 rows, but load_factor has 2"),
        ({"load_factor": [1], "names": ["a", "b"]}, "names has 2 rows"),
        ({"gen_factor": [1], "follow_load": True}, "follow_load"),
    ],
)
def test_bad_scenarios_are_refused_with_their_row(given, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ScenarioBatch(case("case9")).solve(**given)


def test_outages_in_every_scenario_add_up_to_a_screen_of_each():
    net, levels = random_grid(3), [0.8, 2.5, 60, 1.4, 2.5, 4.5]
    given = {name: values[[0, 1, 2, 3, 1, 5]] for name, values in patterns(net, levels).items()}
    outages = [*range(1, 25), (25, 26), pflow.Outage(gens=2), pflow.Outage(buses=net.bus.id[7], loads=net.bus.id[2])]
    result = pflow.ScenarioScreen(net, outages=outages, threads=1).solve(**given)
    assert_same(result, pflow.ScenarioScreen(net, outages=outages, threads=3).solve(**given))
    screens = [pflow.ContingencyScreen(network(net, given, k), outages=outages).solve() for k in range(len(levels))]
    assert result.scenario.converged.tolist() == [screen.converged for screen in screens] == [k != 2 for k in range(6)]

    def stacked(column):
        return np.array([getattr(screen.outage, column) for screen in screens])

    for table, axis, other in ((result.outage, 0, "scenario"), (result.scenario, 1, "outage")):
        assert table.violations.tolist() == np.nansum(stacked("violations"), axis).tolist()
        assert table.unsolved.tolist() == (~stacked("converged")).sum(axis).tolist()
        np.testing.assert_allclose(table.vm_min_pu, np.fmin.reduce(stacked("vm_min_pu"), axis), atol=1e-7)
        np.testing.assert_allclose(table.max_loading_pct, np.fmax.reduce(stacked("max_loading_pct"), axis), atol=1e-4)
        for k, at in enumerate(getattr(table, f"severity_{other}")):
            if np.isfinite(at):
                assert stacked("severity").swapaxes(0, axis)[int(at) - 1, k] == pytest.approx(
                    table.severity[k], abs=1e-3
                )
    odd = [(s + 1, k + 1) for s, k in np.argwhere(~np.isin(stacked("status"), ["solved", "not_run"]))]
    assert list(zip(result.unsolved.scenario, result.unsolved.outage, strict=True)) == odd != []

    counts, scenarios, worst = Counter(), Counter(), {}
    for screen in screens:
        keys = list(zip(screen.violation.kind, screen.violation.element, strict=True))
        counts.update(keys), scenarios.update(set(keys))
        for key, excess in zip(keys, abs(screen.violation.value - screen.violation.limit), strict=True):
            worst[key] = max(worst.get(key, 0), excess)
    element = result.element
    keys = list(zip(element.kind, element.element, strict=True))
    assert dict(zip(keys, element.violations, strict=True)) == counts
    assert dict(zip(keys, element.scenarios, strict=True)) == scenarios
    assert abs(element.value - element.limit) == pytest.approx([worst[key] for key in keys], abs=1e-4)
    assert 5 not in element.scenario  # a tie goes to the first
    for k, key in enumerate(keys):
        violation = screens[element.scenario[k] - 1].violation
        value, _ = slow.listed(violation, violation.outage == element.outage[k])[key]
        assert value == pytest.approx(element.value[k], abs=1e-4)


def test_a_frame_holds_the_columns():
    table = pflow.ScenarioBatch(case("case9")).solve(load_factor=[1, 1.1], names=["day", "=night"]).scenario
    frame = table.to_frame()
    assert frame["name"].tolist() == ["day", "=night"]
    assert_same_table(table, type(table)(**{name: frame[name].to_numpy() for name in frame}))


def test_a_unit_on_a_pq_bus_is_listed_in_every_scenario_if_it_is_out_of_range():
    net = two_bus().replace(gen=pflow.Generators(bus=[1, 2], q_mvar=20, q_max_mvar=[99, 5]))
    found = pflow.ScenarioBatch(net).solve(load_factor=[0.5, 1]).violation
    assert (found.scenario.tolist(), found.kind.tolist(), found.new.tolist()) == ([1, 2], ["q_max"] * 2, [False] * 2)
    assert found.value == pytest.approx([20, 20])


@pytest.mark.parametrize("study", [pflow.ScenarioBatch, pflow.ScenarioScreen])
def test_what_is_set_in_vain_is_noted(study):
    net = case("case14").with_gen([2, 3], in_service=False).with_bus(14, type=4)
    result = study(net).solve(gen_p_mw={2: [0, 50], 3: [0, 0], 4: [5, 5]}, load_p_mw={13: [1, 1], 14: [0, 5]})
    ignored = [note.split() for note in result.notes if "ignored" in note]
    assert [(words[0], words[-2:]) for words in ignored] == [
        ("gen_p_mw", ["there:", "2"]),
        ("load_p_mw", ["there:", "14"]),
    ]


def test_frames_on_buses_that_count_from_zero():
    net = pflow.Network(
        bus=pflow.Buses(id=[2, 0, 1], type=[3, 1, 1], load_p_mw=[0, 10, 20]),
        gen=pflow.Generators(bus=2),
        branch=pflow.Branches(from_bus=[2, 0], to_bus=[0, 1], x_pu=0.1),
    )
    batch, frame = pflow.ScenarioBatch(net, flows=True), pd.DataFrame({0: [5], 1: [7], 2: [0]})
    for given in (frame[[0, 1]], frame[[2, 1, 0]], dict(frame)):
        assert batch.solve(load_p_mw=given).branch.p_from_mw[0] == pytest.approx([12, 7])
    with pytest.raises(pflow.InputError, match="bus numbers or places"):
        batch.solve(load_p_mw=frame)


def test_a_named_index_in_parquet_names_the_scenarios(tmp_path):
    pd.DataFrame({"load_factor": [1, 0.5]}, pd.Index(["day", "night"], name="time")).to_parquet(tmp_path / "a.parquet")
    table = pflow.ScenarioBatch(two_bus()).solve(tmp_path / "a.parquet").scenario
    assert (table.name.tolist(), table.load_mw.tolist()) == (["day", "night"], [50, 25])
