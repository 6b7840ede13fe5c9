"""A dense, slow twin for end shunts, loads that follow the voltage, fixed injections and ties.

A tie is an unknown current and the equation V_from = ratio·V_to, so nothing is merged and no impedance stands in.
"""

from types import SimpleNamespace

import numpy as np

from tests.support import case
from tests.twin import rows_of


def drawn(bus, vm):
    p = bus.load_p_mw + bus.load_current_p_mw * vm + bus.load_admittance_p_mw * vm**2
    return p + 1j * (bus.load_q_mvar + bus.load_current_q_mvar * vm + bus.load_admittance_q_mvar * vm**2)


def ends(net):
    return rows_of(net, net.branch.from_bus), rows_of(net, net.branch.to_bus)


def ratio(branch):
    return np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.deg2rad(branch.shift_deg))


def ties(net):
    return np.flatnonzero((net.branch.r_pu == 0) & (net.branch.x_pu == 0) & net.branch.in_service)


def flows(net, v, tie_current):
    """The MVA into the from and the to end of each branch."""
    branch, (f, t) = net.branch, ends(net)
    z, inner = branch.r_pu + 1j * branch.x_pu, v[f] / ratio(branch)
    current = (inner - v[t]) / np.where(z == 0, np.inf, z)
    current[ties(net)] = tie_current
    at_from = (
        inner * (current + 0.5j * branch.b_pu * inner).conj()
        + (branch.g_from_pu - 1j * branch.b_from_pu) * abs(v[f]) ** 2
    )
    at_to = (
        v[t] * (0.5j * branch.b_pu * v[t] - current).conj() + (branch.g_to_pu - 1j * branch.b_to_pu) * abs(v[t]) ** 2
    )
    return at_from * branch.in_service * net.base_mva, at_to * branch.in_service * net.base_mva


def needed(net, v, at_from, at_to):
    """The MVA that each bus asks of its units."""
    bus, (f, t) = net.bus, ends(net)
    total = drawn(bus, abs(v)) + (bus.shunt_g_mw - 1j * bus.shunt_b_mvar) * abs(v) ** 2
    np.add.at(total, f, at_from)
    np.add.at(total, t, at_to)
    return total - bus.fixed_p_mw - 1j * bus.fixed_q_mvar


def by_bus(net, output):
    total = np.zeros(len(net.bus), complex)
    np.add.at(total, rows_of(net, net.gen.bus), output * net.gen.in_service)
    return total


def solve(net):
    """Newton's method on finite differences, by least squares so that loops of ties do no harm. One island only."""
    n, (f, t), tie, at = len(net.bus), ends(net), ties(net), rows_of(net, net.gen.bus)[net.gen.in_service]
    kind, vm_set = np.where(np.isin(np.arange(n), at), net.bus.type, 1), np.ones(n)
    vm_set[at] = net.gen.vm_set_pu[net.gen.in_service]
    given, angle = by_bus(net, net.gen.p_mw + 1j * net.gen.q_mvar), np.deg2rad(net.bus.va_deg)

    def residual(x):
        v, current = np.split(x.view(complex), [n])
        left = (needed(net, v, *flows(net, v, current)) - given) / net.base_mva
        first, second = (
            np.where(kind == 3, np.angle(v) - angle, left.real),
            np.where(kind > 1, abs(v) - vm_set, left.imag),
        )
        return np.concatenate([first, second, (v[f] - ratio(net.branch) * v[t])[tie].view(float)])

    x = np.append(vm_set * np.exp(1j * angle[kind == 3][0]), np.zeros(len(tie))).view(float)
    for _ in range(20):
        if abs(residual(x)).max() < 1e-11:
            v, current = np.split(x.view(complex), [n])
            at_from, at_to = flows(net, v, current)
            return SimpleNamespace(v=v, at_from=at_from, at_to=at_to, output=needed(net, v, at_from, at_to))
        jacobian = np.array([residual(x + step) - residual(x - step) for step in 1e-5 * np.eye(len(x))]).T / 2e-5
        x = x - np.linalg.lstsq(jacobian, residual(x), rcond=1e-9)[0]
    raise AssertionError("the twin did not converge")


def imbalance(net, result):
    """The largest gap (MVA) in a result: in a bus's balance, or between a branch's flows and its voltages."""
    v, branch, (f, _) = result.bus.vm_pu * np.exp(1j * np.deg2rad(result.bus.va_deg)), result.branch, ends(net)
    at_from, at_to = branch.p_from_mw + 1j * branch.q_from_mvar, branch.p_to_mw + 1j * branch.q_to_mvar
    through = (at_from - flows(net, v, 0)[0]) / net.base_mva
    expected = flows(net, v, (through * ratio(net.branch) / v[f]).conj()[ties(net)])
    balance = needed(net, v, at_from, at_to) - by_bus(net, result.gen.p_mw + 1j * result.gen.q_mvar)
    return abs(np.concatenate([balance, at_from - expected[0], at_to - expected[1]])).max()


