"""ENTSO-E's RealGrid, beside pypowsybl: pflow's share of the loading, and the screen against a security analysis.

The model is not part of the project. It is europe/realgrid.zip in the folder that PFLOW_TEST_FILES names.
"""

import os
import time
from pathlib import Path

import numpy as np
import pytest

import pflow
from bench.tables import ms, ratio
from tests.io.powsybl_peer import outage_gaps, pypowsybl, security_analysis

MODEL = Path(os.environ.get("PFLOW_TEST_FILES", ""), "europe", "realgrid.zip")
OUTAGES = 500  # a sample, since pypowsybl takes minutes for all of them
pytestmark = pytest.mark.skipif(not MODEL.exists(), reason="PFLOW_TEST_FILES holds no europe/realgrid.zip")


def test_share_of_loading(benchmark, monkeypatch):
    """pflow's share is all of `load` but the import: it includes unpacking, and fetching pypowsybl's tables."""
    importer, spent = pypowsybl.network.load_from_binary_buffer, []

    def timed_import(buffer):
        start = time.perf_counter()
        network = importer(buffer)
        spent.append(time.perf_counter() - start)
        return network

    monkeypatch.setattr(pypowsybl.network, "load_from_binary_buffer", timed_import)
    net = benchmark.pedantic(lambda: pflow.load(MODEL), rounds=2)
    assert pflow.PowerFlow(net).solve().loss_mw == pytest.approx(977.7185, abs=1e-3)
    ours = min(whole - theirs for whole, theirs in zip(benchmark.stats.stats.data, spent, strict=True))
    cells = [{"column": "pypowsybl", "seconds": min(spent)}, {"column": "pflow", "seconds": ours}]
    benchmark.extra_info.update(table="powsybl", row="Loading", per=1, cells=cells)


def test_screen_beside_the_security_analysis(in_turns):
    """Both start from a loaded network, use one thread, one slack and no reactive limits, and list violations."""
    network = pypowsybl.network.load(MODEL)
    net = pflow.from_pypowsybl(network)
    rows = np.sort(np.random.default_rng(0).choice(np.flatnonzero(net.branch.in_service), OUTAGES, replace=False))
    names, usual = net.branch.id[rows], {"newtonRaphsonConvEpsPerEq": "1e-8"}
    sides = {
        "pypowsybl": lambda: security_analysis(network, net, names, provider=usual),
        "pflow": lambda: pflow.ContingencyScreen(net.replace(), outages=rows + 1, threads=1).solve(),
    }
    results = in_turns("powsybl", f"Screen of {OUTAGES} branch outages", sides, rounds=1)
    theirs = sum(one.status.name == "CONVERGED" for one in results["pypowsybl"].post_contingency_results.values())
    assert results["pflow"].outage.converged.sum() >= theirs > OUTAGES / 2
    assert max(outage_gaps(network, net, names, most=20)) < 1e-3


def table_powsybl(rows):
    yield "RealGrid", "pypowsybl", "pflow", "Ratio"
    for name, cell in rows.items():
        yield name, ms(cell["pypowsybl"]), ms(cell["pflow"]), f"**{ratio(cell['pypowsybl'], cell['pflow'])}**"
