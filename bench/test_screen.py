"""N-1 screening, beside lightsim2grid's chord method."""

import platform
from functools import cache

import numpy as np
import pytest

import pflow
from bench import apart
from bench.lightsim import PEGASE, Peer
from tests import twin
from tests.support import case


@cache
def answer(name):
    return pflow.ContingencyScreen(case(name)).solve()


def ours(name, timed, column, **options):
    net = case(name)
    rounds = 3 if len(net.bus) > 5000 else 15
    result = timed(
        "screen", name, column, lambda: pflow.ContingencyScreen(net, **options).solve(), len(net.branch), rounds
    )
    q_limits, table = options.get("q_limits", False), result.outage
    base = twin.power_flow(net, q_limits)
    for k in range(0, len(table), len(table) // 8):
        expected = twin.outage(net, table.branch[k], base, q_limits)
        assert table.vm_min_pu[k] == pytest.approx(np.nanmin(abs(expected.v)), abs=1e-6)


def theirs(name, timed):
    """An even sample of the outages that split nothing, with no retries."""
    table, peer = answer(name).outage, Peer(case(name), "chord")
    rows = np.flatnonzero(~table.islanding)
    solve, rows = peer.screen(rows[:: len(rows) // 300], twin.voltages(answer(name).base.bus))
    lowest = abs(timed("screen", name, "lightsim2grid", solve, len(rows), 3)).min(axis=1)
    solved = lowest > 0
    assert solved.mean() > 0.98
    np.testing.assert_allclose(lowest[solved], table.vm_min_pu[rows][solved], atol=1e-6)


@pytest.mark.parametrize("side", ["lightsim2grid", "pflow", "two threads", "limits", "no AVX-512"])
@pytest.mark.parametrize("name", PEGASE)
def test_screen(name, side, timed, benchmark):
    if side == "lightsim2grid":
        theirs(name, timed)
    elif side != "no AVX-512":
        ours(name, timed, side, threads=1 + (side == "two threads"), q_limits=side == "limits")
    else:
        environment = apart.WITHOUT_AVX512 if platform.machine() == "x86_64" else {}
        found = benchmark.pedantic(apart.measure, ("screen", name, 1, 3, environment))
        assert found["unsolved"] == (~answer(name).outage.converged).sum()
        benchmark.extra_info.update(found, table="screen", row=name, column=side, per=found["outages"])


@pytest.mark.parametrize("name", ["case9241pegase", "case_ACTIVSg70k"])
def test_scale(name, benchmark):
    found = benchmark.pedantic(apart.measure, ("screen", name, 2, 1))
    assert found["unsolved"] < 0.01 * found["outages"]
    benchmark.extra_info.update(found, table="scale", row=name, column="pflow", per=1)
