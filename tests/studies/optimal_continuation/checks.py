"""What every stored point must obey, by the twin."""

from functools import cache

import numpy as np
from scipy.sparse.linalg import splu

import pflow
from tests import twin
from tests.powerflow import plain


@cache
def traced(name, **options):
    return pflow.OptimalContinuation.from_file(name, **options).solve()


def at(result, load_factor):
    """The point, counted from 1."""
    (row,) = np.flatnonzero(np.isclose(result.point.load_factor, load_factor, rtol=0, atol=1e-9))
    return int(row) + 1


def of(table, point, column):
    return getattr(table, column)[table.point == point]


def first(result, kind):
    return result.event.load_factor[result.event.kind == kind][0]


def priced(net, seed=0):
    """The network with quadratic costs, and emission curves for it."""
    rng, count = np.random.default_rng(seed), len(net.gen)
    costs, emission = (
        np.column_stack([rng.uniform(*square, count), rng.uniform(*slope, count), np.zeros(count)])
        for square, slope in (((0.01, 0.1), (10, 40)), ((0.5, 3), (400, 1000)))
    )
    return net.replace(cost_p=pflow.Costs(count=np.full(count, 3), data=costs)), emission


def determinant_sign(m, v, limited):
    angles, magnitudes = np.flatnonzero(m.live & (m.kind != 3)), np.flatnonzero(m.live & ((m.kind == 1) | limited))
    lu, sign = splu(twin.polar_jacobian(m.ybus, v, angles, magnitudes)), 1
    for order in (lu.perm_r.copy(), lu.perm_c.copy()):
        for k in range(len(order)):
            while order[k] != k:
                order[[order[k], k]], sign = order[[k, order[k]]], -sign
    return sign * np.prod(np.sign(lu.U.diagonal()))


def assert_sound(base, result, on_fold=None):
    """Loads, power flow, limits and the table of states at every point, and the upper half where it is claimed."""
    table = result.front if isinstance(result, pflow.ParetoResult) else result.point
    for point, load_factor in enumerate(table.load_factor, 1):
        net = result.network_at(point)
        m, v, gen = twin.model(net), twin.voltages(net.bus), net.gen
        np.testing.assert_allclose(net.bus.load_q_mvar, load_factor * base.bus.load_q_mvar, atol=1e-9)
        np.testing.assert_allclose(net.bus.load_p_mw, load_factor * base.bus.load_p_mw, atol=1e-9)
        assert abs(v * (m.ybus @ v).conj() - m.injection)[m.live].max() < 1e-7
        assert twin.state_table_breach(m, np.where(m.live, v, np.nan)) < 1e-6
        assert (abs(abs(v) - m.vm_set)[m.live & (m.kind == 3)] < 1e-9).all()
        assert np.maximum(gen.p_mw - gen.p_max_mw, gen.p_min_mw - gen.p_mw)[gen.in_service].max() < 1e-5

        state, q = of(result.bus, point, "state"), (m.injection + m.load).imag
        for name, gap in (("q_max", q - m.q_max), ("q_min", q - m.q_min), ("pv", abs(v) - m.vm_set)):
            assert (abs(gap[state == name]) < 2e-6).all()
        if not (table.on_fold[point - 1] if on_fold is None else load_factor >= on_fold):
            assert determinant_sign(m, v, np.isin(state, ("q_max", "q_min"))) > 0


def imbalance(net):
    """The largest gap (MVA) in a solved network without switches, whatever its loads and shunts."""
    v = twin.voltages(net.bus)
    given = plain.by_bus(net, net.gen.p_mw + 1j * net.gen.q_mvar)
    return abs(plain.needed(net, v, *plain.flows(net, v, 0)) - given).max()
