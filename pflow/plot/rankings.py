"""Pictures of the studies that solve many cases, and of one solution's buses."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..table import Floats
from .figure import new_figure

if TYPE_CHECKING:
    from ..screening.result import BatchResult, ScenarioScreenResult, ScreenResult
    from ..studies.margin import MarginScreenResult


def outages(result: "ScreenResult") -> Any:
    """The highest loading and the lowest voltage under each outage, each sorted worst first, beside the base case's."""
    table, base = result.outage, result.base
    figure, panels = _panels(table.max_loading_pct, f"{len(table):,} outages, {(~table.converged).sum():,} unsolved")
    before = {
        "max_loading_pct": np.fmax.reduce(base.branch.loading_pct, initial=np.nan),
        "vm_min_pu": np.fmin.reduce(base.bus.vm_pu),
    }
    for name, axes in panels.items():
        values = getattr(table, name)
        _sorted(axes, -np.sort(-values) if name == "max_loading_pct" else np.sort(values))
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
    axes.set_xlabel("Scenario" + " (the unsolved in red)" * bool(len(failed)))
    axes.xaxis.get_major_locator().set_params(integer=True)
    return figure


def margins(result: "MarginScreenResult") -> Any:
    """The largest load factor under each outage, least first, beside the intact grid's."""
    table, figure = result.outage, new_figure()
    axes, order = figure.subplots(), np.argsort(table.max_load_factor)
    _sorted(axes, table.max_load_factor[order])
    short = np.flatnonzero((table.converged & ~table.secure)[order])
    if len(short):
        axes.plot(short + 1, table.max_load_factor[order][short], "o", color="tab:red", label="not secure")
    axes.axhline(result.base.max_load_factor, color="black", linestyle=":", label="intact")
    title = f"{len(table):,} outages, {(~table.converged).sum():,} unsolved"
    axes.set(xlabel="Outages, worst first", ylabel="Largest load factor", title=title)
    axes.legend()
    return figure


def buses(result: Any) -> Any:
    """The voltage of each bus of a result with one solution, and its price if it has one."""
    labels = {"vm_pu": "Voltage, pu", "price_p": "Price of active power", "added_b_mvar": "Added shunt, Mvar"}
    shown = [name for name in labels if hasattr(result.bus, name)]
    figure = new_figure()
    for name, axes in zip(shown, figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0], strict=True):
        axes.plot(np.arange(1, len(result.bus) + 1), getattr(result.bus, name), ".", markersize=4)
        axes.set_ylabel(labels[name])
        axes.grid(alpha=0.3)
    axes.set_xlabel("Bus, by its row")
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


def _sorted(axes: Any, values: Floats) -> None:
    """On a logarithmic axis, because the first few matter most."""
    axes.semilogx(np.arange(1, len(values) + 1), values, ".-", markersize=4)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlim(0.9, max(1.1 * len(values), 10))
    axes.grid(alpha=0.3)
