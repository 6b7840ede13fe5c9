"""The pictures of a day's plan."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..table import Floats, Ints
from .figure import new_figure
from .profile import at_real_buses

if TYPE_CHECKING:
    from ..network.model import Network
    from ..studies.planning import PlanResult

_SETTINGS = {"gen_vm": ("Generator voltages, pu", "bus"), "tap": ("Taps", "branch"), "shunt": ("Shunts, Mvar", "bus")}
_MOST_NAMED = 8  # lines in a legend
_MOST_BUSES, _MOST_PANELS = 10, 12


def day(result: "PlanResult") -> Any:
    """A figure of a plan's settings, losses, voltage envelope and margin. Insecure intervals are shaded."""
    figure, interval, schedule = new_figure(), result.interval, result.schedule
    figure.set_size_inches(10, 7)
    kinds = [kind for kind in _SETTINGS if kind in schedule.kind]
    left, right = figure.subfigures(1, 2)
    settings, effects = left.subplots(len(kinds), sharex=True, squeeze=False)[:, 0], right.subplots(3, sharex=True)

    def steps(axes: Any, values: Any, **style: Any) -> None:
        axes.plot(_instants(result), values.repeat(2, axis=0), **style)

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

    _along_the_day(result, (*settings, *effects), (settings[-1], margin))
    figure.suptitle(f"{interval.secure.sum()} of {len(interval)} intervals secure")
    return figure


def day_voltages(result: "PlanResult", buses: Iterable[int] | None = None) -> Any:
    """Buses' voltages through the day, with a panel for the intact network and for each outage of `details`.

    By default every bus without a unit is drawn, and the ten that come nearest to their limits are named.
    """
    table, (net, networks) = result.bus, _kept(result)
    vm = _over_the_day(result, table.start_vm_pu, table.end_vm_pu, len(net.bus))
    limits = np.array([net.bus.vm_min_pu, net.bus.vm_max_pu])
    if buses is None:
        has_unit = np.isin(net.bus.id, net.gen.bus[net.gen.in_service])
        drawn = _nearest_first(at_real_buses(np.where(has_unit & ~has_unit.all(), np.nan, _room(vm, limits)), net))
    else:
        drawn = _chosen("bus", buses, net.bus.id)
    named, others = (drawn, drawn[:0]) if buses is not None else np.split(drawn, [_MOST_BUSES])
    figure, panels = _panels(result, len(networks[:_MOST_PANELS]), sharey=True)
    for axes, name, values in zip(panels, networks, vm, strict=False):
        axes.plot(_instants(result), values[:, others], color="lightgrey", linewidth=0.6)
        for row in np.sort(named):
            axes.plot(_instants(result), values[:, row], linewidth=1.2, label=f"bus {net.bus.id[row]}")
        _draw_limits(axes, limits[:, named])
        axes.set_title(_network_name(name), fontsize="medium")
    figure.supylabel("Voltage, pu", fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize="small")
    figure.suptitle("Voltages through the day" + _of_all(len(panels), len(networks), "networks"))
    return figure


def day_reactive(result: "PlanResult", gens: Iterable[int] | None = None) -> Any:
    """Units' reactive outputs through the day, in the intact network and under each outage of `details`.

    Each of the generator rows `gens` has a panel. By default those are the twelve that come nearest to their limits.
    """
    table, (net, networks) = result.gen, _kept(result)
    q = _over_the_day(result, table.start_q_mvar, table.end_q_mvar, len(net.gen))
    limits = np.array([net.gen.q_min_mvar, net.gen.q_max_mvar])
    running = _nearest_first(_room(q, limits))
    rows = np.sort(running[:_MOST_PANELS]) if gens is None else _chosen("generator", gens, np.arange(len(net.gen)) + 1)
    figure, panels = _panels(result, len(rows), sharey=False)
    for axes, row in zip(panels, rows, strict=True):
        for name, values in zip(networks, q, strict=True):
            style = {"linewidth": 0.9} if name else {"color": "black", "linewidth": 1.6, "zorder": 3}
            axes.plot(_instants(result), values[:, row], label=_network_name(name), **style)
        _draw_limits(axes, limits[:, row])
        axes.set_title(f"gen {row + 1} at bus {net.gen.bus[row]}", fontsize="medium")
    figure.supylabel("Reactive output, Mvar", fontsize="medium")
    if 1 < len(networks) <= _MOST_PANELS:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right upper", fontsize="small")
    figure.suptitle(
        "Reactive outputs through the day" + (_of_all(len(rows), len(running), "units") if gens is None else "")
    )
    return figure


