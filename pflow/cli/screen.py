"""`pflow screen`."""

from contextlib import nullcontext
from typing import Annotated

from typer import Option

from . import flags
from .groups import OutageRules, ScreenFlags, Source
from .output import LongRun, Output, finish


def screen(
    source: Source,
    *,
    outages: flags.Outages = "branches",
    details: Annotated[
        list[str] | None, Option(help="Give the whole power flow of these: branch rows, or one outage's name.")
    ] = None,
    explain_unsolved: Annotated[
        int, Option(help="Find the load factor, the MW to shed and the weak buses of up to this many unsolved outages.")
    ] = 10,
    second_outages: Annotated[
        str | None, Option(help="Screen each of these after each outage, once the controls have settled (N-1-1).")
    ] = None,
    remedies: Annotated[
        str | None, Option(help="A contingency file whose cases are the remedies of the outages of their names.")
    ] = None,
    rules: OutageRules,
    screening: ScreenFlags,
    long_run: LongRun,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Solve every outage in full AC, and rank the outages."""
    from ..options import threads
    from ..report.screen import screen_summary
    from ..screening.ahead import compiling_ahead
    from ..studies.screen import ContingencyScreen

    net = source.load()
    kept: list[int | str] = []
    for text in details or ():
        if flags.is_list(text):
            kept += flags.numbers("--details", text) or []
        else:
            kept.append(text)
    is_plain = screening.controls == "none" and rules.outage_controls is None and "governor" not in rules.pickup
    has_second_core = long_run.workers is None and long_run.scheduler is None and threads(long_run.threads) > 1
    ahead = compiling_ahead(len(net.bus), screening.q_limits) if is_plain and has_second_core else nullcontext()
    with long_run.solving(output, "outage") as (where, progress), ahead:
        options = vars(rules) | screening.options() | where
        options["explain_unsolved"] = explain_unsolved
        options |= {"second_outages": flags.outages(second_outages), "remedies": remedies}
        result = ContingencyScreen(net, outages=flags.outages(outages), details=kept, **options).solve(progress)
    summary = screen_summary(result, net)
    output.deliver(net.name, summary)
    finish(summary, strict)
