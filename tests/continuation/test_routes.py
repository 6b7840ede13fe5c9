"""The routes of M. F. Bedriñana Aronés (UNICAMP, 2009, chapters 3 and 4), with independently recomputed figures."""

import numpy as np
import pytest

from pflow.continuation.curtailment import CUTS
from tests.continuation.test_curve import FIVE, LIMITED, NOSES, cpf
from tests.support import case, two_bus


@pytest.mark.parametrize(("name", "runs"), [("case14", [3, 3, 4]), ("case_ieee30", [3, 3, 3]), ("case57", [4, 6, 4])])
def test_curtailment_as_published(name, runs):
    results = [cpf(name, method="curtailment", published=True, first_load_factor=first) for first in (3, 4, 5)]
    assert [len(result.trial) for result in results] == runs
    # A last cut lands within 1e-4 of the nose. From 5, case14 ends on a bisection, which spoils that.
    nose = LIMITED[name][0]
    expected = [nose, nose, 1.7846 if name == "case14" else nose]
    assert [result.max_load_factor for result in results] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("name", FIVE)
@pytest.mark.parametrize("first", [1.01, 2, 3, 4, 5, 8])
def test_guarded_curtailment(name, first):
    result = cpf(name, method="curtailment", first_load_factor=first)
    assert result.max_load_factor == pytest.approx(LIMITED[name][0], abs=1e-6)
    assert len(result.trial) <= 12


@pytest.mark.parametrize(
    ("cut", "runs", "value"),
    [
        ("tangent_plane", 3, 1.5468),
        ("normal_component", 11, 1.5630),
        ("bisection", 9, 1.5449),
        ("nonlinear_programming", 7, 1.5466),
    ],
)
def test_the_four_cut_rules(cut, runs, value):  # Table 3.2
    result = cpf("case_ieee30", method="curtailment", published=True, cut=cut)
    assert result.max_load_factor == pytest.approx(value, abs=1e-4)
    assert len(result.trial) == runs
    assert cpf("case_ieee30", method="curtailment", cut=cut).max_load_factor == pytest.approx(1.546751, abs=1e-6)


def test_a_stall_point_lies_on_the_boundary():
    boundary = cpf(two_bus(), method="curtailment").boundary
    p, q = -boundary.p_mw[1] / 100, -boundary.q_mvar[1] / 100
    assert (0.25 * p**2 + q - 1, boundary.base_p_mw[1]) == (pytest.approx(0, abs=1e-3), -50)


@pytest.mark.parametrize("options", [{"gain": 1}, {"step": 0.05}, {"step": 0.1}])
def test_the_published_continuation_brackets_the_nose(options):
    result = cpf("case_ieee30", method="local_parameter", published=True, **options)
    assert result.status == "estimate"
    assert 1.546751 - 0.02 < result.max_load_factor <= 1.546752
    assert set(result.event.element) == {5, 8, 11, 13}


def test_the_hybrid_as_printed():
    ieee, small = (cpf(net, method="hybrid", published=True, q_limits=False) for net in ("case14", two_bus()))
    assert ieee.point.load_factor[6] == pytest.approx(4.06001, abs=1e-5)
    assert ieee.point.load_factor[7] == pytest.approx(4.06022, abs=1e-4)
    assert ieee.max_load_factor == pytest.approx(NOSES["case14"], abs=1e-6)
    assert small.point.load_factor[4] == pytest.approx(2.26476, abs=1e-5)
    assert cpf(two_bus(), method="hybrid", published=True, detection="q").max_load_factor == pytest.approx(
        2.26476, abs=1e-5
    )


@pytest.mark.parametrize("name", [*FIVE, "A"])
def test_step_counts_without_limits(name):
    net, nose = (two_bus(), 2.264762) if name == "A" else (name, NOSES[name])
    for options, most, tolerance in (
        ({"method": "hybrid"}, 10, 1e-5),
        ({"method": "tangent_index", "published": True}, 15, 1e-4),
    ):
        result = cpf(net, q_limits=False, **options)
        assert result.max_load_factor == pytest.approx(nose, abs=tolerance)
        assert len(result.point) - 1 <= most


@pytest.mark.parametrize("name", FIVE)
@pytest.mark.parametrize("beyond", [1.05, 1.3])
def test_the_direct_method_from_a_stall(name, beyond):
    result = cpf(name, method="direct", published=True, q_limits=False, first_load_factor=beyond * NOSES[name])
    assert result.max_load_factor == pytest.approx(NOSES[name], abs=1e-6)
    assert result.iterations - np.sum(result.trial.iterations) <= 5


