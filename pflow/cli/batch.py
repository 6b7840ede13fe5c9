"""`pflow batch`."""

from itertools import starmap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..errors import InputError
from . import flags, terminal, wording
from .groups import Checks, OutageRules, Source
from .output import Output, Spread, finish

if TYPE_CHECKING:
    from ..screening.result import BatchResult, ScenarioScreenResult


def batch(
    source: Source,
    scenarios: Annotated[Path, Argument(help="A CSV or Parquet table, a row for each scenario.", show_default=False)],
    *,
    follow_load: Annotated[bool, Option("--follow-load", help="Scale all generation with the total load.")] = False,
    voltages: Annotated[bool, Option("--voltages", help="Keep every scenario's voltages.")] = False,
    flows: Annotated[bool, Option("--flows", help="Keep every scenario's flows.")] = False,
    outages: Annotated[str | None, Option(help=f"Screen these in every scenario. {flags.OUTAGES}")] = None,
    rules: OutageRules,
    checks: Checks,
    spread: Spread,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Solve many patterns of load and generation, and on request every outage in each."""
    from ..studies.batch import ScenarioBatch, ScenarioScreen

    if outages is None and rules != OutageRules():
        raise InputError("--pairs, --pickup, --full-ladder and the thresholds need --outages")
    if outages is not None and (voltages or flows):
        raise InputError("--voltages and --flows cannot go with --outages, which keeps only counts and worst cases")
    net = source.load()
    with spread.solving(output, "scenario") as (where, progress):
        study: Any
        if outages is None:
            study = ScenarioBatch(net, voltages=voltages, flows=flows, **checks.options(), **where)
        else:
            study = ScenarioScreen(net, outages=flags.outages(outages), **vars(rules), **checks.options(), **where)
        result = study.solve(scenarios, follow_load=follow_load, progress=progress)
    output.deliver(net.name, result, lambda top: (_show if outages is None else _show_totals)(net.name, result, top))
    found = len(result.violation) if outages is None else len(result.element) + len(result.unsolved)
    finish(result.converged, strict and bool(found or (result.scenario.status != "solved").any()))


def _show(name: str, result: "BatchResult", top: int) -> None:
    import numpy as np

    table, violation = result.scenario, result.violation
    print(
        f"{name}: {len(table):,} scenarios, {table.converged.sum():,} solved, {(~table.converged).sum():,} unsolved, "
        f"{(table.violations > 0).sum():,} with violations"
    )
    if not result.converged:
        print(f"the case itself is not solved: {result.diagnosis}")
    print(f"violations   {wording.tally(violation.kind)}")

    def row(k: int) -> tuple[object, ...]:
        found = wording.worst_first(violation, range(*np.searchsorted(violation.scenario, [k + 1, k + 2])))
        worst = [
            f"{wording.element(violation, j, result.base)}: {wording.amount(violation, j, 'value')}" for j in found[:1]
        ]
        remarks = "; ".join(worst + ([] if table.status[k] == "solved" else [table.status[k]]))
        numbers = (table.load_mw[k], ".1f"), (table.severity[k], ".1f"), (table.violations[k], ".0f")
        return (
            table.rank[k],
            table.name[k],
            *starmap(terminal.cell, numbers),
            terminal.cell(table.vm_min_pu[k], ".3f"),
            remarks,
        )

    header = "rank", "<scenario", "load, MW", "severity", "violations", "lowest pu", "<worst"
    terminal.print_table("Scenarios, worst first", header, map(row, np.argsort(table.rank)[:top]), len(table))


def _show_totals(name: str, result: "ScenarioScreenResult", top: int) -> None:
    import numpy as np

    scenario, outage, element = result.scenario, result.outage, result.element
    print(
        f"{name}: {len(scenario):,} scenarios x {len(outage):,} outages, {scenario.unsolved.sum():,} unsolved, "
        f"{element.violations.sum():,} violations of {len(element):,} limits"
    )
    failed = np.flatnonzero(~scenario.converged)
    rows: list[tuple[object, ...]] = [(scenario.name[k], scenario.status[k]) for k in failed[:top]]
    terminal.print_table(
        "Scenarios that have no solution, and were not screened", ("<scenario", "<status"), rows, len(failed)
    )
    rows = [
        (
            *(element.kind[k], wording.element(element, k, result.base), element.violations[k], element.scenarios[k]),
            *(wording.amount(element, k, "value"), scenario.name[element.scenario[k] - 1]),
            outage.name[element.outage[k] - 1] if element.outage[k] else "none",
        )
        for k in wording.worst_first(element, range(len(element)))[:top]
    ]
    header: tuple[str, ...] = "<kind", "<element", "violations", "scenarios", "worst", "<in scenario", "<under outage"
    terminal.print_table("Breached limits, worst first", header, rows, len(element))
    rows = [
        (
            *(outage.name[k], outage.unsolved[k], outage.violations[k], outage.scenarios[k]),
            terminal.cell(outage.severity[k], ".1f"),
            scenario.name[int(outage.severity_scenario[k]) - 1] if np.isfinite(outage.severity[k]) else "-",
        )
        for k in np.lexsort((-np.nan_to_num(outage.severity), -outage.unsolved))[:top]
    ]
    header = "<outage", "unsolved", "violations", "scenarios", "severity", "<in scenario"
    terminal.print_table("Outages, worst first", header, rows, len(outage))
