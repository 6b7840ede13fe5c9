"""The check of a problem's first and second derivatives against central differences."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse

from pflow.interior_point.problem import Values


def assert_derivatives(problem, x, by_objective=0.7, seed=0, length=1e-6):
    """Along a random direction from x: every entry of the Jacobian, and of the Hessian under random multipliers."""
    s, rng = problem.structure, np.random.default_rng(seed)
    step, weights = rng.normal(size=len(x)), np.append(by_objective, rng.normal(size=s.equalities + s.rows))

    def at(x):
        out = Values(*(np.full_like(part, np.nan) for part in Values.of(s)))  # whatever is not filled shows
        value = problem.evaluate(x, out)
        jg = sparse.coo_array((out.equality_jacobian, (s.equality_row, s.equality_column)), (s.equalities, len(x)))
        jc = sparse.csr_array((out.row_jacobian, s.row_column, s.row_start), (s.rows, len(x)))
        jacobian = sparse.vstack([sparse.csr_array(out.gradient[None]), jg, jc]).tocsr()
        return np.concatenate([[value], out.equalities, out.rows]), jacobian

    ahead, behind, here = at(x + length * step), at(x - length * step), at(x)
    assert_allclose(here[1] @ step, (ahead[0] - behind[0]) / (2 * length), rtol=1e-6, atol=1e-6, equal_nan=False)
    entries = np.full(len(s.hessian_row), np.nan)
    problem.hessian(x, by_objective, weights[1 : 1 + s.equalities], weights[1 + s.equalities :], entries)
    half = sparse.coo_array((entries, (s.hessian_row, s.hessian_column)), (len(x), len(x))).tocsr()
    product = (half + half.T) @ step - half.diagonal() * step
    assert_allclose(product, weights @ (ahead[1] - behind[1]) / (2 * length), rtol=1e-6, atol=1e-5, equal_nan=False)
