"""`pflow screen`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from . import flags, pf, terminal, wording
from .groups import Checks, OutageRules, Source
from .output import Output, Spread, finish

if TYPE_CHECKING:
    from ..screening.result import ScreenResult


def screen(
    source: Source,
    *,
    outages: flags.Outages = "branches",
    details: Annotated[
        list[str] | None, Option(help="Give the whole power flow of these: branch rows, or one outage's name.")
    ] = None,
    rules: OutageRules,
    checks: Checks,
    spread: Spread,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Solve every outage in full AC, and rank the outages."""
    from ..studies.screen import ContingencyScreen

    net, kept = source.load(), list[int | str]()
    for text in details or ():
        kept += flags.numbers("--details", text) or [] if flags.is_list(text) else [text]
    with spread.solving(output, "outage") as (where, progress):
        options = vars(rules) | checks.options() | where
        result = ContingencyScreen(net, outages=flags.outages(outages), details=kept, **options).solve(progress)
    output.deliver(net.name, result, lambda top: _show(net.name, result, top))
    finish(result.converged, strict and bool(len(result.violation) or (result.outage.status != "solved").any()))


def _show(name: str, result: "ScreenResult", top: int) -> None:
    import numpy as np

    if not result.converged:
        pf.show(f"{name}, base case", result.base, top)
        print("\nNo outage was screened, because the base case is not solved.")
        return
    outage, violation = result.outage, result.violation
    unsolved, suspect = (~outage.converged).sum(), (outage.status == "suspect_root").sum()
    print(
        f"{name}: {len(outage):,} outages, {outage.converged.sum():,} solved, {unsolved:,} unsolved, "
        f"{outage.islanding.sum():,} split the grid, {(outage.violations > 0).sum():,} cause violations"
    )
    if suspect:
        print(
            f"{suspect} of the solved are marked suspect_root: their solution is on the unstable side of the P-V curve"
        )
    if result.diagnosis:
        print(f"base case      {result.diagnosis}")
    print(f"in base case   {wording.tally(violation.kind[violation.outage == 0])}")
    print(f"new or worse   {wording.tally(violation.kind[violation.outage > 0])}")

    def row(k: int) -> tuple[object, ...]:
        remarks = [] if outage.status[k] == "solved" else [outage.status[k]]
        if outage.lost_buses[k] or outage.lost_load_mw[k] or outage.lost_generation_mw[k]:
            verb = "cuts off" if outage.islanding[k] else "loses"
            load, generation = map(terminal.megawatts, (outage.lost_load_mw[k], outage.lost_generation_mw[k]))
            remarks.append(f"{verb} {load} MW load, {generation} MW gen")
        if np.isfinite(outage.new_reference_bus[k]):
            remarks.append(f"slack moves to bus {outage.new_reference_bus[k]:.0f}")
        found = wording.worst_first(violation, range(*np.searchsorted(violation.outage, [k + 1, k + 2])))
        worst = [wording.change(violation, j, result.base) for j in found[:1]]
        numbers = (f"{outage.severity[k]:.1f}", f"{outage.violations[k]:.0f}") if outage.converged[k] else ("-", "-")
        return outage.rank[k], terminal.outage_label(outage, k), *numbers, "; ".join(worst + remarks)

    ranked = np.argsort(outage.rank)
    header = ("rank", "<outage", "severity", "violations", "<worst, from the base case")
    terminal.print_table("Unsolved outages", (*header[:-1], "<status"), map(row, ranked[:unsolved][:top]), unsolved)
    terminal.print_table(
        "Solved outages, worst first", header, map(row, ranked[unsolved:][:top]), len(outage) - unsolved
    )
    for key, detail in result.details.items():
        print()
        pf.show(f"without {key}" if isinstance(key, str) else f"without branch {key}", detail, top)
