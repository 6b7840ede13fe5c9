"""`pflow plan`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..errors import InputError
from . import flags, terminal
from .output import Output, finish

if TYPE_CHECKING:
    from ..studies.planning import PlanResult

_STUDY = "A study file with a \\[plan] section, a bundled study such as beordo14, or a case."
_CONTROLS, _METHOD = "Controls", "Method"


def _option(panel: str, text: str) -> Any:
    return Option(help=text, rich_help_panel=panel, show_default=False)


def plan(
    study: Annotated[str, Argument(help=_STUDY, show_default=False)],
    *,
    load_factor: Annotated[str | None, Option(help="The factor at each instant, such as 0.8,0.9,1.")] = None,
    curve: Annotated[Path | None, Option(help="A CSV file with a row for each instant.")] = None,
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
    vm_min_pu: Annotated[float | None, _option(flags.LIMITS, "Lowest voltage of a load bus.")] = None,
    vm_max_pu: Annotated[float | None, _option(flags.LIMITS, "Highest voltage of a load bus.")] = None,
    gen_vm_min_pu: Annotated[float | None, _option(flags.LIMITS, "Lowest voltage of a generator bus.")] = None,
    gen_vm_max_pu: Annotated[float | None, _option(flags.LIMITS, "Highest voltage of a generator bus.")] = None,
    extra_mvar: Annotated[float | None, _option(flags.LIMITS, "Widen every reactive limit by this much.")] = None,
    slack_q_limits: Annotated[bool | None, _option(flags.LIMITS, "Limit the reference bus too. On by default.")] = None,
    tap_control: Annotated[bool | None, _option(_CONTROLS, "Move transformer ratios.")] = None,
    shunt_control: Annotated[bool | None, _option(_CONTROLS, "Move shunts.")] = None,
    discrete: Annotated[bool | None, _option(_CONTROLS, "Put taps and shunts on their steps.")] = None,
    tap_step: Annotated[float | None, _option(_CONTROLS, "The step of a ratio.")] = None,
    shunt_step_mvar: Annotated[float | None, _option(_CONTROLS, "The step of a shunt.")] = None,
    all_at_once: Annotated[bool | None, _option(_METHOD, "Solve with every outage from the start.")] = None,
    check: Annotated[bool | None, _option(_METHOD, "Confirm by power flows and continuation. On by default.")] = None,
    largest_load: Annotated[
        bool | None, _option(_METHOD, "Find an infeasible interval's largest secure load. On by default.")
    ] = None,
    max_iterations: Annotated[int | None, _option(_METHOD, "Limit for each run, 150 by default.")] = None,
    threads: Annotated[int | None, Option(help="By default one. More are seldom faster.")] = None,
    output: Output,
    strict: flags.Strict = False,
) -> None:
    """Plan a day's voltages, taps and shunts: least losses, secure under outages. Flags override the study file."""
    from ..studies.planning import ReactivePlanning

    chosen: dict[str, Any] = {
        "load_factor": flags.reals("--load-factor", load_factor),
        "curve": curve,
        "set_aside": flags.numbers("--set-aside", set_aside),
        "required_margin_pct": required_margin_pct,
        "reading": reading,
        "vm_min_pu": vm_min_pu,
        "vm_max_pu": vm_max_pu,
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
    given = flags.given(chosen)
    if outages is not None:
        if outages not in ("branches", "none") and ("+" in outages or not flags.is_list(outages)):
            raise InputError(f"--outages: a plan takes single branch rows, branches or none; got {outages!r}")
        words: dict[str, Any] = {"branches": "branches", "none": []}
        given["outages"] = words[outages] if outages in words else flags.numbers("--outages", outages)
    with output.working("interval") as progress:
        result = ReactivePlanning.from_file(study, **given).solve(progress)
    output.deliver(Path(study).stem, result, lambda top: _show(Path(study).stem, result, top))
    finish(True, strict and not result.secure)


def _show(name: str, result: "PlanResult", top: int) -> None:
    own, count = result.interval, len(result.interval)
    names = [f"{number} {time}".strip() for number, time in zip(own.interval, own.time, strict=True)]
    aside = result.outage.set_aside.sum()
    covered = f"{len(result.outage) - aside:,} outages" + f"; {aside:,} more set aside" * bool(aside)
    print(f"{name}: {own.secure.sum()} of {count} intervals secure under {covered}")
    if 0 < result.secure_until < count:
        print(f"secure without a break to the end of interval {result.secure_until}")
    if own.secure.any():
        done = "confirmed by power flow and continuation in every network" if own.checked.any() else "not checked"
        print(f"the settings of the secure intervals are {done}")
    terminal.print_table(
        "Intervals",
        ("<interval", "load factor", "<status", "loss MW", "load buses, pu", "margin %", "missing Mvar"),
        [
            (
                *(names[k], f"{own.start_factor[k]:.3f} to {own.end_factor[k]:.3f}"),
                *("secure" if own.secure[k] else own.status[k], terminal.cell(own.loss_mw[k], ".4f")),
                "-" if math.isnan(own.vm_min_pu[k]) else f"{own.vm_min_pu[k]:.4f} to {own.vm_max_pu[k]:.4f}",
                *(
                    terminal.cell(own.margin_pct[k], ".2f"),
                    "" if own.secure[k] else terminal.cell(own.missing_mvar[k], ".3f"),
                ),
            )
            for k in range(count)
        ],
    )
    if not result.secure:
        print()
        for k in (~own.secure).nonzero()[0]:
            print(f"interval {names[k]}: {own.diagnosis[k]}")
    _show_schedule(result, names, top)
    _show_limits(result, top)


def _show_schedule(result: "PlanResult", names: list[str], top: int) -> None:
    schedule, settings = result.schedule, result.schedule.setting.reshape(len(names), -1)
    total = settings.shape[1]
    heads = [f"{schedule.kind[k].replace('gen_vm', 'V')} {schedule.element[k]}" for k in range(min(top, total))]
    forms = [".1f" if head.startswith("shunt") else ".4f" for head in heads]
    terminal.print_table(
        "Settings" if total <= top else f"Settings, {top} of {total:,} controls",
        ("<interval", *heads),
        [(name, *map(format, row, forms)) for name, row in zip(names, settings, strict=True) if not math.isnan(row[0])],
    )


def _show_limits(result: "PlanResult", top: int) -> None:
    """Each limit of the networks once, with the intervals in which it binds."""
    from ..table import some

    limits = result.binding
    seen: dict[tuple[str, ...], list[int]] = {}
    for k in (limits.level != "").nonzero()[0]:
        network = "intact" if math.isnan(limits.outage_branch[k]) else f"{limits.outage_branch[k]:.0f}"
        key = (
            limits.kind[k],
            terminal.cell(limits.element[k], ".0f"),
            terminal.cell(limits.limit[k], ".5g"),
            network,
            limits.level[k],
        )
        seen.setdefault(key, []).append(limits.interval[k])
    rows = [(*key, some(numbers)) for key, numbers in sorted(seen.items(), key=lambda item: -len(item[1]))]
    header = "<kind", "bus", "limit", "outage", "<level", "<intervals"
    terminal.print_table("Binding limits", header, rows[:top], len(rows))
