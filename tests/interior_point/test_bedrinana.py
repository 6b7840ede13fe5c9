"""The two-bus traces of M. F. Bedriñana Aronés (UNICAMP, 2009, Tables 5.3 to 5.6), in the thesis's own unknowns."""

from dataclasses import replace

import numpy as np
import pytest

import pflow
from pflow.interior_point import published, starts
from pflow.interior_point.diagnosis import least_violation, verdict
from pflow.interior_point.iterate import Iterate
from pflow.interior_point.problem import Structure


class TwoBus:
    """x = (θ, V, load factor). The signs of g are the reverse of the thesis's, which gives λ the thesis's sign."""

    structure = Structure(
        unknowns=3,
        lower=np.array([-np.inf] * 3 + [-1]),
        upper=np.array([np.inf] * 3 + [1]),
        group=np.array([0, 0, 1, 0, 0]),
        equality_row=np.repeat([0, 1], 3),
        equality_column=np.tile([0, 1, 2], 2),
        row_start=np.array([0, 2]),
        row_column=np.array([0, 1]),
        hessian_row=np.array([0, 1, 1]),
        hessian_column=np.array([0, 0, 1]),
    )

    def __init__(self, shunt, gradient=(0, 0, -1)):
        self.b, self.gradient = shunt - 4, np.array(gradient)

    def evaluate(self, x, out):
        s, c, v = 4 * np.sin(x[0]), 4 * np.cos(x[0]), x[1]
        out.gradient[:], out.rows[:], out.row_jacobian[:] = self.gradient, 4 - v * c, (v * s, -c)
        out.equalities[:] = 0.5 * x[2] + v * s, 0.3 * x[2] - self.b * v * v - v * c
        out.equality_jacobian[:] = v * c, s, 0.5, v * s, -2 * self.b * v - c, 0.3
        return self.gradient @ x

    def hessian(self, x, by_objective, by_equality, by_row, out):
        s, c, v, (p, q) = 4 * np.sin(x[0]), 4 * np.cos(x[0]), x[1], by_equality
        out[:] = v * (c * (q + by_row[0]) - s * p), c * p + s * (q + by_row[0]), -2 * self.b * q


def trace(problem, method="step_optimised", iterations=100):
    settings = replace(published.settings_of(method, 0), max_iterations=iterations, dense_measures=True)
    it = Iterate(problem)
    starts.place(it, np.array([0.0, 1, 1]), scaled=False)
    starts.clamp_slacks(it, 0.5, settings.barrier)
    return it, published.solve(it, settings)


@pytest.mark.parametrize(("method", "iterations"), [("separate_steps", 6), ("step_optimised", 5)])
def test_a_regular_optimum(method, iterations):
    it, run = trace(TwoBus(2), method)
    assert (run.status, len(run.log) - 1, verdict(it, run)) == ("optimal", iterations, "regular")
    assert it.point.x == pytest.approx([-0.515188, 1.149161, 4.529523], abs=1e-4)
    assert it.point.lam == pytest.approx([-0.971, -1.715], rel=0.01)
    assert run.log[-1][-3:] == pytest.approx((0.51, 0.21, 59), rel=0.05)


def test_the_first_multipliers():
    assert [row.multiplier for row in trace(TwoBus(2))[1].log[1:4]] == pytest.approx([0.2461, 0.4657, 1.029], abs=2e-3)


def test_dependent_constraints():
    it, run = trace(TwoBus(-1.7765), iterations=41)
    assert run.log[40].objective == pytest.approx(1.2178, abs=1e-3)
    assert (run.log[41].multiplier, run.log[40].least_singular_value) == pytest.approx((0.0505, 0.049), rel=0.05)
    assert verdict(it, run) == "dependent_constraints"


def test_an_infeasible_problem():
    it, run = trace(TwoBus(-4), iterations=40)
    assert it.point.x == pytest.approx([0.1228, 0.7289, -0.4602], abs=1e-3)
    assert (trace(TwoBus(-4), iterations=41)[1].log[41].multiplier, run.log[40].infeasibility) == pytest.approx(
        (6.9e-4, 1.22), rel=0.05
    )
    # Last bits decide when the separate steps stop setting records, so several are tried, with room for a late end.
    shunts, methods = [-4 * (1 + k * 1e-14) for k in range(6)], ("step_optimised", "separate_steps")
    assert {trace(TwoBus(shunt), method, 400)[1].status for shunt in shunts for method in methods} == {"stalled"}
    assert [least_violation(TwoBus(shunt), np.array([0.0, 1, 1]))[0].feasible for shunt in (-4, -1.7)] == [False, True]


def test_a_singular_hessian():
    problem = TwoBus(2, gradient=(-65.9109, 32.4742, -1))
    it, run = trace(problem, iterations=10)
    assert it.point.x == pytest.approx([-0.5341, 1.1106, 4.5237], abs=1e-3)
    assert (trace(problem, iterations=11)[1].log[11].multiplier, run.log[10].least_eigenvalue) == pytest.approx(
        (0.1445, 6.3e-3), rel=0.05
    )
    assert verdict(it, run) == "singular_hessian"


def test_one_small_multiplier_is_no_stall():
    it, run = trace(TwoBus(-1))
    assert (run.status, it.point.x[2]) == ("optimal", pytest.approx(0.547063, abs=1e-3))
    assert min(row.multiplier for row in run.log[1:]) < 0.01


def test_the_objective_of_table_5_6_in_an_optimal_power_flow():
    """The thesis's point is an inflection along the P-V curve. The maximum lies at a reactive limit."""
    net, weights = pflow.load("t1"), {"vm_weight": {2: 32.4742}, "va_weight": {2: -65.9109}}
    vm = np.linspace(0.5, 1.6, 200_001)
    factor = (np.sqrt(1.44 * vm**4 - 1.36 * (4 * vm**4 - 16 * vm**2)) - 1.2 * vm**2) / 0.68
    angle = -np.arcsin(factor / 8 / vm)
    value = np.where(abs(4 - 4 * vm * np.cos(angle)) <= 1, factor - 32.4742 * vm + 65.9109 * angle, -np.inf)
    best = pflow.OptimalPowerFlow(net, objective="max_loading", **weights).solve()
    assert (best.objective, best.load_factor) == pytest.approx((value.max(), factor[value.argmax()]), abs=1e-3)
    with pytest.raises(pflow.InputError, match="belong to the objective max_loading"):
        pflow.OptimalPowerFlow(net, objective="losses", **weights)
    with pytest.raises(pflow.InputError, match=r"va_weight: .* no bus 3"):
        pflow.OptimalPowerFlow(net, objective="max_loading", va_weight={3: 1})
