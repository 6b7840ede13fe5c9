"""The answers of the released pflow: what is kept of a result, and how closely later versions must agree.

To record them, run this file with a checkout of the release first on the path:

    PYTHONPATH=../release python tests/released.py [STUDY ...]
"""

import dataclasses
import json
import lzma
import sys
from functools import cache
from pathlib import Path

import numpy as np

import pflow

FOLDER = Path(__file__).parent / "data" / "released"

# Every solver stops at a residual of `TOL`. The Jacobians of these grids magnify that by up to 100 in the solution. At
# a nose or an optimum the equations are flat, so the load factor or the objective is as sharp, but the point itself is
# known only to the square root. The stand-in reactance of a closed switch, 1e-6 pu, allows an error of its own.
TOL = 1e-8
SHARP_PU, FLAT_PU, STAND_IN_PU = 100 * TOL, TOL**0.5, 1e-5
AT_A_SOLUTION = {"PowerFlow", "ContingencyScreen", "ScenarioBatch", "ScenarioScreen"}
SHARP_ANYWHERE = {"max_load_factor", "load_factor", "objective", "margin_pct", "base_load_factor"}

# One per unit, by the ending of a column's name. `value` and its like hold several units, and severity counts an excess
# voltage in fiftieths of a per unit.
PER_UNIT = {"_mw": 100, "_mvar": 100, "_mva": 100, "_pct": 100, "_deg": 180 / np.pi, "severity": 100}
PER_UNIT |= dict.fromkeys(("value", "limit", "setting", "price", "price_p", "price_q", "cost", "emission"), 100)

# Words for people, and the way that a solver took, are no part of an answer.
NOT_ANSWERS = {"notes", "diagnosis", "network", "attempt", "history", "method", "iterations", "rounds", "nearest"}
NOT_ANSWERS |= {"mismatch_pu", "infeasibility_pu", "multiplier_norm", "regularity", "verdict"}
ALONG_A_CURVE = {"point", "curve", "trial", "boundary"}

EXTREME_OF = {"outage.severity_scenario": "outage.severity", "outage.vm_min_scenario": "outage.vm_min_pu"}

MOST_CELLS = 400  # of a longer column, evenly spaced cells are kept
OPEN = "?"  # stands for a cell that the solver's tolerance does not settle, such as the order of two equal outages


def cells(result, job):
    """A result as {path: flat array}."""
    left_out = set(NOT_ANSWERS)
    if job.options.get("published") or (job.kind == "PowerFlow" and "method" in job.options):
        left_out.remove("iterations")  # a named method is defined by its steps
    elif job.kind in ("ContinuationPowerFlow", "MarginScreen"):
        left_out |= ALONG_A_CURVE

    def walk(path, value):
        if hasattr(value, "columns"):
            parts = value.columns()
        elif dataclasses.is_dataclass(value):
            parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        elif isinstance(value, dict):
            parts = {str(key): item for key, item in value.items()}
        else:
            if value is not None:
                yield path, np.ravel(value)
            return
        for name, part in parts.items():
            if name not in left_out and not name.startswith("_"):
                yield from walk(f"{path}.{name}".lstrip("."), part)

    found = dict(walk("", result))
    # The release kept only the last stall of a curtailment, which now comes first.
    return {
        path: column[: len(result.bus)] if path.startswith("boundary.") else column for path, column in found.items()
    }


def tolerance(job, path, expected):
    """How far each cell of a column may lie from its released value."""
    name = path.rpartition(".")[2]
    accuracy = SHARP_PU if job.kind in AT_A_SOLUTION or name in SHARP_ANYWHERE else FLAT_PU
    if job.source.endswith("switches") and job.kind != "PowerFlow":
        accuracy = max(accuracy, STAND_IN_PU)
    unit = next((size for ending, size in PER_UNIT.items() if name.endswith(ending)), 1)
    if name in ("value", "base_value", "limit", "setting"):
        unit = np.where(np.abs(expected) < 2, 1, unit)  # a voltage or a ratio
    return np.minimum(accuracy * np.maximum(unit, np.abs(expected)), np.where(is_label(name), 0.1, np.inf))


def is_label(name):
    return name.endswith(("bus", "branch", "element", "outage", "scenario", "id", "row"))


