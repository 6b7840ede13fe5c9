"""Regulating transformers in the complex, rectangular and Levenberg-Marquardt methods, and the condition numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pflow
import pflow.plot
from pflow.powerflow.methods import METHODS, WITH_TRANSFORMERS
from tests import twin
from tests.cli.test_commands import run
from tests.powerflow.test_chagas import jacobians, solve
from tests.support import case, side_by_side

every_method = pytest.mark.parametrize("method", WITH_TRANSFORMERS)
TAP = case("case14").replace(tap_changer=pflow.TapChangers(branch=9, bus=9, vm_set_pu=1.05))
SHIFTER = case("case14").replace(phase_shifter=pflow.PhaseShifters(branch=10, p_set_mw=50))
BOTH = TAP.replace(phase_shifter=SHIFTER.phase_shifter)
CONTROLS = {"tap_control": True, "shifter_control": True}


@every_method
@pytest.mark.parametrize(("net", "setting", "digit"), [(TAP, 1.001578, 1e-6), (SHIFTER, -2.436809, 1e-5)])
def test_the_setting_that_pypower_confirms(method, net, setting, digit):
    result = solve(net, method, **CONTROLS)
    assert (result.status, result.regulator.setting[0]) == ("solved", pytest.approx(setting, abs=digit))
    assert result.iterations <= (2 if "levenberg" in method else 4)
    assert twin.imbalance(result.network, result) < 1e-8


def residual(x, form):
    """The rows of `BOTH` as the dissertation has them, for the real unknowns of a form. They are complex if it is."""
    m = twin.model(BOTH.with_branch(9, tap=x[-2]).with_branch(10, shift_deg=np.rad2deg(x[-1])))
    v, pv, pq = m.vm_set.astype(complex), m.kind == 2, m.kind == 1
    if form == "polar":
        v[pq] = x[13:-2]
        v[1:] *= np.exp(1j * x[:13])
    else:
        v[1:] = x[:13] + 1j * x[13:-2]
    s, flow = v * (m.ybus @ v).conj() - m.injection, (v[m.f] * (m.yf @ v).conj()).real[9] - 0.5
    if form == "polar":
        return np.concatenate([s.real[1:], s.imag[pq], [abs(v[8]) - 1.05, flow]])
    squares = abs(v[pv]) ** 2 - m.vm_set[pv] ** 2
    return np.concatenate([s[pq], s[pq].conj(), 2 * s.real[pv], squares, [abs(v[8]) ** 2 - 1.05**2, 2 * flow]])


@pytest.mark.parametrize("method", ["newton_complex", "levenberg_marquardt", "levenberg_marquardt_complex"])
def test_the_first_iteration_is_that_of_dense_differences(method):
    form, m = "complex" if "complex" in method else "polar", twin.model(BOTH)
    flat = np.where(m.kind > 1, m.vm_set, 1)[1:]
    parts = [np.zeros(13), np.ones(9)] if form == "polar" else [flat, np.zeros(13)]
    x = np.concatenate([*parts, [0.969, 0]])
    slopes = np.array([residual(x + h, form) - residual(x - h, form) for h in 1e-6 * np.eye(len(x))]).T / 2e-6
    norms, is_damped = [np.linalg.norm(residual(x, form))], "levenberg" in method
    damping = is_damped * 1e-5 * norms[0] * (2 if form == "complex" else 1)
    for _ in range(3 if is_damped else 1):
        normal = (slopes.conj().T @ slopes).real + damping * np.eye(len(x))
        x = x - np.linalg.solve(normal, (slopes.conj().T @ residual(x, form)).real)
    norms.append(np.linalg.norm(residual(x, form)))
    assert_allclose(solve(BOTH, method, **CONTROLS).history.norm_pu[:2], norms, rtol=1e-5)


def with_taps(name, seed, spread):
    """Every transformer to a PQ bus regulates it, within a narrow range. Some are in parallel."""
    net, plain = case(name), solve(name, "auto")
    rows = np.flatnonzero(net.branch.tap != 0)
    rows = rows[plain.bus.state[twin.rows_of(net, net.branch.to_bus[rows])] == "pq"]
    target = plain.bus.vm_pu + np.random.default_rng(seed).uniform(-spread, spread, len(net.bus))
    bus, tap = net.branch.to_bus[rows], net.branch.tap[rows]
    table = {"vm_set_pu": target[twin.rows_of(net, bus)], "tap_min": tap - 0.04, "tap_max": tap + 0.04}
    return net.replace(tap_changer=pflow.TapChangers(branch=rows + 1, bus=bus, **table))


@every_method
@pytest.mark.parametrize("q_limits", [False, True])
@pytest.mark.parametrize("name", ["case57", "case118"])
def test_limits_and_shared_buses_end_as_in_polar_newton(method, q_limits, name):
    net = with_taps(name, 1, 0.02)
    found, polar = (solve(net, own, tap_control=True, q_limits=q_limits) for own in (method, "newton"))
    assert found.status == polar.status == "solved"
    assert polar.regulator.at_limit.any()
    assert_array_equal(found.regulator.at_limit, polar.regulator.at_limit)
    assert_allclose(found.regulator.setting, polar.regulator.setting, atol=1e-6)
    assert_allclose(twin.voltages(found.bus), twin.power_flow(found.network, q_limits)[0], atol=1e-7)


@every_method
def test_a_shifter_stops_at_its_limit_on_a_branch_that_also_holds_a_voltage(method):
    net = TAP.replace(phase_shifter=pflow.PhaseShifters(branch=[9, 10], p_set_mw=[20, 90], shift_min_deg=[-30, -5]))
    result = solve(net, method, **CONTROLS)
    assert list(result.regulator.at_limit) == [False, False, True]
    assert (result.bus.vm_pu[8], result.branch.p_from_mw[8]) == pytest.approx((1.05, 20), abs=1e-6)
    assert (result.regulator.setting[2], twin.imbalance(result.network, result)) == pytest.approx((-5, 0), abs=1e-8)


@pytest.mark.parametrize("method", ["levenberg_marquardt", "levenberg_marquardt_complex"])
def test_without_a_solution_they_end_at_least_squares_and_spare_the_other_island(method):
    result = solve(
        side_by_side(case("case14").scaled(5), case("case9")).replace(tap_changer=TAP.tap_changer),
        method,
        tap_control=True,
    )
    assert list(result.island.status) == ["least_squares", "solved"]


@every_method
def test_the_step_test(method):
    result = solve(TAP, method, tap_control=True, step_tol=1e-3, tol=1e-4)
    assert result.status == "solved"
    assert result.history.step[-1] <= 1e-3 < result.history.step[-2]


@pytest.mark.parametrize(
    "options", [{"method": "iwamoto", "tap_control": True}, {"method": "newton_complex", "shared_slack": True}]
)
def test_other_controls_and_methods_are_refused(options):
    with pytest.raises(pflow.InputError, match="controls need the method auto or newton"):
        pflow.PowerFlow(TAP, **options)


@pytest.mark.parametrize("name", ["case14", "case57", "case118"])
def test_condition_numbers_are_those_of_the_dense_jacobians(name):
    forms = [("newton", "levenberg_marquardt", "fast_decoupled_xb", "auto"), ("iwamoto",), ("newton_complex",)]
    for methods, matrix in zip(forms, jacobians(name), strict=True):
        for method in methods:
            found = solve(name, method, dense_measures=True).history.condition_number[-1]
            assert found == pytest.approx(np.linalg.cond(matrix), rel=1e-6), method


def test_each_iteration_has_its_own_condition_number():
    m, history = twin.model(case("ill11")), solve("ill11", "newton", dense_measures=True, max_iterations=3).history
    v, free, expected = np.where(m.kind > 1, m.vm_set, 1) + 0j, np.arange(1, 11), []
    for _ in range(4):
        matrix, left = twin.polar_jacobian(m.ybus.toarray(), v, free, free), m.injection - v * (m.ybus @ v).conj()
        expected.append(np.linalg.cond(matrix))
        step = np.linalg.solve(matrix, np.append(left.real[1:], left.imag[1:]))
        v[1:] = (abs(v[1:]) + step[10:]) * np.exp(1j * (np.angle(v[1:]) + step[:10]))
    assert_allclose(history.condition_number, expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", *METHODS])
@pytest.mark.parametrize(("name", "q_limits"), [("case57", False), ("case_ieee30", True), ("ill11", False)])
def test_measuring_changes_no_step(method, name, q_limits):
    plain, measured = (solve(name, method, q_limits=q_limits, dense_measures=on) for on in (False, True))
    assert np.isnan(plain.history.condition_number).all()
    assert (measured.status, measured.iterations) == (plain.status, plain.iterations)
    assert_array_equal(measured.history.mismatch_pu, plain.history.mismatch_pu)
    assert measured.history.condition_number[-1] > 1


def test_the_picture_of_a_history(tmp_path):
    result = solve("ill11", "auto", dense_measures=True)
    errors, conditions = pflow.plot.convergence(result).axes
    drawn = errors.lines[0].get_ydata()
    assert_allclose(drawn[~np.isnan(drawn)], result.history.mismatch_pu)
    assert [text.get_text() for text in errors.texts] == list(result.attempt.method)
    assert conditions.get_ylabel() == "Condition number"
    optimum = pflow.OptimalPowerFlow(case("case9")).solve()
    assert_allclose(pflow.plot.convergence(optimum).axes[0].lines[2].get_ydata(), optimum.history.gap)
    with pytest.raises(pflow.InputError, match="no history"):
        pflow.plot.convergence(pflow.ContinuationPowerFlow(case("case9")).solve())
    for words, status in ((("pf", "ill43", "--method", "newton"), 1), (("opf", "case9"), 0)):
        run(*words, "--plot", tmp_path / f"{words[0]}.png", "--plot-kind", "convergence", status=status)
        assert (tmp_path / f"{words[0]}.png").stat().st_size > 10_000
