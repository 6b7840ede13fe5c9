"""N-1 screening, beside lightsim2grid's chord method."""

import platform
from functools import cache

import numpy as np
import pytest

import pflow
from bench import apart
from bench.headlines import PEGASE
from bench.lightsim import Peer
from tests import twin
from tests.support import case


@cache
def answer(name):
    return pflow.ContingencyScreen(case(name)).solve()


@pytest.mark.parametrize("name", PEGASE)
def test_screen(name, in_turns):
    """lightsim2grid gets an even sample of the outages that split nothing, with no retries."""
    net, table = case(name), answer(name).outage
    rows = np.flatnonzero(~table.islanding)
    theirs, rows = Peer(net, "chord").screen(rows[:: len(rows) // 300], twin.voltages(answer(name).base.bus))
    options = {"pflow": {"threads": 1}, "two threads": {"threads": 2}, "limits": {"threads": 1, "q_limits": True}}
    sides = {side: lambda own=own: pflow.ContingencyScreen(net, **own).solve().outage for side, own in options.items()}
    found = in_turns("screen", name, {"lightsim2grid": theirs} | sides, 10_000 // len(net.bus), len)

    lowest = abs(found["lightsim2grid"]).min(axis=1)
    solved = lowest > 0
    assert solved.mean() > 0.98
    np.testing.assert_allclose(lowest[solved], table.vm_min_pu[rows][solved], atol=1e-6)
    for side in options:
        base = twin.power_flow(net, side == "limits")
        for k in range(0, len(table), len(table) // 8):
            expected = twin.outage(net, table.branch[k], base, side == "limits")
            assert found[side].vm_min_pu[k] == pytest.approx(np.nanmin(abs(expected.v)), abs=1e-6)


@pytest.mark.parametrize("name", PEGASE)
def test_screen_without_avx512(name, benchmark):
    environment = apart.WITHOUT_AVX512 if platform.machine() == "x86_64" else {}
    found = benchmark.pedantic(apart.measure, ("screen", name, 1, 2, environment))
    assert found["unsolved"] == (~answer(name).outage.converged).sum()
    benchmark.extra_info.update(found, table="screen", row=name, column="no AVX-512", per=found["outages"])


@pytest.mark.parametrize("name", ["case9241pegase", "case_ACTIVSg70k"])
def test_scale(name, benchmark):
    found = benchmark.pedantic(apart.measure, ("screen", name, 2, 1))
    assert found["unsolved"] < 0.01 * found["outages"]
    benchmark.extra_info.update(found, table="scale", row=name, column="pflow", per=1)
