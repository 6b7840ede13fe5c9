"""The picture of an allocation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..table import Floats
from .figure import new_figure

if TYPE_CHECKING:
    from ..studies.market import AllocationResult

_MOST_USERS, _MOST_BRANCHES = 9, 12


def market_shares(result: "AllocationResult") -> Any:
    """A figure of each user's share of the losses, the costs and the largest flows. The smallest users are merged."""
    user = result.user
    if np.isnan(result.loss_mw):
        raise InputError("the result holds no allocation to draw")
    flows = result.branch_share.p_from_mw.reshape(len(user), -1)
    shown = np.sort(np.argsort(-np.abs(flows).sum(axis=1), kind="stable")[:_MOST_USERS])
    names = [name.replace("$", r"\$") for name in user.name[shown]]
    if len(shown) < len(user):
        names.append("others")

    def merged(values: Floats) -> Floats:
        if len(shown) == len(user):
            return values
        return np.concatenate([values[shown], np.delete(values, shown, 0).sum(axis=0, keepdims=True)])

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
