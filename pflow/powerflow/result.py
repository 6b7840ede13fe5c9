"""What a power flow returns. docs/power-flow.md describes every field."""

from dataclasses import dataclass, field

import numpy as np

from ..model.change import Change, Edit, edited, with_edits
from ..network.model import Network
from ..table import Bools, DeferredTable, Floats, Ints, Labels, Result, ResultTable, Texts


class BusResults(ResultTable):
    """A row for each bus. A dead or unsolved one holds NaN.

    `p_mw` and `q_mvar` are generation and fixed injection less load, and the load is as drawn at the bus's voltage.
    """

    id: Ints
    vm_pu: Floats
    va_deg: Floats
    p_mw: Floats
    q_mvar: Floats
    state: Texts  # "pq", "pv", "reference", "q_max", "q_min" or "dead"
    island: Labels
    load_p_mw: Floats
    load_q_mvar: Floats
    name: Texts


class GenResults(ResultTable):
    """A row for each generator. One that is not running gives 0."""

    bus: Ints
    running: Bools
    p_mw: Floats
    q_mvar: Floats
    unit_id: Texts
    name: Texts


class BranchResults(ResultTable):
    """A row for each branch, with the power into each end. `flow_mva` is the larger end's. An open one carries 0."""

    from_bus: Ints
    to_bus: Ints
    p_from_mw: Floats
    q_from_mvar: Floats
    p_to_mw: Floats
    q_to_mvar: Floats
    flow_mva: Floats
    loss_mw: Floats
    loading_pct: Floats
    circuit: Texts
    name: Texts


class IslandResults(DeferredTable):
    """A row for each island. One with no running unit has the status "dead"."""

    status: Texts
    buses: Ints
    load_p_mw: Floats
    reference_bus: Labels


class Violations(ResultTable):
    """Breached limits. `element` is a branch row (overload), a generator row (p_min, p_max) or a bus number."""

    kind: Texts
    element: Ints
    value: Floats
    limit: Floats


class RegulatorResults(ResultTable):
    """A row for each device that is on. One that is outside `band`, around its `target`, has a `reason`."""

    kind: Texts
    element: Ints
    setting: Floats
    target: Floats
    value: Floats
    at_limit: Bools
    band: Floats
    stored_setting: Floats
    reason: Texts
    id: Texts


class Attempts(DeferredTable):
    """The methods that ran, in order."""

    method: Texts
    start: Texts
    status: Texts
    iterations: Ints
    mismatch_pu: Floats


class History(DeferredTable):
    """Every point that the attempts passed through, their starts included."""

    attempt: Ints
    iteration: Ints
    mismatch_pu: Floats
    norm_pu: Floats
    step: Floats
    multiplier: Floats
    limited_buses: Ints
    condition_number: Floats


class NearestPoint(ResultTable):
    """Where a failed solve stopped, and the scheduled injection that each bus still lacks there. No solution."""

    id: Ints
    vm_pu: Floats
    va_deg: Floats
    mismatch_p_mw: Floats
    mismatch_q_mvar: Floats


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlowResult(Result):
    """The result of `PowerFlow.solve`. If `converged` is false, `status` and `diagnosis` say why.

    Attributes:
        iterations: Those of all attempts together.
        mismatch_pu: The largest P or Q mismatch at the last point.
        loss_mw: The loss in all branches.
        unserved_load_mw: The load on buses that are not energised, at 1 pu.
        unshared_mw: The power that a shared slack could not place within the units' limits.
    """

    converged: bool
    status: str
    diagnosis: str
    iterations: int
    mismatch_pu: float
    loss_mw: float
    unserved_load_mw: float
    unshared_mw: float
    bus: BusResults
    gen: GenResults
    branch: BranchResults
    island: IslandResults
    violation: Violations
    regulator: RegulatorResults
    attempt: Attempts
    history: History
    nearest: NearestPoint
    notes: tuple[str, ...]
    _source: tuple[Network, list[Change], list[Edit]] | None = field(default=None, compare=False)  # and what changed it

    @property
    def network(self) -> Network | None:
        """The network with this solution's voltages, outputs and device settings: a start for any study.

        It is None without a solution, and for a result that was read from a folder.
        """
        return solved_network(self)

    def __repr__(self) -> str:
        detail = f"{self.loss_mw:.6g} MW lost, {len(self.violation)} violations" if self.converged else self.diagnosis
        return f"PowerFlowResult({self.status} after {self.iterations} iterations: {detail})"


def settings_of(result: PowerFlowResult) -> list[Edit]:
    """What a result's devices have changed in the tables of its network. One from a folder no longer knows."""
    return result._source[2] if result._source else []


def solved_network(result: PowerFlowResult, keeps_schedule: bool = False) -> Network | None:
    """A result's `network`. If it `keeps_schedule`, the slack units have the MW that they were given."""
    if result._source is None or not result.converged:
        return None
    net, bus, gen = edited(*result._source[:2]), result.bus, result.gen
    has_vm, has_va = ~np.isnan(bus.q_mvar), ~np.isnan(bus.p_mw)  # the DC model has no Mvar
    found = [("bus", "vm_pu", has_vm), ("bus", "va_deg", has_va), ("gen", "q_mvar", gen.running)]
    edits = list(result._source[2])
    for table, column, known in found + [("gen", "p_mw", gen.running)] * (not keeps_schedule):
        values = getattr(getattr(result, table), column)
        rows = np.flatnonzero(known & ~np.isnan(values))
        edits.append(Edit(table, column, rows, values[rows]))
    return with_edits(net, edits)
