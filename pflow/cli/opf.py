"""`pflow opf`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..errors import InputError
from . import flags, terminal
from .groups import Source
from .output import Output, finish

if TYPE_CHECKING:
    from ..opf.result import OptimalPowerFlowResult

_OBJECTIVES = "cost, losses, voltage_deviation, loadability, max_loading, least_shunt or largest_shunt."
_METHODS = (
    "auto, primal_dual, predictor_corrector, largest_step, centrality_corrections, predictor_corrector_centrality, "
    "separate_steps, step_optimised or monotone."
)
_UNITS = {"cost": " $/h", "losses": " MW", "least_shunt": " Mvar", "largest_shunt": " Mvar"}


def _parameter(text: str) -> Any:
    return Option(help=text, rich_help_panel="Parameters of the methods")


def opf(
    source: Source,
    *,
    objective: Annotated[str, Option(help=_OBJECTIVES)] = "cost",
    method: Annotated[str, Option(help=_METHODS)] = "auto",
    start: Annotated[
        str | None, Option(help="Starting point: smoothed, flat, case, power_flow, clamped or least_violation.")
    ] = None,
    published: Annotated[bool, Option("--published", help="Run a named method as its source does.")] = False,
    tol: Annotated[float | None, Option(help="Largest violation, pu; also the relative gap.")] = None,
    tap_control: Annotated[bool, Option("--tap-control", help="Move transformer ratios.")] = False,
    shunt_control: Annotated[bool, Option("--shunt-control", help="Move shunts.")] = False,
    load_power_factor: Annotated[
        bool, Option("--load-power-factor", help="Keep the power factor of dispatchable loads.")
    ] = False,
    dense_measures: Annotated[bool, Option("--dense-measures", help="Log measures of singularity.")] = False,
    rating: flags.Rating = "A",
    vm_min_pu: flags.VmMin = None,
    vm_max_pu: flags.VmMax = None,
    max_iterations: Annotated[int | None, _parameter("Limit for each run.")] = None,
    barrier: Annotated[float | None, _parameter("The first barrier parameter.")] = None,
    barrier_tol: Annotated[float | None, _parameter("Its bound in the published stopping tests.")] = None,
    centring: Annotated[float | None, _parameter("Barrier parameter over mean gap.")] = None,
    step_fraction: Annotated[float | None, _parameter("How far a step goes towards the boundary, 0 to 1.")] = None,
    clamp: Annotated[float | None, _parameter("Least starting slack, as a share of its range.")] = None,
    distance: Annotated[str | None, _parameter("largest_step: a number, middle or near_least.")] = None,
    corrections: Annotated[str | None, _parameter("Centrality corrections: a number or auto.")] = None,
    step_gain: Annotated[float | None, _parameter("The gain in step that each of them aims for.")] = None,
    save: Annotated[Path | None, Option(help="Save the solved network as this file.", rich_help_panel="Output")] = None,
    log: Annotated[bool, Option("--log", help="Print the iterations.", rich_help_panel="Output")] = False,
    output: Output,
) -> None:
    """Solve an AC optimal power flow."""
    from ..io import files
    from ..studies.optimal_power_flow import OptimalPowerFlow

    net = source.load()
    if save and (save.suffix.lower() not in (".m", ".mat", ".raw") or (save.exists() and not output.overwrite)):
        raise InputError(f"--save {save}: give a new .m, .mat or .raw file, or pass --overwrite")
    output.check_place("--save", save)
    with output.working("bus"):
        result = OptimalPowerFlow(
            net,
            objective=objective,
            method=method,
            start=start,
            published=published,
            tol=tol,
            tap_control=tap_control,
            shunt_control=shunt_control,
            load_power_factor=load_power_factor,
            dense_measures=dense_measures,
            rating=rating,
            vm_min_pu=vm_min_pu,
            vm_max_pu=vm_max_pu,
            max_iterations=max_iterations,
            barrier=barrier,
            barrier_tol=barrier_tol,
            centring=centring,
            step_fraction=step_fraction,
            clamp=clamp,
            distance=_number_or_word(distance, float),
            corrections=_number_or_word(corrections, int),
            step_gain=step_gain,
        ).solve()
    output.deliver(net.name, result, lambda top: _show(net.name, objective, result, top, log))
    if save:
        unsaved = f"there is no answer to save, so {save} was not written"
        terminal.warn(files.save(result.network, save) if result.network else [unsaved])
    finish(result.converged)


def _number_or_word(text: str | None, kind: type) -> Any:
    try:
        return None if text is None else kind(text)
    except ValueError:
        return text


def _show(name: str, objective: str, result: "OptimalPowerFlowResult", top: int, log: bool) -> None:
    import numpy as np

    bus, limits, history = result.bus, result.binding, result.history
    verdict = "" if result.verdict == result.status else f", {result.verdict}"
    print(f"{name}: {result.status} after {result.iterations} iterations{verdict}")
    if result.diagnosis:
        print(result.diagnosis)
    if result.converged:
        print(f"{objective:<11} {result.objective:.10g}{_UNITS.get(objective, '')}")
        print(f"generation  {result.gen.p_mw.sum():.2f} MW, of which {result.loss_mw:.2f} MW is lost in branches")
        for label, values, unit in (("voltage", bus.vm_pu, "pu"), ("price", bus.price_p, "$/MWh")):
            if label == "voltage" or objective == "cost":
                ends = (
                    f"{values[k]:.4f} {unit} at bus {bus.id[k]}" for k in (np.nanargmin(values), np.nanargmax(values))
                )
                print(f"{label:<11} {' to '.join(ends)}")
    order = np.argsort(-limits.shadow_price) if result.converged else np.arange(len(limits))
    terminal.print_table(
        "Binding limits" if result.converged else "Limits that press hardest",
        ("<kind", "element", "limit", "shadow price"),
        [
            (limits.kind[k], limits.element[k], f"{limits.limit[k]:.6g}", f"{limits.shadow_price[k]:.4g}")
            for k in order[:top]
        ],
        len(limits),
    )
    if log:
        names = ("infeasibility", "dual_infeasibility", "gap", "primal_step", "dual_step")
        rows = [
            (
                history.attempt[k],
                history.iteration[k],
                f"{history.objective[k]:.8g}",
                *(f"{getattr(history, c)[k]:.1e}" for c in names),
            )
            for k in range(len(history))
        ]
        terminal.print_table("Iterations", ("run", "", "objective", *names), rows)
