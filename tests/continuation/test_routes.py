"""The routes of M. F. Bedriñana Aronés (UNICAMP, 2009, chapters 3 and 4), with independently recomputed figures."""

import numpy as np
import pytest

from tests.continuation.test_curve import FIVE, LIMITED, NOSES, cpf
from tests.support import two_bus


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
