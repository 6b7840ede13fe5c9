"""The summary of a day's voltage and reactive plan."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..plot import day
from ..table import some, texts
from . import wording
from .summary import KeyFigure, ShortTable, Summary, number_column, text_column

if TYPE_CHECKING:
    from ..studies.planning import PlanResult


def plan_summary(result: "PlanResult") -> Summary:
    """An interval that is not secure is a finding, and never a failure. Outages that are set aside are a caveat."""
    interval, names = result.interval, _interval_names(result)
    undecided = ~interval.secure & np.isin(interval.status, ("stalled", "iteration_limit"))
    insecure, aside = (~interval.secure & ~undecided).sum(), result.outage.set_aside.sum()
    of_all, covered = f"of {len(interval):,} intervals", len(result.outage) - aside
    return Summary(
        result=result,
        study="Voltage and reactive plan",
        headline=f"{interval.secure.sum():,} {of_all} secure under {covered:,} outages",
        findings=[
            wording.counted(insecure, f"{of_all} is not secure", f"{of_all} are not secure"),
            f"the optimisation of {undecided.sum():,} {of_all} did not converge" if undecided.any() else "",
        ],
        caveats=[
            wording.counted(aside, "outage is set aside, and not covered", "outages are set aside, and not covered")
        ],
        success="every interval is secure",
        explanations=[
            _confirmation(result),
            *(f"Interval {names[row]}: {interval.diagnosis[row]}" for row in np.flatnonzero(~interval.secure)),
        ],
        figures=list(_figures(result)),
        short_tables=lambda top: [_intervals(result), _settings(result, top), _binding_limits(result, top)],
        open_tables=("interval", "critical", "schedule"),
        pictures={"day": partial(day, result)},
    )


def _interval_names(result: "PlanResult") -> list[str]:
    interval = result.interval
    return [f"{number} {time}".strip() for number, time in zip(interval.interval, interval.time, strict=True)]


def _confirmation(result: "PlanResult") -> str:
    if not result.interval.secure.any():
        return ""
    if result.interval.checked.any():
        return "The settings of the secure intervals are confirmed by power flow and continuation in every network."
    return "The settings of the secure intervals are not checked."


def _figures(result: "PlanResult") -> Iterator[KeyFigure]:
    interval = result.interval
    if 0 < result.secure_until < len(interval):
        yield KeyFigure("secure without a break", f"to the end of interval {result.secure_until}")
    if interval.secure.any():
        losses = interval.loss_mw[interval.secure]
        yield KeyFigure("losses when secure", f"{losses.min():,.2f} to {losses.max():,.2f} MW")


def _intervals(result: "PlanResult") -> ShortTable:
    interval = result.interval
    bands = map("{:.4f} to {:.4f}".format, interval.vm_min_pu, interval.vm_max_pu)
    missing = [wording.number(mvar, ".3f") for mvar in interval.missing_mvar]
    columns = [
        text_column("interval", _interval_names(result)),
        number_column("load factor", map("{:.3f} to {:.3f}".format, interval.start_factor, interval.end_factor)),
        text_column("status", np.where(interval.secure, "secure", interval.status)),
        number_column("loss MW", interval.loss_mw, ".4f"),
        number_column("load buses, pu", np.where(np.isnan(interval.vm_min_pu), "-", list(bands))),
        number_column("margin %", interval.margin_pct, ".2f"),
        number_column("missing Mvar", np.where(interval.secure, "", missing)),
    ]
    return ShortTable("Intervals", columns)


def _settings(result: "PlanResult", top: int) -> ShortTable:
    """A row for each interval that has a setting, and a column for each of the first controls."""
    schedule = result.schedule
    settings = schedule.setting.reshape(len(result.interval), -1)
    rows, controls = ~np.isnan(settings[:, 0]), settings.shape[1]
    columns = [text_column("interval", texts(*_interval_names(result))[rows])]
    for control in range(min(top, controls)):
        kind = schedule.kind[control]
        heading = f"{'V' if kind == 'gen_vm' else kind} {schedule.element[control]}"
        columns.append(number_column(heading, settings[rows, control], ".1f" if kind == "shunt" else ".4f"))
    return ShortTable("Settings" if controls <= top else f"Settings, {top} of {controls:,} controls", columns)


def _binding_limits(result: "PlanResult", top: int) -> ShortTable:
    """Each limit of the networks once, with the intervals in which it binds. Those that bind most often come first."""
    limits = result.binding
    repeats: dict[tuple[str, ...], list[int]] = {}
    for row in np.flatnonzero(limits.level != ""):
        numbers = f"{limits.element[row]:.0f} {limits.limit[row]:.5g} {limits.outage_branch[row]:.0f}"
        repeats.setdefault((limits.kind[row], limits.level[row], numbers), []).append(int(row))
    groups = sorted(repeats.values(), key=len, reverse=True)[:top]
    rows = [group[0] for group in groups]
    columns = [
        text_column("kind", limits.kind[rows]),
        number_column("bus", limits.element[rows], ".0f"),
        number_column("limit", limits.limit[rows], ".5g"),
        number_column("outage", ("intact" if np.isnan(row) else f"{row:.0f}" for row in limits.outage_branch[rows])),
        text_column("level", limits.level[rows]),
        text_column("intervals", (some(limits.interval[group]) for group in groups)),
    ]
    return ShortTable("Binding limits", columns, len(repeats))
