"""Optimal compensation and the closest collapse point, on the systems of M. F. Bedriñana Aronés (UNICAMP, 2009)."""

import itertools
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import pflow
from tests import twin
from tests.support import case, two_bus


def three_bus(r23=0.05, unit=False):
    gen = pflow.Generators(bus=1)
    return pflow.Network(
        bus=pflow.Buses(
            id=[1, 2, 3], type=[3, 1, 1 + unit], load_p_mw=[0, 25, 25 + 25 * unit], load_q_mvar=[0, 15, 15]
        ),
        gen=gen.append(bus=3, p_mw=25) if unit else gen,
        branch=pflow.Branches(from_bus=[1, 2], to_bus=[2, 3], r_pu=[0.1, r23], x_pu=0.25),
    )


def test_two_buses_in_closed_form():
    result, y = pflow.ReactiveCompensation(two_bus().with_branch(1, r_pu=0.1)).solve(), 1 / (0.1 + 0.25j)
    found = (
        np.deg2rad(result.bus.va_deg[1]),
        result.bus.vm_pu[1],
        result.max_load_factor,
        result.bus.added_b_mvar[1] / 100,
    )
    assert found == pytest.approx((np.arctan(y.imag / y.real), 0.5 / np.sqrt(0.1 * y.real), 5, 0.6 * y.real - y.imag))
    assert (result.base_load_factor, result.method) == (pytest.approx(1.773030, abs=1e-6), "newton")


@pytest.mark.parametrize(
    ("net", "options", "before", "after", "angle", "vm", "shunts"),
    [
        (three_bus(), {}, 1.371482, 4.912363, -1.3636, (1.3707, 1.3445), (3.8405, 0.5266)),
        (
            three_bus(0),
            {"least_resistance_pu": 0, "pinned_vm_pu": {3: 1}},
            1.425215,
            5,
            -1.4245,
            (1.3463, 1),
            (4.9721, -0.4881),
        ),
        (three_bus(unit=True), {}, 2.866295, 4.789468, -1.4064, (1.2477, 1), (4.6128, 0)),
    ],
)
def test_three_buses(net, options, before, after, angle, vm, shunts):
    result = pflow.ReactiveCompensation(net, **options).solve()
    assert (result.base_load_factor, result.max_load_factor) == pytest.approx((before, after), abs=1e-5)
    found = [*np.deg2rad(result.bus.va_deg[1:]), *result.bus.vm_pu[1:], *result.bus.added_b_mvar[1:] / 100]
    assert_allclose(found, [-1.1903, angle, *vm, *shunts], atol=1e-3)


@pytest.mark.parametrize(
    ("name", "factor"), [("case14", 5.667758), ("case_ieee30", 5.524092), ("case118", 4.497791), ("case57", 6.6913)]
)
def test_ieee_optima(name, factor):
    assert pflow.ReactiveCompensation(case(name)).solve().max_load_factor == pytest.approx(factor, abs=1e-4)


def test_case14_matches_the_thesis():  # Tables 4.3 and 4.4
    result = pflow.ReactiveCompensation(case("case14")).solve()
    shunts = [3.222, 10.265, 1.063, 0.037, 0.286, 0.106, 0.141, 0.442, 0.388]
    assert_allclose(result.bus.added_b_mvar[[3, 4, 6, 8, 9, 10, 11, 12, 13]] / 100, shunts, atol=1e-3)
    assert_allclose(result.gen.q_mvar[1:] / 100, [12.41, 3.42, -0.72, -0.56], atol=0.01)
    assert_allclose(result.gen.excess_mvar[1:], result.gen.q_mvar[1:] - [50, 40, -6, -6])
    assert (result.base_load_factor, result.base_load_factor_with_limits) == pytest.approx(
        (4.060253, 1.777995), abs=1e-6
    )


@pytest.mark.parametrize("most", [0, 50, 200])
def test_a_bounded_shunt_gives_the_nose_of_its_closed_form(most):
    result = pflow.ReactiveCompensation(two_bus(), shunt_max_mvar=most).solve()
    size, sine = abs(0.5 + 0.3j), 0.3 / abs(0.5 + 0.3j)
    expected = 16 / (4 - most / 100) / (2 + 2 * sine) / size
    assert (result.max_load_factor, result.max_load_factor_with_limits) == pytest.approx((expected, expected))
    assert result.bus.added_b_mvar == pytest.approx([0, most], abs=1e-4) and not result.notes


