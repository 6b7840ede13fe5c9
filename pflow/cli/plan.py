"""`pflow plan`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..errors import InputError
from . import flags
from .groups import VoltageBand
from .output import Output, finish

_STUDY = "A study file with a \\[plan] section, a bundled study such as beordo14, or a case."
_METHOD = "Method"


def _option(panel: str, text: str) -> Any:
    return Option(help=text, rich_help_panel=panel, show_default=False)


def plan(
    study: Annotated[str, Argument(help=_STUDY, show_default=False)],
    *,
    load_factor: Annotated[str | None, Option(help="The factor at each instant, such as 0.8,0.9,1.")] = None,
    curve: Annotated[Path | None, Option(help="A CSV or Excel table with a row for each instant.")] = None,
    outages: Annotated[
        str | None, Option(help="Branch rows, such as 3,7,20-30; branches for all (default); or none.")
    ] = None,
    set_aside: Annotated[str | None, Option(help="Outages to leave out, such as the critical ones.")] = None,
    required_margin_pct: Annotated[
        float | None, Option(help="The load margin beyond each interval's heavier end, 5 by default.")
    ] = None,
    reading: Annotated[
        str | None,
        Option(help="A generator bus's reactive load follows the curve (A, default), stays (B) or is left out (C)."),
    ] = None,
    load_bus_band: VoltageBand,
    gen_vm_min_pu: Annotated[float | None, _option(flags.LIMITS, "Lowest voltage of a generator bus.")] = None,
    gen_vm_max_pu: Annotated[float | None, _option(flags.LIMITS, "Highest voltage of a generator bus.")] = None,
    extra_mvar: Annotated[float | None, _option(flags.LIMITS, "Widen every reactive limit by this much.")] = None,
    slack_q_limits: flags.SlackQLimitsOverride = None,
    tap_control: flags.MoveTapsOverride = None,
    shunt_control: flags.MoveShuntsOverride = None,
    discrete: Annotated[bool | None, _option(flags.CONTROLS, "Put taps and shunts on their steps.")] = None,
    tap_step: Annotated[float | None, _option(flags.CONTROLS, "The step of a ratio.")] = None,
    shunt_step_mvar: Annotated[float | None, _option(flags.CONTROLS, "The step of a shunt.")] = None,
    all_at_once: Annotated[bool | None, _option(_METHOD, "Solve with every outage from the start.")] = None,
    check: Annotated[bool | None, _option(_METHOD, "Confirm by power flows and continuation. On by default.")] = None,
    largest_load: Annotated[
        bool | None, _option(_METHOD, "Find an infeasible interval's largest secure load. On by default.")
    ] = None,
    max_iterations: flags.MaxIterations = None,
    threads: Annotated[int | None, Option(help="By default one. More are seldom faster.")] = None,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Plan a day's voltages, taps and shunts: least losses, secure under outages. Flags override the study file.

    --vm-min-pu and --vm-max-pu apply to the load buses. By default the reference bus has reactive limits too, and a
    run has at most 150 iterations.
    """
    from ..report.plan import plan_summary
    from ..studies.planning import ReactivePlanning

    chosen: dict[str, Any] = {
        "load_factor": flags.reals("--load-factor", load_factor),
        "curve": curve,
        "outages": _outages(outages),
        "set_aside": flags.numbers("--set-aside", set_aside),
        "required_margin_pct": required_margin_pct,
        "reading": reading,
        **vars(load_bus_band),
        "gen_vm_min_pu": gen_vm_min_pu,
        "gen_vm_max_pu": gen_vm_max_pu,
        "extra_mvar": extra_mvar,
        "slack_q_limits": slack_q_limits,
        "tap_control": tap_control,
        "shunt_control": shunt_control,
        "discrete": discrete,
        "tap_step": tap_step,
        "shunt_step_mvar": shunt_step_mvar,
        "all_at_once": all_at_once,
        "check": check,
        "largest_load": largest_load,
        "max_iterations": max_iterations,
        "threads": threads,
    }
    with output.working("interval") as progress:
        result = ReactivePlanning.from_file(study, **flags.given(chosen)).solve(progress)
    summary = plan_summary(result)
    output.deliver(Path(study).stem, summary)
    finish(summary, strict)


def _outages(text: str | None) -> str | list[int] | None:
    """The `outages` option of a plan."""
    if text is None or text == "branches":
        return text
    if text == "none":
        return []
    if "+" in text or not flags.is_list(text):
        raise InputError(f"--outages: a plan takes single branch rows, branches or none; got {text!r}")
    return flags.numbers("--outages", text)
