"""Seeded markets, and the allocation by a dense Z, written as the source states it."""

from types import SimpleNamespace

import numpy as np

import pflow
from tests import twin
from tests.support import random_grid


def priced_grid(seed, size=30):
    """A random grid with costs, room for its voltages, a condenser, a must-run unit and unlimited reactive power."""
    net, rng = random_grid(seed, size), np.random.default_rng(seed)
    data = rng.uniform([0.01, 10, 0], [0.1, 40, 50], (len(net.gen), 3))
    net = net.replace(
        bus=net.bus.replace(vm_min_pu=0.94, vm_max_pu=1.06), cost_p=pflow.Costs(count=[3] * len(data), data=data)
    )
    net = net.with_gen([2, 3, 5], p_min_mw=[0, 8, -10], p_max_mw=[0, 8, 60])
    net = net.with_gen([1, 6, 7], q_min_mvar=[-np.inf, -np.inf, 1], q_max_mvar=[np.inf, 30, 10])
    # Ratings that one dispatch meets, and the cheapest one does not.
    other = net.replace(branch=net.branch.replace(rate_a_mva=0), cost_p=net.cost_p.replace(data=data * [1, 0.3, 1]))
    return net.replace(branch=net.branch.replace(rate_a_mva=pflow.OptimalPowerFlow(other).solve().branch.flow_mva + 5))


def random_contracts(net, seed, pool=True, count=4):
    """Contracts that share generators and load buses. Without a pool they take all of both."""
    rng, units, buses = np.random.default_rng(seed), len(net.gen), len(net.bus)
    uses, parts = rng.random((count, units)) < 0.4, rng.random((count + pool, buses)) * (rng.random(buses) < 0.7)
    uses[np.arange(count), rng.choice(np.flatnonzero(net.gen.in_service), count)] = True
    uses[rng.integers(count, size=units), np.arange(units)] |= not pool
    parts[rng.integers(count + pool, size=buses), np.arange(buses)] += 0.5
    parts /= parts.sum(axis=0)
    return [
        pflow.Contract(
            f"c{k}",
            gens=np.flatnonzero(uses[k]) + 1,
            load_p_mw=dict(zip(net.bus.id, parts[k] * net.bus.load_p_mw, strict=True)),
            weight_p=rng.choice([0, 0.1, 1, 10], p=[0.1, 0.3, 0.3, 0.3]),
            weight_q=rng.choice([0, 0.1, 1]),
        )
        for k in range(count)
    ]


def seeded_contracts(net, seed=0, count=19, gens=5, buses=20, **weights):
    """Contracts for a large grid. Each takes the whole load of its own buses, and they may share generators."""
    rng = np.random.default_rng(seed)
    units = np.flatnonzero(net.gen.in_service & (net.gen.p_max_mw > 0)) + 1
    loads = rng.choice(net.bus.id[net.bus.load_p_mw > 0], (count, buses), replace=False)
    return [
        pflow.Contract(f"c{k + 1}", gens=rng.choice(units, gens, replace=False), buses=loads[k], **weights)
        for k in range(count)
    ]


def wide(result, table, real, imag=None):
    """A column of `bus_share` or `branch_share`, or a complex pair of them, as users x elements."""
    columns = getattr(result, table).columns()
    return (columns[real] + 1j * columns[imag] if imag else columns[real]).reshape(len(result.user), -1)


def split_of(result):
    """The options that give `Allocation` a result's split."""
    part = result.gen_share
    return {
        f"split_{column}": {
            name: dict(zip(part.gen[part.user == name], getattr(part, column)[part.user == name], strict=True))
            for name in result.user.name
        }
        for column in ("p_mw", "q_mvar")
    }


def dense_allocation(net, v, injection, singular=False):
    """From the voltages and each user's injections in MVA, on a network without dead buses."""
    m, branch, base = twin.model(net), net.branch, net.base_mva
    z = np.linalg.pinv(m.ybus.toarray(), rcond=1e-12) if singular else np.linalg.inv(m.ybus.toarray())
    current = np.conj(injection / base / v)
    own = current @ z.T
    ratio = np.where(branch.tap == 0, 1, branch.tap) * np.exp(1j * np.deg2rad(branch.shift_deg))
    series = m.on / (branch.r_pu + 1j * branch.x_pu)
    return SimpleNamespace(
        current=current,
        own=own,
        s_from=base * v[m.f] * np.conj(m.yf @ own.T).T,
        s_to=base * v[m.t] * np.conj(m.yt @ own.T).T,
        loss=base * ((v[m.f] / ratio - v[m.t]) * np.conj(series * (own[:, m.f] / ratio - own[:, m.t]))).real,
        zbus=base * (current.sum(axis=0).conj() * (current @ (z + z.conj().T).T) / 2).real,
    )
