"""`pflow pf`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from . import flags, terminal, wording
from .groups import Source
from .output import Output, finish

if TYPE_CHECKING:
    from ..powerflow.result import PowerFlowResult

_CONTROLS = "Controls"
_METHODS = (
    "auto, newton, newton_rectangular, newton_complex, optimal_multiplier, iwamoto, levenberg_marquardt, "
    "levenberg_marquardt_complex, fast_decoupled_xb, fast_decoupled_bx or dc."
)


def pf(
    source: Source,
    *,
    method: Annotated[str, Option(help=_METHODS)] = "auto",
    start: flags.Start = "case",
    tol: flags.Tol = 1e-8,
    max_iterations: Annotated[int | None, Option(help="Limit for each method that runs.")] = None,
    step_tol: Annotated[float | None, Option(help="Stop a named method on the size of its step.")] = None,
    damping_floor: Annotated[float, Option(help="Least damping of Levenberg-Marquardt.")] = 1e-8,
    q_limits: flags.QLimits = False,
    q_schedule: Annotated[str | None, Option(help="When reactive limits come on: early or late.")] = None,
    slack_q_limits: Annotated[bool, Option("--slack-q-limits", help="Limit the reference bus too.")] = False,
    tap_control: Annotated[
        bool, Option("--tap-control", help="Taps hold voltages.", rich_help_panel=_CONTROLS)
    ] = False,
    shifter_control: Annotated[
        bool, Option("--shifter-control", help="Phase shifters hold flows.", rich_help_panel=_CONTROLS)
    ] = False,
    remote_control: Annotated[
        bool, Option("--remote-control", help="Units hold remote voltages.", rich_help_panel=_CONTROLS)
    ] = False,
    shared_slack: Annotated[
        bool, Option("--shared-slack", help="Share the slack by participation.", rich_help_panel=_CONTROLS)
    ] = False,
    rating: flags.Rating = "A",
    vm_min_pu: flags.VmMin = None,
    vm_max_pu: flags.VmMax = None,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Solve a power flow."""
    from ..studies.power_flow import PowerFlow

    net = source.load()
    with output.working("bus"):
        result = PowerFlow(
            net,
            method=method,
            start=start,
            tol=tol,
            max_iterations=max_iterations,
            step_tol=step_tol,
            damping_floor=damping_floor,
            q_limits=q_limits,
            q_schedule=q_schedule,
            slack_q_limits=slack_q_limits,
            tap_control=tap_control,
            shifter_control=shifter_control,
            remote_control=remote_control,
            shared_slack=shared_slack,
            rating=rating,
            vm_min_pu=vm_min_pu,
            vm_max_pu=vm_max_pu,
        ).solve()
    output.deliver(net.name, result, lambda top: show(net.name, result, top))
    finish(result.converged, strict and bool(len(result.violation) or result.status != "solved"))


def show(name: str, result: "PowerFlowResult", top: int) -> None:
    """Print a power flow for people."""
    import numpy as np

    attempt, island = result.attempt, result.island
    print(f"{name}: {result.status} after {result.iterations} iterations, mismatch {result.mismatch_pu:.1e} pu")
    if result.diagnosis:
        print(result.diagnosis)
    if result.status == "solved":
        print("route       " + ", ".join(map("{} ({})".format, attempt.method, attempt.iterations)))
    else:
        rows = zip(
            attempt.method,
            attempt.start,
            attempt.status,
            attempt.iterations,
            map("{:.1e}".format, attempt.mismatch_pu),
            strict=True,
        )
        terminal.print_table("Attempts", ("<method", "<start", "<status", "iterations", "mismatch pu"), rows)
    if np.isfinite(result.bus.vm_pu).any():
        _show_solution(result, top)
    if len(island) > 1:
        references = ["-" if np.isnan(bus) else f"{bus:.0f}" for bus in island.reference_bus]
        rows_of_islands = list(
            zip(island.status, island.buses, map("{:.1f}".format, island.load_p_mw), references, strict=True)
        )
        terminal.print_table(
            "Islands", ("<status", "buses", "load MW", "reference"), rows_of_islands[:top], len(island)
        )
    near = result.nearest
    worst = np.argsort(-np.hypot(near.mismatch_p_mw, near.mismatch_q_mvar))[:top]
    terminal.print_table(
        "Largest mismatches at the nearest point, which is no solution",
        ("<place", "pu", "MW", "Mvar"),
        [
            (
                wording.named("bus", near.id[k], result),
                f"{near.vm_pu[k]:.3f}",
                f"{near.mismatch_p_mw[k]:.4g}",
                f"{near.mismatch_q_mvar[k]:.4g}",
            )
            for k in worst
        ],
    )


def _show_solution(result: "PowerFlowResult", top: int) -> None:
    import numpy as np

    bus, loading, violation, regulator = result.bus, result.branch.loading_pct, result.violation, result.regulator
    low, high = np.nanargmin(bus.vm_pu), np.nanargmax(bus.vm_pu)
    if np.isfinite(result.loss_mw):
        print(f"generation  {result.gen.p_mw.sum():.2f} MW, of which {result.loss_mw:.2f} MW is lost in branches")
    ends = (f"{bus.vm_pu[row]:.4f} pu at {wording.named('bus', bus.id[row], result)}" for row in (low, high))
    print(f"voltage     {' to '.join(ends)}")
    if np.isfinite(loading).any():
        branch = wording.named("branch", int(np.nanargmax(loading)) + 1, result)
        print(f"loading     up to {np.nanmax(loading):.1f} % on {branch}")
    if limited := np.isin(bus.state, ("q_min", "q_max")).sum():
        print(f"q limits    reached at {limited} buses")
    print(f"violations  {wording.tally(violation.kind)}")
    terminal.print_table(
        "Violations",
        ("<kind", "<element", "value", "limit"),
        [
            (
                violation.kind[k],
                wording.element(violation, k, result),
                *(wording.amount(violation, k, c) for c in ("value", "limit")),
            )
            for k in wording.worst_first(violation, range(len(violation)))[:top]
        ],
        len(violation),
    )
    numbers = np.column_stack([regulator.setting, regulator.target, regulator.value])
    terminal.print_table(
        "Regulators",
        ("<kind", "<element", "setting", "target", "value", "<at limit"),
        [
            (
                regulator.kind[k],
                wording.named(
                    "bus" if regulator.kind[k] == "remote_control" else "branch", regulator.element[k], result
                ),
                *map("{:.5g}".format, numbers[k]),
                "yes" * int(regulator.at_limit[k]),
            )
            for k in np.argsort(~regulator.at_limit, kind="stable")[:top]
        ],
        len(regulator),
    )
