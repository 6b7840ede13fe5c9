"""The problems of L. M. Coelho (UFSC, 2007). Optima are Ipopt's; iteration counts an independent prototype's."""

import time
from functools import cache

import numpy as np
import pytest
from scipy.optimize import least_squares

import pflow
from pflow.interior_point import published
from pflow.interior_point.directions import METHODS
from tests import twin
from tests.support import IEEE, case

FIVE = (*IEEE, "case300")


def network(name):
    net = case(name)
    moving = (net.branch.tap != 0) & ((net.branch.tap != 1) | (name == "case57"))
    net = net.replace(bus=net.bus.replace(vm_min_pu=0.94, vm_max_pu=1.06), branch=net.branch.replace(rate_a_mva=0))
    return net.replace(tap_changer=pflow.TapChangers(branch=np.flatnonzero(moving) + 1))


def solve(name, objective, tap_control=True, **options):
    return pflow.OptimalPowerFlow(network(name), objective=objective, tap_control=tap_control, **options).solve()


OPTIMA = [
    ("losses", True, (13.41146, 17.54887, 24.45328, 114.87519, 383.58242), 1e-3),
    ("losses", False, (13.49754, 17.67336, 26.34797, 116.73236), 1e-3),
    ("voltage_deviation", True, (0.0035282, 0.0116590, 0.0440412, 0.0101288, 0.1506910), 1e-6),
    ("loadability", True, (1.9657500, 1.6382204, 1.5359610, 2.0371792, 1.0848415), 1e-6),
    ("loadability", False, (1.9524826, 1.5668237, 1.0819029, 2.0370481, 1.0676669), 1e-6),
]


@pytest.mark.parametrize(
    ("name", "objective", "taps", "expected", "tolerance"),
    [
        (name, objective, taps, value, tol)
        for objective, taps, values, tol in OPTIMA
        for name, value in zip(FIVE, values, strict=False)
    ],
)
def test_optima(name, objective, taps, expected, tolerance):
    result = solve(name, objective, taps)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, abs=tolerance))
    assert twin.violation(result.network) < 1e-6


def test_case300_losses_need_taps_or_a_wider_band():
    assert solve("case300", "losses", False).status == "infeasible"
    assert solve("case300", "losses", False, vm_min_pu=0.9, vm_max_pu=1.1).objective == pytest.approx(
        358.68408, abs=1e-3
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("objective", "taps", "optima", "tolerance"), OPTIMA)
def test_every_method_solves_every_objective_from_the_default_start(method, objective, taps, optima, tolerance):
    for name, optimum in zip(FIVE, optima, strict=False):
        result = solve(name, objective, taps, method=method)
        assert list(result.attempt.status) == ["optimal"], name
        assert result.objective == pytest.approx(optimum, abs=tolerance), name


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("band", [{}, {"vm_min_pu": 0.9, "vm_max_pu": 1.1}, {"vm_min_pu": 0.01, "vm_max_pu": 1.99}])
def test_a_start_at_the_minimum_of_the_objective_does_not_set_its_scale(method, band):
    result = pflow.OptimalPowerFlow(case("case9"), objective="voltage_deviation", method=method, **band).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(least_deviation_of_case9(), abs=1e-7))
    assert result.iterations <= 30


@cache
def least_deviation_of_case9():
    """By a search over the three set points, on the twin's power flow."""

    def deviations(set_points):
        net = case("case9")
        return abs(twin.power_flow(net.replace(gen=net.gen.replace(vm_set_pu=set_points)))[0]) - 1

    return 2 * least_squares(deviations, np.ones(3), diff_step=1e-6).cost


SOURCE_METHODS = [
    {"method": "predictor_corrector"},
    {"method": "largest_step", "distance": 3},
    {"method": "largest_step"},
    {"method": "centrality_corrections", "corrections": 1},
]


@pytest.mark.parametrize("options", SOURCE_METHODS)
def test_the_loadability_of_case300_as_published_needs_a_smaller_first_barrier(options):  # Tables 5.10 to 5.12
    for barrier in (1, 0.01) if options["method"] != "predictor_corrector" else (1, 10):
        result = solve("case300", "loadability", published=True, barrier=barrier, **options)
        assert (result.status, result.objective) == ("optimal", pytest.approx(1.0848415, abs=1e-4))


@pytest.mark.parametrize("options", SOURCE_METHODS[1:])
def test_it_is_the_wrong_inertia_that_stops_the_published_methods_there(options, monkeypatch):
    history = solve("case300", "loadability", published=True, max_iterations=4, **options).history
    assert history.wrong_inertia[2] > 0
    assert history.objective.min() < 0.8

    def with_the_inertia_of_a_minimum(loop):
        loop.it.assemble(0.0)
        next(curvature for curvature in (0, *1e-4 * 4.0 ** np.arange(24)) if loop.it.kkt.factorise(curvature) == 0)
        return loop.finite_step(time.perf_counter())

    monkeypatch.setattr(published._PublishedLoop, "next_step", with_the_inertia_of_a_minimum)
    result = solve("case300", "loadability", published=True, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(1.0848415, abs=1e-4))


