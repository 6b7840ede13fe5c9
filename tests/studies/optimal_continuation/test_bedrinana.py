"""The examples of M. F. Bedriñana Aronés (UNICAMP, 2009, chapters 5 to 7), their closed forms, and Ipopt's optima."""

from functools import cache

import numpy as np
import pytest
from pytest import approx

import pflow
from tests.studies.optimal_continuation.checks import at, first, of, traced

TABLE_6_2 = np.array(
    [
        (-0.2679, 1.0000), (-0.2885, 1.0961), (-0.3092, 1.1921), (-0.3301, 1.2881), (-0.3511, 1.3841),
        (-0.3723, 1.4800), (-0.3936, 1.5758), (-0.4151, 1.6716), (-0.4368, 1.7673), (-0.4587, 1.8629),
        (-0.4808, 1.9584), (-0.5031, 2.0538), (-0.5257, 2.1491), (-0.5526, 2.2444), (-0.5997, 2.3211),
        (-0.6575, 2.3893), (-0.7429, 2.4422), (-0.7909, 2.4630),
    ]
)  # fmt: skip
AS_PUBLISHED = {"gain": 0.1, "stop_at_fold": True, "control": "one_way", "method": "step_optimised"}


def angles(result):
    return np.deg2rad(result.bus.va_deg[result.bus.id == 2])


@pytest.mark.parametrize(("name", "factor"), [("case14", 1.7780), ("case57", 1.61684), ("t1", 4.529523)])
def test_maximum_loading(name, factor):
    result = traced(name, objective="max_loading")
    assert (result.max_load_factor, result.point.objective[0]) == approx((factor, factor), abs=2e-5)
    assert result.status == "collapse"


@pytest.mark.parametrize(("name", "factor"), [("t2", 25 / 6), ("ieee57-a", 1.53017), ("ieee57-b", 1.90100)])
def test_maximum_loading_over_all_dispatches(name, factor):
    assert traced(name, objective="loadability").max_load_factor == approx(factor, abs=1e-5)


@pytest.mark.parametrize("options", [AS_PUBLISHED, {"gain": 0.1, "stop_at_fold": True}])
def test_table_6_2(options):
    result = traced("t2", **options)
    assert np.column_stack([angles(result), result.point.load_factor]) == approx(TABLE_6_2, abs=2e-4)
    assert (result.status, result.point.vm_min_pu[-1]) == ("fold", approx(0.7110, abs=2e-4))
    assert result.point.on_fold.tolist() == [False] * 17 + [True]


def test_the_row_of_table_6_2_before_the_unit_loses_control():
    load_factor = traced("t2", **AS_PUBLISHED).point.load_factor[13]
    assert angles(traced("t2", control="kept", load_factor=(load_factor,))) == approx([-0.5406], abs=2e-4)


@pytest.mark.parametrize("options", [{}, {"gain": 0.5}, {"step": 0.3, "control": "complementarity"}])
def test_events_and_the_fold_do_not_depend_on_the_steps(options):
    result = traced("t2", **options)
    found = first(result, "q_max"), first(result, "undervoltage"), first(result, "saddle_node"), result.fold_load_factor
    assert found == approx((2.23028, 2.33323, 2.44983, 2.44983), abs=1e-4)
    assert (result.status, result.max_load_factor) == ("collapse", approx(25 / 6, abs=1e-6))
    along = result.point.on_fold
    assert (result.point.vm_min_pu * np.cos(angles(result)))[along] == approx(0.5, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "slope", "offset"),
    [({}, 26 / 0.35, 7.35 / 0.35), ({"objective": "emission"}, 75, -545.74 / 8)],
)
def test_the_closed_forms_of_the_dispatch(options, slope, offset):
    result = traced("t2", **options)
    free = result.point.load_factor < 2.2
    assert result.gen.p_mw[::2][free] == approx(slope * result.point.load_factor[free] + offset, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"control": "one_way", "method": "step_optimised"}])
def test_a_hard_limit(options):
    result = traced("t2-hard", **options)
    assert result.point.load_factor[-2] == approx(2.4367, abs=2e-4)
    assert (result.status, result.max_load_factor) == ("hard_limit", approx(2.5, abs=1e-6))
    assert list(zip(result.binding.kind, result.binding.element, strict=True)) == [("p_max", 1), ("p_max", 2)]
    assert np.isnan(result.fold_load_factor)
    assert traced("t2-hard", load_factor=(2.5323,), **options).max_load_factor == approx(2.5, abs=1e-6)