def test_a_band_bounds_the_load_of_a_lossless_line():
    """The line carries at most V/x. With no shunt, V⁴ + (2xQ - 1)·V² + x²·(P² + Q²) = 0 gives the load at 0.9 pu."""
    assert pflow.ReactiveCompensation(two_bus(), vm_max_pu=1.05).solve().max_load_factor == pytest.approx(1.05 * 8)
    result = pflow.ReactiveCompensation(two_bus(), shunt_max_mvar=0, vm_min_pu=0.9).solve()
    assert result.max_load_factor == pytest.approx(np.roots([0.34 / 16, 0.15 * 0.81, 0.81**2 - 0.81]).max())


@pytest.mark.parametrize(("name", "buses"), [("case9", [5, 9]), ("case14", [4, 9, 14]), ("case57", [25, 31])])
def test_no_shunts_within_the_bounds_carry_more(name, buses):
    net, most = case(name), dict(zip(buses, (20, 10, 30), strict=False))
    result, rows = (
        pflow.ReactiveCompensation(net, shunt_min_mvar=-5, shunt_max_mvar=most).solve(),
        np.subtract(buses, 1),
    )

    def nose(added, q_limits=False):
        built = net.with_bus(buses, shunt_b_mvar=net.bus.shunt_b_mvar[rows] + added)
        return pflow.ContinuationPowerFlow(built, q_limits=q_limits).solve().max_load_factor

    assert not np.delete(result.bus.added_b_mvar, rows).any()
    corners = itertools.product(*[(-5, bound) for bound in most.values()])
    assert result.max_load_factor == pytest.approx(max(map(nose, corners)), abs=1e-6)
    assert result.max_load_factor_with_limits == pytest.approx(nose(result.bus.added_b_mvar[rows], True))


def test_one_free_candidate_is_the_best_of_all_its_sizes():
    net = three_bus()
    result = pflow.ReactiveCompensation(net, buses=[2]).solve()

    def nose(mvar):
        return pflow.ContinuationPowerFlow(net.with_bus(2, shunt_b_mvar=mvar).scaled(2)).solve().max_load_factor * 2

    best = result.bus.added_b_mvar[1]
    assert result.bus.added_b_mvar[2] == 0 and result.max_load_factor == pytest.approx(nose(best))
    assert max(nose(best - 5), nose(best + 5)) < result.max_load_factor


def test_an_optimum_without_bounds_says_how_to_get_a_design():
    assert any("shunt_max_mvar" in note for note in pflow.ReactiveCompensation(case("case9")).solve().notes)
    result = pflow.ReactiveCompensation(case("case9"), shunt_max_mvar=0, vm_min_pu=1.2).solve()
    assert not result.converged and "hold the voltages" in result.diagnosis


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buses": [2]}, "bus 2 is not an energised PQ bus"),
        ({"buses": [99]}, "buses: case9 has no bus 99"),
        ({"buses": []}, "buses is empty"),
        ({"buses": [5], "shunt_max_mvar": {7: 10}}, "bus 7 is not among buses"),
        ({"buses": [5], "pinned_vm_pu": {7: 1}}, "among the candidates"),
        ({"shunt_min_mvar": 5, "shunt_max_mvar": {7: 1}}, "above shunt_max_mvar at bus 7"),
        ({"shunt_max_mvar": np.nan}, "finite number"),
        ({"vm_min_pu": 1.1, "vm_max_pu": 1.0}, "below vm_max_pu"),
    ],
)
def test_bad_candidates_and_bounds(options, message):
    with pytest.raises(pflow.InputError, match=message):
        pflow.ReactiveCompensation(case("case9"), **options)


def test_a_reference_that_the_power_flow_had_to_choose():
    net = case("case9").with_gen(1, in_service=False)
    chosen, named = (pflow.ReactiveCompensation(each).solve() for each in (net, net.with_bus([1, 2], type=[1, 3])))
    assert chosen.max_load_factor == pytest.approx(named.max_load_factor)


def test_an_unbounded_optimum_is_no_answer():
    result = pflow.ReactiveCompensation(two_bus(), least_resistance_pu=0).solve()
    assert (result.converged, np.isnan(result.max_load_factor)) == (False, True)