def test_a_hot_start_knows_the_unit_of_the_load_factor():
    in_percent, in_tenths = (solve("case14", "loadability", method="primal_dual", published=p) for p in (True, False))
    for start, hot in ((in_percent, False), (in_tenths, True)):
        result = solve("case14", "loadability", method="largest_step", start=start)
        assert result.objective == pytest.approx(1.96575, abs=1e-6)
        assert ("start_differs" not in [note.code for note in result.notes]) == hot


def test_the_bundled_57_bus_system_has_the_seventeen_taps():
    result = pflow.OptimalPowerFlow(case("coelho57"), objective="losses", tap_control=True).solve()
    assert (len(result.network.tap_changer), result.objective) == (17, pytest.approx(24.45328, abs=1e-3))


TIGHT = {"tol": 1e-6, "barrier_tol": 1e-9}
COUNTS = [
    ("primal_dual", {}, "10 10 9 12", "5 5 4 6", "8 9 14 22"),
    ("predictor_corrector", {}, "6 8 6 7", "3 4 4 5", "7 6 8 14"),
    ("largest_step", {"distance": 3}, "6 10 7 11", "5 5 4 5", "9 9 13 20"),
    ("largest_step", {"distance": "middle"}, "9 10 8 11", "4 4 4 5", "10 10 13 21"),
    ("largest_step", {"distance": "near_least"}, "13 13 13 16", "9 9 9 9", "20 20 20 26"),
    ("centrality_corrections", {"corrections": 1}, "7 10 7 9", "4 4 4 5", "8 8 12 20"),
    ("centrality_corrections", {"corrections": 4}, "6 10 5 7", "3 4 4 5", "7 6 8 14"),
    ("predictor_corrector_centrality", {"corrections": 2}, "5 3 5 6", "3 3 3 4", "6 6 7 11"),
    ("predictor_corrector", {"start": "power_flow"}, "7 8 8 9", "6 5 7 7", "10 8 10"),
    ("predictor_corrector", {"start": "clamped"}, "5 6 7 7", "4 4 5 6", "7 8 9 16"),
    ("predictor_corrector", TIGHT, "8 9 8 10", "5 5 6 7", "8 7 9 17"),
]


@pytest.mark.parametrize(
    ("method", "options", "objective", "counts"),
    [
        (m, o, objective, c)
        for m, o, *rows in COUNTS
        for objective, c in zip(("losses", "voltage_deviation", "loadability"), rows, strict=True)
    ],
)
def test_iterations_as_published(method, options, objective, counts):
    """The source's tolerances leave an error as large as the gap. With the tight pair each method finds the optimum."""
    optima, tolerance = next((values, tol) for name, taps, values, tol in OPTIMA if name == objective and taps)
    options = {"method": method, "published": True, **options}
    for name, count, optimum in zip(IEEE, map(int, counts.split()), optima, strict=False):
        loose, tight = solve(name, objective, **options), solve(name, objective, **(options | TIGHT))
        assert (loose.status, loose.iterations) == ("optimal", count), name
        assert (tight.status, tight.objective) == ("optimal", pytest.approx(optimum, abs=tolerance)), name
        # The gap is in the solver's units: per unit for the losses, and percent for the load factor.
        gap = loose.history.gap[-1] * {"losses": 100, "voltage_deviation": 1, "loadability": 0.01}[objective]
        infeasible = loose.infeasibility_pu * loose.multiplier_norm * (100 if objective == "losses" else 1)
        assert abs(loose.objective - optimum) <= gap + infeasible + tolerance, name


@pytest.mark.parametrize(("name", "distance"), list(zip(FIVE, (9.28, 15.28, 21.89, 23.53, 46.47), strict=True)))
def test_the_first_blend_of_the_largest_step_method(name, distance):
    history = solve(name, "losses", method="largest_step", published=True, max_iterations=1).history
    assert (history.distance[1], history.multiplier[1]) == (
        pytest.approx(distance, rel=0.01),
        pytest.approx(0.178, abs=0.005),
    )


@pytest.mark.parametrize(("rule", "first", "weight"), [("middle", 2, 0.175), ("near_least", 6, 0.565)])
def test_later_blends(rule, first, weight):
    history = solve("case_ieee30", "losses", method="largest_step", distance=rule, published=True).history
    assert history.multiplier[first:] == pytest.approx(weight, abs=0.025)


@pytest.mark.parametrize(
    ("name", "losses", "loadability"),
    [("case14", (76, 68), (84, 72)), ("case_ieee30", (145, 135), (155, 140)), ("case57", (294, 270), (306, 276))],
)
def test_sizes(name, losses, loadability):
    """The source has no unknown for a unit's output, and so no balance where that output is free."""
    for objective, expected in (("losses", losses), ("loadability", loadability)):
        study = pflow.OptimalPowerFlow(network(name), objective=objective, tap_control=True)
        own, (lower, upper), sides = study._problem.network, study._problem.model.bounds, len(study._iterate.sides.item)
        moving = lower < upper
        outputs = moving[own.p].sum() + moving[own.q].sum()
        assert (
            moving.sum() - outputs - len(own.loading) + sides,
            2 * len(case(name).bus) - outputs + sides,
        ) == expected
