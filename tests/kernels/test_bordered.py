"""The continuation's linear algebra against dense NumPy, on the slow twin's Jacobian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pflow.continuation.direction import Direction
from pflow.continuation.setup import Continuation
from pflow.continuation.tracer import Steps
from pflow.kernels import continuation
from pflow.powerflow.base import BaseFlow
from tests import twin
from tests.support import case


def at_the_nose():
    """A curve at the nose of case57, its Jacobian as a function of the voltages, and the unknowns that are free."""
    flow = BaseFlow.of(case("case57"))
    study = Continuation(flow, Direction(flow.case, "all", None, None), Steps())
    curve = study.first_curve()
    trace = study.trace(curve)
    rows, every = curve.case.grid.bus_row, np.arange(57)
    ybus, order = twin.model(case("case57")).ybus[rows][:, rows], np.arange(114).reshape(2, 57).T.ravel()

    def jacobian(v):
        return (twin.polar_jacobian(ybus, v, every, every).toarray() * np.append(np.ones(57), abs(v)))[
            np.ix_(order, order)
        ]

    curve.restore(trace.points[-1])
    curve.factorise()
    return curve, jacobian, np.flatnonzero(curve.point.system.free)


def test_a_bordered_solve_keeps_its_digits_where_the_jacobian_is_singular():
    curve, jacobian, free = at_the_nose()
    j, border = jacobian(curve.point.v)[np.ix_(free, free)], curve.normal.ravel()[[*free, 114]]
    matrix = np.vstack([np.column_stack([j, -curve.path.columns[0].ravel()[free]]), border])
    assert np.linalg.cond(j) > 1e4 * np.linalg.cond(matrix)
    x, right = curve.long(), np.random.default_rng(0).normal(size=len(matrix))
    x.ravel()[[*free, 114]] = right
    continuation.solve_bordered(curve.path, curve.normal, x, True, False)
    assert_allclose(matrix @ x.ravel()[[*free, 114]], right, atol=1e-11)


def test_the_transposed_solve():
    curve, jacobian, free = at_the_nose()
    right = np.random.default_rng(0).normal(size=(57, 2))
    expected = np.linalg.solve(jacobian(curve.point.v)[np.ix_(free, free)].T, right.ravel()[free])
    assert curve.left_solve(right).ravel()[free] == pytest.approx(expected, rel=1e-4)


def test_the_hessian_product():
    curve, jacobian, _ = at_the_nose()
    (w, x), out = np.random.default_rng(0).normal(size=(2, 57, 2)), np.zeros((57, 2))
    continuation.hessian_product(curve.path, w, x, out)

    def gradient(length):
        stretch = 1 + length * x[:, 1]
        moved = w.ravel() @ jacobian(curve.point.v * stretch * np.exp(1j * length * x[:, 0]))
        return moved.reshape(-1, 2) / np.column_stack([np.ones(57), stretch])

    assert_allclose(out, (gradient(1e-6) - gradient(-1e-6)) / 2e-6, atol=1e-5)
