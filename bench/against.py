"""Time the headline jobs of this checkout against another: `python -m bench.against PATH`.

Each checkout has a process of its own, and the two take turns, so that a machine whose speed drifts favours neither.
Both are started again for each pass, since a process can be lucky in where its arrays lie.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

import pflow
from bench import headlines
from tests import twin
from tests.screening import slow
from tests.studies.test_margin import without
from tests.support import case, pglib_baseline

ROOT = Path(__file__).parents[1]
_FOLDER = tempfile.TemporaryDirectory()
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@contextmanager
def sampler(checkout):
    """A function of (job, grid) that gives a time and an answer by a checkout's code."""
    environment = os.environ | _ONE_THREAD | {"PYTHONPATH": str(checkout)}
    command, pipes = [sys.executable, "-P", headlines.__file__], {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, text=True, **pipes) as process:

        def reply():
            return json.loads(process.stdout.readline() or sys.exit(f"{checkout} stopped with the error above"))

        def sample(job, grid, warm_up=False):
            print(json.dumps([job, source(job, grid), warm_up]), file=process.stdin, flush=True)
            return reply()

        if (found := Path(reply()).resolve().parents[1]) != checkout:
            sys.exit(f"{checkout} was asked for, but Python imported the pflow in {found}")
        yield sample


@cache
def source(job, grid):
    """What both checkouts load: a name, or the file of an optimum."""
    if job != "with limits" or grid not in headlines.OPTIMA:
        return grid
    path = Path(_FOLDER.name, f"{grid}.m")
    pflow.save(pflow.OptimalPowerFlow(case(grid)).solve().network, path)
    return str(path)


@cache
def known(job, grid):
    """{place in the answer: its value} from outside both checkouts, and the tolerance."""
    if job == "opf":
        objective = pglib_baseline()[grid][1]
        return {0: objective}, 1e-4 * objective
    if job == "nose":
        return {0: headlines.NOSES[grid]}, 1e-6
    if job == "margins":
        net = case(grid)
        nets = {row: without(net, row + 1, twin.power_flow(net)) for row in (0, 1000)}
        return {k: pflow.ContinuationPowerFlow(nets[k], q_limits=False).solve().max_load_factor for k in nets}, 1e-6
    net, q_limits = pflow.load(source(job, grid)), job == "with limits"
    base = twin.power_flow(net, q_limits)
    if job in ("screen", *headlines.OUTAGES):
        rows = headlines.OUTAGES.get(job, range(1, len(net.branch) + 1))
        places = range(0, len(rows), len(rows) // (4 if job == "screen" else 1))
        return {k: np.nanmin(abs(twin.outage(net, rows[k], base, q_limits).v)) for k in places}, 1e-6
    if job == "scenarios":
        given, lowest = headlines.patterns(net), {}
        for k in (0, 100, 199):
            bus = net.bus.replace(load_p_mw=given["load_p_mw"][k], load_q_mvar=given["load_q_mvar"][k])
            hour = net.replace(bus=bus, gen=net.gen.replace(p_mw=given["gen_p_mw"][k]))
            lowest[k] = abs(slow.solved(hour, base[0]).v).min()
        return lowest, 1e-6
    return dict(enumerate(abs(base[0]))), 1e-6


def check(job, grid, answers):
    """Each checkout's answer against what is known, and the whole of one against the other."""
    expected, tolerance = known(job, grid)
    for side, answer in zip(("this", "the other"), answers, strict=True):
        if not np.allclose(np.take(answer, list(expected)), list(expected.values()), 0, tolerance):
            sys.exit(f"{job} on {grid}: {side} checkout's answer is wrong")
    ours, theirs = map(np.array, answers)
    solved = np.isfinite(theirs)  # this checkout may solve more
    if len(ours) != len(theirs) or not np.allclose(ours[solved], theirs[solved], 0, tolerance):
        sys.exit(f"{job} on {grid}: the two checkouts' answers differ")


def measure(other, chosen, passes, turns):
    """For each job and grid, the times of this checkout and of the other in every turn."""
    times = defaultdict(list)
    for number in range(passes):
        print(f"pass {number + 1} of {passes}", file=sys.stderr)
        with sampler(ROOT.resolve()) as ours, sampler(other) as theirs:
            for job, grid in chosen:
                for sample in (ours, theirs):
                    sample(job, headlines.JOBS[job][1][0], warm_up=True)
                for turn in range(1 if job == "large screen" else turns):
                    order = (ours, theirs) if (turn + number) % 2 else (theirs, ours)
                    found = {sample: sample(job, grid) for sample in order}
                    seconds, answers = zip(found[ours], found[theirs], strict=True)
                    check(job, grid, answers)
                    times[job, grid].append(seconds)
    return times


def main():
    parser = argparse.ArgumentParser(prog="python -m bench.against", description=__doc__.partition(":")[0])
    parser.add_argument("checkout", type=Path, help="the folder that holds the other pflow/")
    parser.add_argument("-k", default="", metavar="TEXT", help="only the rows whose job or grid has this text")
    parser.add_argument("--passes", type=int, default=3)
    parser.add_argument("--turns", type=int, default=4, help="in each pass")
    parser.add_argument("--limit", type=float, default=1.05, help="exit with 1 if a ratio is above this")
    given = parser.parse_args()
    chosen = [(job, grid) for job, (_, grids) in headlines.JOBS.items() for grid in grids if given.k in f"{job} {grid}"]
    if not (given.checkout / "pflow" / "__init__.py").is_file():
        parser.error(f"{given.checkout} is no checkout of pflow")
    if not chosen or min(given.passes, given.turns) < 1:
        parser.error("these options leave nothing to time")

    times, slower = measure(given.checkout.resolve(), chosen, given.passes, given.turns), 0
    print(f"{'Job':17}{'Grid':26}{'This, ms':>10}{'Other, ms':>11}{'Ratio':>7}  Quartiles")
    for (job, grid), turns in times.items():
        ours, theirs = 1000 * np.array(turns).T
        low, ratio, high = np.percentile(ours / theirs, [25, 50, 75])
        slower += ratio > given.limit
        verdict = "  slower" if ratio > given.limit else ""
        print(f"{job:17}{grid:26}{ours.min():10.2f}{theirs.min():11.2f}{ratio:7.3f}  {low:.2f} to {high:.2f}{verdict}")
    print("The times are the least. The ratio is the median, over the turns, of this checkout's time to the other's.")
    sys.exit(1 if slower else 0)


if __name__ == "__main__":
    main()
