"""What batches and scenario screens return. docs/scenarios.md describes every field."""

from dataclasses import dataclass, field

from ..powerflow.result import PowerFlowResult
from ..runs.inputs import OptionValues
from ..table import Bools, DeferredTable, Floats, Ints, Labels, Result, ResultTable, Texts


class ScenarioActions(DeferredTable):
    """The devices that scenarios moved from the network's stored settings. `scenario` is a row, from 1."""

    scenario: Ints
    kind: Texts
    element: Ints
    id: Texts
    base_setting: Floats
    setting: Floats
    reason: Texts
    scenario_name: Texts


class ScenarioResults(ResultTable):
    """A row for each scenario, in the order of the request. An unsolved one holds NaN for all that needs a solution."""

    name: Texts
    converged: Bools
    status: Texts
    rank: Ints
    severity: Floats
    violations: Labels
    load_mw: Floats
    imbalance_mw: Floats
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


class ScenarioViolations(DeferredTable):
    """Every breached limit of every scenario, which goes by its row, from 1. The rest is as for outages."""

    scenario: Ints
    kind: Texts
    element: Ints
    element_name: Texts
    value: Floats
    limit: Floats
    base_value: Floats
    new: Bools
    scenario_name: Texts
    element_id: Texts
    from_bus: Labels
    to_bus: Labels
    circuit: Texts
    from_name: Texts
    to_name: Texts
    from_kv: Floats
    to_kv: Floats
    duration_s: Floats


@dataclass(frozen=True, eq=False)
class BusSeries:
    """Voltages, as scenarios x buses. `id` names the columns."""

    id: Ints
    vm_pu: Floats
    va_deg: Floats


@dataclass(frozen=True, eq=False)
class BranchSeries:
    """Flows, as scenarios x branches. `row` names the columns."""

    row: Ints
    p_from_mw: Floats
    q_from_mvar: Floats
    p_to_mw: Floats
    q_to_mvar: Floats
    loading_pct: Floats


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult(Result):
    """The result of `ScenarioBatch.solve`. `converged` and `status` are those of the network as it was given.

    Attributes:
        bus: With `voltages=True`, the arrays `vm_pu` and `va_deg`, with a row for each scenario and a column for each
            bus.
        branch: With `flows=True`, the flows likewise, with a column for each branch.
        base: The power flow of the network as it was given.
    """

    converged: bool
    status: str
    diagnosis: str
    scenario: ScenarioResults
    violation: ScenarioViolations
    bus: BusSeries | None
    branch: BranchSeries | None
    base: PowerFlowResult
    notes: tuple[str, ...]
    action: ScenarioActions = field(default_factory=ScenarioActions.empty)
    option: OptionValues = field(default_factory=OptionValues.empty, compare=False)
    version: str = ""

    def __repr__(self) -> str:
        unsolved = (~self.scenario.converged).sum()
        return f"BatchResult({len(self.scenario)} scenarios, {unsolved} unsolved, {len(self.violation)} violations)"


class ScenarioTotals(ResultTable):
    """A row for each scenario: how its own power flow ended, and its extremes, each with the outage's row from 1."""

    name: Texts
    converged: Bools
    status: Texts
    load_mw: Floats
    base_violations: Ints
    violations: Ints
    unsolved: Ints
    severity: Floats
    severity_outage: Labels
    vm_min_pu: Floats
    vm_min_outage: Labels
    vm_max_pu: Floats
    vm_max_outage: Labels
    max_loading_pct: Floats
    max_loading_outage: Labels


class OutageTotals(DeferredTable):
    """A row for each outage: its counts over the scenarios, and its extremes, each with the scenario's row from 1."""

    name: Texts
    branch: Labels
    from_bus: Labels
    to_bus: Labels
    circuit: Texts
    islanding: Bools
    violations: Ints
    scenarios: Ints
    unsolved: Ints
    severity: Floats
    severity_scenario: Labels
    vm_min_pu: Floats
    vm_min_scenario: Labels
    vm_max_pu: Floats
    vm_max_scenario: Labels
    max_loading_pct: Floats
    max_loading_scenario: Labels
    lost_link_mw: Floats
    refusal: Texts
    equipment: Texts
    from_name: Texts
    to_name: Texts
    from_kv: Floats
    to_kv: Floats


class ElementTotals(DeferredTable):
    """A row for each limit that was ever breached: how often, in how many scenarios, and the worst case."""

    kind: Texts
    element: Ints
    element_name: Texts
    violations: Ints
    scenarios: Ints
    value: Floats
    limit: Floats
    scenario: Ints
    outage: Ints
    scenario_name: Texts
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


class Unsolved(DeferredTable):
    """The outages of solved scenarios that did not end as "solved"."""

    scenario: Ints
    outage: Ints
    status: Texts
    scenario_name: Texts
    outage_name: Texts


@dataclass(frozen=True, eq=False, repr=False)
class ScenarioScreenResult(Result):
    """The result of `ScenarioScreen.solve`. `converged` and `status` are those of the network as it was given.

    Attributes:
        base: The power flow of the network as it was given.
    """

    converged: bool
    status: str
    diagnosis: str
    scenario: ScenarioTotals
    outage: OutageTotals
    element: ElementTotals
    unsolved: Unsolved
    base: PowerFlowResult
    notes: tuple[str, ...]
    option: OptionValues = field(default_factory=OptionValues.empty, compare=False)
    version: str = ""

    def __repr__(self) -> str:
        sizes, unsolved = f"{len(self.scenario)} scenarios x {len(self.outage)} outages", self.scenario.unsolved.sum()
        return f"ScenarioScreenResult({sizes}, {unsolved} unsolved, {len(self.element)} limits breached)"
