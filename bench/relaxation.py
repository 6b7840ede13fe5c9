"""A proof that an optimal power flow is infeasible: `python -m bench.relaxation CASE...`.

The balances and flows are linear in |V|² and in the products V·conj(V') across the branches. Asking only that the
square of each product is at most the product of its ends' |V|² makes the problem convex (Jabr, IEEE Transactions on
Power Systems, 2006). So its least imbalance is global, and no point of the true problem has less.
"""

import sys

import casadi
import numpy as np
from scipy import sparse

import pflow
from tests import twin


def least_imbalance(net):
    """The MW and Mvar, summed over the buses, that no point within the limits can avoid."""
    m, bus, gen, base = twin.model(net), net.bus, net.gen.take(net.gen.in_service), net.base_mva
    pairs, pair = np.unique(np.sort([m.f, m.t], axis=0), axis=1, return_inverse=True)
    n, rows, opti = len(bus), np.arange(len(m.f)), casadi.Opti()
    square, real, imaginary = opti.variable(n), opti.variable(pairs.shape[1]), opti.variable(pairs.shape[1])
    output, surplus, lack = opti.variable(len(gen), 2), opti.variable(n, 2), opti.variable(n, 2)

    def at(buses):
        return casadi.DM(sparse.csc_matrix((np.ones(len(buses)), (buses, range(len(buses)))), shape=(n, len(buses))))

    drawn = casadi.horzcat(m.load.real + square * bus.shunt_g_mw / base, m.load.imag - square * bus.shunt_b_mvar / base)
    for near, far, y in ((m.f, m.t, m.yf), (m.t, m.f, m.yt)):
        own, mutual = y[rows, near].conj(), y[rows, far].conj()
        w, c, s = square[near], real[pair], imaginary[pair] * np.where(near < far, 1.0, -1.0)
        p, q = w * own.real + c * mutual.real - s * mutual.imag, w * own.imag + c * mutual.imag + s * mutual.real
        drawn += at(near) @ casadi.horzcat(p, q)
        if len(rated := np.flatnonzero(net.branch.rate_a_mva > 0)):
            opti.subject_to((p[rated] ** 2 + q[rated] ** 2) * (base / net.branch.rate_a_mva[rated]) ** 2 <= 1)
    opti.subject_to(casadi.vec(at(twin.rows_of(net, gen.bus)) @ output - drawn - surplus + lack) == 0)
    opti.subject_to((real**2 + imaginary**2) / square[pairs[0]] <= square[pairs[1]])
    opti.subject_to(opti.bounded(bus.vm_min_pu**2, square, bus.vm_max_pu**2))
    opti.subject_to(opti.bounded(gen.p_min_mw / base, output[:, 0], gen.p_max_mw / base))
    opti.subject_to(opti.bounded(gen.q_min_mvar / base, output[:, 1], gen.q_max_mvar / base))
    opti.subject_to(casadi.vec(casadi.horzcat(surplus, lack)) >= 0)
    opti.minimize(total := casadi.sum1(casadi.vec(surplus + lack)))
    opti.set_initial(casadi.vertcat(square, real), 1)
    opti.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, {"print_level": 0, "sb": "yes"})
    return opti.solve().value(total) * base


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(f"{name}: at least {least_imbalance(pflow.load(name)):.3f} MW and Mvar stay unbalanced")