def mixed(net, seed=0):
    """The network with loads of all three kinds, two fixed injections, and shunts at the ends of some branches."""
    rng, bus, count = np.random.default_rng(seed), net.bus, len(net.branch)
    p, q = (rng.dirichlet([1, 1, 1], len(bus)).T * load for load in (bus.load_p_mw, bus.load_q_mvar))
    fixed = np.isin(np.arange(len(bus)), [0, 1, 4])
    g_from, b_from, g_to, b_to = rng.uniform(-1, 1, (4, count)) * (rng.random((4, count)) < 0.3) * 0.02
    return net.replace(
        bus=bus.replace(
            load_p_mw=p[0],
            load_current_p_mw=p[1],
            load_admittance_p_mw=p[2] + 3 * (bus.type == 3),
            load_q_mvar=q[0],
            load_current_q_mvar=q[1] + 2 * (bus.type == 3),
            load_admittance_q_mvar=q[2],
            fixed_p_mw=6.0 * fixed,
            fixed_q_mvar=-3.0 * fixed,
        ),
        branch=net.branch.replace(g_from_pu=abs(g_from) / 5, b_from_pu=b_from, g_to_pu=abs(g_to) / 5, b_to_pu=b_to),
    )


def split(net, count, seed=0, loops=True):
    """The same grid with some buses split into sections that ties join. Loads, units and branches go to any of them."""
    rng, bus = np.random.default_rng(seed), net.bus
    with_units = np.flatnonzero(bus.type > 1)
    rows = np.union1d(rng.choice(len(bus), count, replace=False), [np.argmax(bus.type == 3), *with_units[:3]])
    top, added = bus.id.max() + 1, bus.take(rows).columns()
    second, third, moved = bus.id[rows] + top, bus.id[rows] + 2 * top, rng.random(len(rows))
    shares = {name: getattr(bus, name).copy() for name in added if name.startswith(("load", "shunt", "fixed"))}
    for column in shares.values():
        column[rows] *= 1 - moved
    sections = bus.replace(**shares).append(**added | {name: added[name] * moved for name in shares} | {"id": second})

    def scattered(ids, most):
        return ids + top * np.isin(ids, bus.id[rows]) * rng.integers(0, most, len(ids))

    gen = net.gen.replace(bus=scattered(net.gen.bus, 2))
    branch = net.branch.replace(from_bus=scattered(net.branch.from_bus, 3), to_bus=scattered(net.branch.to_bus, 3))
    pairs = [(bus.id[rows], second), (third, second), *[(third[::2], bus.id[rows][::2])] * loops]
    start, end = np.concatenate(pairs, axis=1)
    sections = sections.append(id=third)
    kind = np.where(np.isin(sections.id, gen.bus), sections.type, 1)
    return net.replace(
        bus=sections.replace(type=kind), gen=gen, branch=branch.append(from_bus=start, to_bus=end, x_pu=0)
    )


def awkward():
    """IEEE 14 with ties of every kind: to the slack, between generator buses, in loops, with charging, with ratios."""
    net = mixed(case("case14"))
    bus = net.bus.append(
        id=[15, 16, 17, 18], type=[2, 2, 1, 1], load_current_p_mw=[5, 0, 8, 4], shunt_b_mvar=[0, 0, 5, 2]
    )
    gen = net.gen.append(
        bus=[15, 16, 17], p_mw=[20, 10, 4], q_mvar=2, vm_set_pu=[1.06, 1.045, 1], q_min_mvar=-5, q_max_mvar=[10, 8, 4]
    )
    branch = net.branch.append(
        from_bus=[15, 2, 17, 17, 18, 18, 9, 18, 16],
        to_bus=[1, 16, 16, 2, 9, 10, 10, 14, 3],
        x_pu=[0, 0, 0, 0, 0, 0, 0, 0.2, 0.3],
        b_pu=[0, 0.04, 0, 0, 0.03, 0, 0, 0.01, 0],
        b_to_pu=[0, 0, -0.02, 0, 0, 0, 0, 0.01, 0],
        tap=[0, 0, 0, 0, 0.97, 0.97, 0, 1.01, 0],
        shift_deg=[0, 0, 0, 0, 2, 2, 0, 0, 0],
        rate_a_mva=10,
    )
    return net.replace(bus=bus, gen=gen, branch=branch, cost_p=type(net.cost_p)())
