"""The direct, or point-of-collapse, method (the source's section 4.3.1): Newton's method on

    g = 0,    Jᵀ·w = 0,    w·d = 1

The first rows leave a line of steps, particular + α·along. The others then give the new w = -J⁻ᵀ·H(w)·step and α, so
an iteration needs no factors but J's. Limit states are frozen, and it cannot find a limit-induced collapse.
"""

import numpy as np

from ..kernels import continuation
from .curtailment import null_vectors
from .curve import Curve

_MOST_ITERATIONS = 30


def collapse_point(curve: Curve) -> bool:
    """Move a curve's point, which need not be solved, to a saddle node. The tangent becomes J's null vector."""
    path = curve.path
    d = path.columns[0] * path.system.free
    curve.factorise()
    w, along = null_vectors(curve, d)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            w, border, particular, along = w / (w * d).sum(), along / (along * along).sum(), curve.long(), curve.long()
            worst = continuation.residual(path, particular)
            continuation.prepare(path)
            responses = np.zeros((2, *d.shape))
            for x, response in zip((particular, along), responses, strict=True):
                continuation.solve_bordered(path, border, x, True, False)
                continuation.hessian_product(path, w, x, response)
            along_size = np.abs(along[:-1]).max()
            if max(worst, abs(along[-1, 0]) / along_size) < 10 * curve.tol:
                curve.tangent[:] = along / along_size
                return True
            # J·along = d·along_ρ, so w·d = 1 reads along·H·step = -along_ρ, which stays regular at the nose.
            first, second = (responses * along[:-1]).sum(axis=(1, 2))
            length = -(along[-1, 0] + first) / second
            if not np.isfinite(length):
                break
            w = -curve.left_solve(responses[0] + length * responses[1])
            curve.shift(particular + length * along)
            curve.iterations += 1
    return False
