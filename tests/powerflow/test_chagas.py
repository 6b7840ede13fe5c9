"""The figures of G. S. Chagas (UNIFEI, 2018), as recomputed independently. Table numbers are the dissertation's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pflow
from tests import twin
from tests.support import IEEE, case


def solve(net, method, **options):
    return pflow.PowerFlow(case(net) if isinstance(net, str) else net, method=method, start="flat", **options).solve()


def test_three_bus_example():
    result = solve("chagas3", "newton_complex", step_tol=1e-3, tol=1e-4)
    assert_allclose(result.history.step[1:], [0.127815, 0.020414, 5.48519e-4], rtol=1e-3)  # Table 3
    assert_allclose(twin.voltages(result.bus)[1:], [0.999998 + 0.002001j, 0.882945 - 0.084225j], atol=1e-4)  # Table 4
    assert_allclose(
        (result.bus.p_mw + 1j * result.bus.q_mvar)[:2] / 100, [2.0901 + 2.2846j, 0.7840 - 0.5448j], atol=2e-4
    )
    flows = (result.branch.p_from_mw + 1j * result.branch.q_from_mvar) / 100
    assert_allclose(flows, [-0.7180 + 0.4112j, 2.8081 + 1.8733j, 0.0652 - 0.1350j], atol=1e-4)  # Table 6


def test_three_bus_mismatches():  # Table 5, whose sign is computed less scheduled
    model = twin.model(case("chagas3"))
    assert (np.conj(model.ybus @ np.ones(3)) - model.injection)[2] == pytest.approx(2.7 + 1.424j, abs=5e-4)
    for steps, expected, digit in ((1, 0.1363 + 0.3648j, 1e-4), (3, (2.507 + 6.717j) * 1e-6, 1e-9)):
        nearest = solve("chagas3", "newton_complex", max_iterations=steps).nearest
        assert -(nearest.mismatch_p_mw + 1j * nearest.mismatch_q_mvar)[2] / 100 == pytest.approx(expected, abs=digit)


@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("newton", {}, [3, 3, 4, 4]),
        ("newton_rectangular", {}, [4, 4, 4, 4]),
        ("newton_complex", {}, [4, 4, 4, 4]),
        ("iwamoto", {}, [4, 4, 4, 4]),
        ("levenberg_marquardt_complex", {}, [2, 2, 2, 2]),
        ("levenberg_marquardt_complex", {"damping_floor": 0.65}, [2, 2, 2, 2]),
        ("levenberg_marquardt", {}, [2, 2, 2, 2]),
        ("levenberg_marquardt", {"damping_floor": 0.65}, [2, 2, 2, 2]),
    ],
)
def test_iterations_under_the_step_test(method, options, expected):  # Table 8
    assert [solve(name, method, step_tol=1e-3, **options).iterations for name in IEEE] == expected


def jacobians(name):
    """The dense polar, rectangular and complex Jacobians at the solution, each shown to be the one that pflow uses.

    From that solution, with every injection changed at random, a method's first step must solve its linear system.
    """
    net, solution = case(name), solve(name, "newton", tol=1e-12)
    m, v = twin.model(net), twin.voltages(solution.bus)
    y, free, pq = m.ybus.toarray(), np.flatnonzero(m.kind != 3), np.flatnonzero(m.kind == 1)
    by_v, by_conjugate, pv = np.diag((y @ v).conj()), v[:, None] * y.conj(), (m.kind == 2)[:, None]
    power = np.hstack([by_v[:, free], by_conjugate[:, free]])
    conjugate = np.hstack([by_conjugate[:, free], by_v[:, free]]).conj()
    square = np.hstack([np.diag(v.conj())[:, free], np.diag(v)[:, free]])
    wirtinger = np.vstack([np.where(pv, power + conjugate, power)[free], np.where(pv, square, conjugate)[free]])
    by_parts = np.hstack([(by_v + by_conjugate)[:, free], 1j * (by_v - by_conjugate)[:, free]])
    square = 2 * np.hstack([np.diag(v.real)[:, free], np.diag(v.imag)[:, free]])
    rectangular = np.vstack([by_parts.real[free], np.where(pv, square, by_parts.imag)[free]])
    polar = twin.polar_jacobian(m.ybus, v, free, pq).toarray()

    p, q = np.random.default_rng(0).uniform(-0.02, 0.02, (2, len(v)))
    q[m.kind > 1] = 0
    bus = net.bus.replace(load_p_mw=net.bus.load_p_mw - 100 * p, load_q_mvar=net.bus.load_q_mvar - 100 * q)
    in_polar, in_parts, in_complex = (
        twin.voltages(
            pflow.PowerFlow(net.replace(bus=bus), method=method, start=solution, max_iterations=1).solve().nearest
        )
        for method in ("newton", "newton_rectangular", "newton_complex")
    )
    by_parts, whole = (in_parts - v)[free], (in_complex - v)[free]
    for matrix, step, change in (
        (polar, [np.angle(in_polar / v)[free], (abs(in_polar) - abs(v))[pq]], [p[free], q[pq]]),
        (rectangular, [by_parts.real, by_parts.imag], [p[free], q[free]]),
        (wirtinger, [whole, whole.conj()], np.where(pv.T, [2 * p, q], [p + 1j * q, p - 1j * q])[:, free]),
    ):
        assert_allclose(matrix @ np.concatenate(step), np.concatenate(change), rtol=0, atol=1e-10)
    return polar, rectangular, wirtinger


@pytest.mark.parametrize(
    ("name", "polar", "wirtinger"),
    [("case_ieee30", 473.1, 487.5), ("case57", 826.1, 827.9), ("case118", 3168.2, 3278.8)],
)
def test_condition_numbers(name, polar, wirtinger):
    assert_allclose([np.linalg.cond(matrix) for matrix in jacobians(name)[::2]], [polar, wirtinger], rtol=2e-3)


@pytest.mark.parametrize(
    ("name", "rectangular", "wirtinger"), list(zip(IEEE, (176, 410, 772, 1486), (124, 272, 518, 1160), strict=True))
)
def test_nonzeros(name, rectangular, wirtinger):
    counts = [np.count_nonzero(matrix) for matrix in jacobians(name)[1:]]
    assert counts == [rectangular, pytest.approx(wirtinger, rel=0.04)]


@pytest.mark.parametrize("name", IEEE)
def test_complex_newton_follows_the_wirtinger_equations(name):  # Table 9
    m = twin.model(case(name))
    y, free, pv = m.ybus.toarray(), np.flatnonzero(m.kind != 3), m.kind == 2
    v = np.where(m.kind > 1, m.vm_set, 1) * np.exp(1j * np.deg2rad(case(name).bus.va_deg[m.kind == 3]))
    for _ in range(2):
        left = v * (y @ v).conj() - m.injection
        power = np.hstack([np.diag((y @ v).conj())[:, free], (v[:, None] * y.conj())[:, free]])
        conjugate, square = (
            np.roll(power, len(free), 1).conj(),
            np.hstack([np.diag(v.conj())[:, free], np.diag(v)[:, free]]),
        )
        rows = np.where(pv[:, None], [power + conjugate, square], [power, conjugate])[:, free]
        right = np.where(pv, [2 * left.real, abs(v) ** 2 - m.vm_set**2], [left, left.conj()])[:, free]
        v[free] -= np.linalg.solve(np.vstack(rows), right.ravel())[: len(free)]
    for method in ("newton_complex", "newton_rectangular"):
        assert_allclose(twin.voltages(solve(name, method, max_iterations=2).nearest), v, atol=1e-12)
        assert_allclose(twin.voltages(solve(name, method).bus), twin.voltages(solve(name, "newton").bus), atol=1e-7)


def test_least_squares_point_of_ill11pv():  # Table 12
    nearest = solve("ill11pv", "levenberg_marquardt_complex").nearest
    assert_allclose(nearest.vm_pu[6:], [1.01588, 0.98787, 0.98098, 0.99820, 0.97867], atol=2e-4)
    assert_allclose(nearest.va_deg[[6, 7, 10]], [-32.633, -51.873, -60.561], atol=0.3)
    v = twin.voltages(nearest)
    power = 100 * (v * (twin.model(case("ill11pv")).ybus @ v).conj()).real
    assert power[0] == pytest.approx(82.445, abs=0.3)
    assert_allclose(power[7:], [1.082, -0.434, 1.287, -13.208], atol=0.01)


@pytest.mark.parametrize("name", ["ill11pv", "ill43"])
@pytest.mark.parametrize("method", ["newton", "newton_rectangular"])
def test_newton_fails_on_the_ill_conditioned_cases(name, method):  # Table 11
    assert solve(name, method, max_iterations=50).status in ("iteration_limit", "diverged")


def test_iwamoto_ends_higher_than_least_squares():
    stalled, least = solve("ill11pv", "iwamoto"), solve("ill11pv", "levenberg_marquardt_complex")
    assert stalled.status == "stalled"
    assert stalled.nearest.vm_pu[9] == pytest.approx(1.0446, abs=2e-3)
    assert (stalled.mismatch_pu, least.mismatch_pu) == (pytest.approx(0.091, abs=2e-3), pytest.approx(0.032, abs=1e-3))


@pytest.mark.parametrize(
    ("name", "norm", "lowest", "bus", "polar_norm"),
    [
        ("ill11", 0.071805, 0.5394, 11, 0.050773),
        ("ill11pv", 0.070932, 0.9684, 5, 0.053419),
        ("ill43", 0.515146, 0.6546, 26, 0.364263),
    ],
)
def test_least_squares_minima(name, norm, lowest, bus, polar_norm):
    for method, expected in (
        ("levenberg_marquardt", polar_norm),
        ("levenberg_marquardt_complex", norm),
        ("auto", norm),
    ):
        result = solve(name, method)
        assert (result.status, result.converged) == ("least_squares", False)
        assert result.history.norm_pu[-1] == pytest.approx(expected, abs=1e-5)
    assert result.nearest.vm_pu.min() == pytest.approx(lowest, abs=1e-3)
    assert result.nearest.id[result.nearest.vm_pu.argmin()] == bus


@pytest.mark.parametrize(("name", "factor"), [("ill11", 0.5733), ("ill11pv", 0.4431), ("ill43", 0.6245)])
def test_largest_solvable_load(name, factor):
    assert solve(case(name).scaled(factor - 1e-3), "auto").status == "solved"
    assert solve(case(name).scaled(factor + 1e-3), "auto").status == "least_squares"


@pytest.mark.parametrize(("name", "expected"), [("chagas3", [1.082, 1.013, 1, 1]), ("ill11", [0.990, 0.0861, 3.14e-4])])
def test_multipliers(name, expected):
    assert_allclose(solve(name, "iwamoto").history.multiplier[1 : 1 + len(expected)], expected, rtol=0.01)


def test_tap_holds_a_voltage():
    net = case("case14").replace(tap_changer=pflow.TapChangers(branch=9, bus=9, vm_set_pu=1.05))
    result = solve(net, "newton", tap_control=True)
    assert (result.regulator.setting[0], result.iterations) == (pytest.approx(1.001578, abs=1e-6), 4)


def test_shifter_holds_a_flow():
    net = case("case14").replace(phase_shifter=pflow.PhaseShifters(branch=10, p_set_mw=50))
    result = solve(net, "newton", shifter_control=True)
    assert (result.regulator.setting[0], result.iterations) == (pytest.approx(-2.436809, abs=1e-5), 4)