def _kept(result: "PlanResult") -> tuple["Network", list[str]]:
    """A network with the plan's limits, and the names of the outages that the result keeps, after an empty one."""
    if not len(result.bus):
        raise InputError("the result holds no voltages: no interval has a setting, or an earlier pflow stored it")
    return result.network_at(int(result.bus.interval[0])), list(dict.fromkeys(result.bus.outage_name))


def _instants(result: "PlanResult") -> Floats:
    """The start and the end of each interval, on an axis where its number is its middle."""
    return np.arange(0.5, len(result.interval) + 1, dtype=np.float64).repeat(2)[1:-1]


def _over_the_day(result: "PlanResult", start: Floats, end: Floats, size: int) -> Floats:
    """Two columns as networks x instants x elements, with NaN where an interval has no setting."""
    planned = np.unique(result.bus.interval) - 1
    given = np.stack([start, end]).reshape(2, len(planned), -1, size).transpose(2, 1, 0, 3)
    values = np.full((len(given), len(result.interval), 2, size), np.nan)
    values[:, planned] = given
    return values.reshape(len(given), -1, size)


def _room(values: Floats, limits: Floats) -> Floats:
    """How near each element comes to a limit. It is NaN for one without a value."""
    return np.fmin.reduce(np.minimum(values - limits[0], limits[1] - values), axis=(0, 1))


def _nearest_first(room: Floats) -> Ints:
    return np.argsort(room, kind="stable")[: np.count_nonzero(~np.isnan(room))]


def _chosen(kind: str, given: Iterable[int], numbers: Ints) -> Ints:
    wanted = list(given) if np.iterable(given) else [given]
    if missing := [number for number in wanted if number not in numbers.tolist()]:
        raise InputError(f"the result has no {kind} {missing[0]!r}")
    if not wanted:
        raise InputError(f"choose at least one {kind}")
    return np.flatnonzero(np.isin(numbers, np.array(wanted)))


def _network_name(outage: str) -> str:
    return "without " + outage.replace("$", r"\$") if outage else "intact"


def _of_all(shown: int, count: int, what: str) -> str:
    return f": {shown} of {count} {what}" if shown < count else ""


def _draw_limits(axes: Any, limits: Floats) -> None:
    """Those that are not so far away that they would flatten the lines."""
    low, high = axes.dataLim.intervaly
    near = 3 * max(high - low, 0.02 * abs(high))
    for limit in np.unique(limits[(limits > low - near) & (limits < high + near)]):
        axes.axhline(limit, color="tab:red", linestyle="--", linewidth=0.8)


def _panels(result: "PlanResult", count: int, sharey: bool) -> tuple[Any, list[Any]]:
    figure, columns = new_figure(), min(math.ceil(math.sqrt(count)), 3)
    rows = math.ceil(count / columns)
    figure.set_size_inches(10, max(5, 2.4 * rows))
    panels = [figure.add_subplot(rows, columns, k + 1) for k in range(count)]
    for axes in panels[1:] if sharey else ():
        axes.sharey(panels[0])
    _along_the_day(result, panels, panels, most_ticks=12 // columns)
    for axes in panels[:-columns]:
        axes.set(xlabel="")
    return figure, panels


def _along_the_day(result: "PlanResult", panels: Iterable[Any], labelled: Iterable[Any], most_ticks: int = 12) -> None:
    """Give some panels the axis of the day, and shade the intervals that are not secure."""
    interval = result.interval
    ticks = np.arange(
        0, len(interval), math.ceil(len(interval) / (min(most_ticks, 6) if any(interval.time) else most_ticks))
    )
    for axes in labelled:
        if any(interval.time):
            axes.set_xticks(ticks + 0.5, [time.replace("$", r"\$") for time in interval.time[ticks]])
        else:
            axes.set_xticks(interval.interval[ticks])
        axes.set(xlabel="Time" if any(interval.time) else "Interval", xlim=(0.5, len(interval) + 0.5))
    for axes in panels:
        axes.grid(alpha=0.3)
        axes.ticklabel_format(axis="y", useOffset=False)
        for number in interval.interval[~interval.secure]:
            axes.axvspan(number - 0.5, number + 0.5, color="tab:red", alpha=0.12, linewidth=0)


def _widen(axes: Any, span: float) -> None:
    """Keep a setting that rests on its limit from showing the solver's last digits as a step."""
    low, high = axes.get_ylim()
    if high - low < span:
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)
