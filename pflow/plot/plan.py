"""The picture of a day's plan."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .figure import new_figure

if TYPE_CHECKING:
    from ..studies.planning import PlanResult

_SETTINGS = {"gen_vm": ("Generator voltages, pu", "bus"), "tap": ("Taps", "branch"), "shunt": ("Shunts, Mvar", "bus")}
_MOST_NAMED = 8  # lines in a legend


def day(result: "PlanResult") -> Any:
    """A figure of a plan's settings, losses, voltage envelope and margin. Insecure intervals are shaded."""
    figure, interval, schedule = new_figure(), result.interval, result.schedule
    figure.set_size_inches(10, 7)
    edges = np.arange(len(interval) + 1) + 0.5
    kinds = [kind for kind in _SETTINGS if kind in schedule.kind]
    left, right = figure.subfigures(1, 2)
    settings, effects = left.subplots(len(kinds), sharex=True, squeeze=False)[:, 0], right.subplots(3, sharex=True)

    def steps(axes: Any, values: Any, **style: Any) -> None:
        axes.plot(edges.repeat(2)[1:-1], values.repeat(2, axis=0), **style)

    for axes, kind in zip(settings, kinds, strict=True):
        (title, element), chosen = _SETTINGS[kind], schedule.kind == kind
        names = [f"{element} {number}" for number in schedule.element[chosen & (schedule.interval == 1)]]
        values, few = schedule.setting[chosen].reshape(len(interval), -1), len(names) <= _MOST_NAMED
        steps(axes, values, linewidth=1.3 if few else 0.6)
        axes.set(ylabel=title)
        _widen(axes, 1.0 if kind == "shunt" else 0.01)
        if few:
            axes.legend(names, fontsize="small", ncols=2)

    losses, voltages, margin = effects
    steps(losses, interval.loss_mw)
    losses.set(ylabel="Losses, MW")
    steps(voltages, interval.vm_max_pu, label="highest")
    steps(voltages, interval.vm_min_pu, label="lowest")
    voltages.set(ylabel="Load buses, all networks, pu")
    steps(margin, interval.margin_pct, label="worst network")
    steps(margin, interval.required_margin_pct, label="required", color="black", linestyle=":")
    intact, found = np.full(len(interval), np.nan), np.isnan(result.check.outage_branch)
    intact[result.check.interval[found] - 1] = result.check.margin_pct[found]
    steps(margin, intact, label="intact")
    margin.set(ylabel="Load margin, %", ylim=(0, None))
    for axes in (voltages, margin):
        axes.legend(fontsize="small")

    ticks = np.arange(0, len(interval), math.ceil(len(interval) / (6 if any(interval.time) else 12)))
    for axes in (settings[-1], margin):
        if any(interval.time):
            axes.set_xticks(edges[ticks], [time.replace("$", r"\$") for time in interval.time[ticks]])
        else:
            axes.set_xticks(interval.interval[ticks])
        axes.set(xlabel="Time" if any(interval.time) else "Interval", xlim=edges[[0, -1]])
    for axes in (*settings, *effects):
        axes.grid(alpha=0.3)
        axes.ticklabel_format(axis="y", useOffset=False)
        for number in interval.interval[~interval.secure]:
            axes.axvspan(number - 0.5, number + 0.5, color="tab:red", alpha=0.12, linewidth=0)
    figure.suptitle(f"{interval.secure.sum()} of {len(interval)} intervals secure")
    return figure


def _widen(axes: Any, span: float) -> None:
    """Keep a setting that rests on its limit from showing the solver's last digits as a step."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)
