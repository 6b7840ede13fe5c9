"""The whole DC PTDF beside lightsim2grid's, and the memory that some rows of a large grid's take."""

import subprocess
import sys

import numpy as np
import pytest

import pflow
from bench import lightsim
from bench.tables import ms, ratio
from bench.test_simulator import is_transformer
from tests.support import case

ROWS = """
import re, time, pflow
net = pflow.load("case_ACTIVSg70k")
pflow.Sensitivities(pflow.load("case14"), model="dc").ptdf()
start = time.perf_counter()
study = pflow.Sensitivities(net, model="dc")
factors = study.ptdf(range(1000, 51000, 1000))
print(time.perf_counter() - start, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024)
bus = int(abs(factors[0]).argmax())
moved = net.with_bus(net.bus.id[bus], fixed_p_mw=net.bus.fixed_p_mw[bus] + 1)
change = pflow.PowerFlow(moved, method="dc").solve().branch.p_from_mw - study.base.branch.p_from_mw
assert abs(change[999:50000:1000] - factors[:, bus]).max() < 1e-5
"""


def test_whole_ptdf_beside_lightsim(in_turns):
    """pflow's time includes its set-up. lightsim2grid's starts after its DC power flow."""
    net = case("case2869pegase")
    peer = lightsim.Peer(net, "newton")
    peer.grid.dc_pf(peer.flat.copy(), 10, peer.tol_mva)
    sides = {"lightsim2grid": peer.grid.get_ptdf, "pflow": lambda: pflow.Sensitivities(net, model="dc").ptdf()}
    found = in_turns("sensitivities", "Whole DC PTDF of case2869pegase", sides, 2)
    lines_first = np.argsort(is_transformer(net), kind="stable")
    np.testing.assert_allclose(found["pflow"][lines_first[::9]], found["lightsim2grid"][::9], atol=1e-8)


@pytest.mark.skipif(sys.platform != "linux", reason="the peak memory is read as Linux counts it")
def test_rows_of_a_large_ptdf(benchmark):
    printed = benchmark.pedantic(lambda: subprocess.check_output([sys.executable, "-c", ROWS], text=True), rounds=1)
    seconds, peak_mb = map(float, printed.split())
    cell = {"column": "pflow", "seconds": seconds, "peak_mb": peak_mb}
    benchmark.extra_info.update(table="sensitivities", row="50 rows of case_ACTIVSg70k's", per=1, cells=[cell])


def table_sensitivities(rows):
    yield "Matrix", "lightsim2grid", "pflow", "Ratio", "Peak memory of the process, MB"
    for name, cell in rows.items():
        ours, peer = cell["pflow"], cell.get("lightsim2grid")
        beside = (ms(peer), ms(ours), f"**{ratio(peer, ours)}**") if peer else ("", ms(ours), "")
        yield name, *beside, f"{ours['peak_mb']:.0f}" if "peak_mb" in ours else ""