@pytest.mark.skipif("PFLOW_TEST_FILES" not in os.environ, reason="PFLOW_TEST_FILES is not set")
@pytest.mark.filterwarnings("ignore::pflow.DataWarning")
def test_a_point_with_buses_at_no_voltage_is_no_optimum():
    result = pflow.ReactiveCompensation(
        pflow.load(Path(os.environ["PFLOW_TEST_FILES"]) / "raw/ExampleVersion32.raw")
    ).solve()
    assert not result.converged or result.max_load_factor >= result.base_load_factor


@pytest.mark.parametrize(
    ("net", "distance", "status", "load"),
    [
        (two_bus(), 61.1147, "saddle_node", (70.255, 87.661)),
        (
            two_bus(200, 100, vm_set_pu=0.6, q_min_mvar=-150, q_max_mvar=150),
            19.0113,
            "limit_induced",
            (217.206, 108.087),
        ),
    ],
)
def test_the_closest_collapse_of_two_buses(net, distance, status, load):
    result = pflow.ClosestCollapse(net).solve()
    assert (result.distance_mva, result.status, result.start.settled[0]) == (
        pytest.approx(distance, abs=1e-3),
        status,
        True,
    )
    reached = (net.bus.load_p_mw + result.bus.added_p_mw)[1], (net.bus.load_q_mvar + result.bus.added_q_mvar)[1]
    assert reached == pytest.approx(load, abs=2e-3)


def nearest_singular_point(net, rows):
    """The least change of these buses' loads at which the twin's Jacobian has a null vector, by SciPy."""
    m = twin.model(net)
    y, angles, magnitudes = m.ybus.toarray(), np.flatnonzero(m.kind != 3), np.flatnonzero(m.kind == 1)
    size, chosen = len(angles) + len(magnitudes), np.append(np.isin(angles, rows), np.isin(magnitudes, rows))

    def by_bus(x):
        va, vm = np.zeros((2, len(y)))
        va[angles], vm[magnitudes] = x[: len(angles)], x[len(angles) :]
        return va, vm

    def added_load_and_null_product(x):
        (va, vm), (d_va, d_vm) = by_bus(x[:size]), by_bus(x[size:])
        v = np.where(m.kind == 1, vm, m.vm_set) * np.exp(1j * va)
        dv = v * (1j * d_va + d_vm / abs(v))
        powers = m.injection - v * (y @ v).conj(), dv * (y @ v).conj() + v * (y @ dv).conj()
        return [np.append(power.real[angles], power.imag[magnitudes]) for power in powers]

    def conditions(x):
        added, product = added_load_and_null_product(x)
        return np.concatenate([added[~chosen], product, [x[size:] @ x[size:] - 1]])

    # The start is the last power flow as these loads grow, since the lower roots have singular points too.
    v, growth = m.vm_set + 0j, 0.2 * m.load * np.isin(np.arange(len(y)), rows)
    for step in itertools.count():
        if (heavier := twin.newton(m.ybus, m.injection - step * growth, v, angles, magnitudes)) is None:
            break
        v = heavier
    null = np.linalg.svd(twin.polar_jacobian(m.ybus, v, angles, magnitudes).toarray())[2][-1]
    found = minimize(
        lambda x: np.square(added_load_and_null_product(x)[0]).sum(),
        np.concatenate([np.angle(v[angles]), abs(v[magnitudes]), null]),
        constraints={"type": "eq", "fun": conditions},
        options={"maxiter": 300, "ftol": 1e-12},
    )
    assert found.success
    return net.base_mva * added_load_and_null_product(found.x)[0][chosen]


def test_the_closest_collapse_of_case14():
    rows = np.array([3, 4, *range(8, 14)])
    result = pflow.ClosestCollapse(case("case14"), buses=rows + 1, q_limits=False).solve()
    expected = nearest_singular_point(case("case14"), rows)
    assert result.distance_mva == pytest.approx(np.linalg.norm(expected), abs=1e-4)
    assert_allclose(np.append(result.bus.added_p_mw[rows], result.bus.added_q_mvar[rows]), expected, atol=1e-2)


def test_no_distance_from_an_unsolvable_base_case():
    result = pflow.ClosestCollapse(case("ill11")).solve()
    assert (result.converged, result.status, np.isnan(result.distance_mva)) == (False, "no_solution", True)
