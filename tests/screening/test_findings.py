"""The violation table, the ranking, and the screen's interface."""

import pickle

import numpy as np
import pytest

import pflow
from tests import twin
from tests.support import assert_same_table, case, random_grid


def breaches(net, m, v, flow, q_limits):
    """{(kind, element): (value, limit, +1 or -1, threshold)} for everything that has a limit."""
    q = 100 * (np.nan_to_num(v) * (m.ybus @ np.nan_to_num(v)).conj() + m.load).imag
    found = {
        ("overload", k + 1): (100 * flow[k] / rate, 100, 1, 1) for k, rate in enumerate(net.branch.rate_a_mva) if rate
    }
    for k, bus in enumerate(net.bus.id):
        if np.isfinite(v[k]):
            found["undervoltage", bus] = abs(v[k]), net.bus.vm_min_pu[k], -1, 0.005
            found["overvoltage", bus] = abs(v[k]), net.bus.vm_max_pu[k], 1, 0.005
            if m.has_unit[k] and (m.kind[k] == 3 or not q_limits):
                found["q_min", bus], found["q_max", bus] = (
                    (q[k], 100 * m.q_min[k], -1, 5),
                    (q[k], 100 * m.q_max[k], 1, 5),
                )
    return found


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("q_limits", [False, True])
def test_the_violation_table_is_complete(seed, q_limits):
    net = random_grid(seed)
    result = pflow.ContingencyScreen(net, q_limits=q_limits).solve()
    m, base = twin.model(net), twin.power_flow(net, q_limits)
    before = breaches(net, m, base[0], twin.flows(net, m, base[0])[0], False)
    old = {key for key, (value, limit, sign, _) in before.items() if sign * (value - limit) > 1e-6}
    expected = {(0, *key): (*before[key][:2], before[key][0], False) for key in old}
    for row, branch in enumerate(result.outage.branch, 1):
        after = twin.outage(net, branch, base, q_limits)
        found = breaches(net, after.model, after.v, after.flow_mva, q_limits) if after.converged else {}
        for key, (value, limit, sign, threshold) in found.items():
            if sign * (value - before[key][0]) > threshold if key in old else sign * (value - limit) > 0:
                expected[row, *key] = value, limit, before[key][0], key not in old
    table = result.violation
    keys = list(zip(table.outage, table.kind, table.element, strict=True))
    assert sorted(keys) == sorted(expected)
    np.testing.assert_allclose(
        [expected[key] for key in keys],
        np.transpose([table.value, table.limit, table.base_value, table.new]),
        atol=1e-4,
    )
    counted = np.bincount(table.outage, minlength=len(result.outage) + 1)[1:]
    assert (result.outage.violations == counted)[result.outage.converged].all()


def parallel_lines(rating):
    return pflow.Network(
        bus=pflow.Buses(id=[1, 2], type=[3, 2], load_p_mw=[0, 90]),
        gen=pflow.Generators(bus=[1, 2]),
        branch=pflow.Branches(from_bus=[1, 1, 1], to_bus=2, x_pu=1e-4, rate_a_mva=rating),
    )


def test_severity_and_rank():
    table = pflow.ContingencyScreen(parallel_lines([25, 40, 50]), outages=[1, 3, 2]).solve().outage
    # Line 1 goes from 120 % to 180 %, and line 2 from 75 % to 112.5 %.
    assert table.severity == pytest.approx([1 + 1.25, (1 + 6) + (1 + 1.25), 1 + 6])
    assert (table.branch.tolist(), table.rank.tolist()) == ([1, 3, 2], [3, 1, 2])


def test_the_threshold_for_old_violations():
    def listed(threshold):
        return pflow.ContingencyScreen(parallel_lines([25, 0, 0]), loading_threshold_pct=threshold).solve().violation

    assert (listed(59).outage.tolist(), listed(61).outage.tolist()) == ([0, 2, 3], [0])


def test_unsolved_outages_rank_first():
    table = pflow.ContingencyScreen(case("case300")).solve().outage
    unsolved = ~table.converged
    assert sorted(table.rank[unsolved]) == list(range(1, unsolved.sum() + 1))
    assert (np.diff(table.severity[np.argsort(table.rank)][unsolved.sum() :]) <= 0).all()


def test_more_violations_than_the_first_buffer_holds():
    result = pflow.ContingencyScreen(
        case("case1354pegase"), outages=range(1, 201), vm_max_pu=0.5, vm_threshold_pu=0
    ).solve()
    rows = (result.violation.outage == 150) & (result.violation.kind == "overvoltage")
    alone = (
        pflow.ContingencyScreen(case("case1354pegase"), outages=[150], vm_max_pu=0.5, vm_threshold_pu=0)
        .solve()
        .violation
    )
    assert len(result.violation) > 2**15
    np.testing.assert_array_equal(
        result.violation.value[rows], alone.value[(alone.outage == 1) & (alone.kind == "overvoltage")]
    )


def test_a_base_case_with_no_solution():
    result = pflow.ContingencyScreen(case("case14").scaled(5)).solve()
    assert (result.converged, result.status, len(result.violation)) == (False, "least_squares", 0)
    assert set(result.outage.status) == {"not_run"}
    assert np.isnan(result.outage.vm_min_pu).all()
    assert "largest mismatches" in result.diagnosis


def test_progress_reaches_the_total_and_can_stop_the_run():
    seen = []
    screen = pflow.ContingencyScreen(case("case300"), threads=2)
    first = screen.solve(lambda done, total: seen.append((done, total)))
    assert seen == sorted(seen)
    assert seen[-1] == (411, 411)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        screen.solve(interrupt)
    assert_same_table(screen.solve().outage, pickle.loads(pickle.dumps(first)).outage)


def test_an_empty_list_and_a_repeated_outage():
    assert len(pflow.ContingencyScreen(case("case9"), outages=[]).solve().outage) == 0
    twice = pflow.ContingencyScreen(case("case9"), outages=[5, 5]).solve().outage
    assert twice.vm_min_pu[0] == twice.vm_min_pu[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outages": [0]}, "no branch 0"),
        ({"outages": [10]}, "no branch 10"),
        ({"outages": [1.5]}, "whole number"),
        ({"outages": [True, False]}, "whole number"),
        ({"outages": [4, [[1, 3]]]}, "row 2: .* flat list"),
        ({"outages": [2]}, "branch 2 is out of service"),
        ({"outages": [1], "details": [3]}, "not among the outages"),
        ({"threads": 0}, "threads"),
        ({"vm_threshold_pu": -1}, "vm_threshold_pu"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ContingencyScreen(case("case9").with_branch(2, in_service=False), **options)
