"""What a contingency screen returns. docs/screening.md describes every field."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..powerflow.result import PowerFlowResult
from ..runs.inputs import OptionValues
from ..table import Bools, Columns, DeferredTable, Floats, Ints, Labels, Result, ResultTable, Texts, texts


class OutageResults(DeferredTable):
    """A row for each outage, in the order of the request. An unsolved one holds NaN for all that needs a solution."""

    name: Texts
    branch: Labels
    from_bus: Labels
    to_bus: Labels
    circuit: Texts
    converged: Bools
    status: Texts
    rank: Ints
    severity: Floats
    violations: Labels
    islanding: Bools
    lost_buses: Ints
    lost_load_mw: Floats
    lost_generation_mw: Floats
    new_reference_bus: Labels
    vm_min_pu: Floats
    vm_min_bus: Labels
    vm_max_pu: Floats
    vm_max_bus: Labels
    max_loading_pct: Floats
    max_loading_branch: Labels
    max_flow_mva: Floats
    max_flow_branch: Labels
    loss_mw: Floats
    method: Texts
    iterations: Ints
    mismatch_pu: Floats
    lost_link_mw: Floats
    slack_p_mw: Floats
    refusal: Texts
    equipment: Texts
    from_name: Texts
    to_name: Texts
    from_kv: Floats
    to_kv: Floats
    new_violations: Labels
    worst_kind: Texts
    worst_element: Labels
    worst_element_id: Texts
    worst_value: Floats
    worst_limit: Floats
    worst_base_value: Floats
    actions: Texts


class OutageViolations(DeferredTable):
    """Breached limits. `outage` is the row of the outage table, from 1; 0 is the base case.

    `element` is a branch row for "overload", a generator row for "p_min" and "p_max", 0 for "lost_load", an
    interface's place from 1, and otherwise a bus number.
    """

    outage: Ints
    outage_branch: Labels
    kind: Texts
    element: Ints
    element_name: Texts
    value: Floats
    limit: Floats
    base_value: Floats
    new: Bools
    outage_name: Texts
    element_id: Texts
    from_bus: Labels
    to_bus: Labels
    circuit: Texts
    from_name: Texts
    to_name: Texts
    from_kv: Floats
    to_kv: Floats
    duration_s: Floats


class RemedyResults(ResultTable):
    """A row for each remedy and outage: the grid after the remedy, if it is `applied`, and before it."""

    name: Texts
    actions: Texts
    outage: Ints
    outage_name: Texts
    applied: Bools
    converged: Bools
    status: Texts
    violations: Labels
    severity: Floats
    vm_min_pu: Floats
    vm_max_pu: Floats
    max_loading_pct: Floats
    lost_load_mw: Floats
    status_before: Texts
    violations_before: Labels
    severity_before: Floats
    vm_min_before_pu: Floats
    vm_max_before_pu: Floats
    max_loading_before_pct: Floats
    lost_load_before_mw: Floats


class RemedyViolations(OutageViolations):
    """The limits that are still breached after remedies. `remedy` is the row of their table, from 1."""

    remedy: Ints


class ElementExtremes(DeferredTable):
    """A row for each kind of limit of each watched element: its worst case, and how many outages violate it.

    `outage` is the cause of `value`, as a row from 1, and 0 if no outage makes it worse than in the base case.
    """

    kind: Texts
    element: Ints
    element_name: Texts
    value: Floats
    limit: Floats
    base_value: Floats
    outage: Ints
    outage_name: Texts
    violations: Ints
    new: Bools
    in_base_case: Bools
    element_id: Texts
    from_bus: Labels
    to_bus: Labels
    circuit: Texts
    from_name: Texts
    to_name: Texts
    from_kv: Floats
    to_kv: Floats
    flow_mva: Floats
    duration_s: Floats


class UnsolvedOutages(ResultTable):
    """A row for each outage that was explained. `status` is the kind of collapse, or why none was found."""

    outage: Ints
    outage_name: Texts
    status: Texts
    max_load_factor: Floats
    uniform_shed_mw: Floats
    shed_mw: Floats
    weakest_bus: Labels


class WeakBuses(ResultTable):
    """For each of those outages, the buses where the voltage gives way or load is shed, the weakest first."""

    outage: Ints
    outage_name: Texts
    bus: Ints
    name: Texts
    base_kv: Floats
    vm_pu: Floats
    weakness: Floats
    shed_mw: Floats


class OutageActions(DeferredTable):
    """The devices that outages moved, in the terms of a power flow's `regulator`. `outage` is a row, from 1."""

    outage: Ints
    kind: Texts
    element: Ints
    id: Texts
    base_setting: Floats
    setting: Floats
    reason: Texts
    outage_name: Texts


def no_actions() -> Columns:
    """Their columns, without rows."""
    columns = dict.fromkeys(("item", "element"), np.empty(0, np.int64)) | dict.fromkeys(
        ("kind", "id", "reason"), texts()
    )
    return columns | dict.fromkeys(("base_setting", "setting"), np.empty(0))


@dataclass(frozen=True, eq=False, repr=False)
class ScreenResult(Result):
    """The result of `ContingencyScreen.solve`. `converged` and `status` are the base case's.

    Attributes:
        base: The power flow of the base case.
        details: A whole power flow for each outage that the option `details` names.
    """

    converged: bool
    status: str
    diagnosis: str
    outage: OutageResults
    violation: OutageViolations
    base: PowerFlowResult
    details: dict[int | str, PowerFlowResult]
    notes: tuple[str, ...]
    action: OutageActions = field(default_factory=OutageActions.empty)
    element: ElementExtremes = field(default_factory=ElementExtremes.empty)
    unsolved: UnsolvedOutages = field(default_factory=UnsolvedOutages.empty)
    weak_bus: WeakBuses = field(default_factory=WeakBuses.empty)
    remedy: RemedyResults = field(default_factory=RemedyResults.empty)
    remedy_violation: RemedyViolations = field(default_factory=RemedyViolations.empty)
    option: OptionValues = field(default_factory=OptionValues.empty, compare=False)
    version: str = ""
    _replay: Any = field(default=None, compare=False, kw_only=True)  # a `Replay`, unless it was read from a folder

    def __repr__(self) -> str:
        if not self.converged:
            return f"ScreenResult(the base case is not solved: {self.status})"
        unsolved = (~self.outage.converged).sum()
        return f"ScreenResult({len(self.outage)} outages, {unsolved} unsolved, {len(self.violation)} violations)"


def replay_of(result: ScreenResult) -> Any:
    """What solves a result's outages again, or None."""
    return result._replay
