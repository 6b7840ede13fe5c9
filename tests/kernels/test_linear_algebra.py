"""The order, the block LU and the border against dense NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

from pflow.kernels.graph import adjacency
from pflow.kernels.ordering import minimum_degree
from pflow.kernels.symbolic import analyse
from pflow.model.grid import Grid
from pflow.model.linear import Factor, as_matrix
from tests import twin
from tests.support import case


def random_edges(rng, nodes, edges):
    ends = rng.integers(nodes, size=(edges, 2))
    return ends[ends[:, 0] != ends[:, 1]]


@pytest.mark.parametrize(("seed", "edges"), [(0, 0), (1, 30), (2, 60), (3, 120), (4, 500)])
def test_the_pattern_is_the_fill_of_dense_elimination(seed, edges):
    ends = random_edges(np.random.default_rng(seed), 40, edges)
    order = minimum_degree(adjacency(40, ends))
    assert sorted(order) == list(range(40))
    ends = np.argsort(order)[ends]
    filled = np.zeros((40, 40), dtype=bool)
    filled[ends[:, 0], ends[:, 1]] = filled[ends[:, 1], ends[:, 0]] = True
    pattern = analyse(adjacency(40, ends))
    for k in range(40):
        below = k + 1 + np.flatnonzero(filled[k + 1 :, k])
        filled[np.ix_(below, below)] = True
        assert pattern.node[pattern.start[k] : pattern.start[k + 1]].tolist() == below.tolist()


def test_the_order_fills_no_more_than_superlu():
    net = case("case2869pegase")
    matrix = sparse.csc_array(abs(twin.model(net).ybus) + 1e6 * sparse.eye_array(2869))
    theirs = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L.nnz - 2869
    assert len(Grid(net).pattern.node) < 1.05 * theirs


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("zero_pivot", [False, True])
def test_solves_and_borders(seed, zero_pivot):
    rng = np.random.default_rng(seed)
    factor = Factor(analyse(adjacency(25, np.vstack([[0, 1], random_edges(rng, 25, 40)]))))
    values = rng.normal(size=factor.blocks.shape)
    values[:25] += [0, 9, 9, 0]  # regular pivots with a weak diagonal
    values[0] *= not zero_pivot
    dense, right = as_matrix(factor.pattern, values).toarray(), rng.normal(size=(25, 2))
    assert factor.factorise(lambda blocks: np.copyto(blocks, values)) != zero_pivot
    assert_allclose(dense @ factor.solve(right).ravel(), right.ravel(), atol=1e-9)
    rows, columns = rng.normal(size=(2, 7, 50)) * (rng.random((2, 7, 50)) < 0.1)
    coupled = factor.couple(sparse.csr_array(rows), sparse.csc_array(columns.T))
    assert_allclose(coupled, rows @ np.linalg.solve(dense, columns.T), atol=1e-9)


@pytest.mark.parametrize(("nodes", "edges"), [(13, 300), (60, 200), (61, 400), (90, 250)])
def test_supernodes_give_the_factors_of_dense_elimination(nodes, edges):
    rng = np.random.default_rng(nodes)
    pairs = random_edges(rng, nodes, edges) if nodes > 13 else np.transpose(np.triu_indices(nodes, 1))
    factor = Factor(analyse(adjacency(nodes, pairs)))
    assert (factor.pattern.before >= 0).any()
    values = rng.normal(size=factor.blocks.shape)
    values[:nodes] += [30, 0, 0, 30]
    dense, right = as_matrix(factor.pattern, values).toarray(), rng.normal(size=(nodes, 2))
    assert factor.factorise(lambda blocks: np.copyto(blocks, values))
    assert_allclose(factor.solve(right).ravel(), np.linalg.solve(dense, right.ravel()), atol=1e-12)
    assert_allclose(factor.solve_transposed(right).ravel(), np.linalg.solve(dense.T, right.ravel()), atol=1e-12)
