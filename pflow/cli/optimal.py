"""`pflow ocpf` and `pflow pareto`. A flag that is given overrides the study file."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from . import flags, terminal
from .output import Output, finish

if TYPE_CHECKING:
    from ..studies.optimal_continuation import OptimalContinuationResult, ParetoResult

Study = Annotated[str, Argument(help="A study file, a bundled study such as ieee57-a, or a case.", show_default=False)]


def _limit(text: str) -> Any:
    return Option(help=text, rich_help_panel=flags.LIMITS)


def _step(text: str) -> Any:
    return Option(help=text, rich_help_panel="Steps")


@dataclass
class Trace:
    """The flags that both commands share."""

    emission: Annotated[
        str | None, Option(help="A curve for each generator, highest power first: '1,960,0;3,414,0'.")
    ] = None
    direction: Annotated[str | None, Option(help="A case with the loads of load factor 2.")] = None
    buses: flags.Buses = None
    areas: flags.Areas = None
    control: Annotated[
        str | None, Option(help="Voltage control: switching (default), one_way, complementarity or kept.")
    ] = None
    method: Annotated[
        str | None, Option(help="The interior-point method, such as auto (default) or step_optimised.")
    ] = None
    warm_start: Annotated[bool | None, Option(help="Start each point from the last. On by default.")] = None
    tol: Annotated[float | None, Option(help="Largest violation, pu; also the relative gap.")] = None
    slack_q_limits: Annotated[bool | None, _limit("Limit the reference bus too.")] = None
    voltage_limits: Annotated[bool | None, _limit("Redispatch to hold the voltage limits.")] = None
    branch_limits: Annotated[bool | None, _limit("Redispatch to hold the ratings.")] = None
    rating: Annotated[str | None, _limit("Rating set: A (default), B or C.")] = None
    vm_min_pu: flags.VmMin = None
    vm_max_pu: flags.VmMax = None
    step: Annotated[float | None, _step("The step of the load factor, 0.05 by default.")] = None
    gain: Annotated[float | None, _step("Control the step: this over the tangent's length.")] = None
    load_factor: Annotated[str | None, _step("Give only these loadings, such as 1,1.2,1.4.")] = None
    max_steps: Annotated[int | None, _step("The cap on steps, 1000 by default.")] = None
    stop_at_fold: Annotated[bool | None, _step("End at the first point on the fold.")] = None
    exact_events: Annotated[bool | None, _step("Locate events. By default up to 300 buses.")] = None

    def options(self, **others: Any) -> dict[str, Any]:
        """Those that were given, as a study takes them."""
        from ..io.files import load

        curves = [flags.reals("--emission", curve) for curve in self.emission.split(";")] if self.emission else [None]
        read = {
            "emission": curves if len(curves) > 1 else curves[0],
            "direction": self.direction and load(self.direction),
            "buses": flags.numbers("--buses", self.buses),
            "areas": flags.numbers("--areas", self.areas),
            "load_factor": flags.reals("--load-factor", self.load_factor),
        }
        return flags.given(vars(self) | read | others)


def ocpf(
    study: Study,
    *,
    objective: Annotated[
        str | None, Option(help="cost (default), emission, weighted, loadability, max_loading or least_mismatch.")
    ] = None,
    cost_weight: Annotated[float | None, Option(help="The cost's share in the weighted objective.")] = None,
    trace: Trace,
    output: Output,
    plot_kind: Annotated[Literal["pv", "dispatch"], Option(help=flags.KIND, rich_help_panel=flags.OUTPUT)] = "pv",
) -> None:
    """Follow the best dispatch as the load grows."""
    from ..studies.optimal_continuation import OptimalContinuation

    name, options = Path(study).stem, trace.options(objective=objective, cost_weight=cost_weight)
    with output.working("point") as progress:
        result = OptimalContinuation.from_file(study, **options).solve(progress)
    output.deliver(name, result, lambda top: _show_trace(name, result, top), plot_kind)
    finish(not math.isnan(result.max_load_factor))


def pareto(
    study: Study,
    *,
    front: Annotated[str | None, Option(help="normal_boundary (default) or weighted_sum.")] = None,
    divisions: Annotated[int | None, Option(help="The parts of a front, 10 by default.")] = None,
    trace: Trace,
    output: Output,
    plot_kind: Annotated[
        Literal["fronts", "pv", "dispatch"], Option(help=flags.KIND, rich_help_panel=flags.OUTPUT)
    ] = "fronts",
) -> None:
    """Trade cost against emission at each loading."""
    from ..studies.optimal_continuation import ParetoContinuation

    name, options = Path(study).stem, trace.options(front=front, divisions=divisions)
    with output.working("front") as progress:
        result = ParetoContinuation.from_file(study, **options).solve(progress)
    output.deliver(name, result, lambda top: _show_fronts(name, result, top), plot_kind)
    finish(not math.isnan(result.max_load_factor))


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
