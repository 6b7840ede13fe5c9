"""Studies against each other, on small random grids with tight reactive limits. It uses the public interface alone.

`python -m tests.crosscheck FIRST LAST` checks a range of seeds, and counts the disagreements of each kind.
"""

import sys
from collections import Counter

import numpy as np

import pflow
from tests.screening import slow

OUTAGES = 3  # of each grid
HEAVIEST = 10  # load factor of a base case. Far beyond it, a screen's stand-in reactances drop over 1e-4 pu
ON_THE_EDGE = 1e-4  # a load factor this near to 1 settles nothing


def small_grid(seed):
    """3 to 7 buses, with series capacitors, phase shifters, closed switches, and several units on a bus."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 8))
    ends = [(rng.integers(k), k) for k in range(1, size)]
    ends += [rng.choice(size, 2, replace=False) for _ in range(rng.integers(0, size))]
    start, end = np.array(ends).T
    x = rng.uniform(0.03, 0.2, len(ends))
    r, tap, shift = x * rng.uniform(0, 0.4, len(x)), np.zeros(len(x)), np.zeros(len(x))
    odd = rng.permutation(len(x))
    if rng.random() < 0.25:
        x[odd[0]], r[odd[0]] = -rng.uniform(0.005, 0.028), 0.001
    elif rng.random() < 0.25:
        x[odd[0]] = r[odd[0]] = 0
    if rng.random() < 0.4:
        tap[odd[1]], shift[odd[1]] = rng.uniform(0.95, 1.05), rng.uniform(-5, 5) * (rng.random() < 0.5)
    holding = np.append(0, 1 + np.flatnonzero(rng.random(size - 1) < 0.55))
    units = np.append(holding, rng.choice(size, rng.integers(0, 3)))
    kind = np.ones(size, int)
    kind[holding], kind[0] = 2, 3
    load, share = rng.uniform(10, 100, size), rng.uniform(0.2, 1, len(units))
    return pflow.Network(
        bus=pflow.Buses(
            id=np.arange(size) + 1,
            type=kind,
            load_p_mw=load,
            load_q_mvar=load * rng.uniform(0, 0.5, size),
            shunt_b_mvar=rng.uniform(0, 5, size) * (rng.random(size) < 0.3),
            vm_min_pu=0.9,
            vm_max_pu=1.1,
        ),
        gen=pflow.Generators(
            bus=units + 1,
            p_mw=share / share.sum() * load.sum(),
            q_min_mvar=-rng.uniform(5, 40, len(units)),
            q_max_mvar=rng.uniform(5, 60, len(units)),
            vm_set_pu=rng.uniform(0.99, 1.05, size)[np.zeros(len(units), int) if (x == 0).any() else units],
            p_max_mw=rng.uniform(300, 900, len(units)),
        ),
        branch=pflow.Branches(
            from_bus=start + 1,
            to_bus=end + 1,
            r_pu=r,
            x_pu=x,
            b_pu=rng.uniform(0, 0.06, len(x)) * (x > 0),
            tap=tap,
            shift_deg=shift,
        ),
    )


def disguised(net, rng):
    """The same grid on another MVA base, with other bus numbers and its rows in another order."""
    ratio, ids, branch = (
        rng.choice([0.01, 10]),
        np.append(0, rng.choice(10**6, len(net.bus), replace=False)),
        net.branch,
    )
    branch = branch.replace(
        from_bus=ids[branch.from_bus],
        to_bus=ids[branch.to_bus],
        r_pu=branch.r_pu * ratio,
        x_pu=branch.x_pu * ratio,
        b_pu=branch.b_pu / ratio,
    )
    tables = {"bus": net.bus.replace(id=ids[1:]), "gen": net.gen.replace(bus=ids[net.gen.bus]), "branch": branch}
    shuffled = {name: table.take(rng.permutation(len(table))) for name, table in tables.items()}
    return pflow.Network(base_mva=net.base_mva * ratio, **shuffled)


def disagreements(seed):
    """Yields (kind, what was found) for one grid."""
    net, rng = small_grid(seed), np.random.default_rng([seed, 1])
    limits = {"q_limits": seed % 8 > 0}
    curve = pflow.ContinuationPowerFlow(net, **limits).solve()
    if not curve.converged:
        if pflow.PowerFlow(net, **limits).solve().status == "solved":
            yield "a solved case has no curve", curve.status
        return
    nose = curve.max_load_factor
    near = net.scaled(0.98 * nose)
    flow = pflow.PowerFlow(near, **limits).solve()
    if flow.status != "solved":
        yield "no power flow below the nose", flow.status
    if seed % 4 == 1:
        other = pflow.ContinuationPowerFlow(disguised(net, rng), **limits).solve().max_load_factor
        again = pflow.PowerFlow(disguised(near, rng), **limits).solve()
        if not np.allclose([other, again.loss_mw], [nose, flow.loss_mw], rtol=1e-4, atol=1e-4, equal_nan=True):
            yield "base, numbers or order matter", (nose, other, flow.loss_mw, again.loss_mw)
    if seed % 4 == 2:
        yield from of_the_optimum(net.scaled(0.3 * min(nose, 2)))
    yield from of_outages(net.scaled(rng.uniform(0.4, 0.9) * min(nose, HEAVIEST)), limits, rng)


def of_the_optimum(net):
    optimum = pflow.OptimalPowerFlow(net, objective="losses").solve()
    if optimum.converged:
        flow = pflow.PowerFlow(optimum.network, q_limits=True).solve()
        if flow.status != "solved" or not np.allclose(flow.bus.vm_pu, optimum.bus.vm_pu, atol=1e-4):
            yield "an optimum is no power flow", flow.status


def of_outages(net, limits, rng):
    outages = [pflow.Outage(branches=row) for row in rng.permutation(len(net.branch))[: OUTAGES - 1] + 1]
    outages.append(pflow.Outage(gens=rng.integers(len(net.gen)) + 1))
    screen = pflow.ContingencyScreen(net, outages=outages, threads=1, **limits).solve()
    if screen.status != "solved":
        yield "no power flow below the nose", screen.status
        return
    table, margins = screen.outage, pflow.MarginScreen(net, outages=outages, threads=1, **limits).solve().outage
    for k, outage in enumerate(outages):
        left = slow.edited(net, outage, net.gen.p_mw)
        if left is None or left == "ambiguous" or len(left.net.bus) - left.cut.sum() < 2:
            continue
        flow, factor = pflow.PowerFlow(left.net, **limits).solve(), margins.max_load_factor[k]
        solves = table.status[k] == "solved"
        if solves != (flow.status == "solved") or (
            solves and abs(table.vm_min_pu[k] - np.nanmin(flow.bus.vm_pu)) > 1e-4
        ):
            yield "the screen is not the power flow", (outage.name, table.status[k], flow.status)
        if margins.status[k] == "no_end":  # nothing is left that grows
            continue
        if solves != (factor > 1) and not abs(factor - 1) < ON_THE_EDGE:
            yield "the margin contradicts the screen", (outage.name, table.status[k], margins.status[k], factor)
        try:
            full = pflow.ContinuationPowerFlow(left.net, **limits).solve().max_load_factor
        except pflow.InputError:  # all that grows is on the reference, or behind a closed switch from it
            continue
        if not np.isclose(factor, full, rtol=1e-3, equal_nan=True):
            yield "the margin is not a full trace's", (outage.name, factor, full)


if __name__ == "__main__":
    counts, seeds = Counter(), range(*map(int, sys.argv[1:3]))
    for seed in seeds:
        try:
            found = list(disagreements(seed))
        except Exception as error:  # a crash is one more kind of fault
            found = [("an exception", repr(error))]
        for kind, what in found:
            print(seed, kind, what, sep=": ", flush=True)
        counts.update({kind for kind, _ in found})
    print(f"{len(seeds)} grids:", dict(counts))
