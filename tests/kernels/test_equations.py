"""Derivatives against finite differences, and the cubic against its roots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from pflow.kernels import multiplier, newton
from pflow.kernels.equations import COMPLEX, POLAR, RECTANGULAR, flow_derivatives, mismatch, move
from pflow.kernels.power import branch_flows
from pflow.model.case import Case
from pflow.model.linear import Factor, as_matrix
from pflow.model.state import State
from pflow.powerflow import starts
from pflow.powerflow.point import Point
from tests import twin
from tests.support import random_grid


def random_point(seed):
    rng, case = np.random.default_rng(seed), Case.of(random_grid(seed))
    point = Point(case, State(starts.flat(case) * np.exp(rng.normal(0, 0.1, 30) + 1j * rng.normal(0, 0.2, 30))), 0)
    point.system.free[case.references, 1] = seed % 2  # a reference at its reactive limit
    return point, rng.normal(size=(30, 2))


def mismatch_along(point, form, step, length):
    v, out = point.v.copy(), np.empty_like(step)
    move(point.system, form, v, step, length)
    mismatch(point.system, form, v, point.work.current, out)
    return out


def test_ybus():
    case = Case.of(random_grid(0))
    grid = case.grid
    ours = sparse.csr_array((case.ybus.value, case.ybus.column, case.ybus.start), copy=True).toarray()
    assert_allclose(ours[np.ix_(grid.bus_index, grid.bus_index)], twin.model(grid.net).ybus.toarray(), atol=1e-12)


@pytest.mark.parametrize("form", [POLAR, RECTANGULAR, COMPLEX])
@pytest.mark.parametrize("seed", range(4))
def test_first_and_second_order_terms(form, seed):
    point, step = random_point(seed)
    free = point.system.free
    step *= free if form == POLAR else np.column_stack([free[:, 0], free.max(axis=1)])
    ahead, behind, here = (mismatch_along(point, form, step, length) for length in (1e-4, -1e-4, 0.0))
    factor, curvature = Factor(point.case.grid.pattern), np.empty_like(step)
    newton.linearise(point.system, form, point.work, factor.blocks)
    assert_allclose(as_matrix(factor.pattern, factor.blocks) @ step.ravel(), (behind - ahead).ravel() / 2e-4, atol=1e-4)
    point.work.step[:] = step
    multiplier.second_order(point.system, form, point.work, *np.empty((2, 30), complex), curvature)
    assert_allclose(curvature, (2 * here - ahead - behind) / 2e-8, atol=1e-4)


def test_branch_flow_derivatives():
    point, step = random_point(0)
    rows = np.arange(len(point.case.two_ports.y))
    flows, blocks = np.empty((2, 5, len(rows))), np.empty((len(rows), 2, 2, 2, 2))
    for out, length in zip(flows, (1e-6, -1e-6), strict=True):
        branch_flows(point.case.two_ports, point.v * np.exp(length * (step[:, 1] + 1j * step[:, 0])), rows, 1.0, out)
    flow_derivatives(point.case.two_ports, point.v, rows, blocks)
    predicted = np.einsum("bsepx,bex->spb", blocks, step[point.case.two_ports.ends]).reshape(4, -1)
    assert_allclose(predicted, (flows[0] - flows[1])[:4] / 2e-6, atol=1e-6)


def test_a_polar_move_is_exact():
    point, _ = random_point(0)
    step, v = np.column_stack([np.linspace(-3, 3, 30), np.linspace(-0.5, 0.5, 30)]), point.v.copy()
    move(point.system, POLAR, v, step, 1.0)
    assert_allclose(v, point.v * (1 + step[:, 1]) * np.exp(1j * step[:, 0]), rtol=0, atol=2e-15)


@pytest.mark.parametrize(
    ("p", "q", "root", "tolerance"),
    [
        (0, 0, 1, 1e-12),
        (0, 1, 0.5897545123, 1e-9),
        (-1, 1, 0.6180339887, 1e-9),
        (0.1, 0.01, 1.1270166538, 1e-9),
        (0.25, 0.0625, 2, 1e-4),
        (0, 1e12, 7.936795273e-5, 1e-9),
        (1e-160, 1e-320, 1, 1e-12),
    ],
)
def test_the_cubic(p, q, root, tolerance):
    assert multiplier.smallest_root(float(p), float(q)) == pytest.approx(root, rel=tolerance)


def test_the_cubic_against_numpy():
    rng = np.random.default_rng(0)
    for size, cosine in zip(10 ** rng.uniform(-6, 6, 500), rng.uniform(-1, 1, 500), strict=True):
        p, q = size * cosine, size**2
        roots = np.roots([2 * q, -3 * p, 1 + 2 * p, -1])
        assert multiplier.smallest_root(p, q) == pytest.approx(
            roots.real[(roots.imag == 0) & (roots.real > 0)].min(), rel=1e-6
        )
