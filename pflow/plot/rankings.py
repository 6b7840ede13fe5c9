"""Pictures of the studies that solve many cases."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..table import Floats, positions
from ..violations import VIOLATION_KINDS
from .figure import new_figure
from .profile import at_real_buses

if TYPE_CHECKING:
    from ..network.model import Network
    from ..screening.result import ScreenResult
    from ..screening.scenario_results import BatchResult, ScenarioScreenResult
    from ..studies.margin import MarginScreenResult

_LEAST_CHANGE = 1e-4  # in pu or %: an extreme that stays so near its base value tells nothing of the outage


def outages(result: "ScreenResult") -> Any:
    """The highest loading and the lowest voltage under each outage, each sorted worst first, beside the base case's.

    Elements that break the limit in the base case are left out, so that one old violation hides no new one. So are
    those that are not watched.
    """
    return outage_ranking(result, result.base.network)


def outage_ranking(result: "ScreenResult", net: "Network | None") -> Any:
    """As `outages`, with the network that was screened, if that is known."""
    table, violation, base = result.outage, result.violation, result.base
    is_old, is_new = violation.outage == 0, violation.new & (violation.outage > 0)
    vm_pu, branches = at_real_buses(base.bus.vm_pu, net), np.arange(1, len(base.branch) + 1)
    panels = {
        "overload": (
            "Highest loading, %",
            table.max_loading_pct,
            table.max_loading_branch,
            base.branch.loading_pct,
            branches,
        ),
        "undervoltage": ("Lowest voltage, pu", table.vm_min_pu, table.vm_min_bus, vm_pu, base.bus.id),
        "overvoltage": ("Highest voltage, pu", table.vm_max_pu, table.vm_max_bus, vm_pu, base.bus.id),
    }
    if not np.isfinite(table.max_loading_pct).any():
        del panels["overload"]
    if not (violation.kind[is_new] == "overvoltage").any():
        del panels["overvoltage"]
    figure = new_figure()
    for axes, kind in zip(figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0], panels, strict=True):
        label, extreme, at, before, elements = panels[kind]
        sign, is_of_kind = VIOLATION_KINDS[kind].sign, violation.kind == kind
        old, rows = violation.element[is_old & is_of_kind], np.flatnonzero(is_new & is_of_kind)
        if len(element := result.element):  # which has only the watched ones, on the limits after an outage
            elements, before = element.element[element.kind == kind], element.base_value[element.kind == kind]
        harm, others = np.full(len(table), np.nan), ~np.isin(elements, old)
        np.fmax.at(harm, violation.outage[rows] - 1, sign * violation.value[rows])
        place = positions(elements[others], at)
        is_moved = sign * (extreme - np.append(before[others], np.nan)[place]) > _LEAST_CHANGE
        worst = np.where(np.isfinite(harm), harm, np.where(is_moved, sign * extreme, np.nan))
        order = np.lexsort((-worst, np.isnan(harm)))[: np.isfinite(worst).sum()]  # each bus has a band of its own
        plot_ranked(axes, sign * worst[order], len(table))
        if len(harmful := np.flatnonzero(np.isfinite(harm[order]))):
            words = f"{len(harmful):,} with a new {kind}"
            axes.plot(harmful + 1, sign * harm[order][harmful], ".", color="tab:red", label=words)
        if kind == "overload":
            axes.axhline(100, color="tab:red", linewidth=0.8, label="rating")
        rest = sign * np.fmax.reduce(sign * before[others], initial=np.nan)
        axes.axhline(
            rest,
            color="black",
            linestyle=":",
            label="base case" + f", without {len(old):,} old violation(s)" * bool(len(old)),
        )
        axes.set_ylabel(label)
        axes.legend(fontsize="small", loc="upper right" if sign > 0 else "lower right")
    axes.set_xlabel("Outages, worst first")
    figure.suptitle(_counts(table) + "; old violations left out" * bool(is_old.any()))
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
    plot_ranked(axes, table.max_load_factor[order], len(table))
    short = np.flatnonzero((table.converged & ~table.secure)[order])
    if len(short):
        axes.plot(short + 1, table.max_load_factor[order][short], "o", color="tab:red", label="not secure")
    axes.axhline(result.base.max_load_factor, color="black", linestyle=":", label="intact")
    title = _counts(table)
    axes.set(xlabel="Outages, worst first", ylabel="Largest load factor", title=title)
    axes.legend()
    return figure


def _counts(outage: Any) -> str:
    refused = np.count_nonzero(outage.refusal != "")
    unsolved = np.count_nonzero(~outage.converged) - refused
    return f"{len(outage):,} outages, {unsolved:,} unsolved" + f", {refused:,} not run" * bool(refused)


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


def plot_ranked(axes: Any, values: Floats, count: int, **style: Any) -> None:
    """On a logarithmic axis, because the first few matter most."""
    axes.semilogx(np.arange(1, len(values) + 1), values, ".-", markersize=4, **style)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set_xlim(0.9, max(1.1 * count, 10))
    axes.grid(alpha=0.3)
