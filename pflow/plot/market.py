"""Pictures of an allocation."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..table import Complexes, Floats
from .figure import new_figure

if TYPE_CHECKING:
    from ..studies.market import AllocationResult

_MOST_USERS, _MOST_BRANCHES = 9, 12
_MOST_NAMED_BUSES, _MOST_JOINED_BUSES = 30, 200


def market_shares(result: "AllocationResult") -> Any:
    """A figure of each user's share of the losses, the costs and the largest flows. The smallest users are merged."""
    user, (names, merged) = result.user, _largest_users(result)
    flows = result.branch_share.p_from_mw.reshape(len(user), -1)
    panels = {
        "Loss by flows, MW": user.loss_mw,
        "Loss by Z-bus, MW": user.zbus_loss_mw,
        "Fixed cost, $/h": user.fixed_cost,
        "Operating cost, $/h": user.operating_cost,
    }
    panels = {title: values for title, values in panels.items() if np.isfinite(values).all()}
    figure, colours = new_figure(), [f"C{k}" for k in range(len(names))]
    above, below = figure.subfigures(2, 1, height_ratios=[2, 3])
    for axes, (title, values) in zip(above.subplots(1, len(panels), sharey=True), panels.items(), strict=True):
        axes.barh(range(len(names)), merged(values), color=colours, tick_label=names)
        axes.axvline(0, color="black", linewidth=0.6)
        axes.set_title(title, fontsize="medium")
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.tick_params(labelsize="small")
    _draw_flows(below.subplots(), merged(flows), colours)
    return figure


def user_voltages(result: "AllocationResult") -> Any:
    """A figure of the voltage that each user's currents induce at every bus, and of their sum, the real voltage."""
    (names, merged), share = _largest_users(result), result.bus_share
    own = merged((share.v_real_pu + 1j * share.v_imag_pu).reshape(len(result.user), -1))
    buses, figure = share.bus[: own.shape[1]], new_figure()
    size, angle = figure.subplots(2, sharex=True)
    places, line = np.arange(1, len(buses) + 1), ".-" if len(buses) <= _MOST_JOINED_BUSES else "."
    colours = [*(f"C{k}" for k in range(len(names))), "black"]
    lines = []
    for v, colour in zip([*own, own.sum(axis=0)], colours, strict=True):
        lines += size.plot(places, np.abs(v), line, color=colour, markersize=4, linewidth=1)
        angle.plot(places, _unbroken_degrees(v), line, color=colour, markersize=4, linewidth=1)
    size.set(ylabel="Voltage, pu", title="The voltages that each user induces")
    angle.set(ylabel="Angle, degrees", xlabel="Bus, by its row")
    if len(buses) <= _MOST_NAMED_BUSES:
        angle.set_xticks(places, buses)
        angle.set_xlabel("Bus")
    for axes in (size, angle):
        axes.grid(alpha=0.3)
    figure.legend(lines, [*names, "all users"], loc="outside right upper", fontsize="small")
    return figure


def _unbroken_degrees(v: Complexes) -> Floats:
    """Angles within half a turn of their mean, so that those near 180 degrees stay together."""
    mean = np.angle(np.nansum(v))
    return np.rad2deg(mean + np.angle(v * np.exp(-1j * mean)))


def _largest_users(result: "AllocationResult") -> tuple[list[str], Callable[[Any], Any]]:
    """The names to show, and a function that merges the rows of the other users into one."""
    user = result.user
    if np.isnan(result.loss_mw):
        raise InputError("the result holds no allocation to draw")
    flows = result.branch_share.p_from_mw.reshape(len(user), -1)
    shown = np.sort(np.argsort(-np.abs(flows).sum(axis=1), kind="stable")[:_MOST_USERS])
    names = [name.replace("$", r"\$") for name in user.name[shown]]
    if len(shown) == len(user):
        return names, lambda values: values

    def merged(values: Any) -> Any:
        return np.concatenate([values[shown], np.delete(values, shown, 0).sum(axis=0, keepdims=True)])

    return [*names, "others"], merged


def _draw_flows(axes: Any, flows: Floats, colours: list[str]) -> None:
    """Shares along a branch's net flow stack upwards, and counterflows downwards."""
    axes.use_sticky_edges = False
    total = flows.sum(axis=0)
    branches = np.argsort(-np.abs(total), kind="stable")[:_MOST_BRANCHES]
    along, places = (flows * np.where(total < 0, -1, 1))[:, branches], np.arange(len(branches))
    for part in (np.maximum(along, 0), np.minimum(along, 0)):
        for heights, ends, colour in zip(part, part.cumsum(axis=0), colours, strict=True):
            axes.bar(places, heights, bottom=ends - heights, color=colour, width=0.7)
    axes.scatter(places, np.abs(total[branches]), color="black", marker="D", s=18, zorder=3, label="net flow")
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set_xticks(places, branches + 1)
    axes.set(xlabel="Branch", ylabel="Share of the flow, MW")
    axes.legend(loc="upper right", fontsize="small")
