"""The linear algebra and the methods' own equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import pflow
from pflow.interior_point import directions, published, starts
from pflow.interior_point.iterate import Iterate
from pflow.interior_point.problem import Structure
from pflow.interior_point.settings import SolverSettings
from pflow.interior_point.solver import solve
from tests.support import case


class Quadratic:
    """A random problem with linear constraints, on a pattern and groups that have nothing to do with a grid."""

    def __init__(self, seed, convex=True, n=20, m=6, rows=8):
        rng = np.random.default_rng(seed)
        half = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.12)
        self.h = half @ half.T + np.eye(n) if convex else 5 * (half + half.T)
        self.a, self.c = (rng.normal(size=(k, n)) * (rng.random((k, n)) < 0.2) + np.eye(k, n, 1) for k in (m, rows))
        self.linear, self.row = 3 * rng.normal(size=n), sparse.csr_array(self.c)
        lower, upper = (sign * rng.choice([0.3, 1, np.inf], n + rows) for sign in (-1, 1))
        lower[0] = upper[0] = 0.0
        group = np.append(np.arange(n) // 2, rng.permutation(n // 2)[:m])
        entries = (
            *self.a.nonzero(),
            self.row.indptr.astype(int),
            self.row.indices.astype(int),
            *np.tril(self.h).nonzero(),
        )
        self.structure = Structure(n, lower, upper, group, *entries)

    def evaluate(self, x, out):
        out.gradient[:], out.equalities[:], out.rows[:] = self.h @ x + self.linear, self.a @ x, self.c @ x
        out.equality_jacobian[:], out.row_jacobian[:] = self.a[self.a.nonzero()], self.row.data
        return x @ self.h @ x / 2 + self.linear @ x

    def hessian(self, x, by_objective, by_equality, by_row, out):
        out[:] = by_objective * self.h[np.tril(self.h).nonzero()]


def started(problem, seed=0):
    it, rng = Iterate(problem), np.random.default_rng(seed)
    starts.place(it, rng.normal(size=problem.structure.unknowns), scaled=False)
    it.point.lam[:] = rng.normal(size=len(it.point.lam))
    starts.take_slacks(it, rng.uniform(0.1, 2, len(it.products)), rng.uniform(0.1, 2, len(it.products)))
    return it


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("z", [0.0, 1.0])
def test_the_direction_solves_the_unreduced_system_and_the_inertia_is_right(seed, z):
    problem = Quadratic(seed, convex=False)
    it, target = started(problem, seed), np.random.default_rng(seed).normal(size=100)
    (x, s, lam, pi), target = it.point, target[: len(it.products)]
    jh = it.sides.sign[:, None] * np.vstack([np.eye(20), problem.c])[it.sides.item]
    it.assemble(0.0)
    excess, d = it.kkt.factorise(), it.split(it.newton(target, z))
    t, y = problem.h @ x + problem.linear - problem.a.T @ lam - jh.T @ pi, jh @ x - it.sides.sign * it.sides.bound - s
    assert d.x[0] == 0
    assert_allclose((problem.h @ d.x - problem.a.T @ d.lam - jh.T @ d.pi)[1:], -z * t[1:], atol=1e-7)
    assert_allclose(pi * d.s + s * d.pi, target, atol=1e-9)
    assert_allclose(-problem.a @ d.x, z * problem.a @ x, atol=1e-7)
    assert_allclose(d.s - jh @ d.x, z * y, atol=1e-9)
    reduced = np.block([[problem.h + jh.T * (pi / s) @ jh, problem.a.T], [problem.a, np.zeros((6, 6))]])[1:, 1:]
    assert excess == (np.linalg.eigvalsh(reduced) < 0).sum() - 6


@pytest.mark.parametrize("method", directions.METHODS)
@pytest.mark.parametrize("seed", range(3))
def test_every_method_matches_scipy_on_a_convex_problem(method, seed):
    from scipy.optimize import LinearConstraint, minimize

    problem = Quadratic(seed)
    it, (_, lower, upper, *_) = started(problem), problem.structure
    limited = np.isfinite(lower[20:]) | np.isfinite(upper[20:])
    constraints = [
        LinearConstraint(problem.a, 0, 0),
        LinearConstraint(problem.c[limited], lower[20:][limited], upper[20:][limited]),
    ]
    expected = minimize(
        lambda x: (x @ problem.h @ x / 2 + problem.linear @ x, problem.h @ x + problem.linear),
        np.zeros(20),
        jac=True,
        bounds=list(zip(lower[:20], upper[:20], strict=True)),
        constraints=constraints,
        tol=1e-12,
    )
    assert (solve(it, SolverSettings(method)).status, it.objective) == (
        "optimal",
        pytest.approx(expected.fun, abs=1e-6),
    )


def at_the_start(method):
    study = pflow.OptimalPowerFlow(case("case_ieee30"), objective="losses", method=method, published=True)
    study._begin("flat", [])
    study._iterate.assemble(0.0)
    study._iterate.kkt.factorise()
    return study._iterate, published.METHODS[method](study._iterate, study._settings)


def test_a_full_largest_step_lands_at_the_chosen_distance():
    """With the sign that the source prints, the weight falls back to 0.1 and the method still converges."""
    it, method = at_the_start("largest_step")
    step = method.step()
    after = it.split(it.z + step.direction)
    assert step.multiplier > 0.1
    assert np.linalg.norm(after.s * after.pi / step.barrier - 1) == pytest.approx(step.distance)


def test_a_centrality_correction_moves_outliers_towards_the_box():
    """With the sign that the source prints, every correction is dropped and the method still converges."""
    it, method = at_the_start("centrality_corrections")
    affine, barrier = method.predict()[0], 0.1 * it.mean_gap
    lengths = method.lengths(affine)
    correction, change = method.correction(affine, lengths, 0.2, barrier)
    d, trial = it.split(correction), it.split(it.z + min(lengths[0] + 0.2, 1) * affine)
    products = trial.s * trial.pi
    assert_allclose(it.point.pi * d.s + it.point.s * d.pi, change, atol=1e-12)
    assert_allclose(
        change, np.maximum(np.clip(products, 0.1 * barrier, 10 * barrier) - products, -10 * barrier), atol=1e-12
    )
    assert change.max() > 0
