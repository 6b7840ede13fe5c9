"""Traces and fronts on many grids, against the twin, the ordinary continuation and SciPy's optimisers."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import least_squares, minimize_scalar

import pflow
from pflow.io.export import plain as exported
from pflow.studies.optimal_continuation import tracer
from pflow.studies.optimal_continuation.corrector import HOT
from pflow.studies.optimal_continuation.pareto import dominated
from pflow.studies.optimal_continuation.problems import Goal, NormalLine, Subproblem
from pflow.studies.optimal_continuation.trajectory import Trajectory
from tests import twin
from tests.opf.derivatives import assert_derivatives
from tests.powerflow import plain
from tests.studies.optimal_continuation.checks import assert_sound, at, first, imbalance, of, priced, traced
from tests.support import case, random_grid, side_by_side, two_bus, two_bus_roots


def solve(net, **options):
    return pflow.OptimalContinuation(net, **{"exact_events": False} | options).solve()


@pytest.mark.parametrize(
    ("name", "status"),
    [("case118", "hard_limit"), ("case1354pegase", "collapse"), ("case14", "collapse"), ("case30pwl", "hard_limit")],
)
def test_every_point_is_sound_to_the_end(name, status):
    result = solve(case(name))
    assert (result.converged, result.status, len(result.binding) > 0) == (True, status, True)
    assert result.diagnosis
    assert (np.diff(result.point.objective) > 0).all()
    assert_sound(case(name), result, np.nan_to_num(result.fold_load_factor, nan=np.inf))


@pytest.mark.parametrize("name", ["t2", "t2-hard", "t2-s2", "ieee57-a", "ieee57-b"])
def test_the_bundled_studies_are_sound(name):
    result = traced(name, exact_events=False)
    assert_sound(result.network_at(1), result, np.nan_to_num(result.fold_load_factor, nan=np.inf))


@pytest.mark.parametrize("seed", range(4))
def test_odd_grids(seed):
    net, emission = priced(random_grid(seed), seed)
    result = solve(net, step=0.5)
    assert_sound(net, result)
    assert result.max_load_factor == approx(solve(net, objective="loadability", step=0.5).max_load_factor, abs=1e-5)
    fronts = pflow.ParetoContinuation(net, emission=emission, step=1, divisions=4, exact_events=False).solve()
    assert_sound(net, fronts)
    assert fronts.max_load_factor == approx(result.max_load_factor, abs=1e-5)


def test_islands_are_dispatched_apart_and_a_dead_bus_has_no_values():
    net, _ = priced(side_by_side(case("case14"), case("case9")))
    net = net.replace(bus=net.bus.append(id=77, type=4, load_p_mw=5))
    both = solve(net, load_factor=[1.5])
    alone = solve(case("case14").replace(cost_p=net.cost_p.take(range(5))), load_factor=[1.5])
    assert both.gen.p_mw[:5] == approx(alone.gen.p_mw, abs=1e-2)
    assert (both.bus.state[-1], np.isnan(both.bus.vm_pu[-1])) == ("dead", True)
    assert both.point.load_mw == approx([1.5 * (259 + 315)])


def test_no_dispatch_found_by_power_flows_is_cheaper():
    net = case("case14").with_gen([3, 4, 5], p_max_mw=0).scaled(1.3)

    def cost(second):
        moved = net.with_gen(2, p_mw=second)
        v, _ = twin.power_flow(moved, q_limits=True)
        slack = 100 * (v * (twin.model(moved).ybus @ v).conj()).real[0]
        return np.polyval(net.cost_p.data[0], slack) + np.polyval(net.cost_p.data[1], second)

    best, result = minimize_scalar(cost, bounds=(0, 140)), solve(net, load_factor=[1])
    assert (result.point.cost[0], result.gen.p_mw[1]) == (approx(best.fun, rel=1e-7), approx(best.x, abs=0.01))
    assert result.point.limited_buses[0] > 0


@pytest.mark.parametrize("options", [{"warm_start": False}, {"control": "complementarity"}, {"gain": 1}])
def test_other_routes_reach_the_same_points(options):
    usual, other = (solve(case("case118"), load_factor=[0.8, 1.2, 1.6], **given) for given in ({}, options))
    assert (other.status, other.point.load_factor.tolist()) == ("completed", [0.8, 1.2, 1.6])
    assert other.point.objective == approx(usual.point.objective, rel=1e-5)


def test_a_warm_point_takes_at_most_half_the_iterations():
    options = {"load_factor": [1, 1.05, 1.1, 1.15]}
    warm, cold = (solve(case("case1354pegase"), warm_start=on, **options).point.iterations for on in (True, False))
    assert 2 * warm[1:].sum() <= cold[1:].sum()


def test_prices_are_the_slopes_of_the_objective():
    net = case("case14").scaled(1.4)
    result, *moved = (
        solve(net.with_bus(14, load_p_mw=net.bus.load_p_mw[13] + extra), load_factor=[1]) for extra in (0, 0.1, -0.1)
    )
    assert result.bus.price_p[13] == approx((moved[0].point.cost[0] - moved[1].point.cost[0]) / 0.2, rel=1e-4)


def test_a_soft_limit_is_passed_or_followed():
    free, held = traced("t2"), traced("t2", voltage_limits=True)
    assert first(held, "vm_min") == approx(first(free, "undervoltage"), abs=1e-4)
    assert (held.point.vm_min_pu.min(), held.point.violations.max()) == (approx(0.85), 0)
    assert held.point.cost[at(held, 2.4) - 1] > free.point.cost[at(free, 2.4) - 1] + 1
    # With no active flow, the line brings V·(1 - V)/x of reactive power.
    assert (held.status, held.max_load_factor) == ("hard_limit", approx((1.5 + 0.85 * 0.15 / 0.25) / 0.6, abs=1e-6))


def test_held_flows():
    free, held = (solve(case("case39"), branch_limits=on) for on in (False, True))
    assert free.point.max_loading_pct.max() > 101
    assert (held.status, held.point.max_loading_pct.max()) == ("hard_limit", approx(100, abs=1e-4))
    assert "flow_max at branch" in held.diagnosis
    assert "overload" in free.event.kind


def test_a_limited_reference_loses_control_too():
    result = solve(case("case14"), slack_q_limits=True, load_factor=[1, 1.5])
    for point in (1, 2):
        net = result.network_at(point)
        assert twin.state_table_breach(twin.model(net), twin.voltages(net.bus), kinds=(2, 3)) < 1e-6
    assert "q_min" in result.bus.state[result.bus.id == 1]


def test_directions():
    net = case("case14")
    target = net.with_bus([9, 14], load_p_mw=[59, 29.8], load_q_mvar=[33.2, 10])
    growth = {"growth_p_mw": {9: 29.5, 14: 14.9}, "growth_q_mvar": {14: 5, 9: 16.6}}
    wanted = solve(target, load_factor=[1]).point
    for options in ({"buses": [9, 14]}, {"direction": target}, growth):
        point = solve(net, load_factor=[2], **options).point
        assert (*point.cost, *point.load_mw) == approx((*wanted.cost, *wanted.load_mw), rel=1e-7)


def test_loads_that_follow_the_voltage_and_fixed_injections():
    net = plain.mixed(case("case14"))
    result = solve(net, load_factor=[1, 1.7])
    assert result.network_at(2).bus.load_current_p_mw == approx(1.7 * net.bus.load_current_p_mw)
    assert max(imbalance(result.network_at(point)) for point in (1, 2)) < 1e-5
    given = of(result.gen, 2, "p_mw").sum() + net.bus.fixed_p_mw.sum()
    assert result.point.load_mw[1] + result.point.loss_mw[1] == approx(given, abs=1e-4)


@pytest.mark.parametrize(
    "grid",
    [
        *(lambda name=name: case(name) for name in ("case9", "case118", "case300", "case1354pegase")),
        lambda: case("case14").scaled(2),
        lambda: plain.mixed(case("case14")),
        lambda: plain.split(case("case57"), 10),
        lambda: random_grid(3),
    ],
)
def test_maximum_loading_is_the_end_of_the_ordinary_curve(grid):
    wanted = pflow.ContinuationPowerFlow(grid()).solve().max_load_factor
    assert solve(grid(), objective="max_loading").max_load_factor == approx(wanted, abs=1e-6)


def test_the_least_mismatch():
    result = solve(two_bus(), objective="least_mismatch", load_factor=[2, 3, 4])

    def lacking(x, load):
        return [4 * x[1] * np.sin(x[0]) + 0.5 * load, 4 * x[1] * (x[1] - np.cos(x[0])) + 0.3 * load]

    assert result.point.objective[0] == 0
    for point in (2, 3):
        best = least_squares(lacking, [-0.4, 0.6], args=(point + 1,), xtol=1e-14, ftol=1e-14, gtol=1e-14)
        found = [of(result.mismatch, point, name)[1] for name in ("p_mw", "q_mvar")]
        assert found == approx(100 * best.fun, abs=1e-3)
        assert result.point.objective[point - 1] == approx(100 * np.linalg.norm(best.fun), rel=1e-7)
        # The boundary is 1 - Q = P²/4, so its normal is (P/2, 1).
        assert found[0] / found[1] == approx((0.5 * (point + 1) - found[0] / 100) / 2, rel=1e-5)
    assert result.point.on_fold.tolist() == [False, True, True]


def test_the_least_mismatch_with_reactive_limits():
    result = solve(case("case14"), objective="least_mismatch", load_factor=[1.5, 1.9])
    v, _ = twin.power_flow(case("case14").scaled(1.5), q_limits=True)
    assert of(result.bus, 1, "vm_pu") == approx(abs(v), abs=1e-7)
    net = result.network_at(2)
    m, v = twin.model(net), twin.voltages(net.bus)
    lacking = 100 * (v * (m.ybus @ v).conj() - m.injection)
    assert lacking == approx(of(result.mismatch, 2, "p_mw") + 1j * of(result.mismatch, 2, "q_mvar"), abs=1e-5)
    rest = np.arange(1, 14)
    slope = twin.polar_jacobian(m.ybus, v, rest, rest).T @ np.append(lacking.real[1:], lacking.imag[1:])
    assert abs(slope).max() < 1e-4 < abs(lacking).max()


def test_the_derivatives_of_the_problems():
    net, emission = priced(plain.mixed(case("case14")))
    form, rng = pflow.OptimalContinuation(net, emission=emission)._study.form, np.random.default_rng(0)
    goal = Goal(
        (1e-3, 1e-4, 2.0), 3.0, normal=NormalLine(np.array([1e3, 1e5]), np.array([5e2, 4e4]), np.array([0.3, 0.7]))
    )
    problem = Subproblem(form, goal, penalised=True)
    x = rng.uniform(0.5, 1, problem.model.structure.unknowns)
    problem.terms.aim(goal, x)
    problem.complementarity.penalty = 7.0
    assert_derivatives(problem.model, x, length=1e-5)


def test_ends_without_an_answer():
    beyond = solve(case("case9").scaled(3))
    assert (beyond.converged, beyond.status, len(beyond.point), len(beyond.bus)) == (False, "no_solution", 0, 0)
    assert "p_max" in beyond.diagnosis
    assert f"{solve(case('case9')).max_load_factor / 3:.4f}"[:-1] in beyond.diagnosis
    cut = solve(case("case9"), max_steps=2)
    assert (cut.converged, cut.status, cut.max_load_factor) == (False, "step_limit", 1.1)
    short = solve(case("case9"), load_factor=[3, 2])
    assert (len(short.point), "the trace ends before the load factor(s) 3" in short.notes) == (2, True)
    none = pflow.ParetoContinuation(case("case9").scaled(3), emission=[1, 0]).solve()
    assert (none.status, len(none.front), len(none.payoff)) == ("no_solution", 0, 0)


def test_coinciding_anchors_give_one_point():
    net = case("case9")
    alike = pflow.ParetoContinuation(net, emission=3 * net.cost_p.data, load_factor=[1, 2]).solve()
    assert alike.front.cost == approx(solve(net, load_factor=[1, 2]).point.cost, rel=1e-7)
    full = pflow.ParetoContinuation.from_file("t2-hard", step=0.5, divisions=2).solve()
    assert (full.status, np.unique(full.front.load_factor, return_counts=True)[1].tolist()) == (
        "hard_limit",
        [3, 3, 3, 1],
    )


def test_dominated_points():
    values = np.array([[1, 9], [2, 9], [3, 5], [4, 6], [3, 5], [np.nan, np.nan], [8, 1]])
    assert dominated(values).tolist() == [False, True, False, True, False, False, False]


def test_a_front_of_piecewise_linear_costs():
    net = case("case30pwl")
    result = pflow.ParetoContinuation(net, emission=priced(net)[1], load_factor=[1], divisions=4).solve()
    curves = net.cost_p.data.reshape(len(net.gen), -1, 2)
    for point, cost in enumerate(result.front.cost, 1):
        outputs = of(result.gen, point, "p_mw")
        slopes = np.diff(curves[:, :, 1]) / np.diff(curves[:, :, 0])
        assert (curves[:, :-1, 1] + slopes * (outputs[:, None] - curves[:, :-1, 0])).max(axis=1).sum() == approx(cost)
    assert (np.diff(result.front.cost) < 0).all()
    assert (np.diff(result.front.emission) > 0).all()


def test_solving_again_gives_the_same_and_results_pickle():
    study, calls = pflow.ParetoContinuation.from_file("t2", load_factor=[1, 2.4], divisions=2), []
    once = study.solve(lambda done, total: calls.append(done / total))
    assert exported(pickle.loads(pickle.dumps(once))) == exported(study.solve())
    assert (max(calls), calls[-1]) == (1, 1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "emission"}, "needs emission"),
        ({"emission": [[1, 2]] * 2}, "2 curves for 3"),
        ({"emission": "coal"}, "emission must be"),
        ({"emission": [1, np.nan]}, "emission must be"),
        ({"cost_weight": 0.5}, "for the objective weighted"),
        ({"control": "off"}, "control must be one of"),
        ({"step": 0}, "step must be"),
        ({"load_factor": []}, "empty"),
        ({"load_factor": 1.2}, "must be a list"),
        ({"load_factor": [-1]}, "load_factor must be"),
        ({"objective": "max_loading", "load_factor": [1]}, "no meaning"),
        ({"buses": [99]}, "no bus 99"),
        ({"buses": [1]}, "changes nothing"),
        ({"areas": [4]}, "no area 4"),
        ({"growth_p_mw": {99: 1}}, "growth_p_mw"),
        ({"growth_p_mw": [1, 2]}, "growth_p_mw"),
        ({"direction": "loads"}, "must be a network"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.OptimalContinuation(case("case9"), **options)


@pytest.mark.parametrize(
    ("study", "text", "message"),
    [
        ("Optimal", "[ocpf]\nstep = 0.1\ngain = -1", r"line 5: ocpf\.gain: gain must be"),
        ("Optimal", "[ocpf]\nobjective = 'emission'\nemission = [[1], [2]]", r"line 5: ocpf\.emission: .*2 curves"),
        ("Optimal", "[ocpf]\ngrowth_p_mw = {99 = 1}", r"line 4: ocpf\.growth_p_mw: .*no bus 99"),
        ("Optimal", "[ocpf]\ndirection = 'gone.m'", r"line 4: ocpf\.direction: .*no such file"),
        ("Optimal", "[ocpf]\ndivisions = 4", r"line 4: ocpf\.divisions: unknown key"),
        ("Pareto", "[ocpf]\nemission = [1, 0]\ncontrol = 'x'\n[pareto]", r"line 5: ocpf\.control: control must"),
        ("Pareto", "[ocpf]\nemission = [1, 0]\n[pareto]\ndivisions = 0", r"line 6: pareto\.divisions: divisions must"),
    ],
)
def test_a_wrong_value_in_a_file_has_its_place(tmp_path, study, text, message):
    (tmp_path / "s.toml").write_text(f'format = 1\nnetwork = "case9"\n{text}')
    with pytest.raises(pflow.InputError, match=message):
        getattr(pflow, f"{study}Continuation").from_file(tmp_path / "s.toml")


@pytest.mark.parametrize(
    ("costs", "emission", "cleanest", "cheapest"),
    [
        ([10, 20, 30], [[1000, 0], [0], [0]], (2000, 0), (1000, 100000)),
        ([10, 20, 30], [[10, 0, 0], [0], [0]], (2000, 0), (1000, 100000)),
        ([10, 10, 30], [[1000, 0], [500, 0], [0]], (3000, 0), (1000, 50000)),
    ],
)
def test_an_anchor_is_the_best_of_its_ties_in_the_other_objective(costs, emission, cleanest, cheapest):
    """100 MW without losses, so each anchor is one unit alone."""
    net = two_bus(100, 20).replace(
        gen=pflow.Generators(bus=[1, 1, 1], p_max_mw=200),
        cost_p=pflow.Costs(count=[2] * 3, data=[[cost, 0] for cost in costs]),
    )
    front = pflow.ParetoContinuation(net, emission=emission, load_factor=[1], divisions=2).solve().front
    assert (front.cost[0], front.emission[0]) == approx(cleanest, abs=0.05)
    assert (front.cost[2], front.emission[2]) == approx(cheapest, abs=0.05)
    assert front.cost[1] > front.cost[2] + 1
    assert not front.dominated.any()


def test_the_neighbour_of_a_smooth_anchor_does_not_dominate_it():
    assert not dominated(np.array([[247377.08, 8965695.38], [247376.17, 8965695.53]])).any()


def test_a_piecewise_linear_cost_may_be_nearly_all_fixed():
    net, data = case("case9"), [[0.1, 10, 0, 0], [0.1, 20, 0, 0]]
    lines = pflow.Costs(model=[1, 2, 2], count=[2, 3, 3], data=[[0, 200, 250, 200.01], *data])
    polynomial = pflow.Costs(count=[3] * 3, data=[[0, 0.01 / 250, 200, 0], *data])
    found, wanted = (solve(net.replace(cost_p=costs), load_factor=[1, 2]) for costs in (lines, polynomial))
    assert found.point.objective == approx(wanted.point.objective)


def test_loadings_too_light_for_the_limits_are_passed_over():
    net = case("case9").with_gen([1, 2, 3], p_min_mw=150)
    assert "135 MW more than the load" in solve(net).diagnosis
    result = solve(net, load_factor=[1.2, 1.6, 2])
    assert (result.status, result.point.load_factor.tolist()) == ("completed", [1.6, 2])
    assert "no optimum was found at the load factor(s) 1, 1.2" in result.notes
    assert_sound(net, result)


def test_the_least_mismatch_far_beyond_the_nose():
    found = solve(two_bus(50 * 20, 30 * 20), objective="least_mismatch")
    assert found.point.objective == approx(
        solve(two_bus(), objective="least_mismatch", load_factor=[20]).point.objective
    )


def test_a_scaled_dispatch_does_not_feel_the_load_of_its_reference():
    with pytest.raises(pflow.InputError, match="changes nothing"):
        solve(case("case9"), objective="max_loading", growth_p_mw={1: 50})


def test_a_concave_emission_curve_gets_a_note():
    result = solve(case("case9"), objective="emission", emission=[[1, 0], [-0.01, 20, 0], [1, 0]], load_factor=[1])
    assert any(note.startswith("emission is not convex at gen row 2:") for note in result.notes)


def test_an_objective_of_one_point_sets_aside_the_loadings_of_a_file(tmp_path):
    (path := tmp_path / "a.toml").write_text('format = 1\nnetwork = "case14"\n[ocpf]\nload_factor = [1, 1.2]\n')
    result = pflow.OptimalContinuation.from_file(path, objective="max_loading").solve()
    assert result.max_load_factor == approx(1.7780, abs=1e-4)
    assert "stored dispatch" in result.diagnosis


def test_complementarity_stays_on_the_upper_root():
    options = {"load_factor": [1.1, 1.15, 1.2], "stop_at_fold": True}
    result, plainly = solve(case("case300"), control="complementarity", **options), solve(case("case300"), **options)
    assert (result.point.cost[1], result.fold_load_factor) == approx((871498.18, 1.18864), rel=1e-5)
    assert result.point.vm_min_pu[:2] == approx(plainly.point.vm_min_pu[:2])
    assert_sound(case("case300"), result)


def on_the_lower_root(path, load_factor):
    """The optimum of `two_bus` from a guess on its lower root, which the corrector is told to expect."""
    upper, network = path.start(load_factor), path.corrector.form.network
    vm, x, bus = two_bus_roots(0.5 * load_factor, 0.3 * load_factor)[1], upper.x.copy(), network.grid.bus_index[1]
    x[network.vm[bus]], x[network.angle[bus]] = vm, -np.arcsin(0.125 * load_factor / vm)
    x[network.q] = 4 * (1 - vm * np.cos(x[network.angle[bus]]))
    return path.corrector.near(upper.guess(x=x, stability=upper.stability._replace(on_fold=True)))


def test_a_false_root_is_refused_and_a_change_of_sheet_is_seen():
    study = pflow.OptimalContinuation(priced(two_bus())[0])._study
    path = Trajectory(study.corrector(), Goal((1.0, 0.0, 0.0)))
    assert on_the_lower_root(path, 1.0) is None
    assert path.corrector.false_root == (1.0, f"bus 2 is at {two_bus_roots(0.5, 0.3)[1]:.3f} pu")
    first, upper, lower = path.start(1.0), path.start(2.0), on_the_lower_root(path, 2.0)
    assert study.form.lowest_vm(lower.x) == approx(two_bus_roots(1.0, 0.6)[1])
    assert (tracer._jump(path, first, upper), tracer._jump(path, first, lower)) == (None, approx(2, abs=1e-4))


@pytest.mark.parametrize("control", ["switching", "complementarity"])
@pytest.mark.parametrize("options", [{}, {"step": 0.02}, {"gain": 0.1, "method": "step_optimised"}])
def test_a_limit_induced_fold_depends_on_neither_the_steps_nor_the_rule(control, options):
    result = traced("t2-s2", control=control, **options)
    assert result.fold_load_factor == approx(1.47493, abs=2e-5) and result.point.vm_min_pu == approx(0.9, abs=1e-6)
    assert first(result, "limit_induced") == result.fold_load_factor


@pytest.mark.parametrize("load_factor", [1.2, 1.3, 1.45])
def test_the_penalty_form_alone_keeps_to_the_root_of_its_guess(load_factor):
    """The line is lossless, so the root on which the unit gives Qmax at a low voltage costs the same."""
    study = pflow.OptimalContinuation.from_file("t2-s2", control="complementarity")._study
    corrector = study.corrector()
    last = Trajectory(corrector, Goal((1.0, 0.0, 0.0))).start(load_factor - 0.05)
    found = corrector.penalised(corrector.flow.predict(last, None, load_factor), HOT)
    assert study.form.lowest_vm(found.x) == approx(0.9)


@pytest.mark.parametrize("control", ["switching", "complementarity", "one_way", "kept"])
def test_a_diagnosis_names_the_ratings_at_fault(control):
    result = solve(case("case30"), branch_limits=True, control=control)
    assert result.status == "no_solution"
    assert all(f"flow_max at branch {row}" in result.diagnosis for row in (10, 29, 31))

    # The set points drive 4·(1 - 0.9) pu of reactive power into the line, so no lighter load has an optimum either.
    net = priced(two_bus(vm_set_pu=0.9, q_min_mvar=-150, q_max_mvar=150))[0].with_branch(1, rate_a_mva=30)
    result = solve(net, branch_limits=True, control=control)
    assert result.status == "no_solution" and "flow_max at branch 1" in result.diagnosis