@pytest.mark.parametrize("name", FIVE[:4])
def test_the_direct_method_from_the_base_case(name):
    result = cpf(name, method="direct", published=True, q_limits=False)
    assert (result.max_load_factor, result.iterations <= 8) == (pytest.approx(NOSES[name], abs=1e-6), True)


def stalls_of(result):
    return np.flatnonzero(result.trial.status == "stalled")[::-1] + 1


def test_every_stall_of_two_buses_lies_on_the_parabola():
    result = cpf(two_bus(), method="curtailment", cut="normal_component", first_load_factor=6)
    boundary, loaded = result.boundary, result.boundary.id == 2
    assert boundary.trial[loaded].tolist() == stalls_of(result).tolist() and loaded.sum() > 1
    p, q = boundary.load_p_mw[loaded] / 100, boundary.load_q_mvar[loaded] / 100
    assert 0.25 * p**2 + q == pytest.approx(1, abs=0.02)
    assert result.trial.boundary_load_mw[stalls_of(result) - 1] == pytest.approx(100 * p)


@pytest.mark.parametrize("name", ["case57", "case_ieee30"])
def test_the_sites_of_each_stall_give_a_load_that_the_grid_carries(name):
    net, result = case(name), cpf(name, method="curtailment", q_limits=False, first_load_factor=2.5 * NOSES[name])
    boundary, site = result.boundary, result.site
    assert len(boundary) == len(net.bus) * len(stalls_of(result)) and len(site)
    for trial in stalls_of(result):
        rows, sites = boundary.trial == trial, site.trial == trial
        load = boundary.load_p_mw[rows] + 1j * boundary.load_q_mvar[rows]
        need = net.bus.load_p_mw + 1j * net.bus.load_q_mvar - load
        listed = np.argsort(-np.where(net.bus.load_p_mw > 0, need.real, 0))[: sites.sum()]
        assert sites.sum() == ((need.real > 0.01) & (net.bus.load_p_mw > 0)).sum()
        assert site.id[sites].tolist() == net.bus.id[listed].tolist()
        assert site.generation_p_mw[sites] + 1j * site.generation_q_mvar[sites] == pytest.approx(need[listed])
        # What the stall leaves unbalanced at a generator bus counts as load there too.
        pattern = net.scaled(result.trial.load_factor[trial - 1])
        pattern = pattern.replace(bus=pattern.bus.replace(load_p_mw=load.real, load_q_mvar=load.imag))
        reach = cpf(net, direction=pattern, q_limits=False).max_load_factor
        assert 2 - 1e-6 < reach < (2.001 if trial == stalls_of(result)[0] else np.inf)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case9", {"method": "hybrid"}),
        ("case300", {"method": "curtailment"}),
        ("case118", {"method": "curtailment", "cut": "nonlinear_programming"}),
    ],
)
def test_an_estimate_that_its_own_power_flows_refute_is_a_failure(name, options):
    result = cpf(name, published=True, **options)
    assert (result.status, result.converged, np.isnan(result.max_load_factor)) == ("diverged", False, True)
    assert "published method failed" in result.diagnosis and "base case" not in result.diagnosis


def test_a_route_that_fails_in_a_way_that_rounding_decides_never_gives_a_number():
    """On case14 the published hybrid turns back towards no load, and the last digits decide how it ends there."""
    net = case("case14")
    results = [cpf(net.scaled(1 + k * 1e-13), published=True, method="hybrid") for k in range(8)]
    assert any(result.status == "diverged" and "published method failed" in result.diagnosis for result in results)
    for result in results:
        assert (result.converged, np.isnan(result.max_load_factor)) == (False, True)
        assert "base case" not in result.diagnosis


def test_a_route_that_rounding_steers_never_blames_the_base_case():
    """From this start the published cuts are chaotic, so the same start is tried with several last digits."""
    results = [cpf("case118", published=True, method="curtailment", first_load_factor=3 + k * 1e-10) for k in range(8)]
    assert any("published method failed" in result.diagnosis for result in results)
    for result in results:
        assert "base case" not in result.diagnosis
        assert result.max_load_factor > 1 if result.converged else np.isnan(result.max_load_factor)


@pytest.mark.parametrize("method", ["local_parameter", "tangent_index", "hybrid", "curtailment", "direct"])
@pytest.mark.parametrize("nose", [0.8, 0.997, 1.003])
def test_no_estimate_is_on_the_wrong_side_of_the_base_load(method, nose):
    net = case("case14").scaled(LIMITED["case14"][0] / nose)
    for options in [{"cut": cut} for cut in CUTS] if method == "curtailment" else [{}]:
        result = cpf(net, method=method, published=True, **options)
        assert not result.converged or (result.max_load_factor < 1) == (nose < 1)
        assert nose < 1 or "base case" not in result.diagnosis
