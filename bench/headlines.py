"""The jobs behind the README's ratios, and a process that times them. They use the released interface alone.

`bench.against` starts this file with a checkout first on the path, and sends it a job's name on each line.
"""

import gc
import json
import math
import pickle
import sys
import time
from functools import cache, partial

import numpy as np

import pflow

PEGASE = ("case1354pegase", "case2869pegase", "case9241pegase")
NOSES = dict(zip(PEGASE, (1.528227, 1.800336, 1.243203), strict=True))  # lightsim2grid finds the same
PGLIB = ("pglib_opf_case1354_pegase", "pglib_opf_case2869_pegase")
OPTIMA = ("pglib_opf_case2312_goc", "pglib_opf_case2869_pegase")  # where many units sit on a reactive limit
OUTAGES = {"large screen": range(30_001, 36_001), "with limits": range(1, 2001)}
SCENARIOS = 200
_SAMPLE_SECONDS = 0.15


def patterns(net):
    """Each bus's load has its own factor from 0.9 to 1.1, and all generation follows the total."""
    return following(net, np.random.default_rng(0).uniform(0.9, 1.1, (SCENARIOS, len(net.bus))))


def following(net, factor):
    """Scenarios with a factor for each bus's load."""
    p, q = net.bus.load_p_mw * factor, net.bus.load_q_mvar * factor
    return {"load_p_mw": p, "load_q_mvar": q, "gen_p_mw": np.outer(p.sum(1) / net.bus.load_p_mw.sum(), net.gen.p_mw)}


# Each does what is not timed, and returns a function that solves the study and reads its answer.
def _screen(net, **options):
    def lowest_normal_voltages():
        outage = pflow.ContingencyScreen(net, threads=1, **options).solve().outage
        return np.where(outage.status == "solved", outage.vm_min_pu, np.nan)

    return lowest_normal_voltages


def _margins(net):
    return lambda: pflow.MarginScreen(net, q_limits=False, threads=1).solve().outage.max_load_factor


def _scenarios(net):
    given = patterns(net)
    return lambda: pflow.ScenarioBatch(net, threads=1).solve(**given).scenario.vm_min_pu


def _prepared(method):
    def prepare(net):
        flow = pflow.PowerFlow(net, method=method, start="flat")
        flow.solve()
        return lambda: _voltages(flow.solve())

    return prepare


def _power_flow(net):
    return lambda: _voltages(pflow.PowerFlow(net, start="flat").solve())


def _voltages(result):
    assert len(result.branch.flow_mva) and len(result.gen.q_mvar)  # tables that are made on demand count too
    return result.bus.vm_pu


def _nose(net):
    return lambda: pflow.ContinuationPowerFlow(net, q_limits=False).solve().max_load_factor


def _optimum(net):
    return lambda: pflow.OptimalPowerFlow(net).solve().objective


JOBS = {
    "screen": (_screen, ("case118", *PEGASE)),
    "large screen": (partial(_screen, outages=OUTAGES["large screen"]), ("case_ACTIVSg70k",)),
    "with limits": (partial(_screen, outages=OUTAGES["with limits"], q_limits=True), (*OPTIMA, "case_ACTIVSg10k")),
    "margins": (_margins, PEGASE[:1]),
    "scenarios": (_scenarios, PEGASE),
    "newton": (_prepared("newton"), PEGASE),
    "best method": (_prepared("auto"), PEGASE),
    "flow with set-up": (_power_flow, PEGASE),
    "nose": (_nose, PEGASE),
    "opf": (_optimum, PGLIB),
}


@cache
def _packed(grid):
    return pickle.dumps(pflow.load(grid))


def sample(job, grid, warm_up=False):
    """The least time of the runs that fit in a moment, and the answer. No study has used a run's network before.

    `grid` is a name or a file.
    """
    if warm_up:  # loads or compiles the kernels
        return sample("screen", PEGASE[0]) if job == "large screen" else sample(job, grid)
    least, began = math.inf, time.perf_counter()
    gc.collect()
    while least == math.inf or time.perf_counter() - began < _SAMPLE_SECONDS:
        run = JOBS[job][0](pickle.loads(_packed(grid)))
        start = time.perf_counter()
        answer = run()
        least = min(least, time.perf_counter() - start)
    return least, np.ravel(answer).tolist()


if __name__ == "__main__":
    print(json.dumps(pflow.__file__), flush=True)
    for line in sys.stdin:
        print(json.dumps(sample(*json.loads(line))), flush=True)
