"""Three dense measures of how near a point is to a singular one (Bedriñana Aronés, 2009, section 5.3.3)."""

import numpy as np

from .iterate import Iterate

LARGEST_SIZE = 2000  # of the unreduced Newton system


def dense_measures(it: Iterate) -> tuple[float, float, float]:
    """The constraints' least singular value, the reduced Hessian's least |eigenvalue|, and the system's condition."""
    if not np.isfinite(it.z).all():
        return np.nan, np.nan, np.nan
    structure, n, sides = it.structure, it.structure.unknowns, len(it.products)
    it.update_hessian()
    hessian, equality, items = np.zeros((n, n)), np.zeros((structure.equalities, n)), np.eye(len(it.items), n)
    np.add.at(hessian, (structure.hessian_row, structure.hessian_column), it.hessian)
    hessian = hessian + hessian.T - np.diag(hessian.diagonal())
    np.add.at(equality, (structure.equality_row, structure.equality_column), it.values.equality_jacobian)
    items[n + np.repeat(np.arange(structure.rows), np.diff(structure.row_start)), structure.row_column] = it.linear.row

    free = np.delete(np.arange(n), it.fixed)
    by_x = np.vstack([equality, -it.sides.sign[:, None] * items[it.sides.item]])[:, free]
    by_slack = np.eye(len(by_x), sides, -structure.equalities)
    plain, weighted = np.hstack([by_x, by_slack]), np.hstack([by_x, by_slack * it.point.s])
    curvature = np.diag(np.append(np.zeros(len(free)), it.point.pi))
    curvature[: len(free), : len(free)] = hessian[np.ix_(free, free)]

    _, singular, basis = np.linalg.svd(weighted)
    null = basis[len(weighted) :]
    system = np.block([[curvature, weighted.T], [plain, np.zeros((len(plain),) * 2)]])
    least = np.abs(np.linalg.eigvalsh(null @ curvature @ null.T)).min() if len(null) else np.nan
    return float(singular.min(initial=np.inf)), float(least), float(np.linalg.cond(system))
