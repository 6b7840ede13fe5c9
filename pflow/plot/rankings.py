"""Pictures of the studies that solve many cases."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..table import Floats
from .figure import new_figure
from .profile import at_real_buses

if TYPE_CHECKING:
    from ..network.model import Network
    from ..screening.result import BatchResult, ScenarioScreenResult, ScreenResult
    from ..studies.margin import MarginScreenResult


def outages(result: "ScreenResult") -> Any:
    """The highest loading and the lowest voltage under each outage, each sorted worst first, beside the base case's."""
    return outage_ranking(result, result.base.network)


def outage_ranking(result: "ScreenResult", net: "Network | None") -> Any:
    """As `outages`, with the network that was screened, if that is known."""
    table, base = result.outage, result.base
    figure, panels = _panels(table.max_loading_pct, f"{len(table):,} outages, {(~table.converged).sum():,} unsolved")
    before = {
        "max_loading_pct": np.fmax.reduce(base.branch.loading_pct, initial=np.nan),
        "vm_min_pu": np.fmin.reduce(at_real_buses(base.bus.vm_pu, net)),
    }
    for name, axes in panels.items():
        values = getattr(table, name)
        _plot_ranked(axes, -np.sort(-values) if name == "max_loading_pct" else np.sort(values))
        axes.axhline(before[name], color="black", linestyle=":", label="base case")
        axes.legend()
    axes.set_xlabel("Outages, worst first")
    return figure


def scenarios(result: "BatchResult | ScenarioScreenResult") -> Any:
    """The highest loading and the lowest voltage in each scenario; with outages, the worst over them."""
    table = result.scenario
    failed = np.flatnonzero(~table.converged) + 1
    figure, panels = _panels(table.max_loading_pct, f"{len(table):,} scenarios, {len(failed):,} unsolved")
    for name, axes in panels.items():
        axes.plot(np.arange(1, len(table) + 1), getattr(table, name), ".-", linewidth=0.7, markersize=3)
        axes.vlines(failed, 0, 1, transform=axes.get_xaxis_transform(), color="tab:red", alpha=0.3)
    axes.set_xlabel("Scenario (the unsolved in red)" if len(failed) else "Scenario")
    axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def margins(result: "MarginScreenResult") -> Any:
    """The largest load factor under each outage, least first, beside the intact grid's."""
    table, figure = result.outage, new_figure()
    axes, order = figure.subplots(), np.argsort(table.max_load_factor)
    _plot_ranked(axes, table.max_load_factor[order])
    short = np.flatnonzero((table.converged & ~table.secure)[order])
    if len(short):
        axes.plot(short + 1, table.max_load_factor[order][short], "o", color="tab:red", label="not secure")
    axes.axhline(result.base.max_load_factor, color="black", linestyle=":", label="intact")
    title = f"{len(table):,} outages, {(~table.converged).sum():,} unsolved"
    axes.set(xlabel="Outages, worst first", ylabel="Largest load factor", title=title)
    axes.legend()
    return figure


def _panels(loading: Floats, title: str) -> tuple[Any, dict[str, Any]]:
    labels = {"max_loading_pct": "Highest loading, %"} if np.isfinite(loading).any() else {}
    labels["vm_min_pu"] = "Lowest voltage, pu"
    figure = new_figure()
    panels = dict(zip(labels, figure.subplots(len(labels), sharex=True, squeeze=False)[:, 0], strict=True))
    for name, axes in panels.items():
        axes.set_ylabel(labels[name])
        axes.grid(alpha=0.3)
    if "max_loading_pct" in panels:
        panels["max_loading_pct"].axhline(100, color="tab:red", linewidth=0.8, label="rating")
    figure.suptitle(title)
    return figure, panels


def _plot_ranked(axes: Any, values: Floats) -> None:
    """On a logarithmic axis, because the first few matter most."""
    axes.semilogx(np.arange(1, len(values) + 1), values, ".-", markersize=4)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlim(0.9, max(1.1 * len(values), 10))
    axes.grid(alpha=0.3)