def test_a_limit_induced_collapse():
    result = traced("t2-s2")
    assert (first(result, "limit_induced"), result.fold_load_factor) == approx((1.47493, 1.47493), abs=1e-4)
    assert result.point.vm_min_pu[-1] == approx(0.9)
    assert traced("t2-s2", control="one_way").point.vm_min_pu[-1] > 0.901


@cache
def fronts(name, **options):
    return pflow.ParetoContinuation.from_file(name, **options).solve()


def test_anchors_and_normal_boundary_intersection():
    result = fronts("t2", load_factor=(1, 2), divisions=9)
    payoff, front, main = np.array([*result.payoff.columns().values()])[1:, 0], result.front, result.main.point
    assert payoff == approx((1942.11, 102563.3, 3312.85, 71232.0), rel=1e-5)
    assert (*main.cost, *main.emission, *main.objective) == approx(
        (2284.80, 4967.14, 79064.8, 183785.4, 0.25, 0.25), rel=1e-5
    )
    weight, load = front.cost_weight, front.load_factor
    assert weight[:11] == approx(sorted([*np.arange(10) / 9, 0.5]))
    assert front.distance == approx(weight * (1 - weight), abs=1e-6)
    blend = weight * (26 * load + 7.35) / 0.35 + (1 - weight) * (600 * load - 545.74) / 8
    assert result.gen.p_mw[::2] == approx(blend, abs=1e-3)
    assert not front.dominated.any()


def test_the_weighted_sum_bunches():
    result = fronts("t2", load_factor=(1,), divisions=9, front="weighted_sum")
    outputs = result.gen.p_mw[::2][result.front.cost_weight != 0.5]
    assert outputs == approx([6.78, 7.26, 7.88, 8.68, 9.78, 11.37, 13.90, 18.53, 29.73, 95.29], abs=0.01)
    alone = traced("t2", objective="weighted", cost_weight=8 / 9, load_factor=(1,))
    assert alone.gen.p_mw[0] == approx(29.73, abs=0.01)


def test_every_compromise_loses_voltage_control_by_2_7():
    """The thesis says that only the cheapest does, which its own data contradict."""
    cleanest = traced("t2", objective="emission")
    assert (first(cleanest, "q_max"), cleanest.fold_load_factor) == approx((2.6780, 3.0714), abs=2e-4)
    assert first(fronts("t2", divisions=2).main, "q_max") == approx(2.47, abs=0.01)


ECONOMIC = [
    ("a", 1.0, 41845.80, (143.87, 95.13, 45.43, 69.99, 453.91, 97.09, 364.12), 0.9389, [2, 3, 6, 9], []),
    ("b", 1.0, 41845.80, (143.87, 95.13, 45.43, 69.99, 453.91, 97.09, 364.12), 0.9389, [2, 3, 6, 9], []),
    ("a", 1.2, 53343.48, (205.47, 100, 64.19, 100, 550, 100, 410), 0.8825, [6], [9]),
    ("a", 1.4, 71155.36, (404.13, 100, 129.21, 100, 550, 100, 410), 0.8046, [], [9, 12]),
    ("a", 1.5, 83980.83, (532.38, 100, 140, 100, 550, 100, 410), 0.7527, [], [9, 12]),
    ("b", 1.2, 52873.09, (154.05, 154.70, 48.06, 120.81, 482.71, 168.88, 399.41), 0.8836, [2, 6, 9], []),
    ("b", 1.4, 64391.85, (164.28, 215.84, 51.33, 173.27, 510.69, 240.02, 435.13), 0.8138, [2, 6], [9, 12]),
    ("b", 1.6, 76545.77, (175.53, 271.17, 55.54, 225.39, 535.61, 313.43, 480.35), 0.7092, [6], [3, 9, 12]),
    ("b", 1.7, 82929.65, (181.40, 304.72, 57.41, 241.31, 549.31, 352.38, 506.32), 0.6294, [], [3, 9, 12]),
    ("b", 1.8, 89860.43, (186.93, 326.93, 62.27, 231.81, 533.05, 403.26, 580.99), 0.4919, [], [3, 9, 12]),
]