def sampled(column):
    return column[:: -(-len(column) // MOST_CELLS) or 1]


def differing(job, path, found, expected, share=1.0):
    """Which cells differ by more than a share of the tolerance."""
    if "f" not in (found.dtype.kind, expected.dtype.kind):
        return found != expected
    found, expected = found.astype(float), expected.astype(float)
    allowed = share * tolerance(job, path, np.nan_to_num(expected, posinf=0, neginf=0))
    return ~np.isclose(found, expected, rtol=0, atol=allowed, equal_nan=True)


def corrected(job, found, path, rows, expected):
    """A column and its released cells, where the release had a known fault."""
    column = found[path]
    if job.source.endswith("switches") and path.endswith("bus.q_mvar") and path.startswith("details"):
        # A dead bus has no injection. Beside closed switches the release gave 0 Mvar for it.
        expected = np.where(np.isnan(found[path.replace("q_mvar", "vm_pu")][rows]), np.nan, expected)
    if job.source.endswith("switches") and "weakest_bus" in path:
        # Two buses that a closed switch joins are equally weak. The release ranked them by its stand-in reactance.
        branch = job.network.branch
        for row in np.flatnonzero((branch.x_pu == 0) & (branch.r_pu == 0) & branch.in_service):
            column, expected = (
                np.where(ids == branch.to_bus[row], branch.from_bus[row], ids) for ids in (column, expected)
            )
    if job.kind == "MarginScreen" and path == "outage.rank":
        # The release let rounding order outages with equal margins, so each rank stands for the first of its equals.
        by_rank = np.sort(np.nan_to_num(found["outage.max_load_factor"], nan=-1))
        first = np.searchsorted(by_rank, by_rank - 1e-9) + 1
        column, expected = first[column - 1], first[expected - 1]
    if job.kind == "ContingencyScreen" and path == "outage.rank":
        # So did the solver's tolerance, for outages that are equally severe.
        order = np.argsort(column)
        severity, lost, loading = (
            found[f"outage.{name}"][order] for name in ("severity", "lost_load_mw", "max_loading_pct")
        )
        same = (np.abs(np.diff(severity)) < 1e-6) & (severity[1:] > 0)
        same |= (severity[:-1] == 0) & (np.diff(lost) == 0) & (np.abs(np.diff(loading)) < 1e-6)
        first = np.maximum.accumulate(np.where(np.append(False, same), 0, np.arange(len(order)))) + 1
        column, expected = first[column - 1], first[expected - 1]
    if job.kind == "ScenarioScreen" and (name := EXTREME_OF.get(path)):
        # And it chose among scenarios with the same extreme. The released one counts if it is as bad, solved alone.
        column = column.copy()
        for row, scenario in zip(rows, expected, strict=True):
            if np.isfinite(scenario) and column[row] != scenario:
                alone = cells(job.solve_alone(int(scenario) - 1), job)
                column[row] = scenario if abs(alone[name][row] - found[name][row]) < 1e-7 else column[row]
    return column, expected


def differences(job, result, released):
    """A line for each column in which a result departs from the released one."""
    found = cells(result, job)
    for path, (length, kept) in released.items():
        if path not in found or len(found[path]) != length:
            yield f"{path}: {len(found[path]) if path in found else 'no'} rows, released {length}"
            continue
        settled = np.array([cell != OPEN for cell in kept], dtype=bool)
        rows = sampled(np.arange(length))[settled]
        expected = np.array([cell for cell in kept if cell != OPEN])
        found[path], expected = corrected(job, found, path, rows, expected)
        if len(rows) and (wrong := np.flatnonzero(differing(job, path, found[path][rows], expected))).size:
            shown = ", ".join(f"[{rows[k]}] {found[path][rows[k]]}, released {expected[k]}" for k in wrong[:3])
            yield f"{path}: {len(wrong)} of {len(rows)} differ: {shown}"


@cache
def read(study):
    return json.loads(lzma.decompress((FOLDER / f"{study}.json.xz").read_bytes()))


def disturbed(seed):
    """Moves a network's data by far less than the solver's tolerance."""

    def disturb(net):
        rng = np.random.default_rng(seed)
        of_bus = 1 + 1e-12 * rng.normal(size=len(net.bus))
        own_bus = np.argmax(net.gen.bus[:, None] == net.bus.id, axis=1)
        return net.replace(
            gen=net.gen.replace(vm_set_pu=net.gen.vm_set_pu * of_bus[own_bus]),
            branch=net.branch.replace(x_pu=net.branch.x_pu * (1 + 1e-10 * rng.normal(size=len(net.branch)))),
        )

    return disturb


def recorded(job):
    """A job's answers. A cell that moves when the data are slightly disturbed is left open."""
    first = cells(job.solve(), job)
    # Which scenario has an extreme that several share is decided by the last digits, so it takes more tries to move.
    seeds = 0 if job.source.endswith(".toml") else 60 if job.kind == "ScenarioScreen" else 8
    others = [cells(job.solve(disturbed(seed)), job) for seed in range(seeds)]
    # The error that the tolerance leaves hardly moves with the data, and orders equal outages too. So runs with a far
    # smaller tolerance have a say on ranks and labels.
    is_screen = job.kind in ("ContingencyScreen", "ScenarioScreen") and "tol" not in job.options
    sharper = [cells(job.solve(disturbed(seed), tol=TOL / 1000), job) for seed in range(seeds * is_screen)]
    kept = {}
    for path, column in first.items():
        if any(len(other.get(path, ())) != len(column) for other in others):
            print(f"  {job.name}: the length of {path} is not settled")
            continue
        unsettled = np.zeros(len(column), bool)
        for other in others:
            unsettled |= differing(job, path, other[path], column, share=0.3)
        for other in sharper if path.endswith("rank") or is_label(path) else ():
            if len(other[path]) == len(column) and not job.source.endswith("switches"):
                unsettled |= differing(job, path, other[path], column)
        values = sampled(column).tolist()
        if column.dtype.kind == "f":
            allowed = tolerance(job, path, np.nan_to_num(sampled(column), posinf=0, neginf=0))
            digits = np.ceil(-np.log10(allowed / 10)).astype(int).tolist()
            values = [round(value, places) + 0.0 for value, places in zip(values, digits, strict=True)]
        kept[path] = len(column), [OPEN if moved else x for x, moved in zip(values, sampled(unsettled), strict=True)]
    return kept


if __name__ == "__main__":
    from released_jobs import JOBS

    if Path(pflow.__file__).parents[1] == Path(__file__).resolve().parents[1]:
        sys.exit("Answers are recorded from a checkout of the release, never from the code that they test.")
    for study in sys.argv[1:] or JOBS:
        answers = {name: recorded(job) for name, job in JOBS[study].items()}
        (FOLDER / f"{study}.json.xz").write_bytes(lzma.compress(json.dumps(answers, separators=(",", ":")).encode()))
        every = [cell for job in answers.values() for _, column in job.values() for cell in column]
        print(f"{study}: {len(answers)} jobs, {len(every)} cells, {every.count(OPEN)} of them open")
