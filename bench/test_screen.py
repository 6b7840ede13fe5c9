"""N-1 screening, beside lightsim2grid's chord method."""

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


@pytest.mark.parametrize("name", ["case118", *PEGASE])
def test_screen(name, in_turns):
    """lightsim2grid gets an even sample of the outages that split nothing, with no retries."""
    net, table = case(name), answer(name).outage
    rows, start = np.flatnonzero(~table.islanding), twin.voltages(answer(name).base.bus)
    sample = rows[:: max(len(rows) // min(300, 1_000_000 // len(net.bus)), 1)]
    (plain, rows), (limited, _) = (Peer(net, "chord", q_limits).screen(sample, start) for q_limits in (False, True))
    options = {"pflow": {"threads": 1}, "two threads": {"threads": 2}, "limits": {"threads": 1, "q_limits": True}}
    sides = {side: lambda own=own: pflow.ContingencyScreen(net, **own).solve().outage for side, own in options.items()}
    peers = {"lightsim2grid": plain, "lightsim2grid with limits": limited}
    found = in_turns("screen", name, peers | sides, max(min(6_000 // len(net.bus), 20), 1), len)

    for peer, side, tolerance, share in zip(peers, ("pflow", "limits"), (1e-6, 1e-4), (1.0, 0.97), strict=True):
        lowest = abs(found[peer]).min(axis=1)
        solved = lowest > 0
        assert solved.mean() > 0.98
        # Its rule for leaving a limit differs, so with limits it may end in other states.
        assert (abs(lowest - found[side].vm_min_pu[rows])[solved] < tolerance).mean() >= share
    for side in options:
        base = twin.power_flow(net, side == "limits")
        for k in range(0, len(table), len(table) // 8):
            expected = twin.outage(net, table.branch[k], base, side == "limits")
            assert found[side].vm_min_pu[k] == pytest.approx(np.nanmin(abs(expected.v)), abs=1e-6)


@pytest.mark.skipif(not apart.has_avx512(), reason="the processor has no AVX-512 to do without")
@pytest.mark.parametrize("name", ["case118", *PEGASE])
def test_screen_without_avx512(name, benchmark):
    found = benchmark.pedantic(apart.measure, ("screen", name, 1, 2, apart.WITHOUT_AVX512))
    assert found["unsolved"] == (~answer(name).outage.converged).sum()
    benchmark.extra_info.update(found, table="screen", row=name, column="no AVX-512", per=found["outages"])


@pytest.mark.parametrize("name", ["case9241pegase", "case_ACTIVSg70k"])
def test_scale(name, benchmark):
    found = benchmark.pedantic(apart.measure, ("screen", name, 2, 1))
    assert found["unsolved"] < 0.01 * found["outages"]
    benchmark.extra_info.update(found, table="scale", row=name, column="pflow", per=1)