@pytest.mark.parametrize("options", [{}, {"control": "complementarity"}, {"method": "step_optimised"}])
@pytest.mark.parametrize(("setup", "load_factor", "cost", "outputs", "vm", "at_min", "at_max"), ECONOMIC)
def test_the_economic_trajectory_of_ieee_57(setup, load_factor, cost, outputs, vm, at_min, at_max, options):
    result = traced(f"ieee57-{setup}", exact_events=False, **options)
    point = at(result, load_factor)
    state, ids = of(result.bus, point, "state"), of(result.bus, point, "id")
    assert result.point.objective[point - 1] == approx(cost, rel=1e-5)
    assert of(result.gen, point, "p_mw") == approx(outputs, abs=0.1)
    assert (of(result.bus, point, "vm_pu")[30], result.point.vm_min_pu[point - 1]) == approx((vm, vm), abs=2e-4)
    assert (ids[state == "q_min"].tolist(), ids[state == "q_max"].tolist()) == (at_min, at_max)


def test_the_ends_of_ieee_57():
    a, b = (traced(f"ieee57-{setup}", exact_events=False) for setup in "ab")
    assert (a.status, a.max_load_factor) == ("hard_limit", approx(1.53017, abs=5e-6))
    assert a.point.cost[-1] == approx(88590.70, rel=1e-5)
    assert 1.8 < b.fold_load_factor < b.max_load_factor == approx(1.90100, abs=5e-4)
    least = [b.point.least_singular_value[at(b, load_factor) - 1] for load_factor in (1, 1.7, 1.8, 1.85)]
    assert least == approx([0.176, 0.062, 0.0078, 0.0013], rel=0.04)


def test_keeping_control_costs_more():
    assert traced("ieee57-b", control="kept", load_factor=(1,)).point.cost == approx([42242.61], rel=1e-5)


def test_the_one_way_rule_goes_wrong():
    result = traced("ieee57-a", control="one_way", exact_events=False)
    point = at(result, 1.2)
    assert of(result.bus, point, "state")[2] == "q_min"
    assert of(result.bus, point, "vm_pu")[2] < 0.985  # its set point
    assert result.max_load_factor < 1.529
    assert "wrong side" in " ".join(result.notes)


def test_the_fronts_of_ieee_57():
    result = fronts("ieee57-b", load_factor=(1, 1.4), divisions=4, exact_events=False)
    wanted = np.array(
        [
            (47345.15, 1315267.4, 0, 0.9746),
            (44829.14, 1322537.6, 0.20751, 0.9732),
            (42982.96, 1350648.7, 0.29322, 0.9708),
            (42064.75, 1407632.2, 0.21019, 0.9675),
            (41845.80, 1486372.1, 0, 0.9645),
            (71931.17, 2098500.9, 0, 0.8842),
            (68596.22, 2106377.1, 0.19234, 0.8868),
            (66196.57, 2131199.2, 0.26063, 0.8882),
            (64803.41, 2174257.4, 0.19541, 0.8879),
            (64391.85, 2235100.3, 0, 0.8856),
        ]
    )
    front = result.front
    assert np.column_stack([front.cost, front.emission]) == approx(wanted[:, :2], rel=1e-5)
    assert np.column_stack([front.distance, result.bus.vm_pu[result.bus.id == 57]]) == approx(wanted[:, 2:], abs=1e-4)


def test_the_curves_of_both_anchors():
    """With Pg1 from the closed forms, bus 2 at Qmax obeys V⁴ + (2xQ - 1)·V² + x²·(P² + Q²) = 0."""
    from pflow import plot

    result = pflow.ParetoContinuation.from_file("t2", load_factor=[1, 2, 2.4], divisions=2).solve()
    lines = {line.get_label(): line.get_xydata() for line in plot.anchor_curves(result).axes[0].lines}
    p, q = (26 * 2.4 + 7.35) / 35, 0.6 * 2.4 - 1.5
    limited = np.sqrt(np.roots([1, q / 2 - 1, (p**2 + q**2) / 16]).max())
    assert lines["cheapest"] == approx(np.array([[1, 0.9], [2, 0.9], [2.4, limited]]), abs=1e-5)
    assert lines["cleanest"][:, 1] == approx(0.9) and len(lines["main trajectory"]) == 3
