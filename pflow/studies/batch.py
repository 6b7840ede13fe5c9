"""The `ScenarioBatch` and `ScenarioScreen` studies."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import options
from ..errors import InputError
from ..kernels.simd import LANES
from ..model.controls.choice import Kinds
from ..network.model import Network
from ..network.watch import BANDS
from ..notes import Note
from ..powerflow.result import PowerFlowResult
from ..runs.inputs import Inputs
from ..runs.runner import Progress, Run, Runner
from ..screening import report, scenario_results
from ..screening.batch import Batching
from ..screening.conditions import Conditions
from ..screening.contingencies import Contingencies, Rules
from ..screening.scenario_results import BatchResult, ScenarioScreenResult
from ..screening.scenarios import QUANTITIES, Scenarios
from ..screening.schedules import group_numbers, own_networks
from ..screening.sweep import CHECKS_SLACK, Sweep, Tally
from ..screening.tables import batch_tables, sweep_tables
from ..table import Chunk, Floats, Ints
from .screen import READ_ALREADY, requested
from .watched import monitored

_LEAST_CHUNK, _MOST_CHUNK = 4 * LANES, 16 * LANES
_LEAST_BUSES, _MOST_BUSES = 600_000, 8_000_000  # times the scenarios of a chunk
_SWEEP_BUSES = 100_000_000  # buses times outages times scenarios in a chunk: a second or two


class ScenarioBatch:
    """A full AC power flow for each of many patterns of load and generation.

    Args:
        voltages, flows: Keep every scenario's bus voltages, or its branch flows.
        monitor_branches, monitor_buses, start, tol, q_limits, rating, vm_min_pu, vm_max_pu: As in `ContingencyScreen`.
        monitor, subsystems, keep_going, current_ratings, threads, client, out, resume, overwrite: Likewise.
        controls: As in `PowerFlow`. Every scenario starts from the settings that the network has.
    """

    def __init__(
        self,
        net: Network,
        *,
        voltages: bool = False,
        flows: bool = False,
        monitor_branches: Iterable[int] | None = None,
        monitor_buses: Iterable[int] | None = None,
        start: str | PowerFlowResult = "case",
        tol: float = 1e-8,
        q_limits: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        threads: int | None = None,
        client: Any = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        controls: Kinds = "none",
        current_ratings: bool = False,
        subsystems: Any = None,
        keep_going: bool = False,
        monitor: Any = None,
    ) -> None:
        self._runner = Runner(threads, client, out, resume, overwrite)
        self._kept = options.flag("voltages", voltages), options.flag("flows", flows)
        self._conditions = Conditions.of(locals(), *monitored(net, monitor, subsystems, keep_going))
        self._flow = self._conditions.flow()
        self._inputs = Inputs.of(ScenarioBatch, locals(), **self._conditions.content, **READ_ALREADY)

    def solve(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        load_p_mw: Any = None,
        load_q_mvar: Any = None,
        gen_p_mw: Any = None,
        load_factor: Any = None,
        gen_factor: Any = None,
        follow_load: bool = False,
        names: Iterable[object] | None = None,
        progress: Progress | None = None,
        branch_in_service: Any = None,
        gen_in_service: Any = None,
        gen_vm_set_pu: Any = None,
    ) -> BatchResult:
        """Solve the scenarios. What is not given stays as in the network, and the slack takes the imbalance.

        Args:
            file: A CSV or Parquet table that stands for the arrays and names.
            load_p_mw, load_q_mvar: Scenarios x buses, or a mapping from some bus numbers to a value a scenario.
            gen_p_mw: Scenarios x generators, or such a mapping from rows.
            load_factor, gen_factor: A factor a scenario, or a mapping from some areas to those. They come last,
                and leave static generators and unscalable loads alone.
            branch_in_service, gen_in_service: 1 or 0, as scenarios x rows, or a mapping from some rows.
            gen_vm_set_pu: Voltage set points, likewise.
            follow_load: Scale all generation with the total load.
            names: By default the scenarios' numbers, from 1.
            progress: Called now and then as `progress(done, total)`, in this thread.
        """
        net = self._conditions.net
        scenarios, inputs = _asked(net, self._inputs, locals())
        with self._runner.running(BatchResult, inputs, len(scenarios.name), progress) as run:
            return self._solve(run, scenarios, inputs)

    def _solve(self, run: Run, scenarios: Scenarios, inputs: Inputs) -> BatchResult:
        case, net, chunks = self._flow.case, self._conditions.net, list[Chunk]()
        known = {"name": scenarios.name, "load_mw": scenarios.load_mw(case)}
        batching = Batching(self._conditions, *self._kept, self._flow)
        plan = _alike(known["load_mw"], group_numbers(scenarios, own_networks(self._flow)), case.grid.size)
        run.each(batching, plan, chunks.append, scenarios.take)

        rows, found = (report.joined(chunk.pop(name) for chunk in chunks) for name in ("row", "violation"))
        scenario = scenario_results.ScenarioResults.of(known | rows | {"rank": report.ranks(rows)})
        violation, action = batch_tables(self._flow, found, report.action_columns(chunks, "scenario"), scenarios.name)
        bus = branch = None
        if batching.voltages:
            bus = scenario_results.BusSeries(net.bus.id, rows["vm_pu"], rows["va_deg"])
        if batching.flows:
            flows = {name: rows[name] for name in ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")}
            loading = self._flow.monitor.loading_pct(rows["flow_mva"])
            branch = scenario_results.BranchSeries(np.arange(1, len(net.branch) + 1), **flows, loading_pct=loading)
        base = batching.base.result
        verdict = (base.converged, base.status, base.diagnosis)
        notes = (
            base.notes
            + report.limits_note(base, case.q_limits)
            + scenarios.notes(case, bool(self._flow.controls))
            + run.notes
        )
        if (criteria := self._conditions.criteria).interfaces.is_flowgate.any() or criteria.by_bus.keys() - BANDS[:2]:
            text = "monitor has flowgates, deviations or bands that hold after an outage, which a batch does not check"
            notes += (Note("needs_outages", text),)
        return run.finish(
            BatchResult(*verdict, scenario, violation, bus, branch, base, notes, action, **inputs.record())
        )


class ScenarioScreen:
    """Every outage in every scenario, reduced as it goes to counts and worst cases, so that memory stays bounded.

    The options are those of `ContingencyScreen`, but for `details` and `explain_unsolved`. Each scenario is the base
    case of its outages.
    """

    def __init__(
        self,
        net: Network,
        *,
        outages: Any = "branches",
        pairs: bool = False,
        pickup: str = "slack",
        monitor_branches: Iterable[int] | None = None,
        monitor_buses: Iterable[int] | None = None,
        start: str | PowerFlowResult = "case",
        tol: float = 1e-8,
        q_limits: bool = False,
        full_ladder: bool = False,
        rating: str = "A",
        vm_min_pu: float | None = None,
        vm_max_pu: float | None = None,
        loading_threshold_pct: float = 1.0,
        vm_threshold_pu: float = 0.005,
        q_threshold_mvar: float = 5.0,
        threads: int | None = None,
        client: Any = None,
        out: str | os.PathLike[str] | None = None,
        resume: bool = False,
        overwrite: bool = False,
        slack_limits: bool = False,
        lost_load_threshold_mw: float | None = None,
        controls: Kinds = "none",
        outage_controls: Kinds | None = None,
        current_ratings: bool = False,
        subsystems: Any = None,
        keep_going: bool = False,
        monitor: Any = None,
        outage_rating: str | None = None,
        outage_duration_s: float | None = None,
        outage_vm_min_pu: float | str | None = None,
        outage_vm_max_pu: float | str | None = None,
        vm_drop_pu: float | None = None,
        vm_rise_pu: float | None = None,
    ) -> None:
        self._runner = Runner(threads, client, out, resume, overwrite)
        rules = Rules.of(locals())
        conditions = Conditions.of(locals(), *monitored(net, monitor, subsystems, keep_going))
        flow = conditions.flow()
        listed = requested(flow.case.topology, outages, pairs, subsystems, keep_going, takes_actions=True)
        self._listed = Contingencies(conditions, listed, rules, flow)
        lists = conditions.content | {"outages": self._listed.outages.content, "outage_controls": rules.outage_controls}
        lists |= READ_ALREADY
        self._inputs = Inputs.of(ScenarioScreen, locals(), **lists)

    def solve(
        self,
        file: str | os.PathLike[str] | None = None,
        *,
        load_p_mw: Any = None,
        load_q_mvar: Any = None,
        gen_p_mw: Any = None,
        load_factor: Any = None,
        gen_factor: Any = None,
        follow_load: bool = False,
        names: Iterable[object] | None = None,
        progress: Progress | None = None,
        branch_in_service: Any = None,
        gen_in_service: Any = None,
        gen_vm_set_pu: Any = None,
    ) -> ScenarioScreenResult:
        """Screen the scenarios, which are given as to `ScenarioBatch.solve`. `progress` counts them."""
        net = self._listed.conditions.net
        scenarios, inputs = _asked(net, self._inputs, locals())
        with self._runner.running(ScenarioScreenResult, inputs, len(scenarios.name), progress) as run:
            return self._solve(run, scenarios, inputs)

    def _solve(self, run: Run, scenarios: Scenarios, inputs: Inputs) -> ScenarioScreenResult:
        listed, case, tally = self._listed, self._listed.flow.case, Tally()
        known = {"name": scenarios.name, "load_mw": scenarios.load_mw(case)}
        count = len(scenarios.name)
        sweep = Sweep(listed)
        most = min(_SWEEP_BUSES // (case.grid.size * max(listed.outages.size, 1)), 32)
        needs = CHECKS_SLACK if listed.splits.replaces_slack.any() else None
        run.each(sweep, self._runner.split(np.arange(count), most, 1), tally.add, scenarios.take, needs)

        tables, base = tally.chunk(), sweep.base.result
        return run.finish(
            ScenarioScreenResult(
                *(base.converged, base.status, base.diagnosis),
                scenario_results.ScenarioTotals.of(tables["row"] | known),
                *sweep_tables(listed, tables, scenarios.name),
                base=base,
                notes=base.notes
                + report.limits_note(base, case.q_limits)
                + listed.outages.notes
                + scenarios.notes(case, bool(listed.flow.controls))
                + run.notes,
                **inputs.record(),
            )
        )


def _asked(net: Network, inputs: Inputs, arguments: dict[str, Any]) -> tuple[Scenarios, Inputs]:
    """The scenarios in the `locals()` of `solve`, and the study's inputs with them."""
    first = "file", "load_factor", "gen_factor"  # the fingerprints of folder format 1 depend on this order
    given = {name: arguments[name] for name in (*first, *QUANTITIES, "names", "follow_load")}
    scenarios = _scenarios(net, **given)
    return scenarios, inputs.adding(given, scenarios=scenarios.content)


def _scenarios(net: Network, file: str | os.PathLike[str] | None, follow_load: bool, **given: Any) -> Scenarios:
    follow_load = options.flag("follow_load", follow_load)
    if file is None:
        return Scenarios.checked(net, follow_load=follow_load, **given)
    from ..io.scenario_files import read_scenarios

    if not isinstance(file, str | os.PathLike):
        raise InputError("the one positional argument is the path of a file; give arrays by keyword")
    if any(value is not None for value in given.values()):
        raise InputError("scenarios come either from a file or from arrays, not from both")
    given, notes = read_scenarios(Path(file))
    try:
        return replace(Scenarios.checked(net, follow_load=follow_load, **given), file_notes=notes)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def _alike(load_mw: Floats, group: Ints, buses: int) -> list[Ints]:
    """Chunks of scenarios with like statuses and total loads, which may share factors. No thread count changes them."""
    count = len(load_mw)
    size = min(max(count // 8, _LEAST_BUSES // buses), _MOST_CHUNK, _MOST_BUSES // buses)
    size = max(size // LANES * LANES, _LEAST_CHUNK)
    return list(map(np.sort, np.split(np.lexsort((load_mw, group)), range(size, count - size // 2, size))))
