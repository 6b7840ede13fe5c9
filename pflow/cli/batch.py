"""`pflow batch`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..errors import InputError
from . import flags
from .groups import OutageRules, ScreenFlags, Source
from .output import LongRun, Output, finish


def batch(
    source: Source,
    scenarios: Annotated[
        Path, Argument(help="A CSV, Excel or Parquet table with a row for each scenario.", show_default=False)
    ],
    *,
    follow_load: Annotated[bool, Option("--follow-load", help="Scale all generation with the total load.")] = False,
    voltages: Annotated[bool, Option("--voltages", help="Keep every scenario's voltages.")] = False,
    flows: Annotated[bool, Option("--flows", help="Keep every scenario's flows.")] = False,
    outages: Annotated[str | None, Option(help=f"Screen these in every scenario: {flags.OUTAGES}")] = None,
    rules: OutageRules,
    screening: ScreenFlags,
    long_run: LongRun,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Solve many patterns of load and generation, and on request every outage in each."""
    from ..report.scenarios import batch_summary, scenario_screen_summary
    from ..studies.batch import ScenarioBatch, ScenarioScreen

    if outages is None and rules != OutageRules():
        raise InputError(
            "--pairs, --pickup, --full-ladder, the limits after an outage and the thresholds need --outages"
        )
    if outages is not None and (voltages or flows):
        raise InputError(
            "--voltages and --flows cannot be used with --outages, which keeps only counts and worst cases"
        )
    net = source.load()
    with long_run.solving(output, "scenario") as (where, progress):
        options = screening.options() | where
        if outages is None:
            study = ScenarioBatch(net, voltages=voltages, flows=flows, **options)
            summary = batch_summary(study.solve(scenarios, follow_load=follow_load, progress=progress))
        else:
            screen = ScenarioScreen(net, outages=flags.outages(outages), **vars(rules), **options)
            summary = scenario_screen_summary(screen.solve(scenarios, follow_load=follow_load, progress=progress))
    output.deliver(net.name, summary)
    finish(summary, strict)
