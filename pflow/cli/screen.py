"""`pflow screen`."""

from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from . import flags, pf, terminal, wording

if TYPE_CHECKING:
    from ..screening.result import ScreenResult

_AGAIN = "List a base-case violation again if an outage worsens it by more than this."


def screen(
    case: flags.Case,
    outages: flags.Outages = None,
    threads: flags.Threads = None,
    start: flags.Start = "case",
    tol: flags.Tol = 1e-8,
    q_limits: flags.QLimits = False,
    full_ladder: Annotated[bool, Option("--full-ladder", help="Try every method on unsolved outages.")] = False,
    details: Annotated[str | None, Option(help="Outages for which to give the whole power flow.")] = None,
    rating: flags.Rating = "A",
    vm_min_pu: flags.VmMin = None,
    vm_max_pu: flags.VmMax = None,
    loading_threshold_pct: Annotated[float, Option(help=_AGAIN, rich_help_panel=flags.LIMITS)] = 1.0,
    vm_threshold_pu: Annotated[float, Option(help="Likewise, for voltages.", rich_help_panel=flags.LIMITS)] = 0.005,
    q_threshold_mvar: Annotated[
        float, Option(help="Likewise, for reactive output.", rich_help_panel=flags.LIMITS)
    ] = 5.0,
    json: flags.Json = False,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    top: flags.Top = 15,
    strict: flags.Strict = False,
) -> None:
    """Solve the outage of every branch in full AC, and rank the outages."""
    from ..io.export import CsvTarget
    from ..io.files import load
    from ..screening.screen import ContingencyScreen

    with terminal.reporting_errors():
        net = load(case)
        target = out and CsvTarget(out, "outage", overwrite)
        with terminal.working() as progress:
            result = ContingencyScreen(
                net,
                outages=flags.numbers("--outages", outages),
                threads=threads,
                start=start,
                tol=tol,
                q_limits=q_limits,
                full_ladder=full_ladder,
                details=flags.numbers("--details", details) or [],
                rating=rating,
                vm_min_pu=vm_min_pu,
                vm_max_pu=vm_max_pu,
                loading_threshold_pct=loading_threshold_pct,
                vm_threshold_pu=vm_threshold_pu,
                q_threshold_mvar=q_threshold_mvar,
            ).solve(progress)
        terminal.deliver(result, target, json, lambda: _show(net.name, result, top))
    if not result.converged:
        raise Exit(terminal.NO_ANSWER)
    if strict and (len(result.violation) or (result.outage.status != "solved").any()):
        raise Exit(terminal.FINDINGS)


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
        if outage.islanding[k]:
            remarks.append(f"cuts off {outage.lost_load_mw[k]:.0f} MW load, {outage.lost_generation_mw[k]:.0f} MW gen")
        if np.isfinite(outage.new_reference_bus[k]):
            remarks.append(f"slack moves to bus {outage.new_reference_bus[k]:.0f}")
        found = wording.worst_first(violation, range(*np.searchsorted(violation.outage, [k + 1, k + 2])))
        worst = [wording.change(violation, j) for j in found[:1]]
        numbers = (f"{outage.severity[k]:.1f}", f"{outage.violations[k]:.0f}") if outage.converged[k] else ("-", "-")
        buses = f"{outage.from_bus[k]}-{outage.to_bus[k]}"
        return outage.rank[k], outage.branch[k], buses, *numbers, "; ".join(worst + remarks)

    ranked = np.argsort(outage.rank)
    header = ("rank", "branch", "<buses", "severity", "violations", "<worst, from the base case")
    terminal.print_table("Unsolved outages", (*header[:-1], "<status"), map(row, ranked[:unsolved][:top]), unsolved)
    terminal.print_table(
        "Solved outages, worst first", header, map(row, ranked[unsolved:][:top]), len(outage) - unsolved
    )
    for branch, detail in result.details.items():
        print()
        pf.show(f"without branch {branch}", detail, top)
