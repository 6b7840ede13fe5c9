"""`pflow ocpf` and `pflow pareto`. A flag that is given overrides the study file."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from .. import options
from ..errors import InputError
from . import flags, terminal

if TYPE_CHECKING:
    from ..studies.optimal import OptimalContinuationResult, ParetoResult

_STEPS, _OUTPUT = "Steps", "Output"
_NOT_OPTIONS = ("study", "plot", "plot_kind", "json", "out", "overwrite", "top")

Study = Annotated[str, Argument(help="A study file, a bundled study such as ieee57-a, or a case.", show_default=False)]
Emission = Annotated[str | None, Option(help="A curve for each generator, highest power first: '1,960,0;3,414,0'.")]
Direction = Annotated[str | None, Option(help="A case with the loads of load factor 2.")]
Control = Annotated[str | None, Option(help="Voltage control: switching (default), one_way, complementarity or kept.")]
Method = Annotated[str | None, Option(help="The interior-point method, such as auto (default) or step_optimised.")]
WarmStart = Annotated[bool | None, Option(help="Start each point from the last. On by default.")]
Tol = Annotated[float | None, Option(help="Largest violation, pu; also the relative gap.")]
SlackQLimits = Annotated[bool | None, Option(help="Limit the reference bus too.", rich_help_panel=flags.LIMITS)]
Hold = Annotated[bool | None, Option(help="Redispatch to hold these limits.", rich_help_panel=flags.LIMITS)]
Rating = Annotated[str | None, Option(help="Rating set: A (default), B or C.", rich_help_panel=flags.LIMITS)]
Step = Annotated[float | None, Option(help="The step of the load factor, 0.05 by default.", rich_help_panel=_STEPS)]
Gain = Annotated[float | None, Option(help="Control the step: this over the tangent's length.", rich_help_panel=_STEPS)]
LoadFactors = Annotated[str | None, Option(help="Give only these loadings, such as 1,1.2,1.4.", rich_help_panel=_STEPS)]
MaxSteps = Annotated[int | None, Option(help="The cap on steps, 1000 by default.", rich_help_panel=_STEPS)]
StopAtFold = Annotated[bool | None, Option(help="End at the first point on the fold.", rich_help_panel=_STEPS)]
ExactEvents = Annotated[bool | None, Option(help="Locate events. By default up to 300 buses.", rich_help_panel=_STEPS)]
Plot = Annotated[Path | None, Option(help="Draw a picture into this file.", rich_help_panel=_OUTPUT)]


def ocpf(
    context: Context,
    study: Study,
    objective: Annotated[
        str | None, Option(help="cost (default), emission, weighted, loadability, max_loading or least_mismatch.")
    ] = None,
    cost_weight: Annotated[float | None, Option(help="The cost's share in the weighted objective.")] = None,
    emission: Emission = None,
    direction: Direction = None,
    buses: flags.Buses = None,
    areas: flags.Areas = None,
    control: Control = None,
    method: Method = None,
    warm_start: WarmStart = None,
    tol: Tol = None,
    slack_q_limits: SlackQLimits = None,
    hold_voltage: Hold = None,
    hold_flow: Hold = None,
    rating: Rating = None,
    vm_min_pu: flags.VmMin = None,
    vm_max_pu: flags.VmMax = None,
    step: Step = None,
    gain: Gain = None,
    load_factors: LoadFactors = None,
    max_steps: MaxSteps = None,
    stop_at_fold: StopAtFold = None,
    exact_events: ExactEvents = None,
    plot: Plot = None,
    plot_kind: Annotated[str, Option(help="pv or dispatch.", rich_help_panel=_OUTPUT)] = "pv",
    json: flags.Json = False,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    top: flags.Top = 20,
) -> None:
    """Follow the best dispatch as the load grows."""
    from ..plot import optimal as pictures
    from ..studies.optimal import OptimalContinuation

    kinds = {"pv": pictures.optimal_curve, "dispatch": pictures.optimal_dispatch}
    _run(OptimalContinuation, context.params, "point", kinds, _show_trace)


def pareto(
    context: Context,
    study: Study,
    front: Annotated[str | None, Option(help="normal_boundary (default) or weighted_sum.")] = None,
    divisions: Annotated[int | None, Option(help="The parts of a front, 10 by default.")] = None,
    emission: Emission = None,
    direction: Direction = None,
    buses: flags.Buses = None,
    areas: flags.Areas = None,
    control: Control = None,
    method: Method = None,
    warm_start: WarmStart = None,
    tol: Tol = None,
    slack_q_limits: SlackQLimits = None,
    hold_voltage: Hold = None,
    hold_flow: Hold = None,
    rating: Rating = None,
    vm_min_pu: flags.VmMin = None,
    vm_max_pu: flags.VmMax = None,
    step: Step = None,
    gain: Gain = None,
    load_factors: LoadFactors = None,
    max_steps: MaxSteps = None,
    stop_at_fold: StopAtFold = None,
    exact_events: ExactEvents = None,
    plot: Plot = None,
    plot_kind: Annotated[
        str, Option(help="fronts; or pv or dispatch, of the main trajectory.", rich_help_panel=_OUTPUT)
    ] = "fronts",
    json: flags.Json = False,
    out: flags.Out = None,
    overwrite: flags.Overwrite = False,
    top: flags.Top = 20,
) -> None:
    """Trade cost against emission at each loading."""
    from ..plot import optimal as pictures
    from ..studies.optimal import ParetoContinuation

    kinds = {
        "fronts": pictures.fronts,
        "pv": lambda result: pictures.optimal_curve(result.main),
        "dispatch": lambda result: pictures.optimal_dispatch(result.main),
    }
    _run(ParetoContinuation, context.params, "front", kinds, _show_fronts)


def _run(study: Any, given: dict[str, Any], table: str, kinds: dict[str, Any], show: Callable[..., None]) -> None:
    from ..io.export import CsvTarget
    from ..plot import figure

    with terminal.reporting_errors():
        if plot := given["plot"] and Path(given["plot"]):
            options.choice("--plot-kind", given["plot_kind"], kinds)
            figure.check_target(plot)
        with terminal.working() as progress:
            prepared = study.from_file(given["study"], **_overrides(given))
            target = given["out"] and CsvTarget(Path(given["out"]), table, given["overwrite"])
            result = prepared.solve(progress)
        terminal.deliver(result, target, given["json"], lambda: show(Path(given["study"]).stem, result, given["top"]))
        if plot:
            figure.save(kinds[given["plot_kind"]](result), plot)
    if math.isnan(result.max_load_factor):
        raise Exit(terminal.NO_ANSWER)


def _overrides(given: dict[str, Any]) -> dict[str, Any]:
    from ..io.files import load

    readers: dict[str, Callable[[str], Any]] = {
        "direction": load,
        "buses": lambda text: flags.numbers("--buses", text),
        "areas": lambda text: flags.numbers("--areas", text),
        "load_factors": lambda text: _reals("--load-factors", text),
        "emission": lambda text: (
            [_reals("--emission", curve) for curve in text.split(";")] if ";" in text else _reals("--emission", text)
        ),
    }
    chosen = {name: value for name, value in given.items() if name not in _NOT_OPTIONS and value is not None}
    return {name: readers[name](value) if name in readers else value for name, value in chosen.items()}


def _reals(flag: str, text: str) -> list[float]:
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a list of numbers such as 1,1.2,1.4") from None


def _spread(count: int, top: int) -> list[int]:
    """At most `top` rows, evenly spread, with the last among them."""
    return sorted(
        {count - 1 - k * (count - 1) // max(top - 1, 1) for k in range(min(count, top))}
        if count > top
        else range(count)
    )


def _show_end(name: str, result: "OptimalContinuationResult") -> None:
    print(f"{name}: {result.status}")
    if result.diagnosis:
        print(result.diagnosis)
    for label, value in (
        ("largest load factor", result.max_load_factor),
        ("first fold contact", result.fold_load_factor),
    ):
        if math.isfinite(value):
            print(f"{label:<20} {value:.6f}")


def _show_trace(name: str, result: "OptimalContinuationResult", top: int) -> None:
    point, event = result.point, result.event
    _show_end(name, result)
    rows = [
        (
            f"{point.load_factor[k]:.6f}",
            f"{point.objective[k]:.7g}" if abs(point.objective[k]) < 1000 else f"{point.objective[k]:.2f}",
            f"{point.loss_mw[k]:z.2f}",
            f"{point.vm_min_pu[k]:.4f}",
            point.limited_buses[k],
            point.violations[k],
            "on the fold" * bool(point.on_fold[k]),
        )
        for k in _spread(len(point), top)
    ]
    header = "load factor", "objective", "loss, MW", "lowest V", "at a Q limit", "violations", "<"
    terminal.print_table("Points", header, rows, len(point))
    events = [
        (f"{event.load_factor[k]:.5f}", event.kind[k], _element(event.kind[k], event.element[k]))
        for k in range(len(event))
    ]
    terminal.print_table("Last events", ("load factor", "<kind", "<element"), events[-top:], len(events))


def _element(kind: str, number: float) -> str:
    what = "gen" if kind.startswith("p_") else "branch" if kind.startswith(("flow", "overload")) else "bus"
    return f"{what} {number:.0f}" if math.isfinite(number) else ""


def _show_fronts(name: str, result: "ParetoResult", top: int) -> None:
    payoff, front, main = result.payoff, result.front, result.main.point
    _show_end(name, result.main)
    costs = payoff.economic_cost, main.cost, payoff.environmental_cost
    emissions = payoff.economic_emission, main.emission, payoff.environmental_emission
    terminal.print_table(
        "Cost ($/h) / emission (kg/h)",
        ("load factor", "cheapest", "main", "cleanest"),
        [
            (
                f"{payoff.load_factor[k]:.6f}",
                *(f"{c[k]:.2f} / {e[k]:.0f}" for c, e in zip(costs, emissions, strict=True)),
            )
            for k in _spread(len(payoff), top)
        ],
        len(payoff),
    )
    first = int((front.load_factor == front.load_factor[:1]).sum())
    rows = [
        (
            f"{front.cost_weight[k]:.3f}",
            f"{front.cost[k]:.2f}",
            f"{front.emission[k]:.1f}",
            f"{front.distance[k]:.5f}".replace("nan", "-"),
            "dominated" if front.dominated[k] else "" if front.converged[k] else "not solved",
        )
        for k in _spread(first, top)
    ]
    terminal.print_table("The first front", ("cost weight", "cost", "emission", "distance", "<"), rows, first)


COMMANDS = (ocpf, pareto)
