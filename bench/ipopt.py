"""The same AC OPF for Ipopt with MUMPS, through CasADi: polar, flows as expressions, squared limits, exact Hessian."""

import casadi
import numpy as np
from scipy import sparse

from tests import twin

TUNED = {"mu_strategy": "adaptive", "mumps_pivot_order": 0, "mumps_scaling": 0, "mumps_permuting_scaling": 0}


def solver(net, tuned):
    """A function that solves a connected network with quadratic costs from a flat start, and returns the objective."""
    m, bus, base = twin.model(net), net.bus, net.base_mva
    gen, cost, branch = net.gen.take(net.gen.in_service), net.cost_p.take(net.gen.in_service), net.branch.take(m.on)
    f, t, n = m.f[m.on].tolist(), m.t[m.on].tolist(), len(bus)
    va, vm, p, q = (casadi.SX.sym("x", size) for size in (n, n, len(gen), len(gen)))

    def gather(rows):
        return casadi.DM(sparse.csc_matrix((np.ones(len(rows)), (rows, range(len(rows)))), shape=(n, len(rows))))

    def flows(y, own, other):
        near, far = (y[np.flatnonzero(m.on), end] for end in (own, other))
        angle, both = va[own] - va[other], vm[own] * vm[other]
        cosine, sine = both * casadi.cos(angle), both * casadi.sin(angle)
        square = vm[own] ** 2
        return (
            square * near.real + cosine * far.real + sine * far.imag,
            -square * near.imag + sine * far.real - cosine * far.imag,
        )

    (pf, qf), (pt, qt), units = flows(m.yf, f, t), flows(m.yt, t, f), gather(twin.rows_of(net, gen.bus))
    rows = [
        (gather(f) @ pf + gather(t) @ pt + vm**2 * bus.shunt_g_mw / base - units @ p, -m.load.real, -m.load.real),
        (gather(f) @ qf + gather(t) @ qt - vm**2 * bus.shunt_b_mvar / base - units @ q, -m.load.imag, -m.load.imag),
        *((a**2 + b**2, np.full(len(f), -np.inf), (branch.rate_a_mva / base) ** 2) for a, b in ((pf, qf), (pt, qt))),
        (va[f] - va[t], np.deg2rad(branch.angle_min_deg), np.deg2rad(branch.angle_max_deg)),
    ]
    g, low, high = zip(*rows, strict=True)
    angle = np.where(bus.type == 3, 0, np.inf)
    lower = np.concatenate([-angle, bus.vm_min_pu, gen.p_min_mw / base, gen.q_min_mvar / base])
    upper = np.concatenate([angle, bus.vm_max_pu, gen.p_max_mw / base, gen.q_max_mvar / base])
    objective = casadi.sum1((p * base) ** 2 * cost.data[:, 0] + p * base * cost.data[:, 1] + cost.data[:, 2])
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-8, **(TUNED if tuned else {})}}
    nlp = casadi.nlpsol(
        "opf", "ipopt", {"x": casadi.vertcat(va, vm, p, q), "f": objective, "g": casadi.vertcat(*g)}, options
    )
    start = np.append(np.zeros(n), (lower[n:] + upper[n:]) / 2)
    return lambda: float(nlp(x0=start, lbx=lower, ubx=upper, lbg=np.concatenate(low), ubg=np.concatenate(high))["f"])
