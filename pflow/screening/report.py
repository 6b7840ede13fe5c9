"""The columns that outages and scenarios share, and the joining of chunks into tables."""

from collections.abc import Iterable

import numpy as np

from ..kernels import findings
from ..kernels.grouping import order_by
from ..kernels.lanes import monitor
from ..model.change import NO_ROWS
from ..model.grid import Grid
from ..model.monitor import INTERFACE_MIN
from ..notes import Note
from ..powerflow.result import PowerFlowResult
from ..table import Chunk, Columns, Floats, Ints
from .engine import ScreenBuffers
from .result import no_actions

_ELEMENTS = monitor.VM_MIN + 1, monitor.VM_MAX + 1, monitor.LOADING + 1, monitor.FLOW + 1


def names_of(grid: Grid) -> findings.Names:
    """How kernels name a grid's elements."""
    return findings.Names(grid.branch_row, grid.bus_row, grid.net.bus.id, INTERFACE_MIN)


def summary(grid: Grid, found: ScreenBuffers, rated: bool) -> Columns:
    """A row for each place, in the user's terms. `rated` tells whether any branch has a rating."""
    table, net, solved, element = found.summary, grid.net, found.solved, np.empty((4, len(found.summary)))
    findings.name_extremes(table, names_of(grid), _ELEMENTS, element)
    # Where an outage leaves no branch, or no rated one, the open ones still carry 0.
    idle = np.where(solved, 0.0, np.nan)
    return {
        "converged": solved,
        "status": found.status,
        "vm_min_pu": table[:, monitor.VM_MIN],
        "vm_min_bus": element[0],
        "vm_max_pu": table[:, monitor.VM_MAX],
        "vm_max_bus": element[1],
        "max_loading_pct": np.fmax(100 * table[:, monitor.LOADING], idle if rated else np.nan),
        "max_loading_branch": element[2],
        "max_flow_mva": np.fmax(net.base_mva * table[:, monitor.FLOW], idle),
        "max_flow_branch": element[3],
        "loss_mw": net.base_mva * table[:, monitor.LOSS],
        "method": found.method,
        "iterations": np.fmax(table[:, monitor.PASSES], 0).astype(np.int64),
        "mismatch_pu": table[:, monitor.MISMATCH],
    }


def joined(parts: Iterable[Columns]) -> Columns:
    """The rows of several parts, in the order of their `item`. Rows of one item keep theirs."""
    parts = list(parts)
    whole = parts[0] if len(parts) == 1 else {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    if not np.count_nonzero(whole["item"][1:] < whole["item"][:-1]):
        return {name: np.ascontiguousarray(column) for name, column in whole.items()}
    order = order_by(whole["item"] + 1)  # the base case is -1
    return {name: column[order] for name, column in whole.items()}


def tables(chunks: Iterable[Chunk]) -> Chunk:
    """Each table that any of some chunks has, joined."""
    chunks = list(chunks)
    names = dict.fromkeys(name for chunk in chunks for name in chunk)
    return {name: joined(chunk[name] for chunk in chunks if name in chunk) for name in names}


def actions(found: ScreenBuffers, items: Ints) -> Chunk:
    """A chunk's table of the devices that moved, or nothing if it has no controls."""
    if not found.actions:
        return {}
    table = {name: np.concatenate([part[name] for part in found.actions]) for name in found.actions[0]}
    return {"action": table | {"item": items[table["item"]]}}


def action_columns(chunks: list[Chunk], number: str) -> Columns:
    """Those of all chunks, by kind and element, with each one's outage or scenario from 1 as `number`."""
    parts = [chunk.pop("action") for chunk in chunks if "action" in chunk]
    if not parts:
        return no_actions() | {number: NO_ROWS}
    table = joined([no_actions(), *parts])
    order = np.lexsort((table["id"].astype(str), table["element"], table["kind"].astype(str), table["item"]))
    return {name: column[order] for name, column in (table | {number: table["item"] + 1}).items()}


def limits_note(base: PowerFlowResult, has_limits: bool) -> tuple[str, ...]:
    """If units break their reactive limits in the base case, so that what follows would mislead."""
    if has_limits:
        return ()
    breaches = zip(base.violation.kind.tolist(), base.violation.element.tolist(), strict=True)
    beyond = {bus for kind, bus in breaches if kind in ("q_min", "q_max")}
    count = len(beyond and beyond.intersection(base.bus.id[base.bus.state == "pv"].tolist()))
    text = f"{count} bus(es) break their units' reactive limits in the base case, and hold their voltage all the same"
    return (Note("q_limits_off", f"{text}: q_limits is off"),) if count else ()


def ranks(rows: Columns, lost_load_mw: Floats | float = 0.0) -> Ints:
    """1 for the worst: the unsolved first, then by severity, lost load and loading."""
    keys = np.empty((3, len(rows["item"])))
    keys[0], keys[1], keys[2] = rows["max_loading_pct"], lost_load_mw, rows["severity"]
    rank = np.empty(len(rows["item"]), np.int64)
    rank[np.lexsort((*np.where(np.isnan(keys), 0, -keys), rows["converged"]))] = rows["item"] + 1
    return rank
