"""Runs that were killed halfway, and the script that killed them. They use the released interface alone.

To store the folders of a format, run this file with a checkout that writes it first on the path:

    PYTHONPATH=../release python tests/killed.py tests/data/stored/killed-1 [RUN ...]
"""

import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import pflow
from pflow import Outage

STORED = Path(__file__).parent / "data" / "stored"


def network(source):
    with warnings.catch_warnings(action="ignore", category=pflow.DataWarning):
        net = pflow.load(STORED / "killed-1" / source if "." in source else source.removesuffix("-odd"))
    if source.endswith("-odd"):  # two units on a PQ bus, and a closed switch on a small base
        gen = net.gen.append(bus=[5, 5], p_mw=10, q_mvar=10, q_min_mvar=-12, q_max_mvar=12)
        branch = net.branch.append(from_bus=4, to_bus=5, x_pu=0)
        return net.replace(gen=gen, branch=branch, cost_p=pflow.Costs(), base_mva=50)
    return net


def steps(count, columns=None):
    """Factors from 0.75 to 1.25 whose sums have no rounding, so that they are the same on every machine."""
    factors = 0.75 + np.arange(count) % 5 / 8
    return factors if columns is None else np.outer(factors, 8 + np.arange(columns))


def stored_flow(_=None):
    return pflow.load_result(STORED / "folders-1" / "pf")


MIXED = [1, (2, 4), Outage(name="unit", gens=2), Outage(loads=3), Outage(shunts=3), Outage(buses=4)]
LIMITS = {"q_limits": True, "rating": "B", "vm_min_pu": 1, "vm_max_pu": 1.05, "tol": 1e-9, "monitor_buses": [3, 4]}
RULES = {"pickup": "participation", "full_ladder": True, "loading_threshold_pct": 2, "q_threshold_mvar": 1}

# The study, its network, its options, and the arguments of `solve`. An option may be a function of the network.
RUNS = {
    "screen": ("ContingencyScreen", "case14", {"pairs": True, "details": "branch 3 + branch 7"}, {}),
    "screen-start": ("ContingencyScreen", "case9", {"outages": [2, 3, 5] * 40, "start": stored_flow}, {}),
    "screen-raw": ("ContingencyScreen", "plant.raw", {"outages": MIXED * 20, "details": [1]} | LIMITS | RULES, {}),
    "screen-linked": ("ContingencyScreen", "linked.raw", {"outages": [1, 2, 3, 4, 5, 6] * 20}, {}),
    "screen-odd": ("ContingencyScreen", "case9-odd", {"outages": [Outage(gens=4), 5] * 60}, {}),
    "batch": ("ScenarioBatch", "case9", {"voltages": True}, {"load_p_mw": steps(500, 9), "gen_factor": steps(500)}),
    "batch-raw": ("ScenarioBatch", "plant.raw", LIMITS, {"load_factor": {2: steps(500)}, "follow_load": True}),
    "batch-linked": ("ScenarioBatch", "linked.raw", {"flows": True}, {"load_factor": steps(500)}),
    "sweep": ("ScenarioScreen", "case9", {"monitor_branches": [1, 5]}, {"load_factor": steps(2), "names": ["a", "b"]}),
    "sweep-raw": ("ScenarioScreen", "plant.raw", {"outages": "loads"} | RULES, {"gen_p_mw": {2: [30, 50]}}),
    "sweep-linked": ("ScenarioScreen", "linked.raw", {}, {"load_factor": steps(2)}),
    "margin": ("MarginScreen", "case9", {"outages": [2, 3, 5, 6], "direction": lambda net: net.scaled(2)}, {}),
    "margin-raw": ("MarginScreen", "plant.raw", {"outages": "buses", "areas": [2], "required_margin_pct": 300}, {}),
    "margin-linked": ("MarginScreen", "linked.raw", {"outages": [1, 2, 4], "q_limits": False}, {}),
}


def solve(run, progress=None, edit=lambda net: net, **more):
    study, source, options, given = RUNS[run]
    net = edit(network(source))
    options = {name: value(net) if callable(value) else value for name, value in options.items()} | more
    return getattr(pflow, study)(net, threads=1, **options).solve(**given, progress=progress)


def kill_halfway(done, total):
    if done >= total // 2:
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    if sys.argv[1] == "--run":
        solve(sys.argv[3], kill_halfway, out=Path(sys.argv[2], sys.argv[3]))
    else:
        for name in sys.argv[2:] or RUNS:
            ended = subprocess.run([sys.executable, __file__, "--run", sys.argv[1], name])
            assert ended.returncode == -signal.SIGKILL, name
