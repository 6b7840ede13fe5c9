"""`pflow cpf`."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from ..errors import InputError
from . import flags, terminal, wording
from .groups import Source
from .output import Output, finish

if TYPE_CHECKING:
    from ..continuation.result import ContinuationResult
    from ..network.model import Network

_METHODS = "Other methods"


def cpf(
    source: Source,
    *,
    q_limits: flags.QLimitsOn = True,
    slack_q_limits: Annotated[bool, Option("--slack-q-limits", help="Limit the reference bus too.")] = False,
    direction: flags.Direction = "all",
    buses: flags.Buses = None,
    areas: flags.Areas = None,
    shared_slack: Annotated[bool, Option("--shared-slack", help="Share the slack by participation.")] = False,
    lower_half: Annotated[bool, Option("--lower-half", help="Go on past the nose, along the lower half.")] = False,
    start: flags.Start = "case",
    tol: flags.Tol = 1e-8,
    step: Annotated[float, Option(help="Largest change of an angle (rad) or a voltage in one step.")] = 0.3,
    min_step: Annotated[float, Option(help="The smallest step.")] = 1e-8,
    max_steps: Annotated[int, Option(help="The cap on steps.")] = 10_000,
    stop_at_voltage: Annotated[
        bool, Option("--stop-at-voltage", help="End at the first voltage limit.", rich_help_panel=flags.LIMITS)
    ] = False,
    stop_at_flow: Annotated[
        bool, Option("--stop-at-flow", help="End at the first branch rating.", rich_help_panel=flags.LIMITS)
    ] = False,
    rating: flags.Rating = "A",
    vm_min_pu: flags.VmMin = None,
    vm_max_pu: flags.VmMax = None,
    method: Annotated[
        str,
        Option(
            help="exact_events, local_parameter, tangent_index, hybrid, curtailment or direct.",
            rich_help_panel=_METHODS,
        ),
    ] = "exact_events",
    published: Annotated[
        bool, Option("--published", help="Run the method as its source prints it.", rich_help_panel=_METHODS)
    ] = False,
    gain: Annotated[float | None, Option(help="Step control of local_parameter.", rich_help_panel=_METHODS)] = None,
    detection: Annotated[str, Option(help="The published hybrid's function: p or q.", rich_help_panel=_METHODS)] = "p",
    cut: Annotated[str, Option(help="The curtailment's rule.", rich_help_panel=_METHODS)] = "tangent_plane",
    first_load_factor: Annotated[
        float | None, Option(help="Where curtailment starts.", rich_help_panel=_METHODS)
    ] = None,
    curve_buses: Annotated[
        str | None, Option(help="Buses whose curves to give, or all.", rich_help_panel="Output")
    ] = None,
    plot_kind: Annotated[Literal["pv", "qv", "ptheta"], Option(help=flags.KIND, rich_help_panel=flags.OUTPUT)] = "pv",
    output: Output,
) -> None:
    """Trace the P-V curve to the largest load factor."""
    from ..studies.continuation import ContinuationPowerFlow

    net = source.load()
    with output.working("curve"):
        result = ContinuationPowerFlow(
            net,
            q_limits=q_limits,
            slack_q_limits=slack_q_limits,
            **growth(source, direction, buses, areas),
            shared_slack=shared_slack,
            lower_half=lower_half,
            stop_at_voltage=stop_at_voltage,
            stop_at_flow=stop_at_flow,
            rating=rating,
            vm_min_pu=vm_min_pu,
            vm_max_pu=vm_max_pu,
            start=start,
            tol=tol,
            step=step,
            min_step=min_step,
            max_steps=max_steps,
            curve_buses="all" if curve_buses == "all" else flags.numbers("--curve-buses", curve_buses),
            method=method,
            published=published,
            gain=gain,
            detection=detection,
            cut=cut,
            first_load_factor=first_load_factor,
        ).solve()
    output.deliver(net.name, result, lambda top: show(net, result, top), plot_kind)
    finish(result.max_load_factor >= 1)


def growth(source: Source, direction: str, buses: str | None, areas: str | None) -> dict[str, Any]:
    """The options of a direction, from their flags. A target is read as the case is."""
    try:
        chosen = direction if direction in ("all", "loads") else replace(source, case=direction).load()
    except InputError as error:
        raise InputError(f"--direction takes all, loads or a target case: {error}") from None
    return {"direction": chosen, "buses": flags.numbers("--buses", buses), "areas": flags.numbers("--areas", areas)}


def show(net: "Network", result: "ContinuationResult", top: int) -> None:
    """Print a continuation for people."""
    event = result.event

    def place(kind: str, number: float | None) -> str:
        if number is None or math.isnan(number):
            return ""
        return wording.named("branch" if kind == "overload" else "bus", int(number), net)

    print(f"{net.name}: " + " at ".join(filter(None, (result.status, place(result.status, result.end_element)))))
    if result.diagnosis:
        print(result.diagnosis)
    if result.converged:
        print(f"load factor  {result.max_load_factor:.6f}")
        print(f"margin       {result.margin_mw:.1f} MW, {result.margin_pct:.2f} %")
        print(f"weakest      {', '.join(wording.named('bus', bus, net) for bus in result.weakest_buses[:5]) or '-'}")
    rows = [
        (f"{event.load_factor[k]:.6f}", event.kind[k], place(event.kind[k], event.element[k]))
        for k in range(len(event))
    ]
    terminal.print_table("Last events", ("load factor", "<kind", "<element"), rows[-top:], len(rows))
